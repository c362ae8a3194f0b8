"""Gauss and Jackson's methods, against closed forms and published weights."""

import json
from functools import cache, partial

import numpy as np
import odesmith
import pytest
import sympy as sp
from odesmith.derive.methods import second_order
from odesmith.derive.methods.analysis import analyse
from odesmith.derive.methods.schemes import gauss_jackson

from ...support import (
    assert_verified,
    command,
    failed_case,
    model,
    slow,
    solver,
    write_sources,
)

METHODS = {order: f"gauss-jackson{order}" for order in (4, 6, 8)}
each_order = pytest.mark.parametrize("order", METHODS)


def on_numpy(module, order, **options):
    return partial(module.solve, method=METHODS[order], backend="numpy", **options)


def errors(found, expected):
    parts = found.x, *((found.dx, found.d2x) if found.order == 2 else ())
    return np.array([abs(a - b).max() for a, b in zip(parts, expected, strict=True)])


def measured(solve, expected, h):
    coarse, fine = (errors(solve(step=step), expected) for step in (h, h / 2))
    return np.log2(coarse / fine)


def closed_form(states, t, value):
    """Formulas in t and k, with their two derivatives by k, shaped like a solution."""
    time, k = sp.symbols("t k")
    found = [
        sp.lambdify((time, k), [sp.sympify(x).diff(k, n) for x in states])
        for n in range(3)
    ]
    return [
        np.array([f(at, value) for at in t], dtype=float).reshape(len(t), -1, *[1] * n)
        for n, f in enumerate(found)
    ]


def with_rate(x):
    return [x, sp.sympify(x).diff("t")]


@cache
def damped():
    return solver(
        "x'' + x'/10 + (k^2 + 1/400)*x = 0",
        {"x": 1, "x'": -0.05},
        (0, 30),
        parameters={"k": 1},
        methods=["dop853", *METHODS.values()],
    )


def damped_form(t):
    return closed_form(with_rate("exp(-t/20)*cos(k*t)"), t, 1)


def test_published_weights():
    """Numerov's formula, and the series in backward differences of Henrici's tables."""
    assert [12 * c for c in gauss_jackson(4).cowell] == [1, 10, 1]
    for weights, series in (
        (gauss_jackson(8).positions, "1/12 0 -1/240 -1/240 -221/60480 -19/6048"),
        (
            gauss_jackson(8).velocities,
            "1/2 -1/12 -1/24 -19/720 -3/160 -863/60480 -275/24192",
        ),
    ):
        d = sp.Symbol("d")
        found = sp.Poly(sum(w * (1 - d) ** j for j, w in enumerate(weights)), d)
        assert found.all_coeffs()[::-1] == list(map(sp.Rational, series.split()))


@each_order
def test_order_with_drag_off_the_grid(order):
    t = 20 * np.sqrt(np.linspace(0.001, 0.99, 17))
    solve = on_numpy(damped(), order, t=t, wrt=["k"])
    found = measured(partial(solve, order=2), damped_form(t), 0.16)
    assert found == pytest.approx([order] * 3, abs=0.5)


@each_order
def test_order_on_a_kepler_ellipse(order):
    """The times come from Kepler's equation, for the eccentricity 0.2."""
    e, anomaly = 0.2, np.linspace(0.3, 6, 9)
    b, cos, sin = np.sqrt(1 - e**2), np.cos(anomaly), np.sin(anomaly)
    exact = [cos - e, -sin / (1 - e * cos), b * sin, b * cos / (1 - e * cos)]
    module = solver(
        [f"{x}'' = -{x}/(x^2 + y^2)^1.5" for x in "xy"],
        {"x": 1 - e, "x'": 0, "y": 0, "y'": b / (1 - e)},
        methods=[METHODS[order]],
        order=0,
    )
    solve = partial(module.solve, anomaly - e * sin, backend="numpy")
    found = measured(solve, [np.transpose(exact)], 0.04)
    assert found == pytest.approx([order], abs=0.5)


@pytest.mark.parametrize(
    "options",
    [{}, pytest.param({"corrections": 2, "linear_corrector": False}, marks=slow)],
)
def test_a_mass_matrix_among_equations_of_other_orders(options):
    """x = cos kt drives an algebraic variable, and equations of first and third order."""
    module = solver(
        [
            "(2 + x)*x'' + w' = -(2 + x)*k^2*x + x",
            "x'' + 3*w' = (3 - k^2)*x",
            "z^3 + z = x^3 + x",
            "u''' = -k^2*u' + z - x",
        ],
        {"x": 1, "x'": 0, "w": 0, "z": 1, "u": 0, "u'": "k", "u''": 0},
        parameters={"k": 1},
        methods=[METHODS[6]],
    )
    t, sine = [0.3, 2.71, 4.9], with_rate("sin(k*t)")
    forms = [*with_rate("cos(k*t)"), "sin(k*t)/k", "cos(k*t)", *sine, sine[1].diff("t")]
    solve = partial(on_numpy(module, 6, t=t, wrt=["k"], **options), order=2)
    found = measured(solve, closed_form(forms, t, 1), 0.06)
    assert found == pytest.approx([6] * 3, abs=0.5)


