"""At its default options a plain module gives the right number, or says that it cannot."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import erf

from .support import assert_within, plain

pytestmark = pytest.mark.filterwarnings("error")
BALL = {"initial": {"y": 1, "y'": 0}, "parameters": {"g": 8, "e": 0.5}}
BOUNCE = [{"when": "y < 0", "set": {"y'": "-e*y'"}}]


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("exp(-((t - c)/w)^2)", np.sqrt(np.pi)),
        ("1/cosh((t - c)/w)^2", 2),
        ("tanh((t - c)/w + 1) - tanh((t - c)/w - 1)", 4),
        ("1/(1 + ((t - c)/w)^4)", np.pi / np.sqrt(2)),
        ("(abs(t - c) < w)", 2),
    ],
)
@pytest.mark.parametrize("method", ["auto", "radau"])
def test_a_narrow_pulse(pulse, area, method):
    m = plain(
        f"x' = ({pulse})/w", {"x": 1}, (0, 100), parameters={"c": 37.3, "w": 1e-4}
    )
    assert_within(m.solve(100, method=method)["x"], 1 + area)


def test_a_narrow_pulse_in_a_state_beside_a_stiff_one():
    m = plain(
        ["x' = 1", "y' = exp(-((x - 7)/w)^2)/w", "z' = 1e7*(y - z)"],
        {"x": 0, "y": 1, "z": 0},
        (0, 20),
        parameters={"w": 1e-3},
    )
    assert_within(m.solve([7.001, 20])["y"], 1 + np.sqrt(np.pi) * (1 + erf([1, 9])) / 2)


def test_a_double_crossing_within_a_step():
    m = plain(
        ["x' = 1", "y' = ((x - 3)^2 < w^2)"],
        {"x": 0, "y": 0},
        (0, 50),
        parameters={"w": 1e-4},
    )
    sol = m.solve(50, order=2)
    assert_within([sol["y"][0] / 1e-4, sol["dy/dw"][0]], [2, 2])
    assert abs(sol["d2y/dw/dw"][0]) < 1e-3
    assert_within([event.t for event in sol.events], [3 - 1e-4, 3 + 1e-4], 1e-10)


def test_a_surface_that_swings_quickly():
    m = plain("x' = (sin(200*t) > 0.5)", {"x": 0}, (0, np.pi))
    assert_within(m.solve(np.pi)["x"], np.pi / 3)


def test_a_surface_that_only_touches_zero_changes_nothing():
    m = plain("x' = if(1 - cos(t) > 0, 1, -100)", {"x": 0}, (1, 20))
    assert_within(m.solve(20)["x"], 19)


@pytest.mark.parametrize(
    ("equation", "start", "at"),
    [
        ("x' = 1/(t - 0.6)", 0, 0.6),
        ("x' = x^2", 2, 0.5),
        ("x' = -1/x", 1, 0.5),
        ("x' = tan(2*t)", 0, np.pi / 4),
        ("x' = 1/t", 0, 0),
    ],
)
@pytest.mark.parametrize("rtol", [1e-8, 1e-2])
def test_a_pole_stops_the_solve(equation, start, at, rtol):
    m = plain(equation, {"x": start})
    with pytest.raises(m.SolverError) as caught:
        m.solve([0, 1], rtol=rtol)
    assert caught.value.t == pytest.approx(at, abs=max(rtol, 1e-6))
    assert len(caught.value.partial.t) == (at > 0)


def test_a_divisor_whose_zero_is_harmless():
    from scipy.special import sici

    m = plain("x' = sin(t - 2)/(t - 2)", {"x": 0}, (0, 5))
    assert_within(m.solve(5)["x"], sici(3)[0] + sici(2)[0])


def test_a_start_at_which_the_equation_is_zero_over_zero():
    m = plain(
        "y'' + 2*y'/t + k^2*y = 0", {"y": 1, "y'": 0}, (0, 3), parameters={"k": 1.5}
    )
    sol = m.solve([0, 3], order=1)
    assert_within(sol["y"], [1, np.sin(4.5) / 4.5])
    assert_within(sol["dy/dk"], [0, (np.cos(4.5) - np.sin(4.5) / 4.5) / 1.5])


def test_drag_from_rest():
    speed = "sqrt(x'^2 + y'^2)"
    m = plain(
        [f"x'' = -c*x'*{speed}", f"y'' = 1 - c*y'*{speed}"],
        {"x": 0, "x'": 0, "y": 0, "y'": 0},
        (0, 2),
        parameters={"c": 1},
    )
    sol = m.solve(2, order=1)
    assert_within(sol["y'"], np.tanh(2))
    assert_within(sol["dy'/dc"], 1 / np.cosh(2) ** 2 - np.tanh(2) / 2)


def test_a_root_of_a_state_that_rests_until_a_dose():
    m = plain(
        ["c' = -k*c", "y' = c^0.7"],
        {"c": 0, "y": 0},
        (0, 3),
        parameters={"k": 1},
        events=[{"at": [1], "set": {"c": "c + 1"}}],
    )

    def exact(k):
        return (1 - np.exp(-1.4 * k)) / (0.7 * k)

    sol = m.solve(3, order=1)
    assert_within(
        [sol["y"][0], sol["dy/dk"][0]], [exact(1), exact(1 + 1e-20j).imag * 1e20]
    )


@pytest.mark.parametrize("e", [0.5, 1e-3, 1e-9])
@pytest.mark.parametrize("floor", [0, 1])
def test_bounces_that_pile_up(e, floor):
    events = [{"when": f"y < {floor}", "set": {"y'": "-e*y'"}}]
    m = plain(
        "y'' = -g",
        {"y": 1 + floor, "y'": 0},
        (0, 5),
        parameters={"g": 8, "e": e},
        events=events,
    )
    with pytest.raises(m.SolverError, match="pile up") as caught:
        m.solve(5)
    assert caught.value.t == pytest.approx(0.5 * (1 + e) / (1 - e), abs=1e-3)


def test_many_bounces():
    m = plain("y'' = -g", span=(0, 5), events=BOUNCE, **BALL)
    sol = m.solve(1.499, order=1)
    assert_within([event.t for event in sol.events], 1.5 - 0.5 ** np.arange(10), 1e-12)
    assert_within(sol.events[-1].dt["g"], -sol.events[-1].t / 16)


def test_grazing_is_an_error():
    events = [{"when": "x > 0.9999999999", "set": {"x'": "0.5"}}]
    m = plain("x'' = -x", {"x": 0, "x'": 1}, (0, 3), events=events)
    with pytest.raises(m.SolverError, match="grazed"):
        m.solve(3)


@pytest.mark.parametrize("order", [0, 1])
def test_sticking_is_refused_as_it_arises(order):
    m = plain("v' = -F*sign(v)", {"v": 1}, (0, 3), parameters={"F": 0.1})
    assert_within(m.solve(3)["v"], 0.7)
    with pytest.raises(m.SolverError, match="stick.*full") as caught:
        m.solve(3, {"F": 2}, order)
    assert caught.value.t == pytest.approx(0.5)


def test_a_branch_that_has_no_value_beyond_its_surface():
    m = plain("x' = if(t < a, sqrt(a - t), 0)", {"x": 0}, (0, 2), parameters={"a": 1})
    assert_within(m.solve(2)["x"], 2 / 3)


def test_a_tank_that_runs_dry():
    m = plain("h' = -sqrt(max(h, 0))", {"h": 1}, (0, 3))
    assert_within(m.solve([1, 3])["h"], [0.25, 0])


def test_stable_forms():
    m = plain(
        [
            "x' = (exp(-a*t) - exp(-b*t))/(b - a)",
            "y' = log(1 + exp(1000*t))",
            "z' = (v + 40)/(1 - exp(-(v + 40)/10))",
        ],
        {"x": 0, "y": 0, "z": 0},
        parameters={"a": 1, "b": 1, "v": -40},
    )
    sol = m.solve(1, order=2)
    assert_within(sol.x[0] / [1 - 2 / np.e, 500 + np.pi**2 / 12e3, 10], np.ones(3))
    assert_within([sol["dz/dv"][0], sol["d2z/dv/dv"][0]], [0.5, 1 / 60])


@pytest.mark.parametrize("dose", [2e-8, 1e-30, 1e12])
def test_a_small_state_that_starts_at_zero(dose):
    m = plain(
        ["A' = -A", "B' = k*A - 2*B"], {"A": 1, "B": 0}, (0, 5), parameters={"k": dose}
    )
    t = np.linspace(1, 5, 5)
    assert_within(m.solve(t)["B"], dose * (np.exp(-t) - np.exp(-2 * t)))


@pytest.mark.parametrize("method", ["auto", "radau"])
def test_a_state_that_returns_from_a_trough(method):
    m = plain("x' = (t - 15)*x", {"x": 1}, (0, 30))
    assert_within(m.solve(30, method=method)["x"], 1, 1e-5)
    with pytest.warns(RuntimeWarning, match="x is lost below atol"):
        m.solve(30, atol=1e-10, method=method)


def test_radicals_decide_an_ignition():
    m = plain(["F' = -R*F", "R' = 1e-22*F + R*F"], {"F": 1, "R": 0}, (0, 60))
    exact = solve_ivp(m.rhs, (0, 52), [1, 0], "DOP853", rtol=1e-12, atol=1e-60).y[:, -1]
    assert_within(m.solve(52).x[0], exact, 1e-5)


def test_a_threshold_far_below_the_peak():
    m = plain(
        "n' = -k*n",
        {"n": 1e12},
        (0, 100),
        parameters={"k": 1},
        events=[{"when": "n < 1e-9", "stop": True}],
    )
    sol = m.solve(100, order=1)
    assert_within([sol.t[-1], sol.events[0].dt["k"]], np.log(1e21) * np.array([1, -1]))


def test_a_state_that_is_only_rounding_error_costs_few_steps():
    m = plain(
        ["x' = cos(t)", "y' = 0.1*x + 0.2*x - 0.3*x*k - y"],
        {"x": 1, "y": 0},
        (0, 20),
        parameters={"k": 1},
    )
    sol = m.solve()
    assert len(sol.t) < 2000 and abs(sol["y"]).max() < 1e-14


def test_a_step_in_the_input_of_a_lag():
    m = plain(
        "x' = a*(if(t < 3*P, 1, 40) - x)",
        {"x": 1},
        (0, 24),
        parameters={"a": 1, "P": 6},
    )
    rng = np.random.default_rng(0)
    for a in rng.uniform(0.5, 2, 30):
        assert_within(m.solve(24, {"a": a})["x"], 40 - 39 * np.exp(-6 * a))


def test_a_derivative_that_does_not_exist_is_refused():
    events = [{"at": ["a"], "set": {"x": "2*x"}}, {"at": ["b"], "set": {"x": "x + 1"}}]
    m = plain("x' = 0", {"x": 1}, (0, 2), parameters={"a": 1, "b": 1}, events=events)
    assert m.solve(2)["x"] == 3
    with pytest.raises(m.SolverError, match="coincide"):
        m.solve(2, order=1)


def test_a_one_sided_derivative_is_warned_of():
    m = plain(
        "x' = -x",
        {"x": 0},
        parameters={"lag": 0},
        events=[{"at": ["lag"], "set": {"x": "x + 1"}}],
    )
    with pytest.warns(RuntimeWarning, match="one-sided"):
        assert_within(m.solve(1, order=1)["dx/dlag"], np.exp(-1))


def test_a_schedule_that_the_inputs_spoil():
    m = plain(
        "x' = -x",
        {"x": 0},
        parameters={"T": 0.3},
        events=[{"every": "T", "set": {"x": "x + 1"}}],
    )
    with pytest.raises(m.SolverError, match="positive period"):
        m.solve(1, {"T": -1})


def test_a_measure_that_is_never_taken_warns_as_it_is_read():
    sol = plain(
        "x' = -x", {"x": 1}, measures={"when": {"value": "t", "when": "x > 2"}}
    ).solve(1)
    with pytest.warns(RuntimeWarning, match="never holds"):
        assert np.isnan(sol.measures["when"])


def test_an_extreme_at_a_pole():
    m = plain("x' = -1", {"x": 0.5}, measures={"most": {"maximum": "1/x"}})
    with pytest.raises((m.SolverError, RuntimeWarning)):
        m.solve(1).measures["most"]


def test_the_end_of_a_table():
    tables = {"u": {"x": [0, 1], "y": [0, 1], "outside": "error"}}
    m = plain("x' = u(t)", {"x": 0}, (0, 2), tables=tables)
    assert_within(m.solve(1)["x"], 0.5)
    with pytest.raises(m.SolverError, match="table"):
        m.solve(2)


def test_a_budget_that_is_far_from_linear_warns():
    errors = {"a": {"kind": "alpha", "sigma": 0.5}}
    m = plain("x' = max(a - 0.2, 0)", {"x": 0}, errors=errors)
    with pytest.warns(UserWarning, match="far from linear"):
        m.error_budget(1)


def test_an_event_is_not_undone():
    m = plain("x' = 1", {"x": 0}, events=[{"when": "x > 0.5", "set": {"x": 0}}])
    with pytest.raises(ValueError, match="in order"):
        m.solve(-1)


@pytest.mark.parametrize("method", ["auto", "radau"])
@pytest.mark.parametrize("n", [30, 150])
def test_the_held_ends_of_a_rod_stay_at_zero(n, method):
    """One end is exactly 0, and the other is sin(π) in floats."""
    m = plain(
        [
            "u[i]' = D*(u[i-1] - 2*u[i] + u[i+1])*(N - 1)^2 for i in 1..N-2",
            "u[0]' = 0",
            "u[N-1]' = 0",
        ],
        {"u[i] for i in 0..N-1": "sin(pi*i/(N - 1))"},
        sizes={"N": n},
        parameters={"D": 1},
    )
    sol = m.solve(order=1, method=method)
    rate = 4 * ((n - 1) * np.sin(np.pi / (2 * n - 2))) ** 2
    exact = np.outer(np.exp(-rate * sol.t), np.sin(np.linspace(0, np.pi, n)))
    assert_within(sol.x, exact)
    assert_within(sol.dx[..., 0], -rate * sol.t[:, None] * exact)
    assert not sol.x[:, 0].any() and len(sol.t) < 2000


def test_an_algebraic_variable_may_stand_before_the_states():
    m = plain(["z + z^3 = x + x^3", "x'' = -z"], {"z": 0.5, "x": 1, "x'": 0})
    sol = m.solve(1, {"x'(0)": 2}, order=1, wrt=["x(0)"])
    assert_within(sol["z"], np.cos(1) + 2 * np.sin(1))
    assert_within(sol["dx/dx(0)"], np.cos(1))
    m = plain(
        ["z[n]^3 + z[n] = x[n-1]^3 + x[n-1]", "x[n+1] = 2*z[n]"],
        {"z": 1, "x": 3, "x[-1]": 1},
        (0, 4),
    )
    assert_within(m.solve([3, 4], {"x(0)": 5})["x"], [4, 20])


def test_a_stiff_run_goes_on_from_a_kick():
    """LSODA, started on the slow manifold, may never leave its explicit formulas."""
    m = plain(
        "lam*x''' + x'' + 1.3*x = 0",
        {"x": 1, "x'": 0},
        (0, 2.5),
        errors={
            "lam": {"kind": "lambda", "size": 1e-3},
            "kick": {"kind": "beta", "state": "x'", "at": 0.5},
        },
    )
    sol, w = m.solve(None, {"lam": 1e-7, "kick": 0.1}), 1.3**0.5
    assert_within(sol["x"][-1], np.cos(2.5 * w) + 0.1 * np.sin(2 * w) / w, 1e-5)
    assert len(sol.t) < 2000


@pytest.mark.parametrize("level", [1e-9, 1e-12, 1e-16, 1e-20, 1e-40])
def test_a_threshold_far_below_the_start(level):
    m = plain(
        "x' = -k*x",
        {"x": 1},
        (0, 120),
        parameters={"k": 1, "level": level},
        measures={"end": {"value": "t", "when": "x < level"}},
    )
    assert_within(m.solve().measures["end"], -np.log(level))
    assert_within(m.solve(order=1).measures["dend/dk"], np.log(level))


def test_an_output_or_an_event_magnifies_what_has_decayed():
    decays, t = (["a' = -a", "b' = -0.9*b"], {"a": 1, "b": 1}, (0, 60)), [1, 40, 60]
    assert_within(
        plain(*decays, outputs={"f": "a/(a + b)"}).solve(t)["f"],
        1 / (1 + np.exp(0.1 * np.array(t))),
    )
    assert_within(-plain(*decays, outputs={"f": "log(a)"}).solve(t)["f"], t)
    m = plain(*decays, events=[{"at": [40], "set": {"a": "1e17*a"}}])
    assert_within(m.solve(41)["a"], 1e17 * np.exp(-41), 1e-5)


def test_a_state_that_only_dies_away_is_not_warned_of():
    m = plain(
        ["a' = -1e3*a", "b' = 1e3*max(a, 0) - b"],
        {"a": 1, "b": 0},
        (0, 5),
        outputs={"c": "(a + b)/3", "d": "2*a"},
        events=[{"at": [4], "set": {"a": "a + 1"}}],
    )
    for atol in None, 1e-7:
        assert_within(m.solve([3, 5], atol=atol)["b"][0], np.exp(-3) / 0.999, 1e-5)


def test_a_budget_takes_no_lag():
    errors = {"lam": {"kind": "lambda", "size": 0.01}}
    m = plain("lam*x'' + x' + x = 0", {"x": 1}, errors=errors)
    with pytest.raises(ValueError, match="cannot set a lambda error"):
        m.error_budget(1, {"lam": 0.02})
