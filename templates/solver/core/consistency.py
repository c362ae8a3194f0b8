"""Solves for a problem's unknowns at one point, outside any run."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from ..backend.arrays import Floats, Indices
from ..backend.interpreter import NUMPY
from .engine import Engine
from .failures import failure_cause
from .layout import Layout
from .problem import WHOLE, Problem
from .progress import NOT_FINITE, UNSOLVABLE
from .results import ABSENT, Event, SolverError
from .starting import first_slopes
from .system import ATOL, NOW, RTOL, SLOPE, Kernels, Rates, Tables, new_system
from .tolerances import set_tolerances

POINT_RTOL = 1e-13  # a point is solved for once, so to nearly all its digits
POINT_ATOL = 1e-20  # with no run behind it, there is no scale to take one from


def first_guesses(problem: Problem) -> Indices:
    """In a difference equation: each unknown's row, and that of its variable's newest value."""
    names = set(problem.rows)
    stems = (name.rpartition("[")[0] for name in problem.rows)
    variables = [
        stem if stem in names else name
        for stem, name in zip(stems, problem.rows, strict=True)
    ]
    newest = {name: row for row, name in reversed(list(enumerate(variables)))}
    pairs = [(row, newest[variables[row]]) for row in problem.unknowns]
    return np.array(pairs, dtype=np.int32).reshape(-1, 2)


@lru_cache(maxsize=32)
def point_tables(problem: Problem, rates: Rates) -> Tables:
    return Engine(problem, rates, NUMPY).system_tables(SLOPE + 1, 1)


def consistent_point(
    problem: Problem, rates: Rates, t: float, point: Floats, inputs: Floats
) -> Floats:
    """`point` with its unknowns solved for, at the inputs and the switches given."""
    settings, nothing = np.zeros(ATOL + 1), np.empty(0)
    settings[RTOL], settings[ATOL] = POINT_RTOL, POINT_ATOL
    kernels = Kernels(ABSENT, rates, ABSENT)
    system = new_system(
        kernels,
        point_tables(problem, rates),
        0,
        len(inputs),
        settings,
        nothing,
        nothing,
        nothing,
    )
    system.inputs[:], system.vectors[NOW] = inputs, point
    point, progress = system.vectors[NOW], system.progress
    with np.errstate(all="ignore"):
        set_tolerances(system)
        if problem.discrete:
            unknowns, guesses = first_guesses(problem).T
            point[unknowns] = point[guesses]
            found, status = rates.consistent_near(system, t, False), UNSOLVABLE
        else:
            found = not np.isnan(first_slopes(system, t, t))
            status = max(progress.cause, NOT_FINITE)
    if not found:
        progress.status, progress.time = status, t
        layout = Layout(problem, 0, (), 1)
        raise SolverError(
            t, failure_cause(layout, np.concatenate([system.head, point, inputs]))
        )
    return np.asarray(point.copy())


def switched_point(
    problem: Problem,
    rates: Rates,
    t: float,
    given: Floats,
    inputs: Floats,
    switches: Floats | float,
) -> tuple[Floats, Floats]:
    """`consistent_point`, with switches that agree with it; and the inputs, followed by those."""
    point, inputs = given, np.concatenate([inputs, np.zeros(problem.memory)])
    held = inputs[len(problem.inputs) :][: len(problem.switches)]
    # Where there is hysteresis, they keep these values if they can.
    held[:] = switches
    floors = [switch.kind == WHOLE for switch in problem.switches]
    latches = problem.latches
    for turn in range(2 * len(held) + 3):
        if problem.unknowns:
            guess = given if problem.constraints else point
            point = consistent_point(problem, rates, t, guess, inputs)
        if not problem.switching:
            return point, inputs
        surfaces = np.nan_to_num(problem.switching(t, point, inputs, 0)[0][: len(held)])
        found = np.where(floors, np.floor(surfaces), np.sign(surfaces))
        found[latches] = held[latches]
        # A contact that undoes each of its own values is stuck.
        for k in latches if turn > len(held) else ():
            contact = problem.switches[k].contact
            found[k] = found[k] or found[contact] == -held[contact] != 0
        if np.array_equal(found, held):
            return point, inputs
        held[:] = found
    raise SolverError(
        t, "sliding: no values of the switches agree with the rates that they give"
    )


def stuck_at(problem: Problem, events: Iterable[Event], t: float, way: float) -> Floats:
    """Each latch's value at a time, from the events of a run in the direction `way`."""
    last = {
        e.name: e.kind
        for e in events
        if e.kind in ("stick", "slip") and way * (t - e.t) >= 0
    }
    return np.array(
        [last.get(problem.switches[k].name) == "stick" for k in problem.latches],
        dtype=float,
    )
