"""Tells a table's measurements from its remarks, units and totals.

A row that holds a measurement's numbers is never left out without a note.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ...errors import listing, shorten
from ...typed import plain
from .cells import MISSING, is_number
from .header import Header, headings, places_of
from .records import mistake, record, split

_REMARK = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A|NV|#+[,;\t])")  # not a formula's error
_SUMMARY = re.compile(
    r"\W*(?:(?P<part>sub-?total)|(?P<extreme>min|max|minimum|maximum)"
    r"|(?:grand )?totals?|totale|totaal|sum|summe|somme|suma|gesamt|gesamtergebnis"
    r"|mean|average|avg|mittelwert|moyenne|promedio|median|count"
    r"|sd|std|st(?:d|andard)?\W*dev(?:iation)?|итого|合計|合计)\W*",
    re.IGNORECASE,
)
_UNCLOSED = 'a quotation mark (") is not closed'

Row = tuple[int, list[str]]


class Body:
    """The `rows` of measurements below a header, and `notes` on the doubtful ones."""

    def __init__(self, path: Path, header: Header, names: Sequence[str]) -> None:
        self.path, self.header, self.names = path, header, names
        self.mark, self.width = header.delimiter, len(header.cells)
        self.used = [k for (k,) in header.places.values()]
        self.notes: list[str] = []
        self.hashed: list[Row] = []  # those that start with #
        self._note(self._above(), "left out, as the header comes later")
        rows = list(self._records())
        rows = sorted(rows + self._identified(rows))
        for row, cells in rows:
            if not self._fits(cells):
                raise mistake(path, _wrong_length(cells, self.width, self.mark), row)
        rows = [
            (row, cells)
            for row, cells in rows
            if "".join([cells[k] for k in self.used]).strip()
        ]
        self.rows = self._without_summaries(self._without_units(rows))
        self._note(
            self._overlong(),
            "longer than the others; a number with a decimal comma needs quotes",
        )

    def _note(self, numbers: Iterable[int], what: str) -> None:
        if rows := sorted(numbers):
            subject = "rows {} are" if len(rows) > 1 else "row {} is"
            self.notes.append(f"{subject.format(listing(rows))} {what}")

    def _fits(self, cells: Sequence[str]) -> bool:
        return len(cells) >= self.width and not "".join(cells[self.width :]).strip()

    def _is_measurement(self, cells: Sequence[str]) -> bool:
        if not self._fits(cells):
            return False
        picked = [cells[k] for k in self.used]
        filled = [cell for cell in picked if cell.strip().casefold() not in MISSING]
        return bool(filled) and all(map(is_number, filled))

    def _above(self) -> Iterator[int]:
        for row, line in enumerate(self.header.lines[: self.header.row - 1], 1):
            if not _REMARK.match(line) and self._is_measurement(split(line, self.mark)):
                yield row

    def _records(self) -> Iterator[Row]:
        """The rows, but for empty ones, the header again, and those that start with #."""
        header, lines, quoted = self.header, self.header.lines, []
        k = header.last_row
        while k < len(lines):
            found, remark = record(lines, k, self.mark), _REMARK.match(lines[k])
            if remark and not (found and self._is_measurement(found[0])):
                found = split(lines[k], self.mark), 1
            if not found:
                raise mistake(self.path, _UNCLOSED, k + 1)
            (cells, count), row = found, k + 1
            k += count
            if count > 1:
                quoted += self._swallowed(cells, row, k)
            if remark:
                self._check_order(row)
                self.hashed.append((row, cells))
            elif "".join(cells).strip() and not self._is_header(cells):
                yield row, cells
        self._note(
            quoted, 'within quotation marks ("), and so read as part of one cell'
        )

    def _swallowed(self, cells: Sequence[str], first: int, last: int) -> list[int]:
        """The lines within a quoted cell that could be measurements."""
        lines, mark = self.header.lines, self.mark.strip(" ") or None
        inside = [
            k + 1
            for k in range(first, last)
            if self._is_measurement(lines[k].split(mark))
        ]
        # A ditto mark opens a quotation that the next one closes.
        if inside and any(cell.lstrip(" ").startswith("\n") for cell in cells):
            raise mistake(self.path, _UNCLOSED, first)
        return inside

    def _is_header(self, cells: Sequence[str]) -> bool:
        wanted = self.header.cells
        first = plain(cells[0].lstrip("\ufeff"))
        return first == wanted[0] and [*map(plain, cells[1 : self.width])] == wanted[1:]

    def _check_order(self, row: int) -> None:
        """A header that is written as a remark may start a table with other columns."""
        header = self.header
        cells = headings(header.lines[row - 1], self.mark)
        if len(cells) == self.width and not any(map(is_number, cells)):
            places = places_of(cells, self.names)
            table = self.mark != " " or len(places) == self.width
            named = self.names[0] in places and len(places) > 1
            if table and named and places != header.places:
                cause = f"this header differs from the one in row {header.row}"
                raise mistake(self.path, f"{cause}; keep one table in a file", row)

    def _identified(self, others: Sequence[Row]) -> list[Row]:
        """The rows whose # starts an id, such as #1.

        It comments a row out instead, if what follows it looks like the other rows' ids.
        """
        if not self.hashed:
            return []
        able = [(row, c) for row, c in self.hashed if self._is_measurement(c)]
        bare = {_form(cells[0]) for _, cells in others if self._is_measurement(cells)}
        ids = {_form(cells[0]) for _, cells in able}
        ids -= {form for form in ids if form[1:].strip() in bare | ids}
        if bare:
            ids.discard("#")
        taken, left = [], []
        for row, cells in self.hashed:
            form, line = _form(cells[0]), self.header.lines[row - 1]
            uncommented = split(line.lstrip().lstrip("#"), self.mark)
            numeric = self._fits(cells) and any(is_number(cells[k]) for k in self.used)
            if form in ids and (numeric or "9" in form and len(cells) > 1):
                taken.append((row, cells))
            elif (numeric and self.mark != " ") or any(
                map(self._is_measurement, (cells, uncommented))
            ):
                left.append(row)
        self._note(
            left, "left out, as # starts a remark; put an id such as #1 in quotes"
        )
        if bare:
            self._note((row for row, _ in taken), "read, with # as the start of an id")
        return taken

    def _without_units(self, rows: list[Row]) -> list[Row]:
        numeric = (
            index
            for index, (_, cells) in enumerate(rows)
            if any(_may_be_data(cells[k]) for k in self.used)
        )
        first = next(numeric, len(rows))
        self._note((row for row, _ in rows[:first]), "left out, with no number")
        return rows[first:]

    def _without_summaries(self, rows: list[Row]) -> list[Row]:
        """A label such as Total marks a summary, unless it recurs as a kind of row."""
        spare = [k for k in range(self.width) if k not in self.used]
        labels = {
            row: found
            for k in reversed(spare)
            for row, cells in rows
            if (found := _SUMMARY.fullmatch(cells[k]))
        }
        counts = Counter(found[0].casefold() for found in labels.values())
        summaries = {
            row
            for row, found in labels.items()
            if found["part"] or counts[found[0].casefold()] == 1
        }
        # By itself, max may well be a note on a measurement.
        if all(labels[row]["extreme"] for row in summaries):
            return rows
        if len(rows) - len(summaries) < 2:
            return rows
        self._note(summaries, "left out, labelled as a total or another summary")
        return [(row, cells) for row, cells in rows if row not in summaries]

    def _overlong(self) -> Iterator[int]:
        """Rows in which a decimal comma may have pushed an empty cell off the end."""
        shortest = min((len(cells) for _, cells in self.rows), default=0)
        for row, cells in self.rows if self.mark == "," else ():
            if len(cells) > shortest and any(
                re.fullmatch(r"\s*[+-]?\d+,\d+\s*", f"{cells[k]},{cells[k + 1]}")
                for k in self.used
            ):
                yield row


def _form(cell: str) -> str:
    """An id's pattern, which A1 and B22 share."""
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", cell.strip()))


def _may_be_data(cell: str) -> bool:
    """Whether a cell is a number, even a mistyped one, rather than a unit such as 1/s."""
    return is_number(cell) or bool(re.match(r"\s*[-+.,]?\d(?!/[^\W\d])", cell))


def _wrong_length(cells: Sequence[str], width: int, mark: str) -> str:
    cause = f"the header has {width} columns, but {shorten(mark.join(cells))!r} has {len(cells)}"
    if len(cells) > width and mark == ",":
        return f"{cause}; a number with a decimal comma needs quotes, or semicolons between the cells"
    if any(map(is_number, cells)) or cells[0].casefold() in MISSING:
        return cause + "; write NA for a missing value" * (len(cells) < width)
    return f"{cause}; start a remark with #"
