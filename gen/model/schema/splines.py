"""The cubics of a table, in plain floats.

A module has SciPy make its own. These are what its harness expects, so they share no code
with that, and have the same bits on every machine.
"""

from collections.abc import Sequence
from itertools import pairwise

Cubic = tuple[float, float, float, float]  # in powers of the distance from its left end


def cubics(x: Sequence[float], y: Sequence[float], kind: str) -> list[Cubic]:
    widths = [b - a for a, b in pairwise(x)]
    chords = [(b - a) / h for (a, b), h in zip(pairwise(y), widths, strict=True)]
    if kind in ("step", "linear") or len(x) == 2:
        return [
            (a, m * (kind != "step"), 0.0, 0.0) for a, m in zip(y, chords, strict=False)
        ]
    slopes = (_spline_slopes if kind == "cubic" else _monotone_slopes)(widths, chords)
    return [
        (a, s, (3 * m - 2 * s - t) / h, (s + t - 2 * m) / (h * h))
        for a, m, h, (s, t) in zip(y, chords, widths, pairwise(slopes), strict=False)
    ]


def _parabola_slope(h: Sequence[float], m: Sequence[float]) -> float:
    """At the first of three points."""
    return ((2 * h[0] + h[1]) * m[0] - h[0] * m[1]) / (h[0] + h[1])


def _spline_slopes(h: list[float], m: list[float]) -> list[float]:
    """The second and the last but one points are not knots. See de Boor, chapter 4."""
    if len(h) == 2:
        middle = (h[1] * m[0] + h[0] * m[1]) / (h[0] + h[1])
        return [2 * m[0] - middle, middle, 2 * m[1] - middle]

    def end(h: list[float], m: list[float]) -> tuple[float, float, float]:
        both = h[0] + h[1]
        return h[1], both, ((h[0] + 2 * both) * h[1] * m[0] + h[0] * h[0] * m[1]) / both

    first, (own, before, right) = end(h, m), end(h[::-1], m[::-1])
    rows = [
        (0.0, *first),
        *(
            (b, 2 * (a + b), a, 3 * (b * p + a * q))
            for (a, b), (p, q) in zip(pairwise(h), pairwise(m), strict=True)
        ),
        (before, own, 0.0, right),
    ]
    reduced = [(0.0, 0.0)]
    for below, pivot, above, value in rows:
        pivot -= below * reduced[-1][0]
        reduced.append((above / pivot, (value - below * reduced[-1][1]) / pivot))
    slopes = [0.0]
    for above, value in reduced[:0:-1]:
        slopes.append(value - above * slopes[-1])
    return slopes[:0:-1]


def _monotone_slopes(h: list[float], m: list[float]) -> list[float]:
    """Fritsch and Butland's weighted harmonic means, with Moler's ends."""

    def end(h: list[float], m: list[float]) -> float:
        slope = _parabola_slope(h, m)
        if slope * m[0] <= 0:
            return 0.0
        return 3 * m[0] if m[0] * m[1] <= 0 and abs(slope) > 3 * abs(m[0]) else slope

    inner = [
        3 * (a + b) / ((a + 2 * b) / p + (2 * a + b) / q) if p * q > 0 else 0.0
        for (a, b), (p, q) in zip(pairwise(h), pairwise(m), strict=True)
    ]
    return [end(h, m), *inner, end(h[::-1], m[::-1])]
