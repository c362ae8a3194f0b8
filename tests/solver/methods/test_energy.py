"""The energy methods, against closed forms and the schemes' own formulas."""

from functools import cache

import numpy as np
import odesmith
import pytest
from odesmith.pipeline import Sources
from scipy.optimize import fsolve
from scipy.special import ellipj

from benchmarks.structures import chain

from ...support import EXAMPLES, command, example, failed_case, model, solver

ENERGY = ["energy-a", "energy-b", "energy-c"]
each_method = pytest.mark.parametrize("method", ENERGY)
MASS = np.array([[2, 0.25, 0], [0.25, 1, 0], [0, 0, 1]])
STIFFNESS = np.diag([1.5, 2, 3])


def structure(equations, potential, initial, span=(0, 4), **keys):
    keys = {"methods": ENERGY, "potential": potential, **keys}
    return solver(equations, initial, span, **keys)


def run(module, method, step, t=None, **options):
    return module.solve(t, method=method, step=step, **{"backend": "numpy", **options})


@cache
def coupled():
    return structure(
        [
            "m*x'' + y''/4 + c*x' + k*x + y*z + sin(x - y) = p*cos(t)",
            "x''/4 + y'' + 2*y + x*z - sin(x - y) = 0",
            "z'' + 3*z + x*y + z^3 = 0",
        ],
        "k*x^2/2 + y^2 + 3*z^2/2 + x*y*z - cos(x - y) + z^4/4",
        {"x": "1/k", "x'": 0, "y": 0.3, "y'": 0.5, "z": -0.4, "z'": 0.9},
        parameters={"m": 2, "c": 0.1, "k": 1.5, "p": 1},
        methods=["dop853", *ENERGY],
    )


@cache
def pendulum():
    return structure(
        "x'' + c*x' + g*sin(x) = 0",
        "g*(1 - cos(x))",
        {"x": 2, "x'": 0},
        parameters={"g": 1, "c": 0},
    )


def nonlinear(y):
    return y.prod() - np.cos(y[0] - y[1]) + y[2] ** 4 / 4


def pull(y):
    bend = np.sin(y[0] - y[1])
    return np.array([y[1] * y[2] + bend, y[0] * y[2] - bend, y[0] * y[1] + y[2] ** 3])


def energy(x):
    y, v = x[::2], x[1::2]
    return v @ MASS @ v / 2 + y @ STIFFNESS @ y / 2 + nonlinear(y)


def test_the_trapezoid_gains_energy_on_the_saturating_spring():
    module = example("saturating_spring")
    x = run(module, "trapezoid", 2, [0, 200, 2000]).x
    assert module.energy(x) == pytest.approx([11.625, 111.625, 1011.625], rel=1e-9)


@each_method
@pytest.mark.parametrize("start, steps", [(6, 10_000), (6.1234, 1000)])
def test_energy_holds_on_the_saturating_spring(method, start, steps):
    t, values = 2 * np.arange(steps + 1), {"x(0)": start}
    x, v = run(example("saturating_spring"), method, 2, t, values=values).x.T
    found = v**2 / 2 + np.where(abs(x) <= 1, x**2 / 2, abs(x) - 0.5)
    assert found == pytest.approx(start + 5.625, rel=1e-11)


@each_method
def test_a_step_is_the_published_formula(method):
    h, values = 0.4, {"c": 0, "p": 0, "x'(0)": 1, "y'(0)": -0.5, "z'(0)": 0.4}
    start, end = run(coupled(), method, h, [0, h], values=values).x
    y, v = start[::2], start[1::2]

    def divided(new, order):
        found, point = np.zeros(3), y.copy()
        for k in order:
            before, point[k] = nonlinear(point), new[k]
            found[k] = (nonlinear(point) - before) / (new[k] - y[k])
        return found

    def residual(unknowns):
        new, multiplier = unknowns[:3], unknowns[3]
        total, speed = pull(new) + pull(y), 2 * (new - y) / h - v
        found = MASS @ (new - y - h * v) + h**2 / 4 * STIFFNESS @ (new + y)
        if method == "energy-a":
            scale = (nonlinear(new) - nonlinear(y)) / ((new - y) @ total)
            return [*found + h**2 / 2 * scale * total, multiplier]
        if method == "energy-b":
            both = divided(new, (0, 1, 2)) + divided(new, (2, 1, 0))
            return [*found + h**2 / 4 * both, multiplier]
        way = MASS @ (new - y - h * v / 2) + h**2 / 4 * (STIFFNESS @ new + pull(new))
        gain = energy(np.column_stack([new, speed]).ravel()) - energy(start)
        return [*found + h**2 / 4 * total + multiplier * way, gain]

    expected = fsolve(residual, [*y + h * v - 0.01, 0], xtol=1e-12)
    assert end[::2] == pytest.approx(expected[:3], abs=1e-11)


