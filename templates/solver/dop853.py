"""DOP853: the explicit Runge-Kutta method of order 8, with dense output of order 7."""

import math
from typing import Any, NamedTuple

import numpy as np

from .adaptive import advance
from .dop853_table import DOP853_DENSE, DOP853_ERRORS, DOP853_STAGES, DOP853_TIMES
from .explicit import slopes
from .lanes import LANES, item, lane_sum, load, multiply_add, spread, store
from .linking import compiled
from .problem import Floats, Problem, Stepper
from .system import (
    NEXT,
    NOW,
    OTHER,
    SLOPE,
    SPARE,
    STEPS,
    TRIAL,
    WATCH,
    WEIGHT,
    ZERO,
    System,
)
from .vectors import Span, copy_vectors, mix, norm, weigh, weigh_group

# The weights that are not zero, their slopes' rows, and where each stage's begin.
DOP853_WEIGHTS = DOP853_STAGES[DOP853_STAGES != 0]
DOP853_ROWS = SLOPE + DOP853_STAGES.nonzero()[1]
DOP853_BEGINS = np.searchsorted(DOP853_STAGES.nonzero()[0], np.arange(17))
DOP853_ESTIMATES = np.ascontiguousarray(DOP853_ERRORS[:, :13])
# The slope's change over the step; then the slopes and the gap of stages 11 and 12, which
# share a time, so that their ratio is h times an eigenvalue of the Jacobian.
DOP853_PROBES = np.array(
    [
        np.eye(13)[12] - np.eye(13)[0],
        np.eye(13)[12] - np.eye(13)[11],
        (DOP853_STAGES[12] - DOP853_STAGES[11])[:13],
    ]
)
# The dense output is x(0) + h s (c0 + (1 - s) (c1 + s (c2 + (1 - s) (c3 + ...)))).
DOP853_TERMS = np.array(
    [
        DOP853_STAGES[12],
        np.eye(16)[0] - DOP853_STAGES[12],
        2 * DOP853_STAGES[12] - np.eye(16)[0] - np.eye(16)[12],
        *DOP853_DENSE,
    ]
)


class Dop853(NamedTuple):
    weights: Floats  # of the stages, in the dense output
    # The last step, its error's eighth root, how many steps in a row have looked stiff,
    # and whether this one has its extra stages.
    history: Floats


def dop853_tables(problem: Problem) -> Any:
    return 0


@compiled(allocates=True)
def dop853_workspace(system: System, tables: Any, room: int) -> Dop853:
    return Dop853(np.zeros((1, 16)), np.zeros(4))


def dop853_restart(system: System, work: Dop853) -> None:
    work.history[0] = work.history[1] = work.history[2] = 0.0


def dop853_stages(system: System, t: float, h: float, first: int, stop: int) -> bool:
    """Find the slopes of some stages."""
    bank, weights, times = (
        system.bank,
        h * DOP853_STAGES,
        (t + h * DOP853_TIMES).tolist(),
    )
    now = bank[NOW]
    for stage in range(first, stop):
        point = NEXT if stage == 12 else TRIAL
        np.add(
            now, weights[stage, :stage].dot(bank[SLOPE : SLOPE + stage]), bank[point]
        )
        if not slopes(system, times[stage], point, SLOPE + stage):
            return False
    return True


@compiled(replaces=dop853_stages)
def dop853_stages_lanes(
    system: System, t: float, h: float, first: int, stop: int
) -> bool:
    bank, stride, size = system.bank, system.shape.stride, system.shape.starts[3]
    for stage in range(first, stop):
        point, at = NEXT if stage == 12 else TRIAL, 0
        while at < size:
            one = two = three = four = spread(0.0)
            k = item(DOP853_BEGINS, stage)
            while k < item(DOP853_BEGINS, stage + 1):
                weight, row = (
                    spread(item(DOP853_WEIGHTS, k)),
                    item(DOP853_ROWS, k) * stride + at,
                )
                one = multiply_add(weight, load(bank, row), one)
                two = multiply_add(weight, load(bank, row + LANES), two)
                three = multiply_add(weight, load(bank, row + 2 * LANES), three)
                four = multiply_add(weight, load(bank, row + 3 * LANES), four)
                k += 1
            weight, now, row = spread(h), NOW * stride + at, point * stride + at
            store(bank, row, multiply_add(weight, one, load(bank, now)))
            store(bank, row + LANES, multiply_add(weight, two, load(bank, now + LANES)))
            store(
                bank,
                row + 2 * LANES,
                multiply_add(weight, three, load(bank, now + 2 * LANES)),
            )
            store(
                bank,
                row + 3 * LANES,
                multiply_add(weight, four, load(bank, now + 3 * LANES)),
            )
            at += 4 * LANES
        if not slopes(system, t + h * item(DOP853_TIMES, stage), point, SLOPE + stage):
            return False
    return True


