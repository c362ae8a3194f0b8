"""Fitting inputs. The data come from closed forms, or from SciPy's solver."""

from functools import cache, partial

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

from ...support import example, solver

pytestmark = pytest.mark.filterwarnings("error")
T = np.linspace(0, 4, 30)


@cache
def decay():
    return solver("x' = -k*x", {"x": 1}, (0, 4), parameters={"k": 1}, order=1)


def fit(*arguments, **options):
    return decay().fit(*arguments, backend="numpy", **options)


def curve(t, k=0.7, start=2.0):
    return start * np.exp(-k * t)


def noisy(t=T, sigma=0.02, seed=0):
    return curve(t) + np.random.default_rng(seed).normal(0, sigma, len(t))


@pytest.mark.parametrize("sigma", [None, 0.02, np.linspace(0.02, 0.05, 30)])
def test_agrees_with_a_fit_of_the_closed_form(sigma):
    x = noisy()
    found = fit(T, {"x": x}, ["k", "x(0)"], sigma=sigma)
    spread = None if sigma is None else sigma + 0 * T
    best, cov = curve_fit(curve, T, x, sigma=spread, absolute_sigma=sigma is not None)
    assert found.converged and found.dof == 28 and not found.indistinct
    assert list(found.values.values()) == pytest.approx(best, rel=1e-6)
    assert found.cov == pytest.approx(cov, rel=1e-4)
    assert found.std["k"] == pytest.approx(cov[0, 0] ** 0.5, rel=1e-4)
    assert found.corr[0, 1] == pytest.approx(
        cov[0, 1] / np.prod(np.diag(cov)) ** 0.5, 1e-4
    )
    assert found.residuals["x"] == pytest.approx(x - curve(T, *best), abs=1e-6)


def test_times_in_any_order_with_repeats_and_gaps():
    t = np.array([3, -1, 0.5, 0.5, 0, 7, -0.2, 2])
    x = curve(t).tolist()
    x[2], x[4] = None, np.nan
    found = fit(t, {"x": x}, ["k", "x(0)"])
    assert found.values == pytest.approx({"k": 0.7, "x(0)": 2})
    assert np.flatnonzero(np.isnan(found.residuals["x"])).tolist() == [2, 4]
    assert found.fitted["x"] == pytest.approx(curve(t))


@pytest.mark.slow
def test_a_start_and_first_guesses():
    found = fit(
        T, {"x": curve(T)}, {"k": 30, "x(0)": 0}, start=1, bounds={"k": (0, None)}
    )
    assert found.values == pytest.approx({"k": 0.7, "x(0)": curve(1)})


def test_a_hidden_state_and_an_initial_formula():
    spring = solver("x'' = -w^2*x", {"x": "1/w", "x'": 0}, parameters={"w": 1.8})
    run = partial(spring.fit, T, backend="numpy")
    assert run({"x'": -np.sin(2 * T)}, "w").values == pytest.approx({"w": 2})
    found = run({"x'": -3 * np.sin(2 * T)}, ["w", "x(0)"])
    assert found.values == pytest.approx({"w": 2, "x(0)": 1.5})


@pytest.mark.parametrize("size, rate", [(1e-14, 1e9), (1e12, 1e-11)])
def test_any_units(size, rate):
    free = {"k": 2 * rate, "x(0)": size}
    found = fit(T / rate, {"x": size * curve(T)}, free, bounds={"k": (0, np.inf)})
    expected = {"k": 0.7 * rate, "x(0)": 2 * size}
    assert found.values == pytest.approx(expected, rel=1e-7, abs=0)


def test_a_bound_that_binds():
    x = noisy()
    with pytest.warns(RuntimeWarning) as caught:
        found = fit(T, {"x": x}, ["k", "x(0)"], bounds={"k": (0.8, 5)})
    shape = np.exp(-0.8 * T)
    assert found.converged and "k is at a bound" in str(caught[0].message)
    assert found.values == pytest.approx(
        {"k": 0.8, "x(0)": x @ shape / (shape @ shape)}
    )


