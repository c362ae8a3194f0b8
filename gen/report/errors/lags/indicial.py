"""The sections on lambda errors: the derivation here, the numbers in `lag_results`."""

from types import ModuleType

import sympy as sp

from ....derive import Derivation
from ....derive.errors.lags.indicial import Indicial, Root
from ....model import Model
from ...document import Block, Formula, Heading, Paragraph, Section, counted
from ...writer import Writer
from .results import result_sections

MOST_EQUATIONS, MOST_ROOTS, WIDEST_MATRIX = 12, 12, 6
NOTATION = {
    "L": "the indicial polynomial",
    "G": "the equations' left sides minus their right",
    "x": "all the variables",
    "k": "the order of a derivative",
    **dict.fromkeys("ABC", "the matrices of coefficients, as given above"),
    r"\mu": "a slow root",
    r"\nu": "a fast root",
}


def sections(derivation: Derivation, solver: ModuleType) -> list[Section]:
    found = derivation.indicial
    if found is None:
        return []
    write = Writer()
    blocks = [
        *_polynomial(derivation.model, found, write),
        *_roots(found, write),
        *_solution(derivation.model, found, write),
    ]
    notation = NOTATION | {
        found.m.name: "the rate of a mode",
        found.nu.name: "a fast root, times a power of the lag",
    }
    if found.solution and found.solution.composite is not None:
        notation[str(found.solution.rate)] = "the initial rate"
    return [
        Section("Lags: the indicial polynomial", blocks, notation),
        *result_sections(derivation.model, solver),
    ]


def _by_powers(
    write: Writer, expr: sp.Expr, symbol: sp.Symbol, descending: bool = False
) -> list[str]:
    """A sum's terms, in order of their powers of `symbol`."""
    groups: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(expr):
        coefficient, power = term.as_coeff_exponent(symbol)
        groups[power] = groups.get(power, 0) + coefficient
    pieces: list[str] = []
    for power in sorted(groups, reverse=descending):
        coefficient = groups[power].xreplace(
            {x: sp.Float(x, 6) for x in groups[power].atoms(sp.Float)}
        )
        if not power:
            texts = [
                text.removeprefix("{}").removeprefix("+ ")
                for text in write.pieces(coefficient)
            ]
        else:
            negative = coefficient.could_extract_minus_sign() and not coefficient.is_Add
            size = -coefficient if negative else coefficient
            factor = "".join(write.pieces(size))
            factor = rf"\left({factor}\right)" if size.is_Add else factor * (size != 1)
            texts = [
                "- " * negative
                + factor
                + r"\," * bool(factor)
                + write.term(symbol**power)
            ]
        pieces += texts
    return [
        pieces[0],
        *("{}" + "+ " * (not text.startswith("-")) + text for text in pieces[1:]),
    ]


def _named(name: str, pieces: list[str]) -> Formula:
    return Formula([name, "{}= " + pieces[0], *pieces[1:]])


