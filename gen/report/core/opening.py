"""The first screen: the model, its solution, and what most affects that."""

from __future__ import annotations

from contextlib import suppress
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from ...aliases import Floats
from ...model import Model
from ...model.schema.terms import as_written
from .. import plots
from ..document import (
    BREAK,
    Block,
    Figure,
    Formula,
    Heading,
    Paragraph,
    Table,
    counted,
    number,
)
from ..errors.budget import diagnostics_of, has_budget, plotted_budget
from .given import equation_blocks
from .results import drawn_solution, first_panels

if TYPE_CHECKING:
    from odesmith.templates.solver.core.results import Solution

MOST_LINES, MOST_SOURCES = 4, 3


def first_screen(model: Model, solver: ModuleType) -> list[Block]:
    solution, note = drawn_solution(model, solver, 0)
    panels = first_panels(solution)
    drawing = plots.curves(solution.t, model.time, panels, columns=max(len(panels), 3))
    caption = f"The solution. {note}".strip()
    sources = _errors(model, solver) if has_budget(model) else _inputs(model, solver)
    return [*_model(model), Figure("states", caption, drawing), *sources]


def _model(model: Model) -> list[Block]:
    with as_written():
        formulas = [x for x in equation_blocks(model) if isinstance(x, Formula)]
    lines = np.cumsum(
        [1 + x.pieces.count(BREAK) + len(x.pieces) // 24 for x in formulas]
    )
    shown = formulas[
        : max(np.searchsorted(lines, MOST_LINES, "right"), lines[0] <= 2 * MOST_LINES)
    ]
    counts = {
        "state": model.shown_states,
        "input": model.inputs,
        "event": [e for e in model.events if not e.queued],
    }
    sizes = ", ".join(counted(len(own), noun) for noun, own in counts.items() if own)
    first, last = map(number, model.span)
    text = f"It has {sizes}, and sensitivities up to order {model.order}; {model.time} runs from {first} to {last}."
    return [
        *shown,
        Paragraph(
            text
            + " The first section has all of it."
            * bool(formulas[len(shown) :] or model.definitions)
        ),
    ]


def _largest(
    effects: dict[str, Floats], solution: Solution
) -> list[tuple[str, str, float, float]]:
    """Of some effects, (T, n): each one's name, the state that it moves most for its size, and by how much of that."""
    peaks = np.nanmax(np.abs(solution.x), axis=0)
    found = []
    for name, effect in effects.items():
        sizes = np.fmax.reduce(np.abs(effect), axis=0, initial=0.0)[: len(peaks)]
        shares = sizes / np.where(peaks > 0, peaks, np.inf)
        k = int(np.argmax(shares if shares.any() else sizes))
        found.append((name, solution.states[k], float(sizes[k]), float(shares[k])))
    return sorted(found, key=lambda row: (-row[3], -row[2]))[:MOST_SOURCES]


def _percent(share: float) -> str:
    return (
        f"{100 * share:.2g}%"
        if 0 < share < 0.995
        else f"{share:,.0%}" if 0 < share < 1e4 else ""
    )


def _errors(model: Model, solver: ModuleType) -> list[Block]:
    with suppress(solver.SolverError, ValueError):
        budget = plotted_budget(model, solver)
        largest = _largest(budget.contributions, drawn_solution(model, solver, 0)[0])
        rows = [
            [
                name,
                f"{model.errors[name].kind}: {model.errors[name].summary()}",
                state,
                f"{size:.3g}",
                _percent(share),
            ]
            for name, state, size, share in largest
        ]
        doubt = Paragraph("The error budget has warnings; see its section.", "bad")
        return [
            Heading("The largest sources of error"),
            Table(
                ["Error", "Declared", "Most affects", "Peak rms", "Of its peak"], rows
            ),
            *[doubt] * bool(diagnostics_of(budget)),
        ]
    return [
        Paragraph("The error budget could not be computed; see its section.", "bad")
    ]


def _inputs(model: Model, solver: ModuleType) -> list[Block]:
    if not (model.direct_order and model.inputs):
        return []
    solution = drawn_solution(model, solver, 1)[0]
    effects = {
        name: 0.01 * solver.INPUTS[name] * solution.dx[:, :, k]
        for k, name in enumerate(solution.wrt)
        if abs(solver.INPUTS[name]) > 0
    }
    if not (effects and len(solution.t)):
        return []
    rows = [
        [name, state, f"{size:.3g}", _percent(share)]
        for name, state, size, share in _largest(effects, solution)
    ]
    tried = f" Only the first {len(solution.wrt)} were tried." * (
        len(solution.wrt) < len(model.default_wrt)
    )
    return [
        Heading("The largest sources of error"),
        Paragraph(
            f"There is no error budget, so this is the effect of 1% in each input.{tried}"
        ),
        Table(["Input", "Most affects", "Peak effect", "Of its peak"], rows),
    ]
