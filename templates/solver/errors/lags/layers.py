"""What is left of a layer once it is small: a sum of frozen fast modes, carried along."""

from typing import NamedTuple, Self

import numpy as np

from ...backend.arrays import Booleans, Complexes, Floats, Integers
from ...core.resolution import TINY
from .outer import InseparableError
from .perturbed import Lagged, PerturbedSystem
from .roots import by_size, frozen_system, jet_slopes

# Two modes that mix by less than this are followed apart, with the mixing in their shapes.
WEAK_MIXING = 0.1


class FastModes(NamedTuple):
    """The fast modes at one time. Their amplitudes c obey c' = `rates` c."""

    rates: Complexes
    right: Complexes  # the perturbed system's states from the amplitudes
    left: Complexes  # the amplitudes from the states
    jets: Complexes  # all the jets from the amplitudes
    distinct: bool  # whether `rates` is diagonal
    apart: Booleans  # which pairs pass nothing to one another


def fast_modes(
    model: Lagged,
    perturbed: PerturbedSystem,
    times: Floats,
    jets: Floats,
    inputs: Floats,
) -> FastModes:
    """Those at the first of two close times. The second tells how their shapes turn."""
    from scipy.linalg import matrix_balance, schur, solve_sylvester

    t, soon = times
    (matrix, later), (whole, _) = frozen_system(
        model, times, jets, inputs, perturbed.orders
    )
    balanced, (scale, _) = matrix_balance(matrix, permute=False, separate=True)
    sizes, r = np.abs(by_size(np.linalg.eigvals(balanced))), model.gained(perturbed)
    between = sizes[-r] / 2
    form, basis, count = schur(
        balanced, "complex", sort=lambda root: abs(root) > between
    )
    if count != r:
        raise InseparableError(f"the fast roots meet the slow ones near t = {t:.6g}")
    rates, right, left = form[:r, :r], basis[:, :r], basis[:, :r].conj().T
    if r < len(form):
        left = (
            left
            + solve_sylvester(rates, -form[r:, r:], form[:r, r:])
            @ basis[:, r:].conj().T
        )
    roots, vectors = np.linalg.eig(rates)
    if distinct := bool(np.linalg.cond(vectors) < 1e4):
        rates = np.diag(roots)
        right = right @ vectors
        left = np.linalg.solve(vectors, left)
    right, left = scale[:, None] * right, left / scale
    # The adiabatic expansion's first term: a turning mode leans towards the others.
    turning = left @ (later - matrix) @ right / (soon - t)
    squares = (roots[:, None] - roots) ** 2
    apart = distinct & (
        np.abs(turning * turning.T) < np.abs(WEAK_MIXING * squares) ** 2
    )
    lean = np.eye(r) - apart * turning / np.where(apart, squares, 1)
    right, left = right @ lean, np.linalg.solve(lean, left)
    return FastModes(rates, right, left, whole @ right, distinct, apart)


def handed_on(old: FastModes, new: FastModes, h: float) -> tuple[Complexes, Integers]:
    """The new amplitudes from the old, to second order; and the old root nearest to each new one."""
    before, after = old.rates.diagonal(), new.rates.diagonal()
    gaps = np.abs(after[:, None] - before)
    # Modes whose phases part within the step pass nothing to one another.
    akin = (gaps <= 2 * gaps.min(axis=1, keepdims=True) + 3 / abs(h)) | (
        not (old.distinct and new.distinct)
    )
    akin &= ~(new.apart[:, gaps.argmin(axis=0)] & old.apart[gaps.argmin(axis=1)])
    forward, backward = new.left @ old.right * akin, old.left @ new.right * akin.T
    return (forward + np.linalg.pinv(backward)) / 2, gaps.argmin(axis=1)


