"""Solves an implicit formula, NEXT = KNOWN + gamma * f(t, NEXT), for a whole vector.

Newton's method finds the states, to rounding error. The variational equations are
linear, so one factorisation of 1/gamma - J at those states gives the derivatives of both
orders by all the inputs outright. Those factors also serve the next step's iteration.

A position's rate is another row, so it is KNOWN + gamma * that row. Eliminating the
positions leaves the reduced matrix: for y'' = F(y, y') it is 1/gamma - F_y' - gamma F_y.
A position that has a formula of its own takes a *share* of gamma there, in place of all.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...backend.arrays import Floats, Indices
from ...backend.kernels import compiled
from ...core.factors import (
    Factors,
    back_substitute,
    factor,
    matrix_pattern,
    new_factors,
)
from ...core.problem import Problem
from ...core.progress import FULL, UNCONVERGED
from ...core.starting import UNIT_WEIGHT
from ...core.sweeps import find_t_terms, linearise, sweep
from ...core.system import NEXT, RTOL, SLOPE, SPARE, ZERO, System, Tables
from ...core.vectors import ITSELF, combine, norm, set_weights

# Its vectors.
KNOWN, UPDATE, DIRECTION_TRIED, SEARCH_BASE = range(SLOPE + 1, SLOPE + 5)
FOLDED = 1  # the slot of the Jacobian with the positions' columns scaled by gamma
ROUNDED = 3e-16  # a relative change that is lost in rounding

# For each position: its row, its rate's row and its depth; and its share of gamma.
Links = tuple[Indices, Floats]
BEST_RATE = 1e-3  # a faster contraction than this is not trusted to go on
LEAST_SEARCHED = 1e-9  # a correction that must be damped further leads to no solution
NOISY_CORRECTION = 1e-10  # one this small that no longer shrinks is rounding error


class Corrector(NamedTuple):
    factors: Factors
    links: Links
    depths: Indices  # for each entry of `jac`: how many links lead from its variable
    shares: Floats  # and the product of their shares
    size: int  # of the reduced matrix
    gamma: Floats  # the one that was factored, or 0


def corrector_tables(
    problem: Problem, shares: Mapping[int, float] | None = None
) -> Tables:
    """The pattern of the reduced matrix, and the links that eliminate the positions."""
    number = {name: row for row, name in enumerate(problem.rows)}
    first, count = problem.equations.first.copy(), len(number)
    kept, depth, links = np.arange(count), np.zeros(count, dtype=np.int32), []
    share = np.array([(shares or {}).get(row, 1.0) for row in range(count)])
    product = np.ones(count)
    for name, row in reversed(number.items()):
        if (rate := number.get(name + "'")) is not None:
            kept[row], depth[row] = kept[rate], depth[rate] + 1
            product[row] = share[row] * product[rate]
            links.append((row, rate, depth[row]))
    own = first[:, 1] < count
    depths, products = np.zeros(len(first) + 1, dtype=np.int32), np.ones(len(first) + 1)
    products[:-1][own] = product[first[own, 1]]
    depths[:-1][own], first[own, 1] = depth[first[own, 1]], kept[first[own, 1]]
    folded = replace(problem, equations=replace(problem.equations, first=first))
    pattern = matrix_pattern(folded, np.ones((1, 1)), np.flatnonzero(depth == 0))
    links.sort(key=lambda link: link[2])
    table = np.array(links, dtype=np.int32).reshape(-1, 3)
    return pattern, (table, share[table[:, 0]]), depths, products


@compiled(allocates=True)
def new_corrector(tables: Tables, fill: int) -> Corrector:
    pattern, links, depths, shares = tables
    factors = new_factors(pattern, fill)
    return Corrector(factors, links, depths, shares, len(pattern[3]), np.zeros(1))


def place_positions(
    system: System, links: Links, level: int, target: int, base: int, gamma: float
) -> None:
    """In one block of `target`, set each position to its `base` plus gamma times its rate."""
    block, (rows, rates, depths) = system.matrices.blocks[level], links[0].T
    weights = gamma * links[1][:, None]
    for _ in range(depths[-1] if len(depths) else 0):
        block[target, rows] = block[base, rows] + weights * block[target, rates]


@compiled(replaces=place_positions)
def place_positions_loop(
    system: System, links: Links, level: int, target: int, base: int, gamma: float
) -> None:
    start, width = system.shape.starts[level], system.shape.widths[level]
    vector, known = system.vectors[target], system.vectors[base]
    table, shares = links
    for k in range(len(table)):
        row, rate = start + table[k, 0] * width, start + table[k, 1] * width
        weight = gamma * shares[k]
        for column in range(width):
            vector[row + column] = known[row + column] + weight * vector[rate + column]


def fold_jacobian(jac: Floats, depths: Indices, shares: Floats, gamma: float) -> None:
    jac[FOLDED] = jac[0] * shares * gamma**depths


@compiled(replaces=fold_jacobian)
def fold_jacobian_loop(
    jac: Floats, depths: Indices, shares: Floats, gamma: float
) -> None:
    for k in range(len(depths)):
        jac[FOLDED, k] = jac[0, k] * shares[k]
        for _ in range(depths[k]):
            jac[FOLDED, k] *= gamma


def factor_at(
    system: System, corrector: Corrector, t: float, row: int, order: int, gamma: float
) -> bool:
    """Linearise at the states in `row`, into the slot 0, and factor the reduced matrix."""
    linearise(system, t, row, UPDATE, order, 0)
    fold_jacobian(system.jac, corrector.depths, corrector.shares, gamma)
    regular = factor(system, corrector.factors, FOLDED, 1 / gamma) != 0
    corrector.gamma[0] = gamma if regular else 0.0
    return regular


def newton_update(
    system: System, corrector: Corrector, t: float, gamma: float
) -> float:
    """Set UPDATE to Newton's correction of the states in NEXT. Gives its relative size."""
    states = 0, system.shape.starts[1]
    linearise(system, t, NEXT, UPDATE, 0, 0)
    combine(system, SPARE, NEXT, -1.0, UNIT_WEIGHT, KNOWN, states)
    rise = system.rates.differential_part(system, SPARE, 1, SPARE)
    combine(system, UPDATE, ITSELF, -1 / gamma, UNIT_WEIGHT, rise, states)
    back_substitute(system, corrector.factors, 0, UPDATE, corrector.size)
    place_positions(system, corrector.links, 0, UPDATE, ZERO, gamma)
    return float(norm(system, UPDATE, 1, states) * system.settings[RTOL])


