"""Divides the distance from a zero out of an expression, exactly and without cancellation.

If z is that distance, then f = f(0) + z*slope(f), where the divided difference `slope`
follows rules like those of a derivative (Kahan and Fateman's method). Where f(0) is zero, z
has been factored out; and where the slope vanishes too, the same is done to it.
"""

from functools import cache, partial

import sympy as sp

from ...model.schema.terms import applied, rebuilt, subexpressions, substituted
from ..calculus.partials import Positive
from ..calculus.precise import mp
from ..calculus.special import (
    CosRemainder,
    ExpRemainder,
    LogRemainder,
    Remainder,
    SinRemainder,
)
from .zeros import Point, Zero, tidied

GAP = sp.Symbol("<gap>")
HIGHEST_ORDER = 6
LARGEST = 1500  # subexpressions in a slope
# The formula as written takes over when some function's argument has moved this far.
REACH = sp.Rational(1, 4)
# Newton and Cotes's rule. Its weights are exact, so what should cancel still does.
WEIGHTS = (989, 5888, -928, 10496, -4540, 10496, -928, 5888, 989)

sin, cos, sinh, cosh, tanh = (
    partial(applied, function)
    for function in (sp.sin, sp.cos, sp.sinh, sp.cosh, sp.tanh)
)


class NoExpansion(ArithmeticError):
    """These rules cannot find an expression's series at the zero."""


class NotRemovable(NoExpansion):
    """It has none: this is a branch point, or an essential singularity."""


class _Pole(NotRemovable):
    """An expression divides by something that vanishes at the zero."""


