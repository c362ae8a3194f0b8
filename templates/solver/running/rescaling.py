"""Solves again the runs that misjudged a state's scale; see `core.scales`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backend.arrays import Booleans, Floats
from ..core.progress import PROGRESS, STALLED, STOPPED, TOO_LONG, column_of, counts_of
from ..core.scales import (
    EXPECTED,
    FOLLOWED,
    FOUND_IN_TROUGH,
    GUESS,
    LOST_BY,
    OVERRATED,
    PEAK,
    SCALE,
    TROUGH,
)
from ..core.system import ATOL, MAX_STEPS, RTOL, SCALE_ROWS
from ..core.work import CHORES_OF_A_STEP


class Ran(NamedTuple):
    runs: Floats  # a line for each; see `Progress`
    out: Floats
    log: Floats  # of the events
    methods: list[str]  # that were used


# Which runs, and what they have learnt -> those runs, solved anew.
Rerun = Callable[[Booleans, "Lessons"], Ran]

MOST_RESCALINGS = 8  # each lowers a guess by 1e7 or more, or finds another trough
# A state is not followed further than this below the least that started with a size. The far
# nodes of a grid, which a front has yet to reach, are smaller than any number.
FAINTEST = 1e-40
# A state that leaves 0 into a trough has no size to go by, so its guess is lowered by this.
TROUGH_GUESS = 1e-12
# A state that is only rounding error may defeat any step. So a solve at lower scales has only
# so many chores, and so many times those of the first.
SPARE_RESCALED, RESCALED_RATIO = 50_000, 200


class Lessons(NamedTuple):
    """What some runs take from an earlier solve."""

    scales: Floats  # those to start from
    chores: Floats  # how many that solve took


def scales_of(runs: Floats, rows: int) -> Floats:
    """A view of each run's `System.scales`, which end its line."""
    return runs[:, runs.shape[1] - SCALE_ROWS * rows :].reshape(
        len(runs), SCALE_ROWS, rows
    )


def final_tolerances(settings: Floats, scales: Floats) -> Floats:
    """The atol of each row, at its largest in one run."""
    if settings[ATOL] < 0:
        return np.asarray(-settings[ATOL] * np.maximum(scales[PEAK], scales[GUESS]))
    return np.pad(settings[ATOL:], (0, scales.shape[1] - len(settings[ATOL:])), "edge")


def overrated(scales: Floats) -> Booleans:
    """For each run, the rows whose guessed scale was far above their size."""
    known = (scales[:, GUESS] == 0) & (scales[:, PEAK] > 0)
    least = scales[:, PEAK].min(axis=1, where=known, initial=1.0, keepdims=True)
    return np.asarray(scales[:, OVERRATED] > FAINTEST * least)


def revised_scales(scales: Floats) -> Floats:
    """The scales for some runs to start from, after they have ended with these."""
    taught = np.zeros_like(scales)
    sunk = scales[:, TROUGH] == FOUND_IN_TROUGH
    expected = np.where(overrated(scales), scales[:, OVERRATED], scales[:, EXPECTED])
    lowered = TROUGH_GUESS * np.minimum(scales[:, GUESS], scales[:, PEAK])
    taught[:, EXPECTED] = np.where(sunk & (expected == 0), lowered, expected)
    taught[:, TROUGH] = FOLLOWED * (scales[:, TROUGH] != 0)
    return taught


def teach(runs: Floats, lessons: Lessons, settings: Floats) -> None:
    """Start some runs from them. A resumed one cannot win back the digits that it has lost."""
    taught, chores = lessons
    unneeded = (
        CHORES_OF_A_STEP * settings[MAX_STEPS]
        - SPARE_RESCALED
        - RESCALED_RATIO * chores
    )
    column_of(runs, "chores")[:] = np.maximum(chores, unneeded)
    scales, now = (
        scales_of(runs, taught.shape[2]),
        runs[:, PROGRESS:][:, : taught.shape[2]],
    )
    blur = -settings[ATOL] * scales[:, SCALE] / (LOST_BY * settings[RTOL])
    lost = (taught[:, TROUGH] > scales[:, TROUGH]) & (now != 0) & (abs(now) < blur)
    scales[:, EXPECTED] = taught[:, EXPECTED]
    scales[:, TROUGH] = np.where(
        lost, FOUND_IN_TROUGH, np.maximum(scales[:, TROUGH], taught[:, TROUGH])
    )


def rescaled(ran: Ran, settings: Floats, rows: int, rerun: Rerun) -> Ran:
    """The same runs, with those that were misjudged solved again while that teaches anything."""
    runs, out, log, used = ran
    taught = np.zeros((len(runs), SCALE_ROWS, rows))
    for _ in range(MOST_RESCALINGS if settings[ATOL] < 0 else 0):
        before, taught = taught, revised_scales(scales_of(runs, rows))
        due = (column_of(runs, "misjudged") != 0) & (taught != before).any(axis=(1, 2))
        if not due.any():
            break
        again, results, events, methods = rerun(
            due, Lessons(taught[due], column_of(runs, "chores")[due])
        )
        column_of(again, "chores")[:] = column_of(runs, "chores")[due]
        # Lower scales may ask for more than the time can show. The run then stays misjudged.
        status, before_status = (column_of(x, "status") for x in (again, runs[due]))
        better = (status != TOO_LONG) & (
            (status != STALLED) | (before_status > STOPPED)
        )
        counts_of(again)[:] += counts_of(runs)[due]
        if results.shape[1] != out.shape[1] and better[0]:  # a single run's has grown
            out = np.empty_like(results)
        if better.any():
            replaced = np.flatnonzero(due)[better]
            runs[replaced], out[replaced] = again[better], results[better]
            log, used = events, methods if due.all() else max(used, methods, key=len)
    return Ran(runs, out, log, used)


def scale_notes(names: tuple[str, ...], settings: Floats, runs: Floats) -> list[str]:
    """Of the runs that are still misjudged. The `names` are those of the rows."""
    due = (column_of(runs, "misjudged") != 0) & (column_of(runs, "status") <= STOPPED)
    scales = scales_of(runs[due], len(names))
    sunk = (scales[:, TROUGH] == FOUND_IN_TROUGH).any(axis=0)
    faint, found = overrated(scales).any(axis=0), []
    if settings[ATOL] < 0:
        if sunk.any():
            found.append(
                f"{names[sunk.argmax()]} matters again from a level that was too low to follow, so it may be wrong"
                " from there on; solve in one piece if the run was resumed, or else solve for its logarithm"
            )
        if faint.any():
            found.append(
                f"{names[faint.argmax()]} cannot be solved to its own scale, so it may be wrong: it is only rounding"
                " error, or changes too quickly for the resolution of the time; give an atol above what does not matter"
            )
    elif len(scales):
        what = (
            f"{names[sunk.argmax()]} grows by itself from below atol, where it has no digits, so it may be wrong from there on"
            if sunk.any()
            else "the whole solution lies below atol, so it may have no correct digits"
        )
        found.append(
            f"{what}; leave atol out, and each state is solved to its own scale"
        )
    return found
