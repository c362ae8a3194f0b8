"""The time to a first result: compiling, and in a later process that finds the cache."""

import subprocess
import sys
import tempfile
import time

import odesmith

from .peers import odesmith_model
from .problems import PROBLEMS
from .timing import markdown


def main() -> None:
    rows = []
    for name, make in PROBLEMS.items():
        pb = make()
        with tempfile.TemporaryDirectory() as folder:
            stem = odesmith.generate(odesmith_model(pb), folder).module.stem
            code = f"import {stem}; {stem}.solve({pb.t_end}, order={pb.max_order})"
            seconds = []
            for _ in range(4):
                start = time.perf_counter()
                subprocess.run([sys.executable, "-c", code], cwd=folder, check=True)
                seconds.append(time.perf_counter() - start)
        rows.append([name, f"{seconds[0]:.1f}", f"{min(seconds[1:]):.2f}"])
    print(markdown(["Problem", "First process, s", "Later process, s"], rows))


if __name__ == "__main__":
    main()
