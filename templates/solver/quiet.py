"""This model has no noise."""

from typing import Any

from .problem import Floats
from .results import Solution


def noise_moments(
    solution: Solution, values: Any, options: dict[str, Any]
) -> dict[str, tuple[Floats, Floats]]:
    return {}
