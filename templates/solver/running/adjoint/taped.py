"""A run that keeps its tape, in bounded memory, and the way back through it."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple, cast

import numpy as np

from ...backend.arrays import Floats
from ...backend.interpreter import Loop
from ...core.engine import Engine
from ...core.problem import Problem
from ...core.progress import CHANGING, FULL, PAUSED, PROGRESS, RESUMED, Progress
from ...core.smooth import SMOOTH
from ...core.system import ATOL, RTOL, Kernels, Tables
from ...core.tape import LINE_KIND, LINE_NUMBERS, LINE_TIME, STEPPED
from ..jobs import Job
from ..rescaling import Ran, final_tolerances, scales_of
from .damping import damps_falsely
from .reversal import COLUMNS, Adjoint, gradient_errors, reverse

# How many are kept; the rest of a run is taped again when it is needed.
TAPE_NUMBERS = 1_000_000
STEPS_TOO_LONG = "steps that suit the states are too long for the derivatives"


class NoAdjointError(ValueError):
    """Only forward sensitivities can give this gradient."""


class Stretch(NamedTuple):
    """A part of a run that has one method and one tape."""

    method: str
    checkpoint: Floats  # the run as it began
    tape: Floats | None


class Reversal(NamedTuple):
    """What the way back gives."""

    by_inputs: Floats  # without what they do through the initial values
    by_starts: Floats  # for each row
    errors: Floats  # of those two, side by side
    sizes: Floats  # what each of the first was summed from


@lru_cache(maxsize=32)
def taping_engine(engine: Engine, inputs: tuple[int, ...]) -> Engine:
    return Engine(engine.problem, engine.rates, engine.backend, 0, inputs, taped=True)


def transposed(problem: Problem) -> Problem:
    first = problem.equations.first.copy()
    own = first[:, 1] < len(problem.rows)
    first[own] = first[own, ::-1]
    return replace(problem, equations=replace(problem.equations, first=first))


@lru_cache(maxsize=32)
def reversing_loop(taping: Engine, name: str, adjoint: Adjoint) -> tuple[Loop, Tables]:
    """A method's loop for the way back, and the tables that `reverse` takes."""
    problem, rows = taping.problem, len(taping.problem.rows)
    engine = Engine(
        transposed(problem), taping.rates, taping.backend, 1, [0] * COLUMNS, unset=[0]
    )
    slopes = taping.layout.active(problem.equations.first)
    switching = problem.switching or problem.equations
    resets = [
        (event, row) for event, jump in enumerate(problem.jumps) for row in jump.rows
    ]
    results = len(problem.switches) + len(problem.jumps) + np.arange(len(resets))
    indices = (
        slopes[slopes[:, 2] >= rows] - [0, 0, rows],
        taping.layout.active(switching.first),
        np.column_stack([np.reshape(resets, (-1, 2)), results]),
    )
    tables = (
        engine.system_tables(adjoint.rows, adjoint.slots),
        adjoint.tables(engine.problem),
        *(np.array(table, dtype=np.int32, order="C") for table in indices),
        switching.size,
    )
    kernels = Kernels(cast(Any, adjoint.reverser), taping.rates, SMOOTH)
    title = f"the adjoint of {name}" + " on implicit equations" * bool(problem.unknowns)
    return taping.backend.link(reverse, kernels, title), tables


