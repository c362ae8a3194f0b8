"""Sticks one contact or lets it slip, and tries what either would do."""

import math

from ...core.problem import DIRECT, ROOT
from ...core.starting import find_slopes
from ...core.system import NOW, OTHER, RTOL, SLOPE, System
from ..switches import (
    BAND,
    BLUR,
    EARLIER,
    PARTNER,
    SPEED,
    WAY,
    Switches,
    evaluate_surfaces,
    hold,
    manner_of,
    measure_bands,
    measure_blurs,
    rate_of,
    set_slope,
)

# In roundings of its surface: how far off it a root's contact is set free.
SLIP_OFFSET = 2e5
HELD_MARGIN = 1e-12  # a share that passes 1 by so little does so only by rounding
# Of the surface's terms: from farther off, a root is not worth looking at.
NEAR_ROOT = 1e-8
# In roundings of its surface: beyond SLIP_OFFSET, where the approach has lost its digits.
AT_ROOT = 1e6


def true_surface(system: System, switches: Switches, t: float, latch: int) -> float:
    """A stuck contact's surface at NOW. The surfaces and their bands are left as if it were not stuck."""
    switches.held[latch] = 0.0
    measure_bands(system, switches, t)
    switches.held[latch] = 1.0
    return float(switches.values[0, switches.kinds[latch, PARTNER]])


def note_drifts(system: System, switches: Switches, t: float) -> None:
    """The steps' errors move a surface a little. Only a jump beyond that frees its contact."""
    for latch in range(switches.first_latch, len(switches.kinds)):
        if switches.held[latch]:
            switches.held[latch] = 0.0
            evaluate_surfaces(system, switches, t, NOW, 0)
            switches.held[latch] = 1.0
            switches.away[latch] = switches.values[0, switches.kinds[latch, PARTNER]]


def drive_at(
    system: System, switches: Switches, t: float, ahead: float, latch: int, side: float
) -> float:
    """How one side of a contact drives its surface, at NOW. SLOPE is left as it is there."""
    contact = switches.kinds[latch, PARTNER]
    held, stuck = switches.held[contact], switches.held[latch]
    switches.held[contact], switches.held[latch], drive = side, 0.0, math.nan
    if system.rates.consistent_start(system, t) and set_slope(system, t):
        evaluate_surfaces(system, switches, t, NOW, 1)
        drive = ahead * rate_of(system, switches, contact, SLOPE)
        if manner_of(switches, latch) == DIRECT:
            drive = switches.values[0, contact]
    switches.held[contact], switches.held[latch] = held, stuck
    return drive


def refresh(system: System, switches: Switches, t: float, latch: int) -> bool:
    """Make NOW, SLOPE and the surfaces agree with a contact's switches. Its own have not jumped."""
    found = system.rates.consistent_start(system, t) and set_slope(system, t)
    measure_bands(system, switches, t)
    contact = switches.kinds[latch, PARTNER]
    switches.numbers[EARLIER, contact] = switches.values[0, contact]
    return found


def slip(system: System, switches: Switches, t: float, latch: int, side: float) -> None:
    """Let a contact go to one side. It leaves so slowly that errors must not bring it back."""
    contact = switches.kinds[latch, PARTNER]
    switches.held[latch] = 0.0
    if manner_of(switches, latch) == ROOT and refresh(system, switches, t, latch):
        # Its slope is infinite on the surface itself.
        measure_blurs(system, switches, t, False)
        offset = SLIP_OFFSET * switches.numbers[BLUR, contact]
        if abs(switches.values[0, contact]) < offset:
            shift_at_root(system, switches, t, latch, side * offset)
    switches.held[contact] = side
    refresh(system, switches, t, latch)
    hold(switches, contact, side)
    switches.slack[contact] -= side * 2 * switches.numbers[BAND, contact]
    switches.away[contact] = 0.0


def stick(system: System, switches: Switches, t: float, latch: int) -> bool:
    """Gives whether it can: one that the others already hold still has no share of its own."""
    contact = switches.kinds[latch, PARTNER]
    side, switches.away[latch] = switches.held[contact], switches.values[0, contact]
    switches.held[latch], switches.held[contact] = 1.0, 0.0
    switches.slack[contact] = switches.away[contact] = 0.0
    if (
        refresh(system, switches, t, latch)
        and abs(switches.values[0, latch]) < math.inf
    ):
        return True
    slip(system, switches, t, latch, side or 1.0)
    return False


def would_hold(system: System, switches: Switches, t: float, latch: int) -> bool:
    """Whether a free contact would have its share in range, if it were stuck."""
    contact = switches.kinds[latch, PARTNER]
    held = switches.held[contact]
    switches.held[latch], switches.held[contact] = 1.0, 0.0
    found = system.rates.consistent_start(system, t)
    evaluate_surfaces(system, switches, t, NOW, 0)
    found = found and abs(switches.values[0, latch]) <= 1 + HELD_MARGIN
    switches.held[latch], switches.held[contact] = 0.0, held
    system.rates.consistent_start(system, t)
    measure_bands(system, switches, t)
    return found


def reached_root(system: System, switches: Switches, t: float, h: float) -> int:
    """A contact that a root has all but brought NOW to, or -1. No step can cross its surface."""
    numbers = switches.numbers
    for latch in range(switches.first_latch, len(switches.kinds)):
        contact = switches.kinds[latch, PARTNER]
        held = switches.held[contact]
        if manner_of(switches, latch) != ROOT or held == 0:
            continue
        gap = held * switches.values[0, contact]
        if gap * system.settings[RTOL] > NEAR_ROOT * numbers[BAND, contact]:
            continue
        if find_slopes(system, t, NOW, SLOPE):
            measure_blurs(system, switches, t, True)
            near = (
                gap <= AT_ROOT * numbers[BLUR, contact]
                and held * h * numbers[SPEED, contact] < 0
            )
            if near and would_hold(system, switches, t, latch):
                numbers[WAY, contact] = -held
                return int(contact)
    return -1


def shift_at_root(
    system: System, switches: Switches, t: float, latch: int, target: float
) -> None:
    """Move NOW until a free contact's surface has a value, by what its rates would change if it stuck."""
    contact, vectors = switches.kinds[latch, PARTNER], system.vectors
    held, found = switches.held[contact], set_slope(system, t)
    evaluate_surfaces(system, switches, t, NOW, 1)
    gap, rate = target - switches.values[0, contact], rate_of(
        system, switches, contact, SLOPE
    )
    switches.held[latch], switches.held[contact] = 1.0, 0.0
    found = (
        found
        and system.rates.consistent_start(system, t)
        and find_slopes(system, t, NOW, OTHER)
    )
    for row in range(system.shape.states if found and abs(rate) > 0 else 0):
        vectors[NOW, row] += gap / rate * (vectors[SLOPE, row] - vectors[OTHER, row])
    switches.held[latch], switches.held[contact] = 0.0, held
    refresh(system, switches, t, latch)
