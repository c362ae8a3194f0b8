"""The count of a run's work, on which every loop draws.

A *chore* is one round of any loop that a model can prolong: a step tried, a window searched for a
crossing, a round of events, a pivot among contacts. Each asks `spend` whether to go on.
"""

from ..backend.kernels import compiled
from ..backend.native import handle_signals
from .progress import CANCELLED, TOO_LONG
from .system import CANCELLING, MAX_STEPS, System

PATIENCE = 100_000_000  # operations between two looks for Ctrl-C
# The chores that each of `max_steps` allows: some ten times what a step with a crossing takes.
CHORES_OF_A_STEP = 40
SPARE_CHORES = 2000  # for a short run: closing in on a singular point takes hundreds


@compiled(inline=True)
def effort_of(system: System) -> float:
    """The run's arithmetic so far, roughly in operations."""
    progress = system.progress
    return float(progress.evaluations * system.shape.cost + progress.operations)


@compiled(inline=True)
def heed_signals(system: System) -> None:
    """Look for Ctrl-C, if that is due."""
    effort = effort_of(system)
    if effort > system.progress.polled + PATIENCE:
        system.progress.polled = effort
        handle_signals()


@compiled(inline=True)
def spend(system: System) -> int:
    """Count a chore. Gives the status that ends the run instead, or 0. Once it has, it always will."""
    progress, settings = system.progress, system.settings
    heed_signals(system)
    progress.chores += 1
    if settings[CANCELLING]:
        return CANCELLED
    allowed = CHORES_OF_A_STEP * settings[MAX_STEPS] + SPARE_CHORES
    return TOO_LONG if progress.chores > allowed else 0
