"""Writes expressions as LaTeX that fits a page."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.latex import LatexPrinter

from ..derive.calculus.partials import written_out
from ..derive.calculus.tables import TablePosition
from ..model.schema import terms as fn
from ..model.schema.lookups import Lookup
from .document import BREAK, Formula
from .latex import is_varied, name_latex, unmarked
from .mathml import WIDEST, width

MOST_TERMS, MOST_REGIMES, MOST_PARTS = 40, 8, 24
LONGEST_TERM = 3000

Parts = dict[sp.Expr, sp.Symbol]  # those that are written out below a formula
Regime = tuple[
    tuple[sp.Expr, ...], tuple[Any, ...]
]  # the conditions, and the sides under them


def _choices(sides: Sequence[Any]) -> list[sp.Expr]:
    """The `if`s, the outer ones first."""
    found = fn.subexpressions(x for x in sides if not isinstance(x, str))
    return [part for part in reversed(found) if isinstance(part, fn.If)]


def regimes(sides: tuple[Any, ...], most: int) -> list[Regime]:
    """The sides with no `if`, for each case in the order to try them; or nothing, if they are over `most`."""
    found: list[Regime] = []
    waiting: list[Regime] = [((), sides)]
    while waiting and len(found) + len(waiting) <= most:
        conditions, own = waiting.pop()
        if not (choices := _choices(own)):
            found.append((conditions, own))
            continue
        test = choices[0].args[0]
        for branch, more in ((2, ()), (1, (test,))):
            taken = {x: x.args[branch] for x in choices if x.args[0] == test}
            changed = (x if isinstance(x, str) else x.xreplace(taken) for x in own)
            waiting.append((conditions + more, tuple(changed)))
    return [] if waiting else found


def _width(latex: str) -> float:
    return width(unmarked(latex)) if len(latex) < LONGEST_TERM else LONGEST_TERM


class Writer(LatexPrinter):
    """SymPy's printer, with a model's names and its decimals as they were typed."""

    def __init__(self, names: Mapping[sp.Symbol, str] | None = None) -> None:
        super().__init__(
            {
                "mul_symbol": r"\,",
                "inv_trig_style": "full",
                "imaginary_unit": "ri",
            }
        )
        self.names = dict(names or {})

    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        return self.names.get(expr) or name_latex(expr.name)

    def _print_Function(self, expr: sp.Function, exp: str | None = None) -> str:
        if not isinstance(expr, TablePosition):
            return str(super()._print_Function(expr, exp))
        return rf"\operatorname{{position}}_{{{name_latex(expr.table.name)}}}\left({self._print(expr.args[0])}\right)"

    def _print_ExpBase(self, expr: sp.Expr, exp: str | None = None) -> str:
        text = rf"\exp\left({self._print(expr.args[0])}\right)"
        return f"{{{text}}}^{{{exp}}}" if exp else text

    def _print_Exp1(self, expr: sp.Expr, exp: str | None = None) -> str:
        return r"\mathrm{e}"

    def _print_Abs(self, expr: sp.Expr, exp: str | None = None) -> str:
        text = rf"\left|{self._print(expr.args[0])}\right|"
        return f"{{{text}}}^{{{exp}}}" if exp else text

    def _print(self, expr: Any, **options: Any) -> str:
        if isinstance(expr, fn.Abs):
            return self._print_Abs(expr, **options)
        return str(super()._print(expr, **options))

    def _print_Lookup(self, expr: Lookup, exp: str | None = None) -> str:
        text = rf"{name_latex(expr.word.replace(' ', '_'))}\left({self._print(expr.args[0])}\right)"
        return f"{{{text}}}^{{{exp}}}" if exp else text

    def _is_sensitivity(self, symbol: sp.Symbol) -> bool:
        return symbol not in self.names and (
            is_varied(symbol.name) or "/d" in symbol.name
        )

    def _print_Mul(self, expr: sp.Mul) -> str:
        # A sensitivity goes after its coefficient, where it cannot seem to act on it.
        late = [f for f in expr.args if any(map(self._is_sensitivity, f.free_symbols))]
        early = sp.Mul(*(f for f in expr.args if f not in late))
        if not late or early in (1, -1):
            return super()._print_Mul(expr)
        sides = (self._print(part) for part in (early, sp.Mul(*late)))
        return r"\,".join(
            rf"\left({text}\right)" if part.is_Add else text
            for part, text in zip((early, sp.Mul(*late)), sides, strict=True)
        )

    def _print_Pow(self, expr: sp.Pow) -> str:
        if expr.base.is_Symbol and expr.exp.is_Integer and expr.exp > 1:
            base = self._print(expr.base)
            wide = any(sign in base for sign in ("^", r"\frac", r"\delta_"))
            return (
                rf"\left({base}\right)^{{{expr.exp}}}"
                if wide
                else f"{base}^{{{expr.exp}}}"
            )
        return super()._print_Pow(expr)

    def term(self, expr: sp.Expr) -> str:
        long = {
            n: sp.Float(n, 15)
            for n in expr.atoms(sp.Rational)
            if n.q > 12 or abs(n.p) >= 10**7
        }
        with fn.as_written():
            text = self.doprint(written_out(expr).xreplace(long))
        return text if len(text) <= LONGEST_TERM else r"\left(\cdots\right)"

    def pieces(self, expr: sp.Expr) -> list[str]:
        """A sum's terms, each with its sign."""
        terms = sp.Add.make_args(expr)
        texts = sorted(
            (self.term(term) for term in terms[:MOST_TERMS]),
            key=lambda text: text.startswith("-"),
        )
        texts += [rf"\cdots\ \text{{({len(terms) - MOST_TERMS} more terms)}}"] * (
            len(terms) > MOST_TERMS
        )
        return [
            texts[0],
            *(
                "{}" + (text if text.startswith("-") else f"+ {text}")
                for text in texts[1:]
            ),
        ]

    def equation(self, *sides: sp.Expr | str) -> Formula:
        """Sides joined by equals signs, on a line for each regime. A string is taken as LaTeX."""
        parts: Parts = {}
        with fn.as_written():
            own = tuple(
                x if isinstance(x, str) else written_out(sp.S(x)) for x in sides
            )
            return Formula(self._in_regimes(own, parts) + self._written_below(parts))

    def _in_regimes(self, sides: tuple[Any, ...], parts: Parts) -> list[str]:
        chain = isinstance(sides[-1], fn.If)
        cases = regimes(sides, MOST_REGIMES * (1 + 2 * chain))
        if not cases:  # they multiply, so each choice is taken by itself
            inner = [x for x in _choices(sides) if not (chain and x == sides[-1])]
            outer = [x for x in inner if not any(y != x and y.has(x) for y in inner)]
            named = {x: self.part(x, parts) for x in outer[:MOST_TERMS]}
            sides = tuple(x if isinstance(x, str) else x.xreplace(named) for x in sides)
            cases = regimes(sides, MOST_REGIMES) or [((), sides)]
        found: list[str] = []
        for number, (conditions, own) in enumerate(cases):
            found += [BREAK] * bool(number)
            for k, side in enumerate(own):
                first, *rest = (
                    [side]
                    if isinstance(side, str)
                    else self.pieces(self._fitted(side, parts))
                )
                found += ["{}= " * bool(k) + first, *rest]
            for k, test in enumerate(conditions):
                word = "and" if k else "else if" if number else "if"
                text = self.term(self._fitted(test, parts))
                if text.startswith(r"\left(") and isinstance(test, fn.Condition):
                    text = text.removeprefix(r"\left(").removesuffix(r"\right)")
                found.append((r"\ " if k else r"\qquad") + rf"\text{{{word} }}{text}")
            found += [r"\qquad\text{otherwise}"] * (not conditions and number > 0)
        return found

    def part(self, expr: sp.Expr, parts: Parts) -> sp.Symbol:
        """A short name for it."""
        if expr not in parts:
            parts[expr] = sp.Symbol(f"part {len(parts) + 1}")
            self.names[parts[expr]] = f"q_{{{len(parts)}}}"
        return parts[expr]

    def _fitted(self, expr: sp.Expr, parts: Parts) -> sp.Expr:
        """The same, with names for as much of each term as keeps it within a line."""
        for term in sp.Add.make_args(expr)[:MOST_TERMS]:
            short = term
            while len(parts) < MOST_PARTS and _width(self.term(short)) > WIDEST - 12:
                inner = [x for x in fn.subexpressions([short]) if x.args and x != short]
                sums = [x for x in inner if x.is_Add] or inner
                if sums:
                    widest = max(sums[-30:], key=lambda x: len(self.term(x)))
                    short = short.xreplace({widest: self.part(widest, parts)})
                elif len(short.args) > 2:
                    half = len(short.args) // 2
                    named = self.part(short.func(*short.args[half:]), parts)
                    short = short.func(*short.args[:half], named)
                else:
                    break
            expr = (
                expr
                if short == term
                else (
                    short
                    if term == expr
                    else expr.func(*(short if x == term else x for x in expr.args))
                )
            )
        return expr

    def _written_below(self, parts: Parts) -> list[str]:
        found: list[str] = []
        done = 0
        while done < len(parts):  # each may add more
            expr, symbol = list(parts.items())[done]
            found += [BREAK, rf"\text{{{'and' if done else 'where'} }}"]
            found += self._in_regimes((symbol, expr), parts)
            done += 1
        return found

    def named_matrix(self, name: str, rows: Sequence[Sequence[sp.Expr]]) -> Formula:
        """`name` equals a matrix, whose longest entries are written out below it."""
        parts: Parts = {}
        with fn.as_written():
            cells = np.array(
                [[written_out(x) for x in row] for row in rows], dtype=object
            )
            widths = np.vectorize(
                lambda x: WIDEST if _choices([x]) else _width("".join(self.pieces(x))),
                [float],
            )(cells)
            while widths.max() > 3 and (widths.max(axis=0) + 1.6).sum() > WIDEST - 4:
                widths[np.unravel_index(widths.argmax(), widths.shape)] = -1
            for at in zip(*np.nonzero(widths < 0), strict=True):
                cells[at] = self.part(cells[at], parts)
            return Formula(
                [name, f"{{}}= {self.matrix(cells)}", *self._written_below(parts)]
            )

    def matrix(self, rows: Any) -> str:
        body = r" \\ ".join(
            " & ".join("".join(self.pieces(entry)) for entry in row) for row in rows
        )
        return rf"\begin{{bmatrix}} {body} \end{{bmatrix}}"
