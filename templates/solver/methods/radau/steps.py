"""The steps of Radau IIA.

A step finds the polynomial that meets the equations at five times. Newton's method
finds the state's stages, then the same factors are iterated for all first derivatives,
and again for all second ones. The error is the polynomial's defect between the stages,
so the tolerance holds for the dense output too, even in stiff components.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ...backend.arrays import Floats
from ...backend.kernels import compiled
from ...core.method import Method
from ...core.starting import UNIT_WEIGHT, drop_infinite_slopes
from ...core.sweeps import all_rates, linearise
from ...core.system import (
    NEXT,
    NOW,
    SPARE,
    START,
    TRIAL,
    WEIGHT,
    ZERO,
    Interval,
    Stepper,
    System,
    Tables,
)
from ...core.tape import is_taped
from ...core.vectors import ITSELF, combine, copy_vectors, norm, set_weights
from ..adaptive import advance
from ..rounding import raised_floor, stiff_roughness
from ..stiffness import may_change, weigh_sign
from ..troughs import watch_scales
from .collocation import (
    BLOCKS,
    CHANGES,
    CHECK_RATES,
    CHECK_VALUE,
    CHECK_VALUES,
    DEFECTS,
    FLOOR,
    FROZEN,
    INCREMENTS,
    POINTS,
    PREVIOUS,
    RADAU_CHECK,
    SAME,
    SECOND_CHECK,
    collocation_weights,
    predictor_weights,
)
from .factoring import StageFactors, factor_stages, new_stage_factors, stage_tables
from .newton import iterate_stages
from .substitution import solve_real

# Relative: two steps so alike differ only by the rounding of the times.
SAME_STEP = 1e-6
RADAU_LEAST_ERROR = 1e-10  # it bounds the factor that a vanishing estimate would give
# A smaller error says too little for Gustafsson's prediction.
RADAU_LEAST_REMEMBERED = 1e-2
RADAU_BEST_RATE = 1e-3  # a faster contraction than this is not trusted to go on
# With a faster contraction, the factors are worth keeping for a like step.
RADAU_KEPT_RATE = 0.01
# In squared tolerances: terms so small are calm, whatever their ratio.
CALM_FLOOR = 1e-10


class Radau(NamedTuple):
    factors: StageFactors
    weights: Floats
    history: Floats  # see the names below


# The last accepted step and its error; the step that was factored, or 0; the slowest
# contraction of this step's iterations; whether they converged; whether rounding may be
# what limits the steps, and once that is measured, the height of its floor.
LAST_STEP, LAST_ERROR, FACTORED, CONTRACTION, FAILED, ROUGH = range(6)
# The step that would just have met the tolerance, by the last step's error and by the one before.
LAST_REACH, EARLIER_REACH, RADAU_HISTORY = range(6, 9)
# A step may damp growth, so each that is long enough for so few to fill the run looks for troughs.
LONG_STEPS = 50
FORESIGHT = 1.5  # so many times that step has about ten times the error


@compiled(allocates=True)
def radau_workspace(system: System, tables: Tables, fill: int) -> Radau:
    return Radau(
        new_stage_factors(system, tables, fill),
        np.zeros((5, 5)),
        np.zeros(RADAU_HISTORY),
    )


def radau_restart(system: System, work: Radau) -> None:
    for k in range(len(work.history)):
        work.history[k] = 0.0
    copy_vectors(system, PREVIOUS + 4, ZERO, 1)
    copy_vectors(system, FLOOR, ZERO, 1)


def radau_attempt(system: System, work: Radau, t: float, h: float) -> float:
    shape, history, t, h = system.shape, work.history, float(t), float(h)
    whole = 0, shape.starts[3]
    if history[LAST_STEP] == 0 or history[FAILED]:
        for stage in range(5):
            copy_vectors(system, INCREMENTS + stage, ZERO, 1)
    else:
        predictor_weights(h / history[LAST_STEP], work.weights)
        combine(system, INCREMENTS, ZERO, 1.0, work.weights, PREVIOUS, whole)
    if not abs(history[FACTORED] / h - 1) < SAME_STEP:
        combine(system, TRIAL, NOW, 1.0, CHECK_VALUE, INCREMENTS, (0, shape.starts[1]))
        linearise(system, t + RADAU_CHECK * h, TRIAL, SPARE, 1, FROZEN)
        drop_infinite_slopes(system, FROZEN)
        history[FACTORED] = h * factor_stages(system, work.factors, FROZEN, h)
    history[CONTRACTION], history[FAILED] = 0.0, True
    if history[FACTORED] == 0:
        return np.nan
    if history[ROUGH]:
        stiff_roughness(system, t, PREVIOUS + 4, DEFECTS)
        for level in range(shape.order + 1):
            solve_real(system, work.factors, level, DEFECTS)
        history[ROUGH] = raised_floor(system, DEFECTS, FLOOR)
    combine(system, POINTS, NOW, 1.0, SAME, INCREMENTS, whole)
    for level in range(shape.order + 1):
        rate = iterate_stages(system, work.factors, t, h, level, history[ROUGH] > 3)
        if not rate < 1:
            history[FACTORED] = 0.0
            return rate
        history[CONTRACTION] = max(history[CONTRACTION], rate)
    history[FAILED] = False
    copy_vectors(system, NEXT, POINTS + 4, 1)
    if not system.rates.make_consistent(system, t + h, NEXT):
        return np.nan

    set_weights(system, NEXT, whole)
    # A defect may vanish at one point by chance. So it is sampled at another, unless the
    # last two steps both foresaw a small error.
    foreseen, error = (
        abs(h) < FORESIGHT * min(history[LAST_REACH], history[EARLIER_REACH]),
        0.0,
    )
    for check in range(2):
        found = defect_error(system, work, t, h, check)
        error = max(found, error)  # in this order, it keeps a NaN
        if foreseen or not error <= 1:
            break
    return error


@compiled(inline=True)
def defect_error(system: System, work: Radau, t: float, h: float, check: int) -> float:
    """The error that the polynomial's defect makes, by the first or the second check."""
    whole = 0, system.shape.starts[3]
    value, rate = CHECK_VALUES[check : check + 1], CHECK_RATES[check : check + 1]
    combine(system, TRIAL, NOW, 1.0, value, INCREMENTS, whole)
    all_rates(system, t + (SECOND_CHECK if check else RADAU_CHECK) * h, TRIAL, DEFECTS)
    increments = system.rates.differential_part(system, INCREMENTS, 5, CHANGES)
    combine(system, DEFECTS, ITSELF, -1 / h, rate, increments, whole)
    for level in range(system.shape.order + 1):
        solve_real(system, work.factors, level, DEFECTS)
    return 1.5 * norm(system, DEFECTS, 1, whole)


