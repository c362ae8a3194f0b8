"""Finds the first crossing of any surface within a step.

The step's dense output is scanned in windows. Each surface is fitted there by a
Chebyshev series, and the window is halved until the series shows the surface to be clear
of its bounds, or monotonic. So a short pulse or a double crossing cannot hide in a step.
"""

import math

from ..core.output import instant
from ..core.starting import UNIT_WEIGHT, find_slopes
from ..core.sweeps import linearise
from ..core.system import NOW, RTOL, SLOPE, SPARE, TRIAL, System
from ..core.vectors import combine
from ..core.work import spend
from .fast_states import needs_shorter_step
from .peaks import keep_peaks, sample_quantities
from .sampling import evaluate_within, fit_series, node_time
from .switches import (
    BAND,
    CONTINUOUS,
    CURVATURE,
    MOVING,
    NODES,
    REPORTED,
    SCANNED,
    WAY,
    Switches,
    cell,
    evaluate_surfaces,
    is_any_stuck,
    is_resting,
    is_root,
    matters,
    measure_bands,
)

UNSETTLED, SETTLED, TOUCHING = range(3)


def classify_window(
    switches: Switches, switch: int, width: float, rtol: float, blurred: bool
) -> int:
    """Whether a window's samples tell all that a surface does in it.

    In a window so short as to be `blurred`, a rough series is only rounding error.
    """
    series, band = switches.series, switches.numbers[BAND, switch]
    fit_series(switches.samples, switch, series)
    low, high = cell(switches, switch)
    swing = bend = 0.0
    for k in range(1, NODES):
        swing += abs(series[k])
        bend += k * k * abs(series[k]) if k > 1 else 0.0
    band += 1e-14 * abs(series[0])
    rounding = 1e-15 * band / rtol if switches.kinds[switch, MOVING] else 0.01 * band
    switches.numbers[CURVATURE, switch] = (
        16 * max(abs(series[2]) - rounding, 0.0) / width**2
    )
    switches.numbers[WAY, switch] = 1.0 if high - series[0] < series[0] - low else -1.0
    clearance = min(series[0] - low, high - series[0])
    if not swing < math.inf:
        return SETTLED  # it is outside its domain, in a branch that is not taken
    if swing <= band:
        return (
            SETTLED
            if clearance > 2 * band or abs(series[1]) + 10 * rounding > bend
            else TOUCHING
        )
    if not blurred and abs(series[-1]) + abs(series[-2]) > 1e-3 * swing + 0.1 * band:
        return UNSETTLED
    return (
        SETTLED
        if clearance > 1.01 * swing + band or abs(series[1]) > 1.01 * bend
        else UNSETTLED
    )


def next_crossing(
    system: System, switches: Switches, work: object, t: float, later: float
) -> tuple[float, int]:
    """The time of the step's first crossing and its switch, or `later` and -1.

    A surface that is only touched counts if that matters, and has 0 for its WAY. The
    time is NaN if the dense output will not serve, or the work runs out. It may be beyond `later`, within rounding.
    """
    count, h = len(switches.kinds), later - t
    count = count if is_any_stuck(switches) else switches.first_latch
    if not system.stepper.prepare_dense_output(system, work, t, h):
        return math.nan, -1
    measure_bands(system, switches, t)
    contact = system.surfaces.contacts.reached_root(system, switches, t, h)
    if contact >= 0:
        return t, contact
    start, finest = t, 1e-14 * max(abs(t), abs(later))
    last = later + math.copysign(min(instant(system, later), abs(h)), h)
    width = last - t
    while start != last:
        if spend(system):
            return math.nan, -1
        stop = last if abs(width) * 1.1 >= abs(last - start) else start + width
        for node in range(NODES):
            evaluate_within(
                system, switches, work, t, h, node_time(start, stop, node), False
            )
            for switch in range(count):
                switches.samples[node, switch] = switches.values[0, switch]
            sample_quantities(switches, node)
        touching, settled, blurred = -1, True, abs(width) < 1e4 * finest
        for switch in range(count):
            verdict = classify_window(
                switches, switch, stop - start, system.settings[RTOL], blurred
            )
            settled = settled and (verdict != UNSETTLED or is_resting(switches, switch))
            if verdict == TOUCHING and switch < switches.first_latch:
                touching = switch if switches.away[switch] else touching
        if not settled and abs(width) > finest:
            width /= 2
            continue
        when, found = stop, -1
        for switch in range(count):
            time = exit_time(system, switches, work, t, h, start, stop, switch)
            if (when - time) * h > 0 or (time == when and found < 0):
                when, found = time, switch
        keep_peaks(system, switches, work, t, h, start, stop, when)
        if found >= 0:
            # A branch such as sqrt(x) cannot be followed past its surface; see `blocked_by`.
            beyond = (when - later) * h > 0
            if (beyond or is_root(switches, found)) and is_singular(
                system, switches, work, t, h, when
            ):
                return later if beyond else math.nan, -1
            if needs_shorter_step(
                system, switches, work, t, h, (start, stop), when, found
            ):
                return math.nan, -1
            if len(switches.moments) and switches.kinds[found, CONTINUOUS]:
                scan_rate(system, switches, work, t, h, when, found)
            return when, found
        if touching >= 0:
            middle = (start + stop) / 2
            evaluate_within(system, switches, work, t, h, middle, True)
            way, curvature = (
                switches.numbers[WAY, touching],
                switches.numbers[CURVATURE, touching],
            )
            doubt = math.sqrt(switches.numbers[BAND, touching] / (curvature + 1e-300))
            doubt = min(doubt, abs(h))
            if not system.surfaces.contacts.only_touches(
                system, switches, middle, TRIAL, touching, way, doubt
            ) and matters(system, switches, middle, TRIAL, touching, stop - start):
                switches.numbers[WAY, touching] = 0.0
                return middle, touching
        for switch in range(switches.first_latch):
            low, high = cell(switches, switch)
            surface = switches.samples[NODES - 1, switch]
            if min(surface - low, high - surface) > 2 * switches.numbers[
                BAND, switch
            ] + abs(switches.slack[switch]):
                switches.away[switch], switches.slack[switch] = 1.0, 0.0
        start, width = stop, 2 * width
    return later, -1


