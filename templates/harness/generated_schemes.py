"""The names that the emitter writes for fixed-step methods. This file is never spliced in."""

SCHEME_ORDERS: dict[str, int]