@each_method
def test_second_order_with_three_coordinates(method):
    options = {"t": [1.2345, 4], "order": 2, "wrt": ["m", "c", "k", "y'(0)"]}
    exact = coupled().solve(**options, rtol=1e-12, atol=1e-12, backend="numpy")
    coarse, fine = (run(coupled(), method, h, **options) for h in (0.08, 0.01))
    for key in ("x", "dx", "d2x"):
        a, b = (
            abs(getattr(s, key) - getattr(exact, key)).max() for s in (coarse, fine)
        )
        slack = 0.3 if method == "energy-a" and key != "x" else 0.05
        assert np.log(a / b) / np.log(8) == pytest.approx(2, abs=slack)


@each_method
def test_the_balance_under_damping_and_forcing(method):
    found = run(coupled(), method, 0.5, 0.5 * np.arange(41))
    assert found.stats["subdivided"] == 0
    speed, force = ((w[1:] + w[:-1]) / 2 for w in (found["x'"], np.cos(found.t)))
    gains = np.diff([energy(x) for x in found.x])
    assert gains == pytest.approx(0.5 * speed * (force - 0.1 * speed), abs=1e-14)


@each_method
def test_outputs_off_the_grid_keep_the_energy_and_get_an_error_estimate(method):
    t = np.linspace(0, 7, 24)
    found = run(pendulum(), method, 0.11, t, estimate_error=True)
    assert pendulum().energy(found.x) == pytest.approx(1 - np.cos(2), abs=1e-13)
    _, cn, dn, _ = ellipj(t, np.sin(1) ** 2)
    error = found["x"] - 2 * np.arcsin(np.sin(1) * cn / dn)
    assert abs(error).max() > 1e-4
    assert found.error[:, 0] == pytest.approx(error, abs=0.01 * abs(error).max())


@each_method
@pytest.mark.parametrize("size", [0, 1e-170, 1e-9, 1e-5])
def test_at_rest_and_near_it(method, size):
    values = {"x(0)": size}
    found = run(pendulum(), method, 0.5, 5, values=values, order=2, wrt=["x(0)", "g"])
    turned = np.cos(10 * 2 * np.arctan(0.25))
    assert found["x"][0] == pytest.approx(size * turned, rel=1e-8, abs=0)
    assert found["dx/dx(0)"][0] == pytest.approx(turned, rel=1e-8)
    assert abs(found["d2x/dx(0)/dx(0)"][0]) <= 10 * size


@each_method
def test_a_step_that_straddles_a_turning_point(method):
    h = 0.2  # the step ends where it began, so each divided difference is 0/0
    speed = h * np.sin(2) / 2
    found = run(pendulum(), method, h, h, values={"x'(0)": speed}, order=1)
    assert found.x[0] == pytest.approx([2, -speed], abs=1e-14)
    assert found["dx'/dg"][0] == pytest.approx(-h * np.sin(2), rel=0.01)


@each_method
def test_a_step_too_long_is_subdivided(method):
    found = run(pendulum(), method, 5, 5 * np.arange(30), values={"x(0)": 3})
    assert found.stats["subdivided"] > 0
    assert found.stats["steps"] == 29
    assert pendulum().energy(found.x) == pytest.approx(1 - np.cos(3), abs=1e-13)


