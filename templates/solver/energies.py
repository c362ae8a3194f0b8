"""The energy of a structural model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arguments import finite_array, input_row
from .evaluation import evaluate
from .generated import SPAN, STATES
from .generated_energy import ENERGY_ACCOUNTS


def energy(x: ArrayLike, values: Mapping[str, float] | None = None) -> Any:
    """The kinetic plus the potential energy, of one set of states or of each row of `x`."""
    return energy_account(0, SPAN[0], x, values)


def power(t: ArrayLike, x: ArrayLike, values: Mapping[str, float] | None = None) -> Any:
    """The rate at which the forcing and the damping together add energy."""
    return energy_account(1, t, x, values)


def energy_account(which: int, t: Any, x: Any, values: Any) -> Any:
    states, inputs = finite_array(x, "x"), input_row(values)[0]
    if states.shape[-1:] != (len(STATES),):
        raise ValueError(
            f"each row of x must hold {len(STATES)} states, but its shape is {states.shape}"
        )
    times = np.broadcast_to(finite_array(t, "t"), states.shape[:-1])
    found = np.empty(times.shape)
    for at in np.ndindex(times.shape):
        point = states[at].copy()
        accounts = evaluate(ENERGY_ACCOUNTS, float(times[at]), point, inputs, 0)[0]
        found[at] = accounts[which]
        if not np.isfinite(found[at]):
            raise ValueError(
                f"the {('energy', 'power')[which]} is not finite at {point}"
            )
    return found[()]
