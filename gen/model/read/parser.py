"""Reads text into a syntax tree. Nothing here evaluates a user's text."""

import re
from functools import cache
from importlib.resources import files
from itertools import accumulate
from typing import Any

from lark import Lark, Tree, UnexpectedInput, UnexpectedToken

from ...errors import ModelError, shorten
from ...typed import plain

MAX_NESTING = 100
MAX_LENGTH = 2_000_000

# A node's children are nodes or tokens, as its rule in the grammar fixes.
Node = Any  # a tree or a token: which one, only the grammar says
Syntax = Tree[Node]
Children = list[Node]  # of a node: other nodes, and tokens


@cache
def _parser() -> Lark:
    grammar = files(__package__).joinpath("grammar.lark").read_text("utf-8")
    starts = ["equation", "formula", "key"]
    return Lark(grammar, parser="lalr", lexer="basic", start=starts)


def parse(text: str, start: str = "formula") -> Syntax:
    """Read a "formula", an "equation", or a "key" of a table."""
    if len(text) > MAX_LENGTH:
        raise ModelError(f"an expression may have at most {MAX_LENGTH:,} characters")
    text = plain(text)
    steps = ((character in "([") - (character in ")]") for character in text)
    if max(accumulate(steps), default=0) > MAX_NESTING:
        raise ModelError(
            f"brackets nest more than {MAX_NESTING} deep; name parts in [definitions]"
        )
    try:
        return _parser().parse(text, start=start)
    except UnexpectedInput as error:
        raise ModelError(_explain(error, text, start == "equation")) from None


def words_in(tree: Syntax, kind: str = "name") -> list[str]:
    """Each "name" that a tree mentions, or each that it makes a "call" of, without primes."""
    found = (node for node in tree.iter_subtrees_topdown() if node.data == kind)
    return list(dict.fromkeys(str(node.children[0]).rstrip("'") for node in found))


def _explain(error: UnexpectedInput, text: str, equation: bool) -> str:
    """Say what is wrong at the place where parsing stopped."""
    token = error.token if isinstance(error, UnexpectedToken) else None
    if not text:
        return "the expression is empty"
    if token is not None and token.type == "$END":
        if text.count("(") > text.count(")"):
            return f"a '(' is never closed in {shorten(text)!r}"
        if text.count("[") > text.count("]"):
            return f"a '[' is never closed in {shorten(text)!r}"
        if equation and "=" not in text:
            return f"an equation needs an '=', as in x' = -x; got {shorten(text)!r}"
        return f"the expression ends too early: {shorten(text[-40:])!r}"
    position = error.pos_in_stream or 0
    found = str(token) if token is not None else text[position]
    before = re.search(r"[\w.']*\)?$", text[max(0, position - 40) : position].rstrip())
    previous = before.group() if before else ""
    hints = {
        "[": "use round brackets",
        "{": "use round brackets",
        ")": "no '(' matches it" if previous else "something is missing before it",
        "=": "an equation has one '='" if equation else "this is not an equation",
        "==": "an equation has a single '='",
        ",": "a decimal number takes a point, as in 1.5",
        "'": "a prime goes straight after a variable's name",
        '"': "write a second derivative with two primes, as in x''",
        ":": "write a range as for i in 0..N-1, which includes both ends",
        "%": "write mod(a, b)",
        "&": "write 'and'",
        "|": "write abs(x), or 'or'",
    }
    hint = hints.get(found, "")
    if token is not None and token.type in ("NAME", "NUMBER", "LPAR") and previous:
        hint = f"for a product write {previous}*{found}"
    if found == "." and previous in ("np", "numpy", "math", "sp", "sympy"):
        hint = f"write the name with no '{previous}.'"
    near = text[max(0, position - 20) : position + 20]
    return f"unexpected {shorten(found)!r} in {near!r}" + (f"; {hint}" if hint else "")
