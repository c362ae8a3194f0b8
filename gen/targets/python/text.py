"""Puts tables and users' text into Python source."""

import textwrap
from collections.abc import Iterable

WIDTH = 100  # of the lines of a model's own code


def in_docstring(text: str) -> str:
    """Escape text so that a docstring holds it exactly, whatever it is."""
    special = {"\\": "\\\\", '"': '\\"', "\n": "\n"}
    escaped = (
        special.get(c) or (c if c.isprintable() else ascii(c)[1:-1]) for c in text
    )
    return "\n".join(line.rstrip() for line in "".join(escaped).split("\n"))


def wrapped(text: str, first: str, later: str) -> str:
    """Fold a formula at its spaces. A very long one is cut short."""
    lines = textwrap.wrap(
        text[:4000],
        88,
        initial_indent=first,
        subsequent_indent=later,
        break_on_hyphens=False,
    )
    return "\n".join(lines + [f"{later}..."] * (len(text) > 4000))


def table_text(rows: Iterable[Iterable[object]], width: int = WIDTH) -> str:
    """A string literal holding rows of numbers, which black and Python pass over quickly."""
    lines, line = [], ""
    for row in rows:
        text = " ".join(map(str, row))
        if line and len(line) + len(text) > width - 10:
            lines.append(line)
            line = ""
        line += "  " * bool(line) + text
    if not lines:
        return f'"{line}"'
    return '"""\n' + "".join(f"    {text}\n" for text in [*lines, line]) + '    """'


def name_lines(names: Iterable[str], indent: str) -> str:
    """Names with commas, as many to a line as fit."""
    return textwrap.fill(
        ", ".join(names) + ",", WIDTH, initial_indent=indent, subsequent_indent=indent
    )
