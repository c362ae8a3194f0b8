"""Runs the step loop until it is done, changing method or making room as it asks."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from .arguments import (
    checked_order,
    finite_number,
    input_number,
    output_times,
    tolerances,
    unknown_name,
)
from .compiling import native
from .explicit import constraint_tables
from .failures import failure_cause
from .generated import INPUTS, LAGS, METHODS, SPAN
from .lanes import LANES
from .layout import Layout
from .linking import choose_backend, interpreted
from .problem import Floats, Problem
from .results import Event, Solution, SolverError
from .smooth import switch_tables
from .stepping import integrate
from .system import (
    ATOL,
    DONE,
    EVALUATIONS,
    EVERY_STEP,
    EXTRA,
    FACTORISATIONS,
    FULL,
    GIVEN,
    LOGGED,
    OPTIONS,
    PAUSED,
    PROGRESS,
    REJECTED,
    RESUMED,
    STATUS,
    STEPS,
    STIFF,
    STOPPED,
    TIME,
    WRITTEN,
)

NO_LOG = np.empty((0, 2))


def signed_step(method: str, step: Any, start: float, end: float) -> float:
    """Check a fixed step, and point it from `start` to `end`."""
    if step is None or finite_number(step, "step") == 0:
        raise ValueError(f"the method {method!r} needs a step")
    if step < 0 < end - start:
        raise ValueError(f"step must be positive for a run forward, not {step}")
    if start != end and abs(step) < 1e-13 * max(abs(start), abs(end)):
        raise ValueError(f"step={step} is lost in the rounding of the times")
    return math.copysign(step, end - start or SPAN[1] - SPAN[0])


class Job:
    """What solves with the same order, inputs, method and backend have in common."""

    def __init__(
        self,
        problem: Problem,
        order: int,
        wrt: tuple[str, ...],
        method: str,
        backend: str,
        stepping: bool = True,
    ) -> None:
        if method != "auto" and method not in METHODS:
            raise ValueError(
                unknown_name("method", method, ["auto", *METHODS])
                + " (the model file lists the methods to emit)"
            )
        numbers = [input_number(name) for name in wrt]
        if len(set(wrt)) < len(wrt):
            raise ValueError(f"wrt names an input twice: {list(wrt)}")
        self.problem, self.order, self.backend = (
            problem,
            checked_order(order),
            choose_backend(backend),
        )
        self.wrt, self.method = wrt if order else (), method
        if lags := [name for name in self.wrt if name in LAGS]:
            raise ValueError(
                f"the solution has no derivative by the lambda error {lags[0]!r}: at 0 it changes the order"
                " of the equations, and a boundary layer forms. Use lag_error"
            )
        self.states = problem.rows[: problem.states]
        free: list[str] = [
            name for name in ("dop853", "radau", "iterate") if name in METHODS
        ]
        self.methods = (free or list(METHODS)[:1]) if method == "auto" else [method]
        self.stepper = METHODS[self.methods[0]]
        self.described = problem  # as it was given; its switches name the events
        if self.stepper.choose and stepping:
            self.problem = problem = self.stepper.choose(problem, self.order, self.wrt)
        lanes = LANES if self.backend == "numba" else 1
        self.layout = Layout(problem, self.order if wrt else 0, numbers, lanes)
        self.outputs = self.layout.outputs()
        self.engines: dict[str, tuple[Any, Any]] = {}
        self.room = 8
        self.run_size = PROGRESS + self.layout.starts[3] + len(INPUTS) + problem.memory
        self.remembered = lru_cache(maxsize=8, typed=True)(self.new_settings)

    def engine(self, name: str) -> tuple[Any, Any]:
        """The step loop for a method, and its tables."""
        if name not in self.engines:
            layout, problem, method = self.layout, self.problem, METHODS[name]
            tables = (
                layout.shape(method.rows, method.slots),
                layout.sweeps() if self.backend == "numba" else layout,
                constraint_tables(problem),
                switch_tables(layout),
                method.tables(problem),
                layout.wrt,
                layout.seeds(),
                self.outputs,
            )
            link = native if self.backend == "numba" else interpreted
            self.engines[name] = (
                link(integrate, problem, method.family or method),
                tables,
            )
        return self.engines[name]

    def settings(self, t: Any, *options: Any) -> tuple[Floats, Floats]:
        """`new_settings`, remembered where possible: it takes as long as a short solve."""
        try:
            return self.remembered(tuple(t) if type(t) is list else t, *options)
        except TypeError:
            return self.new_settings(t, *options)

    def new_settings(
        self,
        t: Any,
        start: Any,
        rtol: Any,
        atol: Any,
        step: Any,
        max_step: Any,
        max_steps: Any,
        *given: Any,
    ) -> tuple[Floats, Floats]:
        """Check a call's options. Gives the step loop's settings and the output times."""
        problem, stepper, name = self.problem, self.stepper, self.methods[0]
        start = SPAN[0] if start is None else finite_number(start, "start")
        times = output_times(t, start)
        rtol, *atol = tolerances(rtol, atol)
        if stepper.fixed:
            step = signed_step(name, step, start, times[-1])
        elif step is not None:
            raise ValueError(
                f"the method {name!r} takes no step; limit an adaptive one with max_step"
            )
        if (times[-1] - start) * (SPAN[1] - SPAN[0]) < 0 and any(
            j.rows and not j.beta for j in problem.jumps
        ):
            raise ValueError(
                "a model whose events set states cannot be solved against the direction of its span"
            )
        if max_step is None:
            # A state at rest would otherwise stride over forcing that comes later.
            max_step = (
                abs(times[-1] - start) / 20
                if problem.forced or problem.switches
                else math.inf
            )
        elif max_step != math.inf and finite_number(max_step, "max_step") <= 0:
            raise ValueError(f"max_step must be positive, not {max_step}")
        if max_steps != math.inf and finite_number(max_steps, "max_steps") < 1:
            raise ValueError(f"max_steps must be at least 1, not {max_steps}")
        own = dict(stepper.options)
        for key, value in given:
            if key not in own:
                raise ValueError(unknown_name(f"option of {name!r}:", key, own))
            own[key] = finite_number(value, key)
        common = (
            start,
            rtol,
            max_step,
            max_steps,
            t is None,
            len(self.methods) > 1,
            step or 0,
        )
        settings = np.array(
            (*common, *own.values(), *[0] * (ATOL - OPTIONS - len(own)), *atol),
            dtype=float,
        )
        if stepper.check:
            stepper.check(settings, times)
        return settings, times

    def run(
        self,
        settings: Floats,
        times: Floats,
        inputs: Floats,
        out: Floats,
        given: Floats | None = None,
        log: Floats = NO_LOG,
    ) -> tuple[Floats, Floats, Floats, list[str]]:
        """Solve for each row of `inputs`, from the initial values or the `given` vectors.

        Gives the runs' progress, the output, the log of events and the methods used. The
        output and the log are those passed in, unless they had to grow.
        """
        size, prepared = self.run_size, inputs
        if self.stepper.prepare:
            prepared = self.stepper.prepare(self.layout, settings, inputs)
            size += prepared.shape[1] - inputs.shape[1]
        runs, used = np.zeros((len(inputs), size)), []
        if given is not None:
            runs[:, STATUS], runs[:, PROGRESS : PROGRESS + given.shape[1]] = (
                GIVEN,
                given,
            )
        for name in self.methods:
            loop, tables = self.engine(name)
            used.append(name)
            while True:
                loop(tables, self.room, settings, times, prepared, runs, out, log)
                if (
                    len(runs) == 1
                    and runs[0, STATUS] == DONE
                    and runs[0, LOGGED] <= len(log)
                ):
                    return runs, out, log, used
                status = runs[:, STATUS]
                if (status == FULL).any() or 0 < len(log) < runs[0, LOGGED]:
                    # Start again with more room, so that no result depends on it.
                    self.room *= 4 if (status == FULL).any() else 1
                    return self.run(
                        settings, times, inputs, out, given, log.repeat(4, axis=0)
                    )
                if not (status == PAUSED).any():
                    break
                if settings[EVERY_STEP] and runs[0, WRITTEN] + 3 > out.shape[1]:
                    out = np.concatenate([out, np.empty_like(out)], axis=1)
                if 0 < len(log) < 2 * runs[0, LOGGED]:
                    log = np.concatenate([log] * 4)
                status[status == PAUSED] = RESUMED
            if not (status == STIFF).any():
                break
            status[status == STIFF] = RESUMED
        return runs, out, log, used

    def solution(
        self,
        settings: Floats,
        times: Floats,
        inputs: Floats,
        given: Floats | None = None,
    ) -> Solution:
        """Solve once."""
        problem = self.described
        out = np.empty(
            (1, 64 if settings[EVERY_STEP] else len(times) + 1, 1 + len(self.outputs))
        )
        log = np.empty((64, 2 + len(self.layout.wrt))) if problem.switches else NO_LOG
        runs, out, log, used = self.run(settings, times, inputs, out, given, log)
        progress = runs[0, :PROGRESS].tolist()
        table = out[0, : int(progress[WRITTEN])]
        solution = Solution(
            table[:, 0],
            table,
            self.states,
            self.wrt,
            self.order,
            self.stats(progress, used),
        )
        if self.problem.switches:
            solution.switches = runs[0, -problem.memory :][: len(problem.switches)]
        for t, number, *slopes in (
            log[: int(progress[LOGGED])].tolist() if problem.switches else ()
        ):
            source: Any = (*problem.switches, *problem.jumps)[int(number)]
            kind = (
                "switch"
                if number < len(problem.switches)
                else "beta" if source.beta else "stop" if source.stop else "event"
            )
            solution.events.append(
                Event(t, source.name, kind, dict(zip(self.wrt, slopes, strict=True)))
            )
        if progress[STATUS] > STOPPED:
            raise SolverError(
                progress[TIME], failure_cause(self.layout, runs[0]), solution
            )
        return solution

    def rows(
        self,
        settings: Floats,
        times: Floats,
        inputs: Floats,
        out: Floats,
        given: Floats | None = None,
    ) -> Any:
        """Solve many times, into `out`.

        Gives the summed progress, the methods used, and the time and cause of each run
        that ended early. One that an event stopped has no cause.
        """
        runs, _, _, used = self.run(settings, times, inputs, out, given)
        endings = {}
        for run in np.flatnonzero(runs[:, STATUS] != DONE).tolist():
            stopped = runs[run, STATUS] == STOPPED
            out[run, int(runs[run, WRITTEN]) - stopped :] = np.nan
            endings[run] = float(runs[run, TIME]), (
                "" if stopped else failure_cause(self.layout, runs[run])
            )
        return runs[:, :PROGRESS].sum(axis=0), used, endings

    def settled(self, t: float, vector: Floats, inputs: Floats) -> Floats:
        """`vector` with its unknowns solved for, at the inputs and the switches given."""
        if self.problem is not self.described:
            job = find_job(self.described, 0, (), self.method, self.backend, False)
            return job.settled(t, vector, inputs)
        settings, times = self.settings(
            t, t, 1e-13, 1e-20, 1 if self.stepper.fixed else None, None, 1
        )
        runs = np.concatenate([np.zeros(PROGRESS), vector, inputs])[None]
        runs[0, [STATUS, TIME]] = RESUMED, t
        loop, tables = self.engine(self.methods[0])
        loop(
            tables,
            self.room,
            settings,
            times,
            inputs[None],
            runs,
            np.empty((1, 0, 0)),
            NO_LOG,
        )
        if runs[0, STATUS] != DONE:
            raise SolverError(t, failure_cause(self.layout, runs[0]))
        return runs[0, PROGRESS : PROGRESS + len(vector)]

    def stats(self, progress: Any, used: list[str]) -> dict[str, Any]:
        """The account of a run, from its progress."""
        stats = {
            "backend": self.backend,
            "method": "+".join(used),
            "steps": int(progress[STEPS]),
            "rejected": int(progress[REJECTED]),
            "evaluations": int(progress[EVALUATIONS]),
            "factorisations": int(progress[FACTORISATIONS]),
        }
        if self.stepper.counts:
            stats[self.stepper.counts] = int(progress[EXTRA])
        return stats


find_job = lru_cache(maxsize=32)(Job)
