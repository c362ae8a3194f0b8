"""The equations at one point, for other tools such as scipy.integrate.solve_ivp."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arguments import input_row
from .evaluation import evaluate
from .generated import INPUTS, PROBLEM, STATES
from .jobs import find_job
from .problem import WHOLE, Floats
from .results import SolverError


def rhs(t: float, x: ArrayLike, values: Mapping[str, float] | None = None) -> Floats:
    """The rates of the states `x`; for difference equations, their next values.

    Implicit equations are solved first. An algebraic variable's entry in `x` is only a
    first guess, and its rate is given as 0.
    """
    return rates_at(t, *solved_point(t, x, values))


def rates_at(t: float, point: Floats, inputs: Floats) -> Floats:
    f = evaluate(PROBLEM.equations, t, point, inputs, 0)[0]
    f[list(PROBLEM.unknowns)] = 0.0
    return f[: len(STATES)]


def jacobian(
    t: float, x: ArrayLike, values: Mapping[str, float] | None = None
) -> Floats:
    """The derivatives of `rhs` by the states, as a dense matrix."""
    point, inputs = solved_point(t, x, values)
    matrix, unknowns = by_rows(
        evaluate(PROBLEM.equations, t, point, inputs, 1)[1]
    ), list(PROBLEM.unknowns)
    if unknowns:
        matrix -= matrix[:, unknowns] @ np.linalg.solve(
            matrix[np.ix_(unknowns, unknowns)], matrix[unknowns]
        )
        matrix[unknowns] = matrix[:, unknowns] = 0.0
    return matrix[: len(STATES), : len(STATES)]


def by_rows(jac: Floats) -> Floats:
    """The entries of `jac` by the problem's rows, as a matrix. Those by the time are left out."""
    first, rows = PROBLEM.equations.first, len(PROBLEM.rows)
    own = first[:, 1] < rows - bool(PROBLEM.switches)
    matrix = np.zeros((rows, rows))
    matrix[tuple(first[own].T)] = jac[own]
    return matrix


def solved_point(
    t: float, x: Any, values: Mapping[str, float] | None, switches: Any = 0.0
) -> tuple[Floats, Floats]:
    """The problem's rows at the states `x`, with any unknowns solved for; and the inputs and switches."""
    state, inputs = np.array(x, dtype=float, ndmin=1), input_row(values)[0]
    if state.shape != (len(STATES),):
        raise ValueError(
            f"x must hold {len(STATES)} states, not the shape {state.shape}"
        )
    if not PROBLEM.unknowns and not PROBLEM.switching:
        return state, inputs
    point = evaluate(PROBLEM.starts, t, state, inputs, 0)[0]
    point[: len(state)] = state
    inputs = np.concatenate([inputs, np.zeros(PROBLEM.memory)])
    held = inputs[len(INPUTS) :][: len(PROBLEM.switches)]
    held[:] = switches  # where there is hysteresis, they keep these values if they can
    floors = [switch.kind == WHOLE for switch in PROBLEM.switches]
    for _ in range(len(held) + 3):
        if PROBLEM.unknowns:
            point = find_job(PROBLEM, 0, (), "auto", "numpy").settled(t, point, inputs)
        if not PROBLEM.switching:
            return point, inputs
        surfaces = np.nan_to_num(
            evaluate(PROBLEM.switching, t, point, inputs, 0)[0][: len(held)]
        )
        found = np.where(floors, np.floor(surfaces), np.sign(surfaces))
        if np.array_equal(found, held):
            return point, inputs
        held[:] = found
    raise SolverError(
        t, "sliding: no values of the switches agree with the rates that they give"
    )
