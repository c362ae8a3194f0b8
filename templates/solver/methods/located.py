"""A fixed-step method in a model that has events or measures.

A step that holds a crossing is cut short there, and the next goes on to the grid. Shorter
steps from the same point serve as the dense output, so the method keeps its order.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from ..core.integration import interruption
from ..core.method import Method
from ..core.output import instant, is_due, record, record_stop, record_until
from ..core.starting import first_slopes
from ..core.system import (
    CAUSE,
    CULPRIT,
    DONE,
    EVERY_STEP,
    FIXED_STEP,
    JUMPED,
    LOGGED,
    MAX_STEPS,
    NEXT,
    NOT_FINITE,
    NOW,
    PAUSED,
    PILE_UP,
    RESUMED,
    STATUS,
    STEP,
    STEPS,
    STOPPED,
    TIME,
    TOO_LONG,
    WRITTEN,
    Interval,
    System,
)
from ..core.tolerances import set_tolerances
from ..core.vectors import copy_vectors
from ..core.work import spend
from .features.poles import crosses_pole
from .features.watching import begin_watch
from .grid import next_point, take_step, time_rounding


def advance_locating(system: System, work: object, switches: object) -> int:
    """Step from NOW to the last of `times`, and give the run's new status."""
    progress, end, step = system.progress, system.times[-1], system.settings[FIXED_STEP]
    status = 0
    repeats = 0
    changed = progress[STATUS] != RESUMED or progress[JUMPED] != 0
    set_tolerances(system)
    if progress[STATUS] != RESUMED:
        status = system.surfaces.start(system, switches, progress[TIME], end)
    elif changed:
        status = system.surfaces.resume(system, switches, progress[TIME], end)
    while status == 0:
        before = progress[TIME]
        if np.isnan(first_slopes(system, before, end)):
            return max(int(progress[CAUSE]), NOT_FINITE)
        progress[STEP] = 0.0  # a multistep method starts again, after a pause too
        if changed:
            progress[JUMPED] = 0.0
            record_until(
                system, before, before + 2 * time_rounding(system, before), step
            )
        if 0 < len(system.log) < 2 * progress[LOGGED]:
            return PAUSED
        status, switch = follow_grid(system, work, switches)
        t, changed = progress[TIME], True
        if switch < 0:
            return status
        repeats = repeats + 1 if abs(t - before) <= 1e-13 * abs(t) else 1
        if repeats > 100 + len(system.inputs):
            progress[CULPRIT] = switch
            return PILE_UP
        if system.settings[EVERY_STEP] and t != before:
            record(system, t, NOW)
        status = system.surfaces.cross(system, switches, t, t, end, switch)
    if status == STOPPED:
        record_stop(system, progress[TIME], step)
    return status


def follow_grid(system: System, work: object, switches: object) -> tuple[int, int]:
    """Take steps until a surface is met. Gives a status, and that switch or -1."""
    progress, end, step = system.progress, system.times[-1], system.settings[FIXED_STEP]
    system.stepper.restart(system, work)
    if system.poles:
        begin_watch(system, progress[TIME], step)
    while progress[TIME] != end:
        t, status = progress[TIME], interruption(system, 3)
        if status != 0 or progress[STEPS] >= system.settings[MAX_STEPS]:
            return status or TOO_LONG, -1
        later = next_point(system, t, end)
        reached, switch = system.surfaces.next_crossing(
            system, switches, work, t, later
        )
        if math.isnan(reached):
            return spend(system) or NOT_FINITE, -1
        # Within rounding of the grid, a crossing is on it. An output there waits until after it.
        near = instant(system, later) + 2 * abs(time_rounding(system, later))
        reached = later if abs(reached - later) <= near else reached
        whole = abs(reached - t - step) <= abs(time_rounding(system, later))
        h = step if whole else reached - t
        while is_due(system, reached - math.copysign(near, step), step):
            time = system.times[int(progress[WRITTEN])]
            if not take_step(system, work, t, time - t):
                return max(int(progress[CAUSE]), NOT_FINITE), -1
            record(system, time, NEXT)
        if h != 0:
            if not take_step(system, work, t, h) or (
                system.poles and crosses_pole(system, work, t, h, False)
            ):
                return max(int(progress[CAUSE]), NOT_FINITE), -1
            progress[STEP] = progress[STEP] + 1 if whole else 0.0
            system.stepper.accept(system, work, h)
            progress[STEPS] += 1
        progress[TIME] = reached
        if switch >= 0:
            return 0, switch
        status = system.surfaces.check_resting(system, switches, later)
        if status != 0:
            return status, -1
        record_until(system, later, later + 2 * time_rounding(system, later), step)
    return DONE, -1


def shorter_step(
    system: System, work: object, h: float, fraction: float, row: int, span: Interval
) -> None:
    found = fraction != 0 and take_step(
        system, work, system.progress[TIME], fraction * h
    )
    copy_vectors(system, row, NEXT if found else NOW, 1)


@cache
def locating(method: Method) -> Method:
    stepper = replace(
        method.stepper,
        advance=advance_locating,
        prepare_dense_output=lambda system, work, t, h: True,
        interpolate=shorter_step,
    )
    return replace(method, stepper=stepper)
