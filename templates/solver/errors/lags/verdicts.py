"""What the frozen roots say of a perturbed system's stability. Each is judged by its own rounding error."""

from dataclasses import dataclass, replace

import numpy as np

from ...backend.arrays import Booleans, Complexes, Floats
from ...core.arguments import Values, finite_number
from ...core.resolution import TINY
from ...core.results import SolverError
from ...running.binding import warn_caller
from .branches import other_branch
from .paths import IdealPath, JetCurve
from .perturbed import (
    Lagged,
    LagWarning,
    Orders,
    PerturbedSystem,
    perturbed_for,
    without_lags,
)
from .pumping import RIPPLE_SPAN, pumped_at, pumped_text, ripples
from .roots import (
    accurate_roots,
    by_jets,
    frozen_roots,
    jet_slopes,
    lag_options,
    lagged_inputs,
    partners,
    pencil_roots,
    residuals_at,
)

VANISHING_LAG = 1e-20  # where only the lowest power of a lag is left in a coefficient
# Of fast roots to a slow one, at which the lags' effect on it is plain.
PLAIN_RATIO = 300


@dataclass(frozen=True)
class LagModes:
    """The frozen roots at one time. Each array is complex only if one of its roots is.

    Attributes:
        slow: The ideal problem's roots, mu.
        fast: The limits nu of the others times |lag|^power, for the largest lag.
        powers: That power for each: usually 1.
        roots: All the roots with the lags at their sizes, the smallest first.
        fast_stable: Whether every fast mode is known to decay.
        stable: That; the lags have made no slow mode grow; and the perturbed system starts on the
            ideal solution's branch.
    """

    t: float
    slow: Complexes
    fast: Complexes
    powers: Floats
    roots: Complexes
    fast_stable: bool
    stable: bool


def fast_limits(
    model: Lagged,
    perturbed: PerturbedSystem,
    t: Floats,
    jets: Floats,
    inputs: Floats,
    fast: Complexes,
) -> Complexes:
    """nu at one time, from the terms on each edge of the Newton polygon."""
    tiny, lag = inputs.copy(), np.abs(inputs[model.lag_columns]).max()
    tiny[model.lag_columns] *= VANISHING_LAG / lag
    jac = residuals_at(model, t, jets, tiny)[1]
    found: list[complex] = []
    for scale in perturbed.scales:
        numbers, powers = np.array(scale.entries.split(), dtype=float).reshape(-1, 2).T
        leading, rows = np.zeros_like(jac), numbers.astype(int)
        leading[rows] = jac[rows] / VANISHING_LAG ** powers[:, None]
        rate = np.median(np.abs(fast[len(found) :][: scale.roots])) * lag**scale.power
        roots = pencil_roots(
            model, by_jets(model, leading)[0], perturbed.orders, float(rate) or 1.0
        )
        found += roots[scale.slower :][: scale.roots].tolist()
    return np.array(found, dtype=complex)


def shrunken_limits(
    model: Lagged, perturbed: PerturbedSystem, path: JetCurve, t: Floats, inputs: Floats
) -> tuple[Complexes, Floats]:
    """nu and its powers at one time, from the fast roots at smaller lags, where no polygon gives them."""
    lag, found = np.abs(inputs[model.lag_columns]).max(), []
    for share in (1e-2, 1e-4):
        smaller = inputs.copy()
        smaller[model.lag_columns] *= share
        found.append(
            path.way * frozen_roots(model, perturbed, path, t, smaller).fast[0]
        )
    powers = np.round(12 * np.log(np.abs(found[1] / found[0])) / np.log(100)) / 12
    return found[1] * (1e-4 * lag) ** powers, powers


def doubted_roots(
    model: Lagged, t: Floats, jets: Floats, inputs: Floats, orders: Orders
) -> tuple[Complexes, Floats]:
    """The roots at each time, and how far rounding in the coefficients may have moved each."""
    matrices, random = jet_slopes(model, t, jets, inputs), np.random.default_rng(0)
    roots = accurate_roots(model, t, matrices, orders)
    doubt = 2e-15 * (np.abs(roots) + 1 / abs(model.problem.span_length))
    for _ in range(3):
        shaken = matrices * random.normal(1, 1e-15, matrices.shape)
        moves = roots[..., None] - accurate_roots(model, t, shaken, orders)[:, None]
        doubt += 4 * np.abs(moves).min(axis=2, initial=np.inf)
    return roots, doubt


