"""A difference equation's steps against its checked functions, and the other backend's."""

import numpy as np

from .common import Verdict, module, needs_numba
from .survey import START, accurate, baseline, blocks, course, naming


def test_steps(verdict: Verdict) -> None:
    """Each step against the equations."""
    failure, sizes = course().failure, course().sizes
    verdict.note(failure and f"the solution ends early: {failure}")
    path = accurate(np.arange(START, course().early + 1))
    disturbed = {event.t for event in path.events}
    free = [row for row in range(len(sizes)) if row not in module.PROBLEM.unknowns]
    for k, (n, x) in enumerate(zip(path.t[:-1], path.x, strict=False)):
        point, inputs = module.solved_point(n, x, None)
        f = module.evaluate(module.PROBLEM.equations, n, point, inputs, 0)[0]
        verdict.compare(
            lambda row, k=k: naming(path)(k, row), x, point[: len(x)], sizes, 1e-10
        )
        if n + 1 not in disturbed:
            verdict.compare(
                lambda row, k=k: naming(path)(k + 1, free[row]),
                path.x[k + 1, free],
                f[free],
                sizes[free],
                1e-10,
            )


@needs_numba
def test_backends(verdict: Verdict) -> None:
    """NumPy against Numba."""
    ours, doubt, note = baseline()
    verdict.note(note)
    other = accurate(ours.t, order=ours.order, wrt=ours.wrt, backend="numpy")
    for (got, _), (expected, size) in zip(blocks(other), blocks(ours), strict=True):
        verdict.compare(naming(ours), got, expected, size, 1e-9 + 30 * doubt)
