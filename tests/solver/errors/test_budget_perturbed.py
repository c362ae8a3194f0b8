"""A budget follows the perturbed system as it really is, and says at which times it does not hold."""

import warnings

import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm, solve_continuous_lyapunov

from ...sampled_models import drawn_map, drawn_oscillator
from ...support import EXAMPLES, example, slow, solver

pytestmark = pytest.mark.filterwarnings("error")
BOUNCE = [{"when": "y < 0", "set": {"y'": "-0.8*y'"}}]


def alpha(sigma=0, size=0):
    return {"kind": "alpha", "sigma": sigma, "size": size}


def beta(state, sigma):
    return {"kind": "beta", "state": state, "sigma": sigma}


def noise(state, intensity):
    return {"kind": "noise", "state": state, "intensity": intensity}


def lag(size):
    return {"kind": "lambda", "size": size}


LONG = "building", "dosing"  # examples with thousands of steps


def budget(module, t=None, backend="numpy", **options):
    """The budget, whose warnings must be those that were raised."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        found = module.error_budget(t, backend=backend, **options)
    notes = [note for note in found.warnings if "order = 1" not in note]
    assert [str(warning.message) for warning in raised] == notes
    return found


def said(module, t=None):
    return " ".join(
        note for note in budget(module, t).warnings if "order = 1" not in note
    )


def test_a_lag_that_undoes_the_damping_carries_the_spreads():
    equation, start = "lag*x''' + x'' + 0.1*x' + 16*x = 0", {"x": 0, "x'": 0}
    errors = {"lag": lag(0.01), "b": beta("x", 0.01)}
    matrix = np.array([[0, 1, 0], [0, 0, 1], [-1600, -10, -100]])
    found = budget(
        solver(equation, start, (0, 100), errors=errors), 100, rtol=1e-5, atol=1e-7
    )
    effect = expm(100 * matrix) @ [0.01, 0, 0]
    assert_allclose(found.cov[0], np.outer(effect, effect)[:2, :2], rtol=2e-3)
    assert round(found.std[0, 0], 3) == 0.131 and not found.warnings

    errors = {"lag": lag(0.01), "w": noise("x'", 1e-6)}
    found = budget(solver(equation, start, (0, 100), errors=errors), 5)
    rest = solve_continuous_lyapunov(matrix, -np.diag([0, 1e-6, 0]))
    cov = rest - expm(5 * matrix) @ rest @ expm(5 * matrix).T
    assert_allclose(found.cov[0], cov[:2, :2], rtol=1e-6)


def test_a_tiny_lag_leaves_noise_through_a_switch_as_it_was():
    """The ideal problem's variance is (4 + 1/2) q/2 at t = 3/4, and its bias -q/4."""
    errors = {"lag": lag(1e-12), "w": noise("x", 1e-6)}
    found = budget(
        solver("lag*x'' + x' = if(x > 0.5, 2, 1)", {"x": 0}, errors=errors), 0.75
    )
    assert_allclose(
        [found.cov.item(), found.bias.item()], [2.25e-6, -0.25e-6], rtol=1e-3
    )
    assert not found.warnings


def test_a_known_offset_carries_the_spreads_and_is_taken_whole():
    errors = {"a": alpha(size=-0.15), "w": noise("x", 1e-6), "b": beta("x", 1e-3)}
    module = solver("x' = -(0.1 + a)*x", {"x": 1}, (0, 50), errors=errors)
    found = budget(module, 50)
    assert_allclose(found.variances["w"], 1e-5 * np.expm1(5), rtol=1e-7)
    assert_allclose(found.variances["b"], 1e-6 * np.exp(5), rtol=1e-7)
    assert_allclose(found.bias, np.exp(2.5) - np.exp(-5), rtol=1e-7)
    assert not found.warnings
    later = budget(module, 50, values={"a": 0.1}, start=30)
    assert_allclose(later.variances["w"], -1e-5 * np.expm1(-2), rtol=1e-7)


def test_a_known_offset_in_a_difference_equation():
    errors = {"a": alpha(size=0.2), "w": noise("x", 1e-6)}
    found = budget(
        solver("x[n+1] = (0.9 + a)*x[n]", {"x": 1}, (0, 30), errors=errors), 30
    )
    assert_allclose(found.cov, 1e-6 * (1.21**30 - 1) / 0.21)
    assert_allclose(found.bias, 1.1**30 - 0.9**30)


@pytest.mark.parametrize("size", [1e-13, 1e-6, 0.5])
def test_offsets_of_any_size_share_the_bias(size):
    """x = exp((a - 2 b) t). Each part is the mean of its effects when first and when last."""
    errors = {"a": alpha(size=size), "b": alpha(size=size), "c": alpha(size=size)}
    found = budget(
        solver(["x' = (a - 2*b)*x", "y' = c"], {"x": 1, "y": 0}, errors=errors), 1
    )
    a, b = np.expm1(size), np.expm1(-2 * size)
    parts = [found.biases[name][0, 0] for name in errors]
    assert_allclose(parts, [a + a * b / 2, b + a * b / 2, 0], atol=1e-7 * size)


