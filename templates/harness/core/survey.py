"""Finds how large the states get, and how long two accurate solves stay together.

Checks measure errors against those sizes and within that time, so that a badly scaled
or chaotic model is judged fairly.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np
import pytest
from numpy.typing import ArrayLike

from .records import Floats, Solved, Stopped
from .subject import Subject

FINE, COARSE = 1e-12, 1e-10
MOST_STEPS = 20_000  # for a check on the whole span
MOST_DENSE = 400  # states, for a check that makes a full matrix of them


class Survey(NamedTuple):
    end: float  # how far the model can be solved
    early: float  # how far a few hundred steps go
    sizes: Floats  # of each state
    method: str  # the one that did the work
    failure: Stopped | None  # if the solution ends within the span
    # Like the sizes but below a late, high peak; for absolute tolerances.
    floors: Floats
    shortfall: str  # why `end` falls short of the span or its stop event, if it does
    pilot: Solved  # with the default arguments
    steps: int  # that it took


Times = TypeVar("Times", float, Floats)


def on_steps(subject: Subject, t: Times) -> Times:
    """The times, rounded up to steps if the model is a difference equation."""
    return -(-t // 1) if subject.problem.discrete else t


def predictable_until(subject: Subject, pilot: Solved, sizes: Floats) -> float:
    """The step by which a difference equation has magnified a tiny change 100,000 times."""
    rows = [k for k, x in enumerate(subject.states) if f"{x}(0)" in subject.inputs]
    counts = []
    # On a discontinuity only one of the two changes keeps to the same branch.
    for sign in (1, -1):
        start = pilot.x[0] + sign * 1e-12 * sizes * (1 + np.arange(len(sizes)) ** 0.5)
        values = {f"{subject.states[k]}(0)": start[k] for k in rows}
        other = attempt(subject, t=pilot.t, values=values)[0].x
        reached = np.maximum(
            np.maximum.accumulate(np.abs(pilot.x[: len(other)])), sizes
        )
        apart = (np.abs(other - pilot.x[: len(other)]) / reached).max(axis=1)
        counts.append(int(np.argmax([*(apart > 1e-7), True])))
    return float(pilot.t[min(max([*counts, 3]), len(pilot.t)) - 1])


def attempt(subject: Subject, **options: object) -> tuple[Solved, Stopped | None]:
    """A solution, or as much of one as there is and the error."""
    try:
        return subject.module.solve(**options), None
    except subject.module.SolverError as error:
        return error.partial, error


def fastest_rate(subject: Subject, t: float, x: Floats) -> float:
    """The largest root of the equations at a point, in size."""
    with suppress(subject.module.SolverError, ValueError):
        slopes = np.nan_to_num(subject.module.jacobian(t, x), posinf=0.0, neginf=0.0)
        if len(x) > 200:
            return float(np.abs(slopes).sum(axis=1).max())
        return float(np.abs(np.linalg.eigvals(slopes)).max())
    return 0.0


@cache
def survey(subject: Subject) -> Survey:
    """Solve once, to see what the solution is like."""
    most = MOST_STEPS + len(subject.problem.corner_times) * subject.has_numba
    pilot, failure = attempt(subject, max_steps=most)
    if len(pilot.t) < 2:
        pytest.fail(f"the model cannot be solved: {failure}", pytrace=False)
    shortfall = f"the solve stops: {failure.cause.partition(';')[0]}" if failure else ""
    if pilot.stats["steps"] >= most:
        failure, shortfall = None, f"it takes more than {most:,} steps"
    end = (
        subject.start + 0.8 * (pilot.t[-1] - subject.start) if failure else pilot.t[-1]
    )
    if pilot.events and pilot.events[-1].kind == "stop":
        end = subject.start + 0.99 * (end - subject.start)

    nominal = subject.trajectories[0]
    stored = nominal.path(len(subject.states))
    known = stored.t[-1] if len(stored.t) else end
    if nominal.sensitive and abs(known - subject.start) < abs(end - subject.start):
        end, shortfall = known, nominal.obstacle

    def peaks(solution: Solved) -> Floats:
        found = np.abs(
            solution.x[np.abs(solution.t - subject.start) <= abs(end - subject.start)]
        ).max(axis=0)
        return np.where(
            found > 1e-140, found, found.max() if found.max() > 1e-140 else 1.0
        )

    sizes = peaks(pilot)
    if subject.problem.discrete:
        horizon = predictable_until(subject, pilot, sizes)
        if horizon < np.floor(end):
            shortfall = "rounding error grows too much"
        end = max(min(np.floor(end), horizon), subject.start + 1)
        sizes = peaks(pilot)
    elif sizes.min() < 1e-8:
        # Tiny states may be real or rounding noise. Noise differs between two solves.
        limit = 20 * pilot.stats["steps"] + 2000
        fine, coarse = (
            attempt(subject, t=t, rtol=rtol, atol=rtol * sizes, max_steps=limit)
            for t, rtol in ((None, FINE), (end, COARSE))
        )
        real = abs(fine[0].t[-1] - subject.start) >= abs(end - subject.start)
        if real and not coarse[1] and fine[0].t[-1] == end:
            apart = np.abs(fine[0].x[-1] - coarse[0].x[-1]) / peaks(fine[0])
            real = not ((apart > 1e-3) & (sizes < 1e-8 * sizes.max())).any()
        sizes = peaks(fine[0]) if real else np.maximum(sizes, 1e-3 * sizes.max())
    early = subject.start + min(
        pilot.t[: subject.few_steps][-1] - subject.start, end - subject.start, key=abs
    )
    floors, kept = sizes.copy(), nominal.kept(len(sizes))
    if len(stored.t):
        floors[kept] = np.minimum(floors[kept], 1e3 * stored.sizes[0])
    used, steps = pilot.stats["method"].split("+"), pilot.stats["steps"]
    method = "radau" if "radau" in used else used[0]
    if method == "dop853" and "radau" in subject.module.METHODS:
        # A stiff model that stays at rest shows its stiffness only when it is disturbed.
        reach = fastest_rate(subject, subject.start, pilot.x[0]) * abs(
            end - subject.start
        )
        method = "radau" if reach > 100 * steps + 1000 else method
    return Survey(end, early, sizes, method, failure, floors, shortfall, pilot, steps)


def quickest_method(subject: Subject, backend: object) -> str:
    """That of the survey; but on NumPy, DOP853's projection of each stage takes several times as long."""
    slow = subject.problem.constraints and backend == "numpy" and subject.has_numba
    return (
        "radau"
        if slow and "radau" in subject.module.METHODS
        else survey(subject).method
    )


