"""The formulas that hold while a contact is stuck: the mean of its sides, and their share."""

from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter

import sympy as sp

from ...model.schema.terms import rebuilt
from ..calculus.partials import Select
from ..core.graph import Graph
from .contacts import Contact, Finder, kinks, roots

# The drive, beside the two sides', that ends a rest which the equations spell out.
STIRRING = sp.Rational(1, 10**11)


class Blender:
    """Gives formulas their values while one contact is stuck. Otherwise they stay as they were."""

    def __init__(self, graph: Graph, contact: Contact) -> None:
        self.graph, self.contact, self.side = graph, contact, contact.switch.symbol
        self.done: dict[sp.Expr, sp.Expr] = {}

    def __call__(self, root: sp.Expr) -> sp.Expr:
        if not self.graph.varies(root, {self.side}):
            return root
        for symbol, formula in self.graph.needed([root]).items():
            if symbol not in self.done and self.graph.varies(symbol, {self.side}):
                label = f"{symbol.name.removeprefix('sliding ')}"
                self.done[symbol] = self.graph.define(
                    f"sliding {label}", self._of(formula)
                )
        return self._of(root)

    def _of(self, expr: sp.Expr) -> sp.Expr:
        """A mean passes through sums and constant factors, which keeps the copies small."""
        if expr not in self.done:
            own = [a for a in expr.args if self.graph.varies(a, {self.side})]
            if expr == self.side:
                found = Select(self.contact.stuck, self.contact.share, expr)
            elif not own:
                found = expr
            elif (
                expr.is_Add
                or (expr.is_Mul and len(own) == 1)
                or (isinstance(expr, Select) and expr.args[0] not in own)
            ):
                found = rebuilt(expr, [self._of(a) for a in expr.args])
            else:
                found = self._mean(expr)
            self.done[expr] = found
        return self.done[expr]

    def _mean(self, expr: sp.Expr) -> sp.Expr:
        flat, share = kinks(self.graph, [expr], self.contact.switch), self.contact.share
        flat |= roots(
            self.graph.parts([expr]), self.contact.switch, self.contact.exponents
        )
        below, above = (
            self.graph.at(expr, {self.side: sp.Integer(k), **flat}, tag)
            for k, tag in ((-1, "below"), (1, "above"))
        )
        if below == above:
            # A condition such as v == 0 holds on the surface alone.
            return Select(self.contact.stuck, above, expr) if flat else expr
        mean = ((1 + share) * above + (1 - share) * below) / 2
        return Select(self.contact.stuck, mean, expr)


def coupled_contacts(finder: Finder, contacts: Sequence[Contact]) -> set[int]:
    """The contacts whose shares must be solved for, together or with other unknowns."""
    graph, found = finder.graph, set()
    needs = {
        c.number: {
            other.number
            for other in contacts
            if other is not c and graph.varies(c.drive, {other.share})
        }
        for c in contacts
    }
    for c in contacts:
        if finder.behind(c.drive)[1:]:
            found.add(c.number)
    while True:
        try:
            TopologicalSorter(
                {k: v - found for k, v in needs.items() if k not in found}
            ).prepare()
        except CycleError as error:
            found.update(error.args[1])
        else:
            return found


def share_of(graph: Graph, contact: Contact) -> sp.Expr:
    """The root of a drive, which is linear in it."""
    stuck = {contact.stuck: sp.S.One}
    zero, one = (
        graph.define(
            f"{tag} {contact.number + 1}",
            graph.at(contact.drive, {**stuck, contact.share: sp.Integer(k)}, tag),
        )
        for k, tag in ((0, "drive"), (1, "drive above"))
    )
    return Select(contact.stuck, zero, 0) / Select(contact.stuck, zero - one, 1)


def stirring(graph: Graph, contact: Contact) -> sp.Expr:
    """What takes the place of the share, if the equations themselves rest: 0 for as long as they do."""
    below, on, above = (
        graph.at(contact.drive, {contact.switch.symbol: sp.Integer(k)}, "trial")
        for k in (-1, 0, 1)
    )
    size = STIRRING * sp.sqrt(below**2 + above**2)
    return Select(contact.stuck, on, 0) / Select(contact.stuck, size, 1)
