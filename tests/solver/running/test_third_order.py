"""Third derivatives, against SymPy's of closed forms."""

import re
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context

import numpy as np
import odesmith
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from odesmith.pipeline import Sources

from ...support import (
    TIGHT,
    assert_verified,
    both_backends,
    command,
    failed_case,
    model,
    slow,
    slowly_both_backends,
    solver,
    write_sources,
)

t, a, b, x0 = sp.symbols("t a b x(0)")
NOMINAL = {a: 0.7, b: 1.3, x0: 0.4}
LOGISTIC = b / (1 + (b / x0 - 1) * sp.exp(-a * t))
KEYS = {"parameters": {"a": 0.7, "b": 1.3}, "order": 3}


def third(form, times, by=(a, b, x0), values=NOMINAL):
    """(T, P, P, P)."""
    slopes = {}
    for key in product(range(len(by)), repeat=3):
        if key == tuple(sorted(key)):
            slope = form.diff(*(by[k] for k in key)).subs(values)
            slopes[key] = [float(slope.subs(t, time)) for time in times]
    rows = [slopes[tuple(sorted(key))] for key in product(range(len(by)), repeat=3)]
    return np.transpose(rows).reshape(-1, *[len(by)] * 3)


def logistic(**keys):
    return model("x' = a*x*(1 - x/b)", {"x": 0.4}, (0, 2), **KEYS, **keys)


def assert_third(found, form, row=0, **keys):
    by = tuple(map(sp.Symbol, found.wrt))
    assert_allclose(
        found.d3x[:, row], third(form, found.t, by, **keys), rtol=1e-6, atol=1e-9
    )


@both_backends
@pytest.mark.parametrize("method", ["dop853", "radau"])
def test_an_explicit_model(backend, method):
    module = odesmith.build(logistic())
    found = module.solve(
        [0, 1, 2],
        order=3,
        wrt=["a", "b", "x(0)"],
        method=method,
        backend=backend,
        **TIGHT,
    )
    assert_third(found, LOGISTIC)
    assert found["d3x/dx(0)/da/db"][2] == found.d3x[2, 0, 0, 1, 2]
    assert found.order == module.ORDER == 3 and len(found.keys()) == 1 + 3 + 6 + 10


RATE = "a*x*(1 - x/b)"
FORMS = {
    "implicit": ([f"x' + x'^3 = {RATE} + ({RATE})^3"], {}),
    "algebraic": (["x' = z", f"z + exp(z) = {RATE} + exp({RATE})"], {"z": 0}),
    "mass matrix": ([f"2*x' + x*y' = (2 + x)*{RATE}", "x' - y' = 0"], {"y": 0}),
    "stiff": ([f"x' = {RATE}", "y' = 1e6*(x - y)"], {"y": 0}),
}


@slowly_both_backends
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_equation(form, backend):
    equations, more = FORMS[form]
    module = solver(equations, {"x": 0.4, **more}, (0, 2), **KEYS)
    found = module.solve([2], order=3, backend=backend, rtol=1e-9, atol=1e-11)
    assert_third(found, LOGISTIC)
    if form == "algebraic":
        assert_third(found, LOGISTIC.diff(t), row=1)


@slowly_both_backends
def test_a_map(backend):
    module = solver("x[n+1]*(1 + a*x[n]) = b*x[n]", {"x": 0.4}, (0, 9), **KEYS)
    form = x0 * b**t / (1 + a * x0 * (b**t - 1) / (b - 1))
    assert_third(
        module.solve([2, 9], order=3, wrt=["a", "b", "x(0)"], backend=backend), form
    )


def test_formulas_for_the_start_outputs_integrals_and_stable_forms():
    module = solver(
        "x' = -(1 - exp(-(a - 0.7)))/(a - 0.7)*x",
        {"x": "b^a"},
        outputs={"y": "sin(b*x)"},
        measures={"area": {"integral": "x"}, "top": {"maximum": "x"}},
        **KEYS,
    )
    u = a - 0.7
    rate = 1 - u / 2 + u**2 / 6 - u**3 / 24
    form = b**a * sp.exp(-rate * t)
    found = module.solve([1], order=3, backend="numpy", **TIGHT)
    assert_third(found, form)
    assert_third(found.outputs, sp.sin(b * form))
    area = third((b**a - form) / rate, [1], (a, b))[0]
    assert found.measures["d3area/da/da/db"] == pytest.approx(area[0, 0, 1], 1e-7)
    with pytest.warns(RuntimeWarning, match="only an integral"):
        assert np.isnan(found.measures["d3top/da/da/db"])
    given = module.solve([1], order=3, x0=[2], backend="numpy", **TIGHT)
    assert_third(given, 2 * sp.exp(-rate * t))


