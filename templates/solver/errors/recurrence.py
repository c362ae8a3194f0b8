"""How a scheme's own steps carry a small change of the states.

A multistep formula is linearised along the run. Any other step is taken again by the
method itself, with its derivatives by the states that it starts from.
"""

from collections import deque
from contextlib import suppress
from math import comb
from typing import NamedTuple

import numpy as np

from ..backend.arrays import Booleans, Floats
from ..core.arguments import input_row
from ..core.results import Event, SolverError
from .as_built import AsBuilt, prepared_job

# Those of a multistep formula: on y[n], y[n-1], ...; and on f[n+1], f[n], ...
StepWeights = tuple[tuple[float, ...], tuple[float, ...]]
ON_GRID = 1e-8  # of a step


class GridPath(NamedTuple):
    """A run at the K points of its grid, after any event there."""

    t: Floats
    x: Floats
    broken: Booleans  # whether each of the K - 1 steps holds an event or a crossing
    events: list[Event]
    step: float


def grid_path(run: AsBuilt, end: float) -> GridPath:
    start, length = run.start, end - run.start
    step = np.copysign(run.options.get("step") or 1.0, length)
    slack = ON_GRID + 1e-15 * max(abs(start), abs(end)) / abs(step)
    t = start + step * np.arange(int(length / step + slack) + 1)
    t[-1] = end if (end - t[-1]) / step <= slack else t[-1]
    path = run.solve(np.append(t, end))
    t = t[: len(path.t)]
    places = np.array([(event.t - start) / step for event in path.events])
    broken = np.isin(np.arange(1, len(t)), np.ceil(places - slack))
    return GridPath(t, path.x[: len(t)], broken, path.events, step)


