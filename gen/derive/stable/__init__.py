"""Rewrites formulas that floats evaluate badly, and leaves all others as they are."""

import sympy as sp

from ...model.schema import terms as fn
from ...model.schema.functions import SMOOTH, Expm1, Log1p
from .formulas import Formulas
from .overflow import Scaler
from .removable import Mender

__all__ = ["Formulas", "Stabiliser", "stabilised"]


class Stabiliser:
    """Gives an expression's form with no 0/0 at a point, and no needless overflow.

    `named` holds the expressions that it refers to, each after those that it uses.
    """

    def __init__(self, named: Formulas) -> None:
        self._mender = Mender(
            {name: _spelled_out(expr) for name, expr in named.items()}
        )
        self._scale = Scaler({name: self._mend(expr) for name, expr in named.items()})
        self.named = {name: self(expr) for name, expr in named.items()}

    def _mend(self, expr: sp.Expr) -> sp.Expr:
        plain = _spelled_out(expr)
        mended = self._mender(plain)
        return expr if mended == plain else mended

    def __call__(self, expr: sp.Expr) -> sp.Expr:
        return self._scale(self._mend(expr))


def _spelled_out(root: sp.Expr) -> sp.Expr:
    """With exp(u) - 1 for expm1(u), and log(1 + u) for log1p(u), so that a 0/0 in them shows."""
    new: dict[sp.Expr, sp.Expr] = {}
    for expr in fn.subexpressions([root]):
        if expr.func in (Expm1, Log1p) and (identity := SMOOTH[expr.func].identity):
            new[expr] = identity(fn.substituted(expr.args[0], new))
    return fn.substituted(root, new) if new else root


def stabilised(named: Formulas, functions: Formulas) -> tuple[Formulas, Formulas]:
    """Some functions in their stable forms, after the names that they refer to."""
    stable = Stabiliser(named)
    return stable.named, {name: stable(expr) for name, expr in functions.items()}
