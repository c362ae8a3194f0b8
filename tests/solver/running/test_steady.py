"""Steady states and linear models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ...support import slow, solver

NUMPY = {"backend": "numpy"}


def test_a_conserved_sum_is_kept_with_its_sensitivities():
    module = solver(
        ["a' = q*b - p*a", "b' = p*a - q*b"],
        {"a": 3, "b": 0},
        parameters={"p": 2, "q": 1},
        outputs={"ratio": "b/a"},
        measures={"area": {"integral": "a"}},
    )
    rest = module.steady_state(order=2, wrt=["p", "a(0)"], **NUMPY)
    names = "a", "ratio", "da/dp", "da/da(0)", "d2a/dp/dp", "dratio/dp"
    assert_allclose(
        [rest[k] for k in names], [1, 2, -1 / 3, 1 / 3, 2 / 9, 1], rtol=1e-8
    )
    assert_allclose(rest.eigenvalues, [0, -3], atol=1e-12)


def test_it_is_the_rest_that_the_start_leads_to():
    module = solver("x' = x - x^3", {"x": 0.01})
    assert module.steady_state(**NUMPY)["x"] == pytest.approx(1)
    assert module.steady_state(x0=[-0.01], **NUMPY)["x"] == pytest.approx(-1)
    with pytest.warns(RuntimeWarning, match="unstable"):
        module.steady_state({"x(0)": 0}, **NUMPY)


def test_a_very_slow_mode_is_waited_for():
    module = solver(["x' = y - x", "y' = 1e-11*(2 - y)"], {"x": 1, "y": 1})
    assert module.steady_state(**NUMPY)["x"] == pytest.approx(2)


def test_an_event_beyond_the_span_and_a_map():
    late = solver(
        "x' = k - x",
        {"x": 1},
        parameters={"k": 1},
        events=[{"at": 500, "set": {"k": 3}}],
    )
    assert late.steady_state(**NUMPY)["x"] == pytest.approx(3)
    rest = solver(
        "x[n+1] = r*x[n]*(1 - x[n])", {"x": 0.3}, (0, 5), parameters={"r": 2.5}
    ).steady_state(order=1, **NUMPY)
    assert_allclose([rest["x"], rest["dx/dr"], *rest.eigenvalues], [0.6, 0.16, -0.5])


@pytest.mark.parametrize(
    "equation, start",
    [
        ("x'' = -x", {"x": 1, "x'": 0}),
        ("x' = 1", {"x": 0}),
        ("x[n+1] = -x[n]", {"x": 1}),
    ],
)
def test_what_never_rests_is_refused(equation, start):
    module = solver(equation, start, (0, 2))
    with pytest.raises(module.SolverError, match="no steady state was reached"):
        module.steady_state(max_steps=300, **NUMPY)


@pytest.mark.parametrize(
    "drive, keys",
    [
        ("2 + tanh(t - 100)", {}),
        ("3 - 2/(1 + exp(t - 1e5))", {}),
        ("1 + 2*t^8/(1e32 + t^8)", {}),
        ("if(t > 1e4, 3, 1)", {}),
        ("3 + exp(-t)*sin(t)", {}),
        ("f(t/100)", {"tables": {"f": {"x": [0, 7, 8], "y": [1, 1, 3]}}}),
        ("f(sqrt(t + 1))", {"tables": {"f": {"x": [0, 70, 80], "y": [1, 1, 3]}}}),
        (
            "u",
            {
                "parameters": {"u": 1},
                "events": [{"when": "x > 0.5", "delay": 900, "set": {"u": 3}}],
            },
        ),
    ],
)
def test_a_plateau_before_a_late_input_is_no_rest(drive, keys):
    module = solver(f"x' = {drive} - x", {"x": 0}, (0, 24), order=0, **keys)
    assert module.steady_state(**NUMPY)["x"] == pytest.approx(3, rel=1e-8)


def test_a_late_pulse_and_a_late_input_of_size_zero_count():
    pulse = solver("x' = exp(-(t - 500)^2)", {"x": 1}, order=0)
    assert pulse.steady_state(**NUMPY)["x"] == pytest.approx(1 + np.pi**0.5)
    module = solver("x' = 1 + a*t^8/(1e32 + t^8) - x", {"x": 1}, parameters={"a": 0})
    assert module.steady_state(order=1, **NUMPY)["dx/da"] == pytest.approx(1)


@pytest.mark.parametrize("values", [{"y(0)": 1e-12}, {"r": 1e-10}, {"r": 1e-16}])
def test_a_seed_is_followed_as_it_grows(values):
    module = solver("y' = r*y*(1 - y)", {"y": 0.1}, parameters={"r": 0.1}, order=0)
    assert module.steady_state(values, **NUMPY)["y"] == pytest.approx(1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size, time", [(1e-12, 1e9), (1e12, 1e-9)])
def test_the_units_do_not_matter(size, time):
    keys = {"parameters": {"s": size, "T": time}, "order": 1}
    module = solver("T*x' = s*(2 + tanh(t/T - 100)) - x", {"x": 0}, (0, time), **keys)
    rest = module.steady_state(order=1, wrt=["s"], **NUMPY)
    assert_allclose([rest["x"] / size, rest["dx/ds"]], 3, rtol=1e-9)
    cycle = "T^2*x'' = (1 - (x/s)^2)*T*x' - x"
    module = solver(cycle, {"x": size, "x'": 0}, (0, 10 * time), **keys)
    with pytest.raises(module.SolverError, match="a period of 6.66329e"):
        module.steady_state(rtol=1e-8, **NUMPY)


@slow
@pytest.mark.filterwarnings("error")
def test_an_epidemic_comes_through_its_troughs_to_its_endemic_level():
    mu, beta, gamma, n = 1 / (70 * 365), 1.5, 0.1, 1e6
    module = solver(
        ["S' = mu*(N - S) - beta*S*I/N", "I' = beta*S*I/N - (gamma + mu)*I"],
        {"S": "N - 1", "I": 1},
        (0, 365),
        parameters={"mu": mu, "beta": beta, "gamma": gamma, "N": n},
    )
    s = n * (gamma + mu) / beta
    assert_allclose(module.steady_state().x, [s, mu * (n - s) / (gamma + mu)])


def test_a_start_at_rest_is_not_moved_by_rounding():
    module = solver("x'' = 0.3 - 3*(x + 0.1) - x'", {"x": 0, "x'": 0}, order=0)
    assert_allclose(module.steady_state(**NUMPY).x, 0, atol=1e-15)


def test_a_schedule_that_ends_leaves_a_rest():
    doses = {"every": 100, "from": 100, "until": 300}
    events = [doses | {"set": {"n": "n + 1", "x": "x + 1"}}]
    module = solver(["x' = -x", "n' = 0"], {"x": 0, "n": 0}, (0, 400), events=events)
    assert_allclose(module.steady_state(**NUMPY).x, [0, 3], atol=1e-10)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "plant, ref, more, x, slope",
    [
        ("u - x", "1", {}, 2 / 3, 1 / 9),
        ("u + x", "1", {}, 2, -1),  # stable only in the loop
        ("u - x", "1", {"delay": 0.1}, 2 / 3, 1 / 9),
        pytest.param("u - x", "2 + tanh(t - 60)", {}, 2, 1 / 3, marks=slow),
    ],
)
def test_a_sampled_loop_comes_to_rest(plant, ref, more, x, slope):
    events = [{"every": 0.25, "set": {"u": f"K*({ref} - x)"}, **more}]
    keys = {"parameters": {"K": 2, "u": 0}, "events": events, "order": 1}
    module = solver(f"x' = {plant}", {"x": 0}, (0, 5), **keys)
    rest = module.steady_state(order=1, wrt=["K"], rtol=1e-8, **NUMPY)
    assert_allclose([rest["x"], rest["dx/dK"]], [x, slope], rtol=1e-6)


@slow
def test_friction_holds_against_a_small_force_but_not_a_rising_one():
    force = "a*sin(t) + b*t/(1000 + t)"
    keys = {"parameters": {"a": 0.5, "b": 0}, "order": 0}
    module = solver(f"v' = {force} - v - sign(v)", {"v": 0}, **keys)
    assert module.steady_state(**NUMPY)["v"] == pytest.approx(0, abs=1e-12)
    assert module.steady_state({"a": 0, "b": 3}, **NUMPY)["v"] == pytest.approx(2)


def test_an_output_that_goes_on_changing_is_named():
    outputs = {"wave": "x + sin(t)", "twice": "2*x"}
    rest = solver("x' = 1 - x", {"x": 0}, outputs=outputs).steady_state(**NUMPY)
    with pytest.warns(RuntimeWarning, match="wave goes on changing") as caught:
        assert rest["twice"] == pytest.approx(2) and abs(rest["wave"] - 1) <= 1
    assert len(caught) == 1


DOSE = {"every": 168, "name": "dose"}


@pytest.mark.parametrize(
    "equation, events, cause",
    [
        (
            "x' = -x",
            [DOSE | {"set": {"x": "x + 1"}}],
            "'dose' has no end, and adds to x",
        ),
        ("x' = -x/1e6", [DOSE | {"set": {"x": "x + 1"}}], "'dose' has no end"),
        ("x' = -x", [DOSE | {"set": {"x": "1"}}], "'dose' has no end, and keeps x"),
        ("x' = sin(t) - x/1000", [], "a term in the time drives x"),
        ("x' = (mod(t, 500) < 1) - x", [], "a term in the time"),
        ("x' = 1", [{"when": "x > 3", "set": {"x": "1"}}], "a period of 2$"),
        # Van der Pol's period is 6.66328686.
        ("x'' = (1 - x^2)*x' - x", [], "a period of 6.66329$"),
        ("x'' = -x", [], "a period of 6.28319$"),
        ("x[n+1] = 3.2*x[n]*(1 - x[n])", [], "a period of 2$"),
        ("x' = x", [], "x grows without bound"),
        ("x'' = x'/10 - x", [], "x grows without bound"),
        ("x' = 1e-12", [], "x grows without bound"),
        pytest.param("x' = exp(-x)", [], "x grows without bound", marks=slow),
    ],
)
def test_the_reason_that_there_is_no_rest_is_given_early(equation, events, cause):
    start = {"x": 0.3} | ({"x'": 0} if "''" in equation else {})
    module = solver(equation, start, (0, 48), events=events, order=0)
    with pytest.raises(module.SolverError, match=cause) as refusal:
        module.steady_state(**NUMPY)
    assert refusal.value.partial.stats["steps"] <= 2000


def test_more_steps_are_advised_only_where_they_would_help():
    damped = solver("x'' = -x'/20 - x", {"x": 1, "x'": 0}, order=0)
    with pytest.raises(damped.SolverError, match="raise max_steps"):
        damped.steady_state(max_steps=300, **NUMPY)
    chaos = solver("x[n+1] = 3.9*x[n]*(1 - x[n])", {"x": 0.3}, (0, 5), order=0)
    with pytest.raises(chaos.SolverError, match="keeps swinging, irregularly"):
        chaos.steady_state(max_steps=3000, **NUMPY)


def test_a_cycle_that_an_input_will_end_is_followed():
    module = solver("x'' = -x - 2*x'*(t > 50)", {"x": 1, "x'": 0}, order=0)
    assert_allclose(module.steady_state(**NUMPY).x, 0, atol=1e-10)


def test_a_linear_model_eliminates_unknowns():
    module = solver(
        ["m*x'' = u - z", "z + z^3 = 2*x"],
        {"x": 1, "x'": 0, "z": 1},
        parameters={"m": 2, "u": 3},
        outputs={"force": "z*u"},
    )
    found = module.linearize(0, [1, 0, 1], inputs=["u", "m"])
    assert (found.states, found.outputs) == (("x", "x'"), ("force",))
    expected = [[0, 1], [-0.25, 0]], [[0, 0], [0.5, -0.5]], [[1.5, 0]], [[1, 0]]
    for got, matrix in zip(found, expected, strict=True):
        assert_allclose(got, matrix, atol=1e-12)


def test_a_point_on_a_kink_is_named():
    module = solver("x' = -abs(x)", {"x": 1})
    assert module.linearize(0, [2]).A == [[-1]]
    with pytest.warns(RuntimeWarning, match="lies on the switch 'abs"):
        module.linearize(0, [0])
