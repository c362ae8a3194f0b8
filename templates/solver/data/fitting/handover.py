"""What a pre-equilibration hands over besides its states: concentrations, and which events are spent."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...backend.arrays import Booleans, Floats, Integers
from ...core.arguments import Values
from ...core.results import Solution
from ...running.model import Model
from ...running.parts import carried


class Moment(NamedTuple):
    """The states at a time, under a condition's inputs."""

    t: float
    x: Floats
    slopes: Floats  # by the parameters, (n, P); at order 0, (n, 0)
    inputs: Floats
    links: Integers  # as in a `Condition`


def conditions_at_end(
    model: Model, solution: Solution, values: Values
) -> tuple[bool, ...]:
    """Whether each event's condition holds there."""
    problem, t, held = model.problem, solution.t[-1], solution.switches
    if not (problem.jumps and problem.switching):
        return ()
    point, inputs = model.solved_point(t, solution.whole.x[-1], values, held)
    # A rest may lie within rounding of a surface, and the run knows on which side.
    inputs[len(problem.inputs) :][: len(held)] = held
    found = problem.switching(t, point, inputs, 0)[0][len(problem.switches) :]
    return tuple((found[: len(problem.jumps)] != 0).tolist())


def remembering(model: Model, holding: tuple[bool, ...]) -> Model:
    """The model in which an event fires at the start just if its condition was not `holding` before."""
    jumps = tuple(
        jump._replace(at_start=not held)
        for jump, held in zip(model.problem.jumps, holding, strict=True)
    )
    return (
        replace(model, problem=replace(model.problem, jumps=jumps)) if jumps else model
    )


def outputs_at(
    model: Model, moment: Moment, numbers: Integers
) -> tuple[Floats, Floats]:
    """Some outputs, and their derivatives by the parameters."""
    outputs, count = carried(model.outputs), moment.slopes.shape[1]
    t = np.array([moment.t])
    f, jac, _ = outputs.results(
        model.states, t, moment.x[None], moment.inputs[None], min(count, 1)
    )
    slopes = np.zeros((len(f), count))
    if count:
        by_rows = np.zeros((len(outputs.rows), count))
        by_rows[: len(moment.x)] = moment.slopes
        moves = np.vstack([by_rows, moment.links[:, None] == np.arange(count)])
        wanted = np.isin(outputs.program.first[:, 0], numbers)
        output, variable = outputs.program.first[wanted].T
        factors = np.where(moves[variable] != 0, jac[wanted], 0.0)
        np.add.at(slopes, output, factors * moves[variable])
    return f[numbers, 0], slopes[numbers]


def keep_concentrations(
    model: Model,
    sizes: Sequence[tuple[int, int]],
    carried: Booleans,
    rested: Moment,
    fresh: Moment,
    first: Moment,
) -> Moment:
    """Scale the amounts in `first` to its own compartments.

    Each is `carried` from the `rested` states, or else is that of a `fresh` start, with the sizes there.
    """
    rows, numbers = np.transpose(sizes)
    ours, theirs = (outputs_at(model, moment, numbers) for moment in (rested, fresh))
    old = np.where(carried[rows], ours[0], theirs[0])
    by_old = np.where(carried[rows, None], ours[1], theirs[1])
    levels = first.x[rows] / old
    by_levels = (first.slopes[rows] - levels[:, None] * by_old) / old[:, None]
    # A size may depend on a concentration in another compartment.
    for _ in set(numbers.tolist()):
        new, by_new = outputs_at(model, first, numbers)
        first.x[rows] = levels * new
        first.slopes[rows] = by_levels * new[:, None] + levels[:, None] * by_new
    return first
