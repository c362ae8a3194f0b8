"""The error budget against its definition, from solves of the perturbed system as it really is."""

import warnings
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pytest
from numpy.typing import ArrayLike

from ..core.records import Floats, Point, Solved
from ..core.subject import Subject
from ..core.survey import FINE, attempt, baseline, natural_size, on_steps, survey
from ..core.verdict import NO_DERIVATIVE, Verdict, does_not_apply
from .kicks import gathered_kicks, kick_times, solved_as_built
from .next_term import next_covariances


class Part(NamedTuple):
    """What some errors should add to the bias, (T, n)."""

    bias: Any
    slack: Floats | float  # how far from that it may be


def budget_at(subject: Subject, t: ArrayLike, module: ModuleType) -> Any:
    try:
        return module.error_budget(
            t,
            method=survey(subject).method,
            rtol=1e-12,
            atol=1e-12 * survey(subject).sizes,
        )
    except ValueError as error:
        pytest.skip(f"the module refuses it: {error}")


def budget_times(subject: Subject, known: Point) -> Floats:
    """The baseline's times, drawn in if the perturbed system fails, stops or runs away before them."""
    times, start = baseline(subject).solution.t, subject.start
    if not known:
        return times
    pilot = attempt(subject, values=known, max_steps=5 * subject.few_steps)[0]
    near = (np.abs(pilot.x) < 1e3 * survey(subject).sizes).all(axis=1)
    near |= not set(known) & set(subject.model.lags)
    count = int(np.argmin(np.append(near, False)))
    if count < 2:
        pytest.skip("with its lags and known offsets the model cannot be solved")
    if pilot.t[count - 1] == subject.span[1]:
        return times
    share = min(0.8 * (pilot.t[count - 1] - start) / (times[-1] - start), 1.0)
    return np.asarray(on_steps(subject, start + share * (times - start)))


def floor_of(subject: Subject, values: Floats) -> Floats:
    """What an error in some values (T, n) is measured against: each state's peak, or near it."""
    sizes, peaks = survey(subject).sizes, np.abs(values).max(axis=0)
    return np.asarray(peaks + 1e-3 * (peaks / sizes).max() * sizes + 1e-290)


def shared_out(
    whole: Floats, parts: dict[str, Floats], slack: Floats
) -> dict[tuple[str, ...], Part]:
    """Errors that act together: the sum is known, and each one's part nearly."""
    rest = np.abs(whole - sum(parts.values())) + 1e-3 * sum(map(np.abs, parts.values()))
    found: dict[tuple[str, ...], Part] = {
        (name,): Part(part, 3 * slack + rest) for name, part in parts.items()
    }
    return found | {tuple(parts): Part(whole, slack)}


def lag_parts(
    subject: Subject, t: Floats, lags: Point, plain: Floats, lost: Floats | float
) -> dict[tuple[str, ...], Part]:
    """The perturbed system minus the ideal solution. A lag's part is twice what halving it removes."""
    whole = plain - solved_as_built(subject, t, {}).x
    found = subject.module.lag_error(
        t, method=survey(subject).method, atol=1e-11 * survey(subject).sizes
    )
    if (np.abs(whole) < 100 * lost).all():  # too small for a difference to show
        whole, lost = found.total, 0.0
    # A lag may have no effect at all, and then both hold only rounding error.
    slack = lost + 0.02 * floor_of(subject, whole) + 1e-14 * survey(subject).sizes
    if len(lags) == 1 or found.warnings or not np.any(lost):
        return {tuple(lags): Part(whole, slack)}
    parts = {
        name: 2 * (plain - solved_as_built(subject, t, lags | {name: size / 2}).x)
        for name, size in lags.items()
    }
    return shared_out(whole, parts, slack)


