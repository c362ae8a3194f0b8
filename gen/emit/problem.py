"""Writes a first-order system: its functions, and the `Problem` that holds them."""

import sympy as sp

from ..derive import Derivation
from ..model.expressions import as_text
from ..model.functions import subexpressions, symbols_in
from .addition import Addition
from .functions import program_addition, sources
from .text import render
from .unrolled import Signature


def problem_additions(
    derivation: Derivation, prefix: str = "", inputs: tuple[str, ...] | None = None
) -> list[Addition]:
    """The problem PROBLEM, or with a `prefix` another beside it that reads the same `inputs`."""
    model, system = derivation.model, derivation.system
    inputs = model.inputs if inputs is None else inputs
    time = sp.Symbol(model.time)
    where = sources(
        system.rows, [*inputs, *(switch.symbol.name for switch in system.switches)]
    )
    notes = {
        sp.Symbol(name): model.equations[k].text for name, k in system.explicit.items()
    }
    for k in system.implicit.values():
        notes[sp.Symbol(f"equation {k + 1}")] = (
            f"equation {k + 1}: {model.equations[k].text}"
        )
    for switch in system.switches:
        short = len(subexpressions([switch.value])) < 60
        notes[switch.symbol] = (
            f"{as_text(switch.value) if short else switch.name}, held"
        )
    programs = {
        "equations": (
            derivation.equations,
            f"the {'next states' if model.discrete else 'rates'}"
            + " and residuals" * bool(system.implicit),
        ),
        "initial_values": (derivation.starts, "the initial values"),
    }
    if system.switches:
        programs["switching"] = derivation.switching, "surfaces, conditions and resets"
    number = {name: index for index, name in enumerate(inputs)}
    problem = render(
        "problem.py.jinja",
        prefix=prefix.upper(),
        rows=system.rows,
        states=len(model.states),
        start_inputs=[number.get(f"{row}(0)", -1) for row in system.rows],
        unknowns=[k for k, row in enumerate(system.rows) if row in system.implicit],
        linear=system.linear,
        discrete=model.discrete,
        forced=is_forced(derivation, time),
        switches=system.switches,
        events=[
            (event, [system.rows.index(state) for state in event.resets])
            for event in system.events
        ],
    )
    swaps = {"explicit": "implicit"} if system.implicit else {}
    swaps |= {"smooth": "piecewise"} if system.switches else {}
    return [
        *(
            program_addition(
                program,
                Signature(prefix + name, f"Fill `f` with {what}", time, where, notes),
            )
            for name, (program, what) in programs.items()
        ),
        Addition(swaps=swaps, tail=problem),
    ]


def is_forced(derivation: Derivation, time: sp.Symbol) -> bool:
    """Whether the equations mention the time, if only inside a switch."""
    system, stage = derivation.system, derivation.equations.stages[0]
    surfaces = [switch.written for switch in system.switches if switch.in_equations]
    return time in symbols_in(
        *stage.results.values(),
        *(step.expr for step in stage.steps),
        *surfaces,
        *derivation.model.definitions_for(surfaces).values(),
    )
