"""The ordinary course of a step, for all lanes at once. It is that of `follow`, with DOP853's rules."""

import math

from ...backend.arrays import Floats
from ...backend.kernels import compiled
from ...backend.lanes import (
    LANES,
    broadcast,
    if_less,
    item,
    lane_sum,
    load,
    multiply_add,
    square_root,
    store,
)
from ...core.output import run_direction
from ...core.system import MAX_STEP, NEXT, NOW, SLOPE, TRIAL, System
from ..adaptive import LEAST_STEP, MOST_AFTER_REFUSAL, STRETCH
from ..dop853 import (
    DOP853_LEAST_ERROR,
    DOP853_LEAST_FACTOR,
    DOP853_LEAST_ROOT,
    DOP853_MOST_FACTOR,
    DOP853_SAFETY,
    DOP853_TERMS,
    DOP853_THIRD_WEIGHT,
)
from .memory import (
    LANE_ACCEPTED,
    LANE_ATTEMPTS,
    LANE_BUSY,
    LANE_CALLS,
    LANE_DUE,
    LANE_END,
    LANE_ERROR,
    LANE_FIFTH,
    LANE_NEXT,
    LANE_REFUSED,
    LANE_ROOT,
    LANE_SHARE,
    LANE_STEP,
    LANE_STEPS,
    LANE_THIRD,
    LANE_TIME,
    LANE_VISIT,
    LANE_WEIGHTS,
    Lanes,
    lanes_at,
)

# Near the time 0, a member with a shorter step is left to the single loop.
SHORTEST_IN_LANES = 1e-280


@compiled(inline=True)
def at_least(a: Floats, b: Floats) -> Floats:
    return if_less(a, b, b, a)


@compiled(inline=True)
def at_most(a: Floats, b: Floats) -> Floats:
    return if_less(b, a, b, a)


def plan_in_lanes(system: System, memory: Floats) -> None:
    """As `planned_step`."""
    way, end = run_direction(system, system.times[-1]), broadcast(system.times[-1])
    t = load(memory, LANE_TIME * LANES)
    longest = at_least(
        broadcast(system.settings[MAX_STEP]), LEAST_STEP * at_least(t, 0.0 - t)
    )
    size = at_most(way * load(memory, LANE_NEXT * LANES), longest)
    later = if_less(size * STRETCH, way * (end - t), t + way * size, end)
    store(memory, LANE_END * LANES, later)
    store(memory, LANE_STEP * LANES, later - t)


def judge_in_lanes(system: System, memory: Floats) -> bool:
    """Accept or refuse the steps, and choose the next. Gives whether any member needs a look."""
    zero, one, way = (
        broadcast(0.0),
        broadcast(1.0),
        run_direction(system, system.times[-1]),
    )
    h, fifth = load(memory, LANE_STEP * LANES), load(memory, LANE_FIFTH * LANES)
    blend = square_root(fifth + DOP853_THIRD_WEIGHT * load(memory, LANE_THIRD * LANES))
    error = if_less(zero, fifth, way * h * fifth / blend, fifth)
    refused = if_less(one, error, one, zero)
    root = square_root(
        square_root(square_root(at_least(error, broadcast(DOP853_LEAST_ERROR))))
    )
    last, last_root = load(memory, LANE_ACCEPTED * LANES), load(
        memory, LANE_ROOT * LANES
    )
    trend = if_less(
        zero, way * last * (1.0 - refused), h / last * last_root / root, one
    )
    factor = at_least(
        DOP853_SAFETY / root * at_most(one, trend), broadcast(DOP853_LEAST_FACTOR)
    )
    most = if_less(
        zero, load(memory, LANE_REFUSED * LANES), one, broadcast(DOP853_MOST_FACTOR)
    )
    following = h * at_most(
        factor, if_less(one, error, broadcast(MOST_AFTER_REFUSAL), most)
    )
    store(memory, LANE_NEXT * LANES, following)
    store(memory, LANE_ERROR * LANES, error)
    store(memory, LANE_REFUSED * LANES, refused)
    store(memory, LANE_ACCEPTED * LANES, if_less(one, error, last, h))
    store(
        memory,
        LANE_ROOT * LANES,
        if_less(one, error, last_root, at_least(root, broadcast(DOP853_LEAST_ROOT))),
    )
    store(
        memory, LANE_STEPS * LANES, load(memory, LANE_STEPS * LANES) + (1.0 - refused)
    )
    attempts, later = load(memory, LANE_ATTEMPTS * LANES) + 1.0, load(
        memory, LANE_END * LANES
    )
    store(memory, LANE_ATTEMPTS * LANES, attempts)

    # A comparison with NaN is false, which calls for a look too.
    calls = if_less(attempts, load(memory, LANE_VISIT * LANES), zero, one)
    calls = if_less(way * later, way * load(memory, LANE_DUE * LANES), calls, one)
    calls = if_less(
        LEAST_STEP * at_least(later, 0.0 - later) + SHORTEST_IN_LANES,
        way * following,
        calls,
        one,
    )
    calls = if_less(error, broadcast(math.inf), calls, one) * load(
        memory, LANE_BUSY * LANES
    )
    store(memory, LANE_CALLS * LANES, calls)
    return lane_sum(calls) > 0


def interpolate_in_lanes(lanes: Lanes) -> None:
    """As `dop853_interpolate`, into TRIAL, at each lane's LANE_SHARE of its step."""
    memory, size, slopes = lanes.memory, lanes.length * LANES, lanes_at(lanes, SLOPE)
    s, h = load(memory, LANE_SHARE * LANES), load(memory, LANE_STEP * LANES)
    # The stages 1 to 4 have no weight.
    for stage in range(16):
        total = broadcast(0.0)
        for term in range(6 if stage == 0 or stage > 4 else -1, -1, -1):
            total = (total + item(DOP853_TERMS, 16 * term + stage)) * (
                1.0 - s if term & 1 else s
            )
        store(memory, (LANE_WEIGHTS + stage) * LANES, total)
    for at in range(0, size, LANES):
        total = load(memory, LANE_WEIGHTS * LANES) * load(memory, slopes + at)
        for stage in range(5, 16):
            slope = load(memory, slopes + stage * size + at)
            total = multiply_add(
                load(memory, (LANE_WEIGHTS + stage) * LANES), slope, total
            )
        now = load(memory, lanes_at(lanes, NOW) + at)
        store(memory, lanes_at(lanes, TRIAL) + at, multiply_add(h, total, now))


def move_on_in_lanes(lanes: Lanes) -> None:
    """Those whose steps were accepted."""
    memory, size, now = lanes.memory, lanes.length * LANES, lanes_at(lanes, NOW)
    refused = load(memory, LANE_REFUSED * LANES)
    move_unless(memory, refused, LANE_END * LANES, LANE_TIME * LANES)
    for at in range(now, now + size, LANES):
        move_unless(memory, refused, at + (NEXT - NOW) * size, at)
        slope = at + (SLOPE - NOW) * size
        move_unless(memory, refused, slope + 12 * size, slope)


@compiled(inline=True)
def move_unless(memory: Floats, refused: Floats, source: int, target: int) -> None:
    kept = if_less(broadcast(0.0), refused, load(memory, target), load(memory, source))
    store(memory, target, kept)
