"""How a model and a method are described to the solver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]


def index_table(text: str, columns: int) -> Indices:
    """Read a table of whole numbers. As text, a long one imports quickly."""
    return np.array(text.split(), dtype=np.int32).reshape(-1, columns)


@dataclass(frozen=True, eq=False)
class Program:
    """One of the model's functions, and where its non-zero derivatives belong.

    Its variables are numbered as the problem's rows, then the inputs.
    """

    function: Callable[..., None]
    size: int  # how many values it gives
    first: Indices  # for each entry of `jac`: the value's number, the variable's
    second: Indices  # for each entry of `hess`: the value's number, two variables'
    tabled: bool = False  # whether it loops over index tables


SIDE, WHOLE, BETA = range(3)


class Switch(NamedTuple):
    """A surface's sign (SIDE), its floor (WHOLE), or which side of a BETA error it is."""

    name: str
    kind: int
    continuous: bool  # whether the equations surely have a kink there, not a jump
    reported: bool  # whether it is in the equations, and so listed among the events


class Jump(NamedTuple):
    """An event, or a beta error."""

    name: str
    rows: list[int]  # those that it sets
    stop: bool
    beta: bool


@dataclass(frozen=True, eq=False)
class Problem:
    """A first-order system. Its rows are the states, then any hidden unknowns."""

    rows: tuple[str, ...]
    states: int
    equations: Program
    starts: Program
    start_inputs: Indices  # the input that overrides each row's start, or -1
    unknowns: tuple[int, ...] = ()  # rows that hold a residual instead of a rate
    linear: bool = True  # whether the residuals are linear in those unknowns
    forced: bool = False  # whether the equations mention the time
    switching: Program | None = None  # if so, the time is the last row
    switches: tuple[Switch, ...] = ()
    jumps: tuple[Jump, ...] = ()
    discrete: bool = False  # whether `equations` gives the next states, not rates

    @property
    def memory(self) -> int:
        """How many numbers the switches and events keep after the inputs."""
        return 4 * len(self.switches) + len(self.jumps)


@dataclass(frozen=True, eq=False)
class Stepper:
    """A method of integration, as the functions that the step loop calls."""

    rows: int  # how many vectors it keeps in the bank
    slots: int  # how many Jacobians it keeps at once
    tables: Callable[[Problem], Any]  # () -> what it prepares once for a problem
    workspace: Callable[..., Any]  # (system, tables) -> work
    advance: Callable[..., int]  # the step loop, which calls the rest
    restart: Callable[..., None]  # (system, work): forget earlier steps
    attempt: Callable[..., float]  # (system, work, t, h) -> error, 1 at the tolerance
    resize: Callable[..., float]  # (work, h, error) -> factor for the next step
    expand: Callable[..., bool]  # (system, work, t, h): prepare to interpolate
    interpolate: Callable[..., None]  # (system, work, h, fraction, row, stop)
    accept: Callable[..., bool]  # (system, work, h) -> whether it looks stiff
    fixed: bool = False  # whether it needs a step
    order: int = 2  # at a fixed step
    steps: int = 1  # how many earlier points it needs
    family: Any = None  # the Stepper whose compiled loop it shares
    # Keywords of `solve`, with their defaults.
    options: tuple[tuple[str, float], ...] = ()
    counts: str = ""  # the name in `stats` of what it counts in EXTRA
    # (problem, order, wrt) -> the problem to solve instead; or ValueError, with the reason.
    choose: Callable[..., Problem] | None = None
    # (settings, times): ValueError if they are bad.
    check: Callable[..., None] | None = None
    # (layout, settings, inputs) -> the inputs, with more columns for its own use.
    prepare: Callable[..., Floats] | None = None
