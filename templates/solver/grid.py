"""The step loop of the methods that keep to a fixed grid.

The grid is START + n * FIXED_STEP. The last step is shortened to end on the last output,
and a step that holds a beta error is split there.
"""

import math
from typing import Any

import numpy as np

from .explicit import settle
from .linking import compiled, stepper
from .problem import Floats, Indices, Stepper
from .starting import first_slopes
from .stepping import PATIENCE, is_due, record
from .system import (
    CAUSE,
    DONE,
    EVERY_STEP,
    FIXED_STEP,
    MAX_STEPS,
    NEXT,
    NOT_FINITE,
    NOW,
    PAUSED,
    RESUMED,
    START,
    STATUS,
    STEP,
    STEPS,
    TIME,
    TOO_LONG,
    TRIAL,
    WRITTEN,
    System,
)
from .tolerances import set_floor
from .uninterrupted import apply_kicks, grid_problem, next_kick
from .vectors import Span, norm, weigh


def advance_on_grid(
    system: System,
    work: Any,
    switches: Any,
    wrt: Indices,
    times: Floats,
    outputs: Indices,
    out: Floats,
    log: Floats,
) -> int:
    """Step from NOW to the last of `times`, and give the run's new status.

    A method's `attempt` sets NEXT, for a step of any length, and gives 0, or NaN if it
    fails. STEP counts the whole steps since the start or the last interruption.
    """
    progress, settings, end = system.progress, system.settings, times[-1]
    step, t, fresh = settings[FIXED_STEP], progress[TIME], progress[STATUS] != RESUMED
    pause = progress[STEPS] + 100 + 10 * PATIENCE // (system.shape.starts[3] + 100)
    set_floor(system, wrt)
    if fresh:
        apply_kicks(system, t, True, wrt, log)
    if np.isnan(first_slopes(system, t, end)):
        return max(int(progress[CAUSE]), NOT_FINITE)
    if fresh:
        record_before(system, t, t + 2 * blur(system, t), times, outputs, out)
    stepper.restart(system, work)
    while t != end:
        if progress[STEPS] >= settings[MAX_STEPS]:
            return TOO_LONG
        if progress[STEPS] >= pause or (
            settings[EVERY_STEP] and progress[WRITTEN] + 2 > len(out)
        ):
            return PAUSED
        kick = next_kick(t, step)
        later = next_point(system, t, kick if (end - kick) * step > 0 else end)
        h = step if abs(later - t - step) <= abs(blur(system, later)) else later - t
        if not (
            take_step(system, work, t, h)
            and record_between(system, work, t, h, later, times, outputs, out)
        ):
            return max(int(progress[CAUSE]), NOT_FINITE)
        progress[STEP] = progress[STEP] + 1 if h == step else 0.0
        stepper.accept(system, work, h)
        progress[STEPS] += 1
        t = progress[TIME] = later
        if t == kick:
            record_before(system, t, t, times, outputs, out)
            apply_kicks(system, t, False, wrt, log)
            if np.isnan(first_slopes(system, t, end)):
                return max(int(progress[CAUSE]), NOT_FINITE)
            progress[STEP] = 0.0
            stepper.restart(system, work)
        record_before(system, t, t + 2 * blur(system, t), times, outputs, out)
    return DONE


@compiled(inline=True)
def blur(system: System, t: float) -> float:
    """The rounding error in a time on the grid, with the sign of the step."""
    start, step = system.settings[START], system.settings[FIXED_STEP]
    return math.copysign(3e-16 * (abs(t) + abs(start) + abs(step)), step)


@compiled(inline=True)
def next_point(system: System, t: float, stop: float) -> float:
    """The first point of the grid after `t`; or `stop`, unless that is clearly later."""
    start, step = system.settings[START], system.settings[FIXED_STEP]
    near = 1e-9 + 4 * blur(system, t) / step
    point = start + (math.floor((t - start) / step + near) + 1) * step
    return point if (stop - point) / step > near else stop


def take_step(system: System, work: Any, t: float, h: float) -> bool:
    system.progress[CAUSE] = 0
    return stepper.attempt(system, work, t, h) == 0 and is_finite(system, NEXT)


def is_finite(system: System, row: int) -> bool:
    whole = 0, system.shape.starts[3]
    weigh(system, row, whole)
    return norm(system, row, 1, whole) < np.inf


def record_before(
    system: System,
    t: float,
    limit: float,
    times: Floats,
    outputs: Indices,
    out: Floats,
) -> None:
    """Record NOW, which is at `t`, for each output that is wanted before `limit`."""
    if system.settings[EVERY_STEP]:
        record(system, t, NOW, outputs, out)
    while is_due(system, times, limit, system.settings[FIXED_STEP]):
        record(system, times[int(system.progress[WRITTEN])], NOW, outputs, out)


@compiled(inline=True)
def record_between(
    system: System,
    work: Any,
    t: float,
    h: float,
    later: float,
    times: Floats,
    outputs: Indices,
    out: Floats,
) -> bool:
    """Record the outputs within a step, and leave NEXT at its end.

    They are interpolated if the method's `expand` agrees. If not, each gets a shorter
    step of its own from NOW.
    """
    limit = later - 2 * blur(system, later)
    if not is_due(system, times, limit, h):
        return True
    interpolating = stepper.expand(system, work, t, h)
    while is_due(system, times, limit, h):
        time = times[int(system.progress[WRITTEN])]
        if interpolating:
            whole = 0, system.shape.starts[3]
            stepper.interpolate(system, work, h, (time - t) / h, TRIAL, whole)
            if not (
                system.progress[CAUSE] == 0
                and settle(system, time, TRIAL)
                and is_finite(system, TRIAL)
            ):
                return False
        elif not take_step(system, work, t, time - t):
            return False
        record(system, time, TRIAL if interpolating else NEXT, outputs, out)
    return interpolating or take_step(system, work, t, h)


def nothing_to_forget(system: System, work: Any) -> None:
    pass


def same_step(work: Any, h: float, error: float) -> float:
    return 1.0


def no_interpolant(system: System, work: Any, t: float, h: float) -> bool:
    return False


def not_interpolated(
    system: System, work: Any, h: float, fraction: float, row: int, span: Span
) -> None:
    pass


def grid_stepper(**parts: Any) -> Stepper:
    """A fixed-step method. By default it has no memory and no interpolant."""
    defaults: dict[str, Any] = {
        "slots": 1,
        "advance": advance_on_grid,
        "restart": nothing_to_forget,
        "resize": same_step,
        "expand": no_interpolant,
        "interpolate": not_interpolated,
        "choose": grid_problem,
    }
    return Stepper(**defaults | parts, fixed=True)
