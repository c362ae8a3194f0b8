"""What happens at one instant: switches change and events fire, until all agree."""

import math

import numpy as np

from ..core.problem import BETA, FIRED_ON_EDGE, WHOLE
from ..core.progress import NOT_FINITE, ONE_SIDED, PILE_UP, SLIDING, STOPPED
from ..core.resolution import ROUNDED_SUM
from ..core.scales import drop_guesses
from ..core.system import NOW, SLOPE, START, System
from ..core.tape import RESET
from ..core.work import spend
from .measuring import DURING, keep_measures
from .one_sided import kinked_reset
from .saltation import apply_resets
from .switches import (
    BAND,
    EARLIER,
    END_OF_RESETS,
    FIRST_RESET,
    GROUP,
    IS_BETA,
    JOINING,
    KIND,
    MOVING,
    PARTNER,
    REPORTED,
    SEQUEL,
    SPEED,
    STAYS,
    STOPS,
    WAY,
    Switches,
    beyond,
    evaluate_surfaces,
    fail_at,
    hold,
    is_resting,
    log_event,
    measure_bands,
    measure_blurs,
    rate_of,
    set_slope,
    side_of,
    snapped,
    value_for,
)
from .taping import tape_crossing

# Of its speed before: a reset that leaves a surface less has stopped it.
LEFT_AT_REST = 1e-12
TURNED_BACK = 1e-9  # of its speed before: a rate so far the other way has really turned


def change_switches(
    system: System, switches: Switches, t: float, ahead: float, first: int
) -> None:
    """Put the JOINING switches on their surfaces, as x == 1 needs, and then beyond them."""
    numbers, count, risen, fallen = switches.numbers, len(switches.kinds), False, False
    for latch in range(switches.first_latch, count):
        if numbers[JOINING, latch]:
            numbers[JOINING, latch] = 0.0
            system.surfaces.contacts.slip(
                system, switches, t, latch, numbers[WAY, latch]
            )
    for switch in range(count):
        if numbers[JOINING, switch]:
            if switches.kinds[switch, REPORTED] and not is_resting(switches, switch):
                log_event(system, switches, t, switch)
            switches.away[switch], switches.crossed[switch] = 0.0, t
            if switches.kinds[switch, KIND] != WHOLE:
                switches.held[switch] = 0.0
            elif numbers[WAY, switch] > 0:
                switches.held[switch], risen = switches.held[switch] + 1, True
            else:
                fallen = True
    for _ in range(count if risen else 0):
        if not follow_jumps(system, switches, t, first):
            break
    notice_conditions(system, switches, t)
    for switch in range(count):
        joining = numbers[JOINING, switch] != 0
        linked = switches.kinds[switch, GROUP] == switches.kinds[first, GROUP]
        if joining or (risen and linked and is_resting(switches, switch)):
            way = numbers[WAY, switch] if joining else 0.0
            if switch != first:
                # One such as abs(t - 1) is turned back by an earlier switch.
                measure_blurs(system, switches, t, True)
                way = np.sign(ahead * numbers[SPEED, switch]) or way
            stays = joining and numbers[SEQUEL, switch] == STAYS
            hold(switches, switch, 0.0 if stays else side_of(switches, switch, way))
    for _ in range(count if fallen else 0):
        if not follow_jumps(system, switches, t, first):
            break


def follow_jumps(system: System, switches: Switches, t: float, spared: int) -> bool:
    """Set each switch whose surface has jumped by where that is. Gives whether any changed."""
    numbers, changed = switches.numbers, False
    measure_blurs(system, switches, t, True)
    for switch in range(len(switches.kinds)):
        if switch != spared and has_jumped(switches, switch):
            value = value_for(switches, switch, snapped(switches, switch))
            changed = changed or value != switches.held[switch]
            hold(switches, switch, value)
            numbers[EARLIER, switch] = switches.values[0, switch]
            numbers[JOINING, switch] = 0.0
    return changed


def has_jumped(switches: Switches, switch: int) -> bool:
    surface, earlier = switches.values[0, switch], switches.numbers[EARLIER, switch]
    limit = switches.numbers[BAND, switch] + ROUNDED_SUM * abs(earlier)
    return switches.kinds[switch, KIND] < BETA and not (
        abs(surface - earlier) <= limit or np.isnan(surface)
    )


