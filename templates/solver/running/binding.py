"""Makes a module's public functions from the solver's, which take the model first."""

import inspect
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

Owner = TypeVar("Owner")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")

HELD_WARNINGS: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar(
    "held_warnings", default=None
)


def bind(
    function: Callable[Concatenate[Owner, Arguments], Result], owner: Owner
) -> Callable[Arguments, Result]:
    """`solve` from `solve_for`: a true function of the calling module, with its own help."""

    @wraps(function)
    def bound(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        return function(owner, *arguments, **options)

    signature = inspect.signature(function)
    rest = list(signature.parameters.values())[1:]
    vars(bound)["__signature__"] = signature.replace(parameters=rest)
    bound.__name__ = bound.__qualname__ = function.__name__.removesuffix("_for")
    bound.__module__ = sys._getframe(1).f_globals.get("__name__", "")
    return bound


class AccuracyWarning(RuntimeWarning):
    """A result is less accurate than the options of its call would suggest."""


@contextmanager
def holding_warnings() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Collect what `warn_caller` is given in this thread, for a solve that may be thrown away."""
    held: list[tuple[str, type[Warning]]] = []
    token = HELD_WARNINGS.set(held)
    try:
        yield held
    finally:
        HELD_WARNINGS.reset(token)


def warn_caller(text: str, category: type[Warning]) -> None:
    """Issue a warning at the line that called a public function."""
    if (held := HELD_WARNINGS.get()) is not None:
        held.append((text, category))
        return
    frames = [frame for frame, _ in traceback.walk_stack(sys._getframe())]
    levels = (
        level
        for level, frame in enumerate(frames, 1)
        if frame.f_code.co_name == "bound" and frame.f_globals is globals()
    )
    warnings.warn(text, category, stacklevel=max(levels, default=2) + 1)
