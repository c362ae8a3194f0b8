"""DOP853: the explicit Runge-Kutta method of order 8, with dense output of order 7."""

import math
from typing import NamedTuple

import numpy as np

from ..backend.arrays import Floats
from ..backend.kernels import compiled
from ..backend.lanes import LANES, broadcast, item, lane_sum, load, multiply_add, store
from ..core.method import Method
from ..core.progress import CHANGING
from ..core.resolution import TINY
from ..core.system import (
    DETECT_STIFFNESS,
    NEXT,
    NOW,
    OTHER,
    RTOL,
    SLOPE,
    SPARE,
    TRIAL,
    WEIGHT,
    ZERO,
    Interval,
    Stepper,
    System,
    Tables,
)
from ..core.vectors import combine, copy_vectors, group_weights, norm, set_weights
from .adaptive import advance
from .dop853_table import (
    DOP853_DENSE,
    DOP853_ERRORS,
    DOP853_SIXTH,
    DOP853_STAGES,
    DOP853_TIMES,
)
from .rounding import looks_for_roughness, respect_explicit_rounding
from .stiffness import may_change, starts_stiff, weigh_sign

# The next step is this one times SAFETY / error^(1/8), within these factors.
DOP853_SAFETY, DOP853_LEAST_FACTOR, DOP853_MOST_FACTOR = 0.7, 0.2, 6.0
# Floors under an error, and under the remembered eighth root of the last.
DOP853_LEAST_ERROR, DOP853_LEAST_ROOT = 1e-10, 0.45
DOP853_THIRD_WEIGHT = 0.01  # of the third-order estimate, beside the fifth-order one

# The weights that are not zero, their slopes' rows, and where each stage's begin.
DOP853_WEIGHTS = DOP853_STAGES[DOP853_STAGES != 0]
DOP853_ROWS = SLOPE + DOP853_STAGES.nonzero()[1]
DOP853_BEGINS = np.searchsorted(DOP853_STAGES.nonzero()[0], np.arange(17))
# Of orders 5, 3 and 6. The first and the last are added in quadrature.
DOP853_ESTIMATES = np.vstack([DOP853_ERRORS, DOP853_SIXTH])[:, :13].copy()
# The dense output's last term, at its largest. For a decaying mode, that bounds its error.
DOP853_LAST_TERM = (4 / 7) ** 4 * (3 / 7) ** 3 * DOP853_DENSE[3:]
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
DOP853_FLOOR = SLOPE + 16  # a vector after the stages: see `rounding`
BEARABLE = 100  # if no more steps than this are left, they may as well be stiff


class Dop853(NamedTuple):
    weights: Floats  # of the stages, in the dense output
    history: Floats  # see the names below


# The last accepted step, and its error's eighth root; whether this one has its extra stages;
# whether rounding may be what limits it.
ACCEPTED_STEP, ERROR_ROOT, IS_DENSE, IS_ROUGH, DOP853_HISTORY = range(5)


@compiled(allocates=True)
def dop853_workspace(system: System, tables: Tables, fill: int) -> Dop853:
    return Dop853(np.zeros((1, 16)), np.zeros(DOP853_HISTORY))


def dop853_restart(system: System, work: Dop853) -> None:
    work.history[ACCEPTED_STEP] = work.history[IS_ROUGH] = 0.0


def dop853_stages(system: System, t: float, h: float, first: int, stop: int) -> bool:
    """Find the slopes of some stages."""
    vectors = system.vectors
    weights = h * DOP853_STAGES
    times = (t + h * DOP853_TIMES).tolist()
    now = vectors[NOW]
    for stage in range(first, stop):
        point = NEXT if stage == 12 else TRIAL
        np.add(
            now,
            weights[stage, :stage].dot(vectors[SLOPE : SLOPE + stage]),
            vectors[point],
        )
        if not system.rates.slopes(system, times[stage], point, SLOPE + stage):
            return False
    return True


