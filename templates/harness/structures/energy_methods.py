"""The energy methods: their balance, their order and their sensitivities."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ..core.records import Floats, Options, Solved
from ..core.subject import Subject
from ..core.verdict import Verdict, does_not_apply
from .energy import energy_noise, pilot_run


def whole_steps(subject: Subject, method: str, count: int) -> tuple[Solved, Options]:
    """A run of the longest steps that need no subdividing, and its arguments."""
    times = pilot_run(subject).t
    step = (pilot_run(subject).t[-1] - pilot_run(subject).t[0]) / count
    for _ in range(30):
        options = {"t": times[0] + step * np.arange(count + 1), "step": abs(step)}
        options |= {"method": method, "values": pilot_run(subject).values}
        with suppress(subject.module.SolverError):
            solution = subject.module.solve(**options)
            if not solution.stats["subdivided"]:
                return solution, options
        step /= 2
    pytest.fail(f"{method} cannot take a step of any length", pytrace=False)


def check_energy_balance(subject: Subject, verdict: Verdict, method: str) -> None:
    """Each step's gain of energy against the work done in it."""
    solution, options = whole_steps(subject, method, 12)
    verdict.note(f"step {options['step']:.3g}")
    t, x = solution.t, solution.x
    mean, energy = (x[1:] + x[:-1]) / 2, subject.module.energy(x)
    work = (
        np.diff(t)
        * (subject.module.power(t[:-1], mean) + subject.module.power(t[1:], mean))
        / 2
    )
    size = (
        np.abs(work).max()
        + 1e13 * max(energy_noise(subject, row) for row in x)
        + 1e-300
    )
    # A late start rounds the times, and so the lengths of the steps.
    size += 1e-4 * np.abs(work).max() * np.abs(t).max() / options["step"]
    verdict.compare(
        lambda k: f"the energy gained in step {k + 1}",
        np.diff(energy),
        work,
        size,
        1e-11,
    )


def check_energy_order(subject: Subject, verdict: Verdict, method: str) -> None:
    """The error against SciPy's DOP853, as the step is quartered."""
    times, states, _, sizes = pilot_run(subject)
    first = len(times) // 4  # a force may be singular at the very start
    start, length = times[first], 0.9 * (times[-1] - times[first])
    t = start + length * np.array([0.2113, 0.5, 0.7887, 1])
    accuracy = {"rtol": 1e-11, "atol": 1e-12 * sizes, "max_step": abs(length) / 20}
    exact = solve_ivp(
        subject.module.rhs, (start, t[-1]), states[first], "DOP853", t, **accuracy
    )
    names = (f"{state}(0)" for state in subject.states)
    values = dict(zip(names, states[first], strict=True))

    def error(count: int) -> float:
        step = abs(length) / count
        found = subject.module.solve(t, values, method=method, step=step, start=start)
        return float(np.abs((found.x - exact.y.T) / sizes).max())

    # Second order gains 16 times. A switch that is not located makes the gain erratic.
    gain, fine = 2 if subject.problem.switches else 10, error(32)
    for count in (128, 512, 2048):
        coarse, fine = fine, error(count)
        allowed = min(coarse / gain, 0.02) + 1e-8
        if fine <= allowed:
            break
    verdict.note(f"it falls from {coarse:.1e} to {fine:.1e}")
    verdict.compare(f"the error with {count} steps", fine, 0.0, 1.0, allowed)


def differentiable(subject: Subject, method: str) -> tuple[Floats, Options]:
    """A run with sensitivities to a few inputs, of the highest order that it can give."""
    solution, options = whole_steps(subject, method, 40)
    options["t"] = options["t"][[9, 20, 38]] + np.diff(options["t"])[:3] * [0, 0.37, 0]
    order = min(
        [
            subject.order,
            *(spoilt - 1 for _, spoilt, _ in subject.module.STRUCTURE.switches),
        ]
    )
    names = [name for name in subject.inputs if name not in subject.model.lags]
    wrt = []
    for k in np.unique(np.linspace(0, len(names) - 1, 5).astype(int)) if order else ():
        try:
            subject.module.solve(**options, order=order, wrt=[names[k]])
            wrt.append(names[k])
        except subject.module.SolverError as error:
            if "one-sided" not in error.cause and "finite" not in error.cause:
                raise
    return solution.x[0], options | {"order": order * bool(wrt), "wrt": wrt}


