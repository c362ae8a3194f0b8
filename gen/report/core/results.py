"""The sections on what the module gave when it was run."""

from __future__ import annotations

import warnings
from functools import lru_cache
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from ...aliases import Floats
from ...model import Model
from ...verify.run import HEADINGS, Verification
from .. import plots
from ..document import (
    Block,
    Figure,
    Paragraph,
    Section,
    Table,
    abridged,
    counted,
    number,
)
from .given import described_measure

if TYPE_CHECKING:
    from odesmith.templates.solver.core.results import Solution

MOST_STEPS = 5000  # of any solve, as it may run on NumPy
LIGHT_STEPS, LIGHT_STATES = 40, 8
POINTS, FIRST_PANELS = 401, 4
MOST_INPUTS = 24  # that are ranked
MOST_FOR_SECOND = 30  # states, for a plot of second derivatives


def verdict(verification: Verification | None) -> Paragraph:
    if verification is None:
        return Paragraph("The harness has not been run.")
    outcomes = [check.outcome for check in verification.checks]
    if verification.passed and verification.left_out:
        return Paragraph(
            f"Partly verified: {counted(outcomes.count('passed'), 'check')} passed, but the"
            f" harness left out {'; '.join(verification.left_out)}."
        )
    if verification.passed:
        return Paragraph(
            f"Verified: {counted(outcomes.count('passed'), 'check')} passed.", "good"
        )
    return Paragraph(
        f"Not verified: {counted(outcomes.count('failed'), 'check')} failed.", "bad"
    )


def verification_section(model: Model, verification: Verification | None) -> Section:
    if verification is None:
        return Section(
            "Verification",
            [
                Paragraph(
                    f"The harness has not been run. Run: pytest test_{model.name}.py"
                )
            ],
        )
    blocks: list[Block] = [
        Paragraph(
            "Errors are relative. Each is taken at the value where its check came closest to failing."
        ),
        Table(HEADINGS, [check.cells() for check in verification.checks]),
    ]
    return Section(
        "Verification", blocks + [Paragraph(note) for note in verification.notes()]
    )


@lru_cache(maxsize=2)
def backend_for(model: Model, solver: ModuleType) -> str:
    """NumPy for a light model, which then needs no compiling."""
    try:
        with warnings.catch_warnings(action="ignore"):
            solver.solve(
                model.span[1], backend="numpy", rtol=1e-6, max_steps=LIGHT_STEPS
            )
    except solver.SolverError as error:
        return "auto" if error.partial.stats["steps"] >= LIGHT_STEPS else "numpy"
    return "auto" if model.lags or len(model.states) > LIGHT_STATES else "numpy"


def _solved(
    model: Model, solver: ModuleType, times: Floats | None, order: int
) -> tuple[Any, str]:
    """As much of the solution as there is, and why if that is not all."""
    wrt = [
        name
        for name in dict.fromkeys([*model.errors, *model.inputs])
        if name in (model.default_wrt or model.inputs) and name not in model.lags
    ][: MOST_INPUTS if order == 1 and len(model.states) <= 30 else plots.MOST_INPUTS]
    options = {
        "backend": backend_for(model, solver),
        "rtol": 1e-6,
        "max_steps": MOST_STEPS,
    }
    quicker = options["backend"] == "numpy" and "radau" in solver.METHODS
    if solver.PROBLEM.constraints and quicker:
        options["method"] = "radau"  # it projects once a step, and not at each stage
    try:
        with warnings.catch_warnings(action="ignore"):
            return solver.solve(times, None, order, wrt, **options), ""
    except solver.SolverError as error:
        long = error.partial.stats["steps"] >= MOST_STEPS
        return error.partial, f"The plot ends at {model.time} = {error.t:.6g}" + (
            "." if long else f": {error.cause}."
        )


@lru_cache(maxsize=2)
def plotted_solution(model: Model, solver: ModuleType) -> tuple[Any, str]:
    """The states at even times."""
    count = max([POINTS, *(min(len(t.x), 2001) for t in model.tables.values())])
    times = np.linspace(*model.span, count)
    if model.discrete:
        times = np.arange(times[0], min(times[-1], times[0] + MOST_STEPS + 1) + 1)
    return _solved(model, solver, times, 0)


