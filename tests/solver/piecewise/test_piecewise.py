"""Switches and events. The first seven tests are traps that similar tools fall into."""

import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose

from ...support import (
    EXAMPLES,
    TIGHT,
    assert_verified,
    both_backends,
    example,
    model,
    slow,
    solve,
    solver,
)

T = np.array([0.3, 1.0, 2.5])
both_methods = pytest.mark.parametrize("method", ["dop853", "radau"])


def test_a_kink():
    sol = solve("x' = -x*abs(x)", {"x": -1})(T, order=2, wrt="x(0)")
    assert_allclose(
        [sol["x"], sol["dx/dx(0)"], sol["d2x/dx(0)/dx(0)"]],
        [-1 / (1 + T), 1 / (1 + T) ** 2, 2 * T / (1 + T) ** 3],
        rtol=1e-8,
    )


@pytest.mark.filterwarnings("error")
def test_an_unused_branch_is_singular():
    assert_allclose(
        solve("x' = if(t < 1, 2, 2/t)", {"x": 0})(T)["x"],
        [0.6, 2, 2 + 2 * np.log(2.5)],
        rtol=1e-9,
    )
    run = solve(
        "x' = if(t < T, 0, rate)",
        {"x": 0},
        parameters={"T": 2, "k": 1},
        definitions={"rate": "sqrt(k*(t - 1))"},
    )
    assert_allclose(run(5, order=2)["d2x/dT/dk"], -0.5, rtol=1e-8)


@both_methods
def test_a_switch_time_is_an_input(method):
    sol = solve("x' = -k*x*heaviside(T - t)", {"x": 1}, parameters={"k": 2, "T": 0.7})(
        T, order=2, method=method
    )
    assert_allclose(sol["dx/dT"], [0, -2 * np.exp(-1.4), -2 * np.exp(-1.4)], rtol=1e-8)
    assert_allclose(
        sol.d2x[-1, 0], np.exp(-1.4) * np.array([[0.49, 0.4], [0.4, 4]]), rtol=1e-8
    )


def test_a_threshold_is_an_input():
    sol = solve("x' = 1 + heaviside(x - a)", {"x": 0}, parameters={"a": 0.5})(
        T, order=2
    )
    assert_allclose(sol["dx/da"], [0, -1, -1], atol=1e-12)
    assert [(event.name, event.kind) for event in sol.events] == [
        ("heaviside(-a + x)", "switch")
    ]
    assert_allclose([sol.events[0].t, sol.events[0].dt["a"]], [0.5, 1])


@pytest.mark.parametrize(
    "rate, total",
    [
        ("if(t > 5 and t < 5.01, 100, 0)", 1),
        ("if(abs(t - 5.3) < 1e-6, 5e5, 0)", 1),
        ("100*((t - 5.3)^2 < 0.005^2)", 1),
        ("heaviside(sin(20*pi*t) - 0.999)", 10 * np.arccos(0.999) / np.pi),
    ],
)
def test_a_short_pulse(rate, total):
    assert_allclose(
        solver(f"x' = {rate}", {"x": 0}).solve(10, backend="numpy")["x"],
        total,
        rtol=1e-8,
    )


@both_methods
def test_two_crossings_in_one_step(method):
    run = solve(
        "x' = 2*(t - 5)", {"x": 24.99}, events=[{"when": "x < 0"}, {"when": "x > 0"}]
    )
    sol = run(10, method=method, max_step=np.inf)
    assert [event.name for event in sol.events] == ["x < 0", "x > 0"]
    assert_allclose([event.t for event in sol.events], [4.9, 5.1], rtol=1e-10)


def test_precedence_in_printing():
    assert_allclose(
        solve("x' = -2*mod(t, 3)", {"x": 0})([3, 7])["x"], [-9, -19], rtol=1e-11
    )


