"""Crossings of a surface that a fast state moves.

Such a state's rate is its small distance from a slow solution, times its stiffness. Within a long
step the dense output leaves that distance in doubt, and so the derivatives of the crossing's time.
Ever shorter steps towards the surface remove all of that but rounding.
"""

import math

from ..core.scales import given_atol
from ..core.starting import find_slopes
from ..core.system import FIXED_STEP, OTHER, RTOL, TRIAL, System
from ..core.tape import is_taped
from .sampling import evaluate_within, fit_series, series_slope
from .switches import (
    BAND,
    CONTINUOUS,
    CURVATURE,
    MOVING,
    REPORTED,
    Switches,
    evaluate_surfaces,
    rate_of,
)

TINY_MOVE = 1e-8  # of the states, as a share of their sizes
FAST = 100.0  # how many times a rate must magnify such a move to count as fast
NOTED_ERROR = 1e-4  # of a crossing's derivatives, for a warning
# As a share of the time: a step is not shortened further to follow a fast state.
SHORTEST_FOR_FAST = 1e-11


def rate_at_trial(system: System, switches: Switches, t: float, switch: int) -> float:
    """That of a surface which has been evaluated to first order, or NaN."""
    if not find_slopes(system, t, TRIAL, OTHER):
        return math.nan
    system.rates.complete_rates(system, OTHER)
    return rate_of(system, switches, switch, OTHER)


def rate_response(
    system: System, switches: Switches, t: float, switch: int, rate: float, floor: float
) -> float:
    """The change in that `rate` over a relative change in the states. TRIAL is left moved.

    With a `floor` of 1, a state is as large as the tolerances take it to be; with 0, as rounding does.
    """
    settings, state = system.settings, system.vectors[TRIAL]
    for row in range(system.shape.states):
        least = floor * given_atol(system, row) / settings[RTOL]
        state[row] += TINY_MOVE * (abs(state[row]) + least) * math.cos(2.4 * row)
    return abs(rate_at_trial(system, switches, t, switch) - rate) / TINY_MOVE


def needs_shorter_step(
    system: System,
    switches: Switches,
    work: object,
    t: float,
    h: float,
    window: tuple[float, float],
    when: float,
    switch: int,
) -> bool:
    """For the derivatives of a crossing that has just been found in a sampled window."""
    kinds, numbers, (start, stop) = switches.kinds, switches.numbers, window
    # A kink needs one derivative fewer, and one that is not in the equations needs none.
    order = max(system.shape.order, int(is_taped(system))) - kinds[switch, CONTINUOUS]
    unneeded = kinds[switch, CONTINUOUS] and not kinds[switch, REPORTED]
    if (
        order < 1
        or unneeded
        or system.settings[FIXED_STEP]
        or not kinds[switch, MOVING]
    ):
        return False
    fit_series(switches.samples, switch, switches.series)
    speed = abs(
        2
        * series_slope(switches.series, (when - start) / (stop - start))
        / (stop - start)
    )
    # Only a long step shows that a surface is grazed.
    if not speed**2 > 100 * numbers[BAND, switch] * numbers[CURVATURE, switch]:
        return False
    evaluate_within(system, switches, work, t, h, when, True)
    evaluate_surfaces(system, switches, when, TRIAL, 1)
    rate = rate_at_trial(system, switches, when, switch)
    response = rate_response(system, switches, when, switch, rate, 1.0)
    if not response > FAST * speed:
        return False
    size = numbers[BAND, switch] / system.settings[RTOL]
    if response * abs(h) > FAST * size and abs(h) > SHORTEST_FOR_FAST * abs(when):
        return True
    rate = rate_at_trial(system, switches, when, switch)
    error = (
        5e-17
        * (rate_response(system, switches, when, switch, rate, 0.0) / speed) ** order
    )
    if error > NOTED_ERROR:
        system.progress.rounded_away = max(
            system.progress.rounded_away, min(error, 1.0)
        )
    return False
