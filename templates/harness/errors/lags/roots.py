"""The frozen roots against eigenvalues, from differences of the equations as written."""

import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple, Protocol, cast

import numpy as np
import pytest
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from ...core.records import Complexes, Floats, Happened, Options
from ...core.subject import Subject
from ...core.survey import FINE, accurate, baseline, survey
from ...core.verdict import Verdict


class IdealPath(Protocol):
    """A module's solution of the ideal problem, as a function of the time."""

    sizes: Floats
    edges: Floats
    events: Sequence[Happened]

    def __call__(self, t: ArrayLike) -> Floats: ...


def demand(holds: object, complaint: str) -> None:
    if not holds:
        pytest.fail(complaint, pytrace=False)


def with_warnings(
    subject: Subject, name: str, *arguments: object
) -> tuple[Any, list[str]]:
    """What one of the functions on lags gives, and the `LagWarning`s that it raises."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = getattr(subject.module, name)(*arguments, **lag_tolerances(subject))
    return found, [
        str(w.message) for w in caught if w.category is subject.module.LagWarning
    ]


def lag_tolerances(subject: Subject) -> Options:
    return {"rtol": FINE, "atol": FINE * survey(subject).sizes, "backend": "numpy"}


@cache
def ideal_path(subject: Subject) -> IdealPath:
    """The ideal solution with all its derivatives, for as long as it can be trusted."""
    return cast(
        IdealPath,
        subject.model.ideal_path(
            baseline(subject).solution.t[-1], **lag_tolerances(subject)
        ),
    )


def residual_slopes(
    subject: Subject, t: float, jets: Floats, lags: dict[str, float]
) -> tuple[Floats, Floats]:
    """The residuals, and their derivatives by the jets."""
    point = {
        **subject.inputs,
        **lags,
        subject.time: t,
        **dict(zip(subject.model.jets, jets.tolist(), strict=True)),
    }

    def slope(name: str, step: float) -> Floats:
        try:
            up, down = (
                subject.written_residuals({**point, name: point[name] + s})
                for s in (step, -step)
            )
            return np.asarray(
                (np.array(up, dtype=float) - np.array(down, dtype=float)) / (2 * step)
            )
        except (ArithmeticError, TypeError, ValueError):
            return np.full(len(subject.model.orders), np.nan)

    sizes = ideal_path(subject).sizes
    steps = 1e-6 * (
        np.abs(jets) + 1e-2 * np.where(sizes > 0, sizes, sizes.max() or 1.0)
    )
    slopes = np.column_stack(
        [slope(*pair) for pair in zip(subject.model.jets, steps.tolist(), strict=True)]
    )
    residuals = np.array(subject.written_residuals(point))
    rounding = 1e-14 * (np.abs(slopes) @ (1e6 * steps) + np.abs(residuals))
    # A small lag hides its term in the rounding error. Longer steps show it, while they agree.
    for k in np.flatnonzero(subject.model.rises(subject.model.orders) > 0):
        agree, step = np.ones(len(slopes), dtype=bool), float(steps[k])
        for _ in range(12):
            longer = slope(subject.model.jets[k], 1e4 * step)
            agree &= np.abs(longer - slopes[:, k]) <= rounding / step + 1e-15 * np.abs(
                longer
            )
            slopes[agree, k], step = longer[agree], 1e4 * step
    return residuals, slopes


def finite_eigenvalues(subject: Subject, slopes: Floats, orders: Any) -> Complexes:
    """Those of a system with constraints: the largest of its pencil's inverse, about a shift."""
    rises = subject.model.rises(orders)
    states, unit = np.flatnonzero(rises[rises <= 0] < 0), np.eye((rises <= 0).sum())
    shift = 0.618 / abs(subject.span[1] - subject.start)
    pencil = np.vstack([unit[states + 1] - shift * unit[states], slopes[:, rises <= 0]])
    found = np.linalg.eigvals(np.linalg.inv(pencil)[states, : len(states)])
    return np.asarray(shift + 1 / found[np.argsort(-np.abs(found))[: orders.roots]])


def eigenvalues_of(
    subject: Subject, slopes: Floats, orders: Any
) -> tuple[Complexes, Floats]:
    """The linearised system's eigenvalues, and how far errors in `slopes` may move each."""
    rises = subject.model.rises(orders)
    states = np.flatnonzero(rises < 0)

    def eigenvalues(matrix: Floats) -> Complexes:
        if orders.constraints:
            return finite_eigenvalues(subject, matrix, orders)
        rates = np.eye(len(subject.model.jets))[:, states]
        rates[rises == 0] = -np.linalg.solve(matrix[:, rises == 0], matrix[:, states])
        return np.linalg.eigvals(rates[states + 1])

    found = eigenvalues(slopes)
    shaken = (
        slopes * np.random.default_rng(k).normal(1, 1e-6, slopes.shape)
        for k in range(3)
    )
    moves = [np.abs(paired(found, eigenvalues(matrix)) - found) for matrix in shaken]
    return found, 10 * np.max(moves, axis=0, initial=0) + 1e-14 * np.abs(found).max(
        initial=0
    )


def paired(roots: Complexes, others: Complexes) -> Complexes:
    """For each root, its own among `others`."""
    return np.asarray(others[linear_sum_assignment(np.abs(roots[:, None] - others))[1]])


def compare_roots(
    subject: Subject,
    verdict: Verdict,
    what: str,
    got: Complexes,
    expected: Complexes,
    doubt: Any,
) -> None:
    demand(
        len(got) == len(expected),
        f"there are {len(got)} of {what}, not {len(expected)}",
    )
    size = np.abs(expected) + 1e-3 / abs(subject.span[1] - subject.start)
    verdict.compare(
        f"one of {what}", paired(expected, got), expected, size, 1e-5 + doubt / size
    )


