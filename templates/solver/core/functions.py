"""What a model's formulas call, beyond `math`."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..backend.kernels import Function

# What NumPy calls in place of a function of floats.
ARRAY_FORMS: dict[Function, Function] = {}


def elementwise(function: Function) -> Function:
    """A function of floats, for arrays. It gives NaN where that would raise."""

    def guarded(*arguments: float) -> object:
        with suppress(ArithmeticError, ValueError):
            return function(*arguments)
        return math.nan

    return np.vectorize(guarded, otypes=[float])


def on_arrays(form: Function | None = None) -> Callable[[Function], Callable[..., Any]]:
    """Give a function of floats its form for arrays. The default is `elementwise`."""

    def register(function: Function) -> Callable[..., Any]:
        ARRAY_FORMS[function] = form or elementwise(function)
        return function

    return register


@on_arrays(lambda x: np.greater(x, 0) * 1.0)
def positive(x: float) -> float:
    """A condition, which counts as 1 or 0."""
    return 1.0 if x > 0 else 0.0


@on_arrays(np.where)
def select(test: float, a: float, b: float) -> float:
    """The branch that is not taken may be NaN."""
    return a if test else b


@on_arrays()
def logistic(x: float) -> float:
    """1 / (1 + exp(-x)), without overflow."""
    decay = math.exp(-abs(x))
    return (1.0 if x >= 0 else decay) / (1 + decay)


@on_arrays()
def power_derivative(
    base: float, exponent: float, by_base: int, by_exponent: int
) -> float:
    """Differentiate base**exponent by each, three times in all at most, with the limits at base 0."""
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
        return float(factor * value)
    logarithm = math.log(base)
    return float(
        value
        * logarithm ** (by_exponent - 1)
        * (factor * logarithm + by_exponent * slope)
    )
