"""Goes back through a tape, with the transpose of each map that it would apply to sensitivities.

The system is that of the transposed equations, with five columns of first derivatives. The
first is the adjoint. The others carry back estimates of the error that each step makes in the
sensitivities, and so give the error of the gradient: three from DOP853, and one from Radau.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple

import numpy as np

from ...backend.arrays import Complexes, Floats, Indices
from ...backend.kernels import compiled
from ...backend.lanes import LANES, broadcast, item, load, multiply_add, store
from ...backend.native import by_reference, keep_alive
from ...core.problem import Problem
from ...core.resolution import TINY
from ...core.sweeps import sweep
from ...core.system import NOW, OTHER, Interval, System, Tables, Work, new_system
from ...core.tape import (
    LEFT,
    LINE_KIND,
    LINE_NUMBERS,
    LINE_PLACE,
    LINE_SIZE,
    LINE_TIME,
    OUTPUTS_AFTER,
    OUTPUTS_BEFORE,
    REACHED,
    STEPPED,
)
from ...core.vectors import ITSELF, combine, copy_numbers
from ...core.work import heed_signals

FIFTH_ORDER, THIRD_ORDER, SIXTH_ORDER, DEFECT, COLUMNS = range(1, 6)
WHOLLY = np.ones((1, 1))


class Gradient(NamedTuple):
    """The derivatives by the inputs, as they are summed."""

    sums: Floats  # a row for each input, as wide as the adjoint's
    # The sizes of the steps' shares in each, summed; and the sum before this step.
    sizes: Floats
    slopes: Indices  # each derivative of a rate by an input: its number, its row and its input


class Crossings(NamedTuple):
    first: Indices  # each derivative in `switching`: its number, its result and its variable
    resets: Indices  # each one's event, its row and its result
    factors: Floats  # on each result's derivatives
    delay: Floats  # the adjoint of the crossing's time


@dataclass(frozen=True)
class Reverser(Generic[Work]):
    """The kernels that go back through one step of a method."""

    workspace: Callable[[System, Tables, int], Work]
    # (system, work, t, h, the taped vectors, whether the step is read within): linearise it.
    begin: Callable[[System, Work, float, float, Floats, bool], bool]
    # (system, work, h, a fraction of it, a vector): the solution there is read with that vector.
    read: Callable[[System, Work, float, float, int], None]
    # (system, work, h, gradient) -> success. NOW goes from the sum of those vectors to the adjoint.
    finish: Callable[[System, Work, float, Gradient], bool]


@dataclass(frozen=True, eq=False)
class Adjoint:
    """The adjoint of a method, and the memory that it needs."""

    reverser: Reverser[Any]
    rows: int
    slots: int
    tables: Callable[[Problem], Tables]  # given the transposed problem
    # A step's factor on a mode, given its length times the root.
    growth: Callable[[Complexes], Complexes]
    taped: int = 1  # how many vectors of each step it needs
    implicit: bool = False  # whether it can take equations with unknowns


def gradient_errors(sums: Floats) -> Floats:
    """From a row of columns for each derivative. DOP853's are joined as those of a step are."""
    fifth = np.hypot(sums[:, FIFTH_ORDER], sums[:, SIXTH_ORDER])
    third = sums[:, THIRD_ORDER]
    return np.asarray(
        fifth * (fifth / (np.hypot(fifth, 0.1 * third) + TINY))
        + np.abs(sums[:, DEFECT])
    )


@compiled(inline=True)
def adjoint_span(system: System) -> Interval:
    return system.shape.starts[1], system.shape.starts[2]


def set_column(
    system: System, target: int, column: int, numbers: Floats, stride: int
) -> None:
    """Make a vector's adjoints zero, but for one column: every `stride`-th of some numbers."""
    block = system.matrices.block_rows[1][target]
    block[:] = 0.0
    block[:, column] = numbers[: stride * len(block) : stride]


@compiled(replaces=set_column)
def set_column_lanes(
    system: System, target: int, column: int, numbers: Floats, stride: int
) -> None:
    shape, vector = system.shape, system.vectors[target]
    for row in range(shape.rows):
        store(vector, shape.starts[1] + row * LANES, broadcast(0.0))
        vector[shape.starts[1] + row * LANES + column] = item(numbers, row * stride)


@compiled(inline=True)
def copy_adjoint(system: System, target: int, column: int) -> None:
    """Put the first column of NOW, alone, in another column of another vector."""
    shape = system.shape
    set_column(
        system, target, column, system.vectors[NOW][shape.starts[1] :], shape.widths[1]
    )


def add_by_inputs(system: System, gradient: Gradient, source: int, slot: int) -> None:
    """Add a vector's adjoints, times the rates' derivatives by the inputs."""
    number, row, column = gradient.slopes.T
    terms = system.jac[slot, number, None] * system.matrices.block_rows[1][source][row]
    np.add.at(gradient.sums, column, terms)


@compiled(replaces=add_by_inputs)
def add_by_inputs_lanes(
    system: System, gradient: Gradient, source: int, slot: int
) -> None:
    sums, slopes, jac = gradient.sums, gradient.slopes, system.jac[slot]
    vectors = system.vectors
    start = source * system.shape.stride + system.shape.starts[1]
    for k in range(len(slopes)):
        slope = broadcast(item(jac, item(slopes, 3 * k)))
        at = item(slopes, 3 * k + 2) * LANES
        adjoints = load(vectors, start + item(slopes, 3 * k + 1) * LANES)
        store(sums, at, multiply_add(slope, adjoints, load(sums, at)))


