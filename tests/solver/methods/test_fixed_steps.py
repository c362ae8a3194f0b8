"""The fixed-step methods, against closed forms and formulas written out by hand."""

from functools import cache, partial

import numpy as np
import odesmith
import pytest
from odesmith.templates.solver.methods.multistep.corrector import corrector_tables
from scipy.linalg import expm

from benchmarks import corrector

from ...support import (
    EXAMPLES,
    TIGHT,
    assert_verified,
    command,
    example,
    imported,
    model,
    slow,
    solver,
    write_sources,
)

ORDERS = {"euler": 1, "rk4": 4, "trapezoid": 2, "theta": 1, "exponential": 1}
ORDERS |= {"fowler": 1, "leap": 2, "ab3": 3}
ORDERS |= {f"adams{k}": k for k in range(2, 9)} | {f"bdf{k}": k for k in range(1, 6)}
OWN = {
    "leap": "y[n+1] = y[n-1] + 2*h*f[n]",
    "ab3": "y[n+1] = y[n] + h/12*(23*f[n] - 16*f[n-1] + 5*f[n-2])",
}
ONE_OF_EACH = ["rk4", "trapezoid", "adams4", "bdf3", "exponential", "fowler"]


def on_numpy(module, method, **options):
    return partial(module.solve, method=method, backend="numpy", **options)


def errors(found, expected):
    parts = ("x", "dx", "d2x")[: found.order + 1]
    return np.array(
        [abs(getattr(found, k) - getattr(expected, k)).max() for k in parts]
    )


def measured_orders(solve, expected, h, halvings=1):
    steps = h, h / 2**halvings
    coarse, fine = (errors(solve(step=step), expected) for step in steps)
    return np.log2(coarse / fine) / halvings


@cache
def spring():
    return solver(
        "x'' + k*x + x^3/50 = c*cos(t/2)",
        {"x": "1/k", "x'": 0},
        (0, 30),
        parameters={"k": 1, "c": 0.3},
        methods=["dop853", *ORDERS],
        schemes=OWN,
    )


@cache
def spring_reference(end):
    t = end * np.sqrt(np.linspace(0.01, 0.99, 23))
    return spring().solve(t, order=2, rtol=1e-14, atol=1e-15, backend="numpy")


@pytest.mark.parametrize("method", ORDERS)
def test_order_of_states_and_sensitivities_off_the_grid(method):
    order = ORDERS[method]
    expected = spring_reference(20 if order > 4 else 3)
    solve = on_numpy(spring(), method, t=expected.t, order=2)
    found = measured_orders(solve, expected, *((0.2, 2) if order > 4 else (0.04, 1)))
    assert found == pytest.approx([order] * 3, abs=0.3)


@pytest.mark.parametrize(
    "options, orders",
    [
        ({"sensitivity_order": 3}, [5, 3, 3]),
        ({"corrections": 1}, [5, 5, 5]),
        ({"corrections": 1, "linear_corrector": False, "shortcut": True}, [5, 5, 5]),
    ],
)
def test_options_of_the_corrector(options, orders):
    expected = spring_reference(20)
    solve = on_numpy(spring(), "adams5", t=expected.t, order=2, **options)
    assert measured_orders(solve, expected, 0.05) == pytest.approx(orders, abs=0.3)


@pytest.mark.parametrize("shortcut", [False, True])
def test_predictor_corrector_is_the_textbook_one(shortcut):
    h, options = 0.2, {"corrections": 1, "shortcut": shortcut}
    x = on_numpy(spring(), "adams4", **options)(h * np.arange(6), step=h).x
    f = [spring().rhs(h * k, x[k]) for k in range(5)]
    predicted = x[4] + h / 24 * (55 * f[4] - 59 * f[3] + 37 * f[2] - 9 * f[1])
    known = x[4] + h / 24 * (19 * f[4] - 5 * f[3] + f[2])
    if shortcut:
        predicted[0] = known[0] + 9 * h / 24 * predicted[1]
    corrected = known + 9 * h / 24 * spring().rhs(5 * h, predicted)
    assert x[5] == pytest.approx(corrected, abs=1e-14)


