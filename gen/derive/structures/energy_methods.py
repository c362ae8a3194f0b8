"""The equations of one step of each energy method, as programs to differentiate.

The unknowns are the mean velocities w, with y+ = y + h w and v+ = 2 w - v:

    2 M (w - v) + h (damping - forcing + g) = 0,    where  h w.g = U+ - U.

Method B takes divided differences for g. A and C add to the mean gradient a multiple of
some direction. In A and B, the quadratic part of U gives its gradient at the midpoint.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import sympy as sp

from ...errors import ModelError
from ...ir.systems import MovingSwitch
from ...model import Model
from ...model.schema.terms import as_written
from ..calculus.chain import differentiate
from ..calculus.partials import Positive, Select
from ..calculus.program import Program, Stage, pruned, shared
from ..core.graph import Abs, Point
from .mechanics import Mechanics

METHODS = ("energy-a", "energy-b", "energy-c")
ROUNDING = sp.Rational(4, 10**16)
LEAST_COSINE = sp.Rational(1, 10)  # between A's direction and the motion

# The rows after the mean velocities, as templates/solver/structures/energy_balance.py expects them.
SCALARS = ("step multiplier", "step length", "step aim", "step reach")
MULTIPLIER, H, AIM, REACH = map(sp.Symbol, SCALARS)
STORED = sp.Symbol("stored energy")


@dataclass(frozen=True)
class StepEquations:
    """A program that takes the `rows` at the start of a step, and gives them at its end.

    The row of an unknown gives its residual.
    """

    rows: tuple[str, ...]
    program: Program
    # The last rows are the surfaces of these switches. On one, the sensitivities of the
    # order beside its name are one-sided.
    kinks: tuple[tuple[str, int], ...]


def listed_methods(model: Model) -> list[str]:
    """The model's energy methods."""
    return [name for name in model.methods if name in METHODS]


def spoiling_seams(
    parts: Mechanics,
) -> tuple[MovingSwitch, ...]:
    """The switches that a step cannot be differentiated across."""
    model = parts.model
    found: list[MovingSwitch] = []
    for seam in parts.seams:
        leaves = {symbol.name for symbol in seam.leaves}
        inputs = tuple(name for name in model.constants if name in leaves)
        spoilt = 1 if seam.power < 1 else 2
        if seam.power < 2 and leaves.intersection(model.states):
            found.append(MovingSwitch(seam.name, spoilt, None))
        elif seam.power < 2 and model.time in leaves and inputs:
            found.append(MovingSwitch(seam.name, spoilt, inputs))
    return tuple(dict.fromkeys(found))


