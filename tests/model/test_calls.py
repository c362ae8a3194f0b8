"""Calls of what is not a function, and of functions of a negative sum."""

import math
import re

import numpy as np
import odesmith
import pytest
from scipy import special

from ..support import assert_verified, model, slowly_both_backends


def read(equation):
    return model(equation, {"x": 0}, parameters={"k": 1}, definitions={"g": "x"})


@pytest.mark.parametrize(
    ("equation", "hint"),
    [
        ("x' = -x(t - 1)", "delays are not supported"),
        ("x' = -x'(t - k)", "delays are not supported"),
        ("x' = delay(x, 1)", "delays are not supported"),
        ("x' = clamp(x, 0, 1)", "unknown function 'clamp'; write clip(x, low, high)"),
        ("x' = logit(x)", "write log(x/(1 - x))"),
        ("x' = thrust(x, 2)", "unknown function 'thrust'; define it in [functions]"),
        ("x' = Sin(x)", "did you mean 'sin'?"),
        ("x' = -x(t)", "write x with no (t)"),
        ("x' = x(0)", "at a fixed time"),
        ("x(n+1) = x(n)/2", "write x[n+1]"),
        ("x[n+1] = x(n-1)", "write x[n-1]"),
        ("x' = g(x, 1)", "takes no arguments"),
        ("x' = np.exp(x)", "with no 'np.'"),
        ("x' = x(1 - x)", "write x*(...)"),
        ("x' = k(t - 1)", "write k*(...)"),
    ],
)
def test_the_hint_fits(equation, hint):
    with pytest.raises(odesmith.ModelError, match=re.escape(hint)) as caught:
        read(equation)
    assert ("*(...)" in str(caught.value)) == ("*(...)" in hint)
    assert str(caught.value).startswith("equation 1: ")


@pytest.mark.parametrize("name", ["sin", "cos", "tanh", "atan", "erfc"])
@pytest.mark.parametrize("argument", ["1 - x - k", "-(1 - x - k)", "pi + t - x - k"])
def test_a_function_of_a_mostly_negative_sum(name, argument):
    point = {"x": 0.3, "k": 0.4, "t": 0.2}
    found = read(f"x' = {name}({argument})").equations[0].rhs.subs(point)
    expected = getattr(math, name)(eval(argument, {"pi": math.pi, **point}))
    assert float(found) == pytest.approx(expected)


@slowly_both_backends
def test_the_inverse_of_erfc(backend, tmp_path):
    """With u = erfcinv(k*t + c), x is exp(-u^2) / (k*sqrt(pi)) less its first value."""
    described = model(
        "x' = erfcinv(k*t + c)", {"x": 0}, parameters={"k": 1.9, "c": 1e-3}
    )
    found = odesmith.build(described).solve(1, order=2, wrt=["c"], backend=backend)
    u = special.erfcinv([1e-3, 1.901])
    expected = {
        "x": np.exp(-(u**2)) / np.sqrt(np.pi),
        "dx/dc": u,
        "d2x/dc/dc": -np.sqrt(np.pi) / 2 * np.exp(u**2),
    }
    for name, (first, last) in expected.items():
        assert found[name] == pytest.approx((last - first) / 1.9, rel=1e-6)
    if backend == "numba":
        assert_verified(described, tmp_path)
