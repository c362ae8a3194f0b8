"""Writes formulas and TOML. Whatever text a file held stays inside its quotes or its comment."""

import math
import re
import textwrap
from collections.abc import Iterable

from ...errors import ModelError, shorten
from .terms import RELATIONS, Call, Term

WIDTH = 100
OR, AND, NOT, RELATION, SUM, SIGNED, PRODUCT, POWER, ATOM = range(9)


def number(value: float) -> str:
    """The shortest text that gives the same float."""
    if value and math.isfinite(value) and not 1e-4 <= abs(value) < 1e6:
        digits = next(k for k in range(17) if float(f"{value:.{k}e}") == value)
        short = re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", f"{value:.{digits}e}")
        if len(short) <= len(repr(value)) - 2 or "e" in repr(value):
            return short
    return repr(value + 0.0).removesuffix(".0")


def formula(term: Term, least: int = OR) -> str:
    """A term's text, in brackets if it binds more loosely than `least`."""
    text, binding = _written(term)
    return text if binding >= least else f"({text})"


def _written(term: Term) -> tuple[str, int]:
    match term:
        case str(name):
            return name, ATOM
        case float(value):
            if not math.isfinite(value):
                raise ModelError(
                    f"a formula needs the value {'NaN' if math.isnan(value) else 'INF'}, which is not supported there"
                )
            return number(value), SIGNED if value < 0 else ATOM
        case Call("true" | "false" as head):
            return "0 < 1" if head == "true" else "1 < 0", RELATION
        case Call("pi"):
            return "pi", ATOM
        case Call("+", (first, *rest)):
            texts = (formula(part, SUM) for part in rest)
            signed = (f"- {x[1:]}" if x.startswith("-") else f"+ {x}" for x in texts)
            return " ".join([formula(first, SUM), *signed]), SUM
        case Call("neg", (part,)):
            return f"-{formula(part, PRODUCT)}", SIGNED
        case Call("*" | "/" as head, (first, *rest)):
            lead = formula(first, SIGNED)
            others = (formula(x, PRODUCT if head == "*" else POWER) for x in rest)
            return head.join([lead, *others]), SIGNED if lead[0] == "-" else PRODUCT
        case Call("^", (base, exponent)):
            return f"{formula(base, ATOM)}^{formula(exponent, ATOM)}", POWER
        case Call("and" | "or" as head, parts):
            binding = AND if head == "and" else OR
            return f" {head} ".join(formula(x, NOT) for x in parts), binding
        case Call("not", (part,)):
            return f"not {formula(part, ATOM)}", NOT
        case Call(head, (a, b)) if head in RELATIONS:
            return f"{formula(a, SUM)} {head} {formula(b, SUM)}", RELATION
    assert isinstance(term, Call)
    return f"{term.head}({', '.join(map(formula, term.parts))})", ATOM


def quoted(text: str) -> str:
    """A TOML string that holds any text."""
    escaped = (
        f"\\{c}" if c in '"\\' else c if c.isprintable() else f"\\U{ord(c):08x}"
        for c in text
    )
    return f'"{"".join(escaped)}"'


def folded(text: str) -> str:
    """A TOML string that holds a formula, on several lines if it is long."""
    lines = textwrap.wrap(
        text, WIDTH - 8, break_long_words=False, break_on_hyphens=False
    )
    return '"""\n    ' + "\n    ".join(lines) + '"""' if lines[1:] else f'"{text}"'


def value(term: Term) -> str:
    """A TOML value: a number, or a formula."""
    return formula(term) if isinstance(term, float) else folded(formula(term))


def comment(text: str) -> str:
    return "# " + shorten(
        "".join(c if c.isprintable() else " " for c in text), 2 * WIDTH
    )


def remarked(line: str, remark: str) -> str:
    """A line with a comment beside it, or above it if there is no room."""
    if not remark.strip():
        return line
    if len(line) + len(remark) < WIDTH - 3 and "\n" not in line:
        return f"{line}  {comment(remark)}"
    return f"{comment(remark)}\n{line}"


def name_list(names: Iterable[str]) -> str:
    lines = textwrap.wrap(
        ", ".join(map(quoted, names)), WIDTH - 8, break_long_words=False
    )
    return "[\n  " + "\n  ".join(lines) + ",\n]" if lines[1:] else f"[{lines[0]}]"
