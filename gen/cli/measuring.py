"""The commands that work from measurements: estimate and fit."""

from collections.abc import Callable

COMMANDS: tuple[Callable[..., None], ...] = ()
