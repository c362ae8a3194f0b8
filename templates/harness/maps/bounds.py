"""A verdict for coefficients that do not repeat, against the Jacobians at near and distant steps.

Samples can refute a bound, though they cannot prove it.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pytest
from numpy.typing import NDArray

from ..core.records import Cycle, Floats
from ..core.subject import Subject
from ..core.verdict import Verdict
from .steps import step_of

# What the reason for each verdict must match.
BOUND_REASONS = {
    "asymptotically stable": "^from step .*(inside|falls short)",
    "stable": "^from step .*(finite sum|sum is finite|no multiplier)",
    "unstable": "^from step .*(outside|exceeds .* infinite|is defective, so)",
    "undecided": "no bound|not shown|surface|singular",
}


def far_steps(first: int, period: int) -> Floats:
    """Steps in a row from `first`, then ever sparser ones for a billion more."""
    sparse = np.geomspace(64, 1e9 + 4 * first, 150).astype(int)
    return np.asarray(first + np.unique([*range(max(64, period)), *sparse]))


def finite_steps(
    subject: Subject, x: Floats, steps: Iterable[int] | Floats
) -> tuple[NDArray[np.intp], Floats, Floats]:
    """Those of some steps that floats can take from a cycle; the states after them; their Jacobians."""
    size, found = len(subject.problem.free_rows), {}
    for k in steps:
        with (
            suppress(subject.module.SolverError, ArithmeticError, ValueError),
            np.errstate(all="ignore"),
        ):
            after, slopes = step_of(subject, k, x[k % len(x)])
            if np.isfinite(after).all() and np.isfinite(slopes).all():
                found[k] = after, slopes
    return (
        np.array(list(found), dtype=int),
        np.reshape([after for after, _ in found.values()], (-1, size)),
        np.reshape([slopes for _, slopes in found.values()], (-1, size, size)),
    )


def growth_of(matrices: Floats) -> float:
    """The logarithm of the spectral radius of a product."""
    total, logarithm = np.eye(matrices.shape[1]), 0.0
    with np.errstate(all="ignore"):
        for matrix in matrices:
            total = matrix @ total
            if not (size := np.abs(total).max()):
                return -np.inf
            total, logarithm = total / size, logarithm + np.log(size)
        return float(logarithm + np.log(np.abs(np.linalg.eigvals(total)).max()))


def extreme_growths(bound: Any) -> list[float]:
    """Those of some products that keep to the edges of a bound."""
    random, shape = np.random.default_rng(0), bound.middle.shape
    ways = [
        np.sign(bound.middle),
        -np.sign(bound.middle),
        np.ones(shape),
        -np.ones(shape),
    ]
    ways += [
        random.choice([-1, 1], (laps, *shape)) for laps in (1, 1, 1, 2, 2, 3, 4, 6)
    ]
    return [
        growth_of((bound.middle + way * bound.radius).reshape(-1, *shape[1:]))
        for way in ways
    ]


def compare_bounded_cycle(
    subject: Subject, verdict: Verdict, cycle: Cycle, sizes: Floats
) -> None:
    bound, said = cycle.bound, cycle.verdict
    verdict.same(
        "the certificate of a map that varies",
        (cycle.certificate, cycle.margin),
        (None, 0.0),
    )
    if not re.search(BOUND_REASONS[said], cycle.reason):
        pytest.fail(f"a cycle is called {said} because {cycle.reason}", pytrace=False)
    if bound is None:
        verdict.same("a verdict with no bound", said, "undecided")
        return
    period, first = len(bound.middle), int(bound.first - subject.start)
    steps, after, slopes = finite_steps(subject, cycle.x, far_steps(first, period))
    middle = np.nan_to_num(bound.middle[steps % period])
    radius = bound.radius[steps % period]
    # The phase of a wave is rounded in proportion to the step.
    rounding = 1e-9 + 1e-13 * (abs(subject.start) + steps[:, None, None])
    size = (
        np.nan_to_num(np.abs(bound.middle) + bound.radius).max(axis=0)
        + 1e-3 * sizes[:, None] / sizes
    )
    rest = np.abs(slopes - middle)
    verdict.compare(
        lambda k, i, j: f"at step {subject.start + steps[k]:.0f}, the varying part of the Jacobian's entry {i}, {j}",
        rest,
        np.minimum(rest, radius),
        size,
        rounding,
    )
    with np.errstate(all="ignore"):
        sums = np.maximum(rest - rounding * size, 0).sum(axis=0)
    verdict.compare(
        "the sum of the Jacobian's varying part",
        sums,
        np.minimum(sums, bound.total),
        size,
        1e-9,
    )
    compare_middle(verdict, cycle)
    if said == "undecided":
        plain = np.abs(bound.middle) + bound.radius
        if (
            "near enough" in cycle.reason
            and len(plain) == 1
            and growth_of(plain) < -1e-3
        ):
            pytest.fail(
                "a cycle is called undecided, though its bound contracts", pytrace=False
            )
        return
    x = cycle.x[:, subject.problem.free_rows][(steps + 1) % len(cycle.x)]
    verdict.compare(
        "a state at a later step",
        after,
        x,
        sizes + np.abs(slopes) @ sizes,
        rounding[:, 0],
    )
    if not growth_suits(subject, cycle, first):
        pytest.fail(
            f"a cycle is called {said}, but products of its Jacobians say otherwise",
            pytrace=False,
        )


def compare_middle(verdict: Verdict, cycle: Cycle) -> None:
    """The monodromy and the multipliers are those of the periodic part."""
    total = terms = np.eye(len(cycle.monodromy))
    with np.errstate(all="ignore"):
        for matrix in cycle.bound.middle:
            total, terms = matrix @ total, np.abs(matrix) @ terms
    if np.isfinite(terms).all():
        verdict.compare(
            "the monodromy of the periodic part",
            cycle.monodromy,
            total,
            terms + 1e-290,
            1e-9,
        )
        size = np.abs(cycle.multipliers).sum() + terms.trace() + 1e-290
        verdict.compare(
            "the sum of its multipliers",
            cycle.multipliers.sum(),
            total.trace(),
            size,
            1e-6,
        )


def growth_far_on(subject: Subject, cycle: Cycle, step: int) -> float:
    """The logarithm of the growth in as many steps as `step`, at the rate there. NaN if floats fail."""
    period = len(cycle.bound.middle)
    begin, count = step // period * period, period * -(-48 // period)
    steps, _, slopes = finite_steps(subject, cycle.x, range(begin, begin + count))
    return (
        growth_of(slopes) * step / count
        if len(steps) == count and step < 1e12
        else np.nan
    )


def has_bounded_powers(matrix: Floats) -> bool:
    powers = [matrix]
    with np.errstate(all="ignore"):
        for _ in range(24):
            powers.append(powers[-1] @ powers[-1])
    return bool(np.abs(powers[-1]).max() <= 8 * np.abs(powers[:-4]).max() < np.inf)


def growth_suits(subject: Subject, cycle: Cycle, first: int) -> bool:
    """Whether products of the Jacobians grow or decay as the verdict says."""
    bound, said = cycle.bound, cycle.verdict
    summable, step = np.isfinite(bound.total).all(), first + max(first, 10**5)
    if summable and said == "stable":
        return has_bounded_powers(cycle.monodromy)
    if summable and said == "asymptotically stable":
        return growth_of(bound.middle) < 0
    if summable:
        return growth_of(bound.middle) > 0 or not has_bounded_powers(cycle.monodromy)
    near, far = (growth_far_on(subject, cycle, k) for k in (step, 100 * step))
    # A sum converges only if what each doubling of n adds dies away.
    if said == "stable":
        return not far > max(0.05, 0.98 * near)
    way = 1 if said == "unstable" else -1
    # A gain below 1 speaks for any Jacobians within the bound.
    whole = bound.gain < 1 and np.isfinite(bound.radius).all()
    extremes = extreme_growths(bound) if whole else []
    return not (way * far < -1e-11 * step or any(way * g < 0 for g in extremes))
