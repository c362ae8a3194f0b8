"""Reads what is known of a model: closed forms, references, invariants, and data for methods."""

from collections.abc import Mapping
from dataclasses import replace

from ...errors import ModelError, at, suggestion
from ..lower.systems import differential_system
from ..schema import namespace as kinds
from ..schema.description import Dynamics
from ..schema.records import Formula, Frozen, Quantity, Reference
from ..schema.terms import symbols_in
from . import expressions, fields, keys
from .expressions import Parsed
from .scope import Scope, quantity

Forms = dict[Quantity, Formula]


def variables_in(
    model: Dynamics, scope: Scope, parsed: Parsed
) -> tuple[Formula, list[str]]:
    """A checked formula, and the variables and derivatives that it rests on."""
    scope.check(parsed)
    formula = scope.formula(parsed)
    names = (
        s.name
        for s in symbols_in(
            formula.expr, *model.definitions_for([formula.expr]).values()
        )
    )
    return formula, [name for name in names if scope.kind(name) == kinds.VARIABLE]


def potential(model: Dynamics, scope: Scope, value: object) -> Formula | None:
    if value is None:
        return None
    with at("potential"):
        return variables_in(model, scope, expressions.expression(value, scope.words))[0]


def design(model: Dynamics, fowler: object) -> dict[str, float]:
    found, known = {}, (*model.definitions, *model.states, model.time)
    with at("fowler", "design"):
        given = (
            {}
            if fowler is None
            else fields.record(fowler, ("design",), (), "design = { A = 5 }")
        )
        for name, value in fields.entries(given.get("design"), "fowler", model.time):
            if name not in known:
                raise ModelError(
                    f"{name!r} is not a definition, a state or the time{suggestion(name, known)}"
                )
            found[name] = expressions.number(value)
    return found


def _quantity(model: Dynamics, name: str) -> Quantity:
    found = quantity(
        name, (*model.states, *model.outputs, *model.measures), model.inputs
    )
    if len(found.by) > model.order:
        raise ModelError(f"{name} needs order = {len(found.by)}, not {model.order}")
    for lag in set(found.by) & set(model.lags):
        raise ModelError(f"there is no derivative by the lambda error {lag}")
    return found


def exact(model: Dynamics, scope: Scope, table: object) -> tuple[Forms, Forms]:
    """The closed forms of the ideal problem, and those of the problem with its lags."""
    forms: tuple[Forms, Forms] = {}, {}
    named = model
    if model.lags and table:
        named = replace(model, **differential_system(model.written, ())._asdict())
    for name, (parsed, place) in keys.assigned(table, "exact", scope.words):
        scope.places["exact", name] = place
        with at(*place):
            rule = "a closed form may depend on the time, parameters and errors only"
            scope.restrict(parsed, (kinds.TIME, kinds.PARAMETER, kinds.ERROR), rule)
            formula = scope.formula(parsed, at_start=True)
            if _quantity(model, name).state not in (*model.states, *model.outputs):
                raise ModelError(
                    "a measure is one number for the run; give it in [[reference]]"
                )
            used = symbols_in(
                formula.expr, *named.definitions_for([formula.expr]).values()
            )
            lagged = any(symbol.name in model.lags for symbol in used)
            forms[lagged][_quantity(model, name)] = formula
    return forms


def invariants(model: Dynamics, scope: Scope, table: object) -> dict[str, Formula]:
    found = {}
    for name, value in fields.entries(table, "invariants", model.time):
        with at("invariants", name):
            used = []
            for index, parsed in (
                expressions.Given(value).entries(scope.words, {}).items()
            ):
                label = name + f"[{','.join(map(str, index))}]" * bool(index)
                found[label], own = variables_in(model, scope, parsed)
                used += own
            if not used:
                raise ModelError("an invariant must depend on a state")
            if extra := sorted(set(used) - set(model.states)):
                raise ModelError(f"an invariant may use states only, not {extra[0]}")
    return found


def references(model: Dynamics, scope: Scope, listed: object) -> tuple[Reference, ...]:
    found = []
    example = "{ t = 1, rtol = 1e-6, values = { x = 0.5 } }"
    for index, entry in enumerate(
        fields.sequence(listed, "reference", "[[reference]]")
    ):
        with at("reference", index):
            given = fields.record(
                entry, ("t", "rtol", "values"), ("t", "values"), example
            )
            t, rtol = (
                expressions.number(given.get(key, 1e-6)) for key in ("t", "rtol")
            )
            if not 0 < rtol < 1:
                raise ModelError("rtol must be between 0 and 1")
            if model.discrete and (t % 1 or t < model.span[0]):
                raise ModelError("t must be a step of the difference equation")
            if not isinstance(given["values"], Mapping) or not given["values"]:
                raise ModelError(
                    f"values must be a table of quantities, as in {example}"
                )
            values = {
                _quantity(model, name): expressions.constant(entry.parsed)
                for name, entry in keys.assigned(given["values"], "set", scope.words)
            }
        found.append(Reference(t, rtol, Frozen(values)))
    return tuple(found)
