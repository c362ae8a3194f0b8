"""All that a target needs to write a harness. None of these numbers comes from the derivation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .programs import Formulas

Values = Mapping[str, Mapping[float, float]]  # each quantity's, at some times
Doubted = Mapping[str, tuple[float, float]]  # a value and its doubt, for each name
PERIOD = 14  # with which a sample's values repeat in a large array; so do two interleaved ones


class Sample(NamedTuple):
    """Derivatives along directions, each of which moves a group of variables.

    In a small model each group is one variable. A key of `expected` is a function's
    number and then up to two groups'; those left out are zero.
    """

    t: float
    point: tuple[float, ...]  # a value for each variable
    groups: tuple[int, ...]  # its group, or -1 if it is held still
    weights: tuple[float, ...]  # how far the group's direction moves it
    expected: Mapping[
        tuple[int, ...], tuple[float, float]
    ]  # the value, and the error allowed
    held: tuple[float, ...]  # the switches' values


class Samples(NamedTuple):
    """Those of one program."""

    samples: Sequence[Sample]
    rows: Sequence[int]  # the program's function, for each of theirs
    runs: Sequence[int]  # the lengths of the runs of variables that repeat, if any do


class Row(NamedTuple):
    t: float
    doubt: float  # relative to the sizes
    states: Sequence[tuple[float, float]]  # each value, and the largest it has been


class Trajectory(NamedTuple):
    """A part of what the reference solver found."""

    rows: Sequence[Row]
    columns: list[int] | None  # the states in a row, unless it has all
    values: Mapping[str, float]  # the inputs that were changed
    scale: float  # of the tables' y
    measures: Doubted  # up to the last row
    last_measures: Doubted  # at the stop, or after the last row
    last_states: Doubted  # at the stop, by their numbers
    # Each one's place among all that fired, its number, its time and that one's doubt.
    events: Sequence[tuple[int, int, float, float]]
    crossings: Sequence[float]
    obstacle: str  # why it ends early, if it does
    sensitive: bool  # whether that is the growth of rounding error


class Finding(NamedTuple):
    """The claim holds if |got - expected| <= allowed * size."""

    what: str
    got: float
    expected: float
    size: float
    allowed: float

    @property
    def share(self) -> float:
        return abs(self.got - self.expected) / self.size / self.allowed


class ClosedForms(NamedTuple):
    """Those of [exact] that floats can evaluate, and the times at which they can."""

    formulas: Formulas
    quantities: tuple[str, ...]
    times: list[float]


@dataclass(frozen=True)
class Expected:
    samples: Mapping[str, Samples]  # by the programs' names
    jumps: list[
        tuple[str, list[str], bool]
    ]  # each name, what it sets, and whether it stops
    trajectories: Sequence[Trajectory]
    sticks: bool  # whether the nominal solution slides along a surface
    # A time, some states, and the rates of the free ones there.
    rates: tuple[float, list[float], list[float]] | None
    # Where each claim came closest to failing; None if the model makes none.
    findings: Sequence[Finding] | None
    untried: list[str]
    # The claims again, if the module can solve accurately enough to be held to them.
    exact: Values
    closed_forms: ClosedForms | None
    reference: list[tuple[float, float, dict[str, float]]]  # with the time and the rtol
    invariants: tuple[Formulas, tuple[str, ...]] | None  # with their names
    constraints: Formulas | None  # the residuals before the index was reduced
    lagged_residuals: Formulas | None
    lagged_exact: Values
    potentials: Sequence[Sequence[float]]  # the coordinates, then the potential there
