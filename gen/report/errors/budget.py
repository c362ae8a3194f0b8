"""The sections on the error budget, on damping and on resonance."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import lru_cache
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from ...aliases import Floats
from ...derive import Derivation
from ...derive.errors.resonance import modes
from ...model import Model
from .. import plots
from ..core.results import MOST_STEPS, backend_for, free_jacobian, plotted_solution
from ..document import (
    Block,
    Figure,
    Formula,
    Heading,
    Paragraph,
    Section,
    Table,
    abridged,
    number,
)
from ..writer import Writer

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Drawing
    from odesmith.templates.solver.errors.budgets import Budget

HEADINGS = ("Of", "Error", "Bias", "Std", "Share", "Peak rms")
MOST_STATES = 60  # for the transition matrix
NOTATION = {
    "Y": "the transition matrix, from an earlier time to a later",
    r"\tau": "the earlier time",
    "A": "the Jacobian of the rates by the states",
    r"\lambda": "an eigenvalue",
    r"\rho": "the least damping",
}


def quiet_budget(
    solver: ModuleType,
    t: Floats,
    values: Any = None,
    **options: object,
) -> Budget:
    """The budget, whose warnings the caller will show in its own way."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return solver.error_budget(t, values, **options)


def ranked(budget: Budget) -> list[list[str]]:
    """For each measure, output and state: the total at the last time, then the errors, the worst first."""
    parts = [budget.related.get("measures"), budget.related.get("outputs"), budget]
    return [row for part in filter(None, parts) for row in _ranked(part)]


def diagnostics_of(budget: Budget) -> list[str]:
    """Its warnings, and those that its measures give as they are asked for."""
    measures = budget.related.get("measures")
    return budget.warnings + [
        x for notes in (measures.doubts.values() if measures else ()) for x in notes
    ]


def _ranked(budget: Budget) -> list[list[str]]:
    rows = []
    for k, state in enumerate(budget.states):
        peak = np.hypot(budget.bias[:, k], budget.std[:, k]).max()
        rows.append(
            [
                state,
                "all",
                f"{budget.bias[-1, k]:.4g}",
                f"{budget.std[-1, k]:.4g}",
                "",
                f"{peak:.4g}",
            ]
        )
        for name in sorted(budget.shares, key=lambda name: -budget.shares[name][-1, k]):
            figures = budget.biases[name][-1, k], np.sqrt(
                abs(budget.variances[name][-1, k])
            )
            share = budget.shares[name][-1, k]
            peak = budget.contributions[name][:, k].max()
            rows.append(
                [
                    "",
                    name,
                    *(f"{x + 0:.4g}" for x in figures),
                    f"{share:.1%}",
                    f"{peak:.4g}",
                ]
            )
    return rows


def stacked(budget: Budget, time: str) -> Drawing:
    """Each state's error over time, split by the errors' shares."""
    chosen = np.unique(np.linspace(0, len(budget.states) - 1, 6).round().astype(int))
    names = sorted(budget.shares, key=lambda name: -budget.shares[name].mean())
    figure, panels = plots.canvas(len(chosen), 2.3, 3)
    for axes, k in zip(panels, chosen, strict=True):
        total = np.hypot.reduce([part[:, k] for part in budget.contributions.values()])
        total = np.where(total < 1e100, total, np.nan)
        layers = [budget.shares[name][:, k] * total for name in names]
        labels = names[: plots.MOST_CURVES] + ["the others"] * (
            len(names) > plots.MOST_CURVES
        )
        layers[plots.MOST_CURVES :] = [sum(layers[plots.MOST_CURVES :])] * (
            len(names) > plots.MOST_CURVES
        )
        plots.legend(axes, axes.stackplot(budget.t, layers, alpha=0.85), labels)
        axes.set_title(f"Error in {budget.states[k]}", fontsize=10, loc="left")
        axes.set_xlabel(time, fontsize=9)
    return figure


def has_budget(model: Model) -> bool:
    return bool(model.order and model.errors) and "budget" not in model.omit


def _sampled(model: Model, solver: ModuleType) -> tuple[Floats, Floats]:
    solution = plotted_solution(model, solver)[0]
    # The last row may be at a stop, which another solve would place a little differently.
    keep = len(solution.t) - any(event.kind == "stop" for event in solution.events)
    if keep < 3:
        raise ValueError("the solution ends at once")
    rows = np.union1d(np.arange(0, keep, 2), keep - 1)
    return solution.t[rows], solution.x[rows]


@lru_cache(maxsize=2)
def plotted_budget(model: Model, solver: ModuleType) -> Budget:
    # An offset's bias is a difference of two solves, so they must be finer than a plot needs.
    options = {"rtol": 1e-8, "max_steps": 3 * MOST_STEPS}
    t, backend = _sampled(model, solver)[0], backend_for(model, solver)
    solution, shortfall = plotted_solution(model, solver)
    if any(event.kind == "stop" for event in solution.events):
        t = np.append(t, model.span[1])  # which makes the last row that of the stop
    budget = quiet_budget(solver, t, backend=backend, **options)
    if shortfall:  # a measure is of the whole run
        related = {k: part for k, part in budget.related.items() if k != "measures"}
        return replace(budget, related=related)
    return budget


