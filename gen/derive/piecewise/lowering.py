"""Rewrites each switching function in terms of held switches."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import sympy as sp

from ...errors import shorten
from ...model import Model
from ...model.lower.sizes import with_switches_shown
from ...model.lower.surfaces import Pieces, Surfaces, surfaces_of
from ...model.schema import terms as fn
from ...model.schema.lookups import Lookup
from ...model.schema.text import as_text
from ..calculus.partials import Positive, Select
from ..calculus.tables import OWN_CELL, TablePiece, TablePosition
from .kinks import root_of_square, without_sizes
from .switches import Jump, MeasureFormulas, Switch

MOMENTS = {
    "maximum": "GREATEST",
    "minimum": "LEAST",
    "value": "FIRST",
    "integral": "LAST",
}


class Lowering:
    """Rewrites switching functions. Unless they are `held`, they follow their arguments.

    With `hidden`, so are the kinks and jumps that elementary functions can make. It goes on from
    some `switches`, and adds one for each of the distinct `surfaces`.
    """

    def __init__(
        self,
        held: bool,
        hidden: bool = False,
        time: str = "",
        switches: Sequence[Switch] = (),
        surfaces: Surfaces | None = None,
    ) -> None:
        self.time = sp.Symbol(time)
        # Each table that is read at a*time + b, and needs no switch, with its a and b.
        self.corners: dict[tuple[int, float, float], None] = {}
        self.held, self.hidden, self.in_equations = held, hidden, True
        self.switches, self.surfaces = list(switches), surfaces or Surfaces({})
        self._numbers = {
            self._key(s.written, s.floor): k for k, s in enumerate(switches)
        }
        for switch in (s for s in switches if not s.floor):
            self.surfaces.keep(switch.written)
        self._done: dict[sp.Expr, sp.Expr] = {}
        self._smooth: dict[sp.Expr, sp.Expr] = {}

    def __call__(self, root: sp.Expr) -> sp.Expr:
        for expr in fn.subexpressions([self._smoothed(root)]):
            if expr not in self._done:
                self._done[expr] = self._lowered(
                    expr, [self._done[a] for a in expr.args]
                )
        return self._done[self._smoothed(root)]

    def _smoothed(self, root: sp.Expr) -> sp.Expr:
        """Without the kinks that a formula squares away."""
        if root not in self._smooth:
            parts = fn.subexpressions([root])
            plain = {
                x: new
                for x in parts
                if (new := without_sizes(x, self.surfaces.named)) is not None
            }
            self._smooth[root] = (
                self._smoothed(fn.substituted(root, plain)) if plain else root
            )
        return self._smooth[root]

    def _lowered(self, expr: sp.Expr, parts: list[sp.Expr]) -> sp.Expr:
        if not isinstance(expr, fn.Switching):
            if self.hidden and (plain := with_switches_shown(expr)) is not None:
                return self(plain)
            if self.hidden and isinstance(expr, sp.atan2):
                return self._angle(expr, *parts)
            if expr.is_Pow and isinstance(parts[0], Select) and parts[1].is_positive:
                # In sqrt(max(x, 0)), the root of the constant branch has no derivative to take.
                test, a, b = parts[0].args
                return (
                    Select(test, a ** parts[1], b ** parts[1])
                    if 0 in (a, b)
                    else parts[0] ** parts[1]
                )
            return fn.rebuilt(expr, parts)
        a, b = parts[0], parts[-1]
        match expr:
            case Lookup():
                return TablePiece.of(expr.table, expr.order)(a, self._cell(expr, a))
            case fn.Abs():
                return self._sign(expr, a, expr.args[0]) * a
            case fn.Sign():
                return self._sign(expr, a, expr.args[0])
            case fn.Heaviside():
                return (1 + self._sign(expr, a, expr.args[0])) / 2
            case fn.Floor():
                return self._floor(expr, a, expr.args[0])
            case fn.Mod():
                return a - b * self._floor(expr, a / b, expr.args[0] / expr.args[1])
            case fn.Less():
                return self._beyond(expr, b - a, surfaces_of(expr)[0])
            case fn.LessEqual():
                return 1 - self._beyond(expr, a - b, surfaces_of(expr)[0])
            case fn.And():
                return sp.Mul(*parts)
            case fn.Or():
                return reduce(lambda x, y: 1 - (1 - x) * (1 - y), parts)
            case fn.Not():
                return 1 - a
            case fn.If():
                return Select(*parts)
        way = 1 if isinstance(expr, fn.Max) else -1
        for part, written in zip(parts[1:], surfaces_of(expr), strict=True):
            a = Select(self._beyond(expr, part - a, written, way), part, a)
        return a

    def _cell(self, lookup: Lookup, at: sp.Expr) -> sp.Expr:
        """The switch that holds a table's cell, unless ending the steps on its corners is enough."""
        offset, rest = at.as_coeff_Add()
        factor, rest = rest.as_coeff_Mul()
        if not self.held or at.is_number:
            return OWN_CELL
        if rest == self.time and lookup.is_continuous:
            self.corners[lookup.table.number, float(factor), float(offset)] = None
            return OWN_CELL
        position = TablePosition.of(lookup.table)
        written = position(lookup.args[0], OWN_CELL)
        if (key := self._key(written, True)) not in self._numbers:
            self._numbers[key] = len(self.switches)
            symbol = sp.Symbol(f"cell {len(self.switches) + 1}")
            name = shorten(as_text(lookup))
            self.switches.append(
                Switch(
                    symbol,
                    position(at, symbol),
                    written,
                    name,
                    True,
                    True,
                    self.in_equations,
                )
            )
        number = self._numbers[key]
        if self.in_equations and not lookup.is_continuous:
            self.switches[number] = replace(self.switches[number], continuous=False)
        return self.switches[number].symbol

    def _angle(self, origin: sp.Expr, y: sp.Expr, x: sp.Expr) -> sp.Expr:
        """atan2, with each half-plane's branch smooth past its edge and across the cut."""
        if (x.is_number and x > 0) or (y.is_number and y != 0):
            return sp.atan2(y, x)
        left = Positive(-self._sign(origin, x, origin.args[1], continuous=True))
        below = Positive(-self._sign(origin, y, origin.args[0]))
        return Select(left, sp.atan2(-y, -x) + sp.pi * (1 - 2 * below), sp.atan2(y, x))

    def _beyond(
        self, origin: sp.Expr, surface: sp.Expr, written: sp.Expr, way: int = 1
    ) -> sp.Expr:
        """1 where a surface has the sign `way`, and otherwise 0."""
        if surface.is_number or not self._follows(written):
            return Positive(way * self._sign(origin, surface, written))
        return Positive(fn.termwise(way, surface))

    def _follows(self, written: sp.Expr) -> bool:
        """Whether a surface needs no switch of its own."""
        return not self.held or self.surfaces.is_stepwise(written)

    def _floor(self, origin: sp.Expr, surface: sp.Expr, written: sp.Expr) -> sp.Expr:
        if surface.is_number:
            return sp.floor(surface)
        if self._follows(written):
            return fn.Floor(surface)
        return self._switch(origin, surface, written, False)

    def _sign(
        self,
        origin: sp.Expr,
        surface: sp.Expr,
        written: sp.Expr,
        continuous: bool = False,
    ) -> sp.Expr:
        """The sign of a surface, from the switches of the distinct ones that make it up."""
        if surface.is_number:
            return sp.sign(surface)
        if self._follows(written):
            return Positive(surface) - Positive(-surface)
        if self.surfaces.is_zero(written):
            return sp.S.Zero
        continuous = continuous or isinstance(origin, fn.Abs | fn.Min | fn.Max)

        def sign(part: sp.Expr) -> sp.Expr:
            return self._sign(origin, self(part), part, continuous)

        if pieces := self.surfaces.pieces(written):
            signs = list(map(sign, pieces.surfaces))
            return (
                Select(self._test(pieces), *signs)
                if pieces.branching
                else sp.Mul(*signs)
            )
        # An event such as cos(t) == 1 would otherwise graze, and fire by rounding.
        if not self.in_equations and (root := root_of_square(written)):
            return root[0] * sign(root[1]) ** 2
        factor, unit = self.surfaces.multiple(written)
        own = surface if unit == written else self(unit)
        return self._switch(origin, own, unit, continuous, surface) * sign(factor)

    def _test(self, pieces: Pieces) -> sp.Expr:
        """1 where the first of two pieces holds."""
        branching = pieces.branching
        if isinstance(branching, fn.If):
            return self(branching.args[0])
        written, way = pieces.test
        return self._beyond(branching, self(written), written, way)

    def _key(self, written: sp.Expr, floor: bool) -> tuple[object, ...]:
        return floor, *self.surfaces.proportions.residues(written)

    def _switch(
        self,
        origin: sp.Expr,
        surface: sp.Expr,
        written: sp.Expr,
        continuous: bool,
        *spellings: sp.Expr,
    ) -> sp.Symbol:
        """The one switch of a surface, which is named for the first function that needs it."""
        floor = isinstance(origin, fn.Floor | fn.Mod)
        if (key := self._key(written, floor)) not in self._numbers:
            self._numbers[key] = len(self.switches)
            symbol = sp.Symbol(
                f"{'floor' if floor else 'side'} {len(self.switches) + 1}"
            )
            name = (
                as_text(origin)
                if len(fn.subexpressions([origin])) < 60
                else f"{getattr(origin, 'word', origin.func)}(...)"
            )
            name = shorten(name[1:-1] if isinstance(origin, fn.Condition) else name)
            self.switches.append(
                Switch(
                    symbol, surface, written, name, floor, continuous, self.in_equations
                )
            )
        own = self.switches[self._numbers[key]]
        self.switches[self._numbers[key]] = replace(
            own,
            continuous=own.continuous and (continuous or not self.in_equations),
            spellings=tuple(dict.fromkeys((*own.spellings, *spellings))),
        )
        return own.symbol

    def jumps(
        self, model: Model, definitions: dict[sp.Symbol, sp.Expr]
    ) -> tuple[Jump, ...]:
        """The beta errors and the events. What else they need is added to `definitions`."""
        self.in_equations = False
        found = []
        for name, error in model.errors_of("beta").items():
            way = 1 if model.span[1] > model.span[0] else -1
            surface = way * (sp.Symbol(model.time) - fn.exact(error.at or 0))
            side, state, size = (
                sp.Symbol(text)
                for text in (f"side {len(self.switches) + 1}", error.state, name)
            )
            self.switches.append(
                Switch(side, surface, surface, name, False, True, False, beta=True)
            )
            written = fn.Less(sp.S.Zero, surface), state + fn.Sign(surface) * size
            found.append(
                Jump(
                    name,
                    Positive(side),
                    {error.state: state + side * size},
                    False,
                    True,
                    written,
                )
            )
        for event in model.events:
            formulas = (
                event.when.expr,
                *(formula.expr for formula in event.resets.values()),
            )
            definitions.update(
                {
                    name: self(expr)
                    for name, expr in model.definitions_for(formulas).items()
                }
            )
            resets = {
                state: self(formula.expr) for state, formula in event.resets.items()
            }
            found.append(
                Jump(
                    event.name,
                    self(event.when.expr),
                    resets,
                    event.stop,
                    False,
                    formulas,
                    event.at_start if event.start_chosen else None,
                    event.queued,
                    event.failure,
                )
            )
        return tuple(found)

    def measure_formulas(
        self, model: Model, definitions: dict[sp.Symbol, sp.Expr]
    ) -> tuple[MeasureFormulas, ...]:
        """Those of the measures. An integral is a state, and needs one only at a stop."""
        stops = any(e.stop for e in model.events)
        way = 1 if model.span[1] > model.span[0] else -1
        wanted: dict[tuple[str, tuple[sp.Expr, ...]], list[str]] = {}
        for name, measure in () if "measures" in model.omit else model.measures.items():
            moment = MOMENTS[measure.kind.removeprefix("time_of_")]
            rising = sp.S.Zero if measure.rate is None else way * fn.Sign(measure.rate)
            written = (
                measure.of.expr,
                measure.when.expr if measure.when else sp.S.One,
                rising,
            )
            if moment == "LAST":
                written = sp.Symbol(name), sp.S.One, rising
            if moment != "LAST" or stops:
                wanted.setdefault((moment, written), []).append(name)
        found = []
        for (moment, written), names in wanted.items():
            definitions.update(
                {k: self(x) for k, x in model.definitions_for(written).items()}
            )
            count, formulas = len(self.switches), tuple(map(self, written))
            # The rate's own surface may be only noise, where the quantity has settled.
            self.switches[count:] = [
                replace(s, continuous=True) for s in self.switches[count:]
            ]
            found.append(MeasureFormulas(tuple(names), moment, formulas, written))
        # The solver keeps measures, and fires events, along with its switches.
        if (found or model.events) and not self.switches:
            one = sp.S.One
            self.switches.append(
                Switch(sp.Symbol("side 1"), one, one, "none", False, True, False)
            )
        return tuple(found)
