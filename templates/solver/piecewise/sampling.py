"""Samples the surfaces in a window of a step, and fits a Chebyshev series to them."""

import numpy as np

from ..backend.arrays import Floats
from ..backend.kernels import compiled
from ..core.system import TRIAL, System
from .switches import NODES, Switches, evaluate_surfaces, is_any_stuck

FRACTIONS = (1 - np.cos(np.linspace(0, np.pi, NODES))) / 2
TO_SERIES = np.linalg.inv(
    np.polynomial.chebyshev.chebvander(2 * FRACTIONS - 1, NODES - 1)
)


def evaluate_within(
    system: System,
    switches: Switches,
    work: object,
    t: float,
    h: float,
    time: float,
    whole: bool,
) -> None:
    """Evaluate the surfaces at some time in the step, which TRIAL is set to."""
    implicit = switches.implicit or is_any_stuck(switches)
    stop = system.shape.starts[3] if whole or implicit else system.shape.starts[1]
    system.stepper.interpolate(system, work, h, (time - t) / h, TRIAL, (0, stop))
    if implicit:
        system.rates.make_consistent(system, time, TRIAL)
    evaluate_surfaces(system, switches, time, TRIAL, 0)


def fit_series(samples: Floats, switch: int, series: Floats) -> None:
    TO_SERIES.dot(samples[:, switch], series)


@compiled(replaces=fit_series)
def fit_series_loop(samples: Floats, switch: int, series: Floats) -> None:
    for k in range(NODES):
        series[k] = 0.0
        for node in range(NODES):
            series[k] += TO_SERIES[k, node] * samples[node, switch]


def node_time(start: float, stop: float, node: int) -> float:
    return stop if node == NODES - 1 else start + FRACTIONS[node] * (stop - start)


def series_slope(series: Floats, share: float) -> float:
    """By the variable that runs from -1 to 1, at a share of the window."""
    x, before, now, total = 2 * share - 1, 0.0, 1.0, 0.0
    for k in range(1, NODES):
        total += k * series[k] * now
        before, now = now, 2 * x * now - before
    return total
