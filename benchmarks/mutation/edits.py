"""Small edits of a module's text."""

import ast
import re
from collections.abc import Iterator
from typing import NamedTuple

PARTS = "model", "numbers", "runtime"
RULE = "# ====="  # opens each file of the solver
SWAPS = {
    "+": "-",
    "-": "+",
    "*": "/",
    "/": "*",
    "<": ">",
    "<=": ">",
    ">": "<",
    ">=": "<",
}
SWAPS |= {"==": "!=", "!=": "==", "and": "or", "or": "and"}
OPERATOR = re.compile(rb"\*\*|//|<<|>>|[<>=!]=|[-+*/<>]|\band\b|\bor\b")
NUMBER = re.compile(rb"(?<![\w.])\d+(\.\d*)?(e[-+]?\d+)?(?![\w.(])")


class Edit(NamedTuple):
    part: str
    owner: str  # the top-level definition that it is in
    line: int
    start: int  # in the bytes of the file
    end: int
    new: str

    def applied(self, source: bytes) -> bytes:
        return source[: self.start] + self.new.encode() + source[self.end :]

    def shown(self, source: bytes) -> str:
        line = source.splitlines()[self.line - 1].decode().strip()
        old = source[self.start : self.end].decode()
        return f"{self.owner}: `{old}` to `{self.new}` in `{line}`"


def edits(source: bytes) -> Iterator[Edit]:
    """Each change of one operator, sign, number or truth value."""
    offsets = [0, 0]
    for line in source.splitlines(keepends=True):
        offsets.append(offsets[-1] + len(line))
    if RULE.encode() in source:
        solver = range(
            source.index(RULE.encode()), source.index(b"\nEQUATIONS = Program(")
        )
    else:  # a plain module has the model's functions first
        solver = range(source.index(b"\nclass Run:"), len(source))
    for top in ast.parse(source).body:
        is_block = isinstance(top, ast.FunctionDef | ast.ClassDef)
        part = "runtime" if offsets[top.lineno] in solver else PARTS[not is_block]
        owner = getattr(top, "name", "") or ast.unparse(top).split()[0].rstrip(":")
        for node in _code(top):
            for start, end, new in _changes(node, source, offsets):
                line_number = source.count(b"\n", offsets[node.lineno], start)
                yield Edit(part, owner, node.lineno + line_number, start, end, new)


def _code(node: ast.AST) -> Iterator[ast.expr | ast.AugAssign]:
    """The nodes that are neither annotations, docstrings nor messages."""
    if isinstance(node, ast.Raise | ast.JoinedStr):
        return
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.expr | ast.AugAssign):
        yield node
    for name, value in ast.iter_fields(node):
        if name not in ("annotation", "returns"):
            for child in value if isinstance(value, list) else [value]:
                if isinstance(child, ast.AST):
                    yield from _code(child)


def _changes(
    node: ast.expr | ast.AugAssign, source: bytes, offsets: list[int]
) -> Iterator[tuple[int, int, str]]:
    def start(of: ast.expr | ast.AugAssign) -> int:
        return offsets[of.lineno] + of.col_offset

    def end(of: ast.expr | ast.AugAssign) -> int:
        return offsets[of.end_lineno or 0] + (of.end_col_offset or 0)

    match node:
        case (
            ast.BinOp(left, _, right)
            | ast.AugAssign(left, _, right)
            | ast.Compare(left, _, [right])
            | ast.BoolOp(_, [left, right, *_])
        ):
            found = OPERATOR.search(source, end(left), start(right))
            if found and found[0].decode() in SWAPS:
                yield *found.span(), SWAPS[found[0].decode()]
        case ast.UnaryOp(ast.USub()):
            yield start(node), start(node) + 1, "+"
        case ast.Constant(bool(value)):
            yield start(node), end(node), repr(not value)
        case ast.Constant(int(value) | float(value)):
            yield start(node), end(node), _nudged(value)
        case ast.Constant(str(text)) if re.fullmatch(r"[-+\d\s.e;]+", text):
            for found in NUMBER.finditer(source, start(node), end(node)):
                yield *found.span(), _nudged(ast.literal_eval(found[0].decode()))


def _nudged(number: float) -> str:
    return repr(number + 1 if isinstance(number, int) else 1.01 * number or 0.01)