def test_inputs_that_the_data_cannot_tell_apart():
    parameters = {"a": 1, "b": 1, "c": 1}
    both = solver(["x' = -a*b*x", "y' = c"], {"x": 1, "y": 0}, parameters=parameters)
    x = noisy()
    with pytest.warns(RuntimeWarning):
        found = both.fit(T, {"x": x}, ["a", "x(0)", "b", "c"], backend="numpy")
    best, cov = curve_fit(curve, T, x)
    assert found.converged and found.indistinct == [("a", "b"), ("c",)]
    assert found.notes == [
        "the data cannot tell a and b apart",
        "the data do not depend on c",
    ]
    assert found.values["a"] * found.values["b"] == pytest.approx(best[0], rel=1e-5)
    std = {"a": np.inf, "b": np.inf, "c": np.inf, "x(0)": cov[1, 1] ** 0.5}
    assert found.std == pytest.approx(std, rel=1e-4)


def test_a_fit_that_runs_out_of_trials_says_so():
    with pytest.warns(RuntimeWarning, match="did not converge"):
        found = fit(T, {"x": noisy()}, {"k": 9, "x(0)": 40}, max_evaluations=3)
    assert not found.converged and found.evaluations <= 3


def test_a_fit_that_cannot_move_has_not_converged():
    flat = solver("x' = -a^2*x", {"x": 2}, parameters={"a": 0})
    with pytest.warns(RuntimeWarning):
        assert not flat.fit(T, {"x": noisy()}, ["a"], backend="numpy").converged


def test_a_false_minimum_is_doubted():
    spring = solver("x'' = -w^2*x", {"x": 1, "x'": 0}, parameters={"w": 1})
    t = np.linspace(0, 12, 100)
    with pytest.warns(RuntimeWarning):
        found = spring.fit(t, {"x": np.cos(3 * t)}, ["w"], sigma=0.01, backend="numpy")
    assert "as large as sigma says" in found.notes[0] and "pattern" in found.notes[1]


def test_trials_that_blow_up_are_stepped_back_from():
    growth = solver("x' = a*x^2", {"x": 1}, parameters={"a": 0.01})
    data = {"x": 1 / (1 - 0.24 * T)}
    assert growth.fit(T, data, ["a"], backend="numpy").values == pytest.approx(
        {"a": 0.24}
    )
    with pytest.raises(growth.SolverError):
        growth.fit(T, data, {"a": 1}, backend="numpy")


def test_across_a_bounce():
    t, g, e = np.linspace(0, 1, 25), 9.5, 0.7
    after = t - np.sqrt(2 / g)
    y = np.where(
        after < 0, 1 - g * t**2 / 2, e * np.sqrt(2 * g) * after - g * after**2 / 2
    )
    found = example("bounce").fit(t, {"y": y}, ["g", "e"], backend="numpy")
    assert found.values == pytest.approx({"g": g, "e": e})


def test_the_time_of_a_switch_and_the_size_of_a_kick():
    kick = {"kind": "beta", "state": "x", "at": 3, "sigma": 1}
    keys = {"parameters": {"off": 1}, "errors": {"kick": kick}}
    module = solver("x' = -0.7*x*heaviside(off - t)", {"x": 2}, (0, 4), **keys)
    x = curve(np.minimum(T, 1.8)) + 0.3 * (T > 3)
    found = module.fit(T, {"x": x}, ["off", "kick"], backend="numpy")
    assert found.values == pytest.approx({"off": 1.8, "kick": 0.3})


def test_a_solution_that_stops_early_is_not_compared_with_later_data():
    keys = {"parameters": {"k": 0.5}, "events": [{"when": "x < 0.12", "stop": True}]}
    run = partial(solver("x' = -k*x", {"x": 2}, (0, 4), **keys).fit, T, {"x": curve(T)})
    assert run(["k"], backend="numpy").values == pytest.approx({"k": 0.7})
    with pytest.raises(RuntimeError, match="before the last measurement"):
        run({"k": 0.71}, backend="numpy")


def test_a_difference_equation():
    keys = {"parameters": {"a": 0.8, "b": 0.9}}
    module = solver("x[n+1] = a*x[n] + b*x[n-1]", {"x": 1, "x[-1]": 0}, (0, 9), **keys)
    fibonacci = {"x": [55, 2, 5, 13, 3]}
    found = module.fit([9, 2, 4, 6, 3], fibonacci, ["a", "b"], backend="numpy")
    assert found.values == pytest.approx({"a": 1, "b": 1})
    with pytest.raises(ValueError, match="whole"):
        module.fit([9, 2.5, 4, 6, 3], fibonacci, ["a"], backend="numpy")