@lru_cache(maxsize=2)
def _drawn_times(model: Model, solver: ModuleType) -> Floats | None:
    """Even times, and more where those would cut a corner: about each event, and in a quick start."""
    even, (start, end) = plotted_solution(model, solver)[0], model.span
    if model.discrete or len(even.t) < 3:
        return None
    events = np.array([event.t for event in even.events[:2000]])
    gap, more = 1e-5 * (end - start), np.empty(0)
    if len(events):
        more = np.concatenate([events - gap, events + gap])
    elif start == 0 < end:
        peaks = np.ptp(even.x, axis=0) + 1e-300
        moves = np.abs(np.diff(even.x, axis=0)) / peaks
        if moves[0].max() > 0.9 and moves[len(moves) // 4 :].max() < 0.02:
            first = _solved(model, solver, None, 0)[0].t[1]
            return np.append(
                0, np.geomspace(np.clip(first, 1e-12 * end, 1e-4 * end), end, POINTS)
            )
    # With more steps than points, an oscillation would show as false beats.
    count = 10 * POINTS if even.stats["steps"] > len(even.t) else POINTS
    if not len(more) and count == POINTS:
        return None
    shares = np.unique(
        np.append((more - start) / (end - start), np.linspace(0, 1, count))
    )
    return np.append(start + (end - start) * shares[(shares >= 0) & (shares < 1)], end)


@lru_cache(maxsize=6)
def drawn_solution(model: Model, solver: ModuleType, order: int) -> tuple[Any, str]:
    times, even = _drawn_times(model, solver), plotted_solution(model, solver)
    if times is None and not order:
        return even
    if times is None:
        times = (
            even[0].t
            if model.discrete
            else np.linspace(*model.span, max(len(even[0].t), POINTS))
        )
    return _solved(model, solver, times, order)


def free_jacobian(solver: ModuleType, t: float, x: Floats) -> Floats:
    """Among the states that are not algebraic. `jacobian` would take differences for the others."""
    rows = [row for row in solver.PROBLEM.free_rows if row < len(x)]
    matrix = solver.PROBLEM.state_jacobian(t, *solver.MODEL.solved_point(t, x, None))
    return matrix[np.ix_(rows, rows)]


def first_panels(solution: Solution) -> plots.Panels:
    """A few for the first screen, with the outputs first."""
    panels = plots.solution_panels(solution, 0)
    outputs = solution.outputs.states if solution.outputs else ()
    chosen = [name for name in panels if name in outputs][:2]
    states = [name for name in panels if name not in outputs]
    chosen += plots.spread(states, FIRST_PANELS - len(chosen))
    return {name: panels[name] for name in chosen}


def solution_sections(model: Model, solver: ModuleType) -> list[Section]:
    solution, note = drawn_solution(model, solver, 0)
    blocks: list[Block] = []
    if len(panels := plots.solution_panels(solution, 0)) > len(first_panels(solution)):
        caption = "The states" + " and the outputs" * bool(solution.outputs)
        caption += (
            f": a choice of the {len(solution.states):,}."
            if len(solution.states) > len(panels)
            else "."
        )
        blocks.append(
            Figure(
                "all-states",
                caption,
                plots.curves(solution.t, model.time, panels, columns=3),
            )
        )
    for order in range(1, model.direct_order + 1 if model.inputs else 0):
        if order == 2 and len(model.states) > MOST_FOR_SECOND:
            break
        solution, later_note = drawn_solution(model, solver, order)
        blocks += [Paragraph(later_note)] * (later_note not in ("", note))
        word, note = ("first", "second")[order - 1], later_note
        drawing = plots.curves(
            solution.t, model.time, plots.solution_panels(solution, order), columns=3
        )
        blocks.append(
            Figure(f"{word}-order", f"Sensitivities of the {word} order.", drawing)
        )
    return [Section("Solution and sensitivities", blocks)] * bool(blocks)


def measure_sections(model: Model, solver: ModuleType) -> list[Section]:
    if not hasattr(solver, "MEASURES"):
        return []
    order = min(model.direct_order, len(model.inputs), 1)
    solution, note = drawn_solution(model, solver, order)
    if note or not solution.measures:
        return [
            Section(
                "Measures",
                [
                    Paragraph(
                        "The run does not reach its end here, so they are not shown."
                    )
                ],
            )
        ]
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        rows = [
            [
                name,
                described_measure(measure),
                *(
                    number(solution.measures[key])
                    for key in (name, *(f"d{name}/d{k}" for k in solution.wrt[:4]))
                ),
            ]
            for name, measure in model.measures.items()
        ]
    table = Table(
        ["Measure", "Is", "Value", *(f"By {name}" for name in solution.wrt[:4])],
        abridged(rows),
    )
    said = dict.fromkeys(str(doubt.message) for doubt in doubts)
    return [
        Section(
            "Measures",
            [table, *(Paragraph(f"Warning: {text}.", "bad") for text in said)],
        )
    ]
