"""A derivation in, the text of a module and its harness out."""

from .harness import harness_text
from .module import module_text

__all__ = ["harness_text", "module_text"]
