"""The rates of equations that must be solved for some unknowns u.

The rows of u hold residuals G, and Newton's method finds u. The same factors of dG/du
then give its derivatives of both orders. Within a step, Newton's method must contract
from its first iteration and the determinant must keep its sign, so that the solution
cannot slip to another branch.

If the states have constraints, some of the unknowns are their projections onto those. The
equations read only these, and the states take their values at each point of the solution.
"""

from typing import NamedTuple

import numpy as np

from ..backend.arrays import Floats, Indices
from ..backend.kernels import compiled
from .factors import Factors, back_substitute, factor, matrix_pattern, new_factors
from .problem import Problem
from .progress import AMBIGUOUS, NOT_FINITE, UNSOLVABLE
from .resolution import FEW_ROUNDINGS, ROUNDED_SUM, TINY
from .scales import given_atol
from .sweeps import find_t_terms, linearise, sweep
from .system import NOW, OTHER, RTOL, SPARE, Rates, System, Tables
from .vectors import copy_vectors

# A correction below this that no longer shrinks is the rounding of a chain of projections.
PROJECTION_NOISE = 1e-11
# A relative change that ends the iteration, for an unknown far below its atol.
SETTLED_UNKNOWN = 1e-12
# In tolerances: an iteration that stops contracting here has done its work.
CLOSE_ENOUGH = 0.01
# A first guess on an exponential's flat side gives a correction this much too long.
LEAST_DAMPING = 1e-40
# A start that moves less onto its constraints was only written with few digits.
NOTICED_MOVE = 1e-7
SAME_ROOT = 1e-6  # two searches that agree so well, relatively, have found one solution
SAME_ZERO_ROOT = 1e-12  # the same, absolutely, for a solution at 0


class Constraints(NamedTuple):
    unknowns: Indices
    first: Indices  # the Jacobian's pattern
    linear: bool
    factors: Factors
    branch: Floats  # the determinant's sign
    memory: Floats  # for each unknown: see the names below
    moved: Indices  # see `Manifold`
    judged: (
        Floats  # for each unknown: 0 for an impulse, which is about 0 and has no scale
    )


UNIT, CORRECTION, BASE, FOUND = range(4)


def constraint_tables(problem: Problem) -> Tables:
    unknowns = np.array(problem.unknowns, dtype=np.int32)
    pattern = matrix_pattern(problem, np.zeros((1, 1)), unknowns)
    manifold = problem.constraints
    moved = manifold.moved if manifold else np.empty((0, 2), dtype=np.int32)
    judged = 1.0 - np.isin(unknowns, manifold.impulses if manifold else ())
    return unknowns, problem.equations.first, problem.linear, pattern, moved, judged


@compiled(allocates=True)
def new_constraints(tables: Tables, fill: int) -> Constraints:
    unknowns, first, linear, pattern, moved, judged = tables
    memory = np.zeros((4, len(unknowns)))
    return Constraints(
        unknowns,
        first,
        linear,
        new_factors(pattern, fill),
        np.zeros(1),
        memory,
        moved,
        judged,
    )


def implicit_slopes(system: System, t: float, source: int, target: int) -> bool:
    """Solve for the unknowns in `source`, and set `target` to its rates."""
    order, constraints = system.shape.order, system.constraints
    vectors = system.vectors
    for k in range(len(constraints.moved) if source != NOW else 0):
        state, row = constraints.moved[k, 0], constraints.moved[k, 1]
        offset = vectors[NOW, row] - vectors[NOW, state]
        vectors[source, row] = vectors[source, state] + offset
    if not find_unknowns(system, t, source, target):
        return False
    for level in range(1, order + 1):
        if level == 2:
            find_t_terms(system, source, 0)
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
    block, rows = system.matrices.blocks[level], system.constraints.unknowns
    block[target, rows] = block[source, rows] if source >= 0 else 0.0


@compiled(replaces=move_unknowns)
def move_unknowns_loop(system: System, level: int, target: int, source: int) -> None:
    vectors, width = system.vectors, system.shape.widths[level]
    for row in system.constraints.unknowns:
        start = system.shape.starts[level] + row * width
        for at in range(start, start + width):
            vectors[target, at] = vectors[source, at] if source >= 0 else 0.0


def correction(
    system: System, source: int, target: int, first: bool
) -> tuple[float, float, float]:
    """Turn the residuals in `target` into Newton's correction.

    Gives its size in units that the `first` iteration fixes, in tolerances, and beside the
    unknowns themselves. These may lie far below the tolerances, which are the states'.
    """
    constraints, settings = system.constraints, system.settings
    back_substitute(system, constraints.factors, 0, target, len(constraints.unknowns))
    size = error = change = 0.0
    for k, row in enumerate(constraints.unknowns):
        atol = given_atol(system, row)
        step = abs(system.vectors[target, row]) * constraints.judged[k]
        scale = atol / settings[RTOL] + abs(system.vectors[source, row])
        if first:
            constraints.memory[UNIT, k] = scale + step
        size += step / constraints.memory[UNIT, k]
        error += step / (scale * settings[RTOL])
        change += step / (abs(system.vectors[source, row]) + step + TINY)
    return size, error, change