def _polynomial(model: Model, found: Indicial, write: Writer) -> list[Block]:
    m, nu, lag = (write.doprint(symbol) for symbol in (found.m, found.nu, found.lag))
    blocks: list[Block] = [Paragraph("With the lags at zero, the ideal problem is:")]
    blocks += [write.equation(e.lhs, e.rhs) for e in found.ideal[:MOST_EQUATIONS]]
    if more := found.ideal[MOST_EQUATIONS:]:
        blocks.append(Paragraph(f"And {counted(len(more), 'more equation')}."))
    if len(found.multiples) > 1:
        multiples = ", ".join(
            f"{name} = {float(k):.6g} {found.lag}"
            for name, k in found.multiples.items()
            if name != found.lag.name
        )
        blocks.append(
            Paragraph(f"Each lag is taken as a multiple of the largest: {multiples}.")
        )
    blocks += [
        Paragraph(
            "Let G be each equation's left side minus its right. With its derivatives frozen on the"
            f" ideal solution, a mode exp({found.m} {model.time}) exists where this vanishes:"
        ),
        Formula(
            [
                rf"L({m}, {lag}) = \det \sum_k {m}^k \frac{{\partial G}}{{\partial x^{{(k)}}}}"
            ]
        ),
    ]
    if found.matrices and len(model.orders) <= WIDEST_MATRIX:
        if found.A is not None and found.B is not None and found.C is not None:
            shift = sum(model.orders.values()) - len(model.orders)
            factor = rf"{m}^{{{shift}}}\," * bool(shift)
            blocks.append(
                Formula([rf"L = {factor}\det\left({lag}\,A\,{m}^2 + B\,{m} + C\right)"])
            )
            named = {"A": found.A, "B": found.B, "C": found.C}
        else:
            named = {
                rf"\frac{{\partial G}}{{\partial x^{{({k})}}}}": matrix
                for k, matrix in enumerate(found.matrices)
            }
        blocks.append(
            Formula(
                [
                    rf"{name} = {write.matrix(matrix.tolist())}\qquad"
                    for name, matrix in named.items()
                ]
            )
        )
    if found.polynomial is not None:
        blocks += [
            _named("L", _by_powers(write, found.polynomial, found.m, True)),
            Paragraph(
                "The slow factor is what is left with no lag. Its roots are the ideal problem's."
            ),
            _named(f"L({m}, 0)", _by_powers(write, found.slow_factor, found.m, True)),
        ]
    for power, factor in found.fast_factors.items():
        scale = write.term(found.lag**power)
        blocks += [
            Paragraph("The fast factor gives roots that grow as the lag shrinks:"),
            Formula(
                [
                    *_by_powers(write, factor, found.nu, True),
                    "{}= 0,",
                    rf"\qquad {m} = {nu} / {scale}",
                ]
            ),
        ]
    return blocks


def _series(write: Writer, root: Root, lag: sp.Symbol) -> list[str]:
    pieces = _by_powers(write, root.series, lag)
    if root.error is None:
        return pieces
    return [
        *pieces,
        (
            rf"{{}}+ \operatorname{{O}}\left({write.term(lag**root.error)}\right)"
            if root.error
            else r"{}+ \cdots"
        ),
    ]


def _roots(found: Indicial, write: Writer) -> list[Block]:
    blocks: list[Block] = [Heading("The roots as series in the lag")]
    for letter, fast in ((r"\mu", False), (r"\nu", True)):
        roots = [root for root in found.roots if bool(root.power) == fast]
        blocks += [
            _named(f"{letter}_{{{k}}}", _series(write, root, found.lag))
            for k, root in enumerate(roots[:MOST_ROOTS], 1)
        ]
        if more := roots[MOST_ROOTS:]:
            blocks.append(Paragraph(f"And {counted(len(more), 'more root')}."))
    return blocks + [Paragraph(note) for note in found.notes]


def _solution(model: Model, found: Indicial, write: Writer) -> list[Block]:
    blocks: list[Block] = [Heading("The slow series")]
    caution = (
        "A series in the lag for the slow part of the solution is asymptotic only: it may diverge for"
        " every lag, however small. For a number, use lag_error."
    )
    if found.solution is None:
        return [*blocks, Paragraph(caution)]
    name, lag = write.doprint(sp.Symbol(model.states[0])), found.lag
    first, *rest = found.solution.terms
    pieces = [rf"{name} \sim " + "".join(write.pieces(first))]
    pieces += [
        rf"{{}}+ {write.term(lag**k)}\left({''.join(write.pieces(term))}\right)"
        for k, term in enumerate(rest, 1)
        if term != 0
    ]
    blocks += [
        Formula([*pieces, r"{}+ \cdots"]),
        Paragraph(f"{caution} Here each correction is taken to be zero at the start."),
    ]
    if found.solution.composite is not None:
        blocks += [
            Paragraph(
                f"From any initial rate {found.solution.rate}, to first order and with the layer:"
            ),
            Formula([rf"{name} \approx {{}}", *write.pieces(found.solution.composite)]),
        ]
    return blocks
