"""What a model's schedules require of the inputs. The file is checked at their nominal values only."""

from dataclasses import dataclass

import numpy as np

from ..backend.arrays import Booleans, Floats
from .program import Program

NO_STATES = np.empty(0).data


@dataclass(frozen=True, eq=False)
class Requirements:
    tests: Program  # of the inputs and the time of the start: 1 for each that holds
    causes: tuple[tuple[str, bool], ...]  # with whether each is an error, or a warning

    def unmet(self, start: float, inputs: Floats) -> Booleans | None:
        """For each requirement and each row of `inputs`; or None if all are met."""
        tests, count = self.tests, len(inputs)
        if count == 1:  # this takes a tenth of the time
            met = np.empty(tests.size).data
            tests.fill(start, NO_STATES, inputs[0].data, 0, met, met, met)
            if all(met):
                return None
        starts, states = np.full(count, start), np.empty((0, count))
        return np.asarray(tests.columns(starts, states, inputs.T, 0)[0] == 0)