def correct_states(
    system: System, corrector: Corrector, t: float, gamma: float, origin: int
) -> bool:
    """Solve for the states in NEXT, which holds a prediction.

    The factors come from the solution so far, and the iteration must contract quickly, so
    a wild prediction cannot lead to another root. If it fails, search from `origin`.
    """
    states = 0, system.shape.starts[1]
    place_positions(system, corrector.links, 0, NEXT, KNOWN, gamma)
    set_weights(system, NEXT, states)
    if corrector.gamma[0] != gamma:
        factor_at(system, corrector, t, origin, 1, gamma)
    previous = np.inf
    for iteration in range(20):
        if corrector.gamma[0] == 0:
            break
        size = newton_update(system, corrector, t, gamma)
        rate = size / previous if iteration else 0.5
        if not (rate <= 0.5 or size < 100 * ROUNDED) or np.isnan(size):
            break
        combine(system, NEXT, ITSELF, 1.0, UNIT_WEIGHT, UPDATE, states)
        if rate > 0.5 or size * max(rate, BEST_RATE) < ROUNDED:
            if iteration > 5:
                corrector.gamma[0] = 0.0
            return True
        if iteration and rate > 0.05:
            factor_at(system, corrector, t, NEXT, 1, gamma)
        previous = size
    combine(system, NEXT, ZERO, 1.0, UNIT_WEIGHT, origin, states)
    place_positions(system, corrector.links, 0, NEXT, KNOWN, gamma)
    return search_states(system, corrector, t, gamma) or unconverged(system)


def search_states(system: System, corrector: Corrector, t: float, gamma: float) -> bool:
    """Newton's method, going only as far as makes the next correction shorter."""
    states, stalls = (0, system.shape.starts[1]), 0
    for _ in range(200):
        if not factor_at(system, corrector, t, NEXT, 1, gamma):
            return False
        set_weights(system, NEXT, states)
        size = newton_update(system, corrector, t, gamma)
        if not size < np.inf:
            return False
        combine(system, SEARCH_BASE, ZERO, 1.0, UNIT_WEIGHT, NEXT, states)
        combine(system, DIRECTION_TRIED, ZERO, 1.0, UNIT_WEIGHT, UPDATE, states)
        damping = 1.0
        while damping > LEAST_SEARCHED:
            combine(
                system, NEXT, SEARCH_BASE, damping, UNIT_WEIGHT, DIRECTION_TRIED, states
            )
            left = newton_update(system, corrector, t, gamma)
            if damping == 1 and (left < ROUNDED or size / 2 < left < NOISY_CORRECTION):
                return True  # what is left is rounding error
            if left < (1 - damping / 4) * size:
                break
            damping /= 2
        if damping <= LEAST_SEARCHED and cross_gap(
            system, corrector, t, gamma, size + left
        ):
            return True
        # A stall may be at a kink, which the last tiny move has then crossed.
        stalls += damping <= LEAST_SEARCHED
        if stalls > 5:
            break
    return False


def cross_gap(
    system: System, corrector: Corrector, t: float, gamma: float, width: float
) -> bool:
    """Where the rates jump, the formula may send each side's states to the other side.

    Then a tiny move has turned Newton's correction round, and there is no solution. Take
    the first side's rates for this step, which is as accurate as any step across a jump.
    """
    states, tolerance = (0, system.shape.starts[1]), system.settings[RTOL]
    combine(system, UPDATE, ITSELF, -1.0, UNIT_WEIGHT, DIRECTION_TRIED, states)
    if not norm(system, UPDATE, 1, states) * tolerance > width / 10:
        return False
    combine(system, NEXT, SEARCH_BASE, 1.0, UNIT_WEIGHT, DIRECTION_TRIED, states)
    return newton_update(system, corrector, t, gamma) < 2 * width


def unconverged(system: System) -> bool:
    if system.progress.cause != FULL:
        system.progress.cause = UNCONVERGED
    return False


def correct_sensitivities(
    system: System, corrector: Corrector, t: float, gamma: float
) -> bool:
    """The linear corrector: solve for the derivatives in NEXT, whose states are final."""
    shape = system.shape
    if not factor_at(system, corrector, t, NEXT, shape.order, gamma):
        return False
    for level in range(1, shape.order + 1):
        span = shape.starts[level], shape.starts[level + 1]
        combine(system, NEXT, ZERO, 1.0, UNIT_WEIGHT, KNOWN, span)
        place_positions(system, corrector.links, level, NEXT, KNOWN, gamma)
        if level == 2:
            find_t_terms(system, NEXT, 0)
        sweep(system, level, NEXT, UPDATE, 0)
        back_substitute(system, corrector.factors, level, UPDATE, corrector.size)
        place_positions(system, corrector.links, level, UPDATE, ZERO, gamma)
        combine(system, NEXT, ITSELF, 1.0, UNIT_WEIGHT, UPDATE, span)
    return True
