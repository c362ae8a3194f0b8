"""Finds the states and the structure of some differential equations."""

from collections.abc import Collection, Mapping

import sympy as sp

from ...errors import listing
from ...names import split_primes
from ..schema.records import Equation, Formula, System, Written
from ..schema.terms import symbols_in
from . import lags, structure
from .normal import normal_system


def names_used(
    equations: Collection[Equation], definitions: Mapping[str, Formula]
) -> list[Collection[str]]:
    """The names that each equation rests on, through any definitions."""
    leaves: dict[str, Collection[str]] = {}

    def names_in(expr: sp.Expr) -> Collection[str]:
        return dict.fromkeys(
            n for s in symbols_in(expr) for n in leaves.get(s.name, [s.name])
        )

    for name, formula in definitions.items():
        leaves[name] = names_in(formula.expr)
    return [names_in(equation.residual) for equation in equations]


def differential_system(written: Written, zeroed: Collection[str]) -> System:
    """The system that is left with some lambda errors at zero."""
    equations, definitions = normal_system(
        *lags.without(zeroed, written.equations, written.definitions)
    )
    uses = names_used(equations, definitions)
    orders = structure.variable_orders(
        list(dict.fromkeys(split_primes(name)[0] for name in written.initial)),
        [
            [str(e.lhs)] if e.beyond else names
            for e, names in zip(equations, uses, strict=True)
        ],
    )
    states = tuple(
        v + "'" * primes
        for v, order in orders.items()
        for primes in range(max(order, 1))
    )
    unknowns = tuple(v + "'" * order for v, order in orders.items())
    rows = {*states, *unknowns}
    where = f"with {listing(zeroed)} at zero, " if zeroed else ""
    return System(
        equations=equations,
        definitions=definitions,
        initial={
            name: formula for name, formula in written.initial.items() if name in rows
        },
        orders=orders,
        states=states,
        unknowns=unknowns,
        blocks=(
            ()
            if any(e.beyond for e in equations)
            else structure.differential_blocks(unknowns, uses, where)
        ),
    )