@pytest.mark.parametrize("order", [6, *(pytest.param(k, marks=slow) for k in (4, 8))])
def test_order_after_a_beta_error_and_backward(order):
    module = solver(
        "x'' = -k^2*x",
        {"x": 1, "x'": 0},
        (0, 24),
        parameters={"k": 1},
        errors={"a": {"kind": "beta", "state": "x'", "at": 3.217}},
        methods=[METHODS[order]],
    )
    t = np.linspace(3.3, 23.9, 13)
    after = with_rate("cos(k*t) + sin(k*(t - 3.217))/(2*k)")
    solve = partial(on_numpy(module, order), t, {"a": 0.5}, 2, ["k"])
    found = measured(solve, closed_form(after, t, 1), order / 50)
    assert found == pytest.approx([order] * 3, abs=0.5)
    end, t = closed_form(after, [11.9], 1)[0][0], [-5.5, -8.01, -9.9]
    solve = partial(on_numpy(module, order), t, {"a": 0.5}, start=11.9, x0=end)
    found = measured(solve, closed_form(with_rate("cos(t)"), t, 1)[:1], order / 50)
    assert found == pytest.approx([order], abs=0.5)


@pytest.mark.parametrize("order", [4, *(pytest.param(k, marks=slow) for k in (6, 8))])
def test_order_after_an_event(order):
    module = solver(
        "x'' = -k^2*x",
        {"x": 1, "x'": 0},
        (0, 9),
        parameters={"k": 0.5},
        events=[{"when": "x < 0", "set": {"x'": "-0.8*x'"}}],
        methods=[METHODS[order]],
    )
    t = [5.13, 7.4]
    solve = partial(on_numpy(module, order), t, None, 2, ["k"])
    found = measured(solve, closed_form(with_rate("-0.8*cos(k*t)"), t, 0.5), 0.3)
    assert found == pytest.approx([order] * 3, abs=0.5)


@pytest.mark.parametrize(
    "options, orders",
    [
        ({"sensitivity_order": 3}, [6, 3, 3]),
        pytest.param({"corrections": 1}, [6, 6, 6], marks=slow),
        ({"corrections": 1, "linear_corrector": False}, [6, 6, 6]),
    ],
)
def test_options_of_the_corrector(options, orders):
    t = [7.3, 12]
    solve = partial(on_numpy(damped(), 6, t=t, wrt=["k"], **options), order=2)
    assert measured(solve, damped_form(t), 0.08) == pytest.approx(orders, abs=0.5)


def test_one_factorisation_gives_the_derivatives_of_the_scheme():
    module = solver(
        "x'' + k*sin(x) + x'^3/5 = 0",
        {"x": 1, "x'": 0},
        parameters={"k": 1},
        methods=[METHODS[6]],
    )
    solve = partial(on_numpy(module, 6), wrt=["k"], order=2)
    above, below = (solve(6, {"k": 1 + d}, step=0.5) for d in (1e-5, -1e-5))
    found = solve(6, step=0.5)
    assert found.dx[..., 0] == pytest.approx((above.x - below.x) / 2e-5, abs=1e-7)
    assert found.d2x[..., 0] == pytest.approx((above.dx - below.dx) / 2e-5, abs=1e-6)
    early, late = (solve(t, step=0.05).stats["factorisations"] for t in (1, 3))
    assert late - early == 40


def test_the_sums_keep_rounding_errors_small():
    """In Cowell's unsummed form, these 3,000 steps leave an error of 1e-10."""
    module = solver("x'' = -0.3", {"x": 0.7, "x'": 0.1}, methods=[METHODS[4]], order=0)
    found = on_numpy(module, 4)(3, step=1e-3, corrections=1)
    assert found.x[0] == pytest.approx([-0.35, -0.8], abs=1e-12)


def test_pauses_batches_and_the_estimate_of_error():
    """With no times given, the loop pauses whenever its output is full."""
    solve = partial(on_numpy(damped(), 6, step=0.2), order=1, wrt=["k"])
    every, some = solve(), solve([0.05, 28, 29.01, 30])
    assert some.dx[1::2] == pytest.approx(every.dx[[140, -1]], rel=1e-11)
    batch = damped().solve_batch(some.t, {"k": [2, 1]}, **solve.keywords)
    assert np.array_equal(batch.dx[1], some.dx)
    found = solve([4.1], estimate_error=True)
    assert found.error == pytest.approx(found.x - damped_form([4.1])[0], rel=0.01)


def test_what_is_refused():
    with pytest.raises(odesmith.ModelError, match="'gauss-jackson6' is for .* adams6"):
        solver(["x' = v", "v' = -x"], {"x": 1, "v": 0}, methods=[METHODS[6]])
    with pytest.raises(ValueError, match="option of 'gauss-jackson4'"):
        on_numpy(damped(), 4)(1, step=0.1, corrections=1, shortcut=True)
    done = command("scheme", "gauss-jackson5")
    assert done.exit_code == 2 and "unknown scheme" in done.output


