"""The step loop of the methods that keep to a fixed grid.

The grid is START + n * FIXED_STEP. The last step is shortened to end on the last output,
and a step that holds a beta error is split there.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..backend.kernels import compiled
from ..core.integration import interruption
from ..core.method import Method
from ..core.output import instant, is_due, record, record_until
from ..core.problem import Problem, spoiling_switch
from ..core.starting import first_slopes
from ..core.system import (
    CAUSE,
    DONE,
    EVERY_STEP,
    FIXED_STEP,
    JUMPED,
    LOGGED,
    MAX_STEPS,
    NEXT,
    NOT_FINITE,
    NOW,
    RESUMED,
    SPAN_LENGTH,
    START,
    STATUS,
    STEP,
    STEPS,
    TIME,
    TOO_LONG,
    TRIAL,
    WRITTEN,
    Stepper,
    System,
    Tables,
    Work,
)
from ..core.tolerances import set_tolerances
from ..core.vectors import norm, set_weights
from .features.poles import crosses_pole
from .features.watching import begin_watch


def advance_on_grid(system: System, work: object, switches: object) -> int:
    """Step from NOW to the last of `times`, and give the run's new status.

    A method's `attempt` sets NEXT, for a step of any length, and gives 0, or NaN if it
    fails. STEP counts the whole steps since the start or the last interruption.
    """
    progress, settings, end = system.progress, system.settings, system.times[-1]
    step, t, fresh = settings[FIXED_STEP], progress[TIME], progress[STATUS] != RESUMED
    set_tolerances(system)
    if fresh:
        apply_kicks(system, t, True)
    if np.isnan(first_slopes(system, t, end)):
        return max(int(progress[CAUSE]), NOT_FINITE)
    if fresh or progress[JUMPED]:
        progress[STEP] = 0.0
    if progress[JUMPED] or not progress[WRITTEN]:
        progress[JUMPED] = 0.0
        record_until(system, t, t + 2 * time_rounding(system, t), step)
    system.stepper.restart(system, work)
    if system.poles:
        begin_watch(system, t, step)
    while t != end:
        if progress[STEPS] >= settings[MAX_STEPS]:
            return TOO_LONG
        status = interruption(system, 2)
        if status != 0:
            return status
        kick = next_kick(system, t)
        later = next_point(system, t, kick if (end - kick) * step > 0 else end)
        h = (
            step
            if abs(later - t - step) <= abs(time_rounding(system, later))
            else later - t
        )
        # An output within rounding of a beta error waits until after it.
        near = instant(system, later)
        kicked = abs(kick - later) <= near
        limit = later - 2 * time_rounding(system, later)
        limit -= math.copysign(near, step) if kicked else 0.0
        if not (
            take_step(system, work, t, h)
            and not (system.poles and crosses_pole(system, work, t, h, False))
            and record_between(system, work, t, h, limit)
        ):
            return max(int(progress[CAUSE]), NOT_FINITE)
        progress[STEP] = progress[STEP] + 1 if h == step else 0.0
        system.stepper.accept(system, work, h)
        progress[STEPS] += 1
        t = progress[TIME] = later
        if kicked:
            if settings[EVERY_STEP]:
                record(system, t, NOW)
            apply_kicks(system, t, False)
            if np.isnan(first_slopes(system, t, end)):
                return max(int(progress[CAUSE]), NOT_FINITE)
            progress[STEP] = 0.0
            if system.poles:
                begin_watch(system, t, step)
            system.stepper.restart(system, work)
        record_until(system, t, t + 2 * time_rounding(system, t), step)
    return DONE


@compiled(inline=True)
def time_rounding(system: System, t: float) -> float:
    """The rounding error in a time on the grid, with the sign of the step."""
    start, step = system.settings[START], system.settings[FIXED_STEP]
    return math.copysign(3e-16 * (abs(t) + abs(start) + abs(step)), step)


@compiled(inline=True)
def next_point(system: System, t: float, stop: float) -> float:
    """The first point of the grid after `t`; or `stop`, unless that is clearly later."""
    start, step = system.settings[START], system.settings[FIXED_STEP]
    near = 1e-9 + 4 * time_rounding(system, t) / step
    point = start + (math.floor((t - start) / step + near) + 1) * step
    return point if (stop - point) / step > near else stop


def take_step(system: System, work: object, t: float, h: float) -> bool:
    system.progress[CAUSE] = 0
    return system.stepper.attempt(system, work, t, h) == 0 and is_finite(system, NEXT)


def is_finite(system: System, row: int) -> bool:
    whole = 0, system.shape.starts[3]
    set_weights(system, row, whole)
    return norm(system, row, 1, whole) < np.inf


@compiled(inline=True)
def record_between(
    system: System, work: object, t: float, h: float, limit: float
) -> bool:
    """Record the outputs within a step, before `limit`, and leave NEXT at its end.

    They are interpolated if the method's `prepare_dense_output` agrees. If not, each gets a shorter
    step of its own from NOW.
    """
    if not is_due(system, limit, h):
        return True
    interpolating = system.stepper.prepare_dense_output(system, work, t, h)
    while is_due(system, limit, h):
        time = system.times[int(system.progress[WRITTEN])]
        if interpolating:
            whole = 0, system.shape.starts[3]
            system.stepper.interpolate(system, work, h, (time - t) / h, TRIAL, whole)
            if not (
                system.progress[CAUSE] == 0
                and system.rates.make_consistent(system, time, TRIAL)
                and is_finite(system, TRIAL)
            ):
                return False
        elif not take_step(system, work, t, time - t):
            return False
        record(system, time, TRIAL if interpolating else NEXT)
    return interpolating or take_step(system, work, t, h)


def next_kick(system: System, t: float) -> float:
    """The time of the first beta error after `t`, or an infinity."""
    kicks, step = system.kicks, system.settings[FIXED_STEP]
    found = math.copysign(math.inf, step)
    for k in range(len(kicks)):
        ahead = (kicks[k, 0] - t) * math.copysign(1.0, step) > instant(system, t)
        if ahead and (found - kicks[k, 0]) * step > 0:
            found = kicks[k, 0]
    return found


def apply_kicks(system: System, t: float, starting: bool) -> None:
    """Add the beta errors at `t` to NOW. A run against the span takes them away again."""
    shape, vector, progress = system.shape, system.vectors[NOW], system.progress
    kicks, log = system.kicks, system.log
    way = math.copysign(1.0, system.settings[FIXED_STEP] * system.settings[SPAN_LENGTH])
    for k in range(len(kicks)):
        if abs(kicks[k, 0] - t) > instant(system, t) or (starting and way < 0):
            continue
        row, number, line = int(kicks[k, 1]), int(kicks[k, 2]), int(progress[LOGGED])
        vector[row] += way * system.inputs[number]
        for column in range(shape.inputs):
            if system.wrt[column] == number:
                vector[shape.starts[1] + row * shape.widths[1] + column] += way
        if line < len(log):
            for column in range(log.shape[1]):
                log[line, column] = 0.0
            log[line, 0], log[line, 1] = t, kicks[k, 3]
        progress[LOGGED] += 1


def grid_problem(problem: Problem, order: int, wrt: tuple[str, ...]) -> Problem:
    """The problem that locates no crossing, unless events need that, or a sensitivity would."""
    if not problem.switches or problem.is_located:
        return problem
    if problem.on_grid is None:
        raise ValueError(
            "a fixed-step method cannot take a lambda error in a model with switches or"
            " beta errors; use radau"
        )
    if spoilt := spoiling_switch(problem.on_grid.moving, order, wrt):
        switch, name = spoilt
        raise ValueError(
            f"a fixed-step method does not locate the switch {switch.name!r}, so its"
            f" sensitivity of order {switch.order} by {name!r} would be wrong;"
            f" use dop853 or radau, or order={switch.order - 1}"
            + ", or leave that input out of wrt" * (switch.inputs is not None)
        )
    return problem.on_grid


def grid_stepper(
    workspace: Callable[[System, Tables, int], Work],
    attempt: Callable[[System, Work, float, float], float],
    accept: Callable[[System, Work, float], bool],
) -> Stepper[Work]:
    """The kernels of a fixed-step method that has no memory and no dense output."""
    return Stepper(
        workspace=workspace,
        advance=advance_on_grid,
        restart=lambda system, work: None,
        attempt=attempt,
        step_factor=lambda work, h, error: 1.0,
        prepare_dense_output=lambda system, work, t, h: False,
        interpolate=lambda system, work, h, fraction, row, span: None,
        accept=accept,
    )


grid_method = partial(Method, fixed=True, choose=grid_problem)
