"""The adjoint against forward sensitivities, which the delta tests vouch for."""

import warnings

import numpy as np

from ..core.subject import Subject
from ..core.survey import scaled_blocks, survey
from ..core.trial import trial
from ..core.verdict import Verdict, does_not_apply


def check_gradient(subject: Subject, verdict: Verdict) -> None:
    """gradient, by the adjoint, against forward sensitivities."""
    base, options, sizes, doubt = trial(subject)
    if not base.order:
        does_not_apply("the solution has no sensitivities")
    weights = np.cos(2.4 * np.arange(base.x.size)).reshape(base.x.shape) / sizes
    named = dict(zip(subject.states, weights.T, strict=True))
    # An integral, whose weight is at the end.
    for name in set(named) & set(base.measures):
        named[name][:-1] = 0.0
    expected = np.einsum("tn,tnp->p", weights, base.dx)
    size = (np.abs(weights)[..., None] * scaled_blocks(subject, base, sizes)[1][1]).sum(
        axis=(0, 1)
    )
    named = {name: w[-1] if name in base.measures else w for name, w in named.items()}
    for name in getattr(subject.module, "OUTPUTS", ())[:4]:
        with warnings.catch_warnings(action="ignore"):
            slopes = np.array([base[f"d{name}/d{by}"] for by in base.wrt])
        if (
            0 < (peak := np.abs(base[name]).max()) < np.inf
            and np.isfinite(slopes).all()
        ):
            named[name] = np.sin(1.0 + np.arange(len(base.t))) / peak
            expected = expected + slopes @ named[name]
            size = size + np.abs(slopes) @ np.abs(named[name])
    what = [f"the gradient by {name}" for name in base.wrt]
    methods = [options.get("method", "auto")]
    if methods == ["dop853"]:
        # Radau is tried on a model that does not need it only where that is quick.
        methods = list(subject.model.adjoints)[: 1 + (survey(subject).steps < 100)]
    for method in methods:
        own = options | {"method": method, "rtol": 1e-10, "atol": 100 * options["atol"]}
        try:
            found = subject.module.gradient(
                base.t, named, wrt=base.wrt, sensitivities="adjoint", **own
            )
        except ValueError as refusal:
            verdict.note(
                f"by forward sensitivities, as {str(refusal).partition(': ')[2]}"
            )
            found = subject.module.gradient(base.t, named, wrt=base.wrt, **own)
        verdict.compare(what.__getitem__, found, expected, size, 1e-6 + 100 * doubt)
