"""Notices a solution that is caught on a jump in its rates, which no switch locates.

Each step then crosses the jump and is turned back, so the steps stay as short as the tolerances.
"""

import math

from ...core.starting import UNIT_WEIGHT, find_slopes
from ...core.system import MAX_STEPS, NOW, OTHER, SLOPE, SPARE, TRIAL, WEIGHT, System
from ...core.vectors import combine, set_weights

STEPS_BETWEEN_LOOKS = 256
LONGEST_RUN = 1e9  # in steps, if `max_steps` sets no limit
# In steps: the first is beyond the chatter, and the second shows whether a change grows.
NEAR_REACH, FAR_REACH = 1e2, 1e4
WIDEST_CHATTER = 1e4  # of a state in one step, in tolerances


def chatters(system: System, t: float, h: float) -> bool:
    """Whether steps of `h` cannot reach the end, and a rate reverses at NOW by a jump. If so, blame its row.

    Unlike a smooth change, a jump is as large across a short distance as across a long one.
    """
    progress, vectors, states = system.progress, system.vectors, system.shape.states
    left = min(system.settings[MAX_STEPS] - progress.steps, LONGEST_RUN)
    if abs(system.times[-1] - t) < max(left, FAR_REACH) * abs(h):
        return False
    # Radau's steps leave SLOPE as it was when their piece began.
    if not find_slopes(system, t, NOW, SLOPE):
        return False
    whole = 0, system.shape.starts[3]
    set_weights(system, NOW, whole)
    for probe in range(2):
        reach = FAR_REACH if probe else NEAR_REACH
        combine(system, TRIAL, NOW, reach * h, UNIT_WEIGHT, SLOPE, whole)
        if not find_slopes(system, t, TRIAL, SPARE if probe else OTHER):
            return False
    for row in range(states):
        rate, near, far = vectors[SLOPE, row], vectors[OTHER, row], vectors[SPARE, row]
        reverses = near * math.copysign(1.0, rate) < 0 and abs(near) < 100 * abs(rate)
        narrow = abs(rate * h) * vectors[WEIGHT, row] < WIDEST_CHATTER
        if reverses and narrow and abs(far - near) < 0.5 * abs(near):
            progress.failing = row
            return True
    return False
