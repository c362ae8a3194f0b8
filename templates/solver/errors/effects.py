"""What the errors other than lags do: to the states, and to the outputs and measures."""

from typing import NamedTuple

import numpy as np

from ..backend.arrays import Booleans, Floats
from ..core.arguments import input_row
from ..running.parts import carried
from .as_built import AsBuilt
from .offsets import offset_biases
from .probes import Doubt, probe_diagnostics
from .sources import Sources
from .spread import Spread
from .trust import distrust

NoiseEffects = dict[str, tuple[Floats, Floats]]  # each noise's bias and covariance


class Effects(NamedTuple):
    """For some quantities, at the times that the perturbed system reaches."""

    biases: dict[str, Floats]
    variances: dict[str, Floats]
    cov: Floats
    notes: dict[str, list[str]]  # why not to trust a measure; or under "", the others


class SpreadSystem:
    """A perturbed system that is `plain` without its offsets, with its spread and its noise."""

    def __init__(
        self,
        plain: AsBuilt,
        sizes: dict[str, float],
        sources: Sources,
        t: Floats,
        stopped: bool,
    ) -> None:
        model, built = plain.model, plain.shifted(sizes)
        self.plain, self.sizes = plain, sizes
        self.spread = spread = Spread(built, t, sources, list(sizes))
        self.gaps, self.noises, self.doubts = None, NoiseEffects(), list[Doubt]()
        if spread.switched and model.gaps:
            self.gaps = model.gaps(built, spread.t, spread.x, spread.inputs)
        if model.noise:
            self.noises, self.doubts = model.noise(spread, self.gaps)
        # The row of a stop is as if the solution went on, so that crossing does not count.
        self.judged = np.arange(len(t)) < len(t) - stopped

    def on_states(self, states: tuple[str, ...], judged: int) -> Effects:
        """Only the first few are `judged`: the others are hidden."""
        rows = [self.plain.model.states.index(name) for name in states]
        return self.effects(
            self.spread,
            rows,
            self.noises,
            self.doubts,
            {"": rows[:judged]},
            self.judged,
        )

    def on_outputs(self) -> Effects:
        spread, outputs = self.spread.viewing("outputs", 0.0), carried(
            self.plain.model.outputs
        )
        rows, noises, doubts = list(range(len(outputs.names))), NoiseEffects(), []
        if self.noises:
            slopes, bends = output_derivatives(
                self.spread.built, self.spread.t, self.spread.x
            )
            for name, (bias, cov) in self.noises.items():
                mean = np.einsum("kmn,kn->km", slopes, bias)
                for row, a, b, bend in bends:
                    mean[:, row] += bend * cov[:, a, b] / (1 + (a == b))
                noises[name] = mean, slopes @ cov @ slopes.swapaxes(1, 2)
            for size, surfaces in self.doubts:
                brought = np.einsum(
                    "kmn,kn->km", np.abs(slopes), np.nan_to_num(size, posinf=1e150)
                )
                doubts.append(Doubt(brought, surfaces))
        return self.effects(spread, rows, noises, doubts, {"": rows}, self.judged)

    def on_measures(self, end: float) -> Effects:
        model, spread = self.plain.model, self.spread.viewing("measures", end)
        # Noise reaches an integral as a state. What it does to any other measure is not known.
        places = [
            model.states.index(m.name) if m.line is None else 0 for m in model.measures
        ]
        known = np.array([1.0 if m.line is None else np.nan for m in model.measures])
        noises = {
            name: (
                bias[:, places] * known,
                cov[:, places][..., places] * np.outer(known, known),
            )
            for name, (bias, cov) in self.noises.items()
        }
        doubts = [Doubt(size[:, places], surfaces) for size, surfaces in self.doubts]
        groups = {measure.name: [k] for k, measure in enumerate(model.measures)}
        last = np.arange(len(self.judged)) == len(self.judged) - 1
        found = self.effects(
            spread, list(range(len(places))), noises, doubts, groups, last
        )
        for measure in model.measures:
            if noises and measure.line is not None:
                found.notes[measure.name] = [
                    f"the budget of {measure.name} is NaN, as the effect of noise on a measure is known only for an integral"
                ]
            elif doubt := spread.solution.doubts.get(measure.name):
                found.notes[measure.name] = [doubt[1]]
        return found

    def effects(
        self,
        spread: Spread,
        rows: list[int],
        noises: NoiseEffects,
        doubts: list[Doubt],
        groups: dict[str, list[int]],
        judged: Booleans,
    ) -> Effects:
        """The effects on some `rows` of a spread, and the notes on each of some `groups` of those."""
        asked, gaps = spread.asked, self.gaps
        if spread.owners:
            nothing = spread.first[:, :0], np.zeros((len(spread.t), 0))
            slopes, scores = gaps.approaches(self.spread) if gaps else nothing
            doubts = [
                *doubts,
                *probe_diagnostics(spread, slopes, scores, gaps.names if gaps else []),
            ]
        biases = spread.by_owner(spread.bias)
        variances = spread.by_owner(spread.first**2)
        first = spread.first[asked][:, rows]
        cov = first @ first.swapaxes(1, 2)
        for name, (bias, covariance) in noises.items():
            biases[name], variances[name] = bias, covariance.diagonal(axis1=1, axis2=2)
            cov += covariance[asked][:, rows][:, :, rows]
        variance, bias = (
            sum(part.values(), np.zeros_like(spread.x)) for part in (variances, biases)
        )
        notes = {
            name: distrust(spread, variance, bias, doubts, np.array(own), judged)
            for name, own in groups.items()
        }
        biases, variances = (
            {name: part[asked][:, rows] for name, part in parts.items()}
            for parts in (biases, variances)
        )
        if more := spread.next_term():
            cov += more[0][:, rows][:, :, rows]
            for name, part in spread.by_owner(more[1][:, rows]).items():
                variances[name] = variances[name] + part
        plain = self.plain._replace(view=spread.built.view, end=spread.built.end)
        for name, bias in (
            offset_biases(plain, self.sizes, spread) if self.sizes else {}
        ).items():
            biases[name] = biases.get(name, 0.0) + bias[:, rows]
        return Effects(biases, variances, cov, notes)


def output_derivatives(
    built: AsBuilt, t: Floats, x: Floats
) -> tuple[Floats, list[tuple[int, int, int, Floats]]]:
    """By the states, at K points: the first, (K, m, n); and each of the second with its place."""
    model, outputs = built.model, carried(built.model.outputs)
    inputs = input_row(model.problem, built.values)
    if model.schedule:
        inputs = model.schedule.inputs_at(model.problem, t, inputs[0])[0]
    inputs = np.broadcast_to(inputs, (len(t), inputs.shape[1]))
    _, jac, hess = outputs.results(model.states, t, x, inputs, min(model.order, 2))
    state = {
        k: model.states.index(name)
        for k, name in enumerate(outputs.rows)
        if name in model.states
    }
    slopes = np.zeros((len(t), len(outputs.names), len(model.states)))
    for (row, a), slope in zip(outputs.program.first.tolist(), jac, strict=True):
        if a in state:
            slopes[:, row, state[a]] = slope
    second = zip(outputs.program.second.tolist(), hess, strict=False)
    return slopes, [
        (row, state[a], state[b], bend)
        for (row, a, b), bend in second
        if a in state and b in state
    ]
