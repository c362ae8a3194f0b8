"""The solves of a PEtab problem: each condition, after any that it comes to rest under first."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ...backend.arrays import Booleans, Floats, Integers
from ...core.results import Solution, SolverError
from ...running.adjoint.gradient import Reversible
from ...running.adjoint.taped import NoAdjointError
from ...running.jobs import Job
from ...running.model import Model, Options
from ...running.solving import vouched_for
from ...running.steady import follow_to_rest
from .study import Effort

MOST_STEPS = 200_000  # of a solve, unless the options say otherwise


class Condition(NamedTuple):
    """The model's inputs. Those whose `links` are not -1 are the parameters of those numbers."""

    label: str
    inputs: Floats
    links: Integers

    def inputs_at(self, values: Floats) -> Floats:
        return np.where(
            self.links >= 0, np.append(values, 0.0)[self.links], self.inputs
        )


class Simulation(NamedTuple):
    condition: int
    before: int  # the condition to come to rest under first, or -1
    carried: Booleans  # the states that keep their values from that rest
    times: Floats  # or only infinity, for the rest that it tends to


class Course(NamedTuple):
    """States, (T, n). Their derivatives by the parameters are `slopes` @ `columns`."""

    x: Floats
    slopes: Floats  # (T, n, C)
    columns: Floats  # (C, P)


