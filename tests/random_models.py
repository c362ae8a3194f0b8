"""Draws models with switches, events, lags and noise, and solves them without odesmith.

Formulas are written so that Python can read them too. `python -m tests.random_models 0 1000`
tries a range of seeds, and names those whose results are wrong with no message.
"""

import random
import sys
import warnings
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import odesmith
from scipy.integrate import solve_ivp

END = 4.0
NAMES = {"sin": np.sin, "cos": np.cos, "tanh": np.tanh, "exp": np.exp}


@dataclass
class Drawn:
    """Rates in which `(S0)`, `(S1)`... stand for whether each of `surfaces` is positive."""

    rates: dict
    initial: dict
    k: float
    times: np.ndarray
    surfaces: list = field(default_factory=list)
    # A surface, the state that it sets, and the new value.
    threshold: tuple | None = None
    dose: tuple | None = None  # a period, a state, and what is added
    lag: float = 0.0  # on the state z
    sigma: float = 0.0  # of the error a
    size: float = 0.0
    noise: float = 0.0  # on the first state

    def model(self):
        def text(formula):
            for number, surface in enumerate(self.surfaces):
                formula = formula.replace(f"(S{number})", f"if({surface} > 0, 1, 0)")
            return formula.replace("**", "^")

        errors = {"a": {"kind": "alpha", "size": self.size, "sigma": self.sigma}}
        events = []
        if self.lag:
            errors["e"] = {"kind": "lambda", "size": self.lag}
        if self.noise:
            errors["q"] = {"kind": "noise", "state": "x", "intensity": self.noise}
        if self.threshold:
            surface, state, value = self.threshold
            events.append({"when": f"{surface} > 0", "set": {state: value}})
        if self.dose:
            period, state, amount = self.dose
            events.append(
                {
                    "when": f"mod(t, {period}) == 0",
                    "set": {state: f"{state} + {amount}"},
                }
            )
        return odesmith.Model(
            equations=[
                f"{'e*' * (x == 'z')}{x}' = {text(rate)}"
                for x, rate in self.rates.items()
            ],
            initial=self.initial,
            span=(0, END),
            parameters={"k": self.k},
            errors=errors,
            events=events,
        )

    def __post_init__(self):
        self.codes = {}

    def value(self, formula, t, states, sides=(), **inputs):
        if formula not in self.codes:
            self.codes[formula] = compile(formula, "<drawn>", "eval")
        scope = {
            "t": t,
            "k": self.k,
            "a": 0.0,
            **inputs,
            **dict(zip(self.rates, states, strict=False)),
        }
        return eval(
            self.codes[formula],
            NAMES,
            scope | {f"S{n}": side for n, side in enumerate(sides)},
        )

    def whole(self, t, states, lag, inputs):
        """With no lag, z is algebraic: its rate has the form target - z."""
        if "z" in self.rates and not lag:
            states = list(states[: len(self.rates) - 1])
            return [*states, self.value(self.rates["z"], t, [*states, 0.0], **inputs)]
        return list(states)

    def slopes(self, t, states, sides, lag, inputs):
        states = self.whole(t, states, lag, inputs)
        found = [
            self.value(rate, t, states, sides, **inputs) + 0 * states[0]
            for rate in self.rates.values()
        ]
        if "z" in self.rates:
            found[-1] = found[-1] / lag if lag else 0 * found[-1]
        return np.array(found)

    def dose_times(self):
        return (
            self.dose[0] * np.arange(1, int(END / self.dose[0] + 1e-9) + 1)
            if self.dose
            else np.zeros(0)
        )


