"""Warm times on published kinetic models, beside AMICI.

FOLDER has a folder for each problem of Benchmarking-Initiative/Benchmark-Models-PEtab. AMICI
is the environment in which `pip install "amici[petab]" scipy` was run. It compiles each model,
which takes minutes; BUILD keeps those for the next run.
"""

import argparse
import os
import sys
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from ..timing import in_process, markdown

LARGER = "Zheng", "Raimundez", "Bachmann", "Isensee", "Laske", "Alkan", "Salazar"
SMALLER = "Boehm", "Brannmark", "Crauste", "Elowitz", "Fujita", "Raia", "Weber"


def measured(function: str, folder: Path, amici: Path, build: Path) -> list[Any]:
    """Our result, then AMICI's."""
    build.mkdir(parents=True, exist_ok=True)
    given = function, str(folder), str(build / f"{function}.npz")
    call = partial(in_process, timeout=3600, OPENBLAS_NUM_THREADS="1")
    path = f"{amici / 'bin'}{os.pathsep}{os.environ['PATH']}"
    python = str(amici / "bin" / "python")
    results = [
        call("kinetics.ours", *given),
        call("kinetics.amici_side", *given, str(build), python=python, PATH=path),
    ]
    print(folder.name, results, file=sys.stderr)
    return results


def compared(ours: Any, theirs: Any) -> tuple[list[str], float]:
    """Both times in milliseconds and their ratio, which is 0 if either side has none."""
    times = [run.get("time", 0.0) for run in (ours, theirs)]
    ratio = times[1] / times[0] if all(times) else 0.0
    cells = [
        f"{1e3 * t:.{0 if t > 0.1 else 1 if t > 0.01 else 2}f}" if t else "-"
        for t in times
    ]
    return [*cells, f"{ratio:.1f}" if ratio else "-"], ratio


def means(label: str, ratios: dict[str, float]) -> str:
    known = {name: ratio for name, ratio in ratios.items() if ratio}
    larger = [ratio for name, ratio in known.items() if name.startswith(LARGER)]
    if not known:
        return f"{label}: no ratio"
    return (
        f"{label}: geometric mean {geometric_mean(known.values()):.1f} over {len(known)},"
        f" {geometric_mean(larger or [1]):.1f} over {len(larger)} larger ones, least {min(known.values()):.1f}"
    )


def solves_table(results: dict[str, list[Any]]) -> str:
    rows, ratios = [], [dict.fromkeys(results, 0.0) for _ in (0, 1)]
    for name, sides in results.items():
        rows.append([name, *map(str, sides[0].get("sizes", "--"))])
        for order in (0, 1):
            runs = (side.get("runs", [{}, {}])[order] for side in sides)
            cells, ratios[order][name] = compared(*runs)
            rows[-1] += cells
    headings = ["Model", "States", "Inputs", "States, ms", "AMICI", "Ratio"]
    table = markdown([*headings, "First order, ms", "AMICI", "Ratio"], rows)
    return f"{table}\n\n{means('States', ratios[0])}\n{means('First order', ratios[1])}"


def gradient_table(results: dict[str, list[Any]]) -> str:
    rows, ratios = [], {}
    for name, sides in results.items():
        cells, ratios[name] = compared(*sides)
        errors = (f"{side['error']:.0e}" if "error" in side else "-" for side in sides)
        rows.append([name, *cells, sides[1].get("mode", "-"), *errors])
    headings = ["Problem", "Gradient, ms", "AMICI", "Ratio", "Its mode"]
    table = markdown([*headings, "Our error", "AMICI's"], rows)
    return f"{table}\n\n{means('Gradient', ratios)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("folder", "amici", "build"):
        parser.add_argument(name, type=Path, metavar=name.upper())
    parser.add_argument("--problems", nargs="+", default=SMALLER + LARGER)
    parser.add_argument("--gradient", action="store_true", help="time nll_and_gradient")
    given = parser.parse_args()
    function = "gradient" if given.gradient else "solves"
    results = {}
    for start in given.problems:
        folder = min(given.folder.glob(f"{start}*"))
        name = folder.name.partition("_")[0]
        results[name] = measured(function, folder, given.amici, given.build / name)
    print((gradient_table if given.gradient else solves_table)(results))


if __name__ == "__main__":
    main()
