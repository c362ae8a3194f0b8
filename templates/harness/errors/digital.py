"""The budget's truncation against SciPy, and its rounding against single errors carried by hand."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pytest

from ..core.records import Floats, Options, Point, Solved
from ..core.subject import Subject
from ..core.trial import first_state
from ..core.verdict import Verdict, does_not_apply, refused
from ..methods.formulas import Weights, textbook_weights
from ..methods.intervals import (
    SmoothInterval,
    interval_from,
    peak_sizes,
    scipy_across,
    smooth_intervals,
)

DIGITAL_STEPS = 12
REFUSALS = "cannot take", "not locate", "cannot be carried"  # those that are documented


def digital_intervals(subject: Subject) -> list[SmoothInterval]:
    if subject.scheme_orders:
        return smooth_intervals(subject)[::-1]
    x = first_state(subject)
    found = interval_from(subject, subject.start, x, peak_sizes(x[None]))
    return [found] if found and scipy_across(subject, found) else []


def digital_runs(
    subject: Subject, method: str
) -> Iterator[tuple[SmoothInterval, Solved, Options]]:
    """Runs of a few steps that meet no event, the longest steps first, each with its options."""
    for share in (1, 1 / 8, 1 / 64):
        for interval in digital_intervals(subject):
            h = share * (interval.end - interval.start) / (2 * DIGITAL_STEPS)
            t = interval.start + h * np.arange(DIGITAL_STEPS + 1)
            options: Options = {"method": method, "step": h, "start": t[0]}
            try:
                run = subject.module.solve(t, interval.values, **options)
            except subject.module.SolverError:
                continue
            quiet = all(event.t == t[0] for event in run.events)
            if quiet and (np.abs(run.x) < 10 * interval.sizes).all():
                yield interval, run, options


def digital_budget(
    subject: Subject, verdict: Verdict, t: Floats, values: Point, **options: object
) -> Any:
    try:
        return subject.module.error_budget(t, values, **options)
    except (ValueError, subject.module.SolverError) as refusal:
        if isinstance(refusal, ValueError) and not any(
            x in str(refusal) for x in REFUSALS
        ):
            verdict.leave_out(f"the budget of a run in steps ({refusal})")
        refused(refusal)


def source_label(subject: Subject, name: str) -> str:
    while name in subject.declared.errors:
        name += "_"
    return name


def check_truncation(subject: Subject, verdict: Verdict, method: str) -> None:
    """Budget of truncation against SciPy."""
    for interval, run, options in digital_runs(subject, method):
        t, free = run.t[4::4], subject.problem.free_rows
        budget = digital_budget(subject, verdict, t, interval.values, **options)
        if not np.isfinite(budget.bias).all():
            continue
        expected = (run.x[4::4] - scipy_across(subject, interval)(t).T)[:, free]
        got = budget.biases[source_label(subject, "truncation")]
        # Without an adaptive method, the true solution is only extrapolated.
        allowed = 0.05 if subject.needs_step else 1e-3
        verdict.compare(
            lambda k, row, free=free: f"the truncation error in {subject.states[free[row]]}",
            got[:, free],
            expected,
            np.abs(expected).max(axis=0) + 1e-9 * interval.sizes[free] / allowed,
            allowed,
        )
        size = sum(map(np.abs, budget.biases.values()))
        verdict.compare("a bias", budget.bias, sum(budget.biases.values()), size, 1e-9)
        return
    pytest.skip("no interval could be solved")


def carried_by_step(
    step: Callable[[Floats], Floats], x: Floats, change: Floats, sizes: Floats
) -> Floats:
    scale = 1e-5 / (np.abs(change / sizes).max() or 1.0)
    return (step(x + scale * change) - step(x - scale * change)) / (2 * scale)


def carried_error(
    subject: Subject,
    run: Solved,
    options: Options,
    values: Point,
    weights: Weights | None,
    first: int,
    error: Floats,
) -> Floats:
    """What an `error` that is made at the point `first` has become at each point."""
    module, free, t, x = subject.module, subject.problem.free_rows, run.t, run.x
    found, sizes = np.zeros(x.shape), peak_sizes(x)
    found[first] = error

    def slopes(k: int) -> Floats:
        return np.asarray(module.jacobian(t[k], x[k])[np.ix_(free, free)])

    def starting_step(k: int, state: Floats) -> Floats:
        starts = {f"{subject.states[row]}(0)": state[row] for row in free}
        return np.array(
            module.solve(t[k + 1], starts, **options | {"start": t[k]}).x[0]
        )

    for k in range(first, len(t) - 1):
        if subject.problem.discrete:
            found[k + 1, free] = slopes(k) @ found[k, free]
        elif weights and k + 1 >= max(len(weights[0]), len(weights[1]) - 1):
            (on_values, (newest, *on_rates)), h = weights, options["step"]
            known = sum(a * found[k - j, free] for j, a in enumerate(on_values))
            for j, b in enumerate(on_rates):
                known = known + h * b * slopes(k - j) @ found[k - j, free]
            matrix = np.eye(len(free)) - h * newest * slopes(k + 1)
            found[k + 1, free] = np.linalg.solve(matrix, known)
        else:
            own = {"h": options["step"], "values": values, "method": options["method"]}
            step = (
                partial(starting_step, k)
                if weights
                else partial(module.step, t[k], **own)
            )
            found[k + 1, free] = carried_by_step(step, x[k], found[k], sizes)[free]
    return found


def has_own_derivative(
    subject: Subject, run: Solved, options: Options, values: Point
) -> bool:
    """Whether a step's sensitivities are its own. On a circular orbit, an energy method gives the trapezoid's."""
    own = {"h": options["step"], "values": values, "method": options["method"]}
    step, sizes = partial(subject.module.step, run.t[0], **own), peak_sizes(run.x)
    change = sizes * np.cos(1.0 + np.arange(len(sizes)))
    starts = [f"{state}(0)" for state in subject.states]
    slopes = subject.module.solve(run.t[1], values, 1, starts, **options).dx[0]
    apart = carried_by_step(step, run.x[0], change, sizes) - slopes @ change
    return bool((np.abs(apart) <= 1e-5 * sizes).all())


def rounded_runs(
    subject: Subject, method: str
) -> Iterator[tuple[Solved, Options, Point]]:
    if not subject.problem.discrete:
        for interval, run, options in digital_runs(subject, method):
            yield run, options, interval.values
        return
    # A shorter run may end before the states first stand still, or fail.
    for count in range(min(DIGITAL_STEPS, int(subject.span[1] - subject.start)), 0, -1):
        try:
            run = subject.module.solve(subject.start + np.arange(count + 1))
        except subject.module.SolverError:
            continue
        if not np.diff(run.x, axis=0).any():
            does_not_apply("the states stay as they are, so there is nothing to round")
        yield run, {}, {}


def check_rounding(subject: Subject, verdict: Verdict, method: str) -> None:
    """Budget of rounding against each step's error, carried by the scheme."""
    shown, free = len(subject.declared.states), subject.problem.free_rows
    weights = textbook_weights(subject, method, 2 / 3)
    # Rounding travels along the perturbed system, so its known offsets are taken out.
    errors = subject.declared.errors
    offsets = {k: -e[1] for k, e in errors.items() if e[1] and e[0] != "lambda"}
    for run, options, values in rounded_runs(subject, method):
        sizes = peak_sizes(run.x)
        moving = (
            np.abs(np.diff(run.x, axis=0)).min(axis=0, initial=np.inf) > 1e-12 * sizes
        )
        rows = [row for row in free if row < shown and moving[row]]
        if not rows or len(run.t) < 2:
            continue
        if method.startswith("energy") and not has_own_derivative(
            subject, run, options, values
        ):
            pytest.skip("the sensitivities are the trapezoid's on this solution")
        quanta = np.zeros(len(sizes))
        quanta[[rows[0], rows[-1]]] = 1e-9 * sizes[[rows[0], rows[-1]]]
        budget = digital_budget(
            subject,
            verdict,
            run.t,
            values | offsets,
            rounding=quanta[:shown],
            **options,
        )
        if not np.isfinite(budget.std).all():
            continue
        variance = sum(
            carried_error(subject, run, options, values, weights, k, error) ** 2 / 12
            for error in np.diag(quanta)[quanta > 0]
            for k in range(1, len(run.t))
        )
        expected = np.sqrt(variance)[:, free]
        peaks = expected.max(axis=0)
        verdict.compare(
            lambda k, row: f"the spread from rounding in {subject.states[free[row]]} after step {k}",
            np.sqrt(budget.variances[source_label(subject, "rounding")][:, free]),
            expected,
            peaks + 1e-2 * (peaks / sizes[free]).max() * sizes[free],
            1e-3,
        )
        total = sum(budget.variances.values())
        verdict.compare("a variance", budget.std**2, total, np.abs(total), 1e-7)
        return
    pytest.skip("no run has a state that moves at every step")
