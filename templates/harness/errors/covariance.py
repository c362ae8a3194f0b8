"""A covariance given at the call, and the budgets of outputs and measures."""

import numpy as np
import pytest

from ..core.subject import Subject
from ..core.trial import trial
from ..core.verdict import Verdict, does_not_apply, refused


def check_covariance(subject: Subject, verdict: Verdict) -> None:
    """Budget of a covariance against the sensitivities."""
    base, options, sizes, doubt = trial(subject)
    errors, module = subject.declared.errors, subject.module
    if not base.order or any(
        error[0] in ("lambda", "noise") for error in errors.values()
    ):
        does_not_apply(
            "that is left to the check of the whole budget"
            if base.order
            else "there are no sensitivities"
        )
    t = base.t[2]
    names = list(dict.fromkeys([base.wrt[0], base.wrt[-(len(sizes) <= 200)]]))
    reach = np.abs(base.dx[:3] / sizes[:, None]).max(axis=(0, 1))[
        [base.wrt.index(k) for k in names]
    ]
    std = 1e-6 / (reach + 1 / np.fmax(np.abs([subject.inputs[k] for k in names]), 1e-3))
    matrix = np.outer(std, std) * (0.6 + 0.4 * np.eye(len(names)))
    offsets = {name: error[1] for name, error in errors.items() if error[1]}
    try:
        budget = module.error_budget(t, covariance=(names, matrix), **options)
        built = module.solve(t, offsets, order=1, wrt=names, **options)
    except (ValueError, module.SolverError) as refusal:
        refused(refusal)
    if built.t[-1] != t or not np.isfinite(budget.std).all():
        pytest.skip("with its known offsets the model cannot be solved")
    label = list(budget.variances)[-1]
    # With third derivatives it has a share in the next term, which is checked with the whole budget.
    if module.ORDER > 2 and any(error[2] for error in errors.values()):
        does_not_apply("that is left to the check of the whole budget")
    least = 1e-9 if module.ORDER < 3 else 1e-5
    got = np.sqrt(budget.variances[label][0])
    expected = np.sqrt(np.abs((built.dx[0] @ matrix * built.dx[0]).sum(axis=1)))
    verdict.compare(
        lambda k: f"the spread of {subject.states[k]}",
        got,
        expected,
        expected + least * sizes,
        1e-5 + 30 * doubt,
    )
    outputs = getattr(module, "OUTPUTS", ())[:4]
    measures = [m.name for m in getattr(module, "MEASURES", ())[:4]]
    doubts = built.measures.table.doubts if measures else {}
    measures = [name for name in measures if name not in doubts]
    if outputs or measures:
        budget = subject.public.error_budget(t, covariance=(names, matrix), **options)
    for name in (*outputs, *measures):
        source = built.measures if name in measures else built
        slopes = np.nan_to_num([source[f"d{name}/d{k}"] for k in names]).ravel()
        own = np.nan_to_num(budget[name].variances[label])
        spread = np.sqrt(abs(slopes @ matrix @ slopes))
        size = spread + least * (np.abs(np.nan_to_num(source[name])).max() or 1.0)
        verdict.compare(
            f"the spread of {name}", np.sqrt(own), spread, size, 1e-5 + 30 * doubt
        )
