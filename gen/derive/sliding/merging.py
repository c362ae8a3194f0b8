"""Makes one contact of the switches that have the same surface, but for a constant factor."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import sympy as sp

from ...errors import shorten
from ...model.expressions import as_text
from ...model.functions import substituted
from ..core.graph import Graph
from ..core.system import System
from .contacts import Contact


def with_merged_switches(system: System, contacts: Sequence[Contact]) -> System:
    """A switch such as that of abs(v/v0) becomes a contact's, times the sign of a constant."""
    graph, new = Graph(system.named), {}
    switches = list(system.switches)
    varying = {*map(sp.Symbol, system.rows), *(s.symbol for s in switches)}
    for contact in contacts:
        own = contact.switch
        for k, other in enumerate(switches if own.symbol not in new else ()):
            alike = (
                graph.leaves(other.surface) & varying
                == graph.leaves(own.surface) & varying
            )
            if (
                not alike
                or k == contact.number
                or other.floor
                or other.symbol in new
                or not other.in_equations
            ):
                continue
            ratio = graph.written_out(other.surface, 60) / graph.written_out(
                own.surface, 60
            )
            if sp.count_ops(ratio) < 60 and not graph.varies(
                ratio := sp.cancel(ratio), varying
            ):
                new[other.symbol] = own.symbol * other.symbol
                name = f"{as_text(ratio)}, in {other.name}"
                switches[k] = replace(
                    other,
                    surface=ratio,
                    written=ratio,
                    name=shorten(name),
                    continuous=True,
                )
    if not new:
        return system
    change = partial(substituted, new=new)
    return replace(
        system,
        functions={k: change(x) for k, x in system.functions.items()},
        named={k: change(x) for k, x in system.named.items()},
        switches=tuple(replace(s, surface=change(s.surface)) for s in switches),
        events=tuple(
            replace(
                e,
                condition=change(e.condition),
                resets={k: change(x) for k, x in e.resets.items()},
            )
            for e in system.events
        ),
        keepers=tuple(
            replace(k, formulas=tuple(map(change, k.formulas))) for k in system.keepers
        ),
    )
