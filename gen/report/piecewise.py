"""The section on switching surfaces and events."""

from types import ModuleType

import sympy as sp

from ..derive import Derivation
from ..errors import listing
from .core.equations import MOST
from .core.results import plotted_solution
from .document import (
    Block,
    Formula,
    Heading,
    Paragraph,
    Section,
    Table,
    abridged,
    number,
)
from .latex import name_latex
from .writer import Writer

JUMPS = (
    [
        r"\tau_a",
        r"{}= -\frac{\sigma_x S^-_a + \sigma_a}{\sigma_t + \sigma_x \dot x^-},",
        r"\qquad S^+_a = S^-_a + (\dot x^- - \dot x^+)\,\tau_a",
    ],
    [
        *(
            r"W^+_{ab}",
            r"{}= W^-_{ab}",
            r"{}+ (\dot S^-_a - \dot S^+_a)\,\tau_b",
            r"{}+ (\dot S^-_b - \dot S^+_b)\,\tau_a",
        ),
        *(
            r"{}+ (\ddot x^- - \ddot x^+)\,\tau_a \tau_b",
            r"{}+ (\dot x^- - \dot x^+)\,\tau_{ab}",
        ),
    ],
)
SLIDING = [
    r"\dot x",
    r"{}= \frac{1 + w}{2}\,f^+ + \frac{1 - w}{2}\,f^-,",
    r"\qquad \sigma_t + \sigma_x \dot x = 0",
]
RESET = [
    r"S^+_a",
    r"{}= R_x\,(S^-_a + \dot x^- \tau_a)",
    r"{}+ R_t\,\tau_a + R_a",
    r"{}- \dot x^+ \tau_a",
]
NOTATION = {
    "s": "the value that a switch holds during a step",
    r"\sigma": "a switch's surface; a subscript of x, t or an input differentiates it",
    "x": "all the states; − is just before a crossing, and + just after",
    **dict.fromkeys("ab", "any input; as a subscript, the derivative by it"),
    r"\tau": "the time of the crossing",
    "S": "the states' first derivatives by the inputs",
    "W": "their second derivatives",
    "R": "the states that an event sets",
    "f": "the rates on one side of a surface",
    "w": "the share of each side, from −1 to 1",
}


def sections(derivation: Derivation, solver: ModuleType) -> list[Section]:
    model, system, write = derivation.model, derivation.system, Writer()
    if not system.switches:
        return []
    blocks: list[Block] = [
        Paragraph(
            "Each switch s is held during a step, and changes where its surface σ is crossed."
        )
    ]
    switches = [switch for switch in system.switches if not switch.sticking]
    for k, switch in enumerate(switches[: 2 * MOST], 1):
        held = rf"s_{{{k}}} = \operatorname{{{'floor' if switch.floor else 'sign'}}}\,\sigma_{{{k}}},\qquad"
        blocks.append(
            Formula([held, *write.equation(rf"\sigma_{{{k}}}", switch.written).pieces])
        )
    rows = [
        [
            str(k),
            s.name,
            (
                "beta error"
                if s.beta
                else (
                    "event"
                    if not s.in_equations
                    else "kink" if s.continuous else "jump"
                )
            ),
        ]
        for k, s in enumerate(switches, 1)
    ]
    blocks.append(Table(["Switch", "From", "Kind"], abridged(rows)))
    if contacts := [s.sticking[0] + 1 for s in system.switches if s.sticking]:
        blocks += [
            Heading("Sliding"),
            Paragraph(
                f"Both sides of {'switch' if len(contacts) == 1 else 'switches'} {listing(contacts, 12)} can drive the solution"
                " into the surface. It then sticks there, and moves with the mean of the two sides' rates that keeps σ at 0,"
                " until the share w reaches 1 or −1. Both moments are crossings like any other."
            ),
            Formula(SLIDING),
        ]
    for event in system.events[:MOST]:
        action = "Stop at" if event.stop else "Beta error" if event.beta else "Event"
        blocks.append(Heading(f"{action}: {event.name}"))
        if event.at_start:
            blocks.append(
                Paragraph("It also fires at the start, if its condition holds there.")
            )
        for state, expr in zip(event.resets, event.written[1:], strict=True):
            new = sp.Symbol(state) + sp.Symbol(event.name) if event.beta else expr
            blocks.append(write.equation(f"{{{name_latex(state)}}}^+", new))
    if model.direct_order and not model.discrete:
        blocks.append(Heading("Jump conditions"))
        blocks.append(
            Paragraph(
                "The time τ of a crossing moves with the inputs, so the sensitivities S and W jump there."
            )
        )
        blocks += [Formula(pieces) for pieces in JUMPS[: model.direct_order]]
        if any(event.resets for event in system.events):
            blocks += [
                Paragraph(
                    "A reset to R(t, x, p) is differentiated along τ in the same way:"
                ),
                Formula(RESET),
            ]
    events = plotted_solution(model, solver)[0].events
    if events:
        met = [[number(event.t), event.name, event.kind] for event in events]
        blocks += [
            Heading("Met in the nominal solution"),
            Table([model.time, "Name", "Kind"], abridged(met, 20)),
        ]
    return [Section("Switches and events", blocks, NOTATION)]