@compiled(replaces=dop853_stages)
def dop853_stages_lanes(
    system: System, t: float, h: float, first: int, stop: int
) -> bool:
    vectors, stride, size = system.vectors, system.shape.stride, system.shape.starts[3]
    for stage in range(first, stop):
        point, at = NEXT if stage == 12 else TRIAL, 0
        while at < size:
            one = two = three = four = broadcast(0.0)
            k = item(DOP853_BEGINS, stage)
            while k < item(DOP853_BEGINS, stage + 1):
                weight = broadcast(item(DOP853_WEIGHTS, k))
                row = item(DOP853_ROWS, k) * stride + at
                one = multiply_add(weight, load(vectors, row), one)
                two = multiply_add(weight, load(vectors, row + LANES), two)
                three = multiply_add(weight, load(vectors, row + 2 * LANES), three)
                four = multiply_add(weight, load(vectors, row + 3 * LANES), four)
                k += 1
            weight, now, row = broadcast(h), NOW * stride + at, point * stride + at
            store(vectors, row, multiply_add(weight, one, load(vectors, now)))
            store(
                vectors,
                row + LANES,
                multiply_add(weight, two, load(vectors, now + LANES)),
            )
            store(
                vectors,
                row + 2 * LANES,
                multiply_add(weight, three, load(vectors, now + 2 * LANES)),
            )
            store(
                vectors,
                row + 3 * LANES,
                multiply_add(weight, four, load(vectors, now + 3 * LANES)),
            )
            at += 4 * LANES
        if not system.rates.slopes(
            system, t + h * item(DOP853_TIMES, stage), point, SLOPE + stage
        ):
            return False
    return True


def dop853_errors(system: System) -> tuple[float, float]:
    """Set WEIGHT, and give the squared norms over h of the errors: of orders 5 and 6 together, and of 3."""
    vectors, stop = system.vectors, system.shape.starts[3]
    set_weights(system, NEXT, (0, stop))
    errors = (
        DOP853_ESTIMATES.dot(vectors[SLOPE : SLOPE + 13, :stop])
        * vectors[WEIGHT, :stop]
    )
    # The last slope has no weight, but must be finite.
    fifth, third, sixth = (errors * errors).sum(axis=1).tolist()
    return fifth + sixth + 0 * vectors[SLOPE + 12].sum(), third


@compiled(replaces=dop853_errors, inline=True)
def dop853_errors_lanes(system: System) -> tuple[float, float]:
    vectors, stride = system.vectors, system.shape.stride
    zero = fifths = thirds = broadcast(0.0)
    for at in range(0, system.shape.starts[3], LANES):
        weight = group_weights(system, NEXT, at)
        fifth = third = sixth = zero
        for stage in (0, 5, 6, 7, 8, 9, 10, 11, 12):
            slope = load(vectors, (SLOPE + stage) * stride + at)
            fifth = multiply_add(broadcast(item(DOP853_ESTIMATES, stage)), slope, fifth)
            third = multiply_add(
                broadcast(item(DOP853_ESTIMATES, 13 + stage)), slope, third
            )
            if stage < 11:
                sixth = multiply_add(broadcast(item(DOP853_SIXTH, stage)), slope, sixth)
        fifth = multiply_add(fifth, weight, zero)
        sixth = multiply_add(sixth, weight, zero)
        third = multiply_add(third, weight, zero)
        fifths = multiply_add(sixth, sixth, multiply_add(fifth, fifth, fifths))
        thirds = multiply_add(third, third, thirds)
    return lane_sum(fifths), lane_sum(thirds)


def dop853_attempt(system: System, work: Dop853, t: float, h: float) -> float:
    progress, history = system.progress, work.history
    attempts, history[IS_DENSE] = progress.steps + progress.rejected, False
    if not attempts and system.settings[DETECT_STIFFNESS] and starts_stiff(system, t):
        progress.cause, progress.method_changes = CHANGING, 1
        return np.nan
    if history[IS_ROUGH] or looks_for_roughness(attempts):
        if not history[IS_ROUGH]:
            copy_vectors(system, DOP853_FLOOR, ZERO, 1)
        history[IS_ROUGH] = respect_explicit_rounding(system, t, h, DOP853_FLOOR)
    if not dop853_stages(system, t, h, 1, 13):
        return np.nan
    fifth, third = dop853_errors(system)
    return (
        abs(h) * fifth / math.sqrt(fifth + DOP853_THIRD_WEIGHT * third)
        if fifth != 0
        else 0.0
    )


