"""The names that the emitter writes for each model. This file is never spliced in."""

from .problem import Problem, Stepper

NAME: str
STATES: tuple[str, ...]
INPUTS: dict[str, float]
DEFAULT_WRT: tuple[str, ...]
LAGS: tuple[str, ...]
LAG_STARTS: tuple[str, ...]
SPAN: tuple[float, float]
ORDER: int
PROBLEM: Problem
METHODS: dict[str, Stepper]
ERRORS: dict[str, tuple[str, float, float, str, float]]
LINEAR: bool