def radau_step_factor(work: Radau, h: float, error: float) -> float:
    history = work.history
    if error > 1 or history[CONTRACTION] > 0.2:
        history[ROUGH] = True
    if error == np.inf:
        return 0.4
    factor = 0.9 * max(error, RADAU_LEAST_ERROR) ** (-1 / 6)
    if error <= 1:
        history[EARLIER_REACH], history[LAST_REACH] = (
            history[LAST_REACH],
            abs(h) * factor / 0.9,
        )
        if history[LAST_STEP] != 0:
            trend = (history[LAST_ERROR] / max(error, RADAU_LEAST_ERROR)) ** (1 / 6)
            factor *= min(1.0, h / history[LAST_STEP] * trend)
        history[LAST_ERROR] = max(error, RADAU_LEAST_REMEMBERED)
        factor = min(
            factor, max(1.0, 0.25 / max(history[CONTRACTION], RADAU_BEST_RATE))
        )
        if history[CONTRACTION] < RADAU_KEPT_RATE and 0.98 < factor < 1.2:
            return 1.0  # keep the factors
    history[FACTORED] = 0.0
    return min(max(factor, 0.2), 5.0)


def radau_interpolate(
    system: System, work: Radau, h: float, fraction: float, row: int, span: Interval
) -> None:
    collocation_weights(fraction, work.weights[0])
    combine(system, row, NOW, 1.0, work.weights[:1], INCREMENTS, span)


def radau_accept(system: System, work: Radau, h: float) -> bool:
    steps, history = system.progress.steps, work.history
    # Rounding may hold the steps at one length, with none refused.
    if steps % 16 == 0 and abs(history[LAST_STEP] / h - 1) < SAME_STEP:
        history[ROUGH] = max(history[ROUGH], 1.0)
    history[LAST_STEP], t = h, system.progress.time
    if LONG_STEPS * abs(h) > abs(system.times[-1] - system.settings[START]):
        watch_scales(system, t, NOW)
    copy_vectors(system, PREVIOUS, INCREMENTS, 5)
    copy_vectors(system, NOW, NEXT, 1)
    if steps < 32 or steps % 16 or not may_change(system, h, 50.0):
        return False
    # With unknowns to solve for, an explicit step is no cheaper. A tape changes method once.
    if system.shape.unknowns or is_taped(system):
        return False
    return weigh_sign(system, 1.0 if is_calm(system, work, h) else -2.0, 3.0)


def is_calm(system: System, work: Radau, h: float) -> bool:
    """Whether h times every eigenvalue is below about 2, by power iteration.

    With z = h J / BLOCKS[0, 0], the real factors give v - v / (1 - z), which is small only where z is.
    """
    states, sizes = (0, system.shape.starts[1]), (1.0, 1.0, 1.0)
    for row in range(system.shape.rows):
        system.vectors[DEFECTS, row] = math.cos(2.4 * row) / system.vectors[WEIGHT, row]
    for _ in range(6):
        combine(system, CHANGES, ZERO, BLOCKS[0, 0] / h, UNIT_WEIGHT, DEFECTS, states)
        solve_real(system, work.factors, 0, CHANGES)
        combine(system, DEFECTS, ITSELF, -1.0, UNIT_WEIGHT, CHANGES, states)
        sizes = sizes[1], sizes[2], norm(system, DEFECTS, 1, states)
    return sizes[2] < 0.25**2 * sizes[0] + CALM_FLOOR


RADAU = Method(
    Stepper(
        workspace=radau_workspace,
        advance=advance,
        restart=radau_restart,
        attempt=radau_attempt,
        step_factor=radau_step_factor,
        prepare_dense_output=lambda system, work, t, h: True,
        interpolate=radau_interpolate,
        accept=radau_accept,
    ),
    rows=FLOOR + 1,
    slots=6,
    tables=partial(stage_tables, blocks=BLOCKS),
)
