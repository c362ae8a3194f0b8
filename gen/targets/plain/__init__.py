"""The plain target: a short Python module that has only what its model calls for, and its harness."""

from .harness import harness_text
from .module import module_text

__all__ = ["harness_text", "module_text"]