def offset_parts(
    subject: Subject,
    centre: Solved,
    lags: Point,
    sizes: Point,
    plain: Floats,
    lost: Floats,
) -> dict[tuple[str, ...], Part]:
    """The perturbed system with its offsets minus that without. A part is the mean of an offset's
    effects when it comes first and last.
    """
    t, whole = centre.t, centre.x - plain
    if (np.abs(whole) < 1e4 * lost).all():  # too small for a difference to show
        without = solved_as_built(subject, t, lags, order=1, wrt=list(sizes))
        found: dict[tuple[str, ...], Part] = {}
        for k, (name, size) in enumerate(sizes.items()):
            a = size * without.dx[..., k]
            b = size * centre.dx[..., centre.wrt.index(name)]
            found[name,] = Part(
                (a + b) / 2, np.abs(a - b) + 1e-2 * floor_of(subject, b)
            )
        return found
    parts = dict.fromkeys(sizes, whole)
    for name in sizes if len(sizes) > 1 else ():
        alone = solved_as_built(subject, t, lags | {name: sizes[name]}).x - plain
        last = centre.x - solved_as_built(subject, t, lags | sizes | {name: 0.0}).x
        parts[name] = (alone + last) / 2
    return shared_out(whole, parts, lost)


def compare_field(
    subject: Subject,
    verdict: Verdict,
    label: str,
    t: Floats,
    got: Floats,
    expected: Floats | float,
    slack: Floats | float,
    allowed: float,
) -> None:
    """Hold some values (T, n) or (T, n, n) within `slack`, which counts as the error `allowed`."""

    def what(k: int, *rows: int) -> str:
        states = " and ".join(subject.states[row] for row in rows)
        return f"the budget's {label} for {states} at t = {t[k]:.6g}"

    verdict.compare(what, got, expected, (slack + 1e-290) / allowed, allowed)


def check_totals(subject: Subject, verdict: Verdict, budget: Any) -> None:
    """The fields that follow from `biases` and `variances`."""
    for kind in ("biases", "variances", "contributions", "shares"):
        if set(getattr(budget, kind)) != set(subject.declared.errors):
            pytest.fail(f"the budget's {kind} are not those of ERRORS", pytrace=False)
    biases, variances = budget.biases, budget.variances
    squares = {name: biases[name] ** 2 + np.abs(variances[name]) for name in biases}
    total, variance = sum(squares.values()), np.abs(sum(variances.values()))
    fields = [
        ("bias", budget.bias, sum(biases.values()), np.sqrt(total)),
        ("std", budget.std, np.sqrt(variance), np.sqrt(total)),
        ("cov", budget.cov.diagonal(axis1=1, axis2=2), variance, total),
    ]
    for name, square in squares.items():
        root, share = np.sqrt(square), square / (total + np.finfo(float).tiny)
        fields += [
            (
                f"contribution of {name}",
                budget.contributions[name],
                root,
                root + 1e-140,
            ),
            (f"share of {name}", budget.shares[name], share, 1.0),
        ]
    for label, got, expected, size in fields:
        compare_field(
            subject, verdict, label, budget.t, got, expected, 1e-7 * size, 1e-7
        )


def compare_last_measures(subject: Subject, verdict: Verdict, known: Point) -> None:
    """The budget of the measures of a whole run, as some are taken only where it ends."""
    sigmas = {name: e[2] for name, e in subject.declared.errors.items() if e[2]}
    end, order = subject.span[1], min(subject.order, 2)
    whole = budget_at(subject, end, subject.public).related["measures"]
    ideal = solved_as_built(subject, end, {}).measures
    built = solved_as_built(subject, end, known, order=order, wrt=list(sigmas)).measures
    # Third derivatives add the spread's next term, and a lag may be taken by its series.
    rough = subject.module.ORDER > 2 or set(known) & set(subject.model.lags)
    allowed = 0.05 if rough else 1e-5 + 30 * baseline(subject).doubt
    for k, name in enumerate(whole.states):
        if np.isnan([ideal[name], built[name]]).any() or name in built.table.doubts:
            continue
        std = np.linalg.norm([s * built[f"d{name}/d{e}"] for e, s in sigmas.items()])
        bends = (s**2 * built[f"d2{name}/d{e}/d{e}"] / 2 for e, s in sigmas.items())
        bias = built[name] - ideal[name] + (sum(bends) if order > 1 else 0.0)
        verdict.compare(
            [f"the budget's {x} for {name}" for x in ("spread", "bias")].__getitem__,
            [whole.std[-1, k], whole.bias[-1, k]],
            [std, bias],
            std + abs(bias) + 1e-3 * natural_size(subject, name),
            allowed,
        )


