"""Chooses among the minima that several starts reach, and tells of any other that is as good."""

import numpy as np

from ...backend.arrays import Floats
from .descent import Minimum
from .estimates import Estimates
from .study import Study

MOST_TOLD = 4  # of the inputs that another minimum differs in


def preferred(study: Study, minima: list[Minimum]) -> Minimum:
    """Of those that are as good as the best: one that has converged, and then the nearest to the first guess."""
    least, parameters = min(found.cost for found in minima), study.parameters
    near = (1e-6 * abs(least) if study.unscaled else 1e-3) + study.floor**2
    own = slice(len(parameters.names) - parameters.sizes)
    guess = parameters.values(parameters.guess)[own]

    def rank(found: Minimum) -> tuple[float, float]:
        if not (found.converged and found.cost <= least + near):
            return np.inf, found.cost
        values = parameters.values(found.x)[own]
        with np.errstate(invalid="ignore"):
            gaps = np.abs(values - guess) / (np.abs(values) + np.abs(guess))
        # Between searches that reach one minimum, the cost decides.
        return round(float(np.nansum(gaps)), 2), found.cost

    return min(minima, key=rank)


def rival_notes(estimates: Estimates, minima: list[Minimum], ends: Floats) -> list[str]:
    """A note of a minimum that the data allow, although it lies outside the intervals with these `ends`."""
    study = estimates.study
    best, parameters = study.at(estimates.x), study.parameters
    limit = estimates.limit + study.floor**2
    for x, cost, converged in sorted(minima, key=lambda found: found.cost):
        values = parameters.values(x)[: ends.shape[1]]
        outside = np.flatnonzero((values < ends[0]) | (values > ends[1]))
        # Searches that end at one minimum may differ by the solver's own error.
        apart = np.linalg.norm(best.slopes @ (x - estimates.x)) > 100 * study.floor
        if converged and cost <= best.cost + limit and len(outside) and apart:
            listed = ", ".join(
                f"{parameters.names[k]} = {values[k]:.4g}" for k in outside[:MOST_TOLD]
            )
            return [
                f"another minimum fits about as well, with {listed}"
                + ", ..." * (len(outside) > MOST_TOLD)
                + ", outside these intervals; see starts, and choose between them with bounds or a prior"
            ]
    return []