@each_method
def test_a_run_backward_undoes_a_run_forward(method):
    end = run(pendulum(), method, 0.25, 4).x[0]
    values = {"x(0)": end[0], "x'(0)": end[1]}
    back = run(pendulum(), method, 0.25, 0, values=values, start=4)
    assert back.x[0] == pytest.approx([2, 0], abs=1e-12)


@pytest.mark.slow
def test_compiled_against_numpy_and_in_a_batch():
    options = {"t": [0.7, 9.1, 20], "order": 2, "method": "energy-c", "step": 4}
    batch = pendulum().solve_batch(values={"x(0)": [0, 3]}, backend="numba", **options)
    alone = pendulum().solve(values={"x(0)": 3}, backend="numpy", **options)
    assert batch.ok.all() and batch.stats["subdivided"] == alone.stats["subdivided"] > 0
    for key in ("x", "dx", "d2x"):
        assert getattr(batch, key)[1] == pytest.approx(getattr(alone, key), rel=1e-8)


@pytest.mark.slow
def test_a_long_chain_on_index_tables():
    module = odesmith.build(chain(40, ("dop853", "energy-c")))
    assert module.ENERGY_C_STEP.indexed
    exact = module.solve(1, order=1, backend="numpy")
    found = run(module, "energy-c", 0.01, [0, 1], order=1)
    assert np.divide(*module.energy(found.x)) == pytest.approx(1, abs=1e-13)
    assert found.x[1] == pytest.approx(exact.x[0], abs=1e-4)
    assert found.dx[1] == pytest.approx(exact.dx[0], abs=2e-4)


@cache
def one_sided():
    return structure(
        "x'' + x + if(x > 0, 3*x, 0) = p*heaviside(t - T)",
        "x^2/2 + 3*max(x, 0)^2/2",
        {"x": 0, "x'": 1},
        parameters={"p": 0, "T": 9},
    )


@each_method
def test_first_order_sensitivities_cross_a_kink(method):
    # The motion is proportional to its first speed, and is -sin(t - pi/2) after pi/2.
    found = run(one_sided(), method, 0.01, 3, order=1, wrt=["x'(0)", "p"])
    assert found["dx/dx'(0)"][0] == pytest.approx(np.cos(3), abs=1e-3)


def test_sensitivities_that_would_be_wrong_are_refused():
    with pytest.raises(ValueError, match="x > 0.* order 2"):
        run(one_sided(), "energy-b", 0.1, order=2, wrt=["p"])
    with pytest.raises(ValueError, match="heaviside.* order 1 by 'T'"):
        run(one_sided(), "energy-b", 0.1, order=1)
    with pytest.raises(one_sided().SolverError, match="x > 0.*one-sided"):
        run(one_sided(), "energy-b", 0.1, values={"x'(0)": 0}, order=1, wrt=["x(0)"])


def test_friction_that_sticks_is_an_error():
    module = structure("x'' + sign(x')/2 + x = 0", "x^2/2", {"x": 1.2, "x'": 0}, (0, 9))
    with pytest.raises(module.SolverError, match="no solution") as caught:
        run(module, "energy-c", 0.05)
    assert caught.value.t == pytest.approx(np.pi, abs=0.2)


def test_a_beta_error_moves_the_stored_forces():
    kick = {"kind": "beta", "state": "x", "at": 1.03, "size": 0.1}
    module = structure(
        "x'' + x^3 = 0",
        "x^4/4",
        {"x": 1, "x'": 0},
        errors={"kick": kick},
        methods=["dop853", "energy-c"],
    )
    options = {"t": [2, 4], "values": {"kick": 0.5}, "order": 2}
    exact = module.solve(**options, backend="numpy")
    found = run(module, "energy-c", 0.01, **options)
    assert np.divide(*module.energy(found.x)) == pytest.approx(1, abs=1e-13)
    assert found.d2x == pytest.approx(exact.d2x, abs=2e-3)


