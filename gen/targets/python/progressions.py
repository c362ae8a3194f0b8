"""Finds the regular runs in rows of numbers and in names, so that they can be written as loops."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from ...names import array_runs

SHORTEST = 3  # run that is worth a loop
LONGEST_PERIOD = 24
MOST_LISTED = 12  # names, or rows of an index table, that are always written out
Row = tuple[int | Fraction, ...]


class Progression(NamedTuple):
    """The rows first + k*stride, for k from 0 to length - 1."""

    first: Row
    stride: Row
    length: int


def gap(a: Row, b: Row) -> Row:
    return tuple(y - x for x, y in zip(a, b, strict=True))


def _moved(row: Row, stride: Row) -> Row:
    return tuple(x + y for x, y in zip(row, stride, strict=True))


def progressions(rows: Sequence[Row], most: int) -> list[Progression] | None:
    """Distinct rows as runs, which may interleave. None if that takes more than `most`."""
    left, found = dict.fromkeys(rows), list[Progression]()
    while left:
        if len(found) == most:
            return None
        first, *near = (
            row for row, _ in zip(left, range(LONGEST_PERIOD), strict=False)
        )
        best = Progression(first, gap(first, first), 1)
        for stride in (gap(first, other) for other in near):
            count, row = 1, _moved(first, stride)
            while row in left:
                count, row = count + 1, _moved(row, stride)
            if count > max(best.length, SHORTEST - 1):
                best = Progression(first, stride, count)
        row = first
        for _ in range(best.length):
            del left[row]
            row = _moved(row, best.stride)
        found.append(best)
    return found


def name_runs(
    names: Sequence[str], arrays: Mapping[str, tuple[int, ...]]
) -> Iterator[tuple[list[str], str, str]]:
    """Names in groups. One that is a large array comes with an f-string and its loops, as source."""
    for own, stem, shape, tails in array_runs(names, arrays):
        if len(own) <= MOST_LISTED or not 0 < len(shape) <= 3:
            yield own, "", ""
            continue
        letters = "ijk"[: len(shape)]
        loops = [
            f"for {k} in range({size})" for k, size in zip(letters, shape, strict=True)
        ]
        loops += [f"for end in {tuple(tails)!r}"] * (len(tails) > 1)
        index = ",".join(f"{{{k}}}" for k in letters)
        text = f"{stem}[{index}]{'{end}' if tails[1:] else tails[0]}"
        yield own, f"f{text!r}", " ".join(loops)


def names_text(names: Sequence[str], arrays: Mapping[str, tuple[int, ...]]) -> str:
    """The source of a tuple of names."""
    parts = [
        part
        for own, text, loops in name_runs(names, arrays)
        for part in ([f"*({text} {loops})"] if text else map(repr, own))
    ]
    if len(parts) == 1 and parts[0].startswith("*"):
        return f"tuple{parts[0][1:]}"
    return f"({', '.join(parts)}{',' * (len(parts) == 1)})"
