"""When `auto` changes between its explicit method and its implicit one.

Each change doubles the signs that the next one needs, so a borderline problem soon settles.
"""

import math

from ..backend.kernels import compiled
from ..core.starting import UNIT_WEIGHT, find_slopes
from ..core.system import DETECT_STIFFNESS, NOW, RTOL, SLOPE, ZERO, System
from ..core.vectors import ITSELF, combine, copy_vectors, norm

# A run starts stiff if a mode decays through so many time constants in it.
STIFF_FROM_THE_START = 2e4
AHEAD, AHEAD_SLOPE, MODE, NUDGED, IMAGE = range(SLOPE + 1, SLOPE + 6)
PROBE_AHEAD = 1e-3  # of the run: how far from the start stiffness is looked for
PROBE_CHANGE = 0.01  # or so far that the states change by this share, if that is nearer
# Relative: small enough to be linear, and large enough to clear rounding.
PROBE_NUDGE = 1e-6


@compiled(inline=True)
def may_change(system: System, h: float, fewest: float) -> bool:
    """Whether there is another method, and more than `fewest` such steps are left."""
    left = abs(system.times[-1] - system.progress.time)
    return bool(system.settings[DETECT_STIFFNESS] != 0 and left > fewest * abs(h))


def weigh_sign(system: System, weight: float, needed: float) -> bool:
    """Count a sign for a change, or against it. Gives whether to change now."""
    progress = system.progress
    progress.signs = max(progress.signs + weight, 0.0)
    if progress.signs < needed * 2.0 ** (progress.method_changes // 2):
        return False
    progress.signs = 0.0
    progress.method_changes += 1
    return True


def starts_stiff(system: System, t: float) -> bool:
    """Whether power iteration finds a very fast decay. WEIGHT is set, and the five vectors after SLOPE are free.

    It looks a little ahead, as a reaction is not stiff until some of its product is there.
    """
    vectors, states = system.vectors, (0, system.shape.starts[1])
    length, size, rate = system.times[-1] - t, 0.0, 0.0
    for row in range(system.shape.states):
        size = max(size, abs(vectors[NOW, row]))
        rate = max(rate, abs(vectors[SLOPE, row]))
    ahead = PROBE_AHEAD * length
    if abs(ahead) * rate > PROBE_CHANGE * size:
        ahead = math.copysign(PROBE_CHANGE * size / rate, length)
    copy_vectors(system, AHEAD, NOW, 1)
    combine(system, AHEAD, ITSELF, ahead, UNIT_WEIGHT, SLOPE, states)
    solved = find_slopes(system, t + ahead, AHEAD, AHEAD_SLOPE)
    copy_vectors(system, MODE, AHEAD_SLOPE, 1)
    copy_vectors(system, NUDGED, AHEAD, 1)
    nudge, decays = PROBE_NUDGE / system.settings[RTOL], 0
    for turn in range(5):
        size = norm(system, MODE, 1, states)
        if not (solved and 0 < size < math.inf):
            break
        combine(system, MODE, ZERO, nudge / size, UNIT_WEIGHT, MODE, states)
        combine(system, NUDGED, AHEAD, 1.0, UNIT_WEIGHT, MODE, states)
        solved = find_slopes(system, t + ahead, NUDGED, IMAGE)
        combine(system, IMAGE, ITSELF, -1.0, UNIT_WEIGHT, AHEAD_SLOPE, states)
        root = norm(system, IMAGE, 1, states) / nudge
        fast = root * abs(length) > STIFF_FROM_THE_START
        if not root > 0 or (turn and not fast):
            break
        # A mode that decays has an image opposite to itself.
        combine(
            system,
            MODE,
            ITSELF,
            math.copysign(1 / root, length),
            UNIT_WEIGHT,
            IMAGE,
            states,
        )
        decays = (
            decays + 1 if fast and norm(system, MODE, 1, states) < 0.5 * nudge else 0
        )
        if solved and decays == 2:
            return True
        copy_vectors(system, MODE, IMAGE, 1)
    system.progress.cause = 0
    return False
