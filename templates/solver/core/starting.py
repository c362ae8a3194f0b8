"""The first vector of a run, and its first step."""

import math

import numpy as np

from ..backend.arrays import Floats, Indices
from ..backend.kernels import compiled
from .layout import Layout
from .resolution import FEW_ROUNDINGS, FIRST_INSTANT, SAME_TIME
from .system import NEXT, NOW, OTHER, SLOPE, TRIAL, ZERO, System
from .vectors import combine, copy_vectors, norm, set_weights

UNIT_WEIGHT = np.ones((1, 1))
# The share of its rate by which a path from a singular point may speed itself up.
MOST_MAGNIFIED = 0.01
MOST_SKIPPED = 0.01  # in tolerances: what stepping over a singular instant may change
BLIND_STEP = 1e-3  # of the run: the first step, where the rates give no hint
# In tolerances: what the first step may change, even from a state of 0.
LEAST_FIRST_CHANGE = 1e3
# In tolerances: the aim for the first step's error, taken to be of eighth order.
FIRST_ERROR = 1e-6


def start_results(layout: Layout, inputs: Floats, many: bool) -> Floats:
    """For each run, the initial values and their derivatives, in three rows.

    They are never compiled, so that a change to one compiles nothing.
    """
    program, rows = layout.problem.starts, len(layout.problem.rows)
    results = np.zeros((len(inputs), 3, program.longest))
    if many:
        zeros = np.zeros((rows, len(inputs)))
        for k, found in enumerate(
            program.columns(zeros[0], zeros, inputs.T, layout.order)
        ):
            results[:, k, : len(found)] = found.T
    else:
        # Views of memory are several times quicker to make than NumPy's.
        size, flat, state = program.longest, results.ravel().data, np.zeros(rows).data
        for run in range(len(inputs)):
            f = flat[3 * size * run :]
            program.fill(
                0.0, state, inputs[run].data, layout.order, f, f[size:], f[2 * size :]
            )
    return results


def seed(system: System, seeds: Indices, results: Floats) -> None:
    """Set NOW from the initial values. One that is given as an input depends on no other."""
    inputs, vector = system.inputs, system.vectors[NOW]
    copy_vectors(system, NOW, ZERO, 1)
    for k in range(len(seeds)):
        block = seeds[k, 0]
        position = seeds[k, 1]
        number = seeds[k, 2]
        override = seeds[k, 3]
        if block == 3:
            vector[position] = 1.0
        elif override < 0 or np.isnan(inputs[override]):
            vector[position] = results[block, number]
        elif block == 0:
            vector[position] = inputs[override]
    for k in range(system.shape.rows):
        if seeds[k, 3] >= 0:
            inputs[seeds[k, 3]] = vector[k]


def find_slopes(system: System, t: float, source: int, target: int) -> bool:
    """One compiled copy of `slopes`, for the calls that are in no hurry."""
    return system.rates.slopes(system, t, source, target)


def drop_infinite_slopes(system: System, slot: int) -> None:
    """For a matrix that only guides Newton's method: one such as that of sqrt(x) at 0 is left out."""
    jac = system.jac[slot]
    jac[~np.isfinite(jac)] = 0.0


@compiled(replaces=drop_infinite_slopes, inline=True)
def drop_infinite_slopes_loop(system: System, slot: int) -> None:
    jac = system.jac[slot]
    for k in range(len(jac)):
        jac[k] = jac[k] if abs(jac[k]) < math.inf else 0.0


def leave_singular_point(system: System, h: float, later: float) -> bool:
    """Set TRIAL a moment on by the rates in NEXT, and SLOPE there.

    Gives whether the equations draw the solution back to that path. If they magnify a departure
    from it, as x/t does, the point has many solutions.
    """
    found, vectors = find_slopes(system, later, NOW, OTHER), system.vectors
    combine(system, TRIAL, NOW, h, UNIT_WEIGHT, NEXT, (0, system.shape.starts[3]))
    found = find_slopes(system, later, TRIAL, SLOPE) and found
    for row in range(system.shape.rows):
        rate = vectors[NEXT, row]
        found = (
            found
            and (vectors[SLOPE, row] - vectors[OTHER, row]) * rate
            <= MOST_MAGNIFIED * rate**2
        )
    return found


def first_slopes(system: System, t: float, end: float) -> float:
    """Set SLOPE at NOW. Gives the time to go on from, or NaN if there is no way on."""
    guarded, system.progress.guarded = system.progress.guarded, False
    while True:
        later = slopes_beyond(system, t, end, guarded)
        if (
            not math.isnan(later)
            or system.progress.needs_limits
            or not system.shape.order
        ):
            return later
        system.progress.needs_limits = True


def slopes_beyond(system: System, t: float, end: float, guarded: bool) -> float:
    """One attempt at `first_slopes`.

    A derivative of the equations may be singular at the very start, as that of sqrt(x)
    is at 0, and yet add nothing to the sensitivities. That instant is stepped over.
    So is one where the rates are 0/0, if the run is `guarded`: NEXT then has those to take.
    """
    whole, state = (0, system.shape.starts[3]), (0, system.shape.starts[1])
    if not (
        system.rates.consistent_start(system, t)
        and system.rates.project_jump(system, t)
        and find_slopes(system, t, NOW, SLOPE)
    ):
        return np.nan
    # Weighed by themselves, the rates cannot overflow the norm.
    judged = SLOPE if end != t else NOW
    set_weights(system, judged, whole)
    finite = norm(system, judged, 1, whole) < np.inf
    set_weights(system, NOW, whole)
    if finite:
        return t
    later = t + math.copysign(
        max(FIRST_INSTANT * abs(end - t), FEW_ROUNDINGS * abs(t)), end - t
    )
    copy_vectors(system, TRIAL, NOW, 1)
    if guarded and not norm(system, SLOPE, 1, state) < np.inf:
        if not leave_singular_point(system, later - t, later):
            return np.nan
    else:
        for _ in range(4):
            combine(system, TRIAL, NOW, later - t, UNIT_WEIGHT, SLOPE, state)
            if not find_slopes(system, later, TRIAL, SLOPE):
                return np.nan
    if not abs(later - t) * norm(system, SLOPE, 1, whole) < MOST_SKIPPED:
        return np.nan
    copy_vectors(system, NOW, TRIAL, 1)
    return later


def first_step(system: System, t: float, end: float) -> float:
    """A cautious first step, from the sizes of the state and its rates."""
    whole = 0, system.shape.starts[3]
    size, rate = norm(system, NOW, 1, whole), norm(system, SLOPE, 1, whole)
    length = abs(end - t)
    step = BLIND_STEP * length
    if 0 < rate * length < math.inf:
        share = min(
            max(size, LEAST_FIRST_CHANGE) / (rate * length),
            (FIRST_ERROR / (rate * length)) ** 0.125,
        )
        step = min(share, 1.0) * length
    return math.copysign(max(step, SAME_TIME * abs(t)), end - t)