def beside_differences(
    subject: Subject, start: Floats, options: Options
) -> Iterator[tuple[float, str, Floats, Floats, Floats]]:
    """Each block of sensitivities: its miss, its name, its value, the differences and its size."""
    ours, sizes = subject.module.solve(**options), pilot_run(subject).sizes
    nominal = subject.inputs | {
        f"{state}(0)": x for state, x in zip(subject.states, start, strict=True)
    }
    # The change of each input that would move the solution by about its own size.
    reach = np.abs(ours.dx / sizes[:, None]).max(axis=(0, 1))
    given = np.abs([nominal[name] for name in ours.wrt])
    units = 1 / (reach + 1 / np.where(given > 1e-9 / (reach + 1), given, 1e3))
    for k, name in enumerate(ours.wrt):
        tries = []
        for delta in units[k] * np.array([1e-3, 1e-4, 1e-5, 1e-6]):
            changes = ({name: nominal[name] + way * delta} for way in (1, -1))
            with suppress(subject.module.SolverError):
                up, down = (
                    subject.module.solve(
                        **options | {"values": options["values"] | change}
                    )
                    for change in changes
                )
                pairs = (up.x, down.x), (up.dx, down.dx)
                tries.append([(a - b) / (2 * delta) for a, b in pairs])
        for level, block in enumerate(
            (ours.dx, ours.d2x)[: ours.order] if tries else ()
        ):
            got = block[..., k]
            size = (sizes[:, None] / units if level else sizes) / units[k]
            size = size * max(1.0, np.abs(got / size).max())
            misses = [np.abs((found[level] - got) / size).max() for found in tries]
            what = f"a sensitivity of order {level + 1} by {name}"
            yield min(misses), what, got, tries[np.argmin(misses)][level], size


def check_energy_sensitivities(subject: Subject, verdict: Verdict, method: str) -> None:
    """The sensitivities against differences of the method's own solutions."""
    start, options = differentiable(subject, method)
    if not options["order"]:
        does_not_apply("the energy methods give no sensitivities for this model")
    found = list(beside_differences(subject, start, options))
    if any(miss > 1e-5 for miss, *_ in found):
        # On a circular orbit the multiplier is 0/0, and the sensitivities are the trapezoid's.
        verdict.note("the start is moved off its symmetry")
        start = start + 0.02 * pilot_run(subject).sizes * np.cos(
            1.0 + np.arange(len(start))
        )
        moved = {
            f"{state}(0)": x for state, x in zip(subject.states, start, strict=True)
        }
        options["values"] = options["values"] | moved
        found = list(beside_differences(subject, start, options)) or found
    for _, what, got, expected, size in found:
        verdict.compare(what, got, expected, size, 1e-5)


def check_energy_backends(subject: Subject, verdict: Verdict, method: str) -> None:
    """An energy method on NumPy against Numba."""
    subject.require("numba")
    options = differentiable(subject, method)[1]
    ours, other = (
        subject.module.solve(**options, backend=name) for name in ("numba", "numpy")
    )
    verdict.compare("a state", other.x, ours.x, pilot_run(subject).sizes, 1e-9)
    for got, expected in ((other.dx, ours.dx), (other.d2x, ours.d2x))[: ours.order]:
        sizes = pilot_run(subject).sizes.reshape(-1, *[1] * (got.ndim - 2))
        reach = np.abs(expected / sizes).max(axis=(0, 1))
        size = sizes * (reach + 1e-6 * reach.max() + 1e-9)
        verdict.compare("a sensitivity", got, expected, size, 1e-6)
