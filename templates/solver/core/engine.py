"""Prepares a problem's tables, and links its step loops, on one backend."""

from collections.abc import Collection, Sequence

import numpy as np

from ..backend.arrays import Floats
from ..backend.interpreter import NUMPY, Backend, Loop
from .integration import integrate
from .layout import Layout
from .method import Method
from .problem import POLE, RADIUS, Problem
from .starting import start_results
from .system import AnySurfaces, Kernels, Rates, Tables

NO_LOG = np.empty((0, 2))
FIRST_FILL = 8


class Engine:
    """A problem and its sensitivities, laid out for a backend."""

    def __init__(
        self,
        problem: Problem,
        rates: Rates,
        backend: Backend,
        order: int = 0,
        wrt: Sequence[int] = (),
        sizes: Sequence[float] = (),
        unset: Collection[int] = (),
        taped: bool = False,
    ) -> None:
        self.problem, self.rates, self.backend = problem, rates, backend
        self.layout = Layout(problem, order, wrt, backend.lanes, unset, taped)
        self.sizes = np.array(sizes, dtype=float)  # declared, of the inputs in `wrt`
        self.outputs = self.layout.outputs()
        self.size = self.layout.starts[3]
        self.given_positions = np.array(
            [*range(len(problem.rows)), *self.outputs[problem.states :].tolist()],
            dtype=np.intp,
        )
        self.nominal_starts = start_results(self.layout, problem.nominal, False)
        self.loops: dict[Method, tuple[Loop, Tables]] = {}

    def on(self, backend: Backend, unset: Collection[int] = ()) -> "Engine":
        order, taped = self.layout.order, self.layout.taped
        wrt = taped or self.layout.wrt.tolist()
        return Engine(
            self.problem,
            self.rates,
            backend,
            order,
            wrt,
            self.sizes.tolist(),
            unset,
            bool(taped),
        )

    def starts(self, inputs: Floats, many: bool) -> Floats:
        if inputs is self.problem.nominal or self.problem.starts.constant:
            return self.nominal_starts
        return start_results(self.layout, inputs, many)

    @property
    def guard_kinds(self) -> list[int]:
        """Of those to watch. The step's error shows a jump at a zero radius, but not its sensitivities' impulse."""
        derivatives = self.layout.order or self.layout.taped
        return [
            kind for kind, _ in self.problem.guards if kind != RADIUS or derivatives
        ]

    def system_tables(self, vectors: int, slots: int) -> Tables:
        """What `new_system` takes."""
        problem, layout = self.problem, self.layout
        second = problem.switching or problem.energy_sizes or problem.equations
        kinds = self.guard_kinds
        guard_program = problem.guard_program if kinds else None
        return (
            layout.shape(vectors, slots),
            layout if self.backend is NUMPY else layout.sweeps(),
            tuple(
                self.backend.address(p.function, p.indexed, max(layout.order, 1))
                for p in (
                    problem.equations,
                    second,
                    guard_program or second,
                    problem.rounding or second,
                )
            ),
            self.rates.tables(problem),
            layout.wrt,
            self.sizes,
            np.array(problem.kicks, dtype=float).reshape(-1, 4),
            self.outputs,
            np.array(kinds, dtype=np.int32),
            kinds.count(POLE),
            guard_program.size if guard_program else 0,
            problem.table_data,
            problem.corner_times,
        )

    def link(
        self, name: str, method: Method, surfaces: AnySurfaces
    ) -> tuple[Loop, Tables]:
        """A method's step loop, and the tables that `integrate` takes."""
        problem, layout = self.problem, self.layout
        tables = (
            self.system_tables(method.rows, method.slots),
            surfaces.tables(layout),
            method.tables(problem),
            layout.seeds(),
            self.size,
        )
        title = (
            name
            + " on implicit equations" * bool(problem.unknowns)
            + " with switches" * bool(problem.switches)
            + " that stick" * bool(problem.latches)
        )
        kernels = Kernels(method.stepper, self.rates, surfaces)
        self.loops[method] = self.backend.link(integrate, kernels, title), tables
        return self.loops[method]
