"""How far a run has got, and how it ended."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..backend.arrays import Floats, Integers
from ..backend.kernels import compiled
from ..backend.records import Record, record_at

# A run's status. It waits for the step loop: from its initial values, from a vector, or midway.
NEW, GIVEN, RESUMED = range(3)
# It waits for the caller, to have more room for output or the other method. It has finished.
PAUSED, CHANGING, DONE, STOPPED = range(3, 7)
# It has failed; `failures` says each in words. Of two causes, the later one here is given.
STALLED, NOT_FINITE, UNSOLVABLE, AMBIGUOUS, TOO_LONG, FULL = range(7, 13)
GRAZING, SLIDING, PILE_UP, ONE_SIDED, UNCONVERGED, UNMATCHED, CANCELLED = range(13, 20)
TIED, AT_POLE, AT_KINK, FAILED_EVENT, CHATTER, REFUSED = range(20, 26)


class Progress(Record):
    """The head of a run's line. Its vector, its inputs and switches, and its scales follow."""

    # The counts in a solution's `stats`. The last is a method's own.
    steps: int
    rejected: int
    evaluations: int
    factorisations: int
    extra: int
    status: int
    cause: int  # the status to fail with, if the step being tried cannot be mended
    failing: int  # the index of the switch, row, event or guard that a failure names
    run: int  # its number in a batch
    time: float
    step: float  # the next to try; on a grid, how many whole ones it has taken in a row
    written: int  # lines of output
    logged: int  # lines of the log
    crossings: int
    # Its work, as `work` counts it: rounds of loops, and operations of linear algebra.
    chores: float
    operations: float
    polled: float  # its effort when Ctrl-C was last looked for
    signs: float  # that the other adaptive method would do better
    method_changes: int
    poles_met: int  # steps that were refused for crossing one
    jumped: bool  # the caller has just changed NOW
    guarded: bool  # it starts on a surface, where the equations may have a branch of their own
    needs_limits: (
        bool  # a derivative has been singular for more than an instant; see `limits`
    )
    spoilt: bool  # its tape has met what only forward sensitivities can judge
    misjudged: bool  # a state's scale was wrong; see `scales`
    rounded_away: float  # the most of the solution that rounding has hidden
    displaced: float  # 0 until its start is on the constraints; then 1, plus how far that moved it
    # To be warned of, as 1 plus a number: a requirement that its inputs miss, and a switch
    # whose surface has coincided with one that it slid on.
    unmet: int
    twinned: int


NO_PROGRESS = Progress.blank
PROGRESS = len(NO_PROGRESS)
COUNTS = 5  # how many of the first fields `stats` has


def progress_in(line: Floats) -> Progress:
    return Progress(line)


@compiled(replaces=progress_in, inline=True)
def progress_by_reference(line: Floats) -> object:
    return record_at(line, NO_PROGRESS)


PROGRESS_COLUMNS = {
    name: (np.dtype("f8" if kind is float else "i8"), place)
    for place, (name, kind) in enumerate(Progress.__annotations__.items())
}


def column_of(runs: Floats, field: str) -> NDArray[Any]:
    """A view of one field of `Progress`, for all the lines of `runs`."""
    kind, place = PROGRESS_COLUMNS[field]
    return runs[:, place].view(kind)


def counts_of(runs: Floats) -> Integers:
    """A view of each run's counts."""
    return runs[..., :COUNTS].view(np.int64)
