"""The model's own motion from many measured points at once, and how far it misses."""

from collections.abc import Sequence

import numpy as np

from ...backend.arrays import Floats, Integers
from ...core.resolution import TINY
from ...core.results import SolverError
from .stencils import Stencil
from .tracks import Track

COASTING_RTOL = 1e-13
NUMBERS_AT_ONCE = 8192  # few enough to stay in the processor's cache


def accelerations(track: Track, t: Floats, y: Floats) -> Floats:
    """f(t, y), with a column for each time."""
    problem, inputs = track.problem, track.inputs
    n, hidden = problem.states, len(problem.unknowns)
    points, solved = np.zeros((len(problem.rows), len(t))), slice(n, n + hidden)
    points[:n:2] = y
    points[solved.stop :] = t  # with beta errors, the time is a row too
    if hidden:
        f, jac, _ = problem.equations.columns(t, points, inputs, 1)
        row, column = problem.equations.first.T - n
        own = (row >= 0) & (column >= 0) & (column < hidden)
        constant = bool((jac[own] == jac[own, :1]).all())
        mass = np.zeros((1 if constant else len(t), hidden, hidden))
        mass[:, row[own], column[own]] = jac[own, : len(mass)].T
        try:
            if constant:
                points[solved] = -np.linalg.solve(mass[0], f[solved])
            else:
                points[solved] = -np.linalg.solve(mass, f[solved].T[..., None])[
                    ..., 0
                ].T
        except np.linalg.LinAlgError:
            cause = "the mass matrix is singular, here or at a later measurement"
            raise SolverError(t.min(), cause) from None
    return problem.equations.columns(t, points, inputs, 0)[0][1:n:2]


def measured_accelerations(track: Track, t: Floats, y: Floats) -> Floats:
    f = accelerations(track, t, y)
    if (bad := ~np.isfinite(f).all(axis=0)).any():
        raise SolverError(t[bad][0], "the model is not finite at this measurement")
    return f


def bend_sizes(y: Floats, f: Floats, h: float) -> Floats:
    """What the error in each variable's bend over one step is measured against."""
    sizes = (h * h * np.abs(f) + 1e-4 * np.abs(y)).max(axis=1, keepdims=True)
    return np.where(sizes > 0, sizes, 1e-6 * sizes.max() or 1.0)


def bends(track: Track, at: Integers, v: Floats, h: float, count: int) -> list[Floats]:
    """How far the motions from the columns `at` leave their tangents, after each step.

    Solving for that, rather than for y, keeps the digits that the misses are made of.
    """
    from scipy.integrate import DOP853

    t, y = track.t[at], track.y[:, at]

    def rates(s: float, u: Floats) -> Floats:
        bend, slope = u.reshape(2, *y.shape)
        f = accelerations(track, t + s * h, y + (s * h * v + bend))
        return np.concatenate([slope, h * h * f], axis=None)

    sizes = bend_sizes(y, measured_accelerations(track, t, y), h)
    atol = COASTING_RTOL * np.broadcast_to(sizes, (2, *y.shape)).ravel()
    u, found = np.zeros(2 * y.size), []
    for s in range(count):
        solver = DOP853(rates, s, u, s + 1, rtol=COASTING_RTOL, atol=atol, first_step=1)
        while solver.status == "running" and solver.nfev < 3000:
            solver.step()
        if solver.status != "finished":
            errors = np.abs(rates(solver.t + 1e-6, solver.y)) / atol
            raise SolverError(
                t[np.argmax(errors) % len(t)],
                "the model's own motion from this measurement cannot be followed for"
                f" a time of {abs(h) * count:.6g}; use closer measurements",
            )
        u = solver.y
        found.append(u[: y.size].reshape(y.shape))
        vars(solver).clear()  # it refers to itself, which would keep its arrays alive
    return found


def aimed_velocities(
    track: Track, before: Integers, at: Integers, after: Integers, h: float
) -> Floats:
    """Velocities from positions alone: those that miss both neighbours by the same."""
    chord = track.y[:, after] - track.y[:, before]
    size = np.abs(track.y[:, at]).max(axis=1, keepdims=True)
    v, last = chord / (2 * h), np.inf
    for _ in range(60):
        ahead, behind = (bends(track, at, v, step, 1)[0] for step in (h, -h))
        change = (chord - ahead + behind) / (2 * h) - v
        v = v + change
        scale = np.abs(ahead).max(axis=1, keepdims=True) + 1e-4 * size
        error = (h * np.abs(change) / (scale + 1e-6 * scale.max() + TINY)).max(axis=0)
        if error.max() < 1e-10:
            return v
        if error.max() > max(10 * last, 1):
            break
        last = min(last, error.max())
    raise SolverError(
        track.t[at][np.argmax(error)],
        f"positions {h:.6g} apart are too far apart to follow the model's own motion",
    )


def weighted_misses(
    track: Track, windows: Integers, h: float, stencils: Sequence[Stencil]
) -> Floats:
    """Each stencil's estimate at the middle of each window, as [stencil, variable, time]."""
    n, count = len(track.y), len(windows)
    found = np.zeros((len(stencils), n, windows.shape[1]))
    aimed = not stencils[0].velocity.any()
    size = max(1, NUMBERS_AT_ONCE // n)
    for first in range(0, windows.shape[1], size):
        nodes, sums = windows[:, first : first + size], found[..., first : first + size]
        t, y = track.t[nodes], track.y[:, nodes].swapaxes(0, 1)
        f = [measured_accelerations(track, t[k], y[k]) for k in range(count)]
        for k in range(aimed, count - aimed):
            if aimed:
                before, at, after = nodes[k - 1 : k + 2]
                v = aimed_velocities(track, before, at, after, h)
            else:
                v = track.ydot[:, nodes[k]]
            for total, stencil in zip(sums, stencils, strict=True):
                total += stencil.velocity[k] * v / h
            for way, steps in ((1, count - 1 - k), (-1, k)):
                for s, u in enumerate(bends(track, nodes[k], v, way * h, steps), 1):
                    j, there = k + way * s, y[k] + (way * s * h * v + u)
                    change = f[j] - accelerations(track, t[j], there)
                    for total, stencil in zip(sums, stencils, strict=True):
                        total -= stencil.force[k, j] * change
                        total -= (s == 1) * stencil.ahead[::way][k] / h**2 * u
        for total, stencil in zip(sums, stencils, strict=True):
            total += np.tensordot(stencil.position, y - y[count // 2], 1) / h**2
    return found


def fastest_rate(track: Track, at: Integers) -> float:
    """The model's highest natural frequency near some measurements, by the power method."""
    t, y = track.t[at], track.y[:, at]
    f = accelerations(track, t, y)
    size = np.abs(y).max(axis=1, keepdims=True)
    size = 1e-7 * np.where(size > 0, size, size.max() or 1.0)
    nudge, growth = np.random.default_rng(0).normal(size=y.shape), []
    for _ in range(12):
        nudge = (accelerations(track, t, y + size * nudge) - f) / size
        growth.append(np.abs(nudge).max(axis=0))
        nudge /= growth[-1]
    return float(np.nan_to_num(np.exp(np.log(growth[4:]).mean(axis=0) / 2)).max())
