"""An error budget, as `error_budget` gives it."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..backend.arrays import Floats
from ..core.arguments import unknown_name
from ..core.names import name_places, spelled

RUINOUS = 1e150  # an unstable lag's bias may be infinite; its square must not be


class BudgetWarning(UserWarning):
    """The budget cannot be trusted at some of its times."""


@dataclass(frozen=True)
class QuantityBudget:
    """One quantity's part of a `Budget`, which describes the fields. A measure's have no axis for the time."""

    bias: Floats
    std: Floats
    biases: dict[str, Floats]
    variances: dict[str, Floats]
    contributions: dict[str, Floats]
    shares: dict[str, Floats]
    warnings: list[str]


@dataclass(frozen=True)
class Budget:
    """The effect of the declared errors on the states, at T times.

    Attributes:
        bias: The expected error, (T, n): whole for lags and offsets, to second order for spreads.
        std: Its standard deviation, (T, n): to first order, or with third derivatives to the next.
        cov: Its covariance, (T, n, n).
        biases: Each error's part of `bias`. Two errors share their mixed term equally.
        variances: Each error's part of `std` squared.
        contributions: Each error's root-mean-square effect, (T, n).
        shares: Each error's fraction of the sum of those squared, (T, n).
        warnings: Why the budget may not be trusted, if so.

    `budget["x"]` is the part of one state, output or measure.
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
    # The same for the "outputs" and the "measures", and with the "hidden" states.
    related: dict[str, Any] = field(default_factory=dict, repr=False)
    doubts: dict[str, list[str]] = field(default_factory=dict, repr=False)  # by measure

    @property
    def whole(self) -> "Budget":
        """The same with the states that the solver adds, such as integrals."""
        found: Budget = self.related.get("hidden", self)
        return found

    def __getitem__(self, name: str) -> QuantityBudget:
        owners = [self.related.get("measures"), self.related.get("outputs"), self.whole]
        for owner in filter(None, owners):
            if (places := name_places(owner.states).get(spelled(name))) is not None:
                break
        else:
            known = [name for owner in filter(None, owners) for name in owner.states]
            raise KeyError(unknown_name("state, output or measure", name, known))
        own = [
            note for k in places.flat for note in owner.doubts.get(owner.states[k], ())
        ]
        for note in own:
            warnings.warn(note, BudgetWarning, stacklevel=2)

        def chosen(part: Floats) -> Any:
            found = part[-1, places] if owner is owners[0] else part[:, places]
            return found if found.ndim else float(found)

        biases, variances, contributions, shares = (
            {error: chosen(part) for error, part in parts.items()}
            for parts in (
                owner.biases,
                owner.variances,
                owner.contributions,
                owner.shares,
            )
        )
        figures = chosen(owner.bias), chosen(owner.std)
        return QuantityBudget(
            *figures, biases, variances, contributions, shares, own + owner.warnings
        )


def assembled(
    t: Floats,
    states: tuple[str, ...],
    biases: dict[str, Floats],
    variances: dict[str, Floats],
    cov: Floats,
    notes: list[str],
) -> Budget:
    zero = np.zeros((len(t), len(states)))
    squares = {
        name: np.minimum(np.abs(biases[name]), RUINOUS) ** 2 + np.abs(variances[name])
        for name in biases
    }
    total = sum(squares.values(), zero) + np.finfo(float).tiny
    return Budget(
        t,
        states,
        sum(biases.values(), zero),
        np.sqrt(np.maximum(cov.diagonal(axis1=1, axis2=2), 0.0)),
        cov,
        biases,
        variances,
        {
            name: np.hypot(biases[name], np.sqrt(np.abs(variances[name])))
            for name in biases
        },
        {name: square / total for name, square in squares.items()},
        notes,
    )


def first_states(budget: Budget, count: int) -> Budget:
    biases, variances = (
        {name: part[:, :count] for name, part in parts.items()}
        for parts in (budget.biases, budget.variances)
    )
    cov = budget.cov[:, :count, :count]
    found = assembled(
        budget.t, budget.states[:count], biases, variances, cov, budget.warnings
    )
    return replace(found, related={"hidden": budget})
