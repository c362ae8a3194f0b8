"""Prints an expression as Python.

SymPy's own printers drop digits, use `**` where Python would give a complex number, and
sort every sum, which is slow on long ones.
"""

import math
from collections.abc import Iterable

import sympy as sp

from ..derive.calculus import special
from ..derive.calculus.partials import Logistic, Positive, PowerDerivative, Select
from ..derive.calculus.tables import TablePosition
from ..model import functions as fn
from ..model.lookups import OfTable
from .names import Names

SUM, PRODUCT, POWER, ATOM = range(4)

HELPERS = {
    **{kind: kind.word for kind in special.KINDS},
    PowerDerivative: "power_derivative",
    Logistic: "logistic",
    Positive: "positive",
    Select: "select",
    **{
        kind: kind.word
        for kind in (fn.Expm1, fn.Log1p, fn.Gamma, fn.LogGamma, fn.Polygamma)
    },
}
FROM_MATH = {"pi", "sqrt", "pow", "atan2", "floor", *fn.ELEMENTARY} - {"cot"}
FROM_MATH |= {"expm1", "log1p", "gamma", "lgamma"}

# How a function in a harness gets those names. Other checks hold the module's tables.
TABLES_LINE = (
    "tables, table_value = SUBJECT.module.TABLE_DATA, SUBJECT.module.table_value"
)

_RECIPROCALS = {sp.cot: "tan", sp.coth: "tanh"}
_SWITCHES = {
    fn.Sign: "(float({0} > 0) - float({0} < 0))",
    fn.Heaviside: "(0.5 * float({0} > 0) + 0.5 * float({0} >= 0))",
    fn.Mod: "(({0}) % ({1}))",
    fn.If: "({1} if {0} else {2})",
    fn.Not: "(not {0})",
}


def calls_in(exprs: Iterable[sp.Expr]) -> set[str]:
    """The global names that printing these may use."""
    found = set()
    for expr in fn.subexpressions(exprs):
        if expr.is_Pow and not (expr.exp.is_Integer and abs(expr.exp) <= 64):
            found.add("sqrt" if _is_half_integer(expr.exp) else "pow")
        elif isinstance(expr, OfTable):
            found.update([_table_helper(expr), "tables"])
        elif isinstance(expr, sp.Function):
            kind = type(expr)
            found.add(
                HELPERS.get(kind) or _RECIPROCALS.get(kind) or kind.__name__.lower()
            )
            found.update(["float"] if kind in _SWITCHES else [])
        elif expr == sp.pi:
            found.add("pi")
    return found


def operation(expr: sp.Expr) -> str:
    if expr.is_Atom:
        return "pi" if expr == sp.pi else repr(float(expr))
    if isinstance(expr, OfTable):
        return f"{_table_helper(expr)} {expr.table.number} {expr.order}"
    return HELPERS.get(type(expr)) or type(expr).__name__.lower()


def _table_helper(expr: OfTable) -> str:
    return "table_position" if isinstance(expr, TablePosition) else "table_value"


def _is_half_integer(exponent: sp.Expr) -> bool:
    return bool(exponent.is_Rational and exponent.q == 2 and abs(exponent.p) < 64)


def _is_fraction(number: sp.Rational) -> bool:
    """Whether a number reads better as p / q than as a decimal."""
    decimal = fn.exact(number.p / number.q) == number
    small = max(abs(number.p), number.q) < 10_000
    return (
        small
        and number.q > 1
        and (not decimal or (abs(number.p) == 1 and number.q <= 100))
    )


class Printer:
    """Prints expressions in a function's names."""

    def __init__(self, names: Names) -> None:
        self.names = names

    def __call__(self, expr: sp.Expr) -> str:
        # A name that held a Python int could overflow in compiled code.
        return repr(expr.p / expr.q) if expr.is_Rational else self._print(expr)[0]

    def _at_least(self, expr: sp.Expr, precedence: int) -> str:
        text, own = self._print(expr)
        return text if own >= precedence else f"({text})"

    def _print(self, expr: sp.Expr) -> tuple[str, int]:
        if expr.is_Symbol:
            return self.names[expr], ATOM
        if expr.is_Add:
            return self._sum(expr), SUM
        if (
            expr.is_Mul
            or expr.is_Rational
            or (expr.is_Pow and expr.exp.is_Rational and expr.exp < 0)
        ):
            return self._product(expr)
        if expr.is_Pow:
            return self._power(*expr.args)
        if expr.is_Atom:
            return "pi" if expr == sp.pi else repr(float(expr)), ATOM
        kind = type(expr)
        arguments = [
            self(a) if kind is Select else self._print(a)[0] for a in expr.args
        ]
        if isinstance(expr, OfTable):
            given = ", ".join([*arguments, "-1"][:2])
            return (
                f"{_table_helper(expr)}(tables, {expr.table.number}, {expr.order}, {given})",
                ATOM,
            )
        if kind in _SWITCHES:
            return _SWITCHES[kind].format(*arguments), ATOM
        if isinstance(expr, fn.Condition):
            return f"({f' {expr.word} '.join(arguments)})", ATOM
        if kind in _RECIPROCALS:
            return f"1 / {_RECIPROCALS[kind]}({arguments[0]})", PRODUCT
        return (
            f"{HELPERS.get(kind) or kind.__name__.lower()}({', '.join(arguments)})",
            ATOM,
        )

    def _sum(self, expr: sp.Add) -> str:
        terms = [self._print(term)[0] for term in expr.args]
        terms.sort(key=lambda text: text.startswith("-"))
        rest = (
            f"- {text[1:]}" if text.startswith("-") else f"+ {text}"
            for text in terms[1:]
        )
        return " ".join([terms[0], *rest])

    def _product(self, expr: sp.Expr) -> tuple[str, int]:
        number, factors = expr.as_coeff_mul(rational=True)
        if number < 0 and expr.is_Rational:
            factors = ()
        above, below = [], []
        if _is_fraction(number):
            above += [str(abs(number.p))] * (abs(number.p) != 1)
            below.append(str(number.q))
        elif number.q == 1 and abs(number.p) < 1e6:
            above += [str(abs(number.p))] * (abs(number.p) != 1)
        else:
            above.append(_decimal(abs(number)))
        for factor in factors:
            if factor.is_Pow and factor.exp.is_Rational and factor.exp < 0:
                below.append(self._positive_power(factor.base, -factor.exp))
            else:
                above.append(self._at_least(factor, POWER))
        text = " * ".join(above) or "1"
        if below:
            text += f" / ({' * '.join(below)})" if len(below) > 1 else f" / {below[0]}"
        if number < 0:
            return f"-{text}", SUM
        return text, PRODUCT if below or len(above) > 1 else ATOM

    def _positive_power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        return (
            self._at_least(base, POWER)
            if exponent == 1
            else self._power(base, exponent)[0]
        )

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> tuple[str, int]:
        if exponent.is_Integer and exponent <= 64:
            return f"{self._at_least(base, ATOM)} ** {exponent}", POWER
        if not _is_half_integer(exponent):
            return f"pow({self(base)}, {self(exponent)})", ATOM
        root = f"sqrt({self._print(base)[0]})"
        return (root, ATOM) if exponent.p == 1 else (f"{root} ** {exponent.p}", POWER)


def _decimal(number: sp.Rational) -> str:
    """The nearest float, with every digit that it needs."""
    try:
        return repr(number.p / number.q)
    except OverflowError:
        return f"1e{int(math.log10(number.p) - math.log10(number.q))}"
