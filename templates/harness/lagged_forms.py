"""The solution with its lags, against the closed forms that mention them."""

import numpy as np

from .common import Verdict, numbers, request_for
from .generated_lags import LAG_SIZES, LAGGED_EXACT
from .lagging import with_lags
from .survey import COARSE, natural_size


def test_lagged_forms(verdict: Verdict) -> None:
    """Closed forms with lags."""
    for name, text in LAGGED_EXACT.items():
        t, expected = numbers(text, 2).T
        got = with_lags(t, LAG_SIZES, **request_for([name]))[name]
        coarse = with_lags(t, LAG_SIZES, rtol=COARSE, **request_for([name]))[name]
        size = (
            np.maximum.accumulate(np.abs(expected))
            + np.abs(expected).mean()
            + 1e-3 * natural_size(name)
        )
        what = [f"{name} at t = {time:.6g}" for time in t]
        verdict.compare(
            what.__getitem__,
            got,
            expected,
            size,
            1e-8 + 3 * np.abs(got - coarse) / size,
        )
