"""The exponential method: y[n+1] = y[n] + h phi(h J) f[n], with phi(z) = (e^z - 1)/z.

The Jacobian J and the rest of the rates are frozen over a step, which is then exact. So
its roots are the equations' own at any step.

The sensitivities are the derivatives of that step, so they are exact where the states
are. They need those of phi(h J). A *jet* here is a stack of a matrix, its derivative by
each input, and its second derivative by each pair, in the order of a vector's blocks.
"""

import math
from typing import NamedTuple

import numpy as np

from ..backend.arrays import Floats, Indices
from ..backend.kernels import compiled
from ..core.problem import Problem
from ..core.starting import find_slopes
from ..core.sweeps import linearise
from ..core.system import NEXT, NOW, OTHER, SLOPE, TRIAL, System, Tables
from ..core.vectors import copy_vectors
from .grid import grid_method, grid_stepper

SLOPE_AT_NEXT, RATES_ABOVE, RATES_BELOW = range(SLOPE + 1, SLOPE + 4)
# Relative; near the cube root of rounding, where a central difference is best.
DIFFERENCE_STEP = 1e-5


class Exponential(NamedTuple):
    entries: Indices  # of the Jacobian: each one's number, its row and its column
    unknown: Indices  # whether each row is an unknown
    frozen: Floats  # the jets of h J, and of phi(h J)


def exponential_tables(problem: Problem) -> Tables:
    first, rows = problem.equations.first, np.arange(len(problem.rows))
    number = np.flatnonzero(
        (first[:, 1] < len(rows)) & ~np.isin(first[:, 0], problem.unknowns)
    )
    entries = np.column_stack([number, first[number]]).astype(np.int32, order="C")
    return entries, np.isin(rows, problem.unknowns).astype(np.int32)


@compiled(allocates=True)
def exponential_workspace(system: System, tables: Tables, fill: int) -> Exponential:
    shape = system.shape
    count = (
        1 + shape.inputs + (shape.order == 2) * shape.inputs * (shape.inputs + 1) // 2
    )
    frozen = np.zeros((2, count, shape.rows, shape.rows))
    frozen[0, 0, 0, 0] = np.nan
    return Exponential(tables[0], tables[1], frozen)


@compiled(allocates=True)
def dense_jacobian(system: System, work: Exponential, t: float) -> Floats:
    """The derivatives of the rates at NOW by the states, with any unknowns eliminated."""
    rows, vectors, implicit = system.shape.rows, system.vectors, work.unknown.sum() > 0
    if implicit:
        find_slopes(system, t, NOW, OTHER)  # for the factors
    else:
        linearise(system, t, NOW, OTHER, 1, 0)
    matrix, entries = np.zeros((rows, rows)), work.entries
    for k in range(len(entries)):
        matrix[entries[k, 1], entries[k, 2]] = system.jac[0, entries[k, 0]]
    if not implicit:
        return matrix
    moved = np.zeros((rows, rows))
    for column in range(rows):
        for row in range(rows):
            vectors[OTHER, row] = row == column and not work.unknown[row]
        system.rates.complete_rates(system, OTHER)
        for row in range(rows):
            moved[row, column] = vectors[OTHER, row]
    return np.asarray(np.dot(matrix, moved))


def jet_product(x: Floats, y: Floats, inputs: int) -> Floats:
    """The jet of the product of two matrices, or of a matrix and a column."""
    product = x[0] @ y
    product[1:] += x[1:] @ y[0]
    if len(x) > 1 + inputs:
        a, b = 1 + np.array(np.tril_indices(inputs))
        product[1 + inputs :] += x[a] @ y[b] + x[b] @ y[a]
    return np.asarray(product)


@compiled(replaces=jet_product, allocates=True)
def jet_product_loop(x: Floats, y: Floats, inputs: int) -> Floats:
    product, term = np.zeros(y.shape), np.empty(y.shape[1:])
    np.dot(x[0], y[0], product[0])
    a = b = 1
    for k in range(1, len(x)):
        for left, right in ((0, k), (k, 0), (a, b), (b, a)):
            if k > inputs or left * right == 0:
                np.dot(x[left], y[right], term)
                for at in range(term.size):
                    product[k].flat[at] += term.flat[at]
        if k > inputs:
            a, b = (a + 1, 1) if a == b else (a, b + 1)
    return product


