"""High-precision values and derivatives of the user's own equations, at sample points.

The values come from the equations as written and the derivatives from differences, so
neither owes anything to the derivation. The derived program only says how much rounding
error to allow.
"""

import random
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import combinations_with_replacement, islice, zip_longest

import sympy as sp

from ..derive import Derivation
from ..derive.calculus.precise import DomainError, Evaluator, Number, mp
from ..derive.calculus.program import Program, Stage, pruned
from ..derive.calculus.special import Softplus
from ..derive.core.points import sample_points
from ..derive.core.system import NO_EQUATION, System
from ..ir.expected import PERIOD, Sample, Samples
from ..model import Model
from ..names import array_runs

SPREADS = (0.3, 0.03, 0.003, 0.6)
BUDGET = 300_000  # operands to evaluate for one sample
DIFFERENCE = mp.mpf(10) ** -30
MOST_LOOPED = 12  # functions of a model that has loops, whose rows share their code
SAFETY = 1000  # times the simulated rounding error

Key = tuple[int, ...]


def original_functions(
    model: Model, system: System, roots: Sequence[sp.Expr]
) -> Evaluator:
    """Evaluates `roots`, finding the isolated unknowns from the user's own equations."""
    named = {
        sp.Symbol(name): formula.expr for name, formula in model.definitions.items()
    }
    for name, index in system.explicit.items():
        # Near a guess the residual is linear in this unknown, so two values give its root.
        residual, unknown = model.equations[index].residual, sp.Symbol(name)
        guess, other, low, high = (
            sp.Symbol(f"<{name} {part}>") for part in ("guess", "other", "low", "high")
        )
        gap = sp.Rational(1, 10**20) if system.switches else sp.S.One
        named |= {other: guess + gap, unknown: guess + gap * low / (low - high)}
        named |= {
            low: residual.xreplace({unknown: guess}),
            high: residual.xreplace({unknown: other}),
        }
    return Evaluator(roots, named)


def original_equations(model: Model, system: System) -> list[sp.Expr]:
    """The system's functions."""
    roots = [
        (
            model.equations[system.implicit[row]].residual
            if system.implicit.get(row, NO_EQUATION) != NO_EQUATION
            else sp.Symbol(row if row in system.implicit else model.rate_of(row))
        )
        for row in system.rows[: -1 if system.switches else None]
    ]
    return roots + [sp.S.One] * bool(system.switches)


def original_switching(system: System) -> list[sp.Expr]:
    """The surfaces, the events' conditions, the states that they set, and what measures keep."""
    return [
        *(switch.written for switch in system.switches),
        *(event.written[0] for event in system.events),
        *(expr for event in system.events for expr in event.written[1:]),
        *(expr for measured in system.measure_formulas for expr in measured.written),
    ]


class Switcher:
    """Completes a point with the switches' values there, and guesses for the unknowns."""

    def __init__(self, system: System) -> None:
        self.switches, self.unknowns = system.switches, list(system.explicit)
        roots = [switch.surface for switch in self.switches] + list(
            map(sp.Symbol, self.unknowns)
        )
        rates = {name: expr for name, expr in system.functions.items() if expr != name}
        self.evaluate = Evaluator(
            roots if self.switches else [], {**rates, **system.named}
        )

    def __call__(self, point: Mapping[str, float]) -> dict[str, float]:
        held = {switch.symbol.name: 0.0 for switch in self.switches}
        for _ in range(len(held) + 2):
            values = self.evaluate({**point, **held}, lenient=True)
            found = {
                switch.symbol.name: float(
                    (mp.floor if switch.floor else mp.sign)(value or 0)
                )
                for switch, value in zip(self.switches, values, strict=False)
            }
            if found == held:
                guesses = zip_longest(self.unknowns, values[len(held) :])
                return {
                    **point,
                    **held,
                    **{f"<{name} guess>": value or 0 for name, value in guesses},
                }
            held = found
        raise DomainError


