"""Checks on the shape of a model's keys and tables, before their meaning is known."""

import keyword
import re
import sys
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from ...aliases import Keywords
from ...errors import ModelError, at, listing, shorten, suggestion
from ..schema.functions import RESERVED
from ..schema.methods import ADAPTIVE, FIXED_STEP
from ..schema.records import Error
from .expressions import name_of, number
from .multistep import read_formula
from .vocabulary import Vocabulary

# For each kind of error: the keys that it needs, and those that it may have.
_ERROR_KEYS = {
    "alpha": ((), ("size", "sigma")),
    "beta": (("state",), ("at", "size", "sigma")),
    "noise": (("state", "intensity"), ()),
    "lambda": (("size",), ()),
}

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

LONGEST_NAME = 100  # so that the files named after a model fit any file system


def module_name(stem: str) -> str:
    """Make a file's stem into a name that is safe to import."""
    name = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", stem)).strip("_")
    if not name.isidentifier():
        name = f"model_{re.sub(r'[^0-9A-Za-z_]', '', name)}".rstrip("_")
    name = name[:LONGEST_NAME].rstrip("_")
    return f"{name}_model" if keyword.iskeyword(name) or name in _IMPORTED else name


def model_name(value: object) -> str:
    """Check the `name` key."""
    name = text(value, "name")
    if name != module_name(name):
        raise ModelError(
            f"the name {shorten(name)!r} cannot be a Python module's, or would hide"
            f" another; try {module_name(name)!r}",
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


def span(value: object, words: Vocabulary) -> tuple[float, float]:
    """Check the `span` key."""
    ends = sequence(value, "span", "span = [0, 10]")
    with at("span"):
        if len(ends) != 2:
            raise ModelError("span must hold a start and an end, as in span = [0, 10]")
        start, end = (number(given, words) for given in ends)
        if start == end:
            raise ModelError("span starts and ends at the same time")
        if words.step and (start % 1 or end % 1 or end < start):
            raise ModelError(
                "a difference equation's span counts steps forward, in whole numbers"
            )
    return start, end


def order(value: object) -> int:
    """Check the `order` key."""
    if isinstance(value, bool) or str(value) not in ("0", "1", "2", "3"):
        raise ModelError(f"order must be 0, 1, 2 or 3, not {value!r}", ("order",))
    return int(str(value))


def methods(value: object, own: Collection[str], discrete: bool) -> tuple[str, ...]:
    """Check the `methods` key, which may name the model's `own` schemes."""
    if discrete and value not in (None, ["iterate"]):
        raise ModelError(
            "a difference equation is simply iterated; leave methods out", ("methods",)
        )
    if discrete or value is None:
        return ("iterate",) if discrete else ADAPTIVE
    names = [str(name) for name in sequence(value, "methods", 'methods = ["radau"]')]
    known = (*ADAPTIVE, *FIXED_STEP, *own)
    offer = f"; the methods are {', '.join(known)}"
    with at("methods"):
        if not names:
            raise ModelError(f"methods is empty{offer}")
        for name in names:
            if name not in known:
                raise ModelError(
                    f"unknown method {name!r}{suggestion(name, known) or offer}"
                )
    return tuple(dict.fromkeys(names))


def schemes(table: object) -> dict[str, str]:
    """Check the [schemes] table."""
    found = dict(entries(table, "schemes", "t"))
    for name, formula in found.items():
        with at("schemes", name):
            if name in (*ADAPTIVE, *FIXED_STEP, "auto", "iterate") or not re.fullmatch(
                r"[\w-]+", name
            ):
                raise ModelError(
                    "a scheme needs a name of its own, of letters, digits, _ and -"
                )
            if not isinstance(formula, str):
                raise ModelError(
                    'expected a formula such as "y[n+1] = y[n-1] + 2*h*f[n]"'
                )
            read_formula(formula)
    return found


def error(value: object, time: str) -> Error:
    """Check one entry of [errors]."""
    if not isinstance(value, Mapping) or "kind" not in value:
        raise ModelError('an error needs a kind, as in { kind = "alpha", size = 0.01 }')
    kind = str(value["kind"])
    if kind not in _ERROR_KEYS:
        hint = (
            suggestion(kind, _ERROR_KEYS) or f"; the kinds are {listing(_ERROR_KEYS)}"
        )
        raise ModelError(f"unknown kind of error {kind!r}{hint}")
    needed, optional = _ERROR_KEYS[kind]
    example = f'{{ kind = "{kind}"{"".join(f", {key} = ..." for key in needed)} }}'
    given = record(value, ("kind", *needed, *optional), needed, example)
    amounts: Keywords = {
        key: number(given[key]) for key in given if key not in ("kind", "state")
    }
    for key in ("sigma", "intensity"):
        if amounts.get(key, 0) < 0:
            raise ModelError(f"{key} cannot be negative")
    if kind == "lambda" and amounts["size"] <= 0:
        raise ModelError("a lambda error's size must be positive")
    return Error(
        kind, state=name_of(given.get("state", ""), time).replace(" ", ""), **amounts
    )