def accurate(
    subject: Subject, t: ArrayLike, rtol: float = FINE, **options: object
) -> Solved:
    """A solve whose tolerance is set by each state's own size."""
    options.setdefault("method", quickest_method(subject, options.get("backend")))
    # A fault can make the steps shrink without end.
    options.setdefault("max_steps", MOST_STEPS + 100 * survey(subject).steps)
    atol = rtol * survey(subject).floors
    found: Solved = subject.module.solve(t, rtol=rtol, atol=atol, **options)
    return found


def blocks(subject: Subject, solution: Solved) -> list[tuple[Floats, Floats]]:
    return scaled_blocks(subject, solution, survey(subject).sizes)


def scaled_blocks(
    subject: Subject, solution: Solved, sizes: Floats, least: float = 1e-3
) -> list[tuple[Floats, Floats]]:
    """x, dx and d2x, each with the size that an error in it is measured against."""
    found = [(solution.x, sizes)]
    if solution.order > 0:
        given = np.abs([subject.inputs[name] for name in solution.wrt])
        reach = np.abs(solution.dx / sizes[:, None]).max(axis=(0, 1))
        reach += least / np.where(given > 1, given, 1.0)
        found.append((solution.dx, sizes[:, None] * reach))
    if solution.order > 1:
        bend = np.abs(solution.d2x / sizes[:, None, None]).max(axis=(0, 1))
        found.append(
            (
                solution.d2x,
                sizes[:, None, None] * (bend + 1e-3 * np.outer(reach, reach)),
            )
        )
    return found


def naming(solution: Solved) -> Callable[..., str]:
    """Names an index into x or its derivatives."""

    def name(time: int, state: int, *inputs: int) -> str:
        head = ("", "d", "d2", "d3")[len(inputs)] + solution.states[state]
        return (
            "/d".join([head, *(solution.wrt[k] for k in inputs)])
            + f" at t = {solution.t[time]:.6g}"
        )

    return name


class Baseline(NamedTuple):
    solution: Solved  # with the sensitivities to a choice of inputs
    doubt: float  # its relative distance from a solve a hundred times coarser
    note: str


