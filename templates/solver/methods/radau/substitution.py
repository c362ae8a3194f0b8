"""Solves with the stages' factors, in place, for one block of some vectors."""

import numpy as np

from ...backend.arrays import Floats
from ...backend.kernels import compiled
from ...backend.lanes import LANES, broadcast, item, load, multiply_add, store, swapped
from ...core.factors import back_substitute
from ...core.system import System
from .elimination import DIAGONAL, LOWER, PIVOT, PLAN_WIDTH, UPPER_END
from .factoring import HALF, REAL_PARTS, StageFactors, complex_product

STAGE_LANES = np.array(
    [0, 1, HALF + 1, 2, HALF + 2]
)  # where each of the five is in an entry


def solve_real(system: System, factors: StageFactors, level: int, vector: int) -> None:
    """With the real matrix alone."""
    if factors.small:
        block = system.matrices.block_rows[level][vector]
        block[...] = factors.small.real.dot(block)
    else:
        back_substitute(system, factors.general, level, vector, system.shape.rows)


def solve_stages(system: System, factors: StageFactors, level: int, first: int) -> None:
    """With all three, for five vectors from `first` on."""
    if factors.small:
        block = system.matrices.blocks[level][first : first + 5]
        block.flat[:] = factors.small.inverse.dot(block.reshape(-1, block.shape[2]))
    else:
        back_substitute(system, factors.general, level, first, 5 * system.shape.rows)


@compiled(inline=True)
def stretch(factors: StageFactors, turn: int) -> tuple[int, int, int, int]:
    """Going down through L, then up through U: a row, the range of its entries, and its pivot or -1."""
    plan = factors.plan
    if turn < len(plan):
        at = turn * PLAN_WIDTH
        return (
            item(plan, at + PIVOT),
            item(plan, at + LOWER),
            item(plan, at + DIAGONAL),
            -1,
        )
    at = (2 * len(plan) - 1 - turn) * PLAN_WIDTH
    pivot = item(plan, at + DIAGONAL)
    return item(plan, at + PIVOT), pivot + 1, item(plan, at + UPPER_END), pivot


@compiled(replaces=solve_real)
def solve_real_lanes(
    system: System, factors: StageFactors, level: int, vector: int
) -> None:
    shape, vectors = system.shape, system.vectors
    columns, entries, width = factors.columns, factors.entries, shape.widths[level]
    if not factors.planned[0]:
        back_substitute(system, factors.general, level, vector, shape.rows)
        return
    system.progress.operations += width * len(columns)
    start = vector * shape.stride + shape.starts[level]
    for turn in range(2 * shape.rows):
        row, first, stop, pivot = stretch(factors, turn)
        scale = item(entries, pivot * LANES) if pivot >= 0 else 1.0
        if level == 0:
            rest = item(vectors, start + row)
            for k in range(first, stop):
                rest -= item(entries, k * LANES) * item(
                    vectors, start + item(columns, k)
                )
            vectors[vector, row] = scale * rest
            continue
        for at in range(start, start + width, LANES):
            total = broadcast(0.0)
            for k in range(first, stop):
                known = load(vectors, at + item(columns, k) * width)
                total = multiply_add(broadcast(item(entries, k * LANES)), known, total)
            place = at + row * width
            store(vectors, place, scale * (load(vectors, place) - total))


@compiled(replaces=solve_stages)
def solve_stages_lanes(
    system: System, factors: StageFactors, level: int, first: int
) -> None:
    shape = system.shape
    if not factors.planned[0]:
        back_substitute(system, factors.general, level, first, 5 * shape.rows)
    elif level == 0:
        solve_states(system, factors, first)
    else:
        start = first * shape.stride + shape.starts[level]
        for at in range(start, start + shape.widths[level], LANES):
            solve_columns(system, factors, at, shape.widths[level])
    system.progress.operations += 9 * shape.widths[level] * len(factors.columns)


