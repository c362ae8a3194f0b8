"""The solution's own series in the lag, for one linear equation of the first order."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from ....model import Model
from ....model.schema.terms import Switching
from .puiseux import UnwieldyError

ORDER = 2
LONGEST = 80  # operations in a term


@dataclass(frozen=True)
class SlowSeries:
    """The solution as a series. It is asymptotic only: it may diverge for every lag.

    Attributes:
        terms: The coefficient of each power of the lag. All but the first are 0 at the start.
        composite: To first order, the solution whose initial rate is `rate`, with its layer.
    """

    terms: Sequence[sp.Expr]
    rate: sp.Symbol
    composite: sp.Expr | None


def slow_series(
    model: Model, lag: sp.Symbol, matrices: Sequence[sp.Matrix]
) -> SlowSeries | None:
    """The series, if its integrals are elementary enough to be found at once."""
    if list(model.orders.values()) != [1] or model.events or model.reduction:
        return None
    perturbed, (name,) = model.machine(), model.orders
    t, start = sp.Symbol(model.time), sp.nsimplify(model.span[0], rational=True)
    jets = [sp.Symbol(name + "'" * k) for k in range(len(matrices))]
    coefficients = [matrix[0] for matrix in matrices]
    forcing, first = perturbed.equations[0].residual, model.initial[name].expr
    for symbol, expr in reversed(perturbed.definitions_for([forcing, first]).items()):
        forcing = forcing.xreplace({symbol: expr})
        first = first.xreplace({symbol: expr})
    forcing = forcing.xreplace(dict.fromkeys(jets, sp.S.Zero))
    lags = [sp.Symbol(other) for other in model.lags]
    if (
        any(c.has(*jets, Switching) or not c.is_polynomial(lag) for c in coefficients)
        or forcing.has(Switching, *lags)
        or first.has(Switching, *lags)
    ):
        return None
    powers = [
        [sp.expand(c).coeff(lag, k) for c in coefficients] for k in range(ORDER + 1)
    ]
    c, b = powers[0][:2]
    terms: list[sp.Expr] = []
    try:
        mode = sp.powsimp(sp.exp(-_integral(c / b, t, start)), deep=True)
        for k in range(ORDER + 1):
            source = forcing * int(k == 0) + sum(
                coefficient * sp.diff(terms[k - j], t, d)
                for j in range(1, k + 1)
                for d, coefficient in enumerate(powers[j])
            )
            term = sp.expand(
                mode * (first * int(k == 0) - _integral(source / (b * mode), t, start))
            )
            term = (
                sp.apart(term, t)
                if term.is_rational_function(t) and term.has(t)
                else sp.powsimp(term)
            )
            if sp.count_ops(term) > LONGEST:
                break
            terms.append(term)
    except UnwieldyError:
        pass
    if len(terms) < 2:
        return None
    rate, composite = sp.Symbol(f"{name}'(0)"), None
    if len(matrices) == 3 and powers[1][2] != 0:
        root = -(b / powers[1][2]).subs(t, start)
        gap = (rate - terms[0].diff(t).subs(t, start)) / root
        composite = (
            terms[0]
            + lag * (terms[1] - gap * mode)
            + lag * gap * sp.exp(root * (t - start) / lag)
        )
    return SlowSeries(terms, rate, composite)


def _integral(expr: sp.Expr, t: sp.Symbol, start: sp.Expr) -> sp.Expr:
    """The integral from `start`, of powers of linear terms, or of polynomials times exponentials."""
    expr = (
        sp.apart(expr, t)
        if expr.is_rational_function(t) and expr.has(t)
        else sp.expand(expr)
    )
    if sp.count_ops(expr) > 3 * LONGEST:
        raise UnwieldyError
    found = sp.S.Zero
    for term in sp.Add.make_args(expr):
        constant, varying = sp.powsimp(term).as_independent(t, as_Add=False)
        found += constant * _antiderivative(varying, t, start)
    if found.has(sp.zoo, sp.nan, sp.oo):
        raise UnwieldyError
    return found


def _antiderivative(term: sp.Expr, t: sp.Symbol, start: sp.Expr) -> sp.Expr:
    base, exponent = term.as_base_exp()
    slope = base.diff(t)
    if slope != 0 and not slope.has(t) and exponent.is_Rational:
        first = base.subs(t, start)
        if exponent == -1:
            return sp.log(base / first) / slope
        return (base ** (exponent + 1) - first ** (exponent + 1)) / (
            slope * (exponent + 1)
        )
    waves = [
        f for f in sp.Mul.make_args(term) if isinstance(f, sp.exp | sp.sin | sp.cos)
    ]
    plain = term / sp.Mul(*waves)
    if (
        not plain.is_polynomial(t)
        or sp.degree(plain, t) > 3
        or any(f.args[0].diff(t).has(t) for f in waves)
        or sum(not isinstance(f, sp.exp) for f in waves) > 1
    ):
        raise UnwieldyError
    # The antiderivative is a polynomial times the same waves: integrate by parts until it ends.
    growth = sum(f.args[0].diff(t) for f in waves if isinstance(f, sp.exp))
    turning = sum(f.args[0].diff(t) for f in waves if not isinstance(f, sp.exp))
    if growth == 0 and turning == 0:
        found = sp.Poly(term, t).integrate().as_expr()
    else:
        found, wave = sp.S.Zero, sp.Mul(*waves)
        while plain != 0:
            wave = sp.expand(
                (2 * growth * wave - wave.diff(t)) / (growth**2 + turning**2)
            )
            found, plain = found + plain * wave, -plain.diff(t)
    return found - found.subs(t, start)