def test_an_offset_that_moves_a_crossing_past_the_time():
    errors = {"g": alpha(size=0.1)}
    module = solver(
        "y'' = -2*(1 + g)", {"y": 1, "y'": 0}, (0, 2), errors=errors, events=BOUNCE
    )
    impact = 1.1**-0.5
    speed = 2.2 * (0.8 * impact - (0.99 - impact))
    assert_allclose(budget(module, 0.99).bias[0, 1], speed + 1.98, rtol=1e-8)


def test_the_budget_ends_where_the_machine_does():
    events, errors = [{"when": "x > 1", "stop": True}], {"a": alpha(1e-3, 1)}
    module = solver("x' = 1 + a", {"x": 0}, (0, 3), errors=errors, events=events)
    found = budget(module, [0.2, 0.7, 3])
    assert_allclose(
        [found.t, found.bias[:, 0], 1e3 * found.std[:, 0]], [[0.2, 0.5]] * 3
    )
    assert not found.warnings and "'x > 1'" in said(module, 0.4999)

    module = solver("x' = (1 + a)*x^2", {"x": 1}, (0, 0.9), errors=errors)
    found = budget(module, [0.25, 0.75])
    assert_allclose(found.bias[:, 0], [2 - 4 / 3, np.nan], rtol=1e-5)
    assert "NaN from t = 0.75" in found.warnings[0] and "blows up" in found.warnings[0]


