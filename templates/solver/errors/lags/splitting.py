"""Perturbed minus ideal, as a slow part and a layer, at a cost that ignores the lag's size."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ...backend.arrays import Floats
from ...core.arguments import Values, output_times
from ...core.resolution import TINY
from ...core.results import SolverError
from ...running.binding import warn_caller
from .branches import other_branch
from .outer import InseparableError
from .paths import IdealPath, LagOptions, perturbed_states
from .perturbed import Lagged, LagWarning, PerturbedSystem, perturbed_for, without_lags
from .pumping import pumped_at, pumped_text, ripples
from .roots import FrozenRoots, instability, lag_options, lagged_inputs, unstable_text
from .windows import Splitter, time_scales

WIDEST_RATIO = 0.15  # of the slow rates to the fast, for a split to mean anything


@dataclass(frozen=True)
class LagError:
    """The perturbed system's states minus the ideal problem's, at T times.

    Attributes:
        total: The difference, (T, n).
        slow: The part that changes as slowly as the ideal solution does.
        layer: The rest: the fast modes that the start and each event set off.
        warnings: Why it may not be trusted, or could not be split, if so.
    """

    t: Floats
    states: tuple[str, ...]
    total: Floats
    slow: Floats
    layer: Floats
    warnings: list[str]
    with_hidden: Self | None = field(default=None, repr=False)

    @property
    def whole(self) -> "LagError":
        """The same with the states that the solver adds, such as integrals."""
        return self.with_hidden or self


def quickest_rate(
    model: Lagged, path: IdealPath, roots: FrozenRoots, end: float
) -> float:
    """How quickly the ideal problem changes, by its roots and by its forcing."""
    widths = np.abs(np.diff(path.edges))[:, None]
    inside = (end - path.edges[:-1]) * path.way >= 0
    series = np.abs(path.series[:, model.find(model.states)])
    # The first and third derivatives, from the terms of those degrees.
    first, third = (
        (k * series[..., d] / widths**d)[inside].max(axis=0)
        for k, d in ((2, 1), (120, 3))
    )
    first += (
        path.sizes[model.find(model.states)] / abs(path.edges[-1] - path.edges[0])
        + TINY
    )
    return float(max(np.abs(roots.slow).max(initial=0), np.sqrt(third / first).max()))


def check_separate(
    model: Lagged,
    perturbed: PerturbedSystem,
    path: IdealPath,
    roots: FrozenRoots,
    end: float,
    inputs: Floats,
) -> None:
    """Raise `InseparableError` unless all else is slow beside the fast modes."""
    if any(event.kind == "stick" for event in path.events):
        raise InseparableError("the ideal solution sticks on a surface")
    if model.orders.constraints:
        raise InseparableError("the ideal problem has constraints")
    if quickest_rate(model, path, roots, end) > WIDEST_RATIO * np.abs(roots.fast).min():
        raise InseparableError(
            "the lag is not small beside the ideal problem's own time scales"
        )
    t = path.probes(end)
    ripple = ripples(model, perturbed, path, t, roots.fast, inputs)
    if (pumped := pumped_at(t, roots, ripple)) is not None:
        raise InseparableError(pumped_text(pumped))
    # Less ripple than that still shifts the phase of a layer which outlasts its window.
    decay = np.maximum(-roots.fast.real, 1 / abs(path.edges[-1] - path.edges[0]))
    shift = (ripple / decay * np.exp(-decay * time_scales(roots)[1])).max(axis=1)
    if shift.max() > 3e-3:
        raise InseparableError(
            f"the fast roots change too quickly near t = {t[shift.argmax()]:.6g}"
        )


def split_error(
    model: Lagged, times: Floats, inputs: Floats, options: LagOptions
) -> LagError:
    """`lag_error`, on checked arguments and without raising its warnings."""
    perturbed = perturbed_for(model, inputs)
    notes: list[str] = []
    path = IdealPath(model, inputs, times[-1], options)
    end = path.reaching(times[-1])
    if end != times[-1]:
        times = np.append(times[(end - times) * path.way > 0], end)
    if perturbed is None:
        zero, slow, layer = np.zeros((3, len(times), len(model.states)))
        return LagError(times, model.states, zero, slow, layer, notes)
    if branch := other_branch(model, inputs, options.start):
        notes.append(branch)
    try:
        if model.gained(perturbed):
            roots, onset = instability(model, perturbed, path, end, inputs)
            notes += [] if onset is None else [unstable_text(onset)]
            check_separate(model, perturbed, path, roots, end, inputs)
            shortest, window = time_scales(roots)
            reach = 2 * shortest + 1e-3 * abs(end - options.start)
            path = IdealPath(
                model, inputs, end + path.way * (2 * window + 4 * reach), options
            )
            found = Splitter(model, perturbed, inputs, path, times, options, roots)
            found.run(reach)
            total, slow = (
                part[model.find(model.states)].T for part in (found.total, found.slow)
            )
            return LagError(times, model.states, total, slow, total - slow, notes)
    except InseparableError as error:
        notes.append(
            f"{error}, so the difference comes from solving the perturbed system, and all of it is called slow"
        )
    job = model.job(model.problem, 0, (), options.method, options.backend)
    limits = options.atol, None, options.max_step, options.max_steps
    ideal = job.solution(
        *job.settings(times, options.start, 1e-12, *limits),
        without_lags(model, inputs)[None],
    )
    real = perturbed_states(model, perturbed, inputs, times, options)
    if len(real.t) < len(times) or (real.t[-1] - end) * path.way < 0:
        raise SolverError(
            real.t[-1],
            "an event stops the perturbed system sooner than the ideal solution",
            real,
        )
    total = (
        real.x[: len(times), model.shown(perturbed)]
        - ideal.x[np.minimum(np.arange(len(times)), len(ideal.t) - 1)]
    )
    return LagError(
        times, model.states, total, total.copy(), np.zeros_like(total), notes
    )


def lag_error_for(
    model: Lagged,
    /,
    t: ArrayLike | None = None,
    values: Values = None,
    **options: object,
) -> LagError:
    """The perturbed system's solution minus the ideal one, without a stiff solve.

    Args:
        t: The times. The default is 101 across SPAN.
        values: Inputs to change. If it names no lag, they all have their declared sizes.
        options: The method, backend, tolerances, start and limits on steps, as for `solve`.

    Warns:
        LagWarning: A fast root is unstable, the perturbed system takes another branch, or the
            difference cannot be split.
    """
    model = model.adapted(options.pop("tables", None), None)
    chosen = lag_options(model, options)
    times = output_times(
        np.linspace(*model.span, 101) if t is None else t, chosen.start, model.span
    )
    found = split_error(model, times, lagged_inputs(model, values), chosen)
    for note in found.warnings:
        warn_caller(note, LagWarning)
    if not model.problem.hidden:
        return found
    shown = slice(-model.problem.hidden)
    parts = (part[:, shown] for part in (found.total, found.slow, found.layer))
    return LagError(
        found.t,
        found.states[shown],
        next(parts),
        next(parts),
        next(parts),
        found.warnings,
        found,
    )
