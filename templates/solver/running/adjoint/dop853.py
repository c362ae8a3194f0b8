"""The adjoint of a step of DOP853. Its stages are found again from the step's start."""

from typing import NamedTuple

import numpy as np

from ...backend.arrays import Complexes, Floats, Indices
from ...backend.kernels import compiled
from ...backend.lanes import LANES, broadcast, item, load, multiply_add, store
from ...core.sweeps import linearise
from ...core.system import NOW, SLOPE, TRIAL, ZERO, System, Tables
from ...core.vectors import ITSELF, combine
from ...methods.dop853 import dense_weights
from ...methods.dop853_table import (
    DOP853_ERRORS,
    DOP853_SIXTH,
    DOP853_STAGES,
    DOP853_TIMES,
)
from .reversal import (
    FIFTH_ORDER,
    SIXTH_ORDER,
    THIRD_ORDER,
    WHOLLY,
    Adjoint,
    Gradient,
    Reverser,
    adjoint_span,
    copy_adjoint,
    pull_back,
)

# The adjoints of the stages' points lie beside their slopes. Then come the step's adjoint, its
# copies in the three columns of errors, and what the outputs within the step add to each slope's.
READ_AT_END, READ_WITHIN = SLOPE + 16, SLOPE + 20
# For each slope, its weights in the later stages, the result and the three error estimates.
SLOPE_USES = np.vstack(
    [DOP853_STAGES, DOP853_STAGES[12], DOP853_ERRORS, DOP853_SIXTH]
).T.copy()
EVERY_STAGE = np.ones((1, 16))


class Dop853Reversal(NamedTuple):
    weights: Floats  # in the dense output
    column: Floats  # the same, as a column
    uses: Floats  # SLOPE_USES, for the point that the step was followed to
    counts: Indices  # of the stages that this step needs, and of its outputs
    terms: Indices  # for passing use


@compiled(allocates=True)
def dop853_reversal(system: System, tables: Tables, fill: int) -> Dop853Reversal:
    weights = np.zeros((1, 16))
    return Dop853Reversal(
        weights,
        weights.reshape(16, 1),
        SLOPE_USES.copy(),
        np.zeros(2, np.int32),
        np.zeros(20, np.int32),
    )


def dop853_begin(
    system: System,
    work: Dop853Reversal,
    t: float,
    h: float,
    taped: Floats,
    within: bool,
) -> bool:
    work.counts[0] = 16 if within else 12
    work.counts[1] = 0
    states = (0, system.shape.starts[1])
    for stage in range(work.counts[0]):
        combine(
            system,
            TRIAL,
            NOW,
            h,
            DOP853_STAGES[stage : stage + 1, :stage],
            SLOPE,
            states,
        )
        linearise(system, t + h * DOP853_TIMES[stage], TRIAL, SLOPE + stage, 1, stage)
    return True


def dop853_read(
    system: System, work: Dop853Reversal, h: float, fraction: float, source: int
) -> None:
    dense_weights(fraction, work.weights)
    if source == NOW:
        combine(system, READ_AT_END, ZERO, 1.0, WHOLLY, NOW, adjoint_span(system))
        for stage in range(16):
            work.uses[stage, 16] = (
                DOP853_STAGES[12, stage] if fraction == 1 else work.weights[0, stage]
            )
    else:
        combine(
            system,
            READ_WITHIN,
            ITSELF if work.counts[1] else ZERO,
            h,
            work.column,
            source,
            adjoint_span(system),
        )
        work.counts[1] += 1


def slope_adjoint(system: System, work: Dop853Reversal, h: float, stage: int) -> None:
    """Set TRIAL's adjoints to those of a stage's slope."""
    uses = work.uses[stage : stage + 1].copy()
    uses[0, work.counts[0] : 16] = 0.0
    combine(
        system,
        TRIAL,
        READ_WITHIN + stage if work.counts[1] else ZERO,
        h,
        uses,
        SLOPE,
        adjoint_span(system),
    )


@compiled(replaces=slope_adjoint)
def slope_adjoint_lanes(
    system: System, work: Dop853Reversal, h: float, stage: int
) -> None:
    vectors = system.vectors
    stride = system.shape.stride
    uses = work.uses[stage]
    terms = work.terms
    base, count = (READ_WITHIN + stage if work.counts[1] else ZERO) * stride, 0
    for k in range(20):
        terms[count] = k
        count += uses[k] != 0 and not work.counts[0] <= k < 16
    at, stop = adjoint_span(system)
    while at < stop:
        # Two rows share each weight. The second may repeat the first.
        other = at + LANES if at + LANES < stop else at
        one = two = broadcast(0.0)
        for k in range(count):
            weight = broadcast(item(uses, item(terms, k)))
            start = (SLOPE + item(terms, k)) * stride
            one = multiply_add(weight, load(vectors, start + at), one)
            two = multiply_add(weight, load(vectors, start + other), two)
        store(
            vectors,
            TRIAL * stride + at,
            multiply_add(broadcast(h), one, load(vectors, base + at)),
        )
        store(
            vectors,
            TRIAL * stride + other,
            multiply_add(broadcast(h), two, load(vectors, base + other)),
        )
        at += 2 * LANES


def dop853_finish(
    system: System, work: Dop853Reversal, h: float, gradient: Gradient
) -> bool:
    copy_adjoint(system, READ_AT_END + 1, FIFTH_ORDER)
    copy_adjoint(system, READ_AT_END + 2, THIRD_ORDER)
    copy_adjoint(system, READ_AT_END + 3, SIXTH_ORDER)
    for stage in range(work.counts[0] - 1, -1, -1):
        slope_adjoint(system, work, h, stage)
        pull_back(system, gradient, TRIAL, SLOPE + stage, stage)
    combine(
        system,
        NOW,
        ITSELF,
        1.0,
        EVERY_STAGE[:, : work.counts[0]],
        SLOPE,
        adjoint_span(system),
    )
    return True


def dop853_growth(z: Complexes) -> Complexes:
    points: list[Complexes] = []
    for weights in DOP853_STAGES[:13]:
        points.append(
            1 + z * sum(w * point for w, point in zip(weights, points, strict=False))
        )
    return points[-1]


DOP853_ADJOINT = Adjoint(
    Reverser(dop853_reversal, dop853_begin, dop853_read, dop853_finish),
    rows=READ_WITHIN + 16,
    slots=16,
    tables=lambda problem: 0,
    growth=dop853_growth,
)
