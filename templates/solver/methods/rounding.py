"""The floor that rounding sets under an adaptive method's tolerances.

Where large fluxes cancel, the rates are rough at the scale of their rounding errors. A
tolerance below that roughness can be met only by ever shorter steps, which gain nothing.
The roughness is measured, as the rates' fourth difference over a tiny part of a step. So an
error that keeps a conserved sum, or that a stiff method damps, counts for no more than it is.
"""

import math
from itertools import pairwise

import numpy as np

from ..backend.kernels import compiled
from ..core.starting import find_slopes
from ..core.sweeps import all_rates
from ..core.system import NOW, RTOL, SLOPE, SPARE, TOLERANCE, TRIAL, ZERO, System
from ..core.tolerances import input_size, set_tolerances
from ..core.vectors import combine, copy_vectors

FOURTH_DIFFERENCE = np.array([[1.0, -4.0, 6.0, -4.0, 1.0]])
# Between its points: a share of the last step, and one of the solution.
STEP_SHARE, NUDGE = 3e-5, 1e-15
MARGIN = 25.0  # of the floor over one sample of the roughness
# DOP853's estimates magnify roughness so many times more than Radau's.
EXPLICIT_GAIN = 10.0
ROUGHNESS_PERIOD = 128  # attempts between two looks at it
FADING = 0.7  # of the floor at each step, since a sample may be small by chance
# A floor beyond both of these is no rounding error: in tolerances, and beside the largest
# number of its order.
HIGHEST_FLOOR, HIGHEST_SHARE = 1e4, 1e-13
NOTED_FLOOR, NOTED_SHARE = 1e3, 1e-5  # likewise, for a warning
# In tolerances: less rounding error than this does not hold the steps back.
NOTICED_ROUNDING = 0.01


@compiled(inline=True)
def looks_for_roughness(attempts: float) -> bool:
    return int(attempts) % ROUGHNESS_PERIOD == ROUGHNESS_PERIOD - 1


def set_probe(system: System, motion: int, scale: float, k: int) -> None:
    """Put the k-th point in TRIAL. The vector `motion`, times `scale`, is about a step's change.

    Each is rounded by itself: equal additions would round alike, and hide the roughness. So would
    equal nudges, of entries that a symmetry keeps equal.
    """
    vectors = system.vectors[:, : system.shape.starts[3]]
    nudges = NUDGE * (1 + 2 * (0.618 * np.arange(1, 1 + vectors.shape[1]) % 1))
    move = STEP_SHARE * scale * vectors[motion] + nudges * vectors[NOW]
    vectors[TRIAL] = vectors[NOW] + k * move


@compiled(replaces=set_probe)
def set_probe_loop(system: System, motion: int, scale: float, k: int) -> None:
    vectors, turn = system.vectors, 0.0
    for at in range(system.shape.starts[3]):
        turn += 0.618 - (turn > 0.382)
        nudge = NUDGE * (1 + 2 * turn)
        move = STEP_SHARE * scale * vectors[motion, at] + nudge * vectors[NOW, at]
        vectors[TRIAL, at] = vectors[NOW, at] + k * move


def stiff_roughness(system: System, t: float, motion: int, rough: int) -> None:
    """Set the vector `rough` to that of the rates, and overwrite four more. The vector `motion` is the last step's change."""
    for k in range(5):
        set_probe(system, motion, 1.0, k)
        all_rates(system, t, TRIAL, rough + k)
    combine(
        system, SPARE, ZERO, 1.0, FOURTH_DIFFERENCE, rough, (0, system.shape.starts[3])
    )
    copy_vectors(system, rough, SPARE, 1)


def raised_floor(system: System, rough: int, floor: int) -> float:
    """Update the vector `floor` from what roughness does to a step, and add it to the tolerances.

    Gives its height in those, or 0 if it is slight.
    """
    copy_vectors(system, SPARE, rough, 1)
    set_tolerances(system)
    highest = heeded_floor(system, floor)
    return highest if highest > NOTICED_ROUNDING else 0.0


