"""Sums and norms of the bank's vectors, between the positions `span`."""

import numpy as np

from .lanes import LANES, larger, load, multiply_add, quotient, spread, store
from .linking import compiled
from .problem import Floats, Indices
from .system import FLOOR, NOW, RTOL, WEIGHT, ZERO, System

Span = tuple[int, int]
ITSELF = -1


def mix(
    system: System,
    target: int,
    base: int,
    scale: float,
    weights: Floats,
    source: int,
    span: Span,
) -> None:
    """Set vectors from `target` on to base + scale * weights @ (vectors from `source` on).

    With ITSELF for the base, each is added to.
    """
    bank = system.bank[:, span[0] : span[1]]
    count, terms = weights.shape
    total = weights.dot(bank[source : source + terms])
    if scale != 1:
        total *= scale
    if base != ZERO:
        total += bank[target : target + count] if base == ITSELF else bank[base]
    bank[target : target + count] = total


@compiled(replaces=mix)
def mix_lanes(
    system: System,
    target: int,
    base: int,
    scale: float,
    weights: Floats,
    source: int,
    span: Span,
) -> None:
    for row in range(len(weights)):
        onto = target + row if base == ITSELF else base
        combine(system, target + row, onto, scale, weights[row], source, span)


@compiled(inline=True)
def combine(
    system: System,
    target: int,
    base: int,
    scale: float,
    weights: Floats,
    source: int,
    span: Span,
) -> None:
    """One row of `mix`. Two groups of lanes at a time share each weight."""
    bank, stride = system.bank, system.shape.stride
    at, stop = span
    while at < stop:
        other = at + LANES if at + LANES < stop else at
        one = two = spread(0.0)
        for k in range(len(weights)):
            weight, row = spread(weights[k]), (source + k) * stride
            one = multiply_add(weight, load(bank, row + at), one)
            two = multiply_add(weight, load(bank, row + other), two)
        one = multiply_add(spread(scale), one, load(bank, base * stride + at))
        two = multiply_add(spread(scale), two, load(bank, base * stride + other))
        store(bank, target * stride + at, one)
        store(bank, target * stride + other, two)
        at += 2 * LANES


def copy_vectors(system: System, target: int, source: int, count: int) -> None:
    system.bank[target : target + count] = system.bank[source : source + count]


@compiled(replaces=copy_vectors)
def copy_lanes(system: System, target: int, source: int, count: int) -> None:
    bank, stride = system.bank, system.shape.stride
    for at in range(0, count * stride, LANES):
        store(bank, target * stride + at, load(bank, source * stride + at))


def weigh(system: System, other: int, span: Span) -> None:
    """Set WEIGHT from the larger of NOW and `other`, to NaN where that is not finite."""
    bank = system.bank[:, span[0] : span[1]]
    size = np.maximum(np.abs(bank[NOW]), np.abs(bank[other]))
    np.divide(
        size * 0.0 + 1.0, bank[FLOOR] + system.settings[RTOL] * size, out=bank[WEIGHT]
    )


@compiled(replaces=weigh, inline=True)
def weigh_lanes(system: System, other: int, span: Span) -> None:
    bank, stride = system.bank, system.shape.stride
    zero, rtol = spread(0.0), spread(system.settings[RTOL])
    for at in range(span[0], span[1], LANES):
        size = larger(zero, load(bank, NOW * stride + at))
        size = larger(size, load(bank, other * stride + at))
        tolerance = multiply_add(rtol, size, load(bank, FLOOR * stride + at))
        one = multiply_add(size, zero, spread(1.0))
        store(bank, WEIGHT * stride + at, quotient(one, tolerance))


def norm(system: System, source: int, count: int, span: Span) -> float:
    """The largest weighted entry in `count` vectors, or NaN."""
    bank = system.bank[:, span[0] : span[1]]
    weighted = np.abs(bank[source : source + count] * bank[WEIGHT])
    return float(np.maximum.reduce(weighted, axis=None))


@compiled(replaces=norm, inline=True)
def norm_lanes(system: System, source: int, count: int, span: Span) -> float:
    bank, stride = system.bank, system.shape.stride
    zero = largest = spread(0.0)
    for row in range(source, source + count):
        for at in range(span[0], span[1], LANES):
            entry, weight = load(bank, row * stride + at), load(
                bank, WEIGHT * stride + at
            )
            largest = larger(largest, multiply_add(entry, weight, zero))
    store(system.scratch, 0, largest)
    peak = total = 0.0
    for lane in range(LANES):
        peak, total = max(peak, system.scratch[lane]), total + system.scratch[lane]
    return peak if total >= 0 else np.nan


def gather(system: System, source: int, positions: Indices, out: Floats) -> None:
    """Copy chosen entries of a vector."""
    system.bank[source].take(positions, out=out, mode="clip")


@compiled(replaces=gather)
def gather_loop(system: System, source: int, positions: Indices, out: Floats) -> None:
    for k in range(len(positions)):
        out[k] = system.bank[source, positions[k]]


def copy_numbers(target: Floats, source: Floats, count: int) -> None:
    target[:count] = source[:count]


@compiled(replaces=copy_numbers)
def copy_numbers_loop(target: Floats, source: Floats, count: int) -> None:
    for k in range(count):
        target[k] = source[k]
