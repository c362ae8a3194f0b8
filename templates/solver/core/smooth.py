"""A smooth problem has no surfaces to follow."""

from .progress import UNSOLVABLE
from .system import Surfaces, System


def unswitched_step(
    system: System, switches: int, n: float, fresh: bool, stepping: bool
) -> int:
    """A difference equation has only its unknowns to find before each step."""
    return (
        0
        if not stepping or system.rates.consistent_near(system, n, fresh)
        else UNSOLVABLE
    )


SMOOTH: Surfaces[int] = Surfaces(
    tables=lambda layout: 0,
    workspace=lambda tables, system: 0,
    start=lambda system, switches, t, end: 0,
    resume=lambda system, switches, t, end: 0,
    next_crossing=lambda system, switches, work, t, later: (later, -1),
    blocked_by=lambda system, switches, t, end: (t, -1),
    cross=lambda system, switches, t, later, end, switch: 0,
    check_resting=lambda system, switches, t: 0,
    at_step=unswitched_step,
)
