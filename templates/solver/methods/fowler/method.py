"""Fowler's method: explicit, with the equations' own roots at a design point.

The states move in turn, each using the newest values: x[i] += gain[i] * length[i] * f[i].
The gains are matched for each step and each set of inputs. The sensitivities hold them
fixed, so they are of first order even where the states are exact.
"""

from typing import NamedTuple

import numpy as np

from ...backend.arrays import Floats, Indices
from ...backend.kernels import compiled
from ...core.layout import Layout
from ...core.method import Method
from ...core.problem import Problem
from ...core.progress import UNMATCHED
from ...core.starting import UNIT_WEIGHT, find_slopes
from ...core.system import FIXED_STEP, NEXT, NOW, SLOPE, SPARE, System
from ...core.vectors import combine, copy_vectors
from ..grid import grid_method, grid_problem, grid_stepper
from .design import Design, lengths_for

NEWEST_RATES = SLOPE + 1


class Sweep(NamedTuple):
    rows: Indices


def fowler_problem(problem: Problem, order: int, wrt: tuple[str, ...]) -> Problem:
    if not problem.ideal:
        raise ValueError(
            "fowler is matched to the ideal problem, so it cannot take a lambda error"
        )
    return grid_problem(problem, order, wrt)


@compiled(allocates=True)
def fowler_workspace(system: System, tables: Indices, fill: int) -> Sweep:
    return Sweep(tables)


def move_row(system: System, row: int, length: float, rates: int) -> None:
    """Move one state in NEXT, with its sensitivities."""
    for block in system.matrices.blocks:
        block[NEXT, row] += length * block[rates, row]


@compiled(replaces=move_row)
def move_row_loop(system: System, row: int, length: float, rates: int) -> None:
    shape, vectors = system.shape, system.vectors
    for level in range(shape.order + 1):
        start = shape.starts[level] + row * shape.widths[level]
        for at in range(start, start + shape.widths[level]):
            vectors[NEXT, at] += length * vectors[rates, at]


def fowler_attempt(system: System, work: Sweep, t: float, h: float) -> float:
    """The gains belong to a whole step, so a shorter one goes part of its way."""
    whole, rows = (0, system.shape.starts[3]), work.rows
    lengths = system.inputs[len(system.inputs) - len(rows) :]
    copy_vectors(system, NEXT, NOW, 1)
    for k in range(len(rows)):
        if np.isnan(lengths[k]):
            system.progress.cause = UNMATCHED
            return np.nan
        if k > 0 and not find_slopes(system, t, NEXT, NEWEST_RATES):
            return np.nan
        move_row(system, rows[k], lengths[k], NEWEST_RATES if k > 0 else SLOPE)
    if h != system.settings[FIXED_STEP]:
        combine(system, SPARE, NEXT, -1.0, UNIT_WEIGHT, NOW, whole)
        combine(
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


def fowler_method(design: Design) -> Method:
    def with_lengths(layout: Layout, settings: Floats, inputs: Floats) -> Floats:
        """Each run's inputs, then its gains times their lengths."""
        step = settings[FIXED_STEP]
        return np.hstack(
            [inputs, [lengths_for(design, row.tobytes(), step) for row in inputs]]
        )

    return grid_method(
        grid_stepper(fowler_workspace, fowler_attempt, fowler_accept),
        rows=NEWEST_RATES + 1,
        tables=lambda problem: np.array(problem.free_rows, dtype=np.int32),
        order=1,
        erratic=1e-2,
        choose=fowler_problem,
        prepare=with_lengths,
    )
