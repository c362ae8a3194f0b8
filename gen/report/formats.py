"""Turns a `Document` into files."""

import hashlib
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import jinja2
from markupsafe import Markup

from ..errors import OutputError
from ..version import MARK, VERSION
from .document import BREAK, Document, Table
from .latex import for_pdflatex, plain_text
from .mathml import WIDEST, mathml, width

FORMATS = (".html", ".md", ".tex")
TEX_LINE = 100  # characters


def check_format(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise OutputError(f"{path}: a report's name must end in .html, .md or .tex")


def _markdown_text(text: str) -> str:
    text = (
        " ".join(text.split())
        .replace("&", "&amp;")
        .replace("<", "&lt;")
        .replace(">", "&gt;")
    )
    text = re.sub(r"[\\`*_\[\]|$#~]", r"\\\g<0>", text)
    return re.sub(r"^(\d*)([-+.])(?= )", r"\1\\\2", text)


def broken_lines(pieces: Sequence[str]) -> list[str]:
    """Join a formula's pieces into lines of about a page's width. Those that carry on are indented."""
    lines, used = [""], 0.0
    for piece in pieces:
        own = 0.0 if piece == BREAK else width(piece)
        if piece == BREAK or (used + own > WIDEST and used > 10):
            lines.append("" if piece == BREAK else r"\qquad")
            used = 0.0 if piece == BREAK else 4.0
        lines[-1] += f" {piece}"
        used += own
    return [line.strip() for line in lines]


def _tex_columns(table: Table) -> str:
    """Long columns share what the short ones leave, and wrap."""
    lengths = [
        max(map(len, column)) + 3
        for column in zip(table.headings, *table.rows, strict=False)
    ]
    if sum(lengths) <= TEX_LINE:
        return "l" * len(table.headings)
    shares = [min(length, 50) ** 0.8 for length in lengths]
    return "".join(rf"W{{{share / sum(shares):.3f}}}" for share in shares)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("odesmith.templates", "report"),
        undefined=jinja2.StrictUndefined,
        autoescape=lambda name: ".html" in (name or ""),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        mathml=lambda latex: Markup(mathml(latex)),
        pdflatex=for_pdflatex,
        columns=_tex_columns,
        md=_markdown_text,
        tex=plain_text,
        lines=broken_lines,
    )
    environment.globals.update(mark=MARK, BREAK=BREAK, version=VERSION)
    return environment


def _seal(page: bytes, fingerprint: str) -> bytes:
    return f"<!-- {hashlib.sha256(page + fingerprint.encode()).hexdigest()[:20]} -->\n".encode()


def is_sealed(page: bytes, fingerprint: str) -> bool:
    """Whether an HTML report is unchanged since it was made for this fingerprint."""
    body = page[: page.rfind(b"<!--")]
    return page == body + _seal(body, fingerprint)


def render(document: Document, path: Path) -> dict[Path, bytes]:
    """The report in the format that `path` names, with any figures that go beside it."""
    check_format(path)
    suffix, stem = path.suffix.lower(), re.sub(r"[^A-Za-z0-9_-]", "_", path.stem)
    template = _environment().get_template(f"report{suffix}.jinja")
    page = template.render(document=document, stem=stem).encode(errors="replace")
    if suffix == ".html":
        page = page.replace(b"\r\n", b"\n")
        return {path: page + _seal(page, document.fingerprint)}
    pictures = {f"{stem}-{figure.name}.png": figure.png for figure in document.figures}
    return {path: page} | {path.with_name(name): png for name, png in pictures.items()}
