"""LU factors of shift * (B kron M) - (I kron J), shared by all sensitivities.

B is a method's small matrix, J is the Jacobian, and M is 1 on the differential rows.
The rows are scaled to a largest entry of 1, and pivoted.
"""

from typing import Any, NamedTuple

import numpy as np

from ..backend.arrays import Floats, Indices, Integers
from ..backend.kernels import compiled
from ..backend.lanes import LANES, broadcast, load, multiply_add, store
from .problem import Problem
from .progress import FULL
from .system import System

SINGULAR = 1e-15  # a pivot this small beside its column is rounding error
DENSE_FACTORS = 200

Pattern = tuple[Indices, Indices, Floats, Indices]


def matrix_pattern(
    problem: Problem, block: Floats, rows: Integers | Indices
) -> Pattern:
    """The entries by column, for the problem's `rows`, in an order that limits fill.

    Gives where each column begins; each entry's row and its number in `jac`, or -1;
    its multiple of the shift; and each unknown's vector and row.
    """
    first, count = problem.equations.first, len(rows)
    number = np.flatnonzero(np.isin(first, rows).all(axis=1))
    row, column = np.searchsorted(rows, first[number]).T
    rank = fill_reducing_rank(row, column, count)
    masses = rank[~np.isin(rows, problem.unknowns)]
    # The two real unknowns of a complex pair sit side by side.
    stages = np.arange(len(block))
    paired = np.array([block[k, :k].any() for k in stages])
    leader = np.repeat(stages - paired, count)
    stage, ranks = np.repeat(stages, count), np.tile(np.arange(count), len(block))
    order = np.lexsort((stage, ranks, leader))
    unknown = np.argsort(order).reshape(len(block), count)
    parts: list[Any] = [
        (unknown[k, rank[row]], unknown[k, rank[column]], number, 0.0) for k in stages
    ]
    parts += [
        (unknown[k, masses], unknown[j, masses], -1, block[k, j])
        for k, j in np.argwhere(block)
    ]
    table = np.concatenate(
        [np.column_stack(np.broadcast_arrays(*part)) for part in parts]
    )
    table = table[np.argsort(table[:, 1], kind="stable")]
    columns = np.searchsorted(table[:, 1], np.arange(len(order) + 1))
    places = np.column_stack([stage, np.asarray(rows)[np.argsort(rank)][ranks]])[order]
    entries = np.ascontiguousarray(table[:, [0, 2]], dtype=np.int32)
    return (
        columns.astype(np.int32),
        entries,
        table[:, 3].copy(),
        places.astype(np.int32),
    )


def fill_reducing_rank(row: Integers, column: Integers, size: int) -> Integers:
    """Each unknown's place in a minimum-degree order of elimination."""
    if size <= 20:
        return np.arange(size)
    from scipy.sparse import csc_array, eye_array
    from scipy.sparse.linalg import splu

    pattern = csc_array((np.ones(len(row)), (row, column)), shape=(size, size))
    dominant = csc_array(pattern + 2 * size * eye_array(size))
    return np.asarray(splu(dominant, permc_spec="MMD_AT_PLUS_A").perm_c)


class Factors:
    """The factors as LAPACK or SuperLU holds them."""

    def __init__(self, pattern: Pattern) -> None:
        from scipy.linalg import lapack

        columns, entries, self.multiples, self.places = pattern
        self.size, self.lapack = len(self.places), lapack
        self.row, self.number = entries.T.astype(np.intp)
        self.column = np.repeat(np.arange(self.size), np.diff(columns))
        self.index = tuple(self.places.T.astype(np.intp))
        self.scale = np.ones((self.size, 1))
        self.lu: Any = None


class SparseFactors(NamedTuple):
    """Sparse factors. Each column holds its part of U, then its part of L."""

    pattern: Pattern
    bounds: Indices  # where a column begins, and where its L begins
    rows: Indices
    values: Floats
    numbers: Floats  # by unknown: 1 / pivot, the row's scale, a column being formed
    marks: Indices  # by unknown: see the names below
    solution: Floats


PIVOT_ROW, PIVOT_OF, SEEN, STACK, RESUME, REACH = range(6)


def new_factors(pattern: Pattern, fill: int) -> Factors:
    """Allocate factors, which may have `fill` times as many entries as the matrix."""
    return Factors(pattern)


