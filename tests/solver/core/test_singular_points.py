"""Ordinary models whose formulas have a root, a guard or a kink that does no harm."""

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import erf, lambertw, sici

from ...support import slowly_both_backends, solve, solver

both_methods = pytest.mark.parametrize("method", ["dop853", "radau"])


@both_methods
def test_a_start_where_a_root_has_an_infinite_slope(method):
    h = (1 + lambertw(-np.exp(-2)).real) ** 2
    assert_allclose(solve("h' = 1 - sqrt(h)", {"h": 0})(2, method=method)["h"], h)


@both_methods
@pytest.mark.parametrize(
    "flow", ["k*sign(a - b)*sqrt(abs(a - b))", "k*if(a > b, (a - b)^p, -(b - a)^p)"]
)
def test_two_tanks_level_out(flow, method):
    """The levels meet at t = 1/k, and c is the integral of their difference."""
    module = solver(
        ["a' = -f", "b' = f", "c' = a - b"],
        {"a": 1, "b": 0, "c": 0},
        definitions={"f": flow},
        parameters={"k": 1, "p": 0.5},
    )
    sol = module.solve(3, order=2, wrt="k", method=method, backend="numpy")
    assert_allclose(sol.x, [[0.5, 0.5, 1 / 3]], atol=1e-8)
    assert_allclose(
        [sol.dx.ravel(), sol.d2x.ravel()], [[0, 0, -1 / 3], [0, 0, 2 / 3]], atol=1e-6
    )


def test_level_tanks_part_again():
    module = solver(
        ["a' = max(t - 2, 0) - f", "b' = f"],
        {"a": 1, "b": 0},
        definitions={"f": "sign(a - b)*sqrt(abs(a - b))"},
    )
    sol = module.solve(3, backend="numpy")
    assert_allclose(sol["a"] - sol["b"], 1 - np.sqrt(3) / 2, rtol=1e-6)


@both_methods
def test_a_flow_through_a_root_reverses(method):
    module = solver("x' = -1 - sign(x)*sqrt(abs(x))", {"x": 1})
    time = 2 - 2 * np.log(2) + 2 * np.log(2) - 1
    assert_allclose(
        module.solve(time, method=method, backend="numpy")["x"], -0.25, rtol=1e-6
    )


def test_odd_functions_of_a_negative_sum():
    run = solve(
        "x' = sin(-t - 1) + tanh(-t - 1) + erf(-t - 1) + coth(pi/3 - k*(t + 2))",
        {"x": 0},
        parameters={"k": 1},
    )

    def rate(t):
        return (
            1 / np.tanh(np.pi / 3 - t - 2) - np.sin(t + 1) - np.tanh(t + 1) - erf(t + 1)
        )

    assert_allclose(run(1, order=2)["x"], quad(rate, 0, 1)[0])


@both_methods
@pytest.mark.parametrize(
    "rate", ["if(t == 0, -y/3, -2*y'/t - y)", "if(t > 0, -2*y'/t - y, -y/3)"]
)
def test_a_guard_for_a_singular_start(rate, method):
    sol = solve(f"y'' = {rate}", {"y": 1, "y'": 0})(
        2, order=1, wrt="y(0)", method=method
    )
    assert_allclose([sol["y"], sol["dy/dy(0)"]], np.sin(2) / 2)


def test_a_guard_on_the_way():
    sol = solve("y' = if(t == 0, 1, sin(t)/t)", {"y": 0}, (-1, 2))(2)
    assert_allclose(sol["y"], sici(1)[0] + sici(2)[0])
    expected = quad(lambda t: (t**3 - 1) / np.sin(t - 1), 0, 2, points=[1])[0]
    assert_allclose(
        solve("y' = if(t == 1, 3, (t^3 - 1)/sin(t - 1))", {"y": 0})(2)["y"], expected
    )


def test_a_guard_does_not_choose_among_many_solutions():
    module = solver("x' = if(t == 0, 3, x/t)", {"x": 0})
    with pytest.raises(module.SolverError, match="not finite"):
        module.solve(1, backend="numpy")


@pytest.mark.parametrize("size", ["SymPy", "sqrt(abs(x)^2 + abs(y)^2 + height^2)"])
def test_a_square_has_no_kink(size):
    """A small height z above a circular orbit oscillates, and does not change its radius at first."""
    if size == "SymPy":
        size = sp.Matrix(sp.symbols("x y z")).norm()
    run = solve(
        [f"{q}'' = -{q}/r^3" for q in "xyz"],
        {"x": 1, "x'": 0, "y": 0, "y'": 1, "z": 0, "z'": 0},
        definitions={"r": size, "height": "abs(z)"},
    )
    smooth = solve(
        [f"{q}'' = -{q}/(x^2 + y^2 + z^2)^1.5" for q in "xyz"],
        {"x": 1, "x'": 0, "y": 0, "y'": 1, "z": 0, "z'": 0},
    )
    got, expected = (each(1, order=2, wrt="z(0)") for each in (run, smooth))
    assert_allclose(got["dz/dz(0)"], np.cos(1))
    assert_allclose(got.d2x, expected.d2x, atol=1e-9)
    assert abs(got["d2x/dz(0)/dz(0)"]) > 0.1


@pytest.mark.parametrize(
    "rate, start, cause",
    [
        ("1e6*(1 - x)", 1.7e9, "resolution of the time"),
        ("1e7*((t > 1.7e9) - x)", 0, "resolution of the time"),
        ("1 + x^2", 0, "blows up"),
    ],
)
def test_a_stall_is_told_from_a_blow_up(rate, start, cause):
    module = solver(f"x' = {rate}", {"x": 0}, (start, 1.7e9 + 10))
    with pytest.raises(module.SolverError, match=cause):
        module.solve(method="radau" if "(t" in rate else "dop853", backend="numpy")


@slowly_both_backends
@pytest.mark.parametrize("method", ["dop853", "radau"])
def test_a_root_of_a_state_that_rests_at_zero_has_finite_sensitivities(method, backend):
    keys = {
        "parameters": {"k": 2, "v": 3, "h": 0.7, "p": 0},
        "definitions": {"c": "a/v"},
    }
    equations = ["a' = if(t > 1, k, 0)", "y' = (c + p)^h + v"]
    module = solver(equations[:1] + ["y' = c^h + v"], {"a": 0, "y": 0}, (0, 2), **keys)
    sol = module.solve([2], order=2, wrt=["k", "v"], method=method, backend=backend)
    area = (2 / 3) ** 0.7 / 1.7
    found = [sol[name][0] for name in ("dy/dk", "dy/dv", "d2y/dk/dv")]
    assert_allclose(
        found, [0.35 * area, 2 - 0.7 * area / 3, -0.49 * area / 6], rtol=1e-5
    )
    # These inputs move the root's argument, and so have no finite derivative.
    module = solver(equations, {"a": 0, "y": 0}, (0, 2), **keys)
    for name in ("a(0)", "p"):
        with pytest.raises(module.SolverError, match="not finite"):
            module.solve([2], order=1, wrt=[name], method=method, backend=backend)


def test_an_output_that_is_a_root_of_a_state_at_rest_has_finite_sensitivities():
    keys = {"parameters": {"v": 3, "h": 0.7}, "outputs": {"effect": "(a/v)^h"}}
    sol = solve("a' = if(t > 1, 3, 0)", {"a": 0}, (0, 2), **keys)([0.5, 2], order=2)
    assert_allclose(sol["deffect/dv"], [0, -0.7 / 3])
    assert_allclose(sol["d2effect/dv/dh"], [0, -1 / 3])
