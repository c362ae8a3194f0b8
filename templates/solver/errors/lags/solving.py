"""Solves the ideal problem, or the perturbed system's if a lambda error is not zero."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import cast

import numpy as np

from ...backend.arrays import Floats
from ...core.arguments import Values, input_row
from ...core.progress import COUNTS
from ...core.resolution import TINY
from ...core.results import Solution, SolverError
from ...core.system import MAX_STEP, OUTSET, START
from ...running.binding import warn_caller
from ...running.jobs import Given, Job, Outcome
from ...running.model import Model, Options
from ...running.settings import atol_option
from ..as_built import prepared_job
from .paths import IdealPath, LagOptions
from .perturbed import (
    Lagged,
    LagWarning,
    PerturbedSystem,
    first_vectors,
    perturbed_for,
    perturbed_settings,
    perturbed_start,
    state_columns,
)
from .roots import instability, lag_options, lagged_inputs, unstable_text
from .splitting import split_error

MOST_GROWTH = 30  # the exponent at which an unstable fast mode has drowned every digit


@lru_cache(maxsize=64)
def fastest_growth(
    model: Lagged, packed: bytes, end: float, options: LagOptions
) -> tuple[float, float | None]:
    """For some inputs, how quickly an unstable fast mode grows, and when it starts to or None."""
    inputs = np.frombuffer(packed).copy()
    perturbed = cast(PerturbedSystem, perturbed_for(model, inputs))
    try:
        path = IdealPath(model, inputs, end, options)
        end = min(end, path.edges[-1], key=lambda t: t * path.way)
        roots, onset = instability(model, perturbed, path, end, inputs)
    except SolverError:
        return (
            0.0,
            None,
        )  # the perturbed system may have a solution where the ideal problem has none
    return roots.roots[roots.unstable].real.max(initial=0), onset


def growth_for(
    model: Lagged, job: Job, settings: Floats, end: float, inputs: Floats
) -> tuple[float, float | None]:
    atol = atol_option(settings)
    options = LagOptions(
        "auto", job.asked_backend, 1e-7, atol, float(settings[START]), None, 20_000
    )
    return fastest_growth(model, inputs.tobytes(), float(end), cast(Hashable, options))


def perturbed_job(
    model: Lagged, job: Job, settings: Floats, end: float, inputs: Floats, growth: float
) -> tuple[PerturbedSystem, Job, Floats]:
    """The perturbed system for some inputs, with a job and settings like the ideal problem's."""
    perturbed = cast(PerturbedSystem, perturbed_for(model, inputs))
    own = model.related_job(
        job, perturbed.problem, job.order, "radau" if len(job.methods) > 1 else None
    )
    lags = np.abs(inputs[model.lag_columns])
    settings = perturbed_settings(
        model, perturbed, own, settings, end, lags[lags > 0].min()
    )
    settings[OUTSET] = settings[START]
    if growth > 0:
        # A long implicit step would damp the very mode that grows.
        settings[MAX_STEP] = min(settings[MAX_STEP], 2 / growth)
    return perturbed, own, settings


def as_ideal(model: Lagged, perturbed: PerturbedSystem, whole: Solution) -> Solution:
    """A perturbed system's solution, with the states of the ideal problem only."""
    shown = whole.restricted(model.shown(perturbed))
    shown.machine = whole
    return shown


def solve_perturbed(
    model: Lagged,
    job: Job,
    settings: Floats,
    times: Floats,
    inputs: Floats,
    estimate_error: bool,
    given: Given,
) -> Solution:
    growth, onset = growth_for(model, job, settings, times[-1], inputs[0])
    perturbed, job, settings = perturbed_job(
        model, job, settings, times[-1], inputs[0], growth
    )
    if onset is not None:
        warn_caller(unstable_text(onset), LagWarning)
    try:
        if not callable(given):
            given = perturbed_start(model, job, settings[START], inputs)
        solution = Model.solve_once(
            model, job, settings, times, inputs, estimate_error, given
        )
    except SolverError as error:
        cause = error.cause + ("" if onset is None else f"; {unstable_text(onset)}")
        raise SolverError(
            error.t, cause, as_ideal(model, perturbed, error.partial)
        ) from None
    return as_ideal(model, perturbed, solution)


def like_runs(
    model: Lagged, job: Job, settings: Floats, end: float, inputs: Floats
) -> list[tuple[list[int], float]]:
    """Groups of runs that can be solved together, each with its fastest growth.

    Stability is examined where each input is least and greatest, and if it fails there,
    in every run.
    """
    lags, groups, found = inputs[:, model.lag_columns], defaultdict(list), []
    decades = np.floor(np.log10(np.where(lags == 0, 1.0, np.abs(lags))))
    for run, key in enumerate(np.hstack([np.sign(lags), decades]).tolist()):
        groups[tuple(key)].append(run)
    for runs in groups.values():
        extremes = (
            {*inputs[runs].argmin(axis=0), *inputs[runs].argmax(axis=0)}
            if lags[runs[0]].any()
            else ()
        )
        onsets = [
            growth_for(model, job, settings, end, inputs[runs[k]])[1] for k in extremes
        ]
        if unstable := [t for t in onsets if t is not None]:
            warn_caller(f"in some runs {unstable_text(unstable[0])}", LagWarning)
            found += [
                ([run], growth_for(model, job, settings, end, inputs[run])[0])
                for run in runs
            ]
        else:
            found.append((runs, 0.0))
    return found


