"""Truncation and rounding in the budget, against closed forms and runs that are really rounded."""

from functools import cache

import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose
from odesmith.report.errors.digital import sections

from ...support import (
    assert_verified,
    command,
    failed_case,
    model,
    slow,
    solver,
    write_sources,
)

pytestmark = pytest.mark.filterwarnings("error")
RUNS = 4000
AB2 = {"ab2": "y[n+1] = y[n] + h*(3*f[n] - f[n-1])/2"}
# On y[n], y[n-1], ...; and on f[n+1], f[n], ...
TEXTBOOK = {
    "adams4": ([1], np.array([9, 19, -5, 1]) / 24),
    "bdf3": (np.array([18, -9, 2]) / 11, [6 / 11]),
    "ab2": ([1], [0, 1.5, -0.5]),
}


@cache
def pendulum():
    return solver(
        ["x' = v", "v' = -0.3*v - 4*sin(x)"],
        {"x": 1, "v": 0.5},
        (0, 4),
        methods=["dop853", "euler", "rk4", "adams4", "bdf3", "ab2"],
        schemes=AB2,
        outputs={"height": "1 - cos(x)"},
    )


@cache
def decay(*methods):
    methods = methods or ("dop853", "euler", "rk4", "bdf1", "bdf2", "theta", "adams3")
    return solver("x' = -k*x", {"x": 1}, parameters={"k": 1}, methods=methods)


def budget(module, t, values=None, **options):
    return module.error_budget(t, values, backend="numpy", **options)


def swing(x):
    return np.array([x[1], -0.3 * x[1] - 4 * np.sin(x[0])])


def rk4(f, x, h):
    a = f(x)
    b = f(x + h / 2 * a)
    c = f(x + h / 2 * b)
    return x + h / 6 * (a + 2 * b + 2 * c + f(x + h * c))


def plain_run(method, x, h, count, rounded):
    """The last states of the pendulum. A multistep formula starts with RK4."""
    past, rates = [x], [swing(x)]
    on_values, on_rates = TEXTBOOK.get(method, ((), ()))
    for n in range(count):
        if method == "euler":
            x = x + h * rates[0]
        elif method == "rk4" or n + 1 < max(len(on_values), len(on_rates) - 1):
            x = rk4(swing, x, h)
        else:
            known = sum(a * y for a, y in zip(on_values, past, strict=False))
            known += h * sum(b * f for b, f in zip(on_rates[1:], rates, strict=False))
            for _ in range(8 if on_rates[0] else 1):
                x = known + h * on_rates[0] * swing(x)
        x = rounded(x)
        past, rates = [x, *past[:3]], [swing(x), *rates[:3]]
    return x


def dithered(start, size):
    noise = np.random.default_rng(1).uniform(-size, size, (len(start), RUNS))
    return np.array(start, dtype=float)[:, None] + noise


@pytest.mark.parametrize("method", ["euler", "rk4", "adams4", "bdf3", "ab2"])
def test_the_budget_is_that_of_runs_that_are_really_rounded(method):
    h, count, quanta = 0.04, 100, np.array([[1e-6], [3e-6]])
    starts = dithered([1, 0.5], 1e-2)
    real = plain_run(method, starts, h, count, lambda x: quanta * np.round(x / quanta))
    unrounded = plain_run(method, starts, h, count, lambda x: x)
    true = plain_run("rk4", starts, h / 10, 10 * count, lambda x: x)
    found = budget(pendulum(), 4, method=method, step=h, rounding=quanta.ravel())
    assert_allclose(found.std[0], (real - unrounded).std(axis=1), 0.04)
    assert_allclose(found.bias[0], (unrounded - true).mean(axis=1), 0.04)
    total = np.sqrt(((real - true) ** 2).mean(axis=1))
    assert_allclose(np.hypot(found.bias, found.std)[0], total, 0.04)
    assert_allclose(
        found.cov[0, 0, 1] / found.std[0].prod(),
        np.corrcoef(real - unrounded)[0, 1],
        atol=0.05,
    )
    heights = np.cos(unrounded[0]) - np.cos(real[0]), np.cos(true[0]) - np.cos(
        unrounded[0]
    )
    own = found["height"]
    assert_allclose(own.variances["rounding"] ** 0.5, heights[0].std(), 0.04)
    assert_allclose(own.biases["truncation"], heights[1].mean(), 0.1)
    assert_allclose(found.shares["rounding"] + found.shares["truncation"], 1)


