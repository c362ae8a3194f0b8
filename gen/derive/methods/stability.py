"""Where a scheme is stable, decided in exact arithmetic.

On y' = lambda y, with w = h lambda, a scheme multiplies its modes by the roots z of a
polynomial P(z, w) at each step.
"""

from functools import cache

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy.polys.ring_series import rs_log, rs_mul, rs_trunc

from ...aliases import Complexes, Floats
from .schemes import Multistep, RungeKutta

Z, W = sp.symbols("z w")
Scheme = Multistep | RungeKutta


@cache
def characteristic(scheme: Scheme) -> sp.Poly:
    if isinstance(scheme, RungeKutta):
        return sp.Poly(Z - scheme.growth(W), Z, W)
    rho, sigma = scheme.polynomials(Z)
    return sp.Poly(rho.as_expr() - W * sigma.as_expr(), Z, W)


def has_stable_roots(polynomial: sp.Poly, strictly: bool = False) -> bool:
    """Whether all roots are inside the unit circle or, unless `strictly`, simple on it.

    This is Schur and Cohn's reduction, with Miller's rule for roots on the circle.
    """
    a = polynomial.all_coeffs()
    while len(a) > 1:
        reduced = [a[0] * x - a[-1] * y for x, y in zip(a, a[::-1], strict=True)][:-1]
        if reduced[0] <= 0:
            return (
                not strictly
                and not any(reduced)
                and has_stable_roots(sp.Poly(a, Z).diff(), strictly=True)
            )
        a = [x / reduced[0] for x in reduced]
    return True


def is_zero_stable(scheme: Scheme) -> bool:
    return has_stable_roots(characteristic(scheme).eval(W, 0))


def is_a_stable(scheme: Scheme) -> bool:
    """Whether it is stable for every w in the left half-plane.

    Then it is stable at one such w, and the curve w = rho/sigma of the unit circle stays
    out of that half-plane. No explicit scheme is.
    """
    if isinstance(scheme, RungeKutta) or scheme.rates[0] <= 0:
        return False
    rho, sigma = (p.all_coeffs()[::-1] for p in scheme.polynomials(Z))
    # The real part of rho times the conjugate of sigma, with Z for the angle's cosine.
    terms = (
        a * b * sp.chebyshevt_poly(abs(j - k), Z)
        for j, a in enumerate(rho)
        for k, b in enumerate(sigma)
    )
    return (
        is_zero_stable(scheme)
        and has_stable_roots(characteristic(scheme).eval(W, -1))
        and _is_never_negative(sp.Poly(sum(terms), Z))
    )


def _is_never_negative(polynomial: sp.Poly) -> bool:
    """From -1 to 1. Only a root of odd multiplicity changes the sign."""
    constant, factors = polynomial.sqf_list()
    odd = sp.Poly(sp.prod([constant, *(f.as_expr() for f, k in factors if k % 2)]), Z)
    if odd.is_zero:
        return True
    inside = odd.count_roots(-1, 1) - (odd.eval(-1) == 0) - (odd.eval(1) == 0)
    return bool(inside == 0 and odd.eval(0) > 0)


@cache
def _table(scheme: Scheme) -> Floats:
    """The coefficients of P: a row for each falling power of z, a column for each rising one of w."""
    polynomial = characteristic(scheme)
    table = np.zeros((polynomial.degree(Z) + 1, polynomial.degree(W) + 1))
    for (i, j), coefficient in polynomial.terms():
        table[-1 - i, j] = coefficient
    return table


def discrete_roots(scheme: Scheme, w: Complexes) -> Complexes:
    """The roots z for each w, along a new last axis."""
    a = np.polynomial.polynomial.polyval(w, _table(scheme).T)
    return polynomial_roots(np.moveaxis(a, 0, -1))


def polynomial_roots(a: Complexes) -> Complexes:
    """The roots of polynomials whose coefficients, from the highest, are the last axis."""
    count = a.shape[-1] - 1
    companion = np.zeros((*a.shape[:-1], count, count), dtype=complex)
    companion += np.eye(count, k=-1)
    companion[..., 0, :] = -a[..., 1:] / np.where(a[..., :1] == 0, 1e-30, a[..., :1])
    return np.linalg.eigvals(companion)


def growth(scheme: Scheme, w: Complexes) -> Floats:
    """The largest factor by which a mode grows in a step."""
    return np.abs(discrete_roots(scheme, w)).max(axis=-1)


