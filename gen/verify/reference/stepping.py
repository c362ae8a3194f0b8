"""One step: by extrapolating Gragg's midpoint rule or, if stiff, by collocation.

Neither needs a table of coefficients. See Hairer, Norsett and Wanner, section II.9.
"""

import math
from typing import NamedTuple

from .arithmetic import Vector, largest_ratio
from .collocation import collocated
from .equations import Equations

MIDPOINT_COUNTS = 2, 4, 6, 8, 10, 12, 14, 16
GROWTH = (
    0.8,
    1.1,
    1.5,
    2.0,
    3.0,
)  # of the next step, by the columns that were not needed


class Step(NamedTuple):
    y: Vector
    growth: float


class Stepper:
    """Steps of any length from one point."""

    def __init__(
        self,
        equations: Equations,
        t: float,
        y: Vector,
        tolerance: float,
        floors: Vector,
    ) -> None:
        self.equations, self.t, self.y = equations, t, y
        self.tolerance, self.floors = tolerance, floors
        self.slope = equations.rates(t, y)
        self.values = equations.values.copy()
        self._jacobian: list[dict[int, float]] = []

    def step(self, h: float, stiff: bool) -> Step | None:
        """The states after a step, if that meets the tolerance."""
        self.equations.values[:] = self.values
        return self._stiff_step(h) if stiff else self._plain_step(h)

    def _moved(self, change: Vector) -> Vector:
        return [a + b for a, b in zip(self.y, change, strict=True)]

    def _allowed(self, change: Vector) -> Vector:
        trios = zip(self.y, change, self.floors, strict=True)
        return [self.tolerance * max(abs(a), abs(a + b), low) for a, b, low in trios]

    def _error(self, change: Vector, rougher: Vector) -> float:
        gaps = [a - b for a, b in zip(change, rougher, strict=True)]
        return largest_ratio(gaps, self._allowed(change))

    def _plain_step(self, h: float) -> Step | None:
        table: list[Vector] = []
        before = math.inf
        for j, count in enumerate(MIDPOINT_COUNTS):
            row = [self._midpoint(h, count)]
            for k, above in enumerate(table):
                ratio = count / MIDPOINT_COUNTS[j - k - 1]
                weight, pairs = 1 / (ratio * ratio - 1), zip(row[k], above, strict=True)
                row.append([a + (a - b) * weight for a, b in pairs])
            if table:
                error = self._error(row[-1], table[-1])
                if j >= 2 and error <= 1:
                    spare = min(len(MIDPOINT_COUNTS) - j, len(GROWTH)) - 1
                    return Step(self._moved(row[-1]), GROWTH[spare])
                if error == math.inf or (j >= 3 and error > before):
                    return None
                before = error
            table = row
        return None

    def _stiff_step(self, h: float) -> Step | None:
        """Five stages give the error, and a first guess for six, which are far better."""
        guess, ends = [[0.0] * 4 for _ in self.y], []
        for _ in range(2):
            guess = [[*row, 0.0] for row in guess]
            try:
                end = collocated(
                    self._rates,
                    self._slopes(),
                    h,
                    guess,
                    self._allowed,
                    self.equations.spend,
                )
            except ZeroDivisionError:
                return None
            if end is None:
                return None
            ends.append(end)
        error = self._error(ends[1], ends[0]) / 10
        if error > 1:
            return None
        growth = min(2.5, 0.8 / math.sqrt(math.sqrt(math.sqrt(error + 1e-30))))
        return Step(self._moved(ends[1]), growth)

    def _rates(self, since: float, change: Vector) -> Vector:
        return self.equations.rates(self.t + since, self._moved(change))

    def _midpoint(self, length: float, count: int) -> Vector:
        h = length / count
        old, new = [0.0] * len(self.y), [h * rate for rate in self.slope]
        for k in range(1, count):
            rates = self._rates(k * h, new)
            old, new = new, [a + 2 * h * f for a, f in zip(old, rates, strict=True)]
        rates = self._rates(length, new)
        return [(a + b + h * f) / 2 for a, b, f in zip(old, new, rates, strict=True)]

    def _slopes(self) -> list[dict[int, float]]:
        """The Jacobian, by differences."""
        if not self._jacobian:
            self._jacobian = [{} for _ in self.y]
            for j, (x, floor) in enumerate(zip(self.y, self.floors, strict=True)):
                moved = self.y.copy()
                moved[j] += 1e-8 * max(abs(x), 1e-3 * floor)
                rates = self.equations.rates(self.t, moved)
                for row, a, b in zip(self._jacobian, rates, self.slope, strict=True):
                    if a != b and math.isfinite(a):
                        row[j] = (a - b) / (moved[j] - x)
        return self._jacobian

    def between(self, h: float, end: Vector, slope: Vector, share: float) -> Vector:
        """Hermite's cubic, at a share of a step."""
        s, r = share, 1 - share
        return [
            a + s * s * (3 - 2 * s) * (b - a) + h * s * r * (r * f - s * g)
            for a, b, f, g in zip(self.y, end, self.slope, slope, strict=True)
        ]