def clear_of_events(subject: Subject, times: Floats, end: float) -> Floats:
    """A sensitivity jumps at an event, so move the times well away from those."""
    edges = np.unique(
        [subject.start, end, *(event.t for event in accurate(subject, end).events)]
    )
    after = np.searchsorted(edges, times)
    margin = 0.1 * (edges[after] - edges[after - 1]) * (len(edges) > 2)
    return np.asarray(np.clip(times, edges[after - 1] + margin, edges[after] - margin))


@cache
def baseline(subject: Subject) -> Baseline:
    """An accurate solution, over as long a time as it can be trusted."""
    names = [
        name
        for name in subject.inputs
        if subject.order
        and name not in subject.model.lags + getattr(subject.model, "lag_starts", ())
    ]
    most = 12 if len(subject.states) <= 50 else 3
    if len(subject.states) > 500:
        # A change of one point of a fine grid takes thousands of steps to die away.
        names = [name for name in names if not name.endswith("(0)")] or names
    wrt = [
        names[k]
        for k in np.unique(
            np.linspace(0, len(names) - 1, min(most, len(names))).astype(int)
        )
    ]
    end, notes = survey(subject).early, []
    for _ in range(40):
        times = subject.start + (end - subject.start) * np.array(
            [0.0137, 0.1619, 0.3931, 0.6491, 0.8867, 0.9973]
        )
        times = (
            on_steps(subject, times)
            if subject.problem.discrete
            else clear_of_events(subject, times, end)
        )
        options = {
            "order": subject.order if wrt else 0,
            "wrt": wrt,
            "max_steps": 20 * subject.few_steps,
        }
        try:
            fine, coarse = (
                accurate(subject, times, rtol, **options) for rtol in (FINE, COARSE)
            )
        except subject.module.SolverError as error:
            at_once = (
                abs(error.t - subject.start) <= 1e-9 * abs(end - subject.start)
                or "one-sided" in error.cause
            )
            lost = [
                name
                for name in wrt
                if at_once
                and not is_differentiable(
                    subject,
                    on_steps(subject, error.t + 1e-3 * (end - subject.start)),
                    name,
                )
            ]
            if at_once and not lost:
                raise
            if not lost:
                end = on_steps(subject, subject.start + (error.t - subject.start) / 2)
                continue
            wrt = [name for name in wrt if name not in lost]
            notes.append(f"no derivative exists by {', '.join(lost)}")
            continue
        pairs = zip(blocks(subject, fine), blocks(subject, coarse), strict=True)
        doubt = max(np.abs((a - b) / size).max() for (a, size), (b, _) in pairs)
        if doubt < 1e-6:
            # Times far from 0 are coarse, and so is the place of each crossing.
            doubt += (
                20
                * np.spacing(abs(subject.start))
                / abs(end - subject.start)
                * bool(fine.events)
            )
            notes += [f"up to t = {end:.4g}"] * bool(end != subject.span[1])
            return Baseline(fine, doubt, "; ".join(notes))
        end = subject.start + (end - subject.start) / 2
    pytest.fail("solves at two tolerances never agree", pytrace=False)


def is_differentiable(subject: Subject, t: float, name: str) -> bool:
    return (
        attempt(
            subject,
            t=t,
            order=subject.order,
            wrt=[name],
            max_steps=20 * subject.few_steps,
        )[1]
        is None
    )


def quantity(solution: Solved, name: str) -> Floats:
    """A state or an output at each time, or a measure of the whole run."""
    try:
        return solution[name]
    except KeyError:
        return np.array([solution.measures[name]])


def natural_size(subject: Subject, name: str, sizes: Floats | None = None) -> float:
    """The size of a quantity's state, over the sizes of its inputs."""
    head, *by = name.split("/d")
    name, pilot = head[min(len(by), 2) :], survey(subject).pilot
    if name in subject.states:
        size = (survey(subject).sizes if sizes is None else sizes)[
            subject.states.index(name)
        ]
    else:
        size = np.nanmax(np.abs(quantity(pilot, name)), initial=0.0) or 1.0
    return float(size / np.prod([np.fmax(abs(subject.inputs[k]), 1.0) for k in by]))


def switches_at(subject: Subject, t: float) -> Floats | float:
    """The switches at a time, if any is stuck on its surface, which the states do not show; or else 0."""
    latches = subject.problem.latches
    if not latches or subject.needs_step:
        return 0.0
    held = accurate(subject, t).switches
    return held if held[latches].any() else 0.0
