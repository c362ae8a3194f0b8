"""What the lags do along the solution: the verdict, the root locus and the layer."""

from __future__ import annotations

import warnings
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from ....model import Model
from ... import plots
from ...core.results import MOST_STEPS
from ...document import Block, Figure, Paragraph, Section, Table, abridged, number
from .stability import Stability

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Drawing

MOST_PANELS = 3


def result_sections(model: Model, solver: ModuleType) -> list[Section]:
    try:
        study = _Study(model, solver)
        found = [Section("Lags: stability", study.stability())]
    except solver.SolverError as error:
        return [
            Section(
                "Lags: stability", [Paragraph(f"This could not be computed: {error}.")]
            )
        ]
    try:
        blocks = study.error()
    except solver.SolverError as error:
        blocks = [Paragraph(f"This could not be computed: {error}.")]
    return [*found, Section("Lags: perturbed minus ideal", blocks)]


class _Study(Stability):
    """The tables and the figures."""

    def stability(self) -> list[Block]:
        from scipy.optimize import linear_sum_assignment

        first, n = self.first, len(self.first.slow)
        rows = [["slow", number(root), ""] for root in first.slow]
        rows += [
            ["fast", number(root), f"{power:.4g}"]
            for root, power in zip(first.fast, first.powers, strict=True)
        ]
        limits = np.concatenate([first.slow, first.fast / self.size**first.powers])
        for row, k in zip(
            rows,
            linear_sum_assignment(np.abs(limits[:, None] - first.roots))[1],
            strict=False,
        ):
            row.append(number(first.roots[k]))
        return [
            self.verdict(),
            Paragraph(self.largest_lag()),
            Paragraph(
                f"The frozen roots at {self.at(self.start)}. A fast root is its limit over the lag to a power."
            ),
            Table(
                [
                    "Root",
                    "Limit with no lag",
                    "Power",
                    f"At {self.name} = {number(self.size)}",
                ],
                abridged(rows[n:] + rows[:n], 24),
            ),
            Figure(
                "root-locus",
                f"The frozen roots at {self.at(self.start)} as the lags change together, with the declared size circled; and the fast roots along the solution.",
                self.locus(),
            ),
        ]

    def locus(self) -> Drawing:
        from matplotlib.colors import LogNorm

        figure, (plane, along) = plots.canvas(2, 3.4)
        factors = np.logspace(-1, 3, 9 if self.large else 100)
        roots = (
            np.array(
                [
                    self.scaled(factor, np.array([self.start])).roots[0]
                    for factor in factors
                ]
            )
            * self.path.way
        )
        colours = (self.size * factors).repeat(roots.shape[1])
        dots = plane.scatter(roots.real, roots.imag, 7, colours, norm=LogNorm())
        figure.colorbar(dots, ax=plane, label=self.name).ax.tick_params(labelsize=8)
        plane.plot(
            self.first.roots.real,
            self.first.roots.imag,
            "ko",
            fillstyle="none",
            markersize=8,
        )
        plane.axvline(0, color="0.3", linewidth=0.8)
        sizes = np.abs(self.first.roots)
        linear = 10 ** np.ceil(np.log10(sizes[sizes > 1e-9 * sizes.max()].min()))
        for set_scale in (plane.set_xscale, plane.set_yscale):
            set_scale("symlog", linthresh=linear)
        plane.locator_params(numticks=6)
        plane.autoscale()
        if not roots.imag.any():
            plane.set_ylim(-linear, linear)
        plane.set_title("Root locus", fontsize=10, loc="left")
        plane.set_xlabel("real part", fontsize=9)
        plane.set_ylabel("imaginary part", fontsize=9)
        along.plot(
            self.path.probes(self.end), self.roots.fast.real.max(axis=1), linewidth=1.3
        )
        along.axhline(0, color="0.3", linewidth=0.8)
        along.set_title(
            "Growth rate of the least stable fast mode", fontsize=10, loc="left"
        )
        along.set_xlabel(self.model.time, fontsize=9)
        return figure

    def error(self) -> list[Block]:
        constant = self.path.way / np.abs(self.roots.fast[0]).min()
        end = self.end
        if self.onset is not None:
            # Beyond a few time constants there is only the exponential to see.
            growth = self.roots.fast.real.max()
            end = (
                min(
                    end,
                    self.onset + 10 * self.path.way / max(growth, 1e-300),
                    key=lambda t: t * self.path.way,
                )
                if self.onset == self.start
                else end
            )
        width = min(8 * constant, end - self.start, key=abs)
        near, far = (
            self.start + np.linspace(0, length, 101)
            for length in (width, end - self.start)
        )
        times = self.path.way * np.unique(self.path.way * np.concatenate([near, far]))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = self.solver.lag_error(times, rtol=1e-10, max_steps=MOST_STEPS)
        rows = [
            [
                state,
                *(
                    f"{x:.4g}"
                    for x in (
                        found.total[-1, k],
                        np.abs(found.slow[:, k]).max(),
                        np.abs(found.layer[:, k]).max(),
                    )
                ),
            ]
            for k, state in enumerate(found.states)
        ]
        early = np.abs(found.t - self.start) <= abs(width) * (1 + 1e-9)
        chosen = np.sort(
            np.argsort(-np.abs(found.layer[early]).max(axis=0), kind="stable")[
                :MOST_PANELS
            ]
        )
        figure, panels = plots.canvas(2 * len(chosen))
        for k, whole, layer in zip(chosen, panels[::2], panels[1::2], strict=True):
            for axes, rows_shown, title in (
                (whole, slice(None), "Error in"),
                (layer, early, "The layer in"),
            ):
                for label in ("total", "slow", "layer"):
                    values = getattr(found, label)[rows_shown, k]
                    style = (
                        {"color": "0.75", "linewidth": 3.5}
                        if label == "total"
                        else {"linewidth": 1.2}
                    )
                    axes.plot(
                        found.t[rows_shown],
                        np.where(np.abs(values) < 1e100, values, np.nan),
                        label=label,
                        **style,
                    )
                axes.set_title(f"{title} {found.states[k]}", fontsize=10, loc="left")
                axes.set_xlabel(self.model.time, fontsize=9)
                plots.legend(axes)
        return [
            Paragraph(
                "The layer is the part in the fast modes. It is set off where the initial values are not"
                f" those of a slow solution, and at events. Its time constant at the start is {abs(constant):.3g}."
            ),
            *(Paragraph(f"Warning: {note}.", "bad") for note in found.warnings),
            Table(
                [
                    "State",
                    f"Total at {self.at(found.t[-1])}",
                    "Peak of the slow part",
                    "Peak of the layer",
                ],
                abridged(rows),
            ),
            Figure(
                "lag-error",
                "Perturbed minus ideal, from lag_error, with the lags at their declared sizes.",
                figure,
            ),
        ]
