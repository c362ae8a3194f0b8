"""The command line: arguments in, calls out. All printing and exit statuses are here."""

from .app import main

__all__ = ["main"]