def dop853_step_factor(work: Dop853, h: float, error: float) -> float:
    history = work.history
    root = math.sqrt(math.sqrt(math.sqrt(max(error, DOP853_LEAST_ERROR))))
    factor = DOP853_SAFETY / root
    if error <= 1:
        # Gustafsson's rule follows a shrinking trend, which saves rejected steps.
        if history[ACCEPTED_STEP] != 0:
            factor *= min(1.0, h / history[ACCEPTED_STEP] * history[ERROR_ROOT] / root)
        history[ACCEPTED_STEP], history[ERROR_ROOT] = h, max(root, DOP853_LEAST_ROOT)
    return min(max(factor, DOP853_LEAST_FACTOR), DOP853_MOST_FACTOR)


def dop853_dense_output(system: System, work: Dop853, t: float, h: float) -> bool:
    """Its stages magnify a fast mode far more than the step does, so it has a test of its own."""
    if not work.history[IS_DENSE] and dop853_stages(system, t, h, 13, 16):
        whole = 0, system.shape.starts[3]
        combine(system, TRIAL, ZERO, h, DOP853_LAST_TERM, SLOPE, whole)
        work.history[IS_DENSE] = norm(system, TRIAL, 1, whole) < most_last_term(system)
    return bool(work.history[IS_DENSE] != 0)


@compiled(inline=True)
def most_last_term(system: System) -> float:
    """In tolerances. Where the solution is smooth, that term is of one order less than the error."""
    return 5 / math.sqrt(math.sqrt(math.sqrt(system.settings[RTOL])))


def dop853_interpolate(
    system: System, work: Dop853, h: float, fraction: float, row: int, span: Interval
) -> None:
    dense_weights(fraction, work.weights)
    combine(system, row, NOW, h, work.weights, SLOPE, span)


def dense_weights(s: float, weights: Floats) -> None:
    weights[0] = np.cumprod([s, 1 - s, s, 1 - s, s, 1 - s, s]).dot(DOP853_TERMS)


@compiled(replaces=dense_weights)
def dense_weights_loop(s: float, weights: Floats) -> None:
    for stage in range(16):
        total = 0.0
        for term in range(6, -1, -1):
            total = (total + DOP853_TERMS[term, stage]) * (1 - s if term % 2 else s)
        weights[0, stage] = total


@compiled(inline=True)
def looks_for_stiffness(system: System, h: float) -> bool:
    steps = system.progress.steps
    due = system.progress.signs > 0 or steps % (8 if steps < 32 else 16) == 0
    return due and may_change(system, h, BEARABLE)


def has_turned_stiff(system: System) -> bool:
    """Whether an eigenvalue, and not the solution, has been limiting the steps."""
    whole = 0, system.shape.starts[3]
    combine(system, OTHER, ZERO, 1.0, DOP853_PROBES, SLOPE, whole)
    fast = norm(system, SPARE, 1, whole) / (norm(system, TRIAL, 1, whole) + TINY)
    slow = norm(system, OTHER, 1, whole) / (norm(system, SLOPE, 1, whole) + TINY)
    return weigh_sign(system, 1.0 if fast > min(2, 0.05 + 100 * slow) else -2.0, 10.0)


def dop853_accept(system: System, work: Dop853, h: float) -> bool:
    stiff = looks_for_stiffness(system, h) and has_turned_stiff(system)
    if system.shape.unknowns and may_change(system, h, BEARABLE):
        # So many refusals mean that its stages stray where the unknowns cannot be found.
        stiff = stiff or system.progress.rejected > 10 + 0.2 * system.progress.steps
    copy_vectors(system, NOW, NEXT, 1)
    copy_vectors(system, SLOPE, SLOPE + 12, 1)
    return stiff


DOP853 = Method(
    Stepper(
        workspace=dop853_workspace,
        advance=advance,
        restart=dop853_restart,
        attempt=dop853_attempt,
        step_factor=dop853_step_factor,
        prepare_dense_output=dop853_dense_output,
        interpolate=dop853_interpolate,
        accept=dop853_accept,
    ),
    rows=DOP853_FLOOR + 1,
    tables=lambda problem: 0,
)
