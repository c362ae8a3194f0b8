"""Seeded models with random errors, and their moments by Monte Carlo in plain NumPy."""

import numpy as np

from .support import model

SPAN, STEP = 4, 2e-3


def drawn_errors(rng, noisy):
    scale = 10 ** rng.uniform(-2.3, -1)
    errors = {
        "a": {"kind": "alpha", "size": rng.choice([0, 0.2, -0.3]), "sigma": scale},
        "b": {"kind": "beta", "state": "x", "sigma": scale / 2},
        "w": {"kind": "noise", "state": noisy, "intensity": scale**2 / 2},
    }
    kept = rng.permutation(list(errors))[: rng.integers(1, 4)]
    return {name: errors[name] for name in sorted(kept)}


def sampler(rng, errors, runs):
    """Draws one error, in opposite pairs so that the first order leaves the mean alone."""

    def draw(name):
        error, half = errors.get(name, {}), rng.standard_normal(runs // 2)
        std = error.get("sigma", error.get("intensity", 0) ** 0.5)
        return error.get("size", 0) + std * np.concatenate([half, -half])

    return draw


def drawn_oscillator(seed, runs):
    """A model, some times, and the perturbed system's states there, (T, n, runs)."""
    rng = np.random.default_rng(seed)
    errors, kind = drawn_errors(rng, "x'"), seed % 5
    c, edge, start = rng.uniform([0.1, -0.7, 0], [1.5, 0.1, 1]).round(2)
    start, lag = max(start, edge + 0.3), 0.03 * (kind == 4)
    text, force = [
        ("2*sin(x)", lambda x: 2 * np.sin(x)),
        (
            f"x + 3*min(x - {edge / 4}, 0)",
            lambda x: x + 3 * np.minimum(x - edge / 4, 0),
        ),
        (f"2*x + 0.3*(x < {edge})", lambda x: 2 * x + 0.3 * (x < edge)),
        ("2*x", lambda x: 2 * x),
        ("3*x + x^2/2", lambda x: 3 * x + x**2 / 2),
    ][kind]
    edge = min(edge, -0.1) if kind == 3 else edge
    events = [{"when": f"x < {edge}", "set": {"x'": "-0.7*x'"}}] * (kind == 3)
    gain = "(1 + a)" if "a" in errors else "1"
    described = model(
        "lag*x''' + " * bool(lag) + f"x'' + {c}*x' + {gain}*({text}) = 0",
        {"x": start, "x'": 0} | ({"x''": 0} if lag else {}),
        (0, SPAN),
        errors=errors | ({"lag": {"kind": "lambda", "size": lag}} if lag else {}),
        events=events,
    )
    draw = sampler(rng, errors, runs)
    a, z, found = draw("a"), np.zeros((2 + bool(lag), runs)), []
    z[0] = start + draw("b")

    def rates(z):
        pull = -c * z[1] - (1 + a) * force(z[0])
        return np.array([z[1], z[2], (pull - z[2]) / lag] if lag else [z[1], pull])

    for step in range(1, round(SPAN / STEP) + 1):
        z = z + STEP * rates(z + STEP / 2 * rates(z))
        if events:
            hit = np.flatnonzero((z[0] < edge) & (z[1] < 0))
            late = np.minimum((z[0, hit] - edge) / z[1, hit], STEP)
            z[0, hit] = edge - 0.7 * (z[0, hit] - edge)
            z[1, hit] = -0.7 * z[1, hit] - 1.7 * late * 2 * edge * (1 + a[hit])
        if "w" in errors:
            z[1] += draw("w") * STEP**0.5
        if step % 200 == 0:
            found.append(z[:2].copy())
    return described, np.linspace(0, SPAN, 11)[1:], np.array(found)


def drawn_map(seed, runs):
    """The same for a difference equation."""
    rng = np.random.default_rng(seed)
    errors = drawn_errors(rng, "x")
    r, edge, start = rng.uniform([0.5, -0.1, 0.3], [0.75, 0.3, 1]).round(3)
    text, step = [
        ("sin(x[n]) + 0.1", lambda x: np.sin(x) + 0.1),
        (f"max(x[n], {edge})", lambda x: np.maximum(x, edge)),
        (f"x[n] + 0.4*(x[n] < {edge})", lambda x: x + 0.4 * (x < edge)),
        ("mod(x[n] + 0.77, 1)", lambda x: np.mod(x + 0.77, 1)),
    ][seed % 4]
    gain = "(1 + a)" if "a" in errors else "1"
    described = model(
        f"x[n+1] = {r}*{gain}*({text})", {"x": start}, (0, 10), errors=errors
    )
    draw = sampler(rng, errors, runs)
    a, found = draw("a"), [start + draw("b")]
    for _ in range(10):
        found.append(r * (1 + a) * step(found[-1]) + draw("w"))
    return described, np.arange(1, 11), np.array(found[1:])[:, None]
