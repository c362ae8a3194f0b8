"""Notices where the ideal problem starts on one branch, and the perturbed system settles on another."""

from functools import lru_cache

import numpy as np

from ...backend.arrays import Floats
from ...core.results import SolverError
from ...running.binding import warn_caller
from .paths import LagOptions, perturbed_states
from .perturbed import Lagged, LagWarning, PerturbedSystem, perturbed_for, without_lags
from .roots import by_size, jet_slopes, state_slopes


def other_branch(model: Lagged, inputs: Floats, start: float) -> str:
    """A warning, if the perturbed system's first layer does not end on the ideal solution."""
    return branch_text(model, inputs.tobytes(), start) if model.may_branch else ""


def warn_of_branches(model: Lagged, inputs: Floats, start: float) -> None:
    """For runs of the ideal problem. It examines those where an input is least or greatest."""
    for run in sorted(
        {*inputs.argmin(axis=0).tolist(), *inputs.argmax(axis=0).tolist()}
    ):
        sized = inputs[run].copy()
        sized[model.lag_columns] = [model.errors[name][1] for name in model.lags]
        if text := other_branch(model, sized, start):
            warn_caller(text, LagWarning)
            return


@lru_cache(maxsize=64)
def branch_text(model: Lagged, packed: bytes, start: float) -> str:
    inputs = np.frombuffer(packed).copy()
    perturbed = perturbed_for(model, inputs)
    if perturbed is None or not model.gained(perturbed):
        return ""
    # With the lags far smaller, the slow states stand still while the layer runs its course.
    least = min(abs(lag) for lag in inputs[model.lag_columns] if lag)
    inputs[model.lag_columns] *= np.clip(1e-9 * abs(start) / least, 1e-6, 1)
    try:
        ends = settled_apart(model, perturbed, inputs, start)
    except SolverError:
        return ""  # the solve itself says so, if it matters there
    return "; ".join(
        f"the ideal problem starts from {name} = {ideal:.6g}, but the perturbed system settles on another"
        f" branch, at {name} = {real:.6g}. To solve the ideal problem there, start {name} near that"
        for name, ideal, real in ends[:1]
    )


def settled_apart(
    model: Lagged, perturbed: PerturbedSystem, inputs: Floats, start: float
) -> list[tuple[str, float, float]]:
    """Each variable that the layer leaves elsewhere: its name, its ideal value and the perturbed system's."""
    problem, ideal = model.problem, without_lags(model, inputs)
    values = {
        k: x for k, x in zip(problem.inputs, ideal, strict=True) if not np.isnan(x)
    }
    given = np.append(ideal, np.nan)[problem.start_inputs]
    guess = np.where(np.isnan(given), problem.initial_point(ideal), given)
    point = model.solved_point(start, guess[: problem.states], values)[0]
    names = problem.rows[: len(point) - bool(problem.switches)]
    along = np.linspace(-1, 1, 17)
    jets = np.zeros((len(model.jets), len(along)))
    jets[model.find(names)] = (point[:, None] + np.outer(guess - point, along))[
        : len(names)
    ]
    way = np.sign(problem.span_length)
    matrices = jet_slopes(model, np.full(len(along), start), jets, inputs)
    try:
        slopes = state_slopes(model, along, matrices, perturbed.orders)[0]
        # A perturbed system that is drawn inward all the way from its start has nowhere else to go.
        fast = by_size(way * np.linalg.eigvals(slopes))[:, -model.gained(perturbed) :]
        if (fast.real < 0).all() and not model.unknowns_switch:
            return []
    except SolverError:
        pass  # some of those points are outside the equations' domain
    slopes = state_slopes(model, along[:1], matrices[8:9], perturbed.orders)[0][0]
    fast = by_size(np.linalg.eigvals(slopes))[-model.gained(perturbed) :]
    rate = np.maximum(np.abs(fast.real), np.abs(fast) / 10).min()
    if not rate > 0:
        return []
    sizes = np.abs(point) + np.abs(guess)
    atol = 1e-9 * np.where(sizes > 0, sizes, sizes.max() or 1.0)[: problem.states]
    options = LagOptions(atol=atol, start=start, max_steps=3000)
    times = start + way * np.linspace(30, 60, 32) / rate
    found = perturbed_states(model, perturbed, inputs, times, options, rtol=1e-7)
    return [
        (names[row], point[row], x[-1])
        for row in problem.unknowns
        if names[row] in found.states and len(x := found[names[row]]) == len(times)
        if abs(x.mean() - point[row])
        > 2 * np.ptp(x) + 1e-2 * abs(guess - point)[row] + 1e-4 * sizes[row]
        > 0
    ]
