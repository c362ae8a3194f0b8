"""A smooth difference equation has only its unknowns to find before each step."""

from typing import Any

from .explicit import settle_near
from .problem import Floats
from .system import UNSOLVABLE, System


def set_switches(
    system: System, switches: Any, n: float, fresh: bool, stepping: bool, log: Floats
) -> int:
    return 0 if not stepping or settle_near(system, n, fresh) else UNSOLVABLE
