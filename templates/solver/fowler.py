"""Fowler's method: explicit, with the equations' own roots at a design point.

The states move in turn, each using the newest values: x[i] += gain[i] * length[i] * f[i].
The gains are matched for each step and each set of inputs. The sensitivities hold them
fixed, so they are of first order even where the states are exact.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .arguments import finite_number, input_row
from .evaluation import evaluate
from .generated import PROBLEM, SPAN, STATES
from .generated_grid import DESIGN_POINT, DESIGN_PROBLEM, DESIGN_TIME
from .grid import grid_stepper
from .jobs import find_job
from .layout import Layout
from .linking import compiled
from .matching import matched_gains, sweep_lengths
from .problem import Floats, Indices, Problem
from .results import SolverError
from .starting import UNIT_WEIGHT, find_slopes
from .system import (
    CAUSE,
    FIXED_STEP,
    NEXT,
    NOW,
    SLOPE,
    SPARE,
    UNMATCHED,
    System,
)
from .uninterrupted import grid_problem
from .vectors import copy_vectors, mix

NEWEST_RATES = SLOPE + 1


class Sweep(NamedTuple):
    rows: Indices


def swept_rows(problem: Problem) -> Indices:
    """The states that have rates."""
    return np.setdiff1d(range(problem.states), problem.unknowns).astype(np.int32)


def design_jacobian(inputs: Floats) -> Floats:
    """The Jacobian at the design point. A state that is not held there is at its start."""
    problem, count = DESIGN_PROBLEM, len(DESIGN_PROBLEM.rows)
    point = evaluate(problem.starts, SPAN[0], np.zeros(count), inputs, 0)[0]
    given = np.append(inputs, np.nan)[problem.start_inputs]
    point = np.where(np.isnan(given), point, given)
    for name, value in DESIGN_POINT.items():
        point[STATES.index(name)] = value
    if unknowns := list(problem.unknowns):
        job = find_job(problem, 0, (), "fowler", "numpy", False)
        point = job.settled(DESIGN_TIME, point, inputs)
    first, matrix = problem.equations.first, np.zeros((count, count))
    own = first[:, 1] < count
    entries = evaluate(problem.equations, DESIGN_TIME, point, inputs, 1)[1]
    matrix[tuple(first[own].T)] = entries[own]
    if unknowns:
        moved = np.linalg.solve(matrix[np.ix_(unknowns, unknowns)], matrix[unknowns])
        matrix -= matrix[:, unknowns] @ moved
    return matrix[np.ix_(swept_rows(problem), swept_rows(problem))]


def fowler_gains(step: float, values: Mapping[str, float] | None = None) -> Floats:
    """The gains of Fowler's method at a step: one for each state that has a rate.

    Raises:
        ValueError: No gains near enough to 1 were found that match the roots at this step.
    """
    if finite_number(step, "step") == 0:
        raise ValueError("step cannot be 0")
    jacobian = design_jacobian(input_row(values)[0])
    if not np.isfinite(jacobian).all():
        raise ValueError("the Jacobian is not finite at the design point")
    gains = matched_gains(jacobian, step)
    if names := [STATES[k] for k in swept_rows(DESIGN_PROBLEM)[np.isnan(gains)]]:
        raise ValueError(
            f"no gains near 1 on {', '.join(names[:8])} match the roots at step={step:g};"
            " try a smaller step, another design point, or the exponential method"
        )
    return gains


@lru_cache(maxsize=64)
def matched_lengths(entries: bytes, count: int, step: float) -> Floats:
    jacobian = np.frombuffer(entries).reshape(count, count)
    with np.errstate(all="ignore"):
        return matched_gains(jacobian, step) * sweep_lengths(jacobian, step)


@lru_cache(maxsize=64)
def lengths_for(inputs: bytes, step: float) -> Floats:
    try:
        jacobian = design_jacobian(np.frombuffer(inputs).copy())
    except (SolverError, np.linalg.LinAlgError):
        return np.full(len(swept_rows(DESIGN_PROBLEM)), np.nan)
    return matched_lengths(jacobian.tobytes(), len(jacobian), step)


def with_lengths(layout: Layout, settings: Floats, inputs: Floats) -> Floats:
    """Each run's inputs, then its gains times their lengths."""
    lengths = [lengths_for(row.tobytes(), settings[FIXED_STEP]) for row in inputs]
    return np.hstack([inputs, lengths])


def fowler_problem(problem: Problem, order: int, wrt: tuple[str, ...]) -> Problem:
    if problem not in (PROBLEM, grid_problem(PROBLEM, 0, ())):
        raise ValueError(
            "fowler is matched to the ideal problem, so it cannot take a lambda error"
        )
    return grid_problem(problem, order, wrt)


@compiled(allocates=True)
def fowler_workspace(system: System, tables: Any, room: int) -> Any:
    return Sweep(tables)


def move_row(system: System, row: int, length: float, rates: int) -> None:
    """Move one state in NEXT, with its sensitivities."""
    for block in system.tables.blocks:
        block[NEXT, row] += length * block[rates, row]


@compiled(replaces=move_row)
def move_row_loop(system: System, row: int, length: float, rates: int) -> None:
    shape, bank = system.shape, system.bank
    for level in range(shape.order + 1):
        start = shape.starts[level] + row * shape.widths[level]
        for at in range(start, start + shape.widths[level]):
            bank[NEXT, at] += length * bank[rates, at]


def fowler_attempt(system: System, work: Sweep, t: float, h: float) -> float:
    """The gains belong to a whole step, so a shorter one goes part of its way."""
    whole, rows = (0, system.shape.starts[3]), work.rows
    lengths = system.inputs[len(system.inputs) - len(rows) :]
    copy_vectors(system, NEXT, NOW, 1)
    for k in range(len(rows)):
        if np.isnan(lengths[k]):
            system.progress[CAUSE] = UNMATCHED
            return np.nan
        if k > 0 and not find_slopes(system, t, NEXT, NEWEST_RATES):
            return np.nan
        move_row(system, rows[k], lengths[k], NEWEST_RATES if k > 0 else SLOPE)
    if h != system.settings[FIXED_STEP]:
        mix(system, SPARE, NEXT, -1.0, UNIT_WEIGHT, NOW, whole)
        mix(
            system,
            NEXT,
            NOW,
            h / system.settings[FIXED_STEP],
            UNIT_WEIGHT,
            SPARE,
            whole,
        )
    return 0.0 if find_slopes(system, t + h, NEXT, NEWEST_RATES) else np.nan


def fowler_accept(system: System, work: Sweep, h: float) -> bool:
    copy_vectors(system, NOW, NEXT, 1)
    copy_vectors(system, SLOPE, NEWEST_RATES, 1)
    return False


FOWLER = grid_stepper(
    rows=NEWEST_RATES + 1,
    tables=swept_rows,
    workspace=fowler_workspace,
    attempt=fowler_attempt,
    accept=fowler_accept,
    order=1,
    choose=fowler_problem,
    prepare=with_lengths,
)
