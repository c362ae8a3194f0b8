"""Gives a name to a small number that a formula has, so that it is mended as a parameter would be.

In (1 - cos(1e-9*t))/1e-9^2 the divisor has become a factor of 1e18, and nothing shows the 0/0.
"""

import math
from itertools import combinations

import sympy as sp

from ...model.schema.functions import Expm1
from ...model.schema.terms import rebuilt, subexpressions

SMALL = sp.Symbol("<small>")
# With a larger one, a difference of the third order still keeps seven digits.
LARGEST = sp.Rational(1, 1000)
LEAST_POWER = (
    0.7  # of the small number, below which another is taken for an ordinary one
)


def _logarithm(number: sp.Rational) -> float:
    return math.log(abs(number.p)) - math.log(number.q)


def small_numbers(numbers: frozenset[sp.Rational]) -> list[tuple[sp.Expr, sp.Expr]]:
    """Each that is small by itself, with 0; and each small difference, with the lesser of its two."""
    ordered = sorted(numbers)
    close = [(b - a, a) for a, b in combinations(ordered, 2) if b - a <= LARGEST * a]
    return [*close, *((x, sp.S.Zero) for x in ordered[::-1] if x <= LARGEST)]


def with_expm1(total: sp.Expr) -> sp.Expr | None:
    """The commonest such sum, a*exp(u) - a, has a form that costs nothing."""
    constant, term = total.as_coeff_Add()
    factor, growth = term.as_coeff_Mul()
    if constant == -factor and isinstance(growth, sp.exp):
        return factor * Expm1(growth.args[0])
    return None


def worked_out(number: sp.Expr) -> sp.Expr | None:
    """A sum or a logarithm of numbers alone, as one number if its parts cancel."""
    value, *parts = (x.evalf(20) for x in (number, *number.args))
    if not all(x.is_Float for x in (value, *parts)):
        return None
    cancels = abs(value) < LARGEST * (max(map(abs, parts)) if number.is_Add else 1)
    return sp.Rational(str(value)) if cancels else None


def with_small_named(root: sp.Expr, small: sp.Rational, beside: sp.Rational) -> sp.Expr:
    """With SMALL for the difference of a number from that `beside` it, or for its powers in any number."""
    done: dict[sp.Expr, sp.Expr] = {}
    for expr in subexpressions([root]):
        if not expr.is_Rational or expr == 0:
            done[expr] = rebuilt(expr, [done[a] for a in expr.args])
        elif beside:
            done[expr] = (
                sp.sign(expr) * (beside + SMALL)
                if abs(expr) == beside + small
                else expr
            )
        else:
            powers = _logarithm(expr) / _logarithm(small)
            power = round(powers) if abs(powers) > LEAST_POWER else 0
            done[expr] = expr / small**power * SMALL**power
    return done[root]
