"""The error budget: how wrong the solution will be, and which error is to blame."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .generated import ERRORS, ORDER, PROBLEM, SPAN, STATES
from .ideal import lag_biases
from .problem import Floats
from .propagation import check_ideal
from .quiet import noise_moments
from .solving import solve

SMALL = 0.1  # the most that the second-order part may be, beside the first
RUINOUS = 1e150  # an unstable lag's bias may be infinite; its square must not be


class BudgetWarning(UserWarning):
    """The errors are too large for a second-order budget to be trusted."""


@dataclass(frozen=True)
class Budget:
    """The effect of the declared errors on the states, at T times.

    Attributes:
        bias: The expected error, to second order, (T, n).
        std: Its standard deviation, to first order, (T, n).
        cov: Its covariance, (T, n, n).
        biases: Each error's part of `bias`. Two errors share their mixed term equally.
        variances: Each error's part of `std` squared.
        contributions: Each error's root-mean-square effect, (T, n).
        shares: Each error's fraction of the sum of those squared, (T, n).
        warnings: Why the budget may not be trusted, if so.
    """

    t: Floats
    states: tuple[str, ...]
    bias: Floats
    std: Floats
    cov: Floats
    biases: dict[str, Floats]
    variances: dict[str, Floats]
    contributions: dict[str, Floats]
    shares: dict[str, Floats]
    warnings: list[str]


def error_budget(
    t: ArrayLike | None = None,
    values: Mapping[str, float] | None = None,
    **options: Any,
) -> Budget:
    """The bias and the spread that the errors in ERRORS give, taken to be independent.

    Args:
        t: The times. The default is 101 across SPAN.
        values: Inputs to change, as for `solve`.
        options: The method, backend, tolerances and limits on steps, as for `solve`.

    Warns:
        BudgetWarning: The second-order part is not small beside the first.
    """
    check_ideal(values)
    options = {"rtol": 1e-10, "atol": 1e-12, **options}
    if t is None:
        t = np.linspace(*SPAN, 101)
        t = t.round() if PROBLEM.discrete else t
    wrt = [name for name, error in ERRORS.items() if error[0] in ("alpha", "beta")]
    solution = solve(t, values, ORDER, wrt, **options)
    size, sigma = np.array([ERRORS[name][1:3] for name in wrt]).reshape(-1, 2).T
    first = solution.dx
    second = solution.d2x if ORDER > 1 else np.zeros((*first.shape, len(wrt)))
    offsets, spreads = first * size, first * sigma
    curved = ((second @ size) * size + second.diagonal(axis1=2, axis2=3) * sigma**2) / 2
    biases = {name: offsets[..., k] + curved[..., k] for k, name in enumerate(wrt)}
    variances = {name: spreads[..., k] ** 2 for k, name in enumerate(wrt)}
    cov = spreads @ spreads.swapaxes(1, 2)
    # Mean squares of each order. The second has the spread that `std` leaves out.
    linear, bent = (offsets**2).sum(axis=2), curved.sum(axis=2)
    missing = ((second @ size) ** 2 * sigma**2).sum(axis=2) + (
        second**2 @ sigma**2 @ sigma**2
    ) / 2
    for name, (bias, covariance) in noise_moments(solution, values, options).items():
        biases[name], variances[name] = bias, covariance.diagonal(axis1=1, axis2=2)
        cov, bent = cov + covariance, bent + bias
    lagged, notes = lag_biases(solution.t, values, options)
    for note in notes:
        warnings.warn(note, BudgetWarning, stacklevel=2)
    for name, bias in lagged.items():
        biases[name], variances[name] = bias, np.zeros_like(bias)
        linear = linear + np.minimum(np.abs(bias), RUINOUS) ** 2
    variance = np.maximum(cov.diagonal(axis1=1, axis2=2), 0.0)

    notes += ["the module has order = 1, so the bias lacks its second-order part"] * (
        ORDER < 2
    )
    lower, higher = np.sqrt((linear + variance).max(axis=0)), np.sqrt(
        (bent**2 + missing).max(axis=0)
    )
    rounding = 1e-13 * np.abs(solution.x).max(axis=0)
    if large := [
        name
        for name, a, b in zip(STATES, SMALL * lower + rounding, higher, strict=True)
        if b > a
    ]:
        notes.append(
            f"the second-order part of the error in {', '.join(large[:8])} is not small beside the first, so"
            " higher orders may matter; check with solve_batch on sampled errors"
        )
        warnings.warn(notes[-1], BudgetWarning, stacklevel=2)
    squares = {
        name: np.minimum(np.abs(biases[name]), RUINOUS) ** 2 + np.abs(variances[name])
        for name in ERRORS
    }
    total = sum(squares.values()) + np.finfo(float).tiny
    return Budget(
        solution.t,
        STATES,
        sum(biases.values(), np.zeros_like(variance)),
        np.sqrt(variance),
        cov,
        biases,
        variances,
        {
            name: np.hypot(biases[name], np.sqrt(np.abs(variances[name])))
            for name in ERRORS
        },
        {name: square / total for name, square in squares.items()},
        notes,
    )
