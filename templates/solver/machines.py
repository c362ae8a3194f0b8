"""A *machine* is the problem that is really solved when some lambda errors are not zero.

It has more states than the ideal problem. A *jet* is a variable or any of its derivatives.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .arguments import INPUT_NUMBER
from .evaluation import evaluate
from .generated import LAG_STARTS, LAGS, STATES
from .generated_lags import LAGGED
from .jobs import Job, find_job
from .problem import Floats, Problem, Program
from .results import Solution, SolverError
from .system import ATOL, MAX_STEP, PROGRESS, START, WATCH

LAG_COLUMNS = [INPUT_NUMBER[name] for name in LAGS]


class LagWarning(UserWarning):
    """A lag makes the machine unstable, or is too large to be treated as small."""


class FastScale(NamedTuple):
    """Some roots that grow as the lag to the -`power`."""

    power: float
    slower: int  # how many roots are slower
    roots: int
    entries: (
        str  # the entries of `jac` that decide them, each with its power of the lag
    )


@dataclass(frozen=True, eq=False)
class Machine:
    lags: tuple[str, ...]  # those that are not zero
    problem: Problem
    orders: list[int]  # of each variable
    scales: list[FastScale]

    @cached_property
    def shown(self) -> list[int]:
        """Where the ideal problem's states are among its own."""
        number = {name: row for row, name in enumerate(self.problem.rows)}
        return [number[name] for name in STATES]

    @property
    def gained(self) -> int:
        """How many fast roots it has."""
        return sum(self.orders) - sum(LAGGED.orders)


@dataclass(frozen=True, eq=False)
class Lagged:
    """All that is known of a model's lambda errors."""

    sizes: dict[str, float]  # as declared
    jets: tuple[str, ...]
    orders: list[int]  # of each variable in the ideal problem
    residuals: Program  # of the jets; its variables are the jets, then the lags
    starter: Problem | None  # gives the initial values that the model leaves out
    machines: tuple[Machine, ...]  # the first has all the lags

    @cached_property
    def variables(self) -> Any:
        """The number of each jet's variable."""
        orders = np.array(self.machines[0].orders)
        return np.repeat(np.arange(len(orders)), orders + 1)

    def rises(self, orders: list[int]) -> Any:
        """How far each jet is above its variable's order."""
        primes = np.arange(len(self.jets)) - np.searchsorted(
            self.variables, self.variables
        )
        return primes - np.array(orders)[self.variables]

    def find(self, names: tuple[str, ...]) -> list[int]:
        number = {name: k for k, name in enumerate(self.jets)}
        return [number[name] for name in names]


def machine_for(inputs: Floats) -> Machine | None:
    """The machine with the lags that are not zero in `inputs`, if any is not."""
    active = tuple(name for name in LAGS if inputs[INPUT_NUMBER[name]])
    for machine in LAGGED.machines:
        if machine.lags == active:
            return machine
    if not active:
        return None
    raise ValueError(
        f"this module has no problem with only {', '.join(active)} of its lags non-zero: that"
        " system is singular, or there are too many lags to offer each choice. Set them all"
    )


def without_lags(inputs: Floats) -> Floats:
    ideal = inputs.copy()
    ideal[..., LAG_COLUMNS] = 0.0
    return ideal


def machine_settings(
    machine: Machine, job: Job, settings: Floats, end: float, lag: float
) -> Floats:
    """The ideal problem's `settings`, for a machine whose smallest lag is `lag`."""
    rows = LAGGED.find(machine.problem.rows[: machine.problem.states])
    atol = np.zeros(len(LAGGED.orders))
    atol[LAGGED.variables[LAGGED.find(STATES)]] = settings[ATOL:]
    # Each derivative above the ideal order magnifies rounding by the fastest root.
    power = max((scale.power for scale in machine.scales), default=0)
    root = 10.0 ** (-math.floor(math.log10(lag)) * power)
    rounding = np.maximum(1e-2 * root ** LAGGED.rises(LAGGED.orders)[rows], 1.0)
    found = np.concatenate([settings[:ATOL], atol[LAGGED.variables[rows]] * rounding])
    found[WATCH] = len(job.methods) > 1
    if machine.problem.forced or machine.problem.switches:
        found[MAX_STEP] = min(found[MAX_STEP], abs(end - found[START]) / 20)
    return found


def first_vectors(
    job: Job, start: float, inputs: Floats, backend: str
) -> tuple[Any, Any]:
    """Where a machine's runs start, unless its own initial values say; and any failures.

    A state with no initial value starts at the ideal solution's, sensitivities included.
    """
    problem, states = job.problem, job.states
    free = {
        row: INPUT_NUMBER[f"{name}(0)"]
        for row, name in enumerate(states)
        if f"{name}(0)" in LAG_STARTS and row not in problem.unknowns
    }
    if LAGGED.starter is None or not np.isnan(inputs[:, list(free.values())]).any():
        return None, {}
    method = "auto" if job.stepper.fixed else job.method
    starter = find_job(LAGGED.starter, job.order, job.wrt, method, backend)
    table = np.empty((len(inputs), 1, 1 + len(starter.outputs)))
    settings, times = starter.settings(start, start, 1e-12, 1e-14, None, None, 1)
    failures = starter.rows(settings, times, inputs, table)[2]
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
    vectors = np.zeros((len(inputs), job.layout.starts[3]))
    for vector, row_inputs in (
        zip(vectors, inputs, strict=True) if problem.unknowns else ()
    ):
        vector[: len(problem.rows)] = evaluate(
            problem.starts, start, vector, row_inputs, 0
        )[0]
    blocks = (first.x, first.dx, first.d2x)[: job.order + 1]
    vectors[:, job.outputs] = np.hstack(
        [block.reshape(len(inputs), -1) for block in blocks]
    )
    return vectors, {
        run: (
            t,
            f"the ideal problem, which gives the missing initial values, fails: {cause}",
        )
        for run, (t, cause) in failures.items()
    }


def state_columns(job: Job, rows: list[int]) -> Any:
    """The columns of a job's output that hold the time, and some states with their sensitivities."""
    columns, first = [np.zeros(1, dtype=int)], 1
    for level in range(job.order + 1):
        width = len(job.wrt) ** level
        columns.append(
            (first + width * np.array(rows)[:, None] + np.arange(width)).ravel()
        )
        first += width * len(job.states)
    return np.concatenate(columns)


def run_machine(
    job: Job, settings: Floats, times: Floats, inputs: Floats
) -> tuple[Solution, Any]:
    """Solve a machine once. Gives the vector that it started from too."""
    given, failures = first_vectors(job, settings[START], inputs, "numpy")
    if failures:
        nothing = np.empty((0, 1 + len(job.outputs)))
        stats = job.stats(np.zeros(PROGRESS), job.methods[:1])
        raise SolverError(
            settings[START],
            failures[0][1],
            Solution(times[:0], nothing, job.states, job.wrt, job.order, stats),
        )
    return job.solution(settings, times, inputs, given), given
