"""Machines that part from their ideal problems, and verdicts that must not be rosy."""

from functools import cache

import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose
from odesmith.report.errors.lags.stability import Stability
from scipy.integrate import solve_ivp

from ...support import model, solver

pytestmark = pytest.mark.filterwarnings("error")
FINE = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-13}


def lag(size):
    return {"errors": {"e": {"kind": "lambda", "size": size}}}


def end_of(rates, first, end, start=0, **options):
    return solve_ivp(rates, (start, end), first, **FINE, **options).y[:, -1]


def spring(t, y, size=None, wall=0):
    force = -0.1 * y[1] - y[0] - wall * max(y[0] - 1.001, 0)
    return [y[1], force] if size is None else [y[1], y[2], (force - y[2]) / size]


def test_an_event_that_only_the_machine_meets():
    events = [{"when": "x > 1.001", "set": {"x'": "x' - 0.5"}}]
    module = solver(
        "e*x''' + x'' + 0.1*x' + x = 0",
        {"x": 0, "x'": 1.078},
        (0, 3),
        events=events,
        **lag(5e-3),
    )

    def wall(t, y, size):
        return y[0] - 1.001

    wall.terminal = True
    hit = solve_ivp(
        spring,
        (0, 3),
        [0, 1.078, -0.1078],
        events=wall,
        args=(5e-3,),
        max_step=0.01,
        **FINE,
    )
    real = end_of(spring, hit.y[:, -1] - [0, 0.5, 0], 3, hit.t[-1], args=(5e-3,))
    with pytest.warns(module.LagWarning, match="x > 1.001"):
        found = module.lag_error([3]).total[0]
    assert_allclose(found, real[:2] - end_of(spring, [0, 1.078], 3), rtol=1e-6)
    assert found[0] == pytest.approx(-0.4652, abs=1e-4)
    assert not module.lag_error([3], {"e": 1e-4}).warnings


def test_a_kink_that_only_the_machine_meets():
    module = solver(
        "e*x''' + x'' + 0.1*x' + x + 50*max(x - 1.001, 0) = 0",
        {"x": 0, "x'": 1.078},
        (0, 3),
        **lag(5e-3),
    )
    real = end_of(spring, [0, 1.078, -0.1078], 3, args=(5e-3, 50), max_step=0.01)
    with pytest.warns(module.LagWarning, match="called slow"):
        found = module.lag_error([3]).total[0]
    assert_allclose(found, real[:2] - end_of(spring, [0, 1.078], 3), rtol=1e-4)


def test_an_event_that_stops_both_is_no_surprise():
    events = [{"when": "x < 0.5", "stop": True}]
    module = solver("e*x'' + x' = -x", {"x": 1}, (0, 3), events=events, **lag(1e-4))
    found = module.lag_error([3])
    assert_allclose(found.total[0], -1e-4 * np.log(2) / 2, rtol=1e-3)


def ringing(drive, stiffness):
    """The module of x' = drive - x with a ringing z, and perturbed minus ideal at t = 3."""
    equations = [f"x' = {drive} - x", f"e^2*z'' + 0.02*e*z' + ({stiffness})*z = 0"]
    module = solver(equations, {"x": 1, "z": 0.01, "z'": 0}, (0, 3), **lag(0.01))
    terms = eval(f"lambda t, z: ({drive}, {stiffness})", {"cos": np.cos})

    def rates(t, y):
        force, spring = terms(t, y[1])
        return [force - y[0], y[2], -2 * y[2] - 1e4 * spring * y[1]]

    return module, end_of(rates, [1, 0.01, 0], 3)[:2] - [np.exp(-3), 0]


@pytest.mark.parametrize(
    "drive, stiffness, cause",
    [("z", "1 + 0.15*cos(200*t)", "pump"), ("1000*z*z", "1", "nonlinear")],
)
def test_a_layer_that_is_no_sum_of_frozen_modes(drive, stiffness, cause):
    module, expected = ringing(drive, stiffness)
    with pytest.warns(module.LagWarning, match=cause):
        assert_allclose(module.lag_error([3]).total[0], expected, rtol=1e-4)
    if cause == "pump":
        with pytest.warns(module.LagWarning, match="undecided"):
            assert not module.lag_modes(0).fast_stable


