"""DOP853: the explicit Runge-Kutta method of order 8, with dense output of order 7."""

import math
from typing import Any, NamedTuple

import numpy as np

from .dop853_table import DOP853_DENSE, DOP853_ERRORS, DOP853_STAGES, DOP853_TIMES
from .explicit import slopes
from .linking import compiled
from .problem import Floats, Problem, Stepper
from .system import NEXT, NOW, SLOPE, SPARE, STEPS, TRIAL, WATCH, ZERO, System
from .vectors import Span, combine, copy_vectors, mix, norm, weigh

DOP853_ESTIMATES = np.ascontiguousarray(DOP853_ERRORS[:, :12])
# Stages 11 and 12 share a time. Their slopes differ by the Jacobian times their gap.
DOP853_PROBES = np.array(
    [np.eye(13)[12] - np.eye(13)[11], (DOP853_STAGES[12] - DOP853_STAGES[11])[:13]]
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
    history: Floats  # the last step and its error; how many in a row looked stiff


def dop853_tables(problem: Problem) -> Any:
    return 0


@compiled(allocates=True)
def dop853_workspace(system: System, tables: Any, room: int) -> Dop853:
    return Dop853(np.zeros((1, 16)), np.zeros(3))


def dop853_restart(system: System, work: Dop853) -> None:
    work.history[0] = work.history[1] = work.history[2] = 0.0


def dop853_stages(system: System, t: float, h: float, first: int, stop: int) -> bool:
    """Find the slopes of some stages."""
    bank, weights = system.bank, h * DOP853_STAGES
    for stage in range(first, stop):
        point = NEXT if stage == 12 else TRIAL
        np.add(
            bank[NOW],
            weights[stage, :stage].dot(bank[SLOPE : SLOPE + stage]),
            out=bank[point],
        )
        if not slopes(system, t + h * DOP853_TIMES[stage], point, SLOPE + stage):
            return False
    return True


@compiled(replaces=dop853_stages)
def dop853_stages_lanes(
    system: System, t: float, h: float, first: int, stop: int
) -> bool:
    whole = 0, system.shape.starts[3]
    for stage in range(first, stop):
        point = NEXT if stage == 12 else TRIAL
        combine(system, point, NOW, h, DOP853_STAGES[stage, :stage], SLOPE, whole)
        if not slopes(system, t + h * DOP853_TIMES[stage], point, SLOPE + stage):
            return False
    return True


def dop853_attempt(system: System, work: Dop853, t: float, h: float) -> float:
    if not dop853_stages(system, t, h, 1, 13):
        return np.nan
    whole = 0, system.shape.starts[3]
    weigh(system, NEXT, whole)
    mix(system, SPARE, ZERO, h, DOP853_ESTIMATES, SLOPE, whole)
    fifth, third = norm(system, SPARE, 1, whole), norm(system, TRIAL, 1, whole)
    if not norm(system, SLOPE + 12, 1, whole) < np.inf:
        return np.nan
    return fifth * fifth / math.hypot(fifth, 0.1 * third) if fifth != 0 else 0.0


def dop853_resize(work: Dop853, h: float, error: float) -> float:
    factor = 0.9 / math.sqrt(math.sqrt(math.sqrt(max(error, 1e-10))))
    if error <= 1:
        # Gustafsson's rule follows a shrinking trend, which saves rejected steps.
        if work.history[0] != 0:
            trend = work.history[1] / max(error, 1e-10)
            factor *= min(
                1.0, h / work.history[0] * math.sqrt(math.sqrt(math.sqrt(trend)))
            )
        work.history[0], work.history[1] = h, max(error, 1e-2)
    return min(max(factor, 0.2), 6.0)


def dop853_expand(system: System, work: Dop853, t: float, h: float) -> bool:
    whole = 0, system.shape.starts[3]
    found = dop853_stages(system, t, h, 13, 16)
    return found and norm(system, SLOPE + 13, 3, whole) < np.inf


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
    """Move on. The problem is stiff if h times an eigenvalue stays large."""
    if system.settings[WATCH] and (
        work.history[2] > 0 or system.progress[STEPS] % 16 == 0
    ):
        whole = 0, system.shape.starts[3]
        mix(system, SPARE, ZERO, 1.0, DOP853_PROBES, SLOPE, whole)
        large = norm(system, SPARE, 1, whole) > 2 * norm(system, TRIAL, 1, whole)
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
    restart=dop853_restart,
    attempt=dop853_attempt,
    resize=dop853_resize,
    expand=dop853_expand,
    interpolate=dop853_interpolate,
    accept=dop853_accept,
)
