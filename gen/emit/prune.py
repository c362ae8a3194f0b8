"""Takes what only Numba would run out of a module's text."""

import ast
import re
from typing import Any

from .splice import RULE
from .text import formatted


def without_compiled_forms(source: str) -> str:
    """Drop each kernel's compiled form, and whatever is then used by nothing public."""
    statements = ast.parse(source).body
    forms = [node for node in statements if _is_compiled_form(node)]
    header = source[: source.index(RULE)].count("\n")
    kept = [node for node in statements if node.lineno <= header or not _defined(node)]
    used = set().union(*map(_used, kept))
    while more := [
        node
        for node in statements
        if node not in kept and node not in forms and _defined(node) & used
    ]:
        kept += more
        used = used.union(*map(_used, more))

    lines = source.splitlines(keepends=True)
    for node in reversed(statements):
        parts: list[Any] = [node, *_decorators(node)]
        first = min(part.lineno for part in parts) - 1
        if isinstance(node, ast.Import | ast.ImportFrom):
            node.names = [a for a in node.names if (a.asname or a.name) in used]
            lines[first : node.end_lineno] = [ast.unparse(node) + "\n"] * bool(
                node.names
            )
        elif node not in kept:
            while lines[first - 1].startswith("#"):
                first -= 1
            del lines[first : node.end_lineno]
    empty_section = rf"{RULE}\n(#(?! =).*\n)+\s*(?={RULE})"
    return formatted(re.sub(empty_section, "", "".join(lines)))


def _decorators(node: ast.stmt) -> list[ast.expr]:
    return getattr(node, "decorator_list", [])


def _is_compiled_form(node: ast.stmt) -> bool:
    return any("replaces=" in ast.unparse(part) for part in _decorators(node))


def _defined(node: ast.stmt) -> set[str]:
    """The names that a statement is there to define. `__all__` is there for itself."""
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return {node.name}
    if isinstance(node, ast.Assign | ast.AnnAssign):
        names = (part for part in ast.walk(node) if isinstance(part, ast.Name))
        return {n.id for n in names if isinstance(n.ctx, ast.Store)} - {"__all__"}
    return set()


def _used(node: ast.stmt) -> set[str]:
    if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__":
        return set(ast.literal_eval(node.value))
    return {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
