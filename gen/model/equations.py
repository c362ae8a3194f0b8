"""Reads a model's equations, definitions and initial values, and finds its states."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import sympy as sp

from ..errors import ModelError, Place, at, listing
from . import expressions, indices, keys, lags, structure
from . import scope as kinds
from .arrays import MAX_ENTRIES
from .functions import symbols_in
from .normal import normal_system
from .parts import Equation, Formula, Frozen, Written
from .scope import Scope, split_primes

if TYPE_CHECKING:
    from .model import Model


def read(
    scope: Scope, equations: list[Any], initial: Any, definitions: Any, outputs: Any
) -> tuple[Written, list[str]]:
    """The system as it was given, with its arrays written out; and the outputs' names."""
    tables = {"initial": initial, "definitions": definitions, "outputs": outputs}
    given = [
        k for title in tables for k in keys.read_keys(tables[title], title, scope.words)
    ]
    owners: dict[str, str | int] = {}
    for key in given:
        if (owner := owners.setdefault(key.stem, key.place[0])) != key.place[0]:
            meaning = kinds.VARIABLE if owner == "initial" else kinds.DEFINITION
            raise ModelError(f"{key.stem!r} is already {meaning}", key.place)
    entries = keys.declared(given, scope.words)
    starts = {name: e for name, e in entries.items() if e.place[0] == "initial"}
    named = {name: e for name, e in entries.items() if name not in starts}
    scope.declare_entries(
        {k: e.place for k, e in starts.items()}, kinds.VARIABLE, "initial"
    )
    scope.declare_entries(
        {k: e.place for k, e in named.items()}, kinds.DEFINITION, "definitions"
    )
    order = scope.order_definitions({name: e.parsed for name, e in named.items()})
    ordered = {name: scope.formula(named[name].parsed) for name in order}
    listed: list[Equation] = []
    places: dict[Place, Place] = {}
    for index, equation in enumerate(equations):
        with at("equations", index):
            for parsed in expressions.equations(equation, scope.words):
                scope.check(parsed, relative=True)
                places["equations", len(listed)] = "equations", index
                left, right = parsed.sides
                listed.append(Equation(left, right, parsed.text))
            if len(listed) > MAX_ENTRIES:
                raise ModelError(f"a model may have at most {MAX_ENTRIES:,} equations")
    values = {}
    for name, (parsed, place) in starts.items():
        with at(*place):
            rule = "an initial value may depend on parameters and errors only"
            scope.restrict(parsed, (kinds.PARAMETER, kinds.ERROR), rule)
            values[scope.state_name(name)] = scope.formula(parsed)
    scope.places |= places
    shown = [name for name, entry in named.items() if entry.place[0] == "outputs"]
    return Written(tuple(listed), Frozen(ordered), Frozen(values)), shown


def system(model: "Model", scope: Scope, written: Written) -> dict[str, Any]:
    """The fields of a model that describe its system."""
    if model.discrete:
        return {"written": written, **_difference_system(model, scope, written)}
    machine, ideal = (
        (differential_system(written, zeroed) for zeroed in ((), model.lags))
        if model.lags
        else [differential_system(written, ())] * 2
    )
    structure.check_initial(
        ideal["orders"], machine["orders"], written.initial, not ideal["blocks"]
    )
    # Only the derivation can tell the true order of coupled equations.
    plain = len(ideal["blocks"]) == len(ideal["unknowns"])
    if model.lags and plain and machine["orders"] == ideal["orders"]:
        raise ModelError(lags.NO_RISE, ("errors", model.lags[0]))
    free = set(ideal["states"]) - set(ideal["unknowns"])
    settled = free | set(machine["unknowns"])
    gained = tuple(state for state in machine["states"] if state not in settled)
    return {"written": written, "lag_states": gained, **ideal}


def _uses(
    equations: Collection[Equation], definitions: dict[str, Formula]
) -> list[Collection[str]]:
    """The names that each equation rests on, through any definitions."""
    leaves: dict[str, Collection[str]] = {}

    def names_in(expr: sp.Expr) -> Collection[str]:
        return dict.fromkeys(
            n for s in symbols_in(expr) for n in leaves.get(s.name, [s.name])
        )

    for name, formula in definitions.items():
        leaves[name] = names_in(formula.expr)
    return [names_in(equation.residual) for equation in equations]


def differential_system(written: Written, zeroed: Collection[str]) -> dict[str, Any]:
    """The system that is left with some lambda errors at zero."""
    equations, definitions = normal_system(
        *lags.without(zeroed, written.equations, written.definitions)
    )
    uses = _uses(equations, definitions)
    orders = structure.variable_orders(
        list(dict.fromkeys(split_primes(name)[0] for name in written.initial)),
        [
            [str(e.lhs)] if e.beyond else names
            for e, names in zip(equations, uses, strict=True)
        ],
    )
    states = tuple(
        v + "'" * primes
        for v, order in orders.items()
        for primes in range(max(order, 1))
    )
    unknowns = tuple(v + "'" * order for v, order in orders.items())
    rows = {*states, *unknowns}
    where = f"with {listing(zeroed)} at zero, " if zeroed else ""
    return {
        "equations": equations,
        "definitions": definitions,
        "initial": {
            name: formula for name, formula in written.initial.items() if name in rows
        },
        "orders": orders,
        "states": states,
        "unknowns": unknowns,
        "blocks": (
            ()
            if any(e.beyond for e in equations)
            else structure.differential_blocks(unknowns, uses, where)
        ),
    }


def _difference_system(
    model: "Model", scope: Scope, written: Written
) -> dict[str, Any]:
    if model.lags:
        raise ModelError(
            "a difference equation cannot have lambda errors", ("errors", model.lags[0])
        )
    variables = list(dict.fromkeys(map(scope.base, written.initial)))
    scope.shifter = indices.Shifter(
        model.time, variables, written.definitions, scope.entries
    )
    equations, offsets = indices.arrange(
        scope.shifter, written.equations, written.initial
    )
    uses = _uses(equations, scope.shifter.definitions)
    structure.variable_orders(
        variables, [[scope.base(name) for name in names] for names in uses]
    )
    unknowns = tuple(indices.indexed(v, offsets[v].start + 1) for v in variables)
    return {
        "equations": tuple(equations),
        "definitions": scope.shifter.definitions,
        "initial": written.initial,
        "orders": {v: len(offsets[v]) for v in variables},
        "states": tuple(
            indices.indexed(v, k)
            for v in variables
            for k in sorted(offsets[v] or [0], key=abs)
        ),
        "unknowns": unknowns,
        "blocks": structure.blocks(unknowns, uses),
    }
