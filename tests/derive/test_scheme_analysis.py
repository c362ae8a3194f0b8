"""Weights, orders and stability, against published figures and direct calculation."""

import json
import math

import numpy as np
import pytest
import sympy as sp
from odesmith import ModelError
from odesmith.derive.methods import stability
from odesmith.derive.methods.analysis import analyse, scheme_from
from odesmith.derive.methods.schemes import RungeKutta, adams, bdf
from odesmith.templates.solver.methods.fowler import gains as matching
from scipy.linalg import expm

from ..support import EXAMPLES, command, solver

LEAPFROG = "y[n+1] = y[n-1] + 2*h*f[n]"
MILNE = "y[n+1] = y[n-1] + h/3*(f[n+1] + 4*f[n] + f[n-1])"
UNSTABLE = "y[n+2] + 4*y[n+1] - 5*y[n] = h*(4*f[n+1] + 2*f[n])"
INCONSISTENT = "y[n+1] = y[n] + 2*h*f[n]"


def scheme(*arguments):
    done = command("scheme", *arguments, "--json")
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def test_published_weights():
    assert [24 * b for b in adams(4).rates] == [9, 19, -5, 1]
    assert [720 * b for b in adams(5).rates] == [251, 646, -264, 106, -19]
    assert [137 * a for a in bdf(5).values] == [300, -300, 200, -75, 12]
    assert 137 * bdf(5).rates[0] == 60


@pytest.mark.parametrize(
    "name, order, constant, zero_stable, a_stable",
    [
        ("euler", 1, "1/2", True, False),
        ("rk4", 4, "1/120", True, False),
        ("trapezoid", 2, "-1/12", True, True),
        ("adams3", 3, "-1/24", True, False),
        ("adams4", 4, "-19/720", True, False),
        ("adams5", 5, "-3/160", True, False),
        ("adams8", 8, "-33953/3628800", True, False),
        ("bdf1", 1, "-1/2", True, True),
        ("bdf2", 2, "-2/9", True, True),
        ("bdf3", 3, "-3/22", True, False),
        ("bdf6", 6, "-20/343", True, False),
        ("bdf7", 7, "-35/726", False, False),
        (LEAPFROG, 2, "1/3", True, False),
        (MILNE, 4, "-1/90", True, False),
        (UNSTABLE, 3, "1/6", False, False),
        (INCONSISTENT, 0, "-1", True, False),
        ("(3*y[n] - 4*y[n-1] + y[n-2])/(2*h) = f[n]", 2, "-2/9", True, True),
        ("y[n+1] = y[n] + h*(0.5*f[n] + 0.5*f[n+1])", 2, "-1/12", True, True),
        ("y[n+2] = y[n] + h*(f[n+2] + f[n])", 2, "-2/3", True, True),
        ("y[n+1] = 2*y[n] - y[n-1] + h*(f[n] - f[n-1])", 2, "1/2", False, False),
    ],
)
def test_scheme_command(name, order, constant, zero_stable, a_stable):
    found = scheme(name)
    keys = "order", "error_constant", "zero_stable", "a_stable"
    assert [found[key] for key in keys] == [order, constant, zero_stable, a_stable]
    assert bool(found["refused"]) == (order == 0 or not zero_stable)
    if "rates" in found:
        assert scheme(found["formula"])["rates"] == found["rates"]


def test_order_conditions_see_beyond_the_linear_equation():
    """This tableau has the classical method's growth factor up to w^3, but only order 2."""
    third, half, zero, one = map(sp.Rational, ("1/3", "1/2", "0", "1"))
    nested = RungeKutta(((third,), (zero, half), (zero, zero, one)))
    assert nested.growth(stability.W).coeff(stability.W, 3) == sp.Rational(1, 6)
    assert nested.order == 2


def test_limits_of_stability():
    assert scheme("euler")["real_limit"] == pytest.approx(2)
    assert scheme("euler")["imaginary_limit"] == 0
    assert scheme("rk4")["real_limit"] == pytest.approx(2.785293563)
    assert scheme("rk4")["imaginary_limit"] == pytest.approx(math.sqrt(8))
    assert scheme("adams5")["real_limit"] == pytest.approx(90 / 49)
    assert scheme(MILNE)["imaginary_limit"] == pytest.approx(math.sqrt(3))
    assert scheme(MILNE)["real_limit"] == 0
    angles = [scheme(f"bdf{k}")["stable_angle"] for k in (3, 4, 5, 6)]
    assert angles == pytest.approx([86.03, 73.35, 51.84, 17.84], abs=0.006)


def test_theta():
    assert scheme("theta", "--theta", "1/2")["order"] == 2
    assert not scheme("theta", "--theta", "0.49")["a_stable"]
    found = scheme("theta", "--theta", "0.6")
    assert found["a_stable"] and found["error_constant"] == "-1/10"
    assert found["stiff_growth"] == pytest.approx(0.4 / 0.6)


