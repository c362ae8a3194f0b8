"""Makes new models from a structural one, by Galerkin's projection on some of its modes."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import sympy as sp

from ...aliases import Keywords
from ...model import Model
from ...model.schema.terms import as_written, exact
from .mechanics import Mechanics
from .modes import Modes

Motion = tuple[sp.Expr, sp.Expr, sp.Expr]  # a coordinate and its two derivatives
# The parameters of a slow mode during one step.
SLOW_PARTS = ("start", "speed", "mean")


def _motion(name: str) -> Motion:
    return sp.Symbol(name), sp.Symbol(f"{name}'"), sp.Symbol(f"{name}''")


def _combined(weights: Iterable[float], terms: Iterable[sp.Expr]) -> sp.Expr:
    pairs = zip(weights, terms, strict=True)
    return sp.Add(*(exact(float(weight)) * term for weight, term in pairs if weight))


class Projection:
    """The models in the modes `kept`, which are counted from 0."""

    def __init__(self, parts: Mechanics, modes: Modes, kept: Sequence[int]) -> None:
        self.parts, self.modes, self.kept = parts, modes, list(kept)
        self.model = model = parts.model
        self.taken = {*model.states, *model.constants, *model.definitions, model.time}
        self.given: dict[str, str] = {}
        self.names = [self.name(f"q{k + 1}") for k in kept]
        self.shapes = modes.shapes[:, self.kept]

    def name(self, wish: str) -> str:
        """An identifier that the model does not use. A wish always gets the same one."""
        if wish not in self.given:
            found = re.sub(r"\W", "_", wish.replace("'", "_dot"))
            found = found if found.isidentifier() else f"part_{found}"
            while found in self.taken:
                found += "_"
            self.taken.add(found)
            self.given[wish] = found
        return self.given[wish]

    def reduced(self, **keys: object) -> Model:
        """The model in the kept modes. `keys` replace those that it would have."""
        model, motions = self.model, [_motion(name) for name in self.names]
        with as_written():
            numbers = ", ".join(str(k + 1) for k in self.kept)
            own = {
                "name": f"{model.name}_modal",
                "description": f"{model.name}, reduced to its modes {numbers}",
                "methods": model.methods,
                "order": model.order,
                "schemes": model.schemes,
                "potential": model.potential and model.potential.expr,
                "initial": self._initial(),
            }
            return self._built(
                self._sides(motions), self._physical(motions), own | keys
            )

    def forces(self) -> Model:
        """The whole structure with unit masses, so that its accelerations are the forces."""
        parts, model = self.parts, self.model
        with as_written():
            sides = [
                (_motion(y.name)[2], force)
                for y, force in zip(parts.coordinates, self._net_forces(), strict=True)
            ]
            initial = {state: model.initial[state].expr for state in model.states}
            return self._built(sides, {}, {"initial": initial, "order": 0})

    def scaled(self, units: np.ndarray, whole: bool) -> tuple[Model, list[str]]:
        """The whole or the reduced model, of first order, and the names of its states.

        Each is a position or a velocity, over its entry in `units`.
        """
        parts, model = self.parts, self.model
        states = (
            model.states if whole else [q + p for q in self.names for p in ("", "'")]
        )
        names = [self.name(f"{state}_scaled") for state in states]
        with as_written():
            sizes = [exact(unit) for unit in units.ravel().tolist()]
            values, rates = (
                [size * _motion(k)[order] for size, k in zip(sizes, names, strict=True)]
                for order in (0, 1)
            )
            motions = list(zip(values[::2], values[1::2], rates[1::2], strict=True))
            if whole:
                inertia = [sp.S.Zero] * len(motions)
                for (i, j), entry in parts.mass.items():
                    inertia[i] += entry * motions[j][2]
                sides = list(zip(inertia, self._net_forces(), strict=True))
                physical = dict(zip(map(sp.Symbol, states), values, strict=True))
                starts = {state: model.initial[state].expr for state in states}
            else:
                sides, physical = self._sides(motions), self._physical(motions)
                starts = self._initial()
            sides += zip(rates[::2], values[1::2], strict=True)
            initial = {
                name: starts[state] / size
                for name, state, size in zip(names, states, sizes, strict=True)
            }
            methods = ["dop853", "radau", "exponential"]
            keys = {"initial": initial, "order": 0, "methods": methods}
            return self._built(sides, physical, keys), names

    def impulses(self, state: np.ndarray) -> Model | None:
        """The impulses of the forces that mention the time, if any, at a fixed state."""
        parts, time = self.parts, [sp.Symbol(self.model.time)]
        with as_written():
            timed = [
                sp.Add(
                    *(
                        term
                        for force in forces
                        for term in sp.Add.make_args(force)
                        if parts.graph.varies(term, time)
                    )
                )
                for forces in zip(
                    parts.forcing, parts.damping, parts.restoring, strict=True
                )
            ]
            if all(force == 0 for force in timed):
                return None
            names = [self.name(f"{y}_impulse") for y in parts.coordinates]
            sides = [(_motion(k)[1], f) for k, f in zip(names, timed, strict=True)]
            held = zip(self.model.states, state.tolist(), strict=True)
            return self._built(
                sides,
                {sp.Symbol(name): exact(value) for name, value in held},
                {"initial": dict.fromkeys(names, sp.S.Zero), "order": 0},
            )

    def _net_forces(self) -> list[sp.Expr]:
        parts = self.parts
        forces = zip(parts.forcing, parts.damping, parts.restoring, strict=True)
        return [p - d - r for p, d, r in forces]

    def substepped(self, fast: Sequence[int]) -> Model:
        """The `fast` modes during one step, in which each other mode moves at a mean speed.

        A slow mode's state is the impulse that its own equation lacks.
        """
        began, length = (sp.Symbol(self.name(key)) for key in ("began", "length"))
        own, motions = {began.name: 0.0, length.name: 1.0}, []
        initial: dict[str, sp.Expr] = {}
        with as_written():
            for k, name in zip(self.kept, self.names, strict=True):
                if k in fast:
                    motions.append(_motion(name))
                    initial |= dict.fromkeys((name, f"{name}'"), sp.S.Zero)
                    continue
                keys = [self.name(f"{name}_{part}") for part in SLOW_PARTS]
                start, speed, mean = map(sp.Symbol, keys)
                position = start + mean * (sp.Symbol(self.model.time) - began)
                motions.append((position, mean, 2 * (mean - speed) / length))
                own |= dict.fromkeys(keys, 0.0)
                initial[self.name(f"{name}_impulse")] = sp.S.Zero
            sides = self._sides(motions)
            for row, (k, name) in enumerate(zip(self.kept, self.names, strict=True)):
                if k not in fast:
                    rate = _motion(self.name(f"{name}_impulse"))[1]
                    sides[row] = rate, sides[row][0] - sides[row][1]
            keys_ = {"initial": initial, "order": 0, "methods": ["trapezoid"]}
            keys_["parameters"] = {**self.model.parameters, **own}
            return self._built(sides, self._physical(motions), keys_)

    def _physical(self, motions: Sequence[Motion]) -> dict[sp.Symbol, sp.Expr]:
        """Each physical coordinate and velocity, in the modes."""
        parts, found = self.parts, {}
        positions, speeds, _ = zip(*motions, strict=True)
        for k, row in enumerate(self.shapes):
            rest = exact(float(self.modes.equilibrium[k]))
            found[parts.coordinates[k]] = rest + _combined(row, positions)
            found[parts.velocities[k]] = _combined(row, speeds)
        return found

    def _initial(self) -> dict[str, sp.Expr]:
        starts = [self.model.initial[state].expr for state in self.model.states]
        pairs = zip(starts[::2], self.modes.equilibrium, strict=True)
        moved, found = [start - exact(float(rest)) for start, rest in pairs], {}
        for name, row in zip(self.names, self.modes.inverse[self.kept], strict=True):
            for key, values in ((name, moved), (f"{name}'", starts[1::2])):
                found[key] = _combined(row, values)
        return found

    def _sides(self, motions: Sequence[Motion]) -> list[tuple[sp.Expr, sp.Expr]]:
        """The two sides of each mode's equation."""
        parts, mass = self.parts, self._mass()
        forces = [d + r for d, r in zip(parts.damping, parts.restoring, strict=True)]
        if len(motions) > 1:
            forces = [
                parts.graph.define(f"force on {y}", force)
                for y, force in zip(parts.coordinates, forces, strict=True)
            ]
        return [
            (
                sp.Add(*(m * motion[2] for m, motion in zip(row, motions, strict=True)))
                + _combined(shape, forces),
                _combined(shape, parts.forcing),
            )
            for row, shape in zip(mass, self.shapes.T, strict=True)
        ]

    def _mass(self) -> list[list[sp.Expr]]:
        """The modal masses. They stay formulas, so other masses couple the modes."""
        count = len(self.kept)
        sums: dict[sp.Expr, np.ndarray] = defaultdict(lambda: np.zeros((count, count)))
        for (i, j), entry in self.parts.mass.items():
            for term in sp.Add.make_args(entry):
                number, rest = term.as_coeff_Mul()
                sums[rest] += float(number) * np.outer(self.shapes[i], self.shapes[j])
        for matrix in sums.values():
            matrix[...] = (matrix + matrix.T) / 2
            size = np.sqrt(np.abs(matrix.diagonal()))
            matrix[np.abs(matrix) < 1e-12 * np.outer(size, size)] = 0
        return [
            [_combined([m[k, j] for m in sums.values()], sums) for j in range(count)]
            for k in range(count)
        ]

    def _built(
        self,
        sides: Sequence[tuple[sp.Expr, sp.Expr]],
        physical: Mapping[sp.Symbol, sp.Expr],
        keys: Keywords,
    ) -> Model:
        """A model of these equations, with the definitions that it needs, legally named."""
        model, graph = self.model, self.parts.graph
        roots = [*(side for pair in sides for side in pair), *keys["initial"].values()]
        roots += [keys["potential"]] if keys.get("potential") is not None else []
        named = graph.needed(roots)
        used = frozenset().union(*(graph.leaves(root) for root in roots))
        named = {s: expr for s, expr in physical.items() if s in used} | named
        legal = {
            symbol: sp.Symbol(self.name(symbol.name))
            for symbol in named
            if symbol.name not in (*model.definitions, *model.orders)
        }
        common: Keywords = {
            "span": model.span,
            "time": model.time,
            "parameters": model.parameters,
            "errors": {
                name: {"kind": "alpha", "size": error.size, "sigma": error.sigma}
                for name, error in model.errors.items()
            },
        }
        return Model(
            equations=[
                sp.Eq(*(side.xreplace(legal) for side in pair), evaluate=False)
                for pair in sides
            ],
            definitions={
                legal.get(symbol, symbol).name: expr.xreplace(legal)
                for symbol, expr in named.items()
            },
            **common | keys,
        )
