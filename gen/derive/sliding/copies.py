"""Makes some outputs and queries into hidden algebraic variables, so that the solver records them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import cast

import sympy as sp

from ...model import Model
from ...model.lower.systems import differential_system
from ...model.schema.records import Equation, Formula, Frozen


def with_copies(model: Model, names: Iterable[str]) -> Model:
    outputs, queries = dict(model.outputs), dict(model.queries)
    equations, initial = list(model.written.equations), dict(model.written.initial)
    places, hidden = dict(model.places), list(model.hidden)
    for name in names:
        formula = outputs.get(name) or cast(Formula, queries[name])
        copy = sp.Symbol(f"{name}({model.time})")
        places["equations", len(equations)] = "equations", "added", len(equations)
        equations.append(Equation(copy, formula.expr, f"a copy of {name}"))
        initial[copy.name] = Formula(sp.S.Zero, "0")
        hidden.append(copy.name)
        if name in outputs:
            outputs[name] = replace(formula, expr=copy)
        if name in queries:
            queries[name] = replace(formula, expr=copy)
    written = replace(
        model.written, equations=tuple(equations), initial=Frozen(initial)
    )
    return model.changed(
        **differential_system(written, model.lags)._asdict(),
        written=written,
        outputs=outputs,
        queries=queries,
        places=places,
        hidden=tuple(hidden),
    )
