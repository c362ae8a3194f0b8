"""What the emitter writes for a model with lambda errors. This file is never spliced in."""

from collections.abc import Callable

TIME_NAME: str
LAG_SIZES: dict[str, float]
LAGGED_EXACT: dict[str, str]
IDEAL_STARTS: list[str]
written_residuals: Callable[[dict[str, float]], list[float]]
