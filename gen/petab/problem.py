"""A PEtab problem, ready to simulate and to fit."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import Executor
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..aliases import Floats, Keywords
from ..assemble import assembled
from ..building import imported
from ..derive import derive
from ..errors import listing
from ..model import Model
from ..targets import full

if TYPE_CHECKING:
    from odesmith.templates.solver.data.fitting.results import Fit

# Published models have concentrations of all sizes, and some are read on a logarithm.
DEFAULTS = {"rtol": 1e-8, "atol": None, "method": "auto", "backend": "auto"}
OPTIONS = (*DEFAULTS, "max_step", "max_steps")


class PetabProblem:
    """A point `x` has the estimated parameters on their scales. Without one, a method takes `nominal`.

    Attributes:
        names: The ids of the estimated parameters, in the order of their table.
        scales: Each one's scale: "lin", "log" or "log10".
        nominal: Their nominal values, (P,).
        bounds: Their lower and upper bounds, (P, 2).
        model, module: The `Model`, with the observables as outputs, and its solver.
    """

    def __init__(self, model: Model, recipe: Keywords, options: Keywords) -> None:
        for name in set(options) - set(OPTIONS):
            raise ValueError(
                f"unknown option {name!r}; the options are {listing(OPTIONS)}"
            )
        self.model = model
        self.module: ModuleType = imported(
            full.module_draft(assembled(derive(model)), full.CALIBRATING), model.name
        )
        parameters = dict(recipe["parameters"])
        self.names: tuple[str, ...] = parameters["names"]
        self.scales: tuple[str, ...] = parameters.pop("scales")
        self.nominal: Floats = parameters.pop("nominal")
        self.bounds: Floats = parameters.pop("bounds")
        with np.errstate(invalid="ignore"):
            middle = np.nan_to_num(
                parameters["low"] / 2 + parameters["high"] / 2, posinf=0.0, neginf=0.0
            )
        parameters["guess"] = np.where(np.isfinite(self.nominal), self.nominal, middle)
        own = self.module.PROBLEM.nominal[0]
        conditions = [
            (label, np.where(np.isnan(x), own, x), links)
            for label, x, links in recipe["conditions"]
        ]
        given = recipe | {
            "parameters": parameters,
            "conditions": conditions,
            "options": DEFAULTS | options,
        }
        self._study = self.module.MODEL.study(self.module.MODEL, **given)

    def __repr__(self) -> str:
        counts = (
            f"{len(self.names)} parameters, {len(self._study.measured.t)} measurements"
        )
        return f"<PetabProblem: {counts}, {len(self.model.states)} states>"

    def _point(self, x: ArrayLike | None) -> Floats:
        point = np.array(self.nominal if x is None else x, dtype=float)
        if point.shape != self.nominal.shape:
            raise ValueError(
                f"x must have a number for each of the {len(self.names)} names, not the shape {point.shape}"
            )
        # A logarithm of -inf is the value 0.
        for k in np.flatnonzero(~np.isfinite(self._study.parameters.values(point))):
            raise ValueError(
                f"{self.names[k]} is {point[k]}, and must be a finite number"
            )
        return point

    def simulate(self, x: ArrayLike | None = None) -> Floats:
        """The observable for each row of the measurements, in order, with no transformation."""
        study = self._study
        return np.asarray(
            study.checked(
                study.predict(study.parameters.values(self._point(x)), 0), False
            ).values
        )

    def nll(self, x: ArrayLike | None = None) -> float:
        """The negative log-likelihood, without priors. A model that cannot be solved raises `SolverError`."""
        return float(self._study.nll(self._point(x)))

    def nll_and_gradient(
        self, x: ArrayLike | None = None, sensitivities: str = "auto"
    ) -> tuple[float, Floats]:
        """That, and its derivatives by `x`: by "forward" sensitivities, the "adjoint", or the cheaper."""
        nll, gradient = self._study.nll_and_gradient(self._point(x), sensitivities)
        return float(nll), gradient

    def fit(
        self,
        starts: int = 1,
        executor: Executor | None = None,
        *,
        x: ArrayLike | None = None,
        seed: int = 0,
        profile: Iterable[str] | bool = False,
        **options: object,
    ) -> Fit:
        """The most likely parameters, with the priors, as a `Fit`. Its `x` is on their scales.

        Args:
            starts: How many searches to make. A single one begins at `nominal`; several begin at random.
            x: Where the first begins instead.
            executor, seed, profile, options: As for a module's `fit`; the options are `workers`, `progress`,
                `sensitivities` and `max_evaluations`.
        """
        if not self.names:
            raise ValueError("the problem has no parameter to estimate")
        first = (
            self._point(x)
            if x is not None
            else self._study.parameters.guess if starts == 1 else None
        )
        return self._study.fit(
            first, starts, seed, profile, executor=executor, **options
        )
