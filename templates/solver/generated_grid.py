"""The names that the emitter writes for fixed-step methods. This file is never spliced in."""

from .problem import Floats, Problem

GRID_PROBLEM: Problem
KICKS: Floats
MOVING_SURFACES: tuple[tuple[str, int, tuple[str, ...] | None], ...]
DESIGN_PROBLEM: Problem
DESIGN_POINT: dict[str, float]
DESIGN_TIME: float
