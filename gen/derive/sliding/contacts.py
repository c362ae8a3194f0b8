"""Finds the switches on whose surfaces a solution can stick: those across which their own rates jump."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import sympy as sp

from ...model import Model
from ...model.lower.surfaces import Surfaces
from ...model.schema.terms import subexpressions, termwise
from ..calculus.precise import DomainError, Evaluator
from ..core.graph import Graph
from ..core.system import System, in_order
from ..piecewise.lowering import Lowering
from ..piecewise.switches import Switch
from .continuity import Sides

# Beside a surface's terms: where a root's two sides are taken. They hold any weaker drive.
OFFSET = sp.Rational(1, 10**10)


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
    # If it is `direct` only while a constant is not 0, as for x + c*x': that, and its drive otherwise.
    gate: tuple[sp.Expr, sp.Expr] | None = None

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
        drive = surface if direct else self._rate(surface, moving)
        deciding = [x for x in self.behind(drive) if self.graph.varies(x, {side})]
        sides = self.sides(switch, deciding, direct)
        if not switch.continuous and sides.jumping():
            if direct:
                return Contact(number, switch, drive, True, gate=self._gate(switch))
            rests = (x.vanishes or deciding != [drive] for x in sides.with_own_branch())
            return Contact(number, switch, drive, False, any(rests))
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

    def _rate(self, surface: sp.Expr, moving: Sequence[sp.Symbol]) -> sp.Expr:
        slopes = self.graph.jacobian([surface], moving).items()
        return sp.Add(*(x * self.rates[moving[k]] for (_, k), x in slopes))

    def _gate(self, switch: Switch) -> tuple[sp.Expr, sp.Expr] | None:
        """The constant factor of all by which a surface holds its own switch, and its rate without that."""
        graph, own = self.graph, {switch.symbol, *self.residuals}
        varying = {*own, *self.rates, *(s.symbol for s in self.system.switches)}
        surface = switch.surface
        while surface in graph.named:
            surface = graph.named[surface]
        terms = sp.Add.make_args(surface.as_coeff_Mul()[1])
        holding = [x for x in terms if graph.varies(x, own)]
        if len(holding) == len(terms) == 1:  # as in k*(x + c*x')
            inner = [x for x in holding[0].args if x.is_Add and graph.varies(x, own)]
            terms = inner[0].args if len(inner) == 1 else terms
            holding = [x for x in terms if graph.varies(x, own)]
        common = set.intersection(*(set(sp.Mul.make_args(x)) for x in holding))
        factor = sp.Mul(
            *(x for x in common if graph.leaves(x) and not graph.varies(x, varying))
        )
        rest = sp.Add(*(x for x in terms if x not in holding))
        moving = sorted(graph.leaves(rest) & set(self.rates), key=str)
        return (factor, self._rate(rest, moving)) if moving and factor != 1 else None

    def sides(self, switch: Switch, exprs: Sequence[sp.Expr], direct: bool) -> Sides:
        # A root of the surface has no value on one side of it.
        nil = kinks(self.graph, exprs, switch) | dict.fromkeys(
            roots(self.powers, switch, self.exponents), sp.S.Zero
        )
        return Sides(self.model, self.system, self.graph, switch, exprs, nil, direct)


def is_side(switch: Switch) -> bool:
    return switch.in_equations and not switch.floor


def fractional_powers(model: Model, system: System) -> set[sp.Expr]:
    """The exponents in a system that lie between 0 and 1, or that an input could put there."""
    parts = subexpressions([*system.named.values(), *system.functions.values()])
    found = set()
    for exponent in {x.exp for x in parts if x.is_Pow and not x.exp.is_Integer}:
        with suppress(DomainError, KeyError):
            value = Evaluator([exponent], system.named)
            if 0 < value(model.constants)[0] < 1 or value.names:
                found.add(exponent)
    return found


def roots(
    parts: Iterable[sp.Expr], switch: Switch, exponents: Collection[sp.Expr]
) -> dict[sp.Expr, sp.Expr]:
    """The roots of a surface's size, with their values at a tiny offset from it."""
    found = {}
    for x in parts:
        if x.is_Pow and x.exp in exponents:
            own = set(sp.Mul.make_args(x.base))
            for form in _forms(switch):
                factors, terms = set(sp.Mul.make_args(form)), sp.Add.make_args(form)
                if factors <= own:
                    offset = OFFSET * sp.sqrt(sp.Add(*(t**2 for t in terms), OFFSET**4))
                    rest = sp.Mul(*own - factors - {switch.symbol})
                    found[x] = (offset * sp.sqrt(rest**2)) ** x.exp
    return found


def _forms(switch: Switch) -> list[sp.Expr]:
    """A surface as formulas have it, with either sign and with no number for a factor."""
    forms = (x.as_coeff_Mul()[1] for x in (switch.surface, *switch.spellings))
    return list(dict.fromkeys(termwise(sign, x) for x in forms for sign in (1, -1)))


def kinks(
    graph: Graph, exprs: Sequence[sp.Expr], switch: Switch
) -> dict[sp.Expr, sp.Expr]:
    """The products that stand for the size of a surface, with their value on it."""
    forms = (x.as_coeff_Mul()[1] for x in _forms(switch))
    own = [{switch.symbol, *sp.Mul.make_args(x)} for x in forms]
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
    graph = Graph({sp.Symbol(k): f.expr for k, f in model.definitions.items()})
    moved = {sp.Symbol(x): sp.Symbol(on) for x, on in system.projected.items()}
    there = {k: graph.at(x, moved, "projected") for k, x in formulas.items()}
    signs = [switch.value for switch in system.switches]
    surfaces = Surfaces(graph.named, model.constants, [*signs, *there.values()])
    lower = Lowering(True, True, model.time, system.switches, surfaces)
    named = {k: lower(x) for k, x in graph.needed(there.values()).items()}
    lowered = {name: lower(expr) for name, expr in there.items()}
    rates = {k: x for k, x in system.functions.items() if k != x}
    named = in_order({**rates, **named, **system.named})
    finder = Finder(model, replace(system, named=named, switches=tuple(lower.switches)))
    found = []
    for switch in (system.switches[k] for k in stuck):
        direct = finder.graph.varies(switch.surface, {switch.symbol})
        found += finder.sides(switch, list(lowered.values()), direct).jumping(True)
    return [name for name, expr in lowered.items() if expr in found]
