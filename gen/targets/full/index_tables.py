"""Writes the solver's index tables."""

from collections.abc import Sequence

from ..python.progressions import LONGEST_PERIOD, MOST_LISTED, SHORTEST, Row, gap
from ..python.text import table_text


def index_text(rows: Sequence[Row]) -> str:
    """The literal for the solver's `index_table`, with each block that repeats given once."""
    cells: list[Row | str] = []
    at = 0
    while at < len(rows):
        period, count = _repeating(rows, at) if len(rows) > MOST_LISTED else (1, 1)
        block: Sequence[Row | str] = rows[at : at + period]
        if count > 1:
            strides = map(gap, rows[at : at + period], rows[at + period :])
            cells += [";"] * bool(cells and cells[-1] != ";")
            block = [*block, "|", *strides, "|", (count,), ";"]
        cells += block
        at += period * count
    return table_text(cells[:-1] if cells[-1:] == [";"] else cells)


def _repeating(rows: Sequence[Row], at: int) -> tuple[int, int]:
    """The period and the count of the block at `at` that repeats furthest."""
    best = 1, 1
    for period in range(1, LONGEST_PERIOD + 1):
        end = at + 2 * period
        while end < len(rows) and gap(rows[end - period], rows[end]) == gap(
            rows[end - 2 * period], rows[end - period]
        ):
            end += 1
        count = (min(end, len(rows)) - at) // period
        if count > SHORTEST and count * period > max(
            MOST_LISTED / 2, best[0] * best[1] + period
        ):
            best = period, count
    return best
