"""Difference equations, their cycles and their certificates."""

import numpy as np
import odesmith
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from odesmith.report.maps import cycles_near

from ...support import (
    EXAMPLES,
    example,
    model,
    slowly_both_backends,
    solver,
    without_numba,
)

N = np.arange(11)


def run(equations, initial, **keys):
    return solver(equations, initial, (0, 10), **keys).solve(order=2, backend="numpy")


def logistic():
    return solver(
        "x[n+1] = r*x[n]*(1 - x[n])", {"x": 0.3}, (0, 50), parameters={"r": 3.2}
    )


@pytest.mark.parametrize(
    "equation, initial",
    [
        ("x[n+1] = x[n] + x[n-1]", {"x": 0, "x[-1]": 1}),
        ("x[n+2] = x[n+1] + x[n]", {"x": 0, "x[-1]": 1}),
        ("x[k + 2] - x[k + 1] = x[k]", {"x[0]": 0, "x[1]": 1}),
        ("x[n] = x[n-1] + x[n-2]", {"x": 0, "x[-1]": 1}),
    ],
)
def test_fibonacci_however_it_is_indexed(equation, initial):
    assert run(equation, initial)["x"].tolist() == [0, 1, 1, 2, 3, 5, 8, 13, 21, 34, 55]


def test_coefficients_move_with_the_index():
    for equation in ("x[n] = c*x[n-1]", "x[n+1] = c[n+1]*x[n]", "x[n+1] = a*(n + 1)*x"):
        sol = run(equation, {"x": 1}, parameters={"a": 2}, definitions={"c": "a*n"})
        factorial = np.cumprod(np.maximum(N, 1))
        assert_allclose(
            [sol["x"], sol["d2x/da/da"]],
            [2.0**N * factorial, N * (N - 1) * 2.0 ** (N - 2) * factorial],
        )


def test_sympy_indices():
    x, n = sp.IndexedBase("x"), sp.Symbol("n")
    assert_allclose(
        run([sp.Eq(x[n + 1], (-1) ** n * x[n])], {x[0]: 1})["x"][:5], [1, 1, -1, -1, 1]
    )


@slowly_both_backends
def test_an_implicit_step_an_algebraic_variable_and_a_kink(backend):
    """1/x grows by a at each step, while x stays below the cap."""
    module = solver(
        ["log(x[n+1]) + log(1 + a*x[n]) = log(min(x[n], 5))", "y[n]^3 = x[n]"],
        {"x": 1, "y": 1},
        (0, 10),
        parameters={"a": 0.5},
    )
    sol, x = module.solve(order=2, backend=backend), 1 / (1 + N / 2)
    assert_allclose(
        [sol["x"], sol["y"], sol["dx/da"], sol["d2x/da/da"]],
        [x, np.cbrt(x), -N * x**2, 2 * N**2 * x**3],
        rtol=1e-11,
    )
    assert_allclose(
        module.solve_batch([10], {"a": [0.5, 1]}, backend=backend)["x"],
        [[1 / 6], [1 / 11]],
    )


@pytest.mark.parametrize("power", [2, 3])
def test_a_step_with_no_nearby_solution_is_named(power):
    """Backward Euler for a blow-up. The cubic always has a solution, but far off and negative."""
    x, step = 1.0, 0
    while near := [
        r.real
        for r in np.roots([0.05, *[0] * (power - 2), -1, x])
        if abs(r.imag) < 1e-12 and r.real > 0
    ]:
        x, step = min(near), step + 1
    module = solver(f"x[n+1] = x[n] + 0.05*x[n+1]^{power}", {"x": 1}, (0, 100))
    with pytest.raises(
        module.SolverError, match=f"step {step} has no solution"
    ) as caught:
        module.solve(backend="numpy")
    assert_allclose(caught.value.partial["x"][-1], x)
    assert module.solve(step, backend="numpy").t == step


@pytest.mark.parametrize("size", [3, 4, 9])
def test_the_saturating_maps_periods_and_growth(size):
    module, period = example("saturating_map"), 2 * (size + 1)
    start = {"z(0)": 3 * size - 1, "z[-1](0)": size + 1}
    x = module.solve(np.arange(period + 1), start, backend="numpy").x
    assert [k for k in range(1, period + 1) if (x[k] == x[0]).all()] == [period]
    cycle = module.periodic_orbit(period, x[0], backend="numpy")
    assert_allclose(cycle.multipliers, 1, atol=1e-6)
    assert (
        cycle.period == period
        and cycle.verdict == "unstable"
        and "defective" in cycle.reason
    )
    k = np.arange(5)
    start = {"z(0)": 3.5 * size + 1.5, "z[-1](0)": 1.5 * size + 2.5}
    x = module.solve(k * (2 * size + 3 + 2 * k), start, backend="numpy").x
    assert_array_equal(x - x[0], np.outer(k, [7, 3]))


