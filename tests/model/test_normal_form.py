"""However a constant, a condition or a surface is spelled, the result is the same."""

import math
import pickle
import re

import mpmath
import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from ..support import assert_verified, model, slow, slowly_both_backends, solver

mp = mpmath.mp.clone()
mp.dps = 200


def spellings(equations, literal=True, **constants):
    """A model's equations and keys, with its constants as parameters, as definitions and as numbers."""
    yield equations, {"parameters": constants}
    yield equations, {"definitions": constants}
    chain = {f"{k}_{n}": f"{k}_{n + 1}" for k in constants for n in range(5)}
    chain |= {k: f"{k}_0/2" for k in constants}
    yield equations, {
        "definitions": chain | {f"{k}_5": 2 * x for k, x in constants.items()}
    }
    for name, value in constants.items():
        equations = [re.sub(rf"\b{name}\b", f"({value})", e) for e in equations]
    if literal:
        yield equations, {}


def moving_switches(module):
    """How many switches there are of the states or the time."""
    problem = module.PROBLEM
    moving = {k for k, by in problem.switching.first if by < len(problem.rows)}
    return len(moving & set(range(len(problem.switches))) - set(problem.latches))


@pytest.mark.parametrize("g", [1e-9, 1e-17, 0])
@pytest.mark.parametrize(
    "formula",
    [
        "(1 - cos(g*t))/g^2",
        "exp(g*t)/g - 1/g + t",
        "3.7*log(1 + g*t)/g",
        "(exp(g*t) - 1 - g*t)/g^2",
        "((1 + t)^g - 1)/g",
        "((1 + g*t)^3 - 1)/g",
        "(exp(-t) - exp(-(1 + g)*t))/g",
        "(exp(g*t) - 1)/(exp(g) - 1)",
    ],
)
def test_a_small_constant_keeps_its_digits(formula, g):
    point = {"g": mp.mpf(g or 1e-40), "t": mp.mpf(1.25)}
    expected = float(
        eval(
            formula.replace("^", "**"),
            {name: getattr(mp, name) for name in ("cos", "exp", "log")} | point,
        )
    )
    for equations, keys in spellings([f"x' = {formula}"], literal=g != 0, g=g):
        module = solver(equations, {"x": 0}, order=0, **keys)
        assert module.rhs(1.25, [0])[0] == pytest.approx(expected, rel=1e-11), keys


def test_a_small_constant_is_solved_to_its_series():
    for equations, keys in spellings(["x' = (1 - cos(g*t))/g^2"], g=1e-9):
        sol = solver(equations, {"x": 0}, (0, 2), **keys).solve([2], backend="numpy")
        assert sol["x"][0] == pytest.approx(4 / 3)


def test_a_stable_form_is_found_through_many_names():
    names = {"u": "V + 40", "w": "u/10", "e": "exp(-w)", "d": "1 - e", "i": "1/d"}
    names |= {"a": "2*i", "b": "3*a", "c": "b/4", "f": "c/1.5"}
    module = solver("V' = u*f", {"V": -40}, definitions=names)
    assert module.rhs(0, [-40])[0] == pytest.approx(10)


def test_a_named_number_cancels_one_that_is_written_out():
    module = solver("x' = (exp(x) - one)/x", {"x": 0}, definitions={"one": 1})
    assert module.rhs(0, [1e-12])[0] == pytest.approx(1, rel=1e-11)


@pytest.mark.parametrize(
    "mass",
    ["e*y'", "(a - 1)*y'", "a*y' - b*y'", "if(a > 2, 1/e, e)*y'", "m*y'", "sin(e)*y'"],
)
def test_a_zero_mass_leaves_an_algebraic_variable(mass):
    names = {"e": 0, "a": 1, "b": "a^2", "m": "e*k"}
    equations = ["x' = -x + y", f"{mass} = x - 2*y"]
    module = solver(
        equations, {"x": 1, "y": 0.5}, (0, 2), definitions=names, parameters={"k": 3}
    )
    assert module.solve([2], backend="numpy")["x"][0] == pytest.approx(math.exp(-1))


