"""Turns a value given as text, a number or SymPy into a checked expression."""

import math
import numbers

import sympy as sp
from sympy.core.function import AppliedUndef

from ..errors import ModelError, shorten
from . import functions as fn
from .parser import Parsed, parse, plain

MAX_DEPTH = 150
MAX_SHOWN_SIZE = 100_000

_BUILDERS = {
    sp.Add: sp.Add,
    sp.Mul: sp.Mul,
    sp.Pow: fn.power,
    sp.And: fn.And,
    sp.Or: fn.Or,
    sp.Not: fn.Not,
    sp.Tuple: sp.Tuple,
    sp.functions.elementary.piecewise.ExprCondPair: sp.Tuple,
}


def name_of(key: object, time: str) -> str:
    """The name meant by a string, a Symbol, x(t), or a derivative of x(t)."""
    if isinstance(key, str):
        return plain(key)
    if isinstance(key, sp.Symbol):
        return key.name
    if isinstance(key, sp.IndexedBase | sp.Idx | sp.Indexed):
        return str(key).replace(" ", "")
    if isinstance(key, AppliedUndef) and [str(a) for a in key.args] == [time]:
        return key.name
    if isinstance(key, sp.Derivative) and {str(v) for v in key.variables} == {time}:
        return name_of(key.expr, time) + "'" * int(key.derivative_count)
    raise ModelError(
        f"{shorten(str(key))} is not a name, a function of {time} or its derivative"
    )


def expression(value: object, time: str) -> Parsed:
    """Read one expression."""
    if isinstance(value, str):
        return _checked(parse(value))
    if isinstance(value, sp.Basic):
        return _from_sympy([value], time)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ModelError(
            f"expected a number or an expression, not {shorten(repr(value))}"
        )
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ModelError(f"expected a finite number, not {number}")
    return Parsed((fn.exact(number),), (), str(value))


def equation(value: object, time: str) -> Parsed:
    """Read one equation. A bare SymPy expression is taken to equal zero."""
    if isinstance(value, str):
        return _checked(parse(value, equation=True))
    if isinstance(value, sp.Equality):
        return _from_sympy([value.lhs, value.rhs], time)
    if isinstance(value, sp.Expr):
        return _from_sympy([value, sp.S.Zero], time)
    raise ModelError(f"""expected text such as "x' = -x", not {shorten(repr(value))}""")


def number(value: object) -> float:
    """Read a number, which may be written as a constant expression such as "2*pi"."""
    parsed = expression(value, "t")
    if parsed.names or parsed.sides[0].has(fn.Switching):
        raise ModelError(
            f"expected a number, not {shorten(parsed.text)!r};"
            " a formula in other names belongs in [definitions]"
        )
    constant = parsed.sides[0]
    return constant.p / constant.q if constant.is_Rational else fn.real_value(constant)


def _checked(parsed: Parsed) -> Parsed:
    depth: dict[sp.Expr, int] = {}
    for expr in fn.subexpressions(parsed.sides):
        depth[expr] = 1 + max((depth[argument] for argument in expr.args), default=0)
        constant = expr.is_Atom and not expr.is_Symbol
        if constant and expr != 0 and fn.real_value(expr) == 0:
            raise ModelError("a constant part is too small for a float")
    if max(depth.values()) > MAX_DEPTH:
        raise ModelError(
            f"operations nest more than {MAX_DEPTH} deep; name parts in [definitions]"
        )
    return parsed


def _from_sympy(sides: list[sp.Basic], time: str) -> Parsed:
    """Rebuild SymPy terms in the model's own vocabulary, with plain symbols."""
    done: dict[sp.Basic, sp.Basic] = {}
    size: dict[sp.Basic, int] = {}
    for expr in fn.subexpressions(sides):
        done[expr] = _converted(expr, [done[a] for a in expr.args], time)
        size[expr] = 1 + sum(size[a] for a in expr.args)
    converted = tuple(done[side] for side in sides)
    names = tuple(symbol.name for symbol in fn.symbols_in(*converted))
    parsed = _checked(
        Parsed(converted, names, "(a SymPy expression too large to show)")
    )
    if sum(size[side] for side in sides) > MAX_SHOWN_SIZE:
        return parsed
    return parsed._replace(text=" = ".join(map(as_text, converted)))


def as_text(expr: sp.Expr) -> str:
    """An expression as a model file would have it."""
    return _Writer().doprint(expr).replace("**", "^")


class _Writer(sp.StrPrinter):
    def _print_Rational(self, expr: sp.Rational) -> str:
        # Decimals are held as exact fractions, but are shown as they were typed.
        decimal = expr.p / expr.q
        if expr.q > 12 and fn.exact(decimal) == expr:
            return repr(decimal)
        return super()._print_Rational(expr)

    def _print_Mul(self, expr: sp.Mul) -> str:
        coefficient, rest = expr.as_coeff_Mul()
        text = self._print(coefficient)
        if "/" in text or coefficient.is_Integer:
            return super()._print_Mul(expr)
        return f"{text}*{self.parenthesize(rest, sp.printing.precedence.PRECEDENCE['Add'])}"

    def _print_Exp1(self, expr: sp.Expr) -> str:
        return "exp(1)"


def _converted(expr: sp.Basic, arguments: list[sp.Basic], time: str) -> sp.Basic:
    if isinstance(
        expr,
        sp.Symbol | AppliedUndef | sp.Derivative | sp.IndexedBase | sp.Idx | sp.Indexed,
    ):
        return sp.Symbol(name_of(expr, time))
    if isinstance(expr, sp.Float):
        return fn.exact(fn.real_value(expr))
    if expr.is_Atom:
        return expr
    if isinstance(expr, fn.Switching):
        return expr.func(*arguments)
    if type(expr) in _BUILDERS:
        return _BUILDERS[type(expr)](*arguments)
    if isinstance(expr, sp.core.relational.Relational):
        return fn.COMPARISONS[expr.rel_op](*arguments)
    if isinstance(expr, sp.Piecewise):
        *branches, (result, otherwise) = arguments
        if otherwise != sp.true:
            raise ModelError("a Piecewise needs a last branch with the condition True")
        for value, test in reversed(branches):
            result = fn.call("if", [test, value, result])
        return result
    name = type(expr).__name__.lower().replace("ceiling", "ceil")
    if name not in fn.FUNCTIONS:
        raise ModelError(f"the SymPy function {type(expr).__name__} is not supported")
    return fn.call(name, arguments[:1] if name == "heaviside" else arguments)
