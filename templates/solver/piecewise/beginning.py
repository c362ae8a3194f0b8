"""Sets the switches at the start of a run, where it may lie on their surfaces."""

import math

import numpy as np

from ..core.output import run_direction
from ..core.problem import (
    BETA,
    FIRED_ON_EDGE,
    PASSED,
    PASSED_AT_REST,
    PASSED_ONCE,
    WHOLE,
)
from ..core.progress import NEW, NOT_FINITE, ONE_SIDED, SLIDING
from ..core.system import NEXT, NOW, OUTSET, SLOPE, SPAN_LENGTH, START, Surfaces, System
from ..core.vectors import copy_vectors
from .crossing import check_resting, forget_crossing, remember_surfaces
from .locating import blocked_by, next_crossing
from .measuring import AFTER, forget_measures, keep_measures
from .one_sided import is_moved, is_one_sided
from .resolving import follow_jumps, resolve
from .switches import (
    AT_START,
    BAND,
    BLUR,
    CURVATURE,
    EARLIER,
    IS_BETA,
    KIND,
    MOVING,
    PARTNER,
    REPORTED,
    SPEED,
    WAITING,
    WAY,
    Switches,
    beyond,
    cell,
    evaluate_surfaces,
    fail_at,
    hold,
    is_resting,
    measure_bands,
    measure_blurs,
    new_switches,
    set_slope,
    side_of,
    snapped,
    switch_tables,
    value_for,
)
from .taping import spoil_if_movable
from .ties import cross, is_brisk, keep_copy, keep_leaving, restore_copy
from .touching import forget_noises, measure_noises


def start_switches(system: System, switches: Switches, t: float, end: float) -> int:
    """Set the switches for a new run. Gives 0, or the status that ends it."""
    count = len(switches.kinds)
    numbers = switches.numbers
    ahead = run_direction(system, end)
    for switch in range(count):
        switches.held[switch] = switches.slack[switch] = switches.away[switch] = 0.0
        switches.crossed[switch], numbers[CURVATURE, switch] = math.nan, 0.0
    for latch in range(switches.first_latch, count):
        switches.crossed[latch] = 0.0
    forget_crossing(switches)
    forget_measures(switches)
    status = settle_switches(system, switches, t, ahead)
    if status != 0:
        return status
    if not (system.rates.project_jump(system, t) and set_slope(system, t)):
        return fail_at(system, NOT_FINITE, -1)
    for switch in range(count):
        if is_resting(switches, switch) and switches.kinds[switch, REPORTED]:
            copy_vectors(system, NEXT, SLOPE, 1)
            system.progress.guarded = True
    measure_bands(system, switches, t)
    remember_surfaces(switches)
    forget_noises(switches)
    measure_noises(system, switches, t, NOW)
    rewound = meet_conditions(system, switches, t, ahead)
    for switch in range(count):
        if (
            switches.kinds[switch, KIND] == BETA
            and snapped(switches, switch) == 0
            and ahead * system.settings[SPAN_LENGTH] > 0
        ):
            hold(switches, switch, 1.0)
    status = resolve(system, switches, t, ahead, -1, 0.0)
    if not rewound:
        keep_measures(system, switches, t, AFTER)
    if status == 0 and rewound:
        for switch in range(count):
            numbers[WAITING, switch] = 1.0
        if keep_leaving(system, switches, t, end):
            first = 0
            while not numbers[WAITING, first]:
                first += 1
            status = cross(system, switches, t, t, end, first)
    for switch in range(switches.first_latch if status == 0 else 0):
        low, high = cell(switches, switch)
        if switches.kinds[switch, PARTNER] >= 0:
            low, high = (
                (0.0, math.inf) if switches.held[switch] > 0 else (-math.inf, 0.0)
            )
        surface = numbers[EARLIER, switch]
        near = min(surface - low, high - surface) <= numbers[BLUR, switch]
        if near and not is_resting(switches, switch):
            other = beyond(
                switches, switch, 1.0 if high - surface < surface - low else -1.0
            )
            if is_one_sided(system, switches, t, switch, other, system.shape.order):
                return fail_at(system, ONE_SIDED, switch)
    return status


def follow_floors(system: System, switches: Switches, t: float) -> bool:
    """Set each floor whose surface has clearly left its cell. Gives whether any had."""
    found = False
    measure_bands(system, switches, t)
    measure_blurs(system, switches, t, True)
    for switch in range(switches.first_latch):
        if switches.kinds[switch, KIND] == WHOLE and has_left_cell(switches, switch):
            hold(
                switches, switch, value_for(switches, switch, snapped(switches, switch))
            )
            found = True
    return found


def has_left_cell(switches: Switches, switch: int) -> bool:
    (low, high), surface = cell(switches, switch), switches.values[0, switch]
    return bool(max(low - surface, surface - high) > switches.numbers[BAND, switch])


