"""NumPy's short cuts for a small system, where each call costs more than its arithmetic."""

import math

import numpy as np

from ...backend.arrays import Floats
from ...core.limits import take_limits
from ...core.resolution import TINY
from ...core.sweeps import find_t_terms
from ...core.system import NOW, RTOL, TOLERANCE, System
from .collocation import (
    BASIS,
    DEFECTS,
    INCREMENTS,
    POINTS,
    RATES,
    STAGE_TIMES,
    TO_BASIS,
)

SMALL_ROWS = 12
LIGHTEST_ROW = 1e-60  # beside the heaviest, so that no weighted entry underflows


class SmallStages:
    """Dense matrices with a row for each state in each stage, and views of the vectors made in advance."""

    def __init__(self, system: System, blocks: Floats) -> None:
        from scipy.linalg import lapack

        matrices, rows = system.matrices, system.shape.rows
        self.system, self.lapack, self.rows = system, lapack, rows
        # The numbers in `jac` of each stage's own derivatives, by the states and by the inputs.
        one = matrices.first[0].number
        own = one + system.jac.shape[1] * np.arange(5)[:, None, None]
        self.by_states, self.by_inputs = (
            own[:, :, :rows].copy(),
            own[:, :, rows:].copy(),
        )
        stage, zero = np.arange(5).repeat(rows), system.jac.shape[1] - 1
        within = stage[:, None] == stage
        self.numbers = np.where(within, np.tile(one[:, :rows], (5, 5)), zero)
        self.own_numbers = np.where(
            within, np.tile(self.by_states.reshape(-1, rows), 5), zero
        )
        self.blocks, self.rates, self.basis, self.to_basis = (
            (matrix[:, None, :, None] * np.eye(rows)[:, None]).reshape(within.shape)
            for matrix in (blocks, RATES, BASIS, TO_BASIS)
        )
        self.inverse = self.real = self.newton = self.scaled = self.weights = self.rates
        self.row_weights = np.ones((5 * rows, 1))
        self.now, self.increments, self.points, self.slopes = (
            [block[first : first + count] for block in matrices.blocks]
            for first, count in ((NOW, 1), (INCREMENTS, 5), (POINTS, 5), (DEFECTS, 5))
        )
        self.stages = [
            (
                time,
                matrices.states[POINTS + k],
                matrices.states[DEFECTS + k],
                matrices.jac[k],
                matrices.hess[k],
            )
            for k, time in enumerate(STAGE_TIMES)
        ]

    def weigh_rows(self) -> None:
        """By their tolerances, so that the choice of pivots does not depend on the states' units."""
        system, states = self.system, self.system.shape.states
        now, floor = system.vectors[NOW, :states], system.vectors[TOLERANCE, :states]
        sizes = floor + system.settings.item(RTOL) * abs(now) + TINY
        weights = np.fmax(sizes.min() / sizes, LIGHTEST_ROW)
        self.row_weights.reshape(5, -1)[:, :states] = weights

    def invert(self, jac: Floats, h: float) -> bool:
        self.weigh_rows()
        matrix = (self.blocks / h - jac.take(self.numbers)) * self.row_weights
        lu, swaps, singular = self.lapack.dgetrf(matrix)
        if singular:
            return False
        self.inverse = self.lapack.dgetri(lu, swaps)[0] * self.row_weights.T
        self.real = self.inverse[: self.rows, : self.rows]
        self.newton = self.basis.dot(self.inverse).dot(self.to_basis)
        self.scaled = self.rates / h
        return math.isfinite(np.vdot(lu, lu))

    def evaluate(self, t: float, h: float, order: int) -> None:
        fill, inputs = self.system.matrices.program.fill, self.system.inputs.data
        self.system.progress.evaluations += 5
        for share, point, rates, jac, hess in self.stages:
            fill(t + share * h, point, inputs, order, rates, jac, hess)
        if order and self.system.progress.needs_limits:
            for k, share in enumerate(STAGE_TIMES):
                take_limits(self.system, t + share * h, POINTS + k, order, k)

    def move_states(self, t: float, h: float, first: bool) -> float:
        """As `newton_step`."""
        self.evaluate(t, h, 0)
        increments, points, now = self.increments[0], self.points[0], self.now[0]
        defects = self.slopes[0].ravel() - self.scaled.dot(increments.ravel())
        changes = self.newton.dot(defects).reshape(increments.shape)
        increments += changes
        np.add(now, increments, points)
        if first:
            size = np.maximum(abs(now), abs(points[4]))
            floor = self.system.matrices.block_rows[0][TOLERANCE]
            self.weights = floor + self.system.settings.item(RTOL) * size
        changes /= self.weights
        return math.sqrt(np.vdot(changes, changes))

    def solve_linear(self, t: float, h: float, level: int) -> bool:
        """The sensitivities' equations are linear, so the stages' own Jacobians solve them at once."""
        system, now = self.system, self.now[level]
        if level == 1:
            self.evaluate(t, h, system.shape.order)
            forcing = system.jac.take(self.by_inputs)
        else:
            for stage in range(5):
                find_t_terms(system, POINTS + stage, stage)
            forcing = np.array(system.matrices.t_terms[:5])
        increments, points = self.increments[level], self.points[level]
        forcing += system.jac.take(self.by_states) @ points
        size = 5 * self.rows
        defects = forcing.reshape(size, -1) - self.scaled.dot(
            increments.reshape(size, -1)
        )
        matrix = self.scaled - system.jac.take(self.own_numbers)
        *_, found, singular = self.lapack.dgesv(
            matrix * self.row_weights, defects * self.row_weights
        )
        increments += found.reshape(increments.shape)
        np.add(now, increments, points)
        return not singular and math.isfinite(np.vdot(found, found))