@pytest.mark.parametrize(
    "rate, total",
    [
        ("floor(t)", 3),
        ("ceil(t) + floor(-t)", 0),
        ("min(t, 1, 2.5 - t)", 0.5 + 0.5 + 0.5 - 0.125),
        ("max(t, 2)", 6.5),
        ("sign(t - 1)", 1),
        ("(t < 1 or t >= 2.5) + (not t <= 2)", 2.5),
        ("if(1 < t <= 2, abs(-3), 0)", 3),
        ("sqrt(max(1 - t, 0)) + sqrt(abs(t - 2))", 2 / 3 * (2 + 2**1.5)),
    ],
)
def test_every_switching_function_forward_and_backward(rate, total):
    run = solve(f"x' = {rate}", {"x": 0})
    assert_allclose([run(3)["x"], -run(0, start=3)["x"]], total, atol=1e-9)


@pytest.mark.parametrize(
    "backend, method",
    [
        ("numpy", "dop853"),
        ("numpy", "radau"),
        ("numba", "dop853"),
        pytest.param("numba", "radau", marks=slow),
    ],
)
def test_many_bounces_to_second_order(backend, method):
    """After the n-th bounce, y is known in closed form, and so are its derivatives."""
    import sympy as sp

    g, e, height = inputs = sp.symbols("g e height")
    fall = sp.sqrt(2 * height / g)
    since = sp.Rational(33, 10) - fall * (1 + 2 * sum(e**k for k in range(1, 7)))
    y, at = e**7 * g * fall * since - g * since**2 / 2, {g: 9.81, e: 0.8, height: 1}
    sol = example("bounce").solve(3.3, order=2, method=method, backend=backend, **TIGHT)
    assert len(sol.events) == 7
    assert_allclose(
        sol.d2x[0, 0], np.array(sp.hessian(y, inputs).subs(at), float), rtol=1e-8
    )


@both_backends
def test_bounces_pile_up(backend):
    module = example("bounce")
    for e in (0.8, 0.01, 0):
        with pytest.raises(module.SolverError, match="'y < 0' pile up") as caught:
            module.solve(10, {"e": e}, backend=backend)
        assert_allclose(
            caught.value.t, np.sqrt(2 / 9.81) * (1 + e) / (1 - e), atol=1e-3
        )
    steps = module.solve(t=None, values={"e": 1, "height": 1e-5}, backend=backend)
    assert len(steps.events) == 350 and steps["y"].min() > -1e-15


@pytest.mark.parametrize(
    "equation, initial, keys, cause, time",
    [
        ("x' = 1.5 - floor(x)", {"x": 1}, {}, r"sliding: .* 'floor\(x\)'", 2),
        (
            "x'' = -2*sign(x) - sign(x')",
            {"x": 1, "x'": 0},
            {},
            "pile up",
            np.sqrt(2) * 4 / 3 / (1 - 3**-0.5),
        ),
        (
            "x'' = -x",
            {"x": 0, "x'": 1},
            {"events": [{"when": "x > 1", "set": {"x": 0}}]},
            "grazing: .* 'x",
            np.pi / 2,
        ),
        ("x'' = -x + 5*(x > 1)", {"x": 0, "x'": 1}, {}, "grazing", np.pi / 2),
    ],
)
@both_methods
def test_trouble_is_named_with_its_time(equation, initial, keys, cause, time, method):
    module = solver(equation, initial, **keys)
    with pytest.raises(module.SolverError, match=cause) as caught:
        module.solve(10, method=method, backend="numpy")
    assert_allclose(caught.value.t, time, atol=1e-3)


def test_harmless_touches_and_rests_are_not_trouble():
    assert_allclose(
        solve("x'' = -min(x, 1)", {"x": 0, "x'": 1})(10)["x"], np.sin(10), rtol=1e-9
    )
    assert_allclose(
        solve("x' = -abs(x)", {"x": 1})(100, order=1, wrt="x(0)").dx, 0, atol=1e-12
    )
    filling = solve("x' = if(x < top, r, 0)", {"x": 0}, parameters={"top": 1, "r": 2})(
        3, order=2
    )
    assert_allclose(
        [filling["x"], filling["dx/dtop"], filling["dx/dr"]],
        [[1], [1], [0]],
        atol=1e-12,
    )
    assert_allclose(
        solve("h' = -sqrt(max(h, 0))", {"h": 1})([1, 3])["h"], [0.25, 0], atol=1e-10
    )
    assert solve("x' = -k*sign(x)", {"x": 0}, parameters={"k": 1})(1, order=2).dx == 0