def test_a_kink_is_crossed_and_a_jump_that_moves_is_refused():
    kinked = solver("x' = a + b*max(x - 1, 0)", {"x": 0}, (0, 2), **KEYS)
    form = 1 + a / b * (sp.exp(b * (t - 1 / a)) - 1)
    assert_third(kinked.solve([2], order=3, backend="numpy", **TIGHT), form)
    jumping = solver("x' = a^3 + b^3*(t > a)", {"x": 0}, (0, 2), **KEYS)
    with pytest.raises(ValueError, match="across 't > a', which 'a' can move"):
        jumping.solve([2], order=3, backend="numpy")
    assert_allclose(jumping.solve([2], order=3, wrt="b", backend="numpy").d3x, 6 * 1.3)
    assert_allclose(jumping.solve([0.5], order=3, backend="numpy")["d3x/da/da/da"], 3)


@pytest.mark.parametrize("options", [TIGHT, {"method": "rk4", "step": 0.01}])
def test_beta_errors_at_every_step(options):
    kick = {"kick": {"kind": "beta", "state": "x", "at": 1}}
    module = solver(
        "x' = -a*x^2", {"x": 1}, (0, 2), errors=kick, methods=["dop853", "rk4"], **KEYS
    )
    found = module.solve(order=3, wrt=["a", "kick"], backend="numpy", **options)
    by, values = (a, sp.Symbol("kick")), {a: 0.7, "kick": 0}
    after = 1 / (1 / (1 / (1 + a) + by[1]) + a * (t - 1))
    before = np.flatnonzero(found.t == 1)[:-1]
    assert_allclose(
        found.d3x[before, 0],
        third(1 / (1 + a * t), found.t[before], by, values).reshape(-1, 2, 2, 2),
        atol=1e-7,
    )
    assert_allclose(found.d3x[-1:, 0], third(after, [2], by, values), rtol=1e-6)


def test_schedules_tables_and_batches():
    module = solver(
        "x' = -a*u(t)*x",
        {"x": 1},
        (0, 3),
        tables={"u": {"x": [0, 3], "y": [5, 5]}},
        events=[{"at": [1], "set": {"x": "b*x^2"}}],
        **KEYS,
    )
    call = {"tables": {"u": ([0, 3], [1, 1])}, "backend": "numpy", **TIGHT}
    call["events"] = [{"at": 2, "add": {"x": "b"}}, {"at": 2.5, "set": {"a": 0}}]
    form = (b * sp.exp(-3 * a) + b) * sp.exp(-a / 2)
    assert_third(module.solve([3], order=3, **call), form)
    runs = module.solve_batch([3], {"b": [1.3, 2]}, order=3, workers=1, **call)
    assert_allclose(
        runs.d3x[1, :, 0],
        third(form, [3], (a, b), {a: 0.7, b: 2}),
        rtol=1e-7,
        atol=1e-9,
    )


@slow
def test_a_worker_solves_the_tangent_system():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        runs = odesmith.build(logistic()).solve_batch(
            [2], {"a": [0.7]}, 3, backend="numpy", executor=pool
        )
    assert_allclose(runs.d3x[0, :, 0], third(LOGISTIC, [2], (a, b)), rtol=1e-6)


def test_a_steady_state():
    rest = solver("x' = a - b*x^2", {"x": 1}, **KEYS).steady_state(
        order=3, backend="numpy"
    )
    assert_allclose(rest.d3x, third(sp.sqrt(a / b), [0], (a, b)), rtol=1e-7)


