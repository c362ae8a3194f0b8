"""The spread about the perturbed system's solution, at the times asked for and at enough between.

What happens between those times decides whether the budget holds at them.
"""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..backend.arrays import Floats
from .as_built import AsBuilt
from .sources import Sources

WITHIN_SPREAD = 5  # standard deviations: what lies further out is not within the spread
MOST_SAMPLES = 5000
MOST_NUMBERS = 10_000_000  # in the second derivatives at all the samples


class Spread:
    """The perturbed system's solution at K samples, with its derivatives by the P `Sources`.

    Attributes:
        asked: The sample of each time that was asked for.
        before: The last sample before each switch or event.
        recent: For each sample, one a little earlier.
        first: The derivatives in standard deviations, (K, n, P).
        second: The second derivatives likewise, (K, n, P, P).
    """

    def __init__(
        self, built: AsBuilt, t: Floats, sources: Sources, offsets: Sequence[str]
    ) -> None:
        self.built, model = built, built.model
        self.owners, self.inputs, self.factor = sources
        wrt = list(dict.fromkeys([*self.inputs, *offsets]))
        self.way = 1.0 if t[-1] >= built.start else -1.0
        self.steps = 0
        grid = crossings = special = np.empty(0)
        if (self.owners or model.noise) and t[-1] != built.start:
            grid, crossings, special = self.between(t, len(wrt))
        # Times that rise, whichever way the solution runs.
        rising = np.unique(self.way * np.concatenate([t, grid, special]))
        self.solution = built.solve(self.way * rising, min(model.order, 2), wrt)
        self.t, self.x = self.solution.t, self.solution.x
        rising, last = self.way * self.t, len(self.t) - 1
        self.asked = np.minimum(np.searchsorted(rising, self.way * t), last)
        self.before = np.searchsorted(rising, self.way * crossings, "right") - 1
        self.elapsed = np.abs(self.t - built.start)
        grid = np.concatenate([[0.0] * 2, np.abs(grid - built.start)])
        back = np.searchsorted(grid, self.elapsed) - 2 + model.problem.discrete
        earlier = np.minimum(grid[np.maximum(back, 0)], 0.98 * self.elapsed)
        self.recent = np.searchsorted(self.elapsed, earlier)
        self.scale_derivatives()

    def scale_derivatives(self) -> None:
        solution, factor, count = self.solution, self.factor, len(self.inputs)
        self.first = solution.dx[..., :count] @ factor
        self.second = np.zeros((*self.first.shape, 0))
        if solution.order > 1:
            self.second = factor.T @ solution.d2x[..., :count, :count] @ factor

    def viewing(self, view: str, end: float) -> "Spread":
        """The same for the outputs or the measures."""
        other = copy.copy(self)
        vars(other).pop("bias", None)
        other.built = self.built._replace(view=view, end=end)
        other.solution = other.built.solve(
            self.t, self.solution.order, self.solution.wrt
        )
        other.x = other.solution.x
        other.scale_derivatives()
        return other

    def by_owner(self, parts: Floats) -> dict[str, Floats]:
        """Sums over each error's own part of the last axis."""
        return {
            name: parts[..., np.equal(self.owners, name)].sum(axis=-1)
            for name in dict.fromkeys(self.owners)
        }

    def between(self, t: Floats, inputs: int) -> tuple[Floats, Floats, Floats]:
        """The solver's steps; a time just before each crossing; all that lie near a surface."""
        built, model, start, end = self.built, self.built.model, self.built.start, t[-1]
        path, discrete = built.steps(end, self.inputs), model.problem.discrete
        self.steps = path.stats["steps"]
        margin = (end - start) * min(max(1e-7, 10 * built.options["rtol"]), 1e-4)
        events = np.array([event.t for event in path.events])
        grid = np.union1d(path.t, [] if discrete else np.linspace(start, end, 65))
        if not discrete:
            # A sample on a crossing would belong to neither side.
            near = [
                np.searchsorted(np.sort(events), grid + k * abs(margin))
                for k in (-1, 1)
            ]
            grid = grid[near[0] == near[1]]
        crossings = events - (1 if discrete else margin)
        special = np.concatenate([crossings, events + margin * (not discrete)])

        def inside(times: Floats) -> Floats:
            kept = ((times - start) * self.way >= 0) & ((end - times) * self.way >= 0)
            return np.asarray(self.way * np.unique(self.way * times[kept]))

        grid = inside(np.append(grid, start))
        if self.switched and model.gaps:
            turns = model.gaps.turning_times(built, inside(np.append(grid, special)))
            special = np.append(special, turns)
        n = len(model.states)
        surfaces = len(model.problem.switches)
        width = n * max(
            inputs ** min(model.order, 2), n * bool(model.noise), surfaces, 1
        )
        most = min(MOST_SAMPLES, max(MOST_NUMBERS // width, 50))
        special = inside(special)
        # If there are too many to keep, those beside the times asked for matter most.
        beside = np.searchsorted(self.way * special, self.way * t)[:, None] + range(
            -2, 2
        )
        kept = np.isin(range(len(special)), beside)
        kept[:: len(special) // (4 * most) + 1] = True
        return grid[:: len(grid) // most + 1], inside(crossings), special[kept]

    @property
    def switched(self) -> bool:
        """Whether the perturbed system has any surface but the times of beta errors."""
        problem = self.built.model.problem
        return len(problem.switches) > sum(jump.beta for jump in problem.jumps)

    @cached_property
    def bias(self) -> Floats:
        """The mean of each error's second-order part, (K, n, P)."""
        if not self.second.size:
            return np.zeros(self.first.shape)
        return np.asarray(self.second.diagonal(axis1=2, axis2=3) / 2)

    def next_term(self) -> tuple[Floats, Floats] | None:
        """The covariance's term of fourth degree at the times asked for, (T, n, n); and each
        source's part of its diagonal, (T, n, P). It is None without third derivatives.
        """
        model, t = self.built.model, self.t[self.asked]
        if not (model.third and model.problem.ideal and self.owners):
            return None
        try:
            third = self.built.solve(t, 3, self.inputs).d3x[: len(t)]
        except ValueError:
            return None
        # Only an integral, among measures, has them.
        known = np.expand_dims(np.isfinite(third).all(axis=(2, 3, 4)), -1)
        first = self.first[self.asked] * known
        second = self.second[self.asked] * known[..., None]
        turned = np.einsum(
            "tnabc,bq,cq->tnaq",
            np.nan_to_num(third),
            self.factor,
            self.factor,
            optimize=True,
        )
        bent = self.factor.T @ turned  # by a source once, and by another twice
        mixed = first @ bent.sum(axis=3).swapaxes(1, 2)
        cov = (
            np.einsum("tmab,tnab->tmn", second, second) + mixed + mixed.swapaxes(1, 2)
        ) / 2
        pairs = second**2 / 2 + first[..., None] * bent
        return cov, (pairs.sum(axis=2) + pairs.sum(axis=3)) / 2

    def recent_peak(self, size: Floats, samples: Sequence[int]) -> Floats:
        """The most that `size` has lately been. Unlike itself, that does not pass through zero."""
        return np.array([size[self.recent[k] : k + 1].max(axis=0) for k in samples])
