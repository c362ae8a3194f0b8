"""Puts crossings on a run's tape; see `core.tape`.

The adjoint takes only plain ones. Where forward sensitivities would have to judge whether a
derivative exists, as on a surface that is touched or rested on, the tape is spoilt.
"""

import math

from ..core.system import NOW, RTOL, SLOPE, System
from ..core.tape import LINE_NUMBERS, is_taped, new_line
from ..core.vectors import copy_numbers
from .switches import Switches, doubt_in, evaluate_surfaces


def tape_crossing(
    system: System, switches: Switches, t: float, kind: int, rate: float, number: int
) -> None:
    """Note SLOPE, and the derivatives of the surfaces and the resets at NOW."""
    if is_taped(system):
        line = system.log[new_line(system, t, kind, rate, number)]
        rows = system.shape.rows
        evaluate_surfaces(system, switches, t, NOW, 1)
        copy_numbers(line[LINE_NUMBERS:], system.vectors[SLOPE], rows)
        copy_numbers(
            line[LINE_NUMBERS + rows :], switches.values[1], len(switches.pattern)
        )


def arbitrary_shift(system: System, switches: Switches, t: float, switch: int) -> float:
    """How far a surface moves for one arbitrary change of all the states and the taped inputs, each by its own size."""
    first, clock, shift = switches.first, system.shape.rows - 1, 0.0
    evaluate_surfaces(system, switches, t, NOW, 1)
    for k in range(len(first)):
        if first[k, 1] == switch and first[k, 2] != clock:
            variable = switches.pattern[first[k, 0], 1]
            if variable < clock:
                size = doubt_in(system, t, NOW, variable) / system.settings[RTOL]
            else:
                size = abs(system.inputs[variable - system.shape.rows]) or 1.0
            shift += size * switches.values[1, first[k, 0]] / (first[k, 2] + math.pi)
    return shift


def spoil_if_movable(system: System, switches: Switches, t: float, switch: int) -> None:
    if is_taped(system) and arbitrary_shift(system, switches, t, switch) != 0:
        system.progress.spoilt = True
