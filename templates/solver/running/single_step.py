"""One step at a time, for a loop of the caller's own."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..backend.arrays import Floats
from ..core.arguments import Values, finite_array, finite_number, input_row
from ..core.failures import failure_cause
from ..core.progress import DONE, STOPPED, Progress
from ..core.results import SolverError
from ..core.system import START
from .jobs import Job
from .model import Model


@lru_cache(maxsize=16, typed=True)
def step_plan(
    model: Model,
    h: float,
    method: str | None,
    backend: str,
    *options: tuple[str, float],
) -> tuple[Job, Floats]:
    """The job and the settings for a step from the time 0."""
    names = [
        name
        for name, found in model.methods.items()
        if found.fixed and found.steps == 1
    ]
    if method is not None and method not in names:
        raise ValueError(
            f"step needs a one-step method, not {method!r}; choose from: {', '.join(names)}"
        )
    job = model.job(model.problem, 0, (), method or names[0], backend)
    return job, job.new_settings(h, 0, 1e-8, 1e-10, h, None, 1000, *options)[0]


def step_for(
    model: Model,
    /,
    t: float,
    x: ArrayLike,
    h: float,
    values: Values = None,
    method: str | None = None,
    backend: str = "auto",
    **options: float,
) -> Floats:
    """The states at t + h, by one step from the states `x` at `t`.

    Args:
        values: Inputs to change, as for `solve`. They may differ from step to step.
        method: A fixed-step method that needs no earlier points. The default is the
            first of those in METHODS.
        options: Any that the method has of its own.
    """
    count = model.problem.states
    t, h, state = finite_number(t, "t"), finite_number(h, "h"), finite_array(x, "x")
    if t + h == t:
        raise ValueError(f"h={h} does not move the time from {t}")
    own = ((key, finite_number(value, key)) for key, value in options.items())
    job, planned = step_plan(model, h, method, backend, *own)
    inputs = input_row(model.problem, values)
    settings = planned.copy()
    problem = job.problem
    for name in (*model.lags, *(jump.name for jump in model.problem.jumps)):
        if values and values.get(name):
            raise ValueError(f"step cannot take the beta or lambda error {name!r}")
    whole = model.padded(state, inputs[0])
    asked = state.size
    jumps = model.problem.jumps
    if asked < count and any(max(jump.rows, default=0) >= asked for jump in jumps):
        raise ValueError(
            f"events set parameters of this model, so x must hold those too: {', '.join(model.states)}"
        )
    given = np.zeros((1, len(problem.rows)))
    if len(problem.rows) > count:
        given[0] = problem.initial_point(inputs[0])
    given[0, :count], settings[START] = whole, t
    out = np.empty((1, 1, 1 + count))
    run = job.run(settings, np.array([t + h]), inputs, out, given).runs[0]
    progress = Progress(run)
    if progress.status == STOPPED:
        raise SolverError(progress.time, "an event stops the solution")
    if progress.status != DONE:
        raise SolverError(progress.time, failure_cause(job.engine.layout, run))
    return out[0, 0, 1 : 1 + asked]