@pytest.mark.parametrize(
    ("method", "options", "factor"),
    [
        ("euler", {}, -0.8),
        ("rk4", {}, 1 - 1.8 + 1.8**2 / 2 - 1.8**3 / 6 + 1.8**4 / 24),
        ("bdf1", {}, 1 / 2.8),
        ("theta", {"theta": 0.25}, (1 - 0.75 * 1.8) / (1 + 0.25 * 1.8)),
    ],
)
def test_at_a_long_step_the_schemes_own_factor_carries_it(method, options, factor):
    n = np.arange(5)
    found = budget(decay(), 1.8 * n, method=method, step=1.8, rounding=1e-9, **options)
    gain = (1 - factor ** (2 * n)) / (1 - factor**2)
    assert_allclose(found.variances["rounding"][:, 0], 1e-18 / 12 * gain, 1e-9)
    assert_allclose(found.bias[:, 0], factor**n - np.exp(-1.8 * n), 1e-8)


def test_a_history_magnifies_rounding():
    """For BDF2, rho'(1) = 2/3."""
    module = solver("x' = exp(t)", {"x": 0}, methods=["dop853", "bdf2"])
    found = budget(module, [0.5, 1], method="bdf2", step=0.01, rounding=1e-7)
    assert_allclose(np.diff(found.std[:, 0] ** 2), 50 * 1.5**2 * 1e-14 / 12, 1e-9)


def test_a_predictor_and_corrector_has_its_own_recurrence():
    h, q = 0.6, 1e-8

    def run(rounded):
        past = [dithered([1], 1e-3)[0]]
        for n in range(12):
            x = past[-1]
            if n < 2:
                x = x * np.exp(-h)
            else:
                a, b, c = past[:-4:-1]
                guess = a - h * (23 * a - 16 * b + 5 * c) / 12
                x = a - h * (5 * guess + 8 * a - b) / 12
            past.append(rounded(x))
        return past[-1]

    spread = (run(lambda x: q * np.round(x / q)) - run(lambda x: x)).std()
    options = {"method": "adams3", "step": h, "rounding": q}
    found = budget(decay(), 12 * h, corrections=1, **options)
    assert_allclose(found.std, spread, 0.03)
    assert abs(budget(decay(), 12 * h, **options).std / spread - 1) > 0.03


def test_a_time_off_the_grid_ends_a_shorter_step():
    found = budget(decay(), [0.25, 0.75], method="euler", step=0.5, rounding=1e-6)
    assert_allclose(found.std[:, 0] ** 2, np.array([1, 1 + 0.75**2]) * 1e-12 / 12)


def test_truncation_needs_no_adaptive_method_and_no_errors():
    found = budget(decay("euler"), [0.5, 1], step=0.1)
    assert list(found.biases) == ["truncation"] and not found.std.any()
    assert_allclose(
        found.bias[:, 0], 0.9 ** np.array([5, 10]) - np.exp([-0.5, -1]), 1e-3
    )
    assert not budget(decay(), 1).biases


def test_a_true_solution_that_does_not_exist_is_not_hidden():
    module = solver("x' = x^2", {"x": 1}, (0, 1.5), methods=["euler"])
    with pytest.warns(module.BudgetWarning, match="truncation error is NaN"):
        assert np.isnan(budget(module, 1.5, step=0.25).bias).all()


def test_errors_of_the_same_names_stay_apart_and_the_biases_add_up():
    errors = {
        "rounding": {"kind": "alpha", "size": 0.5},
        "truncation": {"kind": "beta", "state": "x", "sigma": 1e-3},
    }
    module = solver(
        "x' = -(1 + rounding)*x", {"x": 1}, methods=["dop853", "euler"], errors=errors
    )
    found = budget(module, 1, method="euler", step=0.1, rounding=1e-6)
    assert_allclose(found.bias, 0.85**10 - np.exp(-1))
    assert_allclose(found.biases["truncation_"], 0.9**10 - np.exp(-1))
    assert_allclose(found.variances["truncation"], 1e-6 * 0.85**20)
    gain = (1 - 0.85**20) / (1 - 0.85**2)
    assert_allclose(found.variances["rounding_"], gain * 1e-12 / 12)