def test_a_zero_coefficient_raises_the_index():
    equations = ["x' = z", "e*z + x = sin(t)"]
    module = solver(equations, {"x": 0, "z": 1}, definitions={"e": 0})
    assert module.solve([1], backend="numpy")["z"][0] == pytest.approx(math.cos(1))


def test_a_zero_leaves_a_difference_equation_its_order():
    module = solver(
        "x[n+1] = x[n]/2 + b*x[n-1]", {"x": 8, "x[-1]": 1}, (0, 3), definitions={"b": 0}
    )
    assert module.solve([3], backend="numpy")["x"][0] == 1


@slowly_both_backends
@pytest.mark.parametrize("rate", ["mod(t, p)", "floor(t/p)", "x + 1/(p - 2*p)"])
def test_a_divisor_that_is_defined_as_zero_is_named(rate, backend):
    module = solver(f"x' = {rate}", {"x": 0}, definitions={"p": 0})
    with pytest.raises(module.SolverError, match="division by zero"):
        module.solve([1], backend=backend)


def test_mod_by_a_plain_zero_is_refused():
    with pytest.raises(odesmith.ModelError, match="division by zero"):
        model("x' = mod(t, 0)", {"x": 0})


def test_a_branch_that_divides_by_zero_does_no_harm_unless_it_is_taken():
    module = solver("x' = if(x > 5, 1/p, 1)", {"x": 0}, definitions={"p": 0})
    assert module.solve([1], backend="numpy")["x"][0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("rate", "x", "value", "slope"),
    [
        ("1/(1 + (x/1e-9)^40)", 1e-9, 0.5, -1e10),
        ("(x/1000)^120", 1000, 1, 0.12),
        ("(1e-30/x)^12", 1e-30, 1, -12e30),
        ("(x/1e12)^30.5/(1 + (x/1e12)^30.5)", 1e12, 0.5, 30.5e-12 / 4),
    ],
)
def test_a_power_of_a_scaled_state(rate, x, value, slope):
    described = model(["x' = 0", f"y' = {rate}"], {"x": x, "y": 0}, order=1)
    module = odesmith.build(pickle.loads(pickle.dumps(described)))
    sol = module.solve([1], order=1, wrt=["x(0)"], backend="numpy")
    assert_allclose([sol["y"][0], sol["dy/dx(0)"][0]], [value, slope], rtol=1e-9)


@pytest.mark.parametrize(
    "keys",
    [
        {
            "equations": "x' = sum(sum(sum(x*i*j*k for i in 1..N) for j in 1..N) for k in 1..N)"
        },
        {"equations": "x' = sum(x*i for k in 1..N for j in k..N for i in j..N)"},
        {"equations": "x' = x*i*j*k for i in 1..N for j in 1..N for k in 1..N"},
        {
            "equations": "x' = sum(f(k) for k in 1..N)",
            "functions": {"f(k)": "sum(x*i*k for i in 1..N+N+N+N+N)"},
        },
        {
            "equations": "x' = 1",
            "definitions": {"u[k] for k in 0..N": "sum(x*i*k for i in 1..N+N+N+N+N)"},
        },
    ],
)
def test_too_many_operations_are_refused_before_any_is_written_out(keys, monkeypatch):
    monkeypatch.setattr("odesmith.model.read.vocabulary.Vocabulary._product", None)
    with pytest.raises(odesmith.ModelError, match="5,000,000 operations"):
        model(initial={"x": 1}, sizes={"N": 1000}, **keys)


NAMED = {
    "low": "h < 8",
    "high": "not low",
    "flag": "if(low, 1, 0)",
    "way": "sign(8 - h)",
    "both": "low and t > -1",
}


@pytest.mark.parametrize(
    "condition", ["low", "not high", "flag > 0.5", "way > 0", "both", "low == 1"]
)
@pytest.mark.parametrize(
    ("method", "backend"),
    [("dop853", "numpy"), pytest.param("radau", "numba", marks=slow)],
)
def test_a_named_condition_has_no_surface_of_its_own(condition, method, backend):
    module = solver(
        f"h'' = if({condition}, a, k)",
        {"h": 0, "h'": 0},
        (0, 10),
        parameters={"a": 4, "k": 1},
        definitions=NAMED,
        order=1,
    )
    sol = module.solve([10], order=1, method=method, backend=backend)
    # It passes 8 at t = 4/sqrt(a), with a speed of 4*sqrt(a).
    assert_allclose([sol["h"][0], sol["dh/da"][0], sol["dh/dk"][0]], [104, 12, 32])
    assert len(sol.events) == 1 and moving_switches(module) == 1 + (condition == "both")


