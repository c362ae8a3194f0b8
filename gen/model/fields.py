"""Checks on the shape of a model's keys and tables, before their meaning is known."""

import keyword
import re
import sys
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from ..errors import ModelError, at, listing, shorten, suggestion
from .expressions import name_of, number
from .functions import RESERVED
from .parts import Error

METHODS = ("dop853", "radau")

_FIXED_STEP = re.compile(
    r"euler|rk4|trapezoid|theta|adams[2-8]|bdf[1-5]|exponential|fowler|energy-[abc]"
)
_ERROR_KEYS = {"alpha": ("kind", "size", "sigma")}
_UNSUPPORTED_ERRORS = ("beta", "noise", "lambda")

# A module with one of these names would hide a package that it, or its harness, imports.
_IMPORTED = {
    *sys.stdlib_module_names,
    *("numpy", "scipy", "numba", "llvmlite", "pytest", "pluggy", "py", "conftest"),
    *(
        "odesmith",
        "sympy",
        "mpmath",
        "matplotlib",
        "packaging",
        "iniconfig",
        "pygments",
    ),
}


def module_name(stem: str) -> str:
    """Make a file's stem into a name that is safe to import."""
    name = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", stem)).strip("_")
    if not name.isidentifier():
        name = f"model_{re.sub(r'[^0-9A-Za-z_]', '', name)}".rstrip("_")
    return f"{name}_model" if keyword.iskeyword(name) or name in _IMPORTED else name


def model_name(value: object) -> str:
    """Check the `name` key."""
    name = text(value, "name")
    if name != module_name(name) or len(name) > 100:
        raise ModelError(
            f"the name {shorten(name)!r} cannot be a Python module's, or would hide"
            f" another; try {module_name(name)[:100]!r}",
            ("name",),
        )
    return name


def text(value: object, key: str) -> str:
    """Check that a key holds text."""
    if not isinstance(value, str):
        raise ModelError(f"{key} must be text in quotes", (key,))
    return value


def identifier(name: str) -> str:
    """Check a name that the user declares."""
    if not re.fullmatch(r"[^\W\d]\w*", name):
        raise ModelError(
            f"{shorten(name)!r} is not a name: use letters, digits and _,"
            " starting with a letter"
        )
    if name in RESERVED:
        raise ModelError(f"{name!r} has a fixed meaning; choose another name")
    return name


def sequence(value: object, key: str, example: str) -> list[Any]:
    """Check that a key holds a list."""
    if isinstance(value, str | bytes | Mapping) or not hasattr(value, "__iter__"):
        raise ModelError(f"{key} must be a list, as in {example}", (key,))
    return list(value)


def entries(table: object, key: str, time: str) -> Iterator[tuple[str, Any]]:
    """The names and values in a table."""
    if table is None:
        return
    if not isinstance(table, Mapping):
        raise ModelError(f"[{key}] must be a table of names and values", (key,))
    seen = set()
    for given, value in table.items():
        with at(key, str(given)):
            name = name_of(given, time)
            if name in seen:
                raise ModelError(f"{name!r} is given twice")
        seen.add(name)
        yield name, value


def record(
    value: object, allowed: Collection[str], required: Sequence[str], example: str
) -> Mapping[str, Any]:
    """Check that a value is a table with the right keys."""
    if not isinstance(value, Mapping):
        raise ModelError(f"expected a table such as {example}")
    for key in value:
        if key not in allowed:
            hint = suggestion(str(key), allowed) or f"; the keys are {listing(allowed)}"
            raise ModelError(f"unknown key {key!r}{hint}")
    for key in required:
        if key not in value:
            raise ModelError(f"{key!r} is missing, as in {example}")
    return value


def span(value: object) -> tuple[float, float]:
    """Check the `span` key."""
    ends = sequence(value, "span", "span = [0, 10]")
    with at("span"):
        if len(ends) != 2:
            raise ModelError("span must hold a start and an end, as in span = [0, 10]")
        start, end = map(number, ends)
        if start == end:
            raise ModelError("span starts and ends at the same time")
    return start, end


def order(value: object) -> int:
    """Check the `order` key."""
    if isinstance(value, bool) or str(value) not in ("0", "1", "2"):
        raise ModelError(f"order must be 0, 1 or 2, not {value!r}", ("order",))
    return int(str(value))


def methods(value: object) -> tuple[str, ...]:
    """Check the `methods` key."""
    names = [str(name) for name in sequence(value, "methods", 'methods = ["radau"]')]
    offer = f"; the methods are {listing(METHODS)}"
    with at("methods"):
        if not names:
            raise ModelError(f"methods is empty{offer}")
        for name in names:
            if _FIXED_STEP.fullmatch(name):
                raise ModelError(f"the method {name!r} is not supported{offer}")
            if name not in METHODS:
                hint = suggestion(name, METHODS) or offer
                raise ModelError(f"unknown method {name!r}{hint}")
    return tuple(dict.fromkeys(names))


def error(value: object) -> Error:
    """Check one entry of [errors]."""
    example = '{ kind = "alpha", size = 0.01 }'
    if not isinstance(value, Mapping) or "kind" not in value:
        raise ModelError(f"an error needs a kind, as in {example}")
    kind = str(value["kind"])
    if kind in _UNSUPPORTED_ERRORS:
        raise ModelError(f"{kind} errors are not supported")
    if kind not in _ERROR_KEYS:
        hint = (
            suggestion(kind, _ERROR_KEYS) or f"; the kinds are {listing(_ERROR_KEYS)}"
        )
        raise ModelError(f"unknown kind of error {kind!r}{hint}")
    given = record(value, _ERROR_KEYS[kind], (), example)
    amounts = {key: number(given[key]) for key in given if key != "kind"}
    if amounts.get("sigma", 0) < 0:
        raise ModelError("sigma cannot be negative")
    return Error(kind, **amounts)
