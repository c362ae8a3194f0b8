"""The equations that move the states onto their constraints.

They move as an impulse would move them. With the derivatives grouped by how far each is below its
variable's highest, each group keeps its constraints, and the other equations hold for its changes:
M dv + G' impulse = 0 for a mechanism, and M du = 0 for a circuit. So momentum and charge are kept,
and no unit enters.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import sympy as sp

from ...model import Model
from ...model.schema.records import Equation
from ..core.graph import Graph
from .algebra import along, jet
from .offsets import Offsets

IMPULSE = "impulse "  # in the name of each; none of a user's has a space


@dataclass
class Projection:
    """Further unknowns, and the equations that give their direction."""

    # Each state that may be moved, and the unknown that it is moved to.
    projected: dict[sp.Symbol, sp.Symbol] = field(default_factory=dict)
    impulses: list[sp.Symbol] = field(default_factory=list)
    # Each equation that is no constraint, and the change of each derivative in it.
    changes: list[tuple[Equation, dict[sp.Symbol, sp.Expr]]] = field(
        default_factory=list
    )
    index: int = 1


def _closure(first: Iterable[str], links: Mapping[str, Collection[str]]) -> set[str]:
    found = set(first)
    waiting = list(found)
    while waiting:
        new = set(links.get(waiting.pop(), ())) - found
        found |= new
        waiting += new
    return found


def _moved(model: Model, offsets: Offsets, depth: int) -> list[str]:
    """The variables whose derivatives `depth` below the highest change, as far as that moves a state."""
    owners = offsets.owners
    bound = {v for v, k in owners.items() if offsets.equations[k] >= depth}
    reads = {v: offsets.leading[k] for v, k in owners.items() if v not in bound}
    feeds: dict[str, list[str]] = {}
    for name, others in reads.items():
        for other in others:
            feeds.setdefault(other, []).append(name)
    # A measure's integral is of a function, and so takes no impulse.
    pushed = _closure(bound, feeds) - set(model.measures)
    states = [v for v in pushed if 0 <= offsets.variables[v] - depth < model.orders[v]]
    needed = pushed & _closure(states, reads)
    return [name for name in model.orders if name in needed]


def projection(
    model: Model, equations: Sequence[Equation], offsets: Offsets
) -> Projection:
    found = Projection()
    for depth in range(max(offsets.equations), 0, -1):
        changes: dict[str, sp.Expr] = {}
        for name in _moved(model, offsets, depth):
            order = offsets.variables[name] - depth
            if order < 0:
                changes[name] = sp.Symbol(f"{IMPULSE}{len(found.impulses) + 1}")
                found.impulses.append(changes[name])
                found.index = max(found.index, 1 - order)
            elif order < model.orders[name]:
                state = jet(name, order)
                found.projected[state] = sp.Symbol(f"projected {state}")
                changes[name] = found.projected[state] - state
        for k in sorted(offsets.owners[name] for name in changes):
            if (count := offsets.equations[k]) < depth:
                own = {
                    jet(name, offsets.variables[name] - count): changes[name]
                    for name in offsets.leading[k]
                    if name in changes
                }
                found.changes.append((equations[k], own))
    return found


def change_equations(found: Projection, graph: Graph) -> list[Equation]:
    """Each equation that is no constraint, made linear in the changes."""
    listed = []
    for number, (equation, changes) in enumerate(found.changes, 1):
        on = found.projected
        moved = {on.get(symbol, symbol): change for symbol, change in changes.items()}
        there = graph.at(equation.residual, on, "projected")
        linear = along(graph, moved, f"change {number} of")(there)
        listed.append(Equation(linear, sp.S.Zero, f"an impulse in {equation.text}"))
    return listed
