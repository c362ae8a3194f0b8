"""Writes a first-order system: its functions, and the `Problem` that holds them."""

from collections.abc import Iterable, Mapping

import sympy as sp

from ..derive import Derivation
from ..derive.calculus.partials import written_out
from ..derive.constraints.projection import IMPULSE
from ..derive.core.system import NO_EQUATION
from ..derive.features import Feature
from ..derive.piecewise.kinks import has_kinked_starts
from ..derive.piecewise.switches import linked_switches
from ..errors import shorten
from ..model.expressions import as_text
from ..model.functions import subexpressions, symbols_in
from .addition import Addition
from .functions import program_addition, sources
from .progressions import index_text, names_text
from .text import render
from .unrolled import Signature


def problem_additions(
    derivation: Derivation,
    prefix: str = "",
    inputs: tuple[str, ...] | None = None,
    fields: Mapping[str, str] | None = None,
) -> list[Addition]:
    """The problem PROBLEM, or with a `prefix` another beside it that reads the same `inputs`.

    `fields` has the source of any more of its fields.
    """
    model, system = derivation.model, derivation.system
    inputs = model.inputs if inputs is None else inputs
    time = sp.Symbol(model.time)
    where = sources(
        system.rows, [*inputs, *(switch.symbol.name for switch in system.switches)]
    )
    notes = {
        sp.Symbol(name): model.equations[k].text for name, k in system.explicit.items()
    }
    for k in set(system.implicit.values()) - {NO_EQUATION}:
        notes[sp.Symbol(f"equation {k + 1}")] = (
            f"equation {k + 1}: {model.equations[k].text}"
        )
    for switch in system.switches:
        short = len(subexpressions([switch.value])) < 60
        notes[switch.symbol] = (
            f"whether {switch.name} is stuck, held"
            if switch.sticking
            else f"{as_text(switch.value) if short else switch.name}, held"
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
        programs["switching"] = (
            derivation.switching,
            "surfaces, conditions and resets"
            + ", what measures keep" * bool(system.keepers),
        )
    if derivation.rounding:
        programs["rounding"] = derivation.rounding, "each surface's rounding error"
    if derivation.features:
        programs["watching"] = derivation.watching, "what a step must not pass over"
    required = [(r.cause, r.fatal) for e in model.events for r in e.requirements]
    if required:
        programs["requiring"] = derivation.requiring, "what the schedules require"
    number = {name: index for index, name in enumerate(inputs)}
    problem = render(
        "problem.py.jinja",
        prefix=prefix.upper(),
        fields={"inputs": "INPUTS", **(fields or {})},
        rows=names_text(
            system.rows[0 if prefix else len(model.shown_states) :], model.arrays
        ),
        hidden=0 if prefix else len(model.hidden),
        moments=[keeper.moment for keeper in system.keepers],
        corners=system.corners,
        ends=any(table.outside == "error" for table in model.tables.values()),
        states=derivation.state_count,
        start_inputs=index_text(
            [(number.get(f"{row}(0)", -1),) for row in system.rows]
        ),
        unknowns=[k for k, row in enumerate(system.rows) if row in system.implicit],
        linear=system.linear,
        constraints=_constraints_text(derivation, inputs),
        discrete=model.discrete,
        forced=is_forced(derivation, time),
        features=[(f.kind, _feature_name(f)) for f in derivation.features],
        required=required,
        rounding=bool(derivation.rounding),
        kinked_starts=has_kinked_starts(model),
        switches=system.switches,
        links=linked_switches(system.switches, system.events, system.named),
        events=[
            (event, [system.rows.index(state) for state in event.resets])
            for event in system.events
        ],
    )
    needs = {"implicit": "IMPLICIT"} if system.implicit else {}
    if system.switches:
        needs["surfaces"] = "SWITCHED_STEPS" if model.discrete else "PIECEWISE"
    if any(switch.sticking for switch in system.switches):
        needs["sticking"] = "STICKING"
    unswitched = sources(system.rows, inputs)
    return [
        *(
            program_addition(
                program,
                Signature(
                    prefix + name,
                    f"Fill `f` with {what}",
                    time,
                    unswitched if program is derivation.starts else where,
                    notes,
                    model.entries,
                    model.loops,
                ),
            )
            for name, (program, what) in programs.items()
        ),
        Addition(fields=needs, tail=problem),
    ]


def _constraints_text(derivation: Derivation, inputs: tuple[str, ...]) -> str:
    """The source of the solver's `Manifold`, if the states have constraints."""
    model, system = derivation.model, derivation.system
    if not (model.reduction and system.projected):
        return ""
    row = {name: k for k, name in enumerate(system.rows)}
    pairs = [(row[state], row[moved]) for state, moved in system.projected.items()]
    rows = {k: row[name] for name, k in reversed(list(system.implicit.items()))}
    named = "".join(
        f"({rows[k]}, {shorten(model.equations[k].text, 100)!r}),"
        for k in model.reduction.constraints
        if k in rows
    )
    impulses = tuple(k for name, k in row.items() if IMPULSE in name)
    errors = tuple(k for k, name in enumerate(inputs) if name in model.errors)
    return (
        f"Manifold(strict={model.reduction.index > 1 and not model.lags}, moved=index_table({index_text(pairs)}, 2),"
        f" equations=({named}), impulses={impulses}{f', errors={errors}' * bool(errors)})"
    )


def _feature_name(feature: Feature) -> str:
    """Only a pole or a kink is ever named in a message."""
    if feature.kind not in ("POLE", "KINK", "RADIUS"):
        return ""
    short = len(subexpressions([feature.origin])) < 60
    return shorten(as_text(written_out(feature.origin))) if short else "a long formula"


def moving_switches_text(
    switches: Iterable[tuple[str, int, tuple[str, ...] | None]],
) -> str:
    """The source of a tuple of the solver's `MovingSwitch`."""
    records = (
        f"MovingSwitch({name!r}, order={order}, inputs={inputs!r}),"
        for name, order, inputs in switches
    )
    return f"({''.join(records)})"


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
