"""Values of the closed forms in [exact], and of their derivatives, in high precision."""

import random
from collections.abc import Mapping
from contextlib import suppress
from itertools import combinations_with_replacement, product

import sympy as sp

from ..derive.calculus.precise import DomainError, Evaluator, Number, mp
from ..model import Model
from ..model.schema.records import Quantity
from .samples import DIFFERENCE

SOUND = 1e-11  # of a closed form's largest value: the most that rounding may move it
# Uneven, so that they miss the round numbers where a formula vanishes or has a kink.
FRACTIONS = (
    0.0013,
    0.0171,
    0.0737,
    0.1619,
    0.2713,
    0.3931,
    0.5237,
    0.6491,
    0.7723,
    0.8867,
    0.9973,
)


def closed_form_values(
    model: Model, lagged: bool = False, third: bool = False
) -> dict[Quantity, dict[float, float]]:
    """For each quantity that [exact] gives or implies, its value at some times.

    The forms that are `lagged` hold with the lambda errors at their declared sizes.
    With `third`, they imply third derivatives too.
    """
    forms, constants = model.exact, model.constants
    if lagged:
        constants |= {name: model.errors[name].size for name in model.lags}
        forms, model = model.lagged_exact, model.machine()
    first, last = model.span
    times = [first + (last - first) * fraction for fraction in FRACTIONS]
    if model.discrete:
        times = sorted({float(round(t)) for t in times} | {first + 1})
    found: dict[Quantity, dict[float, float]] = {}
    for given, formula in forms.items():
        evaluate = Evaluator([formula.expr], model.definitions_for([formula.expr]))
        mentioned = [name for name in model.default_wrt if name in evaluate.names]
        orders = range(1 if given.by else model.direct_order + third + 1)
        for by in (
            by
            for k in orders
            for by in combinations_with_replacement(mentioned[: 12 if k < 3 else 4], k)
        ):
            quantity = Quantity(given.state, given.by + by)
            values = {}
            for t in times:
                with suppress(DomainError):
                    values[t] = _derivative(evaluate, {**constants, model.time: t}, by)
            if not values and not by:
                cause = "this is not a finite real number anywhere in the span"
                raise model.mistake(cause, ("exact", str(given)))
            # A form that the user gave outright comes before one derived from another.
            if values and not (by and quantity in forms):
                found[quantity] = values
    return found


def sound_times(
    model: Model,
    forms: Mapping[str, sp.Expr],
    values: Mapping[str, Mapping[float, float]],
) -> list[float]:
    """The times at which floats give all the `forms` their `values`, but for a few digits."""
    evaluate = Evaluator(forms.values(), model.definitions_for(forms.values()))
    sizes = [max(map(abs, values[name].values())) or 1.0 for name in forms]
    jitter, found = random.Random(0), []
    for t in values[next(iter(forms))]:
        with suppress(DomainError, KeyError):
            rounded = evaluate({**model.constants, model.time: t}, jitter)
            trios = zip(forms, rounded, sizes, strict=True)
            found += [t] * all(
                abs(x - values[k][t]) <= SOUND * size for k, x, size in trios
            )
    return found


def _derivative(
    evaluate: Evaluator, point: Mapping[str, Number], by: tuple[str, ...]
) -> float:
    """Central differences, which at this precision are exact to a float's."""
    steps = [DIFFERENCE * (abs(point[name]) or 1) for name in by]
    terms = []
    for signs in product((1, -1), repeat=len(by)):
        moved = dict(point)
        for name, sign, step in zip(by, signs, steps, strict=True):
            moved[name] += sign * step
        terms.append(mp.fprod(signs) * evaluate(moved)[0])
    total = mp.fsum(terms)
    if abs(total) <= abs(terms[0]) * DIFFERENCE ** len(by) * 1e-40:
        return 0.0
    return float(total / mp.fprod(2 * step for step in steps))
