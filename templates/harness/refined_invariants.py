"""Quantities that must stay constant, at a fixed step."""

from functools import partial
from typing import Any

import numpy as np

from .common import Verdict, module
from .constancy import invariant_size, points_of
from .generated import invariants
from .refined import check_refined, skip_if_empty


def drift(name: str, solution: Any) -> Any:
    """An invariant's change, over its size, plus 1."""
    points = points_of(solution)
    values = np.array([invariants(point)[name] for point in points])
    return 1 + (values - values[0]) / invariant_size(name, points)


def test_invariants(verdict: Verdict) -> None:
    """Drift of the invariants, as the step shrinks."""
    t = np.linspace(module.SPAN[0], module.SPAN[1], 41)
    for name in invariants(points_of(module.solve(t[0], step=t[1] - t[0]))[0]):
        check_refined(verdict, name, t, np.ones(len(t)), 1e-7, partial(drift, name))
    skip_if_empty(verdict)
