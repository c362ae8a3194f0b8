"""Third derivatives against the change of the second ones."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..core.records import Solved
from ..core.subject import Subject
from ..core.survey import naming, scaled_blocks
from ..core.trial import trial
from ..core.verdict import Verdict, does_not_apply


def compare_third(
    subject: Subject,
    verdict: Verdict,
    solve: Callable[..., Solved],
    base: Solved,
    doubt: float,
) -> None:
    """Each input that has a value of its own is changed, by less and less."""
    peaks = np.abs(base.x).max(axis=0)
    sizes = np.maximum(peaks, 1e-6 * peaks.max() or 1.0)
    (_, slopes), (_, bends) = scaled_blocks(subject, base, sizes)[1:]
    for c, name in enumerate(base.wrt):
        given, got, best = subject.inputs[name], base.d3x[..., c], None
        if np.isnan(given):
            continue
        reach = slopes[0, c] / sizes[0]
        size = (
            np.abs(got / sizes[:, None, None]).max(axis=(0, 1)) * sizes[:, None, None]
            + 0.1 * bends * reach
        )
        for shrunk in 10.0 ** np.arange(-1, 4):
            delta = min(1e-3 / reach, 0.002 * (abs(given) or np.inf)) / shrunk
            try:
                a, b, up, down = (
                    solve({name: given + k * delta}, 2).d2x for k in (2, -2, 1, -1)
                )
            except subject.module.SolverError:
                continue
            estimate = (8 * (up - down) - (a - b)) / (12 * delta)
            allowed = 1e-6 + (1e-11 + doubt / 10) * bends / (delta * size)
            share = np.nan_to_num(
                np.abs(got - estimate) / (size * allowed), nan=np.inf
            ).max()
            if best and np.median(allowed) > 1e-3:
                break
            best = estimate, allowed
            if share <= 1:
                break
        if best is None:
            verdict.leave_out(
                f"the third derivatives by {name} (no change of it can be solved)"
            )
            continue
        verdict.compare(
            lambda *at, k=c: naming(base)(*at, k), got, best[0], size, best[1]
        )


def check_third_order(subject: Subject, verdict: Verdict) -> None:
    """Sensitivities against changed inputs, order 3."""
    lower, options, _, doubt = trial(subject)
    # The parameters and errors come first. Each input takes a solve of its own.
    wrt, moved = list(lower.wrt), subject.model.third.moved
    fixed = [
        k for k in wrt if not any(s.inputs is None or k in s.inputs for s in moved)
    ]
    solve: Callable[..., Solved] = partial(subject.module.solve, lower.t, **options)
    for choice in (wrt, fixed):
        solve = partial(solve, wrt=choice[: 6 if subject.has_numba else 3])
        try:
            if choice and lower.order == 2:
                base = solve({}, 3)
                break
        except ValueError as error:
            verdict.note(str(error))
    else:
        does_not_apply("the module refuses them for this solution")
    compare_third(subject, verdict, solve, base, doubt)
    for state in base.states[:3]:
        name = "/d".join([f"d3{state}", base.wrt[0], base.wrt[-1], base.wrt[0]])
        verdict.compare(
            name,
            base[name],
            base.d3x[:, base.states.index(state), 0, 0, -1],
            np.abs(base.d3x).max(),
            1e-7,
        )
    if base.outputs:
        compare_third(
            subject, verdict, lambda *call: solve(*call).outputs, base.outputs, doubt
        )
