"""Gives a model's loops back to the formulas that they were written out into."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from ...ir.programs import Call, Expr
from ..python.forms import Leaf, filled, split
from ..python.progressions import Progression, Row, progressions
from .inlining import Key, Results
from .printer import PlainPrinter

LONG_SUM = 12  # terms
_INDEX = re.compile(r"\[[\d,]+\]")


class Entry(NamedTuple):
    """The source of one entry of a result, or of a run of them."""

    place: tuple[str, ...]
    formula: str
    label: str = ""
    loop: str = ""  # as "i in range(1, 9)"


def array_of(name: str) -> str:
    """u[3]' is an entry of u'."""
    return _INDEX.sub("", name, count=1)


class Roller:
    """Writes formulas that differ only in their indices as one. `places` has each entry's array and index."""

    def __init__(
        self, show: PlainPrinter, places: Mapping[str, tuple[str, int]]
    ) -> None:
        self.show, self.names, self.places = show, show.names, places
        self.outer, self.inner = map(self.names.fresh, "ij")

    def entries(self, results: Results) -> list[Entry]:
        summed = {key: self.summed(expr) for key, expr in results.items()}
        return list(self._runs(summed, self.outer))

    def summed(self, expr: Expr) -> Expr:
        """With each run in a long sum as one term."""
        if not isinstance(expr, Call):
            return expr
        parts = [self.summed(argument) for argument in expr.arguments]
        if expr.operation == "add" and len(parts) > LONG_SUM:
            terms: Results = {(k,): part for k, part in enumerate(parts)}
            parts = [
                self._symbol(f"sum({x} for {loop})" if loop else f"({x})")
                for _, x, _, loop in self._runs(terms, self.inner, keyed=False)
            ]
        return Call(expr.operation, tuple(parts))

    def _symbol(self, text: str) -> str:
        self.names.spell(f"<{text}>", text)
        return f"<{text}>"

    def _runs(
        self, results: Results, letter: str, keyed: bool = True
    ) -> Iterator[Entry]:
        groups: dict[object, dict[Row, tuple[Key, Expr]]] = defaultdict(dict)
        for key, expr in results.items():
            form, leaves = split(expr)
            kinds, numbers = zip(("", 0), *map(self._located, leaves), strict=True)
            row = (*key * keyed, *numbers[1:])
            # Equal terms of a sum must each count.
            apart = key if row in groups[form, kinds] else None
            groups[(form, kinds, apart) if apart else (form, kinds)][row] = key, expr
        for group in groups.values():
            for run in progressions(sorted(group), len(group)) or ():
                key, expr = group[run.first]
                if run.length == 1:
                    yield Entry(tuple(map(str, key)), self.show.bare(expr))
                else:
                    yield self._looped(run, expr, len(key) * keyed, letter)

    def _located(self, leaf: Leaf) -> tuple[str, int | Fraction]:
        return self.places.get(leaf, (leaf, 0)) if isinstance(leaf, str) else ("", leaf)

    def _looped(self, run: Progression, expr: Expr, keys: int, letter: str) -> Entry:
        pairs = list(zip(run.first, run.stride, strict=True))
        start = next((int(a) for a, step in pairs if step == 1 and a == int(a)), 0)
        moving = [self._linear(a - start * step, step, letter) for a, step in pairs]
        leaves: list[Leaf] = []
        for leaf, (_, step), own in zip(
            split(expr)[1], pairs[keys:], moving[keys:], strict=True
        ):
            if step and isinstance(leaf, str):
                leaf = self._symbol(f"{self.places[leaf][0]}[{own}]")
            elif step:
                leaf = self._symbol(f"({own})")
            leaves.append(leaf)
        formula = self.show.bare(filled(expr, iter(leaves)))
        ends = f"{start}, " * bool(start) + str(start + run.length)
        return Entry(tuple(moving[:keys]), formula, loop=f"{letter} in range({ends})")

    def _linear(self, offset: int | Fraction, step: int | Fraction, letter: str) -> str:
        if not step:
            return str(offset)
        term = {1: letter, -1: f"-{letter}"}.get(step, f"{step} * {letter}")  # type: ignore[arg-type]
        return term + f" {'-' if offset < 0 else '+'} {abs(offset)}" * bool(offset)


def views(names: Sequence[str], entries: Sequence[bool]) -> dict[str, list[int]]:
    """Each array among some names, with the positions of its entries."""
    found = defaultdict(list)
    for position, (name, is_entry) in enumerate(zip(names, entries, strict=True)):
        if is_entry:
            found[array_of(name)].append(position)
    return found


def view_text(source: str, positions: list[int]) -> str:
    stride = positions[1] - positions[0] if positions[1:] else 1
    if positions != list(range(positions[0], positions[-1] + 1, stride)):
        return f"[{source}[k] for k in {positions}]"
    return f"{source}[{positions[0] or ''}:{positions[-1] + 1}{f':{stride}' * (stride > 1)}]"
