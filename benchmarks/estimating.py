"""How the time to estimate a force grows from 10,000 rows to 100,000."""

import io
import sys
import tempfile
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
import odesmith
from odesmith.cli.app import app

from .timing import markdown, warm_time

MOST = 12.0  # the largest ratio allowed
MODEL = """
span = [0, 1]
equations = ["x'' = -sin(x)"]
initial = { x = 0, "x'" = 1 }
"""


def times(folder: Path, rows: int) -> dict[str, float]:
    """Seconds for each way of estimating from the motion x = sin t."""
    model, data = folder / "pendulum.toml", folder / "data.csv"
    model.write_text(MODEL)
    t = np.arange(rows) / 100
    table = t, np.sin(t), np.cos(t)
    np.savetxt(data, np.column_stack(table), delimiter=",", header="t,x,x'")
    solver = odesmith.build(odesmith.load(model))
    estimate = partial(solver.estimate_perturbation, *table)
    noise = {"position_noise": 1e-6, "velocity_noise": 1e-6}
    command = ["estimate", str(model), str(data), "-o", str(folder / "force.csv")]
    calls = {
        "pert1": estimate,
        "pert2": partial(estimate, "pert2"),
        "pert1, width 2, with bounds": partial(estimate, width=2, **noise),
        "automatic choice": partial(estimate, "auto", stride="auto", **noise),
        "odesmith estimate": partial(app, command, standalone_mode=False),
    }
    with redirect_stdout(io.StringIO()):
        return {name: warm_time(call, 1.0) for name, call in calls.items()}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        few, many = (times(Path(folder), rows) for rows in (10_000, 100_000))
    ratios = {name: many[name] / few[name] for name in few}
    rows = [
        [name, f"{few[name]:.3f}", f"{many[name]:.3f}", f"{ratio:.1f}"]
        for name, ratio in ratios.items()
    ]
    print(markdown(["Case", "10,000 rows, s", "100,000 rows, s", "Ratio"], rows))
    sys.exit(max(ratios.values()) > MOST)


if __name__ == "__main__":
    main()
