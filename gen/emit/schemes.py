"""What a module and its harness need for difference schemes."""

from ..derive import Derivation
from .addition import Addition


def module_addition(derivation: Derivation) -> Addition:
    return Addition()


def harness_addition(derivation: Derivation) -> Addition:
    return Addition()
