"""Reads the numbers in a data file's cells, however its locale wrote them."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from ...errors import shorten

MISSING = frozenset(
    ("", "na", "n/a", "#n/a", "#nv", "nan", "null", "none", "?", "-", "--", "–", "—")
)
_PLAIN = re.compile(r"[0-9eE+\-. ]*")
_TYPED = str.maketrans(
    "−–‐‑dD\xa0\u202f\u2009’０１２３４５６７８９．＋－", "----ee   '0123456789.+-"
)
_OTHER = {".": ",", ",": "."}
_WORDS = {".": "point", ",": "comma"}


class CellError(Exception):
    """The cell with this index cannot be read."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def _grammar(mark: str) -> re.Pattern[str]:
    """Numbers with this decimal mark, and perhaps another between the thousands."""
    whole = rf"[1-9]\d{{0,2}}([{_OTHER[mark]} '])\d{{3}}(?:\1\d{{3}})*|\d+"
    number = rf"[+-]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    return re.compile(number, re.ASCII)


_GRAMMARS = {mark: _grammar(mark) for mark in _OTHER}


def is_number(cell: str) -> bool:
    text = cell.strip().translate(_TYPED)
    return any(grammar.fullmatch(text) for grammar in _GRAMMARS.values())


def numbers(
    cells: Sequence[str], width: int, delimiter: str, decimal: str | None
) -> NDArray[np.float64]:
    """The cells' values in rows of `width`, with NaN for none. One decimal mark holds for all."""
    if decimal != "," and _PLAIN.fullmatch("".join(cells)):
        try:
            values = np.array([float(cell or "nan") for cell in cells])
            if not np.isinf(values).any():
                if not decimal:
                    _check_not_thousands(enumerate(cells), width, delimiter, ".")
                return values.reshape(-1, width)
        except ValueError:
            pass  # the longer way says which cell it was
    texts = {
        k: cell.strip().translate(_TYPED)
        for k, cell in enumerate(cells)
        if cell.strip().casefold() not in MISSING
    }
    mark = decimal or _decimal_mark(texts, delimiter)
    if not decimal:
        _check_not_thousands(texts.items(), width, delimiter, mark)
    bare = str.maketrans({mark: ".", **dict.fromkeys(f"{_OTHER[mark]} '")})
    values = np.full(len(cells), np.nan)
    for k, text in texts.items():
        if not _GRAMMARS[mark].fullmatch(text):
            how = f" with a decimal {_WORDS[mark]}" * is_number(text)
            raise CellError(k, f"{shorten(cells[k])!r} is not a number{how}")
        values[k] = float(text.translate(bare))
        if math.isinf(values[k]):
            raise CellError(k, f"{shorten(cells[k])!r} is too large a number")
    return values.reshape(-1, width)


def _check_not_thousands(
    texts: Iterable[tuple[int, str]], width: int, delimiter: str, mark: str
) -> None:
    """Refuse a supposed decimal mark that always has three digits after it, if the file
    hints at thousands: by points between semicolons, or by 813 in a column with 1.098.
    """
    if (delimiter, mark) == (",", "."):
        return
    marked, hundreds = [], set()
    for k, text in texts:
        text = text.strip()
        if mark in text:
            if not _GRAMMARS[_OTHER[mark]].fullmatch(text):
                return
            marked.append((k, text))
        elif re.fullmatch(r"[+-]?[1-9]\d\d", text):
            hundreds.add(k % width)
    for k, text in marked:
        if (delimiter, mark) == (";", ".") or k % width in hundreds:
            raise _ambiguous(k, text)


def _ambiguous(index: int, text: str) -> CellError:
    return CellError(
        index,
        f"the mark in {text!r} could be decimal, or part the thousands; say"
        " which the file uses, with --decimal point or --decimal comma",
    )


def _decimal_mark(texts: dict[int, str], delimiter: str) -> str:
    """The mark that the cells show. One such as 1,234 could be read in two ways."""
    holding = {
        mark: [k for k, text in texts.items() if mark in text and is_number(text)]
        for mark in _OTHER
    }
    if not holding[","]:
        return "."
    proofs = {
        mark: [k for k in both if not _GRAMMARS[other].fullmatch(texts[k])]
        for both in [sorted({*holding["."], *holding[","]})]
        for mark, other in _OTHER.items()
    }
    mark = max(proofs, key=lambda mark: len(proofs[mark]))
    if not proofs[mark]:
        if delimiter == ";" and not holding["."]:
            return ","
        doubtful = holding[","][0]
    else:
        # The other mark parts thousands only if some cell can mean nothing else by it.
        grouped = holding[_OTHER[mark]]
        if not grouped or proofs[_OTHER[mark]] or set(grouped) & set(proofs[mark]):
            return mark
        doubtful = grouped[0]
    raise _ambiguous(doubtful, texts[doubtful])
