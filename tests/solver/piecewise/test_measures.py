"""Outputs and measures, and their budgets."""

import pickle
import warnings

import numpy as np
import odesmith
import pytest
import sympy as sp
from numpy.testing import assert_allclose

from ...support import (
    TIGHT,
    assert_verified,
    both_backends,
    command,
    model,
    slowly_both_backends,
    solve,
    solver,
    verification,
    without_numba,
)

ka, k, V, t = sp.symbols("ka k V t")
NOMINAL = {ka: 2, k: sp.S.Half, V: 4}
CONC = ka / (V * (ka - k)) * (sp.exp(-k * t) - sp.exp(-ka * t))
PEAK = sp.log(ka / k) / (ka - k)
FORMS = {
    "auc": sp.integrate(CONC, (t, 0, 6), conds="none"),
    "cmax": CONC.subs(t, PEAK),
    "tmax": PEAK,
    "half": sp.log(2) / ka,
    "low": CONC.subs(t, 6),
}


def absorbed(**keys):
    return model(
        ["gut' = -ka*gut", "central' = ka*gut - k*V*conc"],
        {"gut": 1, "central": 0},
        (0, 6),
        parameters={"ka": 2, "k": 0.5, "V": 4},
        outputs={"conc": "central/V"},
        measures={
            "auc": {"integral": "conc"},
            "cmax": {"maximum": "conc"},
            "tmax": {"time_of_maximum": "conc"},
            "half": {"value": "t", "when": "gut < 0.5"},
            "low": {"minimum": "conc", "when": "t > 1"},
        },
        **keys,
    )


def derivatives(name, form):
    found = {name: form, f"d{name}/dka": form.diff(ka), f"d{name}/dV": form.diff(V)}
    found |= {f"d2{name}/dka/dk": form.diff(ka, k), f"d2{name}/dk/dk": form.diff(k, k)}
    return {key: float(x.subs(NOMINAL)) for key, x in found.items()}


@both_backends
def test_outputs_and_measures_to_second_order(backend):
    found = odesmith.build(absorbed()).solve([3, 6], order=2, backend=backend, **TIGHT)
    found = pickle.loads(pickle.dumps(found))
    assert found.x.shape == (2, 2) and found.d2x.shape == (2, 2, 3, 3)
    for name, value in derivatives("conc", CONC.subs(t, 3)).items():
        assert found[name][0] == pytest.approx(value, rel=1e-8)
    for measure, form in FORMS.items():
        for name, value in derivatives(measure, form).items():
            assert found.measures[name] == pytest.approx(
                value, rel=1e-7, abs=1e-9
            ), name


@both_backends
def test_a_batch_has_them_for_each_run(backend):
    runs = odesmith.build(absorbed()).solve_batch(
        [3, 6], {"V": [4, 8, 2]}, order=1, backend=backend
    )
    scale = np.array([1, 0.5, 2])
    assert runs.x.shape == (3, 2, 2)
    assert_allclose(
        runs["conc"][:, 0], float(CONC.subs(NOMINAL | {t: 3})) * scale, rtol=1e-6
    )
    for name in ("auc", "cmax"):
        value = float(FORMS[name].subs(NOMINAL))
        assert_allclose(runs.measures[name], value * scale, rtol=1e-6)
        assert_allclose(runs.measures[f"d{name}/dV"], -value * scale**2 / 4, rtol=1e-6)


@pytest.mark.slow
def test_they_are_verified_and_printed(tmp_path):
    reference = [{"t": 6, "values": {"cmax": float(FORMS["cmax"].subs(NOMINAL))}}]
    exact = {"conc": "ka/(V*(ka - k))*(exp(-k*t) - exp(-ka*t))"}
    found = verification(absorbed(reference=reference, exact=exact), tmp_path)
    assert found.verdict == "verified", found.notes()
    (tmp_path / "m.toml").write_text(
        'span = [0, 1]\nequations = ["x\' = -k@x"]\ninitial.x = [1, 1]\nparameters.k = [[1, 0], [0, 1]]\n'
        'outputs.y = "2*x[1]"\nmeasures.area = { integral = "y" }'
    )
    done = command(
        "run",
        tmp_path / "m.toml",
        "--set",
        "k=[[1,0],[0,2]]",
        "--order",
        1,
        "--wrt",
        "k[1,1]",
    )
    assert (
        "dy/dk[1,1]" in done.stdout
        and f"{1 - np.exp(-2):.8f}" in done.stdout.partition("Measure")[2]
    )


