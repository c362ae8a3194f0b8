"""The solves of a PEtab problem: each condition, after any that it comes to rest under first."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ...backend.arrays import Booleans, Floats, Integers
from ...core.results import Solution, SolverError
from ...running.adjoint.gradient import Reversible
from ...running.adjoint.taped import NoAdjointError
from ...running.jobs import Job
from ...running.model import Model, Options
from ...running.solving import vouched_for
from ...running.steady.approach import MORE_STEPS, Approach
from .handover import Moment, conditions_at_end, keep_concentrations, remembering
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


class Trajectory(NamedTuple):
    """States, (T, n). Their derivatives by the parameters are `slopes` @ `columns`."""

    x: Floats
    slopes: Floats  # (T, n, C)
    columns: Floats  # (C, P)
    end: float  # the last time
    holding: tuple[bool, ...]  # at a rest: whether each event's condition holds


class Simulator:
    """It remembers the rests for one set of values."""

    def __init__(
        self,
        model: Model,
        conditions: list[Condition],
        count: int,
        options: Options,
        sizes: Sequence[tuple[int, int]],
    ) -> None:
        problem = model.problem
        self.model = model
        self.conditions = conditions
        self.count = count
        self.options = options
        self.sizes = sizes
        self.after = cache(partial(remembering, model))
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
        self.jobs: dict[tuple[object, ...], Job] = {}
        self.rests: dict[tuple[int, int, bytes], Trajectory] = {}

    def solved(
        self,
        model: Model,
        times: Floats,
        inputs: Floats,
        wrt: Integers,
        given: Floats | None,
    ) -> Solution:
        """At some times; or at rest, if the time is infinite."""
        options, resting = self.options, times[-1] == np.inf
        key = (model, resting, *wrt.tolist())
        if key not in self.jobs:
            names = tuple(self.names[k] for k in wrt)
            self.jobs[key] = model.new_job(
                model.problem,
                int(bool(names)),
                names,
                "radau" if resting else options["method"],
                options["backend"],
            )
        job, rtol, atol = self.jobs[key], options["rtol"], options.get("atol")
        longest, most = options.get("max_step"), options.get("max_steps", MOST_STEPS)
        if resting:
            approach = Approach(
                model=model,
                job=job,
                inputs=inputs[None],
                given=given,
                start=model.span[0],
                rtol=rtol,
                atol=atol,
                max_step=longest,
                max_steps=most,
                first_steps=most / MORE_STEPS**2,
                counted=self.effort.solve,
            )
            return approach.rest().solution
        settings, times = job.settings(
            times.tolist(), None, rtol, atol, None, longest, most
        )
        call = model, job, settings, times, inputs[None], False, given
        return self.effort.solve(partial(vouched_for, *call), times[-1])

    def rest(self, number: int, values: Floats, order: int) -> Trajectory:
        """That of a condition, from the model's initial values."""
        key = number, order, values.tobytes()
        if key not in self.rests:
            self.rests = {k: rest for k, rest in self.rests.items() if k[2] == key[2]}
            self.rests[key] = self.trajectory(
                Simulation(number, -1, np.array(False), np.array([np.inf])),
                values,
                order,
            )
        return self.rests[key]

    def first_point(
        self, simulation: Simulation, values: Floats, inputs: Floats, order: int
    ) -> tuple[Model, Floats, Floats]:
        """After a rest: the model, its first rows, and at order 1 the states' derivatives by the parameters."""
        problem, rest = self.model.problem, self.rest(simulation.before, values, order)
        point, carried = problem.initial_point(inputs), simulation.carried
        links = self.conditions[simulation.condition].links
        slopes = np.zeros((problem.states, self.count * order))
        if order:
            rows, numbers, own = problem.initial_slopes(inputs)
            linked = (links[numbers] >= 0) & (rows < problem.states)
            np.add.at(slopes, (rows[linked], links[numbers][linked]), own[linked])
        fresh = Moment(problem.span[0], point[: problem.states], slopes, inputs, links)
        before = self.conditions[simulation.before]
        rested = Moment(
            rest.end,
            rest.x[0],
            (rest.slopes[0] @ rest.columns)[:, : self.count * order],
            before.inputs_at(values),
            before.links,
        )
        first = fresh._replace(
            x=np.where(carried, rested.x, fresh.x),
            slopes=np.where(carried[:, None], rested.slopes, fresh.slopes),
        )
        if self.sizes:
            first = keep_concentrations(
                self.model, self.sizes, carried, rested, fresh, first
            )
        point[: problem.states] = first.x
        return self.after(rest.holding), point, first.slopes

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

    def trajectory(
        self, simulation: Simulation, values: Floats, order: int
    ) -> Trajectory:
        condition = self.conditions[simulation.condition]
        inputs, given = condition.inputs_at(values), None
        holding: tuple[bool, ...] = ()
        model, point, slopes = (
            self.first_point(simulation, values, inputs, order)
            if simulation.before >= 0
            else (self.model, None, None)
        )
        wrt, columns, first = (
            self.columns(simulation, slopes)
            if order
            else (np.empty(0, dtype=int), np.empty((0, self.count)), np.empty(0))
        )
        if point is not None:
            given = np.append(point, first)[None]
        try:
            found = self.solved(model, simulation.times, inputs, wrt, given)
            if simulation.times[-1] == np.inf:
                named = {
                    name: x
                    for name, x in zip(self.names, inputs.tolist(), strict=True)
                    if not np.isnan(x)
                }
                holding = conditions_at_end(model, found, named)
        except SolverError as error:
            raise SolverError(
                error.t,
                f"in the condition {condition.label}: {error.cause}",
                error.partial,
            ) from None
        last = slice(-len(simulation.times), None)
        return Trajectory(
            found.x[last],
            found.dx[last] if len(wrt) else np.empty((*found.x[last].shape, 0)),
            columns,
            float(found.t[-1]),
            holding,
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
            model = self.model
            if simulation.before >= 0:
                model, point, first = self.first_point(simulation, values, inputs, 1)
                given = point[None]
            names = tuple(self.names[k] for k in wrt)
            options: Options = {"max_steps": MOST_STEPS} | self.options
            with suppress(NoAdjointError):
                run = Reversible(
                    model, simulation.times, inputs[None], names, given, **options
                )
                self.effort.steps += run.solution.stats["steps"]
        forward = cache(partial(self.trajectory, simulation, values, 1))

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
