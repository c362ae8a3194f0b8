"""The terms of expressions that SymPy lacks, and how expressions are built and walked."""

import math
import operator
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import contextmanager

import sympy as sp
from sympy.core.parameters import distribute
from sympy.functions.elementary import hyperbolic, trigonometric
from sympy.printing.latex import LatexPrinter
from sympy.printing.pretty.pretty import PrettyPrinter

from ...errors import ModelError

MAX_EXPONENT = 10_000
# Beyond this, a power of a base's own factor leaves the rest of the base too little of a float's range.
LARGEST_FACTOR = 1e60
# SymPy's functions that take a minus out of their argument.
_ODD_OR_EVEN = (
    *(trigonometric.TrigonometricFunction, sp.asin, sp.acos, sp.atan, sp.erf, sp.erfc),
    *(hyperbolic.HyperbolicFunction, hyperbolic.InverseHyperbolicFunction),
)


@contextmanager
def as_written() -> Iterator[None]:
    """Stop SymPy from turning 2*(x - y) into 2*x - 2*y, which rounds differently."""
    with distribute(False):
        yield


class Worded(sp.Function):
    """A function that is shown by the `word` that a model has for it."""

    word = ""

    # SymPy's printers choose by a class's name, and would take these for its own.
    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        arguments = [printer._print(argument) for argument in self.args]
        sign = {"<": " < ", "<=": r" \le ", "and": r" \wedge ", "or": r" \vee "}.get(
            self.word
        )
        head = "" if sign else rf"\operatorname{{{self.word}}}"
        text = rf"{head}\left({(sign or ', ').join(arguments)}\right)"
        return f"{{{text}}}^{{{exp}}}" if exp else text

    def _pretty(self, printer: PrettyPrinter) -> object:
        return printer._print_Function(self)

    def _sympystr(self, printer: sp.StrPrinter) -> str:
        return f"{self.word}({printer.stringify(self.args, ', ')})"


class Switching(Worded):
    """A function with a kink or a jump.

    These are inert: SymPy's own versions rewrite themselves for complex numbers, and
    differentiate to Dirac deltas.
    """

    is_number = False  # SymPy cannot evaluate it, even on numbers


class Abs(Switching):
    word = "abs"


class Sign(Switching):
    word = "sign"


class Min(Switching):
    word = "min"


class Max(Switching):
    word = "max"


class Floor(Switching):
    word = "floor"


class Mod(Switching):
    word = "mod"


class Heaviside(Switching):
    word = "heaviside"


class If(Switching):
    word = "if"


class Condition(Switching):
    """Something true or false, which counts as 1 or 0 in arithmetic."""

    def _sympystr(self, printer: sp.StrPrinter) -> str:
        return f"({printer.stringify(self.args, f' {self.word} ')})"


class Less(Condition):
    word = "<"


class LessEqual(Condition):
    word = "<="


class Greater(Less):
    """b > a, held as a < b."""

    def _sympystr(self, printer: sp.StrPrinter) -> str:
        return f"({printer.stringify(self.args[::-1], ' > ')})"


class GreaterEqual(LessEqual):
    """b >= a, held as a <= b."""

    def _sympystr(self, printer: sp.StrPrinter) -> str:
        return f"({printer.stringify(self.args[::-1], ' >= ')})"


class And(Condition):
    word = "and"


class Or(Condition):
    word = "or"


class Not(Condition):
    word = "not"

    def _sympystr(self, printer: sp.StrPrinter) -> str:
        return f"(not {printer.doprint(self.args[0])})"


class AtTrigger(sp.Function):
    """In an event's `set`: a value from when its condition turned true."""

    word = "at_trigger"
    is_number = False


class Scale(sp.AtomicExpr):
    """A positive number whose powers are not worked out: the 1000 in (x/1000)^120.

    The stable forms put it back under the power, as they do a parameter.
    """

    is_commutative = is_positive = True
    value: sp.Expr

    def __new__(cls, value: sp.Expr) -> "Scale":
        scale: Scale = super().__new__(cls)
        scale.value = value
        return scale

    def __getnewargs__(self) -> tuple[sp.Expr]:
        return (self.value,)

    def _hashable_content(self) -> tuple[sp.Expr]:
        return (self.value,)

    def _eval_evalf(self, precision: int) -> sp.Expr:
        return self.value._eval_evalf(precision)

    def _sympystr(self, printer: sp.StrPrinter) -> str:
        return f"({printer._print(self.value)})"

    def _latex(self, printer: LatexPrinter) -> str:
        return rf"\left({printer._print(self.value)}\right)"


COMPARISONS: dict[str, Callable[[sp.Expr, sp.Expr], sp.Expr]] = {
    "<": Less,
    "<=": LessEqual,
    ">": lambda a, b: Greater(b, a),
    ">=": lambda a, b: GreaterEqual(b, a),
    "==": lambda a, b: And(LessEqual(a, b), LessEqual(b, a)),
    "!=": lambda a, b: Or(Less(a, b), Less(b, a)),
}


def condition(expr: sp.Expr, user: str, named: bool = True) -> sp.Expr:
    """Return `expr`, which `user` needs to be a condition."""
    if named and expr.is_Symbol:
        # A name stands for a condition or a flag, and is true when it is positive.
        return Less(sp.S.Zero, expr)
    if not isinstance(expr, Condition):
        raise ModelError(f"'{user}' needs a condition such as x > 0, not {expr}")
    return expr


def truth(test: sp.Expr) -> bool | None:
    """Whether a condition on plain numbers holds. None for any other."""
    if isinstance(test, Less | LessEqual) and all(a.is_Rational for a in test.args):
        gap = test.args[1] - test.args[0]
        return bool(gap > 0 if isinstance(test, Less) else gap >= 0)
    parts = (
        [truth(a) for a in test.args] if isinstance(test, And | Or | Not) else [None]
    )
    if None in parts:
        return None
    return (
        not parts[0]
        if isinstance(test, Not)
        else (any if isinstance(test, Or) else all)(parts)
    )


