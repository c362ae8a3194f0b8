"""Modules that leave out optional parts."""

import subprocess
import sys

import numpy as np
import odesmith
import pytest
from numpy.testing import assert_allclose
from odesmith.pipeline import Sources

from ..support import assert_verified, imported, model

ALL = list(odesmith.model.read.reading.OPTIONAL)


def decay(**keys):
    return model("x' = -k*x*(1 + (t > 2))", {"x": 1}, parameters={"k": 2}, **keys)


def test_a_lean_module_is_shorter_and_still_verified(tmp_path):
    lean = decay(omit=ALL)
    assert_verified(lean, tmp_path)
    module = imported(tmp_path / "model.py")
    assert not {
        "solve_batch",
        "fit",
        "Compiled",
        "error_budget",
        "steady_state",
        "linearize",
        "Schedule",
    } & set(vars(module))
    solution = module.solve(1, order=2)
    assert solution.stats["backend"] == "numpy"
    assert_allclose(solution["d2x/dk/dk"], np.exp(-2), rtol=1e-7)
    with pytest.raises(ValueError, match="does not omit it"):
        module.solve(backend="numba")
    assert len(Sources.of(lean).module) < 0.75 * len(Sources.of(decay()).module)
    lint = [sys.executable, "-m", "ruff", "check", "--isolated", "--no-cache", tmp_path]
    assert subprocess.run([*lint, "--target-version", "py311"]).returncode == 0


def test_build_gives_every_part():
    runs = odesmith.build(decay(omit=ALL)).solve_batch(1, {"k": [1]}, backend="numpy")
    assert_allclose(runs["x"], np.exp(-1), rtol=1e-7)


def test_an_unknown_part_is_named():
    with pytest.raises(odesmith.ModelError, match="did you mean 'batch'"):
        decay(omit=["bach"])
