"""Estimates what the moments of noise leave out, since no solve can probe it.

They see the equations only at the mean. What the equations do elsewhere within the
spread, beyond a surface or through a changing Jacobian, is taken as a forcing of the
bias and the covariance, and carried along with the Jacobian frozen between samples.
"""

import math
from contextlib import suppress

import numpy as np

from ..backend.arrays import Floats
from ..core.results import SolverError
from .gaps import SurfaceGaps
from .probes import MOST_DIRECTIONS, Doubt
from .spread import Spread


def frozen_step(
    matrix: Floats, h: float, push: Floats, sources: Floats
) -> tuple[Floats, Floats, Floats]:
    """Over a time h: the transition matrix, and b and P for b' = A b + push, P' = A P + P A^T + source."""
    halvings = max(
        math.ceil(math.log2(20 * h * np.abs(matrix).sum(axis=1).max() + 1)), 0
    )
    h /= 2**halvings
    small, unit = matrix * h, np.eye(len(matrix))
    step = unit + small @ (unit + small @ (unit + small / 3) / 2)
    push, sources = push * h, sources * h
    for _ in range(halvings):
        push, sources = push + step @ push, sources + step @ sources @ step.T
        step = step @ step
    return step, push, sources


class NoiseDiagnostics:
    """The forcings at K samples, for a covariance of noise (K, n, n)."""

    def __init__(self, spread: Spread, gaps: SurfaceGaps | None, cov: Floats) -> None:
        self.spread, self.cov, self.model = spread, cov, spread.built.model
        self.problem, self.points = self.model.problem, gaps.points if gaps else {}
        for k in range(0 if gaps else len(cov)):
            with suppress(SolverError):
                at = spread.t[k], spread.x[k], spread.built.values
                self.points[k] = self.model.solved_point(*at)
        self.way = 1.0 if self.problem.discrete else spread.way
        self.matrices = np.zeros_like(cov)
        for k in self.points:
            self.matrices[k] = self.jacobian(k, np.zeros(cov.shape[1]))
        self.intensity = np.zeros(cov.shape[1])
        for kind, _, _, state, intensity in self.model.errors.values():
            if kind == "noise":
                self.intensity[self.model.states.index(state)] += intensity

    def jacobian(self, k: int, shift: Floats, error: int | None = None) -> Floats:
        """At shifted states, and with one error a standard deviation off."""
        point, inputs = (part.copy() for part in self.points[k])
        point[: len(shift)] += shift
        if error is not None:
            numbers = [self.problem.input_numbers[name] for name in self.spread.inputs]
            inputs[numbers] += self.spread.factor[:, error]
        with suppress(np.linalg.LinAlgError):
            found = self.problem.state_jacobian(self.spread.t[k], point, inputs)
            if np.isfinite(found).all():
                return self.way * found
        return np.asarray(self.matrices[k])

    def carried(
        self, push: Floats, sources: Floats, kicks: Floats
    ) -> tuple[Floats, Floats]:
        """The change of the bias, and of the variances for each of L sources (K, L, n, n).

        The `kicks` (K, n, n) add to the covariances at once.
        """
        t, n = self.spread.t, self.cov.shape[1]
        bias, variances = np.zeros((len(t), n)), np.zeros(sources.shape[:3])
        change = np.zeros(sources.shape[1:]) + kicks[0]
        for k in range(1, len(t)):
            if change.any() or bias[k - 1].any() or sources[k - 1 : k + 1].any():
                h = abs(t[k] - t[k - 1])
                if self.problem.discrete:
                    step = self.matrices[k - 1]
                    added = push[k - 1]
                    gained = sources[k - 1]
                else:
                    matrix, *forcings = (
                        (part[k - 1] + part[k]) / 2
                        for part in (self.matrices, push, sources)
                    )
                    step, added, gained = frozen_step(matrix, h, *forcings)
                bias[k] = step @ bias[k - 1] + added
                change = step @ change @ step.T + gained
            change = change + kicks[k]
            variances[k] = change.diagonal(axis1=1, axis2=2)
        return bias, variances

    def forcing(self, k: int, product: Floats) -> Floats:
        """What a change of the rates adds to the covariance, from its mean `product` with the noise."""
        half = product @ self.matrices[k].T if self.problem.discrete else product
        return half + half.T

    def std_change(self, change: Floats) -> Floats:
        variance = self.cov.diagonal(axis1=1, axis2=2).clip(0)
        return np.asarray(np.sqrt(variance + np.abs(change)) - np.sqrt(variance))

    def curvature(self) -> Doubt:
        """From the Jacobian's mean over the noise, and from its change with each other error."""
        spread, n = self.spread, self.cov.shape[1]
        errors = range(min(len(spread.owners), MOST_DIRECTIONS))
        sources = np.zeros((len(spread.t), 1 + len(errors), n, n))
        for k in self.points:
            matrix, cov = self.matrices[k], self.cov[k]
            std = np.sqrt(np.abs(cov.diagonal())) + 1e-150
            sizes, axes = np.linalg.eigh(cov / np.outer(std, std))
            shifts = (std[:, None] * axes * np.sqrt(np.abs(sizes))).T[-MOST_DIRECTIONS:]
            mean = sum(
                self.jacobian(k, s) + self.jacobian(k, -s) - 2 * matrix for s in shifts
            )
            changes = [
                self.jacobian(k, spread.first[k, :, a], a) - matrix for a in errors
            ]
            sources[k] = [self.forcing(k, c @ cov) for c in (mean / 2, *changes)]
        variances = self.carried(
            np.zeros_like(spread.x), sources, np.zeros_like(self.cov)
        )[1]
        mixed = np.linalg.norm(variances[:, 1:], axis=1)
        size = np.hypot(
            2 * self.std_change(variances[:, 0]), self.std_change(mixed) / 2
        )
        return Doubt(size, [""] * len(size))
