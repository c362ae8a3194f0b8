"""Mass matrices, nonlinear implicit equations and algebraic variables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import lambertw

from ...support import TIGHT, assert_verified, model, slow, solve, solver

T = np.linspace(0, 2, 9)
both_methods = pytest.mark.parametrize("method", ["dop853", "radau"])


@both_methods
def test_a_mass_matrix(method):
    """The sum x + y oscillates at w = sqrt(k/(2 + m))."""
    run = solve(
        ["2*x'' + m*y'' = -k*x", "m*x'' + 2*y'' = -k*y"],
        {"x": 1, "x'": 0, "y": 1, "y'": 0},
        parameters={"m": 2.5, "k": 18},
    )
    sol = run(T, order=2, method=method, values={"m": 0, "k": 8})
    assert_allclose(sol["dx/dm"], T * np.sin(2 * T) / 2, atol=1e-9)
    assert_allclose(
        sol["d2y/dm/dm"],
        -(T**2) * np.cos(2 * T) / 4 - 3 * T * np.sin(2 * T) / 8,
        atol=1e-8,
    )


@pytest.mark.parametrize(
    "backend, method",
    [
        ("numpy", "dop853"),
        ("numpy", "radau"),
        ("numba", "dop853"),
        pytest.param("numba", "radau", marks=slow),
    ],
)
def test_nonlinear_equations_and_an_algebraic_variable(backend, method):
    """Here x = exp(-k t), and z is Lambert's W of it."""
    module = solver(
        ["sinh(x' + k*z*exp(z)) = 0", "z*exp(z) = x"],
        {"x": 1, "z": 3},
        parameters={"k": 0.8},
    )
    sol = module.solve(T, order=2, method=method, backend=backend, **TIGHT)
    z = lambertw(np.exp(-0.8 * T)).real
    assert sol.states == ("x", "z") and "z(0)" not in module.INPUTS
    assert_allclose(sol["z"], z, rtol=1e-9)
    assert_allclose(sol["dz/dk"], -T * z / (1 + z), atol=1e-9)
    assert_allclose(sol["d2z/dk/dk"], T**2 * z / (1 + z) ** 3, atol=1e-8)
    w = lambertw(2).real
    assert_allclose(module.rhs(0, [2.0, 1.0]), [-1.6, -0.8 * w / (1 + w)], atol=1e-12)
    slope = -0.4 * w / (1 + w) ** 3
    assert_allclose(module.jacobian(0, [2.0, 1.0]), [[-0.8, 0], [slope, 0]], atol=1e-12)


def test_a_highest_derivative_in_a_definition_and_in_another_equation():
    run = solve(
        ["power = 1", "y' = 2*x'"], {"x": 1, "y": 0}, definitions={"power": "x*x'"}
    )
    assert_allclose(run(T)["y"], 2 * np.sqrt(1 + 2 * T) - 2, atol=1e-9)


def test_a_singular_first_guess_is_left_behind():
    assert_allclose(solve("x'^3 = 8*x^3", {"x": 1})(1)["x"], np.e**2, rtol=1e-9)


def test_a_first_guess_chooses_the_branch_and_is_needed():
    assert_allclose(
        solve("x'^2 = x^2", {"x": 1, "x'": -2})(1)["x"], 1 / np.e, rtol=1e-9
    )
    module = solver("x'^2 = x^2", {"x": 1})
    with pytest.raises(module.SolverError, match="several solutions for x'"):
        module.solve(backend="numpy")


@both_methods
def test_an_algebraic_variable_stays_on_its_branch(method):
    t = np.linspace(0, 60, 7)
    sol = solve(["x' = 1", "sin(z - x^2/10) = 0"], {"x": 0, "z": 0}, (0, 60))(
        t, method=method
    )
    assert_allclose(sol["z"], t**2 / 10, atol=1e-7)


@both_methods
def test_a_fold_stops_the_solve(method):
    module = solver(["x' = -1", "z^3 - 3*z = x"], {"x": 0, "z": 2}, (0, 5))
    with pytest.raises(module.SolverError) as caught:
        module.solve(5, method=method, backend="numpy")
    assert_allclose(caught.value.t, 2, rtol=1e-5)


def test_a_mass_matrix_made_singular_by_its_values():
    module = solver(
        ["x' + a*y' = 1", "x' + y' = x"], {"x": 0, "y": 0}, parameters={"a": 0}
    )
    with pytest.raises(module.SolverError, match="singular"):
        module.solve(1, {"a": 1}, backend="numpy")


@pytest.mark.slow
def test_a_double_pendulum_passes_its_harness(tmp_path):
    equations = [
        "(1 + m)*a'' + m*b''*cos(a - b) + m*b'^2*sin(a - b) + (1 + m)*g*sin(a) = 0",
        "b'' + a''*cos(a - b) - a'^2*sin(a - b) + g*sin(b) = 0",
    ]
    energy = (
        "(1 + m)*a'^2/2 + m*b'^2/2 + m*a'*b'*cos(a - b) - (1 + m)*g*cos(a) - m*g*cos(b)"
    )
    initial = {"a": 2, "a'": 0, "b": 2.5, "b'": 0}
    assert_verified(
        model(
            equations,
            initial,
            (0, 0.6),
            parameters={"m": 0.7, "g": 9.81},
            invariants={"energy": energy},
        ),
        tmp_path,
    )


@slow
def test_an_algebraic_model_passes_its_harness(tmp_path):
    equations = ["C*v' = i - v/R", "i = Is*(exp((sin(t) - v - i)/0.1) - 1)"]
    assert_verified(
        model(
            equations, {"v": 0, "i": 0}, (0, 3), parameters={"C": 1, "R": 5, "Is": 1e-3}
        ),
        tmp_path,
    )