def test_an_extreme_at_a_jump_moves_with_it():
    found = solve(
        "x' = a - x",
        {"x": 0},
        (0, 2),
        parameters={"a": 2, "T": 1},
        events=[{"at": "T", "set": {"x": "-x"}}],
        measures={
            "top": {"maximum": "x"},
            "low": {"minimum": "x"},
            "when": {"time_of_minimum": "x"},
        },
    )(2, order=2).measures
    height = 2 * (1 - np.exp(-1))
    assert_allclose(
        [found[k] for k in ("top", "low", "when", "dwhen/dT")], [height, -height, 1, 1]
    )
    assert_allclose([found["dtop/dT"], found["d2low/dT/dT"]], 2 * np.exp(-1), rtol=1e-8)


def test_of_equal_peaks_the_first_is_taken_and_a_plateau_is_no_trouble():
    measures = {"top": {"maximum": "abs(x)"}, "when": {"time_of_maximum": "abs(x)"}}
    swinging = solver("x'' = -x", {"x": 0, "x'": 1}, (0, 30), measures=measures)
    assert_allclose(
        swinging.solve(30, backend="numpy").measures["when"], np.pi / 2, rtol=1e-6
    )
    settling = solver(
        "x' = a - x", {"x": 0}, (0, 100), parameters={"a": 2}, measures=measures
    )
    found = settling.solve(100, order=2, backend="numpy").measures
    assert_allclose([found["top"], found["dtop/da"]], [2, 1], rtol=1e-6)


def test_measures_end_at_a_stop():
    found = solve(
        "y'' = -g",
        {"y": 1, "y'": 0},
        (0, 5),
        parameters={"g": 2},
        events=[{"when": "y < 0", "stop": True}],
        measures={
            "flight": {"integral": 1},
            "impact": {"value": "y'", "when": "y < 0"},
        },
    )(order=2).measures
    names = "flight", "dflight/dg", "d2flight/dg/dg", "impact", "dimpact/dg"
    assert_allclose(
        [found[k] for k in names], [1, -1 / 4, 3 / 16, -2, -1 / 2], rtol=1e-8
    )


def test_unknowns_have_outputs_and_extremes(tmp_path):
    described = model(
        ["2*x'' + y'' = -3*k*x", "x'' + 2*y'' = -3*k*y", "z + z^3/9 = x'"],
        {"x": 1, "x'": 0, "y": 1, "y'": 0, "z": 0},
        (0, 3),
        parameters={"k": 1},
        outputs={"push": "2*x''"},
        measures={
            "least": {"minimum": "z"},
            "when": {"time_of_minimum": "z"},
            "most": {"maximum": "push"},
        },
        order=1,
    )
    found = odesmith.build(described).solve(3, order=1, backend="numpy", **TIGHT)
    z = found.measures["least"]
    assert found.x.shape == (1, 5)
    assert_allclose(
        [z + z**3 / 9, found.measures["when"], found.measures["dwhen/dk"]],
        [-1, np.pi / 2, -np.pi / 4],
        rtol=1e-8,
    )
    assert_allclose(
        [found["push"][0], found.measures["most"]], -2 * np.cos(3), rtol=1e-8
    )
    assert_allclose(found["dpush/dk"], -2 * np.cos(3) + 3 * np.sin(3), rtol=1e-8)


def test_what_is_not_a_number_is_said_as_it_is_asked_for(recwarn):
    found = solve(
        "x' = -1",
        {"x": 1},
        (0, 2),
        outputs={"y": "log(x)"},
        measures={"m": {"value": "t", "when": "x > 5"}},
    )([0.5, 2])
    assert not recwarn.list
    with pytest.warns(RuntimeWarning, match="m is NaN, as its condition never holds"):
        assert np.isnan(found.measures["m"])
    with pytest.warns(RuntimeWarning, match="the output y is not finite at t = 2"):
        assert_allclose(found["y"], [np.log(0.5), np.nan])


def test_a_difference_equation_sums_and_compares_its_steps():
    measures = {
        "total": {"integral": "y"},
        "low": {"minimum": "y"},
        "first": {"value": "n", "when": "y < 1"},
    }
    found = solver(
        "x[n+1] = a*x[n]",
        {"x": 1},
        (0, 4),
        parameters={"a": 0.5},
        outputs={"y": "3*x"},
        measures=measures,
    )
    found = found.solve(order=1, backend="numpy").measures
    assert_allclose(
        [found[k] for k in ("total", "low", "dlow/da", "first")],
        [5.625, 3 / 16, 1.5, 2],
    )


def test_a_fixed_step_locates_them_too():
    found = odesmith.build(absorbed(methods=["rk4"])).solve(
        6, order=1, step=0.05, backend="numpy"
    )
    for name, form in FORMS.items():
        assert found.measures[name] == pytest.approx(
            float(form.subs(NOMINAL)), rel=1e-5
        )


