"""Radau, the change of method, and large models."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.optimize import brentq

from ...support import assert_verified, both_backends, example, model, slow, solver
from ..running.test_solve import REFERENCE


@both_backends
@pytest.mark.parametrize("method", ["auto", "radau"])
def test_robertson(backend, method):
    reference, rates = REFERENCE["robertson"], np.array([0.04, 3e7, 1e4])
    sol = example("robertson").solve(1e4, order=2, method=method, backend=backend)
    assert sol.stats["method"] == "radau" and sol.stats["steps"] < 400
    for got, key, scale in (
        (sol.dx, "first_order", rates),
        (sol.d2x, "second_order", np.outer(rates, rates)),
    ):
        assert_allclose(got[0] * scale, np.array(reference[key]) * scale, rtol=1e-6)


def test_hires_with_default_settings():
    sol = example("hires").solve(321.8122, backend="numpy")
    assert_allclose(
        [sol["y1"], sol["y6"]],
        [[7.371312573325668e-4], [6.238968252742796e-3]],
        rtol=1e-6,
    )


@pytest.mark.parametrize("rtol", [1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize("rate", [1e4, 1e9])
def test_dense_output_holds_in_a_stiff_component(rate, rtol):
    """The step's end is accurate here at any step, so only the interpolation limits it."""
    t = np.linspace(0, 20, 301)
    module = solver(
        "x' = -k*(x - sin(w*t)) + w*cos(w*t)", {"x": 0}, parameters={"k": 1, "w": 3}
    )
    sol = module.solve(
        t,
        {"k": rate},
        order=1,
        wrt="w",
        rtol=rtol,
        atol=rtol,
        backend="numpy",
        max_steps=20_000,
    )
    assert sol.stats["method"] == "radau"
    assert_allclose(sol["x"], np.sin(3 * t), atol=10 * rtol)
    assert_allclose(sol["dx/dw"], t * np.cos(3 * t), atol=200 * rtol)


def test_stiffness_that_only_the_sensitivities_feel():
    module = solver("x' = -1e7*(x - p*t)", {"x": 0}, (0, 10), parameters={"p": 0})
    sol = module.solve(10, order=1, backend="numpy", max_steps=1000)
    assert_allclose(sol["dx/dp"], 10 - 1e-7, rtol=1e-8)


def test_a_smooth_problem_stays_explicit():
    assert (
        example("orbit").solve(86400, backend="numpy", rtol=1e-5).stats["method"]
        == "dop853"
    )


def test_van_der_pol_relaxes_with_its_known_period():
    """Dorodnitsyn's series gives the period."""
    module = solver(
        "x'' = mu*(1 - x^2)*x' - x",
        {"x": 2, "x'": 0},
        (0, 3500),
        parameters={"mu": 1000},
    )
    sol = module.solve(backend="numpy", rtol=1e-6, atol=1e-6)
    falls = sol.t[1:][(sol["x"][:-1] > 0) & (sol["x"][1:] <= 0)]
    period = (
        (3 - 2 * np.log(2)) * 1000 + 3 * 2.338107 / 10 - 2 / 3 * np.log(1000) / 1000
    )
    assert_allclose(falls[1] - falls[0], period, atol=0.01)


def grid(side, mass=0):
    """Diffusion and decay on a torus, with a matrix that needs pivoting and fills in."""
    size = side * side
    matrix, masses = np.zeros((size, size)), np.eye(size)
    equations = []
    for k in range(size):
        row, column = divmod(k, side)
        near = [
            (row + i) % side * side + (column + j) % side
            for i, j in ((0, 1), (1, 0), (0, -1), (-1, 0))
        ]
        matrix[k, near], matrix[k, k], masses[k, near[0]] = 1, -4, mass
        matrix[k, near[0]] += 30
        matrix[k, near[2]] -= 30
        flow = f"31*u{near[0]} + u{near[1]} - 29*u{near[2]} + u{near[3]} - 4*u{k}"
        equations.append(f"u{k}' + {mass}*u{near[0]}' = D*({flow}) - {1 + k % 3}*u{k}")
    start = np.cos(np.arange(size))
    described = model(
        equations,
        {f"u{k}": x for k, x in enumerate(start)},
        (0, 0.05),
        parameters={"D": 2},
    )

    def exact(diffusion):
        rates = np.linalg.solve(
            masses, diffusion * matrix - np.diag(1.0 + np.arange(size) % 3)
        )
        return expm(0.05 * rates) @ start

    return described, exact