def test_cycles_of_the_logistic_map():
    two = logistic().periodic_orbit(2, [0.5], backend="numpy")
    assert_allclose(two.x.ravel(), (4.2 + np.array([-1, 1]) * np.sqrt(0.2 * 4.2)) / 6.4)
    assert_allclose(two.multipliers, 4 + 2 * 3.2 - 3.2**2)
    assert two.verdict == "asymptotically stable"
    assert (
        logistic().periodic_orbit(1, {"x": 0.6}, backend="numpy").verdict == "unstable"
    )
    assert logistic().periodic_orbit(2, 0.65, {"r": 2.5}, backend="numpy").period == 1
    for r, guess in ((3, 0.6), (1, 0.1)):
        assert (
            logistic().periodic_orbit(1, guess, {"r": r}, backend="numpy").verdict
            == "undecided"
        )


@pytest.mark.parametrize(
    "equation, initial, verdict",
    [
        ("x[n+1] = x[n] - x[n-1]", {"x": 1, "x[-1]": 1}, "stable"),
        ("x[n+1] = 2*x[n] - x[n-1]", {"x": 0, "x[-1]": 0}, "unstable"),
        ("x[n+1] = x[n] - x[n-1] - x[n]^3", {"x": 0.1, "x[-1]": 0}, "undecided"),
        ("x[n+1] = x[n] - x[n]^3", {"x": 0.1}, "undecided"),
        ("x[n+1] = x[n] + x[n]^3", {"x": 0.1}, "undecided"),
        ("x[n+1] = max(2*x[n], x[n]/2)", {"x": 0}, "undecided"),
        ("x[n+1] = 1.000001*x[n]", {"x": 1}, "unstable"),
    ],
)
def test_critical_cases_are_never_guessed(equation, initial, verdict):
    assert (
        solver(equation, initial)
        .periodic_orbit(1, list(initial.values()), backend="numpy")
        .verdict
        == verdict
    )


def test_a_periodic_certificate_and_its_margin():
    module = solver(
        "x[n+1] = (0.5 + 0.9*(-1)^n)*x[n] - 0.2*x[n-1]", {"x": 1, "x[-1]": 0}
    )
    cycle = module.periodic_orbit(2, [1, 1], backend="numpy")
    a = np.array([[[1.4, -0.2], [1, 0]], [[-0.4, -0.2], [1, 0]]])
    p = cycle.certificate
    b = cycle.margin
    for n in (0, 1):
        assert_allclose(a[n].T @ p[1 - n] @ a[n] - p[n], -np.eye(2), atol=1e-12)
    norm_a, norm_p = (np.linalg.norm(stack, 2, axis=(1, 2)).max() for stack in (a, p))
    assert np.linalg.eigvalsh(p).min() > 0 and np.isclose(
        norm_p * (2 * norm_a * b + b * b), 1
    )
    with pytest.raises(ValueError, match="do not repeat after 3"):
        module.periodic_orbit(3, [0, 0], backend="numpy")
    drifting = solver("x[n+1] = x[n] + 1", {"x": 0})
    with pytest.raises(drifting.SolverError, match="no solution of period 1"):
        drifting.periodic_orbit(1, 0, backend="numpy")


def test_the_budget_of_a_map():
    errors = {
        "w": {"kind": "noise", "state": "x", "intensity": 1e-4},
        "b": {"kind": "beta", "state": "x", "at": 3, "size": 0.01},
    }
    module = solver(
        ["x[n+1] = x[n]/2", "y[n+1] = x[n]^2 + y[n]*0"],
        {"x": 1, "y": 0},
        (0, 10),
        errors=errors,
    )
    budget = module.error_budget(N, backend="numpy")
    variance = 1e-4 * (1 - 0.25**N) / 0.75
    assert_allclose(budget.variances["w"][:, 0], variance)
    assert_allclose(budget.biases["w"][1:, 1], variance[:-1])
    assert_allclose(budget.biases["b"][:, 0], 0.01 * 0.5 ** (N - 3.0) * (N >= 3))
    assert_allclose(module.transition(7, 3, backend="numpy")[0, 0], 1 / 16)


