"""The record of a first-order system."""

import sympy as sp

from ..derive import Derivation
from ..derive.calculus import program as derived
from ..derive.calculus.partials import written_out
from ..derive.constraints.projection import IMPULSE
from ..derive.core.system import NO_EQUATION
from ..derive.guards import StepGuard
from ..derive.piecewise.kinks import has_kinked_starts
from ..derive.piecewise.switches import linked_switches
from ..errors import shorten
from ..ir.programs import Program
from ..ir.systems import Constraints, Grid, Jump, Switch, System
from ..model.schema.terms import subexpressions, symbols_in
from ..model.schema.text import as_text
from .programs import program_of

MOST_SHOWN = 60  # parts of a formula, for a comment or a message to spell it out


def system_of(
    derivation: Derivation,
    inputs: tuple[str, ...] | None = None,
    on_grid: Grid | None = None,
) -> System:
    """One that stands beside a model's own reads that one's `inputs`."""
    model, system, notes = derivation.model, derivation.system, _notes(derivation)
    inputs = model.inputs if inputs is None else inputs
    held = *inputs, *(switch.symbol.name for switch in system.switches)

    def program(
        given: derived.Program, gives: str, reads: tuple[str, ...] = held
    ) -> Program:
        return program_of(given, gives, model, system.rows, reads, notes)

    rates = "the next states" if model.discrete else "the rates"
    switching = "surfaces, conditions and resets" + ", what measures keep" * bool(
        system.measure_formulas
    )
    required = tuple((r.cause, r.fatal) for e in model.events for r in e.requirements)
    number = {name: index for index, name in enumerate(inputs)}
    return System(
        rows=system.rows,
        states=derivation.state_count,
        unknowns=tuple(
            k for k, row in enumerate(system.rows) if row in system.implicit
        ),
        linear=system.linear,
        forced=_is_forced(derivation),
        equations=program(
            derivation.equations, rates + " and residuals" * bool(system.implicit)
        ),
        initial_values=program(derivation.starts, "the initial values", inputs),
        start_inputs=tuple(number.get(f"{row}(0)", -1) for row in system.rows),
        kinked_starts=has_kinked_starts(model),
        constraints=_constraints(derivation, inputs),
        switches=_switches(derivation),
        jumps=tuple(
            Jump(
                e.name,
                tuple(map(system.rows.index, e.resets)),
                e.stop,
                e.beta,
                e.at_start,
                e.failure,
            )
            for e in system.events
        ),
        moments=tuple(measured.moment for measured in system.measure_formulas),
        corners=system.corners,
        switching=program(derivation.switching, switching) if system.switches else None,
        rounding=(
            program(derivation.rounding, "each surface's rounding error")
            if derivation.rounding
            else None
        ),
        guards=tuple((f.kind, _guard_name(f)) for f in derivation.features),
        guard_program=(
            program(derivation.watching, "what a step must not pass over")
            if derivation.features
            else None
        ),
        requirements=required,
        requiring=(
            program(derivation.requiring, "what the schedules require")
            if required
            else None
        ),
        on_grid=on_grid,
    )


def _notes(derivation: Derivation) -> dict[sp.Symbol, str]:
    texts, system = [e.text for e in derivation.model.equations], derivation.system
    notes = {sp.Symbol(name): texts[k] for name, k in system.explicit.items()}
    for k in set(system.implicit.values()) - {NO_EQUATION}:
        notes[sp.Symbol(f"equation {k + 1}")] = f"equation {k + 1}: {texts[k]}"
    for switch in system.switches:
        short = len(subexpressions([switch.value])) < MOST_SHOWN
        shown = as_text(switch.value) if short else switch.name
        what = f"whether {switch.name} is stuck" if switch.sticking else shown
        notes[switch.symbol] = f"{what}, held"
    return notes


def _switches(derivation: Derivation) -> tuple[Switch, ...]:
    system = derivation.system
    links = linked_switches(system.switches, system.events, system.named)
    return tuple(
        Switch(
            s.name,
            (
                "latch"
                if s.sticking
                else "beta" if s.beta else "whole" if s.floor else "side"
            ),
            s.continuous,
            s.in_equations,
            link,
            s.sticking,
            s.gate,
        )
        for s, link in zip(system.switches, links, strict=True)
    )


def _constraints(derivation: Derivation, inputs: tuple[str, ...]) -> Constraints | None:
    model, system = derivation.model, derivation.system
    if not (model.reduction and system.projected):
        return None
    row = {name: k for k, name in enumerate(system.rows)}
    rows = {k: row[name] for name, k in reversed(list(system.implicit.items()))}
    return Constraints(
        strict=model.reduction.index > 1 and not model.lags,
        moved=tuple((row[state], row[to]) for state, to in system.projected.items()),
        equations=tuple(
            (rows[k], shorten(model.equations[k].text, 100))
            for k in model.reduction.constraints
            if k in rows
        ),
        impulses=tuple(k for name, k in row.items() if IMPULSE in name),
        errors=tuple(k for k, name in enumerate(inputs) if name in model.errors),
    )


def _guard_name(guard: StepGuard) -> str:
    """Only a pole or a kink is ever named in a message."""
    if guard.kind not in ("POLE", "KINK", "RADIUS"):
        return ""
    short = len(subexpressions([guard.origin])) < MOST_SHOWN
    return shorten(as_text(written_out(guard.origin))) if short else "a long formula"


def _is_forced(derivation: Derivation) -> bool:
    """Whether the equations mention the time, if only inside a switch."""
    system, stage = derivation.system, derivation.equations.stages[0]
    surfaces = [switch.written for switch in system.switches if switch.in_equations]
    return sp.Symbol(derivation.model.time) in symbols_in(
        *stage.results.values(),
        *(step.expr for step in stage.steps),
        *surfaces,
        *derivation.model.definitions_for(surfaces).values(),
    )