@pytest.mark.slow
@pytest.mark.parametrize(
    "mass, backend", [(0, "numpy"), (0.3, "numpy"), (0.3, "numba")]
)
def test_a_large_model_uses_tables_and_sparse_factors(mass, backend):
    import odesmith

    described, exact = grid(15, mass)
    module = odesmith.build(described)
    assert module.EQUATIONS.indexed
    sol = module.solve(0.05, order=2, method="radau", backend=backend)
    assert_allclose(sol.x[0], exact(2), atol=1e-8)
    assert_allclose(sol.dx[0, :, 0], exact(2 + 1e-20j).imag / 1e-20, atol=1e-7)
    slopes = [exact(2 + delta + 1e-20j).imag / 1e-20 for delta in (1e-4, -1e-4)]
    assert_allclose(sol.d2x[0, :, 0, 0], (slopes[0] - slopes[1]) / 2e-4, atol=1e-6)


@slow
def test_a_large_model_passes_its_harness(tmp_path):
    equations = [f"x{k}' = x{(k + 1) % 160}^2 - c*x{k}" for k in range(160)]
    initial = {f"x{k}": 1 + k / 100 for k in range(160)}
    assert_verified(model(equations, initial, (0, 0.1), parameters={"c": 2}), tmp_path)


@slow
def test_a_large_stiff_model_passes_its_harness(tmp_path):
    from benchmarks.large import reaction_diffusion

    assert_verified(reaction_diffusion(160, order=2), tmp_path)


@both_backends
def test_cancelling_fluxes_do_not_stall_the_sensitivities(backend):
    module = solver(
        ["a' = -v", "b' = -v", "c' = v - k*c"],
        {"a": "a0", "b": 1e5, "c": 0},
        (0, 100),
        parameters={"on": 1e4, "off": 1e6, "k": 0.01, "a0": 1e6},
        definitions={"v": "on*a*b - off*c"},
    )
    found = module.solve(100, order=1, method="radau", backend=backend, max_steps=600)

    def free(on, off, k, a0):
        """In equilibrium, c = on*a*b/off, and b + c falls at the rate k*c."""
        excess, ratio = a0 - 1e5, on / off
        reach = 1 + ratio * excess
        first = 2e5 / (reach + np.sqrt(reach**2 + 4e5 * ratio))

        def elapsed(b):
            slow = np.log(b / (excess + b)) / (ratio * excess)
            return -(slow + np.log(b * (excess + b))) / k

        return brentq(lambda b: elapsed(b) - elapsed(first) - 100, 1e-3, first)

    nominal = np.array([1e4, 1e6, 0.01, 1e6])
    slopes = [
        (free(*nominal + change) - free(*nominal - change)) / (2 * change.sum())
        for change in np.diag(1e-5 * nominal)
    ]
    assert_allclose(found.dx[0, 1], slopes, rtol=1e-6)


@pytest.mark.slow
def test_a_fine_grid_takes_few_steps_at_a_tolerance_below_its_rounding():
    found = example("heat").solve(0.1, rtol=1e-12, atol=1e-14, backend="numpy")
    rate = 4 * (1999 * np.sin(np.pi / 3998)) ** 2
    exact = np.exp(-0.1 * rate) * np.sin(np.pi * np.arange(2000) / 1999)
    assert_allclose(found.x[0], exact, rtol=0, atol=1e-12)
    assert found.stats["steps"] < 50


@pytest.mark.parametrize("method", ["dop853", "radau"])
def test_a_sensitivity_that_is_only_rounding_error_stalls_no_method(method):
    """The sum of the three is constant, so z has no derivative by k; but it gets their rounding."""
    m = solver(
        ["a' = c - k*a", "b' = k*a - 3*b", "c' = 3*b - c", "z' = a + b + c - z"],
        {"a": 1e6, "b": 0, "c": 0, "z": 0},
        (0, 20),
        parameters={"k": 2},
    )
    found = m.solve(
        [20], order=1, method=method, atol=1e-13, max_steps=600, backend="numpy"
    )
    assert_allclose(found["da/dk"], -1e6 * (4 / 3) / (1 + 2 * 4 / 3) ** 2, rtol=1e-7)
    assert abs(found["dz/dk"][0]) < 1e-7


