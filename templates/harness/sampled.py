"""The model's functions against its own equations, at sample points."""

from collections import defaultdict
from typing import Any

import numpy as np
import pytest

from .common import Verdict, module, numbers
from .generated import SAMPLES


def check_samples(key: str, order: int, verdict: Verdict) -> None:
    program, rows = getattr(module.PROBLEM, key), module.PROBLEM.rows
    names = [*rows, *module.INPUTS]
    table = (np.arange(program.size)[:, None], program.first, program.second)[order]
    for t, variables, listed, held in SAMPLES[key]:
        point, groups, weights = numbers(variables, 3).T
        inputs = np.concatenate(
            [np.resize(point[len(rows) :], len(module.INPUTS)), held]
        )
        results = module.evaluate(program, t, point[: len(rows)], inputs, order)[order]
        got: dict[Any, float] = defaultdict(float)
        for (row, *by), value in zip(table.tolist(), results, strict=True):
            along = sorted(groups[by])
            if -1 not in along:
                # A mixed derivative within one group stands for two equal terms.
                twice = order == 2 and by[0] != by[1] and along[0] == along[1]
                got[row, *along] += value * weights[by].prod() * (2 if twice else 1)
        expected = {
            (row, *along[:order]): (value, allowed)
            for row, *along, value, allowed in numbers(listed, 5).tolist()
            if 2 - along.count(-1) == order
        }
        for row, *along in {**got, **expected}:
            value, allowed = expected.get((row, *along), (0.0, 1e-290))
            by = " and ".join(names[np.argmax(groups == group)] for group in along)
            what = (
                f"{program.function.__name__} at f[{int(row)}]"
                + f", scaled derivative by {by}," * bool(by)
            )
            # A zero is measured against the terms that cancel in it.
            size = abs(value) if abs(value) > allowed else 1e13 * allowed
            verdict.compare(what, got[row, *along], value, size, allowed / size)


def test_equations(verdict: Verdict) -> None:
    """Equations at sample points."""
    check_samples("equations", 0, verdict)


@pytest.mark.parametrize(
    "order", range(1, max(module.ORDER, 1) + 1), ids="order {}".format
)
def test_derivatives(order: int, verdict: Verdict) -> None:
    """Their derivatives."""
    check_samples("equations", order, verdict)


def test_initial_values(verdict: Verdict) -> None:
    """Initial values and their derivatives."""
    for order in range(module.ORDER + 1):
        check_samples("starts", order, verdict)