def sampled_rows(model: Model, program: Program) -> list[int]:
    """All of a program's functions; or if loops made many, both ends and some between."""
    count = len(program.functions)
    if not model.loops or count <= MOST_LOOPED:
        return list(range(count))
    places = [model.places.get(("equations", k)) for k in range(len(model.equations))]
    ends = {
        k + side
        for k in range(len(places) - 1)
        if places[k] != places[k + 1]
        for side in (0, 1)
    }
    even = {k * (count - 1) // 7 for k in range(8)}
    return sorted(
        {1, count - 2, *even, *sorted(k for k in ends if k < count)[:MOST_LOOPED]}
    )


def with_rows(program: Program, rows: list[int]) -> Program:
    """A program that has only some of its functions."""
    number = {row: k for k, row in enumerate(rows)}
    stages = [
        Stage(
            stage.steps,
            {
                (number[row], *by): x
                for (row, *by), x in stage.results.items()
                if row in number
            },
        )
        for stage in program.stages
    ]
    return Program(
        tuple(program.functions[k] for k in rows),
        program.variables,
        tuple(pruned(stages)),
    )


def samples_of(
    derivation: Derivation, roots: list[sp.Expr], program: Program
) -> Samples:
    """Samples of the functions `roots`, for checking `program`."""
    model, rows = derivation.model, sampled_rows(derivation.model, program)
    part = program if len(rows) == len(roots) else with_rows(program, rows)
    names = [variable.name for variable in program.variables]
    runs = [run.names for run in array_runs(names, model.arrays)]
    twins = {
        x: own[k % PERIOD] for own in runs for k, x in enumerate(own) if k >= PERIOD
    }
    # Equal values may be outside the equations' domain, as where they are bodies' places.
    for chosen in (twins, {}) if model.loops and twins else ({},):
        if found := _samples(
            model, derivation.system, [roots[k] for k in rows], part, chosen
        ):
            break
    return Samples(found, rows, list(map(len, runs)) if chosen else [])


def _samples(
    model: Model,
    system: System,
    roots: list[sp.Expr],
    program: Program,
    twins: Mapping[str, str],
) -> list[Sample]:
    """A variable that has a twin takes that one's value, group and weight, which then need no storing."""
    original = original_functions(model, system, roots)
    derived = Evaluator(
        (expr for stage in program.stages for expr in stage.results.values()),
        {step.symbol: step.expr for step in program.steps},
    )
    found: list[Sample] = []
    complete = Switcher(system)
    names = [switch.symbol.name for switch in system.switches]
    near = SPREADS if derived.cost < BUDGET / 30 and not model.loops else SPREADS[:2]
    # Points further off are kept if they lie in regions that have no sample yet.
    far = (1.5, 4.0, 20.0) * 10 if set(names) & set(derived.names) else ()
    for seed, spread in enumerate((*near, *far)):
        for point, still in islice(
            sample_points(model, system.rows, spread, seed), None if spread < 1 else 1
        ):
            with suppress(DomainError):
                point = complete(point | {k: point[twin] for k, twin in twins.items()})
                held = tuple(point[name] for name in names)
                if spread < 1 or (
                    len(found) < 3 * len(near)
                    and all(held != sample.held for sample in found)
                ):
                    sample = _sample(
                        point, still, original, derived, program, seed, twins
                    )
                    found.append(sample._replace(t=point[model.time], held=held))
                break
    return found


def _sample(
    point: dict[str, float],
    held: set[str],
    original: Evaluator,
    derived: Evaluator,
    program: Program,
    seed: int,
    twins: Mapping[str, str],
) -> Sample:
    """It lacks its time and its switches."""
    original(point)
    order, rng = len(program.stages) - 1, random.Random(seed)
    names = [variable.name for variable in program.variables]
    used = {twins.get(name, name) for name in (*original.names, *derived.names)} - held
    moving = [name for name in names if name in used]
    affordable = BUDGET // (2 * original.cost)
    count = min(
        len(moving),
        max(2, int((2 * affordable) ** 0.5) if order == 2 else affordable),
        3 if twins else 40,
    )
    group = {name: k % count for k, name in enumerate(moving)}
    weight = {
        name: float(f"{(abs(point[name]) or 1) * rng.uniform(0.5, 1):.2g}")
        for name in moving
    }
    for name in (name for name in twins if twins[name] in group):
        group[name], weight[name] = group[twins[name]], weight[twins[name]]
    moving = list(group)

    def shifted(groups: Key, sign: int) -> list[Number]:
        moves = {
            name: sign * DIFFERENCE * weight[name] * groups.count(group[name])
            for name in moving
        }
        return original(
            {**point, **{name: point[name] + move for name, move in moves.items()}}
        )

    values: dict[Key, list[Number]] = {(): original(point)}
    bends: dict[int, list[Number]] = {}
    for g in range(count if order else 0):
        trios = list(zip(shifted((g,), 1), values[()], shifted((g,), -1), strict=True))
        values[g,] = [(up - down) / (2 * DIFFERENCE) for up, _, down in trios]
        bends[g] = [(up - 2 * mid + down) / DIFFERENCE**2 for up, mid, down in trios]
    for g, h in combinations_with_replacement(range(count if order == 2 else 0), 2):
        values[g, h] = bends[g]
        if g != h:
            sets = zip(
                shifted((g, h), 1),
                values[()],
                shifted((g, h), -1),
                bends[g],
                bends[h],
                strict=True,
            )
            values[g, h] = [
                ((up - 2 * mid + down) / DIFFERENCE**2 - a - b) / 2
                for up, mid, down, a, b in sets
            ]

    allowed = _rounding(point, derived, program, group, weight, rng)
    # Even this precision loses a softplus's tail, which its stable form keeps.
    floor = 1e-70 if Softplus in derived.kinds else 0
    expected = {}
    for row in range(len(program.functions)):
        negligible = floor + (
            max(
                allowed.get((row,), 0) * 1e10,
                *(abs(column[row]) for column in values.values()),
            )
            * 1e-30
        )
        for groups, column in values.items():
            key, value = (row, *groups), column[row]
            if abs(value) > negligible or key in allowed:
                slack = allowed.get(key, 0) + 1e-14 * abs(value) + negligible + 1e-290
                expected[key] = float(value) if abs(value) > negligible else 0.0, float(
                    slack
                )
    return Sample(
        0.0,
        tuple(point[name] for name in names),
        tuple(group.get(name, -1 if name in held else 0) for name in names),
        tuple(weight.get(name, 1.0) for name in names),
        expected,
        (),
    )


def _rounding(
    point: Mapping[str, float],
    derived: Evaluator,
    program: Program,
    group: Mapping[str, int],
    weight: Mapping[str, float],
    rng: random.Random,
) -> dict[Key, Number]:
    """How far rounding may move each directional derivative."""
    keys = [key for stage in program.stages for key in stage.results]
    runs = [derived(point, rng, lenient=True) for _ in range(4)]
    allowed: dict[Key, Number] = defaultdict(int)
    for (row, *by), results in zip(keys, zip(*runs, strict=True), strict=True):
        names = [program.variables[k].name for k in by]
        if all(name in group for name in names):
            if any(value is None for value in results):
                raise DomainError
            noise = SAFETY * (max(results) - min(results)) + 1e-14 * abs(results[0])
            allowed[row, *sorted(group[name] for name in names)] += noise * mp.fprod(
                weight[name] for name in names
            )
    return allowed
