"""What a solution keeps of its run, so that another can go on from it. All of it pickles without the model."""

from collections.abc import Mapping
from typing import NamedTuple

from numpy.typing import ArrayLike

from ..backend.arrays import Floats
from .parts import SchedulePart


class RunForm(NamedTuple):
    """Where the numbers are in a row of `runs`."""

    rows: tuple[str, ...]
    order: int
    wrt: tuple[str, ...]
    starts: tuple[int, ...]  # as in `Layout`
    widths: tuple[int, ...]
    held: slice  # the switches' values
    kept: slice  # the measures' memory. A method's own comes after it.
    methods: tuple[str, ...]


class Source(NamedTuple):
    """Which model was solved, and what the call added to it."""

    fingerprint: str
    tables: Mapping[str, tuple[ArrayLike, ArrayLike]]  # those that were replaced
    schedule: SchedulePart | None  # the `Schedule`, if there was one


# The method, rtol, atol, step and max_step of a call, and the method's own options.
CallOptions = tuple[
    str, float, ArrayLike | None, float | None, float | None, dict[str, float]
]


class Ending(NamedTuple):
    """A solution's `_run`, followed by its `_call`. They are plain tuples, which are quicker to make."""

    form: RunForm
    runs: Floats  # with a single row
    log: Floats
    source: Source
    inputs: Floats  # as they were given, before any event changed them
    settings: Floats
    options: CallOptions
