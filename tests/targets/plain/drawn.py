"""Solves a drawn model with the plain module and with the full one. The results must agree.

`python -m tests.targets.plain.drawn 0 500` tries a range of seeds, and names those where they do not.
"""

import random
import sys
import warnings
from collections import Counter

import numpy as np
import odesmith

from ...invariance import ALLOWED, END, Writer

SCHEMES = "rk4", "euler", "trapezoid", "theta", "adams4", "bdf3"
TO_ROUNDING = 1e-9  # of a quantity's peak, after a hundred steps and their crossings
# What the docs say that the plain module stops at, and the full one solves.
REFUSALS = "sticks", "does not locate", "finds no solution near here"


def quantities(module, writer, times, options):
    """Each state and measure without its units, beside its derivatives by k."""
    with warnings.catch_warnings(action="error"):
        sol = module.solve(times, wrt=["k"], **options)
    found = {"events": np.array([[sum(e.kind == "event" for e in sol.events)]])}
    for name, unit in (writer.units | writer.measure_units).items():
        labels = (name, f"d{name}/dk", f"d2{name}/dk/dk")[: options["order"] + 1]
        source = sol if name in writer.units else sol.measures
        try:
            with warnings.catch_warnings(action="error"):
                found[name] = (
                    np.reshape([source[k] for k in labels], (len(labels), -1)) / unit
                )
        except RuntimeWarning:
            found[name] = None
    return found


def outcome(seed, fixed=False):
    """Gives "same"; "refused", if the full module is too, or as the docs say; or what differs."""
    pick = random.Random(f"{seed} targets")
    changes = pick.sample(
        ["states", "time", "constants", "conditions"], pick.randint(0, 2)
    )
    writer = Writer(seed, changes)
    options, keys = {"order": pick.choice([0, 1, 2, 2])}, writer.keys | {"order": 2}
    if fixed:
        options |= {"method": pick.choice(SCHEMES), "step": 0.0437 * writer.tick}
        keys["methods"] = [options["method"]]
        # Where a state has settled, rounding decides how often an extreme cuts a step.
        keys["measures"] = {
            k: m for k, m in keys["measures"].items() if {"integral", "value"} & {*m}
        }
        writer.measure_units = {k: writer.measure_units[k] for k in keys["measures"]}
        options["order"] *= bool(keys["events"])
    drawn = [round(pick.uniform(0.1, END), 3) + 7e-4 for _ in range(5)]
    times = (
        np.unique([*writer.instants, *(x for x in drawn if x < END), END]) * writer.tick
    )
    model, found = odesmith.Model(**keys), []
    for target, own in ("full", {"backend": "numpy", "max_steps": 3000}), ("plain", {}):
        try:
            module = odesmith.build(model, target=target)
            found.append(quantities(module, writer, times, options | own))
        except (RuntimeError, RuntimeWarning, ValueError) as error:
            if target == "full" or any(words in str(error) for words in REFUSALS):
                return "refused"
            return f"only the plain module gives {type(error).__name__}: {error}"
    full, plain = found
    for name, expected in full.items():
        if expected is not None and plain[name] is None:
            return f"{name} is warned of in only the plain module"
        if expected is not None:
            peaks = np.maximum(np.abs(expected).max(axis=1, keepdims=True), 0.1)
            errors = (np.abs(plain[name] - expected) / peaks).max(axis=1)
            if not errors.max() <= (TO_ROUNDING if fixed else ALLOWED):
                return f"{name} and its derivatives differ by {errors} with {options}"
    return "same"


if __name__ == "__main__":
    counts = Counter()
    for number in range(int(sys.argv[1]), int(sys.argv[2])):
        said = outcome(number, "fixed" in sys.argv)
        counts[said if said in ("same", "refused") else "different"] += 1
        if said not in ("same", "refused"):
            print(number, said, flush=True)
    print(dict(counts))
    sys.exit(int("different" in counts))
