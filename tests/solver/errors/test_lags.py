"""Modules with lambda errors, against closed forms and SciPy's stiff solver."""

import warnings
from functools import cache

import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose
from odesmith.verify import verify
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from ...support import (
    EXAMPLES,
    TIGHT,
    assert_verified,
    example,
    model,
    solver,
    without_numba,
    write_sources,
)

LAG = {"lam": {"kind": "lambda", "size": 1e-3}}
pytestmark = pytest.mark.filterwarnings("error")


def lagging_decay(t, lag, rate=0.0, k=1.0):
    """The solution of lag x'' + x' = -k x from x = 1."""
    fast = (-1 - np.sqrt(1 - 4 * lag * k)) / (2 * lag)
    slow = k / (lag * fast)
    layer = (rate - slow) / (fast - slow)
    return (1 - layer) * np.exp(slow * t), layer * np.exp(fast * t)


@cache
def decay():
    return solver(
        "lam*x'' + x' = -k*x", {"x": 1}, (0, 3), parameters={"k": 2}, errors=LAG
    )


@cache
def swing():
    return solver(
        "lam*x''' + x'' + x'/5 + sin(x) = cos(t)/3",
        {"x": 2, "x'": 0, "x''": 1},
        (0, 6),
        errors=LAG,
    )


def stiffly(rates, first, t):
    options = {"t_eval": t, "rtol": 1e-10, "atol": 1e-13}
    return solve_ivp(rates, (0, t[-1]), first, "LSODA", **options).y.T


def test_solve_gives_the_ideal_problem_unless_a_lag_is_set():
    t, solve = np.array([0.01, 1, 3]), example("lag").solve
    assert_allclose(solve(t, backend="numpy")["x"], np.exp(-t), rtol=1e-7)
    found = solve(t, {"lambda": 0.01, "x'(0)": 2}, backend="numpy", **TIGHT)
    assert_allclose(found["x"], sum(lagging_decay(t, 0.01, 2)), rtol=1e-9)
    assert (found.states, found.machine.states) == (("x",), ("x", "x'"))


def test_sensitivities_of_the_machine_start_from_the_ideal_rate():
    t = np.array([1e-3, 1])
    found = decay().solve(t, {"lam": 1e-3}, order=2, backend="numpy", **TIGHT)
    low, middle, high = (
        sum(lagging_decay(t, 1e-3, -k, k)) for k in (2 - 1e-3, 2, 2 + 1e-3)
    )
    assert_allclose(found["x"], middle, rtol=1e-9)
    assert_allclose(found["dx/dk"], (high - low) / 2e-3, rtol=1e-6)
    assert_allclose(found["d2x/dk/dk"], (high - 2 * middle + low) / 1e-6, atol=1e-7)


def test_a_batch_mixes_lags():
    lags = [0, 1e-2, 1e-7]
    found = decay().solve_batch(1, {"lam": lags}, backend="numpy")["x"].ravel()
    expected = [np.exp(-2), *(sum(lagging_decay(1, k, -2, 2)) for k in lags[1:])]
    assert_allclose(found, expected, rtol=1e-7)


def test_a_derivative_by_a_lag_is_refused():
    with pytest.raises(ValueError, match="lag_error"):
        decay().solve(1, order=1, wrt=["lam"], backend="numpy")


def test_an_unstable_fast_root_is_found_and_warned_of():
    module = example("lag_unstable")
    modes = module.lag_modes(1)
    assert not modes.stable
    assert_allclose(modes.slow, [-1, -2])
    assert_allclose(modes.fast, [-1 + 2**0.5, -1 - 2**0.5])
    expected = np.roots([1e-6, 2e-3, -1.003, -3, -2])
    assert_allclose(np.sort(modes.roots), np.sort(expected), rtol=1e-10)
    with pytest.warns(module.LagWarning, match="unstable at t = 0"):
        found = module.solve(0.05, {"lambda": 1e-3}, backend="numpy")
    b, c = np.array([[1, 2], [1, 1]]), np.diag([3 + 17**0.5, 3 - 17**0.5]) / 2
    matrix = np.block([[0 * b, np.eye(2)], [1e3 * c, -1e3 * b]])
    grown = expm(0.05 * matrix) @ [1, 0, *np.linalg.solve(b, c[0])]
    assert abs(grown[0]) > 1e4
    assert_allclose(found.x[0], grown[:2], rtol=1e-5)


def test_the_roots_follow_the_solution():
    module = example("enzyme")
    s = module.solve(2, backend="numpy")["s"][0]
    modes = module.lag_modes(2)
    assert modes.stable
    assert_allclose([*modes.slow, *modes.fast], [-0.5 / (s + 1) ** 2, -s - 1], 1e-7)


def test_the_slow_part_and_the_layer_of_a_linear_model():
    t = np.array([0, 0.003, 0.01, 0.05, 1, 3])
    found, (slow, layer) = example("lag").lag_error(t), lagging_decay(t, 0.01)
    assert_allclose(found.slow[:, 0], slow - np.exp(-t), atol=1e-7)
    assert_allclose(found.layer[:, 0], layer, atol=1e-7)
    assert_allclose(found.total, found.slow + found.layer)


