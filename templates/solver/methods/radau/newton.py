"""Newton's method for one block of the stages: the states, or one order of their derivatives."""

import math

import numpy as np

from ...backend.arrays import Floats
from ...backend.kernels import compiled
from ...backend.lanes import LANES, broadcast, item, lane_sum, load, multiply_add
from ...core.resolution import FEW_ROUNDINGS
from ...core.sweeps import find_t_terms, linearise, sweep
from ...core.system import NOW, RTOL, WEIGHT, System
from ...core.vectors import group_weights, set_weights
from .collocation import (
    BASIS,
    CHANGES,
    DEFECTS,
    INCREMENTS,
    POINTS,
    RATES,
    STAGE_TIMES,
    TO_BASIS,
)
from .factoring import StageFactors
from .substitution import five_at, solve_stages, store_five

# In tolerances: the most that the iteration may leave, as in Hairer and Wanner's code.
NEWTON_GOAL = 0.03
# In tolerances: one so small is accepted, however slowly it converges.
SLIGHT_CORRECTION = 0.02


def iterate_stages(
    system: System, factors: StageFactors, t: float, h: float, level: int, rough: bool
) -> float:
    """Gives the slowest contraction, which is at most a half; or infinity if it diverges, or NaN."""
    shape, rtol = system.shape, float(system.settings[RTOL])
    rounding = (
        FEW_ROUNDINGS / rtol * math.sqrt(shape.starts[level + 1] - shape.starts[level])
    )
    goal = max(rounding, min(NEWTON_GOAL, 3 * math.sqrt(rtol)))
    previous = slowest = 0.0
    for iteration in range(20):
        size = improve_stages(system, factors, t, h, level, iteration == 0)
        if math.isnan(size):
            return math.nan
        rate = size / previous if iteration else 0.5
        # What is left may be only rounding error, which does not contract.
        slight = max(10 * rounding, 0.1) if rate >= 0.8 else SLIGHT_CORRECTION
        if iteration and rate > 0.05 and size < max(slight, 1.0 * rough):
            return slowest
        if iteration:
            slowest = max(slowest, min(rate, 0.5))
        if rate < 1 and size * rate < goal * (1 - rate):
            return slowest
        if rate >= (0.8 if iteration > 2 else 4.0):
            break
        previous = size
    return math.inf


def improve_stages(
    system: System, factors: StageFactors, t: float, h: float, level: int, first: bool
) -> float:
    """One iteration. Gives the norm of its move, or 0 if it leaves no error."""
    if not factors.small:
        stage_rates(system, t, h, level, first)
        return newton_step(system, factors, h, level, first)
    if level:
        return 0.0 if factors.small.solve_linear(t, h, level) else math.nan
    return float(factors.small.move_states(t, h, first))


@compiled(replaces=improve_stages, inline=True)
def improve_stages_lanes(
    system: System, factors: StageFactors, t: float, h: float, level: int, first: bool
) -> float:
    stage_rates(system, t, h, level, first)
    return newton_step(system, factors, h, level, first)


@compiled(inline=True)
def stage_rates(system: System, t: float, h: float, level: int, first: bool) -> None:
    """Set one block of the DEFECTS to the rates at the POINTS. At `first`, find their coefficients too."""
    for stage in range(5):
        point, rates = POINTS + stage, DEFECTS + stage
        if level == 0 or (level == 1 and first):
            order = system.shape.order if level else 0
            linearise(system, t + STAGE_TIMES[stage] * h, point, rates, order, stage)
        elif first:
            find_t_terms(system, point, stage)
        if level:
            sweep(system, level, point, rates, stage)


def newton_step(
    system: System, factors: StageFactors, h: float, level: int, first: bool
) -> float:
    """Move the INCREMENTS and the POINTS, and give the norm of that move."""
    span = system.shape.starts[level], system.shape.starts[level + 1]
    vectors = system.vectors[:, span[0] : span[1]]
    own = system.rates.differential_part(system, INCREMENTS, 5, CHANGES)
    defects = vectors[DEFECTS : DEFECTS + 5] - RATES.dot(vectors[own : own + 5]) / h
    vectors[CHANGES : CHANGES + 5] = TO_BASIS.dot(defects)
    solve_stages(system, factors, level, CHANGES)
    changes = BASIS.dot(vectors[CHANGES : CHANGES + 5])
    vectors[INCREMENTS : INCREMENTS + 5] += changes
    vectors[POINTS : POINTS + 5] = vectors[NOW] + vectors[INCREMENTS : INCREMENTS + 5]
    if first:
        set_weights(system, POINTS + 4, span)
    changes *= vectors[WEIGHT]
    return math.sqrt(np.vdot(changes, changes))


@compiled(replaces=newton_step)
def newton_step_lanes(
    system: System, factors: StageFactors, h: float, level: int, first: bool
) -> float:
    vectors, stride = system.vectors, system.shape.stride
    low, high = system.shape.starts[level], system.shape.starts[level + 1]
    increments = system.rates.differential_part(system, INCREMENTS, 5, CHANGES)
    scale, squares = broadcast(-1 / h), broadcast(0.0)
    for at in range(low, high, LANES):
        rates = mixed(RATES, five_at(vectors, increments * stride + at, stride))
        a, b, c, d, e = five_at(vectors, DEFECTS * stride + at, stride)
        defects = (
            multiply_add(scale, rates[0], a),
            multiply_add(scale, rates[1], b),
            multiply_add(scale, rates[2], c),
            multiply_add(scale, rates[3], d),
            multiply_add(scale, rates[4], e),
        )
        store_five(vectors, CHANGES * stride + at, stride, mixed(TO_BASIS, defects))
    solve_stages(system, factors, level, CHANGES)
    for at in range(low, high, LANES):
        a, b, c, d, e = mixed(BASIS, five_at(vectors, CHANGES * stride + at, stride))
        z = five_at(vectors, INCREMENTS * stride + at, stride)
        z = z[0] + a, z[1] + b, z[2] + c, z[3] + d, z[4] + e
        store_five(vectors, INCREMENTS * stride + at, stride, z)
        now = load(vectors, NOW * stride + at)
        points = now + z[0], now + z[1], now + z[2], now + z[3], now + z[4]
        store_five(vectors, POINTS * stride + at, stride, points)
        weight = (
            group_weights(system, POINTS + 4, at)
            if first
            else load(vectors, WEIGHT * stride + at)
        )
        a, b, c, d, e = a * weight, b * weight, c * weight, d * weight, e * weight
        squares += multiply_add(a, a, b * b) + multiply_add(
            c, c, multiply_add(d, d, e * e)
        )
    return math.sqrt(lane_sum(squares))


@compiled(inline=True)
def mixed(matrix: Floats, five: tuple[Floats, ...]) -> tuple[Floats, ...]:
    """A matrix of five rows, times five groups of lanes."""
    return (
        mixed_row(matrix, 0, five),
        mixed_row(matrix, 5, five),
        mixed_row(matrix, 10, five),
        mixed_row(matrix, 15, five),
        mixed_row(matrix, 20, five),
    )


@compiled(inline=True)
def mixed_row(matrix: Floats, at: int, five: tuple[Floats, ...]) -> Floats:
    total = five[0] * item(matrix, at)
    total = multiply_add(broadcast(item(matrix, at + 1)), five[1], total)
    total = multiply_add(broadcast(item(matrix, at + 2)), five[2], total)
    total = multiply_add(broadcast(item(matrix, at + 3)), five[3], total)
    return multiply_add(broadcast(item(matrix, at + 4)), five[4], total)