@pytest.mark.parametrize(
    "equation, wrt",
    [("x' = 1 + heaviside(x)", "x(0)"), ("x' = a - abs(x)", "a"), ("x' = abs(a)", "a")],
)
def test_a_one_sided_derivative_is_refused(equation, wrt):
    module = solver(equation, {"x": 0}, parameters={"a": 0})
    with pytest.raises(module.SolverError, match="one-sided"):
        module.solve(1, order=1, wrt=wrt, backend="numpy")


def test_a_stop_ends_the_solution():
    module = solver(
        "y'' = -g",
        {"y": 2, "y'": 0},
        (0, 5),
        parameters={"g": 1},
        events=[{"when": "y < 0", "stop": True}],
    )
    sol = module.solve([1, 3, 4], order=1, backend="numpy")
    assert_allclose([sol.t, sol["dy/dg"]], [[1, 2], [-0.5, -2]])
    assert sol.events[0].kind == "stop" and np.isclose(sol.events[0].dt["g"], -1)
    batch = module.solve_batch([1, 3], {"g": [1, 0.1]}, backend="numpy")
    assert batch.ok.all()
    assert_allclose([batch.reached, batch["y"][:, 1]], [[2, 3], [np.nan, 1.55]])


def test_a_reset_that_moves_other_switches():
    """A sawtooth of period a/r, which feeds y only while it is above a/2."""
    run = solve(
        ["x' = r", "y' = (x > a/2) + 0*max(x, 0)"],
        {"x": 0, "y": 0},
        parameters={"r": 1, "a": 1},
        events=[{"when": "x == a", "set": {"x": 0}}],
    )
    sol = run(3.2, order=2)
    assert_allclose(
        [sol["y"], sol["dy/da"], sol["d2y/da/dr"], sol["dx/da"]],
        [[1.5], [1.5], [-1.5], [-3]],
        rtol=1e-9,
    )


def test_beta_errors_at_any_time():
    """1/x grows at the rate 1, and each kick adds to x."""
    errors = {
        "a": {"kind": "beta", "state": "x"},
        "b": {"kind": "beta", "state": "x", "at": 1},
        "c": {"kind": "beta", "state": "x", "at": 1},
    }
    run = solve("x' = -x^2", {"x": 1}, (0, 3), errors=errors)
    sol = run([0, 0.5, 1, 3], order=2)
    assert_allclose(sol["dx/da"], 1 / (1 + sol.t) ** 2, rtol=1e-9)
    assert_allclose(sol["dx/db"], [0, 0, 1, 0.25], rtol=1e-9)
    assert_allclose(
        [sol["d2x/db/dc"][-1], sol["d2x/da/db"][-1]], [-0.5, -0.125], rtol=1e-8
    )
    assert_allclose(run(3, {"b": 0.5})["x"], 1 / 3, rtol=1e-9)
    assert_allclose(run(0.5, {"b": 0.5, "x(0)": 1 / 3}, start=3)["x"], 2 / 3, rtol=1e-9)


def test_resets_cannot_run_backward():
    with pytest.raises(ValueError, match="against the direction"):
        example("bounce").solve(-1)


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"events": [{"when": "x"}]}, "needs a condition"),
        ({"events": [{"when": "x < 0", "set": {"xx": 1}}]}, "did you mean 'x'"),
        ({"events": [{"when": "x < 0", "set": {"x'": 1}}]}, "cannot be made to jump"),
        ({"events": [{"when": "x < 0", "stop": "yes"}]}, "true or false"),
        ({"errors": {"b": {"kind": "beta", "at": 1}}}, "'state' is missing"),
        (
            {"errors": {"b": {"kind": "noise", "state": "y", "intensity": 1}}},
            "unknown state",
        ),
    ],
)
def test_mistakes(keys, message):
    with pytest.raises(odesmith.ModelError, match=message):
        model("x' = -x", {"x": 1}, **keys)


