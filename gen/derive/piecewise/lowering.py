"""Rewrites each switching function in terms of held switches."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import sympy as sp

from ...errors import shorten
from ...model import Model
from ...model import functions as fn
from ...model.expressions import as_text
from ...model.lookups import Lookup
from ..calculus.partials import Positive, Select
from ..calculus.tables import OWN_CELL, TablePiece, TablePosition
from .kinks import root_of_square, termwise, with_switches_shown, without_sizes
from .switches import Jump, Keeper, Switch

MOMENTS = {
    "maximum": "GREATEST",
    "minimum": "LEAST",
    "value": "FIRST",
    "integral": "LAST",
}


class Lowering:
    """Rewrites switching functions. Unless they are `held`, they follow their arguments.

    With `hidden`, so are the kinks and jumps that elementary functions can make. It goes on from
    some `switches`, and looks into the `named` definitions for an abs that is squared.
    """

    def __init__(
        self,
        held: bool,
        hidden: bool = False,
        time: str = "",
        switches: Sequence[Switch] = (),
        named: Mapping[sp.Symbol, sp.Expr] | None = None,
    ) -> None:
        self.time = sp.Symbol(time)
        # Each table that is read at a*time + b, and needs no switch, with its a and b.
        self.corners: dict[tuple[int, float, float], None] = {}
        self.held, self.hidden, self.in_equations = held, hidden, True
        self.switches, self.named = list(switches), named or {}
        self._numbers = {(s.surface, s.floor): k for k, s in enumerate(switches)}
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
                if (new := without_sizes(x, self.named)) is not None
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
                return self._switch(expr, a, expr.args[0]) * a
            case fn.Sign():
                return self._switch(expr, a, expr.args[0])
            case fn.Heaviside():
                return (1 + self._switch(expr, a, expr.args[0])) / 2
            case fn.Floor():
                return self._switch(expr, a, expr.args[0])
            case fn.Mod():
                return a - b * self._switch(expr, a / b, expr.args[0] / expr.args[1])
            case fn.Less():
                return self._beyond(expr, b - a, expr.args[1] - expr.args[0])
            case fn.LessEqual():
                return 1 - self._beyond(expr, a - b, expr.args[0] - expr.args[1])
            case fn.And():
                return sp.Mul(*parts)
            case fn.Or():
                return reduce(lambda x, y: 1 - (1 - x) * (1 - y), parts)
            case fn.Not():
                return 1 - a
            case fn.If():
                return Select(*parts)
        way = 1 if isinstance(expr, fn.Max) else -1
        for k, part in enumerate(parts[1:], 1):
            so_far = expr.func(*expr.args[:k]) if k > 1 else expr.args[0]
            a = Select(
                self._beyond(expr, part - a, expr.args[k] - so_far, way), part, a
            )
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
        key = position(at, OWN_CELL), True
        if key not in self._numbers:
            self._numbers[key] = len(self.switches)
            symbol = sp.Symbol(f"cell {len(self.switches) + 1}")
            written, name = position(lookup.args[0], OWN_CELL), shorten(as_text(lookup))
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
        left = Positive(-self._switch(origin, x, origin.args[1], continuous=True))
        below = Positive(-self._switch(origin, y, origin.args[0]))
        return Select(left, sp.atan2(-y, -x) + sp.pi * (1 - 2 * below), sp.atan2(y, x))

    def _beyond(
        self, origin: sp.Expr, surface: sp.Expr, written: sp.Expr, way: int = 1
    ) -> sp.Expr:
        """1 where a surface has the sign `way`, and otherwise 0."""
        if self.held or surface.is_number:
            return Positive(way * self._switch(origin, surface, written))
        return Positive(termwise(way, surface))

    def _switch(
        self,
        origin: sp.Expr,
        surface: sp.Expr,
        written: sp.Expr,
        continuous: bool = False,
    ) -> sp.Expr:
        """The sign or the floor of a surface. Surfaces that differ only in sign are one."""
        floor = isinstance(origin, fn.Floor | fn.Mod)
        if surface.is_number:
            return sp.floor(surface) if floor else sp.sign(surface)
        if not self.held:
            return (
                fn.Floor(surface) if floor else Positive(surface) - Positive(-surface)
            )
        if not (floor or self.in_equations):
            # An event such as cos(t) == 1 would otherwise graze, and fire by rounding.
            root, as_written = root_of_square(surface), root_of_square(written)
            if root and as_written:
                return root[0] * self._switch(origin, root[1], as_written[1]) ** 2
        opposite = termwise(-1, surface)
        way = -1 if not floor and (opposite, floor) in self._numbers else 1
        key = opposite if way < 0 else surface, floor
        continuous = continuous or isinstance(origin, fn.Abs | fn.Min | fn.Max)
        if key not in self._numbers:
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
        number = self._numbers[key]
        if self.in_equations and not continuous:
            self.switches[number] = replace(self.switches[number], continuous=False)
        return way * self.switches[number].symbol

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

    def keepers(
        self, model: Model, definitions: dict[sp.Symbol, sp.Expr]
    ) -> tuple[Keeper, ...]:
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
            found.append(Keeper(tuple(names), moment, formulas, written))
        # The solver keeps measures, and fires events, along with its switches.
        if (found or model.events) and not self.switches:
            one = sp.S.One
            self.switches.append(
                Switch(sp.Symbol("side 1"), one, one, "none", False, True, False)
            )
        return tuple(found)
