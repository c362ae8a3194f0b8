"""Writes a model as a first-order system, with one function for each row.

A differential row's function is its rate. Any other row is an unknown that cannot be
isolated, and its function is the residual of an equation that is solved numerically.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import TopologicalSorter

import sympy as sp

from ..model import Model
from ..model.functions import symbols_in
from .calculus import gradient


@dataclass(frozen=True)
class System:
    """The rows are the model's states, then its implicit highest derivatives."""

    rows: tuple[str, ...]
    functions: Mapping[sp.Symbol, sp.Expr]  # for each row, under a descriptive name
    named: Mapping[sp.Symbol, sp.Expr]  # definitions and isolated unknowns, in order
    explicit: Mapping[str, int]  # the equation of each isolated unknown
    implicit: Mapping[str, int]  # the equation of each other unknown
    linear: bool  # whether the residuals are plainly linear in those other unknowns


def first_order(model: Model) -> System:
    """Isolate the highest derivatives that can be, and keep the others implicit."""
    residuals = [equation.residual for equation in model.equations]
    definitions = model.definitions_for(residuals)
    in_definitions = set(symbols_in(*definitions.values()))
    states = model.states
    isolated: dict[sp.Symbol, sp.Expr] = {}
    explicit, implicit = {}, {}
    for block in model.blocks:
        for name, index in block:
            unknown = sp.Symbol(name)
            hidden = unknown in in_definitions and _reaches(
                model, residuals[index], unknown
            )
            alone = len(block) == 1 and name.endswith("'") and not hidden
            solved = _isolate(model, index, unknown) if alone else None
            if solved is None:
                implicit[name] = index
            elif name in model.initial:
                cause = (
                    f"equation {index + 1} gives {name}, so it takes no initial value"
                )
                raise model.mistake(cause, ("initial", name))
            else:
                isolated[unknown], explicit[name] = solved, index
    hidden_rows = (u for u in model.unknowns if u in implicit and u.endswith("'"))
    rows = (*states, *hidden_rows)

    formulas = [*definitions.values(), *isolated.values()]
    reused = set(symbols_in(*formulas, *(residuals[k] for k in implicit.values())))
    functions = {}
    for row in rows:
        rate = sp.Symbol(row + "'")
        if row in implicit:
            functions[sp.Symbol(f"equation {implicit[row] + 1}")] = residuals[
                implicit[row]
            ]
        else:
            functions[rate] = rate if rate in reused else isolated.pop(rate, rate)
    named = _in_order({**definitions, **isolated})
    equations = [residuals[index] for index in implicit.values()]
    linear = _is_linear(equations, named, {sp.Symbol(name) for name in implicit})
    return System(rows, functions, named, explicit, implicit, linear)


def _reaches(model: Model, expr: sp.Expr, unknown: sp.Symbol) -> bool:
    return unknown in symbols_in(*model.definitions_for([expr]).values())


def _isolate(model: Model, index: int, unknown: sp.Symbol) -> sp.Expr | None:
    """Solve an equation for `unknown`, if it is linear in it."""
    equation = model.equations[index]
    if equation.lhs == unknown and unknown not in symbols_in(equation.rhs):
        return equation.rhs
    slope = gradient(equation.residual, {unknown}).get(unknown)
    if slope is None or unknown in symbols_in(slope):
        return None
    lhs, rhs = (
        side.xreplace({unknown: sp.S.Zero}) for side in (equation.lhs, equation.rhs)
    )
    return sp.Add(rhs, *(-term for term in sp.Add.make_args(lhs))) / slope


def _in_order(named: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    uses = {name: [s for s in symbols_in(named[name]) if s in named] for name in named}
    rank = {name: index for index, name in enumerate(named)}
    if all(rank[used] < rank[name] for name in uses for used in uses[name]):
        return dict(named)
    return {name: named[name] for name in TopologicalSorter(uses).static_order()}


def _is_linear(
    equations: list[sp.Expr],
    named: Mapping[sp.Symbol, sp.Expr],
    unknowns: set[sp.Symbol],
) -> bool:
    varying = set(unknowns)
    for name, expr in named.items():
        if varying.intersection(symbols_in(expr)):
            varying.add(name)
    formulas = [*equations, *(named[name] for name in varying - unknowns)]
    slopes = [slope for expr in formulas for slope in gradient(expr, varying).values()]
    return not varying.intersection(symbols_in(*slopes))
