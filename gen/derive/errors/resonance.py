"""The roots of a system with constant coefficients, and what each error excites.

Such a system's response to terms t^j exp(r t) is made of terms of the same kind. They
are found from the residues of its Laplace transform, at the nominal parameters.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from ...model.schema.terms import exact, symbols_in
from ..calculus.precise import Evaluator, mp
from ..core.symbolic import expanded
from ..derivation import Derivation

MOST_STATES, MOST_ERRORS, LARGEST = 12, 8, 600

Signal = dict[tuple[complex, int], Any]
"""The coefficient, a number or a vector, of t^j exp(r t), by r and j."""


@dataclass(frozen=True)
class Response:
    """The states' derivatives by one error, and the terms of them that resonate."""

    whole: tuple[sp.Expr, ...]
    resonant: tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Modes:
    roots: Mapping[complex, int]  # with their multiplicities
    responses: Mapping[str, Response | None]  # None where there is no such closed form


class _NoClosedForm(Exception):
    pass


def modes(derivation: Derivation) -> Modes | None:
    """The modes of a small, smooth model with constant coefficients, or else None."""
    model, system, states = derivation.model, derivation.system, derivation.states
    if model.discrete or any(s.in_equations for s in system.switches) or model.events:
        return None
    if not 0 < len(states) <= MOST_STATES or derivation.graph.size > LARGEST:
        return None
    nominal = {sp.Symbol(name): exact(value) for name, value in model.constants.items()}
    rows = len(system.rows) - bool(system.switches)
    slopes = {
        key: expr.xreplace(nominal)
        for key, expr in expanded(derivation.graph, 1).items()
        if key[0] < rows
    }
    if symbols_in(*(expr for (_, column), expr in slopes.items() if column < rows)):
        return None
    if any(map(_is_undefined, slopes.values())):
        return None
    full = sp.SparseMatrix(rows, len(derivation.variables), slopes)
    own = [system.rows.index(state.name) for state in states]
    unknowns = [k for k in range(rows) if k not in own]
    # The unknowns are eliminated: u = -G_u^-1 (G_x x + the rest of G).
    solve = -full.extract(unknowns, unknowns).inv() if unknowns else sp.zeros(0, 0)
    reduce = sp.eye(rows).extract(own, range(rows)) + full.extract(
        own, unknowns
    ) * solve * sp.eye(rows).extract(unknowns, range(rows))
    matrix = reduce * full.extract(range(rows), own)
    roots = _roots(matrix)

    t, origin = sp.Symbol(model.time), exact(model.span[0])
    zero = dict.fromkeys(derivation.variables[:rows], sp.S.Zero)
    values = expanded(derivation.graph, 0)
    rest = sp.Matrix([values[k,].xreplace({**nominal, **zero}) for k in range(rows)])
    starts = [expanded(derivation.starts, k) for k in range(min(model.order, 1) + 1)]
    numbers = np.array(matrix.evalf(), dtype=complex)

    def respond(forcing: sp.Matrix, level: int, *by: int) -> Signal:
        first = [
            starts[level].get((row, *by), sp.S.Zero).xreplace(nominal) for row in own
        ]
        if any(map(_is_undefined, (*first, forcing))):
            raise _NoClosedForm
        start = np.array(Evaluator(first, {})({}), dtype=complex)
        return _respond(
            numbers, roots, start, _signal(forcing.xreplace({t: t + origin}), t)
        )

    responses: dict[str, Response | None] = {}
    for name in list(model.errors_of("alpha"))[: MOST_ERRORS if model.order else 0]:
        column = derivation.variables.index(sp.Symbol(name))
        try:
            ideal = sp.Matrix(
                _written(
                    respond(reduce * rest, 0), len(own), t - origin, complex_form=True
                )
            )
            found = solve * (
                full.extract(unknowns, own) * ideal + rest.extract(unknowns, [0])
            )
            along = dict(
                zip(
                    [derivation.variables[k] for k in (*own, *unknowns)],
                    [*ideal, *found],
                    strict=True,
                )
            )
            signal = respond(reduce * full[:, column].xreplace(along), 1, column)
        except _NoClosedForm:
            responses[name] = None
            continue
        resonant = {
            key: vector
            for key, vector in signal.items()
            if key[1] > 0 and key[0] in roots
        }
        responses[name] = Response(
            *(_written(part, len(own), t - origin) for part in (signal, resonant))
        )
    return Modes(roots, responses)


def _is_undefined(expr: sp.Basic) -> bool:
    """Whether the nominal inputs have made it 0/0."""
    return bool(expr.has(sp.nan, sp.zoo))


