"""Adds the contacts' latches, shares and blended formulas to a system."""

from dataclasses import replace

import sympy as sp

from ...model import Model
from ..calculus.partials import Select
from ..core.graph import Graph
from ..core.system import NO_EQUATION, System, in_order, is_linear
from ..piecewise.switches import Switch
from .blending import Blender, coupled_contacts, share_of, stirring
from .contacts import Finder, fractional_powers, is_side


def with_sliding(model: Model, system: System) -> System:
    """The system with a further switch for each contact, which holds whether it is stuck."""
    sides = [] if model.discrete else list(filter(is_side, system.switches))
    if not sides or (
        all(s.continuous for s in sides) and not fractional_powers(model, system)
    ):
        return system
    finder = Finder(model, system)
    contacts = list(finder.contacts())
    graph = finder.graph
    # A rest that is spelt out among implicit equations has no drive of its own to watch.
    contacts = [c for c in contacts if not (c.resting and finder.behind(c.drive)[1:])]
    if not contacts:
        return system
    blenders = [Blender(graph, c) for c in contacts if not c.resting]

    def blended(expr: sp.Expr) -> sp.Expr:
        for blend in blenders:
            expr = blend(expr)
        return expr

    # With c at 0, x + c*x' is an ordinary surface, whose rate the motion keeps at 0.
    gates: dict[int, int] = {}
    for contact in contacts:
        if contact.gate:
            factor, rate = contact.gate
            gates[contact.number] = number = len(system.switches)
            side, name = sp.Symbol(f"side {number + 1}"), contact.switch.name
            gate = Switch(side, factor, factor, name, False, True, False)
            system = replace(system, switches=(*system.switches, gate))
            contact.drive = Select(side**2, contact.drive, rate)
        contact.drive = blended(contact.drive)
    sliding = [c for c in contacts if not c.resting]
    coupled = coupled_contacts(finder, sliding)
    solved = [c for c in sliding if c.number in coupled]
    shares = {c.share: share_of(graph, c) for c in sliding if c.number not in coupled}
    shares |= {c.share: stirring(graph, c) for c in contacts if c.resting}

    switches = [replace(s, surface=blended(s.surface)) for s in system.switches]
    for c in contacts:
        own = switches[c.number]
        switches[c.number] = replace(own, surface=Select(c.stuck, 0, own.surface))
        manner = (
            "DIRECT"
            if c.direct
            else "RESTING" if c.resting else "ROOT" if c.exponents else "FILIPPOV"
        )
        surface = Select(c.stuck, c.share, 0)
        switches.append(
            Switch(
                c.stuck,
                surface,
                sp.S.Zero,
                own.name,
                False,
                True,
                False,
                sticking=(c.number, manner),
                gate=gates.get(c.number),
            )
        )
    *functions, clock = ((k, blended(x)) for k, x in system.functions.items())
    functions += [
        (sp.Symbol(f"contact {c.number + 1}"), Select(c.stuck, c.drive, c.share))
        for c in solved
    ]
    events = [
        replace(e, resets={k: blended(x) for k, x in e.resets.items()})
        for e in system.events
    ]
    measure_formulas = [
        replace(k, formulas=(blended(k.formulas[0]), *k.formulas[1:]))
        for k in system.measure_formulas
    ]
    rows = (*system.rows[:-1], *(c.share.name for c in solved), system.rows[-1])
    implicit = {**system.implicit, **{c.share.name: NO_EQUATION for c in solved}}
    whole = Graph(in_order({**graph.named, **shares}))
    used = [
        *(x for _, x in functions),
        *(s.surface for s in switches),
        *(x for e in events for x in e.resets.values()),
        *(k.formulas[0] for k in measure_formulas),
        *system.named,
    ]
    named = whole.needed(used)
    residuals = [
        x for row, (_, x) in zip(rows, functions, strict=False) if row in implicit
    ]
    return replace(
        system,
        rows=rows,
        functions=dict([*functions, clock]),
        named=named,
        implicit=implicit,
        linear=is_linear(
            residuals, whole.needed(residuals), set(map(sp.Symbol, implicit))
        ),
        switches=tuple(switches),
        events=tuple(events),
        measure_formulas=tuple(measure_formulas),
    )
