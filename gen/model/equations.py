"""Reads a model's equations, definitions and initial values, and finds its states."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import sympy as sp

from ..errors import ModelError, at, listing
from . import expressions, fields, indices, lags, structure
from . import scope as kinds
from .functions import symbols_in
from .parts import Equation, Formula, Frozen, Written
from .scope import Scope, base_name

if TYPE_CHECKING:
    from .model import Model


def read(
    model: "Model", scope: Scope, equations: list[Any], definitions: Any, initial: Any
) -> dict[str, Any]:
    """The fields of a model that describe its system."""
    starts = fields.formulas(initial, "initial", model.time)
    variables = list(dict.fromkeys(map(base_name, starts)))
    for variable in variables:
        with at("initial", variable):
            if variable.endswith("(0)"):
                raise ModelError(f"write {variable[:-3]} here, without the (0)")
            scope.declare(variable, kinds.VARIABLE)
    named = fields.formulas(definitions, "definitions", model.time)
    for name in named:
        with at("definitions", name):
            scope.declare(name, kinds.DEFINITION)
    ordered = {
        name: scope.formula(named[name]) for name in scope.order_definitions(named)
    }
    listed = []
    for index, given in enumerate(equations):
        with at("equations", index):
            parsed = expressions.equation(given, model.time)
            scope.check(parsed, relative=True)
        listed.append(Equation(parsed.sides[0], parsed.sides[1], parsed.text))
    values = {}
    for name, parsed in starts.items():
        with at("initial", name):
            rule = "an initial value may depend on parameters and errors only"
            scope.restrict(parsed, (kinds.PARAMETER, kinds.ERROR), rule)
            values[scope.state_name(name)] = scope.formula(parsed)
    written = Written(tuple(listed), Frozen(ordered), Frozen(values))
    if model.discrete:
        return {"written": written, **_difference_system(model, scope, written)}
    machine, ideal = (
        (differential_system(written, zeroed) for zeroed in ((), model.lags))
        if model.lags
        else [differential_system(written, ())] * 2
    )
    structure.check_initial(ideal["orders"], machine["orders"], values)
    if model.lags and machine["orders"] == ideal["orders"]:
        cause = "a lambda error must multiply a derivative that raises the order; this one is an alpha error"
        raise ModelError(cause, ("errors", model.lags[0]))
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
    equations, definitions = lags.without(
        zeroed, written.equations, written.definitions
    )
    uses = _uses(equations, definitions)
    orders = structure.variable_orders(
        list(dict.fromkeys(map(base_name, written.initial))), uses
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
        "blocks": structure.blocks(unknowns, uses, where),
    }


def _difference_system(
    model: "Model", scope: Scope, written: Written
) -> dict[str, Any]:
    if model.lags:
        raise ModelError(
            "a difference equation cannot have lambda errors", ("errors", model.lags[0])
        )
    variables = list(dict.fromkeys(map(base_name, written.initial)))
    scope.shifter = indices.Shifter(model.time, variables, written.definitions)
    equations, offsets = indices.arrange(
        scope.shifter, written.equations, written.initial
    )
    uses = _uses(equations, scope.shifter.definitions)
    structure.variable_orders(
        variables, [[base_name(name) for name in names] for names in uses]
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
