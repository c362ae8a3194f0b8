"""Why a solution does not come to rest: an input with no end, a cycle, or growth."""

from collections.abc import Callable

import numpy as np

from ...backend.arrays import Floats, Integers
from ...core.problem import SIDE
from ...core.resolution import TINY
from ...core.results import Solution
from .outlook import Outlook, recurs, turnings
from .snapshot import Snapshot

# Of each state's swing: how far an orbit must go to have left a point, and how near to seem back.
AWAY, NEARLY_BACK = 0.25, 0.05
# With a smaller gap after a turn, an orbit would take millions of turns to come to rest.
CLOSED = 1e-6
MOST_RETURNS = 4  # that are tried; an orbit may pass near a point before it closes
ZOOM = 256  # samples about a return, which are taken twice over
# A swing that has fallen to this share of an earlier one is dying out.
DYING = 0.7


def adds_for_ever(outlook: Outlook, fired: set[str], rows: Integers) -> str:
    """A schedule with no end that adds to a state, whatever the states are; or nothing."""
    problem, count = outlook.problem, len(outlook.problem.switches)
    if not (problem.switching and fired and outlook.recurring[:count].any()):
        return ""
    switching, (result, variable) = problem.switching, problem.switching.first.T
    t, point = outlook.t[-1], outlook.points[:, -1].copy()
    inputs = outlook.inputs[:, -1].copy()
    held, sides = inputs[outlook.held], [s.kind == SIDE for s in problem.switches]
    held[outlook.recurring[:count] & sides] = 0.0  # as at the instant of a firing
    values, jac, _ = switching(t, point, inputs, 1)
    of_states = variable < len(problem.rows) - 1
    others = [values]
    moving = np.unique(result[of_states & (result < count)])
    for flipped in (*moving[:, None], moving):
        changed = inputs.copy()
        changed[outlook.held][flipped] = np.where(held[flipped] > 0, -1.0, 1.0)
        others.append(switching(t, point, changed, 0)[0])
    fixed = (np.array(others) == values).all(axis=0)
    for number, jump in enumerate(problem.jumps, count):
        if not (jump.name in fired and values[number] and fixed[number]):
            continue
        for row, place in zip(*outlook.resets({jump.name}), strict=True):
            own = (result == place) & of_states & (jac != 0)
            adds = variable[own].tolist() == [row] and jac[own].item() == 1
            lasts = values[place] != point[row] and not outlook.results[number, -1]
            if row in rows and adds and fixed[place] and lasts:
                return f"the event {jump.name!r} has no end, and adds to {problem.rows[row]} each time"
    return ""


def driven_for_ever(outlook: Outlook, allowed: Floats, rows: Integers) -> str:
    """A term in the time that swings for ever, whatever the states are; or nothing."""
    problem, program = outlook.problem, outlook.problem.equations
    clock = len(problem.rows) - bool(problem.switching)
    if problem.switching:
        surface, variable = problem.switching.first.T
        switched = surface[(variable < clock) & (surface < len(problem.switches))]
        if any(problem.switches[k].reported for k in switched):
            return ""
    if problem.unknowns:
        return ""
    tail = outlook.tail
    jac = program.columns(
        outlook.t[tail], outlook.points[:, tail], outlook.inputs[:, tail], 1
    )[1]
    varying = (jac != jac[:, :1]).any(axis=1) & (program.first[:, 1] < clock)
    changes = outlook.changes()
    for row in rows[recurs(turnings(outlook.rates[rows]))]:
        felt = outlook.is_felt(changes, allowed, np.array([row]))[tail].any()
        if felt and row not in program.first[varying, 0]:
            return f"a term in the time drives {problem.rows[row]} up and down for ever"
    return ""


def grows_for_ever(now: Snapshot, sizes: Floats, names: list[str]) -> str:
    """Linear equations cannot stop a mode that has begun to grow. `sizes` has the states' along a last stretch."""
    problem = now.problem
    if problem.forced or problem.switches or problem.unknowns:
        return ""
    growth = now.growth(now.roots).max(initial=0.0)
    half = len(sizes) // 2
    grown = sizes[half:].max(axis=0) > 2 * sizes[: half + 1].max(axis=0)
    if growth <= now.rounding or not grown.any():
        return ""
    own = problem.equations.first[:, 1] < len(problem.rows)
    far = (1 + np.abs(now.point)) * np.sqrt(2 + np.arange(len(now.point)))
    slopes = [
        problem.equations(now.t, point, now.inputs, 1)[1][own]
        for point in (now.point, 1e100 * far, -1e100 * far, 0 * far)
    ]
    linear = (np.array(slopes) == slopes[0]).all()
    return f"{names[grown.argmax()]} grows without bound" if linear else ""


def nearest_points(path: Floats, beyond: float) -> tuple[Floats, Floats]:
    """For each segment of a path, drawn out by so many lengths: how near it comes to the origin, and at what share of it."""
    along = np.diff(path, axis=0)
    shares = -(path[:-1] * along).sum(axis=1) / ((along**2).sum(axis=1) + TINY)
    shares = np.clip(shares, -beyond, 1 + beyond)
    return np.abs(path[:-1] + shares[:, None] * along).max(axis=1), shares


def period_of(
    look: Solution, rows: Integers, solve: Callable[[Floats], Solution], discrete: bool
) -> float:
    """The time in which the `rows` return to where the `look` starts, or 0. `solve` starts there too."""
    t, first, swings = look.t, look.x[0, rows], np.ptp(look.x[:, rows], axis=0)
    path = (look.x[:, rows] - first) / swings
    distance = np.abs(path).max(axis=1)
    left = np.maximum.accumulate(distance > AWAY)
    if discrete:
        back = np.flatnonzero(left & (distance < CLOSED))
        return float(t[back[0]] - t[0]) if len(back) else 0.0
    # An event's jump is no part of the path. A long step cuts a corner.
    gap = np.where(left[:-1] & (np.diff(t) != 0), nearest_points(path, 0.0)[0], np.inf)
    near = gap < NEARLY_BACK + np.abs(np.diff(path, axis=0)).max(axis=1) / 4
    for run in np.flatnonzero(near[1:] & ~near[:-1])[:MOST_RETURNS] + 1:
        k, times = run + gap[run:][: np.append(near[run:], False).argmin()].argmin(), t
        for limit in (CLOSED**0.5, CLOSED):
            ends = times[max(k - 1, 0)], times[min(k + 2, len(times) - 1)]
            times = np.linspace(*ends, ZOOM)
            path = (solve(times).x[:, rows] - first) / swings
            found, shares = nearest_points(path, 1.0)
            found[np.abs(np.diff(path, axis=0)).max(axis=1) > NEARLY_BACK] = np.inf
            k = found.argmin()
            if found[k] > limit:
                break
        else:
            return float(abs(times[k] + shares[k] * (times[k + 1] - times[k]) - t[0]))
    return 0.0


def keeps_swinging(earlier: Floats, later: Floats) -> bool:
    """Whether some states swing as they did in an earlier stretch, and none is on its way elsewhere."""
    before, swings = np.ptp(earlier, axis=0), np.ptp(later, axis=0)
    middles = [(x.max(axis=0) + x.min(axis=0)) / 2 for x in (earlier, later)]
    stays = np.abs(middles[1] - middles[0]) < np.maximum(before, swings) / 2
    alike = (swings > DYING * before) & (before > DYING * swings)
    return bool(stays.all() and alike.any() and turnings(later.T).sum(axis=1).max() > 3)