def draw(seed):
    """The seed's remainder by 3 says what is asked: a solution, a lag's error, or a budget."""
    pick = random.Random(seed)

    def number(low, high):
        return round(pick.uniform(low, high), 2)

    def state():
        return pick.choice(states)

    states = ["x", "y"][: pick.randint(1, 2)]
    rates = {
        x: f"-{number(0.1, 1.5)}*{x} + "
        + pick.choice(
            [
                "{0}*sin({1} + {2}*t)",
                "{0}*cos({2}*t) - {1}**3/5",
                "{0}*tanh({2}*{1})",
                "{0}/(1 + {1}**2)",
            ]
        ).format(number(-2, 2), state(), number(0.5, 3))
        for x in states
    }
    rates["x"] += " + (k + a)*" + pick.choice(["cos(t)", f"sin({state()})", "(1 - x)"])
    if "y" in states:
        turn = number(0, 3)
        rates["x"], rates["y"] = (
            rates["x"] + f" + {turn}*y",
            rates["y"] + f" - {turn}*x",
        )
    initial = {x: number(-1, 1) for x in states}
    drawn = Drawn(
        rates,
        initial,
        number(0.3, 1.5),
        np.sort([pick.uniform(0.05, END) for _ in range(4)]),
    )
    if seed % 3 == 1 or (seed % 3 == 2 and pick.random() < 0.3):
        drawn.lag = 10 ** number(-3, -2) if seed % 3 == 1 else 0.01
        rates["z"] = pick.choice(
            ["x - z", "sin(x) - z", f"tanh(2*x) + {number(0, 0.5)}*cos(t) - z"]
        )
        rates[state()] += f" - {number(0.2, 1)}*z"
        initial["z"] = number(-1, 1)
    for n in range(pick.randint(0, 2)):
        level = pick.choice(
            [
                f"{state()} - ({number(-0.6, 0.9)})",
                f"t - {number(0.5, 3.5)}",
                f"{state()} - k/3",
                f"sin({number(1, 5)}*t + 1)",
            ]
        )
        drawn.surfaces.append(level)
        rates[state()] += f" + {number(-1, 1)}*(S{n})" + pick.choice(
            ["", f"*({level})"]
        )
    if pick.random() < 0.4:
        x = state()
        drawn.threshold = f"{x} - ({number(0, 1.1)})", x, f"{x} - {number(0.2, 0.8)}*k"
    if pick.random() < 0.4:
        drawn.dose = pick.randint(3, 19) / 10, state(), number(-0.5, 0.5)
        # An output at a dose, within rounding.
        if seed % 3 == 0 and pick.random() < 0.5:
            drawn.times = np.sort([*drawn.times[1:], round(2 * drawn.dose[0], 1)])
    if seed % 3 == 2:
        drawn.sigma = pick.choice([0, 10 ** number(-2.3, -1.3)])
        drawn.noise = (
            10 ** number(-4.5, -3) if not drawn.sigma or pick.random() < 0.5 else 0
        )
        drawn.size = pick.choice([0, number(-0.2, 0.2)])
    return drawn


class UndecidedError(Exception):
    """The reference itself cannot say, as on a sliding surface."""


def by_scipy(drawn, lag=0.0, **inputs):
    """The states at the drawn times, with SciPy started afresh at each crossing and dose."""
    names = list(drawn.rates)
    surfaces = [*drawn.surfaces, *(drawn.threshold or ())[:1]]

    def level(n, t, x):
        return drawn.value(surfaces[n], t, drawn.whole(t, x, lag, inputs), **inputs)

    def crossing(n):
        def event(t, x):
            return level(n, t, x) + (1e-13 if sides[n] else -1e-13)

        event.terminal, event.direction = True, -1 if sides[n] else 1
        return event

    def follow_jump():
        """After a jump each surface is on the side where it is, and the threshold may fire."""
        for _ in range(20):
            before = list(sides)
            sides[:] = [level(n, t, x) > 0 for n in range(len(sides))]
            if not (drawn.threshold and sides[-1] and not before[-1]):
                return
            reset()
        raise UndecidedError

    def reset():
        x[names.index(drawn.threshold[1])] = drawn.value(
            drawn.threshold[2], t, x, **inputs
        )

    t, x, found = 0.0, np.array(list(drawn.initial.values()), float), []
    sides, crossings = [level(n, t, x) > 0 for n in range(len(surfaces))], 0
    if any(abs(level(n, t, x)) < 1e-9 for n in range(len(surfaces))):
        raise UndecidedError
    stops = [(time, False) for time in drawn.dose_times()] + [
        (time + 1e-12, True) for time in drawn.times
    ]
    for stop, is_output in sorted(
        stop for stop in stops if stop[0] < drawn.times[-1] + 1e-11
    ):
        while t < stop:
            path = solve_ivp(
                lambda t, x: drawn.slopes(t, x, sides, lag, inputs),
                (t, stop),
                x,
                "LSODA" if lag and stop - t > 1e-9 else "DOP853",
                events=[crossing(n) for n in range(len(sides))],
                rtol=1e-11,
                atol=1e-12,
                max_step=0.04,
            )
            t, x, crossings = path.t[-1], path.y[:, -1].copy(), crossings + path.status
            if not path.success or crossings > 150:
                raise UndecidedError
            if path.status == 1:
                met = next(n for n in range(len(sides)) if len(path.t_events[n]))
                for n in range(len(sides)):
                    sides[n] ^= n == met or abs(level(n, t, x)) < 1e-11
                if (
                    drawn.threshold
                    and sides[-1]
                    and abs(level(len(sides) - 1, t, x)) < 1e-11
                ):
                    reset()
                    follow_jump()
        if is_output:
            found.append(drawn.whole(t, x, lag, inputs))
        else:
            x[names.index(drawn.dose[1])] += drawn.dose[2]
            follow_jump()
    return np.array(found)


