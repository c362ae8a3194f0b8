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
from .generated import METHODS, SPAN
from .lanes import LANES
from .layout import Layout
from .linking import choose_backend, interpreted
from .problem import Floats, Problem
from .stepping import integrate
from .system import (
    DONE,
    EVALUATIONS,
    EVERY_STEP,
    FACTORISATIONS,
    FULL,
    PAUSED,
    PROGRESS,
    REJECTED,
    RESUMED,
    STATUS,
    STEPS,
    STIFF,
    TIME,
    WRITTEN,
)


class Job:
    """What solves with the same order, inputs, method and backend have in common."""

    def __init__(
        self,
        problem: Problem,
        order: int,
        wrt: tuple[str, ...],
        method: str,
        backend: str,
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
        self.wrt = wrt if order else ()
        self.states = problem.rows[: problem.states]
        adaptive: list[str] = [name for name in ("dop853", "radau") if name in METHODS]
        self.methods: list[str] = adaptive if method == "auto" else [method]
        lanes = LANES if self.backend == "numba" else 1
        self.layout = Layout(problem, self.order if wrt else 0, numbers, lanes)
        self.outputs = self.layout.outputs()
        self.engines: dict[str, tuple[Any, Any]] = {}
        self.room = 8
        self.remembered = lru_cache(maxsize=8, typed=True)(self.new_settings)

    def engine(self, name: str) -> tuple[Any, Any]:
        """The step loop for a method, and its tables."""
        if name not in self.engines:
            layout, problem, method = self.layout, self.problem, METHODS[name]
            tables = (
                layout.shape(method.rows, method.slots),
                layout.sweeps() if self.backend == "numba" else layout,
                constraint_tables(problem),
                method.tables(problem),
                layout.wrt,
                layout.seeds(),
                self.outputs,
            )
            link = native if self.backend == "numba" else interpreted
            self.engines[name] = link(integrate, problem, method), tables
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
    ) -> tuple[Floats, Floats]:
        """Check a call's options. Gives the step loop's settings and the output times."""
        start = SPAN[0] if start is None else finite_number(start, "start")
        times = output_times(t, start)
        rtol, *atol = tolerances(rtol, atol)
        if step is not None:
            raise ValueError(
                "the adaptive methods choose their own steps; limit them with max_step"
            )
        if max_step is None:
            # A state at rest would otherwise stride over forcing that comes later.
            max_step = abs(times[-1] - start) / 20 if self.problem.forced else math.inf
        elif max_step != math.inf and finite_number(max_step, "max_step") <= 0:
            raise ValueError(f"max_step must be positive, not {max_step}")
        if max_steps != math.inf and finite_number(max_steps, "max_steps") < 1:
            raise ValueError(f"max_steps must be at least 1, not {max_steps}")
        options = start, rtol, max_step, max_steps, t is None, len(self.methods) > 1
        return np.array((*options, *atol), dtype=float), times

    def run(
        self, settings: Floats, times: Floats, inputs: Floats, out: Floats
    ) -> tuple[Floats, Floats, list[str]]:
        """Solve for each row of `inputs`. Gives their progress, the output and the methods used.

        The output is `out`, unless every step is wanted and that is too short.
        """
        runs = np.zeros((len(inputs), PROGRESS + self.layout.starts[3]))
        used = []
        for name in self.methods:
            loop, tables = self.engine(name)
            used.append(name)
            while True:
                loop(tables, self.room, settings, times, inputs, runs, out)
                if len(runs) == 1 and runs[0, STATUS] == DONE:
                    return runs, out, used
                status = runs[:, STATUS]
                if (status == FULL).any():
                    # Start again with room for the factors, so that no result depends on it.
                    self.room *= 4
                    return self.run(settings, times, inputs, out)
                if settings[EVERY_STEP] and runs[0, WRITTEN] == out.shape[1]:
                    out = np.concatenate([out, np.empty_like(out)], axis=1)
                if not (status == PAUSED).any():
                    break
                status[status == PAUSED] = RESUMED
            if not (status == STIFF).any():
                break
            status[status == STIFF] = RESUMED
        return runs, out, used

    def settled(self, t: float, vector: Floats, inputs: Floats) -> Floats:
        """A run of no length from `vector`, which solves for the unknowns in it."""
        settings, times = self.settings(t, t, 1e-13, 1e-20, None, None, 1)
        runs = np.concatenate([np.zeros(PROGRESS), vector])[None]
        runs[0, [STATUS, TIME]] = RESUMED, t
        loop, tables = self.engine(self.methods[0])
        loop(tables, self.room, settings, times, inputs, runs, np.empty((1, 0, 0)))
        return runs[0]

    def stats(self, progress: Any, used: list[str]) -> dict[str, Any]:
        """The account of a run, from its progress."""
        return {
            "backend": self.backend,
            "method": "+".join(used),
            "steps": int(progress[STEPS]),
            "rejected": int(progress[REJECTED]),
            "evaluations": int(progress[EVALUATIONS]),
            "factorisations": int(progress[FACTORISATIONS]),
        }


find_job = lru_cache(maxsize=32)(Job)
