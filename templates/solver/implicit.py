"""The rates of equations that must be solved for some unknowns u.

The rows of u hold residuals G, and Newton's method finds u. The same factors of dG/du
then give its derivatives of both orders. Within a step, Newton's method must contract
from its first iteration and the determinant must keep its sign, so that the solution
cannot slip to another branch.
"""

from typing import Any, NamedTuple

import numpy as np

from .factors import back_substitute, factor, matrix_pattern, new_factors
from .linking import compiled
from .problem import Floats, Indices, Problem
from .sweeps import find_t_terms, linearise, sweep
from .system import (
    AMBIGUOUS,
    ATOL,
    CAUSE,
    NOT_FINITE,
    NOW,
    RTOL,
    SLOPE,
    SPARE,
    UNSOLVABLE,
    System,
)
from .vectors import copy_vectors


class Constraints(NamedTuple):
    unknowns: Indices
    first: Indices  # the Jacobian's pattern
    linear: bool
    factors: Any
    branch: Floats  # the determinant's sign
    memory: Floats  # for each unknown: see the names below


UNIT, CORRECTION, FOUND = range(3)


def constraint_tables(problem: Problem) -> Any:
    unknowns = np.array(problem.unknowns, dtype=np.int32)
    pattern = matrix_pattern(problem, np.zeros((1, 1)), unknowns)
    return unknowns, problem.equations.first, problem.linear, pattern


@compiled(allocates=True)
def new_constraints(tables: Any, room: int) -> Any:
    unknowns, first, linear, pattern = tables
    memory = np.zeros((3, len(unknowns)))
    return Constraints(
        unknowns, first, linear, new_factors(pattern, room), np.zeros(1), memory
    )


def slopes(system: System, t: float, source: int, target: int) -> bool:
    """Solve for the unknowns in `source`, and set `target` to its rates."""
    order, constraints = system.shape.order, system.constraints
    if len(constraints.unknowns) == 0:
        linearise(system, t, source, target, order, 0)
    elif not find_unknowns(system, t, source, target, False):
        return False
    for level in range(1, order + 1):
        if level == 2:
            find_t_terms(system, source, 0)
        if len(constraints.unknowns) > 0:
            move_unknowns(system, level, source, -1)
            sweep(system, level, source, target, 0)
            back_substitute(
                system, constraints.factors, level, target, len(constraints.unknowns)
            )
            move_unknowns(system, level, source, target)
        sweep(system, level, source, target, 0)
    for level in range(order + 1):
        move_unknowns(system, level, target, -1)
    return True


def move_unknowns(system: System, level: int, target: int, source: int) -> None:
    """Copy the unknowns' rows in one block from `source`, or clear them if it is -1."""
    block, rows = system.tables.blocks[level], system.constraints.unknowns
    block[target, rows] = block[source, rows] if source >= 0 else 0.0


@compiled(replaces=move_unknowns)
def move_unknowns_loop(system: System, level: int, target: int, source: int) -> None:
    bank, width = system.bank, system.shape.widths[level]
    for row in system.constraints.unknowns:
        start = system.shape.starts[level] + row * width
        for at in range(start, start + width):
            bank[target, at] = bank[source, at] if source >= 0 else 0.0


