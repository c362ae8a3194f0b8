"""The step loop of the methods that choose their own steps."""

import math
from typing import Any

import numpy as np

from .explicit import settle
from .linking import compiled, stepper
from .problem import Floats, Indices
from .smooth import blocked_by, check_resting, cross, next_crossing, start_switches
from .starting import first_slopes, first_step
from .stepping import PATIENCE, is_due, record, record_at
from .system import (
    CAUSE,
    CULPRIT,
    DONE,
    EVERY_STEP,
    FULL,
    LOGGED,
    MAX_STEP,
    MAX_STEPS,
    NOT_FINITE,
    NOW,
    PAUSED,
    PILE_UP,
    REJECTED,
    RESUMED,
    STALLED,
    STATUS,
    STEP,
    STEPS,
    STIFF,
    STOPPED,
    TIME,
    TOO_LONG,
    TRIAL,
    WRITTEN,
    System,
)
from .tolerances import set_floor
from .vectors import copy_vectors

# An explicit method that looks stiff carries on if it needs no more steps than this.
BEARABLE = 200


def advance(
    system: System,
    work: Any,
    switches: Any,
    wrt: Indices,
    times: Floats,
    outputs: Indices,
    out: Floats,
    log: Floats,
) -> int:
    """Step from NOW towards the last of `times`, and give the run's new status."""
    progress, settings, end = system.progress, system.settings, times[-1]
    fresh, status, repeats = progress[STATUS] != RESUMED, 0, 0
    pause = progress[STEPS] + 100 + PATIENCE // (system.shape.starts[3] + 100)
    set_floor(system, wrt)
    if fresh:
        status = start_switches(system, switches, progress[TIME], end, log)
    # Each turn follows the solution from one surface to the next.
    while status == 0:
        t = first_slopes(system, progress[TIME], end)
        if np.isnan(t):
            return max(int(progress[CAUSE]), NOT_FINITE)
        if fresh or repeats > 0:
            record_at(system, progress[TIME], times, outputs, out)
        if fresh:
            progress[STEP], fresh = first_step(system, t, end), False
        if 0 < len(log) < 2 * progress[LOGGED]:
            return PAUSED
        before = progress[TIME]
        status, switch = follow(
            system, work, switches, wrt, times, outputs, out, t, pause
        )
        later = t = progress[TIME]
        if status in (STALLED, NOT_FINITE):
            later, switch = blocked_by(system, switches, t, end)
        if switch < 0:
            return status
        repeats = repeats + 1 if abs(t - before) <= 1e-13 * abs(t) else 1
        if repeats > 100 + len(system.inputs):
            progress[CULPRIT] = switch
            return PILE_UP
        if settings[EVERY_STEP] and t != before:
            record(system, t, NOW, outputs, out)
        status = cross(system, switches, t, later, end, switch, log)
        progress[TIME] = later if (end - later) * (end - t) > 0 else end
        set_floor(system, wrt)
    if status == STOPPED:
        record(system, progress[TIME], NOW, outputs, out)
    return status


@compiled(inline=True)
def follow(
    system: System,
    work: Any,
    switches: Any,
    wrt: Indices,
    times: Floats,
    outputs: Indices,
    out: Floats,
    t: float,
    pause: float,
) -> tuple[int, int]:
    """Take steps until a surface is met. Gives a status, and that switch or -1."""
    progress, settings, end = system.progress, system.settings, times[-1]
    stepper.restart(system, work)
    h, rejected = progress[STEP], False
    while t != end:
        if progress[STEPS] >= settings[MAX_STEPS]:
            return TOO_LONG, -1
        if progress[STEPS] >= pause or (
            settings[EVERY_STEP] and progress[WRITTEN] + 3 > len(out)
        ):
            return PAUSED, -1
        h = math.copysign(min(abs(h), max(settings[MAX_STEP], 1e-14 * abs(t))), h)
        later = end if abs(h) * 1.01 >= abs(end - t) else t + h
        h = later - t
        progress[CAUSE] = 0
        error = stepper.attempt(system, work, t, h)
        reached, switch = later, -1
        if error <= 1:
            reached, switch = next_crossing(system, switches, work, t, later)
            if np.isnan(reached) or not record_within(
                system, work, t, h, reached, times, outputs, out
            ):
                error = np.nan
        factor = 0.25 if np.isnan(error) else stepper.resize(work, h, error)
        if not error <= 1:
            progress[REJECTED] += 1
            h, rejected = h * min(factor, 0.9), True
            if progress[CAUSE] == FULL or abs(h) <= 1e-15 * abs(t) + 1e-290:
                return (
                    max(
                        int(progress[CAUSE]), NOT_FINITE if np.isnan(error) else STALLED
                    ),
                    -1,
                )
            continue
        progress[STEPS] += 1
        if switch >= 0:
            stepper.interpolate(
                system, work, h, (reached - t) / h, TRIAL, (0, system.shape.starts[3])
            )
            copy_vectors(system, NOW, TRIAL, 1)
            progress[TIME], progress[STEP] = reached, math.copysign(
                max(abs(h), 1e-13 * abs(reached)), h
            )
            return 0, switch
        stiff = stepper.accept(system, work, h)
        t, h, rejected = later, h * (min(factor, 1.0) if rejected else factor), False
        progress[TIME], progress[STEP] = t, h
        status = check_resting(system, switches, t)
        if status != 0:
            return status, -1
        record_at(system, t, times, outputs, out)
        if stiff and abs(end - t) > BEARABLE * abs(h):
            return STIFF, -1
        if abs(h) <= 1e-15 * abs(t) and t != end:
            return STALLED, -1
        if progress[STEPS] < 4 or int(progress[STEPS]) % 8 == 0:
            set_floor(system, wrt)
    return DONE, -1


@compiled(inline=True)
def record_within(
    system: System,
    work: Any,
    t: float,
    h: float,
    reached: float,
    times: Floats,
    outputs: Indices,
    out: Floats,
) -> bool:
    """Record the outputs that a step passes before `reached`: all of them, or none."""
    progress, written = system.progress, system.progress[WRITTEN]
    if is_due(system, times, reached, h) and not stepper.expand(system, work, t, h):
        return False
    while is_due(system, times, reached, h):
        time = times[int(progress[WRITTEN])]
        stepper.interpolate(
            system, work, h, (time - t) / h, TRIAL, (0, system.shape.starts[3])
        )
        if not settle(system, time, TRIAL):
            progress[WRITTEN] = written
            return False
        record(system, time, TRIAL, outputs, out)
    return True
