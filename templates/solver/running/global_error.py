"""The global error of an integration."""

import numpy as np

from ..backend.arrays import Floats
from ..core.arguments import SMALLEST_RTOL
from ..core.resolution import ROUNDED_SUM, SAME_TIME
from ..core.results import Solution
from ..core.system import ATOL, EVERY_STEP, FIXED_STEP, MAX_STEPS, RTOL
from .jobs import Job

FINER_BY = 1e-4  # the companion's error then spoils only the estimate's fourth digit
# Its loosest, so that loose solves do not both miss the same feature.
COMPANION_RTOL = 1e-10
# At the ends of its steps, Radau is far better than its tolerance.
FINER_FOR_RADAU = 1e-6
# Of the run: how much further the companion looks for its own stop.
PAST_THE_STOP = 1e-6


def attach_errors(
    job: Job,
    companion: Job,
    solution: Solution,
    settings: Floats,
    inputs: Floats,
    given: Floats | None = None,
) -> None:
    """Give a solution its `error`: the states as computed minus the true ones.

    A companion solution follows the same equations with local errors at least ten
    thousand times smaller. Their difference is each step's local error carried forward by
    the equations themselves, through switches and stiff layers alike. At a fixed step, the
    companion's is 16 times shorter, and it has the sensitivities too, as no tolerance
    controls those.
    """
    finer, times = settings.copy(), solution.t.copy()
    finer[RTOL] = np.clip(FINER_BY * settings[RTOL], SMALLEST_RTOL, COMPANION_RTOL)
    if "radau" in str(solution.stats["method"]):
        finer[RTOL] = min(
            finer[RTOL], max(FINER_FOR_RADAU * settings[RTOL], ROUNDED_SUM)
        )
    finer[ATOL:] *= finer[RTOL] / settings[RTOL]
    finer[EVERY_STEP], finer[MAX_STEPS] = False, 30 * settings[MAX_STEPS]
    finer[FIXED_STEP] /= 16
    if not job.method.fixed:
        given = None if given is None else given[:, : len(job.problem.rows)]
    if solution.events:
        # A row at an event is compared with the companion at its own event, on the same side.
        ahead = (
            PAST_THE_STOP
            * (times[-1] - times[0])
            * (solution.events[-1].t == times[-1])
        )
        events = companion.solution(finer, times[-1:] + ahead, inputs, given).events
        for ours, theirs in zip(solution.events, events, strict=False):
            rows = np.flatnonzero(solution.t == ours.t)
            times[rows] = theirs.t
            if len(rows) > 1:
                times[rows[0]] -= np.copysign(
                    SAME_TIME * abs(theirs.t - times[0]) + 4e-15 * abs(theirs.t),
                    times[-1] - times[0],
                )
        times = (np.maximum if times[-1] > times[0] else np.minimum).accumulate(times)
    found = companion.solution(finer, times, inputs, given)
    rows = np.minimum(np.arange(len(times)), len(found.t) - 1)
    # Richardson's allowance for the error that the companion's shorter step still has.
    share = 1 - 16.0**-job.method.order if job.method.fixed else 1.0
    solution.error = (solution.x - found.x[rows]) / share
    if found.order > 0:
        solution.dx_error = (solution.dx - found.dx[rows]) / share
    if found.order > 1:
        solution.d2x_error = (solution.d2x - found.d2x[rows]) / share
