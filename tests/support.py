"""Helpers for the tests. Compiling takes seconds, so most tests use the NumPy backend."""

import importlib.util
import os
import subprocess
import sys
import warnings
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path

import odesmith
import pytest
from odesmith.cli.app import app
from odesmith.verify import verify
from typer.testing import CliRunner

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
TIGHT = {"rtol": 1e-11, "atol": 1e-13}
both_backends = pytest.mark.parametrize("backend", ["numpy", "numba"])
both_layouts = pytest.mark.parametrize(
    "shared", [False, True], ids=["single", "shared"]
)
slow = pytest.mark.slow
# For a compiled form that other tests already cover in the main.
slowly_both_backends = pytest.mark.parametrize(
    "backend", ["numpy", pytest.param("numba", marks=slow)]
)


def slow_among(cases, *slow_ones, name=str):
    """Cases for `parametrize`, of which some are marked as slow."""
    return [pytest.param(x, marks=[slow] * (name(x) in slow_ones)) for x in cases]


def model(equations, initial, span=(0, 1), **keys):
    equations = [equations] if isinstance(equations, str) else equations
    return odesmith.Model(equations=equations, initial=initial, span=span, **keys)


def solver(equations, initial, span=(0, 1), **keys):
    """The module of a small model."""
    return odesmith.build(model(equations, initial, span, **keys))


def solve(equations, initial, span=(0, 1), **keys):
    """The `solve` of a small model, on NumPy and at tight tolerances."""
    return partial(
        solver(equations, initial, span, **keys).solve, backend="numpy", **TIGHT
    )


@cache
def example(name):
    return odesmith.build(odesmith.load(EXAMPLES / f"{name}.toml"))


def imported(path):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@contextmanager
def without_numba():
    """Processes started in this block run on NumPy, and this one keeps its compiler."""
    # Numba reads the variable when it is imported, and again whenever it compiles.
    from numba.core import config

    os.environ["NUMBA_DISABLE_JIT"] = "1"
    try:
        yield
    finally:
        del os.environ["NUMBA_DISABLE_JIT"]
        config.reload_config()


def python(*arguments, cwd, **environment):
    """Run Python, which must succeed."""
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=500,
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done


def write_sources(described, folder, shared=False):
    """Write a module and its harness, without the report."""
    done = odesmith.generate(described, folder, shared=shared, report=False)
    return done.module, done.harness


def verification(described, folder):
    """Run a model's own harness on NumPy."""
    with without_numba():
        return verify(write_sources(described, folder)[1])


def assert_verified(described, folder):
    result = verification(described, folder)
    assert result.passed, "\n".join(result.notes())
    return result


def failed_case(harness, prefix=""):
    """Run a harness in this process, and give the name of the first check that fails."""
    loaded = imported(harness)
    for case in (case for case in loaded.CASES if case.name.startswith(prefix)):
        try:
            with (
                warnings.catch_warnings(action="ignore"),
                suppress(pytest.skip.Exception),
            ):
                case.run(loaded.SUBJECT)
        except (AssertionError, pytest.fail.Exception):
            return case.name
    return None


def command(*arguments):
    """Run the command line in this process. A traceback fails the test."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
