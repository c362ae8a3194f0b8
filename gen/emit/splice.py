"""Joins plain Python files from the templates into the body of one file."""

import ast
import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

SUPPLIED = (
    "generated"  # starts the name of a file that stands in for what the emitter writes
)
RULE = "# " + "=" * 86  # opens each file's section


@dataclass(frozen=True)
class Part:
    """One file, split into what it imports and the rest."""

    needs: tuple[str, ...]
    imports: tuple[tuple[str, str], ...]  # a module, and a name from it or ""
    body: str


@cache
def read_part(folder: str, name: str) -> Part:
    source = (
        files(f"odesmith.templates.{folder}").joinpath(f"{name}.py").read_text("utf-8")
    )
    tree = ast.parse(source)
    needs, imports, end = [], [], tree.body[0].end_lineno
    for node in tree.body[1:]:
        if isinstance(node, ast.Import):
            imports += [(ast.unparse(alias), "") for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.level:
            needs.append(node.module or "")
        elif isinstance(node, ast.ImportFrom):
            imports += [(node.module or "", alias.name) for alias in node.names]
        else:
            break
        end = node.end_lineno
    notes = (
        f"# {line}".rstrip() for line in (ast.get_docstring(tree) or "").splitlines()
    )
    code = "\n".join(source.splitlines()[end:]).strip()
    gap = (
        "\n\n"
        if ast.parse(code).body[0].__class__ in (ast.FunctionDef, ast.ClassDef)
        else "\n"
    )
    banner = "\n".join([RULE, *notes])
    return Part(tuple(needs), tuple(imports), f"{banner}\n{gap}{code}\n")


def rests_on(folder: str, name: str, other: str) -> bool:
    """Whether a file is `other`, or needs it by way of any files."""
    needs = () if name.startswith(SUPPLIED) else read_part(folder, name).needs
    return name == other or any(rests_on(folder, need, other) for need in needs)


def splice(
    folder: str,
    wanted: Iterable[str],
    swaps: Mapping[str, str],
    imports: Iterable[tuple[str, str]],
) -> tuple[str, str]:
    """The import lines and the body for some files and all that they need.

    `swaps` names a file to use in place of another that defines the same functions.
    """
    parts: dict[str, Part] = {}

    def include(name: str) -> None:
        name = swaps.get(name, name)
        if not name.startswith(SUPPLIED) and name not in parts:
            part = read_part(folder, name)
            for need in part.needs:
                include(need)
            parts[name] = part

    for name in wanted:
        include(name)
    everything = [
        *imports,
        *(entry for part in parts.values() for entry in part.imports),
    ]
    return _import_lines(everything), "\n\n".join(part.body for part in parts.values())


def _import_lines(imports: Iterable[tuple[str, str]]) -> str:
    """Merge imports, in the order that isort and ruff expect."""
    names = defaultdict(set)
    for module, name in imports:
        names[
            module.split(".")[0] not in sys.stdlib_module_names, bool(name), module
        ].add(name)
    groups = defaultdict(list)
    for (third_party, has_names, module), found in sorted(names.items()):
        ordered = in_lint_order(found)
        line = (
            f"from {module} import {', '.join(ordered)}"
            if has_names
            else f"import {module}"
        )
        groups[third_party].append(line)
    return "\n\n".join("\n".join(lines) for lines in groups.values())


def in_lint_order(names: Iterable[str]) -> list[str]:
    """Constants, then classes, then functions."""
    return sorted(
        names, key=lambda name: (not name.isupper(), name[:1].islower(), name.lower())
    )
