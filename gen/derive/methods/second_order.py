"""The stability of Gauss and Jackson's formulas.

They treat positions and velocities differently, so their roots depend on how a model's
roots arise. On y'' = -omega^2 y only the positions' formula acts, and a step multiplies
its modes by the roots z of rho(z) + (omega h)^2 sigma(z).
"""

from collections.abc import Callable
from itertools import zip_longest
from typing import Any

import numpy as np
import sympy as sp

from ...aliases import Complexes
from .schemes import GaussJackson
from .stability import Z, has_stable_roots, polynomial_roots


def _polynomials(scheme: GaussJackson) -> tuple[sp.Poly, sp.Poly]:
    """Cowell's rho and sigma, without a common factor z."""
    sigma = sp.Poly(scheme.cowell, Z, domain=sp.QQ)
    return sp.Poly((Z - 1) ** 2 * Z ** (sigma.degree() - 2), Z, domain=sp.QQ), sigma


def oscillation_errors(scheme: GaussJackson) -> tuple[tuple[sp.Expr, int], ...]:
    """The leading terms in omega h of the relative period error and the damping ratio.

    With z = exp(u), rho/sigma is u^2 (1 + C u^p + D u^(p+1) + ...), for an even order p.
    """
    p, constant = scheme.order, scheme.error_constant
    lean = sum(c * (1 - j) for j, c in enumerate(scheme.cowell))
    odd, sign = scheme.defect(p + 3) - lean * constant, (-1) ** (p // 2)
    return (sign * constant / 2, p), (-sign * odd / 2, p + 1)


def _reach(is_stable: Callable[[sp.Rational], bool]) -> float:
    """The first omega h that is not stable. No such formula is stable for all."""
    low, step = sp.S.Zero, sp.Rational(1, 16)
    for _ in range(30):
        while is_stable(low + step):
            low += step
        step /= 2
    return float(low)


def neutral_reach(scheme: GaussJackson) -> float:
    """Up to which omega h no mode grows, decided in exact arithmetic."""
    rho, sigma = _polynomials(scheme)
    return _reach(lambda turn: has_stable_roots(rho + turn**2 * sigma))


def parasitic_reach(scheme: GaussJackson) -> float:
    """Up to which omega h none grows but the two that follow the oscillation."""
    rho, sigma = (np.array(p.all_coeffs(), dtype=float) for p in _polynomials(scheme))

    def is_stable(turn: sp.Rational) -> bool:
        z = np.roots(rho + float(turn) ** 2 * sigma)
        near = np.abs(z.real + 1j * np.abs(z.imag) - np.exp(1j * float(turn)))
        return bool((np.abs(z[np.argsort(near)[2:]]) <= 1).all())

    return _reach(is_stable)


def pair_growth(scheme: GaussJackson, w: Complexes) -> Complexes:
    """The largest factor of a step, for one equation whose roots are w/h and its conjugate."""
    count = scheme.order + 1
    rho, drag, pull = (
        np.pad(np.array(weights, dtype=float), (0, count - len(weights)))
        for weights in (
            [1, -2, 1],
            np.convolve(np.array(scheme.adams.rates, dtype=float), [1, -1]),
            scheme.cowell,
        )
    )
    w = np.asarray(w)[..., None]
    roots = polynomial_roots(rho - 2 * w.real * drag + np.abs(w) ** 2 * pull)
    return np.abs(roots).max(axis=-1)


def system_roots(
    scheme: GaussJackson, change: Complexes, pairs: Any, h: float
) -> Complexes:
    """The factors of a step on a linear system, whose Jacobian times h is `change`.

    `pairs` holds each position's row and its velocity's. A step acts on the sums, in those
    rows, and on the latest rates of all but the positions.
    """
    count, (positions, velocities) = len(change), pairs.T
    summed = np.delete(np.arange(count), positions)
    once, twice = np.eye(count)[:, summed], np.zeros((count, len(summed)))
    twice[positions, np.searchsorted(summed, velocities)] = h
    weights = [
        float(b) * once + float(c) * twice
        for b, c in zip_longest(scheme.velocities, scheme.positions, fillvalue=0)
    ]
    known = np.hstack([np.eye(count), *weights[1:]])
    newest = np.linalg.solve(
        np.eye(len(summed)) - change[summed] @ weights[0], change[summed] @ known
    )
    kept = np.eye(known.shape[1])
    sums = kept[:count] + once @ newest
    sums += twice @ sums[summed]
    return np.linalg.eigvals(np.vstack([sums, newest, kept[count : -len(summed)]]))
