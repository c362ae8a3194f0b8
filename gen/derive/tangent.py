"""The tangent system: a model's equations, beside their variation along one direction of its inputs.

The variation of a state is its first derivative along that direction. So the tangent system's
derivatives of one order are the model's of the next, and no solver needs to know of that order.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import sympy as sp

from ..ir.systems import MovingSwitch
from .calculus.chain import directional
from .derivation import Derivation, Stable
from .guards import StepGuard
from .piecewise.switches import reached_switches


class Tangent(Derivation):
    """The rows are the states, their variations, any other unknowns, theirs, and any clock.

    Attributes:
        mark: What is put before a name for its variation.
        inputs: The model's, then the variation of each.
    """

    def __init__(self, base: Derivation) -> None:
        self.base, self.model, system = base, base.model, base.system
        names = *system.rows, *self.model.inputs, *map(str, system.named)
        self.mark = "δ" * (1 + max(len(k) - len(k.lstrip("δ")) for k in names))
        self.inputs = *self.model.inputs, *map(self.varied, self.model.inputs)
        count, end = base.state_count, len(system.rows) - bool(system.switches)
        self._groups = slice(count), slice(count, end)
        self._moving = *system.rows[:end], *self.model.constants
        rows = self._doubled(system.rows)
        self.variables = tuple(map(sp.Symbol, (*rows, *self.model.constants)))
        self.system = replace(
            system,
            rows=tuple(rows),
            implicit={**system.implicit}
            | {self.varied(name): k for name, k in system.implicit.items()},
            projected={**system.projected}
            | {self.varied(x): self.varied(on) for x, on in system.projected.items()},
            # The variation jumps at a kink.
            switches=tuple(replace(s, continuous=False) for s in system.switches),
            events=tuple(
                replace(
                    e,
                    resets={**e.resets}
                    | dict.fromkeys(map(self.varied, e.resets), sp.nan),
                )
                for e in system.events
            ),
            measure_formulas=(),
        )

    def varied(self, name: object) -> str:
        return f"{self.mark}{name}"

    def _doubled(self, labels: Iterable[object]) -> list[str]:
        """A label for each of the model's rows, and for its variation, in the order of these rows."""
        names = list(map(str, labels))
        parts = (names[group] for group in self._groups)
        doubled = [name for part in parts for name in (*part, *map(self.varied, part))]
        return doubled + names[self._groups[1].stop :]

    def _with_variations(self, formulas: Stable, labels: Iterable[str]) -> Stable:
        """The functions that have some labels, among those given and their variations."""
        changes = {sp.Symbol(k): sp.Symbol(self.varied(k)) for k in self._moving}
        named, found = directional(*formulas, changes, self.mark)
        functions = {str(label): expr for label, expr in formulas[1].items()}
        functions |= {self.varied(label): expr for label, expr in found.items()}
        return named, {sp.Symbol(label): functions[label] for label in labels}

    @property
    def state_count(self) -> int:
        return 2 * self.base.state_count

    def equation_formulas(self) -> Stable:
        formulas = self.base.equation_formulas()
        return self._with_variations(formulas, self._doubled(formulas[1]))

    def start_formulas(self) -> Stable:
        formulas = self.base.start_formulas()
        return self._with_variations(formulas, self._doubled(formulas[1]))

    def switching_formulas(self) -> Stable:
        formulas, system = self.base.switching_formulas(), self.system
        tests = list(map(str, formulas[1]))[: len(system.switches) + len(system.events)]
        resets = (
            f"{state} after {k}"
            for k, event in enumerate(system.events, 1)
            for state in event.resets
        )
        return self._with_variations(formulas, [*tests, *resets])

    def output_formulas(self) -> Stable:
        formulas = self.base.output_formulas()
        return self._with_variations(formulas, map(self.varied, formulas[1]))

    @cached_property
    def features(self) -> list[StepGuard]:
        return self.base.features


def moved_jumps(derivation: Derivation) -> tuple[MovingSwitch, ...]:
    """The jumps in the rates, and the events, that an input can move in time.

    A variation leaps there, and the tangent system lacks that leap. A kink gives none.
    """
    system, clock = derivation.system, len(derivation.system.rows) - 1
    if derivation.model.discrete or not system.switches:
        return ()
    slopes = derivation.switching.stages[1].results

    def moved(name: str, switches: Iterable[int]) -> list[MovingSwitch]:
        own = set(switches)
        by = sorted({k for row, k in slopes if row in own and k != clock})
        names = tuple(derivation.variables[k].name for k in by)
        return [MovingSwitch(name, 3, names if by[0] > clock else None)] if by else []

    found = [
        surface
        for k, switch in enumerate(system.switches)
        if switch.in_equations and not switch.continuous
        for surface in moved(switch.name, [k])
    ]
    for event in system.events:
        reached = reached_switches(event.condition, system.switches, system.named)
        found += moved(event.name, reached)
    return tuple(found)