def notice_conditions(system: System, switches: Switches, t: float) -> None:
    """Mark the events whose conditions have turned true. A beta error acts both ways."""
    keep_measures(system, switches, t, DURING)
    evaluate_surfaces(system, switches, t, NOW, 0)
    for event in range(len(switches.jumps)):
        true = switches.values[0, len(switches.kinds) + event]
        passed = (
            t == system.settings[START] and 0 < switches.notes[event] < FIRED_ON_EDGE
        )
        if true != switches.true[event] and (
            (true and not passed) or switches.jumps[event, IS_BETA]
        ):
            switches.pending[event] = 1.0
        switches.true[event] = true


def fire(system: System, switches: Switches, t: float, event: int) -> None:
    log_event(system, switches, t, len(switches.kinds) + event)
    tape_crossing(system, switches, t, RESET, 0.0, event)
    apply_resets(system, switches, t, event)
    if switches.notes[event] != FIRED_ON_EDGE:
        switches.notes[event] = 0.0


def resolve(
    system: System,
    switches: Switches,
    t: float,
    ahead: float,
    crossed: int,
    speed: float,
) -> int:
    """Fire events and change switches, at one instant, until all agree with NOW.

    The switch `crossed`, unless it is -1, has just changed as its surface came at `speed`.
    """
    count, numbers, jumps = len(switches.kinds), switches.numbers, switches.jumps
    reset = stop = False
    for _ in range(20 + 3 * (count + len(jumps))):
        status = spend(system)
        if status != 0:
            return status
        notice_conditions(system, switches, t)
        fired = False
        for event in range(len(jumps)):
            if switches.pending[event]:
                switches.pending[event], fired = 0.0, True
                kink = kinked_reset(system, switches, t, event)
                if kink >= 0:
                    return fail_at(system, ONE_SIDED, kink)
                fire(system, switches, t, event)
                reset = reset or jumps[event, END_OF_RESETS] > jumps[event, FIRST_RESET]
                stop = stop or jumps[event, STOPS] != 0
        if not system.rates.consistent_start(system, t):
            return fail_at(system, NOT_FINITE, crossed)
        if (stop or fired) and not system.rates.project_jump(system, t):
            return fail_at(system, NOT_FINITE, crossed)
        if stop:
            return STOPPED
        if fired and drop_guesses(system):
            measure_bands(system, switches, t)

        pivots = system.surfaces.contacts.settle_contacts(
            system, switches, t, ahead, crossed, True
        )
        if pivots < 0:
            return spend(system) or fail_at(system, SLIDING, switches.first_latch)
        if pivots:
            crossed = -1
            continue

        # A surface that has jumped sets its switch by where it is,
        held, earlier = switches.held[crossed], numbers[EARLIER, crossed]
        changed = follow_jumps(system, switches, t, -1)
        if crossed >= 0 and numbers[EARLIER, crossed] != earlier:
            if switches.held[crossed] != held and not reset:
                return fail_at(system, SLIDING, crossed)
            crossed = -1
        if changed:
            continue

        # and one at a bound by where it is going.
        if not set_slope(system, t):
            return fail_at(system, NOT_FINITE, crossed)
        pivots = system.surfaces.contacts.settle_contacts(
            system, switches, t, ahead, crossed, False
        )
        if pivots < 0:
            return spend(system) or fail_at(system, SLIDING, switches.first_latch)
        if pivots:
            latch = switches.kinds[crossed, PARTNER]
            crossed = -1 if latch >= 0 else crossed
            continue
        for switch in range(count):
            held = switches.held[switch]
            at_floor = (
                switches.kinds[switch, KIND] == WHOLE
                and snapped(switches, switch) == held
            )
            if not (switch == crossed or at_floor or is_resting(switches, switch)):
                continue
            rate = ahead * rate_of(system, switches, switch, SLOPE)
            if switch != crossed:
                if rate < 0 or (rate > 0 and not at_floor):
                    held = beyond(switches, switch, math.copysign(1.0, rate))
            elif not switches.kinds[switch, MOVING]:
                pass  # only the time moves it, and the next step shows if that turns it back
            elif reset and rate * numbers[WAY, switch] <= LEFT_AT_REST * speed:
                held, crossed = beyond(switches, switch, -numbers[WAY, switch]), -1
            elif speed > 0 and rate * numbers[WAY, switch] < -TURNED_BACK * speed:
                return fail_at(system, SLIDING, switch)
            if held != switches.held[switch] or switch == crossed:
                changed = changed or held != switches.held[switch]
                hold(switches, switch, held)
        if not changed:
            if not system.rates.project_jump(system, t):
                return fail_at(system, NOT_FINITE, crossed)
            return system.surfaces.contacts.finish_contacts(system, switches, t)
    return fail_at(system, PILE_UP, crossed)
