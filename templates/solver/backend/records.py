"""Records that can be changed in place, and that lie at the head of a line of numbers."""

import inspect
from collections import namedtuple
from collections.abc import Callable
from typing import cast

import numpy as np

from .arrays import Floats


class Record:
    """A subclass lists its fields, each a float, an int or a bool. Each takes one number's place."""

    blank: tuple[
        float, ...
    ]  # a named tuple of zeros, from which compiled code takes the types

    def __init__(self, line: Floats) -> None:
        self.reals, self.wholes = line, line.view(np.int64).data

    def __init_subclass__(cls) -> None:
        kinds = inspect.get_annotations(cls)
        zeros = (0.0 if kind is float else 0 for kind in kinds.values())
        named = cast(Callable[..., Callable[..., tuple[float, ...]]], namedtuple)
        cls.blank = named(cls.__name__, kinds)(*zeros)
        for place, (name, kind) in enumerate(kinds.items()):
            setattr(cls, name, record_field(place, kind))


def record_field(place: int, kind: type) -> property:
    """A float is NumPy's, which never raises in arithmetic."""
    if kind is float:
        return property(
            lambda r: r.reals[place], lambda r, x: r.reals.__setitem__(place, x)
        )
    return property(
        lambda r: r.wholes[place], lambda r, x: r.wholes.__setitem__(place, int(x))
    )


def record_at(line: Floats, blank: tuple[float, ...]) -> object:
    """In compiled code, a `Record` is a reference to its line; see `intrinsics`."""
    raise NotImplementedError("only compiled code can call this")
