"""Finds where the quantity of an extreme has a pole, or leaves its domain.

The measure then keeps an infinity or NaN, which no later value can pass.
"""

import math

from ..core.problem import GREATEST, LEAST
from ..core.system import TRIAL, System
from .measuring import (
    DOUBT,
    GROWING,
    LEEWAY,
    NEARBY,
    QUANTITY,
    TAKEN,
    UNDEFINED,
    quantity_at,
    value_at_edge,
)
from .peaks import result_within
from .sampling import evaluate_within, node_time
from .switches import NODES, Switches

BESIDE = 1e-5  # a 0/0 is taken from this share of the step later,
BESIDE_DOUBT = 1e-3  # which leaves about so much of it in doubt
FURTHER = (
    1e3  # the ratio of the distances at which the growth toward a pole is compared
)


def keep_bare(switches: Switches, measure: int, time: float, value: float) -> None:
    """Keep a value that has no derivatives."""
    line = switches.kept[measure]
    for column in range(QUANTITY, len(line)):
        line[column] = math.nan
    line[TAKEN], line[GROWING], line[DOUBT], line[LEEWAY] = 1.0, 0.0, 0.0, 0.0
    line[QUANTITY], line[QUANTITY + switches.carried.shape[1]] = value, time


def keep_beside(
    system: System, switches: Switches, work: object, t: float, h: float, measure: int
) -> None:
    """Take the value just after the step's start, for the one that is 0/0 there."""
    line, found, time = switches.kept[measure], switches.stencil[0], t + BESIDE * h
    at = quantity_at(switches, measure)
    result_within(system, switches, work, t, h, time, at, found)
    loss = switches.moments[measure] * (line[QUANTITY] - found[0])
    line[DOUBT] = 0.0
    if not (line[TAKEN] and loss > BESIDE_DOUBT * abs(found[0])):
        keep_bare(switches, measure, t, found[0])
        line[DOUBT] = NEARBY
        for column in range(len(found)):
            line[QUANTITY + column] = found[column]


def is_unbounded(
    system: System,
    switches: Switches,
    work: object,
    t: float,
    h: float,
    time: float,
    width: float,
    measure: int,
) -> bool:
    """Whether a quantity gains as much on each nearer stretch before a time, as even a logarithm does."""
    at, values = quantity_at(switches, measure), switches.series
    for side in (-1.0, 1.0):
        for k in range(3):
            distance = side * width * FURTHER**k if k else 0.0
            evaluate_within(system, switches, work, t, h, time + distance, False)
            values[k] = switches.moments[measure] * switches.values[0, at]
        near, far = values[0] - values[1], values[1] - values[2]
        if 2 * near > far > abs(values[1]) / FURTHER:
            return True
    return False


def watch_quantities(
    system: System,
    switches: Switches,
    work: object,
    t: float,
    h: float,
    start: float,
    stop: float,
    when: float,
    blurred: bool,
) -> None:
    """In a sampled window, up to `when`. Beside a pole, the rate's surface has made it `blurred`."""
    for k in range(len(switches.moments)):
        moment, line = switches.moments[k], switches.kept[k]
        at, column = quantity_at(switches, k), len(switches.kinds) + k
        sought = moment in (LEAST, GREATEST) and switches.values[0, at + 1] != 0
        if not sought or (line[TAKEN] and not abs(line[QUANTITY]) < math.inf):
            continue
        best, peak = start, -math.inf
        for node in range(NODES):
            time, sample = node_time(start, stop, node), switches.samples[node, column]
            if (time - when) * h > 0:
                break
            if sample > peak:
                best, peak = time, sample
            if math.isnan(sample) and time == t:
                if line[DOUBT] == UNDEFINED:
                    keep_beside(system, switches, work, t, h, k)
            elif math.isnan(sample):
                evaluate_within(system, switches, work, t, h, time, False)
                if math.isnan(value_at_edge(system, switches, time, TRIAL, at)):
                    keep_bare(switches, k, time, math.nan)
                    peak = -math.inf
                    break
        steep = blurred and peak > -math.inf
        if peak == math.inf or (
            steep and is_unbounded(system, switches, work, t, h, best, stop - start, k)
        ):
            keep_bare(switches, k, best, moment * math.inf)