def test_their_budgets_agree_with_monte_carlo():
    module, rng = odesmith.build(absorbed()), np.random.default_rng(0)
    matrix = np.array([[0.0016, 0.0012], [0.0012, 0.0025]])
    with pytest.warns(module.BudgetWarning, match="gut") as caught:
        # What is left in the gut goes as exp(-ka*t), which is far from linear by then.
        budget = module.error_budget(
            [3, 6], covariance=(["ka", "V"], matrix), backend="numpy"
        )
    draws = rng.multivariate_normal([2, 4], matrix, 200_000).T
    for name, form in {"conc": CONC.subs(t, 6), **FORMS}.items():
        own = form.subs(k, 0.5)
        sample = sp.lambdify((ka, V), own)(*draws) - float(own.subs(NOMINAL))
        part = budget[name]
        assert np.ravel(part.std)[-1] == pytest.approx(sample.std(), rel=0.01)
        assert np.ravel(part.bias)[-1] == pytest.approx(
            sample.mean(), abs=0.007 * sample.std()
        )
        assert np.ravel(part.shares["covariance"])[-1] == 1
    assert budget.std.shape == (2, 2) and len(caught) == 1


def test_a_budget_takes_offsets_lags_and_noise_to_them():
    keys = {
        "outputs": {"y": "x^2"},
        "measures": {"area": {"integral": "x"}, "top": {"maximum": "x"}},
    }
    noisy = solver(
        "x' = 1 + a",
        {"x": 1},
        errors={
            "a": {"kind": "alpha", "size": 0.1},
            "q": {"kind": "noise", "state": "x", "intensity": 1e-4},
        },
        **keys,
    )
    budget = noisy.error_budget([0.5, 1], backend="numpy")
    assert_allclose(
        [budget["y"].bias[1], budget["y"].std[1]], [0.41 + 1e-4, 0.042], rtol=1e-6
    )
    assert_allclose(
        [budget["area"].bias, budget["area"].std], [0.05, 0.01 / np.sqrt(3)], rtol=1e-6
    )
    with pytest.warns(noisy.BudgetWarning, match="known only for an integral"):
        assert np.isnan(budget["top"].std)
    lagged = solver(
        "e*x'' + x' = 1",
        {"x": 1, "x'": 0},
        errors={"e": {"kind": "lambda", "size": 0.01}},
        **keys,
    )
    budget = lagged.error_budget(1, backend="numpy")
    assert_allclose(
        [budget["y"].bias[0], budget["area"].bias, budget["top"].bias],
        [1.99**2 - 4, -0.0099, -0.01],
        rtol=1e-5,
    )
    assert (
        lagged.lag_error([1]).total.shape == (1, 1)
        and len(lagged.lag_modes(0.5).slow) == 1
    )


def test_a_kink_in_an_output_within_the_spread_is_noticed():
    module = solver(
        "x' = a",
        {"x": 0.01},
        outputs={"y": "abs(x)"},
        errors={"a": {"kind": "alpha", "sigma": 0.1}},
    )
    with pytest.warns(module.BudgetWarning, match="in y at t = 1"):
        module.error_budget(1, backend="numpy")


@pytest.mark.parametrize(
    "covariance, cause",
    [
        ((["ka", "V"], [[1, 2], [2, 1]]), "positive semi-definite"),
        ((["ka", "V"], [[1, 0.5], [0, 1]]), "symmetric"),
        ((["ka"], np.eye(2)), "one row and column for each"),
        ((["kb"], [[1]]), "unknown input"),
    ],
)
def test_a_bad_covariance_is_refused(covariance, cause):
    with pytest.raises(ValueError, match=cause):
        odesmith.build(absorbed()).error_budget(1, covariance=covariance)


@pytest.mark.slow
def test_a_model_with_lags_and_measures_is_verified(tmp_path):
    described = model(
        "e*x'' + x' = cos(2*t) - x",
        {"x": 0, "x'": 1},
        (0, 2),
        errors={"e": {"kind": "lambda", "size": 0.01}},
        measures={"area": {"integral": "x"}, "top": {"maximum": "x"}},
    )
    assert_verified(described, tmp_path)