@pytest.mark.parametrize("method", ["trapezoid", "adams5", "bdf2", "rk4"])
def test_sensitivities_are_those_of_the_scheme_at_a_long_step(method):
    solve = on_numpy(spring(), method, t=[4.1, 6], step=0.5)
    above, below = (solve(values={"k": 1 + d}, order=1) for d in (1e-5, -1e-5))
    found = solve(order=2)
    assert found.dx[..., 0] == pytest.approx((above.x - below.x) / 2e-5, abs=1e-7)
    assert found.d2x[..., 0] == pytest.approx((above.dx - below.dx) / 2e-5, abs=1e-6)


@pytest.mark.parametrize("theta", [0, 1e-9, 0.5, 0.8, 1])
def test_theta(theta):
    module = solver("x' = -3*x", {"x": 1}, (0, 1), methods=["theta"])
    factor = (1 - 0.3 * (1 - theta)) / (1 + 0.3 * theta)
    found = on_numpy(module, "theta")(step=0.1, theta=theta)
    assert found["x"] == pytest.approx(factor ** np.arange(11), rel=1e-13)


def test_one_reduced_factorisation_a_step():
    module = solver(
        ["x''' + x*x'' + k*x = z", "z' = -z*x'"],
        {"x": 1, "x'": 0, "x''": 0, "z": 1},
        parameters={"k": 2},
        methods=["dop853", "bdf2"],
    )
    solve = on_numpy(module, "bdf2", step=0.005, order=2)
    early, late = solve([0.5]), solve([1])
    assert late.stats["factorisations"] - early.stats["factorisations"] == 100
    assert len(corrector_tables(module.PROBLEM)[0][3]) == 2
    assert errors(late, module.solve([1], order=2, backend="numpy")).max() < 1e-4


@pytest.mark.parametrize("method", ["adams6", "leap", "rk4"])
def test_results_do_not_depend_on_the_outputs_or_on_pauses(method):
    """With no times given, the loop pauses whenever its output is full."""
    solve = on_numpy(spring(), method, step=0.11, order=1)
    every = solve()
    assert every.t == pytest.approx([*np.arange(0, 30, 0.11), 30], abs=1e-12)
    some = solve([0.05, every.t[140], 20.01, 30])
    assert some.dx[1::2] == pytest.approx(every.dx[[140, -1]], rel=1e-11)


@pytest.mark.parametrize("method", ONE_OF_EACH)
def test_backward_batch_and_error_estimate(method):
    t, solve = [4, 3.123], on_numpy(spring(), method, step=0.05, start=5)
    found = solve(t, {"k": 2}, estimate_error=True)
    true = found.x - on_numpy(spring(), "dop853", start=5, **TIGHT)(t, {"k": 2}).x
    assert np.abs(true).max() < 0.1
    assert found.error == pytest.approx(true, abs=0.02 * np.abs(true).max())
    batch = spring().solve_batch(t, {"k": [3, 2]}, **solve.keywords)
    assert np.array_equal(batch.x[1], found.x)


@pytest.mark.parametrize("method", ["rk4", "theta", "exponential", "fowler"])
def test_single_steps(method):
    options = {"method": method, "backend": "numpy"} | (
        {"theta": 0.9} if method == "theta" else {}
    )
    x, values = [0.5, 0], {"k": 2}
    for n in range(10):
        x = spring().step(n * 0.1, x, 0.1, values, **options)
    assert x == pytest.approx(
        spring().solve(1, values, step=0.1, **options).x[0], abs=1e-13
    )


def test_bad_arguments():
    solve = partial(spring().solve, 1, backend="numpy")
    for cause, options in {
        "needs a step": {"method": "euler"},
        "must be positive": {"method": "euler", "step": -0.1},
        "lost in the rounding": {"method": "euler", "step": 1e-20},
        "from 0 to 1": {"method": "theta", "step": 1, "theta": 1.5},
        "option of 'rk4'": {"method": "rk4", "step": 1, "theta": 0.5},
        r"one of \[3, 2\]": {"method": "adams3", "step": 1, "sensitivity_order": 4},
        "needs corrections": {"method": "adams3", "step": 1, "linear_corrector": False},
    }.items():
        with pytest.raises(ValueError, match=cause):
            solve(**options)
    with pytest.raises(ValueError, match="one-step method"):
        spring().step(0, [1, 0], 0.1, method="bdf2")
    with pytest.raises(ValueError, match="2 states"):
        spring().step(0, [1], 0.1)


