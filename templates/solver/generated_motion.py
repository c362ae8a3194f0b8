"""What the emitter writes for a model y'' = f(t, y). This file is never spliced in."""

FIXED_IN_ESTIMATES: tuple[str, ...]
