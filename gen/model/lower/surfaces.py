"""Finds the distinct surfaces among those that a model's formulas spell out.

Copies of one surface are crossed a rounding apart, and one that slides leaves the others to chatter.
So all its multiples share one switch, and a surface that has a piece in common with another, as
abs(s) - a has with s - a, is taken apart.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping
from functools import cache
from itertools import islice
from typing import NamedTuple

import sympy as sp

from ..schema import terms as fn
from ..schema.description import Description
from ..schema.functions import SMOOTH
from .proportions import Proportions, is_arithmetic
from .sizes import with_switches_shown

# A surface is taken apart only this far, since each branch in it doubles its pieces.
MOST_OPERANDS, MOST_LEVELS = 80, 4
BRANCHING = fn.Abs | fn.Min | fn.Max | fn.If
STEPS = fn.Condition | fn.Sign | fn.Heaviside | fn.Floor
KEEPING_SIGN = tuple(kind for kind in SMOOTH if SMOOTH[kind].keeps_sign)


class Pieces(NamedTuple):
    """The two surfaces between which a `branching` function chooses; or, with none, a product's factors."""

    surfaces: tuple[sp.Expr, ...]
    branching: sp.Expr | None = None

    @property
    def test(self) -> tuple[sp.Expr, int]:
        """The surface of an abs, a min or a max, and its sign where the first piece holds."""
        way = -1 if isinstance(self.branching, fn.Min) else 1
        return surfaces_of(self.branching)[-1], way


def _so_far(extreme: sp.Expr, count: int) -> sp.Expr:
    """A min or a max of its first arguments."""
    return extreme.func(*extreme.args[:count]) if count > 1 else extreme.args[0]


def surfaces_of(expr: sp.Expr) -> list[sp.Expr]:
    """Those whose signs one function depends on."""
    match expr:
        case fn.Abs() | fn.Sign() | fn.Heaviside():
            return [expr.args[0]]
        case fn.Less():
            return [expr.args[1] - expr.args[0]]
        case fn.LessEqual():
            return [expr.args[0] - expr.args[1]]
        case fn.Min() | fn.Max():
            return [x - _so_far(expr, k) for k, x in enumerate(expr.args) if k]
    shown = with_switches_shown(expr)
    parts = [] if shown is None else fn.subexpressions([shown])
    return [x.args[0] for x in parts if isinstance(x, fn.Abs)]


