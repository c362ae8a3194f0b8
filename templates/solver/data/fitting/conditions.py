"""A PEtab problem's measurements beside its simulations.

Each observable and each scale of noise is one of the model's outputs. They are evaluated for all
measurements at once, as each measurement may give their placeholders values of its own.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...backend.arrays import Floats, Integers
from ...running.model import Model, Options
from ...running.parts import carried
from ..readings import counting_number
from .calibration import Calibration
from .likelihood import Measurements, Prediction
from .parameters import Parameters, Prior
from .results import Fit
from .simulations import Condition, Simulation, Simulator
from .study import PullBack, Study


class Conditions(Study):
    """Each argument is the fields of its record, or a list of those.

    Args:
        readings: For each measurement: its simulation, its place among that one's times, the output
            that predicts it, and the output that is the scale of its noise.
        placeholders: The numbers of those inputs; and for each measurement their values and their links.
        sizes: Each state that is the amount of a concentration, and the output that is its compartment's size.
    """

    def __init__(
        self,
        model: Model,
        parameters: Options,
        measurements: Options,
        conditions: list[tuple[Any, ...]],
        simulations: list[tuple[Any, ...]],
        readings: Integers,
        placeholders: tuple[Integers, Floats, Integers],
        options: Options,
        sizes: Sequence[tuple[int, int]] = (),
    ) -> None:
        recipe = {
            key: value
            for key, value in locals().items()
            if key not in ("self", "model", "__class__")
        }
        priors: Options = {
            key: tuple(map(Prior._make, parameters[key])) for key in ("priors", "draws")
        }
        self.parameters, self.start = Parameters(**parameters | priors), model.span[0]
        self.simulations = list(map(Simulation._make, simulations))
        self.readings = readings
        self.simulator = Simulator(
            model,
            list(map(Condition._make, conditions)),
            len(self.parameters.names),
            dict(options),
            sizes,
        )
        self.effort = self.simulator.effort
        self.widest = max(
            len(self.simulator.wrt[simulation.condition])
            for simulation in self.simulations
        )
        # Each measurement has inputs of its own, and a row among the states at all the simulations' times.
        number, places, *_ = readings.T
        own = [
            self.simulator.conditions[simulation.condition]
            for simulation in self.simulations
        ]
        self.inputs = Condition(
            "", *(np.array([condition[k] for condition in own])[number] for k in (1, 2))
        )
        (
            self.inputs.inputs[:, placeholders[0]],
            self.inputs.links[:, placeholders[0]],
        ) = placeholders[1:]
        self.offsets = np.cumsum(
            [0, *(len(simulation.times) for simulation in self.simulations)]
        )
        self.points = self.offsets[number] + places
        self.measured = Measurements(**measurements, estimated=self.list_slopes(model))
        super().__init__(model, recipe, self.simulator.options, 1e-6)

    def list_slopes(self, model: Model) -> Any:
        """Find where each derivative of an output belongs. Gives which scales can change.

        The *lines* are the predictions, and then those scales.
        """
        first = carried(model.outputs).program.first
        count = len(self.readings)
        states = model.problem.states
        entries = [
            np.flatnonzero(first[:, 0] == output)
            for output in range(len(carried(model.outputs).names))
        ]
        chosen = [entries[output] for output in self.readings[:, 2:].T.ravel()]
        line = np.repeat(np.arange(2 * count), list(map(len, chosen)))
        entry = np.concatenate(chosen)
        measurement, variable = line % count, first[entry, 1]
        number = variable - len(carried(model.outputs).rows)
        link = np.where(
            number >= 0, self.inputs.links[measurement, np.maximum(number, 0)], -1
        )
        estimated = np.isin(
            count + np.arange(count), line[(link >= 0) | (variable < states)]
        )
        line = np.append(np.arange(count), count - 1 + np.cumsum(estimated))[line]
        self.by_parameters = np.array([entry, measurement, line, link])[:, link >= 0]
        place = self.readings[measurement, 1] * states + variable
        table = np.array([entry, measurement, line, place])
        simulation = self.readings[measurement, 0]
        self.by_states = [
            table[:, (variable < states) & (simulation == k)]
            for k in range(len(self.simulations))
        ]
        return estimated

    def observed(
        self, values: Floats, x: list[Floats], order: int
    ) -> tuple[Prediction, Floats]:
        """The prediction, and the outputs' derivatives at each measurement."""
        outputs, t = carried(self.model.outputs), np.minimum(self.measured.t, 1e300)
        states, inputs = np.concatenate(x)[self.points], self.inputs.inputs_at(values)
        f, jac, _ = outputs.results(
            self.model.states, outputs.times(t, self.start), states, inputs, order
        )
        each = np.arange(len(t))
        return (
            Prediction(f[self.readings[:, 2], each], f[self.readings[:, 3], each]),
            jac,
        )

    def predict(self, values: Floats, order: int) -> Prediction:
        from scipy.sparse import csr_array

        trajectories = [
            self.simulator.trajectory(simulation, values, order)
            for simulation in self.simulations
        ]
        found, jac = self.observed(
            values, [trajectory.x for trajectory in trajectories], order
        )
        if not order:
            return found
        count = len(self.readings)
        slopes = np.zeros((count + self.measured.estimated.sum(), len(values)))
        entry, measurement, line, link = self.by_parameters
        np.add.at(slopes, (line, link), jac[entry, measurement])
        for trajectory, (entry, measurement, line, place) in zip(
            trajectories, self.by_states, strict=True
        ):
            flat = trajectory.slopes.reshape(trajectory.x.size, len(trajectory.columns))
            # An infinite slope adds nothing where the sensitivity is zero.
            own = np.where(
                np.asarray(flat.any(axis=1))[place], jac[entry, measurement], 0.0
            )
            lines, row = np.unique(line, return_inverse=True)
            slopes[lines] += (
                csr_array((own, (row, place)), shape=(len(lines), len(flat)))
                @ flat
                @ trajectory.columns
            )
        return Prediction(found.values, found.scales, slopes[:count], slopes[count:])

    def predict_reversibly(self, values: Floats) -> tuple[Prediction, PullBack]:
        runs = [
            self.simulator.reversibly(simulation, values)
            for simulation in self.simulations
        ]
        found, jac = self.observed(values, [x for x, _ in runs], 1)

        def pull_back(on_values: Floats, on_scales: Floats) -> Floats:
            weights = np.append(on_values, on_scales)
            entry, measurement, line, link = self.by_parameters
            total = np.zeros(len(values)) + np.bincount(
                link, weights[line] * jac[entry, measurement], len(values)
            )
            for (x, back), (entry, measurement, line, place) in zip(
                runs, self.by_states, strict=True
            ):
                pulls = np.bincount(
                    place, weights[line] * jac[entry, measurement], x.size
                )
                total += back(pulls.astype(float).reshape(x.shape))
            return np.asarray(total)

        return found, pull_back

    def fit(
        self,
        first: Floats | None,
        starts: int,
        seed: int,
        profile: bool | Iterable[str],
        **options: Any,
    ) -> Fit:
        """From `first`, if there is one, and from random starts."""
        count = counting_number(starts, "starts") - (first is not None)
        points = [
            *([] if first is None else [first]),
            *(self.parameters.starts(count, seed) if count else []),
        ]
        # The search's limit on steps is for it alone.
        return Calibration(Conditions(self.model, **self.recipe), **options).fit(
            np.array(points), profile
        )
