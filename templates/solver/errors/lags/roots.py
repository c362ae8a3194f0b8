"""The roots of the indicial polynomial det(sum of m^k dG/dx^(k)), frozen along the ideal solution."""

from typing import NamedTuple

import numpy as np

from ...backend.arrays import Booleans, Complexes, Floats, Integers
from ...core.arguments import Values, finite_number, input_row, unknown_name
from ...core.resolution import TINY
from ...core.results import SolverError
from ...running.model import Options
from .paths import IdealPath, JetCurve, LagOptions
from .perturbed import Lagged, Orders, PerturbedSystem, without_lags


def residuals_at(
    model: Lagged, t: Floats, jets: Floats, inputs: Floats
) -> tuple[Floats, Floats]:
    """The equations and their derivatives, with a column for each point.

    The inputs may have a column for each too.
    """
    return model.residuals.columns(t, jets, inputs, 1)[:2]


def by_jets(model: Lagged, jac: Floats) -> Floats:
    """For each column of `jac`, the equations' derivatives by the jets as a matrix."""
    first, count = model.residuals.first, len(model.jets)
    own = first[:, 1] < count
    matrices = np.zeros((jac.shape[1], model.residuals.size, count))
    matrices[:, first[own, 0], first[own, 1]] = jac[own].T
    return matrices


def jet_slopes(model: Lagged, t: Floats, jets: Floats, inputs: Floats) -> Floats:
    """At each time, the equations' derivatives by the jets."""
    return by_jets(model, residuals_at(model, t, jets, inputs)[1])


def frozen_system(
    model: Lagged, t: Floats, jets: Floats, inputs: Floats, orders: list[int]
) -> tuple[Floats, Floats]:
    """At each time, the Jacobian of the states' rates, and that of all the jets, by the states."""
    return state_slopes(model, t, jet_slopes(model, t, jets, inputs), orders)


def state_slopes(
    model: Lagged, t: Floats, matrices: Floats, orders: list[int]
) -> tuple[Floats, Floats]:
    """`frozen_system`, from `jet_slopes`."""
    rises = model.rises(orders)
    states = np.flatnonzero(rises < 0)
    whole = np.zeros((len(t), len(rises), len(states)))
    whole[:, states, np.arange(len(states))] = 1.0
    leading = matrices[:, :, rises == 0]
    regular = np.array(np.isfinite(matrices).all(axis=(1, 2)))
    regular[regular] = np.linalg.slogdet(leading[regular])[0] != 0
    if not regular.all():
        raise SolverError(
            float(t[np.argmin(regular)]),
            "the coefficients of the highest derivatives are singular or not finite, so there are no frozen roots",
        )
    whole[:, rises == 0] = -np.linalg.solve(leading, matrices[:, :, states])
    return whole[:, states + 1], whole


def by_size(roots: Complexes) -> Complexes:
    """Roots in order of size, along the last axis."""
    roots = np.sort(roots.astype(complex))
    return np.take_along_axis(roots, np.argsort(np.abs(roots), kind="stable"), -1)


def pencil_roots(
    model: Lagged, matrix: Floats, orders: Orders, rate: float
) -> Complexes:
    """The roots for one of `by_jets`' matrices. Those near `rate` in size are the most accurate."""
    from scipy.linalg import eigvals

    rises = model.rises(orders)
    states = np.flatnonzero(rises[rises <= 0] < 0)
    unit = np.eye(int((rises <= 0).sum()))
    a = np.vstack([unit[states + 1], matrix[:, rises <= 0]])
    b = np.vstack([rate * unit[states], np.zeros((len(matrix), len(unit)))])
    # Sinkhorn's scaling takes the units out of the equations and the variables.
    sizes, columns = np.abs(a) + np.abs(b), np.ones(len(unit))
    for _ in range(100):
        rows = 1 / (sizes @ columns + TINY)
        columns = 1 / (rows @ sizes + TINY)
    weights = np.outer(rows, columns)
    with np.errstate(all="ignore"):
        roots = rate * eigvals(weights * a, weights * b)
    return by_size(np.where(np.isfinite(roots), roots, np.inf))[: orders.roots]


