"""Factors the matrices of Newton's method: one real, and two complex.

They differ only in their shifts, so compiled code eliminates them side by side, by one plan. An
entry is then one group of lanes: the three real parts in its first half, and the imaginary parts
in its second. Where the plan's pivots are unsafe, the general factors take over.
"""

from typing import Any, NamedTuple

import numpy as np

from ...backend.arrays import Floats, Indices
from ...backend.kernels import compiled
from ...backend.lanes import (
    LANES,
    aligned,
    broadcast,
    item,
    lane_sum,
    larger,
    load,
    multiply_add,
    store,
    swapped,
)
from ...core.factors import Factors, factor, matrix_pattern, new_factors
from ...core.problem import Problem
from ...core.system import System, Tables
from .elimination import (
    DIAGONAL,
    HAS_MASS,
    LOWER,
    PIVOT,
    PLAN_WIDTH,
    UPPER_END,
    elimination_plan,
)
from .small import SMALL_ROWS, SmallStages

HALF = LANES // 2
REAL_PARTS = np.repeat([1.0, 0.0], HALF)
CONJUGATE = np.repeat([1.0, -1.0], HALF)
# Elimination may change a pivot by this factor, either way. That holds however the rows are scaled.
PIVOT_CHANGE = 1e10


class StageFactors(NamedTuple):
    general: Factors
    plan: Indices
    lines_of: Indices  # where each row's line of the plan begins
    columns: Indices
    sources: Indices
    shifts: Floats  # times the step
    entries: Floats  # in place of a pivot is its reciprocal
    line: Floats  # an entry for each column, for passing use
    planned: Floats  # whether the plan was followed
    small: Any  # on NumPy only: any `SmallStages`


def stage_tables(problem: Problem, blocks: Floats) -> Tables:
    """`blocks` has the real shift, then each complex one as a matrix of two rows."""
    shifts = np.zeros(LANES)
    shifts[:HALF] = blocks.diagonal()[[0, 1, 3, 0]]
    shifts[HALF + 1 : HALF + 3] = blocks[[2, 4], [1, 3]]
    pattern = matrix_pattern(problem, blocks, np.arange(len(problem.rows)))
    plan, columns, sources = elimination_plan(problem)
    lines_of = PLAN_WIDTH * np.argsort(plan[:, PIVOT]).astype(np.int32)
    return pattern, plan, lines_of, columns, sources, shifts


@compiled(allocates=True)
def new_stage_factors(system: System, tables: Tables, fill: int) -> StageFactors:
    pattern, plan, lines_of, columns, sources, shifts = tables
    return StageFactors(
        new_factors(pattern, fill),
        plan,
        lines_of,
        columns,
        sources,
        shifts,
        aligned(len(columns) * LANES),
        aligned(len(plan) * LANES),
        np.zeros(1),
        small_stages(system, shifts),
    )


def small_stages(system: System, shifts: Floats) -> Any:
    problem = system.matrices.problem
    if problem.unknowns or len(problem.rows) > SMALL_ROWS:
        return None
    blocks = np.diag(shifts[[0, 1, 1, 2, 2]])
    blocks[[2, 4], [1, 3]] = shifts[HALF + 1 : HALF + 3]
    blocks[[1, 3], [2, 4]] = -shifts[HALF + 1 : HALF + 3]
    return SmallStages(system, blocks)


@compiled(replaces=small_stages)
def no_small_stages(system: System, shifts: Floats) -> int:
    return 0


def factor_stages(system: System, factors: StageFactors, slot: int, h: float) -> bool:
    """Factor with the Jacobian in `slot`. Gives whether the matrices are regular."""
    if factors.small:
        system.progress.factorisations += 1
        return bool(factors.small.invert(system.jac[slot], h))
    return factor(system, factors.general, slot, 1 / h) != 0


@compiled(replaces=factor_stages)
def factor_stages_lanes(
    system: System, factors: StageFactors, slot: int, h: float
) -> bool:
    factors.planned[0] = len(factors.plan) > 0 and follow_plan(system, factors, slot, h)
    if factors.planned[0]:
        system.progress.factorisations += 1
        return True
    return factor(system, factors.general, slot, 1 / h) != 0


def follow_plan(system: System, factors: StageFactors, slot: int, h: float) -> bool:
    """Eliminate row by row. Gives whether every pivot was safe."""
    plan, columns, entries, line = (
        factors.plan,
        factors.columns,
        factors.entries,
        factors.line,
    )
    jac, shifts = system.jac[slot], load(factors.shifts, 0) / h
    minus, signs = 0.0 - load(REAL_PARTS, 0), load(CONJUGATE, 0)
    worst, operations = broadcast(0.0), 0
    for at in range(0, plan.size, PLAN_WIDTH):
        first, diagonal = item(plan, at + LOWER), item(plan, at + DIAGONAL)
        stop, own = item(plan, at + UPPER_END), item(plan, at + PIVOT) * LANES
        for k in range(first, stop):
            entry = minus * item(jac, item(factors.sources, k))
            store(line, item(columns, k) * LANES, entry)
        before = load(line, own) + shifts * (1.0 * item(plan, at + HAS_MASS))
        store(line, own, before)
        for k in range(first, diagonal):
            column = item(columns, k)
            above = item(factors.lines_of, column)
            pivot = item(plan, above + DIAGONAL)
            multiple = complex_product(
                load(line, column * LANES), load(entries, pivot * LANES)
            )
            store(entries, k * LANES, multiple)
            real, imaginary = spread_parts(0.0 - multiple)
            operations += item(plan, above + UPPER_END) - pivot
            for j in range(pivot + 1, item(plan, above + UPPER_END)):
                entry, place = load(entries, j * LANES), item(columns, j) * LANES
                total = multiply_add(real, entry, load(line, place))
                store(line, place, multiply_add(imaginary, swapped(entry), total))
        for k in range(diagonal + 1, stop):
            store(entries, k * LANES, load(line, item(columns, k) * LANES))
        after = load(line, own)
        scale = 1.0 / squared_size(after)
        store(entries, diagonal * LANES, after * signs * scale)
        change = squared_size(before) * scale
        worst = larger(larger(worst, change), 1.0 / change)
    system.progress.operations += LANES * operations
    return lane_sum(worst) < PIVOT_CHANGE**2


@compiled(inline=True)
def squared_size(a: Floats) -> Floats:
    """That of each complex number, in both halves."""
    return a * a + swapped(a * a)


@compiled(inline=True)
def spread_parts(a: Floats) -> tuple[Floats, Floats]:
    """The factors on b and on swapped(b) that multiply it by a."""
    real = a * load(REAL_PARTS, 0)
    imaginary = a - real
    return real + swapped(real), imaginary - swapped(imaginary)


@compiled(inline=True)
def complex_product(a: Floats, b: Floats) -> Floats:
    real, imaginary = spread_parts(a)
    return multiply_add(real, b, imaginary * swapped(b))