def test_events_and_an_exact_hit_on_a_kink():
    events = [
        {"when": "x > 2.5", "set": {"x": "x - 3"}},
        {"when": "n >= 7", "stop": True},
    ]
    sol = run("x[n+1] = x[n] + a", {"x": 0}, parameters={"a": 1}, events=events)
    assert sol["x"].tolist() == [0, 1, 2, 0, 1, 2, 0, 1] and sol[
        "dx/da"
    ].tolist() == list(range(8))
    module = solver("x[n+1] = min(x[n], 2) + a", {"x": 0}, (0, 5), parameters={"a": 1})
    with pytest.raises(module.SolverError, match="t = 2: .* one-sided"):
        module.solve(order=1, backend="numpy")


@pytest.mark.parametrize(
    "equation, initial, keys, message",
    [
        ("x[n+1] = x[n-1]", {"x": 1}, {}, r"x\[-1\] needs an initial value"),
        ("x[n+1] = x[n]", {"x": 1, "x[-1]": 1}, {}, "takes no initial value"),
        ("x[n+1] = x[m]", {"x": 1}, {}, "counts from n"),
        ("x[n+1] = x[0]", {"x": 1}, {}, "counts from n"),
        ("x[n+1] = x'", {"x": 1}, {}, "not both"),
        ("x[n+1] = x[2*n]", {"x": 1}, {}, "no index but a step"),
        ("x[n+1] = r[n]", {"x": 1}, {"parameters": {"r": 1}}, "takes no index"),
        ("x[n+1] = x[n]", {"x": 1}, {"span": (0, 1.5)}, "whole numbers"),
        ("x[n+1] = x[n]", {"x": 1}, {"methods": ["rk4"]}, "simply iterated"),
    ],
)
def test_mistakes(equation, initial, keys, message):
    with pytest.raises(odesmith.ModelError, match=message):
        model(equation, initial, **keys)


def test_times_are_whole_and_forward():
    for t in (1.5, -1):
        with pytest.raises(ValueError, match="whole numbers"):
            logistic().solve(t, backend="numpy")


def test_rhs_of_an_implicit_map_fires_no_event():
    module = solver(
        "x[n+1]^3 = x[n]",
        {"x": 1},
        (0, 3),
        events=[{"when": "x > 5", "set": {"x": "1"}}],
    )
    assert_allclose(module.rhs(0, [8]), [2])


@pytest.mark.slow
@pytest.mark.parametrize(
    "described",
    [
        odesmith.load(EXAMPLES / "saturating_map.toml"),
        model(
            "x[n+1] = r*x[n]*(1 - x[n])",
            {"x": 0.3},
            (0, 2000),
            name="chaotic",
            parameters={"r": 4},
            exact={"x": "sin(2^n*asin(sqrt(0.3)))^2"},
        ),
        model(
            [
                "q[n+1] = q[n] + h*(p[n] + p[n+1])/2",
                "p[n+1] = p[n] - h*sin((q[n] + q[n+1])/2) + a",
            ],
            {"q": 1, "p": 0},
            (0, 30),
            name="implicit",
            parameters={"h": 0.3},
            events=[{"when": "q < -0.9", "set": {"p": "p/2"}}],
            errors={"a": {"kind": "alpha", "sigma": 1e-4}},
        ),
    ],
    ids=lambda described: described.name,
)
@pytest.mark.filterwarnings("error")
def test_a_map_is_generated_verified_and_reported(described, tmp_path):
    with without_numba():
        done = odesmith.generate(described, tmp_path, verify=True)
    assert done.verification.passed, done.verification.notes()
    assert "Sensitivities of the second order" in done.report.read_text("utf-8")


def test_a_coefficient_that_switches_with_the_season_sets_the_period():
    seasonal = solver("x[n+1] = if(mod(n, 12) == 5, 4, 0.9)*x[n]", {"x": 1}, (0, 24))
    for period in (1, 2, 6):
        with pytest.raises(ValueError, match="do not repeat"):
            seasonal.periodic_orbit(period, [0.5], backend="numpy")
    (cycle,) = cycles_near(seasonal, seasonal.solve(backend="numpy").x)
    assert cycle.verdict == "unstable"
    assert_allclose(cycle.multipliers, 4 * 0.9**11)
