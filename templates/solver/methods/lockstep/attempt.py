"""A whole attempt at a step, for one model and one choice of inputs.

It is never run on numbers. It is traced, which writes out its loops, and compiled for the lanes.
"""

import numpy as np

from ...backend.lanes import LANES, larger, multiply_add
from ...backend.tracing import Symbolic
from ...core.engine import Engine
from ...core.system import NEXT, NOW, SLOPE, TOLERANCE, WEIGHT
from ..dop853 import DOP853_ESTIMATES, DOP853_LAST_TERM
from ..dop853_table import DOP853_STAGES, DOP853_TIMES
from .memory import (
    LANE_FIELDS,
    LANE_FIFTH,
    LANE_LAST_TERM,
    LANE_RTOL,
    LANE_STEP,
    LANE_THIRD,
    LANE_TIME,
    LANE_VECTORS,
)


def attempt_constants(engine: Engine, guards: int) -> tuple[object, ...]:
    """The last arguments of `attempt_in_lanes`."""
    problem, layout = engine.problem, engine.layout
    guard_program = problem.guard_program or problem.equations
    longest = max(problem.equations.longest, guard_program.longest)
    return (
        problem.equations.function,
        guard_program.function,
        (len(problem.rows), len(layout.wrt), guards, longest),
        tuple(map(tuple, layout.first.tolist())),
        tuple(engine.outputs.tolist()),
    )


def attempt_in_lanes(
    unused: Symbolic,
    memory: Symbolic,
    inputs: Symbolic,
    dense: int,
    out: Symbolic,
    jac: Symbolic,
    hess: Symbolic,
    tables: Symbolic,
    equations: Symbolic,
    guard_program: Symbolic,
    sizes: tuple[int, ...],
    slopes: tuple[tuple[int, int, int], ...],
    positions: tuple[int, ...],
) -> None:
    """Find the stages and the errors; or if `dense`, the three stages of the dense output.

    `out` is the same memory, and nothing there is written twice. `slopes` are the lines of `Layout.first`.
    """
    rows, count, guards, longest = sizes
    length, t, h = len(positions), memory[LANE_TIME], memory[LANE_STEP]
    at = LANE_FIELDS + length * np.arange(LANE_VECTORS + 1)
    point, f, jac = np.zeros(length), np.zeros(max(length, longest)), np.zeros(longest)
    for stage in range(13, 16) if dense else range(1, 13):
        for k in range(length):
            slope = weighted(DOP853_STAGES[stage], memory, at[SLOPE:] + k)
            point[k] = multiply_add(h, slope, memory[at[NOW] + k])
            if stage == 12:
                out[at[NEXT] + k] = point[k]
        time = t + h * DOP853_TIMES[stage]
        equations(time, point, inputs, min(count, 1), f, jac, jac, tables)
        sweep_in_lanes(slopes, rows, count, jac, point, f)
        for k in range(length):
            out[at[SLOPE + stage] + k] = f[k]
    if dense:
        squares: Symbolic = 0.0
        for k in range(length):
            term = weighted(DOP853_LAST_TERM[0], memory, at[SLOPE:] + k)
            term = h * term * memory[at[WEIGHT] + k]
            squares = multiply_add(term, term, squares)
        out[LANE_LAST_TERM] = squares
    else:
        errors_in_lanes(memory, out, at, positions)
        if guards:
            guard_program(time, point, inputs, 0, f, jac, jac, tables)
        for k in range(guards):
            out[at[LANE_VECTORS] + k] = f[k]


def weighted(weights: Symbolic, memory: Symbolic, places: Symbolic) -> Symbolic:
    total: Symbolic = 0.0
    for k in weights.nonzero()[0]:
        total = multiply_add(weights[k], memory[places[k]], total)
    return total


def sweep_in_lanes(
    slopes: Symbolic, rows: int, count: int, jac: Symbolic, point: Symbolic, f: Symbolic
) -> None:
    f[rows:] = 0.0
    for number, row, variable in slopes:
        for column in range(count):
            k = rows + row * count + column
            if variable < rows:
                f[k] = multiply_add(
                    jac[number], point[rows + variable * count + column], f[k]
                )
            elif variable - rows == column:
                f[k] = f[k] + jac[number]


def errors_in_lanes(
    memory: Symbolic, out: Symbolic, at: Symbolic, positions: tuple[int, ...]
) -> None:
    """As `dop853_errors`. Its sums are grouped as a single run's lanes group them."""
    sums = [np.zeros(LANES), np.zeros(LANES)]
    for k, position in enumerate(positions):
        size = larger(abs(memory[at[NOW] + k]), abs(memory[at[NEXT] + k]))
        allowed = multiply_add(memory[LANE_RTOL], size, memory[at[TOLERANCE] + k])
        # It is NaN unless the last slope, which has no weight, is finite.
        out[at[WEIGHT] + k] = weight = (
            0.0 * (size + memory[at[SLOPE + 12] + k]) + 1.0
        ) / allowed
        for estimate, own in zip(DOP853_ESTIMATES, [*sums, sums[0]], strict=True):
            error = weighted(estimate, memory, at[SLOPE:] + k) * weight
            own[position % LANES] = multiply_add(error, error, own[position % LANES])
    for which, own in zip((LANE_FIFTH, LANE_THIRD), sums, strict=True):
        while len(own) > 1:
            own = own[::2] + own[1::2]
        out[which] = own[0]
