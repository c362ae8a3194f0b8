"""The loop over runs, and their output. Under Numba all of it runs compiled, without the interpreter's lock."""

from ..backend.arrays import Floats
from ..backend.kernels import compiled
from ..backend.native import by_reference, keep_alive
from .layout import Shape
from .progress import CANCELLED, NEW, PAUSED, PROGRESS, RESUMED, progress_in
from .resolution import SAME_TIME
from .scales import copy_scales, guess_scales
from .starting import seed
from .system import (
    EVERY_STEP,
    NOW,
    SCALE_ROWS,
    START,
    Kernels,
    System,
    Tables,
    new_system,
)
from .tape import is_taped
from .vectors import copy_numbers
from .work import effort_of, spend

SPARE_CROSSINGS = 100  # at one time, beyond one for each number that the switches keep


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
        status = progress_in(saved).status
        if status > RESUMED:
            continue
        unheeded = effort_of(system) - progress.polled  # many short runs add up
        copy_numbers(system.head, saved, PROGRESS)
        progress.polled = effort_of(system) - unheeded
        if status == RESUMED:
            copy_numbers(system.inputs, saved[rest:], len(system.inputs))
        else:
            copy_numbers(system.inputs, inputs[run], inputs.shape[1])
            seed(system, seeds, starts[min(run, len(starts) - 1)])
            progress.time, progress.run = settings[START], run
        if status != NEW:
            copy_numbers(system.vectors[NOW], saved[PROGRESS:], size)
        copy_scales(system, saved[scales:], True)
        if status != RESUMED or progress.jumped:
            guess_scales(system, False)
        progress.status = kernels.stepper.advance(system, work, switches)
        copy_scales(system, saved[scales:], False)
        copy_numbers(saved, system.head, PROGRESS)
        copy_numbers(saved[PROGRESS:], system.vectors[NOW], size)
        copy_numbers(saved[rest:], system.inputs, len(system.inputs))
        if progress.status == CANCELLED:
            break
    keep_alive((memory, workspace, switching))


@compiled(inline=True)
def interruption(system: System, lines: int) -> int:
    """The status that keeps a run from a step that may write `lines` of output, or 0."""
    progress, settings = system.progress, system.settings
    status = spend(system)
    if status != 0:
        return status
    full = settings[EVERY_STEP] and progress.written + lines > system.out.shape[1]
    full = full or (is_taped(system) and is_log_full(system))
    return PAUSED if full else 0


@compiled(inline=True)
def is_log_full(system: System) -> bool:
    """Half of it is kept free, for the events of one instant."""
    return 0 < len(system.log) < 2 * system.progress.logged


@compiled(inline=True)
def crossings_at_once(count: int, before: float, t: float) -> int:
    """How many have now come at one time, with that at `t`. The last was at `before`."""
    return count + 1 if abs(t - before) <= SAME_TIME * abs(t) else 1


@compiled(inline=True)
def piles_up(system: System, count: int, switch: int) -> bool:
    """Whether so many crossings at one time are more than the switches can account for."""
    if count > SPARE_CROSSINGS + len(system.inputs):
        system.progress.failing = switch
        return True
    return False