def find_unknowns(system: System, t: float, source: int, target: int) -> bool:
    """Newton's method, which leaves the coefficients and factors at the solution."""
    unknowns, _, linear, factors, branch, _, _, _ = system.constraints
    previous, cause = np.inf, UNSOLVABLE
    for iteration in range(20):
        linearise(system, t, source, target, max(system.shape.order, 1), 0)
        if linear and iteration == 1:
            return True
        if factor(system, factors, 0, 0.0) != branch[0]:
            break
        rounding = not linear and is_rounding_error(system, source, target)
        size, error, change = correction(system, source, target, iteration == 0)
        stuck = not size < 0.5 * previous
        negligible = error * system.settings[RTOL] < FEW_ROUNDINGS
        # Rounding in one projection spreads to all that follow from it.
        exact = len(system.constraints.moved) > 0 and size < (
            PROJECTION_NOISE if stuck else FEW_ROUNDINGS
        )
        if (
            exact
            or (negligible and (change < SETTLED_UNKNOWN or iteration == 19))
            or (stuck and (error < CLOSE_ENOUGH or rounding))
        ):
            return True
        if stuck:
            cause = NOT_FINITE if np.isnan(size) else cause
            break
        previous = size
        for row in unknowns:
            system.vectors[source, row] += system.vectors[target, row]
    system.progress.cause = max(system.progress.cause, cause)
    return False


def search_unknowns(system: System, t: float, source: int, target: int) -> bool:
    """Damped Newton's method from a distant guess. It sets the branch to follow."""
    unknowns, _, _, factors, branch, memory, _, _ = system.constraints
    state = system.vectors[source]
    for _ in range(300):
        linearise(system, t, source, target, 1, 0)
        branch[0] = factor(system, factors, 0, 0.0)
        if branch[0] == 0:
            return False
        size, error, _ = correction(system, source, target, True)
        if error < 1:
            break
        for k, row in enumerate(unknowns):
            memory[CORRECTION, k] = system.vectors[target, row]
            memory[BASE, k] = state[row]
        # Go as far as makes the next correction, with these same factors, shorter.
        damping = 1.0
        while damping > LEAST_DAMPING:
            for k, row in enumerate(unknowns):
                state[row] = memory[BASE, k] + damping * memory[CORRECTION, k]
            linearise(system, t, source, target, 0, 0)
            if correction(system, source, target, False)[0] < (1 - damping / 4) * size:
                break
            damping /= 2
        if damping <= LEAST_DAMPING:
            break
    return find_unknowns(system, t, source, target)


def is_rounding_error(system: System, source: int, target: int) -> bool:
    """Whether each residual is no more than the rounding error of its terms."""
    unknowns, first = system.constraints.unknowns, system.constraints.first
    values = np.concatenate([system.matrices.states[source], system.inputs])
    terms = np.nan_to_num(np.abs(system.jac[0, :-1] * values[first[:, 1]]), posinf=0.0)
    sizes = np.bincount(first[:, 0], terms, system.shape.rows)
    return bool(
        (
            np.abs(system.vectors[target, unknowns]) <= ROUNDED_SUM * sizes[unknowns]
        ).all()
    )


@compiled(replaces=is_rounding_error)
def is_rounding_error_loop(system: System, source: int, target: int) -> bool:
    first, rows, k = system.constraints.first, system.shape.rows, 0
    for row in system.constraints.unknowns:
        size = 0.0
        while k < len(first) and first[k, 0] <= row:
            variable = first[k, 1]
            value = (
                system.vectors[source, variable]
                if variable < rows
                else system.inputs[variable - rows]
            )
            term = abs(system.jac[0, k] * value)
            size += term if first[k, 0] == row and term < np.inf else 0.0
            k += 1
        if not abs(system.vectors[target, row]) <= ROUNDED_SUM * size:
            return False
    return True


def make_consistent(system: System, t: float, row: int) -> bool:
    """Make the unknowns in a vector agree with its states, and those with any constraints."""
    found = implicit_slopes(system, t, row, SPARE)
    if found:
        project(system, row)
    return found


