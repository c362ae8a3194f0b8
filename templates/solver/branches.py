"""Conditions, which count as 1 or 0, and choices between branches."""


def positive(x: float) -> float:
    return 1.0 if x > 0 else 0.0


def select(test: float, a: float, b: float) -> float:
    """The branch that is not taken may be NaN."""
    return a if test else b
