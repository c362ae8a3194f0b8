"""The solution against its closed forms, and against published values."""

import numpy as np

from .subject import Subject, numbers, request_for
from .survey import COARSE, FINE, accurate, natural_size, quantity, survey
from .verdict import Verdict, does_not_apply


def check_claims(subject: Subject, verdict: Verdict) -> None:
    """Claims against the equations as written."""
    for finding in subject.findings:
        verdict.compare(*finding)
    for claim in subject.untried:
        verdict.leave_out(f"{claim} (no solve was accurate enough)")
    if subject.needs_step and not subject.findings and not subject.untried:
        verdict.leave_out("the claims (no solve was accurate enough)")
    if not verdict.count and not verdict.left_out:
        does_not_apply("they are held to an accurate solve by the module")


def check_exact(subject: Subject, verdict: Verdict, backend: str) -> None:
    """Closed forms."""
    subject.require(backend)
    tables = {name: numbers(text, 2) for name, text in subject.exact.items()}
    reach = abs(survey(subject).end - subject.start)
    listed = {t for table in tables.values() for t in table[:, 0]}
    times = sorted(
        (t for t in listed if abs(t - subject.start) <= reach),
        key=lambda t: abs(t - subject.start),
    )
    if not times:
        verdict.leave_out(
            "the closed forms (the solution ends before their first time)"
        )
        return
    fine, coarse = (
        accurate(subject, times, rtol, backend=backend, **request_for(subject.exact))
        for rtol in (FINE, COARSE)
    )
    for name, table in tables.items():
        t, expected = table[np.isin(table[:, 0], times)].T
        rows = [times.index(time) for time in t]
        least = 1e-3 * natural_size(subject, name, survey(subject).floors)
        # A late peak must not hide an early error.
        peaks = np.maximum(np.maximum.accumulate(np.abs(expected)), least)
        size = np.minimum(peaks[-1:], 1e3 * peaks)
        # An unstable solution leaves its closed form however well it is integrated.
        doubt = np.maximum.accumulate(np.abs(fine[name] - coarse[name]))[rows] / size
        kept = doubt < 1e-4
        if not kept.all() and not survey(subject).shortfall:
            verdict.leave_out(
                f"the closed form of {name} at t = {t[~kept][0]:.4g} (rounding error grows too much)"
            )
        what = [f"{name} at t = {time:.6g}" for time in t[kept]]
        verdict.compare(
            what.__getitem__,
            fine[name][rows][kept],
            expected[kept],
            size[kept],
            1e-8 + 3 * doubt[kept],
        )


def check_reference(subject: Subject, verdict: Verdict, backend: str) -> None:
    """Reference values."""
    subject.require(backend)
    for t, rtol, values in subject.reference:
        solution = accurate(
            subject,
            t,
            min(FINE, max(1e-4 * rtol, 1e-15)),
            backend=backend,
            **request_for(values),
        )
        for name, value in values.items():
            size = abs(value) or natural_size(subject, name)
            verdict.compare(
                f"{name} at t = {t:.10g}", quantity(solution, name), value, size, rtol
            )
