"""Finds what a harness expects by a path that shares nothing with a module, and runs a harness."""

from .expected import expectations
from .run import Check, Verification, verify

__all__ = ["Check", "Verification", "expectations", "verify"]
