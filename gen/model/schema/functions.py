"""The functions that a formula may use, each with all that any stage needs to know of it.

A smooth function is one call of `known`, if SymPy's own class serves, or else of `own`. A
function that is only a formula in others is one entry of `_COMPOSED`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import mpmath
import sympy as sp

from ...errors import ModelError
from .terms import (
    Abs,
    And,
    Floor,
    Heaviside,
    If,
    Max,
    Min,
    Mod,
    Not,
    Or,
    Sign,
    Switching,
    Worded,
    applied,
    condition,
    power,
    real_value,
)

Builder = Callable[..., sp.Expr]


@dataclass(frozen=True)
class Function:
    """A smooth function.

    Attributes:
        name: In a model, and in generated code.
        precise: Its value in one of mpmath's contexts. The default is mpmath's of that name.
        python: Its source, which a module that needs it copies. The default is in `math`.
        reciprocal_of: The function that is called in its place, and divided by.
        identity: The same in exp, log, sin, cos, atan and erf, whose ranges a module can bound.
        sigmoid: Whether it is flat but for a step near 0, which a solver must not pass over.
        keeps_sign: Whether it has its argument's sign.
        offered: Whether a model may call it, or else only a derivative has it.
    """

    name: str
    arity: int = 1
    precise: Callable[..., mpmath.mpf] | None = None
    python: Callable[..., float] | None = None
    reciprocal_of: str = ""
    identity: Builder | None = None
    sigmoid: bool = False
    keeps_sign: bool = False
    offered: bool = True

    def in_context(self, mp: mpmath.MPContext) -> Callable[..., mpmath.mpf]:
        return partial(self.precise, mp) if self.precise else getattr(mp, self.name)


SMOOTH: dict[type[sp.Function], Function] = {}


class Smooth(Worded):
    """A smooth function that SymPy lacks, or would rewrite."""

    slope: ClassVar[Builder]

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return type(self).slope(*self.args)

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        if not self.is_number:
            return None
        try:
            with mpmath.workprec(working := precision + 100):
                given = (x._to_mpmath(working) for x in self.args)
                value = SMOOTH[type(self)].in_context(mpmath.mp)(*given)
                return sp.Expr._from_mpmath(value, precision)
        except (ArithmeticError, ValueError):
            return sp.nan


def known(*functions: Function) -> None:
    """Enter functions that SymPy has by the same names, with their derivatives."""
    SMOOTH.update({getattr(sp, function.name): function for function in functions})


def own(function: Function, slope: Builder) -> type[Smooth]:
    """Enter a function, with its derivative by its first argument. Any other is a constant.

    Keep the result under the capitalised name, where pickles look for it.
    """
    members = {"word": function.name, "slope": slope, "__module__": __name__}
    kind = type(function.name.capitalize(), (Smooth,), members)
    SMOOTH[kind] = function
    return kind


known(
    *map(Function, ("exp", "log", "sin", "cos")),
    Function("tan", identity=lambda x: sp.sin(x) / sp.cos(x)),
    Function("cot", reciprocal_of="tan", identity=lambda x: sp.cos(x) / sp.sin(x)),
    Function("asin", identity=lambda x: 2 * sp.atan(x / (1 + sp.sqrt(1 - x**2)))),
    Function("acos", identity=lambda x: sp.pi / 2 - sp.asin(x)),
    Function("atan", sigmoid=True, keeps_sign=True),
    Function(
        "atan2", 2, identity=lambda y, x: 2 * sp.atan(y / (sp.sqrt(y**2 + x**2) + x))
    ),
    Function("sinh", keeps_sign=True, identity=lambda x: (sp.exp(x) - sp.exp(-x)) / 2),
    Function("cosh", identity=lambda x: (sp.exp(x) + sp.exp(-x)) / 2),
    Function(
        "tanh",
        sigmoid=True,
        keeps_sign=True,
        identity=lambda x: 1 - 2 / (1 + sp.exp(2 * x)),
    ),
    Function("coth", reciprocal_of="tanh", offered=False),
    Function(
        "asinh", keeps_sign=True, identity=lambda x: sp.log(x + sp.sqrt(x**2 + 1))
    ),
    Function("acosh", identity=lambda x: sp.log(x + sp.sqrt(x**2 - 1))),
    Function("atanh", identity=lambda x: (sp.log(1 + x) - sp.log(1 - x)) / 2),
    Function("erf", sigmoid=True, keeps_sign=True),
    Function("erfc", sigmoid=True, identity=lambda x: 1 - sp.erf(x)),
)
Expm1 = own(
    Function("expm1", keeps_sign=True, identity=lambda x: sp.exp(x) - 1), sp.exp
)
Log1p = own(Function("log1p", identity=lambda x: sp.log(1 + x)), lambda x: 1 / (1 + x))
Gamma: Builder = own(Function("gamma"), lambda x: Gamma(x) * Polygamma(x, 0))
Lgamma = own(
    Function("lgamma", precise=lambda mp, x: mp.loggamma(x).real),
    lambda x: Polygamma(x, 0),
)


def polygamma(x: float, order: float) -> float:
    """The derivative of that order of the digamma function, by recurrence and Stirling's series."""
    factor, total = math.gamma(order + 1.0), 0.0
    if x < -1e6:
        return math.nan
    while x < 20:
        total += factor / x ** (order + 1) if x else math.nan
        x += 1
    total += (factor / order / x**order if order else -math.log(x)) + factor / (
        2 * x ** (order + 1)
    )
    k = 2
    for bernoulli in (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730):
        total += (
            bernoulli
            * math.gamma(k + order + 0.0)
            / math.gamma(k + 1.0)
            / x ** (k + order)
        )
        k += 2
    return float(total if order % 2 else -total)


