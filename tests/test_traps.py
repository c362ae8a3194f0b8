"""Small models on which similar tools give wrong answers."""

import os

import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose
from odesmith.assemble import assembled
from odesmith.targets.full import Layout, module_draft

from .support import (
    TIGHT,
    assert_verified,
    imported,
    model,
    slowly_both_backends,
    solve,
    solver,
)

T = np.array([0.3, 1.0])


def test_a_name_is_a_keyword():
    sol = solve("x' = -lambda*x", {"x": 1}, parameters={"lambda": 0.7})(T, order=1)
    assert_allclose(sol["dx/dlambda"], -T * np.exp(-0.7 * T), rtol=1e-9)


def test_a_name_is_sympys():
    sol = solve("I' = beta*I*(N - I)/N", {"I": 1}, parameters={"beta": 2, "N": 50})(T)
    assert_allclose(sol["I"], 50 / (1 + 49 * np.exp(-2 * T)), rtol=1e-9)


@pytest.mark.parametrize(
    "state, rate",
    [
        *[
            ("x0", "np"),
            ("e", "out"),
            ("h", "f"),
            ("state", "inputs"),
            ("jac", "hess"),
            ("order", "exp"),
        ],
        *[
            ("None", "math"),
            ("α", "gamma"),
            ("µ", "μ"),
            ("x", "x_dot"),
            ("_", "pow"),
            ("d", "dd"),
            ("x₁", "x1"),
        ],
    ],
)
def test_a_name_is_the_generated_codes(state, rate):
    equation = f"{state}'' = -exp(2*log({rate}))*{state} + 0*{state}' + exp(-{state}'^2)*{rate}^0.3*1e-300"
    sol = solve(equation, {state: 1, f"{state}'": 0}, parameters={rate: 2})(T, order=2)
    assert_allclose(sol[state], np.cos(2 * T), rtol=1e-9)
    assert_allclose(
        sol[f"d2{state}/d{rate}/d{rate}"], -(T**2) * np.cos(2 * T), rtol=1e-8
    )


@slowly_both_backends
def test_a_power_at_zero(backend):
    sol = solver("x' = t^n", {"x": 0}, parameters={"n": 2}).solve(
        1, order=2, backend=backend, **TIGHT
    )
    assert_allclose([sol["dx/dn"], sol["d2x/dn/dn"]], [[-1 / 9], [2 / 27]], rtol=1e-9)


def test_a_power_of_a_state_at_zero():
    """y = t^(n+1)/(n+1) for x = t, whatever the exponent."""
    for n in (1, 1.5, 2):
        sol = solve(
            ["x' = c", "y' = x^n"], {"x": 0, "y": 0}, parameters={"n": n, "c": 1}
        )(1, order=2)
        assert_allclose(sol["d2y/dc/dc"], n * (n - 1) / (n + 1), atol=1e-9)
        assert_allclose(sol["d2y/dn/dc"], 1 / (n + 1) ** 2, rtol=1e-8)


def test_drag_from_rest():
    """The speed's derivatives are 0/0 at the start, but the fall is sqrt(g/c) tanh(sqrt(g c) t)."""
    equations = ["u' = -c*u*sqrt(u^2 + v^2)", "v' = g - c*v*sqrt(u^2 + v^2)"]
    sol = solve(equations, {"u": 0, "v": 0}, parameters={"g": 4, "c": 1})(T, order=2)
    assert_allclose(
        sol["dv/dg"], np.tanh(2 * T) / 4 + T / 2 / np.cosh(2 * T) ** 2, rtol=1e-8
    )


def test_a_sensitivity_that_does_not_exist_is_refused():
    module = solver(["x' = 1", "y' = sqrt(x)"], {"x": 0, "y": 0})
    assert_allclose(
        module.solve(1, order=1, wrt=["x(0)"], backend="numpy")["dy/dx(0)"],
        1,
        rtol=1e-6,
    )
    with pytest.raises(module.SolverError, match="derivative by x of the rate of y"):
        module.solve(1, order=2, wrt=["x(0)"], backend="numpy")


def test_an_exponent_that_is_not_asked_for_may_have_a_negative_base():
    sol = solve("x' = k*x^n", {"x": -1}, parameters={"n": 2, "k": 1})(
        T, order=2, wrt=["k"]
    )
    assert_allclose(sol["dx/dk"], T / (1 + T) ** 2, rtol=1e-9)


def test_a_steep_sigmoid_does_not_overflow():
    run = solve(
        "x' = 1/(1 + exp(-k*(t - T)))", {"x": 0}, (0, 10), parameters={"k": 500, "T": 5}
    )
    sol = run(10, order=2)
    assert_allclose([sol["x"], sol["dx/dT"]], [[5], [-1]], rtol=1e-8)


def test_an_input_only_in_an_initial_value():
    sol = solve(["c' = 0", "y' = c - y"], {"c": "p", "y": 0}, parameters={"p": 3})(
        T, order=1
    )
    assert_allclose(sol["dy/dp"], 1 - np.exp(-T), rtol=1e-9)


@pytest.mark.parametrize(
    "number",
    ["1.0000000000000009", "0.1", "1e-300", "123456789012345678901234", "0.0625"],
)
def test_no_digit_is_lost_in_printing(number):
    assert solver(f"x' = {number}*x", {"x": 1}).rhs(0, [1.0])[0] == float(number)


@pytest.mark.slow
@pytest.mark.parametrize("whole", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_long_expression(whole, tmp_path):
    k = np.arange(1, 5001)
    described = model(
        "x' = " + " + ".join(f"1/({n * n} + x)" for n in k), {"x": 0.5}, (0, 0.01)
    )
    if whole:
        module = imported(odesmith.generate(described, tmp_path).module)
    else:
        module = odesmith.build(described)
    assert os.path.getsize(module.__file__) < 2_000_000
    assert_allclose(module.rhs(0, [0.5]), np.sum(1 / (k**2 + 0.5)), rtol=1e-13)
    assert_allclose(
        module.jacobian(0, [0.5]), [[-np.sum((k**2 + 0.5) ** -2)]], rtol=1e-12
    )


def nested(depth):
    definitions = {"u0": "x"} | {
        f"u{k + 1}": f"sin(u{k}) + u{k}/2" for k in range(depth)
    }
    return model(f"x' = -u{depth}", {"x": 0}, definitions=definitions)


def test_nested_definitions():
    assert_allclose(
        odesmith.build(nested(30)).jacobian(0, [0.0]), [[-(1.5**30)]], rtol=1e-13
    )
    sizes = [
        len(module_draft(assembled(odesmith.derive(nested(depth)))).text(Layout.SINGLE))
        for depth in (10, 20, 40)
    ]
    assert sizes[2] - sizes[1] < 2.2 * (sizes[1] - sizes[0])


def test_nested_definitions_pass_their_harness(tmp_path):
    assert_verified(nested(30), tmp_path)


def test_deep_brackets_and_long_products_stay_small():
    deep = model("x' = " + "sin(" * 80 + "x" + ")" * 80, {"x": 1})
    wide = model("x' = " + "*".join(f"(x + {k})" for k in range(1, 81)), {"x": 0})
    assert odesmith.derive(deep).equations.size < 80 * 60
    assert odesmith.derive(wide).equations.size < 80 * 60
    roots = np.arange(1.0, 81)
    assert_allclose(
        odesmith.build(wide).jacobian(0, [0]),
        [[roots.prod() * (1 / roots).sum()]],
        rtol=1e-12,
    )
