"""Finds where a solution that lies on a surface has only one-sided sensitivities."""

from ..core.scales import given_atol
from ..core.starting import find_slopes
from ..core.system import NOW, SLOPE, SPAN_LENGTH, START, System
from ..core.tolerances import input_size
from ..core.vectors import set_weights
from .saltation import chain_rule
from .switches import (
    END_OF_RESETS,
    FIRST_RESET,
    NOISE,
    PARTNER,
    Switches,
    difference_across,
    evaluate_surfaces,
    is_resting,
)
from .taping import spoil_if_movable

CLEAR_MOVE = 1e3  # in a surface's NOISE, for a change of the inputs by their own sizes
# Of atol: a smaller difference between two sides' derivatives does not matter.
KINK_FLOOR = 1e-2
# Relative: two sides' derivatives that differ less are one, but for rounding.
SAME_SLOPE = 1e-9


def is_moved(system: System, switches: Switches, t: float, switch: int) -> bool:
    """Whether an input moves a surface at NOW, by more than its rounding hides. Its derivatives are left in `carried[1]`."""
    evaluate_surfaces(system, switches, t, NOW, system.shape.order)
    slopes, count, most = switches.carried[1], system.shape.inputs, 0.0
    chain_rule(system, switches, switch, slopes)
    for a in range(count):
        size = input_size(system, a) or 1.0
        most += abs(slopes[1 + a]) * size
        for b in range(a + 1 if system.shape.order == 2 else 0):
            bend = slopes[1 + count + a * (a + 1) // 2 + b]
            most += abs(bend) * size * (input_size(system, b) or 1.0)
    return not most <= CLEAR_MOVE * switches.numbers[NOISE, switch]


def is_one_sided(
    system: System, switches: Switches, t: float, switch: int, other: float, levels: int
) -> bool:
    """Whether an input can move NOW off a surface, to where the first `levels` blocks' rates differ."""
    spoil_if_movable(system, switches, t, switch)
    latch = switches.kinds[switch, PARTNER]
    if system.shape.order == 0 or (latch >= 0 and switches.held[latch]):
        return False
    if not find_slopes(system, t, NOW, SLOPE):
        return False
    if not is_moved(system, switches, t, switch):
        return False
    span = 0, system.shape.starts[levels]
    set_weights(system, NOW, span)
    length = abs(t - system.settings[START]) + abs(system.settings[SPAN_LENGTH])
    return bool(
        length * difference_across(system, switches, t, NOW, switch, other, span) > 1
    )


def kinked_reset(system: System, switches: Switches, t: float, event: int) -> int:
    """A resting switch on whose two sides an event's resets have other derivatives, or -1."""
    count, jumps, carried = len(switches.kinds), switches.jumps, switches.carried
    for switch in range(count):
        # One that is being crossed is moved only by rounding.
        if not is_resting(switches, switch) or switches.crossed[switch] == t:
            continue
        spoil_if_movable(system, switches, t, switch)
        if not (system.shape.order and is_moved(system, switches, t, switch)):
            continue
        for reset in range(jumps[event, FIRST_RESET], jumps[event, END_OF_RESETS]):
            below, above = carried[1], carried[2 + reset]
            for side in (-1.0, 1.0):
                switches.held[switch] = side
                evaluate_surfaces(system, switches, t, NOW, system.shape.order)
                out = below if side < 0 else above
                chain_rule(system, switches, count + len(jumps) + reset, out)
            switches.held[switch] = 0.0
            floor = KINK_FLOOR * given_atol(system, switches.rows[reset])
            for k in range(len(below)):
                size = (
                    input_size(system, k - 1) if 0 < k <= system.shape.inputs else 1.0
                )
                if abs(above[k] - below[k]) > SAME_SLOPE * abs(above[k]) + floor / (
                    size or 1.0
                ):
                    return switch
    return -1
