"""The NumPy backend, which runs the kernels as they stand."""

from collections.abc import Callable, Hashable

import numpy as np

from .kernels import Function

Loop = Callable[[tuple[object, ...]], object]


class CompilerError(Exception):
    """Numba could not compile something."""


class Backend:
    """Makes a step loop and a model's functions ready to run."""

    name, lanes = "numpy", 1

    def obstacle(self) -> str:
        """Why it cannot be used, or nothing."""
        return ""

    def give_up(self, cause: str) -> None:
        """Be told of a `CompilerError`."""

    def link(self, entry: Function, kernels: Hashable, title: str) -> Loop:
        """A function that calls `entry` with `kernels`, then the arguments in one tuple."""
        return np.errstate(all="ignore")(lambda arguments: entry(kernels, *arguments))

    def address(self, function: Function, indexed: bool, order: int) -> int:
        """The pointer to one of a model's functions, for `call_at` up to `order`."""
        return 0

    def address_in_lanes(self, function: Function, more: tuple[object, ...]) -> int:
        """The same for a function of lanes, which takes `more` constants; or 0 if it cannot be had."""
        return 0


NUMPY = Backend()


def choose_backend(name: str, compiler: Backend | None) -> Backend:
    """Resolve "auto", and check that the backend can run."""
    if name not in ("auto", "numba", "numpy"):
        raise ValueError(f"backend must be 'auto', 'numba' or 'numpy', not {name!r}")
    if name != "numpy" and compiler and not compiler.obstacle():
        return compiler
    if name != "numba":
        return NUMPY
    if compiler is None:
        raise ValueError("backend='numba' needs a model that does not omit it")
    raise ValueError(
        f"backend='numba' needs Numba, installed and enabled: {compiler.obstacle()}"
    )
