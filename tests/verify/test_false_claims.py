"""A harness calls no wrong claim verified, and says what it left out."""

import odesmith
import pytest

from ..support import command, model, python, slow, verification, without_numba

FALSE = {
    "a closed form of an unstable model": model(
        "x' = 40*(x - sin(t)) + cos(t)", {"x": 0}, (0, 10), exact={"x": "5*t"}
    ),
    "a closed form, where the only method is unstable": model(
        "x' = -1e5*(x - cos(t))", {"x": 1}, methods=["rk4"], exact={"x": "42 + t"}
    ),
    "a reference, where the only method is unstable": model(
        "x' = -1e5*(x - cos(t))",
        {"x": 1},
        methods=["rk4"],
        reference=[{"t": 1, "values": {"x": 1000}}],
    ),
    "a reference, where the only method is rough": model(
        "x'' = -x",
        {"x": 1, "x'": 0},
        (0, 20),
        methods=["euler"],
        reference=[{"t": 20, "rtol": 1e-10, "values": {"x": 0.412}}],
    ),
    "a sensitivity that no method gives": model(
        "x' = if(x < 1, k, 2*k)",
        {"x": 0},
        (0, 2),
        parameters={"k": 1},
        methods=["rk4"],
        exact={"dx/dk": "999"},
    ),
    "a closed form that goes wrong just before a blow-up": model(
        "x' = x^2", {"x": 1}, (0, 10), exact={"x": "if(t < 0.9, 1/(1 - t), 10)"}
    ),
    "an invariant that drifts": model(
        "x'' = -x",
        {"x": 1, "x'": 0},
        methods=["euler"],
        invariants={"energy": "x'^2 + 1.0001*x^2"},
    ),
}
TRUE = {
    "noise at a switch": model(
        "x' = if(x > 0.5, 2, 1)",
        {"x": 0},
        errors={"q": {"kind": "noise", "state": "x", "intensity": 1e-4}},
    ),
    "a pole beside the solution": model("S' = -S/(1e-6 + S)", {"S": 100}, (0, 300)),
    "a stiff model at rest": model("x' = -k*(x - 2)", {"x": 2}, parameters={"k": 1e6}),
    "a long span": model(
        "x'' = -k*x", {"x": 1, "x'": 0}, (0, 600), parameters={"k": 1}, order=1
    ),
    "an invariant that is 0/0": model(
        "x' = -x",
        {"x": 1},
        parameters={"a": 0},
        invariants={"c": "x*exp(t)*sin(a)/a"},
    ),
    "a lag, and a rate that is 0/0": model(
        "e*x'' + x' = -x*a/(1 - exp(-a))",
        {"x": 1},
        parameters={"a": 0},
        errors={"e": {"kind": "lambda", "size": 1e-3}},
    ),
    "diodes and a fast ring": model(
        ["2e-9*u' = i - 4e-8*(exp(18*(u + d)) - exp(-18*(u + d)))", "L*i' = -u - 17*i"],
        {"u": 0, "i": 0},
        (0, 1e-4),
        parameters={"L": 5e-4},
        definitions={"d": "2*sin(20000*pi*t)*0.3"},
        order=1,
    ),
}


@pytest.mark.parametrize("name", FALSE)
def test_a_false_claim_is_not_verified(name, tmp_path):
    found = verification(FALSE[name], tmp_path)
    failed = [check.title for check in found.checks if check.outcome == "failed"]
    assert found.verdict == "NOT verified"
    assert "Claims against the equations as written" in failed


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUE)
def test_a_right_module_is_verified_in_full(name, tmp_path):
    found = verification(TRUE[name], tmp_path)
    assert found.verdict == "verified", found.notes() + list(found.left_out)


def written(folder, extra="", equation="x' = -x", end=1):
    path = folder / "m.toml"
    text = f'span = [0, {end}]\nequations = ["{equation}"]\ninitial = {{ x = 1 }}\n'
    path.write_text(f'{text}omit = ["numba"]\n{extra}')
    return path


def test_what_cannot_be_solved_is_named_and_fails_only_if_strict(tmp_path):
    path = written(tmp_path, equation="x' = x^2", end=10)
    for flags, status in ((), 0), (("--strict",), 1):
        done = command("generate", path, "-o", tmp_path, "--no-report", *flags)
        last = done.stdout.splitlines()[-1]
        assert done.exit_code == status
        assert last.startswith("m is partly verified: ") and "beyond t = 0." in last


def test_strict_passes_a_model_that_is_verified(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTEST_PLUGINS", "no_such_plugin")
    monkeypatch.setenv("PYTEST_ADDOPTS", "--no-such-option")
    done = command(
        "generate", written(tmp_path), "-o", tmp_path, "--no-report", "--strict"
    )
    assert (done.exit_code, done.stdout.splitlines()[-1]) == (0, "m is verified.")


def test_a_wrong_reference_fails_without_assertions(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONOPTIMIZE", "1")
    path = written(tmp_path, "reference = [{ t = 1, values = { x = 0.37 } }]")
    done = command("generate", path, "-o", tmp_path, "--no-report")
    assert done.exit_code == 1
    assert done.stdout.splitlines()[-1].startswith("m is NOT verified")
    run = "import pytest, sys; sys.exit(pytest.main(['-qk', 'reference']) != 1)"
    assert "1 failed" in python("-O", "-c", run, cwd=tmp_path).stdout


@slow
def test_chaos_is_partly_verified(tmp_path):
    lorenz = model(
        ["x' = 10*(y - x)", "y' = x*(r - z) - y", "z' = x*y - 8*z/3"],
        {"x": 1, "y": 1, "z": 1},
        (0, 100),
        parameters={"r": 28},
        order=1,
    )
    with without_numba():
        found = odesmith.generate(lorenz, tmp_path, True, report=False).verification
    assert found.verdict == "partly verified" and "beyond t" in found.summary()