DEADBANDS = [
    "abs(s) > db",
    "(s > db) + (s < -db)",
    "s^2 > db^2",
    "abs(-3*x/db) > 3",
    "max(s, -s) - db > 0",
    "size > db",
    "abs(clip(s, -db, db) - s) > 0",
]


def deadband(on, used):
    """x falls at 1 - d to the band's edge, and then the thruster is on for the share d of the time."""
    return model(
        f"x' = d - {on}",
        {"x": 1},
        (0, 5),
        parameters={"d": 0.2, "db": 0.2},
        definitions={"s": "x", "size": "abs(s)"},
        measures={"fuel": {"integral": used}},
        order=1,
    )


@pytest.mark.parametrize("used", DEADBANDS)
@pytest.mark.parametrize("on", ["((s > db) - (s < -db))", "sign(s)*(abs(s) > db)"])
def test_a_surface_that_is_hidden_in_a_measure_slides_with_the_equation(on, used):
    sol = odesmith.build(deadband(on, used)).solve([5], order=1, backend="numpy")
    fuel = [sol.measures[name] for name in ("fuel", "dfuel/dd", "dfuel/ddb")]
    assert_allclose(fuel, [1.8, 5, -1], rtol=1e-6)


FRICTION = [
    "v/abs(v)",
    "abs(v)/v",
    "v/sqrt(v^2)",
    "v/speed",
    "w/sqrt(square)",
    "v*inverse",
    "(v/c)/abs(v/c)",
    "(u - v)/-abs(v - u)",
    "(sign(3*v) - sign(-w/c))/2",
    "(sign(k*v) + sign(c*v))/2",
    "(sign(v^3) + sign(tanh(v)))/2",
    "(v > 0) - (2*u > w + u)",
]


def braking(law, start=2):
    names = {"speed": "abs(v)", "w": "2*v", "square": "w^2", "inverse": "1/speed"}
    return model(
        [f"v' = push - mu*({law})", "p' = v"],
        {"v": start, "p": 0},
        (0, 5),
        parameters={"mu": 1.25, "push": 0.25, "c": 3, "k": 2},
        definitions=names | {"u": 0},
        order=1,
    )


@pytest.mark.parametrize("law", FRICTION)
def test_dry_friction_sticks(law):
    module = odesmith.build(braking(law))
    sol = module.solve([5], order=1, wrt=["mu"], backend="numpy")
    assert_allclose([sol["p"][0], sol["dp/dmu"][0]], [2, -2], rtol=1e-7)
    assert abs(module.solve([5], {"v(0)": 0}, backend="numpy")["p"][0]) < 1e-14
    assert moving_switches(module) == 1


def test_a_factor_of_a_surface_may_be_zero_or_negative():
    module = odesmith.build(braking("(sign(k*v) + 3*sign(c*v))/4"))
    for k, force in ((0, 0.75), (-1, 0.5)):
        sol = module.solve([5], {"k": k, "mu": 1.25 / force}, backend="numpy")
        assert sol["p"][0] == pytest.approx(2)


@pytest.mark.parametrize(
    "flow",
    ["sign(d)*sqrt(size)", "sign(1 - a)*-sqrt(abs(2*a - 2)/2)", "d/sqrt(abs(d))"],
)
def test_a_root_reaches_its_surface(flow):
    names = {"d": "a - 1", "size": "abs(d)"}
    module = solver(f"a' = -({flow})", {"a": 2}, (0, 4), definitions=names)
    assert_allclose(module.solve([1, 4], backend="numpy")["a"], [1.25, 1], rtol=1e-7)


@pytest.mark.parametrize(
    ("size", "unit"), [(1e-12, 1e12), (1e12, 1e-12), (1e-12, 1e-12)]
)
def test_a_contact_is_found_in_any_units(size, unit):
    equations = [
        f"v' = -{size / unit}*(sign(v) + (p/{size * unit})^3/1000)",
        "p' = v",
        f"q' = {size / unit}*sign(q - {size})*(q/{size} - 1)",
    ]
    described = model(equations, {"v": size, "p": 0, "q": 0}, (0, 2 * unit))
    assert len(odesmith.build(described).PROBLEM.latches) == 1


