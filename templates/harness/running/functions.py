"""The functions and the fields that go with `solve`."""

from itertools import combinations_with_replacement

import numpy as np
import pytest

from ..core.records import Floats, Point
from ..core.subject import Subject, numbers
from ..core.survey import attempt, naming, scaled_blocks, survey
from ..core.trial import trial
from ..core.verdict import Verdict, does_not_apply, refused


def known_rates(subject: Subject, values: Point) -> tuple[float, Floats, Floats]:
    """A time, the states, and the rates of the free ones.

    If none are stored, they are those of the model's function, which has its own check.
    """
    count = len(subject.states)
    if subject.rates:
        stored = numbers(subject.rates, 1)[:, 0]
        return stored[0], stored[1 : 1 + count], stored[1 + count :]
    problem, (base, _, sizes, _) = subject.problem, trial(subject)
    if problem.latches or (problem.switches and problem.unknowns):
        does_not_apply("the states alone do not settle the switches")
    t, x = base.t[2], base.x[2] + 1.37e-4 * sizes
    rates = problem.rates(t, *subject.model.solved_point(t, x, values))
    if not np.isfinite(rates).all():
        pytest.skip("the point tried is at the edge of the equations' domain")
    return t, x, np.asarray(rates)[problem.free_rows]


def check_rhs(subject: Subject, verdict: Verdict) -> None:
    """rhs against stored rates, and jacobian against its differences."""
    module, free, count = subject.module, subject.problem.free_rows, len(subject.states)
    if not free:
        does_not_apply("no state has a rate")
    values = subject.trajectories[-1].values
    try:
        t, x, expected = known_rates(subject, values)
        rates, slopes = module.rhs(t, x, values), module.jacobian(t, x, values)
    except (ValueError, module.SolverError) as refusal:
        if len(free) == count or (
            subject.rates and not isinstance(refusal, ValueError)
        ):
            raise
        refused(refusal)
    scales = np.abs(x) + 1e-300
    sizes = (np.abs(slopes) @ scales + np.abs(rates))[free] + 1e-290
    # Rounding may leave a trace where a rate and all its slopes vanish.
    sizes += 1e-6 * scales[free] / abs(subject.span[1] - subject.start)
    what = [f"rhs for {subject.states[k]}" for k in free]
    verdict.compare(what.__getitem__, rates[free], expected, sizes, 1e-8)
    direction, tries = np.zeros(count), []
    direction[free] = scales[free] * (1 + 0.4 * np.cos(2.4 * np.arange(len(free))))
    got = (slopes @ direction)[free]
    for delta in (1e-4, 1e-5, 1e-6, 1e-7):
        up, down = (module.rhs(t, x + k * delta * direction, values) for k in (1, -1))
        tries.append((up - down)[free] / (2 * delta))
    misses = np.nan_to_num(np.abs(np.array(tries) - got), nan=np.inf)
    nearest = np.choose(misses.argmin(axis=0), tries)
    what = [
        f"the jacobian's row for {subject.states[k]}, along a direction," for k in free
    ]
    verdict.compare(what.__getitem__, got, nearest, sizes, 1e-6)


def check_names(subject: Subject, verdict: Verdict) -> None:
    """Each quantity by its name, against its place in the arrays."""
    base = trial(subject).solution
    verdict.same("the solution's states", tuple(base.states), tuple(subject.states))
    listed, count = set(base.keys()), 0
    for order, block in enumerate((base.x, base.dx, base.d2x)[: base.order + 1]):
        for by in combinations_with_replacement(range(len(base.wrt)), order):
            count += len(base.states)
            for k in {0, len(base.states) - 1}:
                for inputs in {by, by[::-1]}:
                    name = naming(base)(0, k, *inputs).rpartition(" at ")[0]
                    if name not in listed and inputs == by:
                        verdict.same(f"whether {name} is in keys()", False, True)
                    same = np.array_equal(base[name], np.moveaxis(block, 0, -1)[k, *by])
                    verdict.same(
                        f"whether {name} is its entry of the array", same, True
                    )
    count += count // len(base.states) * len(getattr(subject.module, "OUTPUTS", ()))
    verdict.same("the count of keys()", len(listed), count)


