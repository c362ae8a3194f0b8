"""The error budget: what each declared error does to the solution."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backend.arrays import Floats
from ..core.arguments import Values
from ..core.resolution import TINY
from ..core.results import SolverError
from ..running.binding import warn_caller
from ..running.model import Model
from .as_built import AsBuilt
from .budgets import Budget, BudgetWarning, assembled, first_states
from .effects import Effects, SpreadSystem
from .sources import Sources, spreading
from .transition import check_ideal


def viewed_names(model: Model) -> dict[str, tuple[str, ...]]:
    outputs = model.outputs.names if model.outputs else ()
    names = {
        "states": model.states,
        "outputs": outputs,
        "measures": tuple(m.name for m in model.measures),
    }
    return {view: own for view, own in names.items() if own}


def reached_effects(
    ideal: AsBuilt, sources: Sources, asked: Floats, t: Floats
) -> tuple[Floats, dict[str, Effects]]:
    """The times up to any stop, and the effects for as long as the perturbed system can be solved."""
    model, names = ideal.model, viewed_names(ideal.model)
    sizes = {
        name: size
        for name, (kind, size, *_) in model.errors.items()
        if size and kind != "lambda"
    }

    def nothing(count: int) -> dict[str, Effects]:
        return {
            view: Effects({}, {}, np.zeros((count, len(own), len(own))), {"": []})
            for view, own in names.items()
        }

    if not (sizes or model.noise or sources.owners):
        return t, nothing(len(t))
    perturbed, lagged, own, end = model.with_lags(
        t[-1], ideal.shifted(sizes).values, ideal.options
    )
    lags = {name: x for name, x in (lagged or {}).items() if name in model.lags}
    plain = AsBuilt(perturbed, {**(ideal.values or {}), **lags}, own, seen={})
    count = int((np.abs(t - plain.start) <= abs(end - plain.start)).sum())
    cause, found = f"an unstable fast mode has ruined it by t = {end:.6g}", nothing(0)
    while count:
        try:
            if (sizes or lags) and any(jump.stop for jump in model.problem.jumps):
                for run in (plain, plain.shifted(sizes)):
                    if (reached := run.solve(t[:count]).t[:count])[-1] != t[count - 1]:
                        t, count = reached, len(reached)
            spread = SpreadSystem(
                plain, sizes, sources, t[:count], t[count - 1] not in asked
            )
            found["states"] = spread.on_states(
                model.states, len(model.states) - model.problem.hidden
            )
            found |= {"outputs": spread.on_outputs()} if model.outputs else {}
            found |= (
                {"measures": spread.on_measures(asked[-1])}
                if model.measures and count == len(t)
                else {}
            )
            break
        except SolverError as error:
            if not (sizes or lags):
                raise
            earlier = np.abs(t - plain.start) < abs(error.t - plain.start)
            count = min(count - 1, int(earlier.sum()))
            cause = f"it {error}"
            found = nothing(0)
    if count < len(t):
        found["states"].notes[""].append(
            f"the budget is NaN from t = {t[count]:.6g}, as the perturbed system with its lags and known"
            f" offsets cannot be followed: {cause}"
        )
    return t, found


def lag_parts(
    ideal: AsBuilt, t: Floats, count: int, on_states: dict[str, Floats]
) -> dict[str, Floats]:
    """The lags' bias in the outputs or the measures. They share it as they do that in the states."""
    weights = {
        name: np.nanmax(np.abs(part), initial=0) + TINY
        for name, part in on_states.items()
    }
    perturbed, values, options, end = ideal.model.with_lags(
        t[-1], ideal.values, ideal.options
    )
    whole = np.full((len(t), count), np.nan)
    if end == t[-1]:
        with suppress(SolverError):
            built = ideal._replace(model=perturbed, values=values, options=options)
            whole = built.states_at(t) - ideal.states_at(t)
    return {
        name: whole * weight / sum(weights.values()) for name, weight in weights.items()
    }


