"""`periodic_orbit` against the map's single steps, and against powers of its Jacobians."""

from contextlib import suppress
from functools import reduce

import numpy as np
import pytest
from scipy.optimize import root

from ..core.records import Cycle, Floats
from ..core.subject import Subject
from ..core.survey import attempt, survey
from ..core.verdict import Verdict, refused
from .bounds import compare_bounded_cycle, far_steps, finite_steps
from .steps import step_of

# Words that the reason for each verdict must have.
CYCLE_REASONS = {
    "asymptotically stable": "inside",
    "stable": "no multiplier",
    "unstable": "outside|is defective, so",
    "undecided": "surface|cannot decide|too near",
}
LONGEST_CYCLE = 24


def least_period(rows: Floats, size: Floats, cyclic: bool = False) -> int:
    """After how many rows a table repeats, or 0."""
    rows = np.vstack([rows, rows]) if cyclic else rows
    periods = range(1, len(rows) // 2 + 1)
    return next((p for p in periods if (np.abs(rows[p:] - rows[:-p]) <= size).all()), 0)


def cycle_trials(subject: Subject) -> list[tuple[int, Floats]]:
    """Periods and guesses: short ones, and that of the solution if it repeats."""
    steps, sizes = subject.start + np.arange(4 * LONGEST_CYCLE), survey(subject).sizes
    x = attempt(subject, t=steps)[0].x
    x, period = x[(np.abs(x) <= 1e3 * sizes).all(axis=1)], 1
    if subject.problem.forced:
        seen = np.array(
            [np.append(*step_of(subject, k, x[0])) for k in range(len(steps))]
        )
        period = least_period(seen, 1e-10 * np.abs(seen).max(axis=0)) or 1
    own = least_period(x[len(x) // 2 :], 1e-4 * sizes)
    trials = [(period, x[0]), (period, 0 * x[0]), (2 * period, x[-1])]
    trials += [(own, x[(len(x) - 1) // own * own])] if own else []
    if len(sizes) > 30:
        return trials[::3]
    return (
        [*trials[:2], *trials[3:], (period, x[-1])]
        if subject.problem.forced
        else trials
    )


def fair_verdicts(subject: Subject, x: Floats, monodromy: Floats) -> set[str]:
    """What may be said of a cycle, by its largest eigenvalue and by how powers grow."""
    sizes = survey(subject).sizes
    side = np.random.default_rng(0).normal(size=x.shape[1])

    def same_slopes(distance: float, rtol: float) -> bool:
        with suppress(subject.module.SolverError):
            pairs = (
                [
                    step_of(subject, k, point + way * distance * sizes * side)[1]
                    for way in (1, -1)
                ]
                for k, point in enumerate(x)
            )
            return all(
                np.allclose(a, b, rtol, rtol * np.abs(a).max()) for a, b in pairs
            )
        return False

    if subject.problem.switches and not same_slopes(1e-13, 1e-3):
        return {"undecided"}
    excess = np.abs(np.linalg.eigvals(monodromy)).max() - 1
    plain = "unstable" if excess > 0 else "asymptotically stable"
    if abs(excess) > 1e-3:
        return {plain}
    if not same_slopes(1e-6, 1e-15) or not subject.model.piecewise_linear:
        return {"undecided", plain} if abs(excess) > 1e-10 else {"undecided"}
    powers = [monodromy]
    with np.errstate(all="ignore"):
        for _ in range(20):
            powers.append(powers[-1] @ powers[-1])
        rows = subject.problem.free_rows
        norms = np.abs(np.array(powers) * sizes[rows] / sizes[rows, None]).max(
            axis=(1, 2)
        )
    if not norms[-1] < 100 * norms[:11].max():
        return {"unstable", "undecided"} if abs(excess) > 1e-13 else {"unstable"}
    if abs(excess) > 1e-14:
        return {"undecided", plain, *["stable"] * bool(abs(excess) < 1e-10)}
    # Powers of one matrix cannot show a coupling that is tiny in these units.
    near = np.abs(np.abs(roots := np.linalg.eigvals(monodromy)) - 1) < 1e-6
    simple = (np.abs(roots[near, None] - roots) < 1e-6).sum(axis=1).max() == 1
    return {"stable"} if simple else {"stable", "unstable", "undecided"}


def compare_cycle(
    subject: Subject, verdict: Verdict, cycle: Cycle, period: int
) -> None:
    rows, what = subject.problem.free_rows, f"of the cycle of period {period}"
    if cycle.x.shape != (period, len(subject.states)):
        pytest.fail(f"x {what} has the shape {cycle.x.shape}", pytrace=False)
    after, slopes = map(
        np.array,
        zip(*(step_of(subject, k, x) for k, x in enumerate(cycle.x)), strict=True),
    )
    x = cycle.x[:, rows]
    sizes = np.abs(x).max(axis=0) + 1e-3 * survey(subject).sizes[rows]
    verdict.compare(
        f"a state {what}",
        np.roll(x, -1, 0),
        after,
        sizes + np.abs(slopes).max(axis=0) @ sizes,
        1e-9,
    )
    # States that differ by little may be called the same or not.
    fewest, most = (
        least_period(x, k, True) for k in (1e-5 * sizes, 1e-13 * np.abs(x).max(axis=0))
    )
    verdict.compare(
        f"the least period {what}",
        cycle.period,
        np.clip(cycle.period, fewest, most),
        1,
        0.5,
    )
    if subject.problem.forced and "coefficients repeat" not in cycle.reason:
        compare_bounded_cycle(subject, verdict, cycle, sizes)
        return
    if subject.problem.forced:
        steps, _, later = finite_steps(subject, cycle.x, far_steps(0, period))
        size = np.abs(slopes).max(axis=0) + 1e-3 * sizes[:, None] / sizes
        allowed = 1e-8 + 1e-13 * (abs(subject.start) + steps[:, None, None])
        verdict.compare(
            f"a later Jacobian {what}", later, slopes[steps % period], size, allowed
        )
    monodromy, terms = (
        reduce(np.matmul, part[::-1]) for part in (slopes, np.abs(slopes))
    )
    verdict.compare(
        f"the monodromy {what}", cycle.monodromy, monodromy, terms + 1e-290, 1e-9
    )
    expected = np.linalg.eigvals(monodromy)
    size, count = np.abs(expected).max() + 1e-290, len(expected)
    # Sums of powers are sound where a multiple eigenvalue is not.
    sums = [
        (np.vander(z / size, min(count, 6) + 1).sum(axis=0))
        for z in (cycle.multipliers, expected)
    ]
    verdict.compare(
        f"a sum of the powers of the multipliers {what}",
        sums[0],
        sums[1],
        count,
        1e-6 + 1e-14 * np.abs(monodromy.diagonal()).sum() / size,
    )
    found = np.abs(cycle.multipliers)
    verdict.compare(
        f"in order of size, a multiplier {what}",
        found,
        np.sort(found)[::-1],
        size,
        1e-12,
    )
    fair = fair_verdicts(subject, cycle.x, monodromy)
    fair |= (
        {"undecided"}
        if subject.problem.switches and "surface" in cycle.reason
        else set()
    )
    if cycle.verdict not in fair:
        pytest.fail(
            f"the verdict {what} is {cycle.verdict!r}, not {' or '.join(sorted(fair))}",
            pytrace=False,
        )
    if not any(
        words in cycle.reason for words in CYCLE_REASONS[cycle.verdict].split("|")
    ):
        pytest.fail(
            f"a cycle is called {cycle.verdict} because {cycle.reason}", pytrace=False
        )
    compare_certificate(verdict, cycle, slopes, what)


def compare_certificate(verdict: Verdict, cycle: Cycle, a: Floats, what: str) -> None:
    """The certificate solves Lyapunov's equation, and the margin uses up its slack."""
    p, b = cycle.certificate, cycle.margin
    if (p is None) == (cycle.verdict == "asymptotically stable"):
        pytest.fail(f"the certificate {what} does not suit its verdict", pytrace=False)
    if p is None:
        verdict.compare(f"the margin {what}", b, 0.0, 1, 1e-300)
        return
    after, left = np.roll(p, -1, 0), a.swapaxes(1, 2)
    terms = np.abs(left) @ np.abs(after) @ np.abs(a) + np.abs(p) + 1
    verdict.compare(
        f"the certificate {what}", p, left @ after @ a + np.eye(a.shape[1]), terms, 1e-7
    )
    norm_a, norm_p = (np.linalg.norm(stack, 2, axis=(1, 2)).max() for stack in (a, p))
    verdict.compare(
        f"the slack that the margin {what} uses",
        norm_p * abs(b) * (2 * norm_a + b),
        1.0,
        1,
        1e-8,
    )


def plain_fixed_point(subject: Subject, guess: Floats) -> Floats | None:
    """A fixed point that SciPy finds, if no multiplier is near 1 there."""
    rows, sizes, x = subject.problem.free_rows, survey(subject).sizes, guess.copy()

    def gap(scaled: Floats) -> tuple[Floats, Floats]:
        x[rows] = scaled * sizes[rows]
        after, slopes = step_of(subject, 0, x)
        return after / sizes[rows] - scaled, slopes * sizes[rows] / sizes[
            rows, None
        ] - np.eye(len(rows))

    with (
        suppress(subject.module.SolverError, np.linalg.LinAlgError),
        np.errstate(all="ignore"),
    ):
        miss, slopes = gap(root(gap, guess[rows] / sizes[rows], jac=True, tol=1e-13).x)
        if (
            np.abs(miss).max() < 1e-12
            and np.abs(np.linalg.eigvals(slopes)).min() > 1e-3
        ):
            return x
    return None


def check_cycles(subject: Subject, verdict: Verdict) -> None:
    """periodic_orbit against single steps and their Jacobians."""
    if subject.problem.resets_states or subject.problem.hidden:
        with pytest.raises(ValueError, match="cannot be used with") as refusal:
            subject.module.periodic_orbit(1, np.zeros(len(subject.declared.states)))
        refused(refusal.value)
    trials = cycle_trials(subject)
    smooth = not (subject.problem.forced or subject.problem.switches)
    rows = subject.problem.free_rows
    if smooth and (fixed := plain_fixed_point(subject, trials[0][1])) is not None:
        x = subject.module.periodic_orbit(1, fixed, backend="numpy").x[0]
        sizes = np.abs(fixed) + survey(subject).sizes
        verdict.compare("the fixed point", x[rows], fixed[rows], sizes[rows], 1e-7)
        trials.append((1, fixed))
    for period, guess in trials:
        try:
            cycle = subject.module.periodic_orbit(period, guess, backend="numpy")
        except subject.module.SolverError:
            continue
        except ValueError:
            if subject.problem.forced:
                continue  # the coefficients have another period, or move the cycle
            raise
        compare_cycle(subject, verdict, cycle, period)
        if (
            cycle.bound
            and subject.model.piecewise_linear
            and not subject.problem.switches
        ):
            break  # any other has the same Jacobians
    verdict.note("" if verdict.count else "no cycle was found near the solution")