HIDING = {
    "schemes": (
        "x'' = -k*x",
        {"x": 1, "x'": 0},
        {"methods": ["dop853", "rk4", "fowler", "gauss-jackson4"]},
    ),
    "a map": ("x[n+1] = k*x[n]*(1 - x[n])", {"x": 0.3}, {}),
    "a lag": (
        "e*x'' + x' = -k*x",
        {"x": 1},
        {"errors": {"e": {"kind": "lambda", "size": 0.01}}},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HIDING)
def test_a_report_is_not_put_out_by_the_states_that_the_solver_adds(name, tmp_path):
    equation, start, keys = HIDING[name]
    described = model(
        equation,
        start,
        (0, 4),
        parameters={"k": 2},
        events=[{"at": [2], "set": {"k": "1.2*k"}}],
        measures={"area": {"integral": "x[n]" if name == "a map" else "x"}},
        **keys,
    )
    with without_numba():
        odesmith.write_report(described, tmp_path / "model.md")
    assert "area" in (tmp_path / "model.md").read_text("utf-8").split("# Measures")[-1]


def follower(**measures):
    """y follows a damped oscillation at the rate K, so its own rate is the difference of large terms."""
    return solver(
        ["x'' = -2.25*x - 2*s*x'", "y' = -K*(y - x)"],
        {"x": 0, "x'": 1, "y": 0},
        (0, 4),
        parameters={"s": 0.3, "K": 1},
        measures=measures,
    )


def first_peak(s):
    """Its time and height, for a follower with no delay."""
    turning = np.sqrt(2.25 - s**2)
    t = np.arctan2(turning, s) / turning
    return np.array([t, np.exp(-s * t) * np.sin(turning * t) / turning])


@slowly_both_backends
@pytest.mark.parametrize(("rate", "rtol"), [(1e6, 1e-5), (1e8, 1e-8), (1e10, 1e-8)])
def test_the_peak_of_a_very_fast_state(rate, rtol, backend):
    m = follower(
        top={"maximum": "y"}, at={"time_of_maximum": "y"}, low={"minimum": "y"}
    )
    options = {"rtol": rtol, "atol": rtol / 100, "backend": backend}
    found = m.solve([4], {"K": rate}, 2, ["s"], **options).measures
    below, at, above = map(first_peak, (0.299, 0.3, 0.301))
    trough = -at[1] * np.exp(-0.3 * np.pi / np.sqrt(2.16))
    with warnings.catch_warnings(action="error"):
        values = [found[name] for name in ("at", "top", "low", "dtop/ds")]
        moves = [found[name] for name in ("dat/ds", "d2top/ds/ds")]
    slopes = (above - below) / 2e-3
    assert_allclose(values, [*at, trough, slopes[1]], rtol=1e-5)
    assert_allclose(moves, [slopes[0], (above - 2 * at + below)[1] / 1e-6], rtol=1e-3)
    with pytest.warns(RuntimeWarning, match="its rate is lost in the errors"):
        found["d2at/ds/ds"]


def test_the_peak_of_a_fairly_fast_state_has_all_its_derivatives():
    m = follower(top={"maximum": "y"}, at={"time_of_maximum": "y"})
    found = m.solve(
        [4], {"K": 3000}, 2, ["s"], method="radau", backend="numpy"
    ).measures
    below, at, above = map(first_peak, (0.299, 0.3, 0.301))
    with warnings.catch_warnings(action="error"):
        got = [found[name] for name in ("dat/ds", "d2at/ds/ds", "d2top/ds/ds")]
    expected = [(above - below)[0] / 2e-3, *(above - 2 * at + below) / 1e-6]
    assert_allclose(got, expected, rtol=1e-4)


def test_a_condition_on_a_fast_state_s_rate_is_met_or_in_doubt():
    m = solver(
        ["c' = exp(-t) - 0.3*c", "y' = K*(c^2/(1 + c) - y^2 - y)"],
        {"c": 0, "y": 0},
        (0, 20),
        parameters={"K": 1},
        measures={"turn": {"value": "t", "when": "y' < 0 and t > 0.5"}},
    )
    said = []
    for rate in np.geomspace(3e3, 1e5, 12):
        found = m.solve(
            [20], {"K": rate}, rtol=1e-6, atol=1e-8, method="radau", backend="numpy"
        )
        with warnings.catch_warnings(record=True, action="always") as doubts:
            right = abs(found.measures["turn"] + np.log(0.3) / 0.7) < 1e-3
        assert right or doubts
        said += [str(doubt.message) for doubt in doubts]
    assert any("may be taken at the wrong time" in text for text in said)


@pytest.mark.slow
def test_the_harness_passes_the_peak_of_a_complex_that_binds_quickly(tmp_path):
    binding = model(
        ["g' = -ka*g", "S' = ka*g - flux", "C' = flux - 30*C"],
        {"g": 1, "S": 0, "C": 0},
        (0, 4),
        parameters={"ka": 1, "kon": 1e7},
        definitions={"flux": "kon*(S*(0.01 - C) - 0.2*C)"},
        measures={"most": {"maximum": "C"}, "at": {"time_of_maximum": "C"}},
    )
    assert_verified(binding, tmp_path)
