"""Explicit Runge-Kutta methods at a fixed step. They share one loop; the weights are data."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .grid import grid_stepper
from .linking import compiled
from .problem import Floats, Problem, Stepper
from .starting import find_slopes
from .system import NEXT, NOW, SLOPE, System
from .vectors import copy_vectors, mix


class Tableau(NamedTuple):
    """Row k leads to the stage k + 1. The last leads to the end of the step."""

    weights: Floats
    times: Floats


def tableau_tables(rows: tuple[tuple[float, ...], ...], problem: Problem) -> Any:
    weights = np.array([[*row, *[0.0] * (len(rows) - len(row))] for row in rows])
    return weights.astype(float), np.append(weights.sum(axis=1)[:-1], 1.0)


@compiled(allocates=True)
def tableau_workspace(system: System, tables: Any, room: int) -> Tableau:
    return Tableau(*tables)


def tableau_attempt(system: System, work: Tableau, t: float, h: float) -> float:
    """The stages' rates follow SLOPE in the bank, and the rates at NEXT follow them."""
    whole = 0, system.shape.starts[3]
    for k in range(len(work.times)):
        mix(system, NEXT, NOW, h, work.weights[k][None, : k + 1], SLOPE, whole)
        if not find_slopes(system, t + work.times[k] * h, NEXT, SLOPE + k + 1):
            return np.nan
    return 0.0


def tableau_accept(system: System, work: Tableau, h: float) -> bool:
    copy_vectors(system, NOW, NEXT, 1)
    copy_vectors(system, SLOPE, SLOPE + len(work.times), 1)
    return False


RUNGE_KUTTA = grid_stepper(
    rows=SLOPE + 1,
    tables=partial(tableau_tables, ()),
    workspace=tableau_workspace,
    attempt=tableau_attempt,
    accept=tableau_accept,
)


def runge_kutta_method(order: int, *rows: tuple[float, ...]) -> Stepper:
    return replace(
        RUNGE_KUTTA,
        family=RUNGE_KUTTA,
        rows=SLOPE + 1 + len(rows),
        tables=partial(tableau_tables, rows),
        order=order,
    )