def test_a_difference_equation_is_rounded_too():
    module = solver("x[n+1] = 3.2*x[n]*(1 - x[n]) + sin(n)/50", {"x": 0.3}, (0, 12))
    real = true = dithered([0.3], 1e-4)[0]
    for n in range(12):
        real, true = (3.2 * x * (1 - x) + np.sin(n) / 50 for x in (real, true))
        real = np.round(real, 8)
    found = budget(module, 12, rounding=1e-8)
    assert list(found.biases) == ["rounding"]
    assert_allclose(found.std, (real - true).std(), 0.04)


@pytest.mark.parametrize(
    ("equation", "cause"),
    [
        ("x[n+1] = 4*x[n]*(1 - x[n])", "far from linear"),
        ("x[n+1] = 2*x[n] - floor(2*x[n])", "far from linear"),
        ("x[n+1] = x[n]/2 + 1", "smaller than the quantum"),
    ],
)
def test_a_map_that_rounding_defeats_warns(equation, cause):
    module = solver(equation, {"x": 0.3123}, (0, 40))
    budget(module, 5, rounding=1e-6)
    with pytest.warns(module.BudgetWarning, match=cause):
        budget(module, 40, rounding=1e-6)


@pytest.mark.parametrize("method", ["euler", "bdf2"])
@pytest.mark.parametrize("at", [0.5, 0.53])
@pytest.mark.parametrize("at_the_call", [pytest.param(False, marks=slow), True])
def test_an_event_that_sets_a_state_wipes_out_its_rounding(method, at, at_the_call):
    events = [{"at": at, "set": {"x": 2}}]
    module = solver(
        "x' = exp(t)", {"x": 0}, methods=[method], events=[] if at_the_call else events
    )
    options = {"events": events} if at_the_call else {}
    found = budget(module, 1, step=0.1, rounding=1e-6, **options)
    # An error in the newest value of BDF2 has become (3 - 3^-k)/2 of itself, k steps later.
    gains = np.ones(5) if method == "euler" else (3 - 3.0 ** -np.arange(6.0)) / 2
    if method == "bdf2":
        gains = gains[:5] if at == 0.5 else np.append(gains[:4], 1)
    # The step that holds the event is rounded after it.
    gains = np.append(gains, 1) if at == 0.5 else gains
    assert_allclose(found.std**2, (gains**2).sum() * 1e-12 / 12, 1e-6)


def test_rounding_passes_through_a_bounce_and_into_an_integral():
    module = solver(
        ["x' = v", "v' = -10 - v/2"],
        {"x": 1, "v": 0},
        (0, 0.8),
        methods=["dop853", "rk4"],
        events=[{"when": "x < 0", "set": {"v": "-0.9*v"}}],
        measures={"area": {"integral": "x"}, "top": {"maximum": "v"}},
    )
    found = budget(module, 0.8, method="rk4", step=0.05, rounding=1e-6)
    variance = 0.0
    for t in 0.05 * np.arange(1, 17):
        x = module.solve(min(t, 0.8), backend="numpy").x[0]
        wrt = {"order": 1, "wrt": ["x(0)", "v(0)"], "backend": "numpy"}
        rest = module.solve(0.8, x0=x, start=min(t, 0.8), **wrt)
        variance += (rest.whole.dx[0] ** 2).sum(axis=1) * 1e-12 / 12
    assert_allclose(found.std[0] ** 2, variance[:2], 1e-3)
    assert_allclose(found["area"].std ** 2, variance[2], 1e-3)
    with pytest.warns(module.BudgetWarning, match="only for an integral"):
        assert np.isnan(found["top"].std)


@slow
def test_a_long_multistep_run_with_bounces_spreads_like_a_one_step_run():
    module = solver(
        ["x' = v", "v' = -10 - v"],
        {"x": 1, "v": 0},
        methods=["dop853", "rk4", "adams4"],
        events=[{"when": "x < 0", "set": {"v": "-0.9*v"}}],
    )
    one, many = (
        budget(module, 2, method=method, step=1 / 64, rounding=1e-6).std
        for method in ("rk4", "adams4")
    )
    assert_allclose(many, one, 1e-3)


