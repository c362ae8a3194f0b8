"""Points near a model's start, at which its formulas can be tried."""

import random
from collections import defaultdict
from collections.abc import Iterator, Sequence

import sympy as sp

from ...model import Model
from ...model.schema.terms import subexpressions, symbols_in
from ..calculus.precise import DomainError, Evaluator


def original_starts(model: Model, rows: Sequence[str]) -> list[sp.Expr]:
    """Each row's initial value."""
    return [
        model.initial[row].expr if row in model.initial else sp.S.Zero for row in rows
    ]


def sample_points(
    model: Model, rows: Sequence[str], spread: float, seed: int
) -> Iterator[tuple[dict[str, float], set[str]]]:
    """Points ever nearer the start, for the caller to try, with the names held still."""
    rng, rows = random.Random(seed), [row for row in rows if row != model.time]
    try:
        roots = original_starts(model, rows)
        starts = Evaluator(roots, model.definitions_for(roots))(model.constants)
    except DomainError:
        raise model.mistake(
            "an initial value is not a finite real number", ("initial",)
        ) from None
    centre = {**dict(zip(rows, map(float, starts), strict=True)), **model.constants}
    typical: dict[int, float] = defaultdict(float)
    for row in rows:
        typical[row.count("'")] = max(typical[row.count("'")], abs(centre[row]))
    first, last = model.span
    for attempt in range(60):
        near = spread * 0.25 ** (attempt % 30 // 2)
        # A negative number has no real power, unless the exponent stays whole.
        held = _exponents(model) if attempt >= 30 else set()
        point = {
            model.time: first + (last - first) * rng.uniform(0.1, 0.9) * near / spread
        }
        if model.discrete:
            point[model.time] = round(point[model.time])
        for name, value in centre.items():
            shift = near * rng.uniform(0.3, 1) * rng.choice((-1, 1))
            if name in held:
                point[name] = value
            elif value:
                point[name] = value * (1 + shift)
            else:
                size = (
                    typical[name.count("'")]
                    if name not in model.constants and seed % 2
                    else 0
                )
                point[name] = (size or 1) * (shift if attempt % 2 else abs(shift))
        yield {
            name: x if name in held else float(f"{x:.12g}") for name, x in point.items()
        }, held


def _exponents(model: Model) -> set[str]:
    formulas = [e.residual for e in model.equations] + [
        f.expr for f in model.initial.values()
    ]
    formulas += model.definitions_for(formulas).values()
    powers = [expr.exp for expr in subexpressions(formulas) if expr.is_Pow]
    found = symbols_in(*powers, *model.definitions_for(powers).values())
    return {symbol.name for symbol in found} & set(model.constants)
