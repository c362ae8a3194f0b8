"""Reads [[queries]]: quantities that a result works out only when it is asked for them."""

import math
import re
from collections.abc import Iterator, Mapping

import sympy as sp

from ...errors import ModelError, at, shorten
from ..schema import namespace as kinds
from ..schema.description import Dynamics
from ..schema.records import Formula
from . import fields
from .expressions import Given, Parsed
from .scope import Scope
from .vocabulary import Bound

EXAMPLE = '{ of = ["A", "B"], "amount(x)" = "x*V" }'
_LABEL = re.compile(r"([^\W\d]\w*)(?:\(([^\W\d]\w*)\))?")


def read(model: Dynamics, scope: Scope, listed: object) -> dict[str, Formula | float]:
    """Each label's formula. A number that is not finite stands for itself."""
    found: dict[str, Formula | float] = {}
    for index, record in enumerate(fields.sequence(listed, "queries", "[[queries]]")):
        with at("queries", index):
            if model.discrete:
                raise ModelError("a difference equation has no queries; use [outputs]")
            if not isinstance(record, Mapping):
                raise ModelError(f"expected a table such as {EXAMPLE}")
            if record.get("all") is True:
                found = _all(model, scope) | found
            for label, given, bound in _entries(record):
                if label in scope.kinds or label in found:
                    raise ModelError(f"{label!r} already has a meaning")
                found[label] = _value(model, scope, given, bound)
    return found


def _rates_in(model: Dynamics, scope: Scope, names: tuple[str, ...]) -> list[str]:
    """The derivatives that some names rest on, and that a result does not hold."""
    return [k for k in scope.leaves(names) if "'" in k and k not in model.states]


def _all(model: Dynamics, scope: Scope) -> dict[str, Formula | float]:
    """The parameters and the definitions that a result does not have already."""
    defined = (k for k in model.definitions if ("definitions", k) in scope.places)
    return {
        name: Formula(sp.Symbol(name), name)
        for name in (*model.parameters, *defined)
        if name not in model.outputs
        and sp.Symbol(name) not in scope.held
        and not _rates_in(model, scope, (name,))
    }


def _entries(record: Mapping[str, object]) -> Iterator[tuple[str, Given, Bound]]:
    listed = record.get("of")
    names = listed if isinstance(listed, list | tuple) else None
    for key, value in record.items():
        if (key == "of" and names is not None) or (
            key == "all" and isinstance(value, bool)
        ):
            continue
        parts, given = _LABEL.fullmatch(str(key)), Given(value)
        if not parts or (names is not None and not parts[2]):
            raise ModelError(
                f"{shorten(str(key))!r} is not a label; write one as in {EXAMPLE}"
            )
        if names is None:
            yield key, given, {}
        for name in map(fields.identifier, map(str, names or ())):
            yield f"{parts[1]}({name})", given, {parts[2]: sp.Symbol(name)}


def _value(
    model: Dynamics, scope: Scope, given: Given, bound: Bound
) -> Formula | float:
    if isinstance(given.value, float) and not math.isfinite(given.value):
        return given.value
    parsed: Parsed | None = given.entries(scope.words, bound).get(())
    if parsed is None:
        raise ModelError("a query is one number, and not an array")
    scope.check(parsed)
    for name in _rates_in(model, scope, parsed.names):
        raise ModelError(
            f"a query may use {kinds.TIME}, the states and the inputs; {name} needs [outputs]"
        )
    return scope.formula(parsed)