def _roots(matrix: sp.Matrix) -> dict[complex, int]:
    """In high precision even a defective root splits too little to be mistaken for two."""
    precise = mp.matrix(
        [
            [mp.mpf(x.evalf(mp.dps)._to_mpmath(mp.prec)) for x in row]
            for row in matrix.tolist()
        ]
    )
    roots: dict[complex, int] = {}
    eigenvalues = (
        mp.eig(precise, left=False, right=False) if matrix.rows > 1 else [precise[0, 0]]
    )
    for value in sorted(
        map(complex, eigenvalues), key=lambda z: (-round(z.real, 9), -z.imag)
    ):
        root = _matched(value, roots)
        roots[root] = roots.get(root, 0) + 1
    return roots


def _matched(rate: complex, known: Any) -> complex:
    """The known rate that this one is, or itself without its rounding error."""
    for other in known:
        if abs(rate - other) <= 1e-9 * abs(other) + 1e-11:
            return other
    return complex(
        *(
            part if abs(part) > 1e-9 * abs(rate) + 1e-11 else 0
            for part in (rate.real, rate.imag)
        )
    )


def _signal(column: sp.Matrix, t: sp.Symbol) -> Signal:
    found: Signal = defaultdict(lambda: np.zeros(column.rows, dtype=complex))
    for row, expr in enumerate(column):
        waves = expr.rewrite([sp.sin, sp.cos, sp.sinh, sp.cosh], sp.exp)
        if any(
            p.exp.is_Number and p.exp > 5 and p.base.is_Add for p in waves.atoms(sp.Pow)
        ):
            raise _NoClosedForm
        for term in sp.Add.make_args(sp.expand(waves)):
            size, rate, power = 1 + 0j, 0j, 0
            for factor in sp.Mul.make_args(term):
                base, exponent = factor.as_base_exp()
                if factor.is_number:
                    size *= complex(factor)
                elif base == t and exponent.is_Integer and exponent > 0:
                    power += int(exponent)
                elif base == sp.E and (exponent / t).is_number:
                    rate += complex(exponent / t)
                else:
                    raise _NoClosedForm
            found[_matched(rate, [r for r, _ in found]), power][row] += size
    return found


def _respond(
    matrix: sp.Matrix, roots: Mapping[complex, int], start: sp.Matrix, forcing: Signal
) -> Signal:
    """The solution of x' = matrix x + forcing, from `start`."""
    size = len(matrix)
    # The adjugate of (s - matrix), by falling powers of s (Faddeev and LeVerrier).
    adjugate = [np.eye(size)]
    for k in range(1, size):
        step = matrix @ adjugate[-1]
        adjugate.append(step - np.trace(step) / k * np.eye(size))
    found: Signal = defaultdict(lambda: np.zeros(size, dtype=complex))
    for (rate, power), vector in [((0j, -1), start), *forcing.items()]:
        poles = dict(roots)
        rate = _matched(rate, [*roots, *(r for r, _ in found)])
        poles[rate] = poles.get(rate, 0) + power + 1
        numerator = np.array(
            [term @ vector for term in adjugate[::-1]]
        ) * math.factorial(max(power, 0))
        for pole, count in poles.items():
            # Taylor series about this pole: of the numerator, then divided by the others.
            series = [
                sum(
                    math.comb(k, j) * pole ** (k - j) * numerator[k]
                    for k in range(j, size)
                )
                + 0 * start
                for j in range(count)
            ]
            for other in (
                p for p, times in poles.items() if p != pole for _ in range(times)
            ):
                for j in range(count):
                    series[j] = (series[j] - (series[j - 1] if j else 0)) / (
                        pole - other
                    )
            for j in range(count):
                found[pole, count - 1 - j] += series[j] / math.factorial(count - 1 - j)
    peak = np.max([np.abs(vector) for vector in found.values()], axis=0)
    return {
        key: np.where(np.abs(vector) > 1e-11 * peak, vector, 0)
        for key, vector in found.items()
    }


def _number(value: float) -> sp.Expr:
    simple = Fraction(value).limit_denominator(1000)
    return (
        sp.Rational(simple)
        if abs(simple - value) <= 1e-11 * abs(value)
        else sp.Float(value, 6)
    )


def _written(
    signal: Signal, size: int, t: sp.Expr, complex_form: bool = False
) -> tuple[sp.Expr, ...]:
    """Each state's expression: real and rounded for reading, or else with every digit."""
    sums = [sp.S.Zero] * size
    for (rate, power), vector in signal.items():
        for row, c in enumerate(vector.tolist()):
            if complex_form:
                sums[row] += c * t**power * sp.exp(rate * t) if c else 0
            elif rate.imag >= 0:
                cosine, sine = (
                    _number(part if abs(part) > 1e-11 * abs(c) else 0.0)
                    for part in (c.real, -c.imag)
                )
                angle, twice = _number(rate.imag) * t, 2 if rate.imag else 1
                for wave in (
                    twice * cosine * sp.cos(angle),
                    twice * sine * sp.sin(angle),
                ):
                    sums[row] += wave * t**power * sp.exp(_number(rate.real) * t)
    return tuple(sums)
