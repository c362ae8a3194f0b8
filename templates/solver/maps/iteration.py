"""The step loop of a difference equation.

`slopes` gives the next vector here. A map is differentiated as rates are, so the same
sweeps and T-terms carry its sensitivities.
"""

from typing import NamedTuple, NoReturn

import numpy as np

from ..backend.arrays import Floats, Indices
from ..backend.kernels import compiled
from ..core.consistency import first_guesses
from ..core.integration import interruption, is_log_full
from ..core.method import Method
from ..core.output import record_stop, record_until
from ..core.progress import DONE, NOT_FINITE, PAUSED, RESUMED, STOPPED, TOO_LONG
from ..core.starting import find_slopes
from ..core.system import MAX_STEPS, NEXT, NOW, SLOPE, START, Stepper, System
from ..core.tolerances import set_tolerances
from ..core.vectors import copy_vectors, norm, set_weights


class Iteration(NamedTuple):
    guesses: Indices


@compiled(allocates=True)
def iteration_workspace(system: System, tables: Indices, fill: int) -> Iteration:
    return Iteration(tables)


def iterate(system: System, work: Iteration, switches: object) -> int:
    """Iterate from NOW to the last of `times`, and give the run's new status."""
    progress = system.progress
    settings = system.settings
    vectors = system.vectors
    guesses = work.guesses
    whole, fresh = (0, system.shape.starts[3]), progress.status != RESUMED
    algebraic = len(guesses) > 0 and guesses[0, 0] < system.shape.states
    set_tolerances(system)
    while True:
        n, last = progress.time, progress.time == system.times[-1]
        status = interruption(system, 1)
        if status != 0:
            return status
        if is_log_full(system):
            return PAUSED
        for k in range(len(guesses)):
            vectors[NOW, guesses[k, 0]] = vectors[NOW, guesses[k, 1]]
        # The last states stand even if no step could follow them.
        stepping = algebraic or not last
        status = system.surfaces.at_step(system, switches, n, fresh, stepping)
        progress.jumped = False
        found = status == 0 and (not stepping or find_slopes(system, n, NOW, NEXT))
        if status == STOPPED:
            record_stop(system, n, 1.0)
        elif found or not algebraic:
            record_until(system, n, n, 1.0)
        if not found:
            return status or max(progress.cause, NOT_FINITE)
        if last:
            return DONE
        for k in range(len(guesses)):
            vectors[NEXT, guesses[k, 0]] = vectors[NOW, guesses[k, 0]]
        set_weights(system, NEXT, whole)
        if not norm(system, NEXT, 1, whole) < np.inf:
            return NOT_FINITE
        if progress.steps >= settings[MAX_STEPS]:
            return TOO_LONG
        copy_vectors(system, NOW, NEXT, 1)
        progress.time, progress.steps, fresh = n + 1, progress.steps + 1, False


def check_steps(settings: Floats, times: Floats) -> None:
    if settings[START] % 1 or (times % 1).any() or times[-1] < settings[START]:
        raise ValueError(
            "a difference equation runs forward, and its times and start are whole numbers"
        )


def unused(*arguments: object) -> NoReturn:
    raise TypeError("a difference equation has no steps to size or to interpolate")


ITERATE = Method(
    Stepper(iteration_workspace, iterate, *[unused] * 6),
    rows=SLOPE + 1,
    tables=first_guesses,
    check=check_steps,
)
