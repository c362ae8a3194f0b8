"""Measures each fixed-step method's order, by shortening its step again and again.

What the states and their sensitivities converge to is checked against SciPy, with the
inputs as they are and changed.
"""

from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pytest

from ..core.records import Floats, Options, Solved
from ..core.subject import Subject
from ..core.survey import scaled_blocks
from ..core.verdict import Verdict, does_not_apply
from .intervals import SmoothInterval, scipy_across, smooth_intervals

ORDER_SLACK = 0.3
ORDER_OF = ("states", "first derivatives", "second derivatives")


class Ladder(NamedTuple):
    solution: Solved  # at the shortest step
    orders: list[float]  # for each block; infinite if only rounding error could be seen
    changes: list[float]  # of each block at the last step, relative


def sensitivities_allowed(
    subject: Subject, interval: SmoothInterval, method: str
) -> Options:
    """A few inputs, and the highest order that the method does not refuse for them."""
    jumps = [jump.name for jump in subject.problem.jumps]
    names = [name for name in subject.module.DEFAULT_WRT if name not in jumps]
    wrt = [*names[:1], *names[1:][-1:], next(iter(interval.values))]
    for order in range(subject.order, 0, -1):
        with suppress(ValueError):
            subject.model.job(subject.problem, order, tuple(wrt), method, "numpy")
            return {"order": order, "wrt": wrt}
    return {}


def order_from(changes: Floats, expected: float, ratio: float) -> tuple[float, bool]:
    """The order that some changes show so far, and whether no shorter step is needed.

    A high order may meet rounding error before it has settled. Then it counts as low only
    if it was steadily so.
    """
    orders = -np.diff(np.log(changes + 1e-300)) / np.log(ratio)
    noisy = (changes[1:] < 1e-12) | ((changes[1:] < 1e-9) & (orders < 0.3))
    if noisy.any():
        floor = max(1e-12, 10 * changes[1:][noisy].max())
        orders = orders[changes[1:] > floor]
    if len(orders) < 2:
        return np.inf, True
    steady = abs(orders[-1] - orders[-2]) < (ratio - 1) * ORDER_SLACK / 2
    miss = orders[-1] - expected
    if noisy.any():
        return orders[-1] if steady or abs(miss) < ORDER_SLACK else np.inf, True
    near = np.abs(orders[-2:] - expected).max() < ORDER_SLACK
    return orders[-1], near or (steady and miss > 0.9)


def climb(
    subject: Subject,
    interval: SmoothInterval,
    method: str,
    part: float,
    expected: float,
) -> Ladder | None:
    """Shorten the step until the orders settle. Gives None if no gains match the roots."""
    options = sensitivities_allowed(subject, interval, method)
    ratio = 2 ** (0.5 + 0.5 * (expected < 5))
    history: list[list[float]] = []
    settled: dict[int, float] = {}
    found = earlier = None
    for count in np.geomspace(8, 2048, round(8 / np.log2(ratio)) + 1):
        try:
            solution = interval.solve(method, part, count, **options)
        except subject.module.SolverError as error:  # a long step may be unstable
            if count > 2000 and "no gains" not in error.cause:
                raise
            history, earlier = [], None
            continue
        with np.errstate(all="ignore"):
            blocks = scaled_blocks(subject, solution, interval.sizes, 1e-4)
            pairs: Any = zip(blocks, earlier or (), strict=False)
            changes = [np.abs((a - b) / size).max() for (a, size), (b, _) in pairs]
        history, earlier = history + [changes] * bool(changes), blocks
        if len(history) > 2:
            judged = [order_from(c, expected, ratio) for c in np.transpose(history)]
            settled = {
                k: order for k, (order, done) in enumerate(judged) if done
            } | settled
            orders = [settled.get(k, order) for k, (order, _) in enumerate(judged)]
            found = Ladder(solution, orders, changes)
            if len(settled) == len(blocks):
                break
    return found


def expected_order(subject: Subject, interval: SmoothInterval, method: str) -> float:
    """Where a model is symmetric, Fowler's gains may near 1 only as the root of the step."""
    if method == "fowler":
        step = (interval.end - interval.start) / 256
        with suppress(ValueError):
            far, near = (
                np.abs(subject.module.fowler_gains(h, interval.values) - 1).max()
                for h in (step, step / 16)
            )
            return 0.5 if near > far / 8 + 1e-6 else 1
    return subject.scheme_orders[method]


