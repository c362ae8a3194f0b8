"""The adjoint of a step of Radau IIA.

With D the matrix RATES, and c the weights on the stages' increments, it solves

    (D^T / h) M U - J^T U = c

by the iteration that found those stages, transposed.
"""

from functools import partial

import numpy as np

from ...backend.arrays import Complexes, Floats
from ...core.resolution import FEW_ROUNDINGS
from ...core.scales import given_atol
from ...core.sweeps import linearise, sweep
from ...core.system import NEXT, NOW, OTHER, RTOL, SPARE, TRIAL, WEIGHT, ZERO, System
from ...core.tape import TAPED_VECTORS
from ...core.vectors import ITSELF, combine, copy_numbers, norm
from ...methods.radau.collocation import (
    BASIS,
    BLOCKS,
    CHANGES,
    CHECK_RATE,
    CHECK_VALUE,
    DEFECTS,
    FROZEN,
    INCREMENTS,
    POINTS,
    PREVIOUS,
    RADAU_CHECK,
    RADAU_TIMES,
    RATES,
    SAME,
    TO_BASIS,
    collocation_weights,
)
from ...methods.radau.factoring import factor_stages, stage_tables
from ...methods.radau.steps import Radau, radau_workspace
from ...methods.radau.substitution import solve_real, solve_stages
from .reversal import (
    DEFECT,
    WHOLLY,
    Adjoint,
    Gradient,
    Reverser,
    add_by_inputs,
    adjoint_span,
    copy_adjoint,
    pull_back,
)

# U lies beside the increments, and c beside the points.
RATES_T, BASIS_T, TO_BASIS_T, CHECK_VALUE_T, CHECK_RATE_T = (
    np.ascontiguousarray(matrix.T)
    for matrix in (RATES, BASIS, TO_BASIS, CHECK_VALUE, CHECK_RATE)
)
STAGE_SUM, RATE_SUM = np.ones((1, 5)), RATES_T.sum(axis=0, keepdims=True)


def radau_begin(
    system: System, work: Radau, t: float, h: float, taped: Floats, within: bool
) -> bool:
    rows, states = system.shape.rows, (0, system.shape.starts[1])
    for stage in range(5):
        copy_numbers(
            system.vectors[INCREMENTS + stage], taped[(1 + stage) * rows :], rows
        )
    combine(system, POINTS, NOW, 1.0, SAME, INCREMENTS, states)
    for stage in range(5):
        linearise(
            system, t + RADAU_TIMES[stage + 1] * h, POINTS + stage, SPARE, 1, stage
        )
    combine(system, TRIAL, NOW, 1.0, CHECK_VALUE, INCREMENTS, states)
    linearise(system, t + RADAU_CHECK * h, TRIAL, SPARE, 1, FROZEN)
    weigh_by_states(system)
    return factor_stages(system, work.factors, FROZEN, h)


def weigh_by_states(system: System) -> None:
    """An error in an adjoint matters in proportion to its state."""
    shape, settings, vectors = system.shape, system.settings, system.vectors
    for row in range(shape.rows):
        floor = given_atol(system, row) / settings[RTOL]
        at = shape.starts[1] + row * shape.widths[1]
        vectors[WEIGHT, at] = vectors[WEIGHT, at + DEFECT] = floor + abs(
            vectors[POINTS + 2, row]
        )


def radau_read(
    system: System, work: Radau, h: float, fraction: float, source: int
) -> None:
    collocation_weights(fraction, work.weights[0])
    for stage in range(5):
        base = ZERO if source == NOW else ITSELF
        combine(
            system,
            POINTS + stage,
            base,
            work.weights[0, stage],
            WHOLLY,
            source,
            adjoint_span(system),
        )


def radau_finish(system: System, work: Radau, h: float, gradient: Gradient) -> bool:
    span = adjoint_span(system)
    # One column reads the step's error estimate, as the first reads its result.
    copy_adjoint(system, DEFECTS, DEFECT)
    solve_real(system, work.factors, 1, DEFECTS)
    pull_back(system, gradient, DEFECTS, OTHER, FROZEN)
    combine(system, NOW, ITSELF, 1.0, WHOLLY, OTHER, span)
    combine(system, POINTS, ITSELF, 1.0, CHECK_VALUE_T, OTHER, span)
    differential = system.rates.differential_part(system, DEFECTS, 1, NEXT)
    combine(system, POINTS, ITSELF, -1 / h, CHECK_RATE_T, differential, span)

    if not radau_transposed_solve(system, work, h):
        return False
    for stage in range(5):
        add_by_inputs(system, gradient, INCREMENTS + stage, stage)
    # This is J^T U, in a form that does not magnify the error of U.
    combine(system, NOW, ITSELF, -1.0, STAGE_SUM, POINTS, span)
    differential = system.rates.differential_part(system, INCREMENTS, 5, PREVIOUS)
    combine(system, NOW, ITSELF, 1 / h, RATE_SUM, differential, span)
    return True


def radau_transposed_solve(system: System, work: Radau, h: float) -> bool:
    span, rtol = adjoint_span(system), system.settings[RTOL]
    previous, moved = norm(system, POINTS, 5, span), np.inf
    goal = max(0.3 * rtol, FEW_ROUNDINGS) * previous
    combine(system, CHANGES, ZERO, 1.0, BASIS_T, POINTS, span)
    solve_stages(system, work.factors, 1, CHANGES)
    combine(system, INCREMENTS, ZERO, 1.0, TO_BASIS_T, CHANGES, span)
    for iteration in range(100):
        for stage in range(5):
            sweep(system, 1, INCREMENTS + stage, DEFECTS + stage, stage)
            combine(system, DEFECTS + stage, ITSELF, 1.0, WHOLLY, POINTS + stage, span)
        differential = system.rates.differential_part(system, INCREMENTS, 5, PREVIOUS)
        combine(system, DEFECTS, ITSELF, -1 / h, RATES_T, differential, span)
        residual = norm(system, DEFECTS, 5, span)
        combine(system, CHANGES, ZERO, 1.0, BASIS_T, DEFECTS, span)
        solve_stages(system, work.factors, 1, CHANGES)
        combine(system, INCREMENTS, ITSELF, 1.0, TO_BASIS_T, CHANGES, span)
        if not residual * (min(residual / previous, 1.0) if iteration else 1.0) > goal:
            return bool(residual < np.inf)
        if iteration and residual > 0.5 * previous:
            # In a very stiff step the residual ends as rounding error, which hardly moves U.
            before, moved = moved, norm(system, CHANGES, 5, span)
            if (
                before
                < 2 * moved
                < max(100 * rtol, 1e-9) * norm(system, INCREMENTS, 5, span)
            ):
                return True
        previous = residual
    return False


def radau_growth(z: Complexes) -> Complexes:
    """Padé's approximant of exp(z), of degrees 4 and 5."""
    return np.polyval([5, 120, 1260, 6720, 15120], z) / np.polyval(
        [-1, 25, -300, 2100, -8400, 15120], z
    )


RADAU_ADJOINT = Adjoint(
    Reverser(radau_workspace, radau_begin, radau_read, radau_finish),
    rows=PREVIOUS + 5,
    slots=6,
    tables=partial(stage_tables, blocks=BLOCKS.T),
    growth=radau_growth,
    taped=TAPED_VECTORS,
    implicit=True,
)
