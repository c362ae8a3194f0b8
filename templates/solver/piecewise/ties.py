"""Crosses all the surfaces that are met at one instant, within rounding.

Those that a condition joins are crossed together, so that rounding cannot decide
`t >= a and t <= b`. The others are taken in turn. If an input moves them apart, both
orders are tried, and must agree.
"""

import math

from ..backend.arrays import Floats
from ..core.output import run_direction
from ..core.progress import GRAZING, NOT_FINITE, STOPPED, TIED
from ..core.resolution import SAME_TIME
from ..core.system import NOW, RTOL, SPAN_LENGTH, TOLERANCE, System
from ..core.tape import is_taped
from ..core.tolerances import input_size
from ..core.vectors import copy_numbers
from .crossing import pass_surface
from .one_sided import is_moved
from .switches import (
    BLUR,
    DELAY,
    GROUP,
    JOINING,
    NOISE,
    RETURNS,
    SEQUEL,
    SPEED,
    WAITING,
    WAY,
    Switches,
    are_parallel,
    cell,
    fail_at,
    measure_blurs,
    set_slope,
)
from .taping import arbitrary_shift

# Of the time or the span: a surface must clear its own rounding within it.
BRISK_MOMENT = 1e-11
# Relative: two times' derivatives that differ less are one, but for rounding.
SAME_SHIFT = 1e-9
# Relative: what two orders of the same crossings may differ by, at any rtol.
ORDER_NOISE = 1e-10


def cross(
    system: System, switches: Switches, t: float, later: float, end: float, switch: int
) -> int:
    """Take NOW across a surface at `t`, and on to `later`. Gives 0, or the status that ends the run."""
    numbers, count, tied = switches.numbers, len(switches.kinds), 0
    if numbers[WAY, switch] == 0:
        return fail_at(system, GRAZING, switch)
    if not set_slope(system, t):
        return fail_at(system, NOT_FINITE, switch)
    for other in range(count):
        numbers[JOINING, other], numbers[WAITING, other] = other == switch, 1.0
    if count > 1 and later == t and numbers[SEQUEL, switch] != RETURNS:
        way = numbers[WAY, switch]
        tied = keep_leaving(system, switches, t, end)
        if not numbers[WAITING, switch] or numbers[WAY, switch] != way:
            tied, numbers[WAY, switch] = 0, way
    if tied < 2:
        return pass_surface(system, switches, t, later, end, switch)
    if not measure_delays(system, switches, t):
        return cross_in_turn(system, switches, t, end, 0.0)
    if is_taped(system):
        system.progress.spoilt = True
        return cross_in_turn(system, switches, t, end, 0.0)

    logged, outcome = system.progress.logged, 0
    keep_copy(system, switches.copies[0])
    for lean in (0.0, -1.0, 1.0):
        restore_copy(system, switches.copies[0])
        system.progress.logged = logged
        status = cross_in_turn(system, switches, t, end, lean)
        if status > STOPPED:
            return status
        # Crossed together, they have only the right states, and no sensitivities.
        size = system.shape.starts[3 if lean > 0 else 1]
        if lean != 0 and (
            status != outcome or differs(system, switches.copies[1], size)
        ):
            return fail_at(system, TIED, switch)
        keep_copy(system, switches.copies[1])
        outcome = status
    return outcome


def is_brisk(system: System, switches: Switches, t: float, switch: int) -> bool:
    """Whether a surface moves so fast that rounding hardly blurs the time of its crossing."""
    moment = BRISK_MOMENT * (abs(t) + abs(system.settings[SPAN_LENGTH]))
    speed = abs(switches.numbers[SPEED, switch])
    blur = switches.numbers[BLUR, switch] + switches.numbers[NOISE, switch]
    return bool(blur < moment * speed < math.inf)


