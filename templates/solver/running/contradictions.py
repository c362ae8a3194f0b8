"""Names the constraint that some initial values contradict."""

from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from ..backend.arrays import Floats
from ..core.consistency import switched_point
from ..core.problem import Manifold, Problem
from ..core.progress import column_of
from ..core.results import SolverError
from ..core.system import Rates

LACKING_DIGITS = (
    1e-2  # a move beside the states, up to which the values may only lack digits
)
MOST_EXAMINED = 4  # runs of a batch
# Of a constraint's terms: what the other unknowns cannot take up, if it is to be blamed.
UNMET_SHARE = 1e-3
UNMOVED_SHARE = 1e-6  # of a state: a smaller move is the rounding of its written value
UNMOVED_BESIDE = 1e-9  # the same, of the largest state


class Contradiction(NamedTuple):
    constraint: str
    move: str  # the largest, in words
    size: float  # of that, beside the states


def broken_constraint(
    problem: Problem, t: float, point: Floats, inputs: Floats, moves: Floats
) -> str:
    """The first that the given states cannot meet, whatever values the other unknowns take."""
    manifold = cast(Manifold, problem.constraints)
    rows, names = zip(*manifold.equations, strict=True)
    slopes = problem.by_rows(problem.equations(t, point, inputs, 1)[1])[list(rows)]
    by_states = slopes[:, manifold.moved[:, 1]]
    sizes = np.abs(by_states) @ np.abs(moves)
    sizes = np.where(sizes > 0, sizes, np.abs(slopes).max(axis=1) * np.abs(moves).max())
    others = sorted(set(problem.unknowns) - set(manifold.moved[:, 1].tolist()))
    free, misses = slopes[:, others] / sizes[:, None], by_states @ moves / sizes
    for count, name in enumerate(names, 1):
        taken = np.linalg.lstsq(free[:count], misses[:count], rcond=None)[0]
        if np.abs(misses[:count] - free[:count] @ taken).max() > UNMET_SHARE:
            return str(name)
    return str(names[0])


@lru_cache(maxsize=64)
def contradiction(
    problem: Problem, rates: Rates, t: float, packed: bytes
) -> Contradiction | None:
    """For some inputs with their errors at zero. The start is meant to follow an error."""
    manifold, inputs = cast(Manifold, problem.constraints), np.frombuffer(packed).copy()
    inputs[list(manifold.errors)] = 0.0
    own = np.append(inputs, np.nan)[problem.start_inputs]
    given = np.where(np.isnan(own), problem.initial_point(inputs), own)
    try:
        point, inputs = switched_point(problem, rates, t, given, inputs, 0.0)
    except SolverError:
        return None
    rows = manifold.moved[:, 0]
    moves, sizes = (point - given)[rows], np.maximum(np.abs(point), np.abs(given))[rows]
    moves[np.abs(moves) <= UNMOVED_SHARE * sizes + UNMOVED_BESIDE * sizes.max()] = 0.0
    if not moves.any():
        return None
    row = rows[np.abs(moves).argmax()]
    return Contradiction(
        broken_constraint(problem, t, point, inputs, moves),
        f"{problem.rows[row]} from {given[row]:.7g} to {point[row]:.7g}",
        float(np.abs(moves).max() / sizes.max()),
    )


def contradiction_notes(
    problem: Problem, rates: Rates, t: float, inputs: Floats, runs: Floats
) -> list[str]:
    """Of the runs whose initial values had to be moved.

    Raises:
        SolverError: The model's own values are far off, and only an impulse could mend them.
    """
    for run in np.argsort(-column_of(runs, "displaced"))[:MOST_EXAMINED]:
        if not (found := contradiction(problem, rates, t, inputs[run].tobytes())):
            continue
        cause = f"the initial values contradict {found.constraint}"
        own = contradiction(problem, rates, problem.span[0], problem.nominal.tobytes())
        strict = cast(Manifold, problem.constraints).strict
        if strict and own and min(own.size, found.size) > LACKING_DIGITS:
            raise SolverError(t, f"{cause}; meeting it would move {found.move}")
        # With no numbers in it, a warning is shown once however many solves give it.
        nominal = np.array_equal(inputs, problem.nominal, equal_nan=True)
        detail = f": {found.move}" * nominal
        return [f"{cause}, so the start is moved to meet it{detail}"]
    return []
