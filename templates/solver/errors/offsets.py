"""The bias from the known offsets: the perturbed system with them, minus the perturbed system without."""

from contextlib import suppress

import numpy as np

from ..backend.arrays import Floats
from ..core.resolution import TINY
from ..core.results import SolverError
from .as_built import AsBuilt
from .spread import Spread


def offset_biases(
    plain: AsBuilt, sizes: dict[str, float], spread: Spread
) -> dict[str, Floats]:
    """Each offset's part of that difference. Two share their mixed term equally.

    Where the difference would be lost in the tolerances, the series takes its place.
    """
    solution, asked = spread.solution, spread.asked
    t, x, order = solution.t[asked], solution.x[asked], solution.order
    size = np.array([sizes.get(name, 0.0) for name in solution.wrt])
    columns = [solution.wrt.index(name) for name in sizes]
    first = (solution.dx[asked] * size)[..., columns]
    second = np.zeros_like(first)
    if order > 1:
        second = (solution.d2x[asked] @ size * size)[..., columns] / 2
    without, parts = plain.states_at(t), first - second
    left = np.abs(x - without - parts.sum(axis=2))
    resolution = plain.resolution(solution.x)[asked]
    linear, bent = np.abs(first).sum(axis=2), np.abs(second).sum(axis=2)
    # The size of the series' next term, if they fall off geometrically.
    top, bottom = (bent, linear) if order > 1 else (linear, np.abs(x))
    exact = (top**2 <= resolution * bottom) & (left <= 1000 * resolution)
    rough = ~exact & (left > 1e-4 * linear + 10 * resolution)
    if len(sizes) > 1 and rough.any():
        with suppress(SolverError):  # some of the offsets alone may have no solution
            for k, name in enumerate(sizes):
                others = {other: sizes[other] for other in sizes if other != name}
                alone = plain.shifted({name: sizes[name]}).states_at(t) - without
                last = x - plain.shifted(others).states_at(t)
                parts[..., k] = np.where(rough, (alone + last) / 2, parts[..., k])
    weights = np.abs(parts) + TINY
    rest = np.where(exact, 0.0, x - without - parts.sum(axis=2))
    parts += rest[..., None] * (weights / weights.sum(axis=2, keepdims=True))
    return {name: parts[..., k] for k, name in enumerate(sizes)}
