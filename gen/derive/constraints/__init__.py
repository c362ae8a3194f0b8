"""Reduces a system whose equations constrain its states, or whose mass matrix is singular.

The result has the same states and inputs, and is of index 1. Its constraints are kept beside
their derivatives, and the solver moves the states onto them after each step.
"""

from .projection import IMPULSE
from .reduction import reduced

__all__ = ["IMPULSE", "reduced"]
