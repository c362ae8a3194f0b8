"""Elementary functions and linear equations, with the same bits on every machine.

The C library's functions differ in their last bit, and so do `**`, `sum` and BLAS. A
value outside a function's domain is NaN, since an unused branch may hold one.
"""

import math
from collections.abc import Callable, Sequence

import mpmath

from ...model.schema.functions import SMOOTH

Vector = list[float]

_mp = mpmath.mp.clone()
_mp.prec = 100  # so that rounding to a float hides any difference between versions

# Each constant is in parts whose products with a whole number are exact.
_LN2 = 0.6931471803691238, 1.9082149292705877e-10
_HALF_PI = 1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21
_EXP = [1 / math.factorial(k) for k in range(14, -1, -1)]
_SIN = [1 / math.factorial(k) for k in range(17, 0, -2)]
_COS = [1 / math.factorial(k) for k in range(18, -1, -2)]
_ATANH = [1 / k for k in range(23, 0, -2)]


def _series(coefficients: Vector, x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


def _in_floats(precise: Callable[..., mpmath.mpf]) -> Callable[..., float]:
    def function(*arguments: float) -> float:
        if not all(abs(x) < 1e150 for x in arguments):
            return math.nan
        try:
            return float(precise(*arguments))
        except (ArithmeticError, TypeError, ValueError):
            return math.nan

    return function


def exp(x: float) -> float:
    if not -745 < x < 709:
        return 0.0 if x < 0 else x * math.inf
    k = round(x / _LN2[0])
    return math.ldexp(_series(_EXP, x - k * _LN2[0] - k * _LN2[1]), k)


def log(x: float) -> float:
    if not 0 < x < math.inf:
        return math.nan
    fraction, k = math.frexp(x)
    if fraction < 0.7071:
        fraction, k = 2 * fraction, k - 1
    s = (fraction - 1) / (fraction + 1)
    return k * _LN2[0] + (2 * s * _series(_ATANH, s * s) + k * _LN2[1])


def sin(x: float, quarters: int = 0) -> float:
    """The sine of x plus some quarter turns."""
    if not abs(x) < 1e6:
        return _in_floats(_mp.cos if quarters else _mp.sin)(x)
    k = round(x / _HALF_PI[0])
    r = x - k * _HALF_PI[0] - k * _HALF_PI[1] - k * _HALF_PI[2]
    k += quarters
    value = _series(_COS, -r * r) if k & 1 else r * _series(_SIN, -r * r)
    return -value if k & 2 else value


def power(base: float, exponent: float) -> float:
    if exponent % 1 or abs(exponent) > 64:
        if base == 0:
            return 0.0 if exponent > 0 else math.nan
        size = exp(exponent * log(base if exponent % 1 else abs(base)))
        return -size if base < 0 and exponent % 2 else size
    value = 1.0
    for _ in range(int(abs(exponent))):
        value *= base
    return value if exponent >= 0 else 1 / value if value else math.nan


FUNCTIONS: dict[str, Callable[..., float]] = {
    **{kind.__name__: _in_floats(f.in_context(_mp)) for kind, f in SMOOTH.items()},
    "exp": exp,
    "log": log,
    "sin": sin,
    "cos": lambda x: sin(x, 1),
    "power": power,
    "sqrt": lambda x: math.sqrt(x) if x >= 0 else math.nan,
}


def sign(x: float) -> float:
    return float((x > 0) - (x < 0))


def largest_ratio(values: Sequence[float], sizes: Sequence[float]) -> float:
    """The largest |value| / size. It is infinite if any is not a number."""
    ratios = [abs(x) / size for x, size in zip(values, sizes, strict=True)]
    return max(ratios, default=0.0) if all(map(math.isfinite, ratios)) else math.inf


class Elimination:
    """Gauss's elimination of a matrix whose rows map columns to non-zero entries.

    A singular matrix raises ZeroDivisionError.
    """

    def __init__(self, rows: list[dict[int, float]]) -> None:
        self.moves: list[tuple[int, int, float]] = []
        self.pivots: list[tuple[int, float, list[tuple[int, float]]]] = []
        self.work = 0
        holders: list[set[int]] = [set() for _ in rows]
        for k, row in enumerate(rows):
            for column in row:
                holders[column].add(k)
        for column, holding in enumerate(holders):
            size, top = max(
                ((abs(rows[k][column]), k) for k in holding), default=(0, 0)
            )
            if not 0 < size < math.inf:
                raise ZeroDivisionError
            pivot = rows[top].pop(column)
            rest = list(rows[top].items())
            holding.remove(top)
            for j, _ in rest:
                holders[j] |= holding
                holders[j].remove(top)
            for k in sorted(holding):
                row, factor = rows[k], rows[k].pop(column) / pivot
                for j, x in rest:
                    row[j] = row.get(j, 0.0) - factor * x
                self.moves.append((k, top, factor))
            self.pivots.append((top, pivot, rest))
            self.work += 2 * (len(holding) + 2) * (len(rest) + 3) + 30
        self.size = len(self.moves) + sum(len(p[2]) + 2 for p in self.pivots)

    def solve(self, right: Vector) -> Vector:
        """The solution. It overwrites `right`."""
        for k, top, factor in self.moves:
            right[k] -= factor * right[top]
        found = [0.0] * len(right)
        for column in range(len(right) - 1, -1, -1):
            top, pivot, rest = self.pivots[column]
            total = right[top]
            for j, x in rest:
                total -= x * found[j]
            found[column] = total / pivot
        return found