@both_backends
@pytest.mark.parametrize(
    "middle, methods", [(0, "radau+dop853"), (100, "dop853+radau+dop853")]
)
def test_auto_changes_method_both_ways(backend, middle, methods):
    module = solver(
        "x' = -k*exp(-(t - middle)^2)*(x - sin(w*t)) + w*cos(w*t)",
        {"x": 0},
        (0, 200),
        parameters={"k": 1e6, "w": 3, "middle": 0},
    )
    t = np.linspace(0, 200, 41)
    sol = module.solve(t, {"middle": middle}, 1, "w", backend=backend, max_steps=5000)
    assert sol.stats["method"] == methods
    assert_allclose(sol["x"], np.sin(3 * t), atol=1e-6)
    assert_allclose(sol["dx/dw"], t * np.cos(3 * t), atol=1e-4)


@pytest.mark.parametrize(
    "equations, initial, end",
    [
        ("x'' = -x", {"x": 1, "x'": 0}, 1e6),
        ("x'' = -1e6*x - x'", {"x": 1, "x'": 0}, 100),
        (
            ["x' = 10*(y - x)", "y' = x*(28 - z) - y", "z' = x*y - 8*z/3"],
            dict.fromkeys("xyz", 1),
            300,
        ),
        ("x' = 1e3*x", {"x": 1}, 100),
    ],
)
def test_a_long_or_fast_run_that_is_not_stiff_starts_explicit(equations, initial, end):
    module = solver(equations, initial, (0, end))
    with pytest.raises(module.SolverError) as caught:
        module.solve(backend="numpy", max_steps=60)
    assert caught.value.partial.stats["method"] == "dop853"


def test_auto_leaves_a_method_whose_stages_keep_losing_the_unknowns():
    """A rectifier, whose diode's voltage is algebraic."""
    module = solver(
        [
            "1e-3*v' = i - v/100",
            "i = 1e-9*(exp(d/0.026) - 1)",
            "d = 5*sin(300*t) - v - i",
        ],
        {"v": 0, "i": 0, "d": 0},
        (0, 0.1),
    )
    auto, radau = (
        module.solve(0.1, method=name, rtol=1e-5, atol=1e-7, backend="numpy")
        for name in ("auto", "radau")
    )
    assert auto.stats["evaluations"] < 2 * radau.stats["evaluations"]
    assert_allclose(auto["v"], radau["v"], rtol=1e-4)


@both_backends
@pytest.mark.parametrize(
    "rates, atol, order",
    [
        (["v", "-1e16*u - 1e4*v"], [1e-8, 100], 1),  # a pivot grows
        (["1e13*(v - u)", "1e13*(u - v) - v"], 1e-8, 0),  # one cancels
        (["2*v - u", "3*w - 1e5*v", "4*u - 1e3*w"], 1e-8, 1),  # there is fill
    ],
)
def test_any_pivots_keep_to_a_slow_solution(rates, atol, order, backend):
    gaps = dict(zip("uvw", (f"x{k} - p*t" for k in range(len(rates))), strict=False))
    module = solver(
        [f"x{k}' = p + {rate}" for k, rate in enumerate(rates)],
        {f"x{k}": 0 for k in range(len(rates))},
        (0, 10),
        parameters={"p": 1},
        definitions=gaps,
    )
    sol = module.solve(
        10, order=order, method="radau", atol=atol, backend=backend, max_steps=300
    )
    assert_allclose([block.flat[0] for block in sol.blocks], 10, rtol=1e-6)


@both_backends
def test_rounding_that_spoils_the_states_is_reported(backend):
    """As written, the products lose the slow term. The solution is a = b = t."""
    module = solver(
        ["a' = k*b - k*a + 1", "b' = k*a - (k + 1)*b + t + 1"],
        {"a": 0, "b": 0},
        (0, 10),
        parameters={"k": 1e13},
    )
    with pytest.warns(RuntimeWarning, match="rounding errors in the equations"):
        module.solve(10, backend=backend)
    with warnings.catch_warnings(action="error"):
        assert_allclose(module.solve(10, {"k": 1e7}, backend=backend).x, 10, rtol=1e-7)


def test_rounding_that_spoils_only_the_sensitivities_is_reported():
    module = solver(
        ["a' = 1e13*(b - a) + p", "b' = 1e13*(a - b) - b + p*t + p"],
        {"a": 0, "b": 0},
        (0, 10),
        parameters={"p": 1},
    )
    with pytest.warns(RuntimeWarning, match="rounding errors in the equations"):
        module.solve(10, order=1, backend="numpy")
