"""States that are only the rounding error of larger ones, as the sideways motion of a straight flight may be.

Such a state has no scale of its own to be solved to. Its rate is a staircase, whose stairs may be
too far apart for `rounding` to sample. So one is sought by bisection, along a step just tried.
"""

import math

from ..backend.kernels import compiled
from ..core.scales import PEAK, RESIDUE, SUNK, given_atol, has_own_scales
from ..core.starting import UNIT_WEIGHT
from ..core.system import NEXT, NOW, OTHER, RTOL, SPARE, START, TRIAL, ZERO, System
from ..core.tolerances import set_tolerances
from ..core.vectors import ITSELF, combine, copy_vectors
from .rounding import HIGHEST_SHARE, ROUGHNESS_PERIOD, looks_for_roughness
from .troughs import SWELL, rates_at_trial

FAINT = 1e-9  # of the largest state. Only one below that is suspected.
REFUSALS_BETWEEN_LOOKS = 8
# A stair that does this share of the tolerance to a step is what limits the steps.
LIMITING_STAIR = 3e-4
# The tolerance that leaves the steps free of a stair, over all that the stair could add up to.
STAIR_ROOM = 100.0


@compiled(inline=True)
def looks_for_residues(system: System, refused: bool) -> bool:
    progress = system.progress
    attempts = progress.steps + progress.rejected
    troubled = refused and progress.rejected % REFUSALS_BETWEEN_LOOKS == 0
    return looks_for_roughness(attempts) or (troubled and attempts > ROUGHNESS_PERIOD)


def faint_level(system: System) -> float:
    """The size below which a state may be a residue; or 0 if none is, or the call gives an atol."""
    largest, least = 0.0, math.inf
    for row in range(system.shape.states if has_own_scales(system) else 0):
        size = max(system.scales[PEAK, row], abs(system.vectors[NOW, row]))
        largest, least = max(largest, size), min(least, size or math.inf)
    return FAINT * largest if least < FAINT * largest else 0.0


def rates_on_chord(
    system: System, t: float, h: float, share: float, target: int
) -> None:
    """At TRIAL, which is set some share of the way from NOW to NEXT. They are 0 if they cannot be found."""
    whole = 0, system.shape.starts[3]
    combine(system, TRIAL, NEXT, -1.0, UNIT_WEIGHT, NOW, whole)
    combine(system, TRIAL, ZERO, share, UNIT_WEIGHT, TRIAL, whole)
    combine(system, TRIAL, ITSELF, 1.0, UNIT_WEIGHT, NOW, whole)
    if not rates_at_trial(system, t + share * h, target, 0):
        copy_vectors(system, target, ZERO, 1)


def weighed_stair(system: System, row: int, level: float) -> float:
    """The difference of a faint row's rates in OTHER and SPARE, in tolerances; or else 0."""
    vectors, size = system.vectors, abs(system.vectors[NOW, row])
    allowed = given_atol(system, row) + system.settings[RTOL] * size
    stair = abs(vectors[OTHER, row] - vectors[SPARE, row]) / allowed
    return float(stair) if max(size, system.scales[PEAK, row]) < level else 0.0


def allow_for_residues(system: System, t: float, h: float) -> None:
    """Raise the RESIDUE of the faint states whose rates have stairs that limit the steps."""
    vectors, level, cause = system.vectors, faint_level(system), system.progress.cause
    if not level:
        return
    rates_on_chord(system, t, h, 0.0, OTHER)
    # The steps may fall in with the stairs' period, so each look takes another part of one.
    low, high = (
        0.0,
        1 - 0.618 * (system.progress.steps + system.progress.rejected) % 1,
    )
    rates_on_chord(system, t, h, high, SPARE)
    worst, height = 0, 0.0
    for row in range(system.shape.states):
        if weighed_stair(system, row, level) > height:
            worst, height = row, weighed_stair(system, row, level)
    below, above = vectors[OTHER, worst], vectors[SPARE, worst]
    for _ in range(50):
        middle = (low + high) / 2
        rates_on_chord(system, t, h, middle, OTHER)
        rate = vectors[OTHER, worst]
        if abs(rate - below) > abs(above - rate):
            high, above = middle, rate
        else:
            low, below = middle, rate
    rates_on_chord(system, t, h, low, OTHER)
    rates_on_chord(system, t, h, high, SPARE)
    # What has grown as it was approached is a pole.
    if weighed_stair(system, worst, level) < 10 * height:
        raise_residues(system, t + high * h, h, level)
        set_tolerances(system)
    system.progress.cause = cause


def raise_residues(system: System, t: float, h: float, level: float) -> None:
    """The rates before a stair are in OTHER. Those after it are in SPARE, and their point in TRIAL."""
    vectors, scales = system.vectors, system.scales
    length = abs(system.times[-1] - system.settings[START])
    stairs = scales[SUNK]  # which each look sets anew
    for row in range(system.shape.states):
        limiting = abs(h) * weighed_stair(system, row, level) > LIMITING_STAIR
        stairs[row] = (
            abs(vectors[OTHER, row] - vectors[SPARE, row]) if limiting else 0.0
        )
    for row in range(system.shape.states):
        stair, x = stairs[row], vectors[TRIAL, row]
        if not stair:
            continue
        # A stair adds up for as long as the state remembers it.
        nudge = SWELL * max(abs(x), stair * abs(h))
        vectors[TRIAL, row], decay = x + nudge, math.inf
        if rates_at_trial(system, t, OTHER, 0):
            change = abs(vectors[OTHER, row] - vectors[SPARE, row])
            decay = max(change - 2 * stair, 0.0) / nudge
        vectors[TRIAL, row] = x
        room = STAIR_ROOM * stair / max(decay, 1 / length)
        highest = HIGHEST_SHARE * level / FAINT
        scales[RESIDUE, row] = max(scales[RESIDUE, row], min(room, highest))
