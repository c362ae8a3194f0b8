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
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from ...ir.programs import Expr, Program, arguments_of, names_in
from ..python.forms import Form, Leaf, filled, split
from ..python.names import Names, python_name
from ..python.printer import Printer, calls_in
from ..python.progressions import Progression, Row, progressions
from ..python.text import table_text, wrapped
from .unrolled import ARGUMENTS, Function

LONG_SUM = 8  # terms, beyond which each is a statement of its own
LOOPS_PER_FUNCTION = 12
MOST_RUNS = 10  # of one form, beyond which a table is shorter
LONGEST_TABLE = 100_000  # Numba cannot cache code that uses a larger constant array
LOOP_WORDS = "values", "i", "through", "summed", "k", "each", "add_at"


@dataclass(frozen=True)
class Statement:
    """values[target] += expr, with `expr` split into its form and its leaves."""

    target: int
    note: str
    expr: Expr
    leaves: tuple[Leaf, ...]
    entry: int  # the last index in the name of what it is a part of


def indexed(program: Program, name: str) -> Function:
    return _Writer(program, name).function()


class _Writer:
    def __init__(self, program: Program, name: str) -> None:
        self.program, self.name = program, name
        self.sources = *program.rows, *program.inputs
        self.place = {x: k for k, x in enumerate(self.sources, 1)} | {program.time: 0}
        self.size = 1 + len(self.sources)
        self.calls = calls_in(program.parts)
        self.names = Names.of(program, self.sources, self.calls)
        self.taken = "values, tables" if "tables" in self.calls else "values"
        self.views: dict[str, str] = {}  # the arrays that the loops so far have read
        self.before: list[str] = []
        self.tables = self.parts = 0

    def function(self) -> Function:
        states, inputs = len(self.program.rows), len(self.program.inputs)
        body = ["values[0] = t"]
        for array, start, count in (
            ("state", 1, states),
            ("inputs", 1 + states, inputs),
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
                name = f"{self.name}_part{self.parts}"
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
        return Function(("t", *ARGUMENTS), body, self.before)

    def _groups(self, order: int) -> list[list[Statement]]:
        """One stage's statements, gathered by form, in an order that they can run in."""
        stage = self.program.stages[order]
        depth: dict[str, int] = {}
        groups: dict[tuple[int, Form], list[Statement]] = defaultdict(list)

        def add(expr: Expr, note: str, level: int, owner: str) -> None:
            index = re.match(r"[\w ]+\[(?:\d+,)*(\d+)\]", owner)
            entry = int(index[1]) if index else 0
            terms = arguments_of(expr, "add")
            for term in terms if len(terms) > LONG_SUM else [expr] * (expr != 0):
                form, leaves = split(term)
                groups[level, form].append(
                    Statement(self.size, note, term, leaves, entry)
                )
            self.size += 1

        for step in stage.steps:
            depth[step.name] = 1 + max(
                (depth.get(s, 0) for s in names_in([step.expr])), default=0
            )
            self.place[step.name] = self.size
            name = self.names.define(step)
            add(step.expr, name, depth[step.name], step.of or step.name)
        for key, expr in stage.results.items():
            note = self.program.label(key)
            if self.program.loops and not order:
                note = self.program.notes.get(self.program.functions[key[0]], note)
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
                *(self.place[x] if isinstance(x, str) else x for x in s.leaves),
            ): s
            for s in group
        }
        runs = None
        if self.program.loops and len(rows) == len(group):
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
        names, reads = self._loop_names(), []

        def spaced(start: Fraction | float, stride: Fraction | float) -> str:
            start -= low * stride
            times = "i" if abs(stride) == 1 else f"{abs(stride)} * i"
            if stride < 0:
                return f"{start} - {times}"
            sign = f" {'+' if start > 0 else '-'} {abs(start)}" * bool(start)
            return times + sign if stride else str(start)

        stand_ins: dict[tuple[object, ...], Leaf] = {}
        for key, entry in zip(leaves, entries, strict=True):
            leaf, start, stride = key
            if key in stand_ins or not (isinstance(leaf, str) or stride):
                stand_ins.setdefault(key, leaf)
                continue
            stand_ins[key] = symbol = f"<{len(stand_ins)}>"
            if entry:
                names.spell(symbol, f"{self._view(entry[0])}[{spaced(*entry[1:])}]")
            elif isinstance(leaf, str):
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
                if (
                    scale * max(abs(float(x)) for x in (start, stride * run.length))
                    > 2**50
                ):
                    text = spaced(float(start), float(stride))
                else:
                    text = (
                        f"({spaced(int(start * scale), int(stride * scale))}) / {scale}"
                    )
                names.spell(symbol, f"({text})")
        text = Printer(names)(filled(first.expr, (stand_ins[key] for key in leaves)))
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
        self, leaf: Leaf, stride: int | Fraction, count: int
    ) -> tuple[str, int, int] | None:
        """If a run reads a vector among the states or the inputs: its name, first index and step."""
        parts = re.fullmatch(r"(\w+)\[(\d+)\]('*)", str(leaf))
        if not (parts and stride and f"{parts[1]}[{parts[2]}]" in self.program.entries):
            return None
        places = self.vectors.get(parts[1] + parts[3])
        # A run may go on from one vector into the next.
        if (
            not places
            or stride % places.step
            or self.place[parts[0]] + stride * (count - 1) not in places
        ):
            return None
        return parts[1] + parts[3], int(parts[2]), stride // places.step

    @cached_property
    def vectors(self) -> dict[str, range]:
        """The places of each vector whose entries are evenly spaced."""
        found: dict[str, list[int]] = defaultdict(list)
        for symbol in self.sources:
            if parts := re.fullmatch(r"(\w+)\[\d+\]('*)", symbol):
                found[parts[1] + parts[2]].append(self.place[symbol])
        spaced = {
            k: range(p[0], p[-1] + 1, p[1] - p[0]) for k, p in found.items() if p[1:]
        }
        return {
            name: places
            for name, places in spaced.items()
            if list(places) == found[name]
        }

    def _loop_names(self, *taken: str) -> Names:
        views = map(self._view, self.vectors)
        return Names([], {*LOOP_WORDS, *self.calls, *views, *taken})

    def _view(self, vector: str) -> str:
        name, places = python_name(vector), self.vectors[vector]
        name += "_" * (name in {*LOOP_WORDS, *self.calls, *keyword.kwlist})
        self.views[name] = (
            f"values[{places.start}:{places.stop}{f':{places.step}' * (places.step > 1)}]"
        )
        return name

    def _loop(self, group: list[Statement]) -> list[str]:
        """The lines of one loop. A leaf that varies is read through a table."""
        self.tables += 1
        at, numbers = (
            f"{self.name.upper()}_{kind}_{self.tables}" for kind in ("AT", "NUMBERS")
        )
        names = self._loop_names(at, numbers)
        indices = [[statement.target for statement in group]]
        constants: list[list[float]] = []
        stand_ins: dict[tuple[Leaf, ...], Leaf] = {}
        reads = []
        columns = list(zip(*(statement.leaves for statement in group), strict=True))
        for column in dict.fromkeys(columns):
            leaf, same = column[0], len(set(column)) == 1
            if same and not isinstance(leaf, str):
                stand_ins[column] = leaf
                continue
            stand_ins[column] = symbol = f"<{len(stand_ins)}>"
            name = names.assign(
                symbol, self.names[leaf] if isinstance(leaf, str) else "number"
            )
            if same and isinstance(leaf, str):
                reads.append(f"{name} = values[{self.place[leaf]}]")
            elif isinstance(leaf, str):
                reads.append(f"{name} = values[{at}[k, {len(indices)}]]")
                indices.append([self.place[str(x)] for x in column])
            else:
                reads.append(f"{name} = {numbers}[k, {len(constants)}]")
                constants.append(list(map(float, column)))
        text = Printer(names)(
            filled(group[0].expr, (stand_ins[column] for column in columns))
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
