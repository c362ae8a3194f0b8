"""The error budget, noise, the transition matrix and the integration error."""

from pathlib import Path

import numpy as np
import odesmith
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from odesmith.derive.errors.resonance import modes
from scipy.linalg import expm

from ...support import EXAMPLES, assert_verified, command, example, model, solver

T = np.array([0.0, 0.5, 2.0])


def noise(state, intensity):
    return {"kind": "noise", "state": state, "intensity": intensity}


def test_riccati():
    module, u, q = example("riccati"), 1 + T, 1e-5
    budget = module.error_budget(T, backend="numpy")
    assert_allclose(budget.cov[:, 0, 0], q * (u**4 - u) / 3, rtol=1e-7)
    assert_allclose(
        budget.bias[:, 0],
        q * u / 3 * (-(u**4) / 3 + u**3 / 2 - 7 * u / 6 + 1 + u * np.log(u)),
        rtol=1e-7,
        atol=1e-20,
    )
    assert_allclose(module.transition(2, 0.5, backend="numpy"), [[4]], rtol=1e-8)
    assert_allclose(
        module.transition([1, 0], 2, backend="numpy")[:, 0, 0],
        [4 / 9, 1 / 9],
        rtol=1e-8,
    )


def test_the_transition_matrix_of_a_damped_system_keeps_its_digits():
    module = solver(["x' = -x + y", "y' = -10*y"], {"x": 1, "y": 1})
    found = module.transition(60, 45, backend="numpy")
    assert_allclose(
        found,
        [[np.exp(-15), (np.exp(-15) - np.exp(-150)) / 9], [0, np.exp(-150)]],
        rtol=1e-7,
    )
    spring = solver("x'' + 4*x' + 30*x = 0", {"x": 1, "x'": 0}).transition(
        30, 5, backend="numpy"
    )
    assert_allclose(spring, expm(25 * np.array([[0, 1], [-30, -4]])), rtol=1e-6)


