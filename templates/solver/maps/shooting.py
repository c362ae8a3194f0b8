"""Closes an orbit of a difference equation by Newton's method, with each state in its own units."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..backend.arrays import Floats
from ..core.arguments import Values
from ..core.resolution import TINY
from ..core.results import SolverError
from ..running.model import Model, Options
from ..running.pointwise import jacobian_for
from .multipliers import multipliers_of, product


class Orbit:
    """One period, followed from a single start or from one at each step.

    Attributes:
        x: The states at each step.
        starts: Those from which a piece was followed.
        ends: Where each piece ends.
        gaps: How far that is from the start of the next.
    """

    def __init__(
        self, pieces: list[Floats], slopes_at: Callable[[int, Floats], Floats]
    ) -> None:
        self.x = np.concatenate([piece[:-1] for piece in pieces])
        self.slopes_at = slopes_at
        self.starts, self.ends = (
            np.array([piece[k] for piece in pieces]) for k in (0, -1)
        )
        self.gaps = self.ends - np.roll(self.starts, -1, axis=0)

    @cached_property
    def slopes(self) -> Floats:
        """The Jacobian of each step, by the free states."""
        return np.array([self.slopes_at(k, x) for k, x in enumerate(self.x)])


class Shooting:
    """The search for a cycle near a guess."""

    def __init__(
        self, model: Model, period: int, guess: Floats, values: Values, backend: str
    ) -> None:
        self.model = model
        self.period = period
        self.values = values
        self.backend = backend
        self.guess, self.rows = guess, model.problem.free_rows
        self.lap = 0  # the period in which the search is made
        self.atol = 1e-12 * np.minimum(
            np.where(guess, np.abs(guess), np.abs(guess).max() or 1), 1
        )

    def shot(self, starts: Floats, lap: int = 0) -> Orbit:
        """The orbit from some starts, a number of periods after the span begins."""
        first = self.model.span[0] + (self.lap + lap) * self.period
        length = self.period // len(starts)
        options: Options = {
            "backend": self.backend,
            "atol": self.atol,
            "max_steps": length,
        }
        pieces = []
        for k, x in enumerate(starts):
            steps = first + k * length + np.arange(length + 1)
            pieces.append(
                self.model.restarted(steps[0], x, steps, self.values, 0, **options).x
            )
            if len(pieces[-1]) <= length:
                raise SolverError(
                    steps[0], "an event stops the solution within the period"
                )
        free = np.ix_(self.rows, self.rows)
        return Orbit(
            pieces,
            lambda k, x: jacobian_for(self.model, first + k, x, self.values)[free],
        )

    def moved(self, orbit: Orbit, change: Floats) -> Orbit:
        starts = orbit.starts.copy()
        starts[:, self.rows] += change
        return self.shot(starts)

    def sizes(self, orbit: Orbit) -> Floats:
        """A unit for each state: its own size, or that of the terms that make it."""
        sizes = np.abs([*orbit.x, *orbit.ends, 1e-6 * self.guess]).max(axis=0)
        slopes = np.abs(np.nan_to_num(orbit.slopes, posinf=0, neginf=0)).max(axis=0)
        slopes /= max(1.0, np.abs(np.linalg.eigvals(slopes)).max())
        for _ in self.rows:
            terms = (slopes * sizes[self.rows]).max(axis=1)
            if (terms <= 2 * sizes[self.rows]).all():
                break
            sizes[self.rows] = np.maximum(sizes[self.rows], terms)
        return np.asarray(sizes)

    def miss(self, orbit: Orbit, sizes: Floats) -> float:
        """The widest gap, in some units."""
        with np.errstate(over="ignore"):
            return float((np.abs(orbit.gaps) / (sizes + TINY))[:, self.rows].max())

    def correction(self, orbit: Orbit, sizes: Floats) -> Floats:
        """Newton's change to the starts. Where cycles form a family, it leads to the nearest."""
        from scipy.sparse import block_diag, coo_array, eye_array
        from scipy.sparse.linalg import splu

        units, count = sizes[self.rows], len(orbit.starts)
        divisors = np.where(units > 0, units, np.inf)
        slopes = orbit.slopes * units / divisors[:, None]
        gaps = orbit.gaps[:, self.rows] / divisors
        first, *rest = slopes if count > 1 else [product(slopes)]
        matrix = block_diag([coo_array(first), *rest], "csc")
        if not np.isfinite(matrix.data).all():
            return np.zeros(gaps.shape)
        matrix -= eye_array(gaps.size, format="csr")[
            np.roll(np.arange(gaps.size), -len(units))
        ]
        try:
            change = (
                np.linalg.lstsq(matrix.toarray(), -gaps.ravel(), rcond=1e-14)[0]
                if count == 1 or gaps.size <= 200
                else splu(matrix.tocsc()).solve(-gaps.ravel())
            )
        except RuntimeError:  # it is singular
            return np.zeros(gaps.shape)
        return np.asarray(change.reshape(gaps.shape) * units)

    def improved(self, orbit: Orbit) -> tuple[Orbit, Floats, bool]:
        """The best orbit from one, the correction that is left, and whether it is a cycle."""
        stride, strides = 0.0, 0
        for _ in range(200):
            sizes = self.sizes(orbit)
            change, miss = self.correction(orbit, sizes), self.miss(orbit, sizes)
            for damping in 0.5 ** np.arange(
                30 if miss > 1e-14 else 2 if miss > 1e-30 else 0
            ):
                try:
                    trial = self.moved(orbit, damping * change)
                except SolverError:
                    continue
                if self.miss(trial, sizes) < miss:
                    reach = np.maximum(sizes, np.abs(self.guess))[self.rows] + TINY
                    stride = float(np.abs(damping * change / reach).max())
                    orbit, strides = trial, strides + 1
                    break
            else:
                break
        sizes = self.sizes(orbit)
        miss = self.miss(orbit, sizes)
        # Where the map only tends to the identity, the steps stay long until rounding closes the gap.
        if (
            strides > 8
            and stride > 1e-2
            and np.abs(multipliers_of(product(orbit.slopes)) - 1).min() < 1e-9
        ):
            return orbit, change, False
        # Rounding within the map may leave a wider gap. Then the correction must be small too.
        reach = np.maximum(sizes, 1e-3 * np.abs(self.guess))
        left = np.abs(change / (reach[self.rows] + TINY)).max()
        wider = self.miss(orbit, reach)
        return (
            orbit,
            change,
            miss <= 1e-14 or (wider <= 1e-11 and 1e-3 * wider < left <= 1e-10),
        )

    def closed(self) -> tuple[Orbit, Floats]:
        """A cycle, and the correction that rounding leaves.

        Raises:
            SolverError: None was found.
        """
        orbit, change, closed = self.improved(self.shot(self.guess[None]))
        if not closed and self.period > 1:
            # An unstable cycle magnifies the rounding of a single start, so give each step its own.
            orbit, change, closed = self.improved(self.shot(orbit.x))
        if not closed:
            raise SolverError(
                self.model.span[0],
                f"no solution of period {self.period} was found near the guess; the nearest misses"
                f" by {np.abs(orbit.gaps[:, self.rows]).max():.3g}"
                + ", but only as it runs off without end"
                * (not orbit.gaps[:, self.rows].any()),
            )
        return orbit, change