def solve_each_perturbed(
    model: Lagged,
    job: Job,
    settings: Floats,
    times: Floats,
    inputs: Floats,
    out: Floats,
) -> Outcome:
    totals, methods, endings = np.zeros(COUNTS, int), {}, {}
    notes: tuple[str, ...] = ()
    inaccuracies: tuple[str, ...] = ()
    kept = np.zeros((len(inputs), job.memory - job.problem.memory))
    for runs, growth in like_runs(model, job, settings, times[-1], inputs):
        own, chosen, given, rows = job, settings, None, list(range(len(model.states)))
        failures: dict[int, tuple[float, str]] = {}
        if inputs[runs[0], model.lag_columns].any():
            perturbed, own, chosen = perturbed_job(
                model, job, settings, times[-1], inputs[runs[0]], growth
            )
            given, failures = first_vectors(
                model, own, settings[START], inputs[runs], job.asked_backend
            )
            rows = model.shown(perturbed)
        table = np.empty((len(runs), len(times), own.width))
        counts, used, ended, backend, noted, memory, doubted = own.rows(
            chosen, times, inputs[runs], table, given
        )
        out[runs] = table[..., state_columns(own, rows)]
        totals += counts
        kept[runs] = memory
        notes, inaccuracies = notes + noted, inaccuracies + doubted
        methods.update(dict.fromkeys(used))
        endings.update({runs[k]: ending for k, ending in (ended | failures).items()})
    return Outcome(totals, list(methods), endings, backend, notes, kept, inaccuracies)


def shared_biases(
    model: Lagged, t: Floats, values: Values, options: Options
) -> tuple[dict[str, Floats], list[str]]:
    """The lags act together. Each is blamed for twice what halving it would remove, and what
    is left is shared in proportion.
    """
    if model.schedule:
        raise ValueError(
            "the budget of a lambda error cannot take events at the call; put them in the model"
        )
    chosen = lag_options(model, options)
    inputs = lagged_inputs(
        model, {name: x for name, x in (values or {}).items() if name not in model.lags}
    )
    whole = split_error(model, t, inputs, chosen)
    if len(model.lags) == 1 or not np.isfinite(whole.total).all():
        return dict.fromkeys(model.lags, whole.total / len(model.lags)), whole.warnings
    parts = np.zeros((len(model.lags), *whole.total.shape))
    for part, column in zip(parts, model.lag_columns, strict=True):
        halved = inputs.copy()
        halved[column] /= 2
        other = split_error(model, t, halved, chosen)
        part += 2 * (
            whole.total - other.total
            if other.warnings == whole.warnings == []
            else whole.slow - other.slow
        )
    weights = np.abs(parts) + TINY
    parts += (whole.total - parts.sum(axis=0)) * (weights / weights.sum(axis=0))
    return dict(zip(model.lags, parts, strict=True)), whole.warnings


@dataclass(frozen=True, eq=False, kw_only=True)
class PerturbedModel(Model):
    """A perturbed system as a model of its own, whose states include those that the lags add."""

    ideal: Lagged

    def solve_once(
        self,
        job: Job,
        settings: Floats,
        times: Floats,
        inputs: Floats,
        estimate_error: bool,
        given: Given = None,
    ) -> Solution:
        given = perturbed_start(self.ideal, job, settings[START], inputs)
        return super().solve_once(job, settings, times, inputs, estimate_error, given)


class LaggedModel(Lagged):
    """A model that solves a perturbed system in place of its ideal problem, once a lag is set."""

    def solve_once(
        self,
        job: Job,
        settings: Floats,
        times: Floats,
        inputs: Floats,
        estimate_error: bool,
        given: Given = None,
    ) -> Solution:
        if inputs[0, self.lag_columns].any():
            return solve_perturbed(
                self, job, settings, times, inputs, estimate_error, given
            )
        return super().solve_once(job, settings, times, inputs, estimate_error, given)

    def solve_rows(
        self, job: Job, settings: Floats, times: Floats, inputs: Floats, out: Floats
    ) -> Outcome:
        if inputs[:, self.lag_columns].any():
            return solve_each_perturbed(self, job, settings, times, inputs, out)
        return super().solve_rows(job, settings, times, inputs, out)

    def lag_biases(
        self, t: Floats, values: Values, options: Options
    ) -> tuple[dict[str, Floats], list[str]]:
        return shared_biases(self, t, values, options)

    @cached_property
    def perturbed_models(self) -> dict[PerturbedSystem, PerturbedModel]:
        common = {f.name: getattr(self, f.name) for f in fields(Model)}
        del common["problem"]
        return {
            perturbed: PerturbedModel(**common, problem=perturbed.problem, ideal=self)
            for perturbed in self.perturbed_systems
        }

    def with_lags(
        self, end: float, values: Values, options: Options
    ) -> tuple[Model, Values, Options, float]:
        values = {**(values or {}), **{lag: self.errors[lag][1] for lag in self.lags}}
        inputs = input_row(self.problem, values)[0]
        job, settings, _ = prepared_job(self, end, options)
        growth, onset = growth_for(self, job, settings, end, inputs)
        perturbed, job, settings = perturbed_job(
            self, job, settings, end, inputs, growth
        )
        options = options | {
            "method": next(iter(job.methods)),
            "atol": atol_option(settings),
            "max_step": float(settings[MAX_STEP]) or None,
        }
        if onset is not None and growth * abs(end - onset) > MOST_GROWTH:
            end = onset + np.copysign(MOST_GROWTH / growth, end - onset)
        return self.perturbed_models[perturbed], values, options, end

    def ideal_path(self, end: float, **options: object) -> IdealPath:
        """The ideal solution at the nominal inputs, with all its derivatives."""
        return IdealPath(self, self.problem.nominal[0], end, lag_options(self, options))
