"""The records that a `Model` is made of."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, NoReturn, TypeVar

import sympy as sp
from lark import Tree

from ...names import derivative_prefix

K = TypeVar("K")
V = TypeVar("V")
# Each unknown with its equation's number, in groups that must be solved together.
Blocks = tuple[tuple[tuple[str, int], ...], ...]


class Frozen(dict[K, V]):
    """A dict that cannot be changed and, unlike a mapping proxy, can be pickled."""

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("a Model cannot be changed; pass `values` to solve instead")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[K, V]]]:
        return Frozen, (dict(self),)


@dataclass(frozen=True)
class Formula:
    """An expression, and the text that it was written as."""

    expr: sp.Expr
    text: str


@dataclass(frozen=True)
class Equation:
    """One equation, and the text that it was written as."""

    lhs: sp.Expr
    rhs: sp.Expr
    text: str
    beyond: bool = False  # whether it only reads a derivative beyond a variable's order

    @property
    def residual(self) -> sp.Expr:
        """Left side minus right side."""
        return self.lhs - self.rhs


@dataclass(frozen=True)
class Error:
    """A declared error. It is zero in the ideal problem."""

    kind: str
    size: float = 0.0
    sigma: float = 0.0
    intensity: float = 0.0  # of noise: variance per unit time
    state: str = ""  # the one that a beta error or noise acts on
    at: float | None = None  # a beta error's time

    def summary(self) -> str:
        """What was declared, in words."""
        given = {
            key: value
            for key, value in vars(self).items()
            if key != "kind" and (value or key == "at" and value == 0)
        }
        return ", ".join(f"{key} {value}" for key, value in given.items()) or "0"


@dataclass(frozen=True)
class Quantity:
    """A state, or its derivative by some inputs."""

    state: str
    by: tuple[str, ...] = ()

    def __str__(self) -> str:
        return "/d".join([derivative_prefix(len(self.by)) + self.state, *self.by])


@dataclass(frozen=True)
class Reference:
    """Published values at one time."""

    t: float
    rtol: float
    values: Mapping[Quantity, float]


@dataclass(frozen=True)
class Queueing:
    """How an event waits, from when its condition turns true until it fires."""

    delay: Formula | None
    priority: Formula | None
    persistent: bool  # whether it still fires if its condition has turned false
    room: int | None  # how many of its firings may wait at once, if the model says


@dataclass(frozen=True)
class Requirement:
    """A condition on the inputs and the time of the start, which each run is held to."""

    test: sp.Expr
    cause: str  # to give if it does not hold
    fatal: bool  # whether that is an error, or else a warning


@dataclass(frozen=True)
class Event:
    """What happens as a condition turns true."""

    name: str
    when: Formula
    resets: Mapping[str, Formula]
    stop: bool
    at_start: bool = False  # whether it fires if its condition holds at the start
    start_chosen: bool = False  # whether the model says so, either way
    scheduled: bool = False  # whether it was given by its times, and not by a condition
    queueing: Queueing | None = None  # only until `queues.lowered` has replaced it
    queued: bool = False  # whether it is one of the steps that replace such events
    failure: bool = False  # whether its stop is an error, with its name for the cause
    requirements: tuple[Requirement, ...] = ()  # of its schedule


@dataclass(frozen=True)
class Measure:
    """One number for a run. An integral is also a state, under its own name."""

    kind: str  # one of measures.KINDS
    of: Formula
    when: Formula | None  # it looks only at the times when this holds
    rate: sp.Expr | None = None  # that of `of`, for an extreme in continuous time


@dataclass(frozen=True)
class Written:
    """A model's equations as they were given, with every lambda error in place."""

    equations: tuple[Equation, ...]
    definitions: Mapping[str, Formula]
    initial: Mapping[str, Formula]


class OwnFunction(NamedTuple):
    """An entry of [functions]."""

    arguments: tuple[str, ...]
    body: Tree
    text: str


class System(NamedTuple):
    """Some equations in normal form, and their structure. See `Dynamics`."""

    equations: tuple[Equation, ...]
    definitions: Mapping[str, Formula]
    initial: Mapping[str, Formula]
    orders: Mapping[str, int]
    states: tuple[str, ...]
    unknowns: tuple[str, ...]
    blocks: Blocks
