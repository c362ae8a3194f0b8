"""The loops of a large model, which NumPy runs as single array operations."""

from typing import Any

import numpy as np

from .linking import compiled
from .problem import Floats


def each(count: int) -> Any:
    """Every column of an index table: all at once here, one by one when compiled."""
    return (slice(count),)


@compiled(replaces=each, inline=True)
def each_in_turn(count: int) -> Any:
    return range(count)


def add_at(array: Floats, index: Any, term: Any) -> None:
    """array[index] += term, where an index may repeat."""
    np.add.at(array, index, term)


@compiled(replaces=add_at, inline=True)
def add_one_at(array: Floats, index: int, term: float) -> None:
    array[index] += term
