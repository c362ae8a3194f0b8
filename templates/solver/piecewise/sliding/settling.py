"""Brings all contacts into agreement at an instant, and logs what has changed."""

import math
from dataclasses import replace

from ...core.problem import DIRECT, RESTING, ROOT
from ...core.system import SLOPE, SPAN_LENGTH, START, Contacts, System
from ...core.work import spend
from ..beginning import PIECEWISE
from ..switches import (
    BAND,
    CONTINUOUS,
    EARLIER,
    PARTNER,
    Switches,
    are_parallel,
    is_any_stuck,
    log_event,
    manner_of,
    measure_bands,
    rate_of,
)
from .contacts import (
    drive_at,
    note_drifts,
    reached_root,
    refresh,
    shift_at_root,
    slip,
    stick,
    true_surface,
    would_hold,
)
from .shifts import keep_sensitivities, only_touches

SLIPS = 0.5  # added to a latch's number in the log
# Of the gap between the sides: a drive that passes a side by less is on it.
SHARE_MARGIN = 1e-9
# Of the gap between the sides: a smaller drive on the surface is 0 but for rounding.
NO_DRIVE = 1e-12


def review_stuck(system: System, switches: Switches, t: float, latch: int) -> bool:
    """Free a contact that a jump has moved, or whose share is out of range. Gives whether it did."""
    contact, share = switches.kinds[latch, PARTNER], switches.values[0, latch]
    side = math.copysign(1.0, share) if abs(share) > 1 + SHARE_MARGIN else 0.0
    if manner_of(switches, latch) != DIRECT:
        moved = true_surface(system, switches, t, latch) - switches.away[latch]
        if abs(moved) > switches.numbers[BAND, contact]:
            side = math.copysign(1.0, moved)
        measure_bands(system, switches, t)
    if side != 0:
        slip(system, switches, t, latch, side)
    return side != 0


def review_free(
    system: System,
    switches: Switches,
    t: float,
    ahead: float,
    latch: int,
    arrived: bool,
) -> bool:
    """Stick a contact that both sides drive into its surface. Gives whether anything changed."""
    contact, manner = switches.kinds[latch, PARTNER], manner_of(switches, latch)
    held, band = switches.held[contact], switches.numbers[BAND, contact]
    if manner == ROOT:
        on_it = arrived or held == 0
        return (
            on_it
            and would_hold(system, switches, t, latch)
            and stick(system, switches, t, latch)
        )
    if manner != DIRECT and held != 0:
        near = abs(switches.values[0, contact]) <= band + abs(switches.slack[contact])
        leaving = held * ahead * rate_of(system, switches, contact, SLOPE) > 0
        clear = (
            leaving
            and not (manner == RESTING and arrived)
            and not is_any_stuck(switches)
        )
        if clear or not (arrived or (near and not switches.away[contact])):
            return False
    still = manner == RESTING and (arrived or held == 0)
    on = drive_at(system, switches, t, ahead, latch, 0.0) if still else math.nan
    below = drive_at(system, switches, t, ahead, latch, -1.0)
    above = drive_at(system, switches, t, ahead, latch, 1.0)
    earlier = switches.numbers[EARLIER, contact]
    refresh(system, switches, t, latch)
    switches.numbers[EARLIER, contact] = earlier
    # A drive that would not move the surface by its band in the whole span is none.
    horizon = abs(t - system.settings[START]) + abs(system.settings[SPAN_LENGTH])
    least = SHARE_MARGIN * abs(below - above) + (
        0.0 if manner == DIRECT else band / horizon
    )
    up, down = below > least, above < -least
    if arrived and (down if held > 0 else up):
        # It has come from the other side, however slowly.
        up, down = below > -least, above < least
        up = up and (manner == DIRECT or (above if held < 0 else -below) < 0)
    if abs(on) <= NO_DRIVE * abs(below - above) or (up and down and manner != RESTING):
        return stick(system, switches, t, latch) or held == 0
    if held == 0 and below < -least and above > least and manner != DIRECT:
        switches.slack[latch] = 1.0
    if manner == DIRECT or arrived and not is_any_stuck(switches):
        return False
    idle = abs(below) <= least and abs(above) <= least
    if idle and is_any_stuck(switches) and switches.slack[contact] == 0:
        slip(system, switches, t, latch, held or 1.0)
        return bool(held == 0)
    # One that has yet to reach the surface will cross it in the ordinary way.
    before = held * switches.values[0, contact] > 0 and switches.slack[contact] == 0
    if before and not is_any_stuck(switches):
        return False
    if not arrived and up != down and held == (-1.0 if up else 1.0):
        slip(system, switches, t, latch, -held)
        return True
    return False


def settle_contacts(
    system: System,
    switches: Switches,
    t: float,
    ahead: float,
    crossed: int,
    direct: bool,
) -> int:
    """Change one contact at a time, the first that is wrong, as Murty's pivoting does.

    It takes those that are `direct`, or else the others. Gives how many changes it made, or -1 if
    they have no end, or the work runs out.
    """
    first, count = switches.first_latch, len(switches.kinds)
    for changes in range(20 + 10 * (count - first)):
        changed = False
        for latch in range(first, count):
            if changed or (manner_of(switches, latch) == DIRECT) != direct:
                continue
            measure_bands(system, switches, t)
            arrived = switches.kinds[latch, PARTNER] == crossed
            if switches.held[latch]:
                changed = review_stuck(system, switches, t, latch)
            else:
                changed = review_free(system, switches, t, ahead, latch, arrived)
            crossed = -1 if changed and arrived else crossed
        if not changed:
            return changes
        if spend(system):
            break
    return -1


def note_twins(system: System, switches: Switches, t: float, latch: int) -> None:
    """Look for a jump on a surface that only the inputs' values make the same as a contact's."""
    contact = switches.kinds[latch, PARTNER]
    true_surface(system, switches, t, latch)
    for k in range(switches.first_latch):
        near = abs(switches.values[0, k]) <= switches.numbers[BAND, k]
        jumps = k != contact and not switches.kinds[k, CONTINUOUS]
        if near and jumps and are_parallel(system, switches, k, contact):
            system.progress.twinned = 1 + k
    measure_bands(system, switches, t)


def finish_contacts(system: System, switches: Switches, t: float) -> int:
    """Once all agree at an instant: log what has stuck or slipped. Gives 0, or the status that ends the run."""
    progress, log = system.progress, system.log
    for latch in range(switches.first_latch, len(switches.kinds)):
        stuck = switches.held[latch]
        if stuck != switches.crossed[latch]:
            last = progress.logged - 1
            # This takes the place of the crossing that led to it.
            if stuck and 0 <= last < len(log) and log[last, 0] == t:
                progress.logged -= log[last, 1] == switches.kinds[latch, PARTNER]
            log_event(system, switches, t, latch + SLIPS * (1 - stuck))
            switches.crossed[latch], progress.spoilt = stuck, True
            if stuck:
                note_twins(system, switches, t, latch)
        if stuck and system.shape.order and manner_of(switches, latch) != DIRECT:
            status = keep_sensitivities(system, switches, t, latch)
            if status != 0:
                return status
    return 0


STICKING = replace(
    PIECEWISE,
    contacts=Contacts(
        settle_contacts=settle_contacts,
        finish_contacts=finish_contacts,
        note_drifts=note_drifts,
        slip=slip,
        only_touches=only_touches,
        reached_root=reached_root,
        would_hold=would_hold,
        shift_at_root=shift_at_root,
    ),
)
