"""The sections on lambda errors."""

from typing import Any

from ..derive import Derivation
from .document import Section


def sections(derivation: Derivation, solver: Any) -> list[Section]:
    return []
