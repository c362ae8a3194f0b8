"""The scale of each state, which its absolute tolerance follows unless the call gives an `atol`.

A state's scale is the largest size that it has had, or less once it has settled lower. One that
starts at 0 has none yet, so its scale is guessed from the others. As a run ends, `judge_scales`
says whether a guess was far too high, or a state grew out of its own error (see `methods.troughs`).
Then `running.rescaling` solves again with what was learnt.
"""

import math

import numpy as np

from ..backend.arrays import Floats
from ..backend.kernels import compiled
from .system import ATOL, NEXT, NOW, RTOL, SCALE_ROWS, SLOPE, System

# The rows of `System.scales`, with a column for each of the problem's rows: its scale, its largest
# size, and its size when last looked at; the guess that stands in for a size at the start.
SCALE, PEAK, LAST_SIZE, GUESS = range(4)
# What an earlier solve has taught: the size to expect, or 0; and whether it passes through a trough.
EXPECTED, TROUGH = 4, 5
# Whether it is now so small that it has lost digits; in the end, its size if the guess was too high.
SUNK, OVERRATED = 6, 7
RESIDUE = (
    8  # the least atol of a state that is only rounding error; see `methods.residues`
)
# The values of TROUGH: it is held to `rtol` alone; it has just been found to need that.
FOLLOWED, FOUND_IN_TROUGH = 1.0, 2.0

# The default atol, as a share of the scale: this share of rtol, but no more than the other.
ATOL_OVER_RTOL, MOST_ATOL_SHARE = 0.01, 1e-10
# Of the peak. Rounding may leave that much behind, so a scale follows its state no further down.
LEAST_ATOL_SHARE = 1e-14
SMALLEST_ATOL = 1e-250  # it leaves room to divide by the sizes of two inputs
# A guess is this share of the least size that is known. Too low a one costs only a few steps.
GUESSED_SHARE = 1e-4
# A guess that is so many times the peak has cost the state a digit.
TOO_HIGH = 1e3
# A state has settled if it has not halved between two looks, and is so many times its tolerance.
CLEAR_OF_ATOL = 1e3
# In a trough, the scale is this share of the size: more than it can fall between two looks.
TROUGH_SHARE = 1e-8
# A state is sunk if the atol of its peak is so many times its relative tolerance; or where the
# call gives an atol, if it is within so many times that.
SUNK_BY, NEAR_ATOL = 100.0, 10.0
# An atol of so many times the relative tolerance has cost a state its digits.
LOST_BY = 1e3


@compiled(inline=True)
def has_own_scales(system: System) -> bool:
    """Then the setting ATOL is minus the share of them that is allowed."""
    return bool(system.settings[ATOL] < 0)


def given_atol(system: System, row: int) -> float:
    """A row's atol. Of those that a call gives, the last serves any further rows."""
    atol = float(system.settings[min(ATOL + row, len(system.settings) - 1)])
    if atol < 0:
        own = max(-atol * system.scales[SCALE, row], system.scales[RESIDUE, row])
        return max(float(own), SMALLEST_ATOL)
    return atol


@compiled(inline=True)
def sunk_level(system: System, row: int) -> float:
    """The size below which a state is SUNK, unless it is followed through a trough."""
    if not has_own_scales(system):
        return NEAR_ATOL * given_atol(system, row)
    depth = -system.settings[ATOL] / (SUNK_BY * system.settings[RTOL])
    return float(depth * max(system.scales[PEAK, row], system.scales[GUESS, row]))


def is_lost(system: System, row: int, point: int, rates: int) -> bool:
    """Whether a state has fallen so far from its peak that it has no digits, and is not just passing 0."""
    scales, change = system.scales, system.vectors[rates, row] * system.progress.step
    reach = max(abs(system.vectors[point, row]), abs(change))
    return bool(
        scales[PEAK, row] > max(scales[GUESS, row], SUNK_BY * reach)
        and has_own_scales(system)
        and not (scales[TROUGH, row] or scales[RESIDUE, row])
        and LOST_BY * system.settings[RTOL] * reach < given_atol(system, row)
    )


def copy_scales(system: System, saved: Floats, inward: bool) -> None:
    """To or from a flat array."""
    scales = system.scales.ravel()
    scales[:], saved[:] = (saved, saved) if inward else (scales, scales)


@compiled(replaces=copy_scales)
def copy_scales_loop(system: System, saved: Floats, inward: bool) -> None:
    scales, rows = system.scales, system.shape.rows
    for kind in range(SCALE_ROWS):
        for row in range(rows):
            if inward:
                scales[kind, row] = saved[kind * rows + row]
            else:
                saved[kind * rows + row] = scales[kind, row]


def drop_guesses(system: System) -> bool:
    """Give its own scale to each state that a jump has just moved from 0. Gives whether there was any."""
    scales, now, found = system.scales, system.vectors[NOW], False
    for row in range(system.shape.states):
        if (
            scales[GUESS, row]
            and 0 < abs(now[row]) < math.inf
            and not scales[PEAK, row]
        ):
            scales[SCALE, row], found = abs(now[row]), True
    return found


