"""Pictures of a scheme: where it is stable, and where it puts a model's roots."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...aliases import Complexes, Keywords
from ...derive.methods import second_order, stability
from ...derive.methods.analysis import Analysis
from ...derive.methods.schemes import GaussJackson
from .. import plots
from .scheme_roots import Frozen, is_too_large, needs_matrix, step_roots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure as Drawing

CONTINUOUS = {
    "color": "0.35",
    "marker": "o",
    "fillstyle": "none",
    "label": "continuous",
}
DISCRETE = {"color": "C1", "marker": ".", "label": "discrete"}


def _points(
    axes: Axes, z: Complexes | list[Complexes], size: float, style: Keywords
) -> None:
    z = np.ravel(z)
    axes.plot(
        z.real, z.imag, linestyle="", markersize=size, markeredgewidth=0.6, **style
    )


def _region(axes: Axes, analysis: Analysis, w: Complexes) -> None:
    """Shade where no root of the scheme grows, and mark the points `w`."""
    scheme, reach = analysis.scheme, 3.0
    summed = isinstance(scheme, GaussJackson)
    if scheme is not None and not isinstance(scheme, GaussJackson):
        edge = np.abs(stability.boundary(scheme, 200))
        reach = 1.15 * edge.max() if len(edge) and 1e-3 < edge.max() < 50 else reach
    reach = max(reach, min(1.1 * np.abs(w).max(initial=0), 4 * reach))
    x, y = np.linspace(-reach, reach, 161), np.linspace(0, reach, 81)
    grid = x + 1j * y[:, None]
    if isinstance(scheme, GaussJackson):
        sizes = second_order.pair_growth(scheme, grid)
    else:
        sizes = stability.growth(scheme, grid) if scheme else np.exp(grid.real)
    sizes, y = np.vstack([sizes[:0:-1], sizes]), np.append(-y[:0:-1], y)
    axes.contourf(x, y, sizes, [-1, 1 + 1e-9], colors="C0", alpha=0.25)
    for line in (axes.axhline, axes.axvline):
        line(0, color="0.6", linewidth=0.6)
    _points(axes, w, 4, {"color": "C3", "marker": "x"})
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    title = "Stable region of hλ" + ", for one mass" * summed
    axes.set_title(title, fontsize=10, loc="left")


def region_plot(analysis: Analysis) -> Drawing:
    figure, (axes,) = plots.canvas(1, 5, width=5)
    _region(axes, analysis, np.zeros(0))
    return figure


def _locus_by_step(axes: Axes, analysis: Analysis, frozen: Frozen, top: float) -> None:
    circle, last = np.exp(1j * np.linspace(0, 2 * np.pi, 200)), slice(-1, None)
    axes.plot(circle.real, circle.imag, color="0.7", linewidth=0.8)
    steps = np.linspace(0, top, 41)[1:]
    found = [step_roots(analysis, frozen, h, last) for h in steps]
    with np.errstate(over="ignore", invalid="ignore"):
        _points(axes, np.exp(np.outer(steps, frozen.roots[-1])), 4, CONTINUOUS)
    _points(axes, [z for z in found if z is not None], 3, DISCRETE)
    axes.set(xlim=(-1.4, 1.4), ylim=(-1.4, 1.4), aspect="equal")
    axes.set_title(f"z, as h grows to {top:.3g}", fontsize=10, loc="left")


def _locus_in_time(axes: Axes, analysis: Analysis, frozen: Frozen, h: float) -> None:
    _points(axes, frozen.roots, 5, CONTINUOUS)
    found = step_roots(analysis, frozen, h, slice(None))
    if found is not None:
        principal = found[:, : frozen.roots.shape[1]]
        _points(axes, np.log(principal[principal != 0]) / h, 4, DISCRETE)
    axes.set_box_aspect(1)
    axes.set_title("λ and log(z)/h, in time", fontsize=10, loc="left")
    plots.legend(axes)


def roots_plot(analysis: Analysis, frozen: Frozen, h: float) -> Drawing:
    """The stable region, if the model's roots alone decide that, and two root loci."""
    count = 2 if needs_matrix(analysis) else 3
    figure, panels = plots.canvas(count, 3.1, count, left=0.6)
    if count == 3:
        _region(panels[0], analysis, h * frozen.roots)
    if not is_too_large(analysis, frozen):
        _locus_by_step(panels[-2], analysis, frozen, 2 * h)
        _locus_in_time(panels[-1], analysis, frozen, h)
    return figure
