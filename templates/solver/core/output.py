"""Records the results at the times that were asked for."""

import math

from ..backend.kernels import compiled
from .resolution import RUN_ROUNDING, TERM_ROUNDING
from .system import EVERY_STEP, NOW, SPAN_LENGTH, START, System
from .vectors import gather


def record(system: System, t: float, row: int) -> None:
    """Append the time and a vector's results to the output."""
    if system.progress.written < system.out.shape[1]:
        line = system.out[system.progress.run, system.progress.written]
        line[0] = t
        gather(system, row, system.outputs, line[1:])
    system.progress.written += 1


@compiled(inline=True)
def is_due(system: System, t: float, h: float) -> bool:
    """Whether the next output comes before `t`, going the way of `h`."""
    times, written = system.times, system.progress.written
    return (
        not system.settings[EVERY_STEP]
        and written < len(times)
        and (t - times[written]) * math.copysign(1.0, h) > 0
    )


@compiled(inline=True)
def run_direction(system: System, end: float) -> float:
    """1 if the run goes forward in time, and -1 if backward."""
    settings = system.settings
    return math.copysign(1.0, (end - settings[START]) or settings[SPAN_LENGTH])


@compiled(inline=True)
def instant(system: System, t: float) -> float:
    """How far apart rounding may leave two times near `t` that are meant to be one."""
    start = system.settings[START]
    return float(RUN_ROUNDING * abs(t - start) + TERM_ROUNDING * (abs(t) + abs(start)))


@compiled(inline=True)
def record_until(system: System, t: float, limit: float, h: float) -> None:
    """Record NOW, which is at `t`, for each output up to `limit`, going the way of `h`."""
    progress, times = system.progress, system.times
    if system.settings[EVERY_STEP]:
        record(system, t, NOW)
        return
    while progress.written < len(times):
        time = times[progress.written]
        if (time - limit) * math.copysign(1.0, h) > 0:
            break
        record(system, time, NOW)


def record_stop(system: System, t: float, h: float) -> None:
    """End the output with NOW: for the times that were wanted at `t`, or else for `t` itself."""
    written = system.progress.written
    record_until(system, t, t + math.copysign(instant(system, t), h), h)
    if system.progress.written == written:
        record(system, t, NOW)
