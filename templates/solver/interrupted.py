"""Switches and beta errors on a fixed grid.

No crossing is located: GRID_PROBLEM evaluates each switch where it stands. The
variational equations then lack the impulse that a moving surface gives them, so a
sensitivity that needs it is refused.
"""

import math

from .generated import PROBLEM, SPAN
from .generated_grid import GRID_PROBLEM, KICKS, MOVING_SURFACES
from .problem import Floats, Indices, Problem
from .system import FIXED_STEP, LOGGED, NOW, System


def grid_problem(problem: Problem, order: int, wrt: tuple[str, ...]) -> Problem:
    if problem is not PROBLEM and problem is not GRID_PROBLEM:
        raise ValueError(
            "a fixed-step method cannot take a lambda error in a model with switches or"
            " beta errors; use radau"
        )
    for name, spoilt, movers in MOVING_SURFACES:
        culprits = [key for key in wrt if movers is None or key in movers]
        if order >= spoilt and culprits:
            raise ValueError(
                f"a fixed-step method does not locate the switch {name!r}, so its"
                f" sensitivity of order {spoilt} by {culprits[0]!r} would be wrong;"
                f" use dop853 or radau, or order={spoilt - 1}"
                + ", or leave that input out of wrt" * (movers is not None)
            )
    return GRID_PROBLEM


def next_kick(t: float, step: float) -> float:
    """The time of the first beta error after `t`, or an infinity."""
    found = math.copysign(math.inf, step)
    for k in range(len(KICKS)):
        if (KICKS[k, 0] - t) * step > 0 and (found - KICKS[k, 0]) * step > 0:
            found = KICKS[k, 0]
    return found


def apply_kicks(
    system: System, t: float, starting: bool, wrt: Indices, log: Floats
) -> None:
    """Add the beta errors at `t` to NOW. A run against the span takes them away again."""
    shape, vector, progress = system.shape, system.bank[NOW], system.progress
    way = math.copysign(1.0, system.settings[FIXED_STEP] * (SPAN[1] - SPAN[0]))
    for k in range(len(KICKS)):
        if KICKS[k, 0] != t or (starting and way < 0):
            continue
        row, number, line = int(KICKS[k, 1]), int(KICKS[k, 2]), int(progress[LOGGED])
        vector[row] += way * system.inputs[number]
        for column in range(len(wrt)):
            if wrt[column] == number:
                vector[shape.starts[1] + row * shape.widths[1] + column] += way
        if line < len(log):
            for column in range(log.shape[1]):
                log[line, column] = 0.0
            log[line, 0], log[line, 1] = t, KICKS[k, 3]
        progress[LOGGED] += 1