@compiled(allocates=True)
def phi_of(jet: Floats, inputs: int) -> Floats:
    """Taylor's series for a small fraction of the matrix, then doubling.

    It carries e^X - I, not e^X, so slow modes keep their digits beside fast ones.
    """
    size, doublings = np.abs(jet[0]).sum(), 0
    while size > 0.5 and doublings < 1100:
        size, doublings = size / 2, doublings + 1
    small, identity = jet * 0.5**doublings, np.zeros(jet.shape)
    for row in range(jet.shape[1]):
        identity[0, row, row] = 1.0
    phi = identity
    for k in range(14, 1, -1):
        phi = identity + jet_product(small, phi, inputs) / k
    rise = jet_product(small, phi, inputs)
    for _ in range(doublings):
        phi = phi + jet_product(phi, rise, inputs) / 2
        rise = 2 * rise + jet_product(rise, rise, inputs)
    return phi


@compiled(inline=True)
def jet_position(system: System, k: int, row: int) -> int:
    """Where a row's part of a jet's k-th member is in a vector."""
    shape = system.shape
    level = 0 if k == 0 else 1 if k <= shape.inputs else 2
    column = k - level - (shape.inputs - 1) * (level == 2)
    return shape.starts[level] + row * shape.widths[level] + column


@compiled(allocates=True)
def fill_derivatives(
    system: System, jet: Floats, rates: Floats, t: float, h: float
) -> None:
    """Set the derivatives of h J, which are those of the sensitivities' rates by the states.

    They are differences over a small part of each state's reach, so for equations that
    are linear in the states they have only rounding error.
    """
    vectors, matrix = system.vectors, jet[0]
    change = np.dot(phi_of(jet[:1], 0)[0], h * rates)
    # The fastest time, in steps.
    brief = 1 / (1 + math.sqrt(np.abs(matrix * matrix.T).sum()))
    bend = np.dot(matrix, h * rates)
    for column in range(len(rates)):
        state = vectors[NOW, column]
        reach = abs(change[column]) + brief * (
            abs(h * rates[column]) + brief * abs(bend[column])
        )
        delta = (state + DIFFERENCE_STEP * (abs(state) + reach)) - state
        if delta == 0 or reach == 0:
            continue
        for sign, target in ((1, RATES_ABOVE), (-1, RATES_BELOW)):
            copy_vectors(system, TRIAL, NOW, 1)
            vectors[TRIAL, column] += sign * delta
            if not find_slopes(system, t, TRIAL, target):
                copy_vectors(system, target, SLOPE, 1)
        for k in range(1, len(jet)):
            for row in range(len(rates)):
                at = jet_position(system, k, row)
                above = vectors[RATES_ABOVE, at] - vectors[SLOPE, at]
                below = vectors[SLOPE, at] - vectors[RATES_BELOW, at]
                # Where one side meets a jump, or leaves the domain, the other serves.
                slope = (above + below) / 2
                if not abs(above - below) < abs(slope):
                    slope = (
                        above if abs(above) < abs(below) or np.isnan(below) else below
                    )
                jet[k, row, column] = h * slope / delta if np.isfinite(slope) else 0.0
    system.progress.cause = 0


@compiled(allocates=True)
def exponential_attempt(system: System, work: Exponential, t: float, h: float) -> float:
    shape, vectors, frozen = system.shape, system.vectors, work.frozen
    jet, rates = np.zeros(frozen[0].shape), np.zeros((len(frozen[0]), shape.rows, 1))
    np.multiply(dense_jacobian(system, work, t), h, jet[0])
    for k in range(len(jet)):
        for row in range(shape.rows):
            rates[k, row, 0] = vectors[SLOPE, jet_position(system, k, row)]
    if len(jet) > 1:
        fill_derivatives(system, jet, rates[0].ravel(), t, h)
    if (jet != frozen[0]).any():
        system.progress.operations += 10 * len(jet) * shape.rows**3
        np.add(jet, 0.0, frozen[0])
        np.add(phi_of(jet, shape.inputs), 0.0, frozen[1])
    system.progress.operations += shape.rows * shape.starts[3]
    rise = jet_product(frozen[1], rates, shape.inputs)
    copy_vectors(system, NEXT, NOW, 1)
    for k in range(len(jet)):
        for row in range(shape.rows):
            vectors[NEXT, jet_position(system, k, row)] += h * rise[k, row, 0]
    return 0.0 if find_slopes(system, t + h, NEXT, SLOPE_AT_NEXT) else np.nan


def exponential_accept(system: System, work: Exponential, h: float) -> bool:
    copy_vectors(system, NOW, NEXT, 1)
    copy_vectors(system, SLOPE, SLOPE_AT_NEXT, 1)
    return False


EXPONENTIAL = grid_method(
    grid_stepper(exponential_workspace, exponential_attempt, exponential_accept),
    rows=RATES_BELOW + 1,
    tables=exponential_tables,
    order=1,
)
