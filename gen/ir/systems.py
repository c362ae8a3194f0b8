"""A first-order system, with its event functions, its events and its constraints."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from .programs import Program


class Switch(NamedTuple):
    """A value that is held during a step, and that changes where its event function says.

    It is that function's sign or its floor, whether a beta error is past, or whether a
    contact is stuck.
    """

    name: str
    kind: Literal["side", "whole", "beta", "latch"]
    continuous: bool  # whether the equations surely have a kink there, not a jump
    reported: bool  # whether it is in the equations
    linked_to: int  # the first of the switches that conditions join it to
    contact: tuple[int, str] | None  # a latch's switch, and the manner of its sticking
    gate: int | None  # the switch at whose 0 that contact is not direct after all


class Jump(NamedTuple):
    """An event, or a beta error."""

    name: str
    rows: tuple[int, ...]  # that it sets
    stop: bool
    beta: bool
    at_start: bool | None  # None if the model does not say
    failure: bool  # whether its stop is an error, with its name for the cause


class Constraints(NamedTuple):
    """Those of a system whose index was reduced."""

    strict: bool  # whether initial values that miss them are an error
    moved: tuple[tuple[int, int], ...]  # a state's row, and that of its projection
    equations: tuple[tuple[int, str], ...]  # each one's row and text
    impulses: tuple[int, ...]  # the rows of the projection's multipliers
    errors: tuple[int, ...]  # the inputs that are errors


class MovingSwitch(NamedTuple):
    """A switch or an event that an input can move in time."""

    name: str
    order: int  # the lowest of sensitivity that gains an impulse there
    inputs: tuple[str, ...] | None  # that move it, or None if the states do


class Grid(NamedTuple):
    """A system with its switches evaluated in place, for methods that keep to a grid."""

    system: "System"
    moving: tuple[MovingSwitch, ...]
    # Each beta error's time, row, input, and number among the switches and jumps.
    kicks: tuple[tuple[float, int, int, int], ...]


@dataclass(frozen=True, eq=False)
class System:
    """The rows are the states, then the other unknowns, and with switches the time.

    A row's function is its rate or, for an unknown, the residual of an equation. Programs
    but `initial_values` read each switch's value after the inputs.
    """

    rows: tuple[str, ...]
    states: int  # how many of the rows are
    unknowns: tuple[int, ...]
    linear: bool  # whether the residuals are plainly linear in the unknowns
    forced: bool  # whether the equations mention the time
    equations: Program
    initial_values: Program
    start_inputs: tuple[int, ...]  # the input that is each row's initial value, or -1
    kinked_starts: bool  # whether an initial value's formula has a switch
    constraints: Constraints | None
    switches: tuple[Switch, ...]
    jumps: tuple[Jump, ...]
    moments: tuple[str, ...]  # when each measure that is not an integral is taken
    # For each table that is read at a*t + b, so that steps end on its corners: its number, a and b.
    corners: tuple[tuple[int, float, float], ...]
    # The event functions, the events' conditions, the states that they set, and what measures keep.
    switching: Program | None
    rounding: (
        Program | None
    )  # the event functions' rounding errors, unless all are linear
    # The poles, pulses and kinks that a step must not pass over: each one's kind and name.
    guards: tuple[tuple[str, str], ...]
    guard_program: Program | None
    # What the schedules require: each cause, and whether that is an error or a warning.
    requirements: tuple[tuple[str, bool], ...]
    requiring: Program | None
    on_grid: Grid | None = None
