"""Quantities that must stay constant."""

import numpy as np

from .common import Verdict, module, on_each_backend
from .generated import TIME, invariants
from .survey import START, accurate, course, whole


@on_each_backend
def test_invariants(backend: str, verdict: Verdict) -> None:
    """Drift of the invariants."""
    solution = accurate(whole(np.linspace(START, course().end, 41)), backend=backend)
    verdict.note(f"up to t = {course().end:.4g}" * bool(course().end != module.SPAN[1]))
    points = [
        {**module.INPUTS, TIME: t, **dict(zip(module.STATES, x, strict=True))}
        for t, x in zip(solution.t.tolist(), solution.x.tolist(), strict=True)
    ]
    for name, first in invariants(points[0]).items():
        values = np.array([invariants(point)[name] for point in points])
        # An invariant near zero is measured against the terms that cancel in it.
        size = abs(first)
        for point, value in list(zip(points, values, strict=True))[::8]:
            nudged = (
                invariants({**point, x: point[x] * (1 - 1e-7)})[name]
                for x in module.STATES
            )
            size = max(size, sum(abs(other - value) for other in nudged) * 1e7)
        what = [f"{name} at t = {t:.6g}" for t in solution.t]
        verdict.compare(what.__getitem__, values, first, size or 1.0, 1e-7)
