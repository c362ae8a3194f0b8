"""The harness passes correct modules, and fails wrong ones."""

import ast
import copy
import random

import odesmith
import pytest
from odesmith.verify import verify

from ..support import (
    EXAMPLES,
    assert_verified,
    imported,
    model,
    slow,
    slow_among,
    without_numba,
    write_sources,
)

AWKWARD = {
    "chaotic": model(
        ["x' = s*(y - x)", "y' = x*(r - z) - y", "z' = x*y - b*z"],
        {"x": 1, "y": 1, "z": 1},
        (0, 100),
        parameters={"s": 10, "r": 28, "b": "8/3"},
        order=1,
    ),
    "badly scaled": model(
        ["big' = -k*big*tiny", "tiny' = -c*big*tiny"],
        {"big": 1e15, "tiny": 1e-14},
        (0, 1e-6),
        parameters={"k": 1e20, "c": 2e-9},
    ),
    "at rest": model(
        "x'' + x = a*sin(3*t)",
        {"x": 0, "x'": 0},
        (0, 5),
        errors={"a": {"kind": "alpha"}},
    ),
    "blows up": model(
        "x' = k*x^2", {"x": 1}, (0, 2), parameters={"k": 1}, exact={"x": "1/(1 - k*t)"}
    ),
    "unstable": model(
        "x' = 8*(x - sin(t)) + cos(t)", {"x": 0}, (0, 5), exact={"x": "sin(t)"}
    ),
    "on an edge": model(
        ["x' = c", "y' = sqrt(x)"], {"x": 0, "y": 0}, parameters={"c": 2}
    ),
    "negative base": model("x' = x^n", {"x": -1}, parameters={"n": 2}),
    "backward, in x": model(
        "y' = -k*x*y",
        {"y": 1},
        (2, -1),
        time="x",
        parameters={"k": 1},
        exact={"y": "exp(k*(4 - x^2)/2)"},
    ),
    "on a saddle": model(
        "x'' = k*sin(x)", {"x": 0, "x'": 0}, (0, 30), parameters={"k": 4}
    ),
    "late start": model(
        "x' = (t > 1.7e9 + a) - x", {"x": 0}, (1.7e9, 1.7e9 + 2), parameters={"a": 1}
    ),
    "leaves its invariant's domain": model(
        ["x' = x*(1 - y)", "y' = y*(x - 1)"],
        {"x": 3, "y": 1},
        (0, 100),
        methods=["euler"],
        invariants={"V": "x - log(x) + y - log(y)"},
    ),
    "circular orbit": model(
        ["x'' = -mu*x/r^3", "y'' = -mu*y/r^3"],
        {"x": 1, "x'": 0, "y": 0, "y'": 1},
        (0, 6),
        parameters={"mu": 1},
        definitions={"r": "sqrt(x^2 + y^2)"},
        potential="-mu/r",
        methods=["energy-c"],
        order=1,
    ),
    "rounding noise": model(
        ["x' = -x", "e' = sin(x)^2 + cos(x)^2 - 1"], {"x": 1, "e": 0}
    ),
    "every function": model(
        "x' = -tan(x/3) + erf(x)*asinh(x) - atan2(x, a)*acosh(2 + x^2) + log10(2 + sin(x))/cosh(x)"
        " + asin(x/5)*acos(x/6) + atanh(x/7)*tanh(a*x) + 2^x*a^x/9 + cot(1 + x/9) + erfc(x)*sech(x) + (1.5 + x)^0.37",
        {"x": "a/2"},
        parameters={"a": 0.8},
    ),
}


@pytest.mark.parametrize(
    "name",
    slow_among(AWKWARD, "chaotic", "every function", "circular orbit", "on a saddle"),
)
def test_a_correct_module_passes(name, tmp_path):
    assert_verified(AWKWARD[name], tmp_path)


@slow
@pytest.mark.parametrize(
    "name", ["double_root", "triple_root", "orbit", "hires", "backlash"]
)
def test_an_example_passes_on_both_backends(name, tmp_path):
    result = odesmith.generate(
        odesmith.load(EXAMPLES / f"{name}.toml"), tmp_path, verify=True
    ).verification
    inapplicable = {
        "hires": ["Radau against DOP853"],  # too stiff for the explicit method
        "backlash": [
            "Crossings against a scan of the solution",  # x' keeps its sign
            "rhs against stored rates, and jacobian against its differences",  # x' is implicit
        ],
        "orbit": [
            "The steady state against the rates there, and against a changed input"
        ],  # it has none
    }
    assert result.passed
    assert [
        check.title for check in result.checks if check.outcome != "passed"
    ] == inapplicable.get(name, [])
    assert any("Numba" in check.title for check in result.checks)


