"""Finds a table's header row, its delimiter, and the column for each name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...errors import listing, shorten
from ...typed import plain
from .cells import is_number
from .records import mistake, record, split, texts

DELIMITERS = (",", ";", "\t", "|", " ")
LAST_HEADER_ROW = 500
_UNITS = re.compile(r"\s?(\[[^][]*\]|\([^()]*\))")
_UNIT = re.compile(rf"\s*{_UNITS.pattern}$")


@dataclass(frozen=True)
class Header:
    lines: list[str]  # of the whole file
    delimiter: str
    row: int
    last_row: int  # a quoted heading may hold line breaks
    cells: list[str]
    places: dict[str, list[int]]  # the columns that could be each name


def headings(line: str, delimiter: str) -> list[str]:
    """A header's names. NumPy and gnuplot write it as a comment."""
    if delimiter == " ":  # a unit stays with its name
        line = _UNITS.sub(lambda unit: "".join(unit[0].split()), line)
    cells = [plain(cell) for cell in split(line.lstrip("\ufeff#% "), delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def places_of(cells: Sequence[str], names: Sequence[str]) -> dict[str, list[int]]:
    """The columns for each name: those that spell it, or else all that may mean it."""
    time = names[0]

    def squeezed(text: str) -> str:
        return re.sub(rf"^d(\w+'*)/d{re.escape(time)}$", r"\1'", text.replace(" ", ""))

    # A name is read as a heading is, so it may be a whole heading, with spaces and a unit.
    known = {squeezed(plain(name)): name for name in names}
    folded: dict[str, list[str]] = {}
    for spelling, name in known.items():
        folded.setdefault(spelling.casefold(), []).append(name)
    folded.setdefault("time", [time])
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for k, cell in enumerate(cells):
        whole, unitless = squeezed(cell), squeezed(_UNIT.sub("", cell))
        meant = folded.get(whole.casefold()) or folded.get(unitless.casefold(), [])
        if whole in known:
            exact.setdefault(known[whole], []).append(k)
        elif unitless in known or len(meant) == 1:
            loose.setdefault(known.get(unitless) or meant[0], []).append(k)
    return loose | exact


def find_header(path: Path, names: Sequence[str]) -> Header:
    """The row above the numbers that names the most columns.

    Of equals, it is one that is no remark, and then the last.
    """
    best, score, nearest = None, (False, False, 0, False, 0), None
    for text in texts(path):
        above, lines = None, text.rstrip("\x1a").split("\n")
        for row, line in enumerate(lines[:LAST_HEADER_ROW], 1):
            ends = {mark: _last_row(lines, row, mark) for mark in DELIMITERS}
            splits = {
                mark: headings("\n".join(lines[row - 1 : end]), mark)
                for mark, end in ends.items()
            }
            filled = [[cell for cell in cells if cell] for cells in splits.values()]
            if best and all(score[:2]) and row > best.row:
                if row <= best.last_row:
                    continue
                if _is_below(best, splits[best.delimiter]):
                    break
            if not _is_data(filled) and any(filled):
                above = row, line
            elif any(filled):
                nearest = nearest or above
            remark = line.lstrip().startswith(("#", "%"))
            for mark, cells in splits.items():
                places = places_of(cells, names) if cells else {}
                # Words that are parted by spaces may well be a title.
                count = len(places) - (mark == " ")
                bare = not remark and (mark != " " or len(places) == len(cells))
                merit = names[0] in places, len(places) > 1, count, bare, row
                if places and merit > score:
                    best = Header(lines, mark, row, ends[mark], cells, places)
                    score = merit
    if best and all(score[:2]):
        return best
    wanted = f"{names[0]} and one or more of {listing(names[1:])}"
    if best and score[1] or best and not nearest:
        nearest = best.row, best.delimiter.join(best.cells)
    if not nearest:
        raise mistake(path, f"there is no header row; it must name {wanted}")
    cause = f"the header must name {wanted}, but it is {shorten(nearest[1])!r}"
    raise mistake(path, cause, nearest[0])


def _last_row(lines: Sequence[str], row: int, mark: str) -> int:
    found = record(lines, row - 1, mark)
    return row + found[1] - 1 if found else row


def _is_below(header: Header, cells: Sequence[str]) -> bool:
    """Whether these cells are a row of the header's table. Its last may be empty."""
    if len(cells) == len(header.cells) and any(map(is_number, cells)):
        return True
    used = [k for places in header.places.values() for k in places]
    filled = [cells[k] for k in used if k < len(cells) and cells[k]]
    return bool(filled) and all(map(is_number, filled))


def _is_data(splits: Sequence[Sequence[str]]) -> bool:
    return any(len(cells) > 1 and all(map(is_number, cells[:50])) for cells in splits)