@slow
@pytest.mark.parametrize(
    "described",
    [
        deadband("((s > db) - (s < -db))", "abs(s) > db"),
        braking("v/speed"),
        braking("(sign(3*v) - sign(-w/c))/2"),
        model("h'' = if(low, 4, 1)", {"h": 0, "h'": 0}, (0, 10), definitions=NAMED),
        model("x' = 1 - 2*(x/1000)^120", {"x": 990}, (0, 10)),
        model(
            ["x' = y - x", "e*y' = x - 2*y"], {"x": 1, "y": 0.5}, definitions={"e": 0}
        ),
    ],
)
def test_the_harness_agrees(described, tmp_path):
    assert_verified(described, tmp_path)
    odesmith.write_report(described, tmp_path / "report.md")


@slowly_both_backends
@pytest.mark.parametrize("surface", ["x + c*x'", "s", "k*(x + c*k*x')"])
def test_a_relay_slides_with_its_derivative_gain_at_zero(surface, backend):
    keys = {"parameters": {"c": 0.1, "k": 2, "u": 2}, "definitions": {"s": "x + c*x'"}}
    equations = [f"x' = cos(t) - u*sign({surface})", "y' = x"]
    module = solver(equations, {"x": 2 - math.sin(1), "y": 0}, (0, 4), order=1, **keys)
    sol = module.solve([4], {"c": 0}, order=1, wrt=["u"], backend=backend)
    # x = x(0) + sin(t) - u*t reaches 0 at t = 1.
    expected = [0, 2 - math.sin(1) - math.cos(1), -0.5]
    assert_allclose([sol[k][0] for k in ("x", "y", "dy/du")], expected, atol=1e-7)
    with pytest.raises(module.SolverError, match="one-sided"):
        module.solve([4], {"c": 0}, order=1, wrt=["c"], backend=backend)


def test_a_relay_slides_with_no_derivative_gain():
    for equations, keys in spellings(["x' = 1 - 2*sign(x + c*x')"], c=0):
        sol = solver(equations, {"x": 1}, (0, 4), **keys).solve(
            [0.5, 4], backend="numpy"
        )
        assert_allclose(sol["x"], [0.5, 0], atol=1e-9)


@pytest.mark.parametrize("more", ["", " + (h > 20000)/100"])
def test_two_tables_share_a_point(more):
    rho = {"x": [0, 11000, 20000, 32000], "y": [1.225, 0.364, 0.088, 0.0132]}
    wind = {"x": [0, 11000, 20000], "y": [2, 20, 5]}
    tables = {"rho": rho, "wind": wind}
    module = solver(
        f"h' = -300 + rho(h) + wind(h){more}", {"h": 0}, (0, 80), tables=tables
    )

    def rate(t, h):
        read = (np.interp(h, table["x"], table["y"]) for table in tables.values())
        return -300 + sum(read) + bool(more) * (h > 20000) / 100

    for start in range(21000, 25001, 400):
        right = solve_ivp(rate, (0, 80), [start], rtol=1e-11, atol=1e-9).y[0, -1]
        found = module.solve([80], {"h(0)": start}, backend="numpy")["h"][0]
        assert found == pytest.approx(right, abs=1e-2)


@pytest.mark.parametrize("heater, timer", [("Ts", "20"), ("20", "Ts")])
def test_sliding_on_surfaces_that_only_a_value_makes_one_is_warned_of(heater, timer):
    keys = {"parameters": {"Ts": 20}, "measures": {"on": {"integral": f"T < {timer}"}}}
    module = solver(f"T' = (10 - T)/5 + 5*(T < {heater})", {"T": 15}, (0, 10), **keys)
    with pytest.warns(RuntimeWarning, match="coincides with another"):
        module.solve([10], backend="numpy")
    values = {"Ts": 19 if timer == "Ts" else 21}
    on = module.solve([10], values, backend="numpy").measures["on"]
    assert on == pytest.approx(5 * math.log(20 / (16 if timer == "Ts" else 15)))
