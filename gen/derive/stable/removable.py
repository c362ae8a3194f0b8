"""Finds products and sums that are 0/0 or ∞ - ∞ at a point, and mends them near it.

Away from the point, the formula is evaluated as it was written.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache, partial, reduce
from itertools import compress, islice, product
from operator import or_
from typing import NamedTuple

import sympy as sp

from ...model.schema.terms import substituted, symbols_in
from ..calculus.partials import Positive, PowerDerivative, Select, gradient
from ..calculus.special import AwayFromZero, LogRemainder
from .differences import GAP, Expansion, NoExpansion, NotRemovable
from .formulas import Formulas, Outlines, Rewriter
from .small import SMALL, small_numbers, with_expm1, with_small_named, worked_out
from .zeros import Point, Zero, is_definite, orders, tidied, zeros

MOST_ZEROS = 10  # to try for one divisor
MOST_TERMS = 12  # whose poles may cancel each other
MOST_SMALL = 2  # numbers of one sum to try
MOST_NESTED = 3  # singular points of one product or sum that are mended together
NEAR = 6  # operations from a term to a divisor that another term may cancel
SERIES_REACH = sp.Rational(1, 400)


class Mender(Rewriter):
    def __init__(self, named: Formulas) -> None:
        super().__init__()
        self.outlines = Outlines(named)
        self._naming = False  # whether a small number has been given a name
        self._zeros = cache(lambda expr: tuple(islice(zeros(expr), MOST_ZEROS)))

    def rewritten(self, expr: sp.Expr) -> sp.Expr:
        new = self._mended(expr, (), 0)
        if new is expr and (expr.is_Add or isinstance(expr, sp.log)):
            mend = self._with_small_number if self.outlines[expr].leaves else worked_out
            return mend(expr) or expr
        return new

    def _with_small_number(self, expr: sp.Expr) -> sp.Expr | None:
        """A sum or a logarithm that cancels because a number in it is small, or close to another."""
        own = self.outlines[expr]
        smalls = small_numbers(own.inside) if len(expr.args) <= MOST_TERMS else ()
        if not smalls or self._naming:
            return None
        (opened,), back = self.outlines.opened([expr], own.leaves)
        if (plain := with_expm1(opened)) is not None:
            return substituted(plain, back)
        for small, beside in smalls[:MOST_SMALL]:
            self._naming = True
            named = with_small_named(opened, small, beside)
            new = self._group(sp.Mul, [named, 1 / SMALL], SMALL, (), 0)
            if new is None and named.is_Add and named.has(1 / SMALL):
                new = None if self(named) is named else self(named) / SMALL
            self._naming = False
            if new is not None:
                return substituted(substituted(SMALL * new, {SMALL: small}), back)
        return None

    def _mended(self, expr: sp.Expr, done: tuple[sp.Expr, ...], depth: int) -> sp.Expr:
        """`done` holds distances that are known not to be small."""
        if expr.is_Add or expr.is_Mul:
            for divisor, group in self._suspects(expr):
                rest = [part for part in expr.args if part not in group]
                given = expr.func, group, divisor, done, depth
                new = self._group(*given)
                # A named number may have to be the same as one that is written out.
                fixed = (self.outlines[x].leaves & self.outlines.fixed for x in group)
                if new is None and any(fixed):
                    new = self._group(*given, valued=True)
                if new is not None:
                    return expr.func(new, self._mended(expr.func(*rest), done, depth))
        if expr.is_Mul and (new := self._power_times_logarithm(expr)) is not None:
            return new
        if expr.is_Pow and (new := self._one_to_infinity(expr)) is not None:
            return new
        return self.by_parts(expr)

    def _suspects(self, expr: sp.Expr) -> Iterator[tuple[sp.Expr, list[sp.Expr]]]:
        """Each divisor that might be cancelled, with the factors or terms that bear on it."""
        outline = self.outlines
        if not outline[expr].divisors:
            return
        parts = {part: outline[part] for part in expr.args}
        if expr.is_Add:
            parts = {part: own for part, own in parts.items() if own.divisors}
        curved = reduce(or_, (own.curved for own in parts.values()))
        for divisor in dict.fromkeys(d for own in parts.values() for d in own.divisors):
            leaves, top = outline[divisor].leaves, outline.top(divisor)
            total = outline.top(top.base) if top.is_Pow else top
            if total.is_Add and is_definite(total):
                possible = outline[expr].transcendental
            elif expr.is_Mul and any(outline.top(part).is_Add for part in parts):
                possible = outline[expr].nonlinear
            else:
                possible = curved
            if not leaves & possible:
                continue
            group = [
                part
                for part, own in parts.items()
                if own.leaves & leaves
                and (
                    expr.is_Mul or any(outline[d].leaves & leaves for d in own.divisors)
                )
            ]
            if expr.is_Add:
                # Two terms with one distant divisor are everywhere, and all but never cancel.
                likely = any(
                    parts[term].divisors.get(divisor, NEAR) < NEAR for term in group
                )
            else:
                owners = [part for part in group if divisor in parts[part].divisors]
                likely = any(outline.may_vanish(f) for f in group if owners != [f])
            if likely and 2 <= len(group) <= MOST_TERMS:
                if expr.is_Mul:  # in sin(k*x)/(k*x), dividing out x leaves k to cancel
                    reach = reduce(or_, (parts[factor].leaves for factor in group))
                    group = [factor for factor in parts if parts[factor].leaves & reach]
                yield divisor, group

    def _group(
        self,
        join: type[sp.Expr],
        group: Sequence[sp.Expr],
        divisor: sp.Expr,
        done: tuple[sp.Expr, ...],
        depth: int,
        valued: bool = False,
    ) -> sp.Expr | None:
        """The product or sum of `group`, if it needs mending at a zero of `divisor`."""
        own = self.outlines[divisor]
        (opened, *formulas), back = self.outlines.opened(
            [divisor, *group, *done], own.leaves, valued
        )
        if valued and sp.Tuple(*formulas).has(sp.zoo, sp.nan):
            return None
        formulas, distances = formulas[: len(group)], formulas[len(group) :]
        guesses = list(self._zeros(opened))
        if join is sp.Mul and own.transcendental:
            # The zero of sin(pi*x) that matters is the one that x - 1 shows.
            plain = (f for f in formulas if f.is_Add and not f.has(sp.Function))
            guesses += [zero for f in plain for zero in islice(zeros(f), 2)]
        for zero in dict.fromkeys(guesses):
            found = _cancellation(join, formulas, distances, zero)
            if found is None:
                continue
            restored = partial(_restored, zero=zero, back=back)
            far = (*done, restored(GAP))
            try:
                branches, other_gaps = _stable_forms(found, zero)
                if branches and depth >= MOST_NESTED:
                    raise NoExpansion
            except NotRemovable:
                continue
            except NoExpansion:
                guard = AwayFromZero(GAP, 0, zero.value or 1, -min(found.powers), 0)
                return restored(guard) * self._mended(join(*group), far, depth)
            if not branches:
                continue
            others = [g for g, s in zip(group, found.singular, strict=True) if not s]
            if branches[0].test != 1:
                far += tuple(map(restored, branches[0].apart))
                result = self._mended(join(*group), far, depth)
            for test, form, _ in branches:
                near = self._mended(join(restored(form), *others), done, depth + 1)
                result = (
                    near if test == 1 else Select(self(restored(test)), near, result)
                )
            # Poles of a sum cancel in pairs here, and nothing mends three that meet.
            for gap in other_gaps if join is sp.Add and zero.value != 0 else ():
                result *= restored(AwayFromZero(GAP, gap, zero.value, 2, 0))
            return result
        if join is not sp.Mul or not (own.transcendental and opened.is_Add):
            return None
        for zero, k in product(self._zeros(opened), range(len(group))):
            if (split := _offset(formulas[k], zero)) is None:
                continue
            trial = [*formulas[:k], split[0], *formulas[k + 1 :]]
            if _cancellation(join, trial, distances, zero):
                along, offset, gap = (_restored(e, zero, back) for e in (*split, GAP))
                rest = sp.Mul(*group[:k], *group[k + 1 :])
                pole = offset * self._mended(rest, done, depth)
                # On the point it is 0, but has no derivative by what would part the two.
                on_it = PowerDerivative(offset, sp.S.Half, 0, 0)
                pole = Select(Positive(gap**2 + offset**2), pole, on_it)
                return self._mended(along * rest, done, depth) + pole
        return None

    def _one_to_infinity(self, expr: sp.Pow) -> sp.Expr | None:
        """Such as (1 + b*t)^(1/b), whose logarithm is 0/0."""
        base, exponent = self.outlines[expr.base], self.outlines[expr.exp]
        if not (exponent.divisors and exponent.leaves & base.leaves):
            return None
        logarithm = self(expr.exp * sp.log(expr.base))
        for factor in sp.Mul.make_args(logarithm):
            if isinstance(factor, Select) and factor.has(LogRemainder):
                test, near, _ = factor.args
                return Select(
                    test, sp.exp(logarithm / factor * near), self.by_parts(expr)
                )
        return None

    def _power_times_logarithm(self, expr: sp.Mul) -> sp.Expr | None:
        """x^p*log(x), and its like, with the limit at x = 0."""
        for factor in expr.args:
            if not isinstance(logarithm := self.outlines.top(factor), sp.log):
                continue
            inside = logarithm.args[0]
            for other in expr.args:
                x, p = other.as_base_exp()
                if not p.is_positive or x.is_number:
                    continue
                for form in (inside, self.outlines.top(inside)):
                    q = form.as_powers_dict().get(x, 0)
                    if q == 0 or not sp.S(q).is_number:
                        continue
                    limit = q * PowerDerivative(self(x), p, 0, 1)
                    if form != x:
                        plain = self(other) * self(factor)
                        # Only x^p*log(x) is singular; the rest is needed only at 0.
                        limit += self(other) * sp.log(self(form / x**q))
                        limit = Select(Positive(x) + Positive(-x), plain, limit)
                    return limit * self(expr / (other * factor))
        return None


class _Cancellation(NamedTuple):
    powers: list[int]  # of the distance from the zero, in each factor or term
    singular: list[bool]  # whether each takes part
    whole: sp.Expr  # the product or sum of those that do
    point: Point  # beside the zero


class _Branch(NamedTuple):
    test: sp.Expr
    form: sp.Expr
    apart: tuple[sp.Expr, ...] = ()  # what is not small where the test fails


def _restored(expr: sp.Expr, zero: Zero, back: Formulas) -> sp.Expr:
    """`expr` in the model's own names."""
    own = {GAP: zero.part - zero.value, zero.variable: zero.part}
    return substituted(substituted(expr, own), back)


