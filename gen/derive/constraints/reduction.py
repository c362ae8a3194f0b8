"""Puts together the system that is solved in place of a constrained one."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import sympy as sp

from ...aliases import Keywords
from ...errors import shorten
from ...model import Model
from ...model.lower import structure
from ...model.model import Reduction
from ...model.schema.records import Equation, Formula, Frozen
from ...model.schema.terms import as_written, subexpressions
from ...model.schema.text import as_text
from ...names import split_primes
from ..core.graph import Graph
from .algebra import by_time, jet
from .combining import Combiner
from .projection import change_equations, projection
from .starting import missing_starts


def reduced(model: Model, wanted: Iterable[str] = ()) -> Model:
    """The same model, with equations that give every unknown, and any `wanted` derivatives, from the states."""
    least = dict.fromkeys(model.orders, 0)
    for variable, primes in map(split_primes, wanted):
        least[variable] = max(least[variable], primes)
    with as_written():
        return _reduced(model, least)


def _reduced(model: Model, least: Mapping[str, int]) -> Model:
    graph = Graph({sp.Symbol(k): f.expr for k, f in model.definitions.items()})
    rate = by_time(graph, model)
    combiner = Combiner(model, graph, rate, least)
    offsets, levels = combiner.offsets, [[e] for e in combiner.equations]
    for level, count in zip(levels, offsets.equations, strict=True):
        for e in (level[-1] for _ in range(count)):
            level.append(Equation(rate(e.lhs), rate(e.rhs), f"the rate of {e.text}"))
    if starts := missing_starts(model, graph, levels, offsets):
        model = model.changed(
            initial={**model.initial, **starts},
            written=replace(
                model.written, initial=Frozen({**model.written.initial, **starts})
            ),
        )
    moves = projection(model, combiner.equations, offsets)

    def there(expr: sp.Expr) -> sp.Expr:
        return graph.at(expr, moves.projected, "projected")

    # The model's own equations keep their numbers.
    places = [(k, 0) for k in range(len(levels))]
    places += [(k, n) for k, level in enumerate(levels) for n in range(1, len(level))]
    listed = (levels[k][n] for k, n in places)
    equations = [Equation(there(e.lhs), there(e.rhs), e.text) for e in listed]
    equations += change_equations(moves, graph)
    jets = (
        jet(name, order)
        for name, top in offsets.variables.items()
        for order in range(model.orders[name], top + 1)
    )
    unknowns = [s.name for s in (*jets, *moves.projected.values(), *moves.impulses)]
    uses = [sorted(s.name for s in graph.leaves(e.residual)) for e in equations]
    # The lowest derivatives first, and among them the equations that are differentiated least.
    ranked = sorted(
        (n - offsets.equations[k], offsets.equations[k], number)
        for number, (k, n) in enumerate(places)
        if n < offsets.equations[k]
    )
    projected = {state.name: on.name for state, on in moves.projected.items()}
    fields = _observers(model, there)
    added = {
        symbol.name: Formula(expr, _text(expr))
        for symbol, expr in graph.named.items()
        if symbol.name not in model.definitions
    }
    return model.changed(
        equations=tuple(equations),
        definitions={**model.definitions, **added},
        initial={**model.initial}
        | {on: model.initial[x] for x, on in projected.items() if x in model.initial},
        unknowns=tuple(unknowns),
        blocks=structure.blocks(unknowns, uses),
        entries=model.entries | {f"projected {name}" for name in model.entries},
        reduction=Reduction(
            given=model,
            index=moves.index,
            freedom=offsets.freedom,
            levels=tuple(map(tuple, levels)),
            combined=Frozen({k: tuple(sorted(x)) for k, x in combiner.sources.items()}),
            projected=Frozen(projected),
            constraints=tuple(number for *_, number in ranked),
        ),
        **fields,
    )


def _text(expr: sp.Expr) -> str:
    return shorten(as_text(expr)) if len(subexpressions([expr])) < 60 else "..."


def _observers(model: Model, there: Callable[[sp.Expr], sp.Expr]) -> Keywords:
    """The events and the measures, which see the states as the equations do."""

    def moved(formula: Formula) -> Formula:
        return replace(formula, expr=there(formula.expr))

    return {
        "events": tuple(
            replace(
                event,
                when=moved(event.when),
                resets=Frozen({x: moved(f) for x, f in event.resets.items()}),
            )
            for event in model.events
        ),
        "measures": {
            name: replace(
                m,
                of=moved(m.of),
                when=m.when and moved(m.when),
                rate=m.rate if m.rate is None else there(m.rate),
            )
            for name, m in model.measures.items()
        },
    }
