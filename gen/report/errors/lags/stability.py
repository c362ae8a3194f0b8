"""The verdict on a perturbed system over the whole span, and the largest lag that keeps it stable."""

from contextlib import suppress
from types import ModuleType

import numpy as np
from odesmith.templates.solver.backend.arrays import Floats
from odesmith.templates.solver.errors.lags.branches import other_branch
from odesmith.templates.solver.errors.lags.paths import (
    PATH_DEGREE,
    IdealPath,
    JetCurve,
    LagOptions,
)
from odesmith.templates.solver.errors.lags.perturbed import without_lags
from odesmith.templates.solver.errors.lags.pumping import (
    pumped_at,
    pumped_text,
    ripples,
)
from odesmith.templates.solver.errors.lags.roots import (
    FrozenRoots,
    frozen_roots,
    instability,
    jet_slopes,
    lagged_inputs,
    residuals_at,
)
from odesmith.templates.solver.errors.lags.verdicts import SlowModes, modes_at

from ....model import Model
from ...core.results import MOST_STEPS
from ...document import Paragraph, number

# Of the declared sizes, in the search for the largest lag.
FACTORS = np.logspace(-4, 6, 41)


class Stability:
    """The frozen roots along the ideal solution, with the lags at their declared sizes."""

    def __init__(self, model: Model, solver: ModuleType) -> None:
        self.model, self.solver = model, solver
        self.name = max(model.lags, key=lambda name: model.errors[name].size)
        self.size, self.start = model.errors[self.name].size, model.span[0]
        self.lagged = lagged = solver.MODEL
        self.perturbed, self.inputs = lagged.perturbed_systems[0], lagged_inputs(
            lagged, None
        )
        options = LagOptions(rtol=1e-9, start=self.start, max_steps=MOST_STEPS)
        self.path = IdealPath(lagged, self.inputs, model.span[1], options)
        self.end = float(self.path.edges[-1])
        if self.path.failure:
            self.end = self.start + 0.95 * (self.end - self.start)
        self.roots, self.onset = instability(
            lagged, self.perturbed, self.path, self.end, self.inputs
        )
        self.first = modes_at(
            lagged, self.perturbed, self.path, self.start, self.inputs
        )[0]
        self.large = len(lagged.jets) > 60
        t = self.path.probes(self.end)
        self.times = t[
            np.unique(np.linspace(0, len(t) - 1, 2 if self.large else 60).astype(int))
        ]
        # Slow roots that cross the axis on the way say nothing of where the solution ends.
        along = SlowModes(lagged, self.perturbed, self.path, self.times, self.inputs)
        self.along = along if np.ptp(along.growing.sum(axis=1)) == 0 else None
        self.resting = self.equilibrium()

    def equilibrium(self) -> SlowModes | None:
        """The modes where the ideal solution comes to rest, within the span or long after it."""
        lagged, length = self.lagged, self.end - self.start
        if self.path.failure or self.path.stops or self.large:
            return None
        options = LagOptions(rtol=1e-6, start=self.start, max_steps=300)
        rows = np.flatnonzero(np.diff(lagged.variables, prepend=-1))
        ideal = without_lags(lagged, self.inputs)
        with suppress(self.solver.SolverError, np.linalg.LinAlgError):
            path = IdealPath(lagged, self.inputs, self.start + 30 * length, options)
            t, sizes = path.edges[-1:], path.sizes[rows] + 1e-300
            late = path(np.linspace((self.start + t[0]) / 2, t[0], 400))[rows]
            jets = np.zeros((len(lagged.jets), 1))
            jets[rows, 0] = late.mean(axis=1)
            for _ in range(20):
                slopes = jet_slopes(lagged, t, jets, ideal)[0][:, rows] * sizes
                terms = np.abs(slopes).sum(axis=1, keepdims=True) + 1e-300
                if not np.isfinite(terms).all():
                    return None
                gap = residuals_at(lagged, t, jets, ideal)[0] / terms
                jets[rows] -= (
                    sizes[:, None]
                    * np.linalg.lstsq(slopes / terms, gap, rcond=1e-13)[0]
                )
            later = t + length * np.array([0, 0.37, 1.13])
            gaps = residuals_at(lagged, later, jets.repeat(3, axis=1), ideal)[0]
            away = (np.abs(late - jets[rows]) / sizes[:, None]).max(axis=0)
            nears = away[200:].max() < max(0.95 * away[:200].max(), 1e-4)
            if nears and (np.abs(gaps) <= 1e-9 * terms).all():
                series = np.pad(jets, ((0, 0), (0, PATH_DEGREE)))
                rest = JetCurve([self.start, t[0]], [series])
                modes = SlowModes(lagged, self.perturbed, rest, t, self.inputs)
                return None if modes.growing.any() else modes
        return None

    def at(self, t: float) -> str:
        return f"{self.model.time} = {number(t)}"

    def larger(self, factor: float) -> Floats:
        """The inputs, with every lag times `factor`."""
        inputs = self.inputs.copy()
        inputs[self.lagged.lag_columns] *= factor
        return np.asarray(inputs)

    def scaled(self, factor: float, t: Floats) -> FrozenRoots:
        return frozen_roots(
            self.lagged, self.perturbed, self.path, t, self.larger(factor)
        )

    def verdict_on_decay(self) -> Paragraph:
        """The verdict where every frozen fast root is stable."""
        if branch := other_branch(self.lagged, self.inputs, self.start):
            return Paragraph(
                f"The perturbed system leaves the ideal solution: {branch}.", "bad"
            )
        t = self.path.probes(self.end)
        ripple = ripples(
            self.lagged, self.perturbed, self.path, t, self.roots.fast, self.inputs
        )
        if (pumped := pumped_at(t, self.roots, ripple)) is not None:
            return Paragraph(
                f"Undecided: the frozen fast roots are stable, but {pumped_text(pumped)}.",
                "bad",
            )
        decays = (
            f"every fast mode decays, from {self.at(self.start)} to {number(self.end)}"
        )
        if self.resting and self.resting.spoiled(self.inputs).any():
            return Paragraph(
                f"Unstable: {decays}, but the perturbed system loses the equilibrium that the ideal solution settles to.",
                "bad",
            )
        if self.along and (spoiled := self.along.spoiled(self.inputs)).any():
            word = "Unstable" if spoiled.all() else "Undecided"
            return Paragraph(
                f"{word}: {decays}, but the lags make a frozen slow mode grow at {self.at(self.times[spoiled][0])}.",
                "bad",
            )
        if not (self.along or self.resting):
            return Paragraph(
                f"Undecided: {decays}, but frozen roots cannot tell what the lags do to the slow modes."
            )
        return Paragraph(
            f"Stable: {decays}. The perturbed system settles on the ideal solution.",
            "good",
        )

    def verdict(self) -> Paragraph:
        if self.onset is None:
            return self.verdict_on_decay()
        if self.onset != self.start:
            return Paragraph(
                f"Unstable from {self.at(self.onset)}, where a fast root crosses into the growing half"
                " plane. After that the perturbed system may leave the ideal solution.",
                "bad",
            )
        limits = self.path.way * self.first.fast
        always = (limits.real > 1e-9 * np.abs(limits)).any()
        return Paragraph(
            "Unstable: a fast mode does not decay, so the perturbed system does not settle on the ideal solution."
            + " That is so however small the lag is: a smaller one only fails sooner."
            * bool(always),
            "bad",
        )

    def holds(self, factor: float) -> bool:
        """Whether the fast roots are stable, and no slow one is made to grow, with the lags times `factor`."""
        inputs, judged = self.larger(factor), filter(None, (self.resting, self.along))
        try:
            return not (
                self.scaled(factor, self.times).unstable.any()
                or any(
                    modes.spoiled(inputs).any() or modes.unstable(inputs)
                    for modes in judged
                )
            )
        except (self.solver.SolverError, np.linalg.LinAlgError):
            return False

    def largest_lag(self) -> str:
        """How far the lags can grow together before a frozen root does."""
        opening, what = "", "the frozen roots"
        if not self.along or self.along.growing.any():
            opening = "The ideal problem has growing frozen roots of its own. "
            what = "the other frozen roots"
        if not self.along and self.resting:
            what = "the frozen fast roots, and the equilibrium that the ideal solution settles to,"
        elif not self.along:
            return f"{opening}They come and go, and no equilibrium was found that it settles to, so the largest stable lag is undecided."
        factors = FACTORS[:: 4 if self.large else 1]
        good = [self.holds(factor) for factor in factors]
        if not any(good):
            return f"{opening}No lag keeps {what} stable: {self.name} was tried from {self.size * factors[0]:.3g} to {self.size * factors[-1]:.3g}."
        first = good.index(True)
        below = (
            f" They are not stable at {self.size * factors[first - 1]:.3g} or below."
            * bool(first)
        )
        if all(good[first:]):
            return f"{opening}No lag is too large to keep {what} stable: {self.name} was tried up to {self.size * factors[-1]:.3g}.{below}"
        last = good.index(False, first)
        low, high = factors[last - 1], factors[last]
        for _ in range(16):
            middle = np.sqrt(low * high)
            low, high = (middle, high) if self.holds(middle) else (low, middle)
        return f"{opening}The largest lag that keeps {what} stable is {self.name} = {self.size * low:.4g}, which is {low:.3g} times its declared size.{below}"