def test_the_t_terms():
    derived = odesmith.derive(model("x' = a*x^3 + a^2*b", {"x": 1}, **KEYS))
    x, xa, xb, xaa, xab = sp.symbols("x dx/da dx/db d2x/da/da d2x/da/db")
    expected = (
        -6 * a * xa**2 * xb
        - 6 * a * x * (xaa * xb + 2 * xab * xa)
        - 12 * x * xa * xb
        - 6 * x**2 * xab
    )
    assert sp.expand(derived.t_terms["a", "a", "b"][0] - expected) == 0
    rate, highest = sp.symbols("d3x'/da/da/db d3x/da/da/db")
    whole = derived.variational["a", "a", "b"][0].lhs
    assert sp.expand(whole - expected) == rate - 3 * a * x**2 * highest - 2
    assert len(derived.t_terms) == len(list(derived.t_terms)) == 6 + 10


def test_a_model_of_order_two_pays_nothing():
    source = Sources.of(model("x' = -x", {"x": 1})).module.decode()
    assert not re.search(r"class ThirdOrder\b", source) and "TANGENT" not in source
    with pytest.raises(ValueError, match="needs a module generated with order = 3"):
        solver("x' = -x", {"x": 1}).solve(order=3)


def test_the_harness_checks_them(tmp_path):
    exact = {"x": "b/(1 + (b/0.4 - 1)*exp(-a*t))"}
    described = logistic(exact=exact, outputs={"y": "x^b"})
    assert_verified(described, tmp_path)
    for name in ("tangent_equations", "tangent_output_values"):
        module, harness = write_sources(described, tmp_path / name)
        head, tail = module.read_text("utf-8").split(f"def {name}(")
        last = tail.rindex("hess[", 0, tail.index("\n\n\n"))
        tail = tail[:last] + tail[last:].replace("] = ", "] = 1e-3 + ", 1)
        module.write_text(f"{head}def {name}({tail}", "utf-8")
        assert failed_case(harness, "third") == "third_order"


def test_the_command_and_the_report(tmp_path):
    path = tmp_path / "decay.toml"
    path.write_text(
        'span = [0, 1]\norder = 3\nequations = ["x\' = -k*x^2"]\nparameters = {k = 1}\ninitial = {x = 1}\n'
    )
    assert (
        command(
            "run", path, "--order", 3, "--times", 1, "-o", tmp_path / "out.csv"
        ).exit_code
        == 0
    )
    names, row = (tmp_path / "out.csv").read_text("utf-8-sig").splitlines()
    assert names.endswith("d3x/dk/dk/dk") and float(
        row.split(",")[-1]
    ) == pytest.approx(-6 / 16)
    assert (
        command("report", path, "-o", tmp_path / "decay.md", "--no-verify").exit_code
        == 0
    )
    assert "T_{abc}^{(1)}" in (tmp_path / "decay.md").read_text("utf-8")


def test_the_budget_has_the_next_term_of_the_spread(tmp_path):
    errors = {
        "p": {"kind": "alpha", "sigma": 0.05},
        "q": {"kind": "alpha", "sigma": 0.08},
    }
    described = model(
        "x' = (p - q)*x", {"x": 1}, errors=errors, outputs={"y": "1/x"}, order=3
    )
    budget = odesmith.build(described).error_budget([1], backend="numpy")
    # exp(u) has the variance exp(2 v) - exp(v), where u has v.
    v = 0.05**2 + 0.08**2
    assert_allclose(
        [budget.cov[0, 0, 0], budget["y"].std[0] ** 2], v + 1.5 * v**2, rtol=1e-8
    )
    assert_allclose(budget.variances["p"], 0.05**2 * (1 + 1.5 * v), rtol=1e-8)
    assert_verified(described, tmp_path)


def test_so_has_that_of_a_covariance():
    matrix = np.array([[4e-4, 3e-4], [3e-4, 9e-4]])
    module = solver("x' = (a + b)*x", {"x": 1}, **KEYS)
    budget = module.error_budget([1], covariance=(["a", "b"], matrix), backend="numpy")
    v = matrix.sum()
    assert_allclose(budget.cov, np.exp(4) * (v + 1.5 * v**2), rtol=1e-8)


@pytest.mark.parametrize("method", ["gauss-jackson8", "adams6"])
def test_a_multistep_method_on_an_equation_of_second_order(method):
    module = solver("x'' = -a*b*x", {"x": 1, "x'": 0}, methods=[method], **KEYS)
    assert_third(
        module.solve([1], order=3, step=0.02, backend="numpy"),
        sp.cos(sp.sqrt(a * b) * t),
    )
