"""The absolute tolerance of each state and sensitivity.

A sensitivity matters in proportion to its input, so its tolerance is atol divided by
the input's size. For an input below 1 that would be looser than atol, and is allowed
only as far as the largest sensitivity to that input has itself grown beyond 1: beside its
state's peak, if the states have their own scales. An error's value is usually 0, so a declared size above 1 counts too.
"""

import numpy as np

from ..backend.kernels import compiled
from ..backend.lanes import LANES, broadcast, larger, load, store
from .scales import (
    GUESS,
    PEAK,
    RESIDUE,
    SCALE,
    SMALLEST_ATOL,
    TROUGH,
    TROUGH_SHARE,
    given_atol,
    has_own_scales,
)
from .system import ATOL, NOW, TOLERANCE, System


def input_size(system: System, column: int) -> float:
    return float(max(abs(system.inputs[system.wrt[column]]), system.wrt_sizes[column]))


def near_poles(system: System) -> float:
    """A factor on atol. A solution that keeps meeting a pole is nearer to it than atol."""
    met = system.progress.poles_met
    return 1.0 if met < 16 else float(0.5 ** min(met - 16, 30.0))


def absolute_tolerance(system: System, row: int) -> float:
    """The tolerance of one row. A hidden unknown has none: the states control it."""
    return (
        given_atol(system, row) * near_poles(system)
        if row < system.shape.states
        else np.inf
    )


@compiled(inline=True)
def over_peak(system: System, row: int) -> float:
    """The factor that takes the units out of a state's sensitivities, or 0 while it has no peak to speak of."""
    peak = float(system.scales[PEAK, row])
    if has_own_scales(system):
        return 1 / peak if peak > system.scales[GUESS, row] else 0.0
    return 1.0


def set_tolerances(system: System) -> None:
    """Set TOLERANCE for the sensitivities' present sizes."""
    shape, vectors = system.shape, system.vectors
    atol = np.full((shape.rows, 1), np.inf)
    floors, units = system.settings[ATOL:], np.ones((1, 1))
    if has_own_scales(system):
        scales = system.scales[:, : shape.states]
        peak, guess = scales[PEAK], scales[GUESS]
        floors = np.maximum(-floors * scales[SCALE], scales[RESIDUE] + SMALLEST_ATOL)
        units = np.where(peak > guess, peak, np.inf)[:, None]
    atol[: shape.states, 0] = floors * near_poles(system)
    vectors[TOLERANCE, : shape.rows] = atol[:, 0]
    sizes = np.maximum(np.abs(system.inputs[system.wrt]), system.wrt_sizes)
    for level in range(1, shape.order + 1):
        block = system.matrices.blocks[level]
        if level == 2:
            sizes = sizes[system.matrices.pairs[0]] * sizes[system.matrices.pairs[1]]
        peak = np.abs(block[NOW, : shape.states] / units).max(axis=0, initial=1.0)
        block[TOLERANCE] = atol / np.maximum(1 / peak, sizes)
        for row in np.flatnonzero(system.scales[TROUGH]).tolist():
            follow_sensitivities(system, level, row)


def follow_sensitivities(system: System, level: int, row: int) -> None:
    """Those of a state that rests are what passes through its trough."""
    shape, vectors, share = system.shape, system.vectors, -system.settings[ATOL]
    if abs(vectors[NOW, row]) != system.scales[PEAK, row]:
        return
    start = shape.starts[level] + row * shape.widths[level]
    for at in range(start, start + shape.widths[level] * (share > 0)):
        if vectors[NOW, at]:
            own = max(share * TROUGH_SHARE * abs(vectors[NOW, at]), SMALLEST_ATOL)
            vectors[TOLERANCE, at] = min(vectors[TOLERANCE, at], own)


@compiled(replaces=set_tolerances)
def set_tolerances_lanes(system: System) -> None:
    shape, vectors, sizes = system.shape, system.vectors, system.scratch
    for row in range(shape.starts[1]):
        vectors[TOLERANCE, row] = absolute_tolerance(system, row)
    for level in range(1, shape.order + 1):
        start, width = shape.starts[level], shape.widths[level]
        column = 0
        for a in range(shape.inputs):
            for b in range(a + 1 if level == 2 else 1):
                other = input_size(system, b) if level == 2 else 1.0
                sizes[column] = input_size(system, a) * other
                column += 1
        for padding in range(column, width):
            sizes[padding] = 0.0
        for at in range(0, width, LANES):
            peak = broadcast(1.0)
            for row in range(shape.states):
                slopes = load(vectors, NOW * shape.stride + start + row * width + at)
                peak = larger(peak, slopes * over_peak(system, row))
            size = larger(1.0 / peak, load(sizes, at))
            for row in range(shape.rows):
                floor = absolute_tolerance(system, row) / size
                store(
                    vectors, TOLERANCE * shape.stride + start + row * width + at, floor
                )
        for row in range(shape.states):
            if system.scales[TROUGH, row]:
                follow_sensitivities(system, level, row)
