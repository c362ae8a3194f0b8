"""Each step of a fixed-step method against its textbook formula."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.linalg import expm

from ..core.records import Floats, Solved
from ..core.subject import Subject
from ..core.survey import scaled_blocks
from ..core.verdict import Verdict
from .intervals import SmoothInterval, smooth_intervals
from .orders import sensitivities_allowed

Rates = Callable[[float, Floats], Floats]
# On y[n], y[n-1], ...; and on f[n+1], f[n], ...
Weights = tuple[list[float], list[float]]
GRID_STEPS = 16


def lagrange_basis(count: int) -> list[Polynomial]:
    """For the points 1, 0, -1, ..."""
    points = 1.0 - np.arange(count)
    found = [Polynomial([1.0])] * count
    for k, j in zip(*np.nonzero(1 - np.eye(count)), strict=True):
        found[k] = found[k] * Polynomial([-points[j], 1]) / (points[k] - points[j])
    return found


def textbook_weights(subject: Subject, method: str, theta: float) -> Weights | None:
    if method in subject.own_schemes:
        return subject.own_schemes[method]
    if method.startswith(("adams", "gauss-jackson")):
        basis = lagrange_basis(int(method[-1]))
        return [1.0], [float(p.integ()(1.0)) for p in basis]
    if method.startswith("bdf"):
        basis = lagrange_basis(int(method.removeprefix("bdf")) + 1)
        new, *old = (float(p.deriv()(1.0)) for p in basis)
        return [-slope / new for slope in old], [1 / new]
    share = {"euler": 0.0, "trapezoid": 0.5, "theta": theta}.get(method)
    return None if share is None else ([1.0], [share, 1 - share])


def cowell_weights(order: int) -> Floats:
    """On f[n+1], f[n], ... in y[n+1] - 2 y[n] + y[n-1], from integrating y'' = f twice."""
    twice = [p.integ(2) for p in lagrange_basis(order)]
    return np.array([p(1.0) - 2 * p(0.0) + p(-1.0) for p in twice])


def check_summed_weights(subject: Subject, verdict: Verdict, method: str) -> None:
    """Differences of Gauss and Jackson's formulas must be Adams's and Cowell's."""
    summed = getattr(subject.module, method.upper().replace("-", "_"))
    order = subject.scheme_orders[method]
    adams = np.array([p.integ()(1.0) for p in lagrange_basis(order)])
    for name, difference, expected in (
        ("velocities", [1, -1], adams),
        ("positions", [1, -2, 1], cowell_weights(order)),
    ):
        got = np.convolve(getattr(summed, name), difference)
        got = np.append(got, np.zeros(max(order - len(got), 0)))
        got[1] += 1  # the difference of the sum
        verdict.compare(f"a weight for the {name} of {method}", got, expected, 1, 1e-13)


def cowell_steps(
    subject: Subject, x: Floats, f: Floats, h: float, steps: Floats
) -> Floats:
    """Put Cowell's positions into the last `steps`, which are Adams's.

    The first step has no second difference yet. The order would show a fault in it.
    """
    order, first = len(x) - len(steps) + 1, len(x) - len(steps)
    rows = {subject.states[row]: row for row in subject.problem.free_rows}
    weights = cowell_weights(order)
    for name, row in rows.items():
        if name + "'" in rows and name + "''" not in rows:
            pulls = np.convolve(f[:, rows[name + "'"]], weights, "valid")[1:]
            steps[0, row] = x[first, row]
            steps[1:, row] = (
                2 * x[first:-1, row] - x[first - 1 : -2, row] + h**2 * pulls
            )
    return steps


def classical_step(rates: Rates, t: float, x: Floats, h: float) -> Floats:
    a = rates(t, x)
    b = rates(t + h / 2, x + h / 2 * a)
    c = rates(t + h / 2, x + h / 2 * b)
    return x + h / 6 * (a + 2 * b + 2 * c + rates(t + h, x + h * c))


def exponential_step(subject: Subject, t: float, x: Floats, h: float) -> Floats:
    """x + h phi(h J) f, from the exponential of a bordered matrix."""
    free = subject.problem.free_rows
    bordered, found = np.zeros((len(free) + 1,) * 2), x.copy()
    bordered[:-1, :-1] = subject.module.jacobian(t, x)[np.ix_(free, free)]
    bordered[:-1, -1] = subject.module.rhs(t, x)[free]
    found[free] += expm(h * bordered)[:-1, -1]
    return found


def design_slopes(subject: Subject, interval: SmoothInterval) -> Floats:
    """The Jacobian at Fowler's design point."""
    inputs = np.array(list((subject.inputs | interval.values).values()))
    return np.asarray(subject.module.DESIGN.jacobian(inputs))


def check_design(subject: Subject, verdict: Verdict, interval: SmoothInterval) -> None:
    design, free = subject.module.DESIGN, subject.problem.free_rows
    time, states, held = subject.design
    verdict.same("Fowler's design point", (design.time, design.states), (time, states))
    if not (held or subject.problem.switches or subject.problem.unknowns):
        x = np.array(
            [states.get(*pair) for pair in zip(subject.states, interval.x, strict=True)]
        )
        expected = subject.module.jacobian(time, x)[np.ix_(free, free)]
        size = np.abs(expected).max() or 1.0
        verdict.compare(
            "a slope at the design point",
            design_slopes(subject, interval),
            expected,
            size,
            1e-10,
        )