def scipy_differences(
    subject: Subject, interval: SmoothInterval, name: str, t: Floats
) -> list[tuple[Floats, Floats]]:
    """For each order of derivative by an input: a difference, and its doubt."""
    delta = 1e-2 * (abs(interval.values.get(name, subject.inputs[name])) or 1.0)
    for _ in range(6):
        solutions = [
            scipy_across(subject, interval, name, k * delta) for k in (1, -1, 0.5, -0.5)
        ]
        if all(solutions):
            a, b, c, d = (
                f(t).T - scipy_across(subject, interval)(t).T for f in solutions
            )
            if np.abs(a / interval.sizes).max() < 0.03:
                first, second = (c - d) / delta, 4 * (c + d) / delta**2
                rough = (a - b) / (2 * delta), (a + b) / delta**2
                return [
                    (x, np.abs(x - y).max(axis=0) + 1e-9 * interval.sizes / delta**k)
                    for k, x, y in zip((1, 2), (first, second), rough, strict=True)
                ]
        delta /= 30
    return []  # the input is at the edge of its domain


def check_limit(subject: Subject, interval: SmoothInterval, ladder: Ladder) -> None:
    """The result at the shortest step is within a few of its last changes of SciPy's."""
    base, verdict = ladder.solution, Verdict()
    blocks = scaled_blocks(subject, base, interval.sizes, 1e-4)
    exact = scipy_across(subject, interval)(base.t).T, 1e-8 * interval.sizes
    wanted: list[Any] = [(0, (), "", exact)]
    for column, name in enumerate(base.wrt):
        found = scipy_differences(subject, interval, name, base.t)[: base.order]
        wanted += [(k, (column,) * k, f" by {name}", x) for k, x in enumerate(found, 1)]
    for level, columns, by, (expected, doubt) in wanted:
        got, size = (array[(..., *columns)] for array in blocks[level])
        allowed = 4 * ladder.changes[level] + 2 * doubt / size
        verdict.compare(
            f"beside SciPy's, one of the {ORDER_OF[level]}{by}",
            *(
                array[..., subject.problem.free_rows]
                for array in (got, expected, size, allowed)
            ),
        )


def check_order(subject: Subject, verdict: Verdict, method: str) -> None:
    """Order of convergence at a fixed step."""
    failures: list[object] = []
    passes: list[Any] = []
    # A low order needs a short interval to settle, and a high one a long interval to show.
    part = min(1.0, subject.scheme_orders[method] ** 2 / 25)
    # A correct method can miss on one interval, at a singularity. A wrong one misses on all.
    for share, interval in product((1, 0.1), smooth_intervals(subject)):
        if share < 1 and passes and not failures:
            break
        try:
            expected = expected_order(subject, interval, method)
            if (
                ladder := climb(subject, interval, method, share * part, expected)
            ) is None:
                continue
            check_limit(subject, interval, ladder)
        except (AssertionError, subject.module.SolverError) as error:
            failures.append(error)
            continue
        words = (f"{k:.2f}" if k < np.inf else "rounding" for k in ladder.orders)
        note = f"derived {expected}; measured " + ", ".join(
            f"{word} ({what})" for word, what in zip(words, ORDER_OF, strict=False)
        )
        if not min(ladder.orders) >= expected - ORDER_SLACK:
            failures.append(f"the order is too low: {note}")
            continue
        passes.append((ladder.orders, expected, note))
        if ladder.orders[0] < np.inf:
            break  # otherwise the states may be at rest here, and move later
    seen = [found for found in passes if min(found[0]) < np.inf]
    if failures and not seen:
        pytest.fail(str(failures[0]), pytrace=False)
    if not passes:
        if smooth_intervals(subject):
            does_not_apply("no gains match the roots")
        pytest.skip("no interval is smooth")
    orders, expected, note = (seen or passes)[-1]
    verdict.compare("the order", np.minimum(orders, expected), expected, 1, ORDER_SLACK)
    verdict.note(note)


def check_fixed_steps_on_both_backends(subject: Subject, verdict: Verdict) -> None:
    """Fixed-step methods agree on NumPy and Numba."""
    subject.require("numba")
    for method, interval in product(
        subject.scheme_orders, smooth_intervals(subject)[-1:]
    ):
        options = sensitivities_allowed(subject, interval, method)
        try:
            plain = interval.solve(method, 0.01, 16, backend="numpy", **options)
        except subject.module.SolverError:
            continue
        fast = interval.solve(method, 0.01, 16, backend="numba", **options)
        pairs = zip(
            *(scaled_blocks(subject, s, interval.sizes, 1e-4) for s in (fast, plain)),
            strict=True,
        )
        for (got, _), (expected, size) in pairs:
            verdict.compare(f"a result of {method} on Numba", got, expected, size, 1e-7)
    if not verdict.count:
        pytest.skip("no interval could be solved")
