"""Quantities that must stay constant."""

import numpy as np

from .common import Verdict, module, on_each_backend
from .constancy import invariant_size, points_of
from .generated import invariants
from .survey import START, accurate, course, whole


@on_each_backend
def test_invariants(backend: str, verdict: Verdict) -> None:
    """Drift of the invariants."""
    solution = accurate(whole(np.linspace(START, course().end, 41)), backend=backend)
    verdict.note(f"up to t = {course().end:.4g}" * bool(course().end != module.SPAN[1]))
    points = points_of(solution)
    for name, first in invariants(points[0]).items():
        values = np.array([invariants(point)[name] for point in points])
        what = [f"{name} at t = {t:.6g}" for t in solution.t]
        verdict.compare(
            what.__getitem__, values, first, invariant_size(name, points), 1e-7
        )