def test_the_filter_has_its_gain():
    module = structure("x'' + 25*x = 0", "25*x^2/2", {"x": 1, "x'": 0}, (0, 10.2))
    raw = run(module, "energy-c", 1, order=1, wrt=["x(0)"])
    smooth = module.three_point_filter(raw)
    assert smooth.t == pytest.approx(np.arange(1, 10))
    assert smooth.x == pytest.approx(raw.x[1:10] / (1 + 2.5**2))
    assert smooth.dx == pytest.approx(raw.dx[1:10] / (1 + 2.5**2))
    with pytest.raises(ValueError, match="evenly spaced"):
        module.three_point_filter(run(module, "energy-c", 1, [0, 1, 3, 4]))


@pytest.mark.parametrize(
    "equations, potential, words",
    [
        ("x'' + x + x^3 = 0", "x^2/2 + x^4/2", r"difference.* is -x\^3"),
        ("x'' + x = 0", "x^2/2 + x", "difference.* is -1"),
        ("x'' + x = 0", "x^2/2 + max(x - 50, 0)^2", "does not match"),
        ("x'' + k*x = 0", "x^2", "does not match"),
        ("x'' + x = 0", "if(x > 0, 1, 0) + x^2/2", "jumps by 1"),
        ("x'' + x = 0", "x^2/2 + t", "not on t"),
        ("(1 + x^2)*x'' + x = 0", "x^2/2", "masses must be constant"),
        ("x'' + x = 0", None, "needs the potential"),
        (["x'' + y'' + x = 0", "y'' + y = 0"], "(x^2 + y^2)/2", "not symmetric"),
        (
            ["x'' + 2*y'' = -x", "2*x'' + y'' = -y"],
            "(x^2 + y^2)/2",
            "not positive definite",
        ),
    ],
)
def test_refusals(equations, potential, words):
    states = ["x", "x'"] + ["y", "y'"] * isinstance(equations, list)
    with pytest.raises(odesmith.ModelError, match=words):
        structure(equations, potential, dict.fromkeys(states, 1), parameters={"k": 2})


def test_a_mismatch_is_bad_input(tmp_path):
    text = (EXAMPLES / "two_modes.toml").read_text().replace("^4/4", "^4/2")
    (tmp_path / "bad.toml").write_text(text)
    result = command("generate", tmp_path / "bad.toml", "-o", tmp_path / "out")
    assert result.exit_code == 2
    assert "bad.toml:7" in result.output and not (tmp_path / "out").exists()


def test_equations_in_any_order_and_sign_with_loads():
    module = structure(
        ["-2*h'' = 3*(h - 1) - 5", "0 = w'' + w + 2"],
        "3*(h - 1)^2/2 + w^2/2 + 2*w",
        {"w": 1, "w'": 1, "h": 2, "h'": 3},
    )
    assert module.energy([1, 1, 2, 3]) == pytest.approx(0.5 + 9 + 1.5 + 2.5)
    assert module.power(0, [1, 1, 2, 3]) == pytest.approx(15)


@pytest.fixture(scope="module")
def sources():
    return Sources.of(
        model(
            "m*x'' + x'/10 + x + x^3 = cos(t)",
            {"x": 1, "x'": 0},
            (0, 5),
            parameters={"m": 2},
            potential="x^2/2 + x^4/4",
            methods=["energy-c"],
            omit=["numba"],
        )
    )


@pytest.mark.parametrize(
    "right, wrong, caught",
    [
        ("", "", None),
        ("missed / reach if needed", "0.0 if needed", "energy_balance-energy-c"),
        ("t + done * h, piece * h", "t + h, piece * h", "energy_order-energy-c"),
        ("range(3 if needed else 2)", "range(2)", "energy_sensitivities-energy-c"),
        ("return found[()]", "return 1.001 * found[()]", "energy"),
    ],
)
def test_the_harness_catches_what_is_broken(sources, tmp_path, right, wrong, caught):
    text = sources.module.decode()
    assert right in text
    (tmp_path / "model.py").write_text(text.replace(right, wrong))
    (tmp_path / "test_model.py").write_bytes(sources.harness)
    assert failed_case(tmp_path / "test_model.py", caught or "energy") == caught
