"""Finds the places that a step could pass over with no sign in its error.

Each is given as an expression for the solver to watch, of one of these kinds:

    POLE    a divisor, which must not change sign
    PULSE   the distance from a pulse or a smooth step, in units of its width
    PHASE   an angle, in units of the width of what repeats with it
    DIP     a divisor that may come close to zero, and so make a peak
    KINK    what is under a root, and may touch zero
    RADIUS  the same, if the root is also a divisor, as in gravity
"""

from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp

from ..model.schema.functions import SMOOTH
from ..model.schema.terms import subexpressions
from .core.graph import Graph
from .core.system import System

KINDS = "POLE", "PULSE", "PHASE", "DIP", "KINK", "RADIUS"
STEPS = tuple(kind for kind in SMOOTH if SMOOTH[kind].sigmoid)
WAVES = sp.sin, sp.cos
HIGH_POWER = 8


class StepGuard(NamedTuple):
    kind: str
    watched: sp.Expr
    origin: sp.Expr  # the part of a formula that shows it


def guards(system: System, time: sp.Symbol) -> list[StepGuard]:
    """Those of the equations, and the pulses in the surfaces, in the order of KINDS."""
    finder = _Finder(system, time)
    found: dict[tuple[str, sp.Expr], StepGuard] = {}
    rates = [expr for expr in system.functions.values() if expr != 1]
    surfaces = [switch.surface for switch in system.switches]
    for roots, kinds in ((rates, KINDS), (surfaces, ("PULSE", "PHASE", "DIP"))):
        parts = finder.parts(*roots)
        harmless = {factor for part in parts for factor in finder.cancelled(part)}
        for part in parts:
            for kind, watched in finder.shown_by(part) if part not in harmless else ():
                if kind in kinds and finder.varies(watched):
                    found.setdefault((kind, watched), StepGuard(kind, watched, part))
    for key, guard in list(found.items()):
        if guard.kind == "KINK" and finder.opened(guard.watched) in finder.divisors:
            found[key] = guard._replace(kind="RADIUS")
    # What is watched at the ends of steps must not swing unseen between them.
    for guard in list(found.values()):
        for angle in finder.angles(guard.watched) if guard.kind != "POLE" else ():
            phase = StepGuard("PHASE", 10 * angle, guard.origin)
            found.setdefault(phase[:2], phase)
    return sorted(found.values(), key=lambda guard: KINDS.index(guard.kind))


def _size(expr: sp.Expr, power: sp.Expr) -> sp.Expr:
    """|expr|^power, with no switch."""
    return abs(expr) ** power if expr.is_number else (expr**2) ** (power / 2)


