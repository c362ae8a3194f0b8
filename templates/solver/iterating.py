"""The step loop of a difference equation.

`slopes` gives the next vector here. A map is differentiated as rates are, so the same
sweeps and T-terms carry its sensitivities.
"""

from typing import Any, NamedTuple

import numpy as np

from .explicit import settle_near
from .linking import compiled
from .problem import Floats, Indices, Problem, Stepper
from .starting import find_slopes
from .stepping import PATIENCE, record, record_at
from .system import (
    CAUSE,
    DONE,
    EVERY_STEP,
    LOGGED,
    MAX_STEPS,
    NEXT,
    NOT_FINITE,
    NOW,
    PAUSED,
    RESUMED,
    SLOPE,
    START,
    STATUS,
    STEPS,
    STOPPED,
    TIME,
    TOO_LONG,
    UNSOLVABLE,
    WRITTEN,
    System,
)
from .tolerances import set_floor
from .unswitched import set_switches
from .vectors import copy_vectors, norm, weigh


class Iteration(NamedTuple):
    guesses: Indices


def iteration_tables(problem: Problem) -> Any:
    """Each unknown's row, and that of its first guess: the newest value of its variable."""
    newest = {
        name.partition("[")[0]: row
        for row, name in reversed(list(enumerate(problem.rows)))
    }
    pairs = [
        (row, newest[problem.rows[row].partition("[")[0]]) for row in problem.unknowns
    ]
    return np.array(pairs, dtype=np.int32).reshape(-1, 2)


@compiled(allocates=True)
def iteration_workspace(system: System, tables: Any, room: int) -> Any:
    return Iteration(tables)


def iterate(
    system: System,
    work: Any,
    switches: Any,
    wrt: Indices,
    times: Floats,
    outputs: Indices,
    out: Floats,
    log: Floats,
) -> int:
    """Iterate from NOW to the last of `times`, and give the run's new status."""
    progress, settings, bank, guesses = (
        system.progress,
        system.settings,
        system.bank,
        work.guesses,
    )
    whole, fresh = (0, system.shape.starts[3]), progress[STATUS] != RESUMED
    pause = progress[STEPS] + 100 + 10 * PATIENCE // (whole[1] + 100)
    algebraic = len(guesses) > 0 and guesses[0, 0] < system.shape.states
    set_floor(system, wrt)
    while True:
        n, last = progress[TIME], progress[TIME] == times[-1]
        if progress[STEPS] >= pause or (
            settings[EVERY_STEP] and progress[WRITTEN] == len(out)
        ):
            return PAUSED
        if 0 < len(log) < 2 * progress[LOGGED]:
            return PAUSED
        for k in range(len(guesses)):
            bank[NOW, guesses[k, 0]] = bank[NOW, guesses[k, 1]]
        # The last states stand even if no step could follow them.
        stepping = algebraic or not last
        if len(out) == 0:  # only the unknowns are wanted, so no event may fire
            return DONE if settle_near(system, n, fresh) else UNSOLVABLE
        status = set_switches(system, switches, n, fresh, stepping, log)
        found = status == 0 and (not stepping or find_slopes(system, n, NOW, NEXT))
        if status == STOPPED:
            record(system, n, NOW, outputs, out)
        elif found or not algebraic:
            record_at(system, n, times, outputs, out)
        if not found:
            return status or max(int(progress[CAUSE]), NOT_FINITE)
        if last:
            return DONE
        for k in range(len(guesses)):
            bank[NEXT, guesses[k, 0]] = bank[NOW, guesses[k, 0]]
        weigh(system, NEXT, whole)
        if not norm(system, NEXT, 1, whole) < np.inf:
            return NOT_FINITE
        if progress[STEPS] >= settings[MAX_STEPS]:
            return TOO_LONG
        copy_vectors(system, NOW, NEXT, 1)
        progress[TIME], progress[STEPS], fresh = n + 1, progress[STEPS] + 1, False


def check_steps(settings: Floats, times: Floats) -> None:
    if settings[START] % 1 or (times % 1).any() or times[-1] < settings[START]:
        raise ValueError(
            "a difference equation runs forward, and its times and start are whole numbers"
        )


def unused(*arguments: Any) -> Any:
    """A difference equation has no steps to size or to interpolate."""


ITERATE = Stepper(
    rows=SLOPE + 1,
    slots=1,
    tables=iteration_tables,
    workspace=iteration_workspace,
    advance=iterate,
    restart=unused,
    attempt=unused,
    resize=unused,
    expand=unused,
    interpolate=unused,
    accept=unused,
    check=check_steps,
)
