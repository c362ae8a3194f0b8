"""By default each state is solved to its own scale, and an atol that is given is respected."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from odesmith.templates.solver.core.progress import STALLED, column_of
from odesmith.templates.solver.running.jobs import Job
from scipy.integrate import solve_ivp

from ...support import slowly_both_backends, solver

pytestmark = pytest.mark.filterwarnings("error")
both_methods = pytest.mark.parametrize("method", ["dop853", "radau"])
MU = 1 / (70 * 365)


def assert_within(found, exact, share=1e-6):
    assert_allclose(found, exact, rtol=0, atol=share * np.abs(exact).max())


@slowly_both_backends
@both_methods
@pytest.mark.parametrize("dose", [2e-8, 1e-30, 1e12])
def test_a_small_state_that_starts_at_zero(dose, method, backend):
    module = solver(
        ["A' = -k*A", "B' = k*A - 2*B"],
        {"A": 1, "B": 0},
        (0, 100),
        parameters={"k": 0.01},
        measures={"most": {"maximum": "B"}},
        order=1,
    )

    def exact(t, k=0.01):
        return dose * k / (2 - k) * (np.exp(-k * t) - np.exp(-2 * t))

    t = np.linspace(5, 100, 20)
    sol = module.solve(t, {"A(0)": dose}, 1, method=method, backend=backend)
    assert_within(sol["B"], exact(t))
    assert_within(sol["dB/dk"], exact(t, 0.01 + 1e-30j).imag / 1e-30)
    assert_within(sol.measures["most"], exact(np.log(200) / 1.99))


@slowly_both_backends
def test_a_tiny_integral_beside_a_large_state(backend):
    measures = {"area": {"integral": "1e-12*cos(5*t)^2"}}
    module = solver("x' = 1", {"x": 1e3}, (0, 10), measures=measures, order=0)
    found = module.solve([10], backend=backend).measures["area"]
    assert_within(found, 1e-12 * (5 + np.sin(100) / 20))


@slowly_both_backends
def test_radicals_decide_an_ignition(backend):
    module = solver(
        ["F' = -burn", "R' = burn - 2e4*R - store", "X' = store", "T' = 1e13*R"],
        {"F": 3e-6, "R": 0, "X": 0, "T": 1000},
        definitions={"burn": "1e-3*F + 3e10*F*R", "store": "1e6*R - 1e7*X"},
        measures={"delay": {"value": "t", "when": "T > 1400"}},
        order=0,
    )

    def rates(t, x):
        burn, store = 1e-3 * x[0] + 3e10 * x[0] * x[1], 1e6 * x[1] - 1e7 * x[2]
        return [-burn, burn - 2e4 * x[1] - store, store, 1e13 * x[1]]

    tight = {"rtol": 1e-11, "atol": 1e-28, "events": lambda t, x: x[3] - 1400}
    right = solve_ivp(rates, (0, 1e-3), [3e-6, 0, 0, 1000], "LSODA", **tight)
    found = module.solve([0.01], backend=backend).measures["delay"]
    assert_within(found, right.t_events[0][0])


def measles():
    equations = ["S' = mu*(N - S) - 1.5*S*I/N", "I' = 1.5*S*I/N - (0.1 + mu)*I"]
    keys = {"parameters": {"mu": MU, "N": 1e6}, "order": 0}
    return solver(equations, {"S": "N - 1", "I": 1}, (0, 365), **keys)


@slowly_both_backends
@both_methods
def test_an_epidemic_returns_from_its_trough(method, backend):
    def rates(t, x):
        infected = np.exp(min(x[1], 20))
        return [MU * (1e6 - x[0]) - 1.5e-6 * x[0] * infected, 1.5e-6 * x[0] - 0.1 - MU]

    t, tight = np.arange(0, 365 * 12.0, 30), {"rtol": 1e-12, "atol": 1e-12}
    right = solve_ivp(rates, t[[0, -1]], [1e6 - 1, 0], "DOP853", t, **tight).y
    assert right[1].min() < -50 and right[1, 10:].max() > 5
    sol = measles().solve(t, method=method, backend=backend)
    assert_within(sol["S"], right[0])
    assert_allclose(np.log(sol["I"]), right[1], atol=1e-4)


def test_its_endemic_state():
    susceptible = 1e6 * (0.1 + MU) / 1.5
    infected = MU * (1e6 - susceptible) / (0.1 + MU)
    rest = measles().steady_state()
    assert_allclose([rest["S"], rest["I"]], [susceptible, infected], rtol=1e-8)


def test_a_trough_of_two_states_that_grow_only_by_each_other():
    equations = ["x' = -x + (0.2 + 0.02*t)*y", "y' = -y + (0.2 + 0.02*t)*x"]
    module = solver(equations, {"x": 1, "y": 1}, (0, 80), order=0)
    assert_allclose(module.solve([80], backend="numpy").x, 1, rtol=1e-6)


def test_a_given_atol_is_respected():
    module = solver(["x' = -x", "y' = 1e-9*cos(40*t)"], {"x": 1, "y": 0}, (0, 10))
    own, given = (module.solve(atol=x, backend="numpy") for x in (None, 1e-6))
    assert_within(own["y"], 1e-9 * np.sin(40 * own.t) / 40)
    assert len(given.t) < len(own.t) / 4


@pytest.mark.parametrize(
    "rate, start, cause",
    [("4*(t - 5)*x", 1, "grows by itself"), ("-x", 1e-13, "lies below atol")],
)
def test_but_the_user_is_told_if_it_costs_the_digits(rate, start, cause):
    module = solver(f"x' = {rate}", {"x": start}, (0, 10), order=0)
    with pytest.warns(module.AccuracyWarning, match=f"{cause}.*leave atol out"):
        module.solve([10], atol=1e-10, backend="numpy")


def test_a_run_that_is_resumed_in_a_trough_keeps_its_digits_or_says_so():
    module = solver("x' = 4*(t - 5)*x", {"x": 1}, (0, 10), order=0)
    first = module.solve([4.9], backend="numpy")
    with pytest.warns(module.AccuracyWarning, match="solve in one piece"):
        module.solve([10], resume=first)


@slowly_both_backends
@both_methods
def test_a_state_that_is_only_rounding_error_costs_few_steps(method, backend):
    equations = ["x' = cos(t)", "y' = (x + 0.1)*3 - 3*x*a - 0.3*a"]
    module = solver(equations, {"x": 1, "y": 0}, (0, 10), parameters={"a": 1}, order=0)
    sol = module.solve(method=method, backend=backend)
    assert_within(sol["x"], 1 + np.sin(sol.t))
    assert np.abs(sol["y"]).max() < 1e-13 and len(sol.t) < 500


@slowly_both_backends
@pytest.mark.parametrize("opening", [50, 200])
def test_a_state_that_has_died_away_seeds_another(opening, backend):
    equations = ["a' = -a", "b' = (t > T)*(a + b)"]
    keys = {"parameters": {"T": opening}, "order": 0}
    module = solver(equations, {"a": 1, "b": 0}, (0, 400), **keys)
    assert_allclose(module.solve([2 * opening], backend=backend)["b"], 0.5, rtol=1e-6)


@slowly_both_backends
@pytest.mark.parametrize("rest", [0, 1])
def test_a_sensitivity_passes_through_a_trough_while_its_state_rests(rest, backend):
    module = solver(f"x' = (t - 10)*(x - {rest})", {"x": rest}, (0, 20), order=1)
    sol = module.solve([10, 20], order=1, wrt=["x(0)"], backend=backend)
    assert_allclose(sol["dx/dx(0)"], [np.exp(-50), 1], rtol=1e-6)


@slowly_both_backends
@pytest.mark.parametrize("cells", [1e6, 1e10, 1e12, 1e20])
def test_a_threshold_far_below_the_peak(cells, backend):
    keys = {"measures": {"gone": {"value": "t", "when": "n < 1"}}, "order": 0}
    module = solver("n' = -n", {"n": 1}, (0, 60), **keys)
    sol = module.solve([60], {"n(0)": cells}, backend=backend)
    assert_within(sol.measures["gone"], np.log(cells))


def test_an_output_that_magnifies_what_has_died_away_is_warned_of():
    outputs = {"ratio": "b/a", "total": "a + b"}
    equations = ["a' = -a", "b' = -1.01*b"]
    module = solver(equations, {"a": 1, "b": 1}, (0, 50), outputs=outputs, order=0)
    sol = module.solve([50], backend="numpy")
    assert abs(sol["total"]) < 1e-9
    with pytest.warns(RuntimeWarning, match="ratio may be wrong.*give an atol"):
        sol["ratio"]
    ratio = module.solve([50], atol=1e-40, backend="numpy")["ratio"]
    assert_within(ratio, np.exp(-0.5))


def test_a_run_is_kept_and_warned_of_if_lower_scales_stall_it(monkeypatch):
    run_once = Job.run_once

    def stalling(self, *arguments):
        ran = run_once(self, *arguments)
        if len(arguments) > 7 and arguments[7] is not None:
            column_of(ran.runs, "status")[:] = STALLED
        return ran

    monkeypatch.setattr(Job, "run_once", stalling)
    module = solver(["x' = -x", "y' = 1e-30*x"], {"x": 1, "y": 0})
    with pytest.warns(RuntimeWarning, match="y cannot be solved to its own scale"):
        sol = module.solve([1], backend="numpy")
    assert_within(sol["x"], np.exp(-1))
