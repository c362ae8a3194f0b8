"""Turns expressions into functions of plain floats, with each switch held at a value."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import sympy as sp

from ...model import Model
from ...model.lower.surfaces import Surfaces, surfaces_in, surfaces_of
from ...model.schema import terms as fn
from ...model.schema.lookups import Lookup
from .arithmetic import FUNCTIONS, Vector, sign

CALL = 30  # the work of an elementary function, where an operand's is 1


class UnfollowedError(Exception):
    """The solution cannot be followed further. The message says why."""


@dataclass(frozen=True)
class Function:
    """Some expressions' values, from those of the names."""

    call: Callable[[Vector], Vector]
    work: int


class Formulas:
    """Writes functions of one list of values, which share a set of switches.

    A switch is the sign or the floor of a surface. A function reads `held`, and writes
    the surfaces that it meets into `surfaces`.
    """

    def __init__(self, model: Model, names: Iterable[str]) -> None:
        self.model = model
        self.places = {name: k for k, name in enumerate(dict.fromkeys(names))}
        self.tables = list(model.tables.values())
        self.corners: set[float] = set()  # the times that steps must end on
        self.floors: list[bool] = []
        self.held: Vector = []
        self.surfaces: Vector = []
        self.shares: Vector = []  # the mean value of a sign that is stuck, or 0
        # The surface of each switch that makes a jump, and those that a condition tests for 0.
        self.jumps: dict[int, sp.Expr] = {}
        self.equalities: set[int] = set()
        self._numbers: dict[tuple[object, ...], int] = {}
        self._named = {sp.Symbol(k): f.expr for k, f in model.definitions.items()}
        self._lines: list[str] = []
        self._texts: dict[sp.Expr, str] = {}
        self._work = 0

    def function(
        self, roots: Sequence[sp.Expr], stored: Sequence[str] = ()
    ) -> Function:
        """Evaluates `roots` in turn. Each is `stored` under a name, if those are given."""
        self._lines, self._texts, self._work = [], {}, 5
        for k, root in enumerate(roots):
            text = self._evaluated(root)
            if stored:
                self._lines.append(f"v[{self.places[stored[k]]}] = {text}")
        results = ", ".join(self._texts[root] for root in roots)
        body, work = [*self._lines, f"return [{results}]"], self._work
        # Only numbers and the names above reach this text, and none of the user's.
        scope = {**FUNCTIONS, "held": self.held, "surfaces": self.surfaces}
        scope |= {
            "nan": math.nan,
            "inf": math.inf,
            "tables": self.tables,
            "shares": self.shares,
        }
        exec("def call(v):\n " + "\n ".join(body), scope)
        return Function(cast(Callable[[Vector], Vector], scope["call"]), work)

    @cached_property
    def _distinct(self) -> Surfaces:
        return surfaces_in(self.model)

    def _evaluated(self, root: sp.Expr) -> str:
        """The name of a formula's value, after the lines that give it."""
        texts, named, stack = self._texts, self._named, [(root, False)]
        while stack:
            expr, expanded = stack.pop()
            if expr in texts:
                continue
            parts = (named[expr],) if expr in named else _operands(expr)
            if parts and not expanded:
                stack += [(expr, True), *((part, False) for part in parts)]
            elif expr in named:
                texts[expr] = texts[named[expr]]
            else:
                text = self._text(expr, [texts[part] for part in parts])
                texts[expr] = self._line(text) if parts or expr.is_Symbol else text
                self._work += len(parts) + CALL * text.startswith(tuple(FUNCTIONS))
        return texts[root]

    def value_of(self, switch: int, surface: float) -> float:
        """A switch's value. It keeps the one that it has where its surface is not real."""
        if not math.isfinite(surface):
            return self.held[switch]
        return float(math.floor(surface)) if self.floors[switch] else sign(surface)

    def settled(self, function: Function, values: Vector) -> Vector:
        """A function's results, with each switch following its surface."""
        while True:
            results = function.call(values)
            found = [self.value_of(k, x) for k, x in enumerate(self.surfaces)]
            if found == self.held:
                return results
            self.held[:] = found

    def _line(self, text: str) -> str:
        name = f"a{len(self._lines)}"
        self._lines.append(f"{name} = {text}")
        return name

    def _chain(self, operator: str, parts: Sequence[str]) -> str:
        """A sum or a product, in pieces that Python's compiler can take."""
        while len(parts) > 100:
            parts = [self._line(operator.join(parts[:100])), *parts[100:]]
        return operator.join(parts) or "1.0"

    def _switch(self, key: tuple[object, ...], surface: str, floor: bool) -> str:
        if (floor, *key) not in self._numbers:
            self._numbers[floor, *key] = len(self.floors)
            self.floors.append(floor)
            self.held.append(0.0)
            self.shares.append(0.0)
            self.surfaces.append(math.nan)
        number = self._numbers[floor, *key]
        self._lines.append(f"surfaces[{number}] = {surface}")
        return f"held[{number}]"

    def _side(
        self, surface: sp.Expr, text: str = "", jump: bool = False, mean: bool = False
    ) -> str:
        """The sign of a surface, where the formula may `jump`. With `mean`, a stuck one has its share."""
        distinct = self._distinct
        if distinct.is_stepwise(surface) or distinct.is_zero(surface):
            text = self._line(text or self._evaluated(surface))
            return f"(({text} > 0) - ({text} < 0))"
        if pieces := distinct.pieces(surface):
            signs = [self._side(x, "", jump, mean) for x in pieces.surfaces]
            if isinstance(pieces.branching, fn.If):
                test = self._evaluated(pieces.branching.args[0])
            elif pieces.branching:
                test = f"{pieces.test[1]} * {self._side(pieces.test[0])} > 0"
            else:
                return self._line(self._chain(" * ", signs))
            return self._line(f"{signs[0]} if {test} else {signs[1]}")
        factor, unit = distinct.multiple(surface)
        own = text if text and unit == surface else self._evaluated(unit)
        held = self._switch((unit,), own, False)
        if jump:
            self.jumps[self._numbers[False, unit]] = unit
        held = f"({held} or {held.replace('held', 'shares')})" if mean else held
        return held if factor == 1 else f"({self._side(factor)} * {held})"

    def _text(self, expr: sp.Expr, parts: list[str]) -> str:
        if expr.is_Symbol:
            return f"v[{self.places[expr.name]}]"
        if expr.is_Atom:
            return f"({_number(expr)!r})"
        if expr.is_Add:
            return self._chain(" + ", parts)
        if expr.is_Mul:
            count = len(_fraction(expr)[0])
            above = self._chain(" * ", parts[:count])
            if count == len(parts):
                return above
            below = self._line(self._chain(" * ", parts[count:]))
            return f"{above} / {below} if {below} else nan"
        if expr.is_Pow:
            if expr.exp.is_Rational and expr.exp.q <= 2 and 0 < expr.exp.p <= 12:
                base = parts[0] if expr.exp.q == 1 else self._line(f"sqrt({parts[0]})")
                return " * ".join([base] * expr.exp.p)
            return f"power({parts[0]}, {parts[1]})"
        if isinstance(expr, fn.Switching):
            return self._switching(expr, parts)
        if type(expr).__name__ not in FUNCTIONS:
            raise UnfollowedError(f"{type(expr).__name__} is not known to it")
        return f"{type(expr).__name__}({', '.join(parts)})"

    def _lookup(self, expr: Lookup, at: str) -> str:
        table, argument = f"tables[{expr.table.number}]", expr.args[0]
        if argument == sp.Symbol(self.model.time) and expr.is_continuous:
            self.corners.update(expr.table.x)
            return f"{table}.value({at}, {expr.order})"
        cell = self._switch((expr.table, argument), f"{table}.position({at})", True)
        return f"{table}.value({at}, {expr.order}, int({cell}))"

    def _switching(self, expr: sp.Expr, parts: list[str]) -> str:
        a, b, first, last = parts[0], parts[-1], expr.args[0], expr.args[-1]
        match expr:
            case Lookup():
                return self._lookup(expr, a)
            case fn.Abs():
                return f"({self._side(first, a)} or 1.0) * {a}"
            case fn.Sign():
                return self._side(first, a, jump=True, mean=True)
            case fn.Heaviside():
                return f"(1 + {self._side(first, a, jump=True, mean=True)}) / 2"
            case fn.Floor():
                return self._switch((first,), a, True)
            case fn.Mod():
                ratio = f"{a} / {b} if {b} else nan"
                return f"{a} - {b} * {self._switch((first / last,), ratio, True)}"
            case fn.Less():
                side = self._side(last - first, f"{b} - {a}", jump=True)
                return f"1.0 if {side} > 0 else 0.0"
            case fn.LessEqual():
                side = self._side(first - last, f"{a} - {b}", jump=True)
                return f"1.0 if {side} <= 0 else 0.0"
            case fn.And() | fn.Or():
                if (
                    isinstance(last, fn.Less | fn.LessEqual)
                    and first.args == last.args[::-1]
                ):
                    unit = self._distinct.multiple(surfaces_of(last)[0])[1]
                    self.equalities.add(self._numbers.get((False, unit), -1))
                return f" {expr.word} ".join(parts)
            case fn.Not():
                return f"1.0 - {a}"
            case fn.If():
                return f"{parts[1]} if {a} else {b}"
            case fn.Min() | fn.Max():
                test = ">" if isinstance(expr, fn.Max) else "<"
                for part, surface in zip(parts[1:], surfaces_of(expr), strict=True):
                    side = self._side(surface, f"{part} - {a}")
                    a = self._line(f"{part} if {side} {test} 0 else {a}")
                return a
        raise UnfollowedError(f"{type(expr).__name__} is not known to it")


def _number(expr: sp.Expr) -> float:
    try:
        return float(expr.p / expr.q if expr.is_Rational else expr.evalf(30))
    except OverflowError:
        return math.nan


def _fraction(product: sp.Expr) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """The factors above and below. Dividing keeps n/3 whole where it should be."""
    above, below = [], []
    for factor in product.args:
        if factor.is_Rational and 1 < factor.q < 10_000:
            above.append(sp.Integer(factor.p))
            below.append(sp.Integer(factor.q))
        elif factor.is_Pow and factor.exp.is_Rational and factor.exp < 0:
            size = -factor.exp
            below.append(
                factor.base if size == 1 else sp.Pow(factor.base, size, evaluate=False)
            )
        else:
            above.append(factor)
    return above, below


def _operands(expr: sp.Expr) -> Sequence[sp.Expr]:
    return [x for side in _fraction(expr) for x in side] if expr.is_Mul else expr.args
