"""Runs the step loop until it is done, changing method or making more space as it asks."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..backend.arrays import Booleans, Floats, Integers
from ..backend.interpreter import NUMPY, CompilerError
from ..core.engine import FIRST_FILL, NO_LOG, Engine
from ..core.failures import failure_cause, hold_to_requirements, mark_failures
from ..core.method import Method
from ..core.problem import Problem
from ..core.progress import (
    CHANGING,
    DONE,
    FULL,
    GIVEN,
    PAUSED,
    PROGRESS,
    RESUMED,
    STOPPED,
    Progress,
    column_of,
    counts_of,
)
from ..core.results import Event, Solution, SolverError
from ..core.system import CANCELLING, EVERY_STEP, SCALE_ROWS, START, AnySurfaces
from .binding import AccuracyWarning, warn_caller
from .contradictions import contradiction_notes
from .endings import RunForm
from .notes import event_notes, start_notes
from .rescaling import Lessons, Ran, rescaled, scale_notes, teach
from .settings import loop_settings

MOST_NAMED = 3  # of the methods that a run goes through

Given = Floats | Callable[["Job", Floats], None] | None


class Outcome(NamedTuple):
    """How some runs went."""

    counts: Integers  # summed
    methods: list[str]
    # The time and the cause of each run that ended early. One that an event stopped has no cause.
    endings: dict[int, tuple[float, str]]
    backend: str
    notes: tuple[str, ...]  # to warn of
    kept: Floats  # each run's memory of its measures
    inaccuracies: tuple[str, ...]  # to warn of too


class Job:
    """What solves with the same problem, order, inputs, method and backend have in common.

    A `given` start has a line for each run: the problem's rows, then any of the states'
    sensitivities, in the order of a `Solution`'s. Or it fills the row of a single run,
    as a `Continuation` does.
    """

    def __init__(
        self,
        name: str,
        problem: Problem,
        order: int,
        wrt: tuple[str, ...],
        methods: dict[str, Method],
        surfaces: AnySurfaces,
        engine: Engine,
        asked_backend: str,
    ) -> None:
        self.name, self.order, self.wrt, self.methods = name, order, wrt, methods
        self.described = problem  # as it was given; its switches name the events
        self.problem, self.surfaces = engine.problem, surfaces
        self.engine, self.asked_backend = engine, asked_backend
        self.states = problem.rows[: problem.states]
        self.width = 1 + len(engine.outputs)  # of a line of output
        self.fill, self.logs = FIRST_FILL, bool(problem.switches)
        self.memory = (
            self.problem.memory
            + len(self.problem.moments) * engine.layout.measure_width
        )
        self.find_memories()
        # It takes the runs of a batch as far as it can, before the step loop has them.
        self.lockstep: Callable[..., None] | None = None
        first, self.method = next(iter(methods.items()))
        self.new_settings = partial(
            loop_settings, self.problem, first, self.method, len(methods) > 1
        )
        self.remembered = lru_cache(maxsize=8, typed=True)(self.new_settings)

    def find_memories(self) -> None:
        """Where a run holds its switches, what it notes of its events, and its measures."""
        held = PROGRESS + self.engine.size + len(self.problem.inputs)
        kept = held + self.problem.memory
        self.held = slice(held, held + len(self.problem.switches))
        self.noted = slice(kept - len(self.problem.jumps), kept)
        self.forks = [self.held.stop + k for k in self.problem.latches]
        self.kept = slice(kept, held + self.memory)
        layout = self.engine.layout
        self.form = RunForm(
            self.problem.rows,
            layout.order,
            self.wrt,
            layout.starts,
            layout.widths,
            self.held,
            self.kept,
            tuple(self.methods),
        )

    def settings(self, t: ArrayLike | None, *options: Any) -> tuple[Floats, Floats]:
        """`loop_settings`, remembered where possible: it takes as long as a short solve."""
        try:
            key: object = t
            if type(key) is np.ndarray and key.size < 1000 and key.dtype == float:
                key = key.tolist()
            return self.remembered(tuple(key) if type(key) is list else key, *options)
        except TypeError:
            return self.new_settings(t, *options)

    def run(
        self,
        settings: Floats,
        times: Floats,
        inputs: Floats,
        out: Floats,
        given: Given = None,
        log: Floats = NO_LOG,
        many: bool = False,
    ) -> Ran:
        """Solve for each row of `inputs`, from the initial values or the `given` ones.

        The output and the log are those passed in, unless they had to grow.
        """
        ran = self.run_once(settings, times, inputs, out, given, log, many)
        marks = column_of(ran.runs, "misjudged")
        if not (marks.any() if many else marks[0]):
            return ran

        def rerun(due: Booleans, taught: Lessons) -> Ran:
            own = given if given is None or callable(given) else given[due]
            space = np.empty_like(out[due]), own, np.empty_like(log)
            return self.run_once(settings, times, inputs[due], *space, many, taught)

        return rescaled(ran, settings, len(self.problem.rows), rerun)

    def run_once(
        self,
        settings: Floats,
        times: Floats,
        inputs: Floats,
        out: Floats,
        given: Given,
        log: Floats,
        many: bool,
        taught: Lessons | None = None,
    ) -> Ran:
        """`run`, at the scales that an earlier one has `taught`, if any."""
        engine, prepared, rows = self.engine, inputs, len(self.problem.rows)
        size = self.kept.stop + SCALE_ROWS * rows
        if self.method.prepare:
            own = self.method.prepare(engine.layout, settings, inputs)[
                :, inputs.shape[1] :
            ]
            prepared = np.hstack([inputs, np.zeros((len(inputs), self.memory)), own])
            size += own.shape[1]
        runs, starts = np.zeros((len(inputs), size)), engine.starts(inputs, many)
        if given is not None:
            self.begin(runs, prepared, given)
        if self.problem.requirements:
            hold_to_requirements(self.problem, settings[START], inputs, runs)
        if taught is not None:
            teach(runs, taught, settings)
        try:
            if many and self.lockstep and given is None:
                self.lockstep(engine, settings, times, inputs, starts, runs, out)
            found = self.advance(
                engine, settings, times, prepared, starts, runs, out, log
            )
        except CompilerError as error:
            self.interpret(engine, error)
            return self.run_once(settings, times, inputs, out, given, log, many, taught)
        if self.problem.failures:
            mark_failures(self.problem, runs, self.noted)
        # Starting again with more space, no result depends on it.
        return found or self.run_once(
            settings, times, inputs, out, given, log.repeat(4, axis=0), many, taught
        )

    def begin(self, runs: Floats, inputs: Floats, given: Given) -> None:
        """Put a `given` start in some runs."""
        if callable(given):
            own = inputs[0, len(self.problem.inputs) + self.memory :]
            runs[0, self.kept.stop :][: len(own)] = own
            given(self, runs[0])
        elif given is not None:
            column_of(runs, "status")[:] = GIVEN
            runs[:, PROGRESS + self.engine.given_positions[: given.shape[1]]] = given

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
        """Take the runs on to the last of `times`. Gives None if they need more space."""
        used: list[str] = []
        for name, method in cycle(self.methods.items()):
            used.append(name)
            while True:
                loop, tables = engine.loops.get(method) or engine.link(
                    name, method, self.surfaces
                )
                loop(
                    (tables, self.fill, settings, times, inputs, starts, runs, out, log)
                )
                status = column_of(runs, "status")
                logged = Progress(runs[0]).logged if len(log) else 0
                found = set(status.tolist())
                if FULL in found or logged > len(log):
                    self.fill *= 4 if FULL in found else 1
                    return None
                if PAUSED not in found:
                    break
                if (
                    settings[EVERY_STEP]
                    and Progress(runs[0]).written + 3 > out.shape[1]
                ):
                    out = np.concatenate([out, np.empty_like(out)], axis=1)
                if len(log) < 2 * logged:
                    log = np.concatenate([log] * 4)
                status[status == PAUSED] = RESUMED
            if CHANGING not in found:
                break
            status[slice(None) if len(found) == 1 else status == CHANGING] = RESUMED
            if len(used) == len(found) == 1 and not any(
                column_of(runs, "steps").tolist()
            ):
                used.pop()  # they all start stiff
        return Ran(runs, out, log, used[:MOST_NAMED])

    def interpret(self, engine: Engine, error: CompilerError) -> None:
        """Go on with NumPy, if that is allowed, as Numba has failed."""
        if self.asked_backend != "auto":
            raise ValueError(f"backend='numba' cannot be used: {error}") from error
        engine.backend.give_up(str(error))
        self.engine = engine.on(NUMPY)
        self.find_memories()

    def solution(
        self,
        settings: Floats,
        times: Floats,
        inputs: Floats,
        given: Given = None,
    ) -> Solution:
        """Solve once."""
        out = np.empty(
            (1, 64 if settings.item(EVERY_STEP) else len(times) + 1, self.width)
        )
        log = np.empty((64, 2 + len(self.wrt))) if self.logs else NO_LOG
        runs, out, log, used = self.run(settings, times, inputs, out, given, log)
        progress = Progress(runs[0])
        line = runs[0].data  # quicker than an array, to read single numbers from
        table = out[0, : progress.written]
        stats = self.stats(progress.wholes, used, self.engine.backend.name)
        solution = Solution(
            table[:, 0], table, self.states, self.wrt, self.order, stats, self.name
        )
        solution._run = self.form, runs, log
        if self.problem.switches:
            solution.switches = runs[0, self.held]
            if self.problem.moments:
                solution.kept = runs[:, self.kept]
        if progress.logged and self.logs:
            solution.events = [
                self.event(*entry) for entry in log[: progress.logged].tolist()
            ]
        if (
            self.problem.kinked_starts
            or progress.rounded_away
            or progress.unmet
            or progress.twinned
            or progress.displaced > 1
            or any(line[self.noted])
            or (self.forks and any(line[k] for k in self.forks))
        ):
            try:
                notes = self.notes(settings, inputs, runs)
            except SolverError as error:
                shape = table[:0], self.states, self.wrt, self.order, stats, self.name
                raise SolverError(
                    error.t, error.cause, Solution(table[:0, 0], *shape)
                ) from None
            for note in notes:
                warn_caller(note, RuntimeWarning)
        if progress.misjudged and progress.status <= STOPPED:
            for note in scale_notes(self.problem.rows, settings, runs):
                warn_caller(note, AccuracyWarning)
        if progress.status > STOPPED:
            raise SolverError(
                progress.time,
                failure_cause(self.engine.layout, runs[0], self.methods),
                solution,
            )
        return solution

    def notes(self, settings: Floats, inputs: Floats, runs: Floats) -> list[str]:
        """What some runs have to warn of."""
        problem = self.problem
        found = (
            event_notes(problem, settings, runs, runs[:, : self.noted.stop])
            if problem.jumps
            else []
        )
        found += [
            f"the motion is not unique: both sides of {problem.switches[k].name!r} lead away from its"
            " surface, on which the solution lies. This is one of the motions; start off the surface to choose"
            for k, at in zip(problem.latches, self.forks, strict=True)
            if runs[:, at].any()
        ]
        found += [
            f"the solution slides where the surface of {problem.switches[k - 1].name!r} coincides with another that"
            " is written differently, so what it switches may be wrong; write both with the same names and numbers"
            for k in sorted(set(column_of(runs, "twinned").tolist()) - {0})
        ]
        if problem.requirements:
            unmet = sorted(set(column_of(runs, "unmet").tolist()) - {0})
            found += [problem.requirements.causes[k - 1][0] for k in unmet]
        if problem.constraints and (column_of(runs, "displaced") > 1).any():
            found += contradiction_notes(
                problem, self.engine.rates, settings[START], inputs, runs
            )
        if share := column_of(runs, "rounded_away").max(initial=0.0):
            found.append(
                f"rounding errors in the equations are far above the tolerances, and may reach {share:.0e} of the"
                " solution or its sensitivities. Large terms cancel there; a slower rate or a steady state may serve"
            )
        if problem.kinked_starts and self.wrt and len(inputs):
            nominal = inputs is problem.nominal
            found += (
                self.nominal_notes
                if nominal
                else start_notes(self.engine.layout, inputs)
            )
        return found

    @cached_property
    def nominal_notes(self) -> list[str]:
        return start_notes(self.engine.layout, self.problem.nominal)

    def event(self, t: float, number: float, *slopes: float) -> Event:
        """A line of the log."""
        switches = self.described.switches
        dt = dict(zip(self.wrt, slopes, strict=False))
        if number < len(switches):
            switch = switches[int(number)]
            kind = "switch" if switch.contact < 0 else "slip" if number % 1 else "stick"
            return Event(t, switch.name, kind, dt)
        jump = self.described.jumps[int(number) - len(switches)]
        return Event(
            t, jump.name, "beta" if jump.beta else "stop" if jump.stop else "event", dt
        )

    def rows(
        self,
        settings: Floats,
        times: Floats,
        inputs: Floats,
        out: Floats,
        given: Floats | None = None,
    ) -> Outcome:
        """Solve many times, into `out`."""
        runs, _, _, used = self.run(settings, times, inputs, out, given, many=True)
        engine, endings = self.engine, {}
        for run in np.flatnonzero(column_of(runs, "status") != DONE).tolist():
            progress = Progress(runs[run])
            stopped, written = progress.status == STOPPED, progress.written
            if stopped and out[run, written - 1, 0] != times[written - 1]:
                written -= 1  # the line for the event's own time
            out[run, written:] = np.nan
            silent = stopped or settings[CANCELLING]
            cause = (
                "" if silent else failure_cause(engine.layout, runs[run], self.methods)
            )
            endings[run] = float(progress.time), cause
        return Outcome(
            counts_of(runs).sum(axis=0),
            used,
            endings,
            engine.backend.name,
            tuple(self.notes(settings, inputs, runs)),
            runs[:, self.kept].copy(),
            tuple(scale_notes(self.problem.rows, settings, runs)),
        )

    def stats(
        self, counts: Integers | Sequence[int], used: list[str], backend: str
    ) -> dict[str, str | int]:
        """The account of a run, from the first fields of its `Progress`."""
        stats: dict[str, str | int] = {
            "backend": backend,
            "method": "+".join(used),
            "steps": int(counts[0]),
            "rejected": int(counts[1]),
            "evaluations": int(counts[2]),
            "factorisations": int(counts[3]),
        }
        if self.method.counts:
            stats[self.method.counts] = int(counts[4])
        return stats
