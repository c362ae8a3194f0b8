"""Finds the switches on whose surfaces a solution can stick, by trials at points on them."""

import random
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import sympy as sp

from ...model import Model
from ...model.functions import subexpressions
from ..calculus.precise import DomainError, Evaluator, Number, mp
from ..core.graph import Graph
from ..core.samples import sample_points
from ..core.system import System, in_order
from ..piecewise.lowering import Lowering
from ..piecewise.switches import Switch

TRIALS = 12  # points on a surface, each with its own values of the other switches
NIL = mp.mpf(10) ** -15  # beside the terms: a jump that is only the search's own error

# Beside a surface's terms: where a root's two sides are taken. They hold any weaker drive.
HAIR = sp.Rational(1, 10**10)


@dataclass
class Contact:
    number: int  # of its switch
    switch: Switch
    # What the motion along the surface keeps at 0: its rate or, if `direct`, itself.
    drive: sp.Expr
    direct: bool
    # Whether the equations have a branch of their own for the surface, which rests on it.
    resting: bool = False
    # If its sides meet, but a root such as sqrt(x) brings the solution there: those of the roots.
    exponents: Collection[sp.Expr] = ()

    @property
    def stuck(self) -> sp.Symbol:
        return sp.Symbol(f"stuck {self.number + 1}")

    @property
    def share(self) -> sp.Symbol:
        return sp.Symbol(f"share {self.number + 1}")


class Finder:
    """Finds the contacts among a system's switches."""

    def __init__(self, model: Model, system: System) -> None:
        self.model, self.system, self.graph = model, system, Graph(system.named)
        self.exponents = fractional_powers(model, system)
        parts = self.graph.parts(list(system.functions.values()))
        self.powers = [x for x in parts if x.is_Pow and x.exp in self.exponents]
        functions = dict(zip(system.rows, system.functions.values(), strict=True))
        self.residuals = {sp.Symbol(k): functions[k] for k in system.implicit}
        self.rates = {
            sp.Symbol(k): functions[k] for k in functions if k not in system.implicit
        }
        for state, moved in system.projected.items():
            self.rates[sp.Symbol(moved)] = self.rates.get(sp.Symbol(state), sp.S.Zero)

    def behind(self, expr: sp.Expr, through: bool = True) -> list[sp.Expr]:
        """A formula, and the residuals that decide the unknowns in it; `through` projections or not."""
        found = [expr]
        seen: set[sp.Symbol] = set()
        for each in found:
            for leaf in sorted(self.graph.leaves(each) - seen, key=str):
                seen.add(leaf)
                if leaf in self.residuals and (through or leaf not in self.rates):
                    found.append(self.residuals[leaf])
        return found

    def reaches(self, exprs: Iterable[sp.Expr], symbol: sp.Symbol) -> bool:
        return any(self.graph.varies(expr, {symbol}) for expr in exprs)

    def contacts(self) -> Iterator[Contact]:
        for number, switch in enumerate(self.system.switches):
            if is_side(switch) and (contact := self._contact(number, switch)):
                yield contact

    def _contact(self, number: int, switch: Switch) -> Contact | None:
        surface, side = switch.surface, switch.symbol
        rooted = bool(roots(self.powers, switch, self.exponents))
        if switch.continuous and not rooted:
            return None
        moving = sorted(
            self.graph.leaves(surface) & {*self.rates, *self.residuals}, key=str
        )
        direct = self.reaches(self.behind(surface, False), side)
        if not (direct or (moving and set(moving) <= set(self.rates))):
            return None
        drive = surface
        if not direct:
            slopes = self.graph.jacobian([surface], moving).items()
            drive = sp.Add(*(x * self.rates[moving[k]] for (_, k), x in slopes))
        deciding = [x for x in self.behind(drive) if self.graph.varies(x, {side})]
        jumps = resting = False
        for below, on, above in (
            self.sides(switch, deciding, direct) if deciding else ()
        ):
            gap = abs(above - below)
            if gap > NIL * (1 + abs(above) + abs(below)):
                jumps = True
                own = min(abs(on - x) for x in (below, above, (below + above) / 2))
                still = deciding != [drive] or abs(on) < NIL * gap
                resting = resting or (still and own > NIL * gap and not direct)
        if jumps:
            return Contact(number, switch, drive, direct, resting)
        rooted = (
            rooted
            and not direct
            and bool(roots(self.graph.parts(deciding), switch, self.exponents))
        )
        return (
            Contact(number, switch, drive, False, exponents=self.exponents)
            if rooted
            else None
        )

    def sides(
        self, switch: Switch, exprs: Sequence[sp.Expr], anywhere: bool = False
    ) -> Iterator[tuple[Number, Number, Number]]:
        """Some formulas' values below a surface, on it and above it, at points that lie on it."""
        graph, system = self.graph, self.system
        copies = [
            graph.at(
                x, {switch.symbol: sp.Integer(k), **kinks(graph, [x], switch)}, "trial"
            )
            for x in exprs
            for k in (-1, 0, 1)
        ]
        evaluate = Evaluator(copies, graph.named)
        surface = Evaluator([switch.surface], graph.named)
        rows = [row for row in system.rows if row in surface.names]
        for seed in range(TRIALS):
            rng = random.Random(seed)
            held = {
                s.symbol.name: rng.choice((s.floor - 1, 1)) for s in system.switches
            }
            for point, _ in islice(
                sample_points(self.model, system.rows, 0.3, seed), 6
            ):
                with suppress(DomainError, ZeroDivisionError, TypeError):
                    found = {**point, **held}
                    if not anywhere:
                        _move_onto(surface, found, rows[seed % len(rows)])
                    values = evaluate(found, limits=False)
                    yield from zip(values[::3], values[1::3], values[2::3], strict=True)
                    break