def accurate_roots(
    model: Lagged, t: Floats, matrices: Floats, orders: Orders
) -> Complexes:
    """The roots at each time. Small ones come from an inverse, where large ones cannot spoil them."""
    if orders.constraints:
        rate = 1 / abs(model.problem.span_length)
        if not np.isfinite(matrices).all():
            raise SolverError(
                float(t[0]),
                "the coefficients are not finite, so there are no frozen roots",
            )
        return np.array([pencil_roots(model, each, orders, rate) for each in matrices])
    roots = by_size(np.linalg.eigvals(state_slopes(model, t, matrices, orders)[0]))
    if not roots.size:
        return roots
    sizes, rises = np.abs(roots), model.rises(orders)
    shift = 0.7313 * (sizes[:, :1] + 1 / abs(model.problem.span_length))
    if not (wide := sizes[:, -1:] > 1e3 * shift).any():
        return roots
    states = np.flatnonzero(rises[rises <= 0] < 0)
    unit = np.eye(int((rises <= 0).sum()))
    chain = unit[states + 1] - shift[..., None] * unit[states]
    pencil = np.concatenate([chain, matrices[..., rises <= 0]], axis=1)
    inverse = np.linalg.inv(pencil)[:, states, : len(states)]
    with np.errstate(all="ignore"):
        small = by_size(shift + 1 / np.linalg.eigvals(inverse))
    small[np.abs(small) < 1e-15 * shift] = 0.0
    return np.where(wide & (sizes**2 < shift * sizes[:, -1:]), small, roots)


def partners(slow: Complexes, roots: Complexes) -> Integers:
    """At one time, which of the perturbed system's roots each of the ideal problem's has become."""
    from scipy.optimize import linear_sum_assignment

    # The square root keeps a root that has not moved with itself.
    return np.asarray(linear_sum_assignment(np.abs(slow[:, None] - roots) ** 0.5)[1])


class FrozenRoots(NamedTuple):
    """The roots at several times, a row for each. Those that grow have a positive real part."""

    slow: Complexes  # of the ideal problem
    roots: Complexes  # of the perturbed system
    fast: Complexes  # those of them that the lags add
    unstable: Booleans  # whether a fast mode fails to decay


def frozen_roots(
    model: Lagged, perturbed: PerturbedSystem, path: JetCurve, t: Floats, inputs: Floats
) -> FrozenRoots:
    jets = path(t)
    slow, roots = (
        by_size(
            path.way
            * (
                accurate_roots(model, t, jet_slopes(model, t, jets, given), orders)
                if orders.constraints
                else np.linalg.eigvals(frozen_system(model, t, jets, given, orders)[0])
            )
        )
        for given, orders in (
            (without_lags(model, inputs), model.orders),
            (inputs, perturbed.orders),
        )
    )
    fast = roots[:, slow.shape[1] :].copy()
    # Size does not tell them apart if the ideal problem has a fast state of its own.
    least = np.abs(fast).min(axis=1, initial=np.inf)
    for k in np.flatnonzero(least < 2 * np.abs(slow).max(axis=1, initial=0)):
        fast[k] = np.delete(roots[k], partners(slow[k], roots[k]))
    rounding = np.minimum(1e-14 * np.abs(roots[:, -1:]), 1e-8 * np.abs(fast))
    return FrozenRoots(slow, roots, fast, np.any(fast.real >= -rounding, axis=1))


def instability(
    model: Lagged,
    perturbed: PerturbedSystem,
    path: IdealPath,
    end: float,
    inputs: Floats,
) -> tuple[FrozenRoots, float | None]:
    """The roots along the path, and the first time at which a fast one is unstable, or None."""
    t = path.probes(end)
    found = frozen_roots(model, perturbed, path, t, inputs)
    if not found.unstable.any():
        return found, None
    first = int(np.argmax(found.unstable))
    before, after = t[max(first - 1, 0)], t[first]
    for _ in range(20 if first else 0):
        middle = (before + after) / 2
        unstable = frozen_roots(
            model, perturbed, path, np.array([middle]), inputs
        ).unstable[0]
        before, after = (before, middle) if unstable else (middle, after)
    return found, float(after)


def unstable_text(t: float) -> str:
    return (
        f"a fast root is unstable at t = {t:.6g}: from there the perturbed system does not settle"
        " on the ideal solution, and magnifies any disturbance. See lag_modes"
    )


def lagged_inputs(model: Lagged, values: Values) -> Floats:
    """The inputs, with the lags at their declared sizes unless `values` names one."""
    inputs = input_row(model.problem, values)[0].copy()
    for name in () if set(values or ()) & set(model.lags) else model.lags:
        inputs[model.problem.input_numbers[name]] = model.errors[name][1]
    return np.asarray(inputs)


def lag_options(model: Lagged, options: Options) -> LagOptions:
    given = {name: value for name, value in options.items() if value is not None}
    for name in set(given) - set(LagOptions._fields):
        raise ValueError(unknown_name("option", name, LagOptions._fields))
    found = LagOptions(**{"start": model.span[0], **given})
    # The solution is to be differentiated, so it must be accurate.
    return found._replace(
        rtol=min(finite_number(found.rtol, "rtol"), 1e-10),
        start=finite_number(found.start, "start"),
    )
