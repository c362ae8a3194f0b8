"""Start-up, generating and warm solves, beside those of the last release in one run.

The release is taken from this clone's history. Each side has an empty cache of its own,
which is then warmed as a user's would be.
"""

import argparse
import importlib.util
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median
from types import ModuleType

import numpy as np

from .timing import markdown, warm_time

RELEASE = "d726dbd"
ROOT = Path(__file__).parent.parent
ONE_LINE = "import numba\n\n@numba.njit\ndef double(x):\n    return 2 * x\n\ndouble(1)"
GENERATE = """
import sys, odesmith
from benchmarks.peers import odesmith_model
from benchmarks.problems import PROBLEMS
for name in sys.argv[2:]:
    own = name in PROBLEMS and name != "orbit"
    model = odesmith_model(PROBLEMS[name]()) if own else odesmith.load(f"examples/{name}.toml")
    odesmith.generate(model, f"{sys.argv[1]}/{name}")
"""
Call = Callable[[ModuleType], Callable[[], object]]


def solving(order: int, **options: object) -> Call:
    return lambda m: partial(m.solve, [m.SPAN[1]], order=order, **options)


def batch(m: ModuleType) -> Callable[[], object]:
    values = {
        m.DEFAULT_WRT[0]: m.INPUTS[m.DEFAULT_WRT[0]] * np.linspace(0.9, 1.1, 2000)
    }
    return partial(m.solve_batch, [m.SPAN[1]], values, workers=1)


WARM: list[tuple[str, str, Call]] = [
    *(
        (name, f"order {k}", solving(k))
        for name in ("lotka", "orbit", "robertson", "epidemic")
        for k in range(3)
    ),
    *(
        (name, f"order {k}", solving(k))
        for name in ("chain40", "brusselator")
        for k in range(2)
    ),
    ("oscillator", "another k", solving(0, values={"k": 5.0})),
    ("bounce", "events, order 1", solving(1)),
    ("backlash", "switches, order 1", solving(1)),
    ("saturating_map", "order 1", solving(1)),
    ("fowler", "euler, order 1", solving(1, method="euler", step=1e-3)),
    ("saturating_spring", "trapezoid", solving(0, method="trapezoid", step=0.05)),
    ("saturating_spring", "energy-c", solving(0, method="energy-c", step=0.05)),
    ("lotka", "batch of 2,000", batch),
    ("oscillator", "batch of 2,000", batch),
]


class Side:
    """One version of odesmith, with its own cache."""

    def __init__(self, folder: Path, library: Path | None = None) -> None:
        self.folder = folder
        self.environment = os.environ | {"ODESMITH_CACHE": str(folder / "cache")}
        self.environment |= {"PYTHONPATH": str(library)} if library else {}

    def seconds(self, *arguments: object, cwd: Path = ROOT) -> float:
        """How long a Python process takes."""
        start, command = time.perf_counter(), [sys.executable, *map(str, arguments)]
        subprocess.run(
            command, cwd=cwd, env=self.environment, check=True, capture_output=True
        )
        return time.perf_counter() - start

    def generate(self, model: Path, *flags: str) -> float:
        return self.seconds(
            "-m", "odesmith", "generate", model, "-o", self.folder / model.stem, *flags
        )

    def module(self, name: str) -> ModuleType:
        (path,) = (self.folder / name).glob("[!t]*.py")
        spec = importlib.util.spec_from_file_location(
            f"{self.folder.name}_{name}", path
        )
        assert spec and spec.loader
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module


def unpacked_release(folder: Path, commit: str = RELEASE) -> Path:
    for source, target in (
        ("gen", ""),
        ("templates", "templates"),
        ("examples", "examples"),
    ):
        archive = subprocess.check_output(
            ["git", "archive", f"{commit}:{source}"], cwd=ROOT
        )
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder / "odesmith" / target, filter="data")
    return folder


def small_model(seed: int, c: float = 0.3, start: str = "1", end: int = 10) -> str:
    """Each seed gives other equations, which no cache has seen."""
    return (
        f"span = [0, {end}]\nequations = [\"x'' + c*x' + k*sin(x) = 0.{seed + 1}*cos(t)\"]\n"
        f'[parameters]\nc = {c}\nk = 2\n[initial]\nx = "{start}"\n"x\'" = 0\n'
    )


