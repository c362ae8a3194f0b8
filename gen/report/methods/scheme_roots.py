"""A model's roots along its solution, and what a fixed-step method makes of them."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
from odesmith.templates.solver.methods.fowler.design import lengths_for
from odesmith.templates.solver.methods.fowler.gains import step_change
from odesmith.templates.solver.methods.multistep.gauss_jackson import position_pairs

from ...aliases import Complexes, Floats
from ...derive.methods import second_order, stability
from ...derive.methods.analysis import Analysis
from ...derive.methods.schemes import GaussJackson
from ...model import Model
from ..core.results import free_jacobian, plotted_solution

MOST_STATES = 1000  # whose roots are found
MOST_MATCHED = 30  # for which a step's whole matrix is tried at many steps
FAINT = 1e-7  # growth in a step that rounding may feign in a double root


def clean_roots(jacobian: Floats) -> Complexes:
    """The eigenvalues, with parts that are only rounding error set to 0."""
    roots = np.linalg.eigvals(jacobian).astype(complex)
    roots[np.abs(roots) < 1e-14 * np.abs(roots).max()] = 0
    neutral = np.abs(roots.real) < 1e-9 * np.abs(roots)
    # A double root at 0 comes out as a tiny pair, in any direction.
    roots[neutral & (np.abs(roots) < 1e-7 * np.abs(roots).max())] = 0
    return np.where(neutral, 1j * roots.imag, roots)


@dataclass(frozen=True)
class Frozen:
    """The Jacobians at points of a solution, signed so that the time runs forward."""

    solver: ModuleType
    jacobians: list[Floats]
    length: float  # of the span; negative if that runs backward
    end: float  # the time of the last point
    states: list[str]  # in the Jacobians

    @cached_property
    def roots(self) -> Complexes:
        """A row for each point."""
        return np.array([clean_roots(jacobian) for jacobian in self.jacobians])


def frozen_along(model: Model, solver: ModuleType) -> Frozen | None:
    count, length = len(model.states), model.span[1] - model.span[0]
    if count > MOST_STATES:
        return None
    solution, jacobians, end = plotted_solution(model, solver)[0], [], 0.0
    free = [
        k for k, name in enumerate(model.shown_states) if name not in model.algebraic
    ]
    points = np.linspace(0, len(solution.t) - 1, 101 if count <= 12 else 3)
    for k in np.unique(points.astype(int)) if len(solution.t) and free else ():
        with suppress(solver.SolverError, np.linalg.LinAlgError):
            matrix = free_jacobian(solver, solution.t[k], solution.x[k])
            if np.isfinite(matrix).all():
                jacobians.append(np.sign(length) * matrix)
                end = solution.t[k]
    names = [model.states[k] for k in free]
    return Frozen(solver, jacobians, length, end, names) if jacobians else None


def needs_matrix(analysis: Analysis) -> bool:
    """Whether a method's roots depend on more of the Jacobian than its own roots."""
    return analysis.name == "fowler" or isinstance(analysis.scheme, GaussJackson)


def is_too_large(analysis: Analysis, frozen: Frozen) -> bool:
    return needs_matrix(analysis) and len(frozen.states) > MOST_MATCHED


def following(found: Complexes, exact: Complexes) -> Complexes:
    """The factors `found`, with those that follow the `exact` ones first, in turn."""
    from scipy.optimize import linear_sum_assignment

    first = linear_sum_assignment(np.abs(found - exact[:, None]))[1]
    return np.append(found[first], np.delete(found, first))


def fowler_roots(frozen: Frozen, h: float, jacobians: list[Floats]) -> Complexes | None:
    """The roots of Fowler's step for each Jacobian, or None if no gains match."""
    solver = frozen.solver
    step = float(np.copysign(h, frozen.length))
    lengths = np.abs(
        lengths_for(solver.DESIGN, solver.PROBLEM.nominal[0].tobytes(), step)
    )
    if not np.isfinite(lengths).all():
        return None
    # Any later lengths are those of the states that the solver adds.
    changes = [
        step_change(jacobian, lengths[: len(jacobian)]) for jacobian in jacobians
    ]
    return 1 + np.linalg.eigvals(changes).astype(complex)


