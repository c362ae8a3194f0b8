"""The vocabulary of expressions, and how its terms are built in SymPy."""

import math
import operator
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import sympy as sp
from sympy.core.parameters import distribute

from ..errors import ModelError

MAX_EXPONENT = 10_000
# Beyond this, a power of a base's own factor leaves the rest of the base too little of a float's range.
LARGEST_FACTOR = 1e60


@contextmanager
def as_written() -> Iterator[None]:
    """Stop SymPy from turning 2*(x - y) into 2*x - 2*y, which rounds differently."""
    with distribute(False):
        yield


class Switching(sp.Function):
    """A function with a kink or a jump.

    These are inert: SymPy's own versions rewrite themselves for complex numbers, and
    differentiate to Dirac deltas.
    """

    word = ""
    is_number = False  # SymPy cannot evaluate it, even on numbers

    # SymPy's printers choose by a class's name, and would take these for its own.
    def _latex(self, printer: Any, exp: str | None = None) -> str:
        arguments = [printer._print(argument) for argument in self.args]
        sign = {"<": " < ", "<=": r" \le ", "and": r" \wedge ", "or": r" \vee "}.get(
            self.word
        )
        head = "" if sign else rf"\operatorname{{{self.word}}}"
        text = rf"{head}\left({(sign or ', ').join(arguments)}\right)"
        return f"{{{text}}}^{{{exp}}}" if exp else text

    def _pretty(self, printer: Any) -> Any:
        return printer._print_Function(self)

    def _sympystr(self, printer: sp.StrPrinter) -> str:
        return f"{self.word}({printer.stringify(self.args, ', ')})"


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


