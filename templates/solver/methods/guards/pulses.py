"""Keeps a step from passing over a pulse, a peak or a kink.

A step that comes near one is sampled, and is too long if it spans too much of it.
"""

import math

from ...backend.arrays import Floats
from ...backend.kernels import compiled
from ...core.output import instant
from ...core.problem import KINK, PHASE, PULSE
from ...core.progress import AT_KINK
from ...core.starting import find_slopes
from ...core.system import (
    NOW,
    OTHER,
    RTOL,
    SAMPLES,
    SPAN_LENGTH,
    SPARE,
    TOLERANCE,
    TRIAL,
    System,
)
from ...core.tape import is_taped
from .evaluating import PACE, SAMPLED, evaluate_guards
from .poles import crosses_pole

# A pulse is felt this many widths away, and a step there may span only so many.
PULSE_REACH, MOST_WIDTHS = 40.0, 20.0
DEEPEST_DIP = 64.0  # the ratio of a divisor's values in one step
# Of the run: near the time 0, no pulse is sought in a shorter step.
FINEST_SEARCH = 1e-18
# Of rtol times the run: a kink missed in so short a step changes nothing that shows.
HARMLESS_SHARE = 0.01
SHALLOW_DIP = 0.01  # a dip that keeps so much of its ends' value is no kink


@compiled(inline=True)
def oversteps(system: System, work: object, t: float, h: float) -> bool:
    """Whether the step to NEXT must be shorter, to meet some guard."""
    if crosses_pole(system, work, t, h, True):
        return True
    return system.poles < len(system.guards) and trips_guard(system, work, t, h)


def trips_guard(system: System, work: object, t: float, h: float) -> bool:
    watched, now, sampled = system.watched, system.progress.steps % 2, False
    length = abs(system.settings[SPAN_LENGTH])
    # What is narrower than the rounding of the time is a jump, and is left to the errors.
    finest = abs(h) < 20 * instant(system, t) + FINEST_SEARCH * length
    for k in range(system.poles, len(system.guards)):
        kind, a, b = system.guards[k], watched[now, k], watched[1 - now, k]
        if kind == PHASE:
            if MOST_WIDTHS < abs(b - a) < math.inf and not finest:
                return True
        elif comes_near(kind, a, b, h * watched[PACE, k]):
            if not (sampled or sample_guards(system, work, t, h)):
                return True
            sampled = True
            if kind >= KINK:
                if hides_kink(system, work, t, h, k):
                    if finest:
                        system.progress.cause, system.progress.failing = AT_KINK, k
                    return True
                # The error of a step across a kink is underestimated.
                short = HARMLESS_SHARE * system.settings[RTOL] * length
                if (
                    abs(h) > short
                    and not finest
                    and dip_within(watched, k) > SHALLOW_DIP
                ):
                    return True
            elif not finest and (
                hides_pulse(watched, k)
                if kind == PULSE
                else dip_within(watched, k) > -1
            ):
                return True
    for k in range(system.poles, len(system.guards)):
        watched[PACE, k] = (watched[1 - now, k] - watched[now, k]) / h
    return False


@compiled(inline=True)
def comes_near(kind: int, a: float, b: float, trend: float) -> bool:
    """Whether a guard may be met between the values a and b, if `trend` was the change to expect."""
    if kind != PULSE:
        return a * (a + trend) < 0 or 3 * abs(b) < abs(a)
    reach = max(abs(b - a), abs(trend))
    leaving = abs(a) > PULSE_REACH and a * trend > 0 and a * (b - a) > 0
    return reach > 6 and min(abs(a), abs(b)) < PULSE_REACH + 3 * reach and not leaving


def move_within(system: System, work: object, t: float, h: float, share: float) -> None:
    """Set TRIAL to the solution at some share of the step."""
    system.stepper.interpolate(
        system, work, h, share, TRIAL, (0, system.shape.starts[3])
    )
    system.rates.make_consistent(system, t + share * h, TRIAL)


def sample_guards(system: System, work: object, t: float, h: float) -> bool:
    """Evaluate the guards at evenly spaced times in the step, if its dense output holds."""
    if not system.stepper.prepare_dense_output(system, work, t, h):
        return False
    for sample in range(SAMPLES):
        share = sample / (SAMPLES - 1)
        move_within(system, work, t, h, share)
        evaluate_guards(system, t + share * h, TRIAL, SAMPLED + sample)
    return True


def lowest_point(watched: Floats, guard: int, sample: int) -> tuple[float, float]:
    """Where a guard is least near a sample, as a share of the step; and a bound on its size there."""
    middle = min(max(sample, 1), SAMPLES - 2)
    side = math.copysign(1.0, watched[SAMPLED + sample, guard])
    a = side * watched[SAMPLED + middle - 1, guard]
    b = side * watched[SAMPLED + middle, guard]
    c = side * watched[SAMPLED + middle + 1, guard]
    bend, least = a - 2 * b + c, side * watched[SAMPLED + sample, guard]
    if not 0 < bend < math.inf:
        return math.nan, least
    place = middle + (a - c) / (2 * bend)
    inside = abs(place - sample) <= 1 and -0.1 < place < SAMPLES - 0.9
    # The bound holds for a corner, as well as for a parabola.
    lowest = least <= min(a, b, c)
    return place / (SAMPLES - 1) if inside else math.nan, max(
        least - bend * lowest, 0.0
    )


def hides_pulse(watched: Floats, guard: int) -> bool:
    """Whether the samples come within reach of a pulse, and span too many of its widths."""
    least, most = math.inf, 0.0
    for sample in range(SAMPLES):
        value = watched[SAMPLED + sample, guard]
        if abs(value) < math.inf:
            crossed = sample > 0 and value * watched[SAMPLED + sample - 1, guard] < 0
            least = min(
                least, 0.0 if crossed else lowest_point(watched, guard, sample)[1]
            )
            most = max(most, abs(value))
    return least < PULSE_REACH and most - least > MOST_WIDTHS


def dip_within(watched: Floats, guard: int) -> float:
    """The share of the step at which the samples have a deep minimum, or -1."""
    most = 0.0
    for sample in range(SAMPLES):
        most = max(most, abs(watched[SAMPLED + sample, guard]))
    for sample in range(SAMPLES):
        share, least = lowest_point(watched, guard, sample)
        if share > -1 and DEEPEST_DIP * least < most < math.inf:
            return share
    return -1.0


def hides_kink(system: System, work: object, t: float, h: float, guard: int) -> bool:
    """Whether some rates jump where a root touches zero, so that a sensitivity has an impulse."""
    share, vectors = dip_within(system.watched, guard), system.vectors
    if share < (0.01 if system.progress.steps == 0 else -0.5):
        return False
    size = system.shape.starts[1 if is_taped(system) else system.shape.order]
    # A jump is as large over a short interval as over a long one.
    for scale in range(2):
        for side in range(2):
            place = share + (0.03, 0.3)[scale] * (2 * side - 1)
            move_within(system, work, t, h, place)
            find_slopes(system, t + place * h, TRIAL, SPARE if side else OTHER)
        for k in range(size):
            system.bracket[scale, k] = abs(vectors[SPARE, k] - vectors[OTHER, k])
    found, length = False, abs(system.settings[SPAN_LENGTH])
    for k in range(size):
        jump = system.bracket[0, k]
        allowed = vectors[TOLERANCE, k] + system.settings[RTOL] * abs(vectors[NOW, k])
        found = found or (
            2 * jump > system.bracket[1, k] and length * jump > 100 * allowed
        )
    return found