def step_roots(analysis: Analysis, frozen: Frozen, h: float, points: slice) -> Any:
    """The factors of a step, a row for each point; or None.

    The first of them follow the model's roots in turn. Any others are parasitic.
    """
    exact = np.exp(np.minimum((w := h * frozen.roots[points]).real, 300) + 1j * w.imag)
    if isinstance(analysis.scheme, GaussJackson):
        pairs = position_pairs({name: k for k, name in enumerate(frozen.states)})
        found = [
            second_order.system_roots(
                analysis.scheme, h * jacobian, pairs, np.sign(frozen.length) * h
            )
            for jacobian in frozen.jacobians[points]
        ]
        return np.array(list(map(following, found, exact)))
    if analysis.scheme is not None:
        z = stability.discrete_roots(analysis.scheme, w)
        nearest = np.argsort(np.abs(z - exact[..., None]), axis=-1)
        return np.take_along_axis(z, nearest, -1).swapaxes(1, 2).reshape(len(w), -1)
    if analysis.name != "fowler":
        return exact
    fitted = fowler_roots(frozen, h, frozen.jacobians[points])
    return None if fitted is None else np.array(list(map(following, fitted, exact)))


def step_limit(analysis: Analysis, frozen: Frozen, points: slice) -> tuple[float, str]:
    """The largest step at which no mode that should not grow does; and that in words."""
    roots = frozen.roots[points]
    if is_too_large(analysis, frozen):
        return 0.0, "not sought among so many states"
    if analysis.name == "fowler":
        return _fowler_limit(frozen, points)
    if isinstance(analysis.scheme, GaussJackson):
        return _summed_limit(analysis, frozen, points)
    limit = np.inf
    if analysis.scheme is not None and not analysis.a_stable:
        limit = stability.largest_stable_step(analysis.scheme, roots.ravel())
    if limit == 0:
        return limit, "none: even short steps make a mode grow"
    return limit, f"{limit:.4g}" if limit < np.inf else "any"


def _summed_limit(
    analysis: Analysis, frozen: Frozen, points: slice
) -> tuple[float, str]:
    def grows(h: float, k: int) -> bool:
        sizes = np.abs(step_roots(analysis, frozen, h, slice(k, k + 1))[0])
        excused = (frozen.roots[k].real > 0) | (frozen.roots[k] == 0)
        return bool((np.delete(sizes, np.flatnonzero(excused)) > 1 + FAINT).any())

    limit = longest = abs(frozen.length)
    for k in range(len(frozen.roots))[points]:
        if limit < longest and not grows(limit, k):
            continue
        good, h = 0.0, 0.01 / max(np.abs(frozen.roots[k]).max(), 1 / longest)
        while good < limit and not grows(h := min(h, limit), k):
            good, h = h, 1.5 * h
        for _ in range(14 if good < limit else 0):
            middle = (good + h) / 2
            good, h = (good, middle) if grows(middle, k) else (middle, h)
        limit = good
    if limit == longest:
        return limit, "any, up to the whole span"
    return limit, f"{limit:.3g}, allowing growth of {FAINT:g} a step"


def _fowler_limit(frozen: Frozen, points: slice) -> tuple[float, str]:
    pairs = zip(frozen.jacobians[points], frozen.roots[points], strict=True)
    stable = [jacobian for jacobian, roots in pairs if roots.real.max() <= 0]

    def trouble(h: float) -> str:
        found = fowler_roots(frozen, h, stable or frozen.jacobians[:1])
        if found is None:
            return "no gains match"
        return "a mode grows" if stable and np.abs(found).max() > 1 + 1e-9 else ""

    longest = abs(frozen.length)
    shortest = 0.01 / max(np.abs(frozen.roots).max(), 1 / longest)
    good = 0.0
    for h in np.geomspace(shortest, longest, 30):
        if cause := trouble(h):
            break
        good = h
    else:
        return longest, "any, up to the whole span"
    if not good:
        return 0.0, f"none found: {cause} even at {h:.3g}"
    for _ in range(9):
        middle = (good + h) / 2
        good, h = (good, middle) if trouble(middle) else (middle, h)
    return good, f"{good:.3g}; beyond it {cause}"


def shown_step(frozen: Frozen, limit: float) -> float:
    """A round step that is stable, and long enough to show the method's errors."""
    turning = np.abs(frozen.roots.imag).max()
    h = min(0.8 * limit or np.inf, 1 / max(turning, 20 / abs(frozen.length)))
    unit = 10.0 ** np.floor(np.log10(h))
    return float(np.floor(h / unit + 1e-9) * unit)
