"""One source, two backends.

The step loop is plain Python that Numba can compile. Only the kernels marked with
`compiled(replaces=...)` exist twice: as matrix products for NumPy, and as loops for
Numba. For each backend and method, the functions are copied into a namespace of their own.
"""

import hashlib
import importlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar

import numpy as np

from .generated import NAME
from .problem import Problem, Program, Stepper

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Bound in each copy: the method's functions, and the model's.
stepper: Any = None
model: Any = None

COMPILER_OPTIONS: dict[str, dict[str, bool]] = {}
COMPILED_FORMS: dict[str, str] = {}


def own_source() -> bytes:
    """This file's text, or nothing if it is not at hand."""
    with suppress(OSError, NameError):
        return globals().get("SOURCE") or Path(__file__).read_bytes()
    return b""


# Compiled code is filed under a hash of the text that was imported, so it is never stale.
SOURCE = own_source()
IDENTITY = f"{NAME}_{hashlib.sha256(SOURCE).hexdigest()[:16]}"


def compiled(
    replaces: Callable[..., Any] | None = None,
    inline: bool = False,
    allocates: bool = False,
) -> Callable[[Kernel], Kernel]:
    """Say how Numba should treat a function.

    Counting references is slow, so it is off unless the function `allocates`, which any
    that makes or returns an array must declare.
    """

    def note(function: Kernel) -> Kernel:
        COMPILER_OPTIONS[function.__name__] = {"forceinline": inline, "nrt": allocates}
        if replaces:
            COMPILED_FORMS[replaces.__name__] = function.__name__
        return function

    return note


@cache
def choose_backend(backend: str) -> str:
    """Resolve "auto", and check that the backend can run."""
    if backend not in ("auto", "numba", "numpy"):
        raise ValueError(f"backend must be 'auto', 'numba' or 'numpy', not {backend!r}")
    if backend == "numba" and not COMPILED_FORMS:
        raise ValueError("backend='numba' needs a model that does not omit it")
    if backend == "numpy" or not COMPILED_FORMS:
        return "numpy"
    try:
        usable = not importlib.import_module("numba").config.DISABLE_JIT
    except ImportError:
        usable = False
    if backend == "numba" and not usable:
        raise ValueError("backend='numba' needs Numba, installed and enabled")
    return "numba" if usable else "numpy"


def rebound(function: Any, namespace: dict[str, Any]) -> Any:
    """A copy of `function` that finds its global names in `namespace`."""
    return FunctionType(function.__code__, namespace, None, function.__defaults__)


def copied_functions(target: dict[str, Any]) -> dict[str, Any]:
    """Copies of this file's functions that find their global names in `target`."""
    return {
        name: rebound(value, target)
        for name, value in target.items()
        if isinstance(value, FunctionType) and value.__globals__ is globals()
    }


def bind(namespace: dict[str, Any], problem: Problem, method: Stepper) -> None:
    """Point `stepper` and `model` at the namespace's copies of their functions."""
    for alias, record in (("stepper", method), ("model", problem)):
        namespace[alias] = ModuleType(alias)
        for field, value in vars(record).items():
            if field == "switching" and value is None:
                value = (
                    problem.starts
                )  # never called, but compiled beside problems that switch
            function = value.function if isinstance(value, Program) else value
            if isinstance(function, FunctionType):
                setattr(namespace[alias], field, namespace[function.__name__])


@cache
def interpreted(entry: Any, problem: Problem, method: Stepper) -> Any:
    """The function `entry`, for a problem and a method, on NumPy."""
    namespace = dict(globals())
    namespace.update(copied_functions(namespace))
    bind(namespace, problem, method)
    return np.errstate(all="ignore")(namespace[entry.__name__])
