"""Families of models that have closed forms, and how their members are drawn.

A closed form takes the times (T,) and each parameter as a column (N, 1), and gives each state as
(N, T). It is analytic in the parameters, so a complex step gives its derivatives to rounding.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class Family:
    keys: dict[str, Any]  # of the model, without its parameters
    ranges: dict[str, tuple[float, float]]  # each parameter is log-uniform in its own
    exact: Callable[..., dict[str, Array]]
    # Each output's distance from a jump whose time a parameter moves, in the time between jumps.
    clearance: Callable[..., Array] = field(default=lambda t, **_: np.ones_like(t))


def doses(t: Array, ka: Array, ke: Array, dose: Array, lag: Array) -> dict[str, Array]:
    gut = central = 0 * t * ka
    for given in range(0, 240, 24):
        since = np.where(t > given + lag.real, t - given - lag, 0.0)
        gut = gut + dose * np.exp(-ka * since) * (since != 0)
        central = central + dose * ka / (ka - ke) * (
            np.exp(-ke * since) - np.exp(-ka * since)
        )
    return {"gut": gut, "central": central}


def step(t: Array, a: Array, P: Array, u: Array) -> dict[str, Array]:
    since = np.where(t > 3 * P.real, t - 3 * P, 0.0)
    return {"x": 1 - np.exp(-a * t) + (u - 1) * (1 - np.exp(-a * since))}


def ringing(t: Array, w: Array, z: Array, x: Array, v: Array) -> tuple[Array, Array]:
    """A free oscillator's position and velocity, from x and v."""
    decay, turn = z * w, w * np.sqrt(1 - z * z)
    cos, sin = np.cos(turn * t), np.sin(turn * t) / turn
    return (
        np.exp(-decay * t) * (x * cos + (v + decay * x) * sin),
        np.exp(-decay * t) * (v * cos - (w * w * x + decay * v) * sin),
    )


def oscillator(t: Array, w: Array, z: Array, F: Array, f: Array) -> dict[str, Array]:
    size = F / ((w * w - f * f) ** 2 + (2 * z * w * f) ** 2)
    a, b = size * (w * w - f * f), size * 2 * z * w * f
    x, v = ringing(t, w, z, -a, -f * b)
    cos, sin = np.cos(f * t), np.sin(f * t)
    return {"x": x + a * cos + b * sin, "x'": v + f * (b * cos - a * sin)}


def lagging(t: Array, a: Array, w: Array) -> Array:
    """The solution of x' = a*(cos(w*t) - x) from 0."""
    wave = a * (np.cos(w * t) - np.exp(-a * t)) + w * np.sin(w * t)
    return np.asarray(a * wave / (a * a + w * w))


def forcing(t: Array, A: Array, w: Array) -> dict[str, Array]:
    return {"x": A * np.sin(w * t) / w}


def chain(t: Array, k: Array, dose: Array) -> dict[str, Array]:
    return {
        f"x{n}": dose * (k * t) ** n / math.factorial(n) * np.exp(-k * t)
        for n in range(8)
    }


def stiff(t: Array, fast: Array, slow: Array, w: Array) -> dict[str, Array]:
    x = lagging(t, fast, w)
    return {"x": x, "y": (fast * lagging(t, slow, w) - slow * x) / (fast - slow)}


def impacts(t: Array, w: Array, z: Array) -> tuple[Array, Array, Array]:
    """The first one's time, the time between two, and how many such times have passed since."""
    between = np.pi / (w * np.sqrt(1 - z * z))
    first = between * (0.5 + np.arcsin(z) / np.pi)
    return first, between, ((t - first) / between).real


def bouncing(t: Array, w: Array, z: Array, e: Array, h: Array) -> dict[str, Array]:
    """The free motion, reflected and scaled at each impact."""
    factor = (-1) ** (count := np.floor(impacts(t, w, z)[2]) + 1) * e**count
    x, v = ringing(t, w, z, h, 0 * h)
    return {"x": factor * x, "x'": factor * v}


def trough(t: Array, r: Array, seed: Array) -> dict[str, Array]:
    return {"x": seed * np.exp(r * t * (t / 2 - 5))}


def from_whole(x: Array) -> Array:
    return np.asarray(np.abs(x - np.round(x)))


FAMILIES = {
    "doses": Family(
        {
            "span": (0, 240),
            "equations": ["gut' = -ka*gut", "central' = ka*gut - ke*central"],
            "initial": {"gut": 0, "central": 0},
            "events": [{"every": 24, "from": "lag", "set": {"gut": "gut + dose"}}],
        },
        {"ka": (0.5, 4), "ke": (0.02, 0.3), "dose": (1e-9, 1e3), "lag": (0.05, 0.5)},
        doses,
    ),
    "steps": Family(
        {
            "span": (0, 120),
            "equations": ["x' = a*(if(t < 3*P, 1, u) - x)"],
            "initial": {"x": 0},
        },
        {"a": (0.1, 3), "P": (5, 25), "u": (2, 100)},
        step,
    ),
    "oscillators": Family(
        {
            "span": (0, 20),
            "equations": ["x'' + 2*z*w*x' + w^2*x = F*cos(f*t)"],
            "initial": {"x": 0, "x'": 0},
        },
        {"w": (0.5, 5), "z": (0.02, 0.9), "F": (1e-6, 1e6), "f": (0.2, 3)},
        oscillator,
    ),
    "integrals": Family(
        {"span": (0, 20), "equations": ["x' = A*cos(w*t)"], "initial": {"x": 0}},
        {"A": (1e-12, 1e3), "w": (0.3, 20)},
        forcing,
    ),
    "chains": Family(
        {
            "span": (0, 20),
            "equations": [
                "x0' = -k*x0",
                *(f"x{n}' = k*(x{n - 1} - x{n})" for n in range(1, 8)),
            ],
            "initial": {"x0": "dose", **{f"x{n}": 0 for n in range(1, 8)}},
        },
        {"k": (0.01, 2), "dose": (1e-12, 1e6)},
        chain,
    ),
    "stiff": Family(
        {
            "span": (0, 10),
            "equations": ["x' = fast*(cos(w*t) - x)", "y' = slow*(x - y)"],
            "initial": {"x": 0, "y": 0},
        },
        {"fast": (10, 1e6), "slow": (0.1, 3), "w": (0.3, 3)},
        stiff,
    ),
    "bouncing": Family(
        {
            "span": (0, 10),
            "equations": ["x'' + 2*z*w*x' + w^2*x = 0"],
            "initial": {"x": "h", "x'": 0},
            "events": [{"when": "x < 0", "set": {"x'": "-e*x'"}}],
        },
        {"w": (0.5, 3), "z": (0.005, 0.2), "e": (0.5, 0.99), "h": (1e-6, 1e3)},
        bouncing,
        lambda t, w, z, **_: from_whole(impacts(t, w, z)[2]),
    ),
    "troughs": Family(
        {"span": (0, 10), "equations": ["x' = r*(t - 5)*x"], "initial": {"x": "seed"}},
        {"r": (0.1, 8), "seed": (1e-9, 1e9)},
        trough,
    ),
}
