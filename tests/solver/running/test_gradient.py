"""Gradients by the adjoint, against closed forms and differences."""

import tracemalloc

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from odesmith.templates.solver.core.arguments import input_row
from odesmith.templates.solver.running.adjoint import taped
from odesmith.templates.solver.running.adjoint.gradient import Reversible
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from ...support import both_backends, example, slowly_both_backends, solver

both_methods = pytest.mark.parametrize("method", ["dop853", "radau"])
ADJOINT = {"sensitivities": "adjoint", "backend": "numpy"}
T = np.array([0.0, 0.3, 0.3, 1.1, 2.0])
W = np.array([0.7, -1.0, 0.4, 2.0, -0.5])


def exact_gradient(formula, point, t=T, w=W):
    total = sum(
        wk * sp.sympify(formula).subs("t", tk) for tk, wk in zip(t, w, strict=True)
    )
    return [float(total.diff(name).subs(point)) for name in point]


def differences(total, point, share=1e-5):
    """Central, of fourth order."""

    def at(k, step):
        return total(np.array(point) * (1 + step * (np.arange(len(point)) == k)))

    return [
        (8 * (at(k, share) - at(k, -share)) - at(k, 2 * share) + at(k, -2 * share))
        / (12 * share * p)
        for k, p in enumerate(point)
    ]


@both_backends
@both_methods
def test_a_logistic_curve_with_an_output_and_a_start_by_formula(backend, method):
    point = {"r": 1.5, "K": 3.0, "a": 0.2}
    m = solver(
        "x' = r*x*(1 - x/K)",
        {"x": "a*K"},
        parameters=point,
        outputs={"y": "x^2/K + r*t"},
    )
    x = "(K/(1 + (1/a - 1)*exp(-r*t)))"
    found = m.gradient(
        T, {"x": W, "y": 2 * W}, method=method, backend=backend, sensitivities="adjoint"
    )
    assert_allclose(
        found, exact_gradient(f"{x} + 2*({x}**2/K + r*t)", point), rtol=1e-6
    )
    given = m.gradient(
        T, {"x": W}, {"x(0)": 0.5}, ["K", "x(0)"], method=method, **ADJOINT
    )
    assert_allclose(
        given,
        exact_gradient("K/(1 + (K/b - 1)*exp(-1.5*t))", {"K": 3, "b": 0.5}),
        rtol=1e-6,
    )


@both_backends
def test_robertson_against_differences_of_lsoda(backend):
    t, point = [0.4, 40, 4e3, 4e5], [0.04, 1e4, 3e7]

    def total(k):
        def rates(_, y):
            one, two, three = k[0] * y[0], k[1] * y[1] * y[2], k[2] * y[1] ** 2
            return two - one, one - two - three, three

        y = solve_ivp(
            rates, (0, t[-1]), [1, 0, 0], "LSODA", t, rtol=1e-12, atol=1e-18
        ).y
        return y[0].sum() + 1e4 * y[1].sum()

    equations = ["a' = -k1*a + k2*b*c", "b' = k1*a - k2*b*c - k3*b^2", "c' = k3*b^2"]
    m = solver(
        equations,
        {"a": 1, "b": 0, "c": 0},
        parameters=dict(zip(["k1", "k2", "k3"], point, strict=True)),
    )
    found = m.gradient(
        t, {"a": 1, "b": 1e4}, backend=backend, sensitivities="adjoint", atol=1e-13
    )
    assert_allclose(found, differences(total, point, 1e-3), rtol=2e-6)


@slowly_both_backends
@both_methods
def test_a_bouncing_ball(backend, method):
    point = {"g": 9.8, "e": 0.8, "h": 2.0}
    bounce = {"when": "y < 0", "set": {"y'": "-e*y'"}}
    m = solver(
        "y'' = -g", {"y": "h", "y'": 0}, (0, 2), parameters=point, events=[bounce]
    )
    since = "(t - (1 + 2*e)*sqrt(2*h/g))"  # the second bounce
    expected = exact_gradient(
        f"e**2*sqrt(2*g*h)*{since} - g*{since}**2/2", point, [1.8, 2], [1, 3]
    )
    found = m.gradient(
        [1.8, 2], {"y": [1, 3]}, method=method, backend=backend, sensitivities="adjoint"
    )
    assert_allclose(found, expected, rtol=1e-7)


