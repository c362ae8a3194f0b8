"""Draws a model with switches, tables, schedules and measures, and writes it down in two ways.

The second has other units, spellings or order, or is solved in pieces. The results must agree.
`python -m tests.invariance 0 3000` tries a range of seeds, and names those where they do not.
"""

import random
import sys
import warnings
from collections import Counter

import numpy as np
import odesmith

END = 4.0
CHANGES = "states", "time", "constants", "conditions", "order", "pieces"
ALLOWED = 1e-5  # of a quantity's peak: a thousand times the default tolerance


class Writer:
    """Writes a seed's model. `pick` draws the mathematics, and `style` only how it is put."""

    def __init__(self, seed, changes=()):
        self.pick, self.style = random.Random(seed), random.Random(f"{seed} style")
        self.changes = changes
        self.states = ["x", "y", "z"][: self.pick.randint(1, 3)]
        self.units = {x: self.unit("states") for x in self.states}
        self.tick = self.unit("time")
        self.parameters = {"k": round(self.pick.uniform(0.5, 1.5), 2)}
        self.definitions, self.tables, self.measures = {}, {}, {}
        self.events, self.instants, self.levels = [], [], []
        self.measure_units = {}
        self.keys = self.written()

    def unit(self, change):
        power = self.style.choice([-12, 12, self.style.uniform(-12, 12)])
        return 10.0**power if change in self.changes else 1.0

    def either(self, change, *forms):
        return self.style.choice(forms) if change in self.changes else forms[0]

    def named(self, table, value):
        name = f"c{len(self.parameters) + len(self.definitions)}"
        table[name] = value
        return name

    def constant(self, value):
        return self.either(
            "constants",
            lambda: f"({value!r})",
            lambda: self.named(self.parameters, value),
            lambda: self.named(self.definitions, value),
            lambda: self.named(self.definitions, f"2*{self.constant(value / 2)}"),
        )()

    def number(self, low, high, unit=1.0):
        return self.constant(round(self.pick.uniform(low, high), 2) * unit)

    def plain(self, name=None):
        """A state, or the time, with its units taken out."""
        name = name or self.pick.choice(self.states)
        unit = self.tick if name == "t" else self.units[name]
        return name if unit == 1 else f"({name}/{self.constant(unit)})"

    def sides(self):
        """Of a comparison. An earlier one is often used again."""
        if not self.levels or self.pick.random() < 0.7:
            name = self.pick.choice([*self.states, *self.states, "t"])
            low, high = (0.2, 3.5) if name == "t" else (-0.6, 0.9)
            level = round(self.pick.uniform(low, high), 3) + 1e-4
            self.levels.append((name, level, self.pick.random() < 0.3))
        name, level, moved = self.pick.choice(self.levels[-2:])
        unit = self.tick if name == "t" else self.units[name]
        return name, self.constant(level * unit) + "*k" * moved

    def condition(self):
        a, b = self.sides()[:: self.pick.choice([1, -1])]
        text = self.either(
            "conditions",
            f"{a} > {b}",
            f"{b} < {a}",
            f"{a} - {b} > 0",
            f"not ({a} <= {b})",
            f"3*{a} > 3*{b}",
            f"-{a} < -{b}",
        )
        inline = self.either("conditions", True, False)
        return f"({text})" if inline else self.named(self.definitions, text)

    def table(self):
        name = self.pick.choice([*self.states, "t"])
        kinds = ["linear", "cubic", "monotone", *["step"] * (name == "t")]
        grid = np.arange(0.25, 4, 0.25) if name == "t" else np.arange(-1.05, 1.5, 0.2)
        knots = np.array(sorted(self.pick.sample(grid.tolist(), 4)))
        label = f"table{len(self.tables)}"
        self.tables[label] = {
            "x": (knots * (self.tick if name == "t" else self.units[name])).tolist(),
            "y": [round(self.pick.uniform(-1, 1), 2) for _ in knots],
            "kind": self.pick.choice(kinds),
        }
        return f"{label}({name})"

    def term(self, state):
        kind = self.pick.choice(
            ["wave", "bend", "if", "if", "abs", "max", "table", "friction"]
        )
        size, u, own = self.number(-1.5, 1.5), self.plain(), self.plain(state)
        if kind == "wave":
            return f"{size}*sin({self.number(0.5, 3)}*{self.plain('t')} + {u})"
        if kind == "bend":
            return f"{size}*tanh(2*{u})"
        if kind == "table":
            return f"{size}*{self.table()}"
        if kind == "if":
            holds, other = self.condition(), self.number(-1, 1)
            return self.either(
                "conditions",
                f"if({holds}, {size}, {other})",
                f"if(not {holds}, {other}, {size})",
                f"{other} + {holds}*({size} - {other})",
            )
        if kind == "friction":
            v = f"({own} - {self.number(-0.5, 0.5)} - 1e-4)"
            signs = f"sign({v})", f"(({v} > 0) - ({v} < 0))", f"{v}/abs({v})"
            return f"-{self.number(0.1, 1)}*{self.either('conditions', *signs)}"
        v = f"({u} - {self.number(-0.5, 0.5)} - 1e-4)"
        forms = {
            "abs": (f"abs({v})", f"max({v}, -{v})", f"if({v} > 0, {v}, -{v})"),
            "max": (f"max({v}, 0)", f"({v} + abs({v}))/2", f"-min(0, -{v})"),
        }
        return f"0.5*{size}*({self.either('conditions', *forms[kind])})"

    def add_event(self):
        kind, state = self.pick.choice(["every", "at", "when"]), self.pick.choice(
            self.states
        )
        change = {state: f"{state} + {self.number(-0.8, 0.8, self.units[state])}"}
        first = round(self.pick.uniform(0.3, 1.5), 2) + 3e-3
        if kind == "when":
            self.events.append(
                {"when": self.condition(), "set": change, "at_start": False}
            )
        else:
            time = self.constant(first * self.tick)
            self.events.append(
                {kind: time if kind == "every" else [time], "set": change}
            )
            self.instants.append(first)

    def add_measure(self):
        kind = self.pick.choice(["integral", "maximum", "minimum", "value"])
        state, name = self.pick.choice(self.states), f"m{len(self.measures)}"
        self.measures[name] = {kind: state}
        self.measure_units[name] = self.units[state] * (
            self.tick if kind == "integral" else 1
        )
        if kind == "value" or self.pick.random() < 0.2:
            self.measures[name]["when"] = self.condition()

    def written(self):
        equations, initial = [], {}
        for x in self.states:
            stiffness = self.pick.choice([1, 1, 1, 1, 1, 300])
            terms = [f"-{self.number(0.3, 1.5)}*k*{self.plain(x)}"]
            terms += [self.term(x) for _ in range(self.pick.randint(1, 2))]
            factor = self.constant(stiffness * self.units[x] / self.tick)
            equations.append(f"{x}' = {factor}*({' + '.join(terms)})")
            start = self.pick.choice([0, round(self.pick.uniform(-1, 1), 2)])
            initial[x] = start * self.units[x]
        for _ in range(self.pick.randint(0, 2)):
            self.add_event()
        for _ in range(self.pick.randint(0, 2)):
            self.add_measure()
        if "order" in self.changes:
            self.style.shuffle(equations)
            initial = dict(self.style.sample(list(initial.items()), len(initial)))
            self.measures = dict(reversed(self.measures.items()))
        return {
            "span": (0, END * self.tick),
            "equations": equations,
            "initial": initial,
            "parameters": self.parameters,
            "definitions": self.definitions,
            "tables": self.tables,
            "events": self.events,
            "measures": self.measures,
            "order": 1,
        }

    def results(self, backend):
        """Each quantity without its units, beside its derivative by k. It is None if it is warned of."""
        drawn = [round(self.pick.uniform(0.1, END), 3) + 7e-4 for _ in range(5)]
        t = np.unique([*self.instants, *(x for x in drawn if x < END), END]) * self.tick
        cuts = self.style.sample(range(1, len(t)), min(3, len(t) - 1))
        solve, pieces = odesmith.build(odesmith.Model(**self.keys)).solve, []
        with warnings.catch_warnings(action="error"):
            for times in np.split(t, sorted(cuts) if "pieces" in self.changes else []):
                given = {"resume": pieces[-1]} if pieces else {"order": 1, "wrt": ["k"]}
                pieces.append(solve(times, backend=backend, max_steps=5000, **given))
            found = {
                x: np.hstack([[sol[x], sol[f"d{x}/dk"]] for sol in pieces]) / unit
                for x, unit in self.units.items()
            }
            for name, unit in self.measure_units.items():
                try:
                    both = [[pieces[-1].measures[key]] for key in (name, f"d{name}/dk")]
                    found[name] = np.array(both) / unit
                except RuntimeWarning:
                    found[name] = None
        return found