def test_only_a_model_that_lists_it_has_its_code(tmp_path):
    described = model("x'' = -x", {"x": 1, "x'": 0}, methods=["adams4"])
    text = write_sources(described, tmp_path)[0].read_text("utf-8")
    assert "multistep_attempt" in text and "summed_attempt" not in text


def test_scheme_command():
    """Numerov's method is periodic while (w h)^2 < 6. The constants are Cowell's."""
    found = {
        order: json.loads(command("scheme", name, "--json").stdout)
        for order, name in METHODS.items()
    }
    assert [(a["order"], a["error_constant"]) for a in found.values()] == [
        (4, "-1/240"),
        (6, "-221/60480"),
        (8, "-9829/3628800"),
    ]
    assert found[4]["imaginary_limit"] == pytest.approx(6**0.5)
    assert found[4]["damping"] == "0"
    text = command("scheme", METHODS[4]).stdout
    assert "y[n+1] = h^2*S[n] + 1/12*h^2*f[n+1]" in text


@cache
def undamped():
    return solver("x'' = -x", {"x": 1, "x'": 0}, methods=[*METHODS.values()], order=0)


@pytest.mark.parametrize("order", [6, 8])
def test_the_analysis_is_what_a_run_shows(order):
    found, h = analyse(METHODS[order], gauss_jackson(order)), 0.15
    a, b, c, d = on_numpy(undamped(), order)(h * np.arange(40, 80, 10), step=h)["x"]
    z = np.roots([1, *np.linalg.solve([[b, a], [c, b]], [-c, -d])])[0]
    root = np.log(z) / (10 * h)
    expected = [float(c * h**k) for c, k in (found.period_error, found.damping)]
    assert [1 / abs(root.imag) - 1, -root.real] == pytest.approx(expected, rel=0.1)


def test_a_model_has_the_roots_of_its_equation():
    """For one damped mass, the step's matrix and the characteristic polynomial must agree."""
    scheme, w = gauss_jackson(8), -0.3 + 0.9j
    change = np.array([[0, 1], [-abs(w) ** 2, 2 * w.real]])
    roots = second_order.system_roots(scheme, change, np.array([[0, 1]]), 1.0)
    assert np.abs(roots).max() == pytest.approx(second_order.pair_growth(scheme, w))


@slow
def test_largest_stable_step_of_a_model(tmp_path):
    path = tmp_path / "spring.toml"
    path.write_text(
        """span = [0, 9]\nequations = ["x'' + x' + 8*x = 0"]\n[initial]\nx = 1\n"x'" = 0"""
    )
    done = command("scheme", METHODS[8], "--model", path, "--json")
    limit = json.loads(done.stdout)["largest_stable_step"]
    module = odesmith.build(odesmith.load(path).with_methods([METHODS[8]]))
    below, above = (
        abs(on_numpy(module, 8)(400 * h, step=h).x).max()
        for h in (0.95 * limit, 1.05 * limit)
    )
    assert below < 1e-3 and above > 1


def pendulum():
    return model(
        ["x'' + x'/5 + k*sin(x) = w", "w' = x' - w"],
        {"x": 1, "x'": 0, "w": 0},
        (0, 5),
        parameters={"k": 2},
        methods=["dop853", *METHODS.values()],
    )


@slow
def test_harness_and_report(tmp_path):
    notes = "\n".join(assert_verified(pendulum(), tmp_path).notes())
    assert all(f"{name}: derived {k}; measured" in notes for k, name in METHODS.items())
    odesmith.generate(pendulum(), tmp_path)
    assert "-9829/3628800" in (tmp_path / "model.html").read_text("utf-8")


@slow
@pytest.mark.parametrize(
    "right, wrong, check",
    [
        ("(1 / 12,)", "(1.000001 / 12,)", "formula"),
        ("second, h * h, weights", "second, h * h * 1.01, weights", "formula"),
        ("ITSELF, -h * h, weights", "ITSELF, 0.0, weights", "order"),
    ],
)
def test_harness_catches_a_broken_method(tmp_path, right, wrong, check):
    module, harness = write_sources(pendulum(), tmp_path)
    text = module.read_text("utf-8").replace("compiler=NUMBA,", "")
    assert text.count(right) == 1
    module.write_text(text.replace(right, wrong), "utf-8")
    assert "gauss-jackson" in failed_case(harness, check)


@slow
@pytest.mark.parametrize(
    "options",
    [{}, {"sensitivity_order": 5}, {"corrections": 1, "linear_corrector": False}],
)
def test_compiled_method_agrees_with_numpy(options):
    solve = partial(damped().solve, order=2, method=METHODS[8], step=0.2, **options)
    fast, plain = (solve(backend=name) for name in ("numba", "numpy"))
    assert errors(fast, (plain.x, plain.dx, plain.d2x)).max() < 1e-10
