"""The section on constraints: which equations were combined, and which differentiated."""

from types import ModuleType

import sympy as sp

from ..derive import Derivation
from ..errors import listing, shorten
from ..model.schema.terms import as_written, subexpressions
from .core.equations import MOST, more
from .document import Block, Heading, Paragraph, Section, Table, abridged, counted
from .writer import Writer

LONGEST = 150  # subexpressions of a formula that is shown


def _times(count: int) -> str:
    return {0: "no", 1: "once", 2: "twice"}.get(count, f"{count} times")


def sections(derivation: Derivation, solver: ModuleType) -> list[Section]:
    model, reduction = derivation.model, derivation.model.reduction
    if not (reduction and reduction.projected):
        return []
    given, write = reduction.given, Writer()
    changed = [
        k
        for k, level in enumerate(reduction.levels)
        if level[1:] or k in reduction.combined
    ]
    rows = [
        [
            given.equation_label(k),
            shorten(given.equations[k].text),
            listing(map(given.equation_label, reduction.combined.get(k, ()))) or "no",
            _times(len(reduction.levels[k]) - 1),
        ]
        for k in changed
    ]
    blocks: list[Block] = [
        Paragraph(
            f"The system is of index {reduction.index}, and {counted(reduction.freedom, 'initial value')}"
            " can be chosen freely. To reach its highest derivatives, these equations were differentiated by the time."
            + " Where derivatives appear only together, one equation was first replaced by the combination in which they cancel."
            * bool(reduction.combined)
        ),
        Table(
            ["Equation", "As written", "Combined from", "Differentiated"],
            abridged(rows),
        ),
    ]
    shown: list[sp.Expr] = []
    with as_written():
        for k in changed[:MOST]:
            blocks.append(Heading(f"Equation {given.equation_label(k)}"))
            for equation in reduction.levels[k]:
                if len(subexpressions([equation.residual])) > LONGEST:
                    blocks.append(Paragraph("The rest is too long to show here."))
                    break
                blocks.append(write.equation(equation.lhs, equation.rhs))
                shown.append(equation.residual)
        blocks += more(len(changed), MOST, "equation")
        named = model.definitions_for(shown).items()
        added = [(s, x) for s, x in named if s.name not in given.definitions]
        blocks += [Paragraph("where")] * bool(added)
        blocks += [write.equation(*pair) for pair in added[:MOST]]
        blocks += more(len(added), MOST, "definition")
    blocks.append(
        Paragraph(
            f"All of these hold at once, so no constraint drifts. At the start, and after each step and each event, {listing(reduction.projected, 12)}"
            " are moved onto them as an impulse would move them, and so are their sensitivities. Below, a hat marks a state so projected."
        )
    )
    return [Section("Constraints", blocks)]
