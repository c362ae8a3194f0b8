"""A difference equation's steps against its checked functions, and the other backend's."""

import numpy as np

from ..core.records import Floats
from ..core.subject import Subject
from ..core.survey import accurate, baseline, blocks, naming, survey
from ..core.verdict import Verdict


def step_of(subject: Subject, k: int, x: Floats) -> tuple[Floats, Floats]:
    """The free states after the step `k` from `x`, and their Jacobian."""
    rows, n = subject.problem.free_rows, subject.start + k
    if len(rows) < len(subject.states):
        # `jacobian` would find the algebraic rows too, by many differences.
        point, inputs = subject.model.solved_point(n, x, None)
        slopes = subject.problem.state_jacobian(n, point, inputs)
        return subject.problem.rates(n, point, inputs)[rows], slopes[np.ix_(rows, rows)]
    return (
        subject.module.rhs(n, x)[rows],
        subject.module.jacobian(n, x)[np.ix_(rows, rows)],
    )


def check_steps(subject: Subject, verdict: Verdict) -> None:
    """Each step against the equations."""
    found, sizes = survey(subject), survey(subject).sizes
    if found.shortfall:
        verdict.leave_out(
            f"the solution beyond {subject.time} = {found.end:.0f} ({found.shortfall})"
        )
    path = accurate(subject, np.arange(subject.start, found.end + 1))
    disturbed = {event.t for event in path.events}
    free = [row for row in range(len(sizes)) if row not in subject.problem.unknowns]
    for k in np.unique(np.linspace(0, len(path.t) - 2, 300).astype(int)):
        n, x = path.t[k], path.x[k]
        point, inputs = subject.model.solved_point(n, x, None)
        f = subject.problem.equations(n, point, inputs, 0)[0]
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


def check_step_backends(subject: Subject, verdict: Verdict) -> None:
    """NumPy against Numba."""
    subject.require("numba")
    ours, doubt, note = baseline(subject)
    verdict.note(note)
    other = accurate(subject, ours.t, order=ours.order, wrt=ours.wrt, backend="numpy")
    for (got, _), (expected, size) in zip(
        blocks(subject, other), blocks(subject, ours), strict=True
    ):
        verdict.compare(naming(ours), got, expected, size, 1e-9 + 30 * doubt)
