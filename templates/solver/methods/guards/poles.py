"""Keeps a step from crossing a pole of the equations.

A divisor may also change sign harmlessly: in sin(x)/x, in a branch that is not taken, or
in y/x where both are zero within the tolerances.
"""

import math
from operator import mul

from ...backend.kernels import compiled
from ...core.progress import AT_POLE
from ...core.scales import given_atol
from ...core.sweeps import linearise
from ...core.system import NEXT, NOW, OTHER, RTOL, SPARE, TOLERANCE, TRIAL, ZERO, System
from ...core.vectors import copy_numbers, copy_vectors
from .evaluating import PACE, SAMPLED, evaluate_guards

# Relative: the search for a value of the divisor ends this near it.
FIRM_DIVISOR = 0.01


def changes_sign(system: System) -> bool:
    """Whether a divisor has another sign at each end of the step."""
    count = system.poles
    ends = system.watched[:2, :count].tolist()
    return not min(map(mul, *ends), default=0.0) >= 0


@compiled(replaces=changes_sign, inline=True)
def changes_sign_loop(system: System) -> bool:
    found = False
    for k in range(system.poles):
        found = found or system.watched[0, k] * system.watched[1, k] < 0
    return found


@compiled(inline=True)
def crosses_pole(system: System, work: object, t: float, h: float, dense: bool) -> bool:
    """Evaluate the guards at NEXT. If a pole lies on the way there, blame it."""
    evaluate_guards(system, t + h, NEXT, 1 - system.progress.steps % 2)
    return changes_sign(system) and blame_pole(system, work, t, h, dense)


def blame_pole(system: System, work: object, t: float, h: float, dense: bool) -> bool:
    watched = system.watched
    dense = dense and system.stepper.prepare_dense_output(system, work, t, h)
    for k in range(system.poles):
        if watched[0, k] * watched[1, k] < 0:
            row, time = close_in(system, work, t, h, k, dense)
            # Very near a pole, rounding hides the growth that it was known by.
            known = (watched[PACE, k] - t) * h > 0
            if known if row < 0 else is_firm(system, time, h, k, row):
                watched[PACE, k] = t + h if row >= 0 else watched[PACE, k]
                system.progress.cause, system.progress.failing = AT_POLE, k
                system.progress.poles_met += 1
                return True
    return False


def probe_divisor(system: System, t: float, guard: int) -> float:
    """A divisor's value at TRIAL. OTHER is set to the rates there."""
    evaluate_guards(system, t, TRIAL, SAMPLED)
    linearise(system, t, TRIAL, OTHER, 0, 0)
    return float(system.watched[SAMPLED, guard])


def close_in(
    system: System, work: object, t: float, h: float, guard: int, dense: bool
) -> tuple[int, float]:
    """Move TRIAL towards a divisor's zero, from each side in turn.

    Gives a row whose rate grows without bound, or -1; and the time of TRIAL.
    """
    vectors, ends, rows = system.vectors, system.bracket, system.shape.rows
    now = system.progress.steps % 2
    copy_numbers(ends[0], vectors[NOW], rows)
    copy_numbers(ends[1], vectors[NEXT], rows)
    ends[0, rows], ends[0, rows + 1] = t, system.watched[now, guard]
    ends[1, rows], ends[1, rows + 1] = t + h, system.watched[1 - now, guard]
    copy_vectors(system, SPARE, ZERO, 1)
    for probe in range(24):
        near, far = ends[probe % 2], ends[1 - probe % 2]
        share = 0.999 * near[rows + 1] / (near[rows + 1] - far[rows + 1])
        time = near[rows] + share * (far[rows] - near[rows])
        if dense and probe < 4:
            states = 0, system.shape.starts[1]
            system.stepper.interpolate(system, work, h, (time - t) / h, TRIAL, states)
        else:
            # Unlike the dense output, a chord can be divided more finely than the time.
            for row in range(rows):
                vectors[TRIAL, row] = near[row] + share * (far[row] - near[row])
        divisor = probe_divisor(system, time, guard)
        if not abs(divisor) > 0:
            break
        for row in range(rows):
            rate = abs(vectors[OTHER, row])
            if probe < 2:
                vectors[SPARE, row] = max(vectors[SPARE, row], rate)
            elif rate > 100 * vectors[SPARE, row] + given_atol(system, row) / abs(h):
                return row, time
        end = near if (divisor > 0) == (near[rows + 1] > 0) else far
        if divisor == end[rows + 1] and probe > 4:
            break
        copy_numbers(end, vectors[TRIAL], rows)
        end[rows], end[rows + 1] = time, divisor
    return -1, t


def is_firm(system: System, t: float, h: float, guard: int, row: int) -> bool:
    """Whether a pole beside TRIAL keeps its strength, as that moves along it by the tolerances."""
    vectors, watched, settings = system.vectors, system.watched, system.settings
    wanted = watched[SAMPLED, guard]
    rate = vectors[OTHER, row]
    now = system.progress.steps % 2
    for k in range(system.shape.states):
        doubt = vectors[TOLERANCE, k] + settings[RTOL] * abs(vectors[NOW, k])
        vectors[TRIAL, k] += 10 * doubt * (1.5 + math.sin(k)) * (-1) ** k
    # The secant method, along the step, gives the divisor its value again.
    divisor = probe_divisor(system, t, guard)
    slope = watched[1 - now, guard] - watched[now, guard]
    for _ in range(8):
        if not abs(divisor - wanted) > FIRM_DIVISOR * abs(wanted):
            break
        share, before = (wanted - divisor) / slope, divisor
        for k in range(system.shape.rows):
            vectors[TRIAL, k] += share * (vectors[NEXT, k] - vectors[NOW, k])
        t += share * h
        divisor = probe_divisor(system, t, guard)
        slope = (divisor - before) / share if divisor != before else slope
    return not abs(vectors[OTHER, row] / rate - 1) > 0.5
