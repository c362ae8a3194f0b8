"""Runs a harness, and gives its results."""

from .run import Check, Verification, verify

__all__ = ["Check", "Verification", "verify"]
