"""Finds how large the states get, and how long two accurate solves stay together.

Checks measure errors against those sizes and within that time, so that a badly scaled
or chaotic model is judged fairly.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pytest

from .common import HAS_NUMBA, module

FINE, COARSE = 1e-12, 1e-10
START = module.SPAN[0]
MOST_STEPS = 20_000  # for a check on the whole span
FEW_STEPS = 500 if HAS_NUMBA else 200  # for one that solves many times


class Course(NamedTuple):
    end: float  # how far the model can be solved
    early: float  # how far FEW_STEPS go
    sizes: Any  # of each state
    method: str  # the one that did the work
    failure: Any  # the SolverError, if the solution ends within the span


def whole(t: Any) -> Any:
    """The times, rounded up to steps if the model is a difference equation."""
    return np.ceil(t) if module.PROBLEM.discrete else t


def predictable_until(pilot: Any, sizes: Any) -> float:
    """The step by which a difference equation has magnified a tiny change 100,000 times."""
    rows = [k for k, x in enumerate(module.STATES) if f"{x}(0)" in module.INPUTS]
    counts = []
    # On a discontinuity only one of the two changes keeps to the same branch.
    for sign in (1, -1):
        start = pilot.x[0] + sign * 1e-12 * sizes * (1 + np.arange(len(sizes)) ** 0.5)
        values = {f"{module.STATES[k]}(0)": start[k] for k in rows}
        other = attempt(t=pilot.t, values=values)[0].x
        reached = np.maximum(
            np.maximum.accumulate(np.abs(pilot.x[: len(other)])), sizes
        )
        apart = (np.abs(other - pilot.x[: len(other)]) / reached).max(axis=1)
        counts.append(int(np.argmax([*(apart > 1e-7), True])))
    return pilot.t[min(max([*counts, 3]), len(pilot.t)) - 1]


def attempt(**options: Any) -> tuple[Any, Any]:
    """A solution, or as much of one as there is and the error."""
    try:
        return module.solve(**options), None
    except module.SolverError as error:
        return error.partial, error


@cache
def course() -> Course:
    """Solve once, to see what the solution is like."""
    pilot, failure = attempt(max_steps=MOST_STEPS)
    if len(pilot.t) < 2:
        pytest.fail(f"the model cannot be solved: {failure}", pytrace=False)
    if pilot.stats["steps"] >= MOST_STEPS:
        failure = None
    end = START + 0.8 * (pilot.t[-1] - START) if failure else pilot.t[-1]
    if pilot.events and pilot.events[-1].kind == "stop":
        end = START + 0.99 * (end - START)

    def peaks(solution: Any) -> Any:
        found = np.abs(solution.x[np.abs(solution.t - START) <= abs(end - START)]).max(
            axis=0
        )
        return np.where(
            found > 1e-140, found, found.max() if found.max() > 1e-140 else 1.0
        )

    sizes = peaks(pilot)
    if module.PROBLEM.discrete:
        end = max(min(np.floor(end), predictable_until(pilot, sizes)), START + 1)
        sizes = peaks(pilot)
    elif sizes.min() < 1e-8:
        # Tiny states may be real or rounding noise. Noise defeats a tolerance of its own size.
        limit = 20 * pilot.stats["steps"] + 2000
        options = {"rtol": FINE, "atol": FINE * sizes, "max_steps": limit}
        again, _ = attempt(**options)
        sizes = (
            peaks(again)
            if abs(again.t[-1] - START) >= abs(end - START)
            else np.maximum(sizes, 1e-3 * sizes.max())
        )
    early = START + min(pilot.t[:FEW_STEPS][-1] - START, end - START, key=abs)
    return Course(end, early, sizes, pilot.stats["method"].split("+")[-1], failure)


def accurate(t: Any, rtol: float = FINE, **options: Any) -> Any:
    """A solve whose tolerance is set by each state's own size."""
    options.setdefault("method", course().method)
    return module.solve(t, rtol=rtol, atol=rtol * course().sizes, **options)


