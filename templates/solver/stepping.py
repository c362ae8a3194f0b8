"""The step loop. Under Numba all of it runs compiled, without the interpreter's lock."""

import math
from typing import Any

import numpy as np

from .explicit import new_constraints, settle
from .layout import Shape
from .linking import compiled, stepper
from .problem import Floats, Indices
from .references import by_reference, keep_alive
from .starting import first_slopes, first_step, seed
from .system import (
    CAUSE,
    DONE,
    EVERY_STEP,
    FULL,
    MAX_STEP,
    MAX_STEPS,
    NEW,
    NOT_FINITE,
    NOW,
    PAUSED,
    PROGRESS,
    REJECTED,
    RESUMED,
    STALLED,
    START,
    STATUS,
    STEP,
    STEPS,
    STIFF,
    TIME,
    TOO_LONG,
    TRIAL,
    WRITTEN,
    System,
    new_system,
)
from .tolerances import set_floor
from .vectors import copy_numbers, gather

# The loop returns to Python after about this many vector entries, so Ctrl-C works.
PATIENCE = 20_000_000
# An explicit method that looks stiff carries on if it needs no more steps than this.
BEARABLE = 200


@compiled(allocates=True)
def integrate(
    tables: Any,
    room: int,
    settings: Floats,
    times: Floats,
    inputs: Floats,
    runs: Floats,
    out: Floats,
) -> None:
    """Advance each waiting run as far as it can go.

    A row of `runs` holds a run's progress, then its latest vector.
    """
    sizes, sweeps, constraints, method, wrt, seeds, outputs = tables
    shape = Shape(*sizes)
    constraints = new_constraints(constraints, room)
    memory = new_system(shape, inputs.shape[1], settings, sweeps, constraints)
    system = by_reference(memory)
    workspace = stepper.workspace(system, method, room)
    work = by_reference(workspace)
    results = np.zeros((3, shape.entries[2]))
    for run in range(len(runs)):
        saved, progress = runs[run], system.progress
        if saved[STATUS] > RESUMED:
            continue
        copy_numbers(progress, saved, PROGRESS)
        copy_numbers(system.inputs, inputs[run], inputs.shape[1])
        seed(system, seeds, results)
        if saved[STATUS] == NEW:
            progress[TIME] = settings[START]
        else:
            copy_numbers(system.bank[NOW], saved[PROGRESS:], shape.starts[3])
        progress[STATUS] = advance(system, work, wrt, times, outputs, out[run])
        copy_numbers(saved, progress, PROGRESS)
        copy_numbers(saved[PROGRESS:], system.bank[NOW], shape.starts[3])
    keep_alive((memory, workspace))


def record(system: System, t: float, row: int, outputs: Indices, out: Floats) -> None:
    """Append the time and a vector's results to the output."""
    line = out[int(system.progress[WRITTEN])]
    line[0] = t
    gather(system, row, outputs, line[1:])
    system.progress[WRITTEN] += 1


@compiled(inline=True)
def is_due(system: System, times: Floats, t: float, h: float) -> bool:
    """Whether the next output comes before `t`, going the way of `h`."""
    written = int(system.progress[WRITTEN])
    return (
        not system.settings[EVERY_STEP]
        and written < len(times)
        and (t - times[written]) * math.copysign(1.0, h) > 0
    )


@compiled(inline=True)
def record_at(
    system: System, t: float, times: Floats, outputs: Indices, out: Floats
) -> None:
    """Record NOW for each output that is wanted at exactly `t`."""
    progress = system.progress
    if system.settings[EVERY_STEP]:
        record(system, t, NOW, outputs, out)
    else:
        while progress[WRITTEN] < len(times) and times[int(progress[WRITTEN])] == t:
            record(system, t, NOW, outputs, out)


def advance(
    system: System,
    work: Any,
    wrt: Indices,
    times: Floats,
    outputs: Indices,
    out: Floats,
) -> int:
    """Step from NOW towards the last of `times`, and give the run's new status."""
    progress, settings, end = system.progress, system.settings, times[-1]
    whole = 0, system.shape.starts[3]
    set_floor(system, wrt)
    t = first_slopes(system, progress[TIME], end)
    if np.isnan(t):
        return max(int(progress[CAUSE]), NOT_FINITE)
    if progress[STATUS] == NEW:
        record_at(system, progress[TIME], times, outputs, out)
        progress[STEP] = first_step(system, t, end)
    stepper.restart(system, work)
    h, rejected = progress[STEP], False
    pause = progress[STEPS] + 100 + PATIENCE // (whole[1] + 100)
    while t != end:
        if progress[STEPS] >= settings[MAX_STEPS]:
            return TOO_LONG
        if progress[STEPS] >= pause or progress[WRITTEN] == len(out):
            return PAUSED
        h = math.copysign(min(abs(h), max(settings[MAX_STEP], 1e-14 * abs(t))), h)
        later = end if abs(h) * 1.01 >= abs(end - t) else t + h
        h = later - t
        progress[CAUSE] = 0
        error = stepper.attempt(system, work, t, h)
        if (
            error <= 1
            and is_due(system, times, later, h)
            and not stepper.expand(system, work, t, h)
        ):
            error = np.nan
        written = progress[WRITTEN]
        while error <= 1 and is_due(system, times, later, h):
            time = times[int(progress[WRITTEN])]
            stepper.interpolate(system, work, h, (time - t) / h, TRIAL, whole)
            if settle(system, time, TRIAL):
                record(system, time, TRIAL, outputs, out)
            else:
                error, progress[WRITTEN] = np.nan, written
        factor = 0.25 if np.isnan(error) else stepper.resize(work, h, error)
        if not error <= 1:
            progress[REJECTED] += 1
            h, rejected = h * min(factor, 0.9), True
            if progress[CAUSE] == FULL or abs(h) <= 1e-15 * abs(t) + 1e-290:
                return max(
                    int(progress[CAUSE]), NOT_FINITE if np.isnan(error) else STALLED
                )
            continue
        progress[STEPS] += 1
        stiff = stepper.accept(system, work, h)
        t, h, rejected = later, h * (min(factor, 1.0) if rejected else factor), False
        progress[TIME], progress[STEP] = t, h
        record_at(system, t, times, outputs, out)
        if stiff and abs(end - t) > BEARABLE * abs(h):
            return STIFF
        if abs(h) <= 1e-15 * abs(t) and t != end:
            return STALLED
        if progress[STEPS] < 4 or int(progress[STEPS]) % 8 == 0:
            set_floor(system, wrt)
    return DONE
