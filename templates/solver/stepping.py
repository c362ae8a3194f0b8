"""The loop over runs, and their output. Under Numba all of it runs compiled, without the interpreter's lock."""

import math
from typing import Any

import numpy as np

from .explicit import new_constraints
from .layout import Shape
from .linking import compiled, stepper
from .problem import Floats, Indices
from .references import by_reference, keep_alive
from .smooth import new_switches
from .starting import seed
from .system import (
    EVERY_STEP,
    NEW,
    NOW,
    PROGRESS,
    RESUMED,
    START,
    STATUS,
    TIME,
    WRITTEN,
    System,
    new_system,
)
from .vectors import copy_numbers, gather

# The loop returns to Python after about this many vector entries, so Ctrl-C works.
PATIENCE = 20_000_000


@compiled(allocates=True)
def integrate(
    tables: Any,
    room: int,
    settings: Floats,
    times: Floats,
    inputs: Floats,
    runs: Floats,
    out: Floats,
    log: Floats,
) -> None:
    """Advance each waiting run as far as it can go.

    A row of `runs` holds a run's progress, its latest vector, and its inputs and switches.
    A NEW run starts from the initial values, and a GIVEN one from that vector.
    """
    sizes, sweeps, constraints, surfaces, method, wrt, seeds, outputs = tables
    shape = Shape(*sizes)
    rest = PROGRESS + shape.starts[3]
    memory = new_system(
        shape,
        runs.shape[1] - rest,
        settings,
        sweeps,
        new_constraints(constraints, room),
    )
    system = by_reference(memory)
    workspace, switching = stepper.workspace(system, method, room), new_switches(
        surfaces, system
    )
    work, switches = by_reference(workspace), by_reference(switching)
    results = np.zeros((3, shape.entries[2]))
    for run in range(len(runs)):
        saved, progress = runs[run], system.progress
        if saved[STATUS] > RESUMED:
            continue
        copy_numbers(progress, saved, PROGRESS)
        if saved[STATUS] == RESUMED:
            copy_numbers(system.inputs, saved[rest:], len(system.inputs))
        else:
            copy_numbers(system.inputs, inputs[run], inputs.shape[1])
            seed(system, seeds, results)
            progress[TIME] = settings[START]
        if saved[STATUS] != NEW:
            copy_numbers(system.bank[NOW], saved[PROGRESS:], shape.starts[3])
        progress[STATUS] = stepper.advance(
            system, work, switches, wrt, times, outputs, out[run], log
        )
        copy_numbers(saved, progress, PROGRESS)
        copy_numbers(saved[PROGRESS:], system.bank[NOW], shape.starts[3])
        copy_numbers(saved[rest:], system.inputs, len(system.inputs))
    keep_alive((memory, workspace, switching))


def record(system: System, t: float, row: int, outputs: Indices, out: Floats) -> None:
    """Append the time and a vector's results to the output."""
    if system.progress[WRITTEN] < len(out):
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
