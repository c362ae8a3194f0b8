"""The command that analyses a difference scheme."""

from collections.abc import Callable

COMMANDS: tuple[Callable[..., None], ...] = ()
