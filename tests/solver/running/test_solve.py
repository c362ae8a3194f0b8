"""The generated `solve`, against closed forms and reference solutions."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from ...support import (
    ROOT,
    TIGHT,
    both_backends,
    example,
    slowly_both_backends,
    solve,
    solver,
)

REFERENCE = json.loads((ROOT / "benchmarks" / "reference.json").read_text())
both_methods = pytest.mark.parametrize("method", ["dop853", "radau"])


def logistic():
    """x = 1/(1 + (1/a^2 - 1) exp(-r t)), which blows up if x(0) < 0."""
    return solver(
        "x' = r*x*(1 - x)", {"x": "a^2"}, (0, 4), parameters={"r": 1.5, "a": 0.5}
    )


@slowly_both_backends
def test_orbit_matches_its_reference(backend):
    reference, states = REFERENCE["orbit"], ["x", "y", "z", "x'", "y'", "z'"]
    wrt = [f"{state}(0)" for state in states] + ["mu", "J2", "J3", "B"]
    sol = example("orbit").solve(86400, order=2, wrt=wrt, backend=backend)
    assert sol.stats["backend"] == backend
    rows = [sol.states.index(state) for state in states]
    scale = np.array(reference["input_scale"])
    for got, key, factor in (
        (sol.x, "states", 1),
        (sol.dx, "first_order", scale),
        (sol.d2x, "second_order", np.outer(scale, scale)),
    ):
        expected = np.array(reference[key]) * factor
        assert (
            np.abs(got[0, rows] * factor - expected).max()
            < 1e-6 * np.abs(expected).max()
        )


@both_backends
@both_methods
@pytest.mark.parametrize("end", [4, -3])
def test_dense_output_of_every_order_forward_and_backward(backend, method, end):
    t = np.linspace(0, end, 57)
    sol = logistic().solve(
        t, order=2, wrt=["r", "a", "x(0)"], method=method, backend=backend, **TIGHT
    )
    decay = np.exp(-1.5 * t)
    x = 1 / (1 + 3 * decay)
    by_start = 16 * decay * x**2
    twice_by_start = by_start * (32 * decay * x - 8)
    expected = {
        "x": x,
        "dx/dr": t * x * (1 - x),
        "d2x/dr/dr": t**2 * x * (1 - x) * (1 - 2 * x),
        "dx/dx(0)": by_start,
        "dx/da": by_start,
        "d2x/da/dr": t * (1 - 2 * x) * by_start,
        "d2x/dx(0)/da": twice_by_start,
        "d2x/da/da": twice_by_start + 2 * by_start,
    }
    for name, values in expected.items():
        assert_allclose(sol[name], values, rtol=1e-8, atol=1e-9, err_msg=name)
    assert np.array_equal(sol.d2x, sol.d2x.swapaxes(2, 3))


@pytest.mark.parametrize("count", [1, 3, 7, 8, 9, 10])
def test_backends_agree_for_every_width_of_row(count):
    module = example("orbit")
    options = {"order": 2, "wrt": list(module.INPUTS)[-count:], "rtol": 1e-10}
    compiled, plain = (
        module.solve([700, 3000], backend=b, **options) for b in ("numba", "numpy")
    )
    assert np.abs(compiled.d2x - plain.d2x).max() < 1e-9 * np.abs(plain.d2x).max()


def test_a_given_initial_value_depends_on_no_parameter():
    sol = logistic().solve(
        1, {"x(0)": 0.25}, order=2, wrt=["a", "x(0)"], backend="numpy"
    )
    assert sol["dx/da"] == 0 and sol["d2x/da/da"] == 0 and sol["dx/dx(0)"] > 1


def test_start_moves_the_initial_values():
    sol = solve("x' = t", {"x": 1})([2, 1, 0], start=3)
    assert_allclose(sol["x"], 1 + (sol.t**2 - 9) / 2)


@both_backends
def test_no_times_gives_the_steps(backend):
    sol = logistic().solve(max_step=0.01, backend=backend)
    assert (sol.t[0], sol.t[-1], len(sol.t)) == (0, 4, sol.stats["steps"] + 1)
    assert len(sol.t) > 390
    assert_allclose(sol["x"], 1 / (1 + 3 * np.exp(-1.5 * sol.t)), rtol=1e-10)


def test_repeated_times_and_the_start_alone():
    assert_allclose(
        solve("x' = 1", {"x": 2})([0, 0, 1, 1, 2, 2])["x"], [2, 2, 3, 3, 4, 4]
    )
    assert solve("x' = 1", {"x": 2})(0, order=2, wrt="x(0)").dx.tolist() == [[[1.0]]]


@both_methods
@pytest.mark.parametrize("size", [0, 1e-12, 1e9])
def test_a_system_at_rest_whose_sensitivities_move(method, size):
    t = np.linspace(0, 10, 23)
    module = solver(
        ["x' = 40*y + p - q", "y' = -40*x"],
        {"x": 0, "y": 0},
        parameters={"p": size, "q": size},
    )
    sol = module.solve(t, order=1, method=method, backend="numpy")
    assert not sol.x.any()
    assert_allclose(sol["dx/dp"], np.sin(40 * t) / 40, atol=1e-7)


def test_a_late_smooth_pulse_is_not_stepped_over():
    sol = solver("x' = exp(-((t - 70)/0.2)^2)", {"x": 0}, (0, 100)).solve(
        100, backend="numpy"
    )
    assert_allclose(sol["x"], 0.2 * np.sqrt(np.pi), rtol=1e-7)


@both_backends
@both_methods
def test_blow_up_keeps_the_partial_result(backend, method):
    module = logistic()
    with pytest.raises(module.SolverError, match="blows up|not finite") as caught:
        module.solve([0.1, 0.2, 3], {"x(0)": -1}, method=method, backend=backend)
    assert_allclose(caught.value.t, np.log(2) / 1.5, rtol=1e-6)
    assert_allclose(
        caught.value.partial["x"],
        1 / (1 - 2 * np.exp(-1.5 * np.array([0.1, 0.2]))),
        rtol=1e-6,
    )


@pytest.mark.parametrize(
    "rate", ["log(1 - t)", "sqrt(1 - t)", "(1 - t)^1.7", "asin(t)"]
)
def test_a_domain_error_is_never_a_nan(rate):
    module = solver(f"x' = {rate}", {"x": 0})
    with pytest.raises(module.SolverError) as caught:
        module.solve([0.5, 2], backend="numpy")
    assert_allclose(caught.value.t, 1, rtol=1e-9)
    assert (
        caught.value.partial.t.tolist() == [0.5]
        and np.isfinite(caught.value.partial.x).all()
    )


def test_a_bad_start_is_named():
    module = solver("x' = -x/m", {"x": "sqrt(k)"}, parameters={"m": 1, "k": 1})
    for values, cause in (
        ({"m": 0}, "rate of x is not finite"),
        ({"k": -1}, "initial value of x"),
    ):
        with pytest.raises(module.SolverError, match=cause):
            module.solve(1, values, backend="numpy")


def test_too_many_steps_is_an_error_not_a_hang():
    with pytest.raises(logistic().SolverError, match="max_steps"):
        logistic().solve(4, max_steps=3, backend="numpy")


@pytest.mark.parametrize(
    "options, message",
    [
        ({"values": {"rr": 1}}, "did you mean 'r'"),
        ({"values": {"x": 1}}, r"did you mean 'x\(0\)'"),
        ({"values": {"r": np.nan}}, "finite"),
        ({"values": {"r": "2"}}, "finite"),
        ({"values": {"r": [1, 2]}}, "finite"),
        ({"values": [1]}, "must map"),
        ({"order": 4}, "0, 1, 2 or 3"),
        ({"order": 3}, "needs a module generated with order = 3"),
        ({"order": 1, "wrt": ["q"]}, "unknown input"),
        ({"order": 1, "wrt": ["r", "r"]}, "twice"),
        ({"t": [2, 1, 3]}, "in order"),
        ({"t": [-1, 1]}, "in order"),
        ({"t": []}, "one or more"),
        ({"t": [[1, 2]]}, "list"),
        ({"t": [1, np.inf]}, "finite"),
        ({"method": "rk45"}, "unknown method"),
        ({"backend": "jax"}, "backend"),
        ({"rtol": 0}, "rtol"),
        ({"atol": -1}, "atol"),
        ({"atol": [1, 2]}, "atol"),
        ({"step": 0.1}, "max_step"),
    ],
)
def test_a_bad_argument_raises_value_error(options, message):
    with pytest.raises(ValueError, match=message):
        logistic().solve(**{"backend": "numpy", **options})


def test_an_order_that_was_not_emitted_is_refused():
    with pytest.raises(ValueError, match="generated with order = 2"):
        solver("x' = -x", {"x": 1}, order=1).solve(order=2)


def test_a_quantity_that_was_not_computed_says_how_to_get_it():
    sol = logistic().solve(1, order=1, backend="numpy")
    for name, message in (
        ("d2x/dr/dr", "order=2"),
        ("dx/dx(0)", "in wrt"),
        ("dy/dr", "dx/dr"),
    ):
        with pytest.raises(KeyError, match=message):
            sol[name]
    assert list(sol) == ["x", "dx/dr", "dx/da"]


def test_results_and_errors_pickle():
    module = logistic()
    sol = module.solve([1, 2], order=2, backend="numpy")
    copy = pickle.loads(pickle.dumps(module.SolverError(1.0, "why", sol)))
    assert (
        np.array_equal(copy.partial["d2x/dr/da"], sol["d2x/dr/da"])
        and copy.cause == "why"
    )


def test_rhs_and_jacobian_serve_scipy():
    module = logistic()
    found = solve_ivp(
        module.rhs,
        (0, 2),
        [0.5],
        "Radau",
        jac=module.jacobian,
        args=({"r": 1},),
        rtol=1e-10,
        atol=1e-12,
    )
    assert_allclose(found.y[0, -1], 1 / (1 + np.exp(-2)), rtol=1e-8)


def test_a_third_order_equation_and_the_order_of_states():
    sol = solve(["y' = x''", "x''' = x"], {"x''": 1, "y": 1, "x": 1, "x'": 1})(1)
    assert sol.states == ("x", "x'", "x''", "y")
    assert_allclose(sol.x, np.full((1, 4), np.e), rtol=1e-10)


def test_planets_come_back_to_their_start():
    module = example("planets")
    there = module.solve(36500, backend="numpy", **TIGHT)
    values = {f"{name}(0)": there[name][0] for name in there.states}
    back = module.solve(0, values, start=36500, backend="numpy", **TIGHT)
    assert_allclose(
        back.x[0], [module.INPUTS[f"{name}(0)"] for name in back.states], rtol=1e-6
    )


def test_looking_a_quantity_up_does_not_scan_the_names():
    class Name(str):
        compared = 0
        __hash__ = str.__hash__

        def __eq__(self, other):
            Name.compared += 1
            return str(self) == other

    names = tuple(Name(f"x{k}") for k in range(2000))
    solution = logistic().Solution(
        np.zeros(1), np.arange(2001.0)[None], names, (), 0, {}
    )
    assert {**solution}["x1999"] == 2000 and Name.compared < 10 * len(names)
