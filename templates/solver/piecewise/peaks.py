"""Finds the peaks of a measure's quantity that its rate's surface does not show.

The rate of a fast state is the small difference of large terms. The tolerances may leave it wholly
in doubt, though the state itself is accurate. So each window is searched for a peak as well, and the
derivatives of its time come from differences of the dense output.
"""

import math

from ..backend.arrays import Floats
from ..core.problem import GREATEST, LEAST
from ..core.resolution import TINY
from ..core.scales import given_atol
from ..core.system import FIXED_STEP, NOW, OTHER, RTOL, TRIAL, System
from ..core.vectors import copy_vectors
from .measuring import (
    DOUBT,
    FLATLY,
    GROWING,
    LEEWAY,
    NOISY,
    QUANTITY,
    SLIGHTLY_NOISY,
    TAKEN,
    UNDEFINED,
    quantity_at,
)
from .saltation import chain_rule
from .sampling import FRACTIONS, evaluate_within, fit_series, series_slope
from .switches import NODES, Switches, evaluate_surfaces

PRONOUNCED = 10.0  # the fall after a peak, in its LEEWAY, beyond which it is no plateau
SPACING = 0.003  # of the stencil, as a share of the step


def sample_quantities(switches: Switches, node: int) -> None:
    """From the surfaces' latest evaluation. Each is signed so that its extreme is a maximum, or is NaN."""
    for k in range(len(switches.moments)):
        moment, at = switches.moments[k], quantity_at(switches, k)
        sought = moment in (LEAST, GREATEST) and switches.values[0, at + 1] != 0
        sample = moment * switches.values[0, at] if sought else math.nan
        switches.samples[node, len(switches.kinds) + k] = sample


def peak_share(switches: Switches, measure: int, limit: float) -> float:
    """Where in the window, up to the share `limit`, a peak may pass the one that is kept; or NaN."""
    column, line = len(switches.kinds) + measure, switches.kept[measure]
    best, least, greatest = 0, math.inf, -math.inf
    for node in range(NODES):
        sample = switches.samples[node, column]
        if FRACTIONS[node] <= limit and sample > switches.samples[best, column]:
            best = node
        least, greatest = min(least, sample), max(greatest, sample)
    kept = switches.moments[measure] * line[QUANTITY]
    fallen = switches.samples[0, column] < kept - PRONOUNCED * line[LEEWAY]
    if line[LEEWAY] and line[DOUBT] == FLATLY and fallen:
        line[DOUBT] = NOISY
    if not (
        line[TAKEN]
        and line[DOUBT] != UNDEFINED
        and switches.samples[best, column] + 0.2 * (greatest - least) > kept
    ):
        return math.nan
    fit_series(switches.samples, column, switches.series)
    low, high = FRACTIONS[max(best - 1, 0)], min(
        FRACTIONS[min(best + 1, NODES - 1)], limit
    )
    if series_slope(switches.series, high) > 0:
        return math.nan
    for _ in range(40 if series_slope(switches.series, low) > 0 else 0):
        middle = (low + high) / 2
        low, high = (
            (middle, high)
            if series_slope(switches.series, middle) > 0
            else (low, middle)
        )
    return float(low)


def quantity_leeway(system: System, switches: Switches, t: float, at: int) -> float:
    """Ten times what the tolerances leave a result of `switching` in doubt by, at TRIAL."""
    settings, total = system.settings, TINY
    evaluate_surfaces(system, switches, t, TRIAL, 1)
    for k in range(len(switches.pattern)):
        row = switches.pattern[k, 1]
        if switches.pattern[k, 0] == at and row < system.shape.rows - 1:
            atol = given_atol(system, row)
            total += abs(switches.values[1, k]) * (
                atol + settings[RTOL] * abs(system.vectors[TRIAL, row])
            )
    return 10 * total


def result_within(
    system: System,
    switches: Switches,
    work: object,
    t: float,
    h: float,
    time: float,
    at: int,
    out: Floats,
) -> None:
    """One of `switching`, with its derivatives, on the dense output. The chain rule reads NOW, which is put back."""
    evaluate_within(system, switches, work, t, h, time, True)
    copy_vectors(system, OTHER, NOW, 1)
    copy_vectors(system, NOW, TRIAL, 1)
    evaluate_surfaces(system, switches, time, NOW, system.shape.order)
    chain_rule(system, switches, at, out)
    copy_vectors(system, NOW, OTHER, 1)


def keep_stencil(
    system: System,
    switches: Switches,
    line: Floats,
    time: float,
    gap: float,
    sharp: bool,
) -> None:
    """Keep its middle. A `sharp` peak moves with the inputs: with q the quantity, its time by -q_ta / q_tt."""
    stencil, width, count = (
        switches.stencil,
        switches.stencil.shape[1],
        system.shape.inputs,
    )
    bend = stencil[0, 0] - 2 * stencil[1, 0] + stencil[2, 0] if sharp else math.inf
    shift = (stencil[0, 0] - stencil[2, 0]) / (2 * bend)
    quantity, moment = line[QUANTITY:], line[QUANTITY + width :]
    for column in range(width):
        slope = (stencil[2, column] - stencil[0, column]) / 2 if sharp else 0.0
        quantity[column] = stencil[1, column] + shift * slope
        moment[column] = -gap * slope / bend if column <= count else 0.0
    for a in range(count if sharp and system.shape.order == 2 else 0):
        for b in range(a + 1):
            quantity[1 + count + a * (a + 1) // 2 + b] -= (
                bend * moment[1 + a] * moment[1 + b] / gap**2
            )
    moment[0], line[GROWING] = time + shift * gap, 0.0
    line[DOUBT] = SLIGHTLY_NOISY if sharp else FLATLY


def keep_peaks(
    system: System,
    switches: Switches,
    work: object,
    t: float,
    h: float,
    start: float,
    stop: float,
    when: float,
) -> None:
    """In a sampled window, up to `when`. One that is no higher than the quantity there is left to the crossings."""
    for k in range(0 if system.settings[FIXED_STEP] else len(switches.moments)):
        share = peak_share(switches, k, (when - start) / (stop - start))
        if math.isnan(share):
            continue
        moment, line = switches.moments[k], switches.kept[k]
        at = quantity_at(switches, k)
        evaluate_within(system, switches, work, t, h, when, False)
        last, time = moment * switches.values[0, at], start + share * (stop - start)
        evaluate_within(system, switches, work, t, h, time, True)
        peak = moment * switches.values[0, at]
        margin = 10 * system.settings[RTOL] * abs(peak)
        gain = peak - moment * line[QUANTITY]
        higher = gain > margin and (when == stop or peak - last > margin)
        # A noisy crossing has kept this very peak, without its derivatives.
        if not (
            higher or (line[DOUBT] == NOISY and not line[LEEWAY] and gain > -margin)
        ):
            continue
        leeway = quantity_leeway(system, switches, time, at)
        for point in range(3):
            there = time + (point - 1) * SPACING * h
            out = switches.stencil[point]
            result_within(system, switches, work, t, h, there, at, out)
        before, after = (
            moment * switches.stencil[0, 0] - peak,
            moment * switches.stencil[2, 0] - peak,
        )
        # The stencil must show a bend well above the tolerances, with its top near by.
        bend, allowed = -before - after, max(3e-3, 1e3 * system.settings[RTOL])
        sharp = abs(before - after) < 10 * bend and leeway * SPACING**2 < allowed * bend
        if higher or sharp:
            keep_stencil(system, switches, line, time, SPACING * h, sharp)
            line[LEEWAY] = leeway
