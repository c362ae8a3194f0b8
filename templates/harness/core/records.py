"""What a harness stores, and what it reads of a module's results."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.inexact[Any]]  # real, where none has an imaginary part
Point = dict[str, float]  # a value for each name
Options = dict[str, Any]  # keywords for `solve`
Finding = tuple[str, float, float, float, float]  # the arguments of `Verdict.compare`


class Happened(Protocol):
    t: float
    name: str
    kind: str
    dt: Point


class Cycle(Protocol):
    """A module's `Cycle`."""

    x: Floats
    multipliers: Complexes
    verdict: str
    reason: str
    period: int
    monodromy: Floats
    certificate: Floats
    margin: float
    bound: Any


class Solved(Protocol):
    """A module's `Solution`."""

    t: Floats
    x: Floats
    dx: Floats
    d2x: Floats
    d3x: Floats
    error: Floats
    dx_error: Floats
    d2x_error: Floats
    switches: Floats
    order: int
    states: tuple[str, ...]
    wrt: tuple[str, ...]
    stats: dict[str, Any]
    doubts: dict[str, tuple[int, str]]
    events: Sequence[Happened]
    outputs: "Solved"
    machine: "Solved"
    queries: Any
    measures: Any

    def __getitem__(self, name: str) -> Floats: ...

    def keys(self) -> list[str]: ...


class Stopped(Protocol):
    """A module's `SolverError`."""

    t: float
    cause: str


@dataclass(frozen=True)
class Declared:
    """The names and the numbers of a model file."""

    name: str
    span: tuple[float, float]
    order: int
    methods: list[str]
    states: tuple[str, ...]
    inputs: Point  # NaN if it has a formula
    hidden: tuple[str, ...] = ()  # the states that the solver adds
    # Each table's kind, what it does outside, and a digest of its numbers.
    tables: dict[str, tuple[str, str, str]] = field(default_factory=dict)
    errors: dict[str, tuple[str, float, float, str, float]] = field(
        default_factory=dict
    )
    # For each beta error, then each event: its name, the states that it sets, and whether it stops.
    events: list[tuple[str, list[str], bool]] = field(default_factory=list)


class Stored(NamedTuple):
    t: Floats
    doubt: Floats  # relative, at each time
    x: Floats
    sizes: Floats  # the largest that each state has been so far


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A solution that was found from the equations as written, as the harness was generated."""

    # For each time: it and the doubt, then each state's value and size.
    table: str
    columns: list[int] | None = None  # the states that are stored, if not all are
    values: Point = field(default_factory=dict)  # the inputs that were changed
    scale: float = 1.0  # of the tables' y
    measures: str = ""  # up to the last time: each name, its value and its doubt
    # The same at an event that stops it; or with none, those that are taken after the last time.
    last_measures: str = ""
    last_states: str = (
        ""  # at such an event: some columns, each with its value and its doubt
    )
    # For some events: how many came before, which it is, its time and the doubt.
    events: str = ""
    crossings: str = ""  # the times of some switches
    obstacle: str = ""  # why it ends early, if it does
    sensitive: bool = False  # whether that is chaos or instability

    def kept(self, states: int) -> list[int]:
        return self.columns or list(range(states))

    def path(self, states: int) -> Stored:
        rows = np.array(self.table.split(), dtype=float)
        rows = rows.reshape(-1, 2 + 2 * len(self.kept(states)))
        return Stored(rows[:, 0], rows[:, 1], rows[:, 2::2], rows[:, 3::2])
