"""A `Model` in, SymPy results out."""

from .derivation import Derivation, derive

__all__ = ["Derivation", "derive"]
