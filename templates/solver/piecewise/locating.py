"""Finds the first crossing of any surface within a step.

The step's dense output is scanned in windows. Each surface is fitted there by a
Chebyshev series, and the window is halved until the series shows the surface to be clear
of its bounds, or monotonic. So a short pulse or a double crossing cannot hide in a step.
"""

import math

from ..core.output import instant
from ..core.problem import SIDE
from ..core.resolution import FEW_ROUNDINGS, FIRST_INSTANT, ROUNDED_SUM, TINY
from ..core.starting import UNIT_WEIGHT, find_slopes
from ..core.system import NOW, RTOL, SLOPE, TRIAL, System
from ..core.vectors import combine
from ..core.work import spend
from .exits import exit_time, is_singular
from .fast_states import needs_shorter_step
from .measuring import would_watch
from .peaks import keep_peaks, sample_quantities
from .sampling import evaluate_within, fit_series, node_time
from .singular_quantities import watch_quantities
from .switches import (
    BAND,
    CONTINUOUS,
    CURVATURE,
    KIND,
    LEAST_NOISE,
    MOVING,
    NODES,
    NOISE,
    RETURNS,
    SCANNED,
    SEQUEL,
    WAY,
    Switches,
    cell,
    evaluate_surfaces,
    is_any_stuck,
    is_movable,
    is_resting,
    is_root,
    matters,
    measure_bands,
    would_fire,
)
from .touching import band_at, can_pass, forget_noises, measure_noises

# What a window shows of a surface: too little; all that it does; that it meets a bound flatly;
# or that it keeps away from them.
UNSETTLED, SETTLED, TOUCHING, CLEAR = range(4)
# Of its band: the rounding that is allowed to a surface that no state moves.
FIXED_NOISE = 0.01
# Of its swing: a series whose last terms are smaller has resolved its window.
RESOLVED_TAIL = 1e-3
# Times the finest: in a narrower one, the rounding of the times spoils the series.
BLURRED_WINDOW = 1e4
RATE_STEP = 1e-4  # of the step: for a central difference on the dense output
# As a share of the time: how near a surface a stalled run may be carried over it.
BLOCKED_WITHIN = 1e-12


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
    band += ROUNDED_SUM * abs(series[0])
    moving, noise = switches.kinds[switch, MOVING], switches.numbers[NOISE, switch]
    rounding = (FEW_ROUNDINGS * band / rtol if moving else FIXED_NOISE * band) + noise
    band += 10 * noise
    switches.numbers[CURVATURE, switch] = (
        16 * max(abs(series[2]) - rounding, 0.0) / width**2
    )
    switches.numbers[WAY, switch] = 1.0 if high - series[0] < series[0] - low else -1.0
    clearance = min(series[0] - low, high - series[0])
    if not swing < math.inf:
        return SETTLED  # it is outside its domain, in a branch that is not taken
    if swing <= band:
        if clearance > 2 * band:
            return CLEAR
        steady = abs(series[1]) + (10 * rounding if moving else LEAST_NOISE) > bend
        steady = steady or (blurred and 2 * abs(series[1]) > swing)
        return SETTLED if steady else TOUCHING
    if (
        not blurred
        and abs(series[-1]) + abs(series[-2]) > RESOLVED_TAIL * swing + 0.1 * band
    ):
        return UNSETTLED
    if clearance > 1.01 * swing + band:
        return CLEAR
    return SETTLED if abs(series[1]) > 1.01 * bend else UNSETTLED


def survey_window(
    system: System,
    switches: Switches,
    work: object,
    t: float,
    h: float,
    start: float,
    stop: float,
    count: int,
    blurred: bool,
) -> tuple[int, int]:
    """Sample the first `count` surfaces. Gives the worst verdict, and a switch that is TOUCHING or -1."""
    numbers, rtol = switches.numbers, system.settings[RTOL]
    for node in range(NODES):
        time = node_time(start, stop, node)
        evaluate_within(system, switches, work, t, h, time, False)
        for switch in range(count):
            switches.samples[node, switch] = switches.values[0, switch]
        sample_quantities(switches, node)
    worst, touching, measured = CLEAR, -1, not switches.rounded
    for switch in range(count):
        verdict = classify_window(switches, switch, stop - start, rtol, blurred)
        if verdict != CLEAR and not measured:
            measure_noises(system, switches, stop, TRIAL)
            verdict = classify_window(switches, switch, stop - start, rtol, blurred)
            measured = True
        if verdict == UNSETTLED and is_resting(switches, switch):
            verdict = SETTLED
        if (
            verdict == TOUCHING
            and switch < switches.first_latch
            and switches.away[switch]
        ):
            # The band was measured at the step's start, where the surface may have been steeper.
            band = band_at(system, switches, stop, switch)
            if 10 * (band + numbers[NOISE, switch]) < numbers[BAND, switch]:
                numbers[BAND, switch], verdict = band, UNSETTLED
            touching = switch
        worst = min(worst, verdict)
    return worst, touching