def find_unknowns(
    system: System, t: float, source: int, target: int, searching: bool
) -> bool:
    """Newton's method, which leaves the coefficients and factors at the solution.

    While `searching` for a start it is damped, and may take any branch.
    """
    unknowns, _, linear, factors, branch, memory = system.constraints
    state, step, settings = system.bank[source], system.bank[target], system.settings
    order, previous, damping = max(system.shape.order, 1), np.inf, 1.0
    cause = UNSOLVABLE
    for iteration in range(200 if searching else 20):
        linearise(system, t, source, target, order, 0)
        if linear and iteration == 1:
            return True
        sign = factor(system, factors, 0, 0.0)
        size = error = np.inf
        if sign != 0:
            rounding = is_rounding_error(system, source, target)
            back_substitute(system, factors, 0, target, len(unknowns))
            size = error = 0.0
            for k, row in enumerate(unknowns):
                atol = settings[min(ATOL + row, len(settings) - 1)]
                if previous == np.inf:
                    memory[UNIT, k] = (
                        atol / settings[RTOL] + abs(state[row]) + abs(step[row])
                    )
                size += abs(step[row]) / memory[UNIT, k]
                error = max(
                    error, abs(step[row]) / (atol + settings[RTOL] * abs(state[row]))
                )
            stuck = size > 0.5 * previous
            close = error * settings[RTOL] < 1e-15 or (
                stuck and (error < 0.01 or rounding)
            )
            if size < np.inf and (close or linear):
                if not (searching or sign == branch[0]):
                    break
                branch[0] = sign
                if close:
                    return True
        if size < (previous if searching else 0.5 * previous):
            previous, damping = size, 1.0
            for k, row in enumerate(unknowns):
                memory[CORRECTION, k] = step[row]
                state[row] += step[row]
        elif searching and previous < np.inf and damping > 1e-12:
            damping /= 2
            for k, row in enumerate(unknowns):
                state[row] -= damping * memory[CORRECTION, k]
        else:
            cause = NOT_FINITE if sign != 0 and np.isnan(size) else cause
            break
    system.progress[CAUSE] = max(system.progress[CAUSE], cause)
    return False


def is_rounding_error(system: System, source: int, target: int) -> bool:
    """Whether each residual is no more than the rounding error of its terms."""
    unknowns, first = system.constraints.unknowns, system.constraints.first
    values = np.concatenate([system.tables.states[source], system.inputs])
    terms = np.nan_to_num(np.abs(system.jac[0, :-1] * values[first[:, 1]]), posinf=0.0)
    sizes = np.bincount(first[:, 0], terms, system.shape.rows)
    return bool(
        (np.abs(system.bank[target, unknowns]) <= 1e-14 * sizes[unknowns]).all()
    )


@compiled(replaces=is_rounding_error)
def is_rounding_error_loop(system: System, source: int, target: int) -> bool:
    first, rows, k = system.constraints.first, system.shape.rows, 0
    for row in system.constraints.unknowns:
        size = 0.0
        while k < len(first) and first[k, 0] <= row:
            variable = first[k, 1]
            value = (
                system.bank[source, variable]
                if variable < rows
                else system.inputs[variable - rows]
            )
            term = abs(system.jac[0, k] * value)
            size += term if first[k, 0] == row and term < np.inf else 0.0
            k += 1
        if not abs(system.bank[target, row]) <= 1e-14 * size:
            return False
    return True


def settle(system: System, t: float, row: int) -> bool:
    """Make the unknowns in a vector agree with its states."""
    return len(system.constraints.unknowns) == 0 or slopes(system, t, row, SPARE)


def settle_start(system: System, t: float) -> bool:
    """Find the unknowns in NOW from their first guesses.

    If that fails, search from 1 above and below, and insist on a single answer.
    """
    unknowns, memory, bank = (
        system.constraints.unknowns,
        system.constraints.memory,
        system.bank,
    )
    if len(unknowns) == 0:
        return True
    found = False
    for offset in (0.0, 1.0, -1.0):
        copy_vectors(system, SPARE, NOW, 1)
        for row in unknowns:
            bank[SPARE, row] += offset
        if not find_unknowns(system, t, SPARE, SLOPE, True):
            continue
        for k, row in enumerate(unknowns):
            value = bank[SPARE, row]
            if found and abs(value - memory[FOUND, k]) > 1e-6 * abs(value) + 1e-12:
                system.progress[CAUSE] = AMBIGUOUS
                return False
            memory[FOUND, k] = value
        found = True
        if offset == 0:
            break
    if found:
        system.progress[CAUSE] = 0
        for k, row in enumerate(unknowns):
            bank[NOW, row] = memory[FOUND, k]
    return found


def differential_part(system: System, source: int, count: int, spare: int) -> int:
    """Copy vectors to `spare` on, with the unknowns cleared, and say where they are."""
    copy_vectors(system, spare, source, count)
    for row in range(spare, spare + count):
        for level in range(system.shape.order + 1):
            move_unknowns(system, level, row, -1)
    return spare
