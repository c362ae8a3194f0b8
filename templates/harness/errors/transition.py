"""The transition matrix, and the estimate of the integration error."""

import numpy as np
import pytest

from ..core.subject import Subject
from ..core.survey import FINE, MOST_DENSE, accurate, baseline, naming, on_steps, survey
from ..core.verdict import Verdict, does_not_apply


def check_transition(subject: Subject, verdict: Verdict) -> None:
    """Transition matrix against a changed state."""
    if subject.order == 0:
        does_not_apply("the module has no sensitivities")
    base, doubt, _ = baseline(subject)
    sizes, rows = survey(subject).sizes, subject.problem.free_rows
    if not rows:
        does_not_apply("no state has a rate")
    if len(rows) > MOST_DENSE:
        pytest.skip("the matrix of so many states is too large to compute")
    tau, t, x = base.t[1], base.t[3], base.x[1]
    if len(rows) > 50:
        t = on_steps(subject, tau + (t - tau) / len(rows))
    options = {"method": survey(subject).method, "rtol": FINE, "atol": FINE * sizes}
    shown = slice(len(subject.declared.states))
    direction = np.pad(
        (sizes * np.cos(1.0 + np.arange(len(x))))[shown], (0, subject.problem.hidden)
    )
    sizes = sizes[shown]
    # Where changes grow greatly, one that stays small would start below the tolerances.
    for _ in range(8):
        try:
            expected = subject.module.transition(t, tau, **options) @ direction[shown]
        except subject.module.SolverError as error:
            causes = (
                "one-sided",
                "not finite",
                *["grazing"] * bool(subject.problem.latches),
            )
            if not any(cause in error.cause for cause in causes):
                raise
            does_not_apply(f"it does not exist: {error.cause}")
        reach = max(1.0, np.abs(expected / sizes).max())
        if reach < 1e3 or subject.problem.discrete:
            break
        t = (tau + t) / 2
    else:
        verdict.leave_out("the transition matrix (changes grow too fast to compare)")
        return
    for delta in 1e-4 / reach * 0.1 ** np.arange(3):
        try:
            up, down = (
                subject.model.restarted(
                    tau, x + k * delta * direction, t, None, 0, **options
                ).x[-1, shown]
                for k in (1, -1)
            )
        except subject.module.SolverError:
            continue
        estimate = (up - down) / (2 * delta)
        allowed = 1e-5 + (1e-10 + doubt / 10) / (delta * reach)
        if (
            np.abs((estimate - expected) / sizes).max() <= allowed * reach
            or delta < 2e-6 / reach
        ):
            verdict.compare(
                lambda k: f"Y d for {subject.states[k]}",
                expected,
                estimate,
                sizes * reach,
                allowed,
            )
            return
    pytest.skip("the states cannot be changed both ways")


def check_error_estimate(subject: Subject, verdict: Verdict) -> None:
    """Estimate of the integration error."""
    base, doubt, _ = baseline(subject)
    if subject.problem.discrete:
        does_not_apply("a difference equation has no integration error")
    sizes = survey(subject).sizes
    for rtol in (1e-6, 1e-4):
        try:
            rough = accurate(subject, base.t, rtol, estimate_error=True)
        except subject.module.SolverError:
            if verdict.count:
                return  # so loose a solve may go astray
            raise
        true = rough.x - base.x
        size = sizes * (np.abs(true / sizes).max() + 50 * doubt + 1e-10)
        verdict.compare(
            lambda *at: f"the error of {naming(base)(*at)}",
            rough.error,
            true,
            size,
            0.3,
        )
