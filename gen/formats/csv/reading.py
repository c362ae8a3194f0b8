"""Reads a table of measurements, as a person or a spreadsheet saved it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, listing, shorten, suggestion
from ...typed import plain
from .cells import CellError, numbers
from .header import Header, find_header
from .records import mistake
from .rows import Body


@dataclass(frozen=True)
class Data:
    """The columns that were found, by the model's names. NaN is an empty cell."""

    path: Path
    t: NDArray[np.float64]
    columns: Mapping[str, NDArray[np.float64]]
    rows: Sequence[int]  # each entry's row in the file, counting from 1
    notes: Sequence[str]  # what was left out, or read as something else; gravest first
    labels: Sequence[str] = ()  # each entry's text in the column that labels it
    headings: Sequence[str] = ()  # as the file has them

    def mistake(self, cause: object, entries: Sequence[int] = ()) -> InputError:
        return mistake(self.path, cause, *(self.rows[k] for k in entries))


def read_data(
    path: Path,
    time: str,
    names: Sequence[str],
    decimal: str | None = None,
    label: str | None = None,
) -> Data:
    """Read the time, and those of `names` that the file has. `decimal` is "." or ","."""
    header = find_header(path, [time, *names])
    for name, places in header.places.items():
        if len(places) > 1:
            cause = f"columns {listing(k + 1 for k in places)} could each be {name}"
            raise mistake(path, f"{cause}; rename or remove one", header.row)
    place = {name: k for name, (k,) in header.places.items()}
    labelling = _label_column(path, header, label) if label else None
    body = Body(path, header, [time, *names])
    notes, rows = body.notes, [row for row, _ in body.rows]
    cells = [line[k] for _, line in body.rows for k in place.values()]
    if not rows:
        raise mistake(path, "there are no measurements below the header", header.row)
    try:
        table = numbers(cells, len(place), header.delimiter, decimal)
    except CellError as error:
        entry, column = divmod(error.index, len(place))
        cause = f"column {list(place)[column]}: {error}"
        raise mistake(path, cause, rows[entry]) from None
    columns = dict(zip(place, table.T, strict=True))
    t = columns.pop(time)
    if np.isnan(t).any():
        raise mistake(path, f"{time} is missing", rows[np.argmax(np.isnan(t))])
    for name in [name for name, column in columns.items() if np.isnan(column).all()]:
        notes.append(f"column {name} is empty, and is left out")
        del columns[name]
    if not columns:
        raise mistake(path, f"every column but {time} is empty")
    if labelling is None:
        return Data(
            path,
            t,
            columns,
            rows,
            notes + _column_notes(header, place, names),
            (),
            header.cells,
        )
    labels = [plain(line[labelling]) for _, line in body.rows]
    notes += _column_notes(header, place | {header.cells[labelling]: labelling}, names)
    return Data(path, t, columns, rows, notes, labels, header.cells)


def _label_column(path: Path, header: Header, label: str) -> int:
    places = [k for k, cell in enumerate(header.cells) if cell == label]
    places = places or [
        k for k, cell in enumerate(header.cells) if cell.casefold() == label.casefold()
    ]
    places = places or header.places.get(label, [])
    if len(places) != 1:
        cause = (
            f"several columns are named {label!r}"
            if places
            else f"no column is named {label!r}"
        )
        raise mistake(
            path, cause + suggestion(label, header.cells) * (not places), header.row
        )
    return places[0]


def _column_notes(
    header: Header, place: Mapping[str, int], names: Sequence[str]
) -> list[str]:
    notes = [
        f"column {shorten(header.cells[k])!r} is read as {name}"
        for name, k in place.items()
        if header.cells[k] != name
    ]
    absent, taken = [name for name in names if name not in place], set(place.values())
    notes += [
        f"column {shorten(cell)!r} is not used{suggestion(cell, absent)}"
        for k, cell in enumerate(header.cells)
        if cell and k not in taken
    ]
    return notes