class Expansion:
    """Expressions near one zero. `point` is a general one, for telling what vanishes."""

    def __init__(self, zero: Zero, point: Point) -> None:
        self.zero, self.variable, self.point = zero, zero.variable, point
        self._vanishing: dict[sp.Expr, bool] = {}  # and whether each is nonlinear
        self.moves: dict[sp.Expr, None] = {}  # each must be within REACH of 0
        self.assumed: dict[sp.Expr, None] = {}  # sums that were found to be 0 by trial
        self.other_gaps: dict[sp.Expr, None] = {}  # distances from other poles
        self.at_zero = cache(self._at_zero)
        self.slope = cache(self._slope)
        self.factored = cache(self._factored)

    @property
    def cancels(self) -> bool:
        """Whether more has been divided out than one factor, or than multiples of the gap."""
        return len(self._vanishing) > 1 and any(self._vanishing.values())

    def near(self, reach: sp.Expr = REACH) -> sp.Expr:
        """1 where the expansions so far hold, and otherwise 0."""
        sizes = dict.fromkeys(
            -w if w.could_extract_minus_sign() else w for w in self.moves if w != 0
        )
        tests: list[sp.Expr] = [Positive(reach**2 - w**2) for w in sizes]
        # Such as sqrt(b^2) - b, which is 0 only if b is positive.
        for total in self.assumed:
            rounding = sp.Add(*(term**2 for term in total.args)) / 10**28
            tests.append(1 - Positive(total**2 - rounding))
        return sp.Mul(*tests)

    def even_series(self, expr: sp.Expr) -> sp.Expr | None:
        """The series of a regular expression up to the sixth power, if it is even."""
        terms = []
        for power in range(7):
            if len(subexpressions([expr])) > LARGEST:
                return None
            terms.append(self.at_zero(expr) * GAP**power)
            if power % 2 and terms[-1] != 0:
                return None
            expr = self.slope(expr) if power < 6 else expr
        return sp.Add(*terms)

    def _varies(self, expr: sp.Expr) -> bool:
        return any(part in (self.variable, GAP) for part in subexpressions([expr]))

    def _at_zero(self, expr: sp.Expr) -> sp.Expr:
        if expr.is_Atom:
            return {self.variable: self.zero.value, GAP: sp.S.Zero}.get(expr, expr)
        if not self._varies(expr):
            return expr
        parts = [self.at_zero(argument) for argument in expr.args]
        if expr.is_Add:
            return self._settled(sp.Add(*parts))
        if isinstance(expr, sp.log) and self._settled(parts[0] - 1) == 0:
            return sp.S.Zero
        value = rebuilt(expr, parts if expr.is_Mul else list(map(tidied, parts)))
        if value.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
            raise _Pole
        return value

    def _settled(self, total: sp.Expr) -> sp.Expr:
        """A sum, or 0 if its terms cancel."""
        total = tidied(total)
        if total.is_Add:
            terms = self.point.evaluate(total.args)
            if any(term is None for term in terms):
                raise NoExpansion
            if abs(mp.fsum(terms)) <= 1e-110 * mp.fsum(terms, absolute=True):
                if not total.is_number:
                    self.assumed[total] = None
                return sp.S.Zero
        return total

    def _factored(self, expr: sp.Expr) -> tuple[int, sp.Expr]:
        """m and g, where `expr` is GAP^m*g, and g is finite and not 0 at the zero."""
        if not self._varies(expr):
            return 0, expr
        if expr.is_Mul:
            orders, rests = zip(*map(self.factored, expr.args), strict=True)
            return sum(orders), sp.Mul(*rests)
        if expr.is_Pow and expr.exp.is_Integer:
            order, rest = self.factored(expr.base)
            return order * int(expr.exp), rest**expr.exp
        if isinstance(expr, sp.cot | sp.tan | sp.coth) and self._has_pole(expr):
            (u,) = expr.args
            ratio = tanh(u) if isinstance(expr, sp.coth) else sin(u) / cos(u)
            return self.factored(ratio if isinstance(expr, sp.tan) else 1 / ratio)
        order, written = 0, expr
        if self._has_pole(expr):
            parts = [self.factored(argument) for argument in expr.args]
            order = min(m for m, _ in parts) if expr.is_Add else 0
            if any(m < order for m, _ in parts):
                raise NotRemovable
            expr = expr.func(*(GAP ** (m - order) * rest for m, rest in parts))
        for extra in range(HIGHEST_ORDER + 1):
            if self.at_zero(expr) != 0:
                return order + extra, expr
            expr = self.slope(expr)
            self._vanishing.setdefault(written, self._varies(expr))
            if len(subexpressions([expr])) > LARGEST:
                break
        raise NoExpansion

    def _has_pole(self, expr: sp.Expr) -> bool:
        try:
            self.at_zero(expr)
        except _Pole:
            return True
        return False

    def _slope(self, expr: sp.Expr) -> sp.Expr:
        if not self._varies(expr):
            return sp.S.Zero
        if expr.is_Symbol:
            return sp.S.One
        if expr.is_Add:
            return sp.Add(*map(self.slope, expr.args))
        if expr.is_Mul:
            # With a vanishing factor first, only one term is left.
            factors = sorted(expr.args, key=lambda factor: self.at_zero(factor) != 0)
            before = [self.at_zero(factor) for factor in factors]
            return sp.Add(
                *(
                    sp.Mul(*before[:k], self.slope(factor), *factors[k + 1 :])
                    for k, factor in enumerate(factors)
                    if 0 not in before[:k]
                )
            )
        if expr.is_Pow:
            return self._power_slope(expr)
        if any(map(self._varies, expr.args[1:])):
            raise NoExpansion
        if isinstance(expr, sp.atan2):
            if not expr.args[1].is_positive:
                raise NotRemovable  # it may be on its cut
            return self.slope(applied(sp.atan, expr.args[0] / expr.args[1]))
        return self._chord(expr) * self.slope(expr.args[0])

    def _move(self, expr: sp.Expr) -> sp.Expr:
        """How far `expr` is from its value at the zero."""
        return expr if self.at_zero(expr) == 0 else GAP * self.slope(expr)

    def _small(self, move: sp.Expr) -> sp.Expr:
        self.moves[move] = None
        return move

    def _power_slope(self, expr: sp.Pow) -> sp.Expr:
        base, exponent = expr.args
        start, slope = self.at_zero(base), self.slope(base)
        if exponent.is_Integer and exponent > 0 and (start == 0 or exponent <= 4):
            powers = range(1 if start == 0 else exponent)
            return slope * sp.Add(
                *(start**k * base ** (exponent - 1 - k) for k in powers)
            )
        if start == 0:
            raise NotRemovable
        if exponent.is_negative and start.is_Add and slope.is_number and slope != 0:
            self.other_gaps[start / slope] = None
        if exponent == -1:
            self._small(self._move(base) / start)
            return -slope / (base * start)
        if exponent == sp.S.Half:
            self._small(self._move(base) / start)
            return slope / (expr + sp.sqrt(start))
        growth = self.slope(exponent) * sp.log(start) if self._varies(exponent) else 0
        if slope != 0:
            ratio = self._small(self._move(base) / start)
            growth += exponent * LogRemainder(ratio, 1, 0) * slope / start
        chord = ExpRemainder(self._small(GAP * growth), 1, 0)
        return self.at_zero(expr) * chord * growth

    def _chord(self, expr: sp.Function) -> sp.Expr:
        """(f(a + w) - f(a))/w, for a function f whose argument has moved from a by w."""
        a, w = self.at_zero(expr.args[0]), self._move(expr.args[0])
        if isinstance(expr, sp.log):
            return LogRemainder(self._small(w / a), 1, 0) / a
        if isinstance(expr, Remainder) and a == 0 and expr.args[2] == 0:
            return expr.func(w, expr.args[1] + 1, 0)
        self._small(w)
        sine, cosine = SinRemainder(w, 1, 0), CosRemainder(w, 1, 0)
        up, down = ExpRemainder(w, 1, 0), ExpRemainder(-w, 1, 0)
        # cosh(w) - 1 is of second order, which up - down gives only by cancelling.
        bend = w * (ExpRemainder(w, 2, 0) + ExpRemainder(-w, 2, 0)) / 2
        match expr:
            case sp.exp():
                return sp.exp(a) * up
            case sp.sin():
                return cos(a) * sine + sin(a) * cosine
            case sp.cos():
                return cos(a) * cosine - sin(a) * sine
            case sp.tan():
                return sine / (cos(a) * cos(expr.args[0]))
            case sp.sinh():
                return cosh(a) * (up + down) / 2 + sinh(a) * bend
            case sp.cosh():
                return sinh(a) * (up + down) / 2 + cosh(a) * bend
            case sp.tanh():
                return (up + down) / (2 * cosh(a) * cosh(expr.args[0]))
        return self._mean_derivative(expr, a, w)

    def _mean_derivative(self, expr: sp.Function, a: sp.Expr, w: sp.Expr) -> sp.Expr:
        """The chord of any function, by quadrature over a sixteenth of its reach."""
        if isinstance(expr, sp.asin | sp.acos | sp.acosh | sp.atanh):
            self._small(8 * w * (1 + a**2) / (1 - a**2))
        elif isinstance(expr, sp.cot | sp.coth):
            self._small(4 * w * self.at_zero(expr))
        elif isinstance(expr, sp.erf | sp.erfc):
            self._small(4 * w * a)
        self.moves.pop(w)
        self._small(4 * w)
        x, last = sp.Dummy(), len(WEIGHTS) - 1
        derivative = expr.func(x, *expr.args[1:]).fdiff(1)
        return sp.Add(
            *(
                sp.Rational(weight, sum(WEIGHTS))
                * substituted(derivative, {x: a + sp.Rational(k, last) * w})
                for k, weight in enumerate(WEIGHTS)
            )
        )
