"""Pictures of an estimated force."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..plots import canvas, legend, saved

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from odesmith.templates.solver.data.forces.estimation import Perturbation

MOST_FORCES = 12
MOST_VECTORS = 5000  # more points than this go into an SVG or PDF as pixels


def set_titles(axes: Axes, title: str, time: str) -> None:
    axes.set_title(title, fontsize=10, loc="left")
    axes.set_xlabel(time, fontsize=9)


def _admit(figure: Figure, shown: int, count: int, noun: str) -> None:
    if shown < count:
        figure.suptitle(f"The first {shown} of {count} {noun}", fontsize=10)


def force_plot(found: Perturbation, time: str, kind: str) -> bytes:
    """Each variable's force within its bound. The lines break at gaps."""
    figure, panels = canvas(min(len(found.variables), MOST_FORCES))
    figure.set_layout_engine("constrained")
    steps = np.diff(found.t)
    gaps = np.flatnonzero(steps > 1.5 * found.h / found.stride) + 1
    t, p = (np.insert(part, gaps, np.nan, axis=0) for part in (found.t, found.p))
    for k, axes in enumerate(panels):
        style = ".-" if len(t) < 100 else "-"
        (line,) = axes.plot(t, p[:, k], style, linewidth=1.3)
        if found.bounds:
            bound = np.insert(found.bound[:, k], gaps, np.nan)
            band = axes.fill_between(
                t, p[:, k] - bound, p[:, k] + bound, alpha=0.25, linewidth=0
            )
            band.set_rasterized(len(t) > MOST_VECTORS)
            legend(axes, [line, band], ["estimate", "bound"])
        set_titles(axes, f"p({found.variables[k]})", time)
    _admit(figure, len(panels), len(found.variables), "variables")
    return saved(figure, kind)