@pytest.mark.slow
def test_standard_errors_match_the_scatter():
    t = T[::3]
    fits = [
        fit(t, {"x": noisy(t, seed=seed)}, ["k", "x(0)"], sigma=0.02, rtol=1e-7)
        for seed in range(60)
    ]
    scores = [
        [(f.values["k"] - 0.7) / f.std["k"], (f.values["x(0)"] - 2) / f.std["x(0)"]]
        for f in fits
    ]
    # The RMS of 60 normal numbers has a standard deviation of 0.09.
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx(1, abs=0.27)


@pytest.mark.slow
def test_the_orbit_and_its_drag_from_noisy_positions():
    orbit = example("orbit")
    free = [f"{x}(0)" for x in orbit.STATES] + ["B"]
    nominal = np.array([orbit.INPUTS[name] for name in free])
    true = nominal + [0.5, 2e-4, -0.4, 3e-4, 0.3, -1e-4, 2e-11]
    t = np.sort(np.random.default_rng(0).uniform(0, 86400, 150))
    options = {"t_eval": t, "args": ({"B": true[-1]},), "rtol": 1e-12, "atol": 1e-12}
    path = solve_ivp(orbit.rhs, (0, 86400), true[:-1], "DOP853", **options).y[::2]
    scores = []
    for seed in range(100):
        seen = path + np.random.default_rng(seed).normal(0, 0.01, path.shape)
        found = orbit.fit(t, dict(zip("xyz", seen, strict=True)), free)
        assert found.converged
        scores.append((list(found.values.values()) - true) / list(found.std.values()))
    assert found.std["B"] < 0.01 * true[-1]
    # The RMS of 100 normal numbers has a standard deviation of 0.07.
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx(1, abs=0.21)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"free": []}, "one or more inputs"),
        ({"free": ["k", "k"]}, "each of them once"),
        ({"free": ["x"]}, r"did you mean 'x\(0\)'"),
        ({"data": {"y": T}}, "unknown state"),
        ({"data": T}, "data must map"),
        ({"data": {"x": T[1:]}}, "a value for each time"),
        ({"data": {"x": T * np.nan}}, "too few data"),
        ({"t": T * np.nan}, "none missing"),
        ({"sigma": 0}, "must be a positive number"),
        ({"sigma": {"y": 1}}, "sigma for x is missing"),
        ({"bounds": {"k": (2, 1)}}, "a lower, then a higher"),
        ({"bounds": {"k": 2}}, "a lower, then a higher"),
        ({"bounds": {"x(0)": (0, 1)}}, "unknown free input"),
        ({"values": {"k": np.nan}}, "finite number"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(ValueError, match=cause):
        fit(**{"t": T, "data": {"x": T}, "free": ["k"], **options})


def test_a_module_without_sensitivities_has_no_fit():
    assert not hasattr(solver("x' = -x", {"x": 1}, order=0), "fit")


def test_a_step_that_spoils_the_sensitivities_is_pointed_out():
    m = solver("x' = -k*x", {"x": 5}, (0, 6), parameters={"k": 1}, methods=["fowler"])
    t = np.arange(7.0)
    data = {"x": 5 * np.exp(-t) + np.random.default_rng(0).normal(0, 0.01, 7)}
    with pytest.warns(RuntimeWarning) as caught:
        m.fit(t, data, ["k"], step=1, backend="numpy")
    assert "standard error of k" in str(caught[-1].message)
    assert not m.fit(t, data, ["k"], step=0.005, backend="numpy").notes
    sol = m.solve(t, order=2, step=1, estimate_error=True, backend="numpy")
    for found, wrong in (
        (sol.dx_error, sol["dx/dk"] + 5 * t * np.exp(-t)),
        (sol.d2x_error, sol["d2x/dk/dk"] - 5 * t**2 * np.exp(-t)),
    ):
        assert np.abs(found.ravel() - wrong).max() < 0.1 * np.abs(wrong).max()


def test_a_first_guess_that_is_absurdly_far_off_is_named():
    with pytest.raises(ValueError, match="times count from t = 600"):
        fit([0, 1, 2], {"x": [1, 0.5, 0.2]}, ["k"], start=600, rtol=1e-4)