def blocks(solution: Any) -> list[tuple[Any, Any]]:
    """x, dx and d2x, each with the size that an error in it is measured against."""
    sizes = course().sizes
    found = [(solution.x, sizes)]
    if solution.order > 0:
        given = np.abs([module.INPUTS[name] for name in solution.wrt])
        reach = np.abs(solution.dx / sizes[:, None]).max(axis=(0, 1))
        reach += 1e-3 / np.where(given > 1, given, 1.0)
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


def naming(solution: Any) -> Any:
    """Names an index into x, dx or d2x."""

    def name(time: int, state: int, *inputs: int) -> str:
        head = ("", "d", "d2")[len(inputs)] + solution.states[state]
        return (
            "/d".join([head, *(solution.wrt[k] for k in inputs)])
            + f" at t = {solution.t[time]:.6g}"
        )

    return name


class Baseline(NamedTuple):
    solution: Any  # with the sensitivities to a choice of inputs
    doubt: float  # its relative distance from a solve a hundred times coarser
    note: str


def clear_of_events(times: Any, end: float) -> Any:
    """A sensitivity jumps at an event, so move the times well away from those."""
    edges = np.unique([START, end, *(event.t for event in accurate(end).events)])
    after = np.searchsorted(edges, times)
    margin = 0.1 * (edges[after] - edges[after - 1]) * (len(edges) > 2)
    return np.clip(times, edges[after - 1] + margin, edges[after] - margin)


@cache
def baseline() -> Baseline:
    """An accurate solution, over as long a time as it can be trusted."""
    names = [
        name
        for name in module.INPUTS
        if module.ORDER and name not in module.LAGS + module.LAG_STARTS
    ]
    most = 12 if len(module.STATES) <= 50 else 3
    wrt = [
        names[k]
        for k in np.unique(
            np.linspace(0, len(names) - 1, min(most, len(names))).astype(int)
        )
    ]
    end, notes = course().early, []
    for _ in range(40):
        times = START + (end - START) * np.array(
            [0.0137, 0.1619, 0.3931, 0.6491, 0.8867, 0.9973]
        )
        times = whole(times) if module.PROBLEM.discrete else clear_of_events(times, end)
        options = {
            "order": module.ORDER if wrt else 0,
            "wrt": wrt,
            "max_steps": 20 * FEW_STEPS,
        }
        try:
            fine, coarse = (accurate(times, rtol, **options) for rtol in (FINE, COARSE))
        except module.SolverError as error:
            at_once = (
                abs(error.t - START) <= 1e-9 * abs(end - START)
                or "one-sided" in error.cause
            )
            lost = [
                name
                for name in wrt
                if at_once
                and not is_differentiable(whole(error.t + 1e-3 * (end - START)), name)
            ]
            if at_once and not lost:
                raise
            if not lost:
                end = whole(START + (error.t - START) / 2)
                continue
            wrt = [name for name in wrt if name not in lost]
            notes.append(f"no derivative exists by {', '.join(lost)}")
            continue
        pairs = zip(blocks(fine), blocks(coarse), strict=True)
        doubt = max(np.abs((a - b) / size).max() for (a, size), (b, _) in pairs)
        if doubt < 1e-6:
            # Times far from 0 are coarse, and so is the place of each crossing.
            doubt += 20 * np.spacing(abs(START)) / abs(end - START) * bool(fine.events)
            notes += [f"up to t = {end:.4g}"] * bool(end != module.SPAN[1])
            return Baseline(fine, doubt, "; ".join(notes))
        end = START + (end - START) / 2
    pytest.fail("solves at two tolerances never agree", pytrace=False)


def is_differentiable(t: float, name: str) -> bool:
    return (
        attempt(t=t, order=module.ORDER, wrt=[name], max_steps=20 * FEW_STEPS)[1]
        is None
    )


def natural_size(name: str) -> float:
    """The size of a quantity's state, over the sizes of its inputs."""
    head, *by = name.split("/d")
    state = module.STATES.index(head[len(by) :])
    return course().sizes[state] / np.prod(
        [np.fmax(abs(module.INPUTS[k]), 1.0) for k in by]
    )
