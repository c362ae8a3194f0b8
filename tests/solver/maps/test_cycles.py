"""Cycles are true ones, and verdicts on them do not depend on units."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ...support import slow, solver

pytestmark = pytest.mark.filterwarnings("error")


@cache
def linear():
    equations = ["x[n+1] = a*x[n] + u*b*y[n]", "y[n+1] = c/u*x[n] + d*y[n]"]
    return solver(equations, {"x": 1, "y": 1}, parameters=dict.fromkeys("abcdu", 1))


@pytest.mark.parametrize("unit", [1, 1e7, 1e-13, 1e20])
@pytest.mark.parametrize(
    "entries, verdict",
    [
        ((1.04, 1, 0, 0.9), "unstable"),
        ((0.99, 1, 0, 0.9), "asymptotically stable"),
        ((1, 1, 0, 1), "unstable"),
        ((1, 1, 0, 0.5), "stable"),
        ((2, -1, 1, 0), "unstable"),
        ((1.8, -0.81, 1, 0), "asymptotically stable"),
        ((0.6, -0.8, 0.8, 0.6), "stable"),
        ((1, 0, 0, 1), "stable"),
        ((1 + 1e-11, 1, 0, 0), "undecided"),
    ],
)
def test_a_verdict_ignores_units(entries, verdict, unit):
    values = {**dict(zip("abcd", entries, strict=True)), "u": unit}
    cycle = linear().periodic_orbit(1, [unit, 1], values, backend="numpy")
    assert cycle.verdict == verdict
    x = cycle.x[0] / [unit, 1]
    assert_allclose(np.reshape(entries, (2, 2)) @ x, x, atol=1e-13)


def test_a_small_state_is_judged_by_its_own_size():
    equations = ["x[n+1] = 3.2*x[n]*(1 - 1e12*x[n])", "y[n+1] = max(y[n]/2, 0) + 1e6"]
    module = solver(equations, {"x": 5e-13, "y": 1})
    cycle = module.periodic_orbit(2, [5e-13, 2e6], backend="numpy")
    assert_allclose(1e12 * cycle.x[:, 0], (4.2 + np.array([-1, 1]) * 0.84**0.5) / 6.4)
    assert (cycle.period, cycle.verdict) == (2, "asymptotically stable")


@pytest.mark.parametrize("period", [25, 60, 250])
def test_a_long_unstable_cycle_is_a_true_one(period):
    """At r = 4 the logistic map is the tent map in other terms, so each step doubles an error."""
    module = solver("x[n+1] = 4*x[n]*(1 - x[n])", {"x": 0.3})
    cycle = module.periodic_orbit(period, 0.3, backend="numpy")
    x = cycle.x[:, 0]
    assert_allclose(4 * x * (1 - x), np.roll(x, -1), atol=1e-11)
    assert_allclose(abs(cycle.multipliers), 2.0**period, rtol=1e-6)
    assert cycle.verdict == "unstable"


@pytest.mark.parametrize(
    "equations, guess",
    [
        (["x[n+1] = x[n] + 1", "y[n+1] = y[n]"], [1e13, 0]),
        (["x[n+1] = x[n] + 1e-9", "y[n+1] = y[n]/2 + 1e9"], [0, 1]),
        (["x[n+1] = x[n] + exp(-x[n])", "y[n+1] = y[n]/2"], [1, 0]),
        (["x[n+1] = x[n] + x[n]^2 + 1e-13", "y[n+1] = 1"], [0.1, 1]),
    ],
)
def test_a_guess_is_never_returned_as_a_cycle(equations, guess):
    module = solver(equations, {"x": 0, "y": 0})
    with pytest.raises(module.SolverError, match="no solution of period 1"):
        module.periodic_orbit(1, guess, backend="numpy")


@slow
def test_a_long_decay_does_not_hide_the_growth_after_it():
    module = solver("x[n+1] = if(mod(n, 90) < 40, 1e-10, 1e9)*x[n]", {"x": 0})
    cycle = module.periodic_orbit(90, 0, backend="numpy")
    assert_allclose(cycle.multipliers, 1e50)
    assert cycle.verdict == "unstable"
