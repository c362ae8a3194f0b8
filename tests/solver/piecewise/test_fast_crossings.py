"""Sensitivities across a surface that a very fast state moves."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from ...support import slowly_both_backends, solver

END = 1.7


def timer():
    """z counts the time for which y is above 0.1. But for a delay of about 1/K, y follows c."""
    return solver(
        [
            "c' = exp(-a*t) - 0.3*c",
            "y' = K*(c^2/(1 + c) - y^2 - y)",
            "z' = if(y > 0.1, 1, 0)",
        ],
        {"c": 0, "y": 0, "z": 0},
        (0, 20),
        parameters={"K": 1, "a": 1},
    )


def counted(a):
    def excess(t):
        c = (np.exp(-0.3 * t) - np.exp(-a * t)) / (a - 0.3)
        return c**2 / (1 + c) - 0.11

    return END - brentq(excess, 0, END, xtol=1e-15)


@slowly_both_backends
@pytest.mark.parametrize("rate", [1e6, 1e8, 1e10])
def test_first_derivatives(rate, backend):
    m, slope = timer(), (counted(1.0001) - counted(0.9999)) / 2e-4
    with warnings.catch_warnings(action="error"):
        forward = m.solve([END], {"K": rate}, 1, ["a"], backend=backend)["dz/da"]
        adjoint = m.gradient(
            [END],
            {"z": 1},
            {"K": rate},
            ["a"],
            sensitivities="adjoint",
            backend=backend,
        )
    assert_allclose([forward, adjoint], slope, rtol=1e-5)


def test_second_derivatives_are_right_until_rounding_is_warned_of():
    m, bend = timer(), (counted(1.001) - 2 * counted(1) + counted(0.999)) / 1e-6
    with warnings.catch_warnings(action="error"):
        found = m.solve([END], {"K": 1e5}, 2, ["a"], backend="numpy")
    assert_allclose(found["d2z/da/da"], bend, rtol=1e-4)
    with pytest.warns(RuntimeWarning, match="rounding errors"):
        m.solve([END], {"K": 1e8}, 2, ["a"], backend="numpy")


def test_small_units_are_not_taken_for_stiffness():
    m = solver("x'' = -k*sign(x)", {"x": 3e-8, "x'": 0}, (0, 4), parameters={"k": 1e-8})
    with warnings.catch_warnings(action="error"):
        (event,) = m.solve([4], order=2, backend="numpy").events
    assert_allclose(event.dt["k"], -np.sqrt(6) / 2e-8, rtol=1e-6)
