"""Tells whether two formulas are multiples of each other, however they are spelled.

Each is evaluated exactly, modulo a prime, at three fixed points that are as good as random.
Formulas that differ as rational functions then differ there (Schwartz and Zippel's lemma). Any
other function counts as a name for its arguments' residues. No size enters, and so no unit.
"""

import hashlib
import math
from collections.abc import Container, Mapping

import sympy as sp

from ..schema import terms as fn

PRIME = 2**521 - 1
# A residue that is a fraction of such numbers is so by chance once in 2^120.
LARGEST_TERM = 2**200
MOST_OPERANDS = (
    100  # of a formula that is written out to find a factor in its constants
)

# At a first point; with other variables; and with other constants.
Residues = tuple[int, ...]


def _scrambled(*what: object) -> int:
    return int.from_bytes(hashlib.shake_256(repr(what).encode()).digest(65))


def _quotient(a: int, b: int) -> int:
    return a * pow(b, -1, PRIME) % PRIME if b else 0


def _fraction(residue: int) -> sp.Rational | None:
    """The fraction that has a residue, by Euclid's algorithm."""
    (before, p), (earlier, q) = (PRIME, residue), (0, 1)
    while p > LARGEST_TERM:
        times = before // p
        before, p, earlier, q = p, before - times * p, q, earlier - times * q
    return sp.Rational(p, q) if abs(q) <= LARGEST_TERM else None


def is_arithmetic(expr: sp.Expr) -> bool:
    return bool(expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer))


class Proportions:
    """Compares formulas in some `named` ones. A factor between two may hold the `constants`."""

    def __init__(
        self, named: Mapping[sp.Symbol, sp.Expr], constants: Container[str] = ()
    ) -> None:
        self.named, self.constants = named, constants
        self._found: dict[sp.Expr, Residues] = {}

    def residues(self, root: sp.Expr) -> Residues:
        """The same for all spellings of one formula."""
        for expr in fn.through_names([root], self.named, self._found):
            self._found[expr] = self._residues(expr)
        return self._found[root]

    def _residues(self, expr: sp.Expr) -> Residues:
        if expr in self.named:
            return self._found[self.named[expr]]
        if expr.is_Rational:
            return (_quotient(expr.p, expr.q),) * 3
        if expr.is_Symbol:
            points = (0, 0, 1) if expr.name in self.constants else (0, 1, 0)
            return tuple(_scrambled(expr.name, point) for point in points)
        if not expr.args:
            return (_scrambled(str(expr)),) * 3
        columns = zip(*(self._found[a] for a in expr.args), strict=True)
        return tuple(self._operation(expr, column) for column in columns)

    @staticmethod
    def _operation(expr: sp.Expr, parts: tuple[int, ...]) -> int:
        if expr.is_Add or expr.is_Mul:
            return (sum(parts) if expr.is_Add else math.prod(parts)) % PRIME
        if is_arithmetic(expr) and (parts[0] or expr.exp > 0):
            return pow(parts[0], int(expr.exp), PRIME)
        if isinstance(expr, fn.Abs):
            parts = (min(parts[0], -parts[0] % PRIME),)
        if isinstance(expr, fn.Min | fn.Max | fn.And | fn.Or):
            parts = tuple(sorted(parts))
        kind = expr.word if isinstance(expr, fn.Condition) else type(expr).__name__
        return _scrambled(kind, parts)

    def is_constant(self, expr: sp.Expr) -> bool:
        first, moved, _ = self.residues(expr)
        return first == moved

    def family(self, expr: sp.Expr) -> tuple[int, int]:
        """The same for a formula's multiples; of a constant, for its multiples by numbers."""
        first, moved, other = self.residues(expr)
        return _quotient(moved, first), _quotient(other, first) * (first == moved)

    def ratio(self, expr: sp.Expr, unit: sp.Expr) -> sp.Expr | None:
        """The constant c for which `expr` is c*unit, if one is found that is finite wherever `expr` is."""
        if expr == unit:
            return sp.S.One
        own, its = self.residues(expr), self.residues(unit)
        if self.family(expr) != self.family(unit) or not (all(own) and all(its)):
            return None
        first, _, other = map(_quotient, own, its)
        if first == other and (number := _fraction(first)) is not None:
            return number
        parts: dict[sp.Symbol, sp.Expr] = {}
        above, below = (self._rational(formula, parts) for formula in (expr, unit))
        if above is None or below is None:
            return None
        with sp.core.parameters.distribute(True):
            found = sp.factor(above / below)
            divisors = sp.denom(found) / sp.gcd(
                sp.denom(found), sp.denom(sp.together(above))
            )
        if not all(self.is_constant(parts[x]) for x in found.free_symbols):
            return None
        # So k*x is a multiple of x, but x is none of k*x, since k may be 0.
        may_vanish = any(not parts[x].is_number for x in divisors.free_symbols)
        return None if may_vanish else fn.substituted(found, parts)

    def _rational(
        self, root: sp.Expr, parts: dict[sp.Symbol, sp.Expr]
    ) -> sp.Expr | None:
        """A formula written out, with a symbol for each of the `parts` that is not arithmetic."""
        spent = 0

        def written(expr: sp.Expr) -> sp.Expr:
            nonlocal spent
            spent += 1 + (
                abs(int(expr.exp)) if expr.is_Pow and expr.exp.is_Integer else 0
            )
            if expr.is_Rational or spent > MOST_OPERANDS:
                return expr if expr.is_Rational else sp.S.One
            if expr in self.named:
                return written(self.named[expr])
            if is_arithmetic(expr):
                return expr.func(*map(written, expr.args))
            symbol = sp.Symbol(f"<{self.residues(expr)[0]:x}>")
            parts.setdefault(symbol, expr)
            return symbol

        found = written(root)
        return None if spent > MOST_OPERANDS or found.has(sp.zoo, sp.nan) else found
