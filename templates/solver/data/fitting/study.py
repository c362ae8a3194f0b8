"""Measurements beside a model's predictions, as a function of the parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache

import numpy as np

from ...backend.arrays import Floats
from ...core.results import Solution, SolverError
from ...running.adjoint.gradient import check_sensitivities
from ...running.adjoint.taped import NoAdjointError
from ...running.model import Model, Options
from .likelihood import (
    LEAST_LOGARITHM,
    Measurements,
    Prediction,
    Scores,
    likelihood_scores,
    likelihood_terms,
    prior_scores,
)
from .parameters import Parameters, scale_slopes

# The weights on the predictions and on the estimated scales -> the derivatives by the parameters.
PullBack = Callable[[Floats, Floats], Floats]
# With more inputs than this in a solve, the adjoint gives a gradient more cheaply.
ADJOINT_GRADIENT = 20


class Effort:
    """Counts the steps of all solves, and of the longest."""

    steps = longest = 0

    def solve(self, call: Callable[[], Solution], end: float) -> Solution:
        """One that must reach `end`."""
        try:
            found = call()
        except SolverError as error:
            self.steps += (
                error.partial.stats["steps"] if error.partial is not None else 0
            )
            raise
        self.steps, self.longest = self.steps + found.stats["steps"], max(
            self.longest, found.stats["steps"]
        )
        if found.t[-1] != end:
            raise SolverError(
                found.t[-1],
                "an event ends the solution before the last measurement",
                found,
            )
        return found


class Study(ABC):
    """A subclass is made from a model and a `recipe` of plain data, so that a worker can make it again."""

    parameters: Parameters
    measured: Measurements
    effort: Effort
    start: float  # the time of the initial values
    widest: int  # the most inputs that one solve is differentiated by
    # Whether all the scales are 1 for want of better, and stand for one unknown size.
    unscaled = False

    def __init__(
        self, model: Model, recipe: Options, options: Options, floor: float = 0.0
    ) -> None:
        self.model, self.recipe, self.options = model, recipe, options
        # The solver's own error: in unit columns of slopes, and in the residuals.
        self.resolution, self.floor = min(max(100 * options["rtol"], 1e-9), 1e-3), floor
        # A trial that takes more steps than the `allowance` has `spent` as much as several.
        self.evaluations, self.spent, self.allowance = 0, 0.0, np.inf
        large = len(self.measured.t) * len(self.parameters.names) > 1e5
        self.remembered = lru_cache(maxsize=4 if large else 64)(self.trial)

    @abstractmethod
    def predict(self, values: Floats, order: int) -> Prediction:
        """At some values of the parameters; at order 1, with the derivatives by them."""

    @abstractmethod
    def predict_reversibly(self, values: Floats) -> tuple[Prediction, PullBack]:
        """The same at order 0, with the way back by the adjoint. Either may raise `NoAdjointError`."""

    def prepared(
        self, x: Floats, descend: Callable[["Study", Floats], Floats]
    ) -> Floats:
        """A start, made ready for the search."""
        return x

    def tables(
        self, values: Floats, found: Prediction
    ) -> tuple[dict[str, Floats], ...]:
        """The fitted values and the residuals, by quantity."""
        measured = self.measured
        return tuple(
            {
                name: column[measured.quantities == k]
                for k, name in enumerate(measured.names)
            }
            for column in (found.values, measured.values - found.values)
        )

    def noise_sizes(self, values: Floats) -> dict[str, dict[str, float]]:
        return {}

    def data_notes(self, fitted: dict[str, Floats], exact: bool) -> list[str]:
        """What a user should know of how the measurements were taken. An `exact` fit misses none."""
        return []

    @property
    def least_cost(self) -> float:
        """A bound from below. Without estimated scales or tilted priors it is 0."""
        count = self.measured.estimated.sum() + sum(
            prior.tilted for prior in self.parameters.priors
        )
        return LEAST_LOGARITHM * float(count)

    def checked(self, found: Prediction, likely: bool = True) -> Prediction:
        """Raise SolverError if it is not finite, or cannot be `likely` at all."""
        measured = self.measured
        faults = {
            "the prediction of {} is not finite": ~np.isfinite(found.values),
            "the prediction of {} is not positive, but its noise is on the logarithm": (
                measured.units > 0
            )
            & (found.values <= 0),
            "the noise of {} has no positive size": ~(
                (found.scales > 0) & (found.scales < np.inf)
            ),
            "a derivative of the prediction of {} is not finite": ~np.isfinite(
                found.slopes
            ).all(axis=1),
        }
        for text, bad in list(faults.items())[: None if likely else 1]:
            if bad.any():
                k = int(np.argmax(bad))
                raise SolverError(measured.t[k], text.format(measured.describe(k)))
        return found

    def at(self, x: Floats) -> Scores:
        """With the priors, and by the parameters on their scales."""
        return self.remembered(tuple(x.tolist()))

    @contextmanager
    def counting(self, weight: float) -> Iterator[None]:
        before = self.effort.steps
        try:
            yield
        finally:
            self.evaluations += 1
            self.spent += weight * max(
                1.0, (self.effort.steps - before) / self.allowance
            )

    def finite_values(self, x: Floats) -> Floats:
        values = self.parameters.values(x)
        for k in np.flatnonzero(~np.isfinite(values)):
            raise SolverError(self.start, f"{self.parameters.names[k]} is not finite")
        return values

    def trial(self, x: tuple[float, ...]) -> Scores:
        values = self.finite_values(np.array(x))
        with self.counting(1.0):
            return self.scored(values, self.checked(self.predict(values, 1)))

    def scored(
        self, values: Floats, found: Prediction, expected: bool = False
    ) -> Scores:
        with np.errstate(all="ignore"):
            own = likelihood_scores(self.measured, found, expected)
            cost, residuals, slopes = prior_scores(self.parameters, values, expected)
            slopes = np.vstack([own.slopes, slopes]) * scale_slopes(
                values, self.parameters.units
            )
        scores = Scores(
            own.cost + cost, np.append(own.residuals, residuals), slopes, found
        )
        if (
            not all(np.abs(part).max() < 1e150 for part in (scores.residuals, slopes))
            or not scores.cost < 1e300
        ):
            raise SolverError(
                self.measured.t.max(), "the solution is too far from the data to fit"
            )
        return scores

    def nll_of(self, found: Prediction) -> float:
        """The negative log-likelihood, without priors."""
        with np.errstate(all="ignore"):
            cost, count = likelihood_terms(self.measured, found).cost, len(found.values)
            if self.unscaled:
                return float(count / 2 * (1 + np.log(4 * np.pi * cost / count)))
        return cost + self.measured.constant(found.scales)

    def nll(self, x: Floats) -> float:
        return self.nll_of(self.checked(self.predict(self.parameters.values(x), 0)))

    def gradient(self, x: Floats, adjoint: bool) -> tuple[Prediction, float, Floats]:
        """The prediction; and its cost without priors, with the derivatives of that by `x`."""
        values, gradient = self.finite_values(x), None
        with np.errstate(all="ignore"), self.counting(0.1):
            if adjoint:
                with suppress(NoAdjointError):
                    found, pull_back = self.predict_reversibly(values)
                    terms = likelihood_terms(self.measured, self.checked(found))
                    gradient = pull_back(terms.by_values, terms.by_scales)
            if gradient is None:
                found = self.checked(self.predict(values, 1))
                terms = likelihood_terms(self.measured, found)
                gradient = (
                    terms.by_values @ found.slopes
                    + terms.by_scales @ found.scale_slopes
                )
        if not np.isfinite(gradient).all():
            raise SolverError(self.measured.t.max(), "the gradient is not finite")
        return found, terms.cost, gradient * scale_slopes(values, self.parameters.units)

    def nll_and_gradient(
        self, x: Floats, sensitivities: str = "auto"
    ) -> tuple[float, Floats]:
        check_sensitivities(sensitivities)
        adjoint = sensitivities == "adjoint" or (
            sensitivities == "auto" and self.widest > ADJOINT_GRADIENT
        )
        found, _, gradient = self.gradient(x, adjoint)
        return self.nll_of(found), gradient
