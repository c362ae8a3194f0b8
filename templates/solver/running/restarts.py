"""Notices a run that is pieced together with start and x0, and so is not the whole run."""

import numpy as np

from ..core.arguments import Values, input_names, input_row
from ..core.results import Solution, SolverError
from .binding import warn_caller
from .model import Model

RESUME_ADVICE = "To go on from an earlier solution, use solve(t, resume=solution)"


def may_have_fired(model: Model, start: float, values: Values) -> bool:
    """Whether an event can come between the span's start and `start`. Only the time can rule that out."""
    problem, count = model.problem, len(model.problem.switches)
    assert problem.switching
    surface, variable = problem.switching.first.T
    hidden = np.arange(problem.states - problem.hidden, problem.states)
    moving = (surface < count) & (variable < len(problem.rows) - 1)
    if not np.isin(variable[moving], hidden).all():
        return True
    x, results = problem.initial_point(input_row(problem, values)[0]), []
    for t in (model.span[0], start):
        try:
            point, inputs = model.solved_point(t, x[: problem.states], values)
        except SolverError:
            return True
        if problem.switching(t, point, inputs, 0)[0][count:][
            : len(problem.jumps)
        ].any():
            return True
        results.append(inputs[len(problem.inputs) :])
    return not np.array_equal(results[0], results[1])


def warn_of_restart(
    model: Model, start: float, values: Values, found: Solution
) -> None:
    """For a model with events, and a call that gives a `start`."""
    problem = model.problem
    given = input_names(problem, values or ())
    if model.origin or (start - model.span[0]) * problem.span_length <= 0:
        return
    if not any(name.endswith("(0)") for name in given):
        return
    own = {
        jump.name
        for jump in problem.jumps
        if jump.rows and (not jump.beta or jump.name in given)
    }
    if (found.t[-1] - start) * problem.span_length > 0:
        for event in found.events:
            if event.t == start and event.name in own:
                warn_caller(
                    f"the event {event.name!r} fires at the start, t = {start:g}. If the initial values come from"
                    f" a run that ended there, it has now fired twice. {RESUME_ADVICE}",
                    RuntimeWarning,
                )
                return
    shown = problem.states - problem.hidden
    lost = [
        name
        for row in sorted({row for jump in problem.jumps for row in jump.rows})
        if row >= shown
        and (name := problem.rows[row].partition("(")[0]) not in given
        and f"{problem.rows[row]}(0)" not in given
    ]
    if lost and may_have_fired(model, start, values):
        what = (
            f"the parameter {lost[0]!r} has its first value"
            if lost[0] in problem.inputs
            else "no delayed event is waiting"
        )
        warn_caller(
            f"this run starts at t = {start:g} as if no event had come before, so {what}. {RESUME_ADVICE}",
            RuntimeWarning,
        )
