"""A report, before it has a format. Only `Formula` holds markup; all else is plain text."""

from collections.abc import Sequence
from dataclasses import dataclass, field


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
    png: bytes
    kind: str = "figure"


Block = Heading | Paragraph | Formula | Table | Figure


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Document:
    title: str
    description: str
    fingerprint: str
    summary: Sequence[Paragraph]
    sections: Sequence[Section] = field(default_factory=list)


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
