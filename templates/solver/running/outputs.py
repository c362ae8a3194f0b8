"""A model's outputs, found from its states once those are solved."""

from dataclasses import dataclass

import numpy as np

from ..backend.arrays import Booleans, Floats
from ..core.limits import NEAR, NEARER, limit_of
from ..core.problem import Problem
from ..core.program import Program
from ..core.resolution import RUN_ROUNDING, TERM_ROUNDING
from ..core.results import Solution
from ..core.scales import PEAK, TROUGH
from ..core.system import ATOL
from .parts import OutputsPart, SchedulePart
from .rescaling import scales_of

DOUBTFUL_SHARE = (
    1e-3  # the share by which an output may be in doubt before the user is told
)


@dataclass(frozen=True, eq=False)
class Outputs:
    names: tuple[str, ...]
    program: Program
    rows: tuple[str, ...]  # the variables that it takes before the inputs
    clock: bool = False  # whether the last of those is the time
    # Whether it has a switch, which is evaluated where it stands.
    switched: bool = False

    def results(
        self, states: tuple[str, ...], t: Floats, x: Floats, inputs: Floats, order: int
    ) -> tuple[Floats, ...]:
        """The program's, with a column for each of K points: t (K,), x (K, n) and inputs (K, I)."""
        number = {name: k for k, name in enumerate(states)}
        points = np.zeros((len(self.rows), len(t)))
        own = [row for row, name in enumerate(self.rows) if name in number]
        points[own] = x.T[[number[self.rows[row]] for row in own]]
        if self.clock:
            points[-1] = t
        return self.program.columns(t, points, inputs.T, order)

    def times(self, t: Floats, start: float) -> Floats:
        """Like a state, an output within rounding of a switch is taken after it."""
        late = RUN_ROUNDING * (t - start) + TERM_ROUNDING * np.abs(t) * np.sign(
            t - start
        )
        return np.asarray(t + late * self.switched)

    def pulled_back(
        self, solution: Solution, start: float, inputs: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """The derivatives of a weighted sum of the outputs: by the states, (T, n), and by the inputs."""
        each = np.broadcast_to(inputs, (len(solution.t), len(inputs)))
        jac = self.results(
            solution.states, self.times(solution.t, start), solution.x, each, 1
        )[1]
        output, variable = self.program.first.T
        found = np.zeros((len(self.rows) + len(inputs), len(solution.t)))
        factors = weights.T[output]
        np.add.at(found, variable, factors * np.where(factors == 0, 0.0, jac))
        number = {name: k for k, name in enumerate(self.rows)}
        return found[[number[name] for name in solution.states]].T, found[
            len(self.rows) :
        ].sum(axis=1)

    def along(
        self,
        solution: Solution,
        start: float,
        inputs: Floats,
        acting: Booleans,
        numbers: list[int],
    ) -> Solution:
        """The outputs with their sensitivities, by the chain rule.

        The `inputs` broadcast to (..., T, I). `acting` (T, I) is False once one has been
        replaced, and `numbers` are those of the inputs in `wrt`.
        """
        results = self.results_along(solution, start, inputs)
        if not all(
            np.isfinite(found).all() for found in results[1 : 1 + solution.order]
        ):
            beside = [
                self.results_along(solution, start, inputs, x) for x in (NEAR, NEARER)
            ]
            for found, near, nearer in list(zip(results, *beside, strict=True))[1:]:
                lost = ~np.isfinite(found)
                found[lost] = list(map(limit_of, found[lost], near[lost], nearer[lost]))
        return self.chained(solution, results, acting, numbers)

    def results_along(
        self, solution: Solution, start: float, inputs: Floats, rest: float = 0.0
    ) -> tuple[Floats, ...]:
        """The program's, with a column for each time of each run.

        A state at 0 that no input moves is taken to be at `rest`; see `core.limits`.
        """
        lead = solution.x.shape[:-1]
        t = np.broadcast_to(self.times(solution.t, start), lead).ravel()
        inputs = np.broadcast_to(inputs, (*lead, inputs.shape[-1])).reshape(
            len(t), inputs.shape[-1]
        )
        x = solution.x.reshape(len(t), len(solution.states))
        if rest:
            moved = (
                block.any(axis=tuple(range(-level, 0))).reshape(x.shape)
                for level, block in enumerate(solution.blocks)
            )
            x = np.where(np.any(list(moved), axis=0), x, rest)
        return self.results(solution.states, t, x, inputs, solution.order)

    def chained(
        self,
        solution: Solution,
        results: tuple[Floats, ...],
        acting: Booleans,
        numbers: list[int],
    ) -> Solution:
        """The outputs with their sensitivities, from the program's `results`."""
        lead, order, count = solution.x.shape[:-1], solution.order, len(solution.wrt)
        f, jac, hess = results
        size = len(self.names)
        number = {name: k for k, name in enumerate(solution.states)}
        table = np.zeros((*lead, 1 + size * sum(count**k for k in range(order + 1))))
        found = type(solution)(
            solution.t,
            table,
            self.names,
            solution.wrt,
            order,
            solution.stats,
            solution.name,
        )
        found.x[:] = np.where(
            np.isnan(solution.x[..., :1]), np.nan, f.T.reshape(*lead, size)
        )

        def tangent(variable: int) -> Floats | None:
            if variable < len(self.rows):
                row = number.get(self.rows[variable])
                return None if row is None else solution.dx[..., row, :]
            chosen = np.equal(numbers, variable - len(self.rows))
            return (
                chosen * acting[:, variable - len(self.rows), None] * 1.0
                if chosen.any()
                else None
            )

        def times(slope: Floats, block: Floats) -> Floats:
            """An infinite slope adds nothing where the sensitivity is zero."""
            return np.where(block == 0, 0.0, slope * block)

        with np.errstate(all="ignore"):
            for (row, a), slope in zip(self.program.first.tolist(), jac, strict=False):
                if (first := tangent(a)) is not None:
                    found.dx[..., row, :] += times(slope.reshape(*lead, 1), first)
                    if order > 1 and a < len(self.rows):
                        second = solution.d2x[..., number[self.rows[a]], :, :]
                        found.d2x[..., row, :, :] += times(
                            slope.reshape(*lead, 1, 1), second
                        )
            for (row, a, b), bend in zip(
                self.program.second.tolist(), hess, strict=False
            ):
                if (left := tangent(a)) is not None and (
                    right := tangent(b)
                ) is not None:
                    term = times(
                        bend.reshape(*lead, 1, 1),
                        left[..., :, None] * right[..., None, :],
                    )
                    found.d2x[..., row, :, :] += term + term.swapaxes(-1, -2) * (a != b)
        for block in (found.dx, found.d2x)[:order]:
            block[np.isnan(found.x)] = np.nan
        return found


def lost_outputs(found: Solution, solved: Booleans) -> dict[str, tuple[int, str]]:
    """The doubts about outputs that are not finite although the states are."""
    doubts: dict[str, tuple[int, str]] = {}
    for level, block in enumerate(found.blocks):
        lost = ~np.isfinite(block).all(axis=tuple(range(-level, 0))) & solved
        for k in np.flatnonzero(lost.any(axis=tuple(range(lost.ndim - 1)))).tolist():
            name, t = found.states[k], found.t[np.argwhere(lost[..., k])[0, -1]]
            text = f"{'a derivative of ' * bool(level)}the output {name} is not finite at t = {t:.6g}"
            doubts.setdefault(name, (level, text))
    return doubts


def blurred_outputs(
    outputs: OutputsPart,
    problem: Problem,
    solution: Solution,
    start: float,
    inputs: Floats,
) -> dict[str, tuple[int, str]]:
    """The doubts about outputs, such as a ratio or a logarithm, that magnify the error of a state that has died away."""
    if not (solution._run and solution._call) or solution.machine:
        return {}
    settings, (_, runs, _), x = solution._call[2], solution._run, solution.x
    scales = scales_of(runs, len(problem.rows))[0, :, : x.shape[1]]
    errors = -settings.item(ATOL) * scales[PEAK] * (scales[TROUGH] == 0)
    lost = (np.abs(x) * DOUBTFUL_SHARE < errors) & (x != 0)
    if not lost.any():
        return {}
    # Uneven, so that they do not cancel in a ratio.
    shares = np.cos(np.arange(x.shape[1]) + 1.0) / 2
    off = x + lost * shares * np.minimum(errors, np.abs(x))
    each = np.broadcast_to(inputs, (len(x), inputs.shape[-1]))
    t = outputs.times(solution.t, start)
    own, moved, high = (
        outputs.results(solution.states, t, point, each, 0)[0]
        for point in (x, off, np.where(lost, np.copysign(scales[PEAK], x), x))
    )
    with np.errstate(invalid="ignore"):
        blurred = np.abs(moved - own) > DOUBTFUL_SHARE * np.fmax(
            np.abs(own), np.abs(high)
        )
    return {
        name: (
            0,
            f"the output {name} may be wrong at t = {solution.t[at.argmax()]:.6g}, where"
            f" {solution.states[lost[at.argmax()].argmax()]} has fallen too far below its peak to keep its digits;"
            " give an atol below the sizes that matter",
        )
        for name, at in zip(outputs.names, blurred, strict=True)
        if at.any()
    }


def acting_inputs(
    problem: Problem,
    schedule: SchedulePart | None,
    solution: Solution,
    inputs: Floats,
    twice: bool,
) -> tuple[Floats, Booleans, list[int]]:
    """The last three arguments of `Outputs.along`. The `inputs` have a row for each run."""
    inputs = inputs if solution.x.ndim > 2 else inputs[0]
    numbers = [problem.input_numbers[name] for name in solution.wrt]
    if schedule:
        twice = twice and not problem.discrete
        each, acting = schedule.inputs_at(problem, solution.t, inputs, twice)
        return each, acting, numbers
    acting = np.ones((len(solution.t), inputs.shape[-1]), dtype=bool)
    return inputs[..., None, :], acting, numbers
