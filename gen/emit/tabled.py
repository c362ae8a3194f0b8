"""Writes a large or an indexed program as loops, which compile quickly.

Every value gets a place in one array. Steps that have the same form, and do not depend
on each other, become one loop, written in the names of its first step. It reads its
places from an index table, unless they are evenly spaced.
"""

import keyword
import math
import operator
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy as sp

from ..derive.calculus.partials import PowerDerivative
from ..derive.calculus.program import LONG_SUM, Program
from ..model.functions import Polygamma, symbols_in
from ..model.lookups import OfTable
from .names import Names, python_name
from .printer import Printer, calls_in, operation
from .progressions import Progression, Row, progressions
from .text import table_text, wrapped
from .unrolled import ARGUMENTS, Function, Signature, label

LOOPS_PER_FUNCTION = 12
MOST_RUNS = 10  # of one form, beyond which a table is shorter
LONGEST_TABLE = 100_000  # Numba cannot cache code that uses a larger constant array

Form = tuple[Any, ...]


@dataclass(frozen=True)
class Statement:
    """values[target] += expr, with `expr` split into its form and its leaves."""

    target: int
    note: str
    expr: sp.Expr
    leaves: tuple[sp.Expr, ...]
    entry: int  # the last index in the name of what it is a part of


def _is_fixed(parent: sp.Expr, index: int) -> bool:
    """Whether an argument belongs to the form, as a numeric exponent does."""
    if parent.is_Pow:
        return index == 1 and bool(parent.exp.is_Rational)
    if isinstance(parent, OfTable | Polygamma):
        return index == 1 and parent.args[1].is_Integer
    return isinstance(parent, PowerDerivative) and index > 1


def _split(expr: sp.Expr) -> tuple[Form, tuple[sp.Expr, ...]]:
    """An expression's form, and its symbols and numbers in the form's order."""
    if expr.is_Symbol or expr.is_Rational:
        return ("symbol" if expr.is_Symbol else "number", ()), (expr,)
    parts = [
        ((str(a), ()), ()) if _is_fixed(expr, k) else _split(a)
        for k, a in enumerate(expr.args)
    ]
    if expr.is_Add or expr.is_Mul:
        parts.sort(key=_rank)
    forms = tuple(form for form, _ in parts)
    return (operation(expr), forms), tuple(
        leaf for _, leaves in parts for leaf in leaves
    )


def _rank(part: tuple[Form, tuple[sp.Expr, ...]]) -> tuple[object, ...]:
    """Operands of one form come in the order of their indices, where u[9] is before u[10]."""
    names = (leaf.name for leaf in part[1] if leaf.is_Symbol)
    return part[0], [
        re.sub(r"\d+", lambda digits: digits[0].zfill(9), name) for name in names
    ]


def _filled(expr: sp.Expr, leaves: Iterator[sp.Expr]) -> sp.Expr:
    """`expr` with other leaves, which come in the order that `_split` gives."""
    if expr.is_Symbol or expr.is_Rational:
        return next(leaves)
    if expr.is_Atom:
        return expr
    parts = list(expr.args)
    places = [k for k in range(len(parts)) if not _is_fixed(expr, k)]
    if expr.is_Add or expr.is_Mul:
        places.sort(key=lambda k: _rank(_split(parts[k])))
    for k in places:
        parts[k] = _filled(parts[k], leaves)
    return expr.func(*parts, evaluate=False)


def tabled(program: Program, signature: Signature) -> Function:
    return _Writer(program, signature).function()


