"""Derivatives of a model's formulas in its own vocabulary, and elimination among them."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import NamedTuple

import sympy as sp

from ...model import Model
from ...model.lower.rates import chained
from ...model.schema.terms import subexpressions
from ...names import split_primes
from ..calculus.precise import Number, mp
from ..core.graph import Graph

# What is left of a sum that cancels, in high precision, beside its terms.
CANCELLED = mp.mpf(10) ** -80


def jet(variable: str, order: int) -> sp.Symbol:
    return sp.Symbol(variable + "'" * order)


class Derivative:
    """Differentiates along the `change` of each symbol. A definition's derivative gets a `label`."""

    def __init__(
        self,
        graph: Graph,
        change: Callable[[sp.Symbol], sp.Expr],
        label: Callable[[sp.Symbol], str],
    ) -> None:
        self.graph, self._change, self._label = graph, change, label
        self._found: dict[sp.Expr, sp.Expr] = {}

    def __call__(self, root: sp.Expr) -> sp.Expr:
        for symbol, formula in self.graph.needed([root]).items():
            if symbol not in self._found:
                found = self._of(formula)
                self._found[symbol] = self.graph.define(self._label(symbol), found)
        return self._of(root)

    def _of(self, root: sp.Expr) -> sp.Expr:
        found = self._found
        for expr in subexpressions([root]):
            if expr not in found:
                found[expr] = (
                    self._change(expr)
                    if expr.is_Symbol
                    else chained(expr, [found[a] for a in expr.args])
                )
        return found[root]


def by_time(graph: Graph, model: Model) -> Derivative:
    def rate(symbol: sp.Symbol) -> sp.Expr:
        if split_primes(symbol.name)[0] in model.orders:
            return jet(symbol.name, 1)
        return sp.Integer(symbol.name == model.time)

    return Derivative(graph, rate, lambda symbol: f"{symbol}'")


def along(graph: Graph, changes: Mapping[sp.Symbol, sp.Expr], tag: str) -> Derivative:
    return Derivative(
        graph, lambda symbol: changes.get(symbol, sp.S.Zero), lambda s: f"{tag} {s}"
    )


class Entry(NamedTuple):
    """A formula, and its value at one point. Where only the value matters, the formula is 0."""

    formula: sp.Expr
    value: Number


Row = dict[Hashable, Entry]


def _cleared(row: Row, pivot: Row, column: Hashable) -> Row:
    """A row, less the multiple of another that clears one column."""
    ours, theirs = row[column], pivot[column]
    ratio = ours.value / theirs.value
    formula = ours.formula and ours.formula / theirs.formula
    found = dict(row)
    for key, entry in pivot.items():
        old = found.pop(key, Entry(sp.S.Zero, mp.zero))
        value = old.value - ratio * entry.value
        if abs(value) > CANCELLED * abs(old.value):
            found[key] = Entry(old.formula - formula * entry.formula, value)
    return found


def eliminated(
    rows: Iterable[Row], is_unknown: Callable[[Hashable], bool]
) -> Iterator[tuple[Hashable | None, Row]]:
    """Gauss's elimination, row by row. Gives each one's pivot, or None if it has no unknown left."""
    pivots: list[tuple[Hashable, Row]] = []
    for row in rows:
        for column, pivot in pivots:
            if column in row:
                row = _cleared(row, pivot, column)
        chosen = next((key for key in row if is_unknown(key)), None)
        if chosen is not None:
            pivots.append((chosen, row))
        yield chosen, row