class Conserving:
    """Derives the energy methods for one structural model."""

    def __init__(self, parts: Mechanics) -> None:
        assert parts.model.potential
        self.parts, self.model = parts, parts.model
        self.y, self.v = parts.coordinates, parts.velocities
        self.w = [sp.Symbol(f"mean {v}") for v in self.v]
        self.place = {y: k for k, y in enumerate(self.y)}
        with as_written():
            self.graph, self.lower = parts.graph.lowered()
            self.potential = self.lower(parts.model.potential.expr)
            self.mass: list[dict[int, sp.Expr]] = [{} for _ in self.y]
            for (i, j), entry in parts.mass.items():
                self.mass[i][j] = self.lower(entry)
            terms = self.graph.terms(self.potential, self.place)
            degree = {term: self.graph.degree(term, self.place) for term in terms}
            self.quadratic = sp.Add(*(term for term in terms if 0 < degree[term] <= 2))
            self.rest = [term for term in terms if degree[term] > 2]
            self.linear = self.gradient(self.quadratic)
            self.end, self.middle = (
                {
                    y: self.graph.define(f"{tag} {y}", y + H * w / share)
                    for y, w in zip(self.y, self.w, strict=True)
                }
                for tag, share in (("next", 1), ("mid", 2))
            )

    def gradient(self, expr: sp.Expr) -> dict[int, sp.Expr]:
        return {k: e for (_, k), e in self.graph.jacobian([expr], self.y).items()}

    def momentum(self, row: int, velocities: Sequence[sp.Expr]) -> sp.Expr:
        return sp.Add(*(entry * velocities[k] for k, entry in self.mass[row].items()))

    @property
    def kinetic(self) -> sp.Expr:
        return sp.Add(*(v * self.momentum(k, self.v) / 2 for k, v in enumerate(self.v)))

    def accounts(self) -> Program:
        """The energy, and the power of the forcing and the damping."""
        with as_written():
            forces = zip(self.v, self.parts.forcing, self.parts.damping, strict=True)
            power = sp.Add(*(v * self.lower(p - d) for v, p, d in forces))
            return self.values(energy=self.kinetic + self.potential, power=power)

    def sizes(self) -> Program:
        """The kinetic energy, and the rounding error of the potential."""
        with as_written():
            terms = (*sp.Add.make_args(self.quadratic), *self.rest)
            noise = sp.Add(*(self.graph.rounding(term, self.place) for term in terms))
            return self.values(kinetic=self.kinetic, rounding=ROUNDING * noise)

    def values(self, **exprs: sp.Expr) -> Program:
        functions = {sp.Symbol(f"{name} part"): e for name, e in exprs.items()}
        named = self.graph.needed(functions.values())
        return shared(differentiate(named, functions, (), 0))

    def step(self, method: str, order: int) -> StepEquations:
        """The equations of one of METHODS, with the derivatives that `order` needs."""
        with as_written():
            rows: dict[sp.Symbol, sp.Expr] = {}
            for y, v, w in zip(self.y, self.v, self.w, strict=True):
                rows |= {y: self.end[y], v: 2 * w - v}
            rows |= dict.fromkeys(self.w, sp.S.Zero)
            rows |= {MULTIPLIER: sp.S.Zero, H: H, AIM: AIM, REACH: sp.S.Zero}
            fixed: list[sp.Symbol] = []
            linear = self.linear
            if method == "energy-b" or not self.rest:
                impulses = self.divided_differences()
            else:
                impulses, fixed = self.corrected(method, rows)
                linear = linear if method == "energy-a" else {}
            changes = [w - v for w, v in zip(self.w, self.v, strict=True)]
            for k, w in enumerate(self.w):
                force = self.mean_force(k, linear.get(k, sp.S.Zero))
                inertia = 2 * self.momentum(k, changes)
                rows[w] = inertia + H * force + impulses.get(k, 0)
            kinks = self.add_surfaces(rows)
            program = self.differentiated(rows, {H, AIM, REACH, *fixed}, order)
            return StepEquations(tuple(map(str, rows)), program, kinks)

    def add_surfaces(
        self, rows: dict[sp.Symbol, sp.Expr]
    ) -> tuple[tuple[str, int], ...]:
        """Add a row for each surface that may be crossed but not rested on."""
        time, kinks = sp.Symbol(self.model.time), []
        states = {state: rows[state] for state in (*self.y, *self.v)}
        for seam in self.parts.seams:
            order = int(seam.power)
            if 0 < order == seam.power <= self.model.direct_order and seam.leaves & {
                *states
            }:
                kinks.append((seam.name, order))
                rows[sp.Symbol(f"surface {len(kinks)}")] = self.graph.at(
                    self.lower(seam.surface), states | {time: time + H}, "new"
                )
        return tuple(kinks)

    def mean_force(self, k: int, linear: sp.Expr) -> sp.Expr:
        """The linear restoring force and the damping, less the forcing, over a step."""
        graph, time = self.graph, sp.Symbol(self.model.time)
        means = self.middle | dict(zip(self.v, self.w, strict=True))
        damping = self.lower(self.parts.damping[k])
        other = graph.at(damping, means, "mean") - self.lower(self.parts.forcing[k])
        if graph.varies(other, [time]):
            later = {time: graph.define(f"next {time}", time + H)}
            other = (other + graph.at(other, later, "later")) / 2
        return graph.at(linear, self.middle, "mid") + other

    def corrected(
        self, method: str, rows: dict[sp.Symbol, sp.Expr]
    ) -> tuple[dict[int, sp.Expr], list[sp.Symbol]]:
        """The impulses of A or C, and the rows of their direction. It adds to `rows`.

        The energy that it corrects, and its force, are kept in rows from step to step.
        """
        graph, energy = self.graph, sp.Add(*self.rest)
        energy += self.quadratic if method == "energy-c" else 0
        force = self.gradient(energy)
        before = {k: sp.Symbol(f"force on {self.y[k]}") for k in force}
        after = {
            k: graph.define(f"next {before[k]}", graph.at(force[k], self.end, "next"))
            for k in force
        }
        if method == "energy-a":
            direction, rows[AIM] = self.along_force(before, after)
        else:
            direction = self.along_momentum(before, after)
        impulses, outputs = {}, [sp.Symbol(f"direction of {y}") for y in self.y]
        for k, y in enumerate(self.y):
            way = graph.define(f"push on {y}", direction.get(k, sp.S.Zero))
            mean = (before[k] + after[k]) / 2 if k in force else 0
            impulses[k] = graph.define(f"impulse on {y}", H * mean + MULTIPLIER * way)
            rows[outputs[k]] = way
        stored = graph.define(f"next {STORED}", graph.at(energy, self.end, "next"))
        work = sp.Add(*(w * impulses[k] for k, w in enumerate(self.w)))
        rows[MULTIPLIER] = stored - STORED - work
        rows[REACH] = sp.Add(*(w * rows[outputs[k]] for k, w in enumerate(self.w)))
        rows |= {STORED: stored} | {before[k]: after[k] for k in force}
        return impulses, outputs

    def along_force(
        self, before: dict[int, sp.Expr], after: dict[int, sp.Expr]
    ) -> tuple[dict[int, sp.Expr], sp.Expr]:
        """A's direction; and 1 if it has enough of a part along the motion, or else 0.

        With AIM at 0, the direction is that of the motion itself.
        """
        w, total = self.w, {k: before[k] + after[k] for k in before}
        along = sp.Add(*(w[k] * total[k] for k in total))
        speed = sp.Add(*(w[k] ** 2 for k in total))
        size = sp.Add(*(2 * before[k] ** 2 + 2 * after[k] ** 2 for k in total))
        aimed = Positive(along**2 - LEAST_COSINE**2 * speed * size)
        return {k: AIM * total[k] + (1 - AIM) * w[k] for k in total}, aimed

    def along_momentum(
        self, before: dict[int, sp.Expr], after: dict[int, sp.Expr]
    ) -> dict[int, sp.Expr]:
        """C's direction, M w + h (F+ - F)/4: the gradient of the new energy, rescaled."""
        return {
            k: self.momentum(k, self.w) + H * (after.get(k, 0) - before.get(k, 0)) / 4
            for k in range(len(self.y))
        }

    def divided_differences(self) -> dict[int, sp.Expr]:
        """B's impulses: the coordinates move one at a time, in order and in reverse."""
        groups: dict[tuple[int, ...], list[sp.Expr]] = defaultdict(list)
        for term in self.rest:
            moved = (self.place[s] for s in self.graph.leaves(term) if s in self.place)
            groups[tuple(sorted(moved))].append(term)
        found = defaultdict(list)
        for indices, terms in groups.items():
            energy = sp.Add(*terms)
            symbols = [self.y[k] for k in indices]
            slopes = self.graph.jacobian([energy], symbols)
            orders = dict.fromkeys([indices, indices[::-1]])
            for order in orders:
                path = [
                    {self.y[k]: self.end[self.y[k]] for k in order[:count]}
                    for count in range(len(order) + 1)
                ]
                for k, ends in zip(order, pairwise(path), strict=True):
                    slope = slopes.get((0, indices.index(k)), sp.S.Zero)
                    found[k].append(self.divided(energy, slope, k, *ends) / len(orders))
        return {k: H * sp.Add(*parts) for k, parts in found.items()}

    def divided(
        self, energy: sp.Expr, slope: sp.Expr, k: int, start: Point, end: Point
    ) -> sp.Expr:
        """The divided difference of `energy` as one coordinate moves.

        Simpson's rule on the slope is exact up to degree 4. It also takes over wherever
        the quotient would differ from it by rounding error only, as it does at rest.
        """
        graph, y = self.graph, self.y[k]
        points = start, {**start, y: self.middle[y]}, end
        a, b, c = (graph.at(slope, point, "moved") for point in points)
        degree = graph.degree(energy, [y])
        if degree <= 2:
            return b
        mean = graph.define(f"mean slope in {y}", (a + 4 * b + c) / 6)
        if degree <= 4:
            return mean
        rise = graph.at(energy, end, "moved") - graph.at(energy, start, "moved")
        rise, run = graph.define(f"rise in {y}", rise), H * self.w[k]
        noise = graph.rounding(energy, self.place)
        noise = graph.at(noise, start, "moved") + graph.at(noise, end, "moved")
        clear = Positive(Abs(rise - run * mean) - ROUNDING * noise)
        clear = graph.define(f"clear in {y}", clear)
        return Select(clear, rise / Select(clear, run, 1), mean)

    def differentiated(
        self, rows: dict[sp.Symbol, sp.Expr], fixed: set[sp.Symbol], order: int
    ) -> Program:
        """The rows that are `fixed` have no derivatives, and nothing has any by them."""
        unknowns = {*self.w, MULTIPLIER}
        functions = {
            sp.Symbol(f"{'residual of' if row in unknowns else 'new'} {row}"): expr
            for row, expr in rows.items()
        }
        varied = rows.keys() - fixed if order else set(self.w)
        variables = [
            row if row in varied else sp.Symbol(f"fixed {row}") for row in rows
        ]
        variables += map(sp.Symbol, self.model.constants if order else ())
        named = self.graph.needed(functions.values())
        try:
            whole = differentiate(named, functions, variables, max(order, 1))
        except ModelError as error:
            cause = f"with the energy methods, {error.cause.partition('; or')[0]}"
            raise self.model.mistake(cause, ("potential",)) from None
        kept = [row in (varied if order else unknowns) for row in rows]
        stages = [
            Stage(stage.steps, {k: e for k, e in stage.results.items() if kept[k[0]]})
            for stage in whole.stages[1:]
        ]
        program = replace(whole, stages=tuple(pruned([whole.stages[0], *stages])))
        return shared(program)
