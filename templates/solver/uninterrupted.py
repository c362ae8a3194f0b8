"""Nothing interrupts the grid of a model with no switches or beta errors."""

import math

from .problem import Floats, Indices, Problem
from .system import System


def grid_problem(problem: Problem, order: int, wrt: tuple[str, ...]) -> Problem:
    if problem.switches:
        raise ValueError("a fixed-step method cannot follow this problem's switches")
    return problem


def next_kick(t: float, step: float) -> float:
    return math.copysign(math.inf, step)


def apply_kicks(
    system: System, t: float, starting: bool, wrt: Indices, log: Floats
) -> None:
    pass
