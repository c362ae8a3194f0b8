"""Seeded nonlinear structures in any units, with their reductions' true errors by SciPy."""

from math import prod

import numpy as np
import odesmith
from scipy.integrate import solve_ivp


class Structure:
    """Drawn in its modes q, each of unit mass. The model has the coordinates y = mix q."""

    def __init__(self, seed, stiff=False):
        rng = self.rng = np.random.default_rng(seed)
        n = self.n = int(rng.integers(2, 6))
        w = [1.0]
        while len(w) < n:
            a, b = rng.choice(w, 2)
            tuned = rng.choice([2 * a, 3 * a, a / 2, a + b, abs(a - b), (a + b) / 2])
            new = tuned * rng.normal(1, 0.005) if rng.random() < 0.6 else 0
            new = new if 0.2 < new < 30 else 10 ** rng.uniform(-0.3, 1.4)
            w += [new] * bool(min(abs(new - old) for old in w) > 0.02)
        self.end = rng.uniform(20, 100)
        if stiff:
            w[-1], self.end = rng.uniform(1600, 2500), 20.0
        self.kept = sorted(np.argsort(np.argsort(w))[: rng.integers(1, min(n, 3))])
        self.w = w = np.sort(w)
        kept = np.isin(np.arange(n), self.kept)
        self.c = 10 ** rng.uniform(-3, -1, n) * (rng.random(n) < 0.7)
        # The potential's terms: a coefficient and the modes that it multiplies.
        self.terms = [(rng.uniform(0, 0.1), (k,) * 4) for k in range(n)]
        strength = 10 ** rng.uniform(-1.5, 0.3)
        for _ in range(2 * n):
            ks = (rng.choice(self.kept), *rng.integers(0, n, rng.integers(2, 4)))
            size = np.prod(w[list(ks)]) / w[self.kept].max() ** len(ks)
            self.terms.append(
                (strength * rng.normal() * min(size, w[list(ks)].max() ** 2) * 0.3, ks)
            )
        seeds = (
            10 ** rng.uniform(-7, -2.3, n) / np.maximum(w, 1) * (rng.random(n) < 0.7)
        )
        self.start = np.where(kept, rng.uniform(0.3, 1, n) / np.maximum(w, 1), seeds)
        self.load = (
            np.where(kept, 0.05, 0.002) * rng.normal(size=n) * (rng.random() < 0.4)
        )
        self.pace = rng.uniform(0.5, 3)
        self.mix = np.eye(n)
        if rng.random() < 0.5:
            self.mix = np.linalg.qr(rng.normal(size=(n, n)))[0]
        elif rng.random() < 0.3:
            self.mix += 0.3 * rng.normal(size=(n, n))

    def model(self, decades=0):
        """With the units of each coordinate, time and energy changed by up to `decades`."""
        n, w = self.n, self.w
        *lengths, time, energy = 10 ** self.rng.uniform(-decades, decades, n + 2)
        mix = np.array(lengths)[:, None] * self.mix
        unmix = np.linalg.inv(mix)
        mass = energy * time**2 * unmix.T @ unmix
        mass = (mass + mass.T) / 2
        if abs(self.mix @ self.mix.T - np.eye(n)).max() < 1e-12:
            mass = np.diag(mass.diagonal())

        def combined(weights, name):
            return " + ".join(
                f"({a:.17g})*{name.format(k)}" for k, a in enumerate(weights) if a
            )

        definitions = {}
        for k in range(n):
            definitions[f"u{k}"] = combined(unmix[k], "y{}")
            definitions[f"v{k}"] = combined(time * unmix[k], "y{}'")
            forces = [f"{w[k] ** 2:.17g}*u{k} + {self.c[k]:.17g}*v{k}"]
            forces += [f"({-self.load[k]:.17g})*sin({self.pace / time:.17g}*t)"]
            for a, ks in self.terms:
                forces += [
                    "*".join([f"({a:.17g})", *(f"u{j}" for j in ks[:i] + ks[i + 1 :])])
                    for i in range(len(ks))
                    if ks[i] == k
                ]
            definitions[f"f{k}"] = " + ".join(forces)
        acceleration = "y{}''"
        return odesmith.Model(
            equations=[
                f"{combined(mass[k], acceleration)} + {combined(energy * unmix[:, k], 'f{}')} = 0"
                for k in range(n)
            ],
            definitions=definitions,
            initial={f"y{k}": y for k, y in enumerate((mix @ self.start).tolist())}
            | {f"y{k}'": 0 for k in range(n)},
            span=(0, float(self.end * time)),
        )

    def solve(self, free, start):
        """The modes' positions, with those that are not `free` held at rest."""
        n, mask = self.n, np.isin(np.arange(self.n), free)

        def rates(t, x):
            q, v = x[:n], x[n:]
            force = self.load * np.sin(self.pace * t) - self.w**2 * q - self.c * v
            values = q.tolist()
            for a, ks in self.terms:
                for i, k in enumerate(ks):
                    force[k] -= a * prod(values[j] for j in ks[:i] + ks[i + 1 :])
            return np.concatenate([v, force * mask])

        def escaped(t, x):
            return np.abs(x[:n]).max() - 10

        escaped.terminal = True
        t = np.linspace(0, self.end, 4001)
        x = np.append(start * mask, np.zeros(n))
        found = solve_ivp(
            rates, t[[0, -1]], x, "DOP853", t, events=escaped, rtol=1e-8, atol=1e-11
        )
        return found.y[:n] if found.status == 0 else np.full((n, len(t)), np.inf)

    def error(self):
        """The reduced solution's greatest distance from the whole one, over its own peak."""
        reduced = self.solve(self.kept, self.start)
        if np.isinf(reduced).any():
            return np.inf
        gaps = self.solve(range(self.n), self.start) - reduced
        return (
            np.linalg.norm(gaps, axis=0).max() / np.linalg.norm(reduced, axis=0).max()
        )

    def check(self, decades=0):
        return odesmith.reduce_modes(
            self.model(decades), [int(k) + 1 for k in self.kept]
        ).check()
