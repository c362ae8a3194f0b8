"""Rewrites ratios, products and logarithms whose parts overflow though they do not.

What grows exponentially is written as rest*exp(level), with a moderate rest. The levels
of a product are then added before anything is raised to them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from ...model.schema.functions import Expm1
from ...model.schema.terms import subexpressions
from ..calculus.partials import Logistic, Positive, Select, with_logistic
from ..calculus.special import Larger, LogCosh, Part, ScaledErfc, Softplus, Tanh
from .formulas import FARTHEST, Formulas, Rewriter
from .powers import with_scaled_powers
from .zeros import tidied

FLAT = 300  # a level whose square still fits in a float


class Growth(NamedTuple):
    """How an expression grows."""

    ways: frozenset[bool]  # for each exponent, whether it is written with a minus
    is_sum: bool  # so that dividing by it is not multiplying by an exponential
    depth: int  # of sums and products


def _exponent(expr: sp.Expr) -> sp.Expr | None:
    """u, if `expr` is exp(u) or a power of a positive number."""
    if isinstance(expr, sp.exp):
        return None if expr.is_number else expr.args[0]
    if expr.is_Pow and expr.base.is_number and not expr.exp.is_number:
        return expr.exp * sp.log(expr.base) if expr.base.is_positive else None
    return None


def _divides(expr: sp.Expr) -> bool:
    """Whether `expr` is a power that can be ordinary when its base overflows."""
    return bool(expr.is_Pow and not (expr.exp.is_number and expr.exp >= 1))


class Scaler(Rewriter):
    def __init__(self, named: Formulas) -> None:
        super().__init__()
        self.named = named
        self._growth: dict[sp.Expr, Growth | None] = {}
        self._scaled: dict[sp.Expr, tuple[sp.Expr, sp.Expr]] = {}
        for name, expr in named.items():
            found = self.growth(expr)
            if found and found.depth < FARTHEST:
                self._growth[name] = found

    def growth(self, root: sp.Expr) -> Growth | None:
        if root not in self._growth:
            for expr in subexpressions([root]):
                if expr not in self._growth:
                    self._growth[expr] = self._growth_of(expr)
        return self._growth[root]

    def _growth_of(self, expr: sp.Expr) -> Growth | None:
        if (u := _exponent(expr)) is not None:
            return Growth(frozenset([u.could_extract_minus_sign()]), False, 0)
        if isinstance(expr, sp.cosh | sp.sinh) and not expr.is_number:
            return Growth(frozenset([True, False]), True, 0)
        if isinstance(expr, Expm1) and not expr.is_number:
            return Growth(frozenset([expr.args[0].could_extract_minus_sign()]), True, 1)
        if isinstance(expr, sp.erfc) and not expr.is_number:
            return Growth(frozenset([True]), False, 0)
        if expr.is_Pow:
            base = self._growth[expr.base]
            if base is None or (base.is_sum and _divides(expr)):
                return None
            minus = expr.exp.could_extract_minus_sign()
            return base._replace(ways=frozenset(way != minus for way in base.ways))
        parts = [g for a in expr.args if (g := self._growth[a])]
        if not parts or not (expr.is_Add or expr.is_Mul):
            return None
        if expr.is_Mul and any(map(self._is_ratio, expr.args)):
            return None
        return Growth(
            frozenset().union(*(part.ways for part in parts)),
            expr.is_Add or any(part.is_sum for part in parts),
            1 + max(part.depth for part in parts),
        )

    def _is_ratio(self, expr: sp.Expr) -> bool:
        """Whether `expr` divides by a sum that grows."""
        return _divides(expr) and bool((g := self.growth(expr.base)) and g.is_sum)

    def rewritten(self, expr: sp.Expr) -> sp.Expr:
        if isinstance(expr, sp.log):
            rest, level = self.scaled(expr.args[0])
            if level != 0:
                return level + sp.log(rest)
        elif isinstance(expr, sp.exp | sp.tanh | sp.erf):
            # Such as Gompertz's exp(-exp(u)), which is flat long before exp(u) overflows.
            inner = self.named.get(expr.args[0], expr.args[0])
            growth = self.growth(inner)
            flat = inner.could_extract_minus_sign() or not isinstance(expr, sp.exp)
            if flat and growth and not growth.is_sum:
                rest, level = self.scaled(inner)
                level = Select(Positive(level - FLAT), FLAT, level)
                return expr.func(rest * sp.exp(level))
        elif expr.is_Mul or expr.is_Pow:
            if (new := with_scaled_powers(expr, self.named, self)) is not None:
                return new
            factors = sp.Mul.make_args(expr)
            if any(map(self.growth, factors)):
                factors = tuple(map(self._opened, factors))
            if self._overflows([f for part in factors for f in sp.Mul.make_args(part)]):
                rest, level = self._product(factors)
                return rest * _raised(level)
        return self.by_parts(expr)

    def _opened(self, expr: sp.Expr) -> sp.Expr:
        """The formula of a name for a reciprocal, which a growing factor may cancel."""
        factors = sp.Mul.make_args(self.named.get(expr, expr))
        alone = not any(map(self.growth, factors))
        if alone and any(map(self._is_ratio, factors)):
            return self.named.get(expr, expr)
        return expr

    def _overflows(self, factors: Sequence[sp.Expr]) -> bool:
        growing = [g for factor in factors if (g := self.growth(factor))]
        ratios = [factor for factor in factors if self._is_ratio(factor)]
        if ratios:
            # A logistic function by itself is seen to when it is differentiated.
            return bool(growing) or any(with_logistic(r) is r for r in ratios)
        ways = {way for growth in growing for way in growth.ways}
        return len(growing) > 1 and len(ways) > 1

    def _product(self, factors: Sequence[sp.Expr]) -> tuple[sp.Expr, sp.Expr]:
        rests, levels = zip(*map(self.scaled, factors), strict=True)
        return sp.Mul(*rests), sp.Add(*levels)

    def scaled(self, expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """The rest and the level of an expression."""
        if expr not in self._scaled:
            self._scaled[expr] = self._split(expr)
        return self._scaled[expr]

    def _split(self, expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        factors = sp.Mul.make_args(expr)
        if not (self.growth(expr) or any(map(self._is_ratio, factors))):
            return self(expr), sp.S.Zero
        if expr.is_Symbol:
            return self.scaled(self.named[expr])
        if (u := _exponent(expr)) is not None:
            return sp.S.One, self(u)
        if expr.is_Mul:
            return self._product(factors)
        if expr.is_Pow:
            (rest, level), exponent = self.scaled(expr.base), self(expr.exp)
            return rest**exponent, level * exponent
        if expr.is_Add:
            return self._sum(expr)
        u = self(expr.args[0])
        if isinstance(expr, sp.erfc):
            tail = Positive(u - 7)
            return Select(tail, ScaledErfc(u, 0), self(expr)), Select(tail, -(u**2), 0)
        if isinstance(expr, Expm1):
            return Tanh(u / 2), Softplus(u)
        return Tanh(u) if isinstance(expr, sp.sinh) else sp.S.One, LogCosh(u)

    def _sum(self, expr: sp.Add) -> tuple[sp.Expr, sp.Expr]:
        terms: dict[sp.Expr, sp.Expr] = {}
        for term in expr.args:
            # A term that is a ratio is moderate already.
            rest, level = self.scaled(term) if self.growth(term) else (self(term), 0)
            terms[sp.S(level)] = terms.get(level, 0) + rest
        if len(terms) == 2:
            (a, first), (b, second) = sorted(terms.items(), key=lambda t: t[0] != 0)
            if a == 0 and (ratio := second / first).is_Rational and ratio != 0:
                u = b + sp.log(abs(ratio))
                share = Logistic(-u) - Logistic(u) if ratio < 0 else 1
                return first * share, Softplus(u)
            # The larger term is exactly its rest, so its derivatives do not cancel.
            test = Positive(b - a)
            first *= sp.exp(Select(test, a - b, 0))
            return first + second * sp.exp(Select(test, 0, b - a)), Select(test, b, a)
        top = _largest(list(terms))
        return sp.Add(*(rest * sp.exp(u - top) for u, rest in terms.items())), top


def _raised(level: sp.Expr) -> sp.Expr:
    """exp(level), in logistic functions if it is exp(u)^j/(1 + exp(u))^n."""
    for term in sp.Add.make_args(level):
        number, part = term.as_coeff_Mul()
        if isinstance(part, Softplus) and number.is_Integer and -4 <= number < 0:
            (u,) = part.args
            for j in range(1 - number):
                if (left := tidied(level - term - j * u)).is_number:
                    return (
                        sp.exp(left) * Logistic(u) ** j * Logistic(-u) ** (-number - j)
                    )
    return sp.exp(Part(level) if level.has(Select, Softplus) else level)


def _largest(levels: Sequence[sp.Expr]) -> sp.Expr:
    half = len(levels) // 2
    return (
        Larger(_largest(levels[:half]), _largest(levels[half:])) if half else levels[0]
    )
