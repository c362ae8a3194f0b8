"""The solution against its closed forms."""

import numpy as np

from .common import Verdict, numbers, on_each_backend, request_for
from .generated import EXACT
from .survey import COARSE, FINE, START, accurate, course, natural_size


@on_each_backend
def test_exact(backend: str, verdict: Verdict) -> None:
    """Closed forms."""
    tables = {name: numbers(text, 2) for name, text in EXACT.items()}
    times = sorted(
        {t for table in tables.values() for t in table[:, 0]},
        key=lambda t: abs(t - START),
    )
    times = [t for t in times if abs(t - START) <= abs(course().end - START)]
    assert (
        times
    ), f"the solution ends before its closed form can be checked: {course().failure}"
    fine, coarse = (
        accurate(times, rtol, backend=backend, **request_for(EXACT))
        for rtol in (FINE, COARSE)
    )
    for name, table in tables.items():
        t, expected = table[np.isin(table[:, 0], times)].T
        rows = [times.index(time) for time in t]
        size = np.abs(expected).max(initial=1e-3 * natural_size(name))
        # An unstable solution leaves its closed form however well it is integrated.
        doubt = np.maximum.accumulate(np.abs(fine[name] - coarse[name]))[rows] / size
        kept = doubt < 1e-5
        assert kept.any(), f"solves at two tolerances disagree about {name}"
        verdict.note(
            "late times are left out: the solution is unstable" * (not kept.all())
        )
        what = [f"{name} at t = {time:.6g}" for time in t[kept]]
        verdict.compare(
            what.__getitem__,
            fine[name][rows][kept],
            expected[kept],
            size,
            1e-8 + 3 * doubt[kept],
        )
