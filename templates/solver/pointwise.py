"""The equations at one point, for other tools such as scipy.integrate.solve_ivp."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arguments import input_row
from .evaluation import evaluate
from .failures import failure_cause
from .generated import PROBLEM, STATES
from .jobs import find_job
from .problem import Floats
from .results import SolverError
from .system import DONE, PROGRESS, STATUS


def rhs(t: float, x: ArrayLike, values: Mapping[str, float] | None = None) -> Floats:
    """The rates of the states `x`.

    Implicit equations are solved first. An algebraic variable's entry in `x` is only a
    first guess, and its rate is given as 0.
    """
    point, inputs = solved_point(t, x, values)
    f = evaluate(PROBLEM.equations, t, point, inputs, 0)[0]
    f[list(PROBLEM.unknowns)] = 0.0
    return f[: len(STATES)]


def jacobian(
    t: float, x: ArrayLike, values: Mapping[str, float] | None = None
) -> Floats:
    """The derivatives of `rhs` by the states, as a dense matrix."""
    point, inputs = solved_point(t, x, values)
    first, unknowns = PROBLEM.equations.first, list(PROBLEM.unknowns)
    own = first[:, 1] < len(point)
    matrix = np.zeros((len(point), len(point)))
    matrix[tuple(first[own].T)] = evaluate(PROBLEM.equations, t, point, inputs, 1)[1][
        own
    ]
    if unknowns:
        matrix -= matrix[:, unknowns] @ np.linalg.solve(
            matrix[np.ix_(unknowns, unknowns)], matrix[unknowns]
        )
        matrix[unknowns] = matrix[:, unknowns] = 0.0
    return matrix[: len(STATES), : len(STATES)]


def solved_point(
    t: float, x: Any, values: Mapping[str, float] | None
) -> tuple[Floats, Floats]:
    """The problem's rows at the states `x`, with any unknowns solved for, and the inputs."""
    state, inputs = np.array(x, dtype=float, ndmin=1), input_row(values)
    if state.shape != (len(STATES),):
        raise ValueError(
            f"x must hold {len(STATES)} states, not the shape {state.shape}"
        )
    if not PROBLEM.unknowns:
        return state, inputs[0]
    point = evaluate(PROBLEM.starts, t, state, inputs[0], 0)[0]
    point[: len(state)] = state
    job = find_job(PROBLEM, 0, (), "auto", "numpy")
    run = job.settled(t, point, inputs)
    if run[STATUS] != DONE:
        raise SolverError(t, failure_cause(job.layout, run, inputs[0]))
    return run[PROGRESS:], inputs[0]