def respect_explicit_rounding(system: System, t: float, h: float, floor: int) -> bool:
    """The same for an explicit step; it gives whether the floor matters. The five vectors after SLOPE are overwritten."""
    for k in range(5):
        set_probe(system, SLOPE, h, k)
        if not find_slopes(system, t, TRIAL, SLOPE + 1 + k):
            return False
    combine(
        system,
        SPARE,
        ZERO,
        EXPLICIT_GAIN * h,
        FOURTH_DIFFERENCE,
        SLOPE + 1,
        (0, system.shape.starts[3]),
    )
    set_tolerances(system)
    return heeded_floor(system, floor) > 1.0


def heeded_floor(system: System, floor: int) -> float:
    """`raise_tolerances`, with a note of a floor that is high beside both the tolerances and the solution."""
    shape, vectors, progress = system.shape, system.vectors, system.progress
    highest, states = raise_tolerances(system, floor), 0.0
    # The states come first, and then each input's effect on them.
    for column in range(-1, shape.inputs if highest > NOTED_FLOOR else -1):
        scale = 1.0 if column < 0 else input_size(system, column) or 1.0
        peak, height = states, 0.0
        for row in range(shape.states):
            at = row if column < 0 else shape.starts[1] + row * shape.widths[1] + column
            size, own = abs(vectors[NOW, at]), vectors[floor, at]
            allowed = vectors[TOLERANCE, at] - own + system.settings[RTOL] * size
            peak = max(peak, scale * size)
            height = max(height, scale * own * (own > NOTED_FLOOR * allowed))
        states = peak if column < 0 else states
        if height > NOTED_SHARE * peak > 0:
            progress.rounded_away = max(progress.rounded_away, height / peak)
    return highest


def raise_tolerances(system: System, floor: int) -> float:
    """The roughness is in SPARE. Errors add in quadrature, so many rough entries need more room.

    Gives the highest floor, in tolerances.
    """
    vectors = system.vectors[:, : system.shape.starts[3]]
    allowed = vectors[TOLERANCE] + system.settings[RTOL] * np.abs(vectors[NOW])
    rough = MARGIN * np.nan_to_num(np.abs(vectors[SPARE]), posinf=0.0)
    count = (rough * math.sqrt(len(rough)) > allowed).sum()
    wanted = np.maximum(rough * math.sqrt(count), FADING * vectors[floor])
    for low, high in pairwise(system.shape.starts):
        peak = HIGHEST_SHARE * np.abs(vectors[NOW, low:high]).max(initial=0.0)
        vectors[floor, low:high] = np.minimum(
            wanted[low:high], np.maximum(HIGHEST_FLOOR * allowed[low:high], peak)
        )
    vectors[TOLERANCE] += vectors[floor]
    return float((vectors[floor] / allowed).max(initial=0.0, where=vectors[floor] > 0))


@compiled(replaces=raise_tolerances)
def raise_tolerances_loop(system: System, floor: int) -> float:
    vectors, size, count, highest = system.vectors, system.shape.starts[3], 0, 0.0
    for k in range(size):
        allowed = vectors[TOLERANCE, k] + system.settings[RTOL] * abs(vectors[NOW, k])
        rough = MARGIN * abs(vectors[SPARE, k])
        vectors[SPARE, k] = rough if rough < np.inf else 0.0
        count += vectors[SPARE, k] * math.sqrt(size) > allowed
    for level in range(system.shape.order + 1):
        low = system.shape.starts[level]
        high = system.shape.starts[level + 1]
        peak = 0.0
        for k in range(low, high):
            peak = max(peak, HIGHEST_SHARE * abs(vectors[NOW, k]))
        for k in range(low, high):
            allowed = vectors[TOLERANCE, k] + system.settings[RTOL] * abs(
                vectors[NOW, k]
            )
            wanted = max(
                vectors[SPARE, k] * math.sqrt(count), FADING * vectors[floor, k]
            )
            vectors[floor, k] = min(wanted, max(HIGHEST_FLOOR * allowed, peak))
            vectors[TOLERANCE, k] += vectors[floor, k]
            if vectors[floor, k] > highest * allowed:
                highest = vectors[floor, k] / allowed
    return highest
