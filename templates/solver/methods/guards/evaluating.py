"""Evaluates a problem's guards."""

import math
from typing import cast

from ...backend.kernels import compiled
from ...backend.native import call_at
from ...core.program import Program
from ...core.starting import UNIT_WEIGHT
from ...core.system import NOW, SLOPE, TRIAL, System
from ...core.vectors import combine

# The rows of `System.watched` after the two ends of a step, which take turns.
# In place of a PACE, a pole has the end of the last step that met it.
PACE, SAMPLED = 2, 3


def evaluate_guards(system: System, t: float, row: int, into: int) -> None:
    matrices = system.matrices
    program, out = (
        cast(Program, matrices.problem.guard_program),
        system.watched[into].data,
    )
    program.fill(t, matrices.states[row], system.inputs.data, 0, out, out, out)


@compiled(replaces=evaluate_guards, inline=True)
def evaluate_guards_in_place(system: System, t: float, row: int, into: int) -> None:
    out = system.watched[into]
    call_at(
        system.addresses[2],
        t,
        system.vectors[row],
        system.inputs,
        0,
        out,
        out,
        out,
        system.tables,
    )


def begin_guards(system: System, t: float, h: float) -> None:
    """Evaluate the guards at NOW, and their PACE by its SLOPE."""
    now, watched = system.progress.steps % 2, system.watched
    evaluate_guards(system, t, NOW, now)
    if system.poles < len(system.guards):
        combine(
            system, TRIAL, NOW, -h / 6, UNIT_WEIGHT, SLOPE, (0, system.shape.starts[1])
        )
        evaluate_guards(system, t - h / 6, TRIAL, PACE)
        for k in range(system.poles, len(system.guards)):
            watched[PACE, k] = (watched[now, k] - watched[PACE, k]) / (h / 6)
    for k in range(system.poles):
        watched[PACE, k] = math.nan
