"""The names that the emitter writes for a model with a potential. Never spliced in."""

from collections.abc import Callable

from .problem import Program

ENERGY_ACCOUNTS: Program
ENERGY_SIZES: Program
energy_sizes: Callable[..., None]
# Each switch in the forces: its name, the lowest order of sensitivity that it spoils,
# and the inputs that move it, or None if the states do.
SEAMS: tuple[tuple[str, int, tuple[str, ...] | None], ...]