@cache
def tangled():
    """A mass matrix, an algebraic variable, a switch that comes late, and beta errors."""
    return solver(
        [
            "(2 + cos(x))*x'' + w'/2 + k*sin(x) = z + heaviside(t - 9)",
            "x''/2 + w' + w = cos(t)",
            "z^3 + z = x*x'/3",
        ],
        {"x": 1, "x'": 0, "w": 0, "z": 0},
        (0, 2),
        parameters={"k": 2},
        errors={
            "a": {"kind": "beta", "state": "x'", "at": 0.734},
            "b": {"kind": "beta", "state": "w"},
        },
        methods=["dop853", *ONE_OF_EACH],
    )


@pytest.mark.parametrize("method", ONE_OF_EACH)
def test_implicit_equations_with_beta_errors(method):
    options = {"t": [0, 0.3, 0.734, 1.913], "values": {"a": 0.2, "b": 0.1}, "order": 2}
    expected = on_numpy(tangled(), "dop853", **TIGHT)(**options)
    solve = on_numpy(tangled(), method, **options)
    found = measured_orders(solve, expected, 0.04)
    assert found == pytest.approx([ORDERS[method]] * 3, abs=0.3)
    assert [e[:3] for e in solve(step=0.1).events] == [e[:3] for e in expected.events]


def test_the_shortcut_keeps_the_order_with_a_mass_matrix():
    """A velocity's rate is then an unknown, which has no prediction to correct it from."""
    expected = on_numpy(tangled(), "dop853", **TIGHT)([1.913])
    solve = on_numpy(tangled(), "adams4", t=[1.913], corrections=1, shortcut=True)
    assert measured_orders(solve, expected, 0.02) == pytest.approx([4], abs=0.3)


def test_beta_errors_backward_and_in_a_transition():
    options = {"t": [0.734, 0.2], "values": {"a": 0.2}, "start": 1.5}
    expected = on_numpy(tangled(), "dop853")(**options).x
    assert on_numpy(tangled(), "rk4")(step=0.02, **options).x == pytest.approx(
        expected, abs=1e-7
    )
    matrix = partial(tangled().transition, 1.5, 0.734, {"a": 0.2}, backend="numpy")
    assert matrix(method="adams4", step=0.02) == pytest.approx(matrix(), abs=1e-6)
    with pytest.raises(ValueError, match="beta or lambda error 'a'"):
        tangled().step(0, [1, 0, 0, 0], 0.1, {"a": 1})


@pytest.mark.parametrize("method", ["bdf1", "bdf2", "bdf5"])
def test_a_stiff_start_at_a_long_step(method):
    """Robertson's kinetics, against Hairer and Wanner's values at t = 40."""
    module = odesmith.build(
        odesmith.load(EXAMPLES / "robertson.toml").with_methods(
            ["bdf1", "bdf2", "bdf5"]
        )
    )
    found = on_numpy(module, method)([0.7, 40], step=0.5)
    assert (found.x > 0).all()
    assert found.x[1] == pytest.approx([0.7158271, 9.185535e-6, 0.2841637], rel=0.01)


def test_failures_are_named():
    module = solver("x' = x^2", {"x": 1}, (0, 9), methods=["bdf1", "euler"])
    with pytest.raises(module.SolverError, match="no solution near x = 1;"):
        on_numpy(module, "bdf1")(step=0.3)
    with pytest.raises(module.SolverError, match="not finite") as caught:
        on_numpy(module, "euler")(step=0.3)
    assert np.isfinite(caught.value.partial.x).all()


def test_no_evaluation_beyond_the_end():
    module = solver("x' = sqrt(1 - t)", {"x": 0}, methods=["rk4", "adams4"])
    for method in module.METHODS:
        assert on_numpy(module, method)(0.99, step=0.03).x[0, 0] == pytest.approx(
            0.666, abs=1e-4
        )


def test_the_trapezoid_gains_energy_on_the_saturating_spring():
    x, v = on_numpy(example("saturating_spring"), "trapezoid")(
        [0, 200, 2000], step=2
    ).x.T
    assert v**2 / 2 + abs(x) - 0.5 == pytest.approx(
        [11.625, 111.625, 1011.625], rel=1e-9
    )


