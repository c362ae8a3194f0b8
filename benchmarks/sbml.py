"""Runs the semantic cases of the SBML Test Suite: python -m benchmarks.sbml FOLDER."""

import argparse
import csv
import re
import time
import traceback
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import odesmith

VERDICTS = "pass", "refused", "stopped", "wrong", "traceback"
# A word in the message of a ModelError or a SolverError, and the cause that it is counted under.
CAUSES = {
    "delay()": "delay()",
    "fast reaction": "fast reactions",
    "fbc": "flux balance",
    "same priority": "a random order of events",
}


class Outcome(NamedTuple):
    case: str
    verdict: str
    detail: str
    seconds: float


def settings_of(case: Path) -> dict[str, str]:
    lines = (case / f"{case.name}-settings.txt").read_text().splitlines()
    return {k.strip(): x.strip() for k, _, x in (line.partition(":") for line in lines)}


def listed(text: str) -> list[str]:
    return re.findall(r"\w+", text)


def compared(case: Path, path: Path, options: dict[str, Any]) -> tuple[str, str]:
    """The verdict on one file, and its reason."""
    settings = settings_of(case)
    start, length = float(settings["start"] or 0), float(settings["duration"] or 1)
    try:
        module = odesmith.build(odesmith.load(path, span=(0, start + length)))
    except odesmith.ModelError as error:
        return "refused", error.cause
    times = np.linspace(start, start + length, int(settings["steps"]) + 1)
    try:
        solution = module.solve(times, **options)
    except module.SolverError as error:
        return "stopped", str(error)
    with (case / f"{case.name}-results.csv").open() as file:
        heading, *rows = filter(None, csv.reader(file))
    columns = np.array(rows, dtype=float).T[1:]
    for name, expected in zip(map(str.strip, heading[1:]), columns, strict=True):
        labels = [
            f"{form}({name})"
            for form in ("amount", "concentration")
            if name in listed(settings[form]) and f"amount({name})" in solution
        ]
        got = solution[labels[0] if labels else name]
        tolerances = float(settings["relative"]), float(settings["absolute"])
        for k in np.flatnonzero(
            ~np.isclose(got, expected, *tolerances, equal_nan=True)
        ):
            return "wrong", f"{name} at {times[k]:g} is {got[k]}, not {expected[k]}"
    return "pass", ""


def outcome(case: Path, level: str, options: dict[str, Any]) -> Outcome:
    """Of the file of some level, or else of the newest."""
    paths, began = sorted(case.glob("*-sbml-l*.xml")), time.perf_counter()
    path = next((path for path in paths if level in path.name), paths[-1])
    try:
        with warnings.catch_warnings(action="ignore"):
            verdict, detail = compared(case, path, options)
    except Exception:
        verdict, detail = "traceback", traceback.format_exc(limit=-3)
    return Outcome(case.name, verdict, detail, time.perf_counter() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="It has a folder for each case.")
    parser.add_argument("--cases", default="", help="Only these, as in 1,28,900-999.")
    parser.add_argument("--every", type=int, default=1, help="Only every n-th case.")
    parser.add_argument(
        "--level", default="l3v2", help="The file to prefer, as in l2v4."
    )
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--backend", default="numpy")
    parser.add_argument("--rtol", type=float, default=1e-8)
    parser.add_argument("--atol", type=float)
    given = parser.parse_args()
    ranges = [
        list(map(int, part.split("-"))) for part in given.cases.split(",") if part
    ]
    cases = [
        case
        for case in sorted(given.folder.glob("[0-9]" * 5))
        if not ranges or any(r[0] <= int(case.name) <= r[-1] for r in ranges)
    ][:: given.every]
    if not cases:
        parser.error(f"no such cases are in {given.folder}")
    options = {key: getattr(given, key) for key in ("backend", "rtol", "atol")}
    run = partial(outcome, level=given.level, options=options)
    counts, causes = Counter[str](), Counter[str]()
    with ProcessPoolExecutor(given.jobs) if given.jobs > 1 else nullcontext() as pool:
        for case, verdict, detail, seconds in (pool.map if pool else map)(run, cases):
            cause = next((CAUSES[word] for word in CAUSES if word in detail), "")
            counts[verdict] += 1
            causes[cause] += 1
            if (verdict != "pass" and not cause) or seconds > 3:
                print(f"{case} {verdict} in {seconds:.1f} s: {detail}", flush=True)
    for verdict in VERDICTS:
        print(f"{verdict:<10}{counts[verdict]:>5}{counts[verdict] / len(cases):>8.1%}")
    for cause in filter(causes.get, CAUSES.values()):
        print(f"{causes[cause]} for {cause}")
    raise SystemExit(bool(counts["wrong"] or counts["traceback"]))


if __name__ == "__main__":
    main()
