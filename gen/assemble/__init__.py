"""A derivation in, the intermediate form out. All that any target needs is asked for here."""

from .problem import assembled

__all__ = ["assembled"]
