"""The names that the emitter writes for a model with a potential. Never spliced in."""

POTENTIALS: str
