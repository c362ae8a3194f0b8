"""Notices states that grow by themselves from below their tolerance.

The error of a state that has sunk is harmless as long as it decays, or is swamped by what feeds
the state. But an epidemic between two waves, or radicals before an ignition, grow in proportion to
themselves, and so does their error. The steps may ignore or even damp that growth, so it is sought
in the equations: as a group of sunk states, each of which grows on account of that group alone.
"""

from typing import Any

import numpy as np

from ..backend.kernels import compiled
from ..core.output import run_direction
from ..core.scales import FOUND_IN_TROUGH, SUNK, TROUGH, follow_scales
from ..core.starting import find_slopes
from ..core.sweeps import linearise
from ..core.system import CAUSE, OTHER, SPAN_LENGTH, SPARE, START, TRIAL, System
from ..core.vectors import copy_vectors

SWELL = (
    2.0**-10
)  # the share by which a group is enlarged, to see what it adds to the rates
FED = 0.5  # a state is fed by the others if the sunk ones give less than this share of its rate
MOST_PRUNINGS = (
    12  # a group that is still shrinking is a chain, which only passes a trace on
)


def watch_scales(system: System, t: float, end: int) -> None:
    """`follow_scales`, and mark any states in a TROUGH. The vector `end` is at `t`."""
    if follow_scales(system, end):
        cause = system.progress[CAUSE]
        find_troughs(system, t, end)
        system.progress[CAUSE] = cause


@compiled(inline=True)
def rates_at_trial(system: System, t: float, target: int) -> bool:
    if system.shape.unknowns:
        return find_slopes(system, t, TRIAL, target)
    linearise(system, t, TRIAL, target, 0, 0)
    return True


def find_troughs(system: System, t: float, end: int) -> None:
    """Prune the SUNK states to those that grow by one another, if any do."""
    group, states = system.scales[SUNK], system.shape.states
    last, settings = system.times[-1], system.settings
    length = max(abs(last - settings[START]), abs(settings[SPAN_LENGTH]))
    horizon = run_direction(system, last) * length
    copy_vectors(system, TRIAL, end, 1)
    if not rates_at_trial(system, t, OTHER):
        return
    for pruning in range(MOST_PRUNINGS):
        swell_group(system, end)
        if not rates_at_trial(system, t, SPARE):
            return
        kept, pruned = prune_group(system, end, horizon, FED * (pruning == 0))
        if kept and not pruned:
            for row in range(states):
                if group[row]:
                    system.scales[TROUGH, row] = FOUND_IN_TROUGH
        if not (kept and pruned):
            return


def swell_group(system: System, end: int) -> None:
    rows = system.shape.rows
    factors = 1 + SWELL * system.scales[SUNK]
    system.vectors[TRIAL, :rows] = factors * system.vectors[end, :rows]


@compiled(replaces=swell_group, inline=True)
def swell_group_loop(system: System, end: int) -> None:
    for row in range(system.shape.rows):
        factor = 1 + SWELL * system.scales[SUNK, row]
        system.vectors[TRIAL, row] = factor * system.vectors[end, row]


@compiled(inline=True)
def grows(x: Any, rate: Any, swollen: Any, horizon: float, least_share: float) -> Any:
    """Whether the group multiplies a state by more than e within the run; for one row or for all."""
    own = (swollen - rate) / SWELL
    return (own * horizon * np.sign(x) > abs(x)) & (abs(own) >= least_share * abs(rate))


def prune_group(
    system: System, end: int, horizon: float, least_share: float
) -> tuple[int, int]:
    """By the rates in OTHER, and those of the swollen group in SPARE. Gives how many are kept, and pruned."""
    vectors, group = system.vectors[:, : system.shape.rows], system.scales[SUNK]
    count = np.count_nonzero(group)
    group *= grows(vectors[end], vectors[OTHER], vectors[SPARE], horizon, least_share)
    kept = np.count_nonzero(group)
    return int(kept), int(count - kept)


@compiled(replaces=prune_group, inline=True)
def prune_group_loop(
    system: System, end: int, horizon: float, least_share: float
) -> tuple[int, int]:
    vectors, group, kept, pruned = system.vectors, system.scales[SUNK], 0, 0
    for row in range(system.shape.states):
        if group[row]:
            rate, swollen = vectors[OTHER, row], vectors[SPARE, row]
            group[row] = grows(vectors[end, row], rate, swollen, horizon, least_share)
            kept, pruned = kept + int(group[row]), pruned + 1 - int(group[row])
    return kept, pruned
