"""The cost of `lag_error` as the lag shrinks, and its error beside a stiff solve's difference."""

from functools import partial
from pathlib import Path

import numpy as np
import odesmith

from .timing import markdown, warm_time

SWING = odesmith.Model(
    name="pendulum",
    equations=["lam*x''' + x'' + x'/5 + sin(x) = cos(t)/3"],
    span=(0, 6),
    initial={"x": 2, "x'": 0, "x''": 1},
    errors={"lam": {"kind": "lambda", "size": 1e-3}},
)


def main() -> None:
    enzyme = odesmith.load(Path(__file__).parent.parent / "examples" / "enzyme.toml")
    rows = []
    for model in (enzyme, SWING):
        solver, t = odesmith.build(model), np.linspace(0, model.span[1], 51)[1:]
        solve = partial(solver.solve, t, rtol=1e-13, atol=1e-15, backend="numpy")
        calls = [partial(solver.lag_error, t, {model.lags[0]: k}) for k in (1e-3, 1e-9)]
        large, small = (warm_time(call, 2) for call in calls)
        true = solve({model.lags[0]: 1e-3}).x - solve().x
        error = np.abs(calls[0]().total - true).max(axis=0) / np.abs(true).max(axis=0)
        times = [f"{1e3 * large:.0f}", f"{1e3 * small:.0f}", f"{small / large:.2f}"]
        rows.append([model.name, f"{error.max():.0e}", *times])
    headings = ["Model", "Error at 1e-3", "ms at 1e-3", "ms at 1e-9", "Ratio"]
    print(markdown(headings, rows))


if __name__ == "__main__":
    main()
