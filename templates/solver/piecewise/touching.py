"""Tells a surface that only touches its bound from one that crosses it.

Beside a touch, such as that of 1 - cos(t), the surface's value is only rounding error. So a sample
that is so little beyond its bound decides nothing, and what the surface does next is asked instead.
"""

import math
from typing import cast

from ..backend.kernels import compiled
from ..backend.native import call_at
from ..core.output import instant
from ..core.program import Program
from ..core.resolution import FEW_ROUNDINGS
from ..core.system import SPARE, TRIAL, System
from ..core.tolerances import input_size
from ..core.vectors import copy_numbers, copy_vectors
from .sampling import evaluate_within
from .switches import (
    LEAST_NOISE,
    NOISE,
    SEQUEL,
    WAY,
    Switches,
    cell,
    doubt_in,
    evaluate_surfaces,
)

UNIT_NOISE = 4e-16  # the unit of `Problem.rounding`, with a margin
DOUBTS_MOVED = 4.0  # enough to pass a bound that is within three bands
INPUT_MOVE = 1e-6  # as a share of its size: far above rounding, and still local


def evaluate_rounding(system: System, switches: Switches, t: float, row: int) -> None:
    matrices, out = system.matrices, switches.numbers[NOISE]
    program = cast(Program, matrices.problem.rounding)
    program.fill(t, matrices.states[row], system.inputs.data, 0, out, out, out)


@compiled(replaces=evaluate_rounding)
def evaluate_rounding_in_place(
    system: System, switches: Switches, t: float, row: int
) -> None:
    state, out = system.vectors[row], switches.numbers[NOISE]
    call_at(
        system.addresses[3], t, state, system.inputs, 0, out, out, out, system.tables
    )


def forget_noises(switches: Switches) -> None:
    for switch in range(len(switches.kinds)):
        switches.numbers[NOISE, switch] = LEAST_NOISE
        switches.numbers[SEQUEL, switch] = 0.0


def measure_noises(system: System, switches: Switches, t: float, row: int) -> None:
    if switches.rounded:
        evaluate_rounding(system, switches, t, row)
        for switch in range(len(switches.kinds)):
            noise = UNIT_NOISE * switches.numbers[NOISE, switch]
            usable = LEAST_NOISE < noise < math.inf
            switches.numbers[NOISE, switch] = noise if usable else LEAST_NOISE


def look_ahead(
    system: System,
    switches: Switches,
    work: object,
    t: float,
    h: float,
    time: float,
    switch: int,
    bound: float,
    doubt: float,
) -> float:
    """A surface's distance above a bound, once that is more than its `doubt`, or else a step after `time`."""
    ahead, gap = max(instant(system, time) / abs(h), FEW_ROUNDINGS), 0.0
    while ahead < 4 and abs(gap) <= doubt:
        evaluate_within(system, switches, work, t, h, time + min(ahead, 1.0) * h, False)
        ahead, gap = 4 * ahead, switches.values[0, switch] - bound
    return gap


def band_at(system: System, switches: Switches, t: float, switch: int) -> float:
    """How far the tolerances leave a surface in doubt at TRIAL."""
    evaluate_surfaces(system, switches, t, TRIAL, 1)
    total = 0.0
    for k in range(len(switches.pattern)):
        if switches.pattern[k, 0] == switch:
            doubt = doubt_in(system, t, TRIAL, switches.pattern[k, 1])
            total += doubt * abs(switches.values[1, k])
    return total


def can_pass(system: System, switches: Switches, t: float, switch: int) -> bool:
    """Whether the tolerances, or a change of an input in `wrt`, could take a surface at TRIAL across its bound.

    Nothing takes a square below zero, though a slope from elsewhere would say so.
    """
    shape, first, numbers = system.shape, switches.first, switches.numbers
    way, inputs = numbers[WAY, switch], switches.copies[0]
    evaluate_surfaces(system, switches, t, TRIAL, 1)
    copy_vectors(system, SPARE, TRIAL, 1)
    copy_numbers(inputs, system.inputs, len(system.inputs))
    for k in range(len(first)):
        if first[k, 1] != switch:
            continue
        push = math.copysign(1.0, way * switches.values[1, first[k, 0]])
        row, column = first[k, 2], first[k, 2] - shape.rows
        if row < shape.rows - 1:
            doubt = doubt_in(system, t, TRIAL, row)
            system.vectors[SPARE, row] += push * DOUBTS_MOVED * doubt
        elif 0 <= column < shape.inputs:
            size = input_size(system, column) or 1.0
            system.inputs[system.wrt[column]] += push * INPUT_MOVE * size
    evaluate_surfaces(system, switches, t, SPARE, 0)
    copy_numbers(system.inputs, inputs, len(system.inputs))
    low, high = cell(switches, switch)
    depth = way * (switches.values[0, switch] - (high if way > 0 else low))
    return not depth <= numbers[NOISE, switch]
