"""The gradient of a weighted sum of results."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...backend.arrays import Floats
from ...backend.interpreter import CompilerError
from ...core.arguments import (
    DEFAULT_RTOL,
    Values,
    finite_array,
    input_names,
    input_number,
    input_row,
    unknown_name,
    wrt_names,
)
from ...core.names import spelled
from ...core.progress import DONE, Progress
from ...core.resolution import FEW_ROUNDINGS, ROUNDED_SUM, TINY
from ...core.results import Solution, SolverError
from ...core.system import ATOL, RTOL, START
from ..model import Model, Options
from ..solving import solve_for, vouched_for
from .taped import STEPS_TOO_LONG, NoAdjointError, Reversal, TapedJob

SENSITIVITIES = "auto", "adjoint", "forward"
FORWARD_GROUP = 64  # inputs in one solve, which bounds its memory
# How far the gradient's estimated error may pass rtol. The estimate is of a lower order than the
# method, and is summed over the steps.
ALLOWANCE = 100
# That is beside the shares which a derivative is summed from, if they are at most so many times
# it. A fast mode that the states leave at rest makes explicit steps unstable, and the shares huge.
MOST_CANCELLED = 10
# Over the error allowed: tighter tolerances would then cost more than forward sensitivities.
HOPELESS_EXCESS = 1e4
RETRY_AIM = 0.03  # of the error allowed: what a solve at tighter tolerances aims for


def check_sensitivities(choice: str) -> None:
    if choice not in SENSITIVITIES:
        raise ValueError(unknown_name("choice of sensitivities", choice, SENSITIVITIES))


class Reversible:
    """A solve of order 0, and the derivatives of any sum of its results by some inputs.

    Raises:
        NoAdjointError: Here, or later, with the reason.
    """

    def __init__(
        self,
        model: Model,
        t: ArrayLike,
        inputs: Floats,
        wrt: tuple[str, ...],
        given: Floats | None = None,
        method: str = "auto",
        backend: str = "auto",
        start: float | None = None,
        rtol: float = DEFAULT_RTOL,
        atol: ArrayLike | None = None,
        max_step: float | None = None,
        max_steps: float = 1_000_000,
        step: float | None = None,
        **options: float,
    ) -> None:
        problem = model.problem
        self.model = model
        self.inputs = inputs
        self.given = given
        if method == "auto" and problem.unknowns and "radau" in model.methods:
            method = "radau"
        self.plain = model.job(problem, 0, (), method, backend)
        self.numbers = tuple(input_number(problem, name) for name in wrt)
        if obstacle := self.obstacle(wrt):
            raise NoAdjointError(obstacle)
        self.solve(
            *self.plain.settings(
                t, start, rtol, atol, step, max_step, max_steps, *options.items()
            )
        )
        self.asked = self.job.held_settings  # those that the gradient is held to

    def obstacle(self, wrt: tuple[str, ...]) -> str:
        model, problem = self.model, self.model.problem
        adjoints = [model.adjoints.get(name) for name in self.plain.methods]
        lags = [problem.input_numbers[name] for name in model.lags]
        causes = {
            "only dop853 and radau have an adjoint": not all(adjoints),
            "it takes no events at the call": model.schedule,
            "a lambda error is set": self.inputs[0, lags].any()
            or set(wrt) & set(model.lags),
            "an initial value has a kink or a root": problem.kinked_starts,
            "implicit equations need radau, and no switches": problem.unknowns
            and (problem.switches or not all(a and a.implicit for a in adjoints)),
            "wrt must name some inputs, each of them once": not wrt
            or len(set(wrt)) < len(wrt),
        }
        return next((cause for cause, holds in causes.items() if holds), "")

    def solve(self, settings: Floats, times: Floats) -> None:
        self.job = TapedJob(self.plain, self.model.adjoints, self.numbers)
        try:
            self.solution = vouched_for(
                self.model, self.job, settings, times, self.inputs, False, self.given
            )
        except SolverError as error:
            raise NoAdjointError(f"the solve {error}") from None
        if Progress(self.job.runs[0]).status != DONE:
            raise NoAdjointError("an event stops the solution")

    def derivatives(self, weights: Floats, starts: Floats | None = None) -> Floats:
        """Those of the sum of `weights`, (T, n), times the states, by the inputs.

        After them come any by which `starts`, (n, Q), differentiates the `given` states.
        The steps were chosen for the states. If they are too long for the derivatives, they are shortened.
        """
        for again in (True, False):
            try:
                found = self.job.reversed(weights)
            except CompilerError as error:
                raise NoAdjointError(f"it cannot be compiled: {error}") from None
            total, excess = self.judged(found, weights, starts)
            if excess <= 1:
                return total
            settings, times = self.job.call[0].copy(), self.job.call[1]
            if not again or excess > HOPELESS_EXCESS:
                break
            share = max(RETRY_AIM / excess, ROUNDED_SUM / settings[RTOL])
            settings[RTOL], settings[ATOL:] = (
                share * settings[RTOL],
                share * settings[ATOL:],
            )
            self.solve(settings, times)
        raise NoAdjointError(STEPS_TOO_LONG)

    def judged(
        self, found: Reversal, weights: Floats, starts: Floats | None
    ) -> tuple[Floats, float]:
        """The gradient, with what the initial values add; and its largest error over what is allowed."""
        count, inputs = len(self.numbers), self.inputs[0]
        rtol, atol = self.asked[RTOL], self.asked[ATOL:][: self.model.problem.states]
        total = found.by_inputs.copy()
        errors = found.errors[:count].copy()
        sizes = found.sizes.copy()
        # No derivative can be known better than the sum itself.
        floor = (np.abs(weights) * (atol + rtol * np.abs(self.solution.x))).sum()
        if self.given is None:
            rows, numbers, slopes = self.model.problem.initial_slopes(inputs)
            columns = self.job.engine.layout.place[
                len(found.by_starts) + numbers
            ] - len(found.by_starts)
            rows, columns, slopes = (
                part[columns >= 0] for part in (rows, columns, slopes)
            )
            terms = slopes * found.by_starts[rows]
            np.add.at(total, columns, terms)
            np.add.at(sizes, columns, np.abs(terms))
            np.add.at(errors, columns, np.abs(slopes) * found.errors[count + rows])
        values = np.nan_to_num(np.abs(inputs[list(self.numbers)]))
        if starts is not None:
            by_rows, doubts = (
                found.by_starts[: len(starts)],
                found.errors[count:][: len(starts)],
            )
            total = np.append(total, by_rows @ starts)
            sizes = np.append(sizes, np.abs(by_rows) @ np.abs(starts))
            errors = np.append(errors, doubts @ np.abs(starts))
            # Such an input counts as large as one that would move a state by its own size.
            states = np.abs(self.solution.x).max(axis=0) + atol / rtol
            reach = (np.abs(starts) / states[: len(starts), None]).max(axis=0)
            values = np.append(values, 1 / (reach + 1e-100))
        share = ALLOWANCE * rtol
        allowed = np.minimum(
            share * sizes, min(MOST_CANCELLED * share, 0.01) * np.abs(total)
        )
        allowed += 10 * floor / np.where(values > 0, values, 1.0)
        # Rounding, whose estimate needs no allowance.
        errors += ALLOWANCE * FEW_ROUNDINGS * sizes
        return total, (
            float((errors / (allowed + TINY)).max())
            if np.isfinite(total).all()
            else np.inf
        )

    def presented(self) -> Solution:
        model, start = self.model, self.job.call[0][START]
        found: Solution = (
            model.present(model, self.solution, self.inputs, start, False, [])
            if model.present
            else self.solution
        )
        return found

    def gradient(self, weights: Mapping[str, Floats]) -> Floats:
        """The derivatives of a sum of states and outputs, given the weights on each at each time."""
        model, solution, left = self.model, self.solution, dict(weights)

        def taken(rows: Mapping[str, int | float], width: int) -> Floats:
            table = np.zeros((len(solution.t), width))
            for name in [name for name in left if isinstance(rows.get(name), int)]:
                table[:, int(rows[name])] += left.pop(name)
            return table

        def numbered(names: tuple[str, ...]) -> dict[str, int]:
            return {name: k for k, name in enumerate(names)}

        on_states = taken(numbered(solution.states), len(solution.states))
        direct = np.zeros(len(self.numbers))
        sources = (
            [(model.outputs, numbered(model.outputs.names))] if model.outputs else []
        )
        for outputs, rows in sources + (
            [(model.queries.outputs, model.queries.rows)] if model.queries else []
        ):
            if (table := taken(rows, outputs.program.size)).any():
                by_states, by_inputs = outputs.pulled_back(
                    solution, self.asked[START], self.inputs[0], table
                )
                on_states = on_states + by_states
                direct = direct + by_inputs[list(self.numbers)]
        if left:
            raise NoAdjointError(
                f"{min(left)} is not a state, an output or an integral"
            )
        if not (np.isfinite(on_states).all() and np.isfinite(direct).all()):
            raise NoAdjointError("a derivative of an output is not finite")
        return np.asarray(self.derivatives(on_states) + direct)


def entry_weights(
    solution: Solution, weights: Mapping[str, ArrayLike]
) -> dict[str, Floats]:
    """Check the weights, and give them for each single quantity at each time. A measure's is at the last."""
    if not hasattr(weights, "keys"):
        raise ValueError(
            "weights must map the names of states, outputs or measures to numbers"
        )
    found: dict[str, Floats] = {}
    for name in list(weights.keys()):
        measure = name in solution.measures
        holder = getattr(solution.measures, "table", solution) if measure else solution
        if not (place := holder.holder_of(spelled(str(name)))):
            known = [
                *solution.states,
                *(solution.outputs.states if solution.outputs else ()),
                *solution.measures,
            ]
            raise ValueError("in the weights: " + unknown_name("quantity", name, known))
        holder, rows = place
        given = finite_array(weights[name], f"the weights of {name}")
        shape = (
            len(holder.t),
            *rows.shape,
        )
        try:
            table = np.broadcast_to(given, shape).reshape(len(holder.t), -1)
        except ValueError:
            wanted = shape[measure:]
            raise ValueError(
                f"the weights of {name} must have the shape {wanted}, not {given.shape}"
            ) from None
        for row, column in zip(rows.flat, table.T, strict=True):
            found.setdefault(holder.states[row], np.zeros(len(solution.t)))[
                -len(column) :
            ] += column
    return found


