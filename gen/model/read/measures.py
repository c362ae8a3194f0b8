"""Reads [measures] and [outputs], and adds to the system what they need."""

from dataclasses import replace

import sympy as sp

from ...errors import ModelError, at, listing
from ...names import split_primes
from ..lower.held import accumulating
from ..lower.indices import Shifter
from ..lower.rates import Extension
from ..schema import namespace as kinds
from ..schema.description import Dynamics, Setting
from ..schema.records import Formula, Frozen, Measure, Written
from ..schema.terms import If, symbols_in
from . import expressions, fields
from .arrays import entry_name
from .events import check_condition
from .scope import Scope

EXTREMES = "maximum", "minimum", "time_of_maximum", "time_of_minimum"
KINDS = "integral", *EXTREMES, "value"
EXAMPLE = '{ maximum = "x" } or { value = "t", when = "x > 1" }'


def read(table: object, scope: Scope, written: Written) -> dict[str, Measure]:
    """A measure of an array has one for each entry."""
    found = {}
    for name, value in fields.entries(table, "measures", scope.time):
        with at("measures", name):
            scope.declare(name, kinds.MEASURE)
            given = fields.record(value, (*KINDS, "when"), (), EXAMPLE)
            if len(chosen := [kind for kind in KINDS if kind in given]) != 1:
                raise ModelError(f"give one of {listing(KINDS)}, as in {EXAMPLE}")
            when = None
            if "when" in given:
                when = _formula(
                    scope, expressions.expression(given["when"], scope.words)
                )
                check_condition(when.expr, written.definitions)
            elif "value" in given:
                raise ModelError(f"'when' is missing, as in {EXAMPLE}")
            for index, parsed in (
                expressions.Given(given[chosen[0]]).entries(scope.words, {}).items()
            ):
                entry = entry_name(name, index)
                found[entry] = Measure(chosen[0], _formula(scope, parsed), when)
                scope.places["measures", entry] = "measures", name
                scope.kinds[entry] = kinds.MEASURE
                scope.entries |= {entry} - {name}
    return found


def _formula(scope: Scope, parsed: expressions.Parsed) -> Formula:
    scope.check(parsed)
    return scope.formula(parsed)


def extended(
    model: Setting,
    scope: Scope,
    written: Written,
    outputs: list[str],
    measures: dict[str, Measure],
) -> tuple[Written, dict[str, Formula], dict[str, Measure]]:
    """The system with the integrals and any rates added; the outputs; and the measures."""
    shown = {
        name: Formula(sp.Symbol(name), written.definitions[name].text)
        for name in outputs
    }
    if not model.discrete and (outputs or measures):
        more = Extension(written, model.time, model.lags)
        for name, measure in measures.items():
            with at("measures", name):
                _check_orders(more, measure.of.expr, (measure.when or measure.of).expr)
                if measure.kind in EXTREMES:
                    measures[name] = replace(measure, rate=more.rate(measure.of.expr))
        for name, formula in shown.items():
            with at("definitions", name):
                _check_orders(more, formula.expr)
            shown[name] = replace(formula, expr=more.as_state(formula.expr))
        written = more.written
        scope.kinds |= {
            k: kinds.VARIABLE for k in more.initial if scope.base(k) not in scope.kinds
        }
        scope.kinds |= {
            k: kinds.DEFINITION for k in more.definitions if k not in scope.kinds
        }
    equations, initial = list(written.equations), dict(written.initial)
    for name, measure in measures.items():
        if measure.kind == "integral":
            rate = (
                If(measure.when.expr, measure.of.expr, 0)
                if measure.when
                else measure.of.expr
            )
            equations.append(
                accumulating(
                    scope, name, rate, f"{name} is the integral of {measure.of.text}"
                )
            )
            initial[name] = Formula(sp.S.Zero, "0")
    for number in range(len(equations)):  # one that was added is no line of the file
        scope.places.setdefault(("equations", number), ("equations", "added", number))
    return (
        Written(tuple(equations), written.definitions, Frozen(initial)),
        shown,
        measures,
    )


def _check_orders(system: Extension, *formulas: sp.Expr) -> None:
    for name in system.names_in(sp.Tuple(*formulas)):
        variable, primes = split_primes(name)
        if primes > system.ideal.orders.get(variable, primes):
            raise ModelError(f"{name} is beyond the order of the equations")


def at_steps(model: Dynamics, scope: Scope, shifter: Shifter) -> Dynamics:
    """A difference equation's outputs and measures, in its states' names."""

    def shifted(formula: Formula, *place: str) -> Formula:
        expr = shifter.shifted(formula.expr, 0)
        for symbol in symbols_in(expr, *model.definitions_for([expr]).values()):
            if (
                scope.kind(symbol.name) == kinds.VARIABLE
                and symbol.name not in model.states
            ):
                raise ModelError(
                    f"{symbol} is beyond the order of the equations", place
                )
        return replace(formula, expr=expr)

    return replace(
        model,
        outputs={k: shifted(f, "definitions", k) for k, f in model.outputs.items()},
        measures={
            k: replace(
                m,
                of=shifted(m.of, "measures", k),
                when=m.when and shifted(m.when, "measures", k),
            )
            for k, m in model.measures.items()
        },
    )
