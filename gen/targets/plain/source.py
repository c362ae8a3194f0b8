"""Fills in the plain target's templates, and gives the source its imports and its format."""

import ast
import builtins
import io
import operator
import symtable
import tokenize
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from importlib.resources import files

import black
import jinja2

from ...errors import shorten
from ...version import MARK, VERSION
from ..python.printer import FROM_MATH, SOURCES
from ..python.progressions import MOST_LISTED
from ..python.text import in_docstring, table_text, wrapped
from .functions import WIDTH

# What a template may use, in the order of the lines that import it: the standard library, then the rest.
_MODULES = ("importlib.util", "math", "re", "sys", "warnings"), ("pytest",)
_FROM = (
    {
        "bisect": "bisect",
        "collections.abc": "Callable Iterator Mapping Sequence",
        "contextlib": "suppress",
        "copy": "copy",
        "dataclasses": "dataclass",
        "functools": "cache lru_cache partial",
        "hashlib": "sha256",
        "itertools": "compress islice product",
        "math": " ".join(sorted(FROM_MATH)),
        "pathlib": "Path",
        "typing": "Any NamedTuple cast",
    },
    {
        "numpy.linalg": "eigvals",
        "numpy.typing": "ArrayLike NDArray",
        "scipy": "sparse",
        "scipy.integrate": "DOP853 LSODA Radau solve_ivp",
        "scipy.interpolate": "CubicSpline PchipInterpolator",
        "scipy.linalg": "expm",
        "scipy.optimize": "brentq linear_sum_assignment",
        "scipy.special": "exprel",
    },
)


def _numbers(values: Sequence[float]) -> str:
    if len(values) <= MOST_LISTED:
        return repr(list(values))
    return f"np.array({table_text(([x] for x in values), WIDTH - 6)}.split(), float)"


def _indices(rows: Sequence[int]) -> str:
    if len(rows) > 4 and list(rows) == list(range(rows[0], rows[-1] + 1)):
        return f"list(range({rows[0]}, {rows[-1] + 1}))"
    return repr(list(rows))


def _qualified(source: str, names: Collection[str]) -> str:
    """With each of `names` taken from the run's own system."""
    lines, previous = source.splitlines(keepends=True), ""
    found = []
    for token in tokenize.generate_tokens(io.StringIO(source).readline):
        if token.type == tokenize.NAME and token.string in names and previous != ".":
            found.append(token.start)
        previous = token.string
    for line, column in reversed(found):
        text = lines[line - 1]
        owner = "self" if text.startswith(" " * 8 + "self.") else "run"
        lines[line - 1] = f"{text[:column]}{owner}.system.{text[column:]}"
    return "".join(lines)


@jinja2.pass_context
def _of_system(context: jinja2.runtime.Context, source: str) -> str:
    names = context["system_parts"]
    return _qualified(source, names) if names else source


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("odesmith.templates", "plain"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        literal=repr,
        doc=in_docstring,
        wrapped=wrapped,
        short=lambda text: shorten(" ".join(text.split()), 36),
        numbers=_numbers,
        merged=operator.or_,
        indices=_indices,
        of_system=_of_system,
    )
    return environment


def filled(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)


def _tables(table: symtable.SymbolTable) -> Iterator[symtable.SymbolTable]:
    yield table
    for child in table.get_children():
        yield from _tables(child)


def _free_names(source: str) -> set[str]:
    """The global names that it uses and does not define."""
    top = symtable.symtable(source, "module", "exec")
    used = {
        s.get_name() for t in _tables(top) for s in t.get_symbols() if s.is_global()
    }
    return used - {s.get_name() for s in top.get_symbols() if s.is_assigned()}


@cache
def _helpers() -> dict[str, str]:
    """The source of each function that a formula may call, and of the constants in those."""
    found = dict(SOURCES)
    for name in ("functions", "stable_forms"):
        text = (files("odesmith.templates.solver.core") / f"{name}.py").read_text(
            "utf-8"
        )
        lines = text.splitlines()
        for node in ast.parse(text).body:
            if isinstance(node, ast.FunctionDef):
                found[node.name] = "\n".join(lines[node.lineno - 1 : node.end_lineno])
            elif isinstance(node, ast.Assign):
                first = node.lineno - 1 - lines[node.lineno - 2].startswith("#")
                found[ast.unparse(node.targets[0])] = "\n".join(
                    lines[first : node.end_lineno]
                )
    return found


def _with_helpers(source: str) -> str:
    texts = ""
    while wanted := sorted(_free_names(source + texts) & _helpers().keys()):
        texts = "\n\n".join([*(_helpers()[name] for name in wanted), texts]) + "\n"
    return source.replace(HELPERS, texts, 1)


HELPERS = "\n# The helpers go here.\n"


def _imports(source: str) -> str:
    free, groups = _free_names(source) - (set(dir(builtins)) - FROM_MATH), []
    for modules, offers in zip(_MODULES, _FROM, strict=True):
        lines = ["import numpy as np"] * ("np" in free and "scipy" in offers)
        lines += [f"import {name}" for name in modules if name.split(".")[0] in free]
        for module, names in offers.items():
            if taken := [name for name in names.split() if name in free]:
                lines.append(f"from {module} import {', '.join(taken)}")
        groups.append("\n".join(lines))
    return "\n\n".join(groups)


def _lifted_rules(source: str) -> str:
    """Those of ruff's that the user's own names and text break, if any."""
    top = symtable.symtable(source, "module", "exec")
    own = {
        s.get_name()
        for table in list(_tables(top))[1:]
        for s in table.get_symbols()
        if s.is_local() and table.get_type() == "function"
    }
    broken = {
        "E501": any(len(line) > WIDTH for line in source.splitlines()),
        "E741": bool(own & {"l", "I", "O"}),
        "N803, N806": any(name != name.lower() for name in own),
    }
    rules = ", ".join(rule for rule, holds in broken.items() if holds)
    return f"# ruff: noqa: {rules}\n" * bool(rules)


def finished(docstring: str, body: str) -> str:
    """A whole file, as black would leave it."""
    body = _with_helpers(body)
    mode = black.Mode(target_versions={black.TargetVersion.PY311})
    imports = _imports(body)
    source = black.format_str(f"{docstring}\n{imports}\n\n{body}", mode=mode)
    untyped = '# mypy: disable-error-code="import-untyped"\n' * ("scipy" in imports)
    return f"# {MARK} {VERSION}. Edit the model, not this file.\n{_lifted_rules(source)}{untyped}{source}"