def project(system: System, row: int) -> None:
    """Give the states of a consistent vector the values of their projections."""
    moved, shape, vector = system.constraints.moved, system.shape, system.vectors[row]
    for k in range(len(moved)):
        for level in range(shape.order + 1):
            width = shape.widths[level]
            state = shape.starts[level] + moved[k, 0] * width
            source = shape.starts[level] + moved[k, 1] * width
            for column in range(width):
                vector[state + column] = vector[source + column]
    forget_impulses(system, row)


def forget_impulses(system: System, row: int) -> None:
    constraints = system.constraints
    for k in range(len(constraints.unknowns) if len(constraints.moved) else 0):
        system.vectors[row, constraints.unknowns[k]] *= constraints.judged[k]


def project_jump(system: System, t: float) -> bool:
    """Put NOW on the constraints after `consistent_start`, however far off it is."""
    moved, now, progress = (
        system.constraints.moved,
        system.vectors[NOW],
        system.progress,
    )
    if not len(moved):
        return True
    if progress.displaced == 0:
        progress.displaced = 1.0
        for k in range(len(moved)):
            given, found = now[moved[k, 0]], now[moved[k, 1]]
            size = abs(given) + abs(found) + TINY
            if abs(found - given) > NOTICED_MOVE * size + given_atol(
                system, moved[k, 0]
            ):
                progress.displaced += abs(found - given) / size
    # The adjoint does not take a projection back.
    progress.spoilt = True
    return make_consistent(system, t, NOW) and consistent_start(system, t)


def consistent_start(system: System, t: float) -> bool:
    """Find the unknowns in NOW from their first guesses.

    If that fails, search from 1 above and below, and insist on a single answer.
    """
    unknowns = system.constraints.unknowns
    memory = system.constraints.memory
    vectors = system.vectors
    found, moved = False, system.constraints.moved
    for k in range(len(moved)):
        vectors[NOW, moved[k, 1]] = vectors[NOW, moved[k, 0]]
    forget_impulses(system, NOW)
    for offset in (0.0, 1.0, -1.0):
        copy_vectors(system, SPARE, NOW, 1)
        for row in unknowns:
            vectors[SPARE, row] += offset
        if not search_unknowns(system, t, SPARE, OTHER):
            continue
        for k, row in enumerate(unknowns):
            value = vectors[SPARE, row]
            if (
                found
                and abs(value - memory[FOUND, k])
                > SAME_ROOT * abs(value) + SAME_ZERO_ROOT
            ):
                system.progress.cause = AMBIGUOUS
                return False
            memory[FOUND, k] = value
        found = True
        if offset == 0:
            break
    system.progress.cause = 0 if found else max(system.progress.cause, UNSOLVABLE)
    if found:
        for k, row in enumerate(unknowns):
            vectors[NOW, row] = memory[FOUND, k]
    return found and search_unknowns(system, t, NOW, OTHER)


def consistent_near(system: System, t: float, fresh: bool) -> bool:
    """Find the unknowns in NOW that continue from their present values.

    A solution is not near if the determinant's sign there differs from that at the last
    step, or in a `fresh` run from that at the guess.
    """
    constraints = system.constraints
    last = 0.0 if fresh else constraints.branch[0]
    linearise(system, t, NOW, OTHER, 1, 0)
    guessed = factor(system, constraints.factors, 0, 0.0)
    wanted = last if last != 0 else guessed
    return search_unknowns(system, t, NOW, OTHER) and (
        constraints.linear or constraints.branch[0] == wanted
    )


def differential_part(system: System, source: int, count: int, spare: int) -> int:
    """Copy vectors to `spare` on, with the unknowns cleared, and say where they are."""
    copy_vectors(system, spare, source, count)
    for row in range(spare, spare + count):
        for level in range(system.shape.order + 1):
            move_unknowns(system, level, row, -1)
    return spare


def complete_rates(system: System, rates: int) -> None:
    """Fill in the unknowns' rates in the vector that `slopes` has just set."""
    constraints, vectors = system.constraints, system.vectors
    for row in range(system.shape.rows):
        vectors[SPARE, row] = 0.0
    for k in range(len(constraints.first)):
        row, variable = constraints.first[k, 0], constraints.first[k, 1]
        if variable < system.shape.rows:
            vectors[SPARE, row] += system.jac[0, k] * vectors[rates, variable]
    back_substitute(system, constraints.factors, 0, SPARE, len(constraints.unknowns))
    for row in constraints.unknowns:
        vectors[rates, row] = vectors[SPARE, row]


IMPLICIT = Rates(
    tables=constraint_tables,
    workspace=new_constraints,
    slopes=implicit_slopes,
    make_consistent=make_consistent,
    consistent_start=consistent_start,
    consistent_near=consistent_near,
    differential_part=differential_part,
    complete_rates=complete_rates,
    project=project,
    project_jump=project_jump,
)
