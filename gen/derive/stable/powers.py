"""Scales the powers in a ratio such as Hill's x^n/(K^n + x^n), so that none exceeds 1."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import sympy as sp

from ...model.schema.terms import Scale
from ..calculus.partials import Positive, PowerDerivative, Select
from ..calculus.special import PowerScale
from .formulas import Formulas

LEAST_EXPONENT = 16  # a smaller number leaves floats enough range

Term = tuple[sp.Expr, sp.Expr]  # c and b in c*b^n


def with_scaled_powers(
    expr: sp.Expr, named: Formulas, rewrite: Callable[[sp.Expr], sp.Expr]
) -> sp.Expr | None:
    """A product or a power in its scaled form, if it needs one."""
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        return None
    factors = [factor.as_base_exp() for factor in sp.Mul.make_args(expr)]
    for base, power in factors:
        total = named.get(base, base)
        if total.is_Add and not (power.is_number and power >= 1):
            steep = (n for term in total.args for n in _exponents(term, named))
            if (n := next(steep, None)) is not None:
                return _Powers(n, named, rewrite).scaled(expr)
    for n in _exponents(expr, {}):
        # SymPy has made x^n/K^n of (x/K)^n.
        scaled = any(isinstance(base, Scale) for base, _ in factors)
        if scaled or {n, -n} <= {power for _, power in factors}:
            rest, base = _term(expr, n, {})
            return rewrite(rest) * _power(rewrite(base), n)
    return None


def _factors(term: sp.Expr, named: Formulas) -> list[sp.Expr]:
    """Those of a term, with the names of steep powers written out."""
    found: list[sp.Expr] = []
    for factor in sp.Mul.make_args(term):
        inner = sp.Mul.make_args(named.get(factor, factor))
        found += inner if any(map(_is_steep, inner)) else [factor]
    return found


def _is_steep(expr: sp.Expr) -> bool:
    if not expr.is_Pow or (expr.base.is_number and expr.exp.is_number):
        return False
    least = 2 if isinstance(expr.base, Scale) else LEAST_EXPONENT
    return bool(not expr.exp.is_number or abs(expr.exp) >= least)


def _exponents(term: sp.Expr, named: Formulas) -> list[sp.Expr]:
    steep = filter(_is_steep, _factors(term, named))
    found = (factor.exp for factor in steep if not factor.base.is_number)
    return [-n if n.could_extract_minus_sign() else n for n in found]


def _term(term: sp.Expr, n: sp.Expr, named: Formulas) -> Term:
    rest, bases = [], []
    for factor in _factors(term, named):
        if factor.is_Pow and (multiple := factor.exp / n).is_Integer:
            bases.append(factor.base**multiple)
        else:
            rest.append(factor)
    return sp.Mul(*rest), sp.Mul(*bases)


def _power(base: sp.Expr, n: sp.Expr) -> sp.Expr:
    """base^n, in a form that SymPy does not take apart."""
    return PowerDerivative(base, n, 0, 0) if n.is_number and base != 1 else base**n


@dataclass(frozen=True)
class _Powers:
    """The powers with one exponent."""

    n: sp.Expr
    named: Formulas
    rewrite: Callable[[sp.Expr], sp.Expr]

    def _term(self, term: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        rest, base = _term(term, self.n, self.named)
        return self.rewrite(rest), self.rewrite(base)

    def scaled(self, expr: sp.Expr) -> sp.Expr:
        """Divide each sum in a product by its greatest power, and the rest by the same."""
        n, sums, others = self.n, [], []
        for factor in sp.Mul.make_args(expr):
            base, power = factor.as_base_exp()
            total = self.named.get(base, base)
            if total.is_Add and any(n in _exponents(t, self.named) for t in total.args):
                sums.append(([self._term(t) for t in total.args], self.rewrite(power)))
            else:
                others.append(factor)
        result, last = self._term(sp.Mul(*others))
        if len(sums) == 1 and (ratio := self._of_ratio(*sums[0], last)) is not None:
            return result * ratio
        for terms, power in sums:
            first, *more = sorted({b for _, b in terms}, key=sp.default_sort_key)
            scale = reduce(lambda a, b: PowerScale(a, b, n), more or [first], first)
            result *= sp.Add(*(c * _power(b / scale, n) for c, b in terms)) ** power
            if power.is_number:
                last *= scale**power
            else:
                result *= scale ** (n * power)
        return result * _power(last, n)

    def _of_ratio(
        self, terms: list[Term], power: sp.Expr, last: sp.Expr
    ) -> sp.Expr | None:
        """The same for a sum in (p/q)^n, which is turned over if it is large: q may be 0."""
        bases = {base for _, base in terms}
        if (
            len(bases) != 2
            or 1 not in bases
            or last not in bases
            or not power.is_Integer
        ):
            return None
        p, q = sp.fraction((bases - {sp.S.One}).pop())
        large = Positive(self.n * (p**2 - q**2))
        small = _power(Select(large, q, p) / Select(large, p, q), self.n)
        scaled = {
            b: Select(large, *((small, 1) if b == 1 else (1, small))) for b in bases
        }
        total = sp.Add(*(c * scaled[b] for c, b in terms))
        return total**power * scaled[last] * scaled[sp.S.One] ** (-power - 1)
