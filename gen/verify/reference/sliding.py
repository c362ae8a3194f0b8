"""Filippov's motion along surfaces: the mean of the sides' own rates, which keeps to each."""

import math
from collections.abc import Callable
from typing import NamedTuple

import sympy as sp

from ...model import Model
from ...model.lower.rates import chained
from ...model.schema.terms import subexpressions, substituted, symbols_in
from ...names import split_primes
from .arithmetic import Elimination, Vector
from .formulas import Formulas, Function, UnfollowedError

MOST_STUCK = 4  # at once: the sides of them all are evaluated
MOST_JUMPS = 200  # switches that are examined
LONGEST = 2000  # subexpressions of a surface


class Drive(NamedTuple):
    """What sliding keeps at 0: a surface's rate or, if it has an unknown, itself."""

    function: Function
    direct: bool


def _drive(model: Model, surface: sp.Expr) -> tuple[sp.Expr, bool] | None:
    for symbol, formula in reversed(model.definitions_for([surface]).items()):
        surface = substituted(surface, {symbol: formula})
    moved = model.reduction.projected if model.reduction else {}
    states = {on: x for x, on in moved.items()}
    names = {states.get(s.name, s.name) for s in symbols_in(surface)}
    if names & set(model.unknowns):
        return surface, True
    parts = subexpressions([surface])
    if not names & set(model.states) or len(parts) > LONGEST:
        return None
    rates: dict[sp.Expr, sp.Expr] = {}
    for part in parts:
        if not part.is_Symbol:
            rates[part] = chained(part, [rates[a] for a in part.args])
        elif split_primes(name := states.get(part.name, part.name))[0] in model.orders:
            rates[part] = sp.Symbol(f"{name}'")
        else:
            rates[part] = sp.Integer(name == model.time)
    return rates[surface], False


class Contacts:
    """The switches that the solution may stick on.

    Attributes:
        stuck: The share of each that it is stuck on.
        offsets: Where each surface was last left. Its errors up to then are taken off it.
        slid: Whether any run has stuck.
    """

    def __init__(
        self, formulas: Formulas, values: Vector, solve: Callable[[], bool]
    ) -> None:
        """`solve` finds the unknowns among `values`, with the switches as they are held."""
        self.formulas, self.values, self._solve = formulas, values, solve
        jumps = [] if formulas.model.discrete else list(formulas.jumps.items())
        drives = {k: _drive(formulas.model, x) for k, x in jumps[:MOST_JUMPS]}
        self.drives = {
            k: Drive(formulas.function([d[0]]), d[1]) for k, d in drives.items() if d
        }
        self._spelt_out = set(formulas.equalities)
        self.stuck: dict[int, float] = {}
        self.offsets: dict[int, float] = {}
        self.slid = False

    def clear(self) -> None:
        self.stuck.clear()
        self.offsets.clear()
        self.formulas.shares[:] = [0.0] * len(self.formulas.shares)

    def _corner(self, wanted: list[int]) -> Vector:
        if not self._solve():
            return [math.nan] * (len(wanted) + len(self.values))
        drives = [self.drives[k].function.call(self.values)[0] for k in wanted]
        return [*drives, *self.values]

    def _mean(
        self,
        numbers: list[int],
        corners: dict[tuple[float, ...], Vector],
        sides: tuple[float, ...] = (),
    ) -> Vector:
        """The drives and the values, at the present shares of the switches after `sides`."""
        if len(sides) == len(numbers):
            if sides not in corners:
                for k, side in zip(numbers, sides, strict=True):
                    self.formulas.held[k] = side
                corners[sides] = self._corner(numbers)
            return corners[sides]
        below, above = (self._mean(numbers, corners, (*sides, s)) for s in (-1.0, 1.0))
        weight = (1 + self.stuck[numbers[len(sides)]]) / 2
        found = [a + weight * (b - a) for a, b in zip(below, above, strict=True)]
        if numbers[len(sides)] in self._spelt_out:
            # What is the same on both sides may have a value of its own on the surface.
            on = self._mean(numbers, corners, (*sides, 0.0))
            rows = zip(found, below, on, above, strict=True)
            found = [own if a == b else x for x, a, own, b in rows]
        return found

    def blend(self) -> bool:
        """Set the values to the mean that keeps to every stuck surface. Gives whether there is one."""
        numbers = list(self.stuck)
        corners: dict[tuple[float, ...], Vector] = {}
        count, shares = len(numbers), self.formulas.shares
        for k in numbers:
            self.stuck[k] = shares[k] = 0.0
        solved = False
        for _ in range(12):
            drives = self._mean(numbers, corners)[:count]
            rows: list[dict[int, float]] = [{} for _ in numbers]
            for column, k in enumerate(numbers):
                self.stuck[k] += 1
                for row, a, b in zip(
                    rows, self._mean(numbers, corners), drives, strict=False
                ):
                    row[column] = a - b
                self.stuck[k] -= 1
            try:
                steps = Elimination(rows).solve(drives)
            except ZeroDivisionError:
                break
            for k, step in zip(numbers, steps, strict=True):
                self.stuck[k] -= step
            if solved := count == 1 or max(map(abs, steps)) < 1e-11:
                break
        self.values[:] = self._mean(numbers, corners)[count:] if solved else self.values
        # What cancels between the sides, as a stuck body's acceleration does, is exactly 0.
        for place, sides in enumerate(
            list(zip(*corners.values(), strict=True))[count:]
        ):
            if abs(self.values[place]) < 1e-14 * (max(sides) - min(sides)):
                self.values[place] = 0.0
        for k in numbers:
            self.formulas.held[k], shares[k] = 0.0, self.stuck[k]
        return solved and all(map(math.isfinite, self.stuck.values()))

    def _drive_at(self, k: int, side: float) -> float:
        held, self.formulas.held[k] = self.formulas.held[k], side
        found = self.blend() if self.stuck else self._solve()
        drive = self.drives[k].function.call(self.values)[0] if found else math.nan
        self.formulas.held[k] = held
        return drive

    def free(self, k: int, surface: float, side: float) -> None:
        """Leave a surface, whose true value is given, for one side."""
        self.stuck.pop(k, None)
        self.formulas.shares[k], self.formulas.held[k] = 0.0, side
        scale = max(map(abs, self.values[1:]))
        direct = self.drives[k].direct
        self.offsets[k] = surface * (not direct) - side * 1e-14 * scale

    def holds(self, k: int, surface: float, way: float) -> bool:
        """Whether the solution stays on a surface that it lies on. If so, it is made to."""
        way = 1.0 if self.drives[k].direct else way
        below, on, above = (way * self._drive_at(k, side) for side in (-1.0, 0.0, 1.0))
        least = (1e-16 if self.drives[k].direct else 1e-9) * (abs(below) + abs(above))
        if k in self._spelt_out and abs(on) < 1e-3 * least:
            self.offsets[k], self.formulas.held[k] = surface, 0.0
            return True
        if not (below > least > 0 and above < -least):
            return False
        if len(self.stuck) == MOST_STUCK:
            raise UnfollowedError("it sticks on too many surfaces at once")
        self.stuck[k] = self.formulas.held[k] = 0.0
        if not self.blend():
            raise UnfollowedError("the surfaces that it sticks on are not independent")
        self.offsets[k], self.slid = surface, True
        return True