def test_a_layer_follows_roots_that_the_ideal_solution_does_not_show():
    module, expected = ringing("z", "1 + 0.3*cos(7*t)")
    x, z = module.lag_error([3]).total[0]
    assert z == pytest.approx(expected[1], rel=0.01)
    assert x == pytest.approx(expected[0], abs=2e-3 * 1e-4)  # its peak is 1e-4


@cache
def bistable():
    return model(
        ["x' = z - x", "e*z' = z - z^3 + 0.1*x"], {"x": 0, "z": 0.5}, **lag(0.01)
    )


@pytest.mark.parametrize("start, ideal", [(0.5, -1), (0.1, 0)])
def test_a_machine_on_another_branch_is_named(start, ideal):
    module, values = odesmith.build(bistable()), {"z(0)": start}
    with pytest.warns(module.LagWarning, match=f"from z = {ideal}.*branch, at z = 1"):
        first, last = module.solve([0, 1], values, backend="numpy").x
    assert first[1] == pytest.approx(ideal)
    with pytest.warns(module.LagWarning, match="another branch"):
        assert not module.lag_modes(0.5, values).stable
    with pytest.warns(module.LagWarning):
        found = module.lag_error([1], values).total[0]
    real = end_of(
        lambda t, y: [y[1] - y[0], 100 * (y[1] - y[1] ** 3 + 0.1 * y[0])], [0, start], 1
    )
    assert_allclose(found, real - last, rtol=1e-6)


def test_the_same_branch_gives_no_warning():
    module = odesmith.build(bistable())
    found = module.solve_batch([0], {"z(0)": [0.9, 3]}, backend="numpy")
    assert_allclose(found["z"], 1)
    with pytest.warns(module.LagWarning, match="another branch"):
        module.solve_batch([0], {"z(0)": [0.5, 3]}, backend="numpy")


@cache
def beside_a_fast_state():
    equations = ["e*x''' + x'' + c*x' + x = 0", "y' = -k*(y - u*x)"]
    return solver(
        equations,
        {"x": 0, "x'": 0, "y": 0},
        parameters={"c": 0, "k": 1e5, "u": 1},
        **lag(0.01),
    )


@pytest.mark.parametrize(
    "k, unit", [(1, 1), (1e5, 1), (1e12, 1e-9), (1e8, 1e12), (-1, 1)]
)
@pytest.mark.parametrize("size", [1e-2, 1e-9])
def test_a_verdict_ignores_an_unrelated_state(k, unit, size):
    """By Routh's test the perturbed system is stable if c > e."""
    for c in (0, size / 2, 2 * size):
        modes = beside_a_fast_state().lag_modes(
            0, {"e": size, "c": c, "k": k, "u": unit}
        )
        assert modes.fast_stable and modes.stable == (c > size)
        assert_allclose(modes.fast, [-1])


def test_a_verdict_ignores_the_units_of_the_solution():
    """The fast root is -(2 + x/u)/e, and x/u = cos(t)."""
    module = solver(
        ["x'' = -x", "e*z' = -(2 + x/u)*z"],
        {"x": "u", "x'": 0, "z": 0},
        (0, 100),
        parameters={"u": 1e-18},
        **lag(1e-3),
    )
    assert_allclose(module.lag_modes(20).fast, -2 - np.cos(20), rtol=1e-7)


def study(described):
    return Stability(described, odesmith.build(described))


def test_the_largest_lag_is_that_of_the_equilibrium():
    """By Routh's test, e m^3 + m^2 + m/5 + 1 is stable for e < 1/5."""
    found = study(
        model(
            "e*x''' + x'' + 0.2*x' + sin(x) = 0", {"x": 2, "x'": 0}, (0, 6), **lag(1e-3)
        )
    )
    assert "e = 0.2," in found.largest_lag()
    assert found.verdict().text.startswith("Stable")


@pytest.mark.parametrize(
    "equations, verdict, largest",
    [
        (["e*x''' + x'' + x = 0", "y' = -1e5*(y - x)"], "Unstable", "No lag keeps"),
        (["e*x''' + x'' + sin(2*x) = cos(t)", "y' = 0"], "Undecided", "undecided"),
    ],
)
def test_the_report_is_no_rosier_than_the_roots(equations, verdict, largest):
    found = study(model(equations, {"x": 1, "x'": 0, "y": 1}, (0, 3), **lag(0.01)))
    assert found.verdict().text.startswith(verdict) and largest in found.largest_lag()
