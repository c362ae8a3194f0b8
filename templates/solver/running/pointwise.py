"""The equations at one point, for other tools such as scipy.integrate.solve_ivp."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..backend.arrays import Floats
from ..core.arguments import (
    Values,
    arrays_first,
    finite_array,
    finite_number,
    input_row,
    unknown_name,
)
from ..core.consistency import consistent_point
from ..core.names import name_places, spelled
from ..core.results import Solution, SolverError
from .model import Model

States = ArrayLike | Mapping[str, ArrayLike]


def rhs_for(model: Model, /, t: float, x: States, values: Values = None) -> Floats:
    """The rates of the states `x`; for difference equations, their next values.

    They are in the order of STATES, or by name. Implicit equations are solved first. An algebraic variable's entry in `x` is only a
    first guess, and its rate is the one that keeps its equation true. States that
    break a constraint are first moved onto it.
    """
    x = listed_states(model, x, values)
    problem, (point, inputs) = model.problem, ideal_point(model, t, x, values)
    rates = problem.rates(t, point, inputs)
    if algebraic := [row for row in problem.unknowns if row < problem.states]:
        rates[algebraic] = algebraic_rates(model, t, point, inputs)[algebraic]
    return rates[: np.size(x)]


def jacobian_for(model: Model, /, t: float, x: States, values: Values = None) -> Floats:
    """The derivatives of `rhs` by the states, as a dense matrix.

    The row of an algebraic variable comes from differences, and has about nine digits.
    """
    x = listed_states(model, x, values)
    problem, (point, inputs) = model.problem, ideal_point(model, t, x, values)
    matrix = problem.state_jacobian(t, point, inputs)
    if problem.constraints:
        free = problem.free_rows
        matrix[:, free] = matrix[:, free] @ problem.projector(t, point, inputs)
    algebraic = [row for row in problem.unknowns if row < problem.states]

    def moved(column: int, change: float) -> Floats:
        near = point.copy()
        near[column] += change
        near = consistent_point(problem, model.implicit, t, near, inputs)
        return algebraic_rates(model, t, near, inputs)[algebraic]

    for column in problem.free_rows if algebraic else ():
        size = abs(point[column]) or np.abs(point[: problem.states]).max() or 1.0
        matrix[algebraic, column] = slope_at_zero(partial(moved, column), size, 4)
    return matrix[: np.size(x), : np.size(x)]


def listed_states(model: Model, x: States, values: Values) -> ArrayLike:
    """States that may be given by name. Algebraic variables can then be left out."""
    if type(x) is np.ndarray or not isinstance(x, Mapping):
        return cast(ArrayLike, x)
    problem, shown = model.problem, len(model.states) - model.problem.hidden
    if isinstance(whole := getattr(x, "solution", None), Solution):  # a steady state
        x = {name: x[name] for name in whole.states}
    known = name_places(model.states[:shown])
    for name in x:
        if spelled(name) not in known:
            raise ValueError(unknown_name("state", name, model.states[:shown]))
    found = problem.initial_point(input_row(problem, values)[0])[:shown]
    missing = set(range(shown)) - set(problem.unknowns)
    places = {name: known[spelled(name)] for name in x}
    for name in arrays_first(places):
        given, own = finite_array(x[name], name), places[name]
        if given.shape not in ((), own.shape):
            raise ValueError(
                f"{name} must have the shape {own.shape}, not {given.shape}"
            )
        found[own] = given
        missing -= set(own.flat)
    if missing:
        raise ValueError(f"x has no value for the state {model.states[min(missing)]!r}")
    return found


def ideal_point(
    model: Model, t: float, x: ArrayLike, values: Values
) -> tuple[Floats, Floats]:
    if np.iscomplexobj(x) or np.ma.is_masked(x):
        raise ValueError("x must hold real numbers, with none masked")
    point, inputs = model.solved_point(finite_number(t, "t"), x, values)
    for name in model.lags:
        if inputs[model.problem.input_numbers[name]]:
            raise ValueError(
                f"rhs and jacobian are those of the ideal problem, so they cannot take the lambda error {name!r},"
                " which adds states. Use solve"
            )
    return point, inputs


def algebraic_rates(model: Model, t: float, point: Floats, inputs: Floats) -> Floats:
    """The rates of all the rows at a consistent point, or their next values."""
    problem, unknowns = model.problem, list(model.problem.unknowns)
    rates, jac, _ = problem.equations(t, point, inputs, 1)
    if problem.discrete:
        rates[unknowns] = point[unknowns]
        given = zip(problem.inputs, inputs.tolist(), strict=False)
        values = {name: value for name, value in given if not math.isnan(value)}
        return model.solved_point(t + 1, rates[: problem.states], values)[0]
    rates[unknowns], matrix = 0.0, problem.by_rows(jac)
    drift = matrix[unknowns] @ rates
    if problem.forced:
        drift += slope_at_zero(
            lambda h: problem.equations(t + h, point, inputs, 0)[0][unknowns],
            abs(problem.span_length),
            12,
        )
    rates[unknowns] = -np.linalg.solve(matrix[np.ix_(unknowns, unknowns)], drift)
    return rates


def slope_at_zero(
    function: Callable[[float], Floats], scale: float, tries: int
) -> Floats:
    """A derivative by differences of fourth order, at the step where two agree best."""
    found = []
    with np.errstate(all="ignore"):
        for step in 2.0 ** (math.floor(math.log2(scale)) - 6 - 3 * np.arange(tries)):
            with suppress(SolverError):
                ends = [function(k * step) for k in (1, -1, 2, -2)]
                slope = (8 * (ends[0] - ends[1]) - (ends[2] - ends[3])) / (12 * step)
                # Rounding can make two short steps agree by chance.
                found.append(
                    (
                        slope,
                        1e-16
                        * (np.abs(ends).max(axis=0) + np.abs(slope) * scale)
                        / step,
                    )
                )
        if len(found) < 2:
            raise SolverError(
                math.nan, "the equations cannot be solved near this point"
            )
        slopes, rounding = (np.array(part) for part in zip(*found, strict=True))
        doubts = np.nan_to_num(
            np.abs(np.diff(slopes, axis=0)) + rounding[1:], nan=np.inf
        )
        doubts[np.cumsum(np.abs(slopes[::-1]), axis=0)[-2::-1] == 0] = np.inf
    return np.take_along_axis(slopes[1:], doubts.argmin(axis=0)[None], axis=0).ravel()
