"""The singularly perturbed systems that are really solved when some lambda errors are not zero.

Miller and Murray call one a *perturbed system*. It has more states than the ideal problem.
A *jet* is a variable or any of its derivatives.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...backend.arrays import Floats, Integers
from ...core.problem import Problem
from ...core.program import Program
from ...core.progress import COUNTS
from ...core.results import Solution, SolverError
from ...core.system import ATOL, DETECT_STIFFNESS, MAX_STEP, START
from ...running.jobs import Given, Job, Outcome
from ...running.model import Model


class LagWarning(UserWarning):
    """A lag makes the perturbed system unstable, leads it to another branch, or cannot be treated as small."""


class FastScale(NamedTuple):
    """Some roots that grow as the lag to the -`power`."""

    power: float
    slower: int  # how many roots are slower
    roots: int
    # The entries of `jac` that decide them, each with its power of the lag.
    entries: str


class Orders(list[int]):
    """Each variable's order. Each of the `constraints` leaves one root fewer than their sum."""

    def __init__(self, orders: list[int], constraints: int = 0) -> None:
        super().__init__(orders)
        self.constraints, self.roots = constraints, sum(orders) - constraints


@dataclass(frozen=True, eq=False)
class PerturbedSystem:
    lags: tuple[str, ...]  # those that are not zero
    problem: Problem
    orders: Orders
    scales: list[FastScale]


@dataclass(frozen=True, eq=False, kw_only=True)
class Lagged(Model):
    """A model, and all that is known of its lambda errors."""

    lag_starts: tuple[str, ...]  # the initial values that only a lag makes free
    jets: tuple[str, ...]
    orders: Orders  # of the ideal problem
    residuals: Program  # of the jets; its variables are the jets, then the lags
    starter: Problem | None  # gives the initial values that the model leaves out
    perturbed_systems: tuple[PerturbedSystem, ...]  # the first has all the lags
    branches: Callable[..., None] | None = None  # `warn_of_branches`

    @cached_property
    def variables(self) -> Integers:
        """The number of each jet's variable."""
        orders = np.array(self.perturbed_systems[0].orders)
        return np.repeat(np.arange(len(orders)), orders + 1)

    @cached_property
    def hidden_roots(self) -> int:
        """An integral, or a parameter that events set, adds a root of zero."""
        shown = len(self.states) - self.problem.hidden
        return sum(row >= shown for row in self.problem.free_rows)

    def rises(self, orders: list[int]) -> Integers:
        """How far each jet is above its variable's order."""
        primes = np.arange(len(self.jets)) - np.searchsorted(
            self.variables, self.variables
        )
        return np.asarray(primes - np.array(orders)[self.variables])

    @cached_property
    def lag_columns(self) -> list[int]:
        """Where the lags are among the inputs."""
        return [self.problem.input_numbers[name] for name in self.lags]

    def shown(self, perturbed: PerturbedSystem) -> list[int]:
        """Where the ideal problem's states are among a perturbed system's."""
        number = {name: row for row, name in enumerate(perturbed.problem.rows)}
        return [number[name] for name in self.states]

    def gained(self, perturbed: PerturbedSystem) -> int:
        """How many fast roots a perturbed system has."""
        return perturbed.orders.roots - self.orders.roots

    def find(self, names: tuple[str, ...]) -> list[int]:
        number = {name: k for k, name in enumerate(self.jets)}
        return [number[name] for name in names]

    @cached_property
    def unknowns_switch(self) -> bool:
        """Whether a switch in the ideal equations reads one of their unknowns."""
        problem = self.problem
        return problem.switching is not None and any(
            k < len(problem.switches)
            and problem.switches[k].reported
            and row in problem.unknowns
            for k, row in problem.switching.first.tolist()
        )

    @cached_property
    def may_branch(self) -> bool:
        """Whether the ideal equations can have several solutions at the same states."""
        return (
            bool(self.problem.unknowns)
            and not self.orders.constraints
            and (not self.problem.linear or self.unknowns_switch)
        )

    def solve_once(
        self,
        job: Job,
        settings: Floats,
        times: Floats,
        inputs: Floats,
        estimate_error: bool,
        given: Given = None,
    ) -> Solution:
        if self.may_branch and self.branches and given is None:
            self.branches(self, inputs, float(settings[START]))
        return super().solve_once(job, settings, times, inputs, estimate_error, given)

    def solve_rows(
        self, job: Job, settings: Floats, times: Floats, inputs: Floats, out: Floats
    ) -> Outcome:
        if self.may_branch and self.branches and len(inputs):
            self.branches(self, inputs, float(settings[START]))
        return super().solve_rows(job, settings, times, inputs, out)


