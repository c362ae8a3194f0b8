"""All that a target needs to write a solver."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from .programs import Program
from .systems import MovingSwitch, System

Weights = tuple[Fraction, ...]


class Error(NamedTuple):
    kind: str
    size: float
    sigma: float
    state: str  # that a beta error or noise acts on
    intensity: float


class Table(NamedTuple):
    x: tuple[float, ...]
    y: tuple[float, ...]
    kind: str
    outside: str
    file: str  # the name of the one that it was read from
    own: bool  # whether it is in [tables]; if not, it holds the times of an event


class Outputs(NamedTuple):
    names: tuple[str, ...]
    program: Program
    switched: bool  # whether any may jump


class Queries(NamedTuple):
    rows: Mapping[str, int | float]  # each label's row, or its value if not finite
    program: Program


class Measure(NamedTuple):
    name: str
    kind: str
    line: int | None  # its place among the system's `moments`


class Multistep(NamedTuple):
    """y[n+1] = values . (y[n], y[n-1], ...) + h * rates . (f[n+1], f[n], ...)"""

    order: int
    values: Weights
    rates: Weights


class Scheme(NamedTuple):
    """A fixed-step method. One with no weights takes them from the Jacobian."""

    order: int
    own: bool  # whether it is from [schemes]
    multistep: Multistep | None
    stages: tuple[Weights, ...]  # Runge and Kutta's: each row leads to the next stage
    summed: tuple[
        Weights, ...
    ]  # Gauss and Jackson's: on the velocities, and the positions
    family: Mapping[str, Multistep]  # that it starts with, from its own order down


class Design(NamedTuple):
    """Where Fowler's gains are matched."""

    system: System | None  # with some definitions held, if any are
    time: float
    states: Mapping[str, float]


class ThirdOrder(NamedTuple):
    """The tangent system, whose second derivatives are the model's third."""

    mark: str  # what is put before a name for its variation
    system: System
    outputs: Outputs | None
    moved: tuple[MovingSwitch, ...]


class Orders(NamedTuple):
    orders: tuple[int, ...]  # each variable's
    constraints: int  # how many initial values they take


class FastScale(NamedTuple):
    """An edge of the indicial polynomial's Newton polygon."""

    power: Fraction
    slower: int  # how many roots are
    roots: int
    entries: tuple[tuple[int, float], ...]


class PerturbedSystem(NamedTuple):
    lags: tuple[str, ...]  # those that are not zero in it
    system: System
    orders: Orders
    scales: tuple[FastScale, ...]


class Lags(NamedTuple):
    """What lambda errors add."""

    systems: tuple[PerturbedSystem, ...]  # the first has all the lags
    states: tuple[str, ...]  # those that have an initial value only with a lag
    starter: System | None  # gives those that the model leaves to the ideal solution
    residuals: Program  # its rows are each variable's derivatives
    orders: Orders  # of the ideal problem


class EnergyMethod(NamedTuple):
    steps: tuple[Program, ...]  # a second one has no derivatives by the inputs
    unknowns: tuple[str, ...]
    kinks: tuple[tuple[str, int], ...]


class Structure(NamedTuple):
    """What a potential adds."""

    accounts: Program  # the energy and the power
    sizes: Program  # of their rounding errors
    moving: tuple[MovingSwitch, ...]
    methods: Mapping[str, EnergyMethod]


class MapFormulas(NamedTuple):
    """A map that mentions its step, in the few operations whose ranges can be bounded."""

    operations: list[
        tuple[str | int, ...]
    ]  # each name, and the numbers of its operands
    values: list[int]
    slopes: list[tuple[int, int, int]] | None = (
        None  # the Jacobian, unless it is too long
    )
    solved: tuple[int, ...] = ()  # what solving for the unknowns multiplies by


@dataclass(frozen=True, eq=False)
class Problem:
    """A part that the model lacks or omits is None, or empty."""

    name: str
    description: str
    file: str  # the model file's name, if it came from one
    # As they were given, to be shown.
    equations: tuple[str, ...]
    definitions: tuple[str, ...]
    time: str
    discrete: bool  # whether these are difference equations
    span: tuple[float, float]
    order: int  # the highest of sensitivity
    omit: tuple[str, ...]
    states: tuple[str, ...]  # the user's own
    hidden: tuple[str, ...]
    arrays: Mapping[str, tuple[int, ...]]  # each one's shape
    constants: Mapping[str, float]  # the parameters, then the errors
    # The other inputs. One is NaN if it has a formula, and None if only a lag needs it.
    starts: Mapping[str, float | None]
    default_wrt: tuple[str, ...]
    errors: Mapping[str, Error]
    tables: Mapping[str, Table]
    system: System
    outputs: Outputs | None
    queries: Queries | None
    measures: tuple[Measure, ...]
    methods: tuple[str, ...]
    fixed_step: tuple[str, ...]  # those of them that need a step
    schemes: Mapping[str, Scheme]  # those of these that keep no energy balance
    one_step: bool  # whether any of them needs only the latest states
    located: bool  # whether they too locate the crossings
    design: Design | None
    third: ThirdOrder | None
    lags: Lags | None
    structure: Structure | None
    piecewise_linear: bool  # of a map, between its switches
    map_formulas: MapFormulas | None
    no_forces: str  # why unknown forces cannot be estimated, if they cannot

    @property
    def inputs(self) -> tuple[str, ...]:
        return (*self.constants, *self.starts)

    @property
    def direct_order(self) -> int:
        """The highest that `system` itself has the derivatives for."""
        return min(self.order, 2)

    @property
    def needs_step(self) -> bool:
        return self.methods == self.fixed_step

    def errors_of(self, kind: str) -> list[str]:
        return [name for name, error in self.errors.items() if error.kind == kind]
