"""The solution against SciPy's, the other backend's and the other method's."""

from itertools import pairwise
from typing import Any

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.sparse import csc_array

from .common import Verdict, module, needs_numba
from .survey import COARSE, START, accurate, baseline, blocks, course, naming


def scipy_solution(path: Any, times: Any, rtol: float) -> Any:
    """SciPy's states at some times, from the first. `path` only gives the start and guesses."""
    sizes = course().sizes
    algebraic = [row for row in module.PROBLEM.unknowns if row < len(sizes)]

    def guessed(t: float, x: Any) -> Any:
        """SciPy holds algebraic variables still, so give Newton's method a nearer start."""
        x = x.copy()
        if algebraic:
            x[algebraic] = path.x[np.argmin(np.abs(path.t - t)), algebraic]
        return x

    def jacobian(t: float, x: Any) -> Any:
        matrix = np.nan_to_num(
            module.jacobian(t, guessed(t, x)), posinf=0.0, neginf=0.0
        )
        return csc_array(matrix) if len(x) > 50 else matrix

    options = (
        {"method": "Radau", "jac": jacobian}
        if course().method == "radau"
        else {"method": "DOP853"}
    )
    found = solve_ivp(
        lambda t, x: module.rates_at(
            t, *module.solved_point(t, guessed(t, x), None, path.switches)
        ),
        (times[0], times[-1]),
        path.x[0],
        t_eval=times,
        rtol=rtol,
        atol=rtol * sizes,
        max_step=abs(times[-1] - times[0]) / (20 if rtol < COARSE else 4),
        **options,
    )
    assert found.success, f"SciPy failed: {found.message}"
    points = (
        module.solved_point(t, guessed(t, x), None, path.switches)[0]
        for t, x in zip(times, found.y.T, strict=True)
    )
    return np.array(list(points))[:, : len(sizes)]


def test_scipy(verdict: Verdict) -> None:
    """States against SciPy."""
    end, sizes, failure = course().early, course().sizes, course().failure
    verdict.note(failure and f"the solution ends early: {failure}")
    # SciPy knows nothing of events, so it is started afresh after each.
    edges = list(
        dict.fromkeys([START, *(event.t for event in accurate(end).events), end])
    )
    for start, stop in list(pairwise(edges))[:10]:
        margin = 1e-3 * (len(edges) > 2 or bool(module.PROBLEM.switches))
        if abs(stop - start) < 1e-9 * abs(end - START):
            continue
        path = accurate(start + (stop - start) * np.linspace(margin, 1 - margin, 201))
        fine, coarse = (
            scipy_solution(path, path.t[::10], rtol) for rtol in (1e-11, 1e-9)
        )
        # SciPy's own doubt says how far a chaotic solution can be followed.
        doubt = np.maximum.accumulate((np.abs(fine - coarse) / sizes).max(axis=1))[
            :, None
        ]
        kept = doubt[:, 0] < 1e-5
        verdict.compare(
            lambda k, state, path=path: naming(path)(10 * k, state),
            path.x[::10][kept],
            fine[kept],
            sizes,
            1e-7 + doubt[kept],
        )


def check_agreement(verdict: Verdict, rtol: float, **options: Any) -> None:
    ours, doubt, note = baseline()
    verdict.note(note)
    other = accurate(ours.t, rtol, order=ours.order, wrt=ours.wrt, **options)
    for (got, _), (expected, size) in zip(blocks(other), blocks(ours), strict=True):
        verdict.compare(naming(ours), got, expected, size, 1e-7 + 30 * doubt)


@needs_numba
def test_backends(verdict: Verdict) -> None:
    """NumPy against Numba."""
    check_agreement(verdict, COARSE, backend="numpy")


def test_methods(verdict: Verdict) -> None:
    """Radau against DOP853."""
    if "radau" not in module.METHODS or "dop853" not in module.METHODS:
        pytest.skip("the module has only one of them")
    if course().method == "radau":
        pytest.skip("the model is too stiff for DOP853")
    # Compiling a second method would take longer than this whole check.
    check_agreement(verdict, COARSE, method="radau", backend="numpy")
