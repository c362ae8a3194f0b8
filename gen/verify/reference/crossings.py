"""Finds where a step first crosses a surface."""

import math
from itertools import pairwise
from typing import NamedTuple

from .arithmetic import Vector
from .formulas import Formulas
from .stepping import Stepper

NEAR_START = 1e-6, 1e-4, 3e-3, 0.03  # shares of a step, where a rebound may be brief


class Reached(NamedTuple):
    """A point of a step."""

    t: float
    y: Vector
    surfaces: Vector


def crossed(formulas: Formulas, surfaces: Vector) -> list[int]:
    """The switches that are not at their held values."""
    held = formulas.held
    return [k for k, x in enumerate(surfaces) if formulas.value_of(k, x) != held[k]]


def _margin(formulas: Formulas, switch: int, surface: float) -> float:
    held = formulas.held[switch]
    if formulas.floors[switch]:
        return min(surface - held, held + 1 - surface)
    return held * surface


def _is_resolved(formulas: Formulas, switch: int, scan: Vector) -> bool:
    """Whether a surface is smooth on a scan, and cannot cross and return between its points."""
    spread, changes = max(scan) - min(scan), scan
    if not all(map(math.isfinite, scan)) or spread <= 1e-10 * abs(scan[0]):
        return True
    for _ in range(4):
        changes = [b - a for a, b in pairwise(changes)]
    margins = [_margin(formulas, switch, surface) for surface in scan]
    # A parabola through the last three points shows a turn in the first or the last gap.
    for a, b, c in (margins[2::-1], margins[-3:]):
        turning = c < b and 3 * c - 4 * b + a > 0
        if turning and 0 < c < 0.2 * spread:
            return False
    dips = (
        a > b < c and 0 < b < 0.3 * spread
        for a, b, c in zip(margins, margins[1:], margins[2:], strict=False)
    )
    return max(map(abs, changes)) < 0.03 * spread and not any(dips)


def scanned(
    start: Stepper, h: float, end: Vector, points: int, briefest: float
) -> float | None:
    """The share of a step by which a surface seems crossed, or 1. None if it is too long to tell."""
    equations = start.equations
    formulas, slope = equations.formulas, equations.rates(start.t + h, end)
    shares = [k / points for k in range(points + 1)]
    scan = {
        share: equations.surfaces(
            start.t + share * h, start.between(h, end, slope, share)
        )
        for share in (*shares, *NEAR_START)
    }
    equations.spend(40 * points * len(formulas.held))
    columns = enumerate(zip(*(scan[share] for share in shares), strict=True))
    if abs(h) > briefest and not all(
        switch in equations.contacts.stuck
        or _is_resolved(formulas, switch, list(column))
        for switch, column in columns
    ):
        return None
    moved = (share for share in sorted(scan) if start.t + share * h != start.t)
    return next((share for share in moved if crossed(formulas, scan[share])), 1.0)


def reached(start: Stepper, t: float, stiff: bool) -> Reached | None:
    step = start.step(t - start.t, stiff)
    return step and Reached(t, step.y, start.equations.surfaces(t, step.y))


def first_crossing(
    start: Stepper, low: Reached, high: Reached, stiff: bool
) -> Reached | None:
    """The point just past a crossing, by the Illinois form of false position."""
    formulas = start.equations.formulas
    width = 1e-14 * abs(high.t - low.t) + 2 * math.ulp(high.t)
    weights, last = [1.0, 1.0], -1
    while (gap := abs(high.t - low.t)) > width:
        shares = []
        for k in crossed(formulas, high.surfaces):
            held, a, b = formulas.held[k], low.surfaces[k], high.surfaces[k]
            edge = (held + (b > held)) * formulas.floors[k]
            a, b = weights[0] * (a - edge), weights[1] * (b - edge)
            shares.append(a / (a - b) if a * b <= 0 and a else 0.5)
        least = 0.5 * width / gap
        share = min(max(min(shares), least), 1 - least)
        middle = reached(start, low.t + share * (high.t - low.t), stiff)
        if middle is None:
            return None
        side = int(bool(crossed(formulas, middle.surfaces)))
        low, high = (low, middle) if side else (middle, high)
        weights[side] = 1.0
        weights[1 - side] /= 2 if side == last else 1
        last = side
    return high
