"""The switches and events of a difference equation, which change only at its steps."""

from dataclasses import replace

import numpy as np

from ..core.problem import BETA, PASSED_ONCE, WHOLE
from ..core.progress import ONE_SIDED, SLIDING, STOPPED, UNSOLVABLE
from ..core.system import NOW, System
from ..piecewise.beginning import PIECEWISE, is_first_run
from ..piecewise.crossing import forget_crossing
from ..piecewise.measuring import AFTER, DURING, forget_measures, keep_measures
from ..piecewise.one_sided import is_one_sided
from ..piecewise.resolving import fire
from ..piecewise.switches import (
    AT_START,
    BLUR,
    IS_BETA,
    KIND,
    MOVING,
    REPORTED,
    STOPS,
    Switches,
    evaluate_surfaces,
    fail_at,
    snapped,
    value_for,
)
from ..piecewise.ties import keep_copy, restore_copy


def blur_timers(system: System, switches: Switches, n: float) -> None:
    """Evaluate the surfaces, and the rounding error of those that only time an event."""
    kinds, blurs, timed = switches.kinds, switches.numbers[BLUR], False
    evaluate_surfaces(system, switches, n, NOW, 0)
    for switch in range(len(kinds)):
        timer = not (
            kinds[switch, MOVING]
            or kinds[switch, REPORTED]
            or kinds[switch, KIND] == BETA
        )
        blurs[switch] = switches.values[0, switch] if timer else np.nan
        timed = timed or timer
    if timed:
        evaluate_surfaces(system, switches, n * (1 + 2e-15), NOW, 0)
        for switch in range(len(kinds)):
            blurs[switch] = abs(blurs[switch] - switches.values[0, switch])
        evaluate_surfaces(system, switches, n, NOW, 0)


def note_passed(system: System, switches: Switches, n: float) -> None:
    """Note the events whose conditions hold at the start, but not at the step before it."""
    count = len(switches.kinds)
    keep_copy(system, switches.copies[0])
    follow_surfaces(system, switches, n - 1, True, False)
    restore_copy(system, switches.copies[0])
    for event in range(len(switches.jumps)):
        passed = switches.true[event] > switches.values[0, count + event]
        noted = passed and is_first_run(system) and not switches.jumps[event, IS_BETA]
        switches.notes[event] = PASSED_ONCE if noted else 0


def follow_surfaces(
    system: System, switches: Switches, n: float, fresh: bool, stepping: bool
) -> int:
    """Give each switch the value that its surface has at NOW."""
    changed = -1
    for _ in range(len(switches.kinds) + 3):
        solved = not stepping or system.rates.consistent_near(
            system, n, fresh or switches.implicit
        )
        blur_timers(system, switches, n)
        changed = -1
        for switch in range(len(switches.kinds)):
            surface = snapped(switches, switch) + 0.5 * (
                switches.kinds[switch, KIND] == BETA
            )
            value = value_for(switches, switch, surface)
            if value != switches.held[switch] and not np.isnan(surface):
                switches.held[switch], changed = value, switch
        if changed < 0:
            return 0 if solved else UNSOLVABLE
    return fail_at(system, SLIDING, changed)


def set_switches(
    system: System, switches: Switches, n: float, fresh: bool, stepping: bool
) -> int:
    """Set the switches and fire the events at the step `n`. Gives 0, or a status."""
    count, stop = len(switches.kinds), False
    for switch in range(count if fresh else 0):
        switches.held[switch] = 0.0
    forget_crossing(switches)
    if fresh:
        forget_measures(switches)
    status = follow_surfaces(system, switches, n, fresh, stepping)
    keep_measures(system, switches, n, DURING)
    for event in range(len(switches.jumps) if status == 0 else 0):
        evaluate_surfaces(system, switches, n, NOW, 0)
        beta = switches.jumps[event, IS_BETA] != 0
        due = beta and switches.values[0, beta_switch(switches, event)] == 0
        due = due and not system.progress.jumped
        if fresh and switches.jumps[event, AT_START] > 0 and is_first_run(system):
            due = switches.values[0, count + event] != 0
        if due or (
            switches.values[0, count + event] > switches.true[event]
            and not (fresh or beta)
        ):
            fire(system, switches, n, event)
            stop = stop or switches.jumps[event, STOPS] != 0
            status = max(status, follow_surfaces(system, switches, n, True, stepping))
    for event in range(len(switches.jumps)):
        switches.true[event] = switches.values[0, count + event]
    for stage in (DURING, AFTER):
        keep_measures(system, switches, n, stage)
    if fresh and len(switches.jumps):
        note_passed(system, switches, n)
    for switch in range(count if stepping and status == 0 else 0):
        kind, held = switches.kinds[switch, KIND], switches.held[switch]
        evaluate_surfaces(system, switches, n, NOW, 0)
        if kind != BETA and switches.values[0, switch] == (
            held if kind == WHOLE else 0
        ):
            for other in (held - 1, held if kind == WHOLE else held + 1):
                if is_one_sided(
                    system, switches, n, switch, other, system.shape.order + 1
                ):
                    return fail_at(system, ONE_SIDED, switch)
    return STOPPED if stop and status == 0 else status


def beta_switch(switches: Switches, event: int) -> int:
    """The switch of a beta error. They are in the same order, and the first of the events."""
    switch = 0
    while switches.kinds[switch, KIND] != BETA:
        switch += 1
    return switch + event


SWITCHED_STEPS = replace(PIECEWISE, at_step=set_switches)
