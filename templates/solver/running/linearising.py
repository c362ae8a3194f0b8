"""The linear model about a point, for control design."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..backend.arrays import Floats
from ..core.arguments import Values, input_names, wrt_names
from ..core.problem import SIDE, Problem
from ..core.program import Program
from ..core.results import SolverError
from .binding import warn_caller
from .model import Model
from .pointwise import States, ideal_point, listed_states


@dataclass(frozen=True)
class Linearization:
    """x' = A x + B u and y = C x + D u, in the changes from a point. For a map, x' is the next x.

    It unpacks into its four matrices, as `scipy.signal.StateSpace(*found)` needs.

    Attributes:
        states: Those of x: all that have a rate.
        inputs: Those of u.
        outputs: Those of y: the model's outputs or, if it has none, its states.
    """

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    def __iter__(self) -> Iterator[Floats]:
        return iter((self.A, self.B, self.C, self.D))


def program_slopes(
    problem: Problem, program: Program, t: float, point: Floats, inputs: Floats
) -> tuple[Floats, Floats]:
    """A program's values, and their derivatives by the rows and then the inputs."""
    f, jac, _ = program(t, point, inputs, 1)
    matrix = np.zeros((program.size, len(problem.rows) + len(problem.inputs)))
    matrix[tuple(program.first.T)] = jac
    return f, matrix


def linearize_for(
    model: Model,
    /,
    t: float,
    x: States,
    values: Values = None,
    inputs: Iterable[str] = (),
) -> Linearization:
    """The derivatives of the rates and of the outputs, by the states and by some inputs.

    Implicit equations and algebraic variables are eliminated. Events have no part in it, so a
    parameter that they set is an input like any other.

    Args:
        x: The states, as for `rhs`.
        values: Inputs to change, as for `solve`.
        inputs: The parameters or errors that u is made of.
    """
    problem, names = model.problem, input_names(model.problem, wrt_names(inputs))
    for name in names:
        if name.endswith("(0)") or name in model.lags:
            raise ValueError(
                f"{name!r} is an initial value or a lambda error, and no input of the equations"
            )
    point, given = ideal_point(model, t, listed_states(model, x, values), values)
    rows, shown = len(problem.rows), problem.states - problem.hidden
    free, unknowns = [k for k in problem.free_rows if k < shown], list(problem.unknowns)
    # How each variable follows the states and the inputs.
    follow = np.zeros((rows + len(problem.inputs), len(free) + len(names)))
    follow[free, range(len(free))] = 1.0
    for column, name in enumerate(names, len(free)):
        follow[
            model.held_rows.get(name, rows + problem.input_numbers[name]), column
        ] = 1.0
    slopes = program_slopes(problem, problem.equations, t, point, given)[1]
    outputs, observed = model.states[:shown], np.eye(shown, len(follow))
    if model.outputs:
        outputs = model.outputs.names
        observed = program_slopes(problem, model.outputs.program, t, point, given)[1]
    used = np.union1d(np.flatnonzero(follow.any(axis=1)), unknowns).astype(int)
    if not np.isfinite([*slopes[free + unknowns][:, used], *observed[:, used]]).all():
        raise SolverError(
            t,
            "a derivative of the equations or the outputs is not finite at this point",
        )
    if unknowns:
        pushes = slopes[unknowns][:, used] @ follow[used]
        follow[unknowns] = -np.linalg.solve(slopes[unknowns][:, unknowns], pushes)
    slopes = slopes[free]
    if problem.constraints:
        follow[problem.constraints.moved[:, 0]] = follow[
            problem.constraints.moved[:, 1]
        ]
    if problem.switching:
        moved = (
            program_slopes(problem, problem.switching, t, point, given)[1][:, used]
            @ follow[used]
        )
        for k, switch in enumerate(problem.switches):
            on_it = switch.kind == SIDE and not given[len(problem.inputs) + k]
            if on_it and switch.reported and moved[k].any():
                text = f"the point lies on the switch {switch.name!r}, so the linear model may hold on one side only"
                warn_caller(text, RuntimeWarning)
    top, bottom = (part[:, used] @ follow[used] for part in (slopes, observed))
    (a, b), (c, d) = (np.hsplit(part, [len(free)]) for part in (top, bottom))
    return Linearization(
        a, b, c, d, tuple(problem.rows[k] for k in free), names, outputs
    )