def failures(harness):
    with without_numba():
        return {
            check.title: check.note
            for check in verify(harness).checks
            if check.outcome == "failed"
        }


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys, title, quantity",
    [
        ({"exact": {"x": "exp(-k*t)*(1 + 1e-6*t)"}}, "Closed forms, numpy", "x at"),
        ({"exact": {"x": "exp(-k^2*t)"}}, "Closed forms, numpy", "dx/dk at"),
        (
            {"reference": [{"t": 1, "rtol": 1e-6, "values": {"x": 0.36788}}]},
            "Reference values, numpy",
            "x at",
        ),
        (
            {"invariants": {"nearly": "x*exp(1.00001*t)"}},
            "Drift of the invariants, numpy",
            "nearly at",
        ),
    ],
)
def test_a_false_claim_fails(keys, title, quantity, tmp_path):
    found = failures(
        write_sources(
            model("x' = -k*x", {"x": 1}, parameters={"k": 1}, **keys), tmp_path
        )[1]
    )
    assert set(found) - {"Claims against the equations as written"} == {title}
    assert found[title].startswith(quantity)


@pytest.mark.parametrize(
    "right, wrong, title",
    [
        (
            "matrices.total.dot(products)",
            "1.001 * matrices.total.dot(products)",
            "Sensitivities against changed inputs, order 2",
        ),
        (
            "= matrix.dot(matrices.tangent)",
            "= 1.001 * matrix.dot(matrices.tangent)",
            "Sensitivities against changed inputs, order 1",
        ),
        (
            "= h * DOP853_STAGES",
            "= 1.00001 * h * DOP853_STAGES",
            "States against SciPy",
        ),
    ],
)
def test_a_fault_in_the_solver_fails(right, wrong, title, tmp_path):
    path, harness = write_sources(
        model("x' = -k*x^2", {"x": 1}, parameters={"k": 2}), tmp_path
    )
    assert right in path.read_text()
    path.write_text(path.read_text().replace(right, wrong))
    assert title in failures(harness)


def mutants(function):
    """Each change of one sign or one coefficient in the derivative lines of a function."""
    first = next(k for k, line in enumerate(function.body) if isinstance(line, ast.If))
    for number, line in enumerate(function.body):
        if number < first or not isinstance(line, ast.Assign):
            continue
        for index, node in enumerate(ast.walk(line.value)):
            changed = copy.deepcopy(line)
            target = list(ast.walk(changed.value))[index]
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
                target.op = ast.Sub() if isinstance(node.op, ast.Add) else ast.Add()
            elif isinstance(node, ast.UnaryOp):
                target.op = ast.UAdd()
            elif isinstance(node, ast.Constant):
                target.value = (
                    node.value * 1.01
                    if isinstance(node.value, float)
                    else node.value + 1
                )
            elif index == 0:
                changed.value = ast.UnaryOp(ast.USub(), changed.value)
            else:
                continue
            yield number, changed


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param("orbit", marks=pytest.mark.slow), "hires", "oscillator"]
)
def test_mutations_of_the_derivative_lines_are_caught(name, tmp_path):
    path, harness_path = write_sources(
        odesmith.load(EXAMPLES / f"{name}.toml"), tmp_path
    )
    harness = imported(harness_path)
    module = harness.SUBJECT.module
    original = module.equations.__code__
    function = next(
        node
        for node in ast.parse(path.read_text()).body
        if getattr(node, "name", "") == "equations"
    )

    def passes():
        try:
            for order in (1, 2):
                harness.check_derivatives(harness.SUBJECT, harness.Verdict(), order)
        except AssertionError:
            return False
        return True

    assert passes()
    everything, survivors = list(mutants(function)), []
    chosen = random.Random(0).sample(everything, min(300, len(everything)))
    for number, line in chosen:
        mutant = copy.copy(function)
        mutant.body = [*function.body[:number], line, *function.body[number + 1 :]]
        namespace = dict(vars(module))
        exec(ast.unparse(mutant), namespace)
        module.equations.__code__ = namespace["equations"].__code__
        survivors += [ast.unparse(line)] * passes()
    module.equations.__code__ = original
    print(f"{name}: {len(chosen) - len(survivors)} of {len(chosen)} caught")
    assert len(chosen) > 30 and len(survivors) <= 0.05 * len(chosen), survivors


def gridded(method):
    """A model that lists no adaptive method."""
    return model(
        "x'' = -w^2*x",
        {"x": 1, "x'": 0},
        (0, 2),
        parameters={"w": 1},
        methods=[method],
        order=1,
        exact={"x": "cos(w*t)"},
        reference=[{"t": 1, "values": {"x": 0.5403023058681398}}],
        invariants={"energy": "x'^2 + w^2*x^2"},
    )


@pytest.mark.parametrize("method", ["euler", "rk4"])
def test_fixed_steps_alone_are_verified_and_reported(method, tmp_path):
    with without_numba():
        done = odesmith.generate(gridded(method), tmp_path, verify=True)
    passed = [c.title for c in done.verification.checks if c.outcome == "passed"]
    assert done.verification.verdict == "verified"
    assert "Claims against the equations as written" in passed
    assert "States against the stored solution, as the step shrinks" in passed
    assert "DOP853_TIMES" not in done.module.read_text("utf-8")
    assert "Sensitivities of the first order" in done.report.read_text("utf-8")