def by_monte_carlo(drawn, seed, paths=1500, step=0.002):
    """The bias and the spread, by Heun's method. The first path has no errors at all."""
    generator, names = np.random.default_rng(seed), list(drawn.rates)
    spread = generator.normal(size=paths)
    a = drawn.size + drawn.sigma * (spread - spread.mean()) / spread.std()
    x = np.repeat(np.array(list(drawn.initial.values()), float)[:, None], paths, axis=1)
    grid = np.unique(
        np.round(
            [*np.arange(0, drawn.times[-1], step), *drawn.dose_times(), *drawn.times],
            12,
        )
    )
    found, above = [], drawn.threshold and drawn.value(drawn.threshold[0], 0, x) > 0

    def slopes(t, x):
        sides = [drawn.value(surface, t, x) > 0 for surface in drawn.surfaces]
        return drawn.slopes(t, x, sides, drawn.lag, {"a": a})

    for t, later in zip(grid, grid[1:], strict=False):
        h, first = later - t, slopes(t, x)
        x = x + h * (first + slopes(later - 1e-11, x + h * first)) / 2
        x[0] += np.sqrt(drawn.noise * h) * generator.normal(size=paths)
        if np.any(np.abs(drawn.dose_times() - later) < 1e-11):
            x[names.index(drawn.dose[1])] += drawn.dose[2]
        if drawn.threshold:
            surface, state, value = drawn.threshold
            fired = (drawn.value(surface, later, x) > 0) & ~above
            x[names.index(state), fired] = drawn.value(value, later, x[:, fired])
            above = drawn.value(surface, later, x) > 0
        if np.any(np.abs(drawn.times - later) < 1e-11):
            found.append(x.copy())
    return np.mean(found, axis=2), np.std(found, axis=2)


def solution_miss(drawn, module):
    """The largest error of the states and of both orders of sensitivity, over what is allowed."""
    found = module.solve(
        drawn.times, order=2, wrt=["k"], rtol=1e-10, atol=1e-12, backend="numpy"
    )
    x, misses = by_scipy(drawn), []
    for h in (
        1e-3,
        1e-4,
    ):  # the longer difference may span a change in the order of events
        up, down = (by_scipy(drawn, k=drawn.k + change) for change in (h, -h))
        pairs = (
            (found.x, x, 1e-7),
            (found.dx[..., 0], (up - down) / (2 * h), 1e-4),
            (found.d2x[..., 0, 0], (up - 2 * x + down) / h**2, 1e-2),
        )
        misses.append(
            max(
                np.abs(got - true).max() / (1 + np.abs(true).max()) / rtol
                for got, true, rtol in pairs
            )
        )
        if misses[-1] <= 1:
            break
    return min(misses)


def lag_miss(drawn, module):
    found = module.lag_error(drawn.times).total
    true = by_scipy(drawn, drawn.lag) - by_scipy(drawn)
    return np.abs(found - true).max() / (0.02 * np.abs(true).max() + 1e-7)


def budget_miss(drawn, module, seed):
    found, ideal = module.error_budget(drawn.times, backend="numpy"), by_scipy(drawn)
    for step in (0.002, 0.0003):  # a grid blurs the times of crossings
        mean, std = by_monte_carlo(drawn, seed, step=step)
        blur = step * bool(drawn.surfaces or drawn.threshold) + 20 * step**2
        miss = max(
            (np.abs(found.std - std) / (0.2 * std + blur)).max(),
            (
                np.abs(found.bias - (mean - ideal))
                / (0.2 * std + 0.1 * np.abs(mean - ideal) + blur)
            ).max(),
        )
        if miss <= 1:
            break
    return miss


def outcome(seed):
    """ "right", "wrong", "message" if odesmith gave one, or "undecided" if the reference failed."""
    drawn = draw(seed)
    module = odesmith.build(drawn.model())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            miss = (solution_miss, lag_miss, lambda *given: budget_miss(*given, seed))[
                seed % 3
            ](drawn, module)
    except (
        module.SolverError,
        module.AccuracyWarning,
        module.BudgetWarning,
        getattr(module, "LagWarning", module.SolverError),
    ):
        return "message"
    except UndecidedError:
        return "undecided"
    except ValueError as refusal:
        if "noise cannot be carried along a surface" not in str(refusal):
            raise
        return "message"
    return "right" if miss <= 1 else "wrong"


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        try:
            result = outcome(seed)
        except Exception as error:
            result = f"crashed with {error!r}"
        counts[("solution", "lag", "budget")[seed % 3], result] += 1
        if result not in ("right", "message", "undecided"):
            print(seed, result, flush=True)
    print(
        *(
            f"{kind} {result}: {count}"
            for (kind, result), count in sorted(counts.items())
        ),
        sep="\n",
    )
