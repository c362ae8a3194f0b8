"""The rates of a model's states, from its equations as they were written."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter
from itertools import groupby

import sympy as sp

from ...model import Model
from ...model.schema.terms import Sign, as_written, symbols_in
from .arithmetic import Elimination, Vector, largest_ratio
from .formulas import Formulas, Function, UnfollowedError
from .landmarks import landmarks
from .sliding import Contacts


@dataclass
class Block:
    """Equations that give some unknowns outright, or whose residuals must be made zero."""

    function: Function
    unknowns: list[int]  # the places of those that Newton's method must find
    factors: Elimination | None = None


class Equations:
    """Holds a value for every name. The free states are those that have a rate."""

    def __init__(self, model: Model) -> None:
        self.model, self.work, self.limit = model, 0, math.inf
        self.free = [state for state in model.states if state not in model.algebraic]
        names = (model.time, *self.free, *model.states, *model.unknowns)
        self.formulas = Formulas(model, (*names, *model.constants))
        self.places, write = self.formulas.places, self.formulas.function
        self.values = [0.0] * len(self.places)
        self._peaks = [0.0] * len(self.places)
        self._rates = [self.places[model.rate_of(state)] for state in self.free]
        moved = model.reduction.projected.items() if model.reduction else ()
        self._projections = [(self.places[x], self.places[on]) for x, on in moved]
        with as_written():
            self.blocks = self._blocks()
            self.contacts = Contacts(self.formulas, self.values, self._solved_all)
            # The switches so far are those of the equations themselves.
            self.own_switches = len(self.formulas.held)
            self.conditions = write([event.when.expr for event in model.events])
            self.resets = [
                write([formula.expr for formula in event.resets.values()])
                for event in model.events
            ]
            self.measures = {
                name: write(
                    [
                        m.of.expr,
                        m.when.expr if m.when else sp.S.One,
                        sp.S.Zero if m.rate is None else Sign(m.rate),
                    ]
                )
                for name, m in model.measures.items()
            }
            self.marks = write([] if model.discrete else landmarks(model))
            self._given = [name for name in model.initial if name in self.places]
            self._starts = Formulas(model, self.places)
            self._initial = self._starts.function(
                [model.initial[name].expr for name in self._given]
            )

    def _blocks(self) -> list[Block]:
        model, write, found = self.model, self.formulas.function, []
        pairs = [(block, _isolated(model, block)) for block in _in_order(model)]
        for outright, group in groupby(pairs, lambda pair: pair[1] is not None):
            blocks, formulas = zip(*group, strict=True)
            if outright:
                found.append(Block(write(formulas, [b[0][0] for b in blocks]), []))
            for block in () if outright else blocks:
                numbers = sorted(k for _, k in block)
                residuals = write([model.equations[k].residual for k in numbers])
                found.append(Block(residuals, [self.places[u] for u, _ in block]))
        return found

    def spend(self, work: int) -> None:
        self.work += work
        if self.work > self.limit:
            raise UnfollowedError("more would take too long")

    def begin(self, inputs: Mapping[str, float]) -> Vector:
        """Set the inputs and the first guesses. Gives the free states at the start."""
        self.values[:] = self._peaks[:] = [0.0] * len(self.places)
        self.values[0] = self.model.span[0]
        for name in self.model.constants:
            self.values[self.places[name]] = inputs[name]
        starts = self._starts.settled(self._initial, self.values)
        for name, value in zip(self._given, starts, strict=True):
            self.values[self.places[name]] = inputs.get(f"{name}(0)", value)
        for state, place in self._projections:
            self.values[place] = self.values[state]
        self.contacts.clear()
        self.formulas.held[:] = [0.0] * len(self.formulas.held)
        for block in self.blocks:
            block.factors = None
        return self.values[1 : 1 + len(self.free)]

    def rates(self, t: float, y: Vector) -> Vector:
        """The rates of the free states, or their next values. A failure gives NaN."""
        values = self.values
        for state, place in self._projections:
            values[place] += y[state - 1] - values[state]
        values[0], values[1 : 1 + len(y)] = t, y
        if not (self.contacts.blend() if self.contacts.stuck else self._solved_all()):
            return [math.nan] * len(y)
        return [values[k] for k in self._rates]

    def _solved_all(self) -> bool:
        self.spend(20 + 6 * len(self.free))
        for block in self.blocks:
            if not block.unknowns:
                self.work += block.function.work
                block.function.call(self.values)
            elif not self._solved(block):
                return False
        return True

    def projected(self, t: float, y: Vector) -> Vector:
        """The free states, moved onto any constraints."""
        if not self._projections:
            return y
        if not all(map(math.isfinite, self.rates(t, y))):
            raise UnfollowedError("the constraints cannot be met")
        for state, place in self._projections:
            self.values[state] = self.values[place]
        return self.values[1 : 1 + len(y)]

    def surfaces(self, t: float, y: Vector) -> Vector:
        """Every switch's surface. That of a stuck one is how far its share is out of range."""
        self.rates(t, y)
        for function in (
            self.conditions,
            *self.resets,
            *self.measures.values(),
            self.marks,
        ):
            self.work += function.work
            function.call(self.values)
        found = self.formulas.surfaces.copy()
        for k, offset in self.contacts.offsets.items():
            found[k] -= offset
        for k, share in self.contacts.stuck.items():
            found[k] = share - max(-1.0, min(share, 1.0))
        return found

    def states(self) -> Vector:
        """All the states, at the point that was last evaluated."""
        return [self.values[self.places[state]] for state in self.model.states]

    def _solved(self, block: Block) -> bool:
        """Newton's method, which keeps its matrix for as long as that serves."""
        values, places = self.values, block.unknowns
        guess, before = [values[k] for k in places], math.inf
        for _ in range(40):
            self.spend(block.function.work + 40 * len(places))
            residuals = block.function.call(values)
            if not any(residuals):
                return True
            try:
                block.factors = block.factors or self._factored(block, residuals)
            except ZeroDivisionError:
                break
            self.work += block.factors.size
            change = block.factors.solve(residuals)
            for k, step in zip(places, change, strict=True):
                values[k] -= step
            sizes = [abs(values[k]) + 1e-3 * self._peaks[k] + 1e-300 for k in places]
            size = largest_ratio(change, sizes)
            if self._projections:
                size = self._projection_error(places, change)
            if size < 1e-15 or before / 4 < size < 1e-10:
                block.function.call(values)
                return True
            if size == math.inf:
                break
            if size > min(before / 30, 1e-2):
                block.factors = None
            before = size
        block.factors = None
        for k, value in zip(places, guess, strict=True):
            values[k] = value
        return False

    def _projection_error(self, places: list[int], change: Vector) -> float:
        """A correction's size. An impulse is about 0, and so is no measure of its own error."""
        sizes = [abs(self.values[k]) + self._peaks[k] for k in places]
        floor = 1e-3 * max(map(abs, self.values[1 : 1 + len(self.free)])) + 1e-300
        return largest_ratio(change, [size + floor for size in sizes])

    def _factored(self, block: Block, residuals: Vector) -> Elimination:
        rows: list[dict[int, float]] = [{} for _ in residuals]
        for column, k in enumerate(block.unknowns):
            value = self.values[k]
            delta = 1e-7 * (abs(value) + self._peaks[k] or 1.0)
            if self._projections:
                delta += 1e-8 * max(map(abs, self.values[1 : 1 + len(self.free)]))
            for _ in range(8):
                self.spend(block.function.work + 4 * len(rows))
                self.values[k] = value + delta
                moved = block.function.call(self.values)
                pairs = list(zip(moved, residuals, strict=True))
                if any(abs(a - b) > 1e-10 * abs(b) for a, b in pairs):
                    break
                delta *= 1e3
            self.values[k] = value
            for row, (a, b) in zip(rows, pairs, strict=True):
                if a != b:
                    row[column] = (a - b) / delta
        factors = Elimination(rows)
        self.spend(factors.work)
        return factors

    def note_sizes(self) -> None:
        """Remember how large the unknowns get, at a point that is on the solution."""
        for block in self.blocks:
            for k in block.unknowns:
                self._peaks[k] = max(self._peaks[k], abs(self.values[k]))

    def has_rival_root(self, guesses: Vector) -> bool:
        """Whether another root is about as near the guesses, so that a module may take it.

        With a lag the perturbed system chooses the root, however far off that is.
        """
        found = self.values.copy()
        moved = {place for _, place in self._projections}
        places = [k for block in self.blocks for k in block.unknowns if k not in moved]
        distance = max((abs(found[k] - guesses[k]) for k in places), default=0.0)
        size = max((abs(found[k]) for k in places), default=0.0) or 1.0
        reach = 10 * size if self.model.lags else 2 * distance
        rival = False
        for shift in (-1, -0.3, -0.1, 0.1, 0.3, 1) if places else ():
            for k in places:
                self.values[k] = guesses[k] + shift * reach
            rates = self.rates(found[0], found[1 : 1 + len(self.free)])
            other = self.values
            rival |= (
                all(map(math.isfinite, rates))
                and max(abs(other[k] - found[k]) for k in places) > 1e-6 * size
                and max(abs(other[k] - guesses[k]) for k in places) < reach
            )
        self.values[:] = found
        for block in self.blocks:
            block.factors = None
        return rival