def test_the_row_of_a_stop_is_as_if_both_went_on():
    module = solver(
        "x' = x",
        {"x": 1},
        methods=["dop853", "trapezoid"],
        events=[{"when": "x > 2", "stop": True}],
    )
    found = budget(module, 1, method="trapezoid", step=0.1, rounding=1e-8)
    assert_allclose(found.bias[0], 2 - np.exp(found.t), 1e-4)
    gains = np.append(2 / (1.05 / 0.95) ** np.arange(1, 7), 1)
    assert_allclose(found.std**2, (gains**2).sum() * 1e-16 / 12, 1e-4)


def test_an_algebraic_variable_follows_and_is_rounded_itself():
    module = solver(["x' = -y", "y = 2*x"], {"x": 1, "y": 2}, methods=["euler"])
    found = budget(module, 1, step=0.1, rounding=3e-6)
    gain = (1 - 0.8**20) / (1 - 0.8**2)
    assert_allclose(found.std[0] ** 2, np.array([gain, 4 * gain + 1]) * 9e-12 / 12)


def test_a_change_below_the_quantum_warns_from_then_on():
    options = {"method": "euler", "step": 0.05, "rounding": 1e-3}
    budget(decay(), 3.5, **options)
    with pytest.warns(
        decay().BudgetWarning, match="smaller than the quantum.* x at t = 4.5$"
    ):
        budget(decay(), [3.5, 4.5], **options)
    with pytest.warns(decay().BudgetWarning, match="smaller than the quantum"):
        budget(decay(), 5, {"k": -1, "x(0)": 8e-3}, **options)


@pytest.mark.parametrize("end", [1.5, 1.57, 1.6, 4])
def test_a_turning_point_or_a_constant_does_not_warn(end):
    module = solver(
        ["x' = v", "v' = -x", "a' = 0", "b' = 0"],
        {"x": 1, "v": 0, "a": 0, "b": 0.123456},
        methods=["dop853", "euler"],
    )
    found = budget(module, end, method="euler", step=0.01, rounding=5e-4)
    assert not found.warnings
    assert_allclose(found.std[0, 2:], [0, 5e-4 / 12**0.5])


def test_a_chain_that_starts_from_rest_does_not_warn():
    equations = ["a' = cos(t)", "b' = a", "c' = b", "d' = c", "e' = d"]
    module = solver(equations, dict.fromkeys("abcde", 0), methods=["dop853", "rk4"])
    assert not budget(module, 3, method="rk4", step=0.02, rounding=1e-6).warnings


def test_a_steady_change_is_rounded_the_same_way_each_time():
    module = solver("x' = 1", {"x": 0}, methods=["euler"])
    with pytest.warns(module.BudgetWarning, match="drift"):
        budget(module, 1, step=0.01, rounding=3e-4)
    with pytest.warns(module.BudgetWarning, match="drift"):
        budget(
            module, 1, step=0.01, rounding=3e-9, events=[{"at": 0.5, "add": {"x": 1}}]
        )


def test_noise_and_a_beta_error_stand_beside_them():
    errors = {
        "kick": {"kind": "beta", "state": "x", "at": 0.55, "sigma": 1e-3},
        "hum": {"kind": "noise", "state": "x", "intensity": 1e-6},
    }
    module = solver("x' = -x", {"x": 1}, methods=["rk4"], errors=errors)
    found = budget(module, 1, step=0.1, rounding=1e-4)
    lost = 1 - np.exp(-2)
    parts = (
        1e-6 * np.exp(-0.9),
        1e-6 * lost / 2,
        0,
        1e-8 / 12 * lost / (1 - np.exp(-0.2)),
    )
    assert_allclose(np.ravel(list(found.variances.values())), parts, 1e-4)
    assert_allclose(found.cov, sum(parts), 1e-4)


@pytest.mark.parametrize(
    "quantum", [0, -1e-6, np.nan, np.inf, "fine", [1, 2], True, 1j]
)
def test_a_bad_quantum_is_refused(quantum):
    with pytest.raises(ValueError, match="rounding must"):
        budget(decay(), 1, method="rk4", step=0.1, rounding=quantum)


