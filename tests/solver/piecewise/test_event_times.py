"""Events at computed times, at the start, and at one instant."""

import math
from fractions import Fraction

import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ...support import both_backends, model, solve, solver

pytestmark = pytest.mark.filterwarnings("error")
PERIODS = [Fraction(k, 10) for k in (1, 3, 6, 7, 11, 14, 23, 25, 33, 49, 100)]


def counter(when, span=(0, 10), **keys):
    event = {"when": when, "set": {"n": "n + 1"}, **keys}
    initial, values = {"n": 0, "c": 0}, {"p": 0.7}
    return solver(
        ["n' = 0", "c' = 1"], initial, span, parameters=values, events=[event]
    )


def counts(module, backend="numpy", periods=PERIODS):
    values = {"p": [float(p) for p in periods]}
    batch = module.solve_batch([10], values, backend=backend, workers=1)
    return batch["n"][:, 0]


@pytest.mark.parametrize(
    "when, at_zero",
    [
        ("mod(t, p) == 0", 0),
        ("mod(t, p) <= 0", 0),
        ("mod(t, p) > 0", 1),
        ("t/p == floor(t/p)", 0),
        ("ceil(t/p) == t/p", 0),
        ("mod(c, p) == 0", 0),
        ("t >= (n + 1)*p", 0),
        ("cos(2*pi*t/p) >= 1", 0),
        ("abs(sin(pi*t/p)) == 0", 0),
        ("mod(t, p) == 0 or mod(t, 3*p) == 0", 0),
    ],
)
def test_a_periodic_event_is_never_lost_or_doubled(when, at_zero):
    periods = PERIODS[1:6] + PERIODS[-4:]
    expected = [10 // p + at_zero for p in periods]
    assert_array_equal(counts(counter(when), periods=periods), expected)


@pytest.mark.slow
def test_every_period_compiled():
    periods = [Fraction(k, 10) for k in range(1, 101)]
    found = counts(counter("mod(t, p) == 0"), "numba", periods)
    assert_array_equal(found, [10 // p for p in periods])


@pytest.mark.parametrize(
    "when, count",
    [
        ("mod(t, p) == 0 and t >= 0.3 and t <= 0.7", 5),
        ("mod(t, p) == 0 and t > 0.3 and t < 0.7", 3),
        ("mod(t, p) == 0 and mod(t, 0.3) == 0 and t > 0.05", 3),
        ("mod(t, p) < 0 or mod(t, p) >= p", 0),
        ("t >= 3*p and t <= 0.3", 1),
        ("t > 0.3 and t < 3*p", 0),
        ("(t - 3*p)^2 <= 0", 1),
    ],
)
def test_rounding_does_not_decide_a_joint_condition(when, count):
    assert counter(when, (0, 1)).solve(1, {"p": 0.1}, backend="numpy")["n"] == count


def test_a_periodic_dose_has_its_derivatives():
    events = [{"when": "mod(t, p) == 0", "set": {"x": "x + 1"}}]
    run = solve("x' = -x", {"x": 0}, (0, 5), parameters={"p": 0.7}, events=events)
    sol, k = run(5, order=2), np.arange(1, 8)
    expected = [(k**power * np.exp(0.7 * k - 5)).sum() for power in range(3)]
    assert_allclose([sol.x.item(), sol.dx.item(), sol.d2x.item()], expected, rtol=1e-8)


@both_backends
@pytest.mark.parametrize("times", [[0.3], [0.1, 0.3, 0.5], np.arange(1, 11) / 10])
def test_an_output_within_rounding_of_an_event_comes_after_it(times, backend):
    module = counter("t > 3*p", (0, 1))
    sol = module.solve(times, {"p": 0.1}, backend=backend)
    assert_array_equal([sol.t, sol["n"]], [times, np.array(times) >= 0.3])
    assert module.solve(0.3 - 1e-13, {"p": 0.1}, backend=backend)["n"] == 0


def test_an_output_at_several_switches_comes_after_them_all():
    equations = ["x' = 1", "z = floor(t)", "u = if(t >= 1, 5, 0)"]
    run = solve(equations, {"x": 0, "z": 0, "u": 0}, (0, 2))
    for times in ([1], [1, 2]):
        assert_allclose(run(times).x[0], [1, 1, 5])


def test_an_output_at_a_stop_is_kept():
    module = counter("t >= 3*p", (0, 1), stop=True)
    batch = module.solve_batch([0.3, 0.5], {"p": [0.1, 0.11]}, backend="numpy")
    assert_array_equal(batch["n"], [[1, np.nan], [0, np.nan]])


@pytest.mark.parametrize(
    "method, step", [("rk4", 0.1), ("rk4", 0.07), ("dop853", None)]
)
@pytest.mark.parametrize("at, time", [(3 * 0.1, 0.3), (0.3, 3 * 0.1)])
def test_an_output_at_a_beta_error_comes_after_it(method, step, at, time):
    errors = {"b": {"kind": "beta", "state": "x", "at": at}}
    run = solve("x' = 1", {"x": 0}, errors=errors, methods=["dop853", "rk4"])
    for times in ([time], [time, 1]):
        found = run(times, {"b": 2}, method=method, step=step)["x"]
        assert_allclose(found, np.add(times, 2))


def dosed(when, **keys):
    event = {"when": when, "set": {"A": "A + 50"}, **keys}
    return solver(
        "A' = -0.5*A", {"A": 0}, (0, 9), parameters={"lag": 0}, events=[event]
    )


@both_backends
@pytest.mark.parametrize(
    "when, keys",
    [
        ("t > lag", {}),
        ("t >= lag", {"at_start": True}),
        ("t == lag", {"at_start": True}),
    ],
)
def test_an_event_at_the_very_start_has_a_one_sided_derivative(when, keys, backend):
    module, amount = dosed(when, **keys), 50 / math.e
    assert_allclose(module.solve([0, 2], backend=backend)["A"], [50, amount])
    with pytest.warns(RuntimeWarning, match="one-sided"):
        sol = module.solve(2, order=2, backend=backend)
    found = [sol.x.item(), sol.dx.item(), sol.d2x.item()]
    assert_allclose(found, [amount, amount / 2, amount / 4])
    assert len(sol.events) == 1
    module.solve(2, order=1, wrt="A(0)", backend=backend)


@both_backends
@pytest.mark.parametrize("when", ["t >= lag", "t == lag"])
def test_an_event_that_the_start_passes_over_is_named(when, backend):
    with pytest.warns(RuntimeWarning, match="at_start") as caught:
        assert dosed(when).solve(2, backend=backend)["A"] == 0
    assert caught[0].filename == __file__
    with pytest.warns(RuntimeWarning, match="at_start"):
        dosed(when).solve_batch([2], {"lag": [1, 0]}, backend=backend)
    assert dosed(when, at_start=False).solve(2, backend=backend)["A"] == 0


def ball(when, speed, **keys):
    event = {"when": when, "set": {"y'": "-y'"}, **keys}
    return solve("y'' = -1", {"y": 0, "y'": speed}, (0, 3), events=[event])


def test_a_ball_that_starts_on_the_floor():
    for speed in (-1, 0):
        with pytest.warns(RuntimeWarning, match="at_start"):
            ball("y <= 0", speed)(1)
    assert_allclose(ball("y <= 0", -1, at_start=True)([1, 2.5])["y"], [0.5, 0.375])
    for when in ("y <= 0", "y == 0"):
        assert_allclose(ball(when, 1)(1)["y"], 0.5)


def test_at_start_fires_once_and_only_if_the_condition_holds():
    module = counter("mod(t, p) == 0", at_start=True)
    assert module.solve(10, backend="numpy")["n"] == 15
    assert module.solve(3, start=2.1, backend="numpy")["n"] == 2
    assert module.solve(1, start=0.1, backend="numpy")["n"] == 1
    assert counter("c < 1", at_start=True).solve(2, backend="numpy")["n"] == 1
    assert counter("c < 1").solve(2, backend="numpy")["n"] == 0
    stopped = counter("c < 1", at_start=True, stop=True).solve([1, 2], backend="numpy")
    assert_array_equal([stopped.t, stopped["n"]], [[0], [1]])


def test_at_start_is_read_and_reported(tmp_path):
    described = model("x' = 1", {"x": 0}, events=[{"when": "x < 1", "at_start": True}])
    assert described.events[0].at_start is True
    odesmith.write_report(described, tmp_path / "report.md")
    assert "fires at the start" in (tmp_path / "report.md").read_text()
    with pytest.raises(odesmith.ModelError, match="at_start must be true or false"):
        model("x' = 1", {"x": 0}, events=[{"when": "x < 1", "at_start": "yes"}])


def test_events_in_a_difference_equation():
    def run(when, **keys):
        event = {"when": when, "set": {"x": "x + 1"}, **keys}
        return solve("x[n+1] = x[n]", {"x": 0}, (0, 100), events=[event])([0, 100])["x"]

    assert_array_equal(run("mod(0.1*n, 0.7) == 0"), [0, 14])
    assert_array_equal(run("mod(0.1*n, 0.7) == 0", at_start=True), [1, 15])
    with pytest.warns(RuntimeWarning, match="at_start"):
        assert_array_equal(run("n == 0"), [0, 0])


def two_events(first, second, times=("a", "b")):
    events = [
        {"when": f"t > {time}", "set": {"x": reset}}
        for time, reset in zip(times, (first, second), strict=True)
    ]
    values = {"a": 1, "b": 1}
    return solver("x' = -x", {"x": 1}, (0, 2), parameters=values, events=events)


@both_backends
def test_an_order_of_events_that_matters_is_named(backend):
    module, value = two_events("x + 1", "2*x"), 2 * (1 / math.e + 1) / math.e
    with pytest.raises(module.SolverError, match="order matters"):
        module.solve(2, order=1, backend=backend)
    assert_allclose(module.solve(2, order=1, wrt="x(0)", backend=backend)["x"], value)
    batch = module.solve_batch([2], {"a": [0.5, 1]}, order=1, backend=backend)
    assert batch.ok.tolist() == [True, False]


def test_an_order_that_does_not_matter_or_cannot_change_is_no_trouble():
    sol = two_events("x + 1", "x + 3").solve(2, order=2, backend="numpy")
    assert_allclose(sol.dx.ravel() * math.e, [1, 3])
    assert_allclose(sol.d2x.ravel() * math.e, [1, 0, 0, 3], atol=1e-7)
    module = two_events("x + 1", "2*x", ("a", "a + (t - a)/2"))
    assert_allclose(module.solve(2, order=2, backend="numpy")["dx/da"], 2 / math.e)


def test_a_pulse_of_no_width_has_a_one_sided_derivative():
    values = {"a": 1, "b": 1}
    module = solver("x' = (t > a and t < b)", {"x": 0}, (0, 2), parameters=values)
    with pytest.raises(module.SolverError, match="order matters"):
        module.solve(2, order=1, backend="numpy")
    run = solve("x' = (t > a) + 2*(t < b)", {"x": 0}, (0, 2), parameters=values)
    assert_allclose(run(2, order=1).dx.ravel(), [-1, 2])


def test_a_reset_at_a_kink_is_named():
    events = [{"when": "t > 1", "set": {"x": "abs(a)"}}]
    module = solver("x' = -x", {"x": 1}, (0, 2), parameters={"a": 0}, events=events)
    with pytest.raises(module.SolverError, match="one-sided"):
        module.solve(2, order=1, backend="numpy")
