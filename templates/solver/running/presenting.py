"""Adds the outputs, the queries and the measures to a result, and hides the states that the solver added."""

from typing import TypeVar

import numpy as np

from ..backend.arrays import Floats
from ..core.results import Solution
from .measures import measured
from .model import Model
from .outputs import acting_inputs, blurred_outputs, lost_outputs

Solved = TypeVar("Solved", bound=Solution)


def presented(
    model: Model,
    solution: Solved,
    inputs: Floats,
    start: float,
    every_step: bool,
    failed: list[int],
) -> Solved:
    """The `inputs` have a row for each run."""
    problem = model.problem
    if model.outputs:
        given = acting_inputs(problem, model.schedule, solution, inputs, every_step)
        found = solution.outputs = model.outputs.along(solution, start, *given)
        blurred = blurred_outputs(model.outputs, problem, solution, start, given[0])
        found.doubts = blurred | lost_outputs(found, np.isfinite(solution.x[..., :1]))
    if model.queries:
        solution.queries = model.queries.of(model, solution, inputs, every_step)
    if model.measures:
        solution.measures = measured(model.measures, solution, failed)
    return solution.hiding(problem.hidden) if problem.hidden else solution