def termwise(sign: int, expr: sp.Expr) -> sp.Expr:
    """A sum with each of its terms times `sign`."""
    return sp.Add(*(sign * term for term in sp.Add.make_args(expr)))


def exact(value: float) -> sp.Rational:
    """The shortest decimal that rounds to `value`."""
    return sp.Rational(repr(float(value)))


def real_value(number: sp.Expr) -> float:
    """Evaluate a constant expression, which must be a finite real number."""
    value = number.evalf(20)
    if not (value.is_Number and math.isfinite(value)):
        raise ModelError(
            "a constant part is not a finite real number; look for a division by zero,"
            " an overflow, or the root or logarithm of a negative number"
        )
    return float(value)


def _is_simple(number: sp.Expr, limit: int) -> bool:
    return bool(number.is_Rational) and max(abs(number.p), number.q) <= limit


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """Return base^exponent, without the exact arithmetic that could take for ever."""
    if not exponent.is_number:
        return sp.Pow(base, exponent)
    if abs(real_value(exponent)) > MAX_EXPONENT:
        raise ModelError(f"a constant exponent may be at most {MAX_EXPONENT} in size")
    factors = sp.Mul.make_args(base)
    size = sp.Mul(*(factor for factor in factors if factor.is_number))
    rest = sp.Mul(*(factor for factor in factors if not factor.is_number))
    if rest != 1 and real_value(size) < 0:
        size, rest = -size, -rest
    rounded = sp.Pow(size.evalf(40), exponent.evalf(40)).evalf(40)
    if rest != 1 and not 1 / LARGEST_FACTOR < rounded < LARGEST_FACTOR:
        return Scale(1 / size) ** -exponent * sp.Pow(rest, exponent)
    if real_value(rounded) == 0 and size != 0:
        raise ModelError("a constant power is too small for a float")
    whole = exponent.is_Integer and abs(exponent) <= 400
    if whole or (_is_simple(size, 1000) and _is_simple(exponent, 12)) or size == sp.pi:
        return sp.Pow(size, exponent) * sp.Pow(rest, exponent)
    return sp.Rational(str(rounded)) * sp.Pow(rest, exponent)


def applied(function: Callable[..., sp.Expr], *arguments: sp.Expr) -> sp.Expr:
    """function(*arguments), where `as_written` may hold.

    There SymPy would move the minus in sin(-x - y) out and in again for ever.
    """
    if isinstance(function, type) and issubclass(function, _ODD_OR_EVEN):
        sign, total = arguments[0].as_coeff_Mul()
        if total == sp.pi and sign.is_Rational and sign.q > 6:
            # SymPy is slow to find that it knows no value, as on a grid it mostly does not.
            return function(*arguments, evaluate=False)
        if total.is_Add and abs(sign) == 1:
            rest = sp.Add(
                *(term for term in total.args if not (term / sp.pi).is_Rational)
            )
            if any(
                part.is_Add and part.could_extract_minus_sign()
                for part in (total, rest)
            ):
                return _examined(
                    function(-sign * sp.Add(*(-term for term in total.args)))
                )
    return _examined(function(*arguments))


def _examined(expr: sp.Expr) -> sp.Expr:
    """SymPy asks whether a tanh is finite by a cos of its own, in which the same would happen. It keeps the answer."""
    for factor in sp.Mul.make_args(expr):
        if isinstance(factor, sp.tanh):
            with distribute(True):
                _ = factor.is_finite, factor.is_zero, factor.is_real
    return expr


def subexpressions(roots: Iterable[sp.Expr]) -> list[sp.Expr]:
    """Every distinct subexpression, each after its arguments. Uses no recursion."""
    found: dict[sp.Expr, None] = {}
    stack = [(root, False) for root in roots][::-1]
    while stack:
        expr, expanded = stack.pop()
        if expanded or not expr.args:
            found[expr] = None
        elif expr not in found:
            stack.append((expr, True))
            stack.extend((argument, False) for argument in reversed(expr.args))
    return list(found)


def through_names(
    roots: Iterable[sp.Expr],
    named: Mapping[sp.Symbol, sp.Expr],
    known: Container[sp.Expr],
) -> list[sp.Expr]:
    """The `subexpressions` that are not yet `known`, with each name after its formula."""
    found: dict[sp.Expr, None] = {}
    stack = [(root, False) for root in roots][::-1]
    while stack:
        expr, expanded = stack.pop()
        if expanded:
            found[expr] = None
        elif expr not in known and expr not in found:
            stack.append((expr, True))
            parts = (named[expr],) if expr in named else expr.args
            stack.extend((part, False) for part in reversed(parts))
    return list(found)


def symbols_in(*roots: sp.Expr) -> list[sp.Symbol]:
    """The symbols in some expressions, in an order that is the same in every run."""
    return [expr for expr in subexpressions(roots) if expr.is_Symbol]


def rebuilt(expr: sp.Expr, arguments: list[sp.Expr]) -> sp.Expr:
    """`expr` with other arguments."""
    if all(map(operator.is_, arguments, expr.args)):
        return expr
    return applied(expr.func, *arguments)


def substituted(root: sp.Expr, new: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    """`root` with some subexpressions replaced, each rebuilt only once."""
    done: dict[sp.Expr, sp.Expr] = {}
    for expr in subexpressions([root]):
        found = new.get(expr)
        done[expr] = (
            rebuilt(expr, [done[a] for a in expr.args]) if found is None else found
        )
    return done[root]
