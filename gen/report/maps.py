"""The section on a difference equation's fixed points and cycles."""

from __future__ import annotations

from contextlib import suppress
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from ..aliases import Floats
from ..derive import Derivation
from . import plots
from .core.results import MOST_STEPS
from .document import (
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
from .writer import Writer

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Drawing
    from odesmith.templates.solver.maps.cycles import Cycle
    from odesmith.templates.solver.maps.varying.theorems import JacobianBound

MOST_STATES, MOST_CYCLES, LONGEST = 30, 8, 64
NOTATION = {
    "A": "the map's Jacobian on the cycle",
    "P": "the Lyapunov matrix",
    "I": "the identity",
    "n": "the step's number",
}


def period_of_coefficients(solver: ModuleType, x: Floats) -> int:
    """The least period of the map at some states, or 1 if it has no short one."""
    if not solver.PROBLEM.forced:
        return 1
    with suppress(solver.SolverError, ValueError, np.linalg.LinAlgError):
        steps = solver.SPAN[0] + np.arange(2 * LONGEST)
        seen = np.array(
            [np.append(solver.rhs(n, x), solver.jacobian(n, x)) for n in steps]
        )
        for p in range(1, LONGEST + 1):
            if np.allclose(
                seen[p:],
                seen[:-p],
                1e-9,
                1e-12 * np.maximum(np.abs(seen).max(axis=0), 1),
            ):
                return p
    return 1


def cycles_near(solver: ModuleType, x: Floats) -> list[Cycle]:
    """The cycle that a solution follows or nears, and short ones found from its points."""
    size = np.abs(x).max(axis=0) + 1e-300
    periods = [
        p
        for p in range(1, min(LONGEST, len(x) - 1) + 1)
        if (np.abs(x[-1] - x[-1 - p]) < 1e-3 * size).all()
    ]
    tries = [(p, x[(len(x) - 1) // p * p]) for p in periods[:1]]
    least = period_of_coefficients(solver, x[0])
    tries += [
        (p * least, guess)
        for p in (1, 2, 3, 4)
        if p * least <= LONGEST
        for guess in (x[0], x[-1], x.mean(axis=0), 0 * x[0])
    ]
    found: list[Cycle] = []
    for period, guess in tries:
        # Coefficients that never repeat seldom leave a longer cycle in place.
        if period > least and any(other.bound for other in found):
            break
        with suppress(solver.SolverError, ValueError, np.linalg.LinAlgError):
            cycle = solver.periodic_orbit(period, guess, backend="numpy")
            if not any(
                (np.abs(other.x - cycle.x[0]) < 1e-6 * (size + np.abs(other.x)))
                .all(axis=1)
                .any()
                for other in found
            ):
                found.append(cycle)
    return found[:MOST_CYCLES]


def sections(derivation: Derivation, solver: ModuleType) -> list[Section]:
    model = derivation.model
    if not (model.discrete and model.order) or len(model.states) > MOST_STATES:
        return []
    try:
        x = solver.solve(backend="numpy", max_steps=MOST_STEPS).x
    except solver.SolverError as error:
        x = error.partial.x
    if len(x) < 2:
        return []
    cycles = cycles_near(solver, x)
    blocks: list[Block] = [
        Paragraph(
            "These were found by Newton's method from points of the solution. There may be others."
        )
    ]
    rows = [
        [
            str(c.period),
            ", ".join(map(number, c.x[0, :4])),
            (
                ", ".join(map(number, c.multipliers[:4]))
                if np.isfinite(c.multipliers).all()
                else "none"
            ),
            c.verdict,
        ]
        for c in cycles
    ]
    blocks.append(
        Table(
            ["Period", ", ".join(model.states[:4]), "Multipliers", "Verdict"],
            abridged(rows),
        )
        if rows
        else Paragraph("None was found.")
    )
    for k, cycle in enumerate(cycles, 1):
        blocks += [
            Heading(f"Cycle {k}, of period {cycle.period}"),
            Paragraph(f"It is {cycle.verdict}: {cycle.reason}."),
        ]
        if cycle.bound is not None:
            blocks += _bound_blocks(solver, cycle.bound)
        if cycle.certificate is not None:
            blocks.append(Formula([r"A(n)^\top P(n+1)\,A(n) - P(n) = -I"]))
            if len(cycle.monodromy) <= 6:
                entries = [
                    [sp.Float(value, 5) for value in row]
                    for row in cycle.certificate[0]
                ]
                blocks.append(
                    Formula(
                        [f"P({number(model.span[0])}) = {Writer().matrix(entries)}"]
                    )
                )
            blocks.append(
                Paragraph(
                    f"By this Lyapunov certificate, it stays stable if each A(n) changes by less than {number(cycle.margin)} in norm."
                )
            )
    blocks.append(
        Figure(
            "phase",
            "The solution and the cycles.",
            _phase_plot(model.states, x, cycles),
        )
    )
    return [Section("Fixed points and cycles", blocks, NOTATION)]


def _bound_blocks(solver: ModuleType, bound: JacobianBound) -> list[Block]:
    """What was proved of a Jacobian that does not repeat."""
    names = [solver.MODEL.states[row] for row in solver.PROBLEM.free_rows]
    period, radius = len(bound.middle), bound.radius.max(axis=0)
    low, high = bound.middle.min(axis=0), bound.middle.max(axis=0)

    def shown(x: float) -> str:
        return number(x) if np.isfinite(x) else "no bound"

    rows = [
        [
            f"{names[i]} by {names[j]}",
            " to ".join(dict.fromkeys(map(shown, (low[i, j], high[i, j])))),
            shown(radius[i, j]),
            shown(bound.total[i, j]),
        ]
        for i, j in np.argwhere((low != 0) | (high != 0) | (radius != 0))
    ]
    part = "constant" if period == 1 else f"of period {period}"
    return [
        Paragraph(
            f"Its Jacobian is A0(n) + B(n), with A0 {part}; the multipliers are those of A0. These"
            f" bounds come from the formulas, and hold near the cycle at every step from {bound.first} on."
        ),
        Table(["Entry", "A0", "Largest |B|", "Sum of |B|"], abridged(rows)),
    ]


def _phase_plot(states: tuple[str, ...], x: Floats, cycles: list[Cycle]) -> Drawing:
    figure, (axes,) = plots.canvas(1, 5)

    def plane(points: Floats) -> Floats | tuple[Floats, Floats]:
        return points[:, :2].T if len(states) > 1 else (points[:-1, 0], points[1:, 0])

    axes.plot(*plane(x), ".", color="0.45", markersize=5, label="solution")
    for k, cycle in enumerate(cycles, 1):
        closed = np.vstack([cycle.x, cycle.x[:1]])
        axes.plot(
            *plane(closed),
            "o",
            fillstyle="none",
            markersize=9,
            label=f"{k}: period {cycle.period}, {cycle.verdict}",
        )
    axes.set(
        xlabel=states[0],
        ylabel=states[1] if len(states) > 1 else f"the next {states[0]}",
    )
    plots.legend(axes)
    return figure