@pytest.mark.parametrize(
    "rate, wrt, highest",
    [
        ("-k*x*heaviside(T - t)", ["k"], 2),
        ("-k*x*heaviside(T - t)", ["k", "T"], 0),
        ("-k*x*max(T - t, 0)", ["k", "T"], 1),
        ("-k*x - heaviside(x - T)", ["k"], 0),
        ("-k*max(x, T)", ["k"], 1),
    ],
)
def test_sensitivities_across_switches_are_right_or_refused(rate, wrt, highest):
    module = solver(
        f"x' = {rate}",
        {"x": 1},
        parameters={"k": 1, "T": 0.6},
        methods=["dop853", "trapezoid"],
    )
    solve = on_numpy(module, "trapezoid", t=1, step=0.004, wrt=wrt)
    expected = module.solve(1, order=highest, wrt=wrt, backend="numpy")
    found = solve(order=highest)
    assert errors(found, expected).max() < 0.004 and found.stats["steps"] == 250
    if highest < 2:
        with pytest.raises(ValueError, match="does not locate the switch"):
            solve(order=highest + 1)


@pytest.mark.parametrize("method", ["trapezoid", "bdf2", "adams4"])
def test_an_implicit_step_into_a_jump(method):
    """Dry friction takes 1 from each swing, and then holds the mass at 0.2."""
    module = solver(
        "x'' + sign(x')/2 + x = 0", {"x": 2.2, "x'": 0}, methods=[method], order=0
    )
    found = on_numpy(module, method)([np.pi, 2 * np.pi, 7], step=0.01)
    assert found["x"] == pytest.approx([-1.2, 0.2, 0.2], abs=0.01)


def test_rhs_of_an_implicit_switch_with_no_adaptive_method():
    module = solver("x'^3 + x' = 2*sign(x)", {"x": 1}, methods=["bdf2"])
    assert module.rhs(0, [-3]) == pytest.approx([-1])


def test_lags():
    module = odesmith.build(
        odesmith.load(EXAMPLES / "lag.toml").with_methods(["radau", "bdf3", "fowler"])
    )
    options = {"t": 1, "values": {module.LAGS[0]: 0.05}}
    expected = on_numpy(module, "radau")(**options).x
    assert on_numpy(module, "bdf3", step=0.01)(**options).x == pytest.approx(
        expected, abs=1e-5
    )
    with pytest.raises(ValueError, match="cannot take a lambda error"):
        on_numpy(module, "fowler", step=0.01)(**options)


def test_exponential_is_exact_on_a_stiff_linear_system():
    module = solver(
        ["x' = -1e9*(x - y)", "y' = -y/2 + 1"],
        {"x": 0, "y": 1},
        methods=["exponential"],
    )
    y = 2 - np.exp(-np.array([0.7, 6]) / 2)
    found = on_numpy(module, "exponential")([0.7, 6], step=2)
    assert found["y"] == pytest.approx(y, rel=1e-14)
    assert found["x"] == pytest.approx(y, rel=1e-6)


def test_fowler_reproduces_the_published_figures():
    module = example("fowler")
    for h in (0.1, 0.5, 1):
        q = np.exp(-2 * h)
        first = (1 + q - 2 * np.exp(-h) * np.cos(2 * h)) / (2.5 * h * (1 - q))
        assert module.fowler_gains(h) == pytest.approx([first, 1], abs=1e-12)
    assert module.fowler_gains(0.5)[0] == pytest.approx(0.901675610041, abs=1e-12)
    solve, true = on_numpy(module, "fowler"), on_numpy(module, "dop853")(2).x
    found = [np.abs(solve(2, step=h).x - true).max() for h in (0.1, 0.05, 0.025)]
    assert found == pytest.approx([7.31e-3, 3.67e-3, 1.84e-3], abs=5e-6)
    assert solve(60, step=1).x[0] == pytest.approx([0, 0.25], abs=1e-14)
    assert np.abs(on_numpy(module, "euler")(60, step=1).x).max() > 1e13


def test_fowler_matches_at_the_values_and_the_design_given():
    module = solver(
        ["x'' + x' + k*x*(1 + t)*y = 0", "y' = 0"],
        {"x": 1, "x'": 0, "y": 1},
        parameters={"k": 1},
        fowler={"design": {"t": 2, "y": 0.5}},
        methods=["fowler"],
    )
    step = partial(module.step, 2, h=0.7, values={"k": 4}, backend="numpy")
    matrix = np.array([step([1, 0, 0.5])[:2], step([0, 1, 0.5])[:2]])
    assert np.poly(matrix) == pytest.approx(
        np.poly(expm(0.7 * np.array([[0, 1], [-6, -1]])))
    )


