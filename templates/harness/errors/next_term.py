"""What third derivatives add to a budget's covariance, by Gauss-Hermite quadrature of the series."""

from itertools import combinations, product

import numpy as np

from ..core.records import Floats, Point
from ..core.subject import Subject


def next_covariances(
    subject: Subject, t: Floats, values: Point, **options: object
) -> dict[str, Floats]:
    """Each declared spread's part, (T, n, n); or nothing, if the module has no third derivatives there."""
    sigmas = {name: e[2] for name, e in subject.declared.errors.items() if e[2]}
    if subject.module.ORDER < 3 or not sigmas:
        return {}
    try:
        found = subject.module.solve(t, values, order=3, wrt=list(sigmas), **options)
    except ValueError:
        return {}
    names, scale = list(sigmas), np.diag(list(sigmas.values()))
    nodes, weights = np.polynomial.hermite_e.hermegauss(3)

    def moment(own: set[int]) -> Floats:
        """That of some errors acting alone."""
        mean = np.zeros_like(found.x)
        total = np.zeros((*found.x.shape, found.x.shape[1]))
        for choice in map(list, product(range(3), repeat=len(own))):
            move = nodes[choice] @ scale[sorted(own)]
            chance = np.prod(weights[choice] / weights.sum())
            first, second = found.dx @ move, found.d2x @ move @ move / 2
            mixed = first[..., None] * (found.d3x @ move @ move @ move / 6)[:, None]
            total += chance * (
                second[..., None] * second[:, None] + mixed + mixed.swapaxes(1, 2)
            )
            mean += chance * second
        return np.asarray(total - mean[..., None] * mean[:, None])

    parts = {name: moment({k}) for k, name in enumerate(names)}
    alone = list(parts.values())
    for a, b in combinations(range(len(names)), 2):
        half = (moment({a, b}) - alone[a] - alone[b]) / 2
        parts |= {names[k]: parts[names[k]] + half for k in (a, b)}
    return parts