def test_what_cannot_be_followed_is_refused_by_name(monkeypatch):
    for module in (decay(), decay("dop853")):
        with pytest.raises(ValueError, match="rounding needs a fixed-step method"):
            budget(module, 1, rounding=1e-6)
    options = {"step": 0.1, "rounding": 1e-6}
    with pytest.raises(ValueError, match="'adams3' with shortcut"):
        budget(decay(), 1, method="adams3", corrections=1, shortcut=True, **options)
    monkeypatch.delitem(decay().DIGITAL.schemes, "rk4")
    with pytest.raises(ValueError, match="through the method 'rk4'"):
        budget(decay(), 1, method="rk4", **options)
    relay = solver("x' = 2 - sign(x)", {"x": -1}, methods=["bdf2"])
    with pytest.raises(ValueError, match="does not locate the switch"):
        budget(relay, 1, **options)


def test_the_command_gives_both_sources(tmp_path):
    path = tmp_path / "decay.toml"
    path.write_text(
        'span = [0, 1]\nequations = ["x\' = -x"]\nmethods = ["dop853", "euler"]\n[initial]\nx = 1\n'
    )
    options = "--method", "euler", "--step", 0.1, "--rounding", "2^-20"
    lines = command("run", path, "--budget", *options).output.splitlines()
    rows = {words[0]: words[1:] for words in map(str.split, lines) if words}
    spread = 2**-20 * np.sqrt((1 - 0.9**20) / (1 - 0.81) / 12)
    assert_allclose(float(rows["truncation"][0]), 0.9**10 - np.exp(-1), 1e-3)
    assert_allclose(float(rows["rounding"][1]), spread, 1e-3)
    assert command("run", path, *options).exit_code == 2
    assert command("run", path, "--budget", "--rounding", 1e-6).exit_code == 2


def test_the_report_finds_the_best_step():
    """At t = 1 Euler's error is h/(2e), and rounding's variance q^2 (1 - 1/e^2)/(24 h)."""
    described = model("x' = -x", {"x": 1}, methods=["dop853", "euler"])
    (section,) = sections(odesmith.derive(described), odesmith.build(described))
    table = next(block for block in section.blocks if block.kind == "table")
    for _, bits, step, _ in table.rows:
        noise = 4.0 ** (1 - int(bits)) * (1 - np.exp(-2)) / 24
        assert_allclose(float(step), (2 * np.e**2 * noise) ** (1 / 3), 0.06)


@slow
@pytest.mark.parametrize("source", ["truncation", "rounding"])
def test_the_harness_fails_a_source_that_is_a_little_wrong(source, tmp_path):
    described = model("x' = -x^2", {"x": 1}, methods=["dop853", "bdf2"], omit=["numba"])
    module, harness = write_sources(described, tmp_path)
    assert failed_case(harness, source) is None
    right, wrong = {
        "truncation": ("view: x - (true[view]", "view: 1.0001 * x - (true[view]"),
        "rounding": ("gamma * newest, known", "gamma * newest / 2, known"),
    }[source]
    module.write_text(module.read_text().replace(right, wrong))
    assert failed_case(harness, source) == f"{source}-bdf2"


@slow
def test_only_a_model_that_runs_in_steps_has_the_code(tmp_path):
    module = write_sources(model("x' = -x", {"x": 1}), tmp_path)[0]
    assert "class RoundOff" not in module.read_text()
    assert "def truncation_biases" not in module.read_text()


@slow
def test_every_kind_of_method_is_verified(tmp_path):
    methods = [
        "euler",
        "rk4",
        "trapezoid",
        "theta",
        "adams5",
        "bdf4",
        "exponential",
        "fowler",
        "ab2",
    ]
    described = model(
        "x'' + x'/2 + (4 + a)*sin(x) = 0",
        {"x": 1, "x'": 0},
        (0, 5),
        methods=methods,
        schemes=AB2,
        errors={"a": {"kind": "alpha", "size": 0.1, "sigma": 0.01}},
    )
    assert_verified(described, tmp_path)


@slow
@pytest.mark.parametrize("method", ["rk4", "bdf3"])
def test_numba_gives_the_same(method):
    options = {"method": method, "step": 0.04, "rounding": 1e-6}
    fast = pendulum().error_budget([1.01, 4], backend="numba", **options)
    plain = budget(pendulum(), [1.01, 4], **options)
    assert_allclose([fast.std, fast.bias], [plain.std, plain.bias], 1e-5)
