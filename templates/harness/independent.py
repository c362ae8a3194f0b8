"""The solution against SciPy's, the other backend's and the other method's."""

from typing import Any

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.sparse import csc_array

from .common import Verdict, module, needs_numba
from .survey import COARSE, START, accurate, baseline, blocks, course, naming


def test_scipy(verdict: Verdict) -> None:
    """States against SciPy."""
    ours, doubt, note = baseline()
    sizes, failure = course().sizes, course().failure
    verdict.note(
        "; ".join(
            filter(None, [note, failure and f"the solution ends early: {failure}"])
        )
    )
    algebraic = [row for row in module.PROBLEM.unknowns if row < len(sizes)]
    path = accurate(np.linspace(START, ours.t[-1], 200))

    def guessed(t: float, x: Any) -> Any:
        """SciPy holds algebraic variables still, so give Newton's method a nearer start."""
        x = x.copy()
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
    theirs = solve_ivp(
        lambda t, x: module.rhs(t, guessed(t, x)),
        (START, ours.t[-1]),
        path.x[0],
        t_eval=ours.t,
        rtol=COARSE,
        atol=COARSE * sizes,
        max_step=abs(ours.t[-1] - START) / 50,
        **options,
    )
    assert theirs.success, f"SciPy failed: {theirs.message}"
    solved = [
        module.solved_point(t, guessed(t, x), None)[0]
        for t, x in zip(ours.t, theirs.y.T, strict=True)
    ]
    verdict.compare(
        naming(ours),
        ours.x,
        np.array(solved)[:, : len(sizes)],
        sizes,
        1e-6 + 30 * doubt,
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