def test_the_budget_agrees_with_monte_carlo():
    """A noisy pendulum with a wrong gain and a kick, simulated without the module."""
    errors = {
        "gain": {"kind": "alpha", "size": 0.002, "sigma": 0.004},
        "kick": {
            "kind": "beta",
            "state": "x'",
            "at": 1,
            "size": -0.002,
            "sigma": 0.006,
        },
        "hiss": noise("x'", 4e-5),
    }
    module = solver(
        "x'' = -(1 + gain)*sin(x) - x'^2/2", {"x": 1, "x'": 0}, (0, 2), errors=errors
    )
    budget = module.error_budget(2, backend="numpy")
    ideal = module.solve(2, backend="numpy").x[0]
    rng, runs, h = np.random.default_rng(1), 40_000, 0.001

    def paired(sigma):
        return sigma * np.concatenate([draw := rng.standard_normal(runs // 2), -draw])

    gain, z = 0.002 + paired(0.004), np.array([np.ones(runs), np.zeros(runs)])

    def rate(z):
        return np.array([z[1], -(1 + gain) * np.sin(z[0]) - z[1] ** 2 / 2])

    for step in range(2000):
        z[1] += paired(np.sqrt(4e-5 * h / 2)) + (
            paired(0.006) - 0.002 if step == 1000 else 0
        )
        z += h * rate(z + h / 2 * rate(z))
        z[1] += paired(np.sqrt(4e-5 * h / 2))
    pairs = (z[:, : runs // 2] + z[:, runs // 2 :]) / 2
    sampling = pairs.std(axis=1) / np.sqrt(runs / 2)
    second_order = np.abs(budget.biases["hiss"][0]).max()
    assert sampling.max() < second_order / 10
    assert (np.abs(z.mean(axis=1) - ideal - budget.bias[0]) < 4 * sampling).all()
    assert_allclose(np.cov(z), budget.cov[0], rtol=4 * np.sqrt(4 / runs))
    assert_allclose(sum(budget.shares.values()), 1)


def test_noise_through_a_switch():
    """The speed doubles at t = 1, and so does any error made before then."""
    module = solver(
        "x' = 1 + (x > 1)", {"x": 0}, (0, 3), errors={"w": noise("x", 1e-6)}
    )
    budget = module.error_budget([0.5, 3], backend="numpy")
    assert_allclose(budget.cov.ravel(), [0.5e-6, 4e-6 + 2e-6], rtol=1e-7)


def test_stiff_noise_and_an_algebraic_variable():
    module = solver(
        ["x' = -1e6*(x - 2)", "z = x^2"], {"x": 2, "z": 4}, errors={"w": noise("x", 1)}
    )
    budget = module.error_budget(1, backend="numpy")
    assert_allclose(budget.cov[0], 5e-7 * np.array([[1, 4], [4, 16]]), rtol=1e-7)
    assert_allclose(budget.bias[0], [0, 5e-7], atol=1e-14)


@pytest.mark.filterwarnings("error")
def test_a_large_second_order_part_warns():
    def budget(sigma):
        module = solver(
            "x' = -(1 + a)*x",
            {"x": 1},
            (0, 2),
            errors={"a": {"kind": "alpha", "sigma": sigma}},
        )
        return module, lambda: module.error_budget(T, backend="numpy")

    assert_allclose(
        budget(0.01)[1]().bias[:, 0], T**2 * np.exp(-T) * 1e-4 / 2, rtol=1e-7
    )
    module, large = budget(0.5)
    with pytest.warns(
        module.BudgetWarning, match="second-order part of the error in x"
    ):
        assert large().warnings


KNOWN = {
    "oscillator": (model("x'' = -x", {"x": 0, "x'": 1}, (0, 50)), np.sin),
    "blow-up": (model("x' = x^2", {"x": 1}, (0, 0.99)), lambda t: 1 / (1 - t)),
    "unstable": (model("x' = 2*(x - sin(t)) + cos(t)", {"x": 0}, (0, 5)), np.sin),
    "stiff": (model("x' = -1e6*(x - sin(t)) + cos(t)", {"x": 0}, (0, 10)), np.sin),
    "piecewise": (
        model("x' = x*(1 + (x > 2))", {"x": 1}, (0, 2)),
        lambda t: np.maximum(np.exp(t), np.exp(2 * t) / 2),
    ),
    "implicit": (
        model("x*x' = cos(t)", {"x": 2}, (0, 20)),
        lambda t: np.sqrt(4 + 2 * np.sin(t)),
    ),
}


@pytest.mark.parametrize("name", KNOWN)
@pytest.mark.parametrize("rtol", [1e-4, 1e-8])
@pytest.mark.parametrize("points", [None, 40])
def test_the_estimate_of_the_integration_error(name, rtol, points):
    described, exact = KNOWN[name]
    t = points and np.linspace(*described.span, points)
    sol = odesmith.build(described).solve(
        t, rtol=rtol, atol=rtol, estimate_error=True, backend="numpy", max_step=np.inf
    )
    true = sol["x"] - exact(sol.t)
    assert np.abs(sol.error[:, 0] - true).max() < 0.2 * np.abs(true).max()


@pytest.mark.parametrize(
    "name, roots", [("double_root", {-2: 2}), ("triple_root", {-1: 3})]
)
def test_resonant_terms_match_the_closed_forms(name, roots):
    described = odesmith.load(EXAMPLES / f"{name}.toml")
    found = modes(odesmith.derive(described))
    assert [(round(r.real, 12), n) for r, n in found.roots.items()] == list(
        roots.items()
    )
    for quantity, formula in described.exact.items():
        if quantity.by:
            term = found.responses["alpha"].resonant[
                described.states.index(quantity.state)
            ]
            assert sp.expand(term - formula.expr.subs("k", 1)) == 0


def test_the_secular_term_of_duffings_equation():
    found = modes(
        odesmith.derive(
            model(
                "x'' + x + a*x^3 = 0",
                {"x": 1, "x'": 0},
                errors={"a": {"kind": "alpha"}},
            )
        )
    )
    t = sp.Symbol("t")
    assert found.responses["a"].resonant[0] == -3 * t * sp.sin(t) / 8
    assert (
        sp.expand(
            found.responses["a"].whole[0]
            + 3 * t * sp.sin(t) / 8
            - (sp.cos(3 * t) - sp.cos(t)) / 32
        )
        == 0
    )


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = command(
        "run", EXAMPLES / "riccati.toml", "--budget", "-o", "b.csv", "--plot", "b.png"
    )
    assert (
        result.exit_code == 0
        and f"{np.sqrt(26e-5):.4g}" in result.stdout
        and "hiss" in result.stdout
    )
    assert Path("b.csv").read_text().startswith("t,bias(x),std(x),")
    assert command("run", EXAMPLES / "bounce.toml", "--budget").exit_code == 2
    for name, words in (
        (
            "double_root",
            ["The resonant terms", "Error budget", "unconditionally stable"],
        ),
        ("bounce", ["Jump conditions"]),
    ):
        command("report", EXAMPLES / f"{name}.toml", "-o", "r.md", "--no-verify")
        assert all(word in Path("r.md").read_text("utf-8") for word in words)


@pytest.mark.slow
@pytest.mark.parametrize(
    "described",
    [
        odesmith.load(EXAMPLES / "riccati.toml"),
        model(
            "y'' = -g - c*y'*abs(y') + wind",
            {"y": 0.1, "y'": 0},
            (0, 0.5),
            parameters={"g": 9.81, "c": 0.1},
            events=[{"when": "y < 0", "set": {"y'": "-0.8*y'"}}],
            errors={
                "wind": {"kind": "alpha", "size": 0.1, "sigma": 0.1},
                "hiss": noise("y'", 1e-4),
                "kick": {"kind": "beta", "state": "y", "at": 0.05, "sigma": 1e-3},
            },
        ),
    ],
)
def test_the_harness_checks_the_budget(described, tmp_path):
    outcomes = {
        check.title: check.outcome
        for check in assert_verified(described, tmp_path).checks
    }
    assert (
        outcomes["Error budget"]
        == outcomes["Transition matrix against a changed state"]
        == "passed"
    )


def test_noise_through_a_saturation_at_a_loose_tolerance():
    """The rate is -1 until t = 1, so the variance grows as t; then it relaxes to 1/2."""
    module = solver("x' = -min(x, 1)", {"x": 2}, (0, 3), errors={"w": noise("x", 1e-6)})
    budget = module.error_budget(3, backend="numpy", rtol=1e-5, atol=1e-7)
    assert_allclose(budget.cov.ravel(), 0.5e-6 * (1 + np.exp(-4)), rtol=1e-4)


@pytest.mark.parametrize(
    "backend", ["numpy", pytest.param("numba", marks=pytest.mark.slow)]
)
def test_the_budget_does_not_depend_on_an_error_s_unit(backend):
    errors = {"a": {"kind": "alpha", "sigma": 1e12}}
    m = solver("x' = -x + 1e-14*a*sin(30*t)", {"x": 0}, (0, 10), errors=errors)
    exact = 1e-2 * abs(np.sin(300) - 30 * np.cos(300) + 30 * np.exp(-10)) / 901
    assert_allclose(m.error_budget(10, backend=backend).std, exact, rtol=1e-6)


@pytest.mark.parametrize("way", [1, -1])
def test_noise_that_recrosses_a_switch_adds_a_bias(way):
    """A walk of intensity q that has passed the surface at the speed 3 later spends a mean
    time q/(2*3) back below it, at the speed 1. That loses (3 - 1)*q/6."""
    errors = {"n": noise("x", 0.01)}
    m = solver(f"x' = {way}*if(x > 1, 3, 1)", {"x": 0}, (0, 2 * way), errors=errors)
    budget = m.error_budget(2 * way, backend="numpy")
    assert_allclose(
        [budget.bias.item(), budget.std.item() ** 2], [-0.01 / 3, 0.1], rtol=1e-6
    )


def test_the_transition_back_from_a_kick_undoes_it():
    errors = {"k": {"kind": "beta", "state": "x", "at": 1, "size": 0.1}}
    m = solver("x' = -x^2", {"x": 1}, (0, 3), errors=errors)
    found = [m.transition(t, 1, {"k": 0.5}, backend="numpy").item() for t in (0, 2)]
    assert_allclose(found, [4, 1 / 4], rtol=1e-8)
