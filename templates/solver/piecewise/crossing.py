"""Takes a solution across a surface, unless it only grazes it."""

import math

from ..core.output import run_direction
from ..core.progress import GRAZING, NOT_FINITE, ONE_SIDED, PILE_UP, STOPPED
from ..core.resolution import TINY
from ..core.starting import UNIT_WEIGHT
from ..core.system import NOW, SLOPE, SPAN_LENGTH, START, System
from ..core.tape import LEFT, REACHED, is_taped
from ..core.vectors import combine
from .measuring import (
    AFTER,
    BEFORE,
    FLATLY,
    keep_measures,
    note_blurred_conditions,
    rate_doubt,
)
from .one_sided import is_moved, is_one_sided
from .resolving import change_switches, resolve
from .saltation import move_in_time, move_to_crossing
from .switches import (
    BAND,
    CONTINUOUS,
    CURVATURE,
    EARLIER,
    MOVING,
    PARTNER,
    REPORTED,
    RETURNS,
    SEQUEL,
    STAYS,
    WAY,
    Switches,
    beyond,
    difference_across,
    fail_at,
    is_resting,
    is_root,
    matters,
    measure_bands,
    rate_of,
    would_fire,
)
from .taping import spoil_if_movable, tape_crossing

# In tolerances: a jump in the rates that does so much in so short a time is an impulse.
IMPULSIVE = 1e5


def forget_crossing(switches: Switches) -> None:
    switches.latest[0] = math.inf
    for k in range(switches.carried.shape[1]):
        switches.carried[0, k] = 0.0
    for event in range(len(switches.jumps)):
        switches.pending[event] = 0.0


def remember_surfaces(switches: Switches) -> None:
    for switch in range(len(switches.kinds)):
        switches.numbers[EARLIER, switch] = switches.values[0, switch]


def needs_impulse(
    system: System, switches: Switches, t: float, switch: int, horizon: float
) -> bool:
    """Whether the rates jump at a surface that an input may move."""
    shape, first, movable = system.shape, switches.first, False
    for k in range(len(first) if shape.order else 0):
        movable = movable or (first[k, 1] == switch and first[k, 2] != shape.rows - 1)
    if not movable or switches.kinds[switch, CONTINUOUS]:
        return False
    other = beyond(switches, switch, switches.numbers[WAY, switch])
    states = 0, shape.starts[1]
    jump = difference_across(system, switches, t, NOW, switch, other, states)
    return horizon * jump > IMPULSIVE


def end_measures(system: System, switches: Switches, t: float) -> None:
    """Show the measures the end of the run, if it has come. Its time is fixed."""
    settings, end = system.settings, system.times[-1]
    if len(switches.moments) and (t - end) * (end - settings[START]) >= 0:
        forget_crossing(switches)
        keep_measures(system, switches, t, AFTER)


def check_resting(system: System, switches: Switches, t: float) -> int:
    """A solution that stays on a surface has sensitivities only if both sides agree."""
    for switch in range(len(switches.kinds)):
        for other in (-1.0, 1.0):
            if is_resting(switches, switch) and is_one_sided(
                system, switches, t, switch, other, system.shape.order + 1
            ):
                return fail_at(system, ONE_SIDED, switch)
    system.surfaces.contacts.note_drifts(system, switches, t)
    end_measures(system, switches, t)
    return 0


def follows_crossing(switches: Switches, t: float) -> bool:
    """Whether the last crossing was at `t`, and an input moves it, or may have."""
    found = False
    for k in range(1, switches.carried.shape[1] if switches.latest[0] == t else 0):
        found = found or switches.carried[0, k] != 0
    for switch in range(switches.first_latch if math.isnan(switches.latest[0]) else 0):
        found = found or switches.crossed[switch] == t
    return bool(found)


def put_off(
    system: System, switches: Switches, t: float, switch: int, moved: bool
) -> int:
    """Leave a surface uncrossed. Sensitivities that were `moved` to a crossing's time go back."""
    if moved and not move_in_time(system, t, switches.carried[0], -1.0):
        return fail_at(system, NOT_FINITE, switch)
    return 0