def fowler_lengths(
    subject: Subject, verdict: Verdict, interval: SmoothInterval, h: float
) -> Floats:
    """How far each state moves for a unit rate. The sweep must have the model's own roots."""
    slopes = design_slopes(subject, interval)
    z, count = h * slopes.diagonal(), len(slopes)
    lengths: Floats = h * np.divide(np.expm1(z), z, out=np.ones(count), where=z != 0)
    lengths *= subject.module.fowler_gains(h, interval.values)
    sweep = np.eye(count)
    for k in range(count):
        sweep[k] += lengths[k] * slopes[k] @ sweep
    wanted = np.expm1(h * np.linalg.eigvals(slopes))
    size = max(np.abs(wanted).max(), np.abs(z).max(), 1e-6)
    # Unlike multiple roots, the characteristic polynomial is not upset by rounding.
    for point in 2 * size * np.exp(1j * np.array([0.7, 1.9, 2.8])):
        ratio = np.prod(
            (point - np.linalg.eigvals(sweep - np.eye(count))) / (point - wanted)
        )
        verdict.compare(
            "the mismatch of Fowler's roots", abs(ratio - 1), 0.0, 1.0, 1e-6
        )
    return lengths


def fowler_step(
    subject: Subject, lengths: Floats, t: float, x: Floats, h: float
) -> Floats:
    x = x.copy()
    for row, length in zip(subject.problem.free_rows, lengths, strict=True):
        x[row] += length * subject.module.rhs(t, x)[row]
    return x


def compare_steps(
    subject: Subject,
    verdict: Verdict,
    interval: SmoothInterval,
    method: str,
    h: float,
    **own: float,
) -> Solved:
    module, free = subject.module, subject.problem.free_rows
    t = interval.start + h * np.arange(GRID_STEPS + 1)
    run: Solved = module.solve(
        t,
        interval.values,
        method=method,
        step=h,
        start=t[0],
        rtol=1e-12,
        atol=1e-12 * interval.sizes,
        **own,
    )
    x, depth = run.x, 1
    if weights := textbook_weights(subject, method, own.get("theta", 2 / 3)):
        f = np.array(list(map(module.rhs, t, x)))
        depth = max(len(weights[0]), len(weights[1]) - 1)
        expected = [
            weights[0] @ x[n::-1][: len(weights[0])]
            + h * (weights[1] @ f[n + 1 :: -1][: len(weights[1])])
            for n in range(depth - 1, GRID_STEPS)
        ]
        if method.startswith("gauss-jackson") and method not in subject.own_schemes:
            check_summed_weights(subject, verdict, method)
            expected = list(cowell_steps(subject, x, f, h, np.array(expected)))
    else:
        step = (
            partial(classical_step, module.rhs)
            if method == "rk4"
            else partial(exponential_step, subject)
        )
        if method == "fowler":
            step = partial(
                fowler_step, subject, fowler_lengths(subject, verdict, interval, h)
            )
        expected = [step(t[n], x[n], h) for n in range(GRID_STEPS)]
    sizes = np.maximum(interval.sizes, np.abs(x).max(axis=0))[free]
    # A late start rounds the times, and so the lengths of the steps.
    allowed = 1e-9 + 1e-15 * np.abs(t).max() / abs(h)
    verdict.compare(
        lambda n, k: f"{subject.states[free[k]]} after step {n + depth} of {method}",
        x[depth:, free],
        np.array(expected)[:, free],
        sizes,
        allowed,
    )
    if module.METHODS[method].steps == 1 and (
        method != "fowler" or subject.design[1].keys() >= set(subject.states)
    ):
        alone = module.step(t[3], x[3], h, method=method, **own)
        verdict.compare(
            f"a state from step() by {method}",
            alone[free],
            x[4, free],
            sizes,
            1e-7 + allowed,
        )
    return run


def check_formula(subject: Subject, verdict: Verdict, method: str) -> None:
    """Each step against its formula."""
    for interval in smooth_intervals(subject)[-2:]:
        h = (interval.end - interval.start) / GRID_STEPS
        for share in (
            1 / 4,
            1 / 16,
            1 / 64,
        ):  # a long step may be unstable, or have no gains
            with suppress(subject.module.SolverError):
                rough = subject.module.solve(
                    interval.start + GRID_STEPS * share * h,
                    interval.values,
                    method=method,
                    step=share * h,
                    start=interval.start,
                )
                if (np.abs(rough.x) < 10 * interval.sizes).all():
                    compare_steps(subject, verdict, interval, method, share * h)
                    if method == "theta":
                        compare_steps(
                            subject, verdict, interval, method, share * h, theta=0.9
                        )
                    if method == "fowler":
                        check_design(subject, verdict, interval)
                    break
    if not verdict.count:
        smooth = smooth_intervals(subject)
        pytest.skip(f"no interval {'could be solved' if smooth else 'is smooth'}")


def check_fixed_errors(subject: Subject, verdict: Verdict) -> None:
    """Estimates of the error at a fixed step, against a far shorter step."""
    for method in subject.scheme_orders:
        for interval in smooth_intervals(subject)[-1:]:
            options = sensitivities_allowed(subject, interval, method)
            part = min(1.0, subject.scheme_orders[method] ** 2 / 25)
            try:
                rough = interval.solve(method, part, 16, estimate_error=True, **options)
                fine, finer = (
                    interval.solve(method, part, n, **options) for n in (96, 192)
                )
            except subject.module.SolverError:
                continue
            estimates = rough.error, rough.dx_error, rough.d2x_error
            trios = (
                scaled_blocks(subject, run, interval.sizes, 1e-4)
                for run in (rough, fine, finer)
            )
            for name, got, (ours, _), (near, _), (true, size) in zip(
                ("error", "dx_error", "d2x_error"), estimates, *trios, strict=False
            ):
                error, doubt = (np.abs((x - true) / size).max() for x in (ours, near))
                allowed = 0.05 * error + 3 * doubt + 1e-8
                verdict.compare(
                    f"an entry of {name} of {method}", got, ours - true, size, allowed
                )
    if not verdict.count:
        pytest.skip("no interval could be solved")
