"""A point of a solution: the equations there, their modes, and how closely it is known."""

from functools import cached_property

import numpy as np
import scipy.linalg

from ...backend.arrays import Booleans, Complexes, Floats, Integers
from ..model import Model

# Of the terms of a rate: what their rounding may leave of a sum that should be zero.
RATE_ROUNDING = 1e-14
# Changes of the states, as shares of them. A rate follows the first, unless rounding hides it.
HEARD_SHARES = np.logspace(-6, 12, 19)
# A mode so many times slower than the fastest cannot be told from a conserved sum.
SLOWEST_RATIO = 1e13
# One that grows at this share of the fastest is no rounding of a repeated zero root.
CLEARLY_GROWING = 1e-6
# The exponents by which a mode must have decayed, to have shown; or grown, from the least seed.
SHOWN_DECAY, SHOWN_GROWTH = 0.1, 700.0


def judged_rows(model: Model) -> Integers:
    """The states that must rest: the user's, and the parameters that events set, unless they are timers."""
    problem, timers = model.problem, np.empty(0)
    if problem.switching:
        first = problem.switching.first
        surface, row = first[first[:, 0] < len(problem.switches)].T
        timers = row[np.isin(surface, surface[row == len(problem.rows) - 1])]
    held = [
        row
        for name, row in model.held_rows.items()
        if name in problem.inputs and row not in timers
    ]
    return np.array([*range(problem.states - problem.hidden), *held], dtype=int)


