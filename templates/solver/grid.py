"""The step loop of the methods that keep to a fixed grid."""

from typing import Any

import numpy as np

from .adaptive import record_within
from .linking import stepper
from .problem import Floats, Indices
from .starting import first_slopes
from .stepping import PATIENCE, record_at
from .system import (
    CAUSE,
    DONE,
    EVERY_STEP,
    FIXED_STEP,
    MAX_STEPS,
    NEXT,
    NOT_FINITE,
    PAUSED,
    RESUMED,
    START,
    STATUS,
    STEPS,
    TIME,
    TOO_LONG,
    WRITTEN,
    System,
)
from .tolerances import set_floor
from .vectors import norm, weigh


def advance_on_grid(
    system: System,
    work: Any,
    switches: Any,
    wrt: Indices,
    times: Floats,
    outputs: Indices,
    out: Floats,
    log: Floats,
) -> int:
    """Step from NOW to the last of `times`, and give the run's new status.

    A method's `attempt` sets NEXT and gives 0, or NaN if it fails. Outputs between the
    points of the grid come from its `expand` and `interpolate`.
    """
    progress, settings, end = system.progress, system.settings, times[-1]
    whole, h, t = (0, system.shape.starts[3]), settings[FIXED_STEP], progress[TIME]
    pause = progress[STEPS] + 100 + 10 * PATIENCE // (whole[1] + 100)
    set_floor(system, wrt)
    if np.isnan(first_slopes(system, t, end)):
        return max(int(progress[CAUSE]), NOT_FINITE)
    if progress[STATUS] != RESUMED:
        record_at(system, t, times, outputs, out)
    stepper.restart(system, work)
    while (end - t) * h > 0:
        if progress[STEPS] >= settings[MAX_STEPS]:
            return TOO_LONG
        if progress[STEPS] >= pause or (
            settings[EVERY_STEP] and progress[WRITTEN] == len(out)
        ):
            return PAUSED
        later = settings[START] + (progress[STEPS] + 1) * h
        later = end if abs(later - end) < 1e-9 * abs(h) else later
        progress[CAUSE] = 0
        failed = stepper.attempt(system, work, t, h) != 0
        weigh(system, NEXT, whole)
        if (
            failed
            or not norm(system, NEXT, 1, whole) < np.inf
            or not record_within(system, work, t, h, later, times, outputs, out)
        ):
            return max(int(progress[CAUSE]), NOT_FINITE)
        stepper.accept(system, work, h)
        progress[STEPS] += 1
        t = progress[TIME] = later
        record_at(system, t, times, outputs, out)
    return DONE
