"""What users have stored or written against a release keeps working. Only add to this file."""

import pickle
import subprocess

import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose

from .public import RECORD, public
from .support import (
    EXAMPLES,
    ROOT,
    both_layouts,
    command,
    example,
    imported,
    python,
    write_sources,
)

STORED = ROOT / "tests" / "stored"


def test_a_stored_model_with_every_key_keeps_its_meaning():
    model = odesmith.load(STORED / "every_key.toml")
    assert (model.name, model.time, model.order, model.omit) == (
        "stored",
        "s",
        1,
        ("batch",),
    )
    assert [error.kind for error in model.errors.values()] == [
        "alpha",
        "beta",
        "noise",
        "lambda",
    ]
    assert (
        model.potential
        and model.design == {"stiffness": 4}
        and list(model.schemes) == ["mine"]
    )
    assert len(model.exact) == len(model.reference) == len(model.invariants) == 1
    solution = odesmith.build(model).solve([0.5, 2], backend="numpy")
    assert_allclose(solution.t, [0.5, np.pi / 4], rtol=1e-7)
    assert_allclose(solution["x"], [np.cos(1), 0], atol=1e-7)


def test_a_stored_difference_equation_keeps_its_meaning():
    module = odesmith.build(odesmith.load(STORED / "difference.toml"))
    assert module.solve(10, backend="numpy")["x"] == 89


def test_no_public_name_argument_or_flag_is_lost():
    assert set(RECORD.read_text().splitlines()) - public() == set()


@both_layouts
def test_no_public_name_is_lost_from_a_written_module(tmp_path, shared):
    def written(name):
        return imported(
            write_sources(odesmith.load(EXAMPLES / f"{name}.toml"), tmp_path, shared)[0]
        )

    assert set(RECORD.read_text().splitlines()) - public(written) == set()


def test_a_result_of_build_is_unpickled_in_a_new_process(tmp_path):
    module = example("oscillator")
    results = module.solve(1, backend="numpy"), module.error_budget(1, backend="numpy")
    (tmp_path / "stored").write_bytes(stored := pickle.dumps(results))
    code = (
        "import pickle; a, b = pickle.load(open('stored', 'rb')); print(a['x'], b.std)"
    )
    printed = python("-c", code, cwd=tmp_path, ODESMITH_CACHE=str(tmp_path)).stdout
    assert printed.strip() == f"{results[0]['x']} {results[1].std}"
    # Stored pickles name these files, so the classes must stay importable from them.
    assert b"odesmith.templates.solver.core.results" in stored
    assert b"odesmith.templates.solver.errors.budget" in stored


def test_what_the_second_release_pickled_loads():
    """Its model is x' = -k*x from x = 2, with functions that cancel, and k = 0.5 +- 0.01."""
    model, solution, budget, fit, batch = pickle.loads(
        (STORED / "release_2.pickle").read_bytes()
    )
    again = odesmith.build(model).solve([1, 2], order=1, backend="numpy")
    decayed = 2 * np.exp(-0.5 * np.array([1, 2]))
    for result in (solution, again):
        assert_allclose(result["x"], decayed, rtol=1e-6)
        assert_allclose(result["twice"], 2 * decayed, rtol=1e-6)
        assert_allclose(result["dx/dk"], -decayed * [1, 2], rtol=1e-6)
    assert_allclose(budget["x"].std, 0.01 * decayed * [1, 2], rtol=1e-5)
    assert_allclose(fit.values["k"], 0.7, rtol=1e-6)
    assert_allclose(batch["x"][:, 0], 2 * np.exp([-0.5, -1]), rtol=1e-6)
    assert all(map(repr, (model, solution, budget, fit, batch)))


@both_layouts
def test_a_module_of_the_first_release_runs_beside_new_ones_and_is_replaced(
    tmp_path, shared
):
    for name in ("bounce.py", "test_bounce.py", "bounce.html"):
        shown = subprocess.run(
            ["git", "show", f"6c6b2ea:generated/{name}"], cwd=ROOT, capture_output=True
        )
        if shown.returncode:
            pytest.skip("this copy has no git history")
        (tmp_path / name).write_bytes(shown.stdout)
    write_sources(odesmith.load(EXAMPLES / "riccati.toml"), tmp_path, shared)
    both = "import pickle, bounce, riccati; riccati.solve(backend='numpy'); new = bounce.solve([1], backend='numpy')"
    python("-c", f"{both}; pickle.dump(new, open('stored', 'wb'))", cwd=tmp_path)
    flags = "--no-verify", *["--shared"] * shared
    assert (
        command("generate", EXAMPLES / "bounce.toml", "-o", tmp_path, *flags).exit_code
        == 0
    )
    same = "abs(old['y'] - new['y']).max() < 1e-9 and old.events[0].name == new.events[0].name and repr(old)"
    python(
        "-c",
        f"{both}; bounce.MODEL; old = pickle.load(open('stored', 'rb')); assert {same}",
        cwd=tmp_path,
    )
