"""How a method of integration is described to the solver."""

from collections.abc import Callable
from dataclasses import dataclass

from ..backend.arrays import Floats
from .layout import Layout
from .problem import Problem
from .system import AnyStepper, Tables


@dataclass(frozen=True, eq=False)
class Method:
    """A method: its kernels, the memory that they need, and its rules."""

    stepper: AnyStepper
    rows: int  # how many vectors it keeps
    tables: Callable[[Problem], Tables]  # what it prepares once for a problem
    slots: int = 1  # how many Jacobians it keeps at once
    fixed: bool = False  # whether it needs a step
    order: int = 2  # at a fixed step
    steps: int = 1  # how many earlier points it needs
    # Keywords of `solve`, with their defaults.
    options: tuple[tuple[str, float], ...] = ()
    # If its sensitivities can be far worse than its states: the relative error to warn of.
    erratic: float = 0.0
    counts: str = ""  # the name in `stats` of what it counts in `extra`
    # (problem, order, wrt) -> the problem to solve instead; or ValueError, with the reason.
    choose: Callable[[Problem, int, tuple[str, ...]], Problem] | None = None
    # (settings, times): ValueError if they are bad.
    check: Callable[[Floats, Floats], None] | None = None
    # (layout, settings, inputs) -> the inputs, with more columns for its own use.
    prepare: Callable[[Layout, Floats, Floats], Floats] | None = None
