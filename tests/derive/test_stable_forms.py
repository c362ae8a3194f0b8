"""Formulas that are 0/0 at a point, or that overflow on the way to an ordinary value."""

import re
from functools import cache
from itertools import product

import mpmath
import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose
from odesmith.derive.stable import stabilised
from odesmith.model.schema.terms import as_written
from odesmith.targets.full.functions import LARGEST_UNROLLED

from ..support import (
    EXAMPLES,
    assert_verified,
    model,
    slow,
    slowly_both_backends,
    solve,
    solver,
)

mp = mpmath.mp.clone()
mp.dps = 250

# Each is singular at u = 0, or for v = a + u at v = a.
DEFINITIONS = {"v": "a + u", "w": "u/a", "e": "exp(-w)", "d": "1 - e", "i": "1/d"}
REMOVABLE = [
    "u/(1 - exp(-u/a))",
    "(0.1*v - a/10)/(exp(a/10 - 0.1*v) - 1)",
    "3*w*i",
    "w*(a - 3*e)/d",
    "(exp(-3*a) - exp(-3*v))/(v - a)",
    "exp(-a)/(v - a) + exp(-v)/(a - v)",
    "(a^u - 1)/u",
    "(1 + a*u)^(-1/u)",
    "(v - a)/log(v/a)",
    "(cos(v) - cos(a))/(a^2 - v^2)",
    "sin(a*u)/(a*u)",
    "(1 - cos(u))/u^2",
    "tanh(u)/u + u/sinh(u)",
    "log(1 + u)/u",
    "coth(u) - 1/u",
    "(exp(u) - 1 - u)/u^2",
    "(sqrt(a^2 + u) - a)/u",
    "atan(u)/u",
    "tanh(sqrt(a*u^2 + u^4))/sqrt(a*u^2 + u^4)",
    "u/((1 + u)^12 - 1)",
]
OVERFLOWING = [
    "log(1 + exp(a*u))",
    "log(exp(u) + exp(a*u) + exp(-u))",
    "exp(u)/(1 + exp(u))^2",
    "exp(u)/(exp(u) + exp(u + a) + 1)",
    "(1 - e)/(1 + e)",
    "1/(1 + a*10^u)",
    "log(cosh(u)) + 1/cosh(u)^2",
    "sinh(u)/cosh(u + a) + 1/sinh((1 - a)/a)",
    "exp(v)*exp(-u)",
    "u*i",
    "tanh(exp(u))",
    "exp(u^2)*erfc(sqrt(1 + u^2))",
    "(1 + u^2)^(300*a)/(5^(300*a) + (1 + u^2)^(300*a))",
    "1/(1 + (u/a)^400)",
]
NEAR = [0, 1e-13, -1e-7, 1e-3, -0.05, 0.24, -0.45]
FAR = [-720, -30, 0.7, 2.1, 800]


def precise(formula, u, a):
    """The formula as written, with its derivatives by differences, in 250 digits."""
    names = {name: getattr(mp, name) for name in re.findall(r"(\w+)\(", formula)}

    def value(u, a):
        known = {**names, "exp": mp.exp, "mpf": mp.mpf, "u": u, "a": a}
        for name, text in [*DEFINITIONS.items(), ("y", formula)]:
            text = re.sub(r"\d+\.\d+", r"mpf('\g<0>')", text).replace("^", "**")
            known[name] = eval(text, known)
        return known["y"]

    h = mp.mpf(10) ** -40
    f = {
        (i, j): value(u + (10**15 + i) * h, a + j * h)
        for i, j in product((-1, 0, 1), repeat=2)
    }
    return {
        "y{}": f[0, 0],
        "dy{}/du": (f[1, 0] - f[-1, 0]) / (2 * h),
        "dy{}/da": (f[0, 1] - f[0, -1]) / (2 * h),
        "d2y{}/du/du": (f[1, 0] - 2 * f[0, 0] + f[-1, 0]) / h**2,
        "d2y{}/du/da": (f[1, 1] - f[1, -1] - f[-1, 1] + f[-1, -1]) / (4 * h**2),
    }


@cache
def expected(formula, u):
    return {name: float(x) for name, x in precise(formula, u, 2).items()}


