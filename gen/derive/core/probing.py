"""Learns about a model's formulas by evaluating them precisely at scattered points."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np
import sympy as sp

from ...model import Model
from ..calculus.precise import Evaluator, Number, mp
from ..piecewise.lowering import Lowering
from .graph import Graph

Values = dict[str, Number]
SCALES = (0.3, 1, 0.02, 3, 1e-4, 30, 1000)
# A fifth difference, off centre so that no even or odd power cancels in it.
STENCIL = {-2.25: -1, -1.25: 5, -0.25: -10, 0.75: 10, 1.75: -5, 2.75: 1}
GAPS = (1e-9, 1e-14)


def evaluator(graph: Graph, exprs: Sequence[sp.Expr]) -> Evaluator:
    return Evaluator(exprs, graph.needed(exprs))


def starting_point(model: Model) -> Values:
    """The nominal inputs, the first time and the initial values."""
    point = {**model.constants, model.time: model.span[0]}
    starts = [model.initial[state].expr for state in model.states]
    found = Evaluator(starts, model.definitions_for(starts))(point, lenient=True)
    return point | {s: x or 0 for s, x in zip(model.states, found, strict=True)}


def scattered(model: Model) -> list[Values]:
    """Points near the start and far from it, half of them with other inputs too."""
    start, chance = starting_point(model), random.Random(0)
    points: list[Values] = []
    typical = max(abs(start[state]) for state in model.states) or 1
    for turn in range(4 if len(model.states) <= 40 else 1):
        for scale in SCALES:
            point = {**start, model.time: chance.uniform(*model.span)}
            for state in model.states:
                size = 1 if turn > 1 else abs(start[state]) or typical
                point[state] += scale * size * chance.gauss(0, 1)
            for name, value in model.constants.items() if len(points) % 2 else ():
                point[name] = (value or 0.1) * chance.uniform(0.8, 1.25)
            points.append(point)
    return points


@dataclass(frozen=True)
class Seam:
    """How some sums behave across the surface of a switch."""

    name: str
    surface: sp.Expr  # zero on it
    leaves: frozenset[sp.Symbol]  # what moves the surface
    power: float  # of the distance, by which the sides differ: 0 is a jump, 1 a kink
    beside: tuple[Values, ...] = ()  # a point on each side, if a crossing was found
    step: float = 0.0  # the size of a jump


def seams(
    graph: Graph, sums: Sequence[Sequence[sp.Expr]], points: Sequence[Values]
) -> Iterator[Seam]:
    """Look across each switch in some sums, which are given as their terms."""
    lower = Lowering(held=True)
    named = graph.needed(term for terms in sums for term in terms)
    held = Graph({name: lower(expr) for name, expr in named.items()})
    touching: dict[sp.Symbol, dict[int, list[sp.Expr]]] = {}
    for row, terms in enumerate(sums):
        for term in terms:
            for leaf in held.leaves(lower(term)):
                touching.setdefault(leaf, {}).setdefault(row, []).append(term)
    for switch in reversed(lower.switches):
        # A switch inside another's surface touches all that the outer one does.
        for leaf in held.leaves(switch.surface):
            for row, terms in touching.get(switch.symbol, {}).items():
                touching.setdefault(leaf, {}).setdefault(row, []).extend(terms)
    most = 6 if len(lower.switches) <= 20 else 2
    for switch in lower.switches:
        rows = touching.get(switch.symbol, {}).values()
        measure = evaluator(graph, [sp.Add(*dict.fromkeys(terms)) for terms in rows])
        side = evaluator(graph, [switch.value])
        # With no evidence from a crossing, assume the worst that the function can do.
        leaves, worst = graph.leaves(switch.written), float(switch.continuous)
        surface = switch.written - switch.value * int(switch.floor)
        unseen = Seam(switch.name, surface, leaves, worst)
        seen = islice(_crossings(unseen, side, measure, points), most)
        yield min(seen, key=lambda seam: seam.power, default=unseen)


def _crossings(
    seam: Seam, side: Evaluator, measure: Evaluator, points: Sequence[Values]
) -> Iterator[Seam]:
    """The seam as it is on lines between the points, where it has any effect."""
    names = {*side.names, *measure.names}
    sides = [(point, side(point, lenient=True)[0]) for point in points]
    sides = [(point, value) for point, value in sides if value is not None]
    for (near, first), (far, last) in pairwise(sides):
        if first == last:
            continue

        def between(share: Number, a: Values = near, b: Values = far) -> Values:
            return {k: a[k] + share * (mp.mpf(b[k]) - a[k]) for k in names}

        low, high = mp.mpf(0), mp.mpf(1)
        for _ in range(64):
            middle = (low + high) / 2
            same = side(between(middle), lenient=True)[0] == first
            low, high = (middle, high) if same else (low, middle)
        tables = [
            [measure(between(low + mp.mpf(k) * gap), lenient=True) for k in STENCIL]
            for gap in GAPS
        ]
        if any(entry is None for table in tables for line in table for entry in line):
            continue
        wide, narrow = (zip(*table, strict=True) for table in tables)
        power, step = min(map(_roughness, wide, narrow), default=(np.inf, 0.0))
        if power < 4.5:
            beside = tuple(near | between(low + offset) for offset in (-1e-3, 1e-3))
            yield replace(seam, power=power, beside=beside, step=step)


def _roughness(wide: Sequence[Number], narrow: Sequence[Number]) -> tuple[float, float]:
    """The power of the gap by which a fifth difference shrinks, and any jump."""
    a, b = (abs(mp.fdot(STENCIL.values(), values)) for values in (wide, narrow))
    if min(a, b) <= 1e-120 * max(map(abs, wide)):
        return np.inf, 0.0
    power = round(float(mp.log(a / b) / mp.log(GAPS[0] / GAPS[1])), 1)
    step = abs(narrow[3] - narrow[2])
    return power, float(step) * (power < 0.1 and step > 1e-13 * abs(narrow[2]))
