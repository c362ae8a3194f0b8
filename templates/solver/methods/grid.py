"""The step loop of the methods that keep to a fixed grid.

The grid is START + n * FIXED_STEP. A step is cut short at the last output, at a beta error and
at a located crossing, and the next goes on to the grid. Shorter steps from the same point serve
as the dense output, so the method keeps its order.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..backend.kernels import compiled
from ..core.integration import crossings_at_once, interruption, is_log_full, piles_up
from ..core.method import Method
from ..core.output import instant, is_due, record, record_stop, record_until
from ..core.problem import Problem, spoiling_switch
from ..core.progress import (
    DONE,
    NOT_FINITE,
    PAUSED,
    PILE_UP,
    RESUMED,
    STOPPED,
    TOO_LONG,
)
from ..core.starting import first_slopes
from ..core.system import (
    EVERY_STEP,
    FIXED_STEP,
    MAX_STEPS,
    NEXT,
    NOW,
    SPAN_LENGTH,
    START,
    TRIAL,
    Interval,
    Stepper,
    System,
    Tables,
    Work,
)
from ..core.tolerances import set_tolerances
from ..core.vectors import copy_vectors, norm, set_weights
from ..core.work import spend
from .guards.evaluating import begin_guards
from .guards.poles import crosses_pole

GRID_ROUNDING = 3e-16  # relative: a point of the grid is one product and one sum
# Of a step: a stop so near a point of the grid takes its place, as a step given in decimals needs.
SLIVER = 1e-9


def advance_on_grid(system: System, work: object, switches: object) -> int:
    """Step from NOW to the last of `times`, and give the run's new status."""
    progress, end, step = system.progress, system.times[-1], system.settings[FIXED_STEP]
    status, repeats, changed = 0, 0, progress.status != RESUMED or progress.jumped != 0
    set_tolerances(system)
    if progress.status != RESUMED:
        apply_kicks(system, progress.time, True)
        status = system.surfaces.start(system, switches, progress.time, end)
    elif changed:
        status = system.surfaces.resume(system, switches, progress.time, end)
    # Each pass follows the solution from one jump to the next.
    while status == 0:
        before = progress.time
        if np.isnan(first_slopes(system, before, end)):
            return max(progress.cause, NOT_FINITE)
        if changed:
            progress.step, progress.jumped = 0.0, False
        if changed or not progress.written:
            record_until(
                system, before, before + 2 * time_rounding(system, before), step
            )
        if is_log_full(system):
            return PAUSED
        status, switch = follow_grid(system, work, switches)
        if status != 0:
            return status
        t, changed = progress.time, True
        repeats = crossings_at_once(repeats, before, t)
        if piles_up(system, repeats, switch):
            return PILE_UP
        if system.settings[EVERY_STEP] and t != before:
            record(system, t, NOW)
        if switch < 0:
            apply_kicks(system, t, False)
        else:
            status = system.surfaces.cross(system, switches, t, t, end, switch)
    if status == STOPPED:
        record_stop(system, progress.time, step)
    return status


@compiled(inline=True)
def follow_grid(system: System, work: object, switches: object) -> tuple[int, int]:
    """Take steps until a jump. Gives a status; or 0 and the switch, which is -1 for a beta error."""
    progress, end, step = system.progress, system.times[-1], system.settings[FIXED_STEP]
    system.stepper.restart(system, work)
    if system.poles:
        begin_guards(system, progress.time, step)
    while progress.time != end:
        t, status = progress.time, interruption(system, 3)
        if status != 0 or progress.steps >= system.settings[MAX_STEPS]:
            return status or TOO_LONG, -1
        kick = next_kick(system, t)
        later = next_point(system, t, kick if (end - kick) * step > 0 else end)
        reached, switch = system.surfaces.next_crossing(
            system, switches, work, t, later
        )
        if math.isnan(reached):
            return spend(system) or NOT_FINITE, -1
        # Within rounding of the grid, a jump is on it. An output there waits until after it.
        near = instant(system, later) + 2 * abs(time_rounding(system, later))
        reached = later if abs(reached - later) <= near else reached
        whole = abs(reached - t - step) <= abs(time_rounding(system, later))
        h, written = step if whole else reached - t, progress.written
        if not step_past_outputs(
            system, work, t, h, reached - math.copysign(near, step)
        ) or (h != 0 and system.poles and crosses_pole(system, work, t, h, False)):
            progress.written = written
            return max(progress.cause, NOT_FINITE), -1
        if h != 0:
            progress.step = progress.step + 1 if whole else 0.0
            system.stepper.accept(system, work, h)
            progress.steps += 1
        progress.time = reached
        if switch >= 0 or abs(kick - later) <= instant(system, later):
            return 0, switch
        status = system.surfaces.check_resting(system, switches, later)
        if status != 0:
            return status, -1
        record_until(system, later, later + 2 * time_rounding(system, later), step)
    return DONE, -1


