"""Gauss and Jackson's method for y'' = f, in its summed form.

A velocity is a running sum of the accelerations, and a position a running sum of that,
each with a correction from the latest few. Any other row is summed once, like a velocity.
Both formulas hold the newest acceleration, so a position is KNOWN plus a share of gamma
times its velocity, and the multistep methods' corrector solves the step.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...backend.arrays import Indices
from ...backend.kernels import compiled
from ...core.method import Method
from ...core.problem import Problem
from ...core.starting import UNIT_WEIGHT
from ...core.system import NOW, SPARE, ZERO, System, Tables
from ...core.vectors import ITSELF, combine, copy_vectors
from .corrector import KNOWN
from .families import family_method
from .formulas import (
    MULTISTEP,
    RING,
    Formula,
    Multistep,
    combine_past,
    extrapolated_step,
    known_terms,
    lacks_history,
    multistep_accept,
    multistep_tables,
    solve_formula,
    with_rings,
)


class SummedFormula(NamedTuple):
    """With s[n] = s[n-1] + f[n] and S[n] = S[n-1] + s[n]:

    y'[n+1] = h * (s[n] + velocities . (f[n+1], f[n], ...))
    y[n+1] = h^2 * (S[n] + positions . (f[n+1], f[n], ...))
    """

    velocities: tuple[float, ...]
    positions: tuple[float, ...]


def position_pairs(states: Mapping[str, int]) -> Indices:
    """The rows of each position and its velocity, which is its variable's highest state."""
    pairs = [
        (row, states[name + "'"])
        for name, row in states.items()
        if name + "'" in states and name + "''" not in states
    ]
    return np.array(pairs, dtype=np.int32).reshape(-1, 2)


def summed_tables(
    summed: SummedFormula, formulas: tuple[Formula, ...], problem: Problem
) -> Tables:
    """Its own are the weights, and the rows to copy: to positions, from them, and unknowns."""
    rows = set(range(len(problem.rows))) - set(problem.unknowns)
    pairs = position_pairs({problem.rows[row]: row for row in sorted(rows)})
    weights = np.zeros((2, formulas[0].depth + 1))
    for row, given in zip(weights, summed, strict=True):
        row[: len(given)] = given
    shares = dict.fromkeys(pairs[:, 0].tolist(), weights[1, 0] / weights[0, 0] ** 2)
    unknowns = np.array(problem.unknowns, dtype=np.int32).repeat(2).reshape(-1, 2)
    own = weights, pairs, pairs[:, ::-1].copy(), unknowns
    return multistep_tables(formulas, problem, shares, own)


def copy_rows(
    system: System, rows: Indices, levels: int, target: int, source: int
) -> None:
    """In the first `levels` blocks, set the first row of each pair from the second."""
    for block in system.matrices.blocks[: levels if len(rows) else 0]:
        block[target, rows[:, 0]] = block[source, rows[:, 1]]


@compiled(replaces=copy_rows)
def copy_rows_loop(
    system: System, rows: Indices, levels: int, target: int, source: int
) -> None:
    vector, given = system.vectors[target], system.vectors[source]
    for level in range(levels):
        start, width = system.shape.starts[level], system.shape.widths[level]
        for k in range(len(rows)):
            row, other = start + rows[k, 0] * width, start + rows[k, 1] * width
            for column in range(width):
                vector[row + column] = given[other + column]


@compiled(inline=True)
def summed_levels(system: System, work: Multistep) -> int:
    """How many blocks are summed. Sensitivities of a lower order take Adams's formula."""
    return system.shape.order + 1 if work.rates[1, 0] == work.rates[0, 0] else 1


@compiled(inline=True)
def sum_vectors(work: Multistep) -> tuple[int, int]:
    """Those of h s and h^2 S, after the rings. Both sums are in the velocities' rows."""
    first = RING + 2 * len(work.predictors)
    return first, first + 1


def summed_attempt(system: System, work: Multistep, t: float, h: float) -> float:
    if lacks_history(system, work, h):
        return 0.0 if extrapolated_step(system, work, t, h) else np.nan
    (weights, to_positions, _, unknowns), (first, second) = work.own, sum_vectors(work)
    levels = summed_levels(system, work)
    span = 0, system.shape.starts[levels]
    combine_past(system, work, KNOWN, first, h, weights[0, 1:], 1, span)
    combine_past(system, work, SPARE, second, h * h, weights[1, 1:], 1, span)
    # The newest acceleration is (velocity - KNOWN) / gamma.
    reach = h * weights[1, 0] / weights[0, 0]
    combine(system, SPARE, ITSELF, -reach, UNIT_WEIGHT, KNOWN, span)
    copy_rows(system, to_positions, levels, KNOWN, SPARE)
    copy_rows(system, unknowns, levels, KNOWN, NOW)  # as guesses
    if levels <= system.shape.order:
        known_terms(system, work, h, 1)
    return solve_formula(system, work, t, h)


def summed_accept(system: System, work: Multistep, h: float) -> bool:
    """At the end of a start, the sums are those with which the formulas give NOW."""
    multistep_accept(system, work, h)
    (weights, _, from_positions, _), (first, second) = work.own, sum_vectors(work)
    taken, depth = int(system.progress.step), len(work.predictors)
    levels = summed_levels(system, work)
    span = 0, system.shape.starts[levels]
    if taken == work.steps - 1:
        combine_past(system, work, first, NOW, -h, weights[0], 1, span)
        copy_vectors(system, second, ZERO, 1)
        copy_rows(system, from_positions, levels, second, NOW)
        combine_past(system, work, second, ITSELF, -h * h, weights[1], 1, span)
    if taken >= work.steps - 1:
        newest = RING + depth + taken % depth
        combine(system, first, ITSELF, h, UNIT_WEIGHT, newest, span)
        combine(system, second, ITSELF, h, UNIT_WEIGHT, first, span)
    return False


GAUSS_JACKSON = replace(MULTISTEP, attempt=summed_attempt, accept=summed_accept)


def gauss_jackson_method(summed: SummedFormula, *adams: Formula) -> Method:
    """From its weights, and the Adams formulas of its order and below."""
    method = family_method(*adams)
    rows = method.rows + 2
    return replace(
        method,
        stepper=GAUSS_JACKSON,
        rows=rows,
        tables=partial(summed_tables, summed, adams),
        prepare=partial(with_rings, rows - RING),
        # Its positions have no predictor to leave out.
        options=tuple(option for option in method.options if option[0] != "shortcut"),
    )