class _Finder:
    def __init__(self, system: System, time: sp.Symbol) -> None:
        self.graph, self.time = Graph(system.named), time
        self.varying = {time, *map(sp.Symbol, system.rows)}
        self.held = {switch.symbol for switch in system.switches}
        self.resets = bool(system.events)
        self.divisors: set[sp.Expr] = set()
        self._signs: dict[sp.Expr, bool] = {}

    def varies(self, expr: sp.Expr) -> bool:
        return self.graph.varies(expr, self.varying)

    def parts(self, *roots: sp.Expr) -> list[sp.Expr]:
        return subexpressions([*self.graph.needed(roots).values(), *roots])

    def opened(self, expr: sp.Expr) -> sp.Expr:
        while expr in self.graph.named:
            expr = self.graph.named[expr]
        return expr

    def split(self, term: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """A product's constant factor, and the rest."""
        factors = sp.Mul.make_args(self.opened(term))
        constant = sp.Mul(*(f for f in factors if not self.varies(f)))
        return constant, self.opened(sp.Mul(*filter(self.varies, factors)))

    def summands(self, total: sp.Expr) -> tuple[sp.Expr, list[sp.Expr]]:
        """A sum's constant term, and the others."""
        terms = self.graph.terms(total, self.varying)
        constant = sp.Add(*(term for term in terms if not self.varies(term)))
        return constant, list(filter(self.varies, terms))

    def angles(self, expr: sp.Expr) -> list[sp.Expr]:
        waves = (part for part in self.parts(expr) if isinstance(part, WAVES))
        return [wave.args[0] for wave in waves if self.varies(wave)]

    def can_turn(self, expr: sp.Expr) -> bool:
        """Whether it may have an extreme value while its variables move steadily."""
        for part in self.parts(expr):
            if part.is_Pow:
                curved = not (part.exp.is_number and part.exp < 2)
            elif part.is_Mul:
                factors = [f for f in part.args if self.varies(f)]
                leaves = [self.graph.leaves(f) & self.varying for f in factors]
                curved = len(frozenset().union(*leaves)) < sum(map(len, leaves))
            else:
                curved = isinstance(part, (*WAVES, sp.cosh, sp.exp))
            if curved and self.varies(part):
                return True
        return False

    def is_never_negative(self, expr: sp.Expr) -> bool:
        if expr not in self._signs:
            inner = self.opened(expr)
            if inner.is_Pow and (inner.exp.is_even or inner.exp.is_integer is False):
                known = True
            elif inner.is_Add or inner.is_Mul or inner.is_Pow:
                parts = inner.args[:1] if inner.is_Pow else inner.args
                known = all(map(self.is_never_negative, parts))
            else:
                known = isinstance(inner, sp.exp | sp.cosh) or bool(inner.is_positive)
            self._signs[expr] = known
        return self._signs[expr]

    def cancelled(self, product: sp.Expr) -> Iterator[sp.Expr]:
        """The factors 1/(1 - exp(u)) of a product that has u for another."""
        for factor in product.args if product.is_Mul else ():
            if not (factor.is_Pow and factor.exp == -1 and factor.base.is_Add):
                continue
            constant, terms = self.summands(factor.base)
            size, growth = self.split(sp.Add(*terms))
            if isinstance(growth, sp.exp) and size == -constant:
                exponent = self.graph.written_out(growth.args[0], 30)
                others = (self.graph.written_out(f, 30) for f in product.args)
                plain = (
                    f for f in others if sp.count_ops(f) < 12 and f.is_polynomial()
                )
                if exponent.is_rational_function() and any(
                    not self.varies(sp.cancel(exponent / f)) for f in plain
                ):
                    yield factor

    def shown_by(self, part: sp.Expr) -> Iterator[tuple[str, sp.Expr]]:
        if part.is_Atom or part.is_Add or part.is_Mul or not self.varies(part):
            return
        inner = part.args[0]
        if isinstance(part, STEPS):
            yield "PULSE", inner
        elif isinstance(part, sp.tan | sp.cot):
            wave = sp.cos if isinstance(part, sp.tan) else sp.sin
            yield "POLE", wave(inner, evaluate=False)
        elif isinstance(part, sp.exp):
            yield from self.in_exponent(inner)
        elif part.is_Pow and self.varies(part.exp):
            yield from self.in_exponent(part.exp * sp.log(inner))
        elif part.is_Pow:
            yield from self.in_power(inner, part.exp)

    def in_exponent(self, exponent: sp.Expr) -> Iterator[tuple[str, sp.Expr]]:
        """A bell; or a decay, which the start, a switch or a reset may set off."""
        sudden = self.graph.varies(exponent, {self.time, *self.held}) or self.resets
        if sudden or self.can_turn(exponent):
            yield "PULSE", exponent

    def in_power(self, base: sp.Expr, power: sp.Expr) -> Iterator[tuple[str, sp.Expr]]:
        if power.could_extract_minus_sign():
            yield from self.in_divisor(base, bool(power.is_integer))
        if power.is_Rational and not power.is_integer and power < 2:
            constant, _ = self.summands(base)
            if self.can_turn(base) and not (
                constant.is_positive and self.is_never_negative(base)
            ):
                yield "KINK", base
        if not power.is_number or abs(power) >= HIGH_POWER:
            angles = self.angles(base)
            for angle in angles:
                yield "PHASE", 2 * _size(power, sp.S.Half) * angle
            if self.can_turn(base) and not angles:
                yield "PULSE", power * (1 - base**2) / 2

    def in_divisor(
        self, divisor: sp.Expr, whole: bool
    ) -> Iterator[tuple[str, sp.Expr]]:
        """If its power is not `whole`, it cannot change sign unnoticed."""
        divisor = self.opened(divisor)
        self.divisors.add(divisor)
        if divisor.is_Mul:
            for factor in filter(self.varies, divisor.args):
                yield from self.in_divisor(factor, whole)
        elif divisor.is_Pow and not self.varies(divisor.exp):
            if not divisor.exp.could_extract_minus_sign():
                whole = whole and bool(divisor.exp.is_integer)
                yield from self.in_divisor(divisor.base, whole)
        elif isinstance(divisor, sp.cosh):
            yield "PULSE", divisor.args[0]
        else:
            if whole and not self.is_never_negative(divisor):
                yield "POLE", divisor
            if divisor.is_Add:
                yield from self.in_sum_below(divisor)

    def in_sum_below(self, total: sp.Expr) -> Iterator[tuple[str, sp.Expr]]:
        """A logistic step, a Lorentzian, or some other peak."""
        constant, terms = self.summands(total)
        pairs = [self.split(term) for term in terms]
        growths = [pair for pair in pairs if isinstance(pair[1], sp.exp | sp.cosh)]
        for size, growth in growths:
            shifted = constant != 0 and isinstance(growth, sp.exp)
            shift = sp.log(_size(size / constant, sp.S.One)) if shifted else 0
            yield "PULSE", growth.args[0] + shift
        if len(growths) == len(pairs):
            return
        size, rest = pairs[0]
        if (
            len(pairs) == 1
            and constant != 0
            and rest.is_Pow
            and not self.varies(rest.exp)
        ):
            offset = any(part.is_Add for part in self.parts(rest.base))
            if (rest.exp.is_even or offset) and not rest.exp.could_extract_minus_sign():
                yield "PULSE", rest.base * _size(size / constant, 1 / rest.exp)
        elif constant != 0 and self.can_turn(total):
            yield "DIP", total
