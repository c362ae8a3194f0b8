"""Solving once."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from .arguments import input_row, wrt_names
from .failures import failure_cause
from .generated import PROBLEM
from .jobs import find_job
from .results import Solution, SolverError
from .system import DONE, PROGRESS, STATUS, TIME, WRITTEN


def solve(
    t: ArrayLike | None = None,
    values: Mapping[str, float] | None = None,
    order: int = 0,
    wrt: Iterable[str] | None = None,
    method: str = "auto",
    rtol: float = 1e-8,
    atol: ArrayLike = 1e-10,
    step: float | None = None,
    start: float | None = None,
    backend: str = "auto",
    *,
    max_step: float | None = None,
    max_steps: float = 1_000_000,
) -> Solution:
    """Solve the equations, with sensitivities up to `order`.

    Args:
        t: Output times, in order, forward or backward from `start`. None gives the
            steps taken over SPAN.
        values: Inputs to change from INPUTS, by name.
        order: 0 for the states; 1 or 2 for their derivatives by the inputs too.
        wrt: The inputs to differentiate by. The default is DEFAULT_WRT.
        method: One of METHODS. "auto" starts with DOP853, and changes to Radau if the
            problem turns out stiff.
        rtol: The relative error allowed in each step, of each state and sensitivity.
        atol: The absolute error allowed: one number, or one for each state.
        step: The step of a fixed-step method.
        start: The time at which the initial values hold. The default is SPAN[0].
        backend: "numba", "numpy", or "auto" for Numba where it is installed.
        max_step: The longest step. Set it below the width of any narrow, smooth pulse.
        max_steps: How many steps to take before giving up.

    Raises:
        ValueError: An argument is wrong.
        SolverError: The solution cannot be continued.
    """
    job = find_job(PROBLEM, order, wrt_names(wrt), method, backend)
    settings, times = job.settings(t, start, rtol, atol, step, max_step, max_steps)
    inputs = input_row(values)
    out = np.empty((1, 64 if t is None else len(times), 1 + len(job.outputs)))
    runs, out, used = job.run(settings, times, inputs, out)
    progress = runs[0, :PROGRESS].tolist()
    table = out[0, : int(progress[WRITTEN])]
    stats = job.stats(progress, used)
    solution = Solution(table[:, 0], table, job.states, job.wrt, job.order, stats)
    if progress[STATUS] != DONE:
        raise SolverError(
            progress[TIME], failure_cause(job.layout, runs[0], inputs[0]), solution
        )
    return solution
