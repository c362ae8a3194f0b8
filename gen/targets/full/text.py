"""Fills in the full target's templates, and formats them."""

from functools import cache

import black
import jinja2

from ...version import MARK, VERSION
from ..python.text import WIDTH, in_docstring, name_lines, table_text, wrapped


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


def filled(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)


def render(template: str, **values: object) -> str:
    """Fill in a template of Python source, and format it."""
    return formatted(filled(template, **values))
