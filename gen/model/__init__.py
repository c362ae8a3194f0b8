"""Text or SymPy in, a checked and immutable `Model` out."""

from . import stored  # noqa: F401
from .files import load
from .model import Model

__all__ = ["Model", "load"]