Polygamma: Builder = own(
    Function(
        "polygamma", 2, lambda mp, x, k: mp.psi(int(k), x), polygamma, offered=False
    ),
    lambda x, k: Polygamma(x, k + 1),
)


def erfcinv(y: float) -> float:
    """The inverse of erfc, by Newton's method on its logarithm, which is concave."""
    tail = min(y, 2 - y)
    if not tail > 1e-300:
        return math.nan
    x = math.sqrt(-math.log(tail))
    for _ in range(8):
        value = math.erfc(x)
        x += math.log(value / tail) * value * math.exp(x * x) * math.sqrt(math.pi) / 2
    return x if y <= 1 else -x


def _precise_erfcinv(mp: mpmath.MPContext, y: mpmath.mpf) -> mpmath.mpf:
    with mp.extraprec(max(0, -mp.mag(y)) if y else 0):
        return mp.erfinv(1 - y)


Erfcinv: Builder = own(
    Function("erfcinv", 1, _precise_erfcinv, erfcinv),
    lambda y: -sp.sqrt(sp.pi) / 2 * sp.exp(Erfcinv(y) ** 2),
)


def _reciprocal_of(function: type[sp.Function]) -> Builder:
    return lambda x: 1 / applied(function, x)


def _of_reciprocal(function: type[sp.Function]) -> Builder:
    return lambda x: applied(function, 1 / x)


# These are worked out on plain numbers, so that they can serve in an index.
def _floor(x: sp.Expr) -> sp.Expr:
    return sp.floor(x) if x.is_Rational else Floor(x)


def _remainder(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    if b == 0:
        raise ModelError("division by zero, in mod")
    return a % b if a.is_Integer and b.is_Integer else Mod(a, b)


def _extreme(kind: type[Switching], choose: Builder) -> Builder:
    return lambda *parts: (
        choose(parts) if all(x.is_Rational for x in parts) else kind(*parts)
    )


def _either_but_not_both(*tests: sp.Expr) -> sp.Expr:
    a, b = (condition(test, "xor") for test in tests)
    return Or(And(a, Not(b)), And(b, Not(a)))


# Each name's builder, and the fewest and the most arguments that it takes.
Call = tuple[Builder, int, float]
_OF_ONE: dict[str, Builder] = {
    **{
        f"arc{k}": getattr(sp, f"a{k}")
        for k in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    "sign": Sign,
    "heaviside": Heaviside,
    "abs": lambda x: abs(x) if x.is_Rational else Abs(x),
    "sqrt": lambda x: power(x, sp.S.Half),
    "ln": sp.log,
    "log10": lambda x: sp.log(x) / sp.log(10),
    "log2": lambda x: sp.log(x) / sp.log(2),
    "ceil": lambda x: -_floor(-x),
    "floor": _floor,
    "round": lambda x: _floor(x + sp.S.Half),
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
_COMPOSED: dict[str, Call] = {
    **{name: (builder, 1, 1) for name, builder in _OF_ONE.items()},
    "mod": (_remainder, 2, 2),
    "min": (_extreme(Min, min), 2, math.inf),
    "max": (_extreme(Max, max), 2, math.inf),
    "clip": (lambda x, low, high: call("min", [call("max", [x, low]), high]), 3, 3),
    "hypot": (lambda *x: power(sp.Add(*(k**2 for k in x)), sp.S.Half), 2, math.inf),
    "pow": (power, 2, 2),
    "xor": (_either_but_not_both, 2, 2),
    "if": (lambda test, a, b: If(condition(test, "if"), a, b), 3, 3),
}
FUNCTIONS: dict[str, Call] = {
    **{f.name: (kind, f.arity, f.arity) for kind, f in SMOOTH.items() if f.offered},
    **_COMPOSED,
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
