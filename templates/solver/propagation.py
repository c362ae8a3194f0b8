"""How a change of the states at one time carries on to another."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arguments import finite_array, finite_number, input_row
from .evaluation import evaluate
from .generated import ERRORS, INPUTS, LAGS, PROBLEM, SPAN, STATES
from .jobs import find_job
from .problem import Floats
from .results import Solution, SolverError
from .solving import solve


def free_rows() -> list[int]:
    """The states that can be changed: all but the algebraic variables."""
    return [row for row in range(len(STATES)) if row not in PROBLEM.unknowns]


def check_ideal(values: Mapping[str, float] | None) -> None:
    if any(input_row(values)[0, list(INPUTS).index(name)] for name in LAGS):
        raise ValueError(
            "this is about the ideal problem, so values cannot set a lambda error"
        )


def restarted(
    start: float,
    x: Floats,
    t: ArrayLike,
    values: Mapping[str, float] | None,
    order: int,
    method: str = "auto",
    backend: str = "auto",
    rtol: float = 1e-10,
    atol: ArrayLike = 1e-12,
    step: float | None = None,
    max_step: float | None = None,
    max_steps: float = 1_000_000,
) -> Solution:
    """The solution from the states `x` at `start`, with its derivatives by the free ones."""
    rows, inputs = free_rows(), input_row(values)
    job = find_job(
        PROBLEM, order, tuple(f"{STATES[row]}(0)" for row in rows), method, backend
    )
    settings, times = job.settings(t, start, rtol, atol, step, max_step, max_steps)
    vector = np.zeros(job.layout.starts[3])
    vector[: len(job.problem.rows)] = evaluate(
        job.problem.starts, start, x, inputs[0], 0
    )[0]
    vector[: len(x)] = x
    vector[
        job.layout.position(1, np.array(rows), np.arange(len(rows))) if order else []
    ] = 1.0
    return job.solution(settings, times, inputs, vector[None])


def transition(
    t: ArrayLike,
    tau: float | None = None,
    values: Mapping[str, float] | None = None,
    **options: Any,
) -> Floats:
    """The matrix Y(t, tau) of the derivatives of the states at `t` by those at `tau`.

    It is integrated from `tau`, to a relative tolerance in each entry, so it stays
    accurate however far it decays. An algebraic variable's column is zero.

    Args:
        t: One time, for an (n, n) result, or several in order, for (T, n, n).
        tau: The default is SPAN[0].
        values: Inputs to change, as for `solve`.
        options: The method, backend, tolerances and limits on steps, as for `solve`.
    """
    check_ideal(values)
    tau = SPAN[0] if tau is None else finite_number(tau, "tau")
    options = {"rtol": 1e-10, **options}
    there = solve(tau, values, **{"atol": 1e-12, **options})
    # A beta error at tau is in the states there already. Going back, it comes out.
    x, values = there.x[-1].copy(), dict(values or {})
    against = (finite_array(t, "t").ravel()[-1:] - tau) * (SPAN[1] - SPAN[0]) < 0
    for event in there.events:
        if event.kind == "beta" and event.t == tau:
            if against.any() and (tau - SPAN[0]) * (SPAN[1] - SPAN[0]) >= 0:
                x[STATES.index(ERRORS[event.name][3])] -= values.get(event.name, 0.0)
            values[event.name] = 0.0
    try:
        found = restarted(
            tau,
            x,
            t,
            values,
            1,
            **{"atol": 1e-100, "max_steps": 20_000, **options},
        )
    except SolverError:
        # An entry that is only rounding error cannot meet a relative tolerance.
        found = restarted(tau, x, t, values, 1, **{"atol": 1e-14, **options})
    for solution, wanted in ((there, tau), (found, np.ravel(t)[-1])):
        if solution.t[-1] != wanted:
            raise SolverError(
                solution.t[-1],
                f"the event {solution.events[-1].name!r} stops the solution",
                solution,
            )
    matrices = np.zeros((len(found.t), len(STATES), len(STATES)))
    matrices[:, :, free_rows()] = found.dx
    return matrices if np.ndim(t) else matrices[0]
