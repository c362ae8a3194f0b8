"""How a change of the states at one time carries on to another."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backend.arrays import Floats
from ..core.arguments import Values, finite_array, finite_number, input_row
from ..core.results import SolverError
from ..running.model import Model
from ..running.solving import solve_for


def check_ideal(model: Model, values: Values) -> None:
    if any(
        input_row(model.problem, values)[0, model.problem.input_numbers[name]]
        for name in model.lags
    ):
        raise ValueError(
            "this is about the ideal problem, so values cannot set a lambda error"
        )


def transition_for(
    model: Model,
    /,
    t: ArrayLike,
    tau: float | None = None,
    values: Values = None,
    **options: Any,
) -> Floats:
    """The matrix Y(t, tau) of the derivatives of the states at `t` by those at `tau`.

    It is integrated from `tau`, to a relative tolerance in each entry, so it stays
    accurate however far it decays. An algebraic variable's column is zero.

    Args:
        t: One time, for an (n, n) result, or several in order, for (T, n, n).
        tau: The default is the start. There, the states are those before any event.
        values: Inputs to change, as for `solve`.
        options: The method, backend, tolerances, limits on steps, start and x0, as for `solve`.
    """
    model, values = model.taking(values, options)
    check_ideal(model, values)
    start = options.pop("start", None)
    start = model.span[0] if start is None else finite_number(start, "start")
    tau = start if tau is None else finite_number(tau, "tau")
    options = {"rtol": 1e-10, **options}
    there = solve_for(model, tau, values, start=start, **options).whole
    # A beta error at tau is in the states there already. Going back, it comes out.
    x, given, values = there.x[-1].copy(), values, dict(values or {})
    against = (finite_array(t, "t").ravel()[-1:] - tau) * (
        model.problem.span_length
    ) < 0
    for event in there.events:
        if event.kind == "beta" and event.t == tau:
            if (
                against.any()
                and (tau - model.span[0]) * (model.problem.span_length) >= 0
            ):
                x[model.states.index(model.errors[event.name][3])] -= values.get(
                    event.name, 0.0
                )
            values[event.name] = 0.0
    least = 1e-14 if model.problem.constraints else 1e-100
    onward = partial(model.restarted, tau, x, t, values, 1)
    if tau == start and any(event.kind == "event" for event in there.events):
        # From the states after them, those events would fire again.
        wrt = [f"{model.states[row]}(0)" for row in model.problem.free_rows]
        onward = partial(solve_for, model, t, given, 1, wrt, start=start)
    try:
        found = onward(**{"atol": least, "max_steps": 20_000, **options}).whole
    except SolverError:
        # An entry that is only rounding error cannot meet a relative tolerance.
        found = onward(**{"atol": 1e-14, **options}).whole
    for solution, wanted in ((there, tau), (found, np.ravel(t)[-1])):
        if solution.t[-1] != wanted:
            raise SolverError(
                solution.t[-1],
                f"the event {solution.events[-1].name!r} stops the solution",
                solution,
            )
    matrices = np.zeros((len(found.t), len(model.states), len(model.states)))
    matrices[:, :, model.problem.free_rows] = found.dx
    shown = slice(len(model.states) - model.problem.hidden)
    matrices = matrices[:, shown, shown]
    return matrices if np.ndim(t) else matrices[0]