def pass_surface(
    system: System, switches: Switches, t: float, later: float, end: float, switch: int
) -> int:
    """Take NOW across a surface at `t`, with those that are JOINING it, and on to `later`.

    SLOPE is set. Gives 0, or the status that ends the run.
    """
    shape, numbers, way = system.shape, switches.numbers, switches.numbers[WAY, switch]
    length = end - system.settings[START]
    system.progress.crossings += 1
    system.progress.failing = switch
    system.surfaces.contacts.note_drifts(system, switches, t)
    measure_bands(system, switches, t)
    remember_surfaces(switches)
    rate, band = rate_of(system, switches, switch, SLOPE), numbers[BAND, switch]
    sequel, moving = numbers[SEQUEL, switch], switches.kinds[switch, MOVING]
    # A short run does not make a brisk crossing flat.
    horizon = max(abs(length), abs(system.settings[SPAN_LENGTH]))
    doubt = min(horizon, math.sqrt(2 * band / (numbers[CURVATURE, switch] + TINY)))
    tangential = abs(rate) * doubt <= 2 * band and (band > 0 or rate == 0)
    # At a kink, or where no state is in the surface, a rate that contradicts the crossing is only noise.
    kink = switches.kinds[switch, CONTINUOUS] and not switches.kinds[switch, REPORTED]
    noisy = (kink or not moving) and rate * way * length < 0
    tangential = tangential or bool(noisy or sequel == RETURNS)
    if tangential:
        spoil_if_movable(system, switches, t, switch)
    # A rest that begins or ends flatly at another crossing does so because of it, and moves with it.
    rests = is_resting(switches, switch) or sequel == STAYS
    flat = tangential and rests and switches.kinds[switch, PARTNER] < 0
    if flat and is_taped(system) and t != system.settings[START]:
        system.progress.spoilt = True
    caused = flat and shape.order > 0 and follows_crossing(switches, t)
    if not caused:
        forget_crossing(switches)
    elif switches.latest[0] != t or not move_in_time(
        system, t, switches.carried[0], 1.0
    ):
        return fail_at(system, GRAZING, switch)
    rooted = is_root(switches, switch) and system.surfaces.contacts.would_hold(
        system, switches, t, switches.kinds[switch, PARTNER]
    )
    if is_resting(switches, switch):
        tangential = True
        if is_one_sided(system, switches, t, switch, -way, shape.order) or (
            would_fire(system, switches, t, NOW, switch, way)
            and is_moved(system, switches, t, switch)
        ):
            return fail_at(system, ONE_SIDED, switch)
    elif sequel == RETURNS or (sequel == STAYS and rate == 0):
        pass  # nothing that is in doubt moves it there
    elif rooted:
        tangential = rate == 0
    elif tangential and system.surfaces.contacts.only_touches(
        system, switches, t, NOW, switch, way, doubt
    ):
        if switches.slack[switch] == 0 < band:
            switches.slack[switch], switches.away[switch] = way * 2 * band, 0.0
            return put_off(system, switches, t, switch, caused)
        tangential = rate == 0
    elif tangential and switch >= switches.first_latch:
        tangential = rate == 0
    elif tangential and needs_impulse(system, switches, t, switch, horizon):
        return fail_at(system, GRAZING, switch)
    elif tangential and later == t and matters(system, switches, t, NOW, switch, doubt):
        again = abs(t - switches.crossed[switch]) <= 20 * doubt and doubt < horizon
        return fail_at(system, PILE_UP if again else GRAZING, switch)
    elif (
        tangential
        and later == t
        and moving
        and switches.kinds[switch, CONTINUOUS]
        and switches.slack[switch] == 0 < band
    ):
        # This may be only noise in a solution that settles on a kink. Wait until it is more.
        switches.slack[switch], switches.away[switch] = way * 2 * band, 0.0
        note_blurred_conditions(system, switches, t)
        return put_off(system, switches, t, switch, caused)
    moved = shape.order > 0 and not tangential
    time_doubt = FLATLY if tangential and not caused else 0
    if not tangential and len(switches.moments) and switches.kinds[switch, CONTINUOUS]:
        time_doubt = rate_doubt(system, switches, t, switch, rate)
    if not tangential:
        tape_crossing(system, switches, t, REACHED, rate, switch)
    if moved and not move_to_crossing(system, switches, t, switch, rate):
        return fail_at(system, NOT_FINITE, switch)
    combine(system, NOW, NOW, later - t, UNIT_WEIGHT, SLOPE, (0, shape.starts[1]))
    if rooted and later == t:
        system.surfaces.contacts.shift_at_root(
            system, switches, t, switches.kinds[switch, PARTNER], 0.0
        )
    switches.carried[0, 0], switches.latest[0] = time_doubt, later
    keep_measures(system, switches, later, BEFORE)

    change_switches(system, switches, later, run_direction(system, end), switch)
    status = resolve(
        system,
        switches,
        later,
        run_direction(system, end),
        switch if switch < switches.first_latch and not (flat or sequel) else -1,
        0.0 if tangential else abs(rate),
    )
    keep_measures(system, switches, later, AFTER)
    if (
        (moved or caused)
        and status in (0, STOPPED)
        and not move_in_time(system, later, switches.carried[0], -1.0)
    ):
        return fail_at(system, NOT_FINITE, switch)
    if status == 0 and not tangential:
        tape_crossing(system, switches, later, LEFT, rate, switch)
    if status == 0:
        end_measures(system, switches, later)
    return status
