"""The time to a first result: compiling, and in a later process that finds the cache.

The first row is a one-line Numba function, which shows what Numba itself costs.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import odesmith

from .peers import odesmith_model
from .problems import PROBLEMS
from .timing import markdown

ONE_LINE = "import numba\n\n@numba.njit(cache=True)\ndef double(x):\n    return 2 * x\n"


def processes(code: str, folder: str) -> list[str]:
    """The time of the first process that runs `code`, and the best of five later ones."""
    seconds = []
    for _ in range(6):
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", code], cwd=folder, check=True)
        seconds.append(time.perf_counter() - start)
    return [f"{seconds[0]:.1f}", f"{min(seconds[1:]):.2f}"]


def main() -> None:
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # as in a default installation
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "line.py").write_text(ONE_LINE)
        rows = [
            ["one line of Numba", *processes("import line; line.double(1)", folder)]
        ]
        for name, make in PROBLEMS.items():
            pb = make()
            stem = odesmith.generate(odesmith_model(pb), folder).module.stem
            code = f"import {stem}; {stem}.solve({pb.t_end}, order={pb.max_order})"
            rows.append([name, *processes(code, folder)])
    print(markdown(["Problem", "First process, s", "Later process, s"], rows))


if __name__ == "__main__":
    main()