def stiff_model(seed: int) -> str:
    """Thirty species in a ring of saturating reactions, with thirty rate constants."""

    def flux(k: int) -> str:
        return f"k{k % 30}*x{k % 30}*x{(k + 7) % 30}/(1.{seed + 1} + x{k % 30})"

    equations = [f"x{k}' = {flux(k - 1)} - {flux(k)} + 1 - x{k}" for k in range(30)]
    rates = "".join(f"k{k} = {10.0 ** (k % 6)}\n" for k in range(30))
    starts = "".join(f"x{k} = {1 + k % 3}\n" for k in range(30))
    return f"span = [0, 50]\norder = 1\nequations = {equations}\n[parameters]\n{rates}[initial]\n{starts}"


def first_result(side: Side, text: str, order: int) -> float:
    """From the start of a process to its first compiled result, for a model just generated."""
    path = side.folder / "fresh.toml"
    path.write_text(text)
    side.generate(path, "--no-verify", "--no-report")  # so nothing is compiled yet
    code = (
        f"import fresh; assert fresh.solve(order={order}).stats['backend'] == 'numba'"
    )
    return side.seconds("-c", code, cwd=side.folder / "fresh")


def startup(old: Side, new: Side) -> str:
    def times(text: Callable[[int], str], order: int) -> list[float]:
        ones = [new.seconds("-c", ONE_LINE)]
        found = [first_result(new, text(seed), order) for seed in range(4)]
        ones += [new.seconds("-c", ONE_LINE) for _ in range(2)]
        return [
            median(ones),
            first_result(old, text(3), order),
            found[0],
            median(found[1:]),
        ]

    small = times(small_model, 2)
    before = set((new.folder / "cache").rglob("compiled/*"))
    edited = small_model(3, c=0.5, start="2/k", end=20)
    changed = [
        small[0],
        first_result(old, edited, 2),
        np.nan,
        first_result(new, edited, 2),
    ]
    added = len(set((new.folder / "cache").rglob("compiled/*")) - before)
    cases = {
        "A new small model, order 2": small,
        f"The same, with other numbers ({added} things compiled)": changed,
        "A new stiff model of 30 states, order 1": times(stiff_model, 1),
    }
    rows = [
        [name, *(f"{x:.2f}".replace("nan", "") for x in (*found, found[3] / found[0]))]
        for name, found in cases.items()
    ]
    headings = [
        "First result, s",
        "One line of Numba",
        "Release",
        "First on a machine",
        "Now",
        "Now / one line",
    ]
    return markdown(headings, rows)


def generating(old: Side, new: Side) -> str:
    model = ROOT / "examples" / "oscillator.toml"
    found = [[side.generate(model) for side in (old, new)] for _ in range(4)]
    then, now = np.median(found[1:], axis=0)
    return markdown(
        ["Release, s", "Now, s", "Ratio"],
        [[f"{then:.1f}", f"{now:.1f}", f"{now / then:.2f}"]],
    )


def warm_solves(old: Side, new: Side) -> str:
    names = list(dict.fromkeys(name for name, _, _ in WARM))
    for side in (old, new):
        side.seconds("-c", GENERATE, side.folder, *names)
    os.environ["ODESMITH_CACHE"] = new.environment["ODESMITH_CACHE"]
    modules = {name: (old.module(name), new.module(name)) for name in names}
    rows, ratios = [], []
    for name, label, call in WARM:
        calls = [call(module) for module in modules[name]]
        # The two take turns, so that a busy moment costs both alike.
        then, now = np.min(
            [[warm_time(c, 0.03) for c in calls] for _ in range(12)], axis=0
        )
        ratios.append(now / then)
        rows.append(
            [
                f"{name}, {label}",
                f"{1e3 * then:.3g}",
                f"{1e3 * now:.3g}",
                f"{ratios[-1]:.2f}",
            ]
        )
    rows.append(["Geometric mean", "", "", f"{geometric_mean(ratios):.2f}"])
    return markdown(["Warm solve", "Release, ms", "Now, ms", "Ratio"], rows)


def main() -> None:
    parts = {"startup": startup, "generate": generating, "warm": warm_solves}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--against", default=RELEASE, help="another commit")
    given = parser.parse_args()
    for name in (
        "PYTHONDONTWRITEBYTECODE",
        "NUMBA_CACHE_DIR",
    ):  # as in a default installation
        os.environ.pop(name, None)
    with tempfile.TemporaryDirectory() as scratch:
        old, new = Path(scratch, "old"), Path(scratch, "new")
        sides = Side(old, unpacked_release(old / "library", given.against)), Side(new)
        new.mkdir()
        for name, measure in parts.items():
            if given.only in (None, name):
                print(measure(*sides), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
