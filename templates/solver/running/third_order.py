"""Third derivatives, as the second derivatives of the tangent system.

That system holds each state's variation along one direction of the inputs. It is solved once for
each input c, with second derivatives by the inputs up to c.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..backend.arrays import Floats
from ..core.problem import MovingSwitch, Problem, spoiling_switch
from ..core.resolution import SAME_TIME
from ..core.results import Solution, SolverError
from .endings import Ending
from .model import Model, Options
from .outputs import lost_outputs
from .parts import OutputsPart, SchedulePart

# Their steps depend on the model's own Jacobian or energy.
UNFIT_METHODS = "exponential", "fowler", "energy-a", "energy-b", "energy-c"


@dataclass(frozen=True, eq=False)
class ThirdOrder:
    problem: Problem  # its states and its inputs are the model's, then their variations
    outputs: OutputsPart | None = (
        None  # the `Outputs` that are the variations of the model's
    )
    moved: tuple[MovingSwitch, ...] = ()  # the jumps at which a variation would leap

    def tangent_of(self, model: Model) -> Model:
        own = {field.name: getattr(model, field.name) for field in fields(Model)}
        own |= {"problem": self.problem, "outputs": self.outputs, "measures": ()}
        if model.schedule:
            own["schedule"] = self.varied_schedule(model.schedule)
        own |= {"third": None, "origin": model, "queries": None}
        return Model(**own)

    def varied_schedule(self, schedule: Any) -> SchedulePart:
        """Each change of a quantity comes with one of its variation."""
        twins: dict[str, str] = {}
        for names in (
            list(self.problem.inputs),
            list(self.problem.rows[: self.problem.states]),
        ):
            twins |= dict(zip(names, names[len(names) // 2 :], strict=False))
        changes = (
            (
                change,
                change._replace(
                    target=twins[change.target], amount=twins.get(change.amount, 0.0)
                ),
            )
            for change in schedule.changes
        )
        return cast(SchedulePart, replace(schedule, changes=sum(changes, ())))

    def refuse(self, model: Model, lower: Solution, inputs: Floats) -> None:
        """Say what keeps a solution from having third derivatives, if anything."""
        met = {event.name for event in lower.events}
        crossed = [s for s in self.moved if s.name in met or lower.x.ndim > 2]
        if found := spoiling_switch(crossed, 3, lower.wrt):
            raise ValueError(
                f"there are no third derivatives across {found[0].name!r}, which {found[1]!r} can move;"
                " use order=2"
            )
        if lower.stats["method"] in UNFIT_METHODS:
            raise ValueError(
                f"the method {lower.stats['method']!r} has no third derivatives"
            )
        for name in model.lags:
            if inputs[:, model.problem.input_numbers[name]].any():
                raise ValueError(
                    f"there are no third derivatives with the lambda error {name!r}"
                )

    def attach(
        self,
        model: Model,
        lower: Solution,
        solve: Callable[..., Solution],
        inputs: Floats,
        atol: ArrayLike | None,
        every_step: bool = False,
    ) -> None:
        """Raise a solution or a batch of the second order to the third. `inputs` has a row for each run."""
        whole, names = lower.whole, list(self.problem.inputs)
        values: Options = {}
        for name, twin, column in zip(
            model.problem.inputs, names[len(names) // 2 :], inputs.T, strict=True
        ):
            if not np.isnan(column).any():  # otherwise, both follow their formulas
                values |= {name: column if lower.x.ndim > 2 else column[0], twin: 0.0}
        atol = twin_tolerances(atol, len(whole.states))

        def variation(c: int, times: Floats) -> tuple[float, Solution]:
            name = lower.wrt[c]
            number = model.problem.input_numbers[name]
            # So scaled, a variation has about the tolerance that a sensitivity would have.
            peak = np.fmax.reduce(np.abs(whole.dx[..., c]), axis=None, initial=1.0)
            size = np.fmax.reduce(
                np.abs(inputs[:, number]),
                initial=max(1 / peak, model.declared_size(name)),
            )
            along = values | {names[len(names) // 2 + number]: size}
            wrt = lower.wrt[: c + 1]
            return size, solve(model.tangent, times, along, 2, wrt, atol=atol)

        self.fill(model, lower, inputs, variation, every_step)

    def resume(
        self,
        model: Model,
        earlier: Solution,
        lower: Solution,
        start: Any,
        solve: Callable[..., Solution],
        every_step: bool,
    ) -> None:
        """`attach`, for a run that went on from the `earlier` one with the `Continuation` `start`."""
        ending, tangent = Ending(*lower._run, *lower._call), model.tangent
        atol = twin_tolerances(ending.options[2], len(model.states))
        names = list(self.problem.inputs)

        def variation(c: int, times: Floats) -> tuple[float, Solution]:
            size, *record = earlier._variations[c]
            own, states = Ending(*record), dict(start.states)
            # A parameter that is given anew takes its own variation with it.
            numbers = [number + len(names) // 2 for number in start.inputs]
            inputs = start.inputs | {k: own.inputs.item(k) for k in numbers}
            for state, (_, name) in start.states.items():
                twin = names.index(name) + len(names) // 2
                row = model.states.index(state) + len(model.states)
                states[tangent.states[row]] = inputs[twin], names[twin]
            going = replace(
                start, form=own.form, last=own.runs[0], states=states, inputs=inputs
            )
            return size, solve(
                own, going, tangent, times, 2, lower.wrt[: c + 1], atol=atol
            )

        self.fill(model, lower, ending.inputs, variation, every_step)

    def fill(
        self,
        model: Model,
        lower: Solution,
        inputs: Floats,
        variation: Callable[[int, Floats], tuple[float, Solution]],
        every_step: bool,
    ) -> None:
        """`variation` solves along an input of `wrt`, and gives the size of its change too."""
        self.refuse(model, lower, inputs)
        whole = lower.whole
        count, outputs = len(whole.states), lower.outputs
        times = (
            times_of_steps(lower.t)
            if every_step and not model.problem.discrete
            else lower.t
        )
        for part in filter(None, (whole, outputs)):
            part.d3x = np.empty((*part.d2x.shape, len(lower.wrt)))
        for c in range(len(lower.wrt)):
            try:
                size, found = variation(c, times)
            except SolverError as error:
                raise SolverError(
                    error.t, f"for the third derivatives, {error.cause}", lower
                ) from None
            check_same_run(model, lower, found)
            lower._variations += ((size, *found._run, *found._call),)
            whole._variations = lower._variations
            fill_third(whole.d3x, found.d2x[..., count:, :, :] / size)
            if outputs:
                fill_third(outputs.d3x, found.outputs.d2x / size)
        lower.d3x = whole.d3x[..., : len(lower.states), :, :, :]
        lower.order = whole.order = 3
        if outputs:
            outputs.order = 3
            outputs.doubts = lost_outputs(outputs, np.isfinite(lower.x[..., :1]))
        if lower.measures:
            third_of_measures(lower)


def twin_tolerances(atol: Any, count: int) -> ArrayLike | None:
    """An `atol` for so many states, and then for their variations."""
    if not np.ndim(atol):
        return cast(ArrayLike | None, atol)
    return np.tile(np.pad(np.ravel(atol), (0, count - np.size(atol)), "minimum"), 2)


def times_of_steps(t: Floats) -> Floats:
    """Of two equal times, the first is before an event. It is moved to just before."""
    early = t - SAME_TIME * (t - t[0]) - 4 * np.spacing(np.abs(t)) * np.sign(t - t[0])
    return np.where(np.append(np.diff(t) == 0, False), early, t)


def fill_third(third: Floats, second: Floats) -> None:
    """Set the derivatives by the last of the inputs that `second` has, and by any two of them."""
    c = second.shape[-1] - 1
    own = third[..., : c + 1, : c + 1, : c + 1]
    own[..., c] = own[..., c, :] = own[..., c, :, :] = second


def check_same_run(model: Model, lower: Any, found: Solution) -> None:
    """Fail where the tangent system did, or where it took another root of an algebraic equation."""
    for run, error in getattr(found, "failures", {}).items():
        for batch in (lower, lower.whole):
            batch.ok[run] = False
            batch.failures.setdefault(run, error)
    rows = [row for row in model.problem.unknowns if row < model.problem.states]
    ours, theirs = lower.whole.x[..., rows], found.x[..., : len(lower.t), rows]
    if (
        len(found.t) != len(lower.t)
        or (
            np.abs(ours - theirs)
            > 1e-2 * np.abs(ours).max(axis=-2, keepdims=True) + 1e-6
        ).any()
    ):
        raise SolverError(
            lower.t[0],
            "the solve for the third derivatives went another way; give the first guesses in the model",
            lower,
        )


def third_of_measures(solution: Any) -> None:
    """An integral is a state. Any other measure is taken at a moment that the inputs move."""
    table, whole = solution.measures.table, solution.whole
    table.order, table.d3x = 3, np.full((*table.d2x.shape, len(table.wrt)), np.nan)
    for k, name in enumerate(table.states):
        if name in whole.states:
            table.d3x[..., 0, k, :, :, :] = whole.d3x[
                ..., -1, whole.states.index(name), :, :, :
            ]
        else:
            table.doubts.setdefault(
                name,
                (
                    3,
                    f"the third derivatives of {name} are NaN: only an integral has them",
                ),
            )