FALL = "y'' = -9.81*(1 + g)", {"y": 1, "y'": 0}
THROW = "y'' = -1", {"y": 0, "y'": 1}
CEILING = [{"when": "y > 0.5001", "set": {"y'": "y' - 1"}}]
# The model, its errors and events; the surface; times that it spoils, and that it does not.
CROSSINGS = {
    "impact": (*FALL, {"g": alpha(0.01)}, BOUNCE, "y < 0", [0.45, 0.453], [0.4, 0.6]),
    "noisy impact": (
        *FALL, {"g": alpha(), "w": noise("y'", 0.01)}, BOUNCE, "y < 0", [0.45, 0.453], [0.3, 0.7],
    ),
    "near miss": (*THROW, {"b": beta("y'", 1e-4)}, CEILING, "y > 0.5001", [2.9], [0.5]),
    "noisy near miss": (*THROW, {"w": noise("y'", 3e-8)}, CEILING, "y > 0.5001", [2.9], [0.5]),
    "rest on a kink": (
        "x' = -if(x > 0, 10*x, x)", {"x": 0}, {"w": noise("x", 1e-4)}, [], "x > 0", [10], [],
    ),
    "settling on a kink": (
        "x' = -max(x, 0.2*x)", {"x": 1}, {"w": noise("x", 1e-6)}, [], "max(", [10], [2],
    ),
    "jump in a rate": (
        "x' = if(x > 0.5, 2, 1)", {"x": 0}, {"w": noise("x", 1e-4)}, [], "x > 1/2", [0.5], [0.4, 1],
    ),
    "uncertain time": (
        "x' = if(t > 1 + a, 1, 0)", {"x": 0}, {"a": alpha(0.01)}, [], "t > ", [0.99], [0.9, 1.1],
    ),
    "two errors together": (
        "x' = if(a + b > 0.04, 2, 1)", {"x": 0}, {"a": alpha(0.01), "b": alpha(0.01)}, [], "a + b", [1], [],
    ),
    "events in either order": (
        ["x' = 0", "y' = 1"], {"x": 1, "y": 0}, {"w": noise("y", 1e-4)},
        [{"when": "y > 1", "set": {"x": "x + 1"}}, {"when": "t > 1.01", "set": {"x": "2*x"}}],
        "y > 1", [3], [0.5],
    ),
    # Noise on y itself would take it back and forth, and fire the event many times.
    "events whose order is of no account": (
        ["x' = 0", "y'' = 0"], {"x": 1, "y": 0, "y'": 1}, {"w": noise("y'", 3e-4)},
        [{"when": "y > 1", "set": {"x": "x + 1"}}, {"when": "t > 1.01", "set": {"x": "x + 2"}}],
        "y > 1", [1], [3],
    ),
    "kink in a map": (
        "x[n+1] = if(x[n] > 0, 0.1, 0.9)*x[n]", {"x": 0}, {"w": noise("x", 1e-4)}, [], "x > 0", [9], [1],
    ),
    "event in a map": (
        "x[n+1] = x[n] + 0.1 + a", {"x": 0}, {"a": alpha(0.001)},
        [{"when": "x > 0.88", "set": {"x": "0"}}], "x > 0.88", [9, 10], [7],
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", CROSSINGS)
def test_a_crossing_within_the_spread_is_named(name):
    equation, start, errors, events, surface, spoilt, clear = CROSSINGS[name]
    module = solver(equation, start, (0, 10), errors=errors, events=events)
    for t in spoilt:
        note = said(module, t)
        assert f"crossing of '{surface}" in note and f"at t = {t};" in note
    assert not any(said(module, t) for t in clear)


def test_each_time_is_judged_by_itself():
    """The true spread is 1% above the first-order one at t = 2, and 20% at t = 10."""
    module = solver("x' = -(1 + a)*x", {"x": 1}, (0, 30), errors={"a": alpha(0.05)})
    assert "to 30 is not small" in said(module)
    assert "x at t = 30 is" in said(module, 30) and not said(module, 2)
    assert "x at t = 10 is" in said(module, [1, 2, 10])
    steps = solver(
        "x[n+1] = (0.8 + a)*x[n]", {"x": 1}, (0, 60), errors={"a": alpha(0.02)}
    )
    assert "x at t = 40 is" in said(steps, [2, 40])


@pytest.mark.parametrize(
    "equation, start, errors",
    [
        ("x' = -(0.1 + a)*x", 0, {"a": alpha(0.05), "w": noise("x", 1e-6)}),
        ("x' = -x^3", 0, {"w": noise("x", 0.01)}),
        ("x' = a^3", 0, {"a": alpha(0.1)}),
        ("x' = 0", "abs(a + 0.01)", {"a": alpha(0.02)}),
    ],
)
def test_what_no_second_derivative_shows_is_noticed(equation, start, errors):
    module = solver(equation, {"x": start}, (0, 50), errors=errors)
    assert "far from linear" in said(module, 50)


ORDINARY = {
    "passes through zero": (
        "x'' = -(1 + a)*x",
        {"x": 1, "x'": 0},
        20,
        {"a": alpha(0.005)},
    ),
    "touches zero": ("x'' = a - x - x^2", {"x": 0, "x'": 0}, 8, {"a": alpha(0.005)}),
    "decays to nothing": ("x' = -(1 + a)*x", {"x": 1}, 300, {"a": alpha(0.01)}),
    "tiny": ("x'' = -(1 + a)*sin(x)", {"x": 1, "x'": 0}, 20, {"a": alpha(1e-13)}),
    "saturates": (
        "x' = -min(x, 1)",
        {"x": 2},
        7,
        {"w": noise("x", 1e-6), "b": beta("x", 0.01)},
    ),
    "faint kink": ("x' = -if(x > 0, 1.01*x, x)", {"x": 0}, 10, {"w": noise("x", 1e-4)}),
    "drag": (
        "x'' = -x - 0.1*x'*abs(x')",
        {"x": 1, "x'": 0},
        7,
        {"w": noise("x'", 1e-5)},
    ),
}


@pytest.mark.parametrize(
    "name, order", [*((name, 2) for name in ORDINARY), ("passes through zero", 1)]
)
def test_an_ordinary_model_has_no_warning(name, order):
    equation, start, end, errors = ORDINARY[name]
    module = solver(equation, start, (0, end), errors=errors, order=order)
    assert not said(module) and not said(module, 2 * np.pi)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(path.stem, marks=[slow] * (path.stem in LONG))
        for path in sorted(EXAMPLES.glob("*.toml"))
        if "[errors]" in path.read_text("utf-8")
    ],
)
def test_only_the_unstable_example_warns(name):
    found = budget(example(name), backend="numba" if name in LONG else "numpy")
    notes = [note for note in found.warnings if "order = 1" not in note]
    assert len(notes) == (name == "lag_unstable")


@pytest.mark.parametrize(
    "draw, seed",
    [
        *((drawn_map, seed) for seed in (*range(52, 60), 211, 295)),
        *((drawn_oscillator, seed) for seed in (3,)),
        *(pytest.param(drawn_oscillator, seed, marks=slow) for seed in range(4, 20)),
    ],
)
def test_a_budget_agrees_with_monte_carlo_or_warns(draw, seed):
    described, t, runs = draw(seed, 50_000 if draw is drawn_map else 2000)
    module, std = odesmith.build(described), runs.std(axis=2)
    found = budget(module, t)
    bias = runs.mean(axis=2) - module.solve(t, backend="numpy").x
    allowed = 0.12 * std + 0.02 * std.max(axis=0) + 1e-9
    wrong = np.maximum(np.abs(found.std - std), np.abs(found.bias - bias)) > allowed
    assert all(said(module, time) for time in t[wrong.any(axis=1)])
