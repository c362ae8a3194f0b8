"""Coefficients that vary as quickly as a fast mode can pump it, whatever its frozen root says."""

import numpy as np

from ...backend.arrays import Complexes, Floats
from ...core.resolution import TINY
from .paths import IdealPath
from .perturbed import Lagged, PerturbedSystem
from .roots import FrozenRoots, frozen_system

# Where coefficients are sampled, in radians of a mode.
RIPPLE_STEPS = 0.7 * np.arange(-3, 4)
RIPPLE_SPAN = float(np.ptp(RIPPLE_STEPS))


def ripples(
    model: Lagged,
    perturbed: PerturbedSystem,
    path: IdealPath,
    t: Floats,
    fast: Complexes,
    inputs: Floats,
) -> Floats:
    """For each time and fast root, a generous estimate of the growth rate that ripple can add.

    A fourth difference keeps only the quick part of the Jacobian. The resolvents weigh it by
    what the mode feels, and a spectral radius has no units.
    """
    found, (low, high) = np.zeros(fast.shape), np.sort(path.edges[[0, -1]])
    if perturbed.orders.constraints:
        return found  # it has no Jacobian by its states alone
    sizes, events = np.abs(fast), np.unique([event.t for event in path.events])
    octaves = np.round(np.log2(np.median(sizes, axis=0) + TINY))
    for octave in np.unique(octaves):
        rate = np.maximum(
            sizes[:, octaves == octave].mean(axis=1), RIPPLE_SPAN / (high - low)
        )
        half = RIPPLE_STEPS[-1] / rate
        times = np.clip(t, low + half, high - half) + RIPPLE_STEPS[:, None] / rate
        matrices = np.array(
            [
                frozen_system(model, s, path(s), inputs, perturbed.orders)[0]
                for s in times
            ]
        )
        quick = np.abs(np.diff(matrices, 4, axis=0)).max(axis=0)
        # A single jump is an event, which sets off a layer of its own.
        jumps = np.searchsorted(events, times[-1], "right") - np.searchsorted(
            events, times[0]
        )
        rows = (jumps != 1) & (quick > 1e-13 * np.abs(matrices[3])).any(axis=(1, 2))
        scaled = matrices[3, rows] / rate[rows, None, None]
        near, far = (
            np.linalg.inv(s * np.eye(quick.shape[1]) - scaled) for s in (1.07, 2.14)
        )
        radius = np.abs(np.linalg.eigvals(np.abs(near @ far) @ quick[rows])).max(axis=1)
        found[np.ix_(rows, octaves == octave)] = 2 * radius[:, None]
    return found


def pumped_at(t: Floats, roots: FrozenRoots, ripple: Floats) -> float | None:
    """The first time at which the ripple may outweigh the decay of the fast modes, or None."""
    pumped = (ripple > -roots.fast.real).any(axis=1) & ~roots.unstable
    return float(t[np.argmax(pumped)]) if pumped.any() else None


def pumped_text(t: float) -> str:
    return (
        f"near t = {t:.6g} the coefficients vary as quickly as a fast mode and may pump it,"
        " which leaves its stability undecided"
    )
