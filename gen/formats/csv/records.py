"""Turns a file into lines, and lines into cells. A quoted cell may hold line breaks."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from ...errors import InputError, ModelError, listing, suggestion
from ...typed import decode

CODE_PAGES = (1252, 1250, 1251, 1253, 1254, 1257, 932, 936, 949, 950)


def mistake(path: Path, cause: object, *rows: int) -> InputError:
    where = f"row{'s' * (len(rows) > 1)} {listing(rows)}: " * bool(rows)
    return InputError(f"{path}: {where}{cause}")


def texts(path: Path) -> Iterator[str]:
    """The file's text; then, as no code page is marked, what it would be in each."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        nearby = (other.name for other in path.parent.glob("*.csv"))
        raise mistake(path, f"no such file{suggestion(path.name, nearby)}") from None
    except OSError as error:
        raise mistake(path, f"cannot be read: {error.strerror}") from None
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise mistake(path, "this is a workbook or an archive; save the table as CSV")
    with suppress(ModelError):
        yield decode(content)
    if b"\0" not in content and content.decode(errors="ignore").encode() != content:
        for page in CODE_PAGES:
            with suppress(UnicodeDecodeError):
                yield re.sub(r"\r\n?", "\n", content.decode(f"cp{page}"))
    if b"\0" in content:  # a logger's padding, if it was not UTF-16
        with suppress(ModelError):
            yield decode(content.rstrip(b"\0").replace(b"\0", b"\x1a"))


def split(line: str, mark: str) -> list[str]:
    """The cells of one line by itself."""
    if mark == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        cells = line.split(mark)
        return cells if mark != " " else [cell for cell in cells if cell]
    try:
        return next(csv.reader([line], delimiter=mark, skipinitialspace=True))
    except csv.Error:
        return [line]


def record(lines: Sequence[str], first: int, mark: str) -> tuple[list[str], int] | None:
    """The cells that start on a line, and how many lines they take.

    It is None if a quotation runs past that line and is never properly closed.
    """
    if '"' not in lines[first]:
        return split(lines[first], mark), 1

    def source() -> Iterator[str]:
        for k in range(first, len(lines)):
            line = lines[k].replace("\t", " ").strip() if mark == " " else lines[k]
            yield line + "\n"
        yield ""  # only an open quotation reads this far

    reader = csv.reader(source(), delimiter=mark, skipinitialspace=True)
    try:
        cells, count = next(reader), reader.line_num
        if count > 1:
            ending = re.compile(rf'" +(?={re.escape(mark)}|$)')
            tight = (ending.sub('"', line) for line in islice(source(), count))
            next(csv.reader(tight, delimiter=mark, skipinitialspace=True, strict=True))
    except csv.Error:
        return (split(lines[first], mark), 1) if reader.line_num == 1 else None
    return cells, count
