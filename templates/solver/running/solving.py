"""Solving once."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..backend.arrays import Floats
from ..core.arguments import DEFAULT_RTOL, Values, input_row, with_starts, wrt_names
from ..core.results import Solution, SolverError
from ..core.system import EVERY_STEP, START
from .diagnostics import step_doubt
from .endings import CallOptions
from .jobs import Given, Job
from .model import Model, Options
from .restarts import warn_of_restart


def solve_for(
    model: Model,
    /,
    t: ArrayLike | None = None,
    values: Values = None,
    order: int | None = None,
    wrt: Iterable[str] | None = None,
    method: str | None = None,
    rtol: float | None = None,
    atol: ArrayLike | None = None,
    step: float | None = None,
    start: float | None = None,
    backend: str = "auto",
    estimate_error: bool = False,
    *,
    max_step: float | None = None,
    max_steps: float = 1_000_000,
    x0: ArrayLike | None = None,
    tables: Mapping[str, tuple[ArrayLike, ArrayLike]] | None = None,
    events: Iterable[Mapping[str, object]] | None = None,
    resume: Solution | None = None,
    **options: float,
) -> Solution:
    """Solve the equations, with sensitivities up to `order`.

    Args:
        t: Output times, in order, forward or backward from `start`. None gives the
            steps taken over SPAN.
        values: Inputs to change from INPUTS, by name. An array's name takes an array.
        order: 0, the default, for the states; up to ORDER for their derivatives by the inputs too.
        wrt: The inputs to differentiate by. The default is DEFAULT_WRT.
        method: One of METHODS. The default, "auto", takes Radau where the problem is
            stiff, and DOP853 elsewhere.
        rtol: The relative error allowed in each step, of each state and sensitivity.
            The default is 1e-8.
        atol: The absolute error allowed: one number, or one for each state. By default
            each state is solved to its own scale, whatever its units.
        step: The step of a fixed-step method.
        start: The time at which the initial values hold. The default is SPAN[0].
        backend: "numba", "numpy", or "auto" for Numba where it is installed.
        estimate_error: Whether to set the solution's `error`.
        max_step: The longest step.
        max_steps: How many steps to take before giving up.
        x0: All the initial values at once.
        tables: Other numbers (x, y) for some of the model's tables, of any length.
        events: More events, such as {"at": 2, "add": {"x": 50}} or {"at": 5, "set": {"k": 1}}.
        resume: A solution to go on from, with all that its run held. The order, wrt, method,
            tolerances and steps default to its own. `values` then change parameters from
            there on, and `x0` replaces the states.
        options: Any that the method has of its own.

    Returns:
        The `Solution`. If an event stops it, its last time is that event's.

    Raises:
        ValueError: An argument is wrong.
        SolverError: The solution cannot be continued.
    """
    if resume is not None:
        if not model.resume:
            raise ValueError("resume= needs a model that does not omit 'resume'")
        given: Options = {"method": method, "rtol": rtol, "atol": atol, "step": step}
        given |= {"start": start, "backend": backend, "estimate_error": estimate_error}
        given |= {"max_step": max_step, "max_steps": max_steps, **options}
        return model.resume(
            model, resume, t, values, order, wrt, x0, tables, events, given
        )
    order = 0 if order is None else order
    method = "auto" if method is None else method
    rtol = DEFAULT_RTOL if rtol is None else rtol
    if tables is not None or events is not None:
        model = model.adapted(tables, events, start)
    if order == 3 and model.third:
        shared: Options = {
            "method": method,
            "rtol": rtol,
            "step": step,
            "start": start,
            "backend": backend,
        }
        shared |= {"max_step": max_step, "max_steps": max_steps, **options}
        again: Callable[..., Solution] = partial(solve_for, **shared)
        lower = again(
            model, t, values, 2, wrt, atol=atol, x0=x0, estimate_error=estimate_error
        )
        values = values if x0 is None else with_starts(model.problem, values, x0)
        model.third.attach(
            model, lower, again, input_row(model.problem, values), atol, t is None
        )
        return lower
    names = model.default_wrt if wrt is None else wrt_names(wrt)
    job = model.job(model.problem, order, names, method, backend)
    settings, times = job.settings(
        t, start, rtol, atol, step, max_step, max_steps, *options.items()
    )
    guesses = None
    if x0 is not None:
        values = with_starts(model.problem, values, x0)
        if any(row < np.size(x0) for row in job.problem.unknowns):
            guesses = np.array(x0, dtype=float).reshape(1, -1)
    inputs = input_row(model.problem, values)
    if atol is not None and type(atol) is not float:
        atol = np.array(atol)  # the solution keeps it
    call = method, rtol, atol, step, max_step, options
    found = solved(model, job, settings, times, inputs, estimate_error, guesses, call)
    if start is not None and model.problem.jumps:
        warn_of_restart(model, settings.item(START), values, found)
    return found


def solved(
    model: Model,
    job: Job,
    settings: Floats,
    times: Floats,
    inputs: Floats,
    estimate_error: bool,
    given: Given,
    options: CallOptions,
) -> Solution:
    """A solution as the caller gets it. The `options` are those of an `Ending`."""
    try:
        found = vouched_for(model, job, settings, times, inputs, estimate_error, given)
    except SolverError as error:
        if model.present and error.partial is not None and len(error.partial.t):
            call = inputs, settings[START], bool(settings[EVERY_STEP])
            error.partial = model.present(model, error.partial, *call, [0])
        raise
    found._call = model.source, inputs, settings, options
    if not model.present:
        return found
    call = inputs, settings[START], bool(settings[EVERY_STEP])
    return model.present(model, found, *call, [])


def vouched_for(
    model: Model,
    job: Job,
    settings: Floats,
    times: Floats,
    inputs: Floats,
    estimate_error: bool,
    given: Given,
) -> Solution:
    """Solve, with a warning if the method's sensitivities are far worse than its states."""
    solution = model.solve_once(job, settings, times, inputs, estimate_error, given)
    if job.method.erratic and job.wrt and not estimate_error:
        again = partial(
            job.solution, times=solution.t.copy(), inputs=inputs, given=given
        )
        step_doubt(job, settings, inputs, solution, again)
    return solution