def check(formulas, points, backend="numpy"):
    """One step of a map gives each formula's value. Returns the size of the program."""
    described = model(
        [f"y{k}[n+1] = {formula}" for k, formula in enumerate(formulas)],
        {f"y{k}": 0 for k in range(len(formulas))},
        parameters={"u": 0, "a": 2},
        definitions=DEFINITIONS,
    )
    module = odesmith.build(described)
    for u in points:
        sol = module.solve(1, {"u": u}, order=2, backend=backend)
        for k, formula in enumerate(formulas):
            for name, value in expected(formula, u).items():
                found, where = sol[name.format(k)], f"{name} of {formula} at {u}"
                assert_allclose(found, value, rtol=1e-10, atol=1e-11, err_msg=where)
    return odesmith.derive(described).equations.size


@slowly_both_backends
@pytest.mark.parametrize("part", range(3))
def test_removable_singularities(part, backend):
    assert check(REMOVABLE[part::3], NEAR, backend) < LARGEST_UNROLLED


@slowly_both_backends
def test_overflow(backend):
    assert check(OVERFLOWING, FAR, backend) < LARGEST_UNROLLED


@slowly_both_backends
def test_the_same_through_index_tables(backend):
    formulas = REMOVABLE[:14] + OVERFLOWING[:7] + OVERFLOWING[-3:]
    assert check(formulas, [0, 1e-13, -0.45], backend) > LARGEST_UNROLLED


RATE = "0.1*(V + 40)/(1 - exp(-(V + 40)/10))"
GATE = {"parameters": {"V": -40}, "definitions": {"r": RATE}}


@pytest.mark.parametrize("V", [-40, -39.9999999999, -39.9999999999999])
def test_a_gate_at_its_singular_voltage(V):
    # With r = 1 + z/20 + z^2/1200 at V = z - 40, m(1) is 1 - exp(-r).
    sol = solve("m' = r*(1 - m)", {"m": 0}, **GATE)(1, {"V": V}, order=2)
    found = [sol["m"], sol["dm/dV"], sol["d2m/dV/dV"]]
    exact = np.array([np.e - 1, 1 / 20, 1 / 600 - 1 / 400]) / np.e
    assert_allclose(np.ravel(found), exact, rtol=1e-9)


def test_a_gate_with_two_names_for_its_singular_voltage():
    run = solve(
        "x' = 0.1*(V + a)/(1 - exp(-(V + b)/10))",
        {"x": 0},
        parameters={"V": -40, "a": 40, "b": 40},
    )
    for V in (-40, -40 + 1e-11):
        sol = run(1, {"V": V}, order=2, wrt=["V"])
        found = np.ravel([sol["x"], sol["dx/dV"], sol["d2x/dV/dV"]])
        assert_allclose(found, [1, 1 / 20, 1 / 600], rtol=1e-9)
    sol = run(1, {"V": -39, "a": 45}, order=1, wrt=["a"])
    assert_allclose(np.ravel([sol["x"], sol["dx/da"]]) * -np.expm1(-0.1), [0.6, 0.1])
    with pytest.raises(Exception, match="derivative by a .* not finite"):
        run(1, order=1, wrt=["a"])


def test_a_sweep_through_the_singular_voltage():
    V = np.arange(-80, 40, 0.1)[390:411]
    batch = solver("m' = r*(1 - m)", {"m": 0}, **GATE).solve_batch(
        1, {"V": V}, order=1, backend="numpy", max_steps=100
    )
    rate = [z / -np.expm1(-z) if z else 1 for z in (V + 40) / 10]
    assert_allclose(batch["m"].ravel(), 1 - np.exp(-np.array(rate)), rtol=1e-7)


def test_fixed_steps_that_land_on_the_singular_voltage():
    module = solver(
        ["m' = 0.1*(V + s)/(1 - exp(-(V + s)/10))*(1 - m)", "V' = 10"],
        {"m": 0, "V": -50},
        (0, 2),
        parameters={"s": 40},
        methods=["rk4"],
    )
    sol = module.solve(2, method="rk4", step=0.01, order=1, backend="numpy")
    # A shift of s adds r(1) - r(-1) = 1 to the integral of r, for each 10.
    total = mpmath.quad(lambda z: z / -mpmath.expm1(-z), [-1, 0, 1])
    assert_allclose(sol["dm/ds"], float(mpmath.exp(-total)) / 10, rtol=1e-7)


STEEP = ["x' = ln(1 + exp(k*(t + 1)))/k", "y' = exp(k*t)/(1 + exp(k*t))"]


def test_steep_softplus_and_logistic():
    sol = solve(STEEP, {"x": 0, "y": 0}, parameters={"k": 1000})(1, order=2)
    assert_allclose(sol.x.ravel(), [1.5, 1 - np.log(2) / 1000], rtol=1e-10)
    assert_allclose(sol["d2y/dk/dk"], -2 * np.log(2) / 1000**3, rtol=1e-4)


