"""A user's experiments beside the solution."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...backend.arrays import Booleans, Floats, Integers
from ...core.arguments import finite_number, input_number, input_row
from ...core.results import Solution, SolverError
from ...running.adjoint.gradient import Reversible
from ...running.model import Model, Options
from ...running.solving import solve_for
from ..readings import RowError
from .freeing import Bounds, FreeInputs, Priors
from .likelihood import Measurements, Prediction
from .noise import Noise, NoiseSizes, noise_kinds
from .parameters import scaled
from .study import Effort, PullBack, Study
from .tables import DataTable, Sigma


class Experiments(Study):
    """The arguments are those of `fit`."""

    def __init__(
        self,
        model: Model,
        t: ArrayLike,
        data: Mapping[str, ArrayLike],
        free: Iterable[str],
        values: Mapping[str, ArrayLike],
        sigma: Sigma,
        bounds: Bounds,
        by: object,
        each: Iterable[str],
        log: Iterable[str] | bool,
        noise: Noise,
        prior: Priors,
        options: Options,
    ) -> None:
        recipe = {
            key: value
            for key, value in locals().items()
            if key not in ("self", "model", "__class__")
        }
        self.effort = Effort()
        self.table = table = DataTable(model, t, data, sigma, by)
        self.free = FreeInputs(
            model.problem, free, each, [label for label, _, _ in table.experiments]
        )
        for name in set(self.free.inputs) & set(table.experiments[0].values):
            raise ValueError(f"{name} is free, and is also set by a column of the data")
        options = dict(options)
        shared = {k: x for k, x in values.items() if k not in self.free.labelled}
        self.solver, given = model.taking(shared, options)
        self.values = dict(given or {})
        start = options.get("start")
        self.start = model.span[0] if start is None else finite_number(start, "start")
        self.start_given = start is not None
        rtol = finite_number(options.get("rtol", 1e-10), "rtol")
        self.options = options | {"rtol": rtol}
        self.widest = len(self.free.inputs)
        self.parameters = self.free.parameters(
            self.first_guess(values), log, bounds, prior
        )
        known = (~np.isnan(table.sigma).all(axis=1)).tolist()
        kinds = noise_kinds(
            noise, table.names, known, sigma is not None, bool(self.parameters.priors)
        )
        self.unscaled = not (any(known) or any(kinds))
        self.seen = ~np.isnan(table.data)
        self.leave_out_zeros(kinds)
        self.take_measurements(kinds)
        weighted = (self.measured.values / self.noise.sigma)[~self.noise.estimated]
        floor = max(10 * rtol, 1e-12) * float(np.linalg.norm(weighted))
        super().__init__(model, recipe, self.options, floor)

    def first_guess(self, values: Mapping[str, ArrayLike]) -> Floats:
        problem, free = self.solver.problem, self.free
        guess = np.empty(len(free.names))
        numbers = [input_number(problem, name) for name in free.inputs]
        for experiment, links in list(
            zip(self.table.experiments, free.links, strict=True)
        )[::-1]:
            own = self.values | experiment.values
            guess[links] = input_row(problem, own)[0, numbers]
            for k in np.flatnonzero(np.isnan(guess[links])):
                first = solve_for(self.solver, [self.start], own, **self.options)
                guess[links[k]] = first[free.inputs[k].removesuffix("(0)")][0]
        for name in free.labelled & set(values):
            guess[free.names.index(name)] = finite_number(values[name], name)
        return guess

    def leave_out_zeros(self, kinds: list[str]) -> None:
        """Under purely relative noise, a 0 that the model is sure of, as before a first dose, has no density."""
        relative = np.isin(kinds, ["proportional", "lognormal"])[:, None]
        if (zeros := relative & (self.table.data == 0)).any():
            with suppress(SolverError):
                fitted, slopes = self.solved(
                    self.parameters.values(self.parameters.guess), 1
                )
                self.seen &= ~(zeros & (fitted == 0) & ~slopes.any(axis=2))
        for name, kind, row, seen in zip(
            self.table.names, kinds, self.table.data, self.seen, strict=True
        ):
            if kind == "lognormal" and len(bad := np.flatnonzero(seen & (row <= 0))):
                raise RowError(
                    f"{name} has lognormal noise, so it must be positive, not {row[bad[0]]:g}",
                    bad[:1],
                )

    def take_measurements(self, kinds: list[str]) -> None:
        """List them, and add the sizes of their noise to the parameters."""
        table, parameters = self.table, self.parameters
        quantities, rows = np.nonzero(self.seen)
        experiments = np.empty(len(table.t), dtype=int)
        for k, experiment in enumerate(table.experiments):
            experiments[experiment.rows] = k
        self.noise = noise = NoiseSizes(kinds, quantities, table.sigma[self.seen])
        self.measured = Measurements(
            table.t[rows],
            table.data[self.seen],
            quantities,
            experiments[rows],
            np.equal(kinds, "lognormal")[quantities] * 1.0,
            np.zeros(len(rows), dtype=bool),
            noise.estimated,
            tuple(table.names),
            tuple(label for label, _, _ in table.experiments),
        )
        count = len(noise.parts)
        if len(rows) + len(parameters.priors) < len(parameters.names) + count:
            counts = (
                f"{len(rows)} measurements cannot fix {len(parameters.names)} inputs"
            )
            raise ValueError(f"too few data: {counts}" + " and the noise" * bool(count))
        # Noise cannot be told from the solver's own error below this.
        peaks = (noise.acts * np.abs(self.measured.values)[:, None]).max(
            axis=0, initial=0.0
        )
        units = np.where(noise.relative | noise.logarithmic | (peaks == 0), 1.0, peaks)
        least = np.log(units * max(100 * self.options["rtol"], 1e-10))
        self.parameters = replace(
            parameters,
            names=(
                *parameters.names,
                *(f"the {part} noise of {table.names[k]}" for k, part in noise.parts),
            ),
            units=np.append(parameters.units, np.ones(count)),
            guess=np.append(parameters.guess, np.log(0.1 * units)),
            low=np.append(parameters.low, least),
            high=np.append(parameters.high, np.full(count, np.inf)),
            sizes=count,
        )

    def runs(
        self, values: Floats
    ) -> Iterator[tuple[Floats, Options, Integers, Integers, Integers]]:
        """Each solve's times and inputs, its parameters, its rows of the table, and their places in its times."""
        t = self.table.t
        for (_, rows, settings), links in zip(
            self.table.experiments, self.free.links, strict=True
        ):
            own = (
                self.values
                | settings
                | dict(zip(self.free.inputs, values[links].tolist(), strict=True))
            )
            for way, side in (
                (1, rows[t[rows] >= self.start]),
                (-1, rows[t[rows] < self.start]),
            ):
                if len(side):
                    times, places = np.unique(way * t[side], return_inverse=True)
                    yield way * times, own, links, side, places

    def read(self, found: Solution, level: int) -> Floats:
        """One block of the measured quantities, each in a row."""
        places: Any = map(found.holder_of, self.table.names)
        return np.array([holder.blocks[level][:, row] for holder, row in places])

    def solved(self, values: Floats, order: int) -> tuple[Floats, Floats]:
        """The quantities at every row of the table, and their derivatives by the free inputs there."""
        fitted = np.empty_like(self.table.data)
        slopes = np.empty((*fitted.shape, len(self.free.inputs) * order))
        for times, own, _, rows, places in self.runs(values):
            solve = partial(
                solve_for,
                self.solver,
                times,
                own,
                order,
                self.free.inputs,
                **self.options,
            )
            found = self.effort.solve(solve, times[-1])
            fitted[:, rows] = self.read(found, 0)[:, places]
            if order:
                slopes[:, rows] = self.read(found, 1)[:, places]
        return fitted, slopes

    def sizes_in(self, values: Floats) -> Floats:
        return values[len(self.free.names) :]

    def predict(self, values: Floats, order: int) -> Prediction:
        fitted, own = (table[self.seen] for table in self.solved(values, order))
        scales, by_fitted, by_sizes = self.noise.scales(self.sizes_in(values), fitted)
        if not order:
            return Prediction(fitted, scales)
        slopes = np.zeros((len(fitted), len(values)))
        np.put_along_axis(
            slopes, self.free.links[self.measured.experiments], own, axis=1
        )
        with np.errstate(all="ignore"):
            scale_slopes = slopes[self.noise.estimated] * by_fitted[:, None]
        scale_slopes[:, len(self.free.names) :] = by_sizes
        return Prediction(fitted, scales, slopes, scale_slopes)

    def predict_reversibly(self, values: Floats) -> tuple[Prediction, PullBack]:
        table, taped = np.empty_like(self.table.data), []
        for times, own, links, rows, places in self.runs(values):
            run = Reversible(
                self.solver,
                times,
                input_row(self.solver.problem, own),
                self.free.inputs,
                **self.options,
            )
            table[:, rows] = self.read(self.effort.solve(run.presented, times[-1]), 0)[
                :, places
            ]
            taped.append((run, links, rows, places))
        fitted = table[self.seen]
        scales, by_fitted, by_sizes = self.noise.scales(self.sizes_in(values), fitted)

        def pull_back(on_values: Floats, on_scales: Floats) -> Floats:
            total = np.zeros(len(values))
            whole = on_values.copy()
            weights = np.zeros_like(table)
            whole[self.noise.estimated] += on_scales * by_fitted
            weights[self.seen] = whole
            total[len(self.free.names) :] = on_scales @ by_sizes
            for run, links, rows, places in taped:
                summed = (
                    np.bincount(places, row).astype(float) for row in weights[:, rows]
                )
                total[links] += run.gradient(
                    dict(zip(self.table.names, summed, strict=True))
                )
            return total

        return Prediction(fitted, scales), pull_back

    def prepared(self, x: Floats, descend: Callable[[Study, Floats], Floats]) -> Floats:
        """Far from the data, a likelihood can gain by calling everything noise. So fit first with set weights."""
        noise, measured, parameters = self.noise, self.measured, self.parameters
        if not parameters.sizes:
            return x
        peaks = np.abs(np.nan_to_num(self.table.data)).max(axis=1)[measured.quantities]
        relative = (noise.acts & (noise.relative | noise.logarithmic)).any(axis=1)
        sigma = 0.1 * np.where(relative, np.abs(measured.values) + 0.1 * peaks, peaks)
        first = copy.copy(self)
        first.noise = NoiseSizes(
            [],
            measured.quantities,
            np.where(noise.estimated, sigma + (peaks == 0), noise.sigma),
        )
        first.measured = measured._replace(
            units=0 * measured.units, estimated=first.noise.estimated
        )
        count = len(self.free.names)
        first.parameters = type(parameters)(
            parameters.names[:count],
            parameters.units[:count],
            parameters.guess[:count],
            parameters.low[:count],
            parameters.high[:count],
            parameters.priors,
        )
        Study.__init__(first, self.model, self.recipe, self.options, 1e-3)
        first.allowance = self.allowance

        def with_sizes(own: Floats) -> Floats:
            sizes = noise.guessed(first.at(own).prediction.values, measured.values)
            return np.clip(
                np.append(own, scaled(sizes, 1.0)), parameters.low, parameters.high
            )

        try:
            found = with_sizes(descend(first, x[:count]))
            # Set weights allow a prediction of 0, which relative noise does not.
            with suppress(SolverError):
                self.at(found)
                return found
            return with_sizes(x[:count])
        finally:
            self.evaluations += first.evaluations

    def tables(
        self, values: Floats, found: Prediction
    ) -> tuple[dict[str, Floats], ...]:
        fitted = (
            np.empty_like(self.table.data)
            if self.seen.all()
            else self.solved(values, 0)[0]
        )
        fitted[self.seen] = found.values
        return tuple(
            dict(zip(self.table.names, table, strict=True))
            for table in (fitted, self.table.data - fitted)
        )

    def noise_sizes(self, values: Floats) -> dict[str, dict[str, float]]:
        found: dict[str, dict[str, float]] = {}
        for (k, part), size in zip(
            self.noise.parts, self.sizes_in(values).tolist(), strict=True
        ):
            found.setdefault(self.table.names[k], {})[part] = size
        return found

    def data_notes(self, fitted: dict[str, Floats], exact: bool) -> list[str]:
        predicted = np.array(list(fitted.values()))
        return [
            *self.left_out_notes(predicted),
            *([] if exact else self.early_notes(predicted)),
        ]

    def first_of(self, chosen: Booleans) -> str:
        """Words for some entries of the table."""
        (quantity, row), *others = np.argwhere(chosen)
        more = f" (and {len(others)} more)" * bool(others)
        return f"{self.table.names[quantity]} at t = {self.table.t[row]:g}{more}"

    def left_out_notes(self, predicted: Floats) -> list[str]:
        left_out = ~np.isnan(self.table.data) & ~self.seen
        if (missed := left_out & (predicted != 0)).any():
            return [
                f"the 0 of {self.first_of(missed)} was left out, as the first guess predicts 0 there,"
                ' but the fit does not; use noise="combined"'
            ]
        if left_out.any():
            return [
                f"the 0 of {self.first_of(left_out)} is left out of nll and dof, as a prediction of 0"
                " has no relative noise; to compare kinds of noise, make it a gap in all the fits"
            ]
        return []

    def early_notes(self, predicted: Floats) -> list[str]:
        """A sample from before a dose is easily taken for one that the equations lead back to.

        A call that gives `start` means both sides of it, unless the data look as if nothing had begun.
        """
        way = np.sign(self.solver.problem.span_length)
        early = self.seen & (way * (self.table.t - self.start) < 0)
        measured = self.table.data[early]
        misses = np.linalg.norm(measured - predicted[early])
        if not early.any() or (
            self.start_given and misses <= 2 * np.linalg.norm(measured)
        ):
            return []
        return [
            f"{self.first_of(early)} is measured before the start, t = {self.start:g}, so the equations"
            f" were run backward to it, which gives {predicted[early][0]:.3g}. If nothing had begun by"
            " then, as before a dose, leave it out"
            + "; otherwise give start" * (not self.start_given)
        ]
