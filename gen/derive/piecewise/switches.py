"""The records of switches, events and measures, and which switches a formula reaches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from ...model.schema import terms as fn


@dataclass(frozen=True)
class Switch:
    """A value that the solver holds: the sign of `surface`, or its floor."""

    symbol: sp.Symbol
    surface: sp.Expr
    written: sp.Expr  # the surface in the user's own functions
    name: str  # the function that it comes from
    floor: bool
    continuous: bool  # whether the equations surely have a kink there, not a jump
    in_equations: bool
    beta: bool = False
    # If it holds whether a contact is stuck: that one's number, and its manner. See `sliding`.
    sticking: tuple[int, str] | None = None
    gate: int | None = None  # the switch at whose 0 a contact is not direct after all
    spellings: tuple[sp.Expr, ...] = ()  # the multiples of `surface` that formulas have

    @property
    def value(self) -> sp.Expr:
        """What the symbol stands for."""
        return (fn.Floor if self.floor else fn.Sign)(self.written)


@dataclass(frozen=True)
class Jump:
    """An event, or a beta error."""

    name: str
    condition: sp.Expr  # 1 or 0
    resets: Mapping[str, sp.Expr]
    stop: bool
    beta: bool
    # The condition and the resets in the user's own functions.
    written: tuple[sp.Expr, ...]
    at_start: bool | None = None  # None if the model does not say
    queued: bool = False  # see `model.lower.queues`
    failure: bool = False


@dataclass(frozen=True)
class MeasureFormulas:
    """What the solver evaluates for a measure; see its `piecewise/measuring.py`."""

    measures: tuple[str, ...]  # an extreme and its time share one
    moment: str
    # The quantity, whether it is watched, and the sign of its rate.
    formulas: tuple[sp.Expr, ...]
    written: tuple[sp.Expr, ...]  # those in the user's own functions


def reached_switches(
    expr: sp.Expr, switches: Sequence[Switch], named: Mapping[sp.Symbol, sp.Expr]
) -> list[int]:
    """The numbers of the switches that a formula depends on, also through other switches."""
    formulas = {**named, **{switch.symbol: switch.surface for switch in switches}}
    waiting, seen = fn.symbols_in(expr), set()
    while waiting:
        if (symbol := waiting.pop()) in formulas and symbol not in seen:
            seen.add(symbol)
            waiting += fn.symbols_in(formulas[symbol])
    return [k for k, switch in enumerate(switches) if switch.symbol in seen]


def linked_switches(
    switches: Sequence[Switch],
    events: Sequence[Jump],
    named: Mapping[sp.Symbol, sp.Expr],
) -> list[int]:
    """For each switch, the first of those that conditions join it to."""
    groups = list(range(len(switches)))
    # Events that take turns must all see an instant before any of them fires.
    queued = sp.Tuple(*(event.condition for event in events if event.queued))
    for test in (queued, *(event.condition for event in events if not event.queued)):
        joined = {groups[k] for k in reached_switches(test, switches, named)}
        groups = [min(joined) if group in joined else group for group in groups]
    return groups
