"""One step at a time, for a loop of the caller's own."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arguments import finite_array, finite_number, input_row
from .evaluation import evaluate
from .failures import failure_cause
from .generated import LAGS, METHODS, PROBLEM, STATES
from .jobs import find_job
from .problem import Floats
from .results import SolverError
from .system import DONE, START, STATUS, TIME


@lru_cache(maxsize=16, typed=True)
def step_plan(h: float, method: str | None, backend: str, *options: Any) -> Any:
    """The job and the settings for a step from the time 0."""
    names = [
        name for name, found in METHODS.items() if found.fixed and found.steps == 1
    ]
    if method is not None and method not in names:
        raise ValueError(
            f"step needs a one-step method, not {method!r}; choose from: {', '.join(names)}"
        )
    job = find_job(PROBLEM, 0, (), method or names[0], backend)
    return job, job.new_settings(h, 0, 1e-8, 1e-10, h, None, 1000, *options)[0]


def step(
    t: float,
    x: ArrayLike,
    h: float,
    values: Mapping[str, float] | None = None,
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
    t, h, state = finite_number(t, "t"), finite_number(h, "h"), finite_array(x, "x")
    if state.ndim > 1 or state.size != len(STATES):
        raise ValueError(
            f"x must hold {len(STATES)} states, not the shape {state.shape}"
        )
    if t + h == t:
        raise ValueError(f"h={h} does not move the time from {t}")
    own = ((key, finite_number(value, key)) for key, value in options.items())
    job, planned = step_plan(h, method, backend, *own)
    inputs, settings, problem = input_row(values), planned.copy(), job.problem
    for name in (*LAGS, *(jump.name for jump in PROBLEM.jumps)):
        if values and values.get(name):
            raise ValueError(f"step cannot take the beta or lambda error {name!r}")
    given = np.zeros((1, len(problem.rows)))
    if len(problem.rows) > len(STATES):
        given[0] = evaluate(problem.starts, t, given[0], inputs[0], 0)[0]
    given[0, : len(STATES)], settings[START] = state, t
    out = np.empty((1, 1, 1 + len(STATES)))
    run = job.run(settings, np.array([t + h]), inputs, out, given)[0][0]
    if run[STATUS] != DONE:
        raise SolverError(run[TIME], failure_cause(job.layout, run))
    return out[0, 0, 1:]
