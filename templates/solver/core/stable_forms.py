"""Stable forms of formulas that are 0/0 at a point, or that overflow on the way.

A function's remainder is its Taylor series without the first n terms, divided by x**n:
that of exp for n = 1 is (exp(x) - 1) / x. Each is differentiated k times. They are used
only near 0, and are NaN from 0.6 on.
"""

import math

from .functions import on_arrays

LAST_TERM = 1e-18  # a series ends at a term that cannot change its sum
# A power of the gap below this leaves a quotient under half of its digits.
NEAR_QUOTIENT = 1e-9


def cyclic_remainder(x: float, n: float, k: float, speed: int, phase: int) -> float:
    """That of a function whose j-th derivative is cos((speed*j - phase) pi/2)."""
    if not abs(x) < 0.6:
        return math.nan
    term = 1.0
    for j in range(int(k), int(n + k)):
        term /= j + 1
    total, least = 0.0, LAST_TERM * abs(term * x)
    for j in range(40):
        quarter = (speed * (int(n + k) + j) - phase) % 4
        if quarter % 2 == 0:
            total += (1 - quarter) * term
        term *= x * (k + j + 1) / ((j + 1) * (n + k + j + 1))
        if abs(term) <= least:
            break
    return total


@on_arrays()
def exp_remainder(x: float, n: float, k: float) -> float:
    return cyclic_remainder(x, n, k, 0, 0)


@on_arrays()
def cos_remainder(x: float, n: float, k: float) -> float:
    return cyclic_remainder(x, n, k, 1, 0)


@on_arrays()
def sin_remainder(x: float, n: float, k: float) -> float:
    return cyclic_remainder(x, n, k, 1, 1)


@on_arrays()
def log_remainder(x: float, n: float, k: float) -> float:
    """The remainder of log(1 + x)."""
    if not abs(x) < 0.6:
        return math.nan
    term = 1.0 if (n + k) % 2 else -1.0
    for j in range(int(k)):
        term *= j + 1
    total = 0.0
    for j in range(200):
        total += term / (n + k + j)
        term *= -x * (k + j + 1) / (j + 1)
        if abs(term) < LAST_TERM:
            break
    return total


@on_arrays()
def softplus(x: float) -> float:
    """log(1 + exp(x))."""
    return math.log1p(math.exp(-abs(x))) + (x if x > 0 else 0.0)


@on_arrays()
def log_cosh(x: float) -> float:
    if abs(x) < 1:
        return math.log1p(2 * math.sinh(x / 2) ** 2)
    return abs(x) + math.log1p(math.exp(-2 * abs(x))) - math.log(2.0)


@on_arrays()
def scaled_erfc(x: float, k: float) -> float:
    """The k-th derivative of exp(x**2) * erfc(x), by its series for x of 7 or more."""
    if not x > 6:
        return math.nan
    term = 1 / (x * math.sqrt(math.pi))
    for j in range(int(k)):
        term *= -(j + 1) / x
    total = 0.0
    for j in range(36):
        total += term
        term *= -(2 * j + k + 1) * (2 * j + k + 2) / (4 * (j + 1) * x * x)
    return total


@on_arrays()
def larger_of(a: float, b: float) -> float:
    return float(b if b > a else a)


@on_arrays()
def power_scale(a: float, b: float, exponent: float) -> float:
    """What to divide two bases by, so that the larger of their powers is 1."""
    scale = abs(a) if (abs(a) > abs(b)) == (exponent > 0) else abs(b)
    return float(scale) if 0 < scale < math.inf else 1.0


@on_arrays()
def away_from_zero(gap: float, other: float, scale: float, n: float, k: float) -> float:
    """The k-th derivative of 1; or NaN, where dividing by n such gaps leaves few digits."""
    if abs(gap) + abs(other) < abs(scale) * NEAR_QUOTIENT ** (1 / (n + k)):
        return math.nan
    return 0.0 if k else 1.0
