"""Edits whole modules at random, and counts the edits that their harnesses catch.

An edit counts if it changes a public result. Those that only make a call raise or hang are
easy to catch, so they are counted apart. It runs on NumPy, and needs `fork`.
"""

import argparse
import gc
import multiprocessing
import os
import random
import runpy
import signal
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any, NamedTuple

import odesmith
import pytest

from ..timing import markdown
from .edits import PARTS, Edit, edits
from .results import Results, first_change, public_results

EXAMPLES = Path(__file__).parents[2] / "examples"
SHARES = {"model": 0.15, "numbers": 0.15, "runtime": 0.7}  # of the edits


def models() -> list[odesmith.Model]:
    names = "oscillator", "bounce", "robertson", "enzyme", "fowler"
    return [
        *(odesmith.load(EXAMPLES / f"{name}.toml") for name in names),
        odesmith.Model(
            name="noisy",
            equations=["x' = -k*x + sin(y) + a", "y' = x - y^3"],
            span=(0, 3),
            parameters={"k": 1.5},
            initial={"x": 1, "y": 0.5},
            errors={
                "a": {"kind": "alpha", "size": 0.01, "sigma": 0.005},
                "b": {"kind": "beta", "state": "y", "at": 1, "sigma": 0.01},
                "q": {"kind": "noise", "state": "x", "intensity": 1e-5},
            },
        ),
        odesmith.Model(
            name="delayed_map",
            equations=["x[n+1] = r*x[n]*(1 - x[n-1])"],
            span=(0, 40),
            parameters={"r": 1.8},
            initial={"x": 0.3, "x[-1]": 0.2},
        ),
        odesmith.Model(
            name="duffing",
            equations=["x'' + 0.1*x' + k*x + x^3 = 0"],
            span=(0, 5),
            parameters={"k": 2},
            initial={"x": 1, "x'": 0},
            potential="k*x^2/2 + x^4/4",
            methods=["dop853", "rk4", "trapezoid", "adams4", "energy-c"],
            order=1,
        ),
    ]


class Original(NamedTuple):
    name: str
    span: tuple[float, float]
    module: bytes
    harness: bytes
    results: Results


def executed(source: bytes, name: str) -> ModuleType:
    module = ModuleType(name)
    module.__file__ = f"{name}.py"
    exec(compile(source, module.__file__, "exec"), vars(module))
    return module


def original(model: odesmith.Model, target: str) -> tuple[Original, set[int]]:
    """A model's files and results, and the lines of the module that gave those."""
    lines = set()

    def trace(frame: FrameType, event: str, argument: object) -> Any:
        if frame.f_code.co_filename != f"{model.name}.py":
            return None
        lines.add(frame.f_lineno)
        return trace

    with tempfile.TemporaryDirectory() as folder:
        done = odesmith.generate(model, folder, report=False, target=target)
        module, harness = done.module.read_bytes(), done.harness.read_bytes()
    sys.settrace(trace)
    results = public_results(executed(module, model.name), model.span)
    sys.settrace(None)
    found = Original(model.name, model.span, module, harness, results)
    if not harness_passes(found, module):
        raise SystemExit(f"{model.name} fails its harness as it is")
    return found, lines


def harness_passes(subject: Original, module: bytes) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, f"{subject.name}.py").write_bytes(module)
        harness = Path(folder, f"harness_{Path(folder).name}.py")
        harness.write_bytes(subject.harness)
        if b"\nCASES = " not in subject.harness:  # a plain one, of ordinary tests
            quiet = [
                "-x",
                "--noconftest",
                "--assert=plain",
                "-p",
                "no:terminal",
                "-p",
                "no:cacheprovider",
            ]
            return not pytest.main(
                [
                    str(harness),
                    "--import-mode=importlib",
                    "--rootdir",
                    folder,
                    "-c",
                    os.devnull,
                    *quiet,
                ]
            )
        try:
            names = runpy.run_path(str(harness))
            for case in names["CASES"]:
                try:
                    case.run(names["SUBJECT"])
                except pytest.skip.Exception:
                    continue
        except (Exception, pytest.fail.Exception):
            return False
    return True


def hang_up(number: int, frame: FrameType | None) -> None:
    raise TimeoutError


def outcome(subject: Original, edit: Edit) -> tuple[str, bool]:
    """The result that an edit changes, or "raises" or nothing; and whether that is caught."""
    mutant = edit.applied(subject.module)
    signal.signal(signal.SIGALRM, hang_up)
    signal.alarm(10)
    try:
        results = public_results(executed(mutant, subject.name), subject.span)
        change = first_change(subject.results, results)
    except Exception:
        change = "raises"
    signal.alarm(20)
    try:
        return change, bool(change) and not harness_passes(subject, mutant)
    except TimeoutError:
        return change, True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edits", type=int, default=150, help="for each model")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--target", default="full", choices=["full", "plain"])
    parser.add_argument("--only", help="a model's name")
    arguments = parser.parse_args()
    os.environ["NUMBA_DISABLE_JIT"] = os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    warnings.simplefilter("ignore")
    rows, total = [], Counter[tuple[str, bool]]()
    for model in models():
        if arguments.only not in (None, model.name):
            continue
        subject, lines = original(model, arguments.target)
        possible = [
            e for e in edits(subject.module) if e.line in lines or e.owner.isupper()
        ]
        draw, chosen = random.Random(arguments.seed), list[Edit]()
        for part in PARTS:
            own = [edit for edit in possible if edit.part == part]
            chosen += draw.sample(
                own, min(len(own), round(SHARES[part] * arguments.edits))
            )
        gc.freeze()  # pytest collects garbage as it ends
        with multiprocessing.get_context("fork").Pool(maxtasksperchild=1) as pool:
            found = pool.starmap(outcome, [(subject, edit) for edit in chosen], 1)
        counts = Counter[tuple[str, bool]]()
        for edit, (change, caught) in zip(chosen, found, strict=True):
            if change:
                counts["raises" if change == "raises" else edit.part, caught] += 1
            if change and not caught:
                print(
                    f"{model.name}, {change}: {edit.shown(subject.module)}", flush=True
                )
        rows.append([model.name, *_cells(counts)])
        total += counts
    headings = [
        "Model",
        "Its functions",
        "Its numbers",
        "The solver",
        "Raises or hangs",
        "All",
    ]
    print(markdown(headings, [*rows, ["All", *_cells(total)]]))


def _cells(counts: Counter[tuple[str, bool]]) -> list[str]:
    kinds = [*PARTS, "raises"]
    caught, missed = ([counts[kind, way] for kind in kinds] for way in (True, False))
    pairs = zip([*caught, sum(caught)], [*missed, sum(missed)], strict=True)
    return [f"{a} of {a + b}" for a, b in pairs]


if __name__ == "__main__":
    main()
