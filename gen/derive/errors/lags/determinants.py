"""Expands a determinant in powers of a root and a lag, unless it would be too long."""

from collections.abc import Mapping
from fractions import Fraction
from math import prod

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from ....model.schema.terms import Switching, subexpressions
from ...calculus.precise import Evaluator, mp
from .puiseux import Terms, UnwieldyError

MOST_TERMS = 600  # in the determinant, before they are gathered
HIGHEST_DEGREE = 12  # for series in numbers
TAYLOR_TERMS = 6


def in_powers(matrix: sp.Matrix, lag: sp.Symbol, notes: list[str]) -> sp.Matrix | None:
    """The matrix as a polynomial in the lag, or None if it has no Taylor series."""
    if all(entry.is_polynomial(lag) for entry in matrix):
        return matrix
    found, derivative = 0 * matrix, matrix
    for k in range(TAYLOR_TERMS + 1):
        parts = subexpressions(list(derivative))
        rough = len(parts) > 5000 or any(
            isinstance(part, Switching) and part.has(lag) for part in parts
        )
        if rough or derivative.xreplace({lag: 0}).has(sp.zoo, sp.nan, sp.oo):
            notes.append(
                "The coefficients are not smooth in the lag, as a series assumes."
            )
            return None
        found += derivative.xreplace({lag: 0}) * lag**k / sp.factorial(k)
        derivative = derivative.diff(lag) if k < TAYLOR_TERMS else derivative
    notes.append(
        f"The coefficients are not polynomials in the lag, so their series to the power {TAYLOR_TERMS} stand for them."
    )
    return found


def in_numbers(
    matrix: sp.Matrix | None, point: Mapping[str, float], kept: set[sp.Symbol]
) -> sp.Matrix | None:
    """The matrix with rational numbers for all but the symbols `kept`."""

    def value(expr: sp.Expr) -> sp.Expr:
        if not expr.free_symbols & kept:
            return rational_at(expr, point)
        return expr.func(*map(value, expr.args)) if expr.args else expr

    return None if matrix is None else matrix.applyfunc(value)


def rational_at(expr: sp.Expr, point: Mapping[str, float]) -> sp.Rational:
    """A value at `point`. Its numbers count as the decimals that they were typed as."""
    found = Evaluator([expr], {})(
        {name: mp.mpf(f"{x:.14g}") for name, x in point.items()}
    )[0]
    return sp.Rational(mp.nstr(found, 100))


def determinant(matrix: sp.Matrix | None) -> sp.Expr:
    if matrix is None:
        raise UnwieldyError
    # Each function is hidden behind a symbol, so that only arithmetic is expanded.
    hidden = {
        f: sp.Dummy()
        for f in subexpressions(list(matrix))
        if f.is_Function or (f.is_Pow and not f.exp.is_Integer and f.free_symbols)
    }
    plain = matrix.xreplace(hidden)
    if (
        len(plain.free_symbols) <= 2
        and all(
            e.is_polynomial()
            and all(p.exp.is_Integer for p in e.atoms(sp.Pow))
            and not e.has(sp.pi, sp.E)
            for e in plain
        )
        and plain.rows <= HIGHEST_DEGREE
    ):
        ring = DomainMatrix.from_Matrix(plain)
        found = ring.domain.to_sympy(ring.charpoly()[-1]) * (-1) ** plain.rows
    elif plain.rows > 6 or prod(
        sum(map(_term_count, plain.row(k))) for k in range(plain.rows)
    ) > MOST_TERMS * 10 ** (plain.rows > 2):
        raise UnwieldyError
    else:
        found = plain.det(method="laplace")
    found = sp.expand(found)
    if len(sp.Add.make_args(found)) > MOST_TERMS:
        raise UnwieldyError
    return found.xreplace({dummy: f for f, dummy in hidden.items()})


def _term_count(expr: sp.Expr) -> int:
    """How many terms an expression may expand to."""
    if expr.is_Pow and expr.exp.is_Integer:
        return _term_count(expr.base) ** min(abs(int(expr.exp)), 20)
    counts = [_term_count(argument) for argument in expr.args]
    return sum(counts) if expr.is_Add else prod(counts) * (expr != 0)


def terms_of(polynomial: sp.Expr, m: sp.Symbol, lag: sp.Symbol) -> Terms:
    found: dict[tuple[int, Fraction], sp.Expr] = {}
    for term in sp.Add.make_args(polynomial):
        coefficient, powers = term.as_independent(m, lag, as_Add=False)
        exponents = powers.as_powers_dict()
        key = int(exponents[m]), Fraction(int(exponents[lag]))
        found[key] = found.get(key, 0) + coefficient
    found = {key: gathered(total) for key, total in found.items()}
    found = {key: total for key, total in found.items() if total != 0}
    if not found:
        raise UnwieldyError
    return found


def gathered(expr: sp.Expr) -> sp.Expr:
    """The shorter of a sum and its factors."""
    return (
        expr
        if sp.count_ops(expr) > 60
        else min(expr, sp.factor(expr), key=sp.count_ops)
    )
