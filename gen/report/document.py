"""A report, before it has a format. Only `Formula` and `Legend` hold markup; all else is plain text."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from .plots import saved
from .svg import inline_picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Drawing

BREAK = "\n"  # a piece of a formula that starts a new line


@dataclass(frozen=True)
class Heading:
    text: str
    kind: str = "heading"


@dataclass(frozen=True)
class Paragraph:
    text: str
    kind: str = "paragraph"  # or "good" or "bad", for a verdict


@dataclass(frozen=True)
class Formula:
    """LaTeX, in pieces that a line may break between."""

    pieces: Sequence[str]
    kind: str = "formula"


@dataclass(frozen=True)
class Table:
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    kind: str = "table"


@dataclass(frozen=True)
class Figure:
    name: str
    caption: str
    drawing: Drawing  # Matplotlib's
    kind: str = "figure"

    @cached_property
    def png(self) -> bytes:
        return saved(self.drawing)

    @cached_property
    def inline(self) -> str:
        return inline_picture(self.drawing, self.name)


@dataclass(frozen=True)
class Legend:
    """Some symbols in LaTeX, for each meaning."""

    entries: Mapping[str, Sequence[str]]
    kind: str = "legend"


Block = Heading | Paragraph | Formula | Table | Figure | Legend


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    # What the report's own symbols mean here: see `symbols.typeset`.
    notation: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Document:
    title: str
    description: str
    fingerprint: str
    summary: Sequence[Block]  # the first screen
    sections: Sequence[Section] = field(default_factory=list)

    @property
    def figures(self) -> list[Figure]:
        parts = self.summary, *(section.blocks for section in self.sections)
        return [block for part in parts for block in part if isinstance(block, Figure)]


def number(value: complex) -> str:
    """A number for a table or a sentence."""
    if value.imag:
        return f"{value.real + 0:.6g} {'+' if value.imag > 0 else '-'} {abs(value.imag):.6g}i"
    return f"{value.real + 0:.6g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def abridged(rows: Sequence[Sequence[str]], most: int = 40) -> list[Sequence[str]]:
    """The first rows of a table, and a count of the rest."""
    if len(rows) <= most:
        return list(rows)
    return [
        *rows[:most],
        [f"and {len(rows) - most:,} more", *[""] * (len(rows[0]) - 1)],
    ]