@compiled(replaces=new_factors, allocates=True)
def new_sparse_factors(pattern: Pattern, fill: int) -> SparseFactors:
    size = len(pattern[3])
    capacity = min(size * size, fill * len(pattern[2])) + size
    return SparseFactors(
        pattern,
        np.empty((size + 1, 2), np.int32),
        np.empty(capacity, np.int32),
        np.empty(capacity),
        np.zeros((3, size)),
        np.empty((6, size), np.int32),
        np.empty(size * LANES),
    )


def permutation_sign(permutation: Indices, scratch: Indices) -> int:
    sign = 1
    for k in range(len(permutation)):
        scratch[k] = permutation[k]
    for k in range(len(permutation)):
        while scratch[k] != k:
            other = scratch[k]
            scratch[k], scratch[other], sign = scratch[other], other, -sign
    return sign


def factor(system: System, factors: Factors, slot: int, shift: float) -> int:
    """Factor with the Jacobian in `slot`. Gives the determinant's sign, or 0 if singular."""
    system.progress.factorisations += 1
    size, row, column = factors.size, factors.row, factors.column
    values = shift * factors.multiples - system.jac[slot, factors.number]
    scale, peak = np.zeros((2, size))
    np.maximum.at(scale, row, np.abs(values))
    values /= scale[row]
    np.maximum.at(peak, column, np.abs(values))
    factors.scale[:, 0] = 1 / scale
    if not np.isfinite(values).all():
        return 0
    if size <= DENSE_FACTORS:
        matrix = (
            np.bincount(column * size + row, values, size * size).reshape(size, size).T
        )
        lu, swaps, _ = factors.lapack.dgetrf(matrix, overwrite_a=True)
        factors.lu, pivots = (lu, swaps), lu.diagonal()
        sign = (-1) ** int(np.count_nonzero(swaps != np.arange(size)))
    else:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        try:
            matrix = csc_array((values, (row, column)), shape=(size, size))
            factors.lu = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0.1)
        except RuntimeError:
            return 0
        pivots = factors.lu.U.diagonal()[factors.lu.perm_c]
        order = factors.lu.perm_r[np.argsort(factors.lu.perm_c)]
        sign = permutation_sign(order, order.copy())
    if not (np.abs(pivots) > SINGULAR * peak).all():
        return 0
    return int(sign * (-1) ** np.count_nonzero(pivots < 0))


@compiled(replaces=factor)
def factor_sparse(
    system: System, factors: SparseFactors, slot: int, shift: float
) -> int:
    """Gilbert and Peierls' left-looking LU, with threshold pivoting."""
    system.progress.factorisations += 1
    columns, entries, multiples, places = factors.pattern
    _, bounds, index, value, numbers, marks, _ = factors
    jac, scale, work = system.jac[slot], numbers[1], numbers[2]
    size, used, sign, operations = len(places), 0, 1, 0
    for row in range(size):
        marks[PIVOT_OF, row] = marks[SEEN, row] = -1
        scale[row] = work[row] = 0.0
    for k in range(len(entries)):
        entry = jac[entries[k, 1]] if entries[k, 1] >= 0 else shift * multiples[k]
        scale[entries[k, 0]] = max(scale[entries[k, 0]], abs(entry))
    for row in range(size):
        scale[row] = 1 / scale[row]
    bounds[0, 0] = 0
    for column in range(size):
        if used + size > len(index):
            system.progress.cause = FULL
            return 0
        top, peak = size, 0.0
        for k in range(columns[column], columns[column + 1]):
            row, number = entries[k, 0], entries[k, 1]
            entry = scale[row] * (-jac[number] if number >= 0 else shift * multiples[k])
            work[row], peak = work[row] + entry, max(peak, abs(entry))
            if marks[SEEN, row] != column:
                top = reach(bounds, index, marks, row, column, top)
        pivot, largest = -1, 0.0
        for k in range(top, size):
            row = marks[REACH, k]
            earlier, entry = marks[PIVOT_OF, row], work[row]
            if earlier >= 0:
                index[used], value[used], work[row] = row, entry, 0.0
                used += 1
                operations += bounds[earlier + 1, 0] - bounds[earlier, 1]
                for j in range(bounds[earlier, 1], bounds[earlier + 1, 0]):
                    work[index[j]] -= value[j] * entry
            elif not np.isfinite(entry):
                return 0
            elif abs(entry) * (10.0 if row == column else 1.0) > largest:
                pivot, largest = row, abs(entry) * (10.0 if row == column else 1.0)
        if pivot < 0 or abs(work[pivot]) <= SINGULAR * peak:
            return 0
        marks[PIVOT_ROW, column], marks[PIVOT_OF, pivot] = pivot, column
        numbers[0, column], bounds[column, 1] = 1 / work[pivot], used
        sign = -sign if work[pivot] < 0 else sign
        work[pivot] = 0.0
        for k in range(top, size):
            row = marks[REACH, k]
            if marks[PIVOT_OF, row] < 0:
                index[used] = row
                value[used] = work[row] * numbers[0, column]
                work[row] = 0.0
                used += 1
        bounds[column + 1, 0] = used
    system.progress.operations += 4 * operations
    return sign * permutation_sign(marks[PIVOT_ROW], marks[STACK])


