"""Miller and Murray's mechanical differential analyser (section 5.3)."""

import numpy as np
import odesmith
import pytest
import sympy as sp
from numpy.testing import assert_allclose

from ...support import EXAMPLES, assert_verified, example, model, slow, without_numba

D1, D2, D3 = 3e-3, 2e-6, 1e-3


def assert_same_roots(found, expected, rtol):
    gaps = np.abs(np.subtract.outer(found, expected)) / np.abs(expected)
    assert len(found) == len(expected)
    assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < rtol


def circle(t, d3, start):
    """y + ix by 5.55, and its part in the fast modes: z' + d1 z'' + d2 z''' = i (z - d3 z')."""
    roots = np.roots([D2, D1, 1 + 1j * d3, -1j])
    sizes = np.linalg.solve(np.vander(roots, increasing=True).T, start)
    modes = sizes * np.exp(np.outer(t, roots))
    return modes.sum(axis=1), modes[:, np.abs(roots) > 10].sum(axis=1)


def test_the_machine_obeys_equation_5_55():
    t, rate = np.array([1e-3, 4e-3, 1, 2 * np.pi]), 1j / (1 + 1j * D3)
    z, layer = circle(t, D3, rate ** np.arange(3))
    module = example("analyser")
    sol = module.solve(t, {"lambda": 1}, rtol=1e-10, backend="numpy")
    assert_allclose(sol["y"] + 1j * sol["x"], z, rtol=1e-8)
    error = module.lag_error(t, backend="numpy")
    assert_allclose(error.total @ [1j, 1], z - np.exp(rate * t), rtol=1e-3)
    assert_allclose(error.layer @ [1j, 1], layer, rtol=1e-3, atol=1e-12)
    # The rule of thumb: the radius grows at the sum of the two lags.
    assert_allclose(np.log(np.hypot(*sol.x[-1])) / t[-1], D1 + D3, rtol=1e-3)


def test_the_modes_of_5_65_and_5_66():
    modes = example("analyser").lag_modes(0, backend="numpy")

    def both(*coefficients):
        return np.append(roots := np.roots(coefficients), roots.conj())

    assert_same_roots(modes.slow, (D3 + np.array([1j, -1j])) / (1 + D3**2), 1e-12)
    assert_same_roots(modes.fast, both(D2, D1, 1 + 1j * D3), 1e-10)
    assert_same_roots(modes.roots, both(D2, D1, 1 + 1j * D3, -1j), 1e-10)
    found = odesmith.derive(odesmith.load(EXAMPLES / "analyser.toml")).indicial
    (d1, d2, d3), m, nu = sp.symbols("d1:4"), found.m, found.nu
    assert sp.expand(found.slow_factor - m**2 - (1 - d3 * m) ** 2) == 0
    assert sp.expand(found.fast_factor - (d2 * nu**2 + d1 * nu + 1) ** 2 - d3**2) == 0


@slow
def test_the_brackets_of_5_64_with_a_lagging_variable_of_integration():
    """The first integrator has V = t + b y, so all four of the paper's constants act."""
    d1, d2, d3, d4, b, x, y = 0.03, 2e-4, 0.01, 0.02, 0.4, 0.3, 0.9
    equations = [
        f"x' + k*{d1}*x'' + k^2*{d2}*x''' = (y - {d3}*y')*(1 + {b}*y' - k*{d4}*{b}*y'')",
        f"y' + k*{d1}*y'' + k^2*{d2}*y''' = -(x - {d3}*x')",
    ]
    lag = {"k": {"kind": "lambda", "size": 1}}
    module = odesmith.build(model(equations, {"x": x, "y": y}, errors=lag))
    # The ideal y' solves (y' + x)/d3 = (y - d3 y')(1 + b y').
    roots = np.roots([b * d3, 1 / d3 + d3 - b * y, x / d3 - y])
    dy = roots[np.abs(roots).argmin()]
    w, v, m = y - d3 * dy, 1 + b * dy, np.polynomial.Polynomial([0, 1])
    bend = b * w - d3 * v
    ddy = (d3 * v * dy - (dy + x) / d3) / (1 - d3 * bend)

    def determinant(own, corner, other):
        return (own * own - corner * other).roots()

    modes, own = module.lag_modes(0, backend="numpy"), 1 + d1 * m + d2 * m**2
    assert_same_roots(modes.slow, determinant(m, -bend * m - v, 1 - d3 * m), 1e-8)
    assert_same_roots(modes.fast, determinant(own, d4 * b * w * m - bend, -d3), 1e-8)
    corner = d4 * b * w * m**2 - b * w * m + (d3 * m - 1) * (v - d4 * b * ddy)
    assert_same_roots(modes.roots, determinant(m * own, corner, 1 - d3 * m), 1e-6)


@slow
@pytest.mark.filterwarnings("error")
def test_it_is_verified_and_its_report_shows_the_modes(tmp_path):
    with without_numba():
        done = odesmith.generate(
            odesmith.load(EXAMPLES / "analyser.toml"), tmp_path, True
        )
    assert done.verification.verdict == "verified"
    report = done.report.read_text("utf-8")
    for root in (
        "0.000999999 + 0.999999i",
        "-499.998 + 0.999992i",
        "-1000 - 0.999992i",
    ):
        assert root in report


@slow
def test_fast_modes_that_pass_for_a_cubic_are_verified(tmp_path):
    """With d3 a lag too the fast roots are nearly double, and x's layer hardly bends."""
    left = "{0}' + 3*k*{0}'' + 2*k^2*{0}'''"
    equations = [left.format("x") + " = y - k*y'", left.format("y") + " = k*x' - x"]
    lag = {"k": {"kind": "lambda", "size": D3}}
    described = model(equations, {"x": 0, "y": 1}, (0, 2 * np.pi), errors=lag)
    t = np.linspace(0, 6e-3, 5)
    layer = circle(t, D3, 1j ** np.arange(3))[1]
    found = odesmith.build(described).lag_error(t, backend="numpy").layer
    assert_allclose(found, np.c_[layer.imag, layer.real], rtol=1e-3)
    assert_verified(described, tmp_path)
