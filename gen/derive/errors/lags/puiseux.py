"""The roots m of a polynomial L(m, lag) as series in the lag, by Newton's polygon.

A root is c lag^p (1 + ...), where p is minus the slope of an edge of the polygon and c is a
root of the terms on that edge. Putting m = lag^p (c + y) gives a polynomial for the rest.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from math import comb
from typing import Any, Protocol

import sympy as sp

from ...calculus.precise import mp

Coefficient = Any  # a SymPy expression or an mpmath number, as the `Field` has it
Terms = Mapping[tuple[int, Fraction], Coefficient]
"""A coefficient for each power of m and of the lag."""

LONGEST_COEFFICIENT = 45  # operations


class UnwieldyError(ArithmeticError):
    """A closed form is too long to be of use, or there is none."""


class Field(Protocol):
    """The arithmetic of the coefficients."""

    def total(self, parts: list[Coefficient]) -> Coefficient:
        """A sum, which is 0 if the parts cancel."""

    def roots(self, coefficients: list[Coefficient]) -> list[tuple[Coefficient, int]]:
        """The roots of a polynomial, highest power first, with their multiplicities."""

    def shown(self, value: Coefficient) -> sp.Expr:
        """A value for people to read."""


class Formulas:
    """Exact coefficients, which may hold symbols."""

    def total(self, parts: list[Coefficient]) -> Coefficient:
        if sum(map(sp.count_ops, parts)) > 60 * LONGEST_COEFFICIENT:
            raise UnwieldyError
        top, bottom = sp.together(sp.Add(*parts)).as_numer_denom()
        return (
            sp.cancel(sp.expand(top) / bottom)
            if bottom.free_symbols
            else sp.expand(top / bottom)
        )

    def roots(self, coefficients: list[Coefficient]) -> list[tuple[Coefficient, int]]:
        if len(coefficients) == 2:
            found = {-coefficients[1] / coefficients[0]: 1}
        else:
            y = sp.Dummy()
            top = sp.together(
                sum(c * y**k for k, c in enumerate(coefficients[::-1]))
            ).as_numer_denom()[0]
            found = defaultdict(int)
            for factor, count in sp.factor_list(sp.expand(top), y)[1]:
                if sp.degree(factor, y) > 2 and len(sp.Poly(factor, y).terms()) > 2:
                    raise UnwieldyError
                for root, times in sp.roots(factor, y).items() if factor.has(y) else ():
                    found[root] += count * times
        roots = [(self._tidy(root), count) for root, count in found.items()]
        if sum(found.values()) != len(coefficients) - 1 or any(
            sp.count_ops(root) > LONGEST_COEFFICIENT for root, _ in roots
        ):
            raise UnwieldyError
        return roots

    def _tidy(self, value: sp.Expr) -> sp.Expr:
        if sp.count_ops(value) > 10 * LONGEST_COEFFICIENT:
            raise UnwieldyError
        return sp.factor(value) if value.free_symbols else sp.expand(sp.radsimp(value))

    def shown(self, value: Coefficient) -> sp.Expr:
        return value


class Numbers:
    """Coefficients in high precision, so that cancellation and multiple roots are plain."""

    def total(self, parts: list[Coefficient]) -> Coefficient:
        found = mp.fsum(parts)
        return found if abs(found) > 1e-60 * mp.fsum(parts, absolute=True) else 0

    def roots(self, coefficients: list[Coefficient]) -> list[tuple[Coefficient, int]]:
        degree = len(coefficients) - 1
        if degree == 1:
            return [(-coefficients[1] / coefficients[0], 1)]
        companion = mp.matrix(degree)
        for k in range(degree):
            companion[0, k] = -coefficients[k + 1] / coefficients[0]
            if k:
                companion[k, k - 1] = 1
        # A multiple root comes out as a cluster, whose mean has every digit.
        clusters: list[list[Coefficient]] = []
        for root in mp.eig(companion, right=False):
            near = [c for c in clusters if abs(c[0] - root) < 1e-10 * abs(root)]
            if near:
                near[0].append(root)
            else:
                clusters.append([root])
        return [(mp.fsum(cluster) / len(cluster), len(cluster)) for cluster in clusters]

    def shown(self, value: Coefficient) -> sp.Expr:
        real, imaginary = (
            sp.Float(float(part), 10) if abs(part) > 1e-30 * abs(value) else 0
            for part in (mp.re(value), mp.im(value))
        )
        return real + sp.I * imaginary


@dataclass(frozen=True)
class Branch:
    """A root, as a coefficient for each power of the lag."""

    terms: Mapping[Fraction, sp.Expr]
    error: Fraction | None  # the lowest power that may be missing; None if it is exact


def polygon(terms: Terms) -> Iterator[tuple[Fraction, dict[int, Coefficient]]]:
    """Each edge, the smallest roots first: their power of the lag, and its terms by degree."""
    lowest: dict[int, Fraction] = {}
    for degree, power in terms:
        lowest[degree] = min(lowest.get(degree, power), power)
    left = min(lowest)
    while left < max(lowest):
        slopes = {
            k: (lowest[left] - lowest[k]) / (k - left) for k in lowest if k > left
        }
        steepest = max(slopes.values())
        on_edge = [left, *(k for k in slopes if slopes[k] == steepest)]
        yield steepest, {k: terms[k, lowest[k]] for k in on_edge}
        left = max(on_edge)


def branches(terms: Terms, field: Field, reach: int) -> list[Branch]:
    """Every root, up to the power `reach` of the lag; a fast one to as many terms less one."""
    found = [Branch({}, None)] * min(degree for degree, _ in terms)
    for power, edge in polygon(terms):
        last = Fraction(reach) if power >= 0 else power + max(reach - 1, 1)
        found += _along(terms, power, edge, field, {}, max(last, power), True)
    return found


def _along(
    terms: Terms,
    power: Fraction,
    edge: Mapping[int, Coefficient],
    field: Field,
    known: Mapping[Fraction, sp.Expr],
    last: Fraction,
    exact: bool,
) -> list[Branch]:
    """The roots that begin with the terms `known`, and go on along one edge."""
    reached, found = max(known, default=0) + power, []
    degrees = range(max(edge), min(edge) - 1, -1)
    for root, count in field.roots([edge.get(k, 0) for k in degrees]):
        begun = {**known, reached: field.shown(root)}
        if reached == last or len(begun) > 5:
            found += [Branch(begun, reached + _grain(begun, count))] * count
            continue
        try:
            rest, whole = _shifted(
                terms, power, root, count, field, count * (last - reached)
            )
            found += _continued(rest, count, field, begun, last, exact and whole)
        except UnwieldyError:
            found += [Branch(begun, reached + _grain(begun, count))] * count
    return found


def _grain(known: Mapping[Fraction, sp.Expr], count: int) -> Fraction:
    """The least by which the next power can exceed the last, in a root of some multiplicity."""
    return Fraction(1, count * int(sp.ilcm(1, *(power.denominator for power in known))))


def _continued(
    rest: Terms,
    count: int,
    field: Field,
    known: Mapping[Fraction, sp.Expr],
    last: Fraction,
    exact: bool,
) -> list[Branch]:
    found: list[Branch] = []
    for power, edge in polygon(rest):
        if 0 < power <= last - max(known):
            found += _along(rest, power, edge, field, known, last, exact)
    ended = min(degree for degree, _ in rest) if exact else 0
    grain = _grain(known, count - len(found) or 1)
    unseen = count - len(found) - ended
    return (
        found
        + [Branch(known, None)] * ended
        + [Branch(known, (last // grain + 1) * grain)] * unseen
    )


def _shifted(
    terms: Terms,
    power: Fraction,
    root: Coefficient,
    count: int,
    field: Field,
    highest: Fraction,
) -> tuple[Terms, bool]:
    """The polynomial in y for m = lag^power (root + y), and whether no power was left out."""
    least = min(own + power * degree for degree, own in terms)
    parts, whole = defaultdict(list), True
    for (degree, own), coefficient in terms.items():
        order = own + power * degree - least
        whole = whole and order <= highest
        # The terms below the root's multiplicity cancel, by its definition.
        for k in range(0 if order else count, degree + 1) if order <= highest else ():
            parts[k, order].append(coefficient * comb(degree, k) * root ** (degree - k))
    sums = {key: field.total(found) for key, found in parts.items()}
    return {key: total for key, total in sums.items() if total != 0}, whole