@compiled(inline=True)
def time_rounding(system: System, t: float) -> float:
    """The rounding error in a time on the grid, with the sign of the step."""
    start, step = system.settings[START], system.settings[FIXED_STEP]
    return math.copysign(GRID_ROUNDING * (abs(t) + abs(start) + abs(step)), step)


@compiled(inline=True)
def next_point(system: System, t: float, stop: float) -> float:
    """The first point of the grid after `t`; or `stop`, unless that is clearly later."""
    start, step = system.settings[START], system.settings[FIXED_STEP]
    near = SLIVER + 4 * time_rounding(system, t) / step
    point = start + (math.floor((t - start) / step + near) + 1) * step
    return point if (stop - point) / step > near else stop


def take_step(system: System, work: object, t: float, h: float) -> bool:
    system.progress.cause = 0
    return system.stepper.attempt(system, work, t, h) == 0 and is_finite(system, NEXT)


def is_finite(system: System, row: int) -> bool:
    whole = 0, system.shape.starts[3]
    set_weights(system, row, whole)
    return norm(system, row, 1, whole) < np.inf


@compiled(inline=True)
def step_past_outputs(
    system: System, work: object, t: float, h: float, limit: float
) -> bool:
    """Set NEXT at the end of a step, and record the outputs within it that are before `limit`.

    They are interpolated if the method has a polynomial for it. If not, each gets a step of its own.
    """
    way, whole = system.settings[FIXED_STEP], (0, system.shape.starts[3])
    dense = is_due(system, limit, way) and not system.shape.switches
    dense = dense and system.stepper.prepare_dense_output(system, work, t, h)
    if dense and not take_step(system, work, t, h):
        return False
    while is_due(system, limit, way):
        time = system.times[system.progress.written]
        if dense:
            system.stepper.interpolate(system, work, h, (time - t) / h, TRIAL, whole)
            if not (
                system.progress.cause == 0
                and system.rates.make_consistent(system, time, TRIAL)
                and is_finite(system, TRIAL)
            ):
                return False
        elif not take_step(system, work, t, time - t):
            return False
        record(system, time, TRIAL if dense else NEXT)
    return dense or h == 0 or take_step(system, work, t, h)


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
        row, number, line = int(kicks[k, 1]), int(kicks[k, 2]), progress.logged
        vector[row] += way * system.inputs[number]
        for column in range(shape.inputs):
            if system.wrt[column] == number:
                vector[shape.starts[1] + row * shape.widths[1] + column] += way
        if line < len(log):
            for column in range(log.shape[1]):
                log[line, column] = 0.0
            log[line, 0], log[line, 1] = t, kicks[k, 3]
        progress.logged += 1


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


def shorter_step(
    system: System, work: object, h: float, fraction: float, row: int, span: Interval
) -> None:
    found = fraction != 0 and take_step(
        system, work, system.progress.time, fraction * h
    )
    copy_vectors(system, row, NEXT if found else NOW, 1)


@cache
def locating(method: Method) -> Method:
    """The method with a dense output that can be had before its step, to search for crossings."""
    stepper = replace(
        method.stepper,
        prepare_dense_output=lambda system, work, t, h: True,
        interpolate=shorter_step,
    )
    return replace(method, stepper=stepper)