def dop853_errors(system: System) -> tuple[float, float]:
    """Set WEIGHT, and give the squared norms of the two error estimates over h."""
    bank, stop = system.bank, system.shape.starts[3]
    weigh(system, NEXT, (0, stop))
    errors = DOP853_ESTIMATES.dot(bank[SLOPE : SLOPE + 13, :stop]) * bank[WEIGHT, :stop]
    # The last slope has no weight, but must be finite.
    return errors[0].dot(errors[0]) + 0 * bank[SLOPE + 12].sum(), errors[1].dot(
        errors[1]
    )


@compiled(replaces=dop853_errors, inline=True)
def dop853_errors_lanes(system: System) -> tuple[float, float]:
    bank, stride = system.bank, system.shape.stride
    zero = fifths = thirds = spread(0.0)
    for at in range(0, system.shape.starts[3], LANES):
        weight, fifth, third = weigh_group(system, NEXT, at), zero, zero
        for stage in (0, 5, 6, 7, 8, 9, 10, 11, 12):
            slope = load(bank, (SLOPE + stage) * stride + at)
            fifth = multiply_add(spread(item(DOP853_ESTIMATES, stage)), slope, fifth)
            third = multiply_add(
                spread(item(DOP853_ESTIMATES, 13 + stage)), slope, third
            )
        fifth, third = multiply_add(fifth, weight, zero), multiply_add(
            third, weight, zero
        )
        fifths, thirds = multiply_add(fifth, fifth, fifths), multiply_add(
            third, third, thirds
        )
    return lane_sum(fifths), lane_sum(thirds)


def dop853_attempt(system: System, work: Dop853, t: float, h: float) -> float:
    work.history[3] = False
    if not dop853_stages(system, t, h, 1, 13):
        return np.nan
    fifth, third = dop853_errors(system)
    return abs(h) * fifth / math.sqrt(fifth + 0.01 * third) if fifth != 0 else 0.0


def dop853_resize(work: Dop853, h: float, error: float) -> float:
    history, error = work.history, max(error, 1e-10)
    root = math.sqrt(math.sqrt(math.sqrt(error)))
    factor = 0.7 / root
    if error <= 1:
        # Gustafsson's rule follows a shrinking trend, which saves rejected steps.
        if history[0] != 0:
            factor *= min(1.0, h / history[0] * history[1] / root)
        history[0], history[1] = h, max(root, 0.45)
    return min(max(factor, 0.2), 6.0)


def dop853_expand(system: System, work: Dop853, t: float, h: float) -> bool:
    if not work.history[3] and dop853_stages(system, t, h, 13, 16):
        work.history[3] = (
            norm(system, SLOPE + 13, 3, (0, system.shape.starts[3])) < np.inf
        )
    return work.history[3] != 0


def dop853_interpolate(
    system: System, work: Dop853, h: float, fraction: float, row: int, span: Span
) -> None:
    dense_weights(fraction, work.weights)
    mix(system, row, NOW, h, work.weights, SLOPE, span)


def dense_weights(s: float, weights: Floats) -> None:
    weights[0] = np.cumprod([s, 1 - s, s, 1 - s, s, 1 - s, s]).dot(DOP853_TERMS)


@compiled(replaces=dense_weights)
def dense_weights_loop(s: float, weights: Floats) -> None:
    for stage in range(16):
        total = 0.0
        for term in range(6, -1, -1):
            total = (total + DOP853_TERMS[term, stage]) * (1 - s if term % 2 else s)
        weights[0, stage] = total


def dop853_accept(system: System, work: Dop853, h: float) -> bool:
    """Move on. The problem is stiff if an eigenvalue, not the solution, limits h."""
    if system.settings[WATCH] and (
        work.history[2] > 0 or int(system.progress[STEPS]) % 16 == 0
    ):
        whole = 0, system.shape.starts[3]
        mix(system, OTHER, ZERO, 1.0, DOP853_PROBES, SLOPE, whole)
        fast = norm(system, SPARE, 1, whole) / (norm(system, TRIAL, 1, whole) + 1e-300)
        slow = norm(system, OTHER, 1, whole) / (norm(system, SLOPE, 1, whole) + 1e-300)
        large = fast > min(2, 0.05 + 100 * slow)
        work.history[2] = min(work.history[2] + 1, 15) if large else work.history[2] - 3
        work.history[2] = max(work.history[2], 0.0)
    copy_vectors(system, NOW, NEXT, 1)
    copy_vectors(system, SLOPE, SLOPE + 12, 1)
    return work.history[2] >= 15


DOP853 = Stepper(
    rows=SLOPE + 16,
    slots=1,
    tables=dop853_tables,
    workspace=dop853_workspace,
    advance=advance,
    restart=dop853_restart,
    attempt=dop853_attempt,
    resize=dop853_resize,
    expand=dop853_expand,
    interpolate=dop853_interpolate,
    accept=dop853_accept,
)
