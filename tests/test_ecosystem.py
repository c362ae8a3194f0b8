"""The package as others meet it: installed, vendored, linted and in a notebook."""

import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import black
import odesmith
import pytest
from latex2mathml.converter import convert

from .support import EXAMPLES, ROOT, model, without_numba, write_sources


def python(*arguments, cwd, path=None):
    """Run Python; with `path`, on those folders alone, so that no editable install is seen."""
    environment = os.environ | (
        {"PYTHONPATH": os.pathsep.join(map(str, path))} if path else {}
    )
    done = subprocess.run(
        [sys.executable, *["-S"] * bool(path), *map(str, arguments)],
        cwd=cwd,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def test_from_a_wheel_to_a_module_that_needs_only_numpy_and_scipy(tmp_path):
    source, site, work, bare = (
        tmp_path / name for name in ("source", "site", "work", "bare")
    )
    for name in ("gen", "templates", "examples"):
        shutil.copytree(
            ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    python(
        "-c",
        "from setuptools import build_meta; build_meta.build_wheel('.')",
        cwd=source,
    )
    with zipfile.ZipFile(next(source.glob("*.whl"))) as wheel:
        assert {name.split("/")[0].split("-")[0] for name in wheel.namelist()} == {
            "odesmith"
        }
        wheel.extractall(site)
    libraries = Path(sysconfig.get_paths()["purelib"])
    work.mkdir()
    with without_numba():
        python("-m", "odesmith", "init", cwd=work, path=[site, libraries])
        assert "is verified" in python(
            "-m",
            "odesmith",
            "generate",
            "oscillator.toml",
            "-o",
            "out",
            cwd=work,
            path=[site, libraries],
        )
    bare.mkdir()
    for library in (*libraries.glob("numpy*"), *libraries.glob("scipy*")):
        (bare / library.name).symlink_to(library)
    code = (
        "import importlib.util as u, oscillator as m; assert not any(map(u.find_spec, ['sympy', 'odesmith', 'numba']));"
        "print(m.solve(order=2).stats['backend'], m.solve(method='radau').stats['method'], m.error_budget(1).std.shape)"
    )
    assert (
        python("-c", code, cwd=work / "out", path=[bare]).strip()
        == "numpy radau (1, 2)"
    )


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    """A user's package, with a module of each kind."""
    folder = tmp_path_factory.mktemp("project") / "solvers"
    folder.mkdir()
    (folder / "__init__.py").write_text("")
    for name in (
        "riccati",
        "bounce",
        "saturating_map",
        "enzyme",
        "fowler",
        "saturating_spring",
    ):
        write_sources(odesmith.load(EXAMPLES / f"{name}.toml"), folder)
    cells = 160
    equations = [f"l{k}' = l{(k + 1) % cells}^n - {k + 2}*l{k}" for k in range(cells)]
    write_sources(
        model(
            equations,
            {f"l{k}": 1 for k in range(cells)},
            name="ring",
            parameters={"n": 2},
        ),
        folder,
    )
    return folder


def test_generated_code_passes_black_ruff_and_mypy(package):
    for path in package.glob("*.py"):
        assert black.format_str(
            path.read_text("utf-8"), mode=black.Mode()
        ) == path.read_text("utf-8"), path
    for rules in ("", "--select E,F,W,I,B"):
        lint = f"-m ruff check --isolated --no-cache --target-version py311 {rules}"
        python(*lint.split(), package, cwd=package.parent)
    python(
        "-m",
        "mypy",
        "--ignore-missing-imports",
        "--disallow-untyped-defs",
        "solvers",
        cwd=package.parent,
    )


def test_several_modules_share_a_package_and_a_pytest_run(package):
    with without_numba():
        output = python(
            "-m",
            "pytest",
            "-q",
            "solvers/test_riccati.py",
            "solvers/test_bounce.py",
            "solvers/test_saturating_map.py",
            cwd=package.parent,
        )
        code = "import pickle; from solvers import bounce, riccati; print([pickle.loads(pickle.dumps(m.solve())).states for m in (bounce, riccati)])"
        assert python("-c", code, cwd=package.parent).strip() == str(
            [("y", "y'"), ("x",)]
        )
    assert " passed" in output and "failed" not in output


def test_no_name_is_defined_twice_in_a_generated_file(package):
    import ast
    from collections import Counter

    for path in package.glob("*.py"):
        names = []
        for node in ast.parse(path.read_text("utf-8")).body:
            targets = getattr(node, "targets", None) or [
                getattr(node, "target", ast.Pass())
            ]
            names += [
                getattr(node, "name", None),
                *(
                    n.id
                    for target in targets
                    for n in ast.walk(target)
                    if isinstance(n, ast.Name)
                ),
            ]
        assert [
            name
            for name, count in Counter(filter(None, names)).items()
            if count > 1 and name != "_"
        ] == [], path


def test_models_and_derivations_render_as_mathematics():
    described = odesmith.load(EXAMPLES / "oscillator.toml")
    assert r"\cos" in described._repr_latex_()
    latex = odesmith.derive(described)._repr_latex_()
    assert "T_{ab}" in latex and "<mfrac>" in convert(latex.strip("$"))
