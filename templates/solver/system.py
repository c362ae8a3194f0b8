"""The working memory of a solve."""

from typing import Any, NamedTuple

import numpy as np

from .lanes import LANES
from .layout import Shape
from .linking import compiled
from .matrices import sweep_tables
from .problem import Floats

# The bank's vectors. A method keeps its own from SLOPE + 1 on.
ZERO = 0
FLOOR = 1  # absolute tolerances
WEIGHT = 2  # 1 / tolerance
OTHER, SPARE = 3, 4  # for passing use
TRIAL = 5  # a stage, or an output
NEXT = 6  # the end of the step
NOW = 7  # its start
SLOPE = 8  # the rates at NOW

# The settings of a call. A method's own options, then the absolute tolerances, come last.
START, RTOL, MAX_STEP, MAX_STEPS, EVERY_STEP, WATCH, FIXED_STEP, OPTIONS = range(8)
ATOL = OPTIONS + 4

# The progress of a run.
STATUS, TIME, STEP, WRITTEN, LOGGED, CAUSE, CULPRIT = range(7)
STEPS, REJECTED, EVALUATIONS, FACTORISATIONS, EXTRA, PROGRESS = range(7, 13)

# Its status: waiting for the step loop, waiting for the caller, finished, or failed.
NEW, GIVEN, RESUMED, PAUSED, STIFF, DONE, STOPPED = range(7)
STALLED, NOT_FINITE, UNSOLVABLE, AMBIGUOUS, TOO_LONG, FULL = range(7, 13)
GRAZING, SLIDING, PILE_UP, ONE_SIDED, UNCONVERGED, UNMATCHED = range(13, 19)


class System(NamedTuple):
    """Everything that the kernels work on."""

    shape: Shape
    bank: Floats  # a vector in each row
    inputs: Floats
    settings: Floats
    progress: Floats
    jac: Floats  # a row for each slot, with a zero at its end
    hess: Floats
    scratch: Floats
    tables: Any  # for the sweeps: index tables, or NumPy's `Matrices`
    constraints: Any  # for implicit equations


@compiled(inline=True)
def t_terms_at(shape: Shape, slot: int) -> int:
    """Where a slot's T-terms are in the scratch array, after the room for passing use."""
    passing = (
        shape.groups * shape.widths[1] + max(shape.widths[1], shape.widths[2]) + LANES
    )
    return passing + slot * (shape.starts[3] - shape.starts[2] + LANES)


@compiled(allocates=True)
def new_system(
    shape: Shape, inputs: int, settings: Floats, tables: Any, constraints: Any
) -> System:
    """Allocate a system, with its vectors on the boundaries of cache lines."""
    size = shape.vectors * shape.stride
    memory = np.zeros(size + t_terms_at(shape, shape.slots) + LANES)
    skip = -np.int64(memory.ctypes.data // 8) % LANES
    bank = memory[skip : skip + size].reshape(shape.vectors, shape.stride)
    if shape.stride > shape.window:
        for row in range(shape.vectors):
            bank[row, shape.window] = 1.0
    jac = np.zeros((shape.slots, shape.entries[0] + 1))
    hess = np.zeros((shape.slots, shape.entries[1] + 1))
    return System(
        shape,
        bank,
        np.zeros(inputs),
        settings,
        np.zeros(PROGRESS),
        jac,
        hess,
        memory[skip + size :],
        sweep_tables(tables, bank, jac, hess),
        constraints,
    )