class Simulator:
    """It remembers the rests for one set of values."""

    def __init__(
        self, model: Model, conditions: list[Condition], count: int, options: Options
    ) -> None:
        problem = model.problem
        self.model = model
        self.conditions = conditions
        self.count = count
        self.options = options
        self.names, self.effort = tuple(problem.inputs), Effort()
        programs = filter(None, (problem.equations, problem.starts, problem.switching))
        variables = np.concatenate([program.first[:, 1] for program in programs]) - len(
            problem.rows
        )
        acting = np.isin(np.arange(len(self.names)), variables)
        # The inputs to differentiate by, in each condition.
        self.wrt = [
            np.flatnonzero(acting & (condition.links >= 0)) for condition in conditions
        ]
        # An initial value that is given in another way can stand for any direction.
        self.spare = problem.start_inputs[problem.free_rows]
        self.jobs: dict[tuple[int, ...], Job] = {}
        self.rests: dict[tuple[int, int, bytes], Course] = {}

    def solver(
        self, inputs: Floats, wrt: Integers, given: Floats | None, **changes: Any
    ) -> Callable[[Floats], Solution]:
        options = self.options | changes
        model = self.model
        key = (len(changes), *wrt.tolist())
        if key not in self.jobs:
            names = tuple(self.names[k] for k in wrt)
            self.jobs[key] = model.new_job(
                model.problem,
                int(bool(names)),
                names,
                options["method"],
                options["backend"],
            )
        job = self.jobs[key]
        limits = (
            options.get("max_step"),
            options.get("max_steps", MOST_STEPS),
        )

        def solve(t: Floats) -> Solution:
            settings, times = job.settings(
                t.tolist(), None, options["rtol"], options["atol"], None, *limits
            )
            return self.effort.solve(
                partial(
                    vouched_for, model, job, settings, times, inputs[None], False, given
                ),
                t[-1],
            )

        return solve

    def rest(self, number: int, values: Floats, order: int) -> Course:
        """That of a condition, from the model's initial values."""
        key = number, order, values.tobytes()
        if key not in self.rests:
            self.rests = {k: rest for k, rest in self.rests.items() if k[2] == key[2]}
            self.rests[key] = self.course(
                Simulation(number, -1, np.array(False), np.array([np.inf])),
                values,
                order,
            )
        return self.rests[key]

    def first_point(
        self, simulation: Simulation, values: Floats, inputs: Floats, order: int
    ) -> tuple[Floats, Floats]:
        """After a rest: the first rows, and at order 1 the states' derivatives by the parameters."""
        problem, rest = self.model.problem, self.rest(simulation.before, values, order)
        point = problem.initial_point(inputs)
        slopes = np.zeros((problem.states, self.count * order))
        point[: problem.states][simulation.carried] = rest.x[0, simulation.carried]
        if order:
            rows, numbers, own = problem.initial_slopes(inputs)
            links = self.conditions[simulation.condition].links[numbers]
            linked = (links >= 0) & (rows < problem.states)
            np.add.at(slopes, (rows[linked], links[linked]), own[linked])
            slopes[simulation.carried] = (
                rest.slopes[0, simulation.carried] @ rest.columns
            )
        return point, slopes

    def columns(
        self, simulation: Simulation, slopes: Floats | None
    ) -> tuple[Integers, Floats, Floats]:
        """The inputs to differentiate by, their `columns`, and the first derivatives that go with those."""
        wrt = self.wrt[simulation.condition]
        links = self.conditions[simulation.condition].links[wrt]
        states = self.model.problem.states
        columns, first = np.eye(self.count)[links], np.zeros((states, len(wrt)))
        if slopes is None:
            return wrt, columns, first
        owners, places = np.unique(links, return_index=True)
        first[:, places] = slopes[:, owners]
        # Some parameters act only through the rest. Each needs a column, or else each state does.
        others = np.setdiff1d(np.flatnonzero(slopes.any(axis=0)), owners)
        if len(others) <= len(self.spare):
            directions, more = slopes[:, others], np.eye(self.count)[others]
        else:
            directions = np.eye(states)[:, self.model.problem.free_rows]
            more = directions.T @ slopes * np.isin(np.arange(self.count), others)
        return (
            np.append(wrt, self.spare[: len(more)]),
            np.vstack([columns, more]),
            np.hstack([first, directions]),
        )

    def course(self, simulation: Simulation, values: Floats, order: int) -> Course:
        condition, problem = self.conditions[simulation.condition], self.model.problem
        inputs, given = condition.inputs_at(values), None
        point, slopes = (
            self.first_point(simulation, values, inputs, order)
            if simulation.before >= 0
            else (None, None)
        )
        wrt, columns, first = (
            self.columns(simulation, slopes)
            if order
            else (np.empty(0, dtype=int), np.empty((0, self.count)), np.empty(0))
        )
        if point is not None:
            given = np.append(point, first)[None]
        try:
            if simulation.times[-1] < np.inf:
                found = self.solver(inputs, wrt, given)(simulation.times)
            else:
                named = {
                    name: x
                    for name, x in zip(self.names, inputs.tolist(), strict=True)
                    if not np.isnan(x)
                }
                solve = self.solver(inputs, wrt, given, method="radau")
                tolerances = (self.options[k] for k in ("rtol", "atol"))
                found = follow_to_rest(
                    self.model, solve, named, problem.span[0], *tolerances
                )[0]
        except SolverError as error:
            raise SolverError(
                error.t,
                f"in the condition {condition.label}: {error.cause}",
                error.partial,
            ) from None
        last = slice(-len(simulation.times), None)
        return Course(
            found.x[last],
            found.dx[last] if len(wrt) else np.empty((*found.x[last].shape, 0)),
            columns,
        )

    def reversibly(
        self, simulation: Simulation, values: Floats
    ) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The states, and the way from weights on them to the derivatives by the parameters.

        A rest goes by forward sensitivities, as does a run that the adjoint cannot vouch for.
        """
        condition = self.conditions[simulation.condition]
        wrt = self.wrt[simulation.condition]
        inputs, given, first, run = condition.inputs_at(values), None, None, None
        if simulation.times[-1] < np.inf:
            if simulation.before >= 0:
                point, first = self.first_point(simulation, values, inputs, 1)
                given = point[None]
            names = tuple(self.names[k] for k in wrt)
            options: Options = {"max_steps": MOST_STEPS} | self.options
            with suppress(NoAdjointError):
                run = Reversible(
                    self.model, simulation.times, inputs[None], names, given, **options
                )
                self.effort.steps += run.solution.stats["steps"]
        forward = cache(partial(self.course, simulation, values, 1))

        def pull_back(weights: Floats) -> Floats:
            if run:
                with suppress(NoAdjointError):
                    by_inputs, by_rest = np.split(
                        run.derivatives(weights, first), [len(wrt)]
                    )
                    found = np.bincount(condition.links[wrt], by_inputs, self.count)
                    return np.asarray(found if first is None else found + by_rest)
            return np.asarray(
                np.tensordot(weights, forward().slopes) @ forward().columns
            )

        return (run.solution if run else forward()).x, pull_back