@both_backends
def test_doses_by_their_times_and_amounts_with_an_integral(backend):
    point = {"k": 0.7, "D": 2.0, "tau": 0.6}
    doses = {"every": "tau", "set": {"x": "x + D"}}
    m = solver(
        "x' = -k*x",
        {"x": 0},
        (0, 2),
        parameters=point,
        events=[doses],
        measures={"auc": {"integral": "x"}},
    )
    level = "+".join(f"D*exp(-k*(t - {n}*tau))" for n in range(4))
    expected = exact_gradient(f"{level} + 5*(4*D - ({level}))/k", point, [2], [1])
    found = m.gradient(
        [1, 2], {"x": [0, 1], "auc": 5}, backend=backend, sensitivities="adjoint"
    )
    assert_allclose(found, expected, rtol=1e-6)


def test_a_jump_in_the_rate_and_a_parameter_that_an_event_sets():
    point = {"k": 0.7, "c": 0.5, "T": 1.5}
    events = [{"at": ["T"], "set": {"k": "3*k"}}]
    m = solver(
        "x' = if(x > c, -k*x, -2*k*x)",
        {"x": 1},
        (0, 2),
        parameters=point,
        events=events,
    )
    expected = exact_gradient(
        "c*exp(-2*k*(T + log(c)/k) - 6*k*(t - T)) + 3*k", point, [2], [1]
    )
    assert_allclose(m.gradient([2], {"x": 1, "k": 1}, **ADJOINT), expected, rtol=1e-6)


@slowly_both_backends
def test_algebraic_variables_and_a_mass_matrix(backend):
    point = {"a": 1.3, "b": 0.4, "m": 2.0}
    equations = ["m*x' + y' = -z", "x' - y' = 0", "z^3 = (a*x + b)^3"]
    module = solver(equations, {"x": "b", "y": 0, "z": 1}, (0, 2), parameters=point)
    z = "(a*b + b)*exp(-a*t/(m + 1))"
    found = module.gradient(
        T, {"z": W, "x": W}, backend=backend, sensitivities="adjoint"
    )
    assert_allclose(found, exact_gradient(f"{z} + ({z} - b)/a", point), rtol=1e-6)


def test_arrays_and_a_run_backward():
    a = np.array([[-0.5, 2.0], [-1.0, -0.1]])
    m = solver("r' = A@r", {"r": [1, 0.5]}, parameters={"A": a})
    weights = np.array([[1.0, 2.0], [-1.0, 0.5]])

    def total(entries):
        return sum(
            w @ expm(entries.reshape(2, 2) * t) @ [1, 0.5]
            for t, w in zip([-1, -2], weights, strict=True)
        )

    assert_allclose(
        m.gradient([-1, -2], {"r": weights}, wrt=["A"], **ADJOINT),
        differences(total, a.ravel()),
        rtol=1e-6,
    )


@both_methods
def test_a_system_at_rest_whose_derivatives_move(method):
    m = solver("x'' + 400*x = f", {"x": 0, "x'": 0}, (0, 2), parameters={"f": 0})
    found = m.gradient(T, {"x": W}, method=method, backend="numpy")
    assert_allclose(found, [W @ (1 - np.cos(20 * T)) / 400], rtol=1e-5)
    with pytest.raises(ValueError, match="too long for the derivatives"):
        m.gradient(T, {"x": W}, method=method, **ADJOINT)


@pytest.mark.parametrize("rtol", [1e-4, 1e-8])
@pytest.mark.parametrize("start", [1, "a"])
@pytest.mark.parametrize("rate", [7, 9, 10, 11, 15, 50, 200])
def test_a_fast_mode_at_rest_for_which_the_steps_are_unstable(rate, start, rtol):
    m = solver(
        ["x' = -30*x*exp(-t)", "y' = -K*(y - a)"],
        {"x": 1, "y": start},
        (0, 15),
        parameters={"K": 1, "a": 1},
    )
    found = m.gradient([15], {"y": 1}, {"K": rate}, ["a"], rtol=rtol, backend="numpy")
    assert_allclose(found, [1], rtol=100 * rtol)