class TapedJob(Job):
    """A job of order 0 for one solve, whose tape serves for derivatives by some inputs."""

    def __init__(
        self, job: Job, adjoints: dict[str, Adjoint], inputs: tuple[int, ...]
    ) -> None:
        vars(self).update(vars(job))
        self.engine, self.adjoints = taping_engine(job.engine, inputs), adjoints
        self.stretches: list[Stretch] = []

    def new_tape(self, name: str) -> Floats:
        problem, rows = self.problem, len(self.problem.rows)
        slopes = len(problem.switching.first) if problem.switching else 0
        width = LINE_NUMBERS + max(
            self.memory + self.adjoints[name].taped * rows, rows + slopes
        )
        least = 16 + 8 * (len(problem.switches) + len(problem.jumps))
        return np.empty((max(TAPE_NUMBERS // width, least), width))

    def advance(
        self,
        engine: Engine,
        settings: Floats,
        times: Floats,
        inputs: Floats,
        starts: Floats,
        runs: Floats,
        out: Floats,
        log: Floats,
    ) -> Ran | None:
        self.call = (settings, times, inputs, starts)
        self.runs = runs
        self.stretches = []
        used, kept, progress = [], 0, Progress(runs[0])
        for name in self.methods:
            used.append(name)
            while True:
                checkpoint = runs.copy()
                tape = self.taped(name, runs, out)
                if progress.status == FULL:
                    self.fill *= 4
                    return None
                kept += tape.size
                last = progress.status not in (PAUSED, CHANGING)
                self.stretches.append(
                    Stretch(
                        name, checkpoint, tape if last or kept < TAPE_NUMBERS else None
                    )
                )
                if progress.status != PAUSED:
                    break
                progress.status = RESUMED
            if progress.status != CHANGING:
                break
            progress.status = RESUMED
        return Ran(runs, out, log, used)

    @property
    def held_settings(self) -> Floats:
        """Those of the run, with the atol that each row came to have."""
        settings, scales = self.call[0], scales_of(self.runs, len(self.problem.rows))[0]
        return np.append(settings[:ATOL], final_tolerances(settings, scales))

    def taped(self, name: str, runs: Floats, out: Floats) -> Floats:
        """Take a run on until its tape is half full, and give that."""
        engine, method = self.engine, self.methods[name]
        loop, tables = engine.loops.get(method) or engine.link(
            name, method, self.surfaces
        )
        tape = self.new_tape(name)
        loop((tables, self.fill, *self.call, runs, out, tape))
        progress = Progress(runs[0])
        lines, progress.logged = progress.logged, 0
        if progress.spoilt or lines > len(tape):
            raise NoAdjointError(
                "the solution touches a surface, rests on one, or meets several at once, where an input may move it"
            )
        return tape[:lines]

    def reversed(self, weights: Floats) -> Reversal:
        """The derivatives of the sum of `weights`, (T, n), times the states."""
        settings, times, engine = self.held_settings, self.call[1], self.engine
        rows, count = len(self.problem.rows), len(engine.layout.taped)
        width = max(COLUMNS, engine.backend.lanes)
        loads = np.zeros((len(times), rows))
        loads[:, : weights.shape[1]] = weights
        whole, sizes = np.zeros((count + rows, width)), np.zeros((2, count))
        inputs, left = self.runs[0, PROGRESS + engine.size : self.kept.stop], len(times)
        for name, checkpoint, tape in self.stretches[::-1]:
            if tape is None:
                tape = self.taped(
                    name, checkpoint.copy(), np.empty((1, len(times) + 1, self.width))
                )
            growth = self.adjoints[name].growth
            if damps_falsely(self, tape, inputs, settings[RTOL], growth):
                raise NoAdjointError(STEPS_TOO_LONG)
            loop, tables = reversing_loop(engine, name, self.adjoints[name])
            arrays = tape, loads[:left], whole[count:].ravel(), whole[:count], sizes
            left = cast(
                int, loop((tables, 4 * self.fill, settings, times, inputs, *arrays))
            )
            if left < 0:
                raise NoAdjointError("a step's transposed equations cannot be solved")
        whole[count:, 0] += loads[:left].sum(axis=0)
        if self.problem.unknowns:
            self.eliminate_unknowns(whole, tape, inputs)
        if not np.isfinite(whole).all():
            raise NoAdjointError("a derivative of the equations is not finite")
        return Reversal(
            whole[:count, 0], whole[count:, 0], gradient_errors(whole), sizes[0]
        )

    def eliminate_unknowns(
        self, whole: Floats, tape: Floats | None, inputs: Floats
    ) -> None:
        """At the start, pass the adjoints of the unknowns on to what they are solved from."""
        from scipy.sparse import csr_array
        from scipy.sparse.linalg import splu

        problem = self.problem
        layout = self.engine.layout
        unknowns = list(self.problem.unknowns)
        rows, count = len(problem.rows), len(layout.taped)
        if tape is None or not len(tape) or tape[0, LINE_KIND] != STEPPED:
            raise NoAdjointError("the run has no step")
        jac = problem.equations(tape[0, LINE_TIME], tape[0, LINE_NUMBERS:], inputs, 1)[
            1
        ]
        number, row, variable = layout.active(problem.equations.first).T
        places = (variable + count) % (rows + count), row
        slopes = csr_array((jac[number], places), shape=(count + rows, rows))[
            :, unknowns
        ]
        own = count + np.array(unknowns)
        whole -= slopes @ splu(slopes[own].tocsc()).solve(whole[own])
        whole[own] = 0.0
