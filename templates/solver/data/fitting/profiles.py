"""Profile likelihoods: the best fit at each value of one parameter."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...backend.arrays import Floats
from ...core.results import SolverError
from .descent import Search
from .parameters import Parameters
from .study import Study

PROFILE_POINTS, PROFILE_TRIALS = 30, 60  # at most: on each side, and for each point


class Profile(NamedTuple):
    """How far the negative log-likelihood, with any priors, `rises` at some `values` of an input.

    The 95% interval is where it stays below `limit`.
    """

    values: Floats
    rises: Floats
    limit: float


def first_steps(parameters: Parameters, x: Floats, std: Floats) -> Floats:
    """For each parameter's profile, from its standard error."""
    largest = np.where(
        parameters.logarithmic, 0.3, np.where(x != 0, 0.3 * np.abs(x), np.inf)
    )
    steps = np.minimum(np.nan_to_num(0.6 * std, nan=np.inf, posinf=np.inf), largest)
    return np.where((steps > 0) & (steps < np.inf), steps, 0.1)


def profile_side(
    study: Study,
    x: Floats,
    number: int,
    step: float,
    limit: float,
    most: int = PROFILE_POINTS,
) -> tuple[Floats, Floats, float]:
    """Walk one parameter away from the minimum `x` until the cost has risen by `limit`.

    Gives the points and their rises; and the parameter's value there. That is its bound, or infinite,
    if the cost stays lower; and NaN if the model cannot be solved that far, or the `most` points do not reach it.
    """
    parameters, least, goal = study.parameters, study.at(x).cost, np.sqrt(limit)
    bound = (parameters.high if step > 0 else parameters.low)[number]
    # The root of the rise is nearly linear in the parameter.
    points, rises, roots, beyond, failures = [x], [0.0], [0.0], None, 0
    farthest = (
        30 / parameters.units[number] if parameters.units[number] else 1e6 * abs(step)
    )

    def fitted(value: float) -> tuple[Floats, float]:
        last, before = points[-1], points[max(len(points) - 2, 0)]
        trend = (value - last[number]) / ((last[number] - before[number]) or np.inf)
        guesses: list[tuple[float, int, Floats]] = []
        for guess in (last + trend * (last - before), last.copy()):
            guess[number] = value
            guess = np.clip(guess, parameters.low, parameters.high)
            with suppress(SolverError):
                guesses.append((study.at(guess).cost, len(guesses), guess))
        if not guesses:
            raise SolverError(0.0, "no guess can be solved")
        found = Search(study, PROFILE_TRIALS, number).minimum(min(guesses)[2])
        return found.x, found.cost - least

    for _ in range(most):
        here = points[-1][number]
        if beyond:
            share = (goal - roots[-1]) / (beyond[2] - roots[-1])
            if min(goal - roots[-1], beyond[2] - goal) < 0.01 * goal:
                break
            step = (beyond[0][number] - here) * min(max(share, 0.05), 0.95)
        elif here == bound or abs(here - x[number]) > farthest:
            break
        try:
            point, rise = fitted(
                min(here + step, bound) if step > 0 else max(here + step, bound)
            )
        except SolverError:
            if beyond or (failures := failures + 1) > 4:
                break
            step /= 3
            continue
        root = np.sqrt(max(rise, 0.0))
        if root > goal:
            beyond = point, rise, root
            continue
        step *= min(max(0.3 * goal / max(root - roots[-1], 1e-9), 0.3), 4.0)
        points, rises, roots = [*points, point], [*rises, rise], [*roots, root]
    here = points[-1][number]
    if beyond:
        end = here + (beyond[0][number] - here) * (goal - roots[-1]) / (
            beyond[2] - roots[-1]
        )
        return np.array([*points, beyond[0]]), np.array([*rises, beyond[1]]), float(end)
    reached = here == bound or abs(here - x[number]) > farthest
    return np.array(points), np.array(rises), float(bound if reached else np.nan)