def stops_at_touch(
    system: System,
    switches: Switches,
    t: float,
    duration: float,
    h: float,
    switch: int,
) -> bool:
    """Whether a surface that meets its bound flatly at TRIAL ends the step. If it grazes, its WAY is set to 0."""
    numbers, held = switches.numbers, switches.held[switch]
    way, band = numbers[WAY, switch], numbers[BAND, switch]
    movable = is_movable(system, switches, switch)
    if movable and can_pass(system, switches, t, switch):
        doubt = min(math.sqrt(band / (numbers[CURVATURE, switch] + TINY)), abs(h))
        contacts = system.surfaces.contacts
        if contacts.only_touches(system, switches, t, TRIAL, switch, way, doubt):
            return False
        grazes = matters(system, switches, t, TRIAL, switch, duration)
        numbers[WAY, switch] *= not grazes
        return grazes
    # It only touches. That is nothing, unless an event or a measure has its condition change just there.
    if switches.kinds[switch, KIND] != SIDE or not (
        would_fire(system, switches, t, TRIAL, switch, 0.0)
        or would_watch(system, switches, t, TRIAL, switch, 0.0)
    ):
        return False
    numbers[WAY, switch] = 0.0 if movable and system.shape.order else held
    numbers[SEQUEL, switch] = RETURNS
    return True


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
    forget_noises(switches)
    contact = system.surfaces.contacts.reached_root(system, switches, t, h)
    if contact >= 0:
        return t, contact
    start, finest = t, ROUNDED_SUM * max(abs(t), abs(later))
    last = later + math.copysign(min(instant(system, later), abs(h)), h)
    width = last - t
    while start != last:
        if spend(system):
            return math.nan, -1
        stop = last if abs(width) * 1.1 >= abs(last - start) else start + width
        blurred = abs(width) < BLURRED_WINDOW * finest
        verdict, touching = survey_window(
            system, switches, work, t, h, start, stop, count, blurred
        )
        if verdict == UNSETTLED and abs(width) > finest:
            width /= 2
            continue
        when, found = stop, -1
        for switch in range(0 if verdict == CLEAR else count):
            time = exit_time(system, switches, work, t, h, start, stop, switch)
            if (when - time) * h > 0 or (time == when and found < 0):
                when, found = time, switch
        watch_quantities(system, switches, work, t, h, start, stop, when, blurred)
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
            if stops_at_touch(system, switches, middle, stop - start, h, touching):
                return middle, touching
        for switch in range(switches.first_latch):
            low, high = cell(switches, switch)
            surface = switches.samples[NODES - 1, switch]
            band = switches.numbers[BAND, switch] + 20 * switches.numbers[NOISE, switch]
            if min(surface - low, high - surface) > 2 * band + abs(
                switches.slack[switch]
            ):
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
    before, after = time - RATE_STEP * h, time + RATE_STEP * h
    evaluate_within(system, switches, work, t, h, before, False)
    first = switches.values[0, switch]
    evaluate_within(system, switches, work, t, h, after, False)
    switches.numbers[SCANNED, switch] = (switches.values[0, switch] - first) / (
        (after - before) or math.inf
    )


def blocked_by(
    system: System, switches: Switches, t: float, end: float
) -> tuple[float, int]:
    """A switch just ahead of a stalled step, and a time beyond it, or -1.

    A branch such as sqrt(x) cannot be held past its surface, so no step gets across.
    """
    later = t + math.copysign(
        max(BLOCKED_WITHIN * abs(t), FIRST_INSTANT * abs(end - t)), end - t
    )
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
