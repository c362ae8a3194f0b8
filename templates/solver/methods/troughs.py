"""Notices states that still matter when they have sunk below their tolerance.

The error of a state that has sunk is harmless as long as it decays, or is swamped by what feeds
the state. But an epidemic between two waves, or radicals before an ignition, grow in proportion to
themselves, and so does their error. The steps may ignore or even damp that growth, so it is sought
in the equations: as a group of sunk states, each of which grows on account of that group alone.
The sensitivities of a state at rest may do the same. And a state that has lost its digits may
feed a far smaller one, or stand in a ratio.
"""

import numpy as np

from ..backend.arrays import Booleans, Floats
from ..backend.kernels import compiled
from ..core.output import run_direction
from ..core.scales import (
    FOUND_IN_TROUGH,
    LOST_BY,
    SUNK,
    TROUGH,
    follow_scales,
    given_atol,
    is_lost,
    sunk_level,
)
from ..core.starting import find_slopes
from ..core.sweeps import linearise
from ..core.system import (
    NEXT,
    NOW,
    OTHER,
    RTOL,
    SPAN_LENGTH,
    SPARE,
    START,
    TRIAL,
    System,
)
from ..core.tolerances import input_size
from ..core.vectors import copy_vectors

# The share by which a group is enlarged, to see what it adds to the rates.
SWELL = 2.0**-10
FED = 0.5  # a state is fed by the others if the sunk ones give less than this share of its rate
# A group that is still shrinking after so many rounds is a chain, which only passes a trace on.
MOST_PRUNINGS = 12


def watch_scales(system: System, t: float, end: int) -> None:
    """`follow_scales`, and mark any states in a TROUGH. The vector `end` is at `t`."""
    cause = system.progress.cause
    if follow_scales(system, end):
        copy_vectors(system, TRIAL, end, 1)
        if rates_at_trial(system, t, OTHER, 0):
            find_feeders(system, t, end)
            swell_sunk(system, end)
            find_troughs(system, t, end, 0)
    resting = system.shape.order > 0 and end == NEXT and swell_resting(system)
    if resting and find_slopes(system, t, end, OTHER):
        find_troughs(system, t, end, 1)
    system.progress.cause = cause


@compiled(inline=True)
def rates_at_trial(system: System, t: float, target: int, level: int) -> bool:
    if system.shape.unknowns or level:
        return find_slopes(system, t, TRIAL, target)
    linearise(system, t, TRIAL, target, 0, 0)
    return True


def find_feeders(system: System, t: float, end: int) -> None:
    """Mark the states that have lost their digits, if that tells on another. Their rates are in OTHER."""
    vectors, scales, found = system.vectors, system.scales, False
    for row in range(system.shape.states):
        if scales[SUNK, row] and is_lost(system, row, end, OTHER):
            error = min(abs(vectors[end, row]), given_atol(system, row))
            vectors[TRIAL, row] += SWELL * error
            found = True
    if not (found and rates_at_trial(system, t, SPARE, 0)):
        return
    found, h = False, system.progress.step
    for row in range(system.shape.states):
        x, effect = vectors[end, row], vectors[SPARE, row] - vectors[OTHER, row]
        if effect and vectors[TRIAL, row] == x:
            allowed = given_atol(system, row) + system.settings[RTOL] * abs(x)
            found = found or abs(h * effect) > SWELL * LOST_BY * allowed
    if found:
        mark_swollen(system, end, 0)


def mark_swollen(system: System, end: int, level: int) -> None:
    """Put in a TROUGH each state that has an entry of a block where TRIAL differs from `end`."""
    shape, vectors = system.shape, system.vectors
    for row in range(shape.states):
        at = shape.starts[level] + row * shape.widths[level]
        for k in range(at, at + (shape.inputs if level else 1)):
            if vectors[TRIAL, k] != vectors[end, k]:
                system.scales[TROUGH, row] = FOUND_IN_TROUGH


def find_troughs(system: System, t: float, end: int, level: int) -> None:
    """Prune the swollen entries of a block of TRIAL to those that grow by one another, if any do."""
    last, settings = system.times[-1], system.settings
    length = max(abs(last - settings[START]), abs(settings[SPAN_LENGTH]))
    horizon = run_direction(system, last) * length
    for pruning in range(MOST_PRUNINGS):
        if not rates_at_trial(system, t, SPARE, level):
            return
        kept, pruned = prune_group(system, end, level, horizon, FED * (pruning == 0))
        if kept and not pruned:
            mark_swollen(system, end, level)
        if not (kept and pruned):
            return


def swell_sunk(system: System, end: int) -> None:
    rows = system.shape.rows
    factors = 1 + SWELL * system.scales[SUNK]
    system.vectors[TRIAL, :rows] = factors * system.vectors[end, :rows]


@compiled(replaces=swell_sunk, inline=True)
def swell_sunk_loop(system: System, end: int) -> None:
    for row in range(system.shape.rows):
        factor = 1 + SWELL * system.scales[SUNK, row]
        system.vectors[TRIAL, row] = factor * system.vectors[end, row]


def swell_resting(system: System) -> bool:
    """Set TRIAL to NEXT, with the sunk sensitivities of the states at rest swollen. Gives whether there are any."""
    shape, vectors, found = system.shape, system.vectors, False
    for row in range(shape.states):
        if vectors[NOW, row] != vectors[NEXT, row] or system.scales[TROUGH, row]:
            continue
        level, at = sunk_level(system, row), shape.starts[1] + row * shape.widths[1]
        for a in range(shape.inputs):
            size = min(abs(vectors[NOW, at + a]), abs(vectors[NEXT, at + a]))
            if size and size * (input_size(system, a) or 1.0) < level:
                if not found:
                    copy_vectors(system, TRIAL, NEXT, 1)
                vectors[TRIAL, at + a], found = (1 + SWELL) * vectors[
                    NEXT, at + a
                ], True
    return found


@compiled(inline=True)
def grows(
    x: Floats, rate: Floats, swollen: Floats, horizon: float, least_share: float
) -> Booleans:
    """Whether the group multiplies an entry by more than e within the run; for one or for many."""
    own = (swollen - rate) / SWELL
    return (own * horizon * np.sign(x) > abs(x)) & (abs(own) >= least_share * abs(rate))


def prune_group(
    system: System, end: int, level: int, horizon: float, least_share: float
) -> tuple[int, int]:
    """By the rates in OTHER, and those of the swollen group in SPARE. Gives how many are kept, and pruned."""
    shape = system.shape
    vectors = system.vectors[:, shape.starts[level] :]
    vectors = vectors[:, : shape.states * shape.widths[level]]
    x, group = vectors[end], vectors[TRIAL] != vectors[end]
    kept = group & grows(x, vectors[OTHER], vectors[SPARE], horizon, least_share)
    np.copyto(vectors[TRIAL], x, where=~kept)
    return int(kept.sum()), int(group.sum() - kept.sum())


@compiled(replaces=prune_group, inline=True)
def prune_group_loop(
    system: System, end: int, level: int, horizon: float, least_share: float
) -> tuple[int, int]:
    vectors, start, kept, pruned = system.vectors, system.shape.starts[level], 0, 0
    for k in range(start, start + system.shape.states * system.shape.widths[level]):
        x = vectors[end, k]
        if vectors[TRIAL, k] == x:
            continue
        if grows(x, vectors[OTHER, k], vectors[SPARE, k], horizon, least_share):
            kept += 1
        else:
            vectors[TRIAL, k], pruned = x, pruned + 1
    return kept, pruned