def completed(
    t: Floats,
    names: tuple[str, ...],
    errors: list[str],
    effects: Effects,
    lagged: dict[str, Floats],
) -> Budget:
    """With the lags' parts, and NaN at the times that the perturbed system does not reach."""

    def padded(part: Floats) -> Floats:
        return np.concatenate(
            [part, np.full((len(t) - len(part), *part.shape[1:]), np.nan)]
        )

    zero = np.zeros((len(effects.cov), len(names)))
    biases, variances = (
        {name: padded(parts.get(name, zero)) for name in errors}
        for parts in (effects.biases, effects.variances)
    )
    for name, bias in lagged.items():
        biases[name], variances[name] = bias, np.zeros_like(bias)
    found = assembled(
        t, names, biases, variances, padded(effects.cov), effects.notes.get("", [])
    )
    return replace(found, doubts=effects.notes)


def error_budget_for(
    owner: Model | tuple[Model, Any],
    /,
    t: ArrayLike | None = None,
    values: Values = None,
    *,
    covariance: tuple[Iterable[str], ArrayLike] | None = None,
    rounding: ArrayLike | None = None,
    **options: object,
) -> Budget:
    """The bias and the spread that the errors in ERRORS give, taken to be independent.

    The spreads are carried along the perturbed system as it is, with its lags and known offsets. A
    fixed-step method adds its "truncation" error, as a bias.

    Args:
        t: The times. The default is 101 across SPAN.
        values: Inputs to change, as for `solve`.
        covariance: A further spread: the names of any inputs, and their covariance matrix.
        rounding: The quantum that the states are rounded to after each step of a fixed-step
            method or a difference equation: one number, or one for each state.
        options: The method, step, backend, tolerances, limits on steps, x0, tables and events,
            as for `solve`.

    Warns:
        BudgetWarning: At some times a crossing lies within the spread, or the higher
            orders are not small beside the first, or rounding is not noise. That of a
            measure comes as it is asked for.
    """
    # A model that runs in steps comes with its `Digital`.
    model, digital = owner if isinstance(owner, tuple) else (owner, None)
    if rounding is not None and not digital:
        raise ValueError(
            "rounding needs a fixed-step method, and the model lists only adaptive ones"
        )
    model, values = model.taking(values, options)
    check_ideal(model, values)
    sources = spreading(model, covariance)
    options = {"rtol": 1e-10, "atol": None, **options}
    options.pop("estimate_error", None)
    stepwise = digital.sources(model, options, rounding) if digital else []
    if t is None:
        t = np.linspace(*model.span, 101)
        t = t.round() if model.problem.discrete else t
    ideal = AsBuilt(model, values, options)
    reached = ideal.solve(t).t
    with np.errstate(all="ignore"):
        times, effects = reached_effects(ideal, sources, np.ravel(t), reached)
        lacks_bend = model.order < 2 and bool(effects["states"].variances)
        if digital and stepwise:
            digital.added(effects, ideal._replace(end=np.ravel(t)[-1]), times, rounding)
    on_states, notes = model.lag_biases(times, values, options)
    errors, parts = list(dict.fromkeys([*model.errors, *stepwise, *sources.owners])), {}
    for view, names in viewed_names(model).items():
        lagged = on_states
        if on_states and view != "states":
            viewing = ideal._replace(view=view, end=np.ravel(t)[-1])
            lagged = lag_parts(viewing, times, len(names), on_states)
        parts[view] = completed(times, names, errors, effects[view], lagged)
        notes = [*notes, *parts[view].warnings]
    for note in notes:
        warn_caller(note, BudgetWarning)
    if lacks_bend:
        notes.append(
            "the module has order = 1, so the bias lacks its second-order part"
        )
    found = replace(parts.pop("states"), warnings=notes)
    if model.problem.hidden:
        found = first_states(found, len(model.states) - model.problem.hidden)
    return replace(found, related=found.related | parts)
