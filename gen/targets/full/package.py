"""Reads the solver's or the harness's package, as definitions that can be picked out."""

import ast
import symtable
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable

Import = tuple[str, str]  # a module, and a name from it or ""


@dataclass(frozen=True, eq=False)
class Definition:
    """A top-level statement, with the comments above it."""

    text: str
    gap: int  # how many blank lines were before it
    names: frozenset[str]  # that it defines
    uses: frozenset[str]
    replaces: str  # the kernel that it is the compiled form of, or ""
    is_block: bool  # a function or a class
    docstring: str


@dataclass(frozen=True, eq=False)
class SourceFile:
    docstring: str
    own_imports: Mapping[str, str]  # the file that each name comes from
    imports: tuple[tuple[str, Import], ...]  # the others, by the name that each binds
    definitions: tuple[Definition, ...]

    def defining(self, name: str) -> list[Definition]:
        return [found for found in self.definitions if name in found.names]


def folder_of(package: str) -> Traversable:
    return files("odesmith.templates").joinpath(package)


def source_texts(folder: Traversable, prefix: str = "") -> Iterator[tuple[str, str]]:
    """Each Python file's path within a folder, and its text."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir():
            yield from source_texts(entry, f"{prefix}{entry.name}/")
        elif entry.name.endswith(".py"):
            yield prefix + entry.name, entry.read_text("utf-8")


def offered_names(package: str) -> Mapping[str, str]:
    """The names that generated code may use, and the file of each."""
    return read_file(package, "__init__").own_imports


def free_names(source: str) -> set[str]:
    """The global names that some source reads."""
    tables = [top := symtable.symtable(source, "<source>", "exec")]
    for table in tables:
        tables += table.get_children()
    return {
        symbol.get_name()
        for table in tables
        for symbol in table.get_symbols()
        if symbol.is_referenced() and (table is top or symbol.is_global())
    }


@cache
def read_file(package: str, path: str) -> SourceFile:
    source = folder_of(package).joinpath(f"{path}.py").read_text("utf-8")
    tree, lines = ast.parse(source), source.splitlines()
    own: dict[str, str] = {}
    imports, definitions = [], []
    end = tree.body[0].end_lineno
    for node in tree.body[1:]:
        if isinstance(node, ast.Import):
            for alias in node.names:
                bound = alias.asname or alias.name.partition(".")[0]
                imports.append((bound, (ast.unparse(alias), "")))
        elif isinstance(node, ast.ImportFrom) and node.level:
            parts = [*path.split("/")[: -node.level], *str(node.module).split(".")]
            own |= {alias.name: "/".join(parts) for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imports += [(a.name, (str(node.module), a.name)) for a in node.names]
        else:
            definitions.append(
                _definition(node, "\n".join(lines[end : node.end_lineno]))
            )
        end = node.end_lineno
    return SourceFile(
        ast.get_docstring(tree) or "", own, tuple(imports), tuple(definitions)
    )


def _definition(node: ast.stmt, text: str) -> Definition:
    code = text.lstrip("\n")
    replaces, docstring = "", ""
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        names, docstring = {node.name}, ast.get_docstring(node) or ""
        calls = (part for part in node.decorator_list if isinstance(part, ast.Call))
        keywords = (k for call in calls for k in call.keywords if k.arg == "replaces")
        replaces = "".join(ast.unparse(keyword.value) for keyword in keywords)
    else:
        names = set(_stored(getattr(node, "targets", None) or [vars(node)["target"]]))
    is_block = isinstance(node, ast.FunctionDef | ast.ClassDef)
    uses = frozenset(free_names(code))
    return Definition(
        code,
        len(text) - len(code),
        frozenset(names),
        uses,
        replaces,
        is_block,
        docstring,
    )


def _stored(targets: Iterable[ast.expr]) -> Iterator[str]:
    for target in targets:
        yield from (node.id for node in ast.walk(target) if isinstance(node, ast.Name))
