"""Whether a formula jumps across a surface, whatever the inputs and the other switches are.

A part of a formula can jump only if one of its operands does. Where one does, the part is taken
to jump too, unless its two sides are the same function on the surface. That identity is tested
in high precision at a generic point, for every value of each switch that the part reads.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice, product
from typing import NamedTuple

import sympy as sp

from ...model import Model
from ...model.schema.terms import subexpressions
from ..calculus.precise import DomainError, Evaluator, Number, mp
from ..core.graph import Graph
from ..core.points import sample_points
from ..core.system import System
from ..piecewise.switches import Switch

MOST_SWITCHES = 4  # that a part may read; with more, its identity is too long to test
MOST_WAYS = (
    3  # variables along which a surface is reached, since it may have several branches
)
POINTS = 6  # that are tried, for one in the formulas' domain
# Beside the first point's distance from a surface: how near it the sides are compared, and a
# second distance that shows what dwindles there. Beside a value: what is only rounding.
ON, BESIDE, NIL = (mp.mpf(10) ** -digits for digits in (100, 50, 120))


class Behaviour(NamedTuple):
    """How a formula behaves at a point of a surface."""

    jumps: bool
    own: bool  # whether its value on the surface is neither side's, nor their mean
    vanishes: bool  # whether that value is 0


def _gaps(below: Number, on: Number, above: Number) -> list[Number]:
    """What is 0 unless the formula jumps, has a value of its own, and does not vanish."""
    own = min(abs(on - x) for x in (below, above, (below + above) / 2))
    rounding = NIL * (abs(below) + abs(above))
    return [x * (x > rounding) for x in (abs(above - below), own, abs(on))]


class Sides:
    """Some formulas on the two sides of a switch's surface.

    `nil` has the parts that vanish on it. It is `everywhere` if the switch itself moves it.
    """

    def __init__(
        self,
        model: Model,
        system: System,
        graph: Graph,
        switch: Switch,
        exprs: Sequence[sp.Expr],
        nil: Mapping[sp.Expr, sp.Expr],
        everywhere: bool,
    ) -> None:
        self.model, self.rows, self.side = model, system.rows, switch.symbol
        self.exprs, self.named = exprs, {**graph.named, **nil}
        self.surface = Evaluator([switch.surface], graph.named)
        self.ways = (
            []
            if everywhere
            else [row for row in system.rows if row in self.surface.names]
        )
        self.values = {
            s.symbol: (0, 1, 5) if s.floor else (-1, 1) for s in system.switches
        }
        self.in_surface = graph.leaves(switch.surface) & set(self.values)
        # Each part's operands, and the switches that it reads. Operands come first.
        self.operands: dict[sp.Expr, Sequence[sp.Expr]] = {}
        self.reads: dict[sp.Expr, frozenset[sp.Symbol]] = {}
        needed = graph.needed(exprs)
        for root in (*(x for pair in needed.items() for x in pair[::-1]), *exprs):
            for part in subexpressions([root]):
                own = self.operands[part] = (
                    [self.named[part]] if part in self.named else part.args
                )
                self.reads[part] = frozenset({part} & self.values.keys()).union(
                    *(self.reads.get(x, ()) for x in own)
                )

    def jumping(self, on_it_too: bool = False) -> list[sp.Expr]:
        """The formulas that may jump, or with `on_it_too` have a value of their own on the surface."""
        groups = defaultdict(list)
        for part, switches in self.reads.items():
            if self.side in switches:
                groups[(switches | self.in_surface) - {self.side}].append(part)
        whole = set()
        for others, parts in groups.items():
            if len(others) <= MOST_SWITCHES:
                for found in self.behaviours(parts, sorted(others, key=str)):
                    parts = [
                        x
                        for x in parts
                        if x in found
                        and not (found[x].jumps or (on_it_too and found[x].own))
                    ]
                    if not parts:
                        break
                whole.update(parts)
        broken = {self.side}
        for part, operands in self.operands.items():
            if part not in whole and not broken.isdisjoint(operands):
                broken.add(part)
        return [x for x in self.exprs if x in broken]

    def with_own_branch(self) -> list[Behaviour]:
        """Where the formulas jump and have a third value on the surface. Further switches are left on one side."""
        others = sorted(
            set().union(*(self.reads[x] for x in self.exprs)) - {self.side}, key=str
        )
        found = self.behaviours(self.exprs, others[:MOST_SWITCHES])
        return [x for each in found for x in each.values() if x.jumps and x.own]

    def behaviours(
        self, parts: Sequence[sp.Expr], others: Sequence[sp.Symbol]
    ) -> Iterator[dict[sp.Expr, Behaviour]]:
        """Those of the parts that have values, on each branch and for all values of the `others`."""
        evaluate = Evaluator(parts, self.named)
        branches = list(product(self.ways[:MOST_WAYS], (1, -1))) or [("", 1)]
        cases = product(product(*map(self.values.__getitem__, others)), branches)
        for seed, (values, (way, sign)) in enumerate(cases):
            held = dict.fromkeys(self.values, 1) | dict(
                zip(others, values, strict=True)
            )
            found: dict[sp.Expr, Behaviour] = {}
            reached = False
            for point, _ in islice(
                sample_points(self.model, self.rows, 0.3, seed), POINTS
            ):
                point |= {symbol.name: value for symbol, value in held.items()}
                pair = (
                    _moved_onto(self.surface, point, way, sign)
                    if way
                    else (point, point)
                )
                # The search from the other sign looks for a further branch, which may not exist.
                if pair is None and sign < 0:
                    break
                reached = True
                found = self._compared(evaluate, parts, pair or (point, point)) | found
                if len(found) == len(parts):
                    break
            if reached:
                yield found

    def _compared(
        self,
        evaluate: Evaluator,
        parts: Sequence[sp.Expr],
        pair: Sequence[Mapping[str, Number]],
    ) -> dict[sp.Expr, Behaviour]:
        """No size is compared with a fixed one."""
        points = ({**point, self.side.name: k} for point in pair for k in (-1, 0, 1))
        columns = (evaluate(point, lenient=True, limits=False) for point in points)
        found = {}
        for part, *values in zip(parts, *columns, strict=True):
            if None not in values:
                gaps = zip(_gaps(*values[:3]), _gaps(*values[3:]), strict=True)
                jumps, own, moves = (bool(2 * near > far) for near, far in gaps)
                found[part] = Behaviour(jumps, own, not moves)
        return found


def _moved_onto(
    surface: Evaluator, start: Mapping[str, Number], name: str, sign: int
) -> tuple[dict[str, Number], dict[str, Number]] | None:
    """A point on a surface and one beside it, by the secant method."""
    first = sign * mp.mpf(start[name])
    with suppress(DomainError, ZeroDivisionError):
        last, before = first, surface({**start, name: first})[0]
        value, close = first * 1.001, ON * abs(before)
        for _ in range(16):
            now = surface({**start, name: value})[0]
            if abs(now) <= close:
                beside = value + BESIDE * (first - value)
                return {**start, name: value}, {**start, name: beside}
            step = now * (value - last) / (now - before)
            last, before, value = value, now, value - step
    return None