class Spectrum(NamedTuple):
    """Eigenvalues at one time, with the sign of the span, each with its doubt."""

    slow: tuple[Complexes, Floats]  # the ideal problem's
    moved: tuple[Complexes, Floats]  # what those become in the perturbed system
    fast: tuple[Complexes, Floats]  # the perturbed system's others


def spectrum(subject: Subject, t: float, lags: dict[str, float]) -> Spectrum | None:
    """It is None where the equations have no differences."""
    jets, way = ideal_path(subject)(t)[:, 0], np.sign(subject.span[1] - subject.start)
    slopes = [residual_slopes(subject, t, jets, given)[1] for given in ({}, lags)]
    if not np.isfinite(slopes).all():
        return None
    slow, slow_doubt = eigenvalues_of(subject, slopes[0], subject.model.orders)
    roots, doubt = eigenvalues_of(
        subject, slopes[1], subject.model.perturbed_systems[0].orders
    )
    own = linear_sum_assignment(np.sqrt(np.abs(slow[:, None] - roots)))[1]
    added = sorted(set(range(len(roots))) - set(own), key=lambda k: np.abs(roots[k]))
    return Spectrum(
        (way * slow, slow_doubt), *((way * roots[k], doubt[k]) for k in (own, added))
    )


def sides(roots: Complexes, doubt: Floats) -> Floats:
    """1 for a root that surely grows, -1 for one that surely decays, and otherwise 0."""
    return np.asarray(np.sign(roots.real) * (np.abs(roots.real) > doubt))


def compare_verdicts(
    verdict: Verdict, modes: Any, found: Spectrum, notes: list[str]
) -> None:
    """A verdict may be worse than the eigenvalues only with a warning that says why."""
    slow, moved, fast = (sides(*part) for part in found)
    where = f"at t = {modes.t:.6g}"
    if (fast > 0).any() or (fast < 0).all():
        decays = (fast < 0).all() and not any("undecided" in note for note in notes)
        verdict.compare(
            f"fast_stable {where}", int(modes.fast_stable), int(decays), 1, 0.5
        )
    if (
        not modes.fast_stable
        or notes
        or ((moved > 0) & (found.slow[0].real < 1e-3 * found.slow[1])).any()
    ):
        verdict.compare(f"stable {where}", int(modes.stable), 0, 1, 0.5)
    elif ((moved < 0) | (slow > 0)).all():
        verdict.compare(f"stable {where}", int(modes.stable), 1, 1, 0.5)


def compare_limits(subject: Subject, verdict: Verdict, modes: Any) -> None:
    """As the lags shrink, the fast roots grow by their powers, and close in on their limits."""
    way = np.sign(subject.span[1] - subject.start)
    largest = max(subject.lag_sizes.values())
    found = [
        spectrum(
            subject,
            modes.t,
            {name: k * size for name, size in subject.lag_sizes.items()},
        )
        for k in (1e-4, 1e-6)
    ]
    if not (found[0] and found[1]):
        return
    (coarse, _), (fine, doubt) = found[0].fast, found[1].fast
    where = f"at t = {modes.t:.6g}"
    demand(len(modes.powers) == len(fine), f"there are not {len(fine)} powers {where}")
    powers = np.log(np.abs(fine / coarse)) / np.log(100)
    allowed = 0.1 + (doubt / np.abs(fine)).max(initial=0)
    verdict.compare(
        f"a fast root's power {where}", modes.powers, np.sort(powers), 1, allowed
    )
    rough, scale = (way * (k * largest) ** modes.powers for k in (1e-4, 1e-6))
    coarse, fine = coarse * rough, fine * scale
    doubt = np.abs(doubt * scale) + 3 * np.abs(paired(fine, coarse) - fine)
    compare_roots(subject, verdict, f"the fast roots {where}", modes.fast, fine, doubt)


def check_lag_roots(subject: Subject, verdict: Verdict) -> None:
    """Slow and fast roots, and their verdicts, against eigenvalues."""
    way, examined = np.sign(subject.span[1] - subject.start), False
    # The roots of integrals, and of parameters that events set, are not reported.
    zeros = np.zeros(subject.model.hidden_roots)
    times = baseline(subject).solution.t[2 :: 2 if len(subject.model.jets) < 100 else 9]
    for t in times.tolist():
        modes, notes = with_warnings(subject, "lag_modes", t)
        demand(modes.t == t, f"lag_modes({t}) has t = {modes.t}")
        states = ideal_path(subject)(t)[subject.model.find(subject.states), 0]
        verdict.compare(
            "the ideal path",
            states,
            accurate(subject, t).x[0],
            survey(subject).sizes,
            1e-5,
        )
        if not (found := spectrum(subject, t, subject.lag_sizes)):
            continue
        where, examined = f"roots at t = {t:.6g}", True
        whole = map(np.concatenate, zip(found.moved, found.fast, strict=True))
        compare_roots(
            subject,
            verdict,
            f"the {where}",
            np.append(way * modes.roots, zeros),
            *whole,
        )
        sizes = np.abs(modes.roots)
        demand(
            (sizes[1:] >= 0.999 * sizes[:-1]).all(),
            f"the {where} are not in order of size",
        )
        compare_roots(
            subject,
            verdict,
            f"the slow {where}",
            np.append(way * modes.slow, zeros),
            *found.slow,
        )
        compare_limits(subject, verdict, modes)
        compare_verdicts(verdict, modes, found, notes)
    if not examined:
        pytest.skip("the equations have no differences near the solution")