def test_backward_error():
    assert scheme("euler")["root_mismatch"].startswith("1/2*a*h + 1/3*(a*h)^2")
    found = scheme("trapezoid")
    assert (found["period_error"], found["damping"]) == ("1/12*(w*h)^2", "0")
    assert scheme("exponential")["root_mismatch"] == "0"
    assert "-log(1 - a*h)" in command("scheme", "euler").stdout


@pytest.mark.parametrize("name", ["euler", "rk4", "bdf2", "adams3"])
def test_period_error_and_damping_are_what_a_run_shows(name):
    h, found = 0.05, analyse(name, scheme_from(name))
    module = solver("x'' = -x", {"x": 1, "x'": 0}, methods=[name], order=0)
    x = module.solve([5, 6], method=name, step=h, backend="numpy").x @ [1, -1j]
    root = np.log(x[1] / x[0])
    expected = [float(c * h**k) for c, k in (found.period_error, found.damping)]
    assert [1 / root.imag - 1, -root.real] == pytest.approx(expected, rel=0.02)


def test_largest_stable_step_of_a_model(tmp_path):
    """Euler needs |1 + h root| <= 1, so h <= c/k for x'' + c x' + k x."""
    path = tmp_path / "spring.toml"
    path.write_text(
        """span = [0, 9]\nequations = ["x'' + x' + 8*x = 0"]\n[initial]\nx = 1\n"x'" = 0"""
    )
    found = scheme("euler", "--model", path, "--plot", tmp_path / "roots.png")
    assert found["largest_stable_step"] == pytest.approx(1 / 8, rel=1e-5)
    assert (tmp_path / "roots.png").stat().st_size > 10_000
    assert scheme("bdf2", "--model", path)["largest_stable_step"] == "inf"
    done = command(
        "scheme", "fowler", "--model", EXAMPLES / "fowler.toml", "--step", 0.5
    )
    assert "0.901675610041, 1" in done.stdout


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (["adam4"], "did you mean 'adams4'"),
        (["bdf99"], "unknown scheme"),
        (["adams1"], "unknown scheme"),
        (["radau"], "chooses its own steps"),
        (["y[n+1] = y[n]^2 + h*f[n]"], "linear"),
        (["y[n+1] = y[n] + h*y[n]*f[n]"], "linear"),
        (["y[n+1] = y[n] + h*f[n] + 1"], "constant term"),
        (["y[n+1] = y[n] + f[n]"], "factor h"),
        (["y[n+1] = y[n] + pi*h*f[n]"], "rational"),
        (["y[n+1] = y[n] + h*g[n]"], "unknown name 'g[n]'"),
        (["y[n+1] = y[n] + h*f[n+2]"], "later step"),
        (["y[n+1] = y[n-500] + h*f[n]"], "reach back"),
        (["y[n+1] = y[n]"], "both y and f"),
        (["y[n+1] = (y[n]"], "never closed"),
        (["euler", "--theta", "0.5"], "scheme named theta"),
        (["theta", "--theta", "2"], "from 0 to 1"),
        (["euler", "--step", "1"], "needs --model"),
    ],
)
def test_bad_schemes(arguments, cause):
    done = command("scheme", *arguments)
    assert done.exit_code == 2 and cause in done.output


@pytest.mark.parametrize(
    "formula, cause", [(UNSTABLE, "not zero-stable"), (INCONSISTENT, "inconsistent")]
)
def test_a_flawed_formula_is_refused_as_a_method(formula, cause):
    with pytest.raises(ModelError, match=cause):
        solver("x' = -x", {"x": 1}, methods=["own"], schemes={"own": formula})


@pytest.mark.parametrize("count, h", [(1, 3), (3, 0.05), (6, 0.03), (20, 1e-4)])
def test_gains_match_the_roots(count, h):
    jacobian = np.random.default_rng(count).normal(size=(count, count)) - np.eye(count)
    gains = matching.matched_gains(jacobian, h)
    step = np.eye(count)
    for k, rate in enumerate(jacobian.diagonal()):
        step[k] += gains[k] * np.expm1(h * rate) / rate * (jacobian[k] @ step)
    found, wanted = (np.linalg.eigvals(matrix) for matrix in (step, expm(h * jacobian)))
    assert np.abs(found - wanted[:, None]).min(axis=1).max() < 1e-11


def test_gains_that_are_free_are_the_nearest_to_one():
    """For x'' = -x only the product of the two gains matters."""
    gains = matching.matched_gains(np.array([[0.0, 1], [-1, 0]]), 0.5)
    assert gains == pytest.approx([math.sin(0.25) / 0.25] * 2, abs=1e-10)


@pytest.mark.parametrize("damping", [0, 0.1])
def test_no_gains_for_two_equal_masses(damping):
    """With damping, gains far from 1 do match the roots, but they solve another equation."""
    jacobian = np.array(
        [[0, 1, 0, 0], [-2, -damping, 1, 0], [0, 0, 0, 1], [1, 0, -2, -damping]], float
    )
    assert np.isnan(matching.matched_gains(jacobian, 0.01)).all()