def check_hidden(subject: Subject, verdict: Verdict) -> None:
    """The states that the solver adds are left out of a result, and are the last."""
    base, options, _, _ = trial(subject)
    shown = subject.public.solve(base.t, order=base.order, wrt=base.wrt, **options)
    count = len(subject.declared.states)
    verdict.same("the solution's states", shown.states, subject.declared.states)
    for ours, whole in ((shown.x, base.x), (shown.dx, base.dx), (shown.d2x, base.d2x))[
        : base.order + 1
    ]:
        verdict.same(
            "whether it is the whole one's first part",
            np.array_equal(ours, whole[:, :count]),
            True,
        )


def check_defaults(subject: Subject, verdict: Verdict) -> None:
    """A solve with no arguments covers the span, as accurately as its tolerances suggest."""
    found, base = survey(subject), trial(subject).solution
    if not found.shortfall and found.end == subject.span[1]:
        verdict.same(
            "the span of a solve", (found.pilot.t[0], found.pilot.t[-1]), subject.span
        )
    order, wrt = min(base.order, 1), base.wrt[:2]
    plain = subject.module.solve(base.t[:4], order=order, wrt=wrt)
    stated = subject.module.solve(
        base.t[:4], order=order, wrt=wrt, rtol=1e-8, atol=None, start=subject.start
    )
    verdict.compare(naming(base), plain.x, stated.x, found.sizes, 1e-14)


def check_batch(subject: Subject, verdict: Verdict) -> None:
    """Each run of a batch against a solve of its own."""
    base, options, sizes, doubt = trial(subject)
    options = options | {"order": base.order, "wrt": base.wrt[:3]}
    t = base.t[:3]
    changes = subject.trajectories[-1].values or {
        name: value for name, value in subject.inputs.items() if not np.isnan(value)
    }
    if not changes:
        return
    # The first is one number for all the runs, if there are others.
    shares = np.array([1.0, 1.0003, 0.9991])
    values = {name: value * shares for name, value in changes.items()}
    shared = dict(list(changes.items())[:1]) if len(changes) > 1 else {}
    compiled = subject.model.backend() == "numba"
    batch = subject.module.solve_batch(
        t, values | shared, workers=1 + compiled, **options
    )
    verdict.same("the batch's shape", batch.x.shape, (len(shares), len(t), len(sizes)))
    verdict.same("the list of the batch's times", batch.t.tolist(), t.tolist())
    for run in range(len(shares)):
        own = {name: column[run] for name, column in values.items()} | shared
        alone, failure = attempt(subject, t=t, values=own, **options)
        verdict.same(
            f"ok[{run}]",
            (bool(batch.ok[run]), run in batch.failures),
            (not failure, bool(failure)),
        )
        if failure or not np.array_equal(alone.t, t):
            continue
        verdict.same(f"reached[{run}]", batch.reached[run], t[-1])
        pairs = zip(
            (batch.x, batch.dx, batch.d2x),
            scaled_blocks(subject, alone, sizes),
            strict=False,
        )
        for name in [
            *getattr(subject.module, "OUTPUTS", ())[:8],
            *list(alone.measures)[:8],
        ]:
            got = (
                batch.measures[name][run]
                if name in alone.measures
                else batch[name][run]
            )
            single = (
                np.array([alone.measures[name]])
                if name in alone.measures
                else alone[name]
            )
            size = np.abs(np.nan_to_num(single)).max() or 1.0
            verdict.compare(
                f"{name} in a batch",
                np.nan_to_num(np.ravel(got)),
                np.nan_to_num(single),
                size,
                1e-7 + doubt,
            )
        for got, (expected, size) in pairs:
            verdict.compare(naming(alone), got[run], expected, size, 1e-9 + doubt)
    if abs(t[-1] - subject.start) > 2 or not subject.problem.discrete:
        cut = (
            {"max_steps": 1}
            if subject.needs_step or subject.problem.discrete
            else {"max_steps": 1, "max_step": abs(t[-1] - subject.start) / 10}
        )
        failed = subject.module.solve_batch(t, values, workers=1, **options | cut)
        seen = failed.ok.any(), len(failed.failures), np.isnan(failed.x[:, -1]).all()
        verdict.same(
            "for runs cut short, (any ok, failures, all NaN)",
            seen,
            (False, len(shares), True),
        )


def check_solve(subject: Subject, verdict: Verdict) -> None:
    """Names of quantities, defaults and batches against solve."""
    check_names(subject, verdict)
    if subject.problem.hidden:
        check_hidden(subject, verdict)
    if not subject.needs_step:
        check_defaults(subject, verdict)
    if hasattr(subject.module, "solve_batch") and subject.inputs:
        check_batch(subject, verdict)