def sections(derivation: Derivation, solver: ModuleType) -> list[Section]:
    model, found = derivation.model, []
    for title, make, applies in (
        ("Error budget", _budget, has_budget(model)),
        ("Damping", _damping, model.order and len(model.states) <= MOST_STATES),
    ):
        try:
            blocks = make(model, solver) if applies else []
        except (solver.SolverError, ValueError) as error:
            blocks = [Paragraph(f"This could not be computed: {error}.")]
        found += [Section(title, blocks, NOTATION)] * bool(blocks)
    return found + _resonance(derivation)


def _budget(model: Model, solver: ModuleType) -> list[Block]:
    budget = plotted_budget(model, solver)
    stop = (
        ", where an event stops the run; those of the states are as if it went on"
        * any(
            event.kind == "stop" for event in plotted_solution(model, solver)[0].events
        )
    )
    text = (
        f"These are the errors at {model.time} = {number(budget.t[-1])}{stop}. Lags and known offsets are taken whole. About the"
        " solution that has them, the bias is to second order and the spread to first. A share is an error's"
        " part of the mean square, and the peak is its largest effect at any time."
    )
    return [
        Paragraph(text),
        *(Paragraph(f"Warning: {note}.", "bad") for note in diagnostics_of(budget)),
        Table(HEADINGS, abridged(ranked(budget), 60)),
        Figure(
            "budget",
            "The root sum of squares of the errors' effects, split by their shares.",
            stacked(budget, model.time),
        ),
    ]


def _damping(model: Model, solver: ModuleType) -> list[Block]:
    t, x = _sampled(model, solver)
    rows = [row for row in solver.PROBLEM.free_rows if row < len(solver.STATES)]
    # With constraints, most changes of the states are no motion of the system.
    if model.discrete or not rows or solver.PROBLEM.constraints:
        return []
    options = {
        "backend": backend_for(model, solver),
        "rtol": 1e-6,
        "max_steps": MOST_STEPS,
    }
    transition = solver.transition(t, t[0], **options)
    norms = np.linalg.norm(transition[:, rows][:, :, rows], 2, axis=(1, 2))
    lines = {"‖Y‖": norms}
    text = "Y is the transition matrix from the start, and ‖Y‖ the most that it can magnify an error in the states."
    blocks: list[Block] = [Paragraph(text)]
    matrices = np.array(
        [free_jacobian(solver, *point) for point in zip(t, x, strict=True)]
    )
    if any(not switch.continuous for switch in solver.PROBLEM.switches) or model.events:
        blocks.append(
            Paragraph(
                "Y jumps at switches and events, so no bound follows from the Jacobian alone."
            )
        )
    elif np.isfinite(matrices).all():
        way = np.sign(t[-1] - t[0])
        damping = -np.linalg.eigvalsh(way * (matrices + matrices.swapaxes(1, 2)) / 2)[
            :, -1
        ]
        exponent = -np.cumsum(
            [0, *(np.abs(np.diff(t)) * (damping[1:] + damping[:-1]) / 2)]
        )
        # A bound far above the norm would flatten the plot.
        lines["bound"] = np.exp(
            np.where(exponent < np.log(norms.max()) + 10, exponent, np.nan)
        )
        verdict = (
            "It stays positive, so the system is unconditionally stable."
            if damping.min() > 0
            else ("It is not always positive, so the bound does not prove stability.")
        )
        blocks += [
            Formula(
                [
                    r"\|Y(t, \tau)\| \le \exp\left(-\int_\tau^t \rho\right),",
                    r"\qquad \rho = -\lambda_{\max}\left(\frac{A + A^\top}{2}\right)",
                ]
            ),
            Paragraph(
                f"Along the solution ρ lies between {number(damping.min())} and {number(damping.max())}. {verdict}"
            ),
        ]
    picture = plots.curves(t, model.time, {"Growth of an error": lines}, log=True)
    return [*blocks, Figure("damping", "The norm of the transition matrix.", picture)]


def _resonance(derivation: Derivation) -> list[Section]:
    found, write = modes(derivation), Writer()
    if found is None:
        return []
    rows = [[number(root), str(count)] for root, count in found.roots.items()]
    blocks: list[Block] = [
        Paragraph(
            "The coefficients are constant. At the nominal parameters the roots are:"
        ),
        Table(["Root", "Multiplicity"], rows),
    ]
    for name, response in found.responses.items():
        blocks.append(Heading(f"What {name} excites"))
        if response is None:
            blocks.append(
                Paragraph(
                    "The forcing is not a sum of exponentials, so this has no closed form of that kind."
                )
            )
            continue
        labels = [sp.Symbol(f"d{state}/d{name}") for state in derivation.states]
        blocks += [
            write.equation(label, expr)
            for label, expr in zip(labels, response.whole, strict=True)
        ]
        if not any(response.resonant):
            blocks.append(Paragraph("No term is resonant."))
            continue
        blocks.append(
            Paragraph(
                "The resonant terms, in which a power of the time multiplies one of the system's own modes:"
            )
        )
        for state, expr in zip(derivation.states, response.resonant, strict=True):
            blocks += [
                Formula(
                    [rf"\text{{in }} {write.doprint(state)}:\quad", *write.pieces(expr)]
                )
            ] * (expr != 0)
    return [Section("Roots and resonance", blocks)]