class Snapshot:
    """The `point` has all the problem's rows. The `inputs` are followed by the switches."""

    def __init__(
        self, model: Model, t: float, x: Floats, switches: Floats, inputs: Floats
    ) -> None:
        self.model, self.problem, self.t = model, model.problem, float(t)
        problem = self.problem
        given = zip(problem.inputs, inputs.tolist(), strict=True)
        values = {name: value for name, value in given if value == value}
        same = len(switches) == len(problem.switches)
        self.point, self.inputs = model.solved_point(
            self.t, x, values, switches if same else 0.0
        )
        self.stuck = [
            k for k in problem.latches if self.inputs[len(problem.inputs) + k]
        ]
        shown = problem.states - problem.hidden
        self.free = [row for row in problem.free_rows if row < shown]

    @cached_property
    def jacobian(self) -> Floats:
        """Of the free states."""
        matrix = self.problem.state_jacobian(self.t, self.point, self.inputs)
        return np.nan_to_num(matrix[np.ix_(self.free, self.free)])

    @cached_property
    def roots(self) -> Complexes:
        """The eigenvalues, the slowest to decay first."""
        matrix, count = self.jacobian, len(self.free)
        if self.problem.constraints:
            # Only the motions that they allow have roots.
            projector = self.problem.projector(self.t, self.point, self.inputs)
            projector = projector[:count, :count]
            basis = np.linalg.svd(projector)[0][:, : round(projector.trace())]
            matrix = basis.T @ projector @ matrix @ basis
        roots = np.linalg.eigvals(matrix)
        return roots[np.argsort(-self.growth(roots), kind="stable")]

    def growth(self, roots: Complexes) -> Floats:
        if self.problem.discrete:
            return np.abs(roots) - 1
        return np.asarray(roots.real * np.sign(self.problem.span_length))

    @cached_property
    def fastest(self) -> float:
        return float(np.abs(self.roots).max(initial=self.problem.discrete))

    @cached_property
    def rounding(self) -> float:
        """Of a root."""
        return len(self.free) * self.fastest / SLOWEST_RATIO

    @cached_property
    def memory(self) -> float:
        """How long the slowest mode takes to forget a push."""
        growth = self.growth(self.roots).max(initial=-np.inf)
        return float(-1 / growth) if growth < -self.rounding else np.inf

    @cached_property
    def rate_errors(self) -> Floats:
        """The rounding error of each row's equation."""
        program = self.problem.equations
        jac = program(self.t, self.point, self.inputs, 1)[1]
        row, variable = program.first.T
        with np.errstate(invalid="ignore"):
            terms = np.abs(jac * np.append(self.point, self.inputs)[variable])
        terms = np.nan_to_num(terms, posinf=0.0)
        sizes = np.bincount(row, terms, len(self.point))
        for side in (-1.0, 1.0) if self.stuck else ():
            # A contact that is stuck takes a mean of its sides.
            inputs = self.inputs.copy()
            held = inputs[len(self.problem.inputs) :]
            held[[self.problem.switches[k].contact for k in self.stuck]] = side
            held[self.stuck] = 0.0
            rates = program(self.t, self.point, inputs, 0)[0]
            sizes += np.nan_to_num(np.abs(rates), posinf=0.0)
        return np.asarray(RATE_ROUNDING * sizes)

    def hidden_errors(self) -> Floats:
        """Those of rates that add a tiny state to a large number, as x + 0.1 may, and so do not follow its changes."""
        problem, found = self.problem, np.zeros(len(self.point))
        f, jac, _ = problem.equations(self.t, self.point, self.inputs, 1)
        row, variable = problem.equations.first.T
        way = np.zeros(len(self.point) + len(self.inputs))
        way[self.free] = self.point[self.free] / (np.arange(len(self.free)) + np.pi)
        deaf, missed = np.ones(len(f), dtype=bool), 0.0 * f
        with np.errstate(all="ignore"):
            terms = jac * way[variable]
            slope, size = (np.bincount(row, x, len(f)) for x in (terms, abs(terms)))
            for share in HEARD_SHARES:
                moved = self.point + share * way[: len(f)]
                miss = np.abs(
                    problem.equations(self.t, moved, self.inputs, 0)[0]
                    - f
                    - share * slope
                )
                if share == HEARD_SHARES[0]:
                    deaf &= miss <= 2 * share * size  # or else it is only steep
                heard = deaf & ~(miss > share * size / 100) & np.isfinite(miss)
                found[heard], missed = missed[heard], np.fmax(missed, miss)
                if not (deaf := deaf & ~heard).any():
                    break
        return found

    def state_errors(self, length: float) -> Floats:
        """What rounding alone leaves in each state, as in a velocity that never was more than that."""
        problem, errors = self.problem, self.rate_errors + 10 * self.hidden_errors()
        if unknowns := list(problem.unknowns):
            jac = problem.equations(self.t, self.point, self.inputs, 1)[1]
            matrix = np.nan_to_num(problem.by_rows(jac))
            solved = np.abs(np.linalg.inv(matrix[np.ix_(unknowns, unknowns)]))
            solved = solved @ errors[unknowns]
            errors += np.abs(matrix[:, unknowns]) @ solved
            errors[unknowns] = solved
        if not problem.discrete and self.free:
            slopes = np.abs(self.jacobian)
            own = slopes.diagonal().copy()
            np.fill_diagonal(slopes, 0.0)
            pace = np.maximum(own, np.abs(self.roots).min(initial=self.fastest))
            pace = np.maximum(pace, 1 / length)
            direct = errors[self.free] / pace
            errors[self.free] = direct + slopes @ direct / pace
        return errors[: problem.states]

    def is_unstable(self, length: float) -> bool:
        return bool((self.growth(self.roots) > self.rounding + 1e-9 / length).any())

    def has_slower_mode(self, length: float) -> bool:
        """Whether one decays so slowly that it could drift unseen in a run of this `length`."""
        growth = self.growth(self.roots)
        return bool(
            ((growth < -self.rounding) & (growth * length > -SHOWN_DECAY)).any()
        )

    def hides_motion(
        self, length: float, longest: float, rates: Floats, allowed: Floats
    ) -> bool:
        """Whether the `rates` to come push a mode that does not decay, although a run of this `length` does not show it."""
        decaying = self.growth(self.roots) < -self.rounding
        free, problem = self.free, self.problem
        rates = rates[free] - self.point[free] * problem.discrete
        errors = self.rate_errors[free]
        if decaying.all() or problem.unknowns or (np.abs(rates) <= errors).all():
            return False
        roots, left, right = scipy.linalg.eig(self.jacobian, left=True)
        growth, push = self.growth(roots), np.abs(rates @ left.conj())
        seeded: Booleans = (push > errors @ np.abs(left)) & (growth >= -self.rounding)
        seeded &= growth * length < SHOWN_GROWTH
        longest = min(longest, SLOWEST_RATIO / self.fastest if self.fastest else np.inf)
        # A repeated root's two vectors are nearly at right angles.
        weight = np.maximum(np.abs((left.conj() * right).sum(axis=0)), CLEARLY_GROWING)
        drifts = (np.abs(right) * push / weight * longest > allowed[free, None]).any(0)
        return bool(
            (seeded & (drifts | (growth > CLEARLY_GROWING * self.fastest))).any()
        )
