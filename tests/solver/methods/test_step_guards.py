"""Pulses, poles and kinks that a step could pass over."""

import math

import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose
from scipy.special import beta, i0e

from ...support import both_backends, model, slowly_both_backends, solver

pytestmark = pytest.mark.filterwarnings("error")
PI, ROOT_PI = math.pi, math.sqrt(math.pi)
PLACE = {"c": 70, "w": 0.01}
LORENTZIAN = 0.01 * (math.atan(7e3) + math.atan(1.3e4))


def area(rate, span=200, keys=None, **options):
    equations, initial = [f"x' = {rate}", "s' = 1"], {"x": 0, "s": 0}
    module = solver(equations, initial, (0, span), parameters=PLACE, **keys or {})
    return module.solve(span, **{"backend": "numpy", **options})


@pytest.mark.parametrize(
    "rate, total",
    [
        ("exp(-((t - 70)/0.1)^2)", 0.1 * ROOT_PI),
        ("exp(-((s - c)/w)^2)", 0.01 * ROOT_PI),
        ("2^(-((t - c)/w)^2)", 0.01 * ROOT_PI / math.sqrt(math.log(2))),
        (
            "exp(-((s - c)^2 + (t - c - 0.03)^2)/w^2)",
            0.01 * math.sqrt(PI / 2) * math.exp(-4.5),
        ),
        ("exp(-((t - c)/w)^4)", 0.02 * math.gamma(1.25)),
        ("exp(-abs(t - c)/w)", 0.02),
        ("exp(-sqrt(((s - c)/w)^2))", 0.02),
        ("1e5*max(0, 1 - ((t - c)/1e-5)^2)", 4 / 3),
        ("(t > c)*(t - c)/w*exp(-max(t - c, 0)/w)", 0.01),
        ("1/(1 + ((t - c)/w)^2)", LORENTZIAN),
        ("w^6/(w^2 + (s - c)^2)^3", 0.01 * 3 * PI / 8),
        ("w^6/(w^2 + (s - c)^2 + (t - c)^2)^3", 0.01 * 3 * PI / 8 / math.sqrt(2)),
        ("sech((t - c)/w)", 0.01 * PI),
        ("1 - tanh((s - c)/w)^2", 0.02),
        ("tanh((t - c)/w) - tanh((t - c - 0.1)/w)", 0.2),
        ("erf((t - c)/w) - erf((t - c - 0.1)/w)", 0.2),
        ("1/(1 + exp((c - s)/w)) - 1/(1 + exp((c + 0.1 - s)/w))", 0.1),
        ("1 + tanh((0.01 - (s - c)^2)/1e-6)", 0.4),
        ("if(exp(-((t - c)/w)^2) > 0.5, 1, 0)", 0.02 * math.sqrt(math.log(2))),
    ],
)
def test_a_narrow_pulse_is_not_stepped_over(rate, total):
    found = area(rate, max_step=np.inf)["x"]
    assert_allclose(found, total, rtol=2e-6, atol=2e-9)


@pytest.mark.parametrize("method", ["dop853", "radau"])
@pytest.mark.parametrize(
    "rate, total",
    [
        ("sin(t)^1000", 6 * beta(0.5, 500.5)),
        ("((1 - cos(s))/2)^(100/w)", 6 * beta(0.5, 10_000.5)),
        ("exp(-1e5*(1 + cos(t)))", 6 * PI * i0e(1e5)),
        ("exp(-((mod(t, 2*pi) - 4)/w)^2)", 0.03 * ROOT_PI),
    ],
)
def test_no_pulse_of_a_train_is_lost(rate, total, method):
    found = area(rate, 6 * PI, method=method, max_step=np.inf)["x"]
    assert_allclose(found, total, rtol=2e-6)


@both_backends
def test_a_pulse_is_found_wherever_the_inputs_put_it(backend):
    keys = {"parameters": PLACE, "definitions": {"z": "(t - c)/w", "bell": "exp(-z^2)"}}
    module = solver("x' = bell", {"x": 0}, (0, 200), **keys)
    values = {"c": [3.3, 70, 123.4, 199], "w": [1e-5, 0.1, 1e-3, 1e-2]}
    batch = module.solve_batch([200], values, order=1, backend=backend, workers=1)
    assert_allclose(batch["x"][:, 0], np.multiply(values["w"], ROOT_PI), rtol=1e-4)
    assert_allclose(batch["dx/dw"], ROOT_PI, rtol=1e-6)
    back = module.solve(0, start=200, backend=backend)
    assert_allclose(back["x"], -0.01 * ROOT_PI, rtol=1e-6)


def test_a_pulse_sets_off_an_event():
    events = [{"when": "exp(-((s - c)/w)^2) > 0.5", "set": {"x": "t"}}]
    found = area("0", keys={"events": events})["x"]
    assert_allclose(found, 70 - 0.01 * math.sqrt(math.log(2)))


@pytest.mark.parametrize(
    "rate",
    [
        "-x*y + sin(t)",
        "-x/(x^2 + y^2)^1.5",
        "exp(-x) + exp(-y)",
        "(x + 40)/(1 - exp(-(x + 40)/10))",
    ],
)
def test_an_ordinary_model_has_nothing_to_watch(rate):
    described = model([f"x' = {rate}", "y' = 1"], {"x": 1, "y": 1})
    assert {f.kind for f in odesmith.derive(described).features} <= {"RADIUS"}


