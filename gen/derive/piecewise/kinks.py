"""Recognises kinks that no switching function shows, and those that only seem to be there."""

from collections.abc import Mapping

import sympy as sp

from ...model import Model
from ...model.schema import terms as fn


def without_sizes(expr: sp.Expr, named: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr | None:
    """An even function of abs(u), as that function of u, which has no kink."""
    if not (isinstance(expr, sp.cos | sp.cosh) or (expr.is_Pow and expr.exp.is_even)):
        return None

    def signed(factor: sp.Expr) -> sp.Expr:
        formula = named.get(factor, factor)
        if isinstance(formula, fn.Abs):
            return formula.args[0]
        if formula.is_Pow and formula.exp.is_Integer:
            inner = signed(formula.base)
            return factor if inner is formula.base else inner**formula.exp
        parts = [signed(x) for x in formula.args] if formula.is_Mul else formula.args
        return factor if list(parts) == list(formula.args) else sp.Mul(*parts)

    inner = signed(expr.args[0])
    return (
        None if inner is expr.args[0] else fn.applied(expr.func, inner, *expr.args[1:])
    )


def root_of_square(surface: sp.Expr) -> tuple[int, sp.Expr] | None:
    """The sign of a surface that only touches zero, and one that crosses zero there."""
    constant, rest = surface.as_coeff_Add()
    factor, wave = rest.as_coeff_Mul()
    if constant == 0 and wave.is_Pow and wave.exp.is_even and wave.exp > 0:
        return sp.sign(factor), wave.base
    if abs(constant) == abs(factor) and isinstance(wave, sp.sin | sp.cos):
        half = (wave.args[0] - int(isinstance(wave, sp.sin)) * sp.pi / 2) / 2
        root = sp.cos if constant == factor else sp.sin
        return sp.sign(constant), root(half, evaluate=False)
    return None


def has_kinked_starts(model: Model) -> bool:
    """Whether a formula for an initial value could have a kink or a jump."""
    formulas = [formula.expr for formula in model.initial.values()]
    parts = fn.subexpressions([*formulas, *model.definitions_for(formulas).values()])
    return any(
        isinstance(part, fn.Switching | sp.atan2 | sp.asin | sp.acos)
        or (part.is_Pow and not part.exp.is_integer)
        for part in parts
        if not part.is_number
    )