def compare_budget(subject: Subject, verdict: Verdict) -> None:
    errors, doubt = subject.declared.errors, 30 * baseline(subject).doubt
    lags = {name: e[1] for name, e in errors.items() if e[0] == "lambda"}
    sizes = {name: e[1] for name, e in errors.items() if e[1] and name not in lags}
    noises = [name for name, e in errors.items() if e[4]]
    wrt = [name for name, e in errors.items() if e[2] or name in sizes]
    t = budget_times(subject, lags | sizes)
    early = kick_times(subject, t, lags | sizes) if noises else t
    t = np.array(sorted({*t, *early}, key=lambda time: abs(time - subject.start)))
    budget, allowed = budget_at(subject, t, subject.module), 1e-7 + doubt
    if not np.array_equal(budget.t, t) or budget.states != subject.states:
        pytest.fail(
            "the budget has other times or states than were asked for", pytrace=False
        )
    centre = solved_as_built(
        subject, t, lags | sizes, order=min(subject.order, 2), wrt=wrt
    )
    plain = solved_as_built(subject, t, lags).x if sizes else centre.x
    lost = (1e-8 + doubt) * np.maximum(
        survey(subject).sizes, np.abs(centre.x).max(axis=0)
    )
    known = lag_parts(subject, t, lags, plain, lost) if lags else {}
    known |= offset_parts(subject, centre, lags, sizes, plain, lost) if sizes else {}

    # Each error's random part. That of noise is known only at the early times.
    count = int(np.flatnonzero(t == early[-1])[0]) + 1
    cov, random = np.zeros_like(budget.cov[:count]), {}
    tight = {
        "method": survey(subject).method,
        "rtol": FINE,
        "atol": FINE * survey(subject).floors,
    }
    more = {} if lags else next_covariances(subject, t, sizes, **tight)
    for name, (_, _, sigma, state, intensity) in errors.items():
        bias, own, tolerance = np.zeros_like(plain), np.zeros_like(budget.cov), allowed
        if intensity:
            own, bias = (
                intensity * x
                for x in gathered_kicks(subject, state, t[:count], lags | sizes)
            )
            tolerance = 1e-3 + doubt
        elif sigma:
            k = wrt.index(name)
            own = sigma**2 * centre.dx[:, :, None, k] * centre.dx[:, None, :, k]
            own = own + more.get(name, 0.0)
            bias = sigma**2 * centre.d2x[:, :, k, k] / 2 if subject.order > 1 else bias
        std = np.sqrt(np.abs(own.diagonal(axis1=1, axis2=2)))
        cov, scale = cov + own[:count], floor_of(subject, std)
        got = np.sqrt(np.abs(budget.variances[name][: len(std)]))
        compare_field(
            subject,
            verdict,
            f"spread from {name}",
            t,
            got,
            std,
            tolerance * scale,
            tolerance,
        )
        random[name] = Part(bias, tolerance * floor_of(subject, bias) + 1e-9 * scale)
    grouped = {name for names in known for name in names}
    known |= {(name,): Part(0.0, 0.0) for name in errors if name not in grouped}
    for names, part in known.items():
        expected = part.bias + sum(random[name].bias for name in names)
        slack = part.slack + sum(random[name].slack for name in names)
        got = np.sum([budget.biases[name] for name in names], axis=0)[: len(expected)]
        share = float((slack / floor_of(subject, expected)).max().clip(allowed, 1.0))
        compare_field(
            subject,
            verdict,
            f"bias from {', '.join(names)}",
            t,
            got,
            expected,
            slack,
            share,
        )
    scale = floor_of(subject, np.sqrt(np.abs(cov.diagonal(axis1=1, axis2=2))))
    tolerance = 2 * (1e-3 + doubt if noises else allowed)
    slack = tolerance * np.outer(scale, scale)
    compare_field(subject, verdict, "cov", t, budget.cov[:count], cov, slack, tolerance)
    check_totals(subject, verdict, budget)
    # Noise has a known effect only on an integral, which is one of the states.
    if subject.trajectories[0].last_measures and not noises:
        compare_last_measures(subject, verdict, lags | sizes)
    verdict.note(f"noise up to t = {early[-1]:.4g}" if count < len(t) else "")


def check_budget(subject: Subject, verdict: Verdict) -> None:
    """Error budget."""
    # What is checked is the budget's own definition, however large the errors are.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            compare_budget(subject, verdict)
        except subject.module.SolverError as error:
            if not any(word in error.cause for word in NO_DERIVATIVE):
                raise
            does_not_apply(f"it does not exist: {error.cause}")