def boundary(scheme: Scheme, points: int = 4000) -> Complexes:
    """The values of w at which some root is on the upper half of the unit circle."""
    circle = np.exp(1j * np.pi * np.arange(1, points + 1) / points)
    rows = (np.polyval(_table(scheme), z) for z in circle)
    return np.concatenate([np.roots(row[::-1]) for row in rows])


@cache
def stable_reach(scheme: Scheme, direction: complex) -> float:
    """How far from 0 it is stable along a ray of w; `direction` has the length 1.

    Next to the imaginary axis, growth of under 1e-12 a step is not seen.
    """

    def is_unstable(distance: Floats) -> NDArray[np.bool_]:
        return growth(scheme, distance * direction) > 1 + 1e-12

    distances = np.geomspace(1e-7, 1e7, 1500)
    unstable = np.flatnonzero(is_unstable(distances))
    if not len(unstable) or unstable[0] == 0:
        return 0.0 if len(unstable) else np.inf
    low, high = distances[unstable[0] - 1 : unstable[0] + 1]
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (low, middle) if is_unstable(middle) else (middle, high)
    return float(low)


def stable_angle(scheme: Scheme) -> float:
    """The half-angle, in degrees, of the widest stable wedge about the negative axis."""
    if is_a_stable(scheme):
        return 90.0
    if stable_reach(scheme, -1) < np.inf:
        return 0.0
    edge = boundary(scheme)
    return float(np.abs(np.angle(-edge[np.abs(edge) > 1e-9], deg=True)).min(initial=90))


def largest_stable_step(scheme: Scheme, roots: Complexes) -> float:
    """The step up to which none of the `roots` that do not grow is made to grow."""
    roots = np.asarray(roots, dtype=complex)
    roots = roots[(roots.real <= 0) & (roots != 0)]
    angles = np.abs(np.angle(roots)).round(6)
    rays = {a: np.abs(roots[angles == a]).max() for a in np.unique(angles)}
    found = np.inf
    for angle, size in rays.items():
        neutral = angle < np.pi / 2 + 1e-6
        direction = 1j if neutral else np.exp(1j * angle)
        # Most rays are stable all the way to the step found so far, which is quick to see.
        tried = np.linspace(0, found if found < np.inf else 0, 33) * size * direction
        if found == np.inf or (growth(scheme, tried) > 1 + 1e-12).any():
            reach = (
                neutral_reach(scheme) if neutral else stable_reach(scheme, direction)
            )
            found = min(found, reach / size)
    return found


@cache
def exact_exponent(scheme: Scheme, terms: int) -> list[sp.Expr]:
    """The series in w of log z, for the root z that follows e^w, up to w^terms.

    The scheme must be consistent and zero-stable.
    """
    ring, w = sp.ring("w", sp.QQ)
    polynomial = characteristic(scheme)
    slope = sp.QQ.convert(polynomial.diff(Z).eval({Z: 1, W: 0}))
    z = ring.one
    for known in range(1, terms + 1):  # each turn gains one term
        powers = [ring.one]
        for _ in range(polynomial.degree(Z)):
            powers.append(rs_mul(powers[-1], z, w, known + 1))
        miss = sum(
            sp.QQ.convert(c) * powers[i] * w**j for (i, j), c in polynomial.terms()
        )
        z -= rs_trunc(miss, w, known + 1) / slope
    series = rs_log(z, w, terms + 1).as_expr()
    return [series.coeff(W, power) for power in range(terms + 1)]


def oscillation_errors(scheme: Scheme) -> tuple[tuple[sp.Expr, int], ...]:
    """The leading terms in omega h of the relative period error and the damping ratio.

    Each is a coefficient and a power. The coefficient is 0 if there is no such term.
    """
    series = exact_exponent(scheme, 2 * scheme.order + 4)
    found = []
    for first in (3, 2):  # at w = i omega h, odd powers turn and even ones grow
        terms = (
            (-series[k] * (-1) ** (k // 2), k - 1) for k in range(first, len(series), 2)
        )
        found.append(next((term for term in terms if term[0] != 0), (sp.S.Zero, 0)))
    return tuple(found)


def neutral_reach(scheme: Scheme) -> float:
    """How far it is stable along the imaginary axis. The series tells of the faintest growth."""
    return 0.0 if oscillation_errors(scheme)[1][0] < 0 else stable_reach(scheme, 1j)


def stiff_growth(scheme: Scheme) -> float:
    """What a step multiplies an infinitely fast mode by, in size."""
    highest = _table(scheme)[:, -1]
    return float(np.abs(np.roots(highest)).max(initial=0)) if highest[0] else np.inf
