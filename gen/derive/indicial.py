"""The indicial polynomial of a model with lambda errors."""

from typing import Any

from ..model import Model


def indicial(model: Model) -> Any:
    return None
