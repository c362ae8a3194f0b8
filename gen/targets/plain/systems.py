"""Writes the functions and the tables of one system of equations."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from ...ir import Problem
from ...ir.programs import Call, Expr, Program, names_in
from ...ir.systems import System
from ..python.progressions import MOST_LISTED, names_text
from .functions import (
    Function,
    Layout,
    expansion_function,
    rows_of,
    slopes_function,
    stages_of,
    t_terms_function,
    values_function,
)
from .inlining import Key, needed


class JumpSource(NamedTuple):
    name: str
    kind: str
    rows: tuple[int, ...]
    function: str
    reset: Function | None
    at_start: bool
    switches: tuple[int, ...]  # the sides that its condition reads


def guard_kinds(system: System) -> list[str]:
    return ["kink" if kind == "RADIUS" else kind.lower() for kind, _ in system.guards]


def has_roots(program: Program) -> bool:
    """Whether a power may have an infinite slope where a state rests at 0."""
    for part in program.parts:
        match part:
            case Call("power_derivative", _):
                return True
            case Call("pow", (base, Fraction() as power)) if power.denominator > 1:
                if power.denominator > 2 or base in program.rows:
                    return True
    return False


@dataclass(frozen=True, eq=False)
class SystemSource:
    """What `equations.py.jinja` prints. A part is written only if it is asked for."""

    problem: Problem
    system: System
    layout: Layout
    roots: bool  # see `has_roots`
    name: str = "IDEAL"
    heading: str = ""
    lags: tuple[str, ...] = ()

    @property
    def prefix(self) -> str:
        return f"{self.name.lower()}_" * (self.name != "IDEAL")

    @property
    def rows(self) -> str:
        shown = len(self.problem.states)
        if self.system.rows[:shown] != self.problem.states:
            return names_text(self.system.rows, self.problem.arrays)
        more = self.system.rows[shown:]
        listed = names_text(more, self.problem.arrays).removeprefix("tuple")
        listed = f"*{listed}" if len(more) > MOST_LISTED else listed[1:-1].rstrip(",")
        return f"(*STATES, {listed})" if more else "STATES"

    @property
    def at_start(self) -> dict[int, tuple[int, ...]]:
        return {k: jump.switches for k, jump in enumerate(self.jumps) if jump.at_start}

    @property
    def algebraic(self) -> tuple[int, ...]:
        return self.system.unknowns

    @property
    def projected(self) -> dict[int, int]:
        return dict(self.system.constraints.moved) if self.system.constraints else {}

    @property
    def switches(self) -> list[str]:
        return [switch.name for switch in self.system.switches]

    @property
    def floors(self) -> list[bool]:
        return [switch.kind == "whole" for switch in self.system.switches]

    @property
    def felt_from(self) -> list[int]:
        return [1 + s.continuous if s.reported else 3 for s in self.system.switches]

    @property
    def guard_kinds(self) -> list[str]:
        return guard_kinds(self.system)

    @cached_property
    def rates(self) -> Function:
        program = self.system.equations
        results = program.stages[0].results
        return values_function(
            program, self.layout, results, program.functions, self.roots
        )

    @cached_property
    def by_states(self) -> Function:
        columns = range(len(self.system.rows))
        return slopes_function(
            self.system.equations, self.layout, columns, "f_x", self.roots
        )

    @cached_property
    def by_inputs(self) -> Function:
        program = self.system.equations
        columns = range(len(self.system.rows), len(program.variables))
        return slopes_function(program, self.layout, columns, "f_p", self.roots)

    @cached_property
    def t_terms(self) -> Function:
        return t_terms_function(self.system.equations, self.layout, self.roots)

    @cached_property
    def initial_values(self) -> Function:
        program = self.system.initial_values
        return self._expansion(program, range(len(program.functions)))

    @property
    def _switching(self) -> Program:
        return self.system.switching or self.system.equations

    def _expansion(
        self, program: Program, rows: range, lenient: bool = True, least: int = 0
    ) -> Function:
        stages = stages_of(program, rows, max(self.problem.direct_order, least))
        labels = [program.functions[row] for row in rows]
        return expansion_function(program, self.layout, stages, labels, lenient)

    def _values(self, program: Program, rows: list[int] | range) -> Function:
        results = rows_of(program.stages[0].results, rows)
        labels = [program.functions[row] for row in rows]
        return values_function(
            program, self.layout, dict(sorted(results.items())), labels, lenient=True
        )

    @cached_property
    def surfaces(self) -> Function:
        return self._expansion(
            self._switching, range(len(self.system.switches)), least=1
        )

    @cached_property
    def conditions(self) -> Function:
        first = len(self.system.switches)
        return self._values(
            self._switching, range(first, first + len(self.system.jumps))
        )

    @cached_property
    def guards(self) -> Function:
        program = self.system.guard_program or self.system.equations
        return self._values(program, range(len(self.system.guards)))

    def _sides_in(self, row: int) -> tuple[int, ...]:
        """The switches, other than floors, that one of the switching functions reads."""
        program = self._switching
        test, held = (
            program.stages[0].results[row,],
            program.inputs[-len(self.floors) :],
        )
        read = names_in([test, *(s.expr for s in needed(program.steps, [test]))])
        return tuple(
            k for k, name in enumerate(held) if name in read and not self.floors[k]
        )

    @property
    def triggers(self) -> list[int]:
        """The switches in the events' conditions."""
        return sorted({k for jump in self.jumps for k in jump.switches})

    @property
    def peaks(self) -> list[tuple[str, int]]:
        """Each extreme, with the switches of its rate."""
        rows = zip(self.problem.measures, self._measure_rows(), strict=True)
        return [(m.name, k) for m, row in rows if row for k in self._sides_in(row + 2)]

    @cached_property
    def jumps(self) -> list[JumpSource]:
        system, program, found = self.system, self._switching, []
        count = len(system.switches)
        first = count + len(system.jumps)
        for number, jump in enumerate(system.jumps):
            rows, first = range(first, first + len(jump.rows)), first + len(jump.rows)
            kinds = {"failure": jump.failure, "stop": jump.stop, "beta": jump.beta}
            found.append(
                JumpSource(
                    jump.name,
                    next((kind for kind, holds in kinds.items() if holds), "event"),
                    jump.rows,
                    f"reset_{number + 1}" if system.jumps[1:] else "reset",
                    self._expansion(program, rows, lenient=False) if rows else None,
                    bool(jump.at_start) or (jump.beta and self.problem.discrete),
                    self._sides_in(count + number),
                )
            )
        return found

    def _measure_rows(self) -> list[int | None]:
        """Where each measure's three formulas begin. An integral may have none."""
        first = len(self._switching.functions) - 3 * len(self.system.moments)
        lines = (measure.line for measure in self.problem.measures)
        return [
            None if k is None or not self.system.moments else first + 3 * k
            for k in lines
        ]

    @cached_property
    def measured(self) -> Function:
        program, measures = self._switching, self.problem.measures
        stages: list[dict[Key, Expr]] = [
            {} for _ in range(self.problem.direct_order + 1)
        ]
        for k, (measure, row) in enumerate(
            zip(measures, self._measure_rows(), strict=True)
        ):
            own: list[dict[Key, Expr]] = [{(0,): Fraction(0)}]
            if row is not None:
                own = [rows_of(stage.results, [row]) for stage in program.stages]
            elif measure.name in program.rows:
                own = [
                    {(0,): measure.name},
                    {(0, program.rows.index(measure.name)): Fraction(1)},
                ]
            for stage, results in zip(stages, own, strict=False):
                stage |= {(k, *key[1:]): expr for key, expr in results.items()}
        return expansion_function(
            program, self.layout, stages, [m.name for m in measures], True
        )

    @cached_property
    def watched(self) -> Function:
        program, results = self._switching, dict[Key, Expr]()
        for k, row in enumerate(self._measure_rows()):
            for part, otherwise in enumerate((Fraction(1), Fraction(0))):
                results[2 * k + part,] = (
                    otherwise
                    if row is None
                    else program.stages[0].results[row + 1 + part,]
                )
        labels = [
            f"{m.name} {part}"
            for m in self.problem.measures
            for part in ("counts", "rises")
        ]
        return values_function(program, self.layout, results, labels)
