"""Pictures of a fit: the model through the data, the residuals, the starts and the profiles."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..plots import canvas, legend, saved
from .pictures import MOST_VECTORS, set_titles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from odesmith.templates.solver.data.fitting.results import Fit, Start

MOST_QUANTITIES, MOST_PROFILES, MOST_LABELS = 6, 12, 8


def _plain(text: str) -> str:
    """Matplotlib reads what lies between dollars as mathematics."""
    return text.replace("$", r"\$")


def _quantity(found: Fit, number: int, left: Axes, right: Axes, time: str) -> None:
    measured, (fitted, scales, *_) = found.measurements, found.prediction
    own, name = measured.quantities == number, measured.names[number]
    logarithmic = measured.units[own].any()
    with np.errstate(all="ignore"):
        ratios = np.log(measured.values / fitted) / measured.units
    residuals = np.where(measured.units > 0, ratios, measured.values - fitted)
    weighted = measured.estimated[own].any() or (scales[own] != 1).any()
    # A steady state is drawn after the last time.
    finite = measured.t[np.isfinite(measured.t)]
    t = np.where(np.isfinite(measured.t), measured.t, 1.1 * finite.max(initial=1.0))
    dots = {
        "markersize": 4 if own.sum() < 500 else 1,
        "rasterized": own.sum() > MOST_VECTORS,
    }
    experiments, handles = np.unique(measured.experiments[own]), []
    for k, experiment in enumerate(experiments):
        rows = np.flatnonzero(own & (measured.experiments == experiment))
        rows, colour = rows[np.argsort(t[rows], kind="stable")], f"C{k % 10}"
        handles += left.plot(t[rows], measured.values[rows], ".", color=colour, **dots)
        style = "-" if np.ptp(t[rows]) else "_"
        (line,) = left.plot(
            t[rows],
            fitted[rows],
            style,
            color=colour if len(experiments) > 1 else "C1",
            linewidth=1,
        )
        right.plot(t[rows], (residuals / scales)[rows], ".", color=colour, **dots)
    if len(experiments) == 1:
        legend(left, [*handles, line], ["measured", "fitted"])
    elif len(experiments) <= MOST_LABELS:
        legend(left, handles, [_plain(measured.labels[k]) for k in experiments])
    left.set_yscale("log" if logarithmic else "linear")
    right.axhline(0, color="0.5", linewidth=0.8)
    if weighted:
        right.axhspan(-1, 1, alpha=0.15, linewidth=0)
    set_titles(left, name, time)
    set_titles(
        right, f"{name}: measured minus fitted" + ", in sigmas" * bool(weighted), time
    )


def _starts(starts: Sequence[Start], axes: Axes) -> None:
    """A waterfall, in which each plateau is a minimum."""
    nll = np.array([start.nll for start in starts if not start.failure])
    axes.plot(1 + np.arange(len(nll)), nll - nll[0], ".-", linewidth=0.6, clip_on=False)
    axes.set_yscale("symlog", linthresh=1.0)
    axes.set_ylim(0, max(1.0, 2 * (nll[-1] - nll[0])))
    axes.locator_params("x", integer=True)
    failed = len(starts) - len(nll)
    set_titles(
        axes,
        "Negative log-likelihood, above the best",
        "start, in order" + f" ({failed} failed)" * bool(failed),
    )


def _profile(found: Fit, name: str, axes: Axes) -> None:
    values, rises, limit = found.profiles[name]
    axes.plot(values, rises, ".-", linewidth=1)
    legend(
        axes, [axes.axhline(limit, color="C1", linewidth=0.8, linestyle="--")], ["95%"]
    )
    axes.set_xscale(
        "log" if values.min() > 0 and values.max() > 20 * values.min() else "linear"
    )
    axes.set_ylim(min(rises.min(), 0.0) - 0.05 * limit, 1.6 * limit)
    set_titles(axes, f"Profile of {_plain(name)}", _plain(name))


def fit_plot(found: Fit, time: str, kind: str) -> bytes:
    """Each quantity beside its residuals; then any starts, and any profiles."""
    measured = np.unique(found.measurements.quantities)
    quantities = measured[:MOST_QUANTITIES]
    profiles = list(found.profiles)[:MOST_PROFILES]
    several = len(found.starts) > 1
    figure, panels = canvas(2 * len(quantities) + several + len(profiles))
    figure.set_layout_engine("constrained")
    for number in quantities:
        _quantity(found, number, panels.pop(0), panels.pop(0), time)
    if several:
        _starts(found.starts, panels.pop(0))
    for name, axes in zip(profiles, panels, strict=True):
        _profile(found, name, axes)
    counts = {
        "quantities": (len(quantities), len(measured)),
        "profiles": (len(profiles), len(found.profiles)),
    }
    if cut := [
        f"{shown} of {count} {noun}"
        for noun, (shown, count) in counts.items()
        if shown < count
    ]:
        figure.suptitle("The first " + ", and ".join(cut), fontsize=10)
    return saved(figure, kind)