class Layer:
    """Fast modes at the time `t`, with the amplitudes exp(`size`) * `amplitudes`."""

    def __init__(
        self, t: float, modes: FastModes, amplitudes: Complexes, size: float = 0.0
    ) -> None:
        self.t, self.modes, self.amplitudes, self.size = t, modes, amplitudes, size

    @property
    def alive(self) -> bool:
        return self.size > -40 and bool(self.amplitudes.any())

    def value(self) -> Floats:
        """The jets. Those that have outgrown a float are infinite."""
        jets = (self.modes.jets @ self.amplitudes).real * self.alive
        with np.errstate(all="ignore"):
            return np.where(jets == 0, 0.0, jets * np.exp(self.size))

    def log_envelope(self, chosen: Booleans | bool = True) -> Floats:
        """The logarithm of the most that the modes, or the `chosen` ones, add to each jet."""
        reach = np.abs(self.modes.jets) @ np.abs(self.amplitudes * chosen)
        return np.asarray(np.log(reach + TINY) + self.size)

    def distance(self, other: Self) -> float:
        """How far it is from the same modes at other amplitudes, relatively."""
        theirs = other.amplitudes * np.exp(min(other.size - self.size, 1))
        return float(
            np.abs(self.amplitudes - theirs).max()
            / (np.abs(self.amplitudes).max() + TINY)
        )

    def haste(self, earlier: Self) -> float:
        """The relative change of the roots in one of their time constants. The modes err by up to its square."""
        old, new = (
            np.sort(np.abs(layer.modes.rates.diagonal())) for layer in (earlier, self)
        )
        return float((np.abs(new - old) / (new * old * abs(self.t - earlier.t))).max())

    def advanced(self, t: float, middle: FastModes, last: FastModes) -> Self:
        """The layer at `t`, with the coefficients frozen half way."""
        from scipy.linalg import expm

        h = t - self.t
        into, earlier = handed_on(self.modes, middle, h)
        out, later = handed_on(middle, last, h)[0], handed_on(last, middle, h)[1]
        roots = middle.rates.diagonal()
        if self.modes.distinct and middle.distinct and last.distinct:
            # Simpson's rule, since a small error in a fast root is a large one in phase.
            roots = (
                self.modes.rates.diagonal()[earlier]
                + 4 * roots
                + last.rates.diagonal()[later]
            ) / 6
        growth = (roots * h).real.max()
        if middle.distinct:
            step = np.diag(np.exp(roots * h - growth))
        else:
            step = (
                expm(middle.rates * h - growth * np.eye(len(roots)))
                if growth > -200
                else 0 * into
            )
        return type(self)(
            t, last, out @ step @ into @ self.amplitudes, self.size + growth
        )


def nonlinear_effects(
    model: Lagged,
    perturbed: PerturbedSystem,
    layer: Layer,
    jets: Floats,
    inputs: Floats,
    duration: float,
) -> tuple[float, Floats]:
    """What a layer about some `jets` does within a `duration`, beyond a sum of modes.

    Gives the relative change in its own amplitudes, and the drift that it causes in each jet.
    """
    modes, amplitudes = layer.modes, layer.amplitudes * np.exp(min(layer.size, 60))
    roots, rises = modes.rates.diagonal(), model.rises(perturbed.orders)
    # The layer as it is, and a quarter of a cycle on; each both ways.
    waves = (
        modes.jets @ np.array([amplitudes, modes.rates @ amplitudes / np.abs(roots)]).T
    ).real
    waves = np.hstack([waves, -waves])
    # Gauss's rule on the change in the Jacobian gives exactly nothing for linear equations.
    points = jets + np.hstack([0 * jets, 0.2113 * waves, 0.7887 * waves])
    slopes = jet_slopes(model, np.full(9, layer.t), points, inputs)
    drift, own = np.zeros(len(rises)), np.flatnonzero(rises < 0)
    if not np.isfinite(slopes).all():
        return np.inf, drift
    excess = np.einsum("kej,jk->ek", (slopes[1:5] + slopes[5:]) / 2 - slopes[0], waves)
    highest = np.zeros_like(waves)
    highest[rises == 0] = -np.linalg.solve(slopes[0][:, rises == 0], excess)
    up, down = np.hsplit(highest[own + 1], 2)
    even, odd = (up + down) / 2, (up - down) / 2
    life = 1 / np.maximum(np.abs(roots.real), 1 / duration)
    with np.errstate(all="ignore"):
        square, cube = (
            np.abs(modes.left @ part).max(axis=1) / (np.abs(amplitudes).max() + TINY)
            for part in (even, odd)
        )
        change = square / np.abs(roots) * (1 + square * life) + cube * life
    drift[own] = np.abs(even - modes.right @ modes.left @ even).max(axis=1) * life.max()
    return float(change.max()), drift
