"""Derivatives of a power whose exponent is not a fixed number."""

import math


def power_derivative(
    base: float, exponent: float, by_base: int, by_exponent: int
) -> float:
    """Differentiate base**exponent by each, twice at most, with the limits at base 0."""
    # By the base it is factor * base**power, and `slope` is the factor's derivative.
    factor, slope = 1.0, 0.0
    for k in range(by_base):
        factor, slope = factor * (exponent - k), slope * (exponent - k) + factor
    power = exponent - by_base
    if (factor == 0 and by_exponent == 0) or (base == 0 and power > 0):
        return 0.0
    if base <= 0 and by_exponent > 0:
        return math.nan
    if (base == 0 and power < 0) or (base < 0 and power % 1 != 0):
        return math.nan
    value = base**power
    if by_exponent == 0:
        return factor * value
    logarithm = math.log(base)
    return (
        value
        * logarithm ** (by_exponent - 1)
        * (factor * logarithm + by_exponent * slope)
    )