def perturbed_for(model: Lagged, inputs: Floats) -> PerturbedSystem | None:
    """The perturbed system with the lags that are not zero in `inputs`, if any is not."""
    active = tuple(
        name for name in model.lags if inputs[model.problem.input_numbers[name]]
    )
    for perturbed in model.perturbed_systems:
        if perturbed.lags == active:
            return perturbed
    if not active:
        return None
    raise ValueError(
        f"this module has no problem with only {', '.join(active)} of its lags non-zero: that"
        " system is singular, or there are too many lags to offer each choice. Set them all"
    )


def without_lags(model: Lagged, inputs: Floats) -> Floats:
    ideal = inputs.copy()
    ideal[..., model.lag_columns] = 0.0
    return ideal


def perturbed_settings(
    model: Lagged,
    perturbed: PerturbedSystem,
    job: Job,
    settings: Floats,
    end: float,
    lag: float,
) -> Floats:
    """The ideal problem's `settings`, for a perturbed system whose smallest lag is `lag`."""
    found = settings.copy()
    if settings[ATOL] > 0:
        rows = model.find(perturbed.problem.rows[: perturbed.problem.states])
        atol = np.zeros(len(model.orders))
        atol[model.variables[model.find(model.states)]] = settings[ATOL:]
        # Each derivative above the ideal order magnifies rounding by the fastest root.
        power = max((scale.power for scale in perturbed.scales), default=0)
        root = 10.0 ** (-math.floor(math.log10(lag)) * power)
        rounding = np.maximum(1e-2 * root ** model.rises(model.orders)[rows], 1.0)
        found = np.append(settings[:ATOL], atol[model.variables[rows]] * rounding)
    found[DETECT_STIFFNESS] = len(job.methods) > 1
    if perturbed.problem.forced or perturbed.problem.switches:
        found[MAX_STEP] = min(found[MAX_STEP], abs(end - found[START]) / 20)
    return found


def first_vectors(
    model: Lagged, job: Job, start: float, inputs: Floats, backend: str
) -> tuple[Floats | None, dict[int, tuple[float, str]]]:
    """Where a perturbed system's runs start, unless its own initial values say; and any failures.

    A state with no initial value starts at the ideal solution's, sensitivities included.
    """
    problem, states = job.problem, job.states
    free = {
        row: model.problem.input_numbers[f"{name}(0)"]
        for row, name in enumerate(states)
        if f"{name}(0)" in model.lag_starts and row not in problem.unknowns
    }
    if model.starter is None or not np.isnan(inputs[:, list(free.values())]).any():
        return None, {}
    method = (
        "auto" if job.method.fixed or len(job.methods) > 1 else next(iter(job.methods))
    )
    starter = model.job(model.starter, job.order, job.wrt, method, backend)
    table = np.empty((len(inputs), 1, starter.width))
    settings, times = starter.settings(start, start, 1e-12, 1e-14, None, None, 1)
    failures = starter.rows(settings, times, inputs, table).endings
    names = [
        f"starting {name}" if row in free else name for row, name in enumerate(states)
    ]
    table = table[:, 0, state_columns(starter, list(map(starter.states.index, names)))]
    first = Solution(times, table, states, job.wrt, job.order, {})
    for row, number in free.items():
        given = ~np.isnan(inputs[:, number])
        first.x[given, row] = inputs[given, number]
        for block in (first.dx, first.d2x)[: job.order]:
            block[given, row] = 0.0
        if f"{states[row]}(0)" in job.wrt:
            first.dx[:, row, job.wrt.index(f"{states[row]}(0)")] = 1.0
    points = np.zeros((len(inputs), len(problem.rows)))
    if problem.unknowns:
        points[:] = [problem.initial_point(row) for row in inputs]
    points[:, : len(states)] = first.x
    blocks = (points, first.dx, first.d2x)[: job.order + 1]
    vectors = np.hstack([block.reshape(len(inputs), -1) for block in blocks])
    return vectors, {
        run: (
            t,
            f"the ideal problem, which gives the missing initial values, fails: {cause}",
        )
        for run, (t, cause) in failures.items()
    }


def state_columns(job: Job, rows: list[int]) -> Integers:
    """The columns of a job's output that hold the time, and some states with their sensitivities."""
    columns, first = [np.zeros(1, dtype=int)], 1
    for level in range(job.order + 1):
        width = len(job.wrt) ** level
        columns.append(
            (first + width * np.array(rows)[:, None] + np.arange(width)).ravel()
        )
        first += width * len(job.states)
    return np.concatenate(columns)


def perturbed_start(
    model: Lagged, job: Job, start: float, inputs: Floats
) -> Floats | None:
    """`first_vectors` for a single run, which raises its failure."""
    given, failures = first_vectors(model, job, start, inputs, "numpy")
    if failures:
        nothing = np.empty((0, job.width))
        stats = job.stats([0] * COUNTS, list(job.methods)[:1], "numpy")
        partial = Solution(
            nothing[:, 0], nothing, job.states, job.wrt, job.order, stats
        )
        raise SolverError(start, failures[0][1], partial)
    return given
