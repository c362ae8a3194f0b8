"""Keeps a quantity at the moment that a measure asks for: its extreme, a first time, or the end.

An extreme lies at the start, at the end, or at a crossing, since the quantity's rate has a
surface of its own. There the sensitivities have been moved to the crossing's own time, so the
chain rule gives the whole derivatives of the quantity, and those of the time come with them.

After the resets, `switching` has three results for each measure: the quantity, whether it is
being watched, and the sign of its rate.
"""

import math

from ..core.output import instant
from ..core.problem import FIRST, LAST
from ..core.system import NOW, RTOL, SPARE, TRIAL, System
from ..core.vectors import copy_vectors
from .fast_states import FAST, rate_response
from .saltation import chain_rule
from .switches import (
    BAND,
    PARTNER,
    SCANNED,
    Switches,
    beyond,
    doubt_in,
    evaluate_surfaces,
)

# A line of `Switches.kept` has whether anything has been kept; whether the quantity was
# still growing past it; the doubt of its time; and if `peaks` found it, how far the tolerances leave
# the quantity in doubt. Then come the quantity and the time, each with its derivatives.
TAKEN, GROWING, DOUBT, LEEWAY, QUANTITY = range(5)
# A time's doubt, unless it is 0. If it is met FLATLY it has no derivatives. If the rate is
# NOISY, nor has an extreme its second; if only SLIGHTLY_NOISY, the time alone lacks its second.
# If its condition is BLURRED, even the time may be wrong.
FLATLY, NOISY, SLIGHTLY_NOISY, BLURRED = range(1, 5)
# The quantity was UNDEFINED at some instant, for good unless a step finds it NEARBY.
NEARBY, UNDEFINED = 5, 6
BEFORE, DURING, AFTER = range(3)  # a crossing
WIDEST_ERROR = 100.0  # of a state that has decayed to nothing, beside its doubt
# A smaller relative error in a moment's derivatives is not warned of.
NOTICED_DOUBT = 1e-4


def forget_measures(switches: Switches) -> None:
    for k in range(len(switches.moments)):
        for column in range(QUANTITY):
            switches.kept[k, column] = 0.0


def quantity_at(switches: Switches, measure: int) -> int:
    """Its place among the results of `switching`."""
    return len(switches.kinds) + len(switches.jumps) + len(switches.rows) + 3 * measure


def rate_doubt(
    system: System, switches: Switches, t: float, switch: int, rate: float
) -> int:
    """That of a crossing's time, from the error in its surface's `rate`.

    At the peak of a fast state, that is the state's own error times the square of its stiffness. Each
    further derivative of the time has one more such factor.
    """
    copy_vectors(system, TRIAL, NOW, 1)
    scanned = switches.numbers[SCANNED, switch] or rate
    stiffness = math.sqrt(
        rate_response(system, switches, t, switch, rate, 0.0) / abs(scanned)
    )
    error = 1e-16 * stiffness**2 + (
        abs(rate / scanned - 1) if stiffness > FAST else 0.0
    )
    allowed = max(NOTICED_DOUBT, 100 * system.settings[RTOL])
    if error > allowed:
        return BLURRED if error > allowed * stiffness else NOISY
    return SLIGHTLY_NOISY if error * stiffness > 10 * allowed else 0


def note_blurred_conditions(system: System, switches: Switches, t: float) -> None:
    """Mark the measures that await a first time, if a surface that is taken for noise would decide it."""
    for switch in range(switches.first_latch):
        waiting = abs(switches.slack[switch]) > 0.1 * switches.numbers[BAND, switch] > 0
        if not waiting or switches.kinds[switch, PARTNER] >= 0:
            continue
        for k in range(len(switches.moments)):
            if switches.moments[k] != FIRST or switches.kept[k, TAKEN]:
                continue
            at, held, count = quantity_at(switches, k) + 1, switches.held[switch], 0
            for value in (
                beyond(switches, switch, math.copysign(1.0, switches.slack[switch])),
                held,
            ):
                switches.held[switch] = value
                evaluate_surfaces(system, switches, t, NOW, 0)
                count += switches.values[0, at] != 0
            if count == 1:
                switches.kept[k, DOUBT] = BLURRED


