"""The invariants along a solution."""

from typing import Any

from .common import module
from .generated import TIME, invariants


def points_of(solution: Any) -> list[dict[str, float]]:
    return [
        {**module.INPUTS, TIME: t, **dict(zip(module.STATES, x, strict=True))}
        for t, x in zip(solution.t.tolist(), solution.x.tolist(), strict=True)
    ]


def invariant_size(name: str, points: list[dict[str, float]]) -> float:
    """An invariant near zero is measured against the terms that cancel in it."""
    size = abs(invariants(points[0])[name])
    for point in points[::8]:
        value = invariants(point)[name]
        nudged = (
            invariants({**point, x: point[x] * (1 - 1e-7)})[name] for x in module.STATES
        )
        size = max(size, sum(abs(other - value) for other in nudged) * 1e7)
    return size or 1.0
