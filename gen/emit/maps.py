"""What a module and its harness need for difference equations."""

from ..derive import Derivation
from .addition import Addition


def module_addition(derivation: Derivation) -> Addition:
    if not derivation.model.discrete:
        return Addition()
    cycles = derivation.model.order > 0
    return Addition(
        files=("iterating", *["cycles"] * cycles),
        swaps={"unswitched": "switched"} if derivation.system.switches else {},
        public=("periodic_orbit", "Cycle") * cycles,
        steppers={"iterate": "ITERATE"},
        head=f"LINEAR = {derivation.piecewise_linear}  # in the states, between any switches\n"
        * cycles,
    )


def harness_addition(derivation: Derivation) -> Addition:
    if not derivation.model.discrete:
        return Addition()
    return Addition(swaps={"independent": "iterated"})
