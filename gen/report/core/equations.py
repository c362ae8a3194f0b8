"""The sections on the variational equations and their T-terms."""

from itertools import combinations_with_replacement

import sympy as sp

from ...derive import Derivation
from ...derive.core.symbolic import variations, varied
from ...model.schema.terms import subexpressions
from ..document import Block, Formula, Heading, Paragraph, Section, counted
from ..latex import name_latex
from ..writer import Writer

# A model with more of these than MOST gets only the first FEW written out.
MOST, FEW = 12, 3
LARGEST_SHOWN = 400  # subexpressions in an equation that is varied in full
THIRD_ORDER: list[Block] = [
    Paragraph(
        "By any three inputs a, b and c. Here y is z together with the inputs. The module finds these as the"
        " second derivatives of the first-order equations, solved beside the model for each c."
    ),
    Formula([r"G_z\,\delta_{abc} z + T_{abc} + G_{abc} = 0,"]),
    Formula(
        [
            r"T_{abc} + G_{abc} = G_{yyy}[\delta_a y, \delta_b y, \delta_c y]",
            r"{}+ G_{yy}[\delta_{ab} y, \delta_c y]",
            r"{}+ G_{yy}[\delta_{ac} y, \delta_b y]",
            r"{}+ G_{yy}[\delta_{bc} y, \delta_a y]",
        ]
    ),
]
NOTATION = {
    "G": "an equation's left side minus its right; a subscript differentiates it",
    "z": "all the variables, and their derivatives by the time",
    "y": "those together with the inputs",
    r"\delta": "the derivative by the inputs in its subscript",
    **dict.fromkeys("abc", "any input"),
    "T": "a T-term; its superscript is an equation's number, or a definition",
}


def shown(count: int) -> int:
    return count if count <= MOST else FEW


def more(count: int, limit: int, noun: str) -> list[Block]:
    return [
        Paragraph(f"The other {counted(count - limit, noun)} are in the module.")
    ] * (count > limit)


def variation_sections(derivation: Derivation) -> list[Section]:
    model, write = derivation.model, Writer()
    limit = shown(len(model.equations))
    formulas = [e.residual for e in model.equations[:limit]] + [
        d.expr for d in model.definitions.values()
    ]
    general = Formula(
        [
            r"G_z\,\delta_a z + G_a = 0,",
            r"\qquad G_z\,\delta_{ab} z + T_{ab} + G_{ab} = 0,",
        ]
    )
    t_term = Formula(
        [
            r"T_{ab} = G_{zz}[\delta_a z, \delta_b z] + G_{za}\,\delta_b z + G_{zb}\,\delta_a z"
        ]
    )
    lead = Paragraph(
        "Write each equation as G = 0, with z for its variables and their derivatives. Then δ with the index a is the"
        " derivative by any input a, and with ab the second derivative by a and b. For a parameter or an error it"
        " is 1 if that is the input a, and otherwise 0. All orders start from the derivatives of the initial values."
    )
    if model.loops:
        note = Paragraph(
            "Each entry of an indexed equation is varied in this way. The module holds the coefficients, in loops."
        )
        return [
            Section("Variational equations", [lead, general, t_term, note], NOTATION)
        ]
    if max(len(subexpressions([expr])) for expr in formulas) > LARGEST_SHOWN:
        note = Paragraph(
            "The equations are too long to vary here. The module holds every coefficient."
        )
        return [
            Section("Variational equations", [lead, general, t_term, note], NOTATION)
        ]
    most = limit if limit < len(model.equations) else MOST
    named, equations = variations(model, most, "a")
    blocks: list[Block] = [lead, general, t_term, Heading("First order")]
    blocks += [write.equation(v.whole, "0") for v in equations]
    blocks += [write.equation(varied(s, "a"), v.whole) for s, v in named.items()]
    blocks += more(len(model.equations), limit, "equation")
    terms: list[Block] = [
        Paragraph(
            "These force the equations of each order, and need only the solutions of the lower orders."
        )
    ]
    for by, title in (("ab", "Second order"), ("abc", "Third order"))[
        : max(model.order - 1, 0)
    ]:
        named, equations = variations(model, most, by)
        sides = [*["0"] * len(equations), *(varied(s, by) for s in named)]
        labels = [*range(1, len(equations) + 1), *(name_latex(s.name) for s in named)]
        symbols = {
            sp.Symbol(f"T {k}"): f"T_{{{by}}}^{{({label})}}"
            for k, label in enumerate(labels)
        }
        write = Writer(symbols)
        blocks += [Heading(title), *THIRD_ORDER * (by == "abc")]
        terms += [Heading(title)] * (by == "abc")
        for side, symbol, v in zip(
            sides, symbols, [*equations, *named.values()], strict=True
        ):
            whole = v.linear + symbol + v.direct
            blocks.append(
                write.equation(*((whole, side) if side == "0" else (side, whole)))
            )
            terms.append(write.equation(symbol, v.t_term))
        terms += _for_errors(derivation) if by == "ab" else []
    sections = [
        Section("Variational equations", blocks, NOTATION),
        Section("T-terms", terms, NOTATION),
    ]
    return sections[: 1 + (model.order > 1)]


def _for_errors(derivation: Derivation) -> list[Block]:
    """The T-terms of a small model for its errors, written out at the ideal problem."""
    model, write = derivation.model, Writer()
    names = [name for name in model.default_wrt if name in model.errors] or list(
        model.default_wrt
    )
    if not 0 < len(names) <= 2 or derivation.graph.size > 300:
        return []
    ideal = dict.fromkeys(map(sp.Symbol, model.errors), sp.S.Zero)
    blocks: list[Block] = []
    for a, b in combinations_with_replacement(names, 2):
        blocks.append(Heading(f"For {a} twice" if a == b else f"For {a} and {b}"))
        for k, expr in enumerate(derivation.t_terms[a, b], 1):
            value = expr.xreplace(ideal)
            term = expr if value.has(sp.nan, sp.zoo) else value  # a limit, if 0/0
            blocks.append(write.equation(f"T^{{({k})}}", term))
    return blocks