def guess_scales(system: System, final: bool) -> None:
    """Take in NOW, at the start or after a jump.

    Until that is `final` it may hold first guesses, so nothing is kept but generous scales.
    """
    scales, now, least = system.scales, system.vectors[NOW], math.inf
    for row in range(system.shape.states):
        size = scales[PEAK, row] or abs(now[row])
        if size and not (scales[PEAK, row] and scales[GUESS, row]):
            least = min(least, size)
    for row in range(system.shape.rows):
        size = abs(now[row])
        if not size < math.inf:
            continue
        if scales[PEAK, row]:
            scales[SCALE, row] = max(scales[SCALE, row], size)
        elif size:
            scales[SCALE, row], scales[GUESS, row] = size, 0.0
            scales[LAST_SIZE, row] = size
        else:
            guess = scales[EXPECTED, row] or (least if least < math.inf else 1.0)
            scales[GUESS, row] = GUESSED_SHARE * guess
            scales[SCALE, row] = scales[GUESS, row] if final else guess
        if final:
            scales[PEAK, row] = max(scales[PEAK, row], size)
            if scales[TROUGH, row] and size:
                scales[SCALE, row] = TROUGH_SHARE * size


@compiled(inline=True)
def new_scale(
    scale: Floats | float,
    size: Floats | float,
    last: Floats | float,
    peak: Floats | float,
    guess: Floats | float,
    share: float,
) -> Floats | float:
    """Outside a trough; for one row or for all."""
    settled = (2 * size > last) & (size > CLEAR_OF_ATOL * share * scale)
    wanted = np.maximum(size, settled * last + (1 - settled) * scale)
    least = np.maximum(guess, min(LEAST_ATOL_SHARE / share, 1.0) * peak)
    return np.maximum(wanted, least)


def follow_scales(system: System, end: int) -> bool:
    """Take in a step from NOW to NEXT, or a point if its `end` is NOW. Gives whether any state is SUNK.

    One that was sunk at the last step's look still counts, as it may have grown out since.
    """
    rows, states, settings = system.shape.rows, system.shape.states, system.settings
    scale, peak, last, guess, _, trough, sunk = system.scales[: SUNK + 1]
    size = np.maximum(abs(system.vectors[NOW, :rows]), abs(system.vectors[end, :rows]))
    np.maximum(peak, size, out=peak)
    share = -settings.item(ATOL)
    if share > 0:
        level = share / (SUNK_BY * settings.item(RTOL)) * np.maximum(peak, guess)
        if end == NEXT:
            scale[:] = new_scale(scale, size, last, peak, guess, share)
        if trough.any():
            level[trough != 0] = NEAR_ATOL * SMALLEST_ATOL
            np.copyto(scale, TROUGH_SHARE * size, where=trough * size > 0)
    else:
        level = np.zeros(rows)
        level[:states] = NEAR_ATOL * settings[ATOL:]
    low = ((size < level) | ((last > 0) & (last < level))) & (size > 0)
    sunk[:states] = (low & (trough != FOUND_IN_TROUGH))[:states]
    if end == NEXT:
        last[:] = size
    return bool(sunk.any())


@compiled(replaces=follow_scales)
def follow_scales_loop(system: System, end: int) -> bool:
    scales, vectors, share = system.scales, system.vectors, -system.settings[ATOL]
    found = False
    for row in range(system.shape.rows):
        size = max(abs(vectors[NOW, row]), abs(vectors[end, row]))
        peak = scales[PEAK, row] = max(scales[PEAK, row], size)
        last, guess = scales[LAST_SIZE, row], scales[GUESS, row]
        level, scale = sunk_level(system, row), scales[SCALE, row]
        if share > 0 and scales[TROUGH, row] and size:
            level, scales[SCALE, row] = NEAR_ATOL * SMALLEST_ATOL, TROUGH_SHARE * size
        elif share > 0 and end == NEXT:
            scales[SCALE, row] = new_scale(scale, size, last, peak, guess, share)
        sunk = (
            (size < level or 0 < last < level)
            and size > 0
            and row < system.shape.states
            and scales[TROUGH, row] != FOUND_IN_TROUGH
        )
        scales[SUNK, row], found = sunk, found or sunk
        if end == NEXT:
            scales[LAST_SIZE, row] = size
    return found


def concede_to_newborns(system: System, h: float) -> bool:
    """Let a state leave 0 in a step that the time can hardly resolve. Gives whether any needed that.

    A power of the time has the same relative error in any first step, however short. A state that
    is already moving fast is no such power: its changes are too quick for the time.
    """
    scales, vectors, found = system.scales, system.vectors, False
    for row in range(system.shape.states if has_own_scales(system) else 0):
        size, old = abs(vectors[NEXT, row]), TOO_HIGH * abs(vectors[NOW, row])
        gentle = abs(h * vectors[SLOPE, row]) < max(old, scales[SCALE, row])
        if gentle and max(old, given_atol(system, row)) < size < math.inf:
            scales[SCALE, row], found = -2 * size / system.settings[ATOL], True
            if not scales[TROUGH, row]:
                scales[GUESS, row] = scales[SCALE, row]
    return found


def judge_scales(system: System) -> None:
    """Set `misjudged` as a run ends, once NOW has been taken in."""
    shape, scales, now = system.shape, system.scales, system.vectors[NOW]
    found, moved, resolved = False, False, has_own_scales(system)
    for row in range(shape.states):
        reach = scales[PEAK, row]
        moved = moved or reach > 0
        resolved = resolved or reach > given_atol(system, row)
        # A state that rests at 0 has the size that its sensitivities could give it.
        for a in range(0 if reach else shape.inputs):
            slope = abs(now[shape.starts[1] + row * shape.widths[1] + a])
            reach = max(reach, slope * (abs(system.inputs[system.wrt[a]]) or 1.0))
        scales[OVERRATED, row] = reach * (
            has_own_scales(system) and TOO_HIGH * reach < scales[GUESS, row]
        )
        found = (
            found
            or scales[OVERRATED, row] > 0
            or scales[TROUGH, row] == FOUND_IN_TROUGH
        )
    system.progress.misjudged = found or (moved and not resolved)