@compiled(inline=True)
def reach(
    bounds: Indices, index: Indices, marks: Indices, start: int, column: int, top: int
) -> int:
    """List the rows that `start` fills, each before those that it changes."""
    depth = 0
    marks[STACK, 0], marks[RESUME, 0], marks[SEEN, start] = start, 0, column
    while depth >= 0:
        earlier = marks[PIVOT_OF, marks[STACK, depth]]
        k = bounds[earlier, 1] + marks[RESUME, depth]
        if earlier >= 0 and k < bounds[earlier + 1, 0]:
            marks[RESUME, depth] += 1
            if marks[SEEN, index[k]] != column:
                depth += 1
                marks[STACK, depth], marks[RESUME, depth] = index[k], 0
                marks[SEEN, index[k]] = column
        else:
            top -= 1
            marks[REACH, top] = marks[STACK, depth]
            depth -= 1
    return top


def back_substitute(
    system: System, factors: Factors, level: int, first: int, size: int
) -> None:
    """Solve in place for one block of the vectors from `first` on.

    `size` counts the unknowns, and may stop short at the end of a diagonal block.
    """
    block = system.matrices.blocks[level][first:]
    right = block[factors.index] * factors.scale
    if size < factors.size:
        right[size:] = 0.0
    if factors.size <= DENSE_FACTORS:
        block[factors.index] = factors.lapack.dgetrs(*factors.lu, right)[0]
    else:
        block[factors.index] = factors.lu.solve(right)


@compiled(replaces=back_substitute)
def back_substitute_lanes(
    system: System, factors: SparseFactors, level: int, first: int, size: int
) -> None:
    shape, vectors, places = system.shape, system.vectors, factors.pattern[3]
    _, bounds, index, value, numbers, marks, x = factors
    width, zero = shape.widths[level], broadcast(0.0)
    system.progress.operations += width * bounds[size, 0]
    for at in range(0, width, LANES):
        start = shape.starts[level] + at
        for k in range(size):
            vector, position = first + places[k, 0], start + places[k, 1] * width
            right = (
                load(vectors, vector * shape.stride + position)
                if level
                else broadcast(vectors[vector, position])
            )
            store(x, k * LANES, multiply_add(broadcast(numbers[1, k]), right, zero))
        for k in range(size):
            known = load(x, marks[PIVOT_ROW, k] * LANES)
            for j in range(bounds[k, 1], bounds[k + 1, 0]):
                store(
                    x,
                    index[j] * LANES,
                    multiply_add(
                        broadcast(-value[j]), known, load(x, index[j] * LANES)
                    ),
                )
        for k in range(size - 1, -1, -1):
            row = marks[PIVOT_ROW, k] * LANES
            known = multiply_add(broadcast(numbers[0, k]), load(x, row), zero)
            for j in range(bounds[k, 0], bounds[k, 1]):
                store(
                    x,
                    index[j] * LANES,
                    multiply_add(
                        broadcast(-value[j]), known, load(x, index[j] * LANES)
                    ),
                )
            vector, position = first + places[k, 0], start + places[k, 1] * width
            if level:
                store(vectors, vector * shape.stride + position, known)
            else:
                vectors[vector, position] = x[row] * numbers[0, k]
