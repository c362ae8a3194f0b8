"""What one member needs now and then. It borrows the system, and the kernels of a single solve.

Each kernel here gives whether the member can stay in its lane.
"""

from ...backend.arrays import Floats, Indices
from ...backend.lanes import LANES
from ...core.output import record_until
from ...core.problem import PHASE
from ...core.progress import PROGRESS, progress_in
from ...core.scales import copy_scales, guess_scales
from ...core.starting import first_slopes, first_step, seed
from ...core.system import (
    DETECT_STIFFNESS,
    MAX_STEPS,
    NEXT,
    NOW,
    RTOL,
    SLOPE,
    START,
    TOLERANCE,
    WEIGHT,
    ZERO,
    System,
)
from ...core.tolerances import set_tolerances
from ...core.vectors import copy_numbers, copy_vectors, set_weights
from ..adaptive import LEAST_STEP, planned_step, renews_tolerances
from ..dop853 import DOP853_FLOOR, has_turned_stiff, looks_for_stiffness
from ..guards.evaluating import PACE, begin_guards
from ..guards.pulses import MOST_WIDTHS, comes_near
from ..residues import faint_level
from ..rounding import ROUGHNESS_PERIOD, looks_for_roughness, respect_explicit_rounding
from ..stiffness import starts_stiff
from ..troughs import watch_scales
from .control import SHORTEST_IN_LANES
from .memory import (
    LANE_ATTEMPTS,
    LANE_DUE,
    LANE_END,
    LANE_NEXT,
    LANE_REFUSED,
    LANE_RTOL,
    LANE_STEP,
    LANE_STEPS,
    LANE_TIME,
    LANE_VECTORS,
    LANE_VISIT,
    LANE_WEIGHTS,
    Lanes,
    field_of,
    lanes_at,
    lend,
    lend_inputs,
    set_field,
    take_back,
)


def admit(
    system: System,
    lanes: Lanes,
    lane: int,
    run: int,
    inputs: Floats,
    seeds: Indices,
    starts: Floats,
    scales: Floats,
) -> bool:
    """Start a run in the system, and move it to a lane."""
    progress, guards = system.progress, len(system.guards)
    t, end = system.settings[START], system.times[-1]
    for k in range(PROGRESS):
        system.head[k] = 0.0
    progress.time, progress.run = t, run
    copy_numbers(system.inputs, inputs, len(inputs))
    seed(system, seeds, starts)
    copy_scales(system, scales, True)
    guess_scales(system, False)
    set_tolerances(system)
    if t == end or first_slopes(system, t, end) != t:
        return False
    record_until(system, t, t, end - t)
    h = first_step(system, t, end)
    guess_scales(system, True)
    set_tolerances(system)
    set_weights(system, NOW, (0, system.shape.starts[3]))
    copy_scales(system, lanes.scales[lane], False)
    if guards:
        begin_guards(system, t, h)
        copy_numbers(lanes.watched[lane, 0], system.watched[0], guards)
        copy_numbers(lanes.watched[lane, 1], system.watched[PACE], guards)
    if system.settings[DETECT_STIFFNESS] and starts_stiff(system, t):
        return False
    copy_numbers(lanes.members[lane], system.head, PROGRESS)
    for which in range(LANE_WEIGHTS):
        set_field(lanes, which, lane, 0.0)
    set_field(lanes, LANE_TIME, lane, t)
    set_field(lanes, LANE_NEXT, lane, h)
    set_field(lanes, LANE_RTOL, lane, system.settings[RTOL])
    set_field(lanes, LANE_DUE, lane, system.times[progress.written])
    for vector in (TOLERANCE, NOW, SLOPE):
        take_back(system, lanes, lane, vector)
    for k in range(len(system.inputs)):
        lanes.inputs[k * LANES + lane] = system.inputs[k]
    return True


def is_clear(system: System, lanes: Lanes, lane: int) -> bool:
    """Whether an accepted step keeps away from every guard."""
    watched, h = lanes.watched[lane], field_of(lanes, LANE_STEP, lane)
    at = lanes_at(lanes, LANE_VECTORS) + lane
    for k in range(len(system.guards)):
        kind, a, b = system.guards[k], watched[0, k], lanes.memory[at + k * LANES]
        if k < system.poles:
            near = a * b < 0
        elif kind == PHASE:
            near = abs(b - a) > MOST_WIDTHS
        else:
            near = comes_near(kind, a, b, h * watched[1, k])
        if near:
            return False
        watched[0, k], watched[1, k] = b, (b - a) / h
    return True


def watch_member(system: System, lanes: Lanes, lane: int, t: float, end: int) -> None:
    """`watch_scales`, once a member's inputs, scales and vectors have been lent."""
    system.progress.evaluations = 0
    system.progress.step = field_of(lanes, LANE_STEP, lane)
    watch_scales(system, t, end)
    progress_in(lanes.members[lane]).evaluations += system.progress.evaluations
    copy_scales(system, lanes.scales[lane], False)


def visit(system: System, lanes: Lanes, lane: int) -> bool:
    """Do what is due after a member's attempt, and say when to come again."""
    member, progress = progress_in(lanes.members[lane]), system.progress
    steps, attempts = field_of(lanes, LANE_STEPS, lane), field_of(
        lanes, LANE_ATTEMPTS, lane
    )
    moved, h = not field_of(lanes, LANE_REFUSED, lane), field_of(lanes, LANE_NEXT, lane)
    t = field_of(lanes, LANE_END if moved else LANE_TIME, lane)
    if (
        not abs(h) > LEAST_STEP * abs(t) + SHORTEST_IN_LANES
        or steps + 8 >= system.settings[MAX_STEPS]
    ):
        return False
    progress.steps, progress.signs = int(steps), member.signs
    progress.time, progress.method_changes = field_of(lanes, LANE_TIME, lane), 0
    if moved and looks_for_stiffness(system, field_of(lanes, LANE_STEP, lane)):
        lend(system, lanes, lane, WEIGHT, WEIGHT)
        for vector in range(SLOPE, SLOPE + 13):
            lend(system, lanes, lane, vector, vector)
        if has_turned_stiff(system):
            return False
        member.signs = progress.signs

    rough, renewing = looks_for_roughness(attempts), moved and renews_tolerances(
        system, steps
    )
    if rough or renewing:
        lend_inputs(system, lanes, lane)
        copy_scales(system, lanes.scales[lane], True)
        if renewing:
            lend(system, lanes, lane, NOW, NOW)
            lend(system, lanes, lane, NEXT, NEXT)
            watch_member(system, lanes, lane, t, NEXT)
        lend(system, lanes, lane, NEXT if moved else NOW, NOW)
        set_tolerances(system)
        if rough:
            lend(system, lanes, lane, SLOPE + 12 * moved, SLOPE)
            copy_vectors(system, DOP853_FLOOR, ZERO, 1)
            h = planned_step(system, t, h)[1] - t
            member.evaluations += 5
            if faint_level(system) or respect_explicit_rounding(
                system, t, h, DOP853_FLOOR
            ):
                return False
        take_back(system, lanes, lane, TOLERANCE)
    wait = (
        1
        if member.signs or renews_tolerances(system, steps + 1)
        else 8 - int(steps) % 8
    )
    wait = min(wait, ROUGHNESS_PERIOD - int(attempts + 1) % ROUGHNESS_PERIOD)
    set_field(lanes, LANE_VISIT, lane, attempts + wait)
    return True