MODELS = {
    "backlash": odesmith.load(EXAMPLES / "backlash.toml"),
    "bounce": odesmith.load(EXAMPLES / "bounce.toml"),
    "friction": model(
        "x'' = -k*x - mu*sign(x') - c*x'*abs(x')",
        {"x": 3, "x'": 0},
        (0, 8),
        parameters={"k": 1, "mu": 0.1, "c": 0.05},
    ),
    "hysteresis in a rate": model(
        "x' = cos(w*t) - x + b*sign(x')",
        {"x": 0},
        (0, 8),
        parameters={"w": 1, "b": 0.1},
    ),
    "an algebraic surface": model(
        ["x' = a - z*(1 + (z > b))/4", "z + z^3 = x + sin(t)"],
        {"x": 1, "z": 0},
        (0, 0.8),
        parameters={"a": 1, "b": 0.8},
        events=[{"when": "z > 0.95", "set": {"x": "x*z/(2 + a)"}}],
        errors={"kick": {"kind": "beta", "state": "x", "at": 0.3}},
    ),
    "stiff": model(
        ["x' = -1e5*(x - y^2)", "y' = u - min(x, top)"],
        {"x": 0, "y": 0},
        (0, 4),
        parameters={"top": 0.3, "T": 2},
        definitions={"on": "t < T", "u": "if(on, 1, 0.1)"},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(k, marks=[slow] * ("algebraic" in k or k == "stiff"))
        for k in MODELS
    ],
)
def test_a_piecewise_model_passes_its_harness(name, tmp_path):
    result = assert_verified(MODELS[name], tmp_path)
    assert [
        check.outcome for check in result.checks if "changed inputs" in check.title
    ] == ["passed"] * 2


PI = np.pi


@pytest.mark.parametrize(
    "rate, end, exact",
    [
        (
            "atan2(sin(w*t), cos(w*t))",
            4,
            [8 - 2 * PI * (4 - PI), 8 - 2 * PI**2, 4 * PI**2],
        ),
        ("atan(tan(w*t))", 2, [2 - PI * (2 - PI / 2), 2 - PI**2 / 2, PI**2]),
        ("asin(sin(w*t))", 2, [2 * PI - 2 - PI**2 / 4, PI**2 / 4 - 2, -(PI**2) / 2]),
        ("acos(cos(w*t))", 4, [8 * PI - 8 - PI**2, PI**2 - 8, -2 * PI**2]),
        ("sqrt((t - w)^2)", 3, [2.5, -1, 2]),
    ],
)
def test_surfaces_inside_elementary_functions(rate, end, exact):
    m = solver(f"x' = {rate}", {"x": 0}, (0, end), parameters={"w": 1})
    sol = m.solve(end, order=2, backend="numpy")
    assert_allclose([sol.x.item(), sol.dx.item(), sol.d2x.item()], exact, rtol=1e-7)


@pytest.mark.parametrize("place", ["x", "a*t"])
def test_a_surface_with_a_triple_zero_is_passed_or_named(place):
    m = solver(
        ["x' = a", f"y' = sign(({place} - 1)^3)"],
        {"x": 0, "y": 0},
        (0, 2),
        parameters={"a": 1.2},
    )
    try:
        sol = m.solve(2, order=1, backend="numpy")
    except m.SolverError as error:
        assert "grazing" in error.cause and error.t == pytest.approx(1 / 1.2, abs=1e-3)
    else:
        assert_allclose(
            [sol["y"], sol["dy/da"]], [[2 - 2 / 1.2], [2 / 1.44]], rtol=1e-6
        )
