"""A parameter that an event sets becomes a state, which starts at the input and has no rate."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import sympy as sp

from ..schema import namespace as kinds
from ..schema.namespace import Namespace
from ..schema.records import Equation, Formula, Frozen, Written
from ..schema.terms import substituted


def accumulating(scope: Namespace, state: str, rate: sp.Expr, text: str) -> Equation:
    """The equation of a state that the solver adds. In a map, `rate` is added at each step."""
    if not scope.discrete:
        return Equation(sp.Symbol(f"{state}'"), rate, text)
    return Equation(
        sp.Symbol(f"{state}[{scope.time}+1]"), sp.Symbol(state) + rate, text
    )


def with_held(scope: Namespace, written: Written, targets: Iterable[str]) -> Written:
    """The system with a state such as k(t) for each parameter among the events' `targets`."""
    names = [k for k in dict.fromkeys(targets) if scope.kinds.get(k) == kinds.PARAMETER]
    held = scope.held = {sp.Symbol(k): sp.Symbol(f"{k}({scope.time})") for k in names}
    if not held:
        return written
    scope.kinds |= {state.name: kinds.VARIABLE for state in held.values()}
    for name, formula in written.definitions.items():
        if set(scope.leaves([name])) & set(names):
            scope.starting[sp.Symbol(name)] = substituted(formula.expr, scope.starting)
    equations = [
        replace(e, lhs=substituted(e.lhs, held), rhs=substituted(e.rhs, held))
        for e in written.equations
    ]
    definitions, initial = (
        {name: replace(f, expr=substituted(f.expr, new)) for name, f in part.items()}
        for part, new in (
            (written.definitions, held),
            (written.initial, scope.starting),
        )
    )
    for name, state in held.items():
        equations.append(
            accumulating(
                scope, state.name, sp.S.Zero, f"{name} holds until an event sets it"
            )
        )
        initial[state.name] = Formula(name, name.name)
    return Written(tuple(equations), Frozen(definitions), Frozen(initial))


def with_constant_states(
    scope: Namespace, written: Written, starts: Mapping[str, sp.Expr]
) -> Written:
    """The system with more states that only events change."""
    scope.kinds |= dict.fromkeys(starts, kinds.VARIABLE)
    added = (
        accumulating(scope, name, sp.S.Zero, f"{name} holds until an event sets it")
        for name in starts
    )
    equations = (*written.equations, *added)
    for number in range(len(written.equations), len(equations)):
        scope.places["equations", number] = "equations", "added", number
    initial = {name: Formula(start, str(start)) for name, start in starts.items()}
    return Written(
        equations, written.definitions, Frozen({**written.initial, **initial})
    )
