"""The rates of equations that give their highest derivatives outright."""

from typing import Any

from .linking import compiled
from .problem import Problem
from .sweeps import find_t_terms, linearise, sweep
from .system import System


@compiled(inline=True)
def slopes(system: System, t: float, source: int, target: int) -> bool:
    """Set `target` to the rates of the whole vector `source`."""
    order = system.shape.order
    linearise(system, t, source, target, order, 0)
    if order > 0:
        sweep(system, 1, source, target, 0)
    if order > 1:
        find_t_terms(system, source, 0)
        sweep(system, 2, source, target, 0)
    return True


# With no unknowns to solve for, these have nothing to do.


def constraint_tables(problem: Problem) -> Any:
    return 0


def new_constraints(tables: Any, room: int) -> Any:
    return 0


def settle(system: System, t: float, row: int) -> bool:
    return True


def settle_start(system: System, t: float) -> bool:
    return True


def differential_part(system: System, source: int, count: int, spare: int) -> int:
    return source


def complete_rates(system: System, rates: int) -> None:
    pass


def settle_near(system: System, t: float, fresh: bool) -> bool:
    return True
