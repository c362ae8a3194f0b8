"""The indicial polynomial of a model with lambda errors, and its roots.

With G an equation's left side minus its right, and the coefficients frozen,

    L(m, lag) = det(sum of m^k dG/dx^(k)),     for a rise of one: det(lag A m^2 + B m + C).
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction

import sympy as sp

from ....aliases import Keywords
from ....model import Model
from ....model.schema.terms import exact, subexpressions
from ....names import split_primes
from ...calculus.precise import DomainError, mp
from ...calculus.program import Program
from ...constraints import reduced
from ...core.symbolic import expanded
from .determinants import (
    HIGHEST_DEGREE,
    determinant,
    gathered,
    in_numbers,
    in_powers,
    rational_at,
    terms_of,
)
from .initial_roots import first_point, leading_roots
from .perturbed_systems import coefficient_program, coefficients, scales
from .puiseux import Branch, Formulas, Numbers, Terms, UnwieldyError, branches, polygon
from .slow_series import SlowSeries, slow_series

LARGEST_PROGRAM = 400  # operations, for the matrices to be written out


@dataclass(frozen=True)
class Root:
    """A root m = `series` / lag^`power`. A slow one is mu and has the power 0; a fast one is nu."""

    series: sp.Expr
    power: sp.Rational
    # The series lacks terms of this order; None if it is exact.
    error: sp.Rational | None


@dataclass(frozen=True)
class Indicial:
    """What lambda errors do to a model's roots. The states stand for the ideal solution's.

    Attributes:
        m, nu, lag: The symbols. Each of several lags is a multiple of the largest, `lag`.
        ideal: The equations with the lags at zero.
        matrices: dG/dx^(k) for each k, with a column for each variable.
        A, B, C: Where the lags raise a first-order system by one, the matrices of that form.
        polynomial: L(m, lag).
        slow_factor: L(m, 0).
        fast_factors: For each power of 1/lag that roots grow as, the polynomial in nu.
        roots: The slow roots, then the fast ones.
        solution: For one linear equation, the solution's own series.
        numerical: Whether `roots` holds only for the nominal inputs at the start.
        notes: What had to be done in numbers or left out, and which assumptions fail.
    """

    m: sp.Symbol
    nu: sp.Symbol
    lag: sp.Symbol
    multiples: Mapping[str, sp.Rational]
    ideal: Sequence[sp.Eq]
    roots: Sequence[Root]
    numerical: bool
    notes: Sequence[str]
    matrices: Sequence[sp.Matrix] = ()
    A: sp.Matrix | None = None
    B: sp.Matrix | None = None
    C: sp.Matrix | None = None
    polynomial: sp.Expr | None = None
    slow_factor: sp.Expr | None = None
    fast_factors: Mapping[sp.Rational, sp.Expr] = field(default_factory=dict)
    solution: SlowSeries | None = None

    @property
    def fast_factor(self) -> sp.Expr | None:
        """The polynomial whose roots are every nu at lag = 0."""
        return sp.Mul(*self.fast_factors.values()) if self.fast_factors else None

    @property
    def slow_roots(self) -> list[sp.Expr]:
        """Each mu, as a series in the lag."""
        return [root.series for root in self.roots if not root.power]

    @property
    def fast_roots(self) -> list[sp.Expr]:
        """Each nu, as a series in the lag."""
        return [root.series for root in self.roots if root.power]


def indicial(model: Model) -> Indicial:
    """Derive in closed form what can be, and the rest in numbers."""
    perturbed, notes = model.machine(), []
    program = coefficient_program(perturbed)
    largest = max(model.lags, key=lambda name: model.errors[name].size)
    lag = sp.Symbol(largest)
    m, nu = (_unused(model, name) for name in ("m", "nu"))
    multiples = {
        name: exact(model.errors[name].size) / exact(model.errors[largest].size)
        for name in model.lags
    }
    try:
        point = first_point(model, program)
    except DomainError:
        point = None
        notes.append(
            "The ideal problem is singular at the start, or has no solution near the first guesses there."
        )

    found: Keywords = {}
    series: list[Branch] = []
    terms = None
    if program.size <= LARGEST_PROGRAM:
        found["matrices"] = matrices = _matrices(
            perturbed, program, {sp.Symbol(n): k * lag for n, k in multiples.items()}
        )
        found |= _book_form(model, matrices, lag)
        whole = in_powers(
            sum((matrix * m**k for k, matrix in enumerate(matrices)), 0 * matrices[0]),
            lag,
            notes,
        )
        with suppress(UnwieldyError):
            terms = terms_of(determinant(whole), m, lag)
            series = _in_formulas(terms, point, notes)
        numerical = not series
        if numerical and point and sum(perturbed.orders.values()) <= HIGHEST_DEGREE:
            with suppress(UnwieldyError, DomainError):
                at_start = terms_of(
                    determinant(in_numbers(whole, point, {m, lag})), m, lag
                )
                series = branches(
                    {
                        k: mp.mpf(c.evalf(mp.dps)._to_mpmath(mp.prec))
                        for k, c in at_start.items()
                    },
                    Numbers(),
                    3,
                )
                terms, was_numerical = terms or at_start, terms is None
                notes += [
                    "The determinant is too long to write out, so it is given in numbers."
                ] * was_numerical
    else:
        numerical = True
    if not series and point:
        notes.append("No series is given: only the leading terms, from eigenvalues.")
        with suppress(DomainError):
            edges = scales(model, program, model.lags)
            leading = leading_roots(model, program, point, edges)
            series = [Branch({-power: value}, -power) for power, value in leading]
    notes += [
        f"The roots are in numbers, for the nominal inputs at {model.time} = {model.span[0]:g}."
    ] * (numerical and bool(series))
    if terms:
        found |= _factors(terms, m, nu, lag)
    roots = sorted(
        (_root(branch, lag) for branch in series), key=lambda root: root.power
    )
    return Indicial(
        m,
        nu,
        lag,
        multiples,
        [sp.Eq(e.lhs, e.rhs, evaluate=False) for e in model.as_given.equations],
        roots,
        numerical,
        notes + _assumptions(model, perturbed, program, point, roots),
        solution=(
            slow_series(model, lag, found["matrices"]) if "matrices" in found else None
        ),
        **found,
    )


def _unused(model: Model, name: str) -> sp.Symbol:
    taken = {*model.constants, *model.orders, *model.definitions, model.time}
    while name in taken:
        name += "_0"
    return sp.Symbol(name)


def _matrices(
    perturbed: Model, program: Program, lags: Mapping[sp.Symbol, sp.Expr]
) -> list[sp.Matrix]:
    number = {name: k for k, name in enumerate(perturbed.orders)}
    size = len(perturbed.orders)
    matrices = [sp.zeros(size) for _ in range(max(perturbed.orders.values()) + 1)]
    for (row, column), entry in expanded(program, 1).items():
        variable, primes = split_primes(program.variables[column].name)
        if variable in number:
            matrices[primes][row, number[variable]] = entry.xreplace(lags)
    return matrices


def _book_form(
    model: Model, matrices: list[sp.Matrix], lag: sp.Symbol
) -> dict[str, sp.Matrix]:
    """A, B and C, with each variable's m^k counted from one below its ideal order."""
    orders = list(model.orders.values())
    shifts = [order - 1 for order in orders]

    def at(rise: int) -> sp.Matrix:
        columns = (
            (
                matrices[shift + rise][:, k]
                if 0 <= shift + rise < len(matrices)
                else sp.zeros(len(orders), 1)
            )
            for k, shift in enumerate(shifts)
        )
        return sp.Matrix.hstack(*columns)

    leading = (at(2) / lag).applyfunc(sp.cancel)
    if (
        max(orders) > 1
        or not at(3).is_zero_matrix
        or len(matrices) > 3
        or leading.xreplace({lag: 0}).has(sp.zoo, sp.nan)
    ):
        return {}
    return {"A": leading, "B": at(1), "C": at(0)}


