"""What a run has to warn of, in words."""

import numpy as np

from ..backend.arrays import Booleans, Floats, Indices
from ..core.layout import Layout
from ..core.problem import FIRED_ON_EDGE, PASSED, PASSED_AT_REST, PASSED_ONCE, Problem
from ..core.progress import column_of
from ..core.starting import start_results
from ..core.system import START


def event_notes(
    problem: Problem, settings: Floats, runs: Floats, memory: Floats
) -> list[str]:
    """Of the events that were on the edge of firing as some runs started."""
    count, found = len(problem.jumps), []
    true, notes = memory[:, -2 * count : -count], memory[:, -count:]
    if not np.count_nonzero(notes):
        return []
    whole = np.abs(column_of(runs, "time") - settings[START]) >= abs(
        problem.span_length
    )
    for jump, holds, note in zip(problem.jumps, true.T != 0, notes.T, strict=True):
        never = (note == PASSED) | (note == PASSED_ONCE) & (holds | whole)
        if jump.at_start is None and (never | (note == PASSED_AT_REST) & holds).any():
            found.append(
                f"the event {jump.name!r} never fires: its condition already holds at the"
                " start, so it does not turn true. Give it at_start = true to fire it"
                " there, or at_start = false if this is meant"
            )
        if (note == FIRED_ON_EDGE).any():
            found.append(
                f"the event {jump.name!r} fires at the very start, so the derivative by an"
                " input that moves it is one-sided: it holds for a change that delays the event"
            )
    return found


def jumps_at_start(layout: Layout, inputs: Floats, columns: Indices) -> Booleans:
    """For each row, whether its initial value or a derivative jumps as some inputs move.

    Unlike a smooth change, a jump is as large for a tiny move as for a larger one.
    """
    problem, program = layout.problem, layout.problem.starts
    move = np.zeros_like(inputs)
    move[:, columns] = np.where(inputs == 0, 1.0, inputs)[:, columns]
    move[:, columns] *= 1 + np.sqrt(np.arange(2, len(columns) + 2) + 0.1) % 1
    moved = np.concatenate(
        [inputs + size * move for size in (2e-15, -2e-15, 2e-12, -2e-12)]
    )
    results = start_results(layout, moved, len(inputs) > 1).reshape(
        4, len(inputs), 3, -1
    )
    with np.errstate(invalid="ignore"):
        near, far = np.abs(results[0] - results[1]), np.abs(results[2] - results[3])
        jumps = (2 * near > far) & (near > 1e-9 * np.abs(results[0]) + 1e-12)
    # An initial value that is given as an input has no formula, nor has a first guess.
    given = problem.start_inputs
    by_formula = np.isnan(inputs[:, given]) & (given >= 0)
    found = jumps[:, 0, : len(given)] & by_formula
    for level, table in enumerate((program.first, program.second)[: layout.order], 1):
        for number, row in layout.active(table)[:, :2]:
            found[:, row] |= jumps[:, level, number] & by_formula[:, row]
    return np.asarray(found.any(axis=0))


def start_notes(layout: Layout, inputs: Floats) -> list[str]:
    """Of the initial values whose formulas are at a kink or a jump, in some runs."""
    problem, wrt = layout.problem, layout.wrt
    rows = jumps_at_start(layout, inputs, wrt)
    if not rows.any():
        return []
    names = [
        repr(list(problem.inputs)[k])
        for k in wrt
        if jumps_at_start(layout, inputs, np.array([k])).any()
    ]
    note = (
        f"the initial value of {problem.rows[rows.argmax()]} is at a kink or a jump of its"
        f" formula, so the derivatives by {' and '.join(names) or 'the inputs'} are"
        " one-sided, and cannot be relied on; move the input off it, or leave it out of wrt"
    )
    return [note]
