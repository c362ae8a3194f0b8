"""Solves the ideal problem, or the machine's if a lambda error is not zero."""

import copy
import warnings
from collections import defaultdict
from functools import lru_cache
from typing import Any

import numpy as np

from .accuracy import attach_errors
from .generated import LAGS, METHODS, STATES
from .jobs import Job, find_job
from .machines import (
    LAG_COLUMNS,
    LagWarning,
    Machine,
    first_vectors,
    machine_for,
    machine_settings,
    run_machine,
    state_columns,
)
from .modes import instability, lag_options, lagged_inputs, unstable_text
from .paths import IdealPath, LagOptions
from .problem import Floats
from .results import Solution, SolverError
from .splitting import split_error
from .system import ATOL, MAX_STEP, PROGRESS, START


@lru_cache(maxsize=64)
def fastest_growth(packed: bytes, end: float, options: LagOptions) -> tuple[float, Any]:
    """For some inputs, how quickly an unstable fast mode grows, and when it starts to or None."""
    inputs = np.frombuffer(packed).copy()
    machine: Any = machine_for(inputs)
    try:
        path = IdealPath(inputs, end, options)
        end = min(end, path.edges[-1], key=lambda t: t * path.way)
        roots, onset = instability(machine, path, end, inputs)
    except SolverError:
        return (
            0.0,
            None,
        )  # the machine may have a solution where the ideal problem has none
    return roots.roots[roots.unstable].real.max(initial=0), onset


def growth_for(
    job: Job, settings: Floats, end: float, inputs: Floats
) -> tuple[float, Any]:
    atol = tuple(settings[ATOL:]) if len(settings) > ATOL + 1 else float(settings[ATOL])
    options = LagOptions(
        "auto", job.backend, 1e-7, atol, float(settings[START]), None, 20_000
    )
    return fastest_growth(inputs.tobytes(), float(end), options)


def machine_job(
    job: Job, settings: Floats, end: float, inputs: Floats, growth: float
) -> tuple[Machine, Job, Floats]:
    """The machine for some inputs, with a job and settings like the ideal problem's."""
    machine: Any = machine_for(inputs)
    method = "radau" if job.method == "auto" and "radau" in METHODS else job.method
    own = find_job(machine.problem, job.order, job.wrt, method, job.backend)
    lags = np.abs(inputs[LAG_COLUMNS])
    settings = machine_settings(machine, own, settings, end, lags[lags > 0].min())
    if growth > 0:
        # A long implicit step would damp the very mode that grows.
        settings[MAX_STEP] = min(settings[MAX_STEP], 2 / growth)
    return machine, own, settings


def as_ideal(machine: Machine, whole: Solution) -> Solution:
    """A machine's solution, with the states of the ideal problem only."""
    shown = copy.copy(whole)
    shown.states, shown.machine = STATES, whole
    for name in ("x", "dx", "d2x", "error", "dx_error", "d2x_error"):
        if getattr(whole, name) is not None:
            setattr(shown, name, getattr(whole, name)[:, machine.shown])
    return shown


def solve_once(
    job: Job, settings: Floats, times: Floats, inputs: Floats, estimate_error: bool
) -> Solution:
    if not inputs[0, LAG_COLUMNS].any():
        solution = job.solution(settings, times, inputs)
        if estimate_error:
            attach_errors(job, solution, settings, inputs)
        return solution
    growth, onset = growth_for(job, settings, times[-1], inputs[0])
    machine, job, settings = machine_job(job, settings, times[-1], inputs[0], growth)
    if onset is not None:
        warnings.warn(unstable_text(onset), LagWarning, stacklevel=3)
    try:
        solution, given = run_machine(job, settings, times, inputs)
    except SolverError as error:
        cause = error.cause + ("" if onset is None else f"; {unstable_text(onset)}")
        raise SolverError(error.t, cause, as_ideal(machine, error.partial)) from None
    if estimate_error:
        attach_errors(job, solution, settings, inputs, given)
    return as_ideal(machine, solution)


def like_runs(
    job: Job, settings: Floats, end: float, inputs: Floats
) -> list[tuple[list[int], float]]:
    """Groups of runs that can be solved together, each with its fastest growth.

    Stability is examined where each input is least and greatest, and if it fails there,
    in every run.
    """
    lags, groups, found = inputs[:, LAG_COLUMNS], defaultdict(list), []
    decades = np.floor(np.log10(np.where(lags == 0, 1.0, np.abs(lags))))
    for run, key in enumerate(np.hstack([np.sign(lags), decades]).tolist()):
        groups[tuple(key)].append(run)
    for runs in groups.values():
        extremes = (
            {*inputs[runs].argmin(axis=0), *inputs[runs].argmax(axis=0)}
            if lags[runs[0]].any()
            else ()
        )
        onsets = [growth_for(job, settings, end, inputs[runs[k]])[1] for k in extremes]
        if unstable := [t for t in onsets if t is not None]:
            warnings.warn(
                f"in some runs {unstable_text(unstable[0])}", LagWarning, stacklevel=2
            )
            found += [
                ([run], growth_for(job, settings, end, inputs[run])[0]) for run in runs
            ]
        else:
            found.append((runs, 0.0))
    return found


def solve_rows(
    job: Job, settings: Floats, times: Floats, inputs: Floats, out: Floats
) -> Any:
    if not inputs[:, LAG_COLUMNS].any():
        return job.rows(settings, times, inputs, out)
    totals, methods, endings = np.zeros(PROGRESS), {}, {}
    for runs, growth in like_runs(job, settings, times[-1], inputs):
        own, chosen, given, rows = job, settings, None, list(range(len(STATES)))
        failures: dict[int, Any] = {}
        if inputs[runs[0], LAG_COLUMNS].any():
            machine, own, chosen = machine_job(
                job, settings, times[-1], inputs[runs[0]], growth
            )
            given, failures = first_vectors(
                own, settings[START], inputs[runs], job.backend
            )
            rows = machine.shown
        table = np.empty((len(runs), len(times), 1 + len(own.outputs)))
        progress, used, ended = own.rows(chosen, times, inputs[runs], table, given)
        out[runs] = table[..., state_columns(own, rows)]
        totals += progress
        methods.update(dict.fromkeys(used))
        endings.update({runs[k]: ending for k, ending in (ended | failures).items()})
    return totals, list(methods), endings


def lag_biases(
    t: Floats, values: Any, options: dict[str, Any]
) -> tuple[dict[str, Floats], list[str]]:
    """What each lambda error adds to the error budget, and any warnings.

    The lags act together. Each is blamed for twice what halving it would remove, and what
    is left is shared in proportion.
    """
    chosen = lag_options(options)
    inputs = lagged_inputs(
        {name: x for name, x in (values or {}).items() if name not in LAGS}
    )
    whole = split_error(t, inputs, chosen)
    if len(LAGS) == 1 or not np.isfinite(whole.total).all():
        return dict.fromkeys(LAGS, whole.total / len(LAGS)), whole.warnings
    parts = np.zeros((len(LAGS), *whole.total.shape))
    for part, column in zip(parts, LAG_COLUMNS, strict=True):
        halved = inputs.copy()
        halved[column] /= 2
        other = split_error(t, halved, chosen)
        part += 2 * (
            whole.total - other.total
            if other.warnings == whole.warnings == []
            else whole.slow - other.slow
        )
    weights = np.abs(parts) + 1e-300
    parts += (whole.total - parts.sum(axis=0)) * (weights / weights.sum(axis=0))
    return dict(zip(LAGS, parts, strict=True)), whole.warnings
