"""What the time has in store for states that stay as they are.

The equations, the events' resets, the surfaces and the guards are evaluated at ever later times,
with the states held. A surface or a guard that crosses zero or turns there is left for the solver to meet.
"""

from functools import cached_property

import numpy as np

from ...backend.arrays import Booleans, Floats, Integers
from ...core.problem import WHOLE
from ...core.results import Solution
from .snapshot import RATE_ROUNDING, Snapshot

# How far ahead the probes are, in lengths of the run so far. Their ratio suits no period.
FARTHEST = 1e20
PROBES = np.append(0.0, np.geomspace(1e-3, FARTHEST, 457))
FEW_PROBES = np.array([0.0, 0.7391, 3917.0, FARTHEST])
EVEN = 1e-9  # the relative difference between two speeds that are one
# Beyond so many periods, the time within one has lost too many digits.
MOST_PERIODS = 1e10
# With so many crossings and turns, a function has been through a whole period.
MARKS_OF_A_PERIOD = 6
# What still goes on in the last of so many parts of the probes has no end.
TAIL_PARTS = 8
# A timer that is set so often in a quiet stretch will be set again.
SETTINGS_OF_A_TIMER = 3


def turnings(values: Floats) -> Booleans:
    """For each line and each interval between probes, whether the line has turned back."""
    with np.errstate(all="ignore"):
        change = np.diff(values)
        clear = np.abs(change) > 100 * RATE_ROUNDING * np.abs(values[:, 1:])
    latest = np.maximum.accumulate(clear * np.arange(change.shape[1]), axis=1)
    way = np.take_along_axis(np.where(clear, np.sign(change), 0.0), latest, axis=1)
    return np.column_stack([np.zeros(len(way), bool), way[:, 1:] * way[:, :-1] < 0])


