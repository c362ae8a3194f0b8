"""Notices a result that its method's own control of errors does not vouch for."""

import math
from collections.abc import Callable

import numpy as np

from ..backend.arrays import Floats
from ..core.resolution import TINY
from ..core.results import Solution, SolverError
from ..core.system import EVERY_STEP, FIXED_STEP, MAX_STEPS
from .binding import AccuracyWarning, warn_caller
from .jobs import Job

# A sensitivity's relative error, over that of what it is the derivative of.
WORSE_BY = 20


def step_doubt(
    job: Job,
    settings: Floats,
    inputs: Floats,
    found: Solution,
    again: Callable[[Floats], Solution],
) -> None:
    """Warn if some sensitivities change far more than the states do, as the step shrinks.

    `again` solves at other settings. Its results may be erratic too, so two must disagree.
    """
    sizes = np.nan_to_num(np.abs(inputs[:, job.engine.layout.wrt]))
    if found.x.ndim == 2:
        sizes = sizes[0]
    poor, found_changes = np.array(True), []
    for parts in (2, 3):
        finer = settings.copy()
        finer[FIXED_STEP] /= parts
        finer[EVERY_STEP], finer[MAX_STEPS] = False, math.inf
        try:
            changes = relative_changes(
                found, again(finer), np.where(sizes > 0, sizes, 1.0)
            )
        except SolverError:
            return
        poor = (
            poor
            & (changes[1:] > job.method.erratic / 2)
            & (changes[1:] > WORSE_BY * changes[:-1])
        )
        found_changes.append(changes[1:])
        if not poor.any():
            return
    if job.method.order == 2:
        # Changes in this ratio are the method's ordinary error, which states at rest do not show.
        halved, thirded = found_changes
        poor = poor & (np.abs(halved - 27 / 32 * thirded) > 0.06 * thirded)
        if not poor.any():
            return
    order = ("first", "second")[int(np.argwhere(poor)[0, 0])]
    warn_caller(
        f"the {order} derivatives from {next(iter(job.methods))!r} are far less accurate than its states at this"
        " step: they change as it shrinks. Use another method or step; estimate_error=True gives their errors",
        AccuracyWarning,
    )


def relative_changes(ours: Solution, other: Solution, inputs: Floats) -> Floats:
    """For x, dx and d2x, and for each run: the largest change by any input, beside the largest value."""
    times, found = ours.x.ndim - 2, []
    with np.errstate(all="ignore"):
        sizes = np.fmax.reduce(np.abs(other.x), axis=times, keepdims=True) + TINY
        # A smaller effect is only rounding error.
        least = np.full(inputs.shape[:-1], 1e-9)
        for a, b in ((ours.x, other.x), (ours.dx, other.dx), (ours.d2x, other.d2x))[
            : ours.order + 1
        ]:
            change, peak = (
                np.fmax.reduce(np.abs(x) / sizes, axis=(times, times + 1))
                for x in (a - b, b)
            )
            ratio = (change / (peak + least)).reshape(*inputs.shape[:-1], -1)
            found.append(np.fmax.reduce(ratio, axis=-1, initial=0.0))
            sizes = sizes[..., None]
            least = least[..., None] / np.expand_dims(
                inputs, tuple(range(times, least.ndim))
            )
    return np.array(found)