class SlowModes:
    """The ideal problem's roots at some times, and what lags do to them.

    Attributes:
        growing: Whether each grows with no lag.
    """

    def __init__(
        self,
        model: Lagged,
        perturbed: PerturbedSystem,
        path: JetCurve,
        t: Floats,
        inputs: Floats,
    ) -> None:
        self.model, self.perturbed, self.t = model, perturbed, t
        self.path, self.jets, self.way = path, path(t), path.way
        self.roots, doubt = doubted_roots(
            model, t, self.jets, without_lags(model, inputs), model.orders
        )
        self.growing = self.way * self.roots.real > doubt

    def growth(self, inputs: Floats) -> tuple[Floats, Floats]:
        """Each mode's rate of growth in the perturbed system, in its doubts; and the least fast root."""
        roots, doubt = doubted_roots(
            self.model, self.t, self.jets, inputs, self.perturbed.orders
        )
        own = np.array(
            [partners(*pair) for pair in zip(self.roots, roots, strict=True)]
        )
        sizes = np.abs(roots)
        np.put_along_axis(sizes, own, np.inf, 1)
        return np.take_along_axis(self.way * roots.real / doubt, own, 1), sizes.min(
            axis=1
        )

    def unstable(self, inputs: Floats) -> bool:
        """Whether a fast mode fails to decay at any of the times."""
        return bool(
            frozen_roots(
                self.model, self.perturbed, self.path, self.t, inputs
            ).unstable.any()
        )

    def spoiled(self, inputs: Floats) -> Booleans:
        """At each time, whether the lags make a mode grow that did not."""
        growth, fast = self.growth(inputs)
        spoiled = (growth > 1) & ~self.growing
        # What a tiny lag does to an undamped mode is lost in rounding. A larger one shows it.
        hidden = (np.abs(growth) <= 1) & ~self.growing & (self.roots != 0)
        if hidden.any() and self.perturbed.scales:
            rates = (
                np.abs(self.roots) + 1 / abs(self.model.problem.span_length)
            ) * hidden
            ratio = 1 / (PLAIN_RATIO * (rates / fast[:, None]).max())
            larger, power = inputs.copy(), max(s.power for s in self.perturbed.scales)
            larger[self.model.lag_columns] *= max(ratio, 1) ** (1 / power)
            spoiled |= hidden & (self.growth(larger)[0] > 1)
        return np.asarray(spoiled.any(axis=1))


def lag_modes_for(
    model: Lagged, /, t: float | None = None, values: Values = None, **options: object
) -> LagModes:
    """The slow and the fast roots, with the coefficients frozen on the ideal solution at `t`.

    Args:
        values: Inputs to change. If it names no lag, they all have their declared sizes.
        options: The method, backend, tolerances, start and limits on steps, as for `solve`.

    Warns:
        LagWarning: Frozen roots cannot decide, or the perturbed system takes another branch.
    """
    t = model.span[0] if t is None else finite_number(t, "t")
    inputs = lagged_inputs(model, values)
    perturbed = perturbed_for(model, inputs)
    if perturbed is None:
        raise ValueError("lag_modes needs a lag that is not zero")
    chosen = lag_options(model, options)
    path = IdealPath(model, inputs, t, chosen)
    if path.reaching(t) != t:
        raise SolverError(path.reaching(t), "an event stops the solution")
    times = np.array([t])
    if (fast := frozen_roots(model, perturbed, path, times, inputs).fast).size:
        length = min(
            RIPPLE_SPAN / (np.abs(fast).min() + TINY), abs(model.problem.span_length)
        )
        if abs(path.edges[-1] - chosen.start) < length:
            path = IdealPath(model, inputs, chosen.start + path.way * length, chosen)
    found, notes = modes_at(model, perturbed, path, t, inputs)
    for note in notes:
        warn_caller(note, LagWarning)
    slow, roots = (
        np.delete(z, np.argsort(np.abs(z))[: model.hidden_roots])
        for z in (found.slow, found.roots)
    )
    return replace(found, slow=slow, roots=roots)


def modes_at(
    model: Lagged, perturbed: PerturbedSystem, path: IdealPath, t: float, inputs: Floats
) -> tuple[LagModes, list[str]]:
    """`lag_modes`, and its warnings."""
    times = np.array([t])
    frozen = frozen_roots(model, perturbed, path, times, inputs)
    modes = SlowModes(model, perturbed, path, times, inputs)
    ripple = ripples(model, perturbed, path, times, frozen.fast, inputs)
    pumped = pumped_at(times, frozen, ripple) is not None
    branch = other_branch(model, inputs, float(path.edges[0]))
    fast_stable = not (frozen.unstable[0] or pumped)
    stable = fast_stable and not (branch or modes.spoiled(inputs)[0])
    matrices = jet_slopes(model, times, modes.jets, inputs)
    limits = fast_limits(model, perturbed, times, modes.jets, inputs, frozen.fast[0])
    powers = np.array(
        [float(scale.power) for scale in perturbed.scales for _ in range(scale.roots)]
    )
    if model.orders.constraints and not perturbed.scales:
        limits, powers = shrunken_limits(model, perturbed, path, times, inputs)
    slow, fast, roots = (
        z if z.imag.any() else z.real
        for z in (
            modes.roots[0],
            limits,
            accurate_roots(model, times, matrices, perturbed.orders)[0],
        )
    )
    notes = [pumped_text(t)] * pumped + [branch] * bool(branch)
    return LagModes(t, slow, fast, powers, roots, fast_stable, stable), notes
