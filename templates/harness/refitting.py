"""Changes an input, and fits it to the solution that results."""

import warnings

import numpy as np
import pytest

from .common import Verdict, module
from .survey import FINE, accurate, baseline, course


def test_fit(verdict: Verdict) -> None:
    """A changed input, found again by fitting."""
    base, doubt, note = baseline()
    verdict.note(note)
    sizes = course().sizes
    for column, name in enumerate(base.wrt):
        slope = base.dx[..., column] / sizes
        given, reach = module.INPUTS[name], np.abs(slope).max()
        if np.isnan(given) or not reach * (abs(given) or 1.0) > 1e-2:
            continue
        delta = 1e-4 / reach
        try:
            moved = accurate(base.t, values={name: given + delta})
        except module.SolverError:
            continue
        # Far from linear, some other value might fit as well.
        if np.abs((moved.x - base.x) / sizes - slope * delta).max() > 1e-5:
            continue
        with warnings.catch_warnings(action="ignore"):
            found = module.fit(
                base.t,
                dict(zip(module.STATES, moved.x.T, strict=True)),
                [name],
                sigma=dict(zip(module.STATES, sizes, strict=True)),
                method=course().method,
                rtol=FINE,
                atol=FINE * sizes,
            )
        allowed = 1e-4 + 1e4 * doubt
        verdict.compare(name, found.values[name], given + delta, delta, allowed)
        # With these weights, the standard error is the change that moves them by 1.
        std = delta / np.linalg.norm((moved.x - base.x) / sizes)
        assert found.std[name] == pytest.approx(std, rel=0.5)
        return
    pytest.skip("no input has a clear and nearly linear effect")
