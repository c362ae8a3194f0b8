"""What only compiled code needs. Here each does what it means on NumPy; see `intrinsics`."""

import ctypes
from typing import TypeVar

import numpy as np

from .arrays import Floats

Referent = TypeVar("Referent")


def by_reference(record: Referent) -> Referent:
    """A NamedTuple as one pointer, for use until the caller passes it to `keep_alive`.

    Numba copies every field of a tuple into each call, which slows the step loop and
    triples the time to compile it.
    """
    return record


def keep_alive(record: object) -> None:
    """Stop Numba from freeing arrays that only a reference has been using."""


def handle_signals() -> None:
    """Let Python raise KeyboardInterrupt, as it does anyway in interpreted code."""


def call_at(
    address: int,
    t: float,
    state: Floats,
    inputs: Floats,
    order: int,
    f: Floats,
    jac: Floats,
    hess: Floats,
    tables: Floats,
) -> None:
    """Call one of a model's compiled functions, through its pointer.

    One that reads no table has no last argument, which C's conventions let it ignore.
    """
    number, array = ctypes.c_double, np.ctypeslib.ndpointer(np.float64)
    kinds = number, array, array, ctypes.c_ssize_t, array, array, array, array
    ctypes.CFUNCTYPE(None, *kinds)(address)(
        t, state, inputs, order, f, jac, hess, tables
    )
