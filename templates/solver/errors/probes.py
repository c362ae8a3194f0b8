"""Solves the perturbed system with its errors a few standard deviations off, to see what the series misses.

That shows a crossing within the spread, a kink in an initial value, and the third order.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..backend.arrays import Floats
from ..core.resolution import TINY
from ..core.results import SolverError
from .spread import WITHIN_SPREAD, Spread

MOST_DIRECTIONS = 6  # along single errors
MOST_CROSSINGS = 12  # directions toward surfaces
UNLIKELY = 2e-3  # a smaller chance of having no solution is not worth a warning


def normal_tail(score: float) -> float:
    """The chance of lying more than `score` standard deviations above the mean."""
    return math.erfc(score / math.sqrt(2)) / 2


# Distances, each with the chance that it stands for on one side. A crossing may lie
# anywhere short of the probe that meets it.
SMOOTH_PROBES = {2: 0.5}
CROSSING_PROBES = {
    z: normal_tail(z - 1) - normal_tail(z) for z in range(1, WITHIN_SPREAD + 1)
}


class Doubt(NamedTuple):
    """What the budget leaves out, at K samples."""

    size: Floats  # its root mean square, (K, n)
    surfaces: list[str]  # for each sample, the surface to blame, or ""


class Prober:
    """Solves the perturbed system near its mean, at the samples of a spread."""

    def __init__(self, spread: Spread) -> None:
        self.spread, options = spread, spread.built.options
        most = min(options.get("max_steps", math.inf), 20 * spread.steps + 2000)
        self.built = spread.built._replace(options=options | {"max_steps": most})
        # A solve without derivatives takes other steps, which shows the global error.
        apart = np.abs(self.moved(np.zeros(len(spread.owners))))
        self.noise = 10 * self.built.resolution(spread.x)
        self.noise += 5 * np.fmax.accumulate(apart)

    def moved(self, scores: Floats) -> Floats:
        """The change of the states beyond its first order. It is NaN past a failure or a stop."""
        spread, t = self.spread, self.spread.t
        shifts = zip(spread.inputs, spread.factor @ scores, strict=True)
        try:
            found = self.built.shifted(dict(shifts)).solve(t)
        except SolverError as error:
            found = error.partial
        states = np.full_like(spread.x, np.nan)
        if found is not None:
            reached = np.flatnonzero(found.t[: len(t)] == t[: len(found.t)])
            states[reached] = found.x[reached]
        return np.asarray(states - spread.x - spread.first @ scores)

    def misses(self, direction: Floats, probes: dict[int, float]) -> Floats:
        """The root mean square of the perturbed system minus its series, along a line of errors."""
        second, total = self.spread.second, np.zeros_like(self.noise)
        if second.size:
            bend, noise = second @ direction @ direction / 2, self.noise
        else:
            bend = 2 * (self.moved(direction / 2) + self.moved(-direction / 2))
            noise = self.noise * 4 * max(probes) ** 2
        for distance, chance in probes.items():
            for score in (distance, -distance):
                miss = np.abs(self.moved(score * direction) - bend * score**2) - noise
                lost = np.inf if chance > UNLIKELY else 0
                total += np.where(np.isnan(miss), lost, chance * miss.clip(0) ** 2)
        return np.sqrt(total)


def nearest_surfaces(scores: Floats, names: list[str]) -> list[str]:
    """For each sample, the surface that last came within the spread, or ""."""
    found, name = [], ""
    for row in scores:
        name = names[row.argmin()] if (row < WITHIN_SPREAD).any() else name
        found.append(name)
    return found


def probe_diagnostics(
    spread: Spread, slopes: Floats, scores: Floats, names: list[str]
) -> Iterator[Doubt]:
    """Probe straight toward each surface that is within reach, then along single errors.

    The `slopes` and `scores` are those of `SurfaceGaps.approaches`.
    """
    prober, blamed = Prober(spread), nearest_surfaces(scores, names)
    samples, switches = np.nonzero(scores < WITHIN_SPREAD)
    ranks = scores[samples, switches] + WITHIN_SPREAD * ~np.isin(samples, spread.asked)
    toward = slopes[samples, switches][np.argsort(ranks, kind="stable")]
    toward /= np.linalg.norm(toward, axis=1, keepdims=True)
    sizes = np.abs(spread.first).max(axis=0)
    influence = (sizes / (sizes.max(axis=1, keepdims=True) + TINY)).sum(axis=0)
    axes = np.eye(len(influence))[np.argsort(-influence)]
    for _ in range(MOST_CROSSINGS):
        if len(toward):
            yield Doubt(prober.misses(toward[0], CROSSING_PROBES), blamed)
            axes = axes[np.abs(axes @ toward[0]) < 0.95]
            toward = toward[np.abs(toward @ toward[0]) < 0.9]
    for axis in axes[:MOST_DIRECTIONS]:
        yield Doubt(prober.misses(axis, SMOOTH_PROBES), blamed)
