"""Puts templates, tables and users' text into Python source."""

import textwrap
from collections.abc import Iterable
from functools import cache

import black
import jinja2

from ...version import MARK, VERSION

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


def table_text(rows: Iterable[Iterable[object]]) -> str:
    """A string literal holding rows of numbers, which black and Python pass over quickly."""
    lines, line = [], ""
    for row in rows:
        text = " ".join(map(str, row))
        if line and len(line) + len(text) > WIDTH - 10:
            lines.append(line)
            line = ""
        line += "  " * bool(line) + text
    if not lines:
        return f'"{line}"'
    return '"""\n' + "".join(f"    {text}\n" for text in [*lines, line]) + '    """'


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("odesmith.templates", "full"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        literal=repr,
        doc=in_docstring,
        table=table_text,
        wrapped=wrapped,
        names=name_lines,
    )
    return environment


def preamble() -> str:
    """The first lines of a generated file, which keep a host's tools from changing or faulting it.

    The rules that are lifted are on the length of a line, on a user's own names, and on
    what depends on the host's settings or its version of Python.
    """
    return (
        f"# {MARK} {VERSION}. Edit the model, not this file.\n"
        "# ruff: noqa: E501, E741, N803, N806, N999, RUF100, S102, SIM905, UP040, UP046, UP047\n"
        '# mypy: disable-error-code="import-untyped, unused-ignore"\n'
        "# isort: skip_file\n"
        "# fmt: off\n"
    )


def formatted(source: str) -> str:
    mode = black.Mode(target_versions={black.TargetVersion.PY311}, line_length=WIDTH)
    return black.format_str(source, mode=mode)


def name_lines(names: Iterable[str], indent: str) -> str:
    """Names with commas, as many to a line as fit."""
    return textwrap.fill(
        ", ".join(names) + ",", WIDTH, initial_indent=indent, subsequent_indent=indent
    )


def filled(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)


def render(template: str, **values: object) -> str:
    """Fill in a template of Python source, and format it."""
    return formatted(filled(template, **values))