def _offset(factor: sp.Expr, zero: Zero) -> tuple[sp.Expr, sp.Expr] | None:
    """A linear factor as a multiple of the gap, plus a difference that inputs may make 0.

    So (V + a)/(1 - exp(-V - b)) is a removable part, and a pole that a = b takes away.
    """
    gap = zero.part - zero.value
    if factor.has(sp.Function) or gap.has(sp.Function):
        return None
    shared = set(symbols_in(factor)) & set(symbols_in(gap))
    slopes = gradient(factor, shared)
    for x, slope in gradient(gap, shared).items():
        multiple = slopes.get(x, 0) / slope
        offset = tidied(factor - multiple * gap)
        if offset.is_Add and x not in symbols_in(multiple, offset):
            return None if is_definite(offset) else (multiple * gap, offset)
    return None


def _cancellation(
    join: type[sp.Expr],
    formulas: Sequence[sp.Expr],
    distances: Sequence[sp.Expr],
    zero: Zero,
) -> _Cancellation | None:
    """A pole at `zero` that is weaker in the whole, unless one of `distances` is 0 there."""
    parts = [zero.in_variable(formula) for formula in formulas]
    if sum(zero.variable in symbols_in(part) for part in parts) < 2:
        return None
    found = orders([*parts, *map(zero.in_variable, distances)], zero)
    if found is None or any((m or 0) > 0 for m in found[0][len(parts) :]):
        return None
    powers = [m or 0 for m in found[0][: len(parts)]]
    singular = [m < 0 or (m > 0 and join is sp.Mul) for m in powers]
    whole = join(*compress(parts, singular))
    if min(powers) >= 0 or zero.variable not in symbols_in(whole):
        return None
    if join is sp.Mul:
        # A reciprocal that vanishes is a compound fraction, which loses no digits.
        above = (not (part.is_Pow and part.exp.is_negative) for part in parts)
        cancels = max(compress(powers, above), default=0) > 0
    else:
        total = orders([whole], zero) if powers.count(min(powers)) > 1 else None
        order = total[0][0] if total else None
        cancels = order is not None and order > min(powers)
    return _Cancellation(powers, singular, whole, found[1]) if cancels else None


def _stable_forms(
    found: _Cancellation, zero: Zero
) -> tuple[list[_Branch], list[sp.Expr]]:
    """Forms for ever nearer the zero, and the differences that they still divide by.

    There are none if only a plain factor cancels.
    """
    expansion = Expansion(zero, found.point)
    order, rest = expansion.factored(found.whole)
    if not expansion.cancels:
        return [], []
    form = GAP**order * rest
    written, new = found.point.evaluate(
        [found.whole, substituted(form, {GAP: zero.variable - zero.value})]
    )
    if written is None or new is None or abs(new - written) > 1e-25 * abs(written):
        raise NoExpansion
    alone = len(expansion.moves) == 1 and not expansion.assumed
    branches = [_Branch(expansion.near(), form, tuple(expansion.moves) * alone)]
    # The derivatives of a root are infinite at 0, but an even function has no need of it.
    if zero.part.is_Pow and order >= 0:
        with suppress(NoExpansion):
            series = expansion.even_series(form)
            if series is not None and expansion.moves:
                branches.append(_Branch(expansion.near(SERIES_REACH), series))
    return branches, list(expansion.other_gaps)
