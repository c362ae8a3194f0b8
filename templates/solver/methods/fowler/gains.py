"""Gains that give Fowler's method the roots of a linear system.

For y' = J y, with G the diagonal of gains times sweep lengths, L the part of J below its
diagonal and U the rest, a step is the matrix M = (I - G L)^-1 (I + G U). The gains must
give M the roots exp(h * the roots of J). Coupled states are matched a group at a time.
"""

from contextlib import suppress

import numpy as np

from ...backend.arrays import Complexes, Floats

FEW_COUPLED = 12  # up to this many states, Newton's method is tried from many starts
MOST_INVERTED = 100_000  # entries of the matrices that are taken together
LEAST_ROOT_SIZE = 1e-4  # of the largest: a root nearer 0 is judged at this size
CLUSTERED = 0.03  # roots so near each other, relatively, are matched only as a group
GAINS_RCOND = 1e-10  # gains that the roots hardly depend on are left at 1
SETTLED_GAINS = 1e-12  # the gains are near 1, so this is a few thousand roundings
MATCHED_POLYNOMIAL = 1e-7  # half of the digits, which is all that a double root leaves
MATCHED_ROOT = 1e-6  # relatively, for a root that stands alone


def sweep_lengths(jacobian: Floats, h: float) -> Floats:
    """How far each state would move, for each unit of its rate, if it were alone."""
    z = h * jacobian.diagonal()
    return h * np.divide(np.expm1(z), z, out=np.ones(len(z)), where=z != 0)


def step_change(jacobian: Floats, lengths: Floats) -> Floats:
    """M - I, for the diagonal `lengths` of G."""
    scaled = lengths[:, None] * jacobian
    return np.asarray(
        np.linalg.solve(np.eye(len(lengths)) - np.tril(scaled, -1), scaled), float
    )


def matched_gains(jacobian: Floats, h: float) -> Floats:
    """The positive gains nearest to 1 that match the roots; NaN for a group with none."""
    from scipy.sparse.csgraph import connected_components

    gains = np.full(len(jacobian), 1.0 if np.isfinite(jacobian).all() else np.nan)
    labels = connected_components(jacobian != 0, connection="strong")[1]
    for label in np.flatnonzero(np.bincount(labels) > 1):
        rows = np.flatnonzero(labels == label)
        starts, found = np.ones((1, len(rows))), []
        if len(rows) <= FEW_COUPLED:
            spread = np.random.default_rng(0).normal(size=(24, len(rows)))
            starts = np.exp(spread * np.linspace(0, 1.5, 24)[:, None])
        for start in starts:
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                found += gains_from(start, jacobian[np.ix_(rows, rows)], h)
            if found and np.abs(found[0] - 1).max() < 0.1:
                break
        distances = [np.linalg.norm(candidate - 1).round(9) for candidate in found]
        gains[rows] = found[np.argmin(distances)] if found else np.nan
    return gains


def gains_from(gains: Floats, jacobian: Floats, h: float) -> list[Floats]:
    """Newton's method on the characteristic polynomial, at a point beside each root.

    Where the roots leave some freedom, each iterate is the nearest to 1. Gives the
    gains, or nothing.
    """
    count, lengths = len(gains), sweep_lengths(jacobian, h)
    wanted = np.expm1(h * np.linalg.eigvals(jacobian).astype(complex))  # of M - I
    diagonal = np.abs(lengths * jacobian.diagonal()).max()
    coupling = np.abs(np.outer(lengths, lengths) * jacobian * jacobian.T).max() ** 0.5
    sizes = np.abs(wanted) + LEAST_ROOT_SIZE * max(
        np.abs(wanted).max(), diagonal, coupling
    )
    gaps = np.partition(np.abs(wanted - wanted[:, None]), 1, axis=1)[:, 1]
    radii = np.clip(0.3 * gaps, CLUSTERED * sizes, 0.5 * sizes)
    points = wanted + radii * np.exp(1j * (1 + 2.4 * np.arange(count)))
    true, best, waited = np.log(points[:, None] - wanted).sum(axis=1), np.inf, 0
    lower, together = np.tril(jacobian, -1), max(1, MOST_INVERTED // count**2)
    ratios, slopes = np.zeros(count, complex), np.zeros((count, count), complex)
    while waited < 8:
        for first in range(0, count, together):
            part = slice(first, first + together)
            shifts = points[part, None, None]
            pulls = lengths[:, None] * (jacobian + shifts * lower)
            matrices = shifts * np.eye(count) - gains[:, None] * pulls
            signs, logs = np.linalg.slogdet(matrices)
            ratios[part] = signs * np.exp(logs - true[part])
            inverses = np.linalg.inv(matrices).mT
            slopes[part] = -ratios[part, None] * (pulls * inverses).sum(axis=2)
        miss = np.abs(ratios - 1).max()
        if not np.isfinite(miss):
            return []
        best, waited = (miss, 0) if miss < 0.8 * best else (best, waited + 1)
        aim = slopes @ (gains - 1) - (ratios - 1)
        left, right = (np.concatenate([a.real, a.imag]) for a in (slopes, aim))
        earlier, gains = gains, 1 + np.linalg.lstsq(left, right, rcond=GAINS_RCOND)[0]
        if np.abs(gains - earlier).max() < SETTLED_GAINS:
            break
    reached = np.linalg.eigvals(step_change(jacobian, gains * lengths))
    matched = miss < MATCHED_POLYNOMIAL and are_same_roots(reached, wanted, sizes, gaps)
    # Gains that stay far from 1 as the step shrinks would match the roots of a different
    # equation, and the method would converge to that one's solution.
    allowance = 2 * np.sqrt(
        np.abs(h * np.linalg.eigvals(jacobian)).max() + diagonal + coupling
    )
    near = (gains > 0).all() and np.abs(gains - 1).max() <= allowance
    return [gains] if matched and near else []


def are_same_roots(
    found: Complexes, wanted: Complexes, sizes: Floats, gaps: Floats
) -> bool:
    """Rounding alone scatters a multiple root widely, so that is allowed more."""
    from scipy.optimize import linear_sum_assignment

    allowed = sizes * np.where(gaps < CLUSTERED * sizes, CLUSTERED, MATCHED_ROOT)
    misses = np.abs(found - wanted[:, None]) / allowed[:, None]
    return bool(misses[linear_sum_assignment(misses)].max() <= 1)
