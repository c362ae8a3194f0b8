"""Formulas for the initial values that a model leaves to its constraints."""

from collections.abc import Sequence
from contextlib import suppress

import sympy as sp

from ...model import Model
from ...model.lower.structure import missing_start
from ...model.schema.records import Equation, Formula
from ...model.schema.terms import exact
from ..calculus.precise import DomainError, Evaluator
from ..core.graph import Graph
from .algebra import CANCELLED, Entry, Row, along, eliminated, jet
from .offsets import Offsets


def missing_starts(
    model: Model, graph: Graph, levels: Sequence[Sequence[Equation]], offsets: Offsets
) -> dict[str, Formula]:
    """`levels` has each equation, followed by its derivatives."""
    free = set(model.states) - model.algebraic
    missing = [
        x for x in model.states if x in free - {*model.initial, *model.lag_states}
    ]
    known = {sp.Symbol(x): f.expr for x, f in model.initial.items() if x in free}
    known[sp.Symbol(model.time)] = exact(model.span[0])
    for depth in range(max(offsets.equations) if missing else 0, 0, -1):
        tops = offsets.variables.items()
        jets = [jet(name, top - depth) for name, top in tops if top >= depth]
        residuals = [
            graph.at(level[-1 - depth].residual, known, "starting")
            for level in levels
            if len(level) > depth
        ]
        known |= _solved(model, graph, residuals, [s for s in jets if s not in known])
    for name in missing:
        if sp.Symbol(name) not in known:
            raise model.mistake(missing_start(name), ("initial",))
    return {x: Formula(known[sp.Symbol(x)], "from the constraints") for x in missing}


def _solved(
    model: Model, graph: Graph, residuals: list[sp.Expr], unknowns: list[sp.Symbol]
) -> dict[sp.Symbol, sp.Expr]:
    """Those of some unknowns that the linear ones among some equations determine."""
    rows: list[Row] = []
    zeros = dict.fromkeys(unknowns, sp.S.Zero)
    for number, residual in enumerate(residuals):
        own = [symbol for symbol in unknowns if graph.varies(residual, {symbol})]
        slopes = [along(graph, {s: sp.S.One}, f"by {s}")(residual) for s in own]
        with suppress(DomainError, KeyError):  # a slope that rests on an unknown
            values = Evaluator(slopes, graph.named)(model.constants)
            entries = zip(own, map(Entry, slopes, values), strict=True)
            rows.append({s: e for s, e in entries if abs(e.value) > CANCELLED})
            rows[-1][number] = Entry(sp.S.One, 1)
    found: dict[sp.Symbol, sp.Expr] = {}
    for pivot, row in reversed(list(eliminated(rows, zeros.__contains__))):
        others = [key for key in row if key != pivot]
        if pivot is not None and all(isinstance(k, int) or k in found for k in others):
            terms = (
                row[key].formula
                * (
                    graph.at(residuals[key], zeros, "starting")
                    if isinstance(key, int)
                    else found[key]
                )
                for key in others
            )
            value = -sp.Add(*terms) / row[pivot].formula
            if {leaf.name for leaf in graph.leaves(value)} <= set(model.constants):
                found[pivot] = graph.written_out(value, 10**6)
    return found
