"""The digital machine: what truncation and rounding add to the budget of a run in steps."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..backend.arrays import Floats
from ..core.arguments import Values, finite_array
from ..running.model import Model, Options
from .as_built import AsBuilt, prepared_job
from .effects import Effects, output_derivatives
from .recurrence import StepWeights
from .round_off import RoundOff


def checked_quanta(model: Model, rounding: object) -> Floats:
    """One for each state. Those that the solver adds are not rounded."""
    count = len(model.states) - model.problem.hidden
    try:
        quanta = finite_array(rounding, "rounding")
    except ValueError:
        raise ValueError(f"rounding must be finite numbers, not {rounding!r}") from None
    if quanta.shape not in ((), (count,)):
        raise ValueError(
            f"rounding must be one quantum, or one for each of {count} states, not the shape {quanta.shape}"
        )
    if np.asarray(rounding).dtype == bool or (quanta < 0).any() or not quanta.any():
        raise ValueError(f"rounding must be a positive quantum, not {rounding!r}")
    return np.append(np.broadcast_to(quanta, count), np.zeros(model.problem.hidden))


def own_label(model: Model, name: str) -> str:
    """A source's name in a budget, clear of those of the model's errors."""
    return own_label(model, name + "_") if name in model.errors else name


class Digital(NamedTuple):
    """How a model's methods take their steps."""

    # Each method that rounding can be followed through, with its weights if it is a multistep one.
    schemes: Mapping[str, StepWeights | None]
    truncation: Callable[..., Any] | None = None  # see `truncation_biases`

    def sources(self, model: Model, options: Options, rounding: object) -> list[str]:
        """Check a call, and name what it adds to the budget."""
        method, backend = options.get("method", "auto"), options.get("backend", "auto")
        job = model.job(model.problem, 0, (), method, backend)
        name, fixed = next(iter(job.methods)), job.method.fixed
        if fixed and model.lags:
            raise ValueError(
                f"the budget of a lambda error cannot take the fixed-step method {name!r}"
            )
        if rounding is None:
            return [own_label(model, "truncation")] * fixed
        checked_quanta(model, rounding)
        if not (fixed or model.problem.discrete):
            raise ValueError(
                f"rounding needs a fixed-step method and its step, but {method!r} is adaptive"
            )
        if name not in self.schemes or options.get("shortcut"):
            raise ValueError(
                f"rounding cannot be followed through the method {name!r}"
                + " with shortcut" * (name in self.schemes)
            )
        changes = model.schedule.changes if model.schedule else ()
        sets = any(x.replaces and x.target in model.states for x in changes)
        if model.problem.discrete and (model.problem.resets_states or sets):
            raise ValueError(
                "rounding in a difference equation cannot be carried through events that set states"
            )
        return [own_label(model, x) for x in (*["truncation"] * fixed, "rounding")]

    def rounded(
        self,
        model: Model,
        t: Floats,
        values: Values,
        rounding: object,
        options: Options,
    ) -> RoundOff:
        job = prepared_job(model, t, options)[0]
        weights = self.schemes[next(iter(job.methods))]
        run, quanta = AsBuilt(model, values, options), checked_quanta(model, rounding)
        return RoundOff(run, t, quanta, weights, job.method.order)

    def added(
        self,
        effects: dict[str, Effects],
        ideal: AsBuilt,
        times: Floats,
        rounding: object,
    ) -> None:
        """Put both sources among the `effects` of each view."""
        model = ideal.model
        # The views that the perturbed system reaches, and its times.
        views = [view for view, found in effects.items() if len(found.cov)]
        if not views:
            return
        t, notes = times[: len(effects["states"].cov)], effects["states"].notes[""]
        method = prepared_job(model, t, ideal.options)[0].method
        if self.truncation and method.fixed:
            biases, doubts = self.truncation(ideal, t, views, method.order)
            notes += doubts
            for view, bias in biases.items():
                effects[view].biases[own_label(model, "truncation")] = bias
        if rounding is None:
            return
        built = ideal.shifted({name: e[1] for name, e in model.errors.items() if e[1]})
        found = self.rounded(model, t, built.values, rounding, built.options)
        notes += found.notes()
        for view in views:
            cov = found.cov
            if view == "outputs":
                slopes = output_derivatives(built, t, found.x)[0]
                cov = slopes @ cov @ slopes.swapaxes(1, 2)
            elif view == "measures":
                cov = on_integrals(model, cov, effects[view].notes)
            variance = cov.diagonal(axis1=1, axis2=2)
            effects[view].variances[own_label(model, "rounding")] = variance
            effects[view].cov[:] += cov


def on_integrals(model: Model, cov: Floats, notes: dict[str, list[str]]) -> Floats:
    """Rounding reaches an integral as a state. What it does to any other measure is not known."""
    places = [
        model.states.index(m.name) if m.line is None else 0 for m in model.measures
    ]
    known = np.array([1.0 if m.line is None else np.nan for m in model.measures])
    for name in (m.name for m in model.measures if m.line is not None):
        notes.setdefault(name, []).append(
            f"the spread of {name} is NaN, as the effect of rounding on a measure is known only for an integral"
        )
    return np.asarray(cov[:, places][..., places] * np.outer(known, known))
