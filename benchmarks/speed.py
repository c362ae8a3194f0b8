"""Warm solve times beside SciPy, CasADi, heyoka and diffrax, at equal measured accuracy.

In a process of its own, each solver walks down the same ladder of tolerances. Its time
is the best among the tolerances whose error at the end time meets the problem's target.
"""

import argparse
import importlib
import json
import sys
import tempfile
import time
from importlib import metadata
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np

from .peers import PEERS, applies
from .problems import CORE, PROBLEMS
from .references import block_errors, load_reference
from .timing import in_process, markdown, warm_time

LADDER = [10 ** (-k / 2) for k in range(6, 29)]
FAMILIES = ("odesmith", "numpy", "scipy", "casadi", "heyoka", "diffrax", "plain")
LABELS = {"numpy": "odesmith, no Numba", "scipy": "SciPy", "casadi": "CasADi"}

Results = dict[str, dict[str, Any]]  # by case, then by solver


def walk(problem: str, order: int, peer: str) -> dict[str, Any]:
    """A solver's set-up time, and its error and warm time at each tolerance down to the target."""
    pb, (module, build) = PROBLEMS[problem](), PEERS[peer]
    importlib.import_module(module)
    reference, start = load_reference(problem, pb), time.perf_counter()
    at_tol, setup, ladder = build(pb, order), 0.0, []
    # heyoka compiles again for each tolerance, and its order changes only with whole decades.
    for tol in LADDER[:: 2 if "heyoka" in peer else 1]:
        try:
            solve = at_tol(tol)
            error = float(np.max(block_errors(solve(), reference)))
        except RuntimeError:
            continue
        setup = setup or time.perf_counter() - start
        if np.isfinite(error):
            ladder.append(
                (tol, error, warm_time(solve, 0.5 if error <= pb.target else 0.02))
            )
        if sum(error <= pb.target for _, error, _ in ladder) == 2 - ("heyoka" in peer):
            break
    passing = [seconds for _, error, seconds in ladder if error <= pb.target]
    return {"setup": setup, "ladder": ladder} | (
        {"time": min(passing)} if passing else {"failure": "target missed"}
    )


def best(case: dict[str, Any], *families: str) -> float:
    """The best time among some solvers' settings, or infinity."""
    return min(
        (
            run.get("time", np.inf)
            for peer, run in case.items()
            if peer.startswith(families)
        ),
        default=np.inf,
    )


def summary(results: Results) -> str:
    """The table, in milliseconds, and the headline ratios."""
    rows, ratios = [], {}
    for name, case in results.items():
        times = [best(case, family) for family in FAMILIES]
        ratios[name] = (
            min(times[2:-1]) / times[0],
            times[2] / times[1],
            times[2] / times[-1],
        )
        cells = [
            f"{1e3 * t:.3g}" if t < 1 else f"{1e3 * t:.0f}" if t < np.inf else "-"
            for t in times
        ]
        rows.append([name, *cells, *(f"{ratio:.2f}" for ratio in ratios[name])])
    headings = [
        "Problem, order",
        *(LABELS.get(f, f) for f in FAMILIES),
        "Best peer / odesmith",
        "SciPy / no Numba",
        "SciPy / plain",
    ]
    lines = [markdown(headings, rows), ""]
    core = [pair for name, pair in ratios.items() if name.split()[0] in CORE]
    for label, column in zip(headings[-3:], zip(*core, strict=True), strict=False):
        if all(0 < ratio < np.inf for ratio in column):
            lines.append(
                f"{label}: geometric mean {geometric_mean(column):.2f}, least {min(column):.2f}"
            )
    for name, case in results.items():
        lines += [
            f"{name}, {peer}: {run['failure']}"
            for peer, run in case.items()
            if "failure" in run
        ]
    return "\n".join(lines)


def plot(results: Results, path: Path) -> None:
    """Time against error, for each solver's best setting."""
    from matplotlib.figure import Figure

    rows = -(-len(results) // 4)
    figure = Figure(figsize=(13, 3 * rows), layout="constrained")
    for k, (name, case) in enumerate(results.items(), 1):
        axes = figure.add_subplot(
            rows,
            4,
            k,
            title=name,
            xlabel="error",
            ylabel="ms",
            xscale="log",
            yscale="log",
        )
        for colour, family in enumerate(FAMILIES):
            runs = [
                run
                for peer, run in case.items()
                if peer.startswith(family) and run.get("ladder")
            ]
            if runs:
                _, error, seconds = np.array(
                    min(runs, key=lambda run: run.get("time", np.inf))["ladder"]
                ).T
                kept = error < 0.1
                axes.plot(
                    error[kept],
                    1e3 * seconds[kept],
                    ".-",
                    color=f"C{colour}",
                    label=LABELS.get(family, family),
                )
        axes.axvline(PROBLEMS[name.split()[0]]().target, color="0.7", linewidth=0.8)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6
    )
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS)
    )
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--plot", type=Path, help="write a work-precision plot")
    parser.add_argument("--json", type=Path, help="write every measurement")
    arguments = parser.parse_args()
    results: Results = {}
    with tempfile.TemporaryDirectory() as cache:
        for problem in arguments.problems:
            pb = PROBLEMS[problem]()
            for order in range(1, pb.max_order + 1):
                case = results[f"{problem} {order}"] = {}
                for peer in (
                    peer for peer in arguments.peers if applies(peer, pb, order)
                ):
                    case[peer] = in_process(
                        "speed", "walk", problem, order, peer, ODESMITH_CACHE=cache
                    )
                    print(
                        problem,
                        order,
                        peer,
                        case[peer].get("time") or case[peer]["failure"],
                        file=sys.stderr,
                    )
    wanted = ("numpy", "scipy", "numba", "casadi", "heyoka", "diffrax", "jax")
    print(
        ", ".join(
            sorted(
                f"{d.name} {d.version}"
                for d in metadata.distributions()
                if d.name in wanted
            )
        )
    )
    print(summary(results))
    if arguments.json:
        arguments.json.write_text(json.dumps(results, indent=1))
    if arguments.plot:
        plot(results, arguments.plot)


if __name__ == "__main__":
    main()
