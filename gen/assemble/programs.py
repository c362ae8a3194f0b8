"""Turns SymPy's expressions, and the programs of a derivation, into records."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

import sympy as sp

from ..derive.calculus import program as derived
from ..derive.calculus.tables import TablePosition
from ..ir.programs import Call, Expr, Formulas, Program, Stage, Step
from ..model import Model
from ..model.schema.functions import SMOOTH
from ..model.schema.lookups import OfTable
from ..model.schema.terms import subexpressions, symbols_in


def translated(roots: Iterable[sp.Expr]) -> dict[sp.Expr, Expr]:
    """Each part of some expressions. Operands keep their order, and so their rounding."""
    done: dict[sp.Expr, Expr] = {}
    for expr in subexpressions(roots):
        done[expr] = _translated(expr, tuple(done[a] for a in expr.args))
    return done


def _translated(expr: sp.Expr, arguments: tuple[Expr, ...]) -> Expr:
    if expr.is_Symbol:
        return str(expr.name)
    if expr.is_Rational:
        return Fraction(expr.p, expr.q)
    if expr.is_Atom:
        return Call("pi") if expr == sp.pi else float(expr)
    if isinstance(expr, OfTable):
        name = "table_position" if isinstance(expr, TablePosition) else "table_value"
        own = Fraction(expr.table.number), Fraction(expr.order)
        return Call(name, (*own, *arguments, Fraction(-1))[:4])
    if expr.func in SMOOTH and (name := SMOOTH[expr.func].reciprocal_of):
        return Call("pow", (Call(name, arguments), Fraction(-1)))
    return Call(getattr(expr, "word", expr.func.__name__.lower()), arguments)


def program_of(
    given: derived.Program,
    gives: str,
    model: Model,
    rows: Sequence[str],
    inputs: Sequence[str],
    notes: Mapping[sp.Symbol, str] | None = None,
    arrays: bool = True,
) -> Program:
    """Without `arrays`, their entries count as names like any other."""
    done = translated(given.formulas())

    def step(s: derived.Step) -> Step:
        of = None if s.of is None else s.of.name
        return Step(s.symbol.name, done[s.expr], of, _names(s.by), s.partial)

    stages = (
        Stage(tuple(map(step, s.steps)), {k: done[x] for k, x in s.results.items()})
        for s in given.stages
    )
    return Program(
        gives=gives,
        time=model.time,
        rows=tuple(rows),
        inputs=tuple(inputs),
        functions=_names(given.functions),
        variables=_names(given.variables),
        stages=tuple(stages),
        operations=given.size,
        notes={symbol.name: text for symbol, text in (notes or {}).items()},
        tables=tuple(model.tables),
        entries=model.entries if arrays else (),
        loops=model.loops and arrays,
    )


def formulas_of(model: Model, roots: Sequence[sp.Expr]) -> Formulas:
    named = model.definitions_for(roots)
    done = translated(whole := [*named.values(), *roots])
    return Formulas(
        _names(symbol for symbol in symbols_in(*whole) if symbol not in named),
        {symbol.name: done[expr] for symbol, expr in named.items()},
        tuple(done[root] for root in roots),
    )


def _names(symbols: Iterable[sp.Symbol]) -> tuple[str, ...]:
    return tuple(symbol.name for symbol in symbols)
