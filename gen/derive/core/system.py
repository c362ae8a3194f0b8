"""Writes a model as a first-order system, with one function for each row.

A differential row's function is its rate. Any other row is an unknown that cannot be
isolated, and its function is the residual of an equation that is solved numerically.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import TopologicalSorter

import sympy as sp

from ...model import Model
from ...model.lower.surfaces import surfaces_in
from ...model.schema.terms import Floor, subexpressions, symbols_in
from ..calculus.partials import Positive, gradient
from ..piecewise.lowering import Lowering
from ..piecewise.switches import Jump, MeasureFormulas, Switch

NO_EQUATION = -1  # for an unknown that is the share of a contact; see `sliding`


@dataclass(frozen=True)
class System:
    """The rows are the model's states, then its implicit highest derivatives.

    With switches the time is a last row, so that a crossing's time can be varied too.
    """

    rows: tuple[str, ...]
    functions: Mapping[sp.Symbol, sp.Expr]  # for each row, under a descriptive name
    named: Mapping[sp.Symbol, sp.Expr]  # definitions and isolated unknowns, in order
    explicit: Mapping[str, int]  # the equation of each isolated unknown
    implicit: Mapping[str, int]  # the equation of each other unknown
    linear: bool  # whether the residuals are plainly linear in those other unknowns
    switches: tuple[Switch, ...]
    events: tuple[Jump, ...]
    measure_formulas: tuple[MeasureFormulas, ...]
    corners: tuple[tuple[int, float, float], ...]  # see `Lowering`
    projected: Mapping[str, str]  # see `Reduction`


def first_order(model: Model, held: bool = True) -> System:
    """Isolate the highest derivatives that can be, and keep the others implicit.

    Switches are `held` at values that the solver sets, or else follow their arguments.
    """
    written = [equation.residual for equation in model.equations]
    given = model.definitions_for(written)
    time = "" if model.discrete else model.time
    lower = Lowering(held, held, time, surfaces=surfaces_in(model) if held else None)
    definitions = {name: lower(expr) for name, expr in given.items()}
    sides = [(lower(equation.lhs), lower(equation.rhs)) for equation in model.equations]
    residuals = [lhs - rhs for lhs, rhs in sides]
    in_definitions = set(symbols_in(*given.values()))
    events = lower.jumps(model, definitions) if held else ()
    measure_formulas = lower.measure_formulas(model, definitions) if held else ()
    # The spelling that stands for a surface may come from a formula that is not lowered.
    more = model.definitions_for(switch.written for switch in lower.switches)
    definitions |= {name: lower(expr) for name, expr in more.items()}
    isolated: dict[sp.Symbol, sp.Expr] = {}
    explicit, implicit = {}, {}
    projected = model.reduction.projected if model.reduction else {}
    kept = {*model.algebraic, *projected.values()}
    for block in model.blocks:
        for name, index in block:
            unknown = sp.Symbol(name)
            hidden = unknown in in_definitions and _reaches(
                model, written[index], unknown
            )
            alone = len(block) == 1 and name not in kept and not hidden
            solved = _isolate(*sides[index], unknown) if alone else None
            if solved is None:
                implicit[name] = index
            elif name in model.initial and held and not (model.lags or model.reduction):
                cause = (
                    f"equation {index + 1} gives {name}, so it takes no initial value"
                )
                raise model.mistake(cause, ("initial", name))
            else:
                isolated[unknown], explicit[name] = solved, index
    hidden_rows = (
        u for u in model.unknowns if u in implicit and u not in model.algebraic
    )
    rows = (*model.states, *hidden_rows)

    formulas = [
        *definitions.values(),
        *isolated.values(),
        *(residuals[k] for k in implicit.values()),
    ]
    formulas += [switch.surface for switch in lower.switches]
    formulas += [expr for measured in measure_formulas for expr in measured.formulas]
    reused = set(
        symbols_in(
            *formulas, *(expr for event in events for expr in event.resets.values())
        )
    )
    functions = {}
    for row in rows:
        rate = sp.Symbol(model.rate_of(row))
        if row in implicit:
            functions[sp.Symbol(f"equation {implicit[row] + 1}")] = residuals[
                implicit[row]
            ]
        else:
            functions[rate] = rate if rate in reused else isolated.pop(rate, rate)
    if lower.switches:
        # Nothing moves the steps of a difference equation, so no formula reads its clock.
        rows = (*rows, "the clock" if model.discrete else model.time)
        functions[sp.Symbol("the clock's rate")] = sp.S.One
    named = in_order({**definitions, **isolated})
    equations = [residuals[index] for index in implicit.values()]
    linear = is_linear(equations, named, {sp.Symbol(name) for name in implicit})
    return System(
        rows,
        functions,
        named,
        explicit,
        implicit,
        linear,
        tuple(lower.switches),
        events,
        measure_formulas,
        tuple(lower.corners),
        projected,
    )


def _reaches(model: Model, expr: sp.Expr, unknown: sp.Symbol) -> bool:
    return unknown in symbols_in(*model.definitions_for([expr]).values())


def _isolate(lhs: sp.Expr, rhs: sp.Expr, unknown: sp.Symbol) -> sp.Expr | None:
    """Solve an equation for `unknown`, if it is linear in it."""
    if lhs == unknown and unknown not in symbols_in(rhs):
        return rhs
    slope = gradient(lhs - rhs, {unknown}).get(unknown)
    if (
        slope is None
        or unknown in symbols_in(slope)
        or _switches_on([lhs, rhs], {unknown})
    ):
        return None
    lhs, rhs = (side.xreplace({unknown: sp.S.Zero}) for side in (lhs, rhs))
    return sp.Add(rhs, *(-term for term in sp.Add.make_args(lhs))) / slope


def _switches_on(exprs: list[sp.Expr], symbols: set[sp.Symbol]) -> bool:
    """Whether a switch that is not held depends on any of `symbols`."""
    steps = [
        expr for expr in subexpressions(exprs) if isinstance(expr, Positive | Floor)
    ]
    return bool(symbols.intersection(symbols_in(*steps)))


def in_order(named: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    uses = {name: [s for s in symbols_in(named[name]) if s in named] for name in named}
    rank = {name: index for index, name in enumerate(named)}
    if all(rank[used] < rank[name] for name in uses for used in uses[name]):
        return dict(named)
    return {name: named[name] for name in TopologicalSorter(uses).static_order()}


def is_linear(
    equations: list[sp.Expr],
    named: Mapping[sp.Symbol, sp.Expr],
    unknowns: set[sp.Symbol],
) -> bool:
    """Whether some equations are plainly linear in `unknowns`."""
    varying = set(unknowns)
    for name, expr in named.items():
        if varying.intersection(symbols_in(expr)):
            varying.add(name)
    formulas = [*equations, *(named[name] for name in varying - unknowns)]
    slopes = [slope for expr in formulas for slope in gradient(expr, varying).values()]
    return not (
        varying.intersection(symbols_in(*slopes)) or _switches_on(formulas, varying)
    )
