"""The error budget against its definition."""

import warnings
from itertools import pairwise
from typing import Any

import numpy as np
import pytest

from .common import Verdict, module
from .generated import ERRORS
from .survey import START, accurate, baseline, course


def budget_at(t: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return module.error_budget(
                t, method=course().method, rtol=1e-12, atol=1e-12 * course().sizes
            )
        except ValueError as error:
            pytest.skip(f"the module refuses it: {error}")
        except module.SolverError as error:
            if "one-sided" not in error.cause:
                raise
            pytest.skip(f"it does not exist: {error.cause}")


def gathered_kicks(state: str, t: float) -> tuple[Any, Any]:
    """Noise is many small kicks: sum their first and second effects at `t`, by quadrature."""
    if module.PROBLEM.discrete:
        times = np.arange(START + 1, t + 1)
        weights = np.ones(len(times))
    else:
        # A stiff model remembers only the last moments before t, or before an event.
        edges = {START, t, *(event.t for event in accurate(t).events)}
        layers = 4.0 ** -np.arange(1, 16 if course().method == "radau" else 2)
        edges |= {
            b - (b - a) * k
            for a, b in pairwise(sorted(edges, key=lambda s: abs(s - START)))
            for k in (0.5, 0.75, *layers)
        }
        nodes, unit = np.polynomial.legendre.leggauss(8)
        pieces = np.array(list(pairwise(sorted(edges, key=lambda s: abs(s - START)))))
        times = (pieces[:, :1] + np.diff(pieces) * (nodes + 1) / 2).ravel()
        weights = (np.abs(np.diff(pieces)) * unit / 2).ravel()
    column = module.free_rows().index(module.STATES.index(state))
    variance = bias = np.zeros(len(module.STATES))
    for time, x, weight in zip(times, accurate(times).x, weights, strict=True):
        kicked = module.restarted(
            time,
            x,
            t,
            None,
            module.ORDER,
            course().method,
            rtol=1e-8,
            atol=1e-10 * course().sizes,
        )
        variance = variance + weight * kicked.dx[-1, :, column] ** 2
        bias = bias + (
            weight * kicked.d2x[-1, :, column, column] / 2 if module.ORDER > 1 else 0
        )
    return variance, bias


def test_budget(verdict: Verdict) -> None:
    """Error budget."""
    base, doubt, _ = baseline()
    wrt = [name for name, error in ERRORS.items() if error[0] in ("alpha", "beta")]
    steps = accurate(base.t[2]).stats["steps"]
    # Quadrature needs a time that is short beside the solution's own.
    t = (
        base.t[2]
        if module.PROBLEM.discrete or steps < 30
        else START + (base.t[2] - START) * 30 / steps
    )
    budget, found = budget_at(t), accurate(t, order=module.ORDER, wrt=wrt)
    floor = (
        1e-9
        * (
            np.abs(budget.bias[0] / course().sizes) + budget.std[0] / course().sizes
        ).max()
        * course().sizes
        + 1e-290
    )
    for name, (kind, size, sigma, state, intensity) in ERRORS.items():
        if kind == "noise":
            variance, bias = (intensity * part for part in gathered_kicks(state, t))
        elif kind == "lambda":
            continue
        else:
            first = found.dx[0, :, wrt.index(name)]
            variance, bias = (sigma * first) ** 2, size * first
            for other in wrt if module.ORDER > 1 else ():
                second = found.d2x[0, :, wrt.index(name), wrt.index(other)]
                bias = (
                    bias
                    + second
                    * (size * ERRORS[other][1] + sigma**2 * (other == name))
                    / 2
                )
        allowed = (1e-3 if kind == "noise" else 1e-7) + 30 * doubt
        for label, got, expected in (
            ("bias", budget.biases[name][0], bias),
            ("spread", np.sqrt(np.abs(budget.variances[name][0])), np.sqrt(variance)),
        ):
            what = [f"the {label} of {x} from {name}" for x in module.STATES]
            scale = (
                np.abs(expected)
                + 1e-3 * np.abs(expected / course().sizes).max() * course().sizes
                + floor / allowed
            )
            verdict.compare(what.__getitem__, got, expected, scale, allowed)
    total = np.sqrt(np.abs(sum(budget.variances.values())))
    verdict.compare("the whole spread", budget.std, total, total + floor, 1e-9)
