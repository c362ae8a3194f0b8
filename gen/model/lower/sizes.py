"""Brings the parts of a kink together, where names or a quotient keep them apart."""

from collections.abc import Mapping

import sympy as sp

from ..schema import terms as fn
from ..schema.functions import call
from .proportions import Proportions

MOST_FACTORS = 24  # of a product that is written out to look at them
UNDONE_BY = {sp.atan: sp.tan, sp.asin: sp.sin, sp.acos: sp.cos}


def root_of_squares(expr: sp.Expr) -> sp.Expr | None:
    """A root such as sqrt(u^2), as a power of abs(u)."""
    if not expr.is_Pow or expr.exp.is_integer or expr.base.is_number:
        return None
    number, rest = expr.base.as_coeff_Mul()
    squares = [factor.as_base_exp() for factor in sp.Mul.make_args(rest)]
    if number < 0 or not all(power in (2, -2) for _, power in squares):
        return None
    size = fn.Abs(sp.Mul(*(u ** (power / 2) for u, power in squares)))
    return number**expr.exp * size ** (2 * expr.exp)


def with_switches_shown(expr: sp.Expr) -> sp.Expr | None:
    """The root of a square, or a function inside its own inverse, in switching functions."""
    inner, pi = expr.args[0] if expr.args else expr, sp.pi
    match expr, inner:
        case sp.atan(), sp.tan():
            return fn.Mod(inner.args[0] + pi / 2, pi) - pi / 2
        case sp.asin(), sp.sin():
            return fn.Abs(fn.Mod(inner.args[0] - pi / 2, 2 * pi) - pi) - pi / 2
        case sp.acos(), sp.cos():
            return fn.Abs(fn.Mod(inner.args[0] + pi, 2 * pi) - pi)
    return root_of_squares(expr)


def _is_kink(factor: sp.Expr) -> bool:
    kinks = fn.Abs | fn.Min | fn.Max | fn.If
    return isinstance(factor.as_base_exp()[0], kinks) or bool(root_of_squares(factor))


class Sizes:
    """Rewrites one operation at a time. `named` may grow meanwhile."""

    def __init__(self, named: Mapping[sp.Symbol, sp.Expr]) -> None:
        self.named, self.proportions = named, Proportions(named)
        self._factors: dict[sp.Expr, tuple[sp.Expr, ...]] = {}
        self._kinked: set[sp.Expr] = set()

    def note(self, expr: sp.Expr) -> None:
        """Learn an expression's factors, from those of its arguments or of its formula."""
        found: tuple[sp.Expr, ...] = (expr,)
        if expr in self.named:
            found = self.factors(self.named[expr])
            whole = found[1:] or not found[0].is_Add and not found[0].is_number
            found = found if whole else (expr,)
        elif expr.is_Mul:
            found = tuple(f for part in expr.args for f in self.factors(part))
        elif expr.is_Pow and expr.exp.is_Integer and expr.base in self.named:
            found = tuple(f**expr.exp for f in self.factors(expr.base))
        self._factors[expr] = found = found if len(found) <= MOST_FACTORS else (expr,)
        if any(map(_is_kink, found)):
            self._kinked.add(expr)

    def factors(self, root: sp.Expr) -> tuple[sp.Expr, ...]:
        """Those of a product, through any names."""
        if root not in self._factors:
            for expr in fn.through_names([root], self.named, self._factors):
                self.note(expr)
        return self._factors[root]

    def __call__(self, expr: sp.Expr) -> sp.Expr:
        if expr.is_Mul:
            return self._signed(expr) or expr
        if expr.func in UNDONE_BY:
            inner = self.named.get(expr.args[0])
            undone = inner is not None and inner.func is UNDONE_BY[expr.func]
            return expr.func(inner) if undone else expr
        if expr.is_Pow and not expr.exp.is_integer and not expr.base.is_number:
            base = sp.Mul(*self.factors(expr.base))
            if base != expr.base:
                opened = base**expr.exp
                if expr.base in self._kinked or any(
                    map(_is_kink, sp.Mul.make_args(opened))
                ):
                    return opened
        return expr

    def _signed(self, product: sp.Expr) -> sp.Expr | None:
        """With sign(u) for u/abs(u) and abs(u)/u, so that it has a value where u is 0."""
        factors = self.factors(product)
        if product not in self._kinked:
            return None
        shown = (sp.Mul.make_args(root_of_squares(f) or f) for f in factors)
        factors = tuple(f for parts in shown for f in parts)
        powers = [f.as_base_exp() for f in factors]
        for k, (size, p) in enumerate(powers):
            if not (isinstance(size, fn.Abs) and p.is_number):
                continue
            # In v/abs(v/v0), it is one factor of the argument that cancels.
            inner = self.factors(size.args[0])
            for u in inner:
                for j, (other, m) in enumerate(powers):
                    if not (m.is_Integer and m * p < 0) or u.is_number:
                        continue
                    if (c := self.proportions.ratio(other, u)) is None:
                        continue
                    rest = [f for i, f in enumerate(factors) if i not in (j, k)]
                    if len(inner) > 1:
                        rest.append(call("abs", [sp.Mul(*inner) / u]) ** p)
                    sign = fn.Sign(u) if m.is_odd else 1
                    return self(sp.Mul(*rest, c**m, sign, fn.Abs(u) ** (p + m)))
        return None
