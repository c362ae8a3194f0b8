"""The commands that work from measurements: estimate and fit."""

from collections.abc import Callable

from .estimating import estimate
from .fitting import fit

COMMANDS: tuple[Callable[..., None], ...] = (estimate, fit)