def test_fowler_says_when_nothing_matches():
    module = solver(
        ["x' = -2*x + k*y", "y' = x - 2*y"],
        {"x": 1, "y": 0},
        parameters={"k": 1},
        methods=["fowler"],
    )
    with pytest.raises(ValueError, match="no gains near 1 on x, y"):
        module.fowler_gains(0.1)
    batch = module.solve_batch(1, {"k": [1, -1]}, step=0.1, backend="numpy")
    assert batch.ok.tolist() == [False, True] and "no gains" in batch.failures[0].cause


def test_run_takes_theta(tmp_path):
    path = tmp_path / "decay.toml"
    path.write_text(
        'span = [0, 1]\nequations = ["x\' = -x"]\nmethods = ["theta"]\n[initial]\nx = 1'
    )
    done = command(
        "run", path, "--method", "theta", "--step", 1, "--theta", 0.25, "--times", 1
    )
    assert done.stdout.split()[-1] == "0.2"


def pendulum(*methods):
    return model(
        "x'' + k*sin(x) = abs(t - 4)",
        {"x": 1, "x'": 0},
        (0, 5),
        parameters={"k": 2},
        methods=["dop853", *methods],
    )


@pytest.mark.slow
def test_harness_and_report(tmp_path):
    described = pendulum("adams4", "fowler")
    notes = "\n".join(assert_verified(described, tmp_path).notes())
    assert "adams4: derived 4; measured" in notes
    odesmith.generate(described, tmp_path)
    page = (tmp_path / "model.html").read_text("utf-8")
    assert all(
        words in page for words in ("-19/720", "Largest stable step", "Gains at h")
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "right, wrong, cause",
    [
        (
            "(4, (1,), (3 / 8, 19 / 24, -5 / 24, 1 / 24",
            "(4, (1,), (3 / 8, 18 / 24, -3 / 24, 0",
            "order is too low",
        ),
        pytest.param(
            "(4, (1,), (3 / 8, 19 / 24, -5 / 24",
            "(4, (1,), (3 / 8, 19 / 24, -5.001 / 24",
            "beside SciPy's",
            marks=pytest.mark.slow,
        ),
        (
            "            find_t_terms(system, NEXT, 0)\n",
            "            pass\n",
            "second derivatives",
        ),
    ],
)
def test_harness_catches_a_broken_method(tmp_path, monkeypatch, right, wrong, cause):
    module, path = write_sources(pendulum("adams4"), tmp_path)
    text = module.read_text("utf-8")
    assert text.count(right) == 1
    module.write_text(text.replace(right, wrong), "utf-8")
    harness = imported(path)
    # It would go on to try the other intervals, and fail on each in the same way.
    first = harness.smooth_intervals(harness.SUBJECT)[:1]
    monkeypatch.setattr(harness, "smooth_intervals", lambda subject: first)
    solve = partial(harness.SUBJECT.module.solve, backend="numpy")
    monkeypatch.setattr(harness.SUBJECT.module, "solve", solve)
    with pytest.raises(pytest.fail.Exception, match=cause):
        harness.check_order(harness.SUBJECT, harness.Verdict(), "adams4")


@pytest.mark.parametrize(
    "method", ["rk4", *(pytest.param(k, marks=slow) for k in ("exponential", "fowler"))]
)
def test_compiled_methods_agree_with_numpy(method):
    options = {"t": [0.13, 3], "order": 2, "method": method, "step": 0.1}
    fast, plain = (spring().solve(backend=b, **options) for b in ("numba", "numpy"))
    assert errors(fast, plain).max() < 1e-12


@slow
def test_the_orbit_with_sixty_inputs_passes_delta_tests():
    module = corrector.orbit()
    solve = partial(
        module.solve, [86400, 172800], method="adams5", step=60, backend="numba"
    )
    found = solve(order=1, wrt=module.INPUTS)
    assert found.dx.shape == (2, 6, 60) and found.stats["steps"] == 2880
    half = module.solve(86400, None, 1, module.INPUTS, **solve.keywords)
    assert found.stats["factorisations"] - half.stats["factorisations"] == 1440
    deltas = corrector.differences(solve, module.INPUTS, found.dx)
    assert corrector.worst_column(found.dx, deltas) < 1e-5
    fast, plain = (
        module.solve(6000, None, 1, module.INPUTS, **solve.keywords | {"backend": name})
        for name in ("numba", "numpy")
    )
    assert corrector.worst_column(fast.dx, plain.dx) < 1e-7