def changes_of(seed):
    """Every other seed makes one change alone, and the rest several at once."""
    pick = random.Random(f"{seed} changes")
    return pick.sample(CHANGES, pick.randint(2, len(CHANGES)) if seed % 2 else 1)


def outcome(seed, backend="numpy", changes=None):
    """Gives "same"; "refused", if both ways are, or as the docs say; or what differs."""
    found = []
    for own in ((), changes or changes_of(seed)):
        try:
            found.append(Writer(seed, own).results(backend))
        except (RuntimeError, RuntimeWarning, odesmith.ModelError) as error:
            found.append(f"{type(error).__name__}: {error}")
    plain, changed = found
    if isinstance(plain, str) and isinstance(changed, str):
        return "refused"
    if "coincides with another" in str(changed):
        return "refused"  # two parameters of one value cannot share a sliding motion
    if isinstance(plain, str) or isinstance(changed, str):
        side, message = (
            ("plain", plain) if isinstance(plain, str) else ("changed", changed)
        )
        return f"only the {side} model gives {message}"
    for name, expected in plain.items():
        if (expected is None) != (changed[name] is None):
            return f"{name} is warned of in only one"
        # The outputs may miss a peak, but every drawn state is of about this size or more.
        if expected is not None:
            peaks = np.maximum(np.abs(expected).max(axis=1, keepdims=True), 0.1)
            error = (np.abs(changed[name] - expected) / peaks).max()
            if not error <= ALLOWED:
                return f"{name} or its derivative differs by {error:.1e}"
    return "same"


if __name__ == "__main__":
    counts = Counter()
    for number in range(int(sys.argv[1]), int(sys.argv[2])):
        said = outcome(number, *sys.argv[3:])
        counts[said if said in ("same", "refused") else "different"] += 1
        if said not in ("same", "refused"):
            print(number, changes_of(number), said, flush=True)
    print(dict(counts))
    sys.exit(int("different" in counts))
