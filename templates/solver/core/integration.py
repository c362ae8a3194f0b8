"""The loop over runs, and their output. Under Numba all of it runs compiled, without the interpreter's lock."""

from ..backend.arrays import Floats
from ..backend.kernels import compiled
from ..backend.native import by_reference, keep_alive
from .layout import Shape
from .scales import copy_scales, guess_scales
from .starting import seed
from .system import (
    CANCELLED,
    EVERY_STEP,
    JUMPED,
    LOGGED,
    NEW,
    NOW,
    PAUSED,
    POLLED,
    PROGRESS,
    RESUMED,
    RUN,
    SCALE_ROWS,
    START,
    STATUS,
    TIME,
    WRITTEN,
    Kernels,
    System,
    Tables,
    new_system,
)
from .tape import is_taped
from .vectors import copy_numbers
from .work import effort_of, spend


@compiled(allocates=True)
def integrate(
    kernels: Kernels,
    tables: Tables,
    fill: int,
    settings: Floats,
    times: Floats,
    inputs: Floats,
    starts: Floats,
    runs: Floats,
    out: Floats,
    log: Floats,
) -> None:
    """Advance each waiting run as far as it can go.

    A row of `runs` holds a run's progress, its latest vector, its inputs and switches, and its scales.
    A NEW run starts from its `starts`, or the last of those, and a GIVEN one from that vector.
    """
    common, surfaces, method, seeds, size = tables
    rest, scales = PROGRESS + size, runs.shape[1] - SCALE_ROWS * Shape(*common[0]).rows
    memory = new_system(kernels, common, fill, scales - rest, settings, times, out, log)
    system = by_reference(memory)
    workspace = kernels.stepper.workspace(system, method, fill)
    switching = kernels.surfaces.workspace(surfaces, system)
    work, switches = by_reference(workspace), by_reference(switching)
    for run in range(len(runs)):
        saved, progress = runs[run], system.progress
        if saved[STATUS] > RESUMED:
            continue
        unheeded = effort_of(system) - progress[POLLED]  # many short runs add up
        copy_numbers(progress, saved, PROGRESS)
        progress[POLLED] = effort_of(system) - unheeded
        if saved[STATUS] == RESUMED:
            copy_numbers(system.inputs, saved[rest:], len(system.inputs))
        else:
            copy_numbers(system.inputs, inputs[run], inputs.shape[1])
            seed(system, seeds, starts[min(run, len(starts) - 1)])
            progress[TIME], progress[RUN] = settings[START], run
        if saved[STATUS] != NEW:
            copy_numbers(system.vectors[NOW], saved[PROGRESS:], size)
        copy_scales(system, saved[scales:], True)
        if saved[STATUS] != RESUMED or progress[JUMPED]:
            guess_scales(system, False)
        progress[STATUS] = kernels.stepper.advance(system, work, switches)
        copy_scales(system, saved[scales:], False)
        copy_numbers(saved, progress, PROGRESS)
        copy_numbers(saved[PROGRESS:], system.vectors[NOW], size)
        copy_numbers(saved[rest:], system.inputs, len(system.inputs))
        if progress[STATUS] == CANCELLED:
            break
    keep_alive((memory, workspace, switching))


@compiled(inline=True)
def interruption(system: System, lines: int) -> int:
    """The status that keeps a run from a step that may write `lines` of output, or 0."""
    progress, settings = system.progress, system.settings
    status = spend(system)
    if status != 0:
        return status
    full = settings[EVERY_STEP] and progress[WRITTEN] + lines > system.out.shape[1]
    full = full or (is_taped(system) and 2 * progress[LOGGED] > len(system.log))
    return PAUSED if full else 0