def resume_switches(system: System, switches: Switches, t: float, end: float) -> int:
    """Follow a change that the caller has made to NOW, as if an event had made it."""
    forget_crossing(switches)
    # The floors come first. With a stale one, a remainder would seem to pass through zero.
    for _ in range(len(switches.kinds) + 1):
        if not (system.rates.consistent_start(system, t) and set_slope(system, t)):
            return fail_at(system, NOT_FINITE, -1)
        if not follow_floors(system, switches, t):
            break
    measure_bands(system, switches, t)
    remember_surfaces(switches)
    for switch in range(switches.first_latch):
        if has_left_cell(switches, switch):
            switches.numbers[EARLIER, switch] = math.nan  # so it has jumped
    status = resolve(system, switches, t, run_direction(system, end), -1, 0.0)
    keep_measures(system, switches, t, AFTER)
    return status


def settle_switches(system: System, switches: Switches, t: float, ahead: float) -> int:
    """A surface may depend on other switches, and through a highest derivative on its own."""
    for _ in range(len(switches.kinds) + 3):
        solved, changed = system.rates.consistent_start(system, t), -1
        system.surfaces.contacts.settle_contacts(system, switches, t, ahead, -1, True)
        measure_blurs(system, switches, t, False)
        for switch in range(switches.first_latch):
            surface = snapped(switches, switch)
            if not np.isnan(surface):
                value = value_for(switches, switch, surface)
                changed = switch if value != switches.held[switch] else changed
                hold(switches, switch, value)
        if changed < 0:
            break
    if not solved or changed >= 0:
        return fail_at(system, SLIDING if solved else NOT_FINITE, changed)
    return 0


def is_first_run(system: System) -> bool:
    """Whether a run starts from initial values, and does not go on from another."""
    settings = system.settings
    return bool(system.progress.status == NEW or settings[START] == settings[OUTSET])


def meet_conditions(system: System, switches: Switches, t: float, ahead: float) -> bool:
    """Note each condition at the start, and mark the events that fire `at_start`.

    If an event fires from a surface that an input moves, that switch is put back to
    before it. It is then crossed like any other, which gives the derivatives for a
    later crossing. Gives whether any was put back.
    """
    count, jumps, numbers = len(switches.kinds), switches.jumps, switches.numbers
    first, rewound = is_first_run(system), False
    measure_blurs(system, switches, t, True)
    for event in range(len(jumps)):
        switches.true[event] = switches.values[0, count + event]
        switches.notes[event] = 0.0
    for switch in range(count):
        kind = switches.kinds[switch, KIND]
        on_bound = kind < BETA and snapped(switches, switch) == (
            switches.held[switch] if kind == WHOLE else 0.0
        )
        numbers[WAITING, switch] = on_bound
        numbers[WAY, switch] = (
            np.sign(ahead * numbers[SPEED, switch])
            if is_brisk(system, switches, t, switch)
            else 0.0
        )
    for switch in range(count if first and len(jumps) else 0):
        if numbers[WAITING, switch]:
            note_edges(system, switches, t, switch)
    for switch in range(count):
        if numbers[WAITING, switch] < 0:
            hold(switches, switch, side_of(switches, switch, -numbers[WAY, switch]))
            rewound = True
    follow_jumps(system, switches, t, -1)
    measure_blurs(system, switches, t, True)
    for event in range(len(jumps)):
        true = switches.values[0, count + event]
        switches.pending[event] = (
            first
            and true != 0
            and switches.true[event] != 0
            and jumps[event, AT_START] > 0
        )
        switches.true[event] = true
    return rewound


def note_edges(system: System, switches: Switches, t: float, switch: int) -> None:
    """Note the events whose conditions turn true on a surface that the run starts on.

    If the switch is to be put back, its WAITING is set to -1.
    """
    count = len(switches.kinds)
    jumps = switches.jumps
    way = switches.numbers[WAY, switch]
    spoil_if_movable(system, switches, t, switch)
    moved = way != 0 and is_moved(system, switches, t, switch)
    recurs = switches.kinds[switch, MOVING] or switches.kinds[switch, KIND] == WHOLE
    keep_copy(system, switches.copies[0])
    for side in (-1.0, 1.0):
        switches.held[switch] = side_of(switches, switch, side)
        follow_jumps(system, switches, t, switch)
        evaluate_surfaces(system, switches, t, NOW, 0)
        restore_copy(system, switches.copies[0])
        for event in range(len(jumps)):
            true, there = switches.true[event], switches.values[0, count + event]
            arrives = true != 0 and there == 0 and side != way
            if jumps[event, IS_BETA] or not (arrives or (there > true and side == way)):
                continue
            if arrives and jumps[event, AT_START] <= 0:
                note = PASSED_AT_REST if way == 0 else PASSED_ONCE if recurs else PASSED
                switches.notes[event] = max(switches.notes[event], note)
            elif moved:
                switches.notes[event] = FIRED_ON_EDGE
                switches.numbers[WAITING, switch] = -1.0
        keep_copy(system, switches.copies[0])
        evaluate_surfaces(system, switches, t, NOW, 0)
        remember_surfaces(switches)


PIECEWISE = Surfaces(
    tables=switch_tables,
    workspace=new_switches,
    start=start_switches,
    resume=resume_switches,
    next_crossing=next_crossing,
    blocked_by=blocked_by,
    cross=cross,
    check_resting=check_resting,
    at_step=lambda system, switches, n, fresh, stepping: 0,  # see `maps`
)
