"""This module was generated without its compiler."""

from typing import Any

native: Any = None
