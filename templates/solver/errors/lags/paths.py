"""The ideal solution as a polynomial on each step, which gives all its derivatives; and a perturbed system's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from ...backend.arrays import Floats, Integers
from ...core.results import Solution, SolverError
from ...core.system import EVERY_STEP
from ...running.jobs import Job
from .perturbed import (
    Lagged,
    PerturbedSystem,
    perturbed_settings,
    perturbed_start,
    without_lags,
)

PATH_DEGREE = 8
PATH_NODES = (1 - np.cos(np.pi * np.arange(PATH_DEGREE + 1) / PATH_DEGREE)) / 2
# On Legendre coefficients over an interval from 0 to 1: from values, and to the rate's.
PATH_FIT = np.linalg.inv(legendre.legvander(2 * PATH_NODES - 1, PATH_DEGREE))
PATH_RATE = np.vstack(
    [legendre.legder(np.eye(PATH_DEGREE + 1), scl=2), np.zeros(PATH_DEGREE + 1)]
)


class LagOptions(NamedTuple):
    """The options of `solve` that the analysis of lags takes."""

    method: str = "auto"
    # Most of the work is NumPy's, so compiling would gain little.
    backend: str = "numpy"
    rtol: float = 1e-11
    atol: ArrayLike | None = None
    start: float = 0.0
    max_step: float | None = None
    max_steps: float = 1_000_000


class JetCurve:
    """Each jet as a Legendre series on each of some intervals."""

    def __init__(self, edges: Sequence[float], series: Floats | list[Floats]) -> None:
        self.edges, self.series = np.asarray(edges), np.asarray(series)
        self.way = np.sign(self.edges[-1] - self.edges[0])
        self.inner = self.way * self.edges[1:-1]

    def __call__(self, t: ArrayLike) -> Floats:
        """The jets, with a column for each time."""
        t = np.array(t, dtype=float, ndmin=1)
        k = np.searchsorted(self.inner, self.way * t, side="right")
        fraction = (t - self.edges[k]) / (self.edges[k + 1] - self.edges[k])
        basis = legendre.legvander(2 * fraction - 1, PATH_DEGREE)
        return np.asarray(np.einsum("tjd,td->jt", self.series[k], basis))


class IdealPath(JetCurve):
    """The ideal solution up to `end`, or as far as it goes.

    Attributes:
        events: Those that change it.
        failure: The `SolverError` that ended it early, or None.
        sizes: The largest value of each jet.
        stops: The names of any events that stopped it.
    """

    def __init__(
        self, model: Lagged, inputs: Floats, end: float, options: LagOptions
    ) -> None:
        self.model = model
        method, backend, rtol, atol, start, max_step, max_steps = options
        job = model.job(model.problem, 0, (), method, backend)
        inputs = without_lags(model, inputs)[None]
        # Derivatives need some length to be taken over.
        if abs(end - start) < 0.01 * abs(model.problem.span_length):
            end = start + np.copysign(
                0.01 * (model.problem.span_length),
                end - start or model.problem.span_length,
            )
        settings, times = job.settings(
            end, start, rtol, atol, None, max_step, max_steps
        )
        steps, self.failure = every_step(job, settings, times, inputs)
        kept = resolved_steps(steps.t)
        if not len(kept):
            raise self.failure or SolverError(
                start, "an event stops the solution at once", steps
            )
        first, last = steps.t[kept[:, 0]], steps.t[kept[:, 1]]
        nodes = first[:, None] + (last - first)[:, None] * PATH_NODES[1:-1]
        try:
            found = job.solution(settings, np.append(nodes, end), inputs).x
        except SolverError as error:  # at a failure, the two runs may not end alike
            found, self.failure = error.partial.x, self.failure or error
        count = min(len(kept), len(found) // nodes.shape[1])
        if not count:
            raise self.failure or SolverError(
                start, "an event stops the solution at once", steps
            )
        kept, first, last = kept[:count], first[:count], last[:count]
        nodes = nodes[:count]
        found = found[: nodes.size].reshape(*nodes.shape, len(model.states))
        # An output at a step's end would come after any event there, so that is the step's own.
        values = np.concatenate(
            [steps.x[kept[:, :1]], found, steps.x[kept[:, 1:]]], axis=1
        )
        series = np.zeros((len(kept), len(model.jets), PATH_DEGREE + 1))
        rows = model.find(model.states)
        # Without its first value, a state that barely moves keeps the digits of its rate.
        series[:, rows] = (PATH_FIT @ (values - values[:, :1])).swapaxes(1, 2)
        series[:, rows, 0] += values[:, 0]
        for jet in sorted(set(range(len(model.jets))) - set(rows)):
            series[:, jet] = series[:, jet - 1] @ PATH_RATE.T / (last - first)[:, None]
        super().__init__([*first, last[-1]], series)
        self.events = [event for event in steps.events if event.kind != "stop"]
        self.stops = [event.name for event in steps.events if event.kind == "stop"]
        self.sizes = np.abs(series[:, :, :2]).sum(axis=2).max(axis=0)

    def reaching(self, t: float) -> float:
        """`t`, or the time before it at which an event stops the solution."""
        if (t - self.edges[-1]) * self.way <= 0:
            return t
        if self.failure:
            raise self.failure
        return float(self.edges[-1])

    def probes(self, end: float) -> Floats:
        """Times up to `end` that follow the solution: as many as are quick to examine."""
        most = max(5, min(2000, 20_000_000 // len(self.model.jets) ** 3))
        edges = np.append(self.edges[(end - self.edges) * self.way > 0], end)
        places = np.linspace(0, len(edges) - 1, min(4 * len(edges), most))
        own = np.interp(places, np.arange(len(edges)), edges)
        even = np.linspace(edges[0], end, min(101, most))
        return np.asarray(self.way * np.unique(self.way * np.concatenate([own, even])))


def every_step(
    job: Job, settings: Floats, times: Floats, inputs: Floats
) -> tuple[Solution, SolverError | None]:
    """The solution at each step, as far as it goes, and any failure."""
    stepwise = settings.copy()
    stepwise[EVERY_STEP] = True
    try:
        return job.solution(stepwise, times, inputs), None
    except SolverError as error:
        if len(error.partial.t) < 2:
            raise
        return error.partial, error


def resolved_steps(t: Floats) -> Integers:
    """The first and last row of each step.

    A very short one would have noisy derivatives, so it joins a much longer neighbour,
    unless an event is between them.
    """
    steps: list[list[int]] = []
    for row in np.flatnonzero(np.abs(np.diff(t)) > 1e-14 * np.abs(t[1:])).tolist():
        joins = bool(steps) and steps[-1][1] == row
        ratio = (t[row + 1] - t[row]) / (t[row] - t[steps[-1][0]]) if joins else 1
        if not 0.05 < ratio < 3:
            steps[-1][1] = row + 1
        else:
            steps.append([row, row + 1])
    return np.array(steps, dtype=int)


def perturbed_states(
    model: Lagged,
    perturbed: PerturbedSystem,
    inputs: Floats,
    times: Floats,
    options: LagOptions,
    first: Floats | None = None,
    rtol: float = 1e-12,
) -> Solution:
    """A perturbed system's solution, from its initial values or the jets `first`."""
    method, backend, _, atol, start, max_step, max_steps = options
    job, problem = (
        model.job(perturbed.problem, 0, (), method, backend),
        perturbed.problem,
    )
    ideal = model.job(model.problem, 0, (), method, backend)
    settings, times = ideal.settings(
        times, start, rtol, atol, None, max_step, max_steps
    )
    smallest = np.abs(inputs[model.lag_columns][inputs[model.lag_columns] != 0]).min()
    settings = perturbed_settings(model, perturbed, job, settings, times[-1], smallest)
    if first is None:
        return job.solution(
            settings,
            times,
            inputs[None],
            perturbed_start(model, job, start, inputs[None]),
        )
    vector = problem.initial_point(inputs)
    known = problem.rows[: len(problem.rows) - bool(problem.switches)]
    vector[: len(known)] = first[model.find(known)]
    return job.solution(settings, times, inputs[None], vector[None])