class _Writer:
    def __init__(self, program: Program, signature: Signature) -> None:
        self.program, self.signature = program, signature
        self.place = {symbol: k for k, symbol in enumerate(signature.sources, 1)} | {
            signature.time: 0
        }
        self.size = 1 + len(signature.sources)
        self.calls = calls_in(program.formulas())
        own = [*self.place, *(step.symbol for step in program.steps if step.of is None)]
        self.names = Names(own, self.calls, signature.entries)
        self.taken = "values, tables" if "tables" in self.calls else "values"
        self.views: dict[str, str] = {}  # the arrays that the loops so far have read
        self.before: list[str] = []
        self.tables = self.parts = 0

    def function(self) -> Function:
        sources = list(self.signature.sources.values())
        states = sum(array == "state" for array, _ in sources)
        body = ["values[0] = t"]
        for array, start, count in (
            ("state", 1, states),
            ("inputs", 1 + states, len(sources) - states),
        ):
            body += [f"copy_numbers(values[{start}:], {array}, {count})"] * bool(count)
        room = [0, 0, 0]  # that each order needs: clearing the rest takes time
        for order, stage in enumerate(self.program.stages):
            if not stage.results:
                continue
            body += [f"if order < {order}:", "    return"] * bool(order)
            loops = [
                loop for group in self._groups(order) for loop in self._loops(group)
            ]
            for first in range(0, len(loops), LOOPS_PER_FUNCTION):
                self.parts += 1
                name = f"{self.signature.name}_part{self.parts}"
                lines = [
                    line
                    for loop in loops[first : first + LOOPS_PER_FUNCTION]
                    for line in loop
                ]
                words = set(
                    re.findall(r"(\w+)\[", " ".join(x for x in lines if x[0] != "#"))
                )
                lines[:0] = [
                    f"{view} = {text}"
                    for view, text in self.views.items()
                    if view in words
                ]
                typed = self.taken.replace(",", ": Vector,")
                self.before += [
                    f"def {name}({typed}: Vector) -> None:",
                    *(f"    {line}" for line in lines),
                ]
                body.append(f"{name}({self.taken})")
            count, room[order:] = len(stage.results), [self.size] * (3 - order)
            body.append(
                f"copy_numbers({ARGUMENTS[3 + order]}, values[{self.size - count}:], {count})"
            )
        body.insert(0, f"values = np.zeros({tuple(room)}[order])")
        return Function(
            self.signature.name,
            self.signature.summary,
            ("t", *ARGUMENTS),
            body,
            self.before,
        )

    def _groups(self, order: int) -> list[list[Statement]]:
        """One stage's statements, gathered by form, in an order that they can run in."""
        stage = self.program.stages[order]
        depth: dict[sp.Symbol, int] = {}
        groups: dict[tuple[int, Form], list[Statement]] = defaultdict(list)

        def add(expr: sp.Expr, note: str, level: int, owner: sp.Symbol) -> None:
            index = re.match(r"[\w ]+\[(?:\d+,)*(\d+)\]", owner.name)
            entry = int(index[1]) if index else 0
            long = expr.is_Add and len(expr.args) > LONG_SUM
            for term in expr.args if long else [expr] * (expr != 0):
                form, leaves = _split(term)
                groups[level, form].append(
                    Statement(self.size, note, term, leaves, entry)
                )
            self.size += 1

        for step in stage.steps:
            depth[step.symbol] = 1 + max(
                (depth.get(s, 0) for s in symbols_in(step.expr)), default=0
            )
            self.place[step.symbol] = self.size
            name = self.names.define(step)
            add(step.expr, name, depth[step.symbol], step.of or step.symbol)
        for key, expr in stage.results.items():
            note = label(self.program, key)
            if self.signature.loops and not order:
                note = self.signature.notes.get(self.program.functions[key[0]], note)
            add(expr, note, len(stage.steps) + 1, self.program.functions[key[0]])
        ordered = [
            group for _, group in sorted(groups.items(), key=lambda item: item[0][0])
        ]
        pieces = []
        for group in ordered:
            most = LONGEST_TABLE // (len(group[0].leaves) + 1)
            pieces += [
                group[first : first + most] for first in range(0, len(group), most)
            ]
        return pieces

    def _loops(self, group: list[Statement]) -> list[list[str]]:
        """A loop for each evenly spaced run of the statements, or else one over a table."""
        rows = {
            (
                s.target,
                *(
                    self.place[x] if x.is_Symbol else Fraction(x.p, x.q)
                    for x in s.leaves
                ),
            ): s
            for s in group
        }
        runs = None
        if self.signature.loops and len(rows) == len(group):
            runs = progressions(sorted(rows), MOST_RUNS)
        return [self._run(rows, run) for run in runs] if runs else [self._loop(group)]

    def _run(self, rows: dict[Row, Statement], run: Progression) -> list[str]:
        """The lines of a loop whose variable is, if it can be, the index of the array that it fills."""
        first = rows[run.first]
        second = rows[tuple(map(operator.add, run.first, run.stride))]
        leaves = list(zip(first.leaves, run.first[1:], run.stride[1:], strict=True))
        entries = [self._entry(leaf, stride, run.length) for leaf, _, stride in leaves]
        indices = sorted(index for _, index, step in filter(None, entries) if step == 1)
        low = indices[(len(indices) - 1) // 2] if indices else 0
        low = first.entry if second.entry == first.entry + 1 else low
        reserved = {"values", "i", "through", "summed", *self.calls}
        names, reads = Names([], reserved | {*map(self._view, self.vectors)}), []

        def spaced(start: Any, stride: Any) -> str:
            start -= low * stride
            times = "i" if abs(stride) == 1 else f"{abs(stride)} * i"
            if stride < 0:
                return f"{start} - {times}"
            sign = f" {'+' if start > 0 else '-'} {abs(start)}" * bool(start)
            return times + sign if stride else str(start)

        stand_ins: dict[tuple[Any, ...], sp.Expr] = {}
        for key, entry in zip(leaves, entries, strict=True):
            leaf, start, stride = key
            if key in stand_ins or not (leaf.is_Symbol or stride):
                stand_ins.setdefault(key, leaf)
                continue
            stand_ins[key] = symbol = sp.Symbol(f"<{len(stand_ins)}>")
            if entry:
                names.spell(symbol, f"{self._view(entry[0])}[{spaced(*entry[1:])}]")
            elif leaf.is_Symbol:
                stem = (
                    re.sub(r"_\d+", "", self.names[leaf])
                    if stride
                    else self.names[leaf]
                )
                reads.append(
                    f"{names.assign(symbol, stem)} = values[{spaced(start, stride)}]"
                )
            else:
                scale = math.lcm(start.denominator, stride.denominator)
                if max(abs(start), abs(stride) * run.length) * scale > 2**50:
                    text = spaced(float(start), float(stride))
                else:
                    text = (
                        f"({spaced(int(start * scale), int(stride * scale))}) / {scale}"
                    )
                names.spell(symbol, f"({text})")
        text = Printer(names)(_filled(first.expr, (stand_ins[key] for key in leaves)))
        target = spaced(run.first[0], run.stride[0])
        note = wrapped(first.note, "# ", "#     ").splitlines()
        if run.length == 1:
            return [*note, *reads, f"values[{target}] += {text}"]
        lines = [
            *reads,
            f"values[{target}] += {text if run.stride[0] else f'summed({text}, i)'}",
        ]
        note[-1] += ", and the like" * (" for " not in first.note)
        return [
            *note,
            f"for i in through({low}, {low + run.length - 1}):",
            *(f"    {x}" for x in lines),
        ]

    def _entry(
        self, leaf: sp.Expr, stride: int, count: int
    ) -> tuple[str, int, int] | None:
        """If a run reads a vector among the states or the inputs: its name, first index and step."""
        parts = leaf.is_Symbol and re.fullmatch(r"(\w+)\[(\d+)\]('*)", leaf.name)
        if not (
            parts and stride and f"{parts[1]}[{parts[2]}]" in self.signature.entries
        ):
            return None
        places = self.vectors.get(parts[1] + parts[3])
        # A run may go on from one vector into the next.
        if (
            not places
            or stride % places.step
            or self.place[leaf] + stride * (count - 1) not in places
        ):
            return None
        return parts[1] + parts[3], int(parts[2]), stride // places.step

    @cached_property
    def vectors(self) -> dict[str, range]:
        """The places of each vector whose entries are evenly spaced."""
        found: dict[str, list[int]] = defaultdict(list)
        for symbol in self.signature.sources:
            if parts := re.fullmatch(r"(\w+)\[\d+\]('*)", symbol.name):
                found[parts[1] + parts[2]].append(self.place[symbol])
        spaced = {
            k: range(p[0], p[-1] + 1, p[1] - p[0]) for k, p in found.items() if p[1:]
        }
        return {
            name: places
            for name, places in spaced.items()
            if list(places) == found[name]
        }

    def _view(self, vector: str) -> str:
        name, places = python_name(vector), self.vectors[vector]
        name += "_" * (
            name
            in {
                "values",
                "i",
                "through",
                "summed",
                "each",
                "k",
                *self.calls,
                *keyword.kwlist,
            }
        )
        self.views[name] = (
            f"values[{places.start}:{places.stop}{f':{places.step}' * (places.step > 1)}]"
        )
        return name

    def _loop(self, group: list[Statement]) -> list[str]:
        """The lines of one loop. A leaf that varies is read through a table."""
        self.tables += 1
        at, numbers = (
            f"{self.signature.name.upper()}_{kind}_{self.tables}"
            for kind in ("AT", "NUMBERS")
        )
        names = Names(
            [],
            {
                "values",
                "k",
                "each",
                "add_at",
                at,
                numbers,
                *self.calls,
                *map(self._view, self.vectors),
            },
        )
        indices = [[statement.target for statement in group]]
        constants: list[Any] = []
        stand_ins: dict[tuple[sp.Expr, ...], sp.Expr] = {}
        reads = []
        columns = list(zip(*(statement.leaves for statement in group), strict=True))
        for column in dict.fromkeys(columns):
            leaf, same = column[0], len(set(column)) == 1
            if same and not leaf.is_Symbol:
                stand_ins[column] = leaf
                continue
            stand_ins[column] = sp.Symbol(f"<{len(stand_ins)}>")
            name = names.assign(
                stand_ins[column], self.names[leaf] if leaf.is_Symbol else "number"
            )
            if same:
                reads.append(f"{name} = values[{self.place[leaf]}]")
            elif leaf.is_Symbol:
                reads.append(f"{name} = values[{at}[k, {len(indices)}]]")
                indices.append([self.place[symbol] for symbol in column])
            else:
                reads.append(f"{name} = {numbers}[k, {len(constants)}]")
                constants.append([number.p / number.q for number in column])
        text = Printer(names)(
            _filled(group[0].expr, (stand_ins[column] for column in columns))
        )
        if len(group) == 1:
            return [
                f"# {group[0].note}",
                *reads,
                f"values[{group[0].target}] += {text}",
            ]
        # With unsigned indices, Numba skips its test for a negative one.
        for name, table, kind in (
            (at, indices, "np.uint32"),
            (numbers, constants, "float"),
        ):
            if table:
                rows = table_text(zip(*table, strict=True))
                self.before.append(
                    f"{name} = np.array({rows}.split(), dtype={kind}).reshape(-1, {len(table)})"
                )
        lines = [*reads, f"add_at(values, {at}[k, 0], {text})"]
        note = f"# {group[0].note}, and {len(group) - 1} more of its form"
        return [
            note,
            f"for k in each({len(group)}):",
            *(f"    {line}" for line in lines),
        ]
