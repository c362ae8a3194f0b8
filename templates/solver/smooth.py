"""A smooth model has no switches, so these have nothing to do."""

from typing import Any

from .layout import Layout
from .problem import Floats
from .system import System


def switch_tables(layout: Layout) -> Any:
    return 0


def new_switches(tables: Any, system: Any) -> Any:
    return 0


def start_switches(
    system: System, switches: Any, t: float, end: float, log: Floats
) -> int:
    return 0


def next_crossing(
    system: System, switches: Any, work: Any, t: float, later: float
) -> tuple[float, int]:
    return later, -1


def blocked_by(
    system: System, switches: Any, t: float, end: float
) -> tuple[float, int]:
    return t, -1


def cross(
    system: System,
    switches: Any,
    t: float,
    later: float,
    end: float,
    switch: int,
    log: Floats,
) -> int:
    return 0


def check_resting(system: System, switches: Any, t: float) -> int:
    return 0
