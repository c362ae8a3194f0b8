"""Writes the formula of each fixed-step method, with its coefficients."""

from collections.abc import Sequence
from fractions import Fraction
from math import lcm
from typing import NamedTuple

from ...ir import Problem
from ...ir.problem import Multistep, Scheme, Weights
from ..python.names import python_name
from .functions import Layout, expansion_function, stages_of


class SchemeSource(NamedTuple):
    name: str
    function: str
    kind: str  # which says what `schemes.py.jinja` finds in `lines`
    order: int
    steps: int
    lines: object = None


def _combination(
    factor: str, weights: Sequence[Fraction], term: str, first: int = 0
) -> str:
    """As "h * (3 * f[0] - f[1]) / 2". Each index takes the place of # in `term`."""
    divisor = lcm(*(w.denominator for w in weights))
    terms = [
        f"{'-' if w < 0 else '+'} {f'{abs(w * divisor)} * ' * (abs(w * divisor) != 1)}{term.replace('#', str(k))}"
        for k, w in enumerate(weights, first)
        if w
    ]
    total = " ".join(terms).removeprefix("+ ") or "0"
    if terms[1:] and (factor or divisor > 1):
        total = f"({total})"
    return f"{factor} * " * bool(factor) + total + f" / {divisor}" * (divisor > 1)


def _multiple(weight: Fraction, name: str = "h") -> str:
    return _combination("", [weight], name) if weight else ""


def _multistep(formula: Multistep) -> dict[str, str]:
    known = _combination("", formula.values, "y[#]")
    if any(formula.rates[1:]):
        known += f" + {_combination('h', formula.rates[1:], 'f[#]')}"
    return {"known": known, "gamma": _multiple(formula.rates[0])}


def _summed(velocities: Weights, positions: Weights) -> dict[str, str]:
    return {
        "velocity_before": _combination("h", velocities, "f[#]"),
        "position_before": _combination("h**2", positions, "a[#]"),
        "velocity": _combination("h", velocities[1:], "f[#]"),
        "position": _combination("h**2", positions[1:], "a[#]"),
        "gamma": _multiple(velocities[0]),
        "position_gamma": _multiple(positions[0], "h**2"),
    }


def _scheme(name: str, function: str, scheme: Scheme) -> SchemeSource:
    if scheme.summed:
        steps = max(map(len, scheme.summed))
        return SchemeSource(
            name, function, "summed", scheme.order, steps, _summed(*scheme.summed)
        )
    if scheme.stages:
        lines = [
            (
                f"t + {_multiple(sum(row, Fraction(0))) or 0}",
                _combination("h", row, "k#", 1),
            )
            for row in scheme.stages
        ]
        return SchemeSource(name, function, "stages", scheme.order, 1, lines)
    if formula := scheme.multistep:
        steps = max(len(formula.values), len(formula.rates) - 1)
        return SchemeSource(
            name, function, "multistep", scheme.order, steps, _multistep(formula)
        )
    return SchemeSource(name, function, name, 1, 1)


def scheme_sources(problem: Problem, layout: Layout) -> list[SchemeSource]:
    found = []
    for name in problem.fixed_step:
        function = python_name(name)
        if scheme := problem.schemes.get(name):
            found.append(
                _scheme(name, f"{function}_formula" if scheme.own else function, scheme)
            )
        elif problem.structure:
            program = problem.structure.methods[name].steps[0]
            stages = stages_of(program, range(len(program.rows)), 2)
            equations = expansion_function(program, layout, stages, program.functions)
            lines = {"rows": program.rows, "equations": equations}
            found.append(SchemeSource(name, function, "energy", 2, 1, lines))
    return found
