"""The names that the emitter writes for each model. This file is never spliced in."""

from collections.abc import Callable

NAME: str
TIME: str
EXACT: dict[str, str]
REFERENCE: list[tuple[float, float, dict[str, float]]]
SAMPLES: dict[str, list[tuple[float, str, str, tuple[float, ...]]]]
invariants: Callable[[dict[str, float]], dict[str, float]]
ERRORS: dict[str, tuple[str, float, float, str, float]]