def _branches(branching: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """What it is where its test holds, and where that does not."""
    if isinstance(branching, fn.Abs):
        return branching.args[0], fn.termwise(-1, branching.args[0])
    if isinstance(branching, fn.If):
        return branching.args[1:]
    return branching.args[-1], _so_far(branching, len(branching.args) - 1)


class Surfaces:
    """Those of some `formulas`, in the user's own functions. Others may be asked about too."""

    def __init__(
        self,
        named: Mapping[sp.Symbol, sp.Expr],
        constants: Container[str] = (),
        formulas: Iterable[sp.Expr] = (),
    ) -> None:
        self.named, self.proportions = named, Proportions(named, constants)
        self._stepwise: dict[sp.Expr, bool] = {}
        self._weights: dict[sp.Expr, int] = {}
        self._units: dict[object, list[sp.Expr]] = defaultdict(list)
        self._spellings: dict[object, dict[sp.Expr, None]] = defaultdict(dict)
        self._owners: dict[object, set[object]] = defaultdict(set)
        self._split, self.ratio = cache(self._taken_apart), cache(
            self.proportions.ratio
        )
        family = self.proportions.family
        for expr in fn.through_names(formulas, named, ()):
            for surface in surfaces_of(expr):
                for piece in self._all_pieces(surface, MOST_LEVELS):
                    self._spellings[family(piece)][piece] = None
                    self._owners[family(piece)].add(family(surface))

    def keep(self, surface: sp.Expr) -> None:
        """Have a surface stand for its multiples."""
        self._units[self.proportions.family(surface)].append(surface)

    def multiple(self, surface: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """A surface as a constant factor, and the one that stands for all its multiples."""
        family = self.proportions.family(surface)
        for unit in self._units[family]:
            if (factor := self.ratio(surface, unit)) is not None:
                return factor, unit
        # Of k*x and m*x, neither can stand for the other, since k or m may be 0.
        spellings = [surface, *self._spellings[family]]
        for unit in (*spellings, *map(self._without_constants, spellings)):
            if all(self.ratio(x, unit) is not None for x in spellings):
                self.keep(unit)
                return self.ratio(surface, unit), unit
        self.keep(surface)
        return sp.S.One, surface

    def _top(self, expr: sp.Expr) -> sp.Expr:
        while expr in self.named:
            expr = self.named[expr]
        return expr

    def _without_constants(self, surface: sp.Expr) -> sp.Expr:
        factors = sp.Mul.make_args(sp.factor_terms(self._top(surface)))
        return sp.Mul(*(x for x in factors if not self.proportions.is_constant(x)))

    def is_zero(self, surface: sp.Expr) -> bool:
        return not any(self.proportions.residues(surface))

    def is_stepwise(self, surface: sp.Expr) -> bool:
        """Whether it changes only as other switches do, like a condition with a name."""
        known = self._stepwise
        for expr in fn.through_names([surface], self.named, known):
            parts = (self.named[expr],) if expr in self.named else expr.args
            follows = bool(parts or expr.is_number) and all(known[x] for x in parts)
            known[expr] = follows or isinstance(expr, STEPS)
        return known[surface]

    def pieces(self, surface: sp.Expr) -> Pieces | None:
        """Those of a surface, if another surface has one of them too."""
        family = self.proportions.family
        inner = islice(self._all_pieces(surface, MOST_LEVELS), 1, None)
        own = self._owners[family(surface)] | {family(surface)}
        shared = any(self._owners[family(piece)] - own for piece in inner)
        return self._split(surface) if shared else None

    def _all_pieces(self, surface: sp.Expr, levels: int) -> Iterator[sp.Expr]:
        """A surface that can be crossed, and then the pieces of it that can."""
        if not (self.proportions.is_constant(surface) or self.is_stepwise(surface)):
            yield surface
            pieces = self._split(surface) if levels else None
            for piece in dict.fromkeys(pieces.surfaces) if pieces else ():
                yield from self._all_pieces(piece, levels - 1)

    def _taken_apart(self, surface: sp.Expr) -> Pieces | None:
        factors = list(self._factors(surface, MOST_LEVELS))
        moving = [x for x in factors if not self.proportions.is_constant(x)]
        family = self.proportions.family
        if [family(x) for x in moving] != [family(surface)]:
            return Pieces(tuple(factors))
        if not 0 < self._weight(surface) <= MOST_OPERANDS:
            return None
        branching = self._top(surface)
        while not isinstance(branching, BRANCHING):
            branching = self._top(next(filter(self._weight, branching.args)))
        sides = (self._with(surface, branching, x) for x in _branches(branching))
        return Pieces(tuple(sides), branching)

    def _factors(self, surface: sp.Expr, levels: int) -> Iterator[sp.Expr]:
        """Some formulas whose signs multiply to that of a surface."""
        top = self._top(surface)
        parts: Iterable[sp.Expr] | None = None
        if top.is_Mul or isinstance(top, KEEPING_SIGN):
            parts = top.args
        elif top.is_Pow and top.exp.is_Integer:
            parts = [top.base] * (1 if top.exp.is_odd else 2)
        elif isinstance(top, sp.exp | sp.cosh):
            parts = ()
        elif top.is_Add and len(top.args) == 2:
            for one, other in (top.args, top.args[::-1]):
                a, b = self._root(one), self._root(-other)
                parts = parts if a is None or b is None else (a - b, a + b)
        if parts is None or not levels or self.proportions.is_constant(surface):
            yield surface
        else:
            for part in parts:
                yield from self._factors(part, levels - 1)

    def _root(self, square: sp.Expr) -> sp.Expr | None:
        roots = []
        for factor in map(self._top, sp.Mul.make_args(square)):
            if factor.is_Pow and factor.exp in (2, -2):
                roots.append(factor.base ** (factor.exp / 2))
            elif factor.is_Rational and (root := sp.sqrt(factor)).is_Rational:
                roots.append(root)
            else:
                return None
        return sp.Mul(*roots)

    def _weight(self, surface: sp.Expr) -> int:
        """How many operands must be written out to reach all the branching functions in it."""
        known = self._weights
        for expr in fn.through_names([surface], self.named, known):
            parts = (self.named[expr],) if expr in self.named else expr.args
            opens = expr in self.named or is_arithmetic(expr)
            inner = sum(known[x] for x in parts) * opens
            own = isinstance(expr, BRANCHING) and not self.proportions.is_constant(expr)
            known[expr] = min(inner + len(parts), MOST_OPERANDS + 1) if inner else own
        return known[surface]

    def _with(self, expr: sp.Expr, branching: sp.Expr, branch: sp.Expr) -> sp.Expr:
        top = self._top(expr)
        if top == branching:
            return branch
        if not (self._weight(top) and is_arithmetic(top)):
            return expr
        parts = [self._with(x, branching, branch) for x in top.args]
        # A branch that divides by zero is not taken, or fails where it is.
        return sp.S.One if top.is_Pow and parts[0] == 0 > top.exp else top.func(*parts)


def surfaces_in(model: Description) -> Surfaces:
    """Those of a model's equations, events and measures."""
    formulas = [side for e in model.equations for side in (e.lhs, e.rhs)]
    for event in model.events:
        formulas += (formula.expr for formula in (event.when, *event.resets.values()))
    for measure in () if "measures" in model.omit else model.measures.values():
        formulas += (formula.expr for formula in (measure.of, measure.when) if formula)
        formulas += [] if measure.rate is None else [fn.Sign(measure.rate)]
    named = {sp.Symbol(name): f.expr for name, f in model.definitions.items()}
    return Surfaces(named, model.constants, formulas)
