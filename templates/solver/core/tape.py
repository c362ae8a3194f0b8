"""The tape of a run: what the adjoint needs to go back through it.

A run of order 0 is taped if its log has wide lines. Between the events it then has a line for
each step, and one for each linear map that a crossing would apply to the sensitivities.
"""

from ..backend.kernels import compiled
from .system import NOW, SLOPE, System
from .vectors import copy_numbers

# The kinds of line, in the place of an event's number.
STEPPED, REACHED, RESET, LEFT = range(-4, 0)
# A line's columns. A step has its length, and the time that it was followed to; a crossing has
# its surface's rate, and its switch or event. Then come the counts of outputs before and after it.
(
    LINE_TIME,
    LINE_KIND,
    LINE_SIZE,
    LINE_PLACE,
    OUTPUTS_BEFORE,
    OUTPUTS_AFTER,
    LINE_NUMBERS,
) = range(7)
# A step's numbers are the switches' memory, NOW, and as many of the method's first five vectors as fit.
TAPED_VECTORS = 6


@compiled(inline=True)
def is_taped(system: System) -> bool:
    return bool(system.log.shape[1] > 2 + system.shape.inputs)


def new_line(system: System, t: float, kind: int, size: float, place: float) -> int:
    """Begin a line, and give its number. In a tape that has overflowed, that is the last."""
    log, progress = system.log, system.progress
    line = min(progress.logged, len(log) - 1)
    progress.logged += 1
    log[line, LINE_TIME], log[line, LINE_KIND] = t, kind
    log[line, LINE_SIZE], log[line, LINE_PLACE] = size, place
    log[line, OUTPUTS_BEFORE] = log[line, OUTPUTS_AFTER] = progress.written
    return line


def tape_step(
    system: System, t: float, h: float, reached: float, written: float
) -> None:
    """Note an accepted step, before it is moved on from."""
    line, rows = system.log[new_line(system, t, STEPPED, h, reached)], system.shape.rows
    line[OUTPUTS_BEFORE] = written
    memory = system.inputs[system.shape.all_inputs :]
    copy_numbers(line[LINE_NUMBERS:], memory, len(memory))
    rest = line[LINE_NUMBERS + len(memory) :]
    for k in range(min(TAPED_VECTORS, len(rest) // rows)):
        copy_numbers(rest[k * rows :], system.vectors[SLOPE + k if k else NOW], rows)
