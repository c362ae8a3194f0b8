"""Changes an input, and fits it to the solution that results."""

import warnings

import numpy as np
import pytest

from ..core.subject import Subject
from ..core.survey import attempt
from ..core.trial import trial
from ..core.verdict import Verdict, does_not_apply


def check_fit(subject: Subject, verdict: Verdict) -> None:
    """A changed input, found again by fitting."""
    base, options, sizes, doubt = trial(subject)
    tried = False
    for column, name in enumerate(base.wrt if base.order else ()):
        slope = base.dx[..., column] / sizes
        given, reach = subject.inputs[name], np.abs(slope).max()
        if np.isnan(given) or not reach * (abs(given) or 1.0) > 1e-2:
            continue
        delta, tried = 1e-4 / reach, True
        moved, failure = attempt(
            subject,
            t=base.t,
            values={name: given + delta},
            order=1,
            wrt=[name],
            **options,
        )
        # Far from linear, some other value might fit as well.
        if failure or np.abs((moved.x - base.x) / sizes - slope * delta).max() > 1e-5:
            continue
        # A scatter that no change of the input can take up leaves the best fit where it is.
        slope = moved.dx[..., 0] / sizes
        scatter = 1e-5 * np.cos(2.4 * np.arange(slope.size)).reshape(slope.shape)
        scatter -= slope * np.vdot(slope, scatter) / np.vdot(slope, slope)
        data = dict(zip(subject.states, (moved.x + sizes * scatter).T, strict=True))
        sigma = dict(zip(subject.states, 1e-5 * sizes, strict=True))
        with warnings.catch_warnings(action="ignore"):
            found = subject.module.fit(base.t, data, [name], sigma=sigma, **options)
        allowed, chi2 = 1e-3 + 1e5 * doubt, np.vdot(scatter, scatter) / 1e-10
        verdict.compare(name, found.values[name], given + delta, delta, allowed)
        std = 1e-5 / np.linalg.norm(slope)
        verdict.compare(
            f"the standard error of {name}", found.std[name], std, std, allowed
        )
        verdict.compare("its variance", found.cov, std**2, 2 * std**2, allowed)
        verdict.compare("its correlation", found.corr, 1.0, 1.0, 1e-9)
        verdict.compare("chi2", found.chi2, chi2, chi2 + 1, 10 * allowed)
        summary = found.dof, found.converged, found.free, found.indistinct
        verdict.same(
            "(dof, converged, free, indistinct)",
            summary,
            (slope.size - 1, True, (name,), []),
        )
        for part, expected in (("fitted", moved.x), ("residuals", sizes * scatter)):
            got = np.transpose([getattr(found, part)[x] for x in subject.states])
            verdict.compare(f"an entry of {part}", got, expected, 1e-4 * sizes, allowed)
        return
    if tried:
        pytest.skip("no input has a nearly linear effect")
    does_not_apply("no input has a clear effect")