def recurs(marks: Booleans) -> Booleans:
    """For each line, whether its marks go on to the last probes."""
    tail = marks[:, -marks.shape[1] // TAIL_PARTS :]
    return np.asarray((marks.sum(axis=1) >= MARKS_OF_A_PERIOD) & tail.any(axis=1))


def is_timeless(now: Snapshot, length: float, wrt: tuple[str, ...]) -> bool:
    """A quick sign that nothing is to come: the rates are the very same at a few later times, and what
    is watched is constant or moves away at one speed.
    """
    problem, point, count = now.problem, now.point.copy(), len(now.problem.switches)
    if problem.jumps or problem.discrete:
        return False
    clock, variable = len(point) - bool(count), problem.equations.first[:, 1]
    numbers = [len(point) + problem.input_numbers[name] for name in wrt]
    needed = (variable < clock) | np.isin(variable, numbers) if wrt else slice(0)
    rates, watched = [], []
    for lag in FEW_PROBES * length * np.sign(problem.span_length):
        point[clock:] = now.t + lag
        at = now.t + lag, point, now.inputs
        f, jac, _ = problem.equations(*at, int(bool(wrt)))
        rates.append(np.append(f, jac[needed]).tobytes())
        surfaces = problem.switching(*at, 0)[0][:count] if problem.switching else f[:0]
        guards = problem.guard_program(*at, 0)[0] if problem.guard_program else f[:0]
        watched.append(np.append(surfaces, guards))
    if len(set(rates)) > 1:
        return False
    with np.errstate(all="ignore"):
        speeds = (np.array(watched[1:]) - watched[0]) / FEW_PROBES[1:, None]
        moving = np.flatnonzero((speeds != 0).any(axis=0))
        speeds = speeds[:, moving]
        even = np.abs(speeds - speeds[-1]) <= EVEN * np.abs(speeds[-1])
        away = speeds[-1] * watched[0][moving] > 0
    floors = any(problem.switches[k].kind == WHOLE for k in moving[moving < count])
    return bool(even.all() and away.all()) and not floors


class Outlook:
    """From a snapshot, which a run of some `length` has reached. Arrays have a column for each probe."""

    def __init__(self, now: Snapshot, length: float) -> None:
        self.now, self.problem = now, now.problem
        problem = self.problem
        self.lags = length * PROBES
        if problem.discrete:
            self.lags = np.unique(np.ceil(self.lags))
        self.t = now.t + np.sign(problem.span_length) * self.lags
        self.points = np.repeat(now.point[:, None], len(self.t), axis=1)
        self.inputs = np.repeat(now.inputs[:, None], len(self.t), axis=1)
        self.results = np.empty((0, len(self.t)))  # of `switching`
        self.held = slice(
            len(problem.inputs), len(problem.inputs) + len(problem.switches)
        )
        if problem.switching:
            self.points[-1] = self.t
            self.follow_switches()
        self.tail = slice(-len(self.t) // TAIL_PARTS, None)

    def follow_switches(self) -> None:
        """Set those whose surfaces the time moves."""
        problem, count = self.problem, len(self.problem.switches)
        assert problem.switching
        floors = np.array([switch.kind == WHOLE for switch in problem.switches], bool)
        for _ in range(count + 1):
            self.results = problem.switching.columns(
                self.t, self.points, self.inputs, 0
            )[0]
            surfaces, held = self.results[:count], self.inputs[self.held]
            moved = (surfaces != surfaces[:, :1]) & ~np.isnan(surfaces)
            moved[problem.latches] = False
            found = np.where(floors[:, None], np.floor(surfaces), np.sign(surfaces))
            found = np.where(moved, found, held[:, :1])
            if np.array_equal(found, held):
                break
            held[:] = found
        lost = (np.abs(held - held[:, :1]) > MOST_PERIODS).any(axis=0)
        kept = slice(max(lost.argmax(), 2) if lost.any() else None)
        self.t, self.lags, self.points, self.inputs, self.results = (
            part[..., kept]
            for part in (self.t, self.lags, self.points, self.inputs, self.results)
        )

    @cached_property
    def rates(self) -> Floats:
        return self.problem.equations.columns(self.t, self.points, self.inputs, 0)[0]

    @cached_property
    def marks(self) -> Booleans:
        """Where each surface, and then each guard, crosses or turns."""
        problem = self.problem
        values, sides = self.results[: len(problem.switches)], self.inputs[self.held]
        if problem.guard_program:
            guards = problem.guard_program.columns(self.t, self.points, self.inputs, 0)[
                0
            ]
            values, sides = np.vstack([values, guards]), np.vstack([sides, guards > 0])
        found = turnings(values) | (sides[:, 1:] != sides[:, :-1])
        found[problem.latches] = False
        return np.asarray(found)

    @cached_property
    def recurring(self) -> Booleans:
        return recurs(self.marks)

    @property
    def period(self) -> float:
        """A time in which all that recurs has come round."""
        counts = self.marks[self.recurring].cumsum(axis=1)
        last = (counts >= MARKS_OF_A_PERIOD).argmax(axis=1)
        return float(self.lags[1 + last].max(initial=0.0))

    def last_mark(self, quiet: Floats, rows: Integers) -> float:
        """How far off the last is, of what does not recur. `quiet` has the states in a last stretch of the run."""
        ends = ~self.recurring
        if self.problem.switching:
            busy = (np.diff(quiet, axis=0) != 0).sum(axis=0) >= SETTINGS_OF_A_TIMER
            busy[rows] = False
            surface, variable = self.problem.switching.first.T
            timed = surface[np.isin(variable, np.flatnonzero(busy))]
            ends[timed[timed < len(self.problem.switches)]] = False
        return float(self.lags[1:][self.marks[ends].any(axis=0)].max(initial=0.0))

    def changes(self) -> Floats:
        """How far each rate is from its last value, beyond rounding.

        An unknown has its own change instead. Where a stuck contact could not hold, all are infinite.
        """
        problem, now, points = self.problem, self.now, self.points
        last = np.isfinite(self.rates).all(axis=0).cumsum().argmax()
        with np.errstate(all="ignore"):
            change = np.nan_to_num(self.rates - self.rates[:, last, None], nan=0.0)
            errors = now.rate_errors[:, None] + RATE_ROUNDING * np.abs(change)
            if (unknowns := list(problem.unknowns)) and change.any():
                jac = problem.equations(now.t, now.point, now.inputs, 1)[1]
                matrix = np.nan_to_num(problem.by_rows(jac))[:, unknowns]
                inverse = np.linalg.inv(matrix[unknowns])
                moves, doubts = (
                    -inverse @ change[unknowns],
                    abs(inverse) @ errors[unknowns],
                )
                change, errors = change + matrix @ moves, errors + abs(matrix) @ doubts
                change[unknowns], errors[unknowns] = moves, doubts
                points = points.copy()
                points[unknowns] += moves - moves[:, :1]
            if problem.switching and now.stuck:
                shares = problem.switching.columns(self.t, points, self.inputs, 0)[0]
                change[:, (np.abs(shares[now.stuck]) > 1).any(axis=0)] = np.inf
            return np.asarray(np.fmax(np.abs(change) - errors, 0.0))

    def is_felt(self, change: Floats, allowed: Floats, rows: Integers) -> Booleans:
        """For each probe, whether a change of the rates there would move one of the `rows` by more than is `allowed`."""
        lasting = np.minimum(np.maximum(self.lags, self.lags[1]), self.now.memory)
        rated = np.isin(rows, self.problem.free_rows)[:, None]
        with np.errstate(all="ignore"):
            moves = change[rows] * np.where(rated, lasting, 1.0)
        return np.asarray((moves > allowed[rows, None]).any(axis=0))

    def resets(self, names: set[str]) -> tuple[list[int], list[int]]:
        """The rows that some events set, and the places of their values among the results of `switching`."""
        problem = self.problem
        each = [(jump.name, row) for jump in problem.jumps for row in jump.rows]
        first = len(problem.switches) + len(problem.jumps)
        chosen = [k for k, (name, _) in enumerate(each) if name in names]
        return [each[k][1] for k in chosen], [first + k for k in chosen]

    def disturbed(self, allowed: Floats, rows: Integers, firing: set[str]) -> Booleans:
        """For each probe, whether the rates, or the resets of the events that are `firing`, have yet to settle."""
        found = self.is_felt(self.changes(), allowed, rows)
        for row, place in zip(*self.resets(firing), strict=True):
            if row in rows:
                with np.errstate(invalid="ignore"):
                    change = np.abs(self.results[place] - self.results[place, -1])
                    found |= change > allowed[row]
        return found

    def disturbs_sensitivities(
        self, solution: Solution, sizes: Floats, allowed: Floats, rows: Integers
    ) -> bool:
        """The same for the first derivatives, along one arbitrary change of the inputs. A few probes serve."""
        problem, program = self.problem, self.problem.equations
        if not solution.wrt or problem.unknowns or not problem.forced:
            return False
        shift = sizes / (np.arange(len(sizes)) + np.pi)
        way = np.zeros(len(problem.rows) + len(problem.inputs))
        way[: problem.states] = solution.dx[-1] @ shift
        for name, size in zip(solution.wrt, shift, strict=True):
            way[len(problem.rows) + problem.input_numbers[name]] = size
        for change in getattr(self.now.model.schedule, "changes", ()):
            if change.replaces and change.target in problem.input_numbers:
                way[len(problem.rows) + problem.input_numbers[change.target]] = 0.0
        chosen = np.linspace(0, len(self.t) - 1, 10).astype(int)
        found = np.zeros((2, problem.states, len(self.t)))
        with np.errstate(all="ignore"):
            for k in chosen:
                at = self.t[k], self.points[:, k].copy(), self.inputs[:, k].copy()
                terms = program(*at, 1)[1] * way[program.first[:, 1]]
                for line, part in zip(found, (terms, abs(terms)), strict=True):
                    total = np.bincount(program.first[:, 0], part, len(problem.rows))
                    line[:, k] = total[: problem.states]
            rates, terms = found
            change = np.zeros_like(rates)
            change[:, chosen] = np.abs(rates[:, chosen] - rates[:, -1:])
            # Their own errors are weighed anew as the Jacobian varies.
            change -= 1e-6 * np.fmax(terms, terms[:, -1:])
        return bool(self.is_felt(change, allowed @ shift, rows).any())