def pull_back(
    system: System, gradient: Gradient, source: int, target: int, slot: int
) -> None:
    """Take the adjoints of some rates to those of the states, in `target`, and of the inputs."""
    sweep(system, 1, source, target, slot)
    add_by_inputs(system, gradient, source, slot)


def note_shares(gradient: Gradient) -> None:
    sizes, sums = gradient.sizes, gradient.sums[:, 0]
    sizes[0] += np.abs(sums - sizes[1])
    sizes[1] = sums


@compiled(replaces=note_shares)
def note_shares_loop(gradient: Gradient) -> None:
    sizes, sums = gradient.sizes, gradient.sums
    for k in range(len(sums)):
        sizes[0, k] += abs(sums[k, 0] - sizes[1, k])
        sizes[1, k] = sums[k, 0]


def reverse_crossing(
    system: System, crossings: Crossings, gradient: Gradient, line: Floats
) -> None:
    """The transpose of one of the three maps in `piecewise.saltation`, at first order."""
    shape, now, kind = system.shape, system.vectors[NOW], line[LINE_KIND]
    first, resets, factors, delay = crossings
    rows, start, width = shape.rows, shape.starts[1], shape.widths[1]
    for column in range(COLUMNS):
        for result in range(len(factors)):
            factors[result] = 0.0
        if kind in (LEFT, REACHED):
            along = 0.0
            for row in range(rows):
                along += line[LINE_NUMBERS + row] * now[start + row * width + column]
            if kind == LEFT:
                delay[column] = along
                continue
            factors[int(line[LINE_PLACE])] = (delay[column] - along) / line[LINE_SIZE]
        else:
            for k in range(len(resets)):
                if resets[k, 0] == line[LINE_PLACE]:
                    at = start + resets[k, 1] * width + column
                    factors[resets[k, 2]], now[at] = now[at], 0.0
        for k in range(len(first)):
            if factors[first[k, 1]] != 0:
                term = factors[first[k, 1]] * line[LINE_NUMBERS + rows + first[k, 0]]
                if first[k, 2] < rows:
                    now[start + first[k, 2] * width + column] += term
                else:
                    gradient.sums[first[k, 2] - rows, column] += term


def add_load(system: System, weights: Floats) -> None:
    """Add an output's weights to NOW, and leave them in OTHER."""
    set_column(system, OTHER, 0, weights, 1)
    combine(system, NOW, ITSELF, 1.0, WHOLLY, OTHER, adjoint_span(system))


@compiled(allocates=True)
def reverse(
    kernels: Any,
    tables: Tables,
    fill: int,
    settings: Floats,
    times: Floats,
    inputs: Floats,
    tape: Floats,
    loads: Floats,
    adjoints: Floats,
    sums: Floats,
    sizes: Floats,
) -> int:
    """Take the `adjoints` back through a tape, adding to the gradient's `sums` and `sizes`.

    `loads` has the weights on the rows at each of the `times` that is yet to be passed. Gives how
    many of those are left, or -1 if a step cannot be reversed.
    """
    common, method, slopes, first, resets, results = tables
    memory = new_system(kernels, common, fill, len(inputs), settings, times, tape, tape)
    system = by_reference(memory)
    workspace = kernels.stepper.workspace(system, method, fill)
    work, gradient = by_reference(workspace), Gradient(sums, sizes, slopes)
    crossings = Crossings(first, resets, np.zeros(results), np.zeros(COLUMNS))
    shape, left = system.shape, len(loads)
    now, held = system.vectors[NOW], system.inputs[shape.all_inputs :]
    copy_numbers(system.inputs, inputs, len(inputs))
    copy_numbers(now[shape.starts[1] :], adjoints, len(adjoints))
    for number in range(len(tape) - 1, -1, -1):
        line = tape[number]
        if line[LINE_KIND] >= 0:
            continue
        while left > line[OUTPUTS_AFTER]:
            left -= 1
            add_load(system, loads[left])
        if line[LINE_KIND] != STEPPED:
            reverse_crossing(system, crossings, gradient, line)
            note_shares(gradient)
            continue
        t, h, reached = line[LINE_TIME], line[LINE_SIZE], line[LINE_PLACE]
        copy_numbers(held, line[LINE_NUMBERS:], len(held))
        taped = line[LINE_NUMBERS + len(held) :]
        copy_numbers(now, taped, shape.rows)
        within = reached - t != h or left > line[OUTPUTS_BEFORE]
        sound = kernels.stepper.begin(system, work, t, h, taped, within)
        kernels.stepper.read(system, work, h, (reached - t) / h, NOW)
        while left > line[OUTPUTS_BEFORE]:
            left -= 1
            add_load(system, loads[left])
            kernels.stepper.read(system, work, h, (times[left] - t) / h, OTHER)
        if not (sound and kernels.stepper.finish(system, work, h, gradient)):
            left = -1
            break
        note_shares(gradient)
        heed_signals(system)
    copy_numbers(adjoints, now[shape.starts[1] :], len(adjoints))
    keep_alive((memory, workspace))
    return left
