"""The loops of a large model, which NumPy runs as single array operations."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..backend.arrays import Floats, Integers
from ..backend.kernels import compiled


def each(count: int) -> Iterable[slice]:
    """Every column of an index table: all at once here, one by one when compiled."""
    return (slice(count),)


@compiled(replaces=each, inline=True)
def each_loop(count: int) -> range:
    return range(count)


def through(first: int, last: int) -> Iterable[Integers]:
    """The numbers from `first` to `last`: all at once here, one by one when compiled."""
    return (np.arange(first, last + 1),)


@compiled(replaces=through, inline=True)
def through_loop(first: int, last: int) -> range:
    return range(first, last + 1)


def summed(terms: ArrayLike, index: Integers) -> float:
    """What a pass of such a loop adds to a sum."""
    return float(np.broadcast_to(np.asarray(terms, float), index.shape).sum())


@compiled(replaces=summed, inline=True)
def summed_alone(term: float, index: int) -> float:
    return term


def add_at(array: Floats, index: NDArray[np.integer[Any]], term: ArrayLike) -> None:
    """array[index] += term, where an index may repeat."""
    np.add.at(array, index, np.asarray(term, float))


@compiled(replaces=add_at, inline=True)
def add_one_at(array: Floats, index: int, term: float) -> None:
    array[index] += term
