"""Known results, for a module whose methods all take a fixed step.

The step is halved until the solution settles. What is then left of its error is at most
a few times its last changes, and a known result must be within that.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytest

from .common import HAS_NUMBA, Verdict, module, request_for

LONGEST_LADDER = 2 ** np.arange(6, 18 if HAS_NUMBA else 14)  # steps over the run
USABLE = 1e-2  # the largest relative change that says anything


def check_refined(
    verdict: Verdict,
    name: str,
    t: Any,
    expected: Any,
    rtol: float,
    measure: Callable[[Any], Any] | None = None,
) -> None:
    """Compare a quantity at some times. `measure` gives it, if a solution does not."""
    request = {} if measure else request_for([name])
    length = abs(t[-1] - module.SPAN[0]) or 1.0
    size = np.abs(expected).max() or 1.0
    found: list[Any] = []
    doubt = np.full(len(t), np.inf)
    for count in LONGEST_LADDER:
        try:
            solution = module.solve(t, step=length / count, **request)
        except ValueError as refusal:
            verdict.note(f"{name} is left out: {refusal}")
            return
        except module.SolverError:  # a long step may be unstable
            found = []
            continue
        try:
            found.append(measure(solution) if measure else solution[name])
        except (ValueError, ArithmeticError):  # or leave the measure's domain
            found = []
            continue
        if len(found) > 2:
            changes = np.abs(np.diff(found[-3:], axis=0)).max(axis=0)
            doubt = np.maximum.accumulate(changes) / size
            # A long step can damp a motion to nothing, which would also look settled.
            errors = np.abs(found[-1] - expected) / size
            if max(doubt.max(), errors.max()) < rtol:
                break
    kept = (doubt < USABLE) & (len(found) > 2)
    verdict.note(f"the steps tried leave {name} unsettled" * (not kept.all()))
    if kept.any():
        what = [f"{name} at t = {time:.6g}" for time in t[kept]]
        allowed = rtol + 3 * doubt[kept]
        verdict.compare(
            what.__getitem__, found[-1][kept], expected[kept], size, allowed
        )


def skip_if_empty(verdict: Verdict) -> None:
    if not verdict.count:
        pytest.skip("no fixed step settles it; list dop853 or radau to check it")