def is_side(switch: Switch) -> bool:
    return switch.in_equations and not switch.floor


def fractional_powers(model: Model, system: System) -> set[sp.Expr]:
    """The exponents in a system that lie between 0 and 1, at the nominal inputs."""
    parts = subexpressions([*system.named.values(), *system.functions.values()])
    found = set()
    for exponent in {x.exp for x in parts if x.is_Pow and not x.exp.is_Integer}:
        with suppress(DomainError, KeyError):
            if 0 < Evaluator([exponent], system.named)(model.constants)[0] < 1:
                found.add(exponent)
    return found


def roots(
    parts: Iterable[sp.Expr], switch: Switch, exponents: Collection[sp.Expr]
) -> dict[sp.Expr, sp.Expr]:
    """The roots of a surface's size, with their values a hair away from it."""
    terms = sp.Add.make_args(switch.surface)
    forms = switch.surface, sp.Add(*(-term for term in terms))
    found = {}
    for x in parts:
        if x.is_Pow and x.exp in exponents:
            own = set(sp.Mul.make_args(x.base))
            for form in forms:
                factors = set(sp.Mul.make_args(form))
                if factors <= own:
                    hair = HAIR * sp.sqrt(sp.Add(*(t**2 for t in terms), HAIR**4))
                    found[x] = (
                        hair * sp.Mul(*own - factors - {switch.symbol})
                    ) ** x.exp
    return found


def _move_onto(surface: Evaluator, point: dict[str, Number], name: str) -> None:
    """Change one value until a surface is 0, by the secant method. If that fails, any point serves."""
    first = point[name] = mp.mpf(point[name])
    with suppress(DomainError, ZeroDivisionError):
        last, before = first, surface(point)[0]
        point[name] = first * 1.001 + 1e-9
        for _ in range(14):
            now = surface(point)[0]
            if abs(now) < mp.mpf(10) ** -100:
                return
            step = now * (point[name] - last) / (now - before)
            last, before, point[name] = point[name], now, point[name] - step
    point[name] = first


def kinks(
    graph: Graph, exprs: Sequence[sp.Expr], switch: Switch
) -> dict[sp.Expr, sp.Expr]:
    """The products that stand for the size of a surface, with their value on it."""
    forms = switch.surface, sp.Add(
        *(-term for term in sp.Add.make_args(switch.surface))
    )
    own = [{switch.symbol, *sp.Mul.make_args(x.as_coeff_Mul()[1])} for x in forms]
    parts = graph.parts(exprs)
    return {
        x: sp.S.Zero for x in parts if x.is_Mul and any(k <= set(x.args) for k in own)
    }


def jumping(
    model: Model,
    system: System,
    stuck: Collection[int],
    formulas: Mapping[str, sp.Expr],
) -> list[str]:
    """Those of some formulas that jump across a contact, so that the states alone do not give them."""
    lower = Lowering(held=True, hidden=True, time=model.time, switches=system.switches)
    graph = Graph({sp.Symbol(k): f.expr for k, f in model.definitions.items()})
    moved = {sp.Symbol(x): sp.Symbol(on) for x, on in system.projected.items()}
    there = {k: graph.at(x, moved, "projected") for k, x in formulas.items()}
    named = {k: lower(x) for k, x in graph.needed(there.values()).items()}
    lowered = {name: lower(expr) for name, expr in there.items()}
    rates = {k: x for k, x in system.functions.items() if k != x}
    named = in_order({**rates, **named, **system.named})
    finder = Finder(model, replace(system, named=named, switches=tuple(lower.switches)))
    return [
        name
        for name, expr in lowered.items()
        if any(
            max(abs(above - below), abs(above - on)) > NIL * (1 + abs(above))
            for switch in (system.switches[k] for k in stuck)
            if finder.graph.varies(expr, {switch.symbol})
            for below, on, above in finder.sides(
                switch, [expr], finder.graph.varies(switch.surface, {switch.symbol})
            )
        )
    ]
