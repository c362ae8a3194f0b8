"""The energy methods.

A step that cannot be solved is taken in halves, and those in halves again if need be. An
output between two points of the grid gets a shorter step of its own, so its energy is
as exact as theirs.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..backend.arrays import Indices
from ..backend.kernels import compiled
from ..core.factors import matrix_pattern, new_factors
from ..core.indexed import each
from ..core.method import Method
from ..core.problem import Problem, spoiling_switch
from ..core.program import Program
from ..core.progress import FULL, ONE_SIDED, UNCONVERGED
from ..core.system import NEXT, NOW, SPARE, Interval, System, Tables
from ..core.vectors import copy_numbers, copy_vectors
from ..methods.grid import grid_method, grid_stepper
from .energies import Structure
from .energy_balance import (
    AIM,
    BORDER,
    FACTORED_STEP,
    LENGTH,
    MULTIPLIER,
    ORIGIN,
    PRIMED,
    STEP_BEGAN,
    Balance,
    find_means,
    finish_step,
    measure_energy,
    products,
)

SMALLEST_PIECE = 2.0**-20  # of a step
MOST_PIECES = 5000  # that are tried in one step


def energy_tables(orders: list[int], problem: Problem) -> Tables:
    """The pattern of the residuals by the mean velocities, and of the missed energy."""
    first, at = problem.states, problem.states + problem.states // 2
    row, variable = problem.equations.first.T
    number = np.flatnonzero(
        (row == at + MULTIPLIER) & (variable >= first) & (variable < at)
    )
    border = np.column_stack([number, variable[number]]).astype(np.int32, order="C")
    pattern = matrix_pattern(problem, np.zeros((1, 1)), np.arange(first, at))
    return pattern, border, np.array(orders, dtype=np.int32)


@compiled(allocates=True)
def energy_workspace(system: System, tables: Tables, fill: int) -> Balance:
    pattern, border, kinks = tables
    factors = new_factors(pattern, fill)
    return Balance(factors, border, np.zeros((2, 2)), kinks, np.zeros(4))


def forget_balance(system: System, work: Balance) -> None:
    work.held[FACTORED_STEP] = 0.0
    work.held[PRIMED] = system.progress.step > 0


def take_piece(system: System, work: Balance, t: float, h: float, target: int) -> bool:
    """Step from ORIGIN to `target`, guessing that the motion goes on, then that it stops."""
    origin, first = system.vectors[ORIGIN], system.shape.states
    at = first + first // 2
    means, velocities = origin[first:at], origin[1:first:2]
    last = abs(origin[at + LENGTH])
    onward = min(abs(h) / last, 1.0) if last else 0.0
    for k in each(len(means)):
        means[k] = velocities[k] + onward * (velocities[k] - means[k])
    measure_energy(system, ORIGIN, work.sizes[0])
    for _ in range(2):
        origin[at + MULTIPLIER], origin[at + LENGTH], origin[at + AIM] = 0.0, h, 1.0
        if find_means(system, work, t, target) and finish_step(system, work, t, target):
            return True
        for k in each(len(means)):
            means[k] = 0.0
        work.held[FACTORED_STEP] = origin[at + LENGTH] = 0.0
    return False


def take_pieces(system: System, work: Balance, t: float, h: float, target: int) -> int:
    """Step from NOW to `target`. Gives the number of pieces, or 0 if it fails."""
    copy_vectors(system, ORIGIN, NOW, 1)
    done, piece, count = 0.0, 1.0, 0
    for _ in range(MOST_PIECES):
        if take_piece(system, work, t + done * h, piece * h, target):
            done, count = done + piece, count + 1
            if done == 1:
                return count
            copy_vectors(system, ORIGIN, target, 1)
            piece *= 2 if done % (2 * piece) == 0 else 1
        elif system.progress.cause == FULL:
            return 0
        elif h == 0 or piece <= SMALLEST_PIECE:
            break
        else:
            piece /= 2
    system.progress.cause = UNCONVERGED
    return 0


def rests_on_kink(system: System, kinks: Indices) -> bool:
    """Whether the step stays on a kink in the forces, though an input would move it off."""
    shape, now, end = system.shape, system.vectors[NOW], system.vectors[NEXT]
    width, tangents = shape.widths[1], end[shape.starts[1] :]
    for k in range(len(kinks) if shape.order else 0):
        row = shape.rows - len(kinks) + k
        resting = kinks[k] <= shape.order and now[row] == 0 and end[row] == 0
        for column in range(shape.inputs if resting else 0):
            moved = system.vectors[SPARE, : shape.states]
            copy_numbers(moved, tangents[column::width], shape.states)
            if tangents[row * width + column] ** 2 > 1e-18 * products(moved, moved)[0]:
                system.progress.cause, system.progress.failing = ONE_SIDED, row
                return True
    return False


def attempt_energy_step(system: System, work: Balance, t: float, h: float) -> float:
    if not work.held[PRIMED]:
        # A step of no length fills in the forces, which are kept from step to step.
        if not take_pieces(system, work, t, 0.0, NEXT):
            return np.nan
        copy_vectors(system, NOW, NEXT, 1)
    count = take_pieces(system, work, t, h, NEXT)
    system.progress.extra += count > 1
    work.held[STEP_BEGAN], work.held[PRIMED] = t, 1.0
    return 0.0 if count and not rests_on_kink(system, work.kinks) else np.nan


def shorter_energy_step(
    system: System, work: Balance, h: float, fraction: float, row: int, span: Interval
) -> None:
    take_pieces(system, work, work.held[STEP_BEGAN], fraction * h, row)


def accept_energy_step(system: System, work: Balance, h: float) -> bool:
    copy_vectors(system, NOW, NEXT, 1)
    return False


ENERGY_STEPPER = replace(
    grid_stepper(energy_workspace, attempt_energy_step, accept_energy_step),
    restart=forget_balance,
    prepare_dense_output=lambda system, work, t, h: True,
    interpolate=shorter_energy_step,
)


def energy_method(
    structure: Structure,
    equations: list[Program],
    rows: tuple[str, ...],
    kinks: tuple[tuple[str, int], ...],
    erratic: float = 0.0,
) -> Method:
    """The method for a step's equations. After the states they have `rows`, then `kinks`.

    Any second form of the equations is for runs without sensitivities.
    """
    ideal = structure.problem
    states, starts = ideal.states, ideal.starts
    rows = (*ideal.rows[:states], *rows, *(name for name, _ in kinks))
    inputs = np.full(len(rows), -1, dtype=np.int32)
    inputs[:states] = ideal.start_inputs[:states]
    # The variables are numbered rows first, so the inputs' numbers move.
    first, second = starts.first.copy(), starts.second.copy()
    for table in (first, second):
        table[:, 1:] += len(rows) - starts.size
    starts = replace(starts, size=len(rows), first=first, second=second)
    kicks = ideal.on_grid.kicks if ideal.on_grid else ()
    problems = [
        Problem(
            rows,
            states,
            ideal.inputs,
            ideal.span,
            form,
            starts,
            inputs,
            kicks=kicks,
            energy_sizes=structure.sizes,
        )
        for form in equations
    ]

    def choose(problem: Problem, order: int, wrt: tuple[str, ...]) -> Problem:
        """The method's own problem, unless its sensitivities would not be the model's."""
        if not problem.ideal:
            raise ValueError(
                "the energy methods solve the ideal problem, so they cannot take a lambda error"
            )
        if spoilt := spoiling_switch(structure.switches, order, wrt):
            switch, name = spoilt
            raise ValueError(
                f"the energy methods do not locate the switch {switch.name!r}, so their"
                f" sensitivities of order {switch.order} by {name!r} would be wrong;"
                " use dop853 or radau, or a lower order"
            )
        return problems[0 if wrt else -1]

    return grid_method(
        ENERGY_STEPPER,
        rows=BORDER + 1,
        tables=partial(energy_tables, [order for _, order in kinks]),
        counts="subdivided",
        erratic=erratic,
        choose=choose,
    )