def test_limits_where_a_state_starts_at_zero():
    run = solve(
        ["x' = -t*log(t)", "y' = t*log(K/t)", "z' = 1/(1 + (K/t)^n)", "s' = 0"],
        {"x": 0, "y": 0, "z": 0, "s": "sin(K - 1)/(K - 1)"},
        parameters={"K": 1, "n": 2},
    )
    sol = run(1, order=2, wrt=["K"])
    assert_allclose(sol.x.ravel(), [1 / 4, 1 / 4, 1 - np.pi / 4, 1], rtol=1e-9)
    assert_allclose(np.ravel([sol["dy/dK"], sol["d2s/dK/dK"]]), [1 / 2, -1 / 3])


def test_a_cancellation_that_needs_a_positive_input_is_not_assumed():
    run = solve("x' = (sqrt(b^2 + u) - b)/u", {"x": 0}, parameters={"b": 2, "u": 0})
    assert_allclose(run(1)["x"], 1 / 4)
    assert_allclose(run(1, {"b": -2, "u": 0.01})["x"], (np.sqrt(4.01) + 2) / 0.01)


def test_three_poles_that_meet_stop_the_solve():
    terms = (
        "exp(-{0})/(({1} - {0})*({2} - {0}))".format(*p) for p in ("abc", "bca", "cab")
    )
    module = solver(
        f"x' = {' + '.join(terms)}",
        {"x": 0},
        parameters={"a": 1, "b": 1, "c": 2},
        order=0,
    )
    assert_allclose(module.solve(1, backend="numpy")["x"], np.exp(-2))
    with pytest.raises(module.SolverError, match="not finite"):
        module.solve(1, {"b": 1 + 1e-8, "c": 1 + 3e-8}, backend="numpy")


def test_ordinary_formulas_are_left_as_they_are():
    ordinary = model(
        [
            "x' = x/(K + x) - x^2/(K^2 + x^2) + 1/(1 + exp(-K*x)) - sin(x)/K",
            "y' = exp(-K/x)*exp(-y^2) + (1/K)/(1/K + 1/y) + (x - y)/(x + y)",
            "z' = (sqrt(x^2 + y^2) - K)*x/sqrt(x^2 + y^2) + cos(z)/(2 - cos(z))",
        ],
        {"x": 1, "y": 1, "z": 1},
        parameters={"K": 2},
    )
    for described in [ordinary, *map(odesmith.load, sorted(EXAMPLES.glob("*.toml")))]:
        system = odesmith.derive(described).system
        with as_written():
            found = stabilised(system.named, system.functions)
        assert found == (system.named, system.functions)


@pytest.mark.slow
def test_the_harness_at_a_singular_point_and_past_an_overflow(tmp_path):
    described = model(
        [
            "m' = r*(1 - m)",
            "x' = log(1 + exp(k*(t + 1)))/k + log(1 + exp(-k*t/3 - 200))",
        ],
        {"m": 0, "x": "sin(V + 40)/(V + 40)"},
        parameters={"V": -40, "k": 1000},
        definitions={"r": RATE},
        exact={"m": "1 - exp(-r*t)"},
    )
    assert_verified(described, tmp_path)


@slow
def test_the_report_shows_the_formula_as_written(tmp_path):
    described = model("m' = (1 - m)*V/(exp(V) - 1)", {"m": 0}, parameters={"V": 0})
    odesmith.write_report(described, tmp_path / "gate.md")
    text = (tmp_path / "gate.md").read_text("utf-8")
    assert r"{\exp\left({V}\right) - 1}" in text
    assert not re.search(r"remainder|softplus|operatorname\{if|\bnan\b", text.lower())


@slow
@pytest.mark.parametrize("method", ["energy-a", "energy-b", "energy-c"])
def test_energy_methods_on_a_toda_spring_at_its_linear_limit(method):
    module = solver(
        "x'' = -(1 - exp(-a*x))/a",
        {"x": 1, "x'": 0},
        parameters={"a": 0},
        potential="(x + (exp(-a*x) - 1)/a)/a",
        methods=["energy-a", "energy-b", "energy-c"],
    )
    sol = module.solve(1, method=method, step=0.01, order=1, backend="numpy")
    # To first order in a, the force gains a*x^2/2.
    slope = 1 / 4 - np.cos(2) / 12 - np.cos(1) / 6
    assert_allclose(np.ravel([sol["x"], sol["dx/da"]]), [np.cos(1), slope], rtol=1e-4)