def test_the_slow_part_follows_the_published_series():
    t = np.array([1.0, 3])
    found, u = example("lag_divergent").lag_error(t, {"lambda": 1e-5}), 1 + t
    assert_allclose(found.total[:, 0], 1e-5 * (2 / u**2 - 2 / u), rtol=1e-3)


def enzyme_difference(t, lag):
    def rates(t, y):
        return [-y[0] + (y[0] + 0.5) * y[1], (y[0] - (y[0] + 1) * y[1]) / lag]

    s = stiffly(lambda t, s: -0.5 * s / (s + 1), [1], t)
    return stiffly(rates, [1, 0], t) - np.hstack([s, s / (s + 1)])


def swing_difference(t, lag):
    def force(t, y):
        return np.cos(t) / 3 - y[1] / 5 - np.sin(y[0])

    machine = stiffly(lambda t, y: [*y[1:], (force(t, y) - y[2]) / lag], [2, 0, 1], t)
    return machine[:, :2] - stiffly(lambda t, y: [y[1], force(t, y)], [2, 0], t)


NONLINEAR = pytest.mark.parametrize(
    "module, difference",
    [(lambda: example("enzyme"), enzyme_difference), (swing, swing_difference)],
    ids=["enzyme", "swing"],
)


@NONLINEAR
def test_lag_error_of_a_nonlinear_model(module, difference):
    t = np.array([3e-4, 1e-3, 4e-3, 0.1, 1, 2.5, 5])
    found = module().lag_error(t, {module().LAGS[0]: 1e-3})
    assert_allclose(found.total, difference(t, 1e-3), rtol=0.002)
    assert np.abs(found.layer[3:]).max() < 1e-12 < np.abs(found.layer[0]).max()


@NONLINEAR
def test_lag_error_keeps_its_digits_at_a_tiny_lag(module, difference):
    t = np.array([1, 2.5, 5])
    found = module().lag_error(t, {module().LAGS[0]: 1e-9})
    limit = (4 * difference(t, 5e-4) - difference(t, 1e-3)) / 1e-3
    assert_allclose(found.total / 1e-9, limit, rtol=0.002)


def test_a_lag_too_large_to_split_is_solved_and_warned_of():
    with pytest.warns(decay().LagWarning, match="not small"):
        found = decay().lag_error([1], {"lam": 0.1})
    expected = sum(lagging_decay(1, 0.1, -2, 2)) - np.exp(-2)
    assert_allclose(found.total[0], expected, rtol=1e-7)


def test_a_lag_enters_the_budget():
    budget = decay().error_budget([1], backend="numpy")
    expected = sum(lagging_decay(1, 1e-3, -2, 2)) - np.exp(-2)
    assert_allclose(budget.bias[0], expected, rtol=1e-4)
    assert_allclose(budget.contributions["lam"][0], abs(expected), rtol=1e-4)


def report(described, folder):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        odesmith.write_report(described, folder / "report.md")
    return (folder / "report.md").read_text("utf-8")


@pytest.mark.slow
def test_the_report_calls_an_unstable_machine_unstable(tmp_path):
    text = report(odesmith.load(EXAMPLES / "lag_unstable.toml"), tmp_path)
    assert "Unstable" in text and "however small" in text and "asymptotic" in text


@pytest.mark.slow
def test_the_report_says_where_a_fast_root_turns(tmp_path):
    """The damping of the fast pair is 1 - t."""
    turning = model(
        "lam^2*x''' + (1 - t)*lam*x'' + x' = -x", {"x": 1}, (0, 1.2), errors=LAG
    )
    assert "Unstable from t = 0.999" in report(turning, tmp_path)


@pytest.mark.slow
def test_the_report_gives_the_largest_stable_lag(tmp_path):
    """By Routh's test, lam m^3 + m^2 + m/2 + 4 is stable for lam < 1/8."""
    spring = model("lam*x''' + x'' + x'/2 + 4*x = 0", {"x": 1, "x'": 0}, errors=LAG)
    text = report(spring, tmp_path)
    assert "Stable: every fast mode decays" in text and "lam = 0.125," in text


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lag_unstable", "lag_divergent", "enzyme"])
def test_the_examples_pass_their_harnesses(name, tmp_path):
    assert_verified(odesmith.load(EXAMPLES / f"{name}.toml"), tmp_path)


@pytest.mark.parametrize(
    "right, wrong, caught",
    [
        (
            "model.states, total, slow, total",
            "model.states, 1.05 * total, slow, total",
            "lag_error",
        ),
        ("t, slow, fast, powers,", "t, slow, 1.01 * fast, powers,", "fast roots"),
    ],
)
def test_the_harness_catches_a_wrong_analysis(tmp_path, right, wrong, caught):
    module, harness = write_sources(odesmith.load(EXAMPLES / "lag.toml"), tmp_path)
    text = module.read_text("utf-8")
    assert text.count(right) == 1
    module.write_text(text.replace(right, wrong), "utf-8")
    with without_numba():
        result = verify(harness)
    assert not result.passed and caught in "\n".join(result.notes())
