"""Writes an expression as a model file would have it."""

import sympy as sp

from . import terms as fn


def as_text(expr: sp.Expr) -> str:
    return _Writer().doprint(expr).replace("**", "^")


class _Writer(sp.StrPrinter):
    def _print_Rational(self, expr: sp.Rational) -> str:
        # Decimals are held as exact fractions, but are shown as they were typed.
        decimal = expr.p / expr.q
        if expr.q > 12 and fn.exact(decimal) == expr:
            return repr(decimal)
        return super()._print_Rational(expr)

    def _print_Mul(self, expr: sp.Mul) -> str:
        coefficient, rest = expr.as_coeff_Mul()
        text = self._print(coefficient)
        if "/" in text or coefficient.is_Integer:
            return super()._print_Mul(expr)
        return f"{text}*{self.parenthesize(rest, sp.printing.precedence.PRECEDENCE['Add'])}"

    def _print_Exp1(self, expr: sp.Expr) -> str:
        return "exp(1)"