def keep_leaving(system: System, switches: Switches, t: float, end: float) -> int:
    """Keep WAITING only the surfaces that are leaving their cells at NOW. Sets their WAY, and counts them."""
    numbers, found = switches.numbers, 0
    ahead = run_direction(system, end)
    measure_blurs(system, switches, t, True)
    for switch in range(len(switches.kinds)):
        way = math.copysign(1.0, ahead * numbers[SPEED, switch])
        low, high = cell(switches, switch)
        gap = abs((high if way > 0 else low) - switches.values[0, switch])
        if (
            numbers[WAITING, switch]
            and gap <= numbers[BLUR, switch]
            and is_brisk(system, switches, t, switch)
        ):
            numbers[WAY, switch], found = way, found + 1
        else:
            numbers[WAITING, switch] = 0.0
    return found


def measure_delays(system: System, switches: Switches, t: float) -> bool:
    """Set the DELAY of the WAITING surfaces, for one arbitrary change. Gives whether they differ."""
    numbers, slopes, first, apart = switches.numbers, switches.carried[1], -1, False
    for switch in range(len(switches.kinds)):
        numbers[DELAY, switch] = 0.0
        if (system.shape.order or is_taped(system)) and numbers[WAITING, switch]:
            if is_taped(system):
                numbers[DELAY, switch] = (
                    arbitrary_shift(system, switches, t, switch)
                    / numbers[SPEED, switch]
                )
            else:
                is_moved(system, switches, t, switch)
            for a in range(system.shape.inputs):
                change = (input_size(system, a) or 1.0) / (a + math.pi)
                numbers[DELAY, switch] -= (
                    change * slopes[1 + a] / numbers[SPEED, switch]
                )
            first = switch if first < 0 else first
            apart = apart or not move_as_one(system, switches, first, switch)
    return apart


def move_as_one(system: System, switches: Switches, one: int, other: int) -> bool:
    a, b = switches.numbers[DELAY, one], switches.numbers[DELAY, other]
    return bool(
        abs(a - b)
        <= SAME_SHIFT * abs(a) + SAME_TIME * abs(system.settings[SPAN_LENGTH])
    )


def cross_in_turn(
    system: System, switches: Switches, t: float, end: float, lean: float
) -> int:
    """Cross the surfaces at NOW, in the order that they would have after `lean` times their DELAY."""
    numbers, kinds, count = switches.numbers, switches.kinds, len(switches.kinds)
    for switch in range(count):
        numbers[WAITING, switch] = 1.0
    while set_slope(system, t):
        if keep_leaving(system, switches, t, end) == 0:
            return 0
        first = -1
        for switch in range(count):
            if numbers[WAITING, switch] and (
                first < 0
                or lean * numbers[DELAY, switch] < lean * numbers[DELAY, first]
                and not move_as_one(system, switches, first, switch)
            ):
                first = switch
        for switch in range(count):
            joining = (
                numbers[WAITING, switch] != 0
                and (
                    kinds[switch, GROUP] == kinds[first, GROUP]
                    or are_parallel(system, switches, first, switch)
                )
                and (
                    lean == 0
                    or switch == first
                    or move_as_one(system, switches, first, switch)
                )
            )
            numbers[JOINING, switch] = joining
            numbers[WAITING, switch] *= not joining
        status = pass_surface(system, switches, t, t, end, first)
        if status != 0:
            return status
    return fail_at(system, NOT_FINITE, 0)


def keep_copy(system: System, copy: Floats) -> None:
    size = system.shape.starts[3]
    copy_numbers(copy, system.vectors[NOW], size)
    copy_numbers(copy[size:], system.inputs, len(system.inputs))


def restore_copy(system: System, copy: Floats) -> None:
    size = system.shape.starts[3]
    copy_numbers(system.vectors[NOW], copy, size)
    copy_numbers(system.inputs, copy[size:], len(system.inputs))


def differs(system: System, copy: Floats, size: int) -> bool:
    """Whether the first numbers of NOW differ from a copy by more than the tolerances explain."""
    now = system.vectors[NOW]
    floor = system.vectors[TOLERANCE]
    rtol = system.settings[RTOL]
    found = False
    for k in range(size):
        allowed = 10 * floor[k] + (10 * rtol + ORDER_NOISE) * abs(now[k])
        found = found or abs(now[k] - copy[k]) > allowed
    return found
