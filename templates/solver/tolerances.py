"""The absolute tolerance of each state and sensitivity.

A sensitivity matters in proportion to its input, so its tolerance is atol divided by
the input's size. For an input below 1 that would be looser than atol, and is allowed
only as far as the largest sensitivity to that input has itself grown beyond 1. An
error's value is usually 0, so a declared size above 1 counts too.
"""

import numpy as np

from .generated import ERRORS, INPUTS
from .lanes import LANES, larger, load, quotient, spread, store
from .linking import compiled
from .problem import Indices
from .system import ATOL, FLOOR, NOW, System


def declared_size(name: str) -> float:
    size = max(map(abs, ERRORS[name][1:3])) if name in ERRORS else 0.0
    return size if size > 1 else 0.0


DECLARED_SIZES = np.array([declared_size(name) for name in INPUTS])


def input_size(system: System, number: int) -> float:
    return max(abs(system.inputs[number]), DECLARED_SIZES[number])


def absolute_tolerance(system: System, row: int) -> float:
    """The tolerance of one row. A hidden unknown has none: the states control it."""
    settings = system.settings
    return (
        settings[min(ATOL + row, len(settings) - 1)]
        if row < system.shape.states
        else np.inf
    )


def set_floor(system: System, wrt: Indices) -> None:
    """Set FLOOR for the sensitivities' present sizes."""
    shape, bank = system.shape, system.bank
    atol = np.full((shape.rows, 1), np.inf)
    atol[: shape.states, 0] = system.settings[ATOL:]
    bank[FLOOR, : shape.rows] = atol[:, 0]
    sizes = np.maximum(np.abs(system.inputs[wrt]), DECLARED_SIZES[wrt])
    for level in range(1, shape.order + 1):
        block = system.tables.blocks[level]
        if level == 2:
            sizes = sizes[system.tables.pairs[0]] * sizes[system.tables.pairs[1]]
        peak = np.abs(block[NOW, : shape.states]).max(axis=0, initial=1.0)
        block[FLOOR] = atol / np.maximum(1 / peak, sizes)


@compiled(replaces=set_floor)
def set_floor_lanes(system: System, wrt: Indices) -> None:
    shape, bank, sizes = system.shape, system.bank, system.scratch
    for row in range(shape.starts[1]):
        bank[FLOOR, row] = absolute_tolerance(system, row)
    for level in range(1, shape.order + 1):
        start, width = shape.starts[level], shape.widths[level]
        column = 0
        for a in range(len(wrt)):
            for b in range(a + 1 if level == 2 else 1):
                other = input_size(system, wrt[b]) if level == 2 else 1.0
                sizes[column] = input_size(system, wrt[a]) * other
                column += 1
        for padding in range(column, width):
            sizes[padding] = 0.0
        for at in range(0, width, LANES):
            peak = spread(1.0)
            for row in range(shape.states):
                peak = larger(
                    peak, load(bank, NOW * shape.stride + start + row * width + at)
                )
            size = larger(quotient(spread(1.0), peak), load(sizes, at))
            for row in range(shape.rows):
                floor = quotient(spread(absolute_tolerance(system, row)), size)
                store(bank, FLOOR * shape.stride + start + row * width + at, floor)
