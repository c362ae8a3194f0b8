"""The logistic function."""

import math


def logistic(x: float) -> float:
    """1 / (1 + exp(-x)), without overflow."""
    decay = math.exp(-abs(x))
    return (1.0 if x >= 0 else decay) / (1 + decay)