@pytest.mark.parametrize(
    ("more", "starts"),
    [
        ([], {}),
        (["z = u + x"], {"z": 1}),
        (["z' = if(t > 1, -z, 0)"], {"z": 1}),
        (["z[i]' = -z[i] for i in 0..119"], {"z[i] for i in 0..119": 1}),
    ],
    ids=["plain", "algebraic", "switched", "large"],
)
def test_a_mode_at_rest_that_rings_where_long_steps_would_damp_it(more, starts):
    m = solver(
        ["x' = -x", "u' = 20*v", "v' = -20*(u - a)", *more],
        {"x": 1, "u": 0, "v": 0} | starts,
        (0, 11),
        parameters={"a": 0},
        measures={"peak": {"maximum": "x"}} if "if(" in str(more) else {},
        order=1,
    )
    found = m.gradient([11], {"u": 1}, method="radau", rtol=1e-4, backend="numpy")
    assert_allclose(found, [1 - np.cos(220)], atol=1e-3)


def test_the_derivatives_by_a_given_start_are_judged_too():
    """So a PEtab problem goes on from a rest. The true one is exp(-15 K)."""
    m = solver(
        ["x' = -k*x", "y' = -K*y"],
        {"x": 1, "y": 0},
        (0, 15),
        parameters={"k": 1, "K": 1},
    )

    def by_start(rate):
        inputs = input_row(m.PROBLEM, {"K": rate})
        given = m.PROBLEM.initial_point(inputs[0])[None]
        run = Reversible(m.MODEL, [15], inputs, ("k",), given, backend="numpy")
        return run.derivatives(np.array([[0.0, 1.0]]), np.array([[0.0], [1.0]]))[1]

    assert_allclose(by_start(0.1), np.exp(-1.5), rtol=1e-7)
    with pytest.raises(ValueError, match="too long for the derivatives"):
        by_start(30)


@pytest.mark.parametrize(
    ("equation", "start", "keys", "cause"),
    [
        ("x' = max(a, x) - 1", 1, {}, "one-sided"),
        (
            "x' = 0",
            1,
            {
                "events": [
                    {"at": ["a"], "set": {"x": "2*x"}},
                    {"at": [1], "set": {"x": "x + 1"}},
                ]
            },
            "order",
        ),
        ("x' = 1", 0, {"events": [{"when": "x > a", "stop": True}]}, "an event ends"),
    ],
)
def test_a_gradient_that_does_not_exist_is_refused(equation, start, keys, cause):
    m = solver(equation, {"x": start}, (0, 2), parameters={"a": 1}, **keys)
    with pytest.raises(m.SolverError, match=cause):
        m.gradient([2], {"x": 1}, backend="numpy")


def test_what_has_no_adjoint_goes_forward():
    steps = solver("x[n+1] = a*x[n]", {"x": 1}, (0, 5), parameters={"a": 0.9})
    assert_allclose(steps.gradient([5], {"x": 1}, backend="numpy"), [5 * 0.9**4])
    decay = solver("x' = -k*x", {"x": 1}, parameters={"k": 2})
    dosed = decay.gradient(
        [1], {"x": 1}, events=[{"at": 0.5, "add": {"x": 1}}], backend="numpy"
    )
    assert_allclose(dosed, [-np.exp(-2) - 0.5 * np.exp(-1)], rtol=1e-7)
    peak = solver(
        "x' = a - t",
        {"x": 0},
        (0, 3),
        parameters={"a": 2},
        measures={"top": {"maximum": "x"}},
    )
    assert_allclose(peak.gradient([3], {"top": 1}, backend="numpy"), [2], rtol=1e-7)


def test_a_long_run_is_taped_again_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(taped, "TAPE_NUMBERS", 1000)
    m, peaks = solver("x'' = -w^2*x", {"x": 1, "x'": 0}, parameters={"w": 3}), []
    for end in (1, 10, 60):
        t = np.array([0.5, 0.77, 1]) * end
        tracemalloc.start()
        found = m.gradient(t, {"x": 1}, **ADJOINT)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert_allclose(found, [-t @ np.sin(3 * t)], rtol=1e-6)
    assert peaks[2] < 1.3 * peaks[1]


@pytest.mark.parametrize(
    ("weights", "options", "message"),
    [
        ({"xx": 1}, {}, "did you mean 'x'"),
        ({"x": [1, 2, 3]}, {}, r"shape \(2,\), not \(3,\)"),
        ({"x": np.nan}, {}, "finite"),
        ([1, 2], {}, "must map"),
        ({"x": 1}, {"wrt": ["k", "k"]}, "twice"),
        ({"x": 1}, {"sensitivities": "backward"}, "backward"),
    ],
)
def test_bad_arguments_are_named(weights, options, message):
    with pytest.raises(ValueError, match=message):
        example("oscillator").gradient([1, 2], weights, backend="numpy", **options)