def _in_formulas(
    terms: Terms, point: Mapping[str, float] | None, notes: list[str]
) -> list[Branch]:
    """The series in closed form; or none, if they do not hold at the nominal values."""
    general = any(coefficient.free_symbols for coefficient in terms.values())
    found = branches(terms, Formulas(), 2 if general else 4)
    if general and point:
        parts = subexpressions([c for branch in found for c in branch.terms.values()])
        critical = [
            p.base
            for p in parts
            if p.is_Pow and (p.exp.is_negative or not p.exp.is_Integer)
        ]
        for base in critical:
            with suppress(DomainError, TypeError, ValueError):
                sizes = [
                    abs(rational_at(term, point)) for term in sp.Add.make_args(base)
                ]
                if abs(rational_at(base, point)) <= 1e-12 * sum(sizes):
                    notes.append(
                        f"The general series fail at the start, where {base} is 0 and roots meet."
                    )
                    return []
    return found


def _factors(terms: Terms, m: sp.Symbol, nu: sp.Symbol, lag: sp.Symbol) -> Keywords:
    fast = {}
    for power, edge in polygon(terms):
        if power < 0:
            common = (
                sp.gcd_list(list(edge.values()))
                if sum(map(sp.count_ops, edge.values())) < 200
                else 1
            )
            common = abs(common) if sp.S(common).is_number else common
            scaled = {
                k: gathered(sp.cancel(c / common)) if common != 1 else c
                for k, c in edge.items()
            }
            sign = -1 if scaled[max(edge)].could_extract_minus_sign() else 1
            fast[sp.Rational(-power)] = sp.Add(
                *(sign * c * nu ** (k - min(edge)) for k, c in scaled.items())
            )
    return {
        "polynomial": sp.Add(
            *(c * lag ** int(p) * m**k for (k, p), c in terms.items())
        ),
        "slow_factor": sp.Add(*(c * m**k for (k, p), c in terms.items() if not p)),
        "fast_factors": fast,
    }


def _root(branch: Branch, lag: sp.Symbol) -> Root:
    power = -min([*branch.terms, Fraction(0)])
    series = sp.Add(
        *(c * lag ** sp.Rational(p + power) for p, c in branch.terms.items())
    )
    return Root(
        series,
        sp.Rational(power),
        None if branch.error is None else sp.Rational(branch.error + power),
    )


def _assumptions(
    model: Model,
    perturbed: Model,
    program: Program,
    point: Mapping[str, float] | None,
    roots: Sequence[Root],
) -> list[str]:
    """Where the model departs from the simplest theory."""
    notes = []
    moving = {model.time, *(v.name for v in program.variables)} - set(model.lags)
    if moving.intersection(coefficients(model, program)[1].names):
        notes.append(
            "The coefficients change along the solution. Frozen fast roots decide the layer's fate"
            " if the lag is small, but frozen slow roots prove nothing about stability."
        )
    if any(
        power.exp.q > 1
        for root in roots
        for power in root.series.atoms(sp.Pow)
        if power.exp.is_Rational
        and power.base.is_Symbol
        and power.base.name in model.lags
    ):
        notes.append(
            "The roots are not smooth in the lag, as simple roots are: their series have fractional powers."
        )
    gained = (
        reduced(perturbed) if model.reduction else perturbed
    ).freedom - model.freedom
    if roots and (count := sum(bool(root.power) for root in roots)) != gained:
        notes.append(
            f"The lags add {gained} to the order, but there are {count} fast roots: the"
            " coefficients of the highest derivatives are singular."
        )
    return notes
