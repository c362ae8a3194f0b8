"""How a system of equations is described to the solver."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ..backend.arrays import Floats, Indices
from .program import Program
from .requirements import Requirements
from .tables import table_points

SIDE, WHOLE, BETA, LATCH = range(4)
# How a stuck contact keeps to its surface: by a mean of its sides that stops the surface's rate,
# or the surface itself; or by a branch that the equations have for it; or, where a ROOT has
# brought the solution there, by a mean of the sides a small offset away.
FILIPPOV, DIRECT, RESTING, ROOT = range(4)
# The kinds of guard; see `methods.guards`.
POLE, PULSE, PHASE, DIP, KINK, RADIUS = range(6)
# The moments at which a measure keeps its quantity.
LEAST, FIRST, GREATEST, LAST = range(-1, 3)
# What a run notes of an event that was on the edge of firing at its start. It was passed
# over: and cannot come again; and may; from rest. Or it fired, at a time that an input moves.
PASSED, PASSED_ONCE, PASSED_AT_REST, FIRED_ON_EDGE = range(1, 5)


class Switch(NamedTuple):
    """A surface's sign (SIDE), its floor (WHOLE), or which side of a BETA error it is.

    A LATCH holds whether the solution is stuck on another's surface; see `piecewise.sliding`.
    """

    name: str
    kind: int
    continuous: bool  # whether the equations surely have a kink there, not a jump
    reported: bool  # whether it is in the equations, and so listed among the events
    linked_to: int | None = None  # the first switch that a condition joins it to
    contact: int = -1  # a latch's other switch
    manner: int = FILIPPOV
    gate: int = -1  # a switch while whose value is 0 the manner is FILIPPOV


class Jump(NamedTuple):
    """An event, or a beta error."""

    name: str
    rows: list[int]  # those that it sets
    stop: bool
    beta: bool
    at_start: bool | None = None  # None if the model does not say
    failure: bool = False  # whether its stop is an error, with its name for the cause


class Manifold(NamedTuple):
    """The constraints on the states, which are moved onto them after each step."""

    # Whether initial values far off them are a mistake. At index 1, or with lags, a layer mends them.
    strict: bool
    moved: Indices  # each state's row, and that of the unknown that it is moved to
    equations: tuple[tuple[int, str], ...]  # each constraint's row and its text
    impulses: tuple[int, ...] = ()  # the unknowns that give a move its direction
    errors: tuple[int, ...] = ()  # the inputs that are declared errors


class MovingSwitch(NamedTuple):
    """A switch that an input can move in time. A method that does not locate it lacks its impulse."""

    name: str
    order: int  # the lowest order of sensitivity that has an impulse there
    inputs: tuple[str, ...] | None  # those that move it, or None if the states do


def spoiling_switch(
    switches: Iterable[MovingSwitch], order: int, wrt: tuple[str, ...]
) -> tuple[MovingSwitch, str] | None:
    """A switch whose impulse some sensitivities need, and the input that moves it."""
    for switch in switches:
        for name in wrt if order >= switch.order else ():
            if switch.inputs is None or name in switch.inputs:
                return switch, name
    return None


@dataclass(frozen=True, eq=False)
class Problem:
    """A first-order system. Its rows are the states, then any hidden unknowns."""

    rows: tuple[str, ...]
    states: int
    inputs: Mapping[str, float]  # nominal values; NaN for a start that has a formula
    span: tuple[float, float]
    equations: Program
    starts: Program
    start_inputs: Indices  # the input that overrides each row's start, or -1
    unknowns: tuple[int, ...] = ()  # rows that hold a residual instead of a rate
    linear: bool = True  # whether the residuals are linear in those unknowns
    constraints: Manifold | None = None
    forced: bool = False  # whether the equations mention the time
    discrete: bool = False  # whether `equations` gives the next states, not rates
    ideal: bool = True  # whether no lambda error is in it
    switching: Program | None = None  # if so, the time is the last row
    # The error of each surface that is not linear, in units of 1e-16.
    rounding: Program | None = None
    switches: tuple[Switch, ...] = ()
    jumps: tuple[Jump, ...] = ()
    # The moment of each measure that `switching` serves; see `piecewise.measuring`.
    moments: tuple[int, ...] = ()
    # Each table that is read at a*t + b, with its a and b. Adaptive steps end on its corners.
    corners: tuple[tuple[int, float, float], ...] = ()
    table_names: tuple[str, ...] = ()
    hidden: int = 0  # how many of the last states are the solver's own
    # What a step must not pass over: each guard's kind, in order, and its formula.
    guard_program: Program | None = None
    guards: tuple[tuple[int, str], ...] = ()
    kinked_starts: bool = False  # whether an initial value has a switch or a root in it
    requirements: Requirements | None = None
    # For a fixed grid: the same problem with each switch evaluated where it stands.
    on_grid: Self | None = None
    # In that problem: the switches that can move, and each beta error's time, row,
    # input and number in the log of events.
    moving: tuple[MovingSwitch, ...] = ()
    kicks: tuple[tuple[float, int, int, int], ...] = ()
    energy_sizes: Program | None = None  # in the problem of an energy method's step
    nominal: Floats = field(init=False, repr=False)  # the inputs as a single row
    input_numbers: dict[str, int] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        nominal = np.array([list(self.inputs.values())], dtype=float)
        numbers = {name: number for number, name in enumerate(self.inputs)}
        vars(self).update(nominal=nominal, input_numbers=numbers)

    @cached_property
    def memory(self) -> int:
        """How many numbers the switches and events keep after the inputs."""
        return 4 * len(self.switches) + 2 * len(self.jumps)

    @cached_property
    def latches(self) -> list[int]:
        """Their numbers, which are the last among the switches."""
        return [k for k, switch in enumerate(self.switches) if switch.kind == LATCH]

    @cached_property
    def failures(self) -> list[int]:
        """The numbers of the events that are failures."""
        return [k for k, jump in enumerate(self.jumps) if jump.failure]

    @cached_property
    def table_data(self) -> Floats:
        programs = self.equations, self.switching, self.guard_program, self.energy_sizes
        return next((p.tables[0] for p in programs if p and p.tables), np.empty(0))

    @cached_property
    def corner_times(self) -> Floats:
        times = [(table_points(self.table_data, k) - b) / a for k, a, b in self.corners]
        return np.unique(np.concatenate(times)) if times else np.empty(0)

    @property
    def span_length(self) -> float:
        """Negative if the span runs backward."""
        return self.span[1] - self.span[0]

    @property
    def free_rows(self) -> list[int]:
        """The states that can be changed: all but the algebraic variables."""
        return sorted(set(range(self.states)) - set(self.unknowns))

    @property
    def resets_states(self) -> bool:
        """Whether an event, other than a beta error, sets a state."""
        return any(jump.rows and not jump.beta for jump in self.jumps)

    @property
    def is_located(self) -> bool:
        """Whether even a fixed-step method must locate the crossings."""
        return bool(self.moments) or any(not jump.beta for jump in self.jumps)

    def initial_point(self, inputs: Floats) -> Floats:
        """Each row's initial value or first guess, by its formula."""
        return self.starts(0.0, np.zeros(len(self.rows)), inputs, 0)[0]

    def initial_slopes(self, inputs: Floats) -> tuple[Any, ...]:
        """The derivatives of the initial values that are not always zero: their rows, inputs and values."""
        (row, variable), rows = self.starts.first.T, len(self.rows)
        jac = self.starts(0.0, np.zeros(rows), inputs, 1)[1]
        formula = np.isnan(np.append(inputs, np.nan)[self.start_inputs[row]]) & (
            variable >= rows
        )
        own = np.flatnonzero(self.start_inputs >= 0)
        return (
            np.append(row[formula], own),
            np.append(variable[formula] - rows, self.start_inputs[own]),
            np.append(jac[formula], np.ones(len(own))),
        )

    def rates(self, t: float, point: Floats, inputs: Floats) -> Floats:
        """The rates of the states. That of an algebraic variable is given as 0."""
        f = self.equations(t, point, inputs, 0)[0]
        f[list(self.unknowns)] = 0.0
        return f[: self.states]

    def by_rows(self, jac: Floats) -> Floats:
        """The entries of `jac` by the rows, as a matrix. Those by the time are left out."""
        first, rows = self.equations.first, len(self.rows)
        own = first[:, 1] < rows - bool(self.switches)
        matrix = np.zeros((rows, rows))
        matrix[tuple(first[own].T)] = jac[own]
        return matrix

    def projector(self, t: float, point: Floats, inputs: Floats) -> Floats:
        """What the constraints leave of a small change in the free states."""
        matrix = self.by_rows(self.equations(t, point, inputs, 1)[1])
        unknowns, follow = list(self.unknowns), np.eye(len(self.rows))
        if self.constraints:
            follow[unknowns] = -np.linalg.solve(
                matrix[np.ix_(unknowns, unknowns)], matrix[unknowns]
            )
            follow[self.constraints.moved[:, 0]] = follow[self.constraints.moved[:, 1]]
        return follow[np.ix_(self.free_rows, self.free_rows)]

    def state_jacobian(self, t: float, point: Floats, inputs: Floats) -> Floats:
        """The derivatives of the rates by the states, with any unknowns eliminated."""
        matrix = self.by_rows(self.equations(t, point, inputs, 1)[1])
        if unknowns := list(self.unknowns):
            moved = np.linalg.solve(
                matrix[np.ix_(unknowns, unknowns)], matrix[unknowns]
            )
            matrix -= matrix[:, unknowns] @ moved
            matrix[unknowns] = matrix[:, unknowns] = 0.0
        return matrix[: self.states, : self.states]
