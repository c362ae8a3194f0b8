"""Substitutes the invariants into the equations, along the solution."""

import math
from collections.abc import Iterator
from contextlib import suppress

from ...derive.calculus.precise import DomainError, Evaluator, Number, mp
from ...ir.expected import Finding
from ..reference.equations import Equations
from ..reference.trajectory import Row, TrustedTrajectory
from .findings import worst

ALLOWED = 1e-7
SMALL = mp.mpf(10) ** -30
MOST_STATES = 30  # in an invariant whose slopes are found at every row


def invariant_findings(
    equations: Equations, trajectory: TrustedTrajectory
) -> list[Finding]:
    """Each invariant's drift, and its rate of change."""
    model, found = equations.model, []
    for name, formula in model.invariants.items():
        measure = Evaluator([formula.expr], model.definitions_for([formula.expr]))
        findings = list(_findings(equations, trajectory, name, measure))
        found += worst(findings[::2]) + worst(findings[1::2])
    return found


def _findings(
    equations: Equations, trajectory: TrustedTrajectory, name: str, measure: Evaluator
) -> Iterator[Finding]:
    """In pairs: the value at a row, then the rate there."""
    model, first, size = equations.model, None, mp.zero
    used = [k for k, state in enumerate(model.states) if state in measure.names]
    length = abs(model.span[1] - model.span[0])
    for row in trajectory.rows if len(used) <= MOST_STATES else trajectory.rows[::13]:
        with suppress(DomainError):
            point = {**trajectory.inputs, model.time: row.t}
            point |= dict(zip(model.states, row.states, strict=True))
            (value,) = measure(point)
            first = value if first is None else first
            slopes: dict[str, Number] = {}
            for state, scale in (
                (model.time, length),
                *((model.states[k], row.sizes[k]) for k in used),
            ):
                moved = measure({**point, state: point[state] + SMALL * scale})
                slopes[state] = (moved[0] - value) / (SMALL * scale)
            # An invariant near zero is measured against the terms that cancel in it.
            terms = (abs(slopes[model.states[k]]) * row.sizes[k] for k in used)
            size = max(size, abs(first), mp.fsum(terms))
            if not 1e-290 < size < 1e290:
                continue
            allowed, at = ALLOWED + row.doubt, f"at t = {row.t:.6g}"
            figures = float(value), float(first), float(size)
            yield Finding(f"{name} {at}", *figures, allowed)
            rate, doubt = _rate(equations, row, slopes)
            scale = float(size / length + doubt / allowed)
            yield Finding(f"the rate of {name} {at}", rate, 0.0, scale, allowed)


def _rate(
    equations: Equations, row: Row, slopes: dict[str, Number]
) -> tuple[float, float]:
    """An invariant's rate by the equations, and how much the row's own error may move that."""
    model, found = equations.model, []
    if model.discrete or equations.own_switches or model.algebraic or model.reduction:
        return 0.0, 0.0  # the rates alone do not give it, so the drift must serve
    for shift in (0.0, 1.0, -1.7):
        trios = enumerate(zip(row.states, row.sizes, row.doubts, strict=True))
        y = [x + shift * (k % 3 - 0.6) * (1e-10 * a + b) for k, (x, a, b) in trios]
        rates = dict(zip(model.states, equations.rates(row.t, y), strict=True))
        terms = [float(slope) * rates.get(k, 1.0) for k, slope in slopes.items()]
        if not all(abs(term) < 1e290 for term in terms):
            return 0.0, 0.0
        found.append((math.fsum(terms), math.fsum(map(abs, terms))))
    rate, terms_size = found[0]
    return rate, 1e-6 * terms_size + 10 * max(abs(other - rate) for other, _ in found)
