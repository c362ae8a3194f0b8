"""Radau's collocation in Legendre's polynomials, where its matrix is tridiagonal.

This is the W-transformation of Hairer and Wanner, section IV.5.
"""

import math
from collections.abc import Callable
from functools import cache
from operator import mul
from typing import NamedTuple

from .arithmetic import Elimination, Vector, largest_ratio

Matrix = list[Vector]


class Rule(NamedTuple):
    nodes: Vector
    basis: Matrix  # each orthonormal polynomial, at each node
    integrals: dict[tuple[int, int], float]  # the tridiagonal matrix
    weights: Matrix  # from the rates at the nodes to the coefficients of the change


def _legendre(count: int, c: float) -> Vector:
    found = [1.0, 2 * c - 1]
    for k in range(1, count):
        found.append(((2 * k + 1) * found[1] * found[k] - k * found[k - 1]) / (k + 1))
    return found


@cache
def _rule(count: int) -> Rule:
    def is_above(c: float) -> bool:
        *_, lower, upper = _legendre(count, c)
        return upper > lower

    nodes = []
    for low, high in ((k / 101, (k + 1) / 101) for k in range(100)):
        if (side := is_above(low)) != is_above(high):
            while low < (middle := (low + high) / 2) < high:
                low, high = (
                    (middle, high) if is_above(middle) == side else (low, middle)
                )
            nodes.append(low)
    nodes.append(1.0)
    basis = [
        [math.sqrt(2 * k + 1) * p for k, p in enumerate(_legendre(count, c)[:-1])]
        for c in nodes
    ]
    integrals = {(0, 0): 0.5, (count - 1, count - 1): 1 / (4 * count - 2)}
    for k in range(1, count):
        size = 0.5 / math.sqrt(4 * k * k - 1)
        integrals |= {(k, k - 1): size, (k - 1, k): -size}
    weights = [
        [
            math.fsum(x * row[j] for (i, j), x in integrals.items() if i == k)
            / math.fsum(map(mul, row, row))
            for row in basis
        ]
        for k in range(count)
    ]
    return Rule(nodes, basis, integrals, weights)


def _times(row: Vector, columns: Matrix) -> Vector:
    return [math.fsum(map(mul, row, column)) for column in columns]


def collocated(
    rates: Callable[[float, Vector], Vector],
    jacobian: list[dict[int, float]],
    h: float,
    guess: Matrix,
    allowed: Callable[[Vector], Vector],
    spend: Callable[[int], None],
) -> Vector | None:
    """The change over a step, if Newton's method converges.

    `guess` has each state's coefficients, and is improved in place. `rates` takes the time
    and the change since the step's start, and `allowed` gives the errors for a change.
    """
    states, count = len(guess), len(guess[0])
    rule = _rule(count)
    # A large system is likely to be banded, and this order keeps it so.
    by_state, by_stage = (count, 1) if states > 12 else (1, states)
    rows = [{k: 1.0} for k in range(states * count)]
    for (a, b), x in rule.integrals.items():
        for i, slopes in enumerate(jacobian):
            row = rows[i * by_state + a * by_stage]
            for j, slope in slopes.items():
                column = j * by_state + b * by_stage
                row[column] = row.get(column, 0.0) - h * x * slope
    factors, before = Elimination(rows), math.inf
    spend(factors.work)
    for turn in range(16):
        spend(2 * factors.size + 8 * count * len(rows))
        found = [
            rates(h * c, _times(row, guess))
            for c, row in zip(rule.nodes, rule.basis, strict=True)
        ]
        if not all(abs(x * h) < 1e280 for row in found for x in row):
            return None
        right = [0.0] * len(rows)
        for i, stages in enumerate(zip(*found, strict=True)):
            for a, x in enumerate(_times(list(stages), rule.weights)):
                right[i * by_state + a * by_stage] = h * x - guess[i][a]
        change = factors.solve(right)
        if not all(abs(x) < 1e280 for x in change):
            return None
        moves = [change[i * by_state :: by_stage][:count] for i in range(states)]
        guess[:] = [
            [a + b for a, b in zip(old, move, strict=True)]
            for old, move in zip(guess, moves, strict=True)
        ]
        end = _times(rule.basis[-1], guess)
        size = largest_ratio([max(map(abs, move)) for move in moves], allowed(end))
        if size < 0.1 or before / 2 < size < 3:
            return end
        if turn > 1 and size > before / 2:
            break
        before = size
    return None