def scan_rate(
    system: System,
    switches: Switches,
    work: object,
    t: float,
    h: float,
    time: float,
    switch: int,
) -> None:
    """Set SCANNED. The equations give that rate too, and a measure is in doubt if the two differ."""
    before, after = time - 1e-4 * h, time + 1e-4 * h
    evaluate_within(system, switches, work, t, h, before, False)
    first = switches.values[0, switch]
    evaluate_within(system, switches, work, t, h, after, False)
    switches.numbers[SCANNED, switch] = (switches.values[0, switch] - first) / (
        (after - before) or math.inf
    )


def is_singular(
    system: System, switches: Switches, work: object, t: float, h: float, time: float
) -> bool:
    """Whether the rates are not numbers at some time in the step, as they may not be just at a surface."""
    evaluate_within(system, switches, work, t, h, time, False)
    linearise(system, time, TRIAL, SPARE, 0, 0)
    total = 0.0
    for row in range(system.shape.rows):
        total += system.vectors[SPARE, row]
    return math.isnan(total)


def exit_time(
    system: System,
    switches: Switches,
    work: object,
    t: float,
    h: float,
    start: float,
    stop: float,
    switch: int,
) -> float:
    """The first time in a window that a surface is out of its cell, or NaN. Sets its WAY."""
    low, high = cell(switches, switch)
    for node in range(NODES):
        surface = switches.samples[node, switch]
        previous = switches.samples[max(node - 1, 0), switch]
        arrived = low < previous < high and surface in (low, high)
        if not (arrived or surface < low or surface > high):
            continue
        way, bound = (
            (1.0, high) if surface > high or surface == high > low else (-1.0, low)
        )
        switches.numbers[WAY, switch] = way
        a, b = node_time(start, stop, max(node - 1, 0)), node_time(start, stop, node)
        if is_resting(switches, switch) and node <= 1:
            return a
        # The Illinois method, between a inside the cell and b outside it.
        inside, outside, last = way * (bound - previous), way * (bound - surface), 0
        for iteration in range(200):
            time = (a + b) / 2
            if (
                (outside == 0 and inside > 0)
                or time in (a, b)
                or abs(b - a) < 1e-19 * abs(h)
            ):
                break
            if inside > 0 and iteration % 6 < 5:
                guess = a + (b - a) * inside / (inside - outside)
                nudge = math.copysign(2e-16 * abs(guess), b - a)
                guess += nudge if guess == a else -nudge if guess == b else 0.0
                time = guess if (guess - a) * (b - guess) > 0 else time
            evaluate_within(system, switches, work, t, h, time, False)
            depth = way * (bound - switches.values[0, switch])
            if depth < 0 or (depth == 0 and inside > 0):
                b = time
                outside = depth
                inside = inside / 2 if last < 0 else inside
                last = -1
            else:
                a = time
                inside = depth
                outside = outside / 2 if last > 0 else outside
                last = 1
        if (
            outside == 0
            and switches.kinds[switch, REPORTED]
            and is_singular(system, switches, work, t, h, b)
        ):
            return b + math.copysign(max(1e-15 * abs(b), 1e-30 * abs(h)), h)
        return b
    return math.nan


def blocked_by(
    system: System, switches: Switches, t: float, end: float
) -> tuple[float, int]:
    """A switch just ahead of a stalled step, and a time beyond it, or -1.

    A branch such as sqrt(x) cannot be held past its surface, so no step gets across.
    """
    later = t + math.copysign(max(1e-12 * abs(t), 1e-30 * abs(end - t)), end - t)
    if find_slopes(system, t, NOW, SLOPE):
        combine(
            system,
            TRIAL,
            NOW,
            later - t,
            UNIT_WEIGHT,
            SLOPE,
            (0, system.shape.starts[1]),
        )
        evaluate_surfaces(system, switches, later, TRIAL, 0)
        for switch in range(len(switches.kinds)):
            (low, high), surface = cell(switches, switch), switches.values[0, switch]
            if surface < low or surface > high:
                switches.numbers[WAY, switch] = 1.0 if surface > high else -1.0
                switches.numbers[CURVATURE, switch] = 0.0
                return later, switch
    return t, -1
