"""The perturbed system as it really is: the equations with their lags and their known offsets."""

import copy
import pickle
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ..backend.arrays import Floats
from ..core.arguments import Values, input_row
from ..core.results import ABSENT, Solution, SolverError
from ..core.system import EVERY_STEP
from ..running.jobs import Job
from ..running.model import Model, Options
from ..running.solving import solve_for


def prepared_job(
    model: Model,
    t: ArrayLike,
    options: Options,
    order: int = 0,
    wrt: Sequence[str] = (),
) -> tuple[Job, Floats, Floats]:
    """The job, the settings and the times for some options of `solve`, tolerances included."""
    own = dict(options)
    method, backend = own.pop("method", "auto"), own.pop("backend", "auto")
    job = model.job(model.problem, order, tuple(wrt), method, backend)
    common = [
        own.pop(key, None) for key in ("start", "rtol", "atol", "step", "max_step")
    ]
    most = own.pop("max_steps", 1_000_000)
    return job, *job.settings(t, *common, most, *own.items())


class AsBuilt(NamedTuple):
    """A model, with the values and the options that make it the perturbed system."""

    model: Model
    values: Values
    options: Options
    # What is looked at: the "states", the "outputs", or the "measures" of a run to `end`.
    view: str = "states"
    end: float = 0.0
    # The outputs and the measures of the solves so far, which the other views will ask for.
    seen: dict[object, tuple[Solution, Any]] | None = None

    @property
    def start(self) -> float:
        start = self.options.get("start")
        return float(self.model.span[0] if start is None else start)

    @property
    def atol(self) -> Floats:
        atol = np.ravel(0.0 if self.options["atol"] is None else self.options["atol"])
        if self.view != "states" or len(atol) == 1:
            return np.asarray(atol.min())
        return np.pad(atol, (0, len(self.model.states) - len(atol)), "minimum")

    def shifted(self, shifts: Mapping[str, float]) -> "AsBuilt":
        """The same, with something added to some errors."""
        problem, values = self.model.problem, dict(self.values or {})
        # An initial value is shifted from what its formula gives with the others shifted.
        for name in sorted(shifts, key=lambda name: name.endswith("(0)")):
            inputs = input_row(problem, values)[0]
            value = inputs[problem.input_numbers[name]]
            if np.isnan(value):
                value = problem.initial_point(inputs)[problem.rows.index(name[:-3])]
            if shifts[name] or not name.endswith("(0)"):
                values[name] = float(value + shifts[name])
        return self._replace(values=values)

    def solve(self, t: ArrayLike, order: int = 0, wrt: Sequence[str] = ()) -> Solution:
        ends = np.ravel(t)
        if self.view == "measures" and ends[-1] != self.end:
            ends = np.array([self.end])
        key = (
            ends.tobytes(),
            pickle.dumps((self.values, self.options)),
            order,
            tuple(wrt),
        )
        seen = {} if self.seen is None else self.seen
        if self.view == "states" or key not in seen:
            try:
                found = solve_for(
                    self.model, ends, self.values, order, wrt, **self.options
                )
            except SolverError as error:
                partial = error.partial and error.partial.whole
                error.partial = partial if self.view == "states" else ABSENT
                raise
            seen[key] = found.outputs, found.measures
            if self.view == "states":
                return found.whole
        if self.view == "outputs":
            return seen[key][0]
        table = copy.copy(seen[key][1].table)
        table.t = np.array(t, dtype=float, ndmin=1)
        for name in ("x", "dx", "d2x", "d3x")[: order + 1]:
            setattr(table, name, getattr(table, name).repeat(len(table.t), axis=0))
        return cast(Solution, table)

    def states_at(self, t: Floats) -> Floats:
        """The states (T, n). After an event has stopped them, they are those at the stop."""
        x = self.solve(t).x
        return x[np.minimum(np.arange(len(t)), len(x) - 1)]

    def steps(self, end: float, wrt: Sequence[str]) -> Solution:
        """The solution at each of the steps that its first derivatives need."""
        job, settings, times = prepared_job(self.model, end, self.options, 1, wrt)
        settings = settings.copy()
        settings[EVERY_STEP] = True
        inputs = input_row(self.model.problem, self.values)
        return self.model.solve_once(job, settings, times, inputs, False)

    def resolution(self, x: Floats) -> Floats:
        """The error that one step may make in each state, at the largest size so far."""
        peaks = np.maximum.accumulate(np.abs(x))
        return np.asarray(self.atol + self.options["rtol"] * peaks)
