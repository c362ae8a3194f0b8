"""Generated files as guests in someone's repository, beside its formatters and checkers."""

import ast
from collections import Counter

import odesmith
import pytest

from ..support import EXAMPLES, command, model, python, without_numba, write_sources

KINDS = (
    "oscillator",
    "pi_loop",
    "saturating_map",
    "enzyme",
)
PROGRAM = """
import numpy as np
from numpy.typing import NDArray

{imports}


def slope(k: float) -> NDArray[np.float64]:
    found: oscillator.Solution = oscillator.solve([1, 2], {{"k": k}}, order=1, wrt=["k"])
    return found.dx[:, 0] if found.stats["steps"] > 1 else found["dx/dk"]


def spread() -> NDArray[np.float64]:
    return oscillator.error_budget(np.linspace(0, 1, 5), rtol=1e-9).std


def succeeded() -> bool:
    try:
        return bool(oscillator.solve_batch(1, {{"k": [1, 2]}}).ok.all())
    except oscillator.SolverError as error:
        return error.t > 0


def fitted() -> float:
    return oscillator.fit([1, 2], {{"x": [0.1, 0.2]}}, ["k"], sigma=0.1).values["k"]


def mistaken() -> None:
    oscillator.solve(order="two")  # type: ignore[arg-type]
"""


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    """A repository with modules of each kind, in packages and in plain folders, in both layouts."""
    root = tmp_path_factory.mktemp("host")
    cells = 160
    equations = [f"l{k}' = l{(k + 1) % cells}^n - {k + 2}*l{k}" for k in range(cells)]
    models = [
        *(odesmith.load(EXAMPLES / f"{name}.toml") for name in KINDS),
        model(
            equations,
            {f"l{k}": 1 for k in range(cells)},
            name="ring",
            parameters={"n": 2},
        ),
        model(
            ["V' = -K*V*(V > 0.5) + Gain*W", "W'^3 + W' = -l*W"],
            {"V": 1, "W": 1},
            name="Capitals",
            parameters={"K": 1, "l": 2},
            errors={
                "Gain": {"kind": "alpha", "sigma": 0.1},
                "q": {"kind": "noise", "state": "V", "intensity": 0.1},
            },
            methods=["radau", "rk4", "bdf2", "theta"],
            reference=[{"t": 0, "rtol": 1e-9, "values": {"V": 1}}],
        ),
        model(
            "x' = -x",
            {"x": 1},
            name="lean",
            order=0,
            methods=["euler"],
            omit=["batch", "measurements", "numba"],
        ),
    ]
    for package, shared in (("single", False), ("shared", True)):
        for described in models:
            write_sources(described, root / package, shared)
        (root / package / "__init__.py").write_text("")
        (root / f"with_{package}.py").write_text(
            PROGRAM.format(imports=f"from {package} import oscillator").lstrip()
        )
    write_sources(models[0], root / "plain", shared=True)
    (root / "plain" / "program.py").write_text(
        PROGRAM.format(imports="import oscillator").lstrip()
    )
    return root


def test_generated_code_and_its_callers_pass_ruff(host):
    lint = [
        "-m",
        "ruff",
        "check",
        "--isolated",
        "--no-cache",
        "--select",
        "E,F,W,I,N,UP,B",
    ]
    python(
        *lint,
        "single",
        "shared",
        "--target-version",
        "py313",
        "--line-length",
        "60",
        cwd=host,
    )
    python(
        *lint,
        "single",
        "shared",
        *host.glob("with_*"),
        "--target-version",
        "py311",
        "--ignore",
        "E501",
        cwd=host,
    )


def test_a_single_file_and_its_caller_pass_strict_mypy(host):
    python(
        "-m",
        "mypy",
        "--strict",
        "--cache-dir",
        host / ".mypy_cache",
        "with_single.py",
        cwd=host,
    )


@pytest.mark.slow
def test_generated_code_and_its_callers_pass_strict_mypy(host):
    strict = "-m", "mypy", "--strict", "--cache-dir", host / ".mypy_cache"
    # Single files repeat the shared folder's code, so a few of them are enough.
    single = [f"single/{name}.py" for name in ("Capitals", "lean", "test_enzyme")]
    python(*strict, *single, "shared", "with_single.py", "with_shared.py", cwd=host)
    python(*strict, ".", cwd=host / "plain")


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--shared"]], ids=["single", "shared"])
def test_formatters_leave_generated_files_alone(tmp_path, flags):
    generate = (
        "generate",
        EXAMPLES / "riccati.toml",
        "-o",
        tmp_path,
        "--no-report",
        *flags,
    )
    assert command(*generate, "--no-verify").exit_code == 0
    (tmp_path / "own.py").write_text("x = 'a'\n")
    python(
        "-m",
        "black",
        "-q",
        "--fast",
        "-l",
        "60",
        ".",
        cwd=tmp_path,
        BLACK_CACHE_DIR=str(tmp_path / "c"),
    )
    assert (tmp_path / "own.py").read_text() == 'x = "a"\n'
    for length in ("60", "140"):
        python(
            "-m",
            "ruff",
            "format",
            "--isolated",
            "--no-cache",
            "--line-length",
            length,
            cwd=tmp_path,
        )
    assert command(*generate, "--check").exit_code == 0


@pytest.mark.parametrize("package", ["single", "shared"])
def test_several_modules_share_a_package_and_a_pytest_run(host, package):
    tests = [f"{package}/test_{name}.py" for name in ("lean", "saturating_map")]
    code = (
        f"import pickle; from {package} import pi_loop, oscillator;"
        "print([pickle.loads(pickle.dumps(m.solve))().states for m in (pi_loop, oscillator)],"
        " pickle.loads(pickle.dumps(pi_loop.solve())).events[0].kind)"
    )
    with without_numba():
        output = python("-m", "pytest", "-q", *tests, cwd=host).stdout
        printed = python("-c", code, cwd=host).stdout
    assert " passed" in output and "failed" not in output
    states = odesmith.load(EXAMPLES / "pi_loop.toml").shown_states
    assert printed.strip() == f"""{[states, ("x", "x'")]} event"""


def test_no_name_is_defined_twice_in_a_single_file(host):
    for path in (host / "single").glob("*.py"):
        names = Counter()
        for node in ast.parse(path.read_text("utf-8")).body:
            targets = getattr(node, "targets", None) or [
                getattr(node, "target", ast.Pass())
            ]
            names.update(
                n.id
                for target in targets
                for n in ast.walk(target)
                if isinstance(n, ast.Name)
            )
            names.update([node.name] if hasattr(node, "name") else [])
            names.update(a.asname or a.name for a in getattr(node, "names", []))
        assert [name for name in names if names[name] > 1] == [], path


def test_a_single_file_holds_only_what_its_model_needs(host):
    lean, whole = (
        (host / "single" / f"{name}.py").read_text("utf-8")
        for name in ("lean", "Capitals")
    )
    for part in (
        "def radau_attempt",
        "def find_unknowns",
        "def next_crossing",
        "class Moments",
        "def factor_sparse",
    ):
        assert part in whole and part not in lean