def solve_states(system: System, factors: StageFactors, vector: int) -> None:
    """The three systems are side by side in the lanes."""
    vectors, columns, entries, x = (
        system.vectors,
        factors.columns,
        factors.entries,
        factors.line,
    )
    rows, stride, zero = system.shape.rows, system.shape.stride, broadcast(0.0)
    reals = load(REAL_PARTS, 0)
    for row in range(rows):
        store(x, row * LANES, zero)
        for stage in (0, 1, 2, 3, 4):
            at = np.uint32(row * LANES + STAGE_LANES[stage])
            x[at] = item(vectors, (vector + stage) * stride + row)
    for turn in range(2 * rows):
        row, first, stop, pivot = stretch(factors, turn)
        value = load(x, row * LANES)
        if first < stop:
            like = unlike = zero
            for k in range(first, stop):
                entry, known = load(entries, k * LANES), load(
                    x, item(columns, k) * LANES
                )
                like = multiply_add(entry, known, like)
                unlike = multiply_add(entry, swapped(known), unlike)
            real, imaginary = (like - swapped(like)) * reals, (
                unlike + swapped(unlike)
            ) * (1.0 - reals)
            value = value - (real + imaginary)
        if pivot >= 0:
            value = complex_product(load(entries, pivot * LANES), value)
        store(x, row * LANES, value)
    for stage in (0, 1, 2, 3, 4):
        for row in range(rows):
            vectors[np.uint32(vector + stage), np.uint32(row)] = item(
                x, row * LANES + STAGE_LANES[stage]
            )


def solve_columns(
    system: System, factors: StageFactors, start: int, width: int
) -> None:
    """One group of columns is in the lanes. Its first row begins at `start` in the vectors."""
    vectors, stride, columns, entries = (
        system.vectors,
        system.shape.stride,
        factors.columns,
        factors.entries,
    )
    for turn in range(2 * system.shape.rows):
        row, first, stop, pivot = stretch(factors, turn)
        if pivot < 0 and first == stop:
            continue
        own = start + row * width
        a, b, c, d, e = five_at(vectors, own, stride)
        for k in range(first, stop):
            at, entry = start + item(columns, k) * width, k * LANES
            a = multiply_add(broadcast(-item(entries, entry)), load(vectors, at), a)
            x, y = load(vectors, at + stride), load(vectors, at + 2 * stride)
            b, c = less_product(b, c, entries, entry + 1, x, y)
            x, y = load(vectors, at + 3 * stride), load(vectors, at + 4 * stride)
            d, e = less_product(d, e, entries, entry + 2, x, y)
        if pivot >= 0:
            zero, entry = broadcast(0.0), pivot * LANES
            a = a * item(entries, entry)
            b, c = less_product(zero, zero, entries, entry + 1, 0.0 - b, 0.0 - c)
            d, e = less_product(zero, zero, entries, entry + 2, 0.0 - d, 0.0 - e)
        store_five(vectors, own, stride, (a, b, c, d, e))


@compiled(inline=True)
def five_at(vectors: Floats, at: int, stride: int) -> tuple[Floats, ...]:
    """A group of lanes from each of five vectors."""
    return (
        load(vectors, at),
        load(vectors, at + stride),
        load(vectors, at + 2 * stride),
        load(vectors, at + 3 * stride),
        load(vectors, at + 4 * stride),
    )


@compiled(inline=True)
def store_five(vectors: Floats, at: int, stride: int, five: tuple[Floats, ...]) -> None:
    store(vectors, at, five[0])
    store(vectors, at + stride, five[1])
    store(vectors, at + 2 * stride, five[2])
    store(vectors, at + 3 * stride, five[3])
    store(vectors, at + 4 * stride, five[4])


@compiled(inline=True)
def less_product(
    a: Floats, b: Floats, entries: Floats, at: int, x: Floats, y: Floats
) -> tuple[Floats, Floats]:
    """a + ib, less x + iy times the complex number whose real part is at `at`."""
    real, imaginary = item(entries, at), item(entries, at + HALF)
    a = multiply_add(broadcast(imaginary), y, multiply_add(broadcast(-real), x, a))
    b = multiply_add(broadcast(-imaginary), x, multiply_add(broadcast(-real), y, b))
    return a, b
