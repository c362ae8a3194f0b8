"""The step loop of the methods that choose their own steps."""

import math

from ..backend.kernels import compiled
from ..core.integration import crossings_at_once, interruption, is_log_full, piles_up
from ..core.output import instant, is_due, record, record_stop, record_until
from ..core.progress import (
    AT_KINK,
    AT_POLE,
    CHANGING,
    CHATTER,
    DONE,
    FULL,
    NOT_FINITE,
    PAUSED,
    PILE_UP,
    RESUMED,
    STALLED,
    STOPPED,
    TOO_LONG,
)
from ..core.resolution import FEW_ROUNDINGS, SAME_TIME
from ..core.scales import concede_to_newborns, guess_scales, judge_scales
from ..core.starting import first_slopes, first_step
from ..core.system import (
    EVERY_STEP,
    MAX_STEP,
    MAX_STEPS,
    NEXT,
    NOW,
    RTOL,
    START,
    TRIAL,
    System,
)
from ..core.tape import is_taped, tape_step
from ..core.tolerances import set_tolerances
from ..core.vectors import copy_vectors, norm, set_weights
from .guards.chatter import STEPS_BETWEEN_LOOKS, chatters
from .guards.evaluating import begin_guards
from .guards.pulses import oversteps
from .residues import allow_for_residues, looks_for_residues
from .troughs import watch_scales

LEAST_STEP = 1e-14  # as a share of the time
STRETCH = 1.01  # a step grows by up to this factor, to reach the end
MOST_AFTER_REFUSAL = 0.9  # as a share of the refused step
# As a share of the time: a shorter step is not worth refusing for its crossing.
SHORTEST_RETRY = 1e-12
# At the time 0, a step may shrink until its own products underflow.
SHORTEST_AT_ZERO = 1e-290
# A step's end that is so many times its start has set too loose a tolerance for it.
DWARFED_BY = 1e4


def advance(system: System, work: object, switches: object) -> int:
    """Step from NOW towards the last of `times`, and give the run's new status."""
    status = follow_pieces(system, work, switches)
    if status >= DONE:
        watch_scales(system, system.progress.time, NOW)
        judge_scales(system)
    return status


@compiled(inline=True)
def follow_pieces(system: System, work: object, switches: object) -> int:
    progress, settings, end = system.progress, system.settings, system.times[-1]
    fresh, status, repeats = progress.status != RESUMED, 0, 0
    ahead = end - settings[START]
    set_tolerances(system)
    if fresh:
        status = system.surfaces.start(system, switches, progress.time, end)
    elif progress.jumped:
        status = system.surfaces.resume(system, switches, progress.time, end)
        progress.jumped, fresh = False, True
    # Each pass follows the solution from one surface to the next.
    while status == 0:
        t = first_slopes(system, progress.time, end)
        if math.isnan(t):
            return max(progress.cause, NOT_FINITE)
        if fresh or repeats > 0:
            record_until(system, progress.time, progress.time, ahead)
            if fresh:
                progress.step, fresh = first_step(system, t, end), False
            guess_scales(system, True)
            set_tolerances(system)
            set_weights(system, NOW, (0, system.shape.starts[3]))
        if is_log_full(system):
            return PAUSED
        before = progress.time
        status, switch = follow(system, work, switches, t)
        later = t = progress.time
        if status in (STALLED, NOT_FINITE, AT_POLE):
            later, switch = system.surfaces.blocked_by(system, switches, t, end)
        if switch < 0:
            least = math.copysign(instant(system, t), ahead)
            caught = status in (STALLED, AT_KINK) and chatters(system, t, least)
            return CHATTER if caught else status
        repeats = crossings_at_once(repeats, before, t)
        if piles_up(system, repeats, switch):
            return PILE_UP
        if settings[EVERY_STEP] and t != before:
            # The dense output does not move the unknowns.
            if not system.rates.make_consistent(system, t, NOW):
                return max(progress.cause, NOT_FINITE)
            record(system, t, NOW)
        watch_scales(system, t, NOW)
        status = system.surfaces.cross(system, switches, t, later, end, switch)
        progress.time = later if (end - later) * (end - t) > 0 else end
    if status == STOPPED:
        record_stop(system, progress.time, ahead)
    return status