def forward_gradient(
    model: Model,
    t: ArrayLike,
    weights: Mapping[str, ArrayLike],
    values: Values,
    wrt: tuple[str, ...],
    options: Options,
) -> Floats:
    parts = []
    for first in range(0, max(len(wrt), 1), FORWARD_GROUP):
        found = solve_for(
            model, t, values, 1, wrt[first : first + FORWARD_GROUP], **options
        )
        if found.t[-1] != np.ravel(t)[-1] or len(found.t) != np.size(t):
            raise SolverError(
                found.t[-1], "an event ends the solution before the last time", found
            )
        total = np.zeros(len(found.wrt))
        for name, column in entry_weights(found, weights).items():
            source = found
            if name in found.measures:
                source = getattr(found.measures, "table", found)
            held = source.holder_of(name)
            assert held
            holder, row = held
            holder.warn_of(row, 1)
            counted = column[-len(holder.t) :] != 0
            total += column[-len(holder.t) :][counted] @ holder.dx[counted, row]
        parts.append(total)
    return np.concatenate(parts)


def gradient_for(
    model: Model,
    /,
    t: ArrayLike,
    weights: Mapping[str, ArrayLike],
    values: Values = None,
    wrt: Iterable[str] | None = None,
    *,
    sensitivities: str = "auto",
    **options: Any,
) -> Floats:
    """The derivatives, (P,), of the sum over the times `t` of weights[name] * quantity.

    By the adjoint, this costs a few solves however many inputs there are, in bounded memory.

    Args:
        t: The times, in order.
        weights: For states and outputs, by name: a number, or one for each time. An array's
            name takes the shape that `solve` gives it. For a measure, one number.
        values, wrt: As for `solve`.
        sensitivities: "auto" takes forward sensitivities where the adjoint cannot vouch for
            its result. "adjoint" raises ValueError there, with the reason. Or "forward".
        options: The method, backend, tolerances, limits on steps, start, x0, tables and events, as for `solve`.
    """
    check_sensitivities(sensitivities)
    if t is None:
        raise ValueError("gradient needs the times t that its weights are for")
    model, values = model.taking(values, options)
    names = input_names(
        model.problem, model.default_wrt if wrt is None else wrt_names(wrt)
    )
    if len(set(names)) < len(names):
        raise ValueError(f"wrt names an input twice: {list(names)}")
    if sensitivities != "forward":
        try:
            run = Reversible(
                model, t, input_row(model.problem, values), names, **options
            )
            return run.gradient(entry_weights(run.presented(), weights))
        except NoAdjointError as error:
            if sensitivities == "adjoint":
                raise ValueError(
                    f"the adjoint cannot give this gradient: {error}"
                ) from None
    return forward_gradient(model, t, weights, values, names, options)
