"""The worst member's error in large populations, against closed forms.

An error is the largest of any state or sensitivity at any output time, as a share of its own peak
and in tolerances. The exit status is 1 if one is beyond ALLOWED, or if a member fails or is warned of.
"""

import argparse
import sys
import warnings
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
import odesmith

from .families import FAMILIES, Array, Family
from .timing import markdown

ALLOWED = 1000
TOLERANCES = None, 1e-6, 1e-3  # the first is the default
DEFAULT_RTOL = 1e-8
CHUNK = 10_000  # members in one batch
OUTPUTS = 25
# The times at which a peak is sought, as shares of the span: all through it, and its first moments.
SURVEY = np.union1d(np.linspace(0, 1, 60), np.geomspace(1e-7, 0.02, 16))
# Within a share of the time between jumps, an output may lie on either side of one.
NEAR_A_JUMP = 0.01


@cache
def module_of(name: str) -> ModuleType:
    family = FAMILIES[name]
    nominal = {key: low for key, (low, _) in family.ranges.items()}
    return odesmith.build(odesmith.Model(**family.keys, parameters=nominal, order=1))


def closed_form(family: Family, t: Array, values: dict[str, Array]) -> dict[str, Array]:
    """Each state and each first derivative, by its name in a solution."""
    columns = {key: x[:, None] for key, x in values.items()}
    found = family.exact(t, **columns)
    for key, x in columns.items():
        stepped = family.exact(t, **(columns | {key: x * (1 + 1e-30j)}))
        found |= {f"d{y}/d{key}": z.imag / (1e-30 * x) for y, z in stepped.items()}
    return found


def worst_errors(
    name: str, members: int, seed: int = 0, **options: Any
) -> dict[tuple[float | None, int], tuple[float, str]]:
    """For each tolerance and order: the worst error, and where it is."""
    family, module = FAMILIES[name], module_of(name)
    rng, end = np.random.default_rng(seed), module.SPAN[1]
    worst = {(rtol, order): (0.0, "") for rtol in TOLERANCES for order in (0, 1)}
    for first in range(0, members, CHUNK):
        size = min(CHUNK, members - first)
        values = {
            key: np.exp(rng.uniform(np.log(low), np.log(high), size))
            for key, (low, high) in family.ranges.items()
        }
        t = np.append(np.sort(rng.uniform(0, end, OUTPUTS - 1)), end)
        exact = closed_form(family, np.append(t, end * SURVEY), values)
        columns = {key: x[:, None] for key, x in values.items()}
        clear = family.clearance(t, **columns) > NEAR_A_JUMP
        for rtol, order in worst:
            given = options | ({"rtol": rtol} if rtol else {})
            with warnings.catch_warnings(action="error"):
                batch = module.solve_batch(t, values, order, **given)
            for quantity in batch:
                peak = np.abs(exact[quantity]).max(axis=1) + 1e-300
                off = np.abs(batch[quantity] - exact[quantity][:, :OUTPUTS]) * clear
                errors = off.max(axis=1) / peak / (rtol or DEFAULT_RTOL)
                run = int(np.nan_to_num(errors, nan=np.inf).argmax())
                if not errors[run] <= worst[rtol, order][0]:
                    member = {key: float(x[run]) for key, x in values.items()}
                    error = float(errors[run]) if batch.ok[run] else np.inf
                    worst[rtol, order] = error, f"{quantity} with {member}"
    return worst


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", help=", ".join(FAMILIES))
    parser.add_argument("--members", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--method", default="auto")
    given = parser.parse_args()
    rows, passed = [], True
    for name in given.families or FAMILIES:
        worst = worst_errors(name, given.members, given.seed, method=given.method)
        rows.append([name, *(f"{error:.3g}" for error, _ in worst.values())])
        for (rtol, _), (error, where) in worst.items():
            if not error <= ALLOWED:
                print(f"{name}, rtol {rtol or DEFAULT_RTOL}: {error:.3g} in {where}")
                passed = False
    headings = [
        f"{rtol or 'Default'}, order {k}" for rtol in TOLERANCES for k in (0, 1)
    ]
    print(markdown(["Family", *headings], rows))
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