@slowly_both_backends
@pytest.mark.parametrize("half", [1e-3, 1e-6, 1e-9])
def test_a_step_does_not_cross_a_pole(half, backend):
    module = solver("S' = -S/(K + S)", {"S": 100}, (0, 300), parameters={"K": 1})
    found = module.solve([50, 300], {"K": half}, backend=backend)["S"]
    assert_allclose(found, [50 + half * math.log(2), 0], atol=1e-7)


@pytest.mark.parametrize("rate", ["1 + 1e-11/(t - pi/2)", "1 + 1e-11*tan(x)"])
def test_a_weak_pole_on_the_way_is_named(rate):
    module = solver(f"x' = {rate}", {"x": 0}, (0, 3))
    with pytest.raises(module.SolverError, match="pole|singular|not finite") as caught:
        module.solve(3, backend="numpy")
    assert_allclose(caught.value.t, PI / 2)


def test_a_fixed_step_across_a_pole_is_named():
    module = solver("S' = -S/(1e-6 + S)", {"S": 100}, (0, 300), methods=["rk4"])
    with pytest.raises(module.SolverError, match="pole") as caught:
        module.solve(300, step=7, backend="numpy")
    assert caught.value.t == 98


@pytest.mark.parametrize(
    "rate, total",
    [
        ("sin(t - 1)/(t - 1)", 2 * 0.946083070367183),
        ("(s^2 - 1)/(s - 1)", 4),
        ("if(t < 0.5, 1/(t - 1), 0)", math.log(0.5)),
        (
            "atan(1/(s - 0.7))",
            1.3 * math.atan(1 / 1.3)
            - 0.7 * math.atan(1 / 0.7)
            + math.log(2.69 / 1.49) / 2,
        ),
    ],
)
def test_a_divisor_may_change_sign_where_there_is_no_pole(rate, total):
    assert_allclose(area(rate, 2)["x"], total, rtol=1e-6)


def test_a_quotient_of_two_zeros_is_no_pole():
    through = solver("y' = y/t", {"y": -3}, (-1, 1.3))
    assert_allclose(through.solve(1.3, backend="numpy")["y"], 3 * 1.3)
    equations = ["x' = -3*x", "y' = -y", "z' = x*y/(x + y) - z + 1"]
    fading = solver(equations, {"x": 1, "y": 1, "z": 0}, (0, 300))
    assert_allclose(fading.solve(300, backend="numpy")["z"], 1)


def through_the_origin(rate):
    equations = ["x' = v", "y' = 0", f"z' = {rate}"]
    keys = {"parameters": {"v": 1}, "definitions": {"r": "sqrt(x^2 + y^2)"}}
    return solver(equations, {"x": -0.77, "y": 0, "z": 0}, (0, 2), **keys)


@both_backends
def test_a_kink_in_a_root_is_named_where_a_sensitivity_would_jump(backend):
    module = through_the_origin("r")
    found = module.solve(2, order=1, backend=backend)["dz/dv"]
    assert_allclose(found, 2 - 0.77**2, rtol=1e-6)
    with pytest.raises(module.SolverError, match="kink") as caught:
        module.solve(2, order=2, backend=backend)
    assert_allclose(caught.value.t, 0.77)


def test_a_kink_in_a_root_costs_no_accuracy():
    starts = -np.arange(1, 12) / 7
    batch = through_the_origin("r").solve_batch(
        [2], {"x(0)": starts}, backend="numpy", workers=1
    )
    assert_allclose(batch["z"][:, 0], (starts**2 + (2 + starts) ** 2) / 2, rtol=1e-9)


def test_a_root_that_comes_near_zero_or_has_no_kink_is_no_trouble():
    options = {"order": 2, "wrt": "x(0)", "backend": "numpy"}
    near = through_the_origin("r").solve(2, {"y(0)": 1e-7}, **options)
    assert_allclose(near["d2z/dx(0)/dx(0)"], 2, rtol=1e-6)
    drag = through_the_origin("x*r").solve(2, **options)
    assert_allclose(drag["d2z/dx(0)/dx(0)"], 2 * (1.23 - 0.77), rtol=1e-5)


@pytest.mark.parametrize(
    "start, order",
    [("abs(a)", 1), ("max(a, 0)", 1), ("floor(a + b)", 1), ("a*abs(a)", 2)],
)
def test_an_initial_value_at_a_kink_is_named(start, order):
    module = solver("x' = -b*x", {"x": start}, parameters={"a": 0, "b": 1})
    options = {"order": order, "backend": "numpy"}
    with pytest.warns(RuntimeWarning, match="by 'a'.* one-sided"):
        module.solve(1, **options)
    with pytest.warns(RuntimeWarning, match="one-sided"):
        module.solve_batch([1], {"a": [0.5, 0]}, **options)
    module.solve(1, order=order - 1, backend="numpy")
    module.solve(1, {"a": 1e-6}, **options)
    module.solve(1, {"x(0)": 1}, **options)
    module.solve(1, wrt="x(0)", **options)


@pytest.mark.parametrize("method", ["auto", "radau"])
def test_a_pole_nearer_than_atol_does_not_stall_the_steps(method):
    module = solver("S' = -S/(1e-6 + S)", {"S": 100}, (0, 300))
    found = module.solve(300, method=method, atol=1e-4, max_steps=500, backend="numpy")
    assert abs(found["S"][0]) < 1e-6