def would_watch(
    system: System, switches: Switches, t: float, row: int, switch: int, other: float
) -> bool:
    """Whether another value of a switch would meet the condition of a measure that awaits a first time."""
    held, found = switches.held[switch], False
    switches.held[switch] = other
    evaluate_surfaces(system, switches, t, row, 0)
    switches.held[switch] = held
    for k in range(len(switches.moments)):
        awaits = switches.moments[k] == FIRST and not switches.kept[k, TAKEN]
        found = found or (
            awaits and switches.values[0, quantity_at(switches, k) + 1] != 0
        )
    return found


def value_at_edge(
    system: System, switches: Switches, t: float, row: int, at: int
) -> float:
    """A result that is NaN only as errors have taken it just outside its domain, from inside; or NaN.

    A 0/0 has numbers on both sides, and none of them is its own.
    """
    found, sides = math.nan, 0
    for side in (-1.0, 1.0, -WIDEST_ERROR, WIDEST_ERROR):
        if sides and side == -WIDEST_ERROR:
            break
        copy_vectors(system, SPARE, row, 1)
        for k in range(system.shape.rows):
            move = side * (1.5 + math.sin(k)) * doubt_in(system, t, row, k)
            system.vectors[SPARE, k] += move
        evaluate_surfaces(system, switches, t + side * instant(system, t), SPARE, 0)
        if not math.isnan(switches.values[0, at]):
            found, sides = switches.values[0, at], sides + 1
    evaluate_surfaces(system, switches, t, row, 0)
    return found if sides == 1 else math.nan


def keep_measures(system: System, switches: Switches, t: float, stage: int) -> None:
    if not len(switches.moments):
        return
    note_blurred_conditions(system, switches, t)
    evaluate_surfaces(system, switches, t, NOW, 0)
    width, results = switches.carried.shape[1], switches.values[0]
    for k in range(len(switches.moments)):
        moment, line = switches.moments[k], switches.kept[k]
        at = quantity_at(switches, k)
        watched, doubt = results[at + 1] != 0, switches.carried[0, 0]
        value = results[at]
        if watched and math.isnan(value):
            value = value_at_edge(system, switches, t, NOW, at)
        if moment != FIRST and doubt == BLURRED:
            doubt = NOISY  # the scan will find its time
        if moment == FIRST:
            better = watched and stage == DURING and not line[TAKEN]
        elif moment == LAST or stage == DURING:
            better = moment == LAST and stage == AFTER
        elif watched and math.isnan(value):
            better, line[DOUBT] = False, UNDEFINED
        else:
            # Of peaks that are equal within the tolerance, the first is kept.
            gain = moment * (value - line[QUANTITY])
            margin = 10 * system.settings[RTOL] * abs(value)
            better = watched and (
                not line[TAKEN] or gain > (-margin if line[GROWING] else margin)
            )
            if watched and line[LEEWAY] and doubt not in (FLATLY, NOISY):
                # A sound crossing at a peak that the scan has found takes its place.
                better = better or (line[DOUBT] != NOISY and gain >= -line[LEEWAY])
            # Only what was kept just now can grow on: not an earlier peak that is being equalled.
            again = watched and gain >= -margin and line[QUANTITY + width] == t
            near = better or again
            line[GROWING] = stage == AFTER and near and moment * results[at + 2] > 0
        if better:
            evaluate_surfaces(system, switches, t, NOW, system.shape.order)
            chain_rule(system, switches, at, line[QUANTITY : QUANTITY + width])
            for column in range(width):
                line[QUANTITY + width + column] = switches.carried[0, column]
            lasting = line[DOUBT] == BLURRED or line[DOUBT] == UNDEFINED
            line[QUANTITY], line[DOUBT] = value, line[DOUBT] if lasting else doubt
            line[TAKEN], line[LEEWAY], line[QUANTITY + width] = 1.0, 0.0, t
