"""How the names of states are spelled: with primes, at other steps, and as entries of arrays."""

import re
from collections.abc import Container, Iterator, Mapping, Sequence
from itertools import groupby, product
from math import prod
from typing import NamedTuple

_INDEXED = re.compile(
    r"([^\W\d]\w*(?:\[[0-9,]+\])?(?:\(\w+\))?)\[([^\W\d]\w*)?([+-]?[0-9]+)?\]"
)


def split_primes(name: str) -> tuple[str, int]:
    """Split "x''" into ("x", 2)."""
    base = name.rstrip("'")
    return base, len(name) - len(base)


def split_index(name: str, entries: Container[str] = ()) -> tuple[str, str | None, int]:
    """Split "x[n+1]" into ("x", "n", 1), "x[-1]" into ("x", None, -1) and "x" into ("x", None, 0).

    The `entries` of arrays, such as r[1], are names that have no step.
    """
    found = name not in entries and _INDEXED.fullmatch(name)
    return (found[1], found[2], int(found[3] or 0)) if found else (name, None, 0)


def indexed(variable: str, offset: int) -> str:
    return f"{variable}[{offset}]" if offset else variable


def derivative_prefix(order: int) -> str:
    """Nothing, d, d2 or d3."""
    return f"d{order}" if order > 1 else "d" * order


class Run(NamedTuple):
    """Some names that follow each other. With a `shape`, they are all of one array."""

    names: list[str]
    stem: str
    shape: tuple[int, ...]
    tails: list[str]  # what follows the index, for the names of one entry


def array_runs(
    names: Sequence[str], arrays: Mapping[str, tuple[int, ...]]
) -> Iterator[Run]:
    for stem, group in groupby(names, lambda name: name.partition("[")[0]):
        own, shape = list(group), arrays.get(stem, ())
        tails = [name.partition("]")[2] for name in own[: len(own) // prod(shape)]]
        indices = (",".join(map(str, at)) for at in product(*map(range, shape)))
        whole = [f"{stem}[{index}]{tail}" for index in indices for tail in tails]
        yield Run(own, stem, shape if own == whole else (), tails)