class Recurrence:
    """The change of the free states after each step, by those at the last `depth` points."""

    def __init__(
        self, run: AsBuilt, path: GridPath, weights: StepWeights | None, order: int
    ) -> None:
        self.run, self.path, self.weights = run, path, weights
        problem = run.model.problem
        self.free, self.inputs = problem.free_rows, input_row(problem, run.values)
        self.block = np.ix_(self.free, self.free)
        self.corrections = int(run.options.get("corrections", 0))
        self.steps = max(len(weights[0]), len(weights[1]) - 1) if weights else 1
        self.depth = max(self.steps, order) if self.corrections else self.steps
        self.jacobians: deque[Floats] = deque(maxlen=self.depth)  # the newest first
        self.held: Floats | float = 0.0
        self.identity = np.eye(len(self.free))
        self.event_times = np.array([event.t for event in path.events])
        if not problem.discrete:
            # The derivatives must be the step's own, whatever a solve would make do with.
            cheaper = "sensitivity_order", "corrections", "linear_corrector", "shortcut"
            own = {key: x for key, x in run.options.items() if key not in cheaper}
            self.options = own | {"step": path.step}
            self.wrt = [f"{run.model.states[row]}(0)" for row in self.free]
            try:
                prepared_job(run.model, run.start, self.options, 1, self.wrt)
            except ValueError as error:
                raise ValueError(
                    f"rounding needs the sensitivities to the states, but {error}"
                ) from None

    def jacobian(self, t: float, x: Floats) -> Floats:
        model = self.run.model
        point, inputs = model.solved_point(t, x, self.run.values, self.held)
        if model.problem.switching:
            self.held = inputs[len(model.problem.inputs) :][
                : len(model.problem.switches)
            ]
        return model.problem.state_jacobian(t, point, inputs)[self.block]

    def retaken(self, k: int, end: float) -> tuple[Floats, Floats]:
        """One step from the point k, with no history: its matrix, and the states that it gives."""
        path, x = self.path, self.path.x[k]
        t, offset = path.t[k], ON_GRID * path.step + np.copysign(1e-13 * end, path.step)
        # An event at the point has acted already, and a stop at the end must not.
        t += offset * (np.abs(self.event_times - t) <= abs(offset)).any()
        if path.events and path.events[-1].kind == "stop":
            end -= offset * (abs(path.events[-1].t - end) <= abs(offset))
        if (end - t) * path.step <= 0:
            return self.identity, x
        job, settings, times = prepared_job(
            self.run.model, end, self.options | {"start": t}, 1, self.wrt
        )
        given = job.problem.initial_point(self.inputs[0])
        given[: len(x)] = x
        given = np.append(given, np.eye(len(x))[:, self.free])
        found = job.solution(settings, times, self.inputs, given[None])
        met = [event.t for event in found.events if event.kind != "stop"]
        due = [
            event.t
            for event in (path.events if met or self.event_times.size else ())
            if event.kind != "stop" and (event.t - t) * (end + offset - event.t) > 0
        ]
        if len(met) != len(due):
            raise SolverError(t, "rounding cannot be carried across the events here")
        return found.dx[-1, self.free], found.x[-1]

    def matrix(self, k: int) -> Floats:
        """That of the step from the point k. The steps must be asked for in order."""
        path = self.path
        if self.run.model.problem.discrete:
            return self.jacobian(path.t[k], path.x[k])
        if not self.weights:
            matrix, reached = self.retaken(k, path.t[k + 1])
            if self.run.model.problem.switches and not path.broken[k]:
                self.check_reached(k, reached)
            return matrix
        if not self.jacobians:
            self.jacobians.append(self.jacobian(path.t[k], path.x[k]))
        if path.broken[k]:  # the method starts afresh after it
            self.jacobians.clear()
            return self.retaken(k, path.t[k + 1])[0]
        newest = self.jacobian(path.t[k + 1], path.x[k + 1])
        if len(self.jacobians) < self.steps:
            matrix = self.retaken(k, path.t[k + 1])[0]
        else:
            matrix = self.formula(self.weights, newest)
        self.jacobians.appendleft(newest)
        return matrix

    def check_reached(self, k: int, reached: Floats) -> None:
        """With hysteresis, a step that is taken again may be on another branch."""
        before, after = self.path.x[k : k + 2]
        slack = 1e-3 * np.abs(after - before) + 1e-8 * np.abs(after).max()
        if (np.abs(reached - after) > slack).any():
            raise SolverError(
                self.path.t[k], "rounding cannot be carried where a switch is ambiguous"
            )

    def formula(self, weights: StepWeights, newest: Floats) -> Floats:
        h, count = self.path.step, len(self.jacobians)
        values, rates = ((*part, *[0.0] * count) for part in weights)
        gamma = h * rates[0]
        known = np.hstack(
            [
                values[back] * self.identity + h * rates[back + 1] * jacobian
                for back, jacobian in enumerate(self.jacobians)
            ]
        )
        if not gamma:
            return known
        if not self.corrections:
            return np.asarray(np.linalg.solve(self.identity - gamma * newest, known))
        found = known + gamma * np.hstack(
            [
                (-1) ** back * comb(count, back + 1) * jacobian
                for back, jacobian in enumerate(self.jacobians)
            ]
        )
        for _ in range(self.corrections):
            found = known + gamma * newest @ found
        return np.asarray(found)

    def following(self, t: float, x: Floats) -> Floats:
        """The change of all the states by the free ones: the algebraic variables follow."""
        model, problem = self.run.model, self.run.model.problem
        follow = np.eye(len(problem.rows))[:, self.free]
        unknowns = list(problem.unknowns)
        if len(self.free) < problem.states:
            follow[unknowns] = np.nan
            with suppress(SolverError):
                point, inputs = model.solved_point(t, x, self.run.values, self.held)
                rows = problem.by_rows(problem.equations(t, point, inputs, 1)[1])[
                    unknowns
                ]
                follow[unknowns] = -np.linalg.solve(
                    rows[:, unknowns], rows[:, self.free]
                )
        return follow[: problem.states]
