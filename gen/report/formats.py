"""Turns a `Document` into files."""

import base64
import hashlib
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import jinja2
from latex2mathml.converter import convert
from markupsafe import Markup

from ..errors import OutputError
from ..version import MARK, VERSION
from .document import Document, Figure
from .latex import plain_text

FORMATS = (".html", ".md", ".tex")


def check_format(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise OutputError(f"{path}: a report's name must end in .html, .md or .tex")


def _mathml(latex: str) -> Markup:
    return Markup(
        convert(rf"\displaystyle {latex}").replace(
            ' xmlns="http://www.w3.org/1998/Math/MathML"', ""
        )
    )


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
    """Join a formula's pieces into lines of about a page's width."""
    lines, width = [""], 0
    for piece in pieces:
        bare = re.sub(r"\\(left|right|mathrm|frac|,)", " ", piece)
        visible = len(re.sub(r"[{}^_ ]", "", re.sub(r"\\[a-zA-Z]+", "x", bare)))
        if width + visible > 60 and width > 10:
            lines.append("")
            width = 0
        lines[-1] += f" {piece}"
        width += visible + 1
    return [line.strip() for line in lines]


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("odesmith.templates", "."),
        undefined=jinja2.StrictUndefined,
        autoescape=lambda name: ".html" in (name or ""),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        mathml=_mathml,
        md=_markdown_text,
        tex=plain_text,
        lines=broken_lines,
        base64=lambda data: base64.b64encode(data).decode(),
    )
    environment.globals.update(mark=MARK, version=VERSION)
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
    figures = (
        b
        for section in document.sections
        for b in section.blocks
        if isinstance(b, Figure)
    )
    return {
        path: page,
        **{
            path.with_name(f"{stem}-{figure.name}.png"): figure.png
            for figure in figures
        },
    }
