"""Finds when a surface leaves its cell, in a window that has been sampled."""

import math

from ..core.problem import SIDE, WHOLE
from ..core.resolution import FEW_ROUNDINGS, FIRST_INSTANT, ONE_ROUNDING
from ..core.sweeps import linearise
from ..core.system import SPARE, TRIAL, System
from .sampling import evaluate_within, node_time
from .switches import (
    BAND,
    KIND,
    NODES,
    NOISE,
    PARTNER,
    REPORTED,
    SEQUEL,
    STAYS,
    WAY,
    Switches,
    cell,
    is_resting,
)
from .touching import look_ahead

# Of the step: it ends the search near the time 0, where floats are dense.
FINEST_BRACKET = 1e-19


def is_singular(
    system: System, switches: Switches, work: object, t: float, h: float, time: float
) -> bool:
    """Whether the rates are not numbers at some time in the step, as they may not be just at a surface."""
    evaluate_within(system, switches, work, t, h, time, False)
    linearise(system, time, TRIAL, SPARE, 0, 0)
    total = 0.0
    for row in range(system.shape.rows):
        total += system.vectors[SPARE, row]
    return math.isnan(total)


def exit_time(
    system: System,
    switches: Switches,
    work: object,
    t: float,
    h: float,
    start: float,
    stop: float,
    switch: int,
) -> float:
    """The first time in a window that a surface is out of its cell, or NaN. Sets its WAY and SEQUEL."""
    numbers, kinds, samples = switches.numbers, switches.kinds, switches.samples
    (low, high), noise = cell(switches, switch), numbers[NOISE, switch]
    resting, plain = is_resting(switches, switch), kinds[switch, PARTNER] < 0
    # Just after a flat crossing, the dense output's own error may hide the way that it has gone.
    doubt = noise + numbers[BAND, switch] * (
        plain and (resting or switches.crossed[switch] == t)
    )
    for node in range(NODES):
        surface, previous = samples[node, switch], samples[max(node - 1, 0), switch]
        came = low < previous < high or (plain and switches.away[switch] != 0)
        arrived = came and low < high and surface in (low, high)
        if not (arrived or surface < low or surface > high):
            continue
        way = 1.0 if surface > high or surface == high > low else -1.0
        bound, time = high if way > 0 else low, node_time(start, stop, node)
        gap = surface - bound
        if abs(gap) <= doubt and switch < switches.first_latch:
            gap = look_ahead(system, switches, work, t, h, time, switch, bound, doubt)
        if resting and abs(gap) <= noise:
            continue
        if resting and (node <= 1 or way * gap < 0 or previous != bound):
            numbers[WAY, switch] = -way if way * gap < 0 else way
            return node_time(start, stop, max(node - 1, 0))
        stays = gap == 0 and switches.slack[switch] == 0
        if way * gap < 0 or 0 < abs(gap) <= noise:
            continue
        if stays and kinds[switch, KIND] == WHOLE and way < 0:
            continue
        numbers[WAY, switch] = way
        numbers[SEQUEL, switch] = STAYS * (
            stays and plain and kinds[switch, KIND] == SIDE
        )
        bracket = node_time(start, stop, max(node - 1, 0)), time
        depths = way * (bound - previous), way * (bound - surface)
        return time_at_bound(
            system, switches, work, t, h, switch, bound, bracket, depths
        )
    return math.nan


def time_at_bound(
    system: System,
    switches: Switches,
    work: object,
    t: float,
    h: float,
    switch: int,
    bound: float,
    bracket: tuple[float, float],
    depths: tuple[float, float],
) -> float:
    """By the Illinois method, between a time inside the cell and one outside it."""
    (a, b), (inside, outside) = bracket, depths
    way, last = switches.numbers[WAY, switch], 0
    for iteration in range(200):
        time = (a + b) / 2
        if (
            (outside == 0 and inside > 0)
            or time in (a, b)
            or abs(b - a) < FINEST_BRACKET * abs(h)
        ):
            break
        if inside > 0 and iteration % 6 < 5:
            guess = a + (b - a) * inside / (inside - outside)
            nudge = math.copysign(ONE_ROUNDING * abs(guess), b - a)
            guess += nudge if guess == a else -nudge if guess == b else 0.0
            time = guess if (guess - a) * (b - guess) > 0 else time
        evaluate_within(system, switches, work, t, h, time, False)
        depth = way * (bound - switches.values[0, switch])
        if depth < 0 or (depth == 0 and inside > 0):
            b = time
            outside = depth
            inside = inside / 2 if last < 0 else inside
            last = -1
        else:
            a = time
            inside = depth
            outside = outside / 2 if last > 0 else outside
            last = 1
    if (
        outside == 0
        and switches.kinds[switch, REPORTED]
        and is_singular(system, switches, work, t, h, b)
    ):
        return b + math.copysign(max(FEW_ROUNDINGS * abs(b), FIRST_INSTANT * abs(h)), h)
    return b
