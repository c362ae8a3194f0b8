"""Solves a reduced model with its fast modes on a shorter step than the others.

During a step each slow mode moves at its mean speed, and the fast modes follow that by
the trapezoid. The mean speeds are those that balance the slow modes' impulses, summed
over the sub-steps, so the fast forces are averaged and not merely sampled.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..aliases import Keywords
from ..building import build
from ..derive.core.probing import starting_point
from ..derive.structures.projection import SLOW_PARTS, Projection
from ..errors import ModelError
from ..model import Model

if TYPE_CHECKING:
    from odesmith.templates.solver.core.results import Solution

MOST_STEPS = 1_000_000


def solve_substepped(
    projection: Projection,
    model: Model,
    fast: Sequence[int],
    step: float,
    substeps: int,
    backend: str,
) -> Solution:
    """The solution of `model`, the projection's reduced one, at each whole step."""
    first, last = model.span
    if abs(last - first) / step > MOST_STEPS:
        raise ModelError(f"a step of {step} would take over {MOST_STEPS:,} steps")
    count = max(1, math.ceil(abs(last - first) / step - 1e-9))
    times = np.append(
        first + math.copysign(step, last - first) * np.arange(count), last
    )
    stepper = _Stepper(projection, fast, substeps, backend)
    point = starting_point(model)
    rows = [np.array([point[state] for state in model.states], float).reshape(-1, 2)]

    def solution() -> Solution:
        t = times[: len(rows)]
        table = np.column_stack([t, np.reshape(rows, (len(t), -1))])
        stats = {**stepper.stats, "steps": len(t) - 1, "substeps": substeps}
        return stepper.solver.Solution(t, table, model.states, (), 0, stats)

    for began, end in zip(times, times[1:], strict=False):
        try:
            rows.append(stepper(rows[-1], began, end))
        except stepper.solver.SolverError as error:
            raise stepper.solver.SolverError(began, error.cause, solution()) from None
    return solution()


class _Stepper:
    def __init__(
        self, projection: Projection, fast: Sequence[int], substeps: int, backend: str
    ) -> None:
        self.solver, self.name = build(projection.substepped(fast)), projection.name
        self.substeps, self.backend, self.modes = substeps, backend, projection.modes
        self.fast = np.isin(projection.kept, fast)
        self.slow = np.array(projection.kept)[~self.fast]
        names = np.array(projection.names)
        self.fast_states = [q + prime for q in names[self.fast] for prime in ("", "'")]
        self.impulses = [self.name(f"{q}_impulse") for q in names[~self.fast]]
        self.inputs = [
            self.name(f"{q}_{part}") for part in SLOW_PARTS for q in names[~self.fast]
        ]
        self.stats: Keywords = {}
        self.acceleration = np.zeros(len(self.slow))

    def __call__(self, state: np.ndarray, began: float, end: float) -> np.ndarray:
        """Each mode's position and speed at `end`, by a simplified Newton's method."""
        modes, slow, h = self.modes, self.slow, end - began
        position, speed = state[~self.fast].T
        slope = 2 + h * modes.damping[slow] + (h * modes.frequencies[slow]) ** 2 / 2
        values = {self.name("began"): began, self.name("length"): h}
        starts = (f"{name}(0)" for name in self.fast_states)
        values |= dict(zip(starts, state[self.fast].ravel(), strict=True))
        options = {"step": h / self.substeps, "start": began, "backend": self.backend}
        mean, previous = speed + h * self.acceleration / 2, np.inf
        root = np.sqrt(modes.masses[slow])
        for _ in range(50):
            values |= dict(zip(self.inputs, [*position, *speed, *mean], strict=True))
            found = self.solver.solve(end, values, **options)
            lacking = np.array([found[name][-1] for name in self.impulses])
            change = lacking / (modes.masses[slow] * slope)
            mean, error = mean - change, float(np.linalg.norm(root * change))
            size = np.linalg.norm(root * (np.abs(mean) + np.abs(position / h)))
            if error <= 1e-13 * size or previous / 2 < error <= 1e-10 * size:
                break
            if not error < 10 * previous:
                break
            previous = error
        if not error <= 1e-10 * size:
            cause = "the slow modes' step does not converge; shorten it"
            raise self.solver.SolverError(began, cause)
        self.stats = {key: found.stats[key] for key in ("backend", "method")}
        self.acceleration, new = 2 * (mean - speed) / h, np.empty_like(state)
        new[~self.fast] = np.column_stack([position + h * mean, 2 * mean - speed])
        new[self.fast] = np.reshape([found[k][-1] for k in self.fast_states], (-1, 2))
        return new
