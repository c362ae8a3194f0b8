"""A run's measures, from every point that it stops at."""

import math
from typing import NamedTuple

from .equations import Equations

SENSES = {"maximum": 1, "minimum": -1}


class Kept(NamedTuple):
    value: float
    t: float
    rivalled: bool = False  # whether another time is as good, or nearly


class MeasuredValues:
    """The run stops wherever an extreme's rate changes sign, since that is one of its surfaces."""

    def __init__(self, equations: Equations, length: float) -> None:
        self.equations, self.length = equations, length
        self.kept: dict[str, Kept] = {}

    def observe(self, t: float, settled: bool = True) -> None:
        """Look at the point that was last evaluated. Unless it is `settled`, events may still change it."""
        equations = self.equations
        for name, measure in equations.model.measures.items():
            if measure.kind == "integral":
                continue
            value, watched, _ = equations.measures[name].call(equations.values)
            best = self.kept.get(name)
            sense = SENSES.get(measure.kind.removeprefix("time_of_"), 0)
            if not watched or (sense and not settled):
                continue
            if best is None:
                self.kept[name] = Kept(value, t)
            elif sense:
                near = abs(value - best.value) <= 1e-8 * abs(value)
                rivalled = near and (
                    best.rivalled or abs(t - best.t) > 1e-4 * self.length
                )
                if sense * (value - best.value) > 0:
                    self.kept[name] = Kept(value, t, rivalled)
                elif rivalled:
                    self.kept[name] = best._replace(rivalled=True)

    def measures(self) -> dict[str, float]:
        """Each that is certain so far. It is NaN if its condition has not held."""
        found = {}
        for name, measure in self.equations.model.measures.items():
            best = self.kept.get(name, Kept(math.nan, math.nan))
            timed = measure.kind.startswith("time")
            if measure.kind != "integral" and not (timed and best.rivalled):
                found[name] = best.t if timed else best.value
        return found
