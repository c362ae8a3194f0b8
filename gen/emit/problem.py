"""Writes a first-order system: its functions, and the `Problem` that holds them."""

import sympy as sp

from ..derive import Derivation
from ..model.functions import symbols_in
from .addition import Addition
from .functions import program_addition, sources
from .text import render
from .unrolled import Signature


def problem_additions(derivation: Derivation) -> list[Addition]:
    model, system = derivation.model, derivation.system
    time, where = sp.Symbol(model.time), sources(system.rows, list(model.constants))
    notes = {
        sp.Symbol(name): model.equations[k].text for name, k in system.explicit.items()
    }
    for k in system.implicit.values():
        notes[sp.Symbol(f"equation {k + 1}")] = (
            f"equation {k + 1}: {model.equations[k].text}"
        )
    rates = "Fill `f` with the rates" + " and residuals" * bool(system.implicit)
    starts = "Fill `f` with the initial values"
    number = {name: index for index, name in enumerate(model.inputs)}
    problem = render(
        "problem.py.jinja",
        rows=system.rows,
        states=len(model.states),
        start_inputs=[number.get(f"{row}(0)", -1) for row in system.rows],
        unknowns=[k for k, row in enumerate(system.rows) if row in system.implicit],
        linear=system.linear,
        forced=time in symbols_in(*derivation.equations.formulas()),
    )
    return [
        program_addition(
            derivation.equations, Signature("equations", rates, time, where, notes)
        ),
        program_addition(
            derivation.starts, Signature("initial_values", starts, time, where, {})
        ),
        Addition(
            swaps={"explicit": "implicit"} if system.implicit else {}, tail=problem
        ),
    ]
