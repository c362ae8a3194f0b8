"""Pictures. Matplotlib is used without pyplot, so no window or global state is involved."""

from __future__ import annotations

import io
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..aliases import Floats
from ..names import derivative_prefix

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from odesmith.templates.solver.core.results import Solution

MOST_CURVES, MOST_INPUTS = 8, 6
BANDS = 48  # parts of the time, for a curve that is drawn by its extremes

Panels = Mapping[str, Mapping[str, Floats]]
"""A title for each panel, and a label for each of its curves."""


def canvas(
    count: int = 1,
    height: float = 2.5,
    columns: int = 2,
    top: float = 0.42,
    left: float = 0.8,
    width: float = 9,
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels. Its margins are set, in inches: measuring them would draw everything twice."""
    from matplotlib.figure import Figure

    columns = min(count, columns)
    rows = -(-count // columns)
    whole = rows * height + top - 0.42
    figure = Figure(figsize=(width, whole))
    inner = (width - 0.14) / columns - left
    figure.subplots_adjust(
        left / width,
        0.5 / whole,
        1 - 0.14 / width,
        1 - top / whole,
        left / inner,
        0.92 / (height - 0.92),
    )
    panels = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for axes in panels:
        axes.grid(color="0.92")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(which="both", labelsize=8, bottom=False, left=False)
        axes.patch.set_visible(False)
    return figure, panels


def legend(
    axes: Axes,
    handles: Sequence[Artist] | None = None,
    labels: Sequence[str] | None = None,
) -> None:
    """Matplotlib would hide a label that starts with an underscore, unless it is passed in."""
    handles = handles or axes.get_lines()
    axes.legend(
        handles,
        labels or [str(line.get_label()) for line in handles],
        fontsize=8,
        framealpha=0.8,
        edgecolor="none",
    )


def saved(figure: Figure, kind: str = "png") -> bytes:
    data = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(
            data,
            format=kind,
            dpi=110,
            metadata={"Software": None} if kind == "png" else None,
        )
    return data.getvalue()


def _turns(values: Floats) -> int:
    """How often a curve turns visibly."""
    moves = np.diff(values[np.isfinite(values)])
    moves = moves[np.abs(moves) > 1e-3 * np.abs(moves).max(initial=0)]
    return int(np.count_nonzero(np.diff(moves > 0)))


def _curve(axes: Axes, t: Floats, values: Floats, label: str) -> None:
    """A line; or a band between its extremes, if it turns too often to be followed by eye."""
    if _turns(values) < 2.5 * BANDS:
        axes.plot(t, values, label=label, linewidth=1.3)
        return
    starts = np.linspace(0, len(t) - 1, BANDS + 1).astype(int)
    low, high = (end.reduceat(values, starts[:-1]) for end in (np.fmin, np.fmax))
    middles = (t[starts[:-1]] + t[starts[1:]]) / 2
    (line,) = axes.plot(middles, high, label=label, linewidth=0.8)
    axes.fill_between(
        middles, low, high, color=line.get_color(), alpha=0.4, linewidth=0.8
    )


def curves(
    t: Floats, time: str, panels: Panels, log: bool = False, columns: int = 2
) -> Figure:
    """Curves against time, which is on a logarithmic scale if its points are."""
    labels = {tuple(lines) for lines in panels.values()}
    common = len(labels) == 1 < len(panels)  # then one legend serves them all
    height = 2.1 if columns > 2 else 2.5 if len(panels) > 1 else 3.5
    figure, all_axes = canvas(len(panels), height, columns, 0.42 + 0.3 * common, 0.6)
    for axes, (title, lines) in zip(all_axes, panels.items(), strict=True):
        for label, values in lines.items():
            # Matplotlib's axes overflow near the largest floats.
            shown = np.where(np.abs(values) < 1e200, values, np.nan)
            _curve(axes, t, shown, label)
        axes.set_title(title, fontsize=10, loc="left", y=1.0, pad=15)
        axes.set_xlabel(time, fontsize=9)
        if len(t) > 20 and 0 < t[1] < 1e-3 * t[-1] and t[len(t) // 2] < 0.1 * t[-1]:
            axes.set_xscale("log", nonpositive="mask")
        low, high = axes.get_ylim()
        # It may be constant, but for rounding.
        if not log and high - low < 1e-9 * abs(high):
            axes.set_ylim(*sorted([0.9 * high, 1.1 * high]))
        if log:
            axes.set_yscale("log")
        if not common and (len(lines) > 1 or title not in lines):
            legend(axes)
    if common:
        (names,) = labels
        figure.legend(
            all_axes[0].get_lines(),
            names,
            loc="upper center",
            ncols=len(names),
            fontsize=8,
            frameon=False,
        )
    return figure


def spread(names: Sequence[str], count: int) -> list[str]:
    chosen = np.unique(np.linspace(0, len(names) - 1, count).round().astype(int))
    return [names[k] for k in chosen] if names else []


def solution_panels(solution: Solution, order: int) -> Panels:
    """The quantities of one order, for a choice of states and inputs."""
    outputs = solution.outputs.states if solution.outputs else ()
    outputs = spread(outputs, MOST_CURVES // 2)
    states = spread(solution.states, MOST_CURVES - len(outputs)) + outputs
    if order == 0:
        return {state: {state: solution[state]} for state in states}
    by = [f"/d{name}" * order for name in solution.wrt[:MOST_INPUTS]]
    head = derivative_prefix(order)
    return {
        f"{('Derivatives', 'Second derivatives', 'Third derivatives')[order - 1]} by {name}": {
            x: solution[f"{head}{x}{tail}"] for x in states
        }
        for name, tail in zip(solution.wrt, by, strict=False)
    }


def sparsity(entries: Sequence[Sequence[int]], rows: int, columns: int) -> Figure:
    """Where a Jacobian is not zero, with a line between the states' and the inputs' columns."""
    figure, (axes,) = canvas(1, 5.5)
    row, column = np.array(entries).reshape(-1, 2).T
    axes.plot(
        column, row, "s", markersize=min(8, max(0.6, 230 / columns)), markeredgewidth=0
    )
    axes.axvline(rows - 0.5, color="0.5", linewidth=0.8)
    axes.set(
        xlim=(-1, columns),
        ylim=(rows, -1),
        xlabel="state, then input",
        ylabel="equation",
    )
    axes.set_aspect("equal" if columns < 4 * rows else "auto")
    return figure