@compiled(inline=True)
def follow(system: System, work: object, switches: object, t: float) -> tuple[int, int]:
    """Take steps until a surface is met. Gives a status, and that switch or -1."""
    progress, settings, end = system.progress, system.settings, system.times[-1]
    system.stepper.restart(system, work)
    h, rejected, guard_program = progress.step, False, len(system.guards) > 0
    look, looked = progress.steps + STEPS_BETWEEN_LOOKS, t
    if guard_program:
        begin_guards(system, t, h)
    while t != end:
        if progress.steps >= settings[MAX_STEPS]:
            return TOO_LONG, -1
        status = interruption(system, 3)
        if status != 0:
            return status, -1
        wanted, later = planned_step(system, t, h)
        corner = next_corner(system, t, later) if len(system.corners) else later
        cut, later = corner != later, corner
        h = later - t
        progress.cause = 0
        error = system.stepper.attempt(system, work, t, h)
        if progress.cause == CHANGING:
            progress.cause = 0
            return CHANGING, -1
        if error < math.inf and looks_for_residues(system, error > 1):
            allow_for_residues(system, t, h)
        reached, switch, written = later, -1, progress.written
        if guard_program and error <= 1 and oversteps(system, work, t, h):
            error = math.nan
        if error <= 1:
            reached, switch = system.surfaces.next_crossing(
                system, switches, work, t, later
            )
            limit = reached
            if switch >= 0:
                # An output within rounding of a crossing waits until after it.
                limit -= math.copysign(instant(system, reached), h)
                short = (end - reached) * math.copysign(1.0, h)
                reached = end if short <= instant(system, reached) else reached
                if is_dwarfed(system, (reached - t) / h) and abs(
                    h
                ) > SHORTEST_RETRY * abs(t):
                    reached = math.nan
            if math.isnan(reached) or not record_within(system, work, t, h, limit):
                error = math.nan
        factor = (
            0.25 if math.isnan(error) else system.stepper.step_factor(work, h, error)
        )
        if not error <= 1:
            progress.rejected += 1
            brief = abs(h) < 100 * LEAST_STEP * abs(t)
            if brief and error < math.inf and concede_to_newborns(system, h):
                set_tolerances(system)
                continue
            h, rejected = h * min(factor, MOST_AFTER_REFUSAL), True
            if (
                progress.cause in (FULL, AT_KINK)
                or abs(h) <= FEW_ROUNDINGS * abs(t) + SHORTEST_AT_ZERO
            ):
                return (
                    max(
                        progress.cause,
                        NOT_FINITE if math.isnan(error) else STALLED,
                    ),
                    -1,
                )
            continue
        progress.steps += 1
        if is_taped(system):
            tape_step(system, t, h, reached, written)
        if switch >= 0:
            system.stepper.interpolate(
                system, work, h, (reached - t) / h, TRIAL, (0, system.shape.starts[3])
            )
            copy_vectors(system, NOW, TRIAL, 1)
            progress.time = reached
            progress.step = math.copysign(max(abs(h), SAME_TIME * abs(reached)), h)
            return 0, switch
        renewing = renews_tolerances(system, progress.steps)
        if renewing:
            watch_scales(system, later, NEXT)
        changing = system.stepper.accept(system, work, h)
        system.rates.project(system, NOW)
        t, h, rejected = later, h * (min(factor, 1.0) if rejected else factor), False
        if cut and factor >= 1 and abs(h) < abs(wanted):
            h = wanted
        progress.time, progress.step = t, h
        status = system.surfaces.check_resting(system, switches, t)
        if status != 0:
            return status, -1
        record_until(system, t, t, h)
        if changing and t != end:
            return CHANGING, -1
        if abs(h) <= FEW_ROUNDINGS * abs(t) and t != end:
            return STALLED, -1
        if progress.steps == look:
            if chatters(system, t, (t - looked) / STEPS_BETWEEN_LOOKS):
                return CHATTER, -1
            look, looked = look + STEPS_BETWEEN_LOOKS, t
        if renewing:
            set_tolerances(system)
    return DONE, -1


@compiled(inline=True)
def planned_step(system: System, t: float, h: float) -> tuple[float, float]:
    """A step within the longest that is allowed, and where it ends."""
    end = system.times[-1]
    h = math.copysign(
        min(abs(h), max(system.settings[MAX_STEP], LEAST_STEP * abs(t))), h
    )
    return h, end if abs(h) * STRETCH >= abs(end - t) else t + h


@compiled(inline=True)
def renews_tolerances(system: System, steps: float) -> bool:
    """The sensitivities start from nothing, so theirs are renewed in the first steps too."""
    return (steps < 4 and system.shape.order > 0) or int(steps) % 8 == 0


def next_corner(system: System, t: float, later: float) -> float:
    """The first corner of a table that is clearly after `t` and before `later`; or else `later`."""
    corners, way = system.corners, math.copysign(1.0, later - t)
    near, low, high = 4 * instant(system, t), 0, len(corners)
    while low < high:
        middle = (low + high) // 2
        if corners[middle] < t + way * near:
            low = middle + 1
        else:
            high = middle
    low -= way < 0
    low += way > 0 and low < len(corners) and corners[low] == t
    inside = 0 <= low < len(corners) and way * (later - corners[low]) > near
    return float(corners[low]) if inside else later


def is_dwarfed(system: System, share: float) -> bool:
    """Whether a step's tolerance comes from far larger values, beyond a crossing at `share` of it."""
    if not 0 < share < 0.1:
        return False
    whole = 0, system.shape.starts[3]
    set_weights(system, NOW, whole)
    return bool(system.settings[RTOL] * norm(system, NEXT, 1, whole) > DWARFED_BY)


@compiled(inline=True)
def record_within(
    system: System, work: object, t: float, h: float, reached: float
) -> bool:
    """Record the outputs that a step passes before `reached`: all of them, or none."""
    progress, written = system.progress, system.progress.written
    if is_due(system, reached, h) and not system.stepper.prepare_dense_output(
        system, work, t, h
    ):
        return False
    while is_due(system, reached, h):
        time = system.times[progress.written]
        system.stepper.interpolate(
            system, work, h, (time - t) / h, TRIAL, (0, system.shape.starts[3])
        )
        if not system.rates.make_consistent(system, time, TRIAL):
            progress.written = written
            return False
        record(system, time, TRIAL)
    return True
