"""What is known of a model at each stage of reading it. Each stage is whole, and cannot be changed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from ...errors import Place
from ...names import indexed, split_index
from .lookups import Table
from .methods import ADAPTIVE
from .records import (
    Blocks,
    Equation,
    Error,
    Event,
    Formula,
    Measure,
    OwnFunction,
    Quantity,
    Reference,
    Written,
)
from .terms import symbols_in


@dataclass(frozen=True, repr=False, eq=False)
class Setting:
    """What can be read before the equations are."""

    name: str
    description: str
    time: str
    discrete: bool  # whether these are difference equations
    span: tuple[float, float]
    methods: tuple[str, ...]
    schemes: Mapping[str, str]
    order: int
    omit: tuple[str, ...]  # the optional parts that `generate` leaves out
    sizes: Mapping[str, int]
    functions: Mapping[str, OwnFunction]
    parameters: Mapping[str, float]
    errors: Mapping[str, Error]

    @property
    def lags(self) -> tuple[str, ...]:
        """The lambda errors."""
        return tuple(self.errors_of("lambda"))

    @property
    def direct_order(self) -> int:
        """The highest order that is integrated beside the states. The third comes from the tangent system."""
        return min(self.order, 2)

    @property
    def constants(self) -> dict[str, float]:
        """The nominal value of each parameter and error. Noise has no single value."""
        errors = (name for name, error in self.errors.items() if error.kind != "noise")
        return {**self.parameters, **dict.fromkeys(errors, 0.0)}

    def errors_of(self, kind: str) -> dict[str, Error]:
        """The errors of one kind."""
        return {
            name: error for name, error in self.errors.items() if error.kind == kind
        }

    @property
    def default_wrt(self) -> tuple[str, ...]:
        """The inputs that a solve differentiates by, unless it is told otherwise."""
        return tuple(name for name in self.constants if name not in self.lags)

    @property
    def needs_step(self) -> bool:
        """Whether every listed method takes a fixed step."""
        return not (self.discrete or set(self.methods) & set(ADAPTIVE))


@dataclass(frozen=True, repr=False, eq=False)
class Dynamics(Setting):
    """With the equations. Events and known results are read against this."""

    written: Written  # the next three are the ideal problem's, in normal form
    equations: tuple[Equation, ...]
    definitions: Mapping[str, Formula]  # each after those that it uses
    initial: Mapping[str, Formula]
    orders: Mapping[str, int]  # each variable's highest derivative; 0 if algebraic
    # Each variable, followed by its derivatives or earlier values. The last few are `hidden`.
    states: tuple[str, ...]
    # Those that were added: integrals, what events set or wait for, and rates of unknowns.
    hidden: tuple[str, ...]
    lag_states: tuple[str, ...]  # those that have an initial value only with a lag
    unknowns: tuple[str, ...]  # what the equations determine, one for each variable
    blocks: Blocks  # none, if some equations must be differentiated first
    entries: frozenset[str]  # the names of the arrays' entries, such as K[0,1]
    outputs: Mapping[str, Formula]
    measures: Mapping[str, Measure]

    @property
    def shown_states(self) -> tuple[str, ...]:
        """The user's own."""
        return self.states[: len(self.states) - len(self.hidden)]

    @cached_property
    def algebraic(self) -> frozenset[str]:
        """The variables that have no derivative, or no other index."""
        return frozenset(self.states) & frozenset(self.unknowns)

    def rate_of(self, state: str) -> str:
        """The name of a state's rate; in a difference equation, of its next value."""
        variable, _, offset = split_index(state, self.entries)
        return indexed(variable, offset + 1) if self.discrete else state + "'"

    @property
    def inputs(self) -> tuple[str, ...]:
        """What a solution can be differentiated by."""
        unknowns = set(self.unknowns)
        free = [state for state in self.states if state not in unknowns]
        starts = (f"{state}(0)" for state in dict.fromkeys([*free, *self.lag_states]))
        return (*self.constants, *starts)

    def definitions_for(self, exprs: Iterable[sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
        """The definitions that `exprs` rest on, each after those that it uses."""
        wanted = {symbol.name for symbol in symbols_in(*exprs)}
        found = {}
        for name, formula in reversed(list(self.definitions.items())):
            if name in wanted:
                found[sp.Symbol(name)] = formula.expr
                wanted.update(symbol.name for symbol in symbols_in(formula.expr))
        return dict(reversed(found.items()))


@dataclass(frozen=True, repr=False, eq=False)
class Description(Dynamics):
    """Everything that a model file says."""

    events: tuple[Event, ...]
    queries: Mapping[str, Formula | float]  # a float is one that is not finite
    potential: Formula | None
    design: Mapping[str, float]  # from [fowler]
    exact: Mapping[Quantity, Formula]
    lagged_exact: Mapping[Quantity, Formula]  # the closed forms that mention a lag
    invariants: Mapping[str, Formula]
    reference: tuple[Reference, ...]
    tables: Mapping[str, Table]
    arrays: Mapping[str, tuple[int, ...]]  # each one's shape
    loops: bool  # whether any formula has one
    # Where each entry, or equation of an array, was given.
    places: Mapping[Place, Place]
