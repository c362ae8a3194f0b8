"""Sums and norms of the bank's vectors, between the positions `span`."""

import math

import numpy as np

from .lanes import (
    LANES,
    item,
    lane_sum,
    larger,
    load,
    multiply_add,
    quotient,
    spread,
    store,
)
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
    bank, stride, terms = system.bank, system.shape.stride, weights.shape[1]
    for row in range(len(weights)):
        onto, out = (target + row if base == ITSELF else base) * stride, (
            target + row
        ) * stride
        at, stop = span
        while at < stop:
            # Two groups of lanes share each weight. The second may repeat the first.
            other = at + LANES if at + LANES < stop else at
            one = two = spread(0.0)
            for k in range(terms):
                weight, start = (
                    spread(item(weights, row * terms + k)),
                    (source + k) * stride,
                )
                one = multiply_add(weight, load(bank, start + at), one)
                two = multiply_add(weight, load(bank, start + other), two)
            one = multiply_add(spread(scale), one, load(bank, onto + at))
            two = multiply_add(spread(scale), two, load(bank, onto + other))
            store(bank, out + at, one)
            store(bank, out + other, two)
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


@compiled(replaces=weigh)
def weigh_lanes(system: System, other: int, span: Span) -> None:
    for at in range(span[0], span[1], LANES):
        weigh_group(system, other, at)


@compiled(inline=True)
def weigh_group(system: System, other: int, at: int) -> Floats:
    bank, stride, zero = system.bank, system.shape.stride, spread(0.0)
    size = larger(
        larger(zero, load(bank, NOW * stride + at)), load(bank, other * stride + at)
    )
    tolerance = multiply_add(
        spread(system.settings[RTOL]), size, load(bank, FLOOR * stride + at)
    )
    weight = quotient(multiply_add(size, zero, spread(1.0)), tolerance)
    store(bank, WEIGHT * stride + at, weight)
    return weight


def norm(system: System, source: int, count: int, span: Span) -> float:
    """The Euclidean length of `count` weighted vectors.

    It is not divided by their size, so no entry's error hides among many small ones.
    """
    bank = system.bank[:, span[0] : span[1]]
    weighted = (bank[source : source + count] * bank[WEIGHT]).ravel()
    return math.sqrt(weighted.dot(weighted))


@compiled(replaces=norm)
def norm_lanes(system: System, source: int, count: int, span: Span) -> float:
    bank, stride = system.bank, system.shape.stride
    zero = squares = spread(0.0)
    for row in range(source, source + count):
        for at in range(span[0], span[1], LANES):
            entry = multiply_add(
                load(bank, row * stride + at), load(bank, WEIGHT * stride + at), zero
            )
            squares = multiply_add(entry, entry, squares)
    return math.sqrt(lane_sum(squares))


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