class Smooth(sp.Function):
    """A smooth function that SymPy lacks, or would rewrite. Its `word` is that of `math`."""

    word = ""

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        return (
            self.in_sympy().evalf(max(precision // 3, 15)) if self.is_number else None
        )

    def in_sympy(self) -> sp.Expr:
        raise NotImplementedError

    _latex = Switching._latex
    _pretty = Switching._pretty
    _sympystr = Switching._sympystr


class Expm1(Smooth):
    word = "expm1"

    def in_sympy(self) -> sp.Expr:
        return sp.exp(self.args[0]) - 1

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.exp(self.args[0])


class Log1p(Smooth):
    word = "log1p"

    def in_sympy(self) -> sp.Expr:
        return sp.log(1 + self.args[0])

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 1 / (1 + self.args[0])


class Gamma(Smooth):
    word = "gamma"

    def in_sympy(self) -> sp.Expr:
        return sp.gamma(self.args[0].evalf(40))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return self * Polygamma(self.args[0], 0)


class LogGamma(Smooth):
    """The logarithm of the gamma function's size."""

    word = "lgamma"

    def in_sympy(self) -> sp.Expr:
        return sp.re(sp.loggamma(self.args[0].evalf(40)))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Polygamma(self.args[0], 0)


class Polygamma(Smooth):
    """polygamma(x, k) is the derivative of order k + 1 of lgamma(x)."""

    word = "polygamma"

    def in_sympy(self) -> sp.Expr:
        return sp.polygamma(self.args[1], self.args[0].evalf(40))

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Polygamma(self.args[0], self.args[1] + 1)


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

    def _latex(self, printer: Any) -> str:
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
    if function in _ODD_OR_EVEN:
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


def _reciprocal_of(function: type[sp.Function]) -> Callable[[sp.Expr], sp.Expr]:
    return lambda x: 1 / applied(function, x)


def _of_reciprocal(function: type[sp.Function]) -> Callable[[sp.Expr], sp.Expr]:
    return lambda x: applied(function, 1 / x)


# These are worked out on plain numbers, so that they can serve in an index.
def _floor(x: sp.Expr) -> sp.Expr:
    return sp.floor(x) if x.is_Rational else Floor(x)


def _remainder(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    if b == 0:
        raise ModelError("division by zero, in mod")
    return a % b if a.is_Integer and b.is_Integer else Mod(a, b)


def _extreme(
    kind: type[Switching], choose: Callable[..., sp.Expr]
) -> Callable[..., sp.Expr]:
    return lambda *parts: (
        choose(parts) if all(x.is_Rational for x in parts) else kind(*parts)
    )


def _either_but_not_both(*tests: sp.Expr) -> sp.Expr:
    a, b = (condition(test, "xor") for test in tests)
    return Or(And(a, Not(b)), And(b, Not(a)))


ELEMENTARY = (
    *("exp", "log", "erf", "erfc", "sin", "cos", "tan", "cot", "sinh", "cosh", "tanh"),
    *("asin", "acos", "atan", "asinh", "acosh", "atanh"),
)
_ODD_OR_EVEN = {getattr(sp, name) for name in (*ELEMENTARY, "coth")} - {sp.exp, sp.log}

_UNARY: dict[str, Callable[..., sp.Expr]] = {
    **{name: getattr(sp, name) for name in ELEMENTARY},
    **{f"arc{name[1:]}": getattr(sp, name) for name in ELEMENTARY if name[0] == "a"},
    **{kind.word: kind for kind in (Sign, Heaviside)},
    "abs": lambda x: abs(x) if x.is_Rational else Abs(x),
    "sqrt": lambda x: power(x, sp.S.Half),
    "ln": sp.log,
    "log10": lambda x: sp.log(x) / sp.log(10),
    "log2": lambda x: sp.log(x) / sp.log(2),
    "ceil": lambda x: -_floor(-x),
    "floor": _floor,
    "round": lambda x: _floor(x + sp.S.Half),
    **{kind.word: kind for kind in (Expm1, Log1p, Gamma, LogGamma)},
    "factorial": lambda x: Gamma(x + 1),
    "sec": _reciprocal_of(sp.cos),
    "csc": _reciprocal_of(sp.sin),
    "sech": _reciprocal_of(sp.cosh),
    "csch": _reciprocal_of(sp.sinh),
    "coth": _reciprocal_of(sp.tanh),
    "asec": _of_reciprocal(sp.acos),
    "acsc": _of_reciprocal(sp.asin),
    "acot": _of_reciprocal(sp.atan),
    "asech": _of_reciprocal(sp.acosh),
    "acsch": _of_reciprocal(sp.asinh),
    "acoth": _of_reciprocal(sp.atanh),
}

# Name: (builder, fewest arguments, most arguments)
FUNCTIONS: dict[str, tuple[Callable[..., sp.Expr], int, float]] = {
    **{name: (builder, 1, 1) for name, builder in _UNARY.items()},
    "atan2": (sp.atan2, 2, 2),
    "mod": (_remainder, 2, 2),
    "min": (_extreme(Min, min), 2, math.inf),
    "max": (_extreme(Max, max), 2, math.inf),
    "clip": (lambda x, low, high: call("min", [call("max", [x, low]), high]), 3, 3),
    "hypot": (
        lambda *sides: power(sp.Add(*(x**2 for x in sides)), sp.S.Half),
        2,
        math.inf,
    ),
    "pow": (power, 2, 2),
    "xor": (_either_but_not_both, 2, 2),
    "if": (lambda test, a, b: If(condition(test, "if"), a, b), 3, 3),
}

RESERVED = frozenset({"pi", "and", "or", "not", "if"})


def check_count(name: str, given: int, fewest: int, most: float = 0) -> None:
    """Refuse a call with the wrong number of arguments."""
    most = max(fewest, most)
    if not fewest <= given <= most:
        count = f"at least {fewest}" if most > fewest else str(fewest)
        raise ModelError(
            f"{name} takes {count} argument{'s' * (most > 1)}, not {given}"
        )


def call(name: str, arguments: list[sp.Expr]) -> sp.Expr:
    """Apply one of FUNCTIONS."""
    builder, fewest, most = FUNCTIONS[name]
    check_count(name, len(arguments), fewest, most)
    result = applied(builder, *arguments)
    if result.is_number:
        real_value(result)
    return result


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