def _names_in(model: Model, exprs: list[sp.Expr]) -> list[str]:
    """The names that some expressions use, through definitions too."""
    names = [symbol.name for symbol in symbols_in(*exprs)]
    if any(name in model.definitions for name in names):
        names += (s.name for s in symbols_in(*model.definitions_for(exprs).values()))
    return names


def _in_order(model: Model) -> list[Sequence[tuple[str, int]]]:
    """The blocks, each after those whose unknowns it uses."""
    owner = {name: k for k, block in enumerate(model.blocks) for name, _ in block}
    needs = {}
    for k, block in enumerate(model.blocks):
        equations = [model.equations[number] for _, number in block]
        names = _names_in(model, [x for e in equations for x in (e.lhs, e.rhs)])
        needs[k] = sorted({owner[name] for name in names if name in owner} - {k})
    return [model.blocks[k] for k in TopologicalSorter(needs).static_order()]


def _isolated(model: Model, block: Sequence[tuple[str, int]]) -> sp.Expr | None:
    """A lone unknown, if it is only ever a factor of a term of its equation."""
    unknown, equation = sp.Symbol(block[0][0]), model.equations[block[0][1]]
    if len(block) > 1:
        return None
    slope, rest = [], []
    for way, side in ((1, equation.lhs), (-1, equation.rhs)):
        for term in sp.Add.make_args(side):
            factors = sp.Mul.make_args(term)
            if unknown in factors:
                slope.append(way * sp.Mul(*(x for x in factors if x != unknown)))
            else:
                rest.append(-way * term)
    if not slope or unknown.name in _names_in(model, [*slope, *rest]):
        return None
    return sp.Add(*rest) / sp.Add(*slope)
