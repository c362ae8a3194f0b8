"""The search for a minimum near one start."""

from typing import Any, NamedTuple

import numpy as np

from ...backend.arrays import Booleans, Floats
from ...core.results import SolverError
from .likelihood import Scores, prior_scores
from .parameters import scale_slopes
from .study import Study

INSET = 2e-10  # SciPy moves a start that is within half of this of a bound


class Minimum(NamedTuple):
    x: Floats
    cost: float
    converged: bool


class Search:
    """Descends within the bounds, in at most some trials, with one parameter held if it is `fixed`."""

    def __init__(self, study: Study, trials: int, fixed: int = -1) -> None:
        self.study = study
        self.most = study.spent + trials
        parameters = study.parameters
        self.free = parameters.movable & (np.arange(len(parameters.names)) != fixed)
        self.low, self.high = parameters.low[self.free], parameters.high[self.free]
        self.logarithmic = parameters.logarithmic[self.free]
        # Whether the cost is a sum of squares, whose own size says how much a change matters.
        self.squares = not (study.least_cost or study.measured.laplace.any())

    def at(self, x: Floats) -> Scores:
        found = self.study.at(x)
        return (
            found
            if self.free.all()
            else found._replace(slopes=found.slopes[:, self.free])
        )

    def moved(self, x: Floats, own: Floats) -> Floats:
        found = x.copy()
        found[self.free] = np.clip(own, self.low, self.high)
        return found

    def minimum(self, x: Floats, adjoint: bool = False) -> Minimum:
        """With `adjoint`, most of the way is gone by gradients alone."""
        x = np.clip(x, self.study.parameters.low, self.study.parameters.high)
        if not self.free.any():
            return Minimum(x, self.at(x).cost, True)
        x = self.quasi_newton(x) if adjoint else x
        while True:
            before, x = self.at(x).cost, self.gauss_newton(x)
            cost, converged = self.at(x).cost, self.is_minimum(x)
            stuck = cost >= before - 1e-6 * (not self.squares)
            if converged or stuck or self.study.spent >= self.most:
                return Minimum(x, cost, converged)

    def held(self, x: Floats) -> Booleans:
        """Which of the free parameters."""
        found = self.at(x)
        return held_at_bounds(
            x[self.free], found.residuals, found.slopes, self.low, self.high
        )

    def is_minimum(self, x: Floats) -> bool:
        """At one, a further step would be far smaller than the standard errors."""
        (_, residuals, slopes, _), held, floor = (
            self.at(x),
            self.held(x),
            self.study.floor,
        )
        scatter = (
            np.linalg.norm(residuals) / np.sqrt(len(residuals)) if self.squares else 1.0
        )
        # A logarithm that hardly matters any more need not be followed out to infinity.
        ridge = np.diag(0.1 * scatter * self.logarithmic)[self.logarithmic]
        u = scaled_svd(np.vstack([slopes, ridge])[:, ~held], self.study.resolution)[0]
        moves = bool(slopes.any() or scatter <= floor)
        return moves and bool(
            np.linalg.norm(residuals @ u[: len(residuals)]) <= 0.01 * scatter + floor
        )

    def units(self, x: Floats) -> Floats:
        """Changes of the parameters that count alike."""
        (_, residuals, slopes, _), own = self.at(x), x[self.free]
        norms = np.linalg.norm(slopes, axis=0)
        with np.errstate(all="ignore"):
            unit = np.linalg.norm(residuals) / norms
        unit[~np.isfinite(unit)] = 1.0
        # An input with little effect here must not be thrown far away at the first step.
        unit = np.where(own != 0, np.clip(np.abs(own), 1e-3 * unit, unit), unit)
        decades = 1 / np.maximum(self.study.parameters.units[self.free], 1.0)
        return np.asarray(
            np.minimum(np.where(self.logarithmic, decades, unit), self.high - self.low)
        )

    def gauss_newton(self, x: Floats) -> Floats:
        """Run SciPy's trust-region least squares. Its last residual only carries the cost."""
        from scipy.optimize import least_squares

        study, first, own = self.study, self.at(x), x[self.free]
        size, least = float(np.linalg.norm(first.residuals)), study.least_cost
        if not size or not first.slopes.any():
            return x
        unit, rows = self.units(x), len(first.residuals) + len(own) + 1

        low, high = (1 + (bound - own) / unit for bound in (self.low, self.high))
        # SciPy must begin strictly within the bounds, and with a finite cost, as x has.
        origin = np.clip(1.0, low + INSET, high - INSET)

        def point(z: Floats) -> Floats:
            return x if (z == origin).all() else self.moved(x, own + (z - 1) * unit)

        # A row more for each input holds back the changes that the data cannot see.
        def residuals(z: Floats) -> Floats:
            if study.spent > self.most and (z != origin).any():
                return np.full(rows, np.inf)
            try:
                found = self.at(point(z))
            except SolverError:
                return np.full(rows, np.inf)  # SciPy then steps back
            rest = np.sqrt(2 * (found.cost - least))
            return np.asarray(np.concatenate([found.residuals, 0 * z, [rest]]) / size)

        def slopes(z: Floats) -> Floats:
            u, singular, vt, norms = scaled_svd(
                self.at(point(z)).slopes * (unit / size), study.resolution
            )
            return (
                np.vstack([(u * singular) @ vt, np.eye(len(z)) - vt.T @ vt, 0 * z])
                * norms
            )

        def loss(squares: Floats) -> Floats:
            found = np.zeros((3, rows))
            found[0, -1], found[1] = squares[-1], 1.0
            return found

        with np.errstate(all="ignore"):
            found = least_squares(
                residuals,
                origin,
                slopes,
                (low, high),
                ftol=max(1e-7 / -least, 1e-15) if least else 1e-10,
                xtol=(
                    min(max(1e-14, 0.01 * study.floor / size), 1e-3)
                    if self.squares
                    else 1e-10
                ),
                gtol=None if least else 1e-15,
                loss=loss,
                max_nfev=max(2, min(60, int(self.most - study.spent) + 1)),
            )
        return point(found.x)

    def quasi_newton(self, x: Floats) -> Floats:
        """Run L-BFGS-B on gradients from the adjoint. Ten of those count as one trial."""
        from scipy.optimize import minimize

        study, own, parameters = self.study, x[self.free], self.study.parameters
        unit = np.where(self.logarithmic | (own == 0), 1.0, np.abs(own))
        best: list[Any] = [np.inf, x]

        def cost_and_gradient(z: Floats) -> tuple[float, Floats]:
            point = self.moved(x, own + z * unit)
            try:
                _, cost, gradient = study.gradient(point, True)
            except SolverError:
                if best[0] == np.inf:
                    raise
                return best[0] + abs(best[0]) + 1, 0 * z
            values = parameters.values(point)
            prior, residuals, slopes = prior_scores(parameters, values)
            gradient = gradient + residuals @ slopes * scale_slopes(
                values, parameters.units
            )
            if cost + prior < best[0]:
                best[:] = cost + prior, point
            return cost + prior, gradient[self.free] * unit

        limits = np.column_stack([self.low - own, self.high - own]) / unit[:, None]
        options = {
            "maxfun": int(9 * (self.most - study.spent)),
            "maxiter": 10**9,
            "maxcor": 30,
            "ftol": 1e-7,
            "gtol": 0,
        }
        minimize(
            cost_and_gradient,
            0 * own,
            jac=True,
            method="L-BFGS-B",
            bounds=limits,
            options=options,
        )
        return np.asarray(best[1])


def held_at_bounds(
    x: Floats, residuals: Floats, slopes: Floats, low: Floats, high: Floats
) -> Booleans:
    """Which inputs lie against a bound, and would fit better beyond it."""
    room = np.where(residuals @ slopes > 0, x - low, high - x)
    with np.errstate(invalid="ignore"):
        gain = room * np.linalg.norm(slopes, axis=0)
    return np.asarray(
        (room == 0) | ((gain > 0) & (gain < 1e-5 * np.linalg.norm(residuals)))
    )


def scaled_svd(slopes: Floats, resolution: float) -> tuple[Floats, ...]:
    """The SVD at unit column lengths, less what the solver cannot resolve; and the lengths."""
    norms = np.linalg.norm(slopes, axis=0)
    norms[norms == 0] = 1.0
    u, singular, vt = np.linalg.svd(slopes / norms, full_matrices=False)
    kept = singular > resolution
    return u[:, kept], singular[kept], vt[kept], norms
