"""The transition matrix and the budget, in a module whose methods all take a fixed step."""

import numpy as np

from ..core.records import Solved
from ..core.subject import Subject
from ..core.trial import trial
from ..core.verdict import Verdict, does_not_apply, refused
from .next_term import next_covariances


def check_responses(subject: Subject, verdict: Verdict) -> None:
    """Transition matrix and error budget against the sensitivities."""
    base, options, sizes, _ = trial(subject)
    module = subject.module
    free = subject.problem.free_rows
    errors = subject.declared.errors
    if not base.order:
        does_not_apply("the method gives no sensitivities for this model")
    count = len(subject.declared.states)
    tau, t = base.t[1], base.t[-1]
    starts = {f"{subject.states[k]}(0)": base.x[1, k] for k in free}
    own = [k for k in free if k < count]
    try:
        again = module.solve(t, starts, order=1, wrt=list(starts), start=tau, **options)
        got = module.transition(t, tau, step=options["step"])[:, own]
    except (ValueError, module.SolverError) as refusal:
        refused(refusal)
    size = sizes[:count, None] / sizes[own]
    allowed = 1e-2 if next(iter(module.METHODS)) == "fowler" else 1e-7
    verdict.compare(
        "an entry of the transition matrix",
        got,
        again.dx[0, :count, : len(own)],
        size,
        allowed,
    )
    wrt = [name for name, error in errors.items() if error[0] in ("alpha", "beta")]
    if not errors or not hasattr(module, "error_budget"):
        return
    try:
        budget = module.error_budget(t, step=options["step"])
    except (ValueError, module.SolverError) as refusal:
        verdict.leave_out(f"the budget (the module refuses it: {refusal})")
        return
    if len(wrt) < len(errors):
        verdict.leave_out("the budget of noise (the module has no adaptive method)")
        return

    def solved(values: dict[str, float]) -> Solved:
        found: Solved = module.solve(
            t, values, order=min(subject.order, 2), wrt=wrt, **options
        )
        return found

    # The budget may be taken about the ideal solution, or about the one with its offsets.
    offsets, sigmas = np.array([errors[name][1:3] for name in wrt]).T
    ideal, real = solved({}), solved(dict(zip(wrt, offsets.tolist(), strict=True)))
    spreads = [np.linalg.norm(run.dx[0] * sigmas, axis=1) for run in (ideal, real)]
    series = ideal.dx[0] @ offsets
    bend = 0.0 * series
    if subject.order > 1:
        series = series + ideal.d2x[0] @ offsets @ offsets / 2
        bend = np.einsum("kaa,a->k", ideal.d2x[0], sigmas**2) / 2
    size = np.abs(series) + np.abs(bend) + spreads[0] + 1e-9 * sizes
    slack = (
        2
        * (np.abs(real.x[0] - ideal.x[0] - series) + np.abs(spreads[1] - spreads[0]))
        / size
    )
    # Truncation has a check of its own.
    own_bias = sum(budget.biases[name][0] for name in errors)
    verdict.compare("a bias", own_bias, series + bend, size, 1e-3 + slack)
    more = next_covariances(
        subject, t, dict(zip(wrt, offsets.tolist(), strict=True)), **options
    )
    spread = np.sqrt(
        np.maximum(spreads[0] ** 2 + sum(np.diag(part[0]) for part in more.values()), 0)
    )
    verdict.compare("a spread", budget.std[0], spread, size, 1e-3 + slack)
