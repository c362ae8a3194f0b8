"""Writes some results of a program as the body of a function, in the user's own names."""

import re
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from ...ir.programs import TABLE_READS, Call, Expr, Program, Step, names_in, parts_of
from ..python.names import Names, python_name
from ..python.printer import calls_in
from .inlining import Key, Results, inlined, is_unworthy_of_a_name, needed, size
from .loops import Entry, Roller, view_text, views
from .printer import GROUP, PlainPrinter

WIDTH = 88  # black's
MOST_UNROLLED = 12  # functions of a model that has loops
LONGEST_IN_A_LOOP = 200  # parts of a formula
MOST_GAP = 2  # unused names between two that are unpacked together
_PART = re.compile(r"(.+)\{(\d+)\}")
_RESERVED = (
    "np",
    "TABLES",
    "Entries",
    "matrix",
    "quadratic",
    "float",
    "range",
    "sum",
    "map",
)
# These have a value everywhere.
_TOTAL = {"add", "mul", "positive", "select", "floor", "pi", GROUP, *TABLE_READS}
_TOTAL |= {"sin", "cos", "tanh", "atan", "erf", "erfc", "logistic", "softplus", "abs"}


class Function(NamedTuple):
    arguments: str
    body: str


class Layout(NamedTuple):
    """What a model's functions have in common."""

    constants: tuple[str, ...]  # those at the head of p
    held: bool  # whether switches follow them
    sparse: bool


def is_partial(expr: Expr) -> bool:
    """Whether this one operation can leave its domain, or overflow."""
    if not isinstance(expr, Call) or expr.operation in _TOTAL:
        return False
    power = expr.arguments[-1]
    whole = isinstance(power, Fraction) and power.denominator == 1 and power > 0
    return not (expr.operation == "pow" and whole)


def rows_of(results: Results, rows: Sequence[int]) -> dict[Key, Expr]:
    """Those of some functions, which are numbered anew."""
    number = {row: k for k, row in enumerate(rows)}
    return {
        (number[key[0]], *key[1:]): x for key, x in results.items() if key[0] in number
    }


class Writer:
    """Writes one function. Its `stages` are the results that it gives, in turn.

    With `lenient`, a formula that leaves its domain gives NaN and spoils no other. That is also
    so wherever a branch that is not taken has to be worked out.
    """

    def __init__(
        self,
        program: Program,
        layout: Layout,
        stages: Sequence[Results],
        labels: Sequence[str],
        lenient: bool = False,
    ) -> None:
        self.program, self.layout, self.labels = program, layout, labels
        self.looping = program.loops and len(labels) > MOST_UNROLLED
        self.looping |= program.loops and len(program.rows) > MOST_UNROLLED
        rule = self._is_part_of_a_loop if self.looping else is_unworthy_of_a_name
        self.steps, self.stages = inlined(program.steps, stages, rule)
        named = [step.expr for step in self.steps]
        parts = list(parts_of([*named, *(x for s in self.stages for x in s.values())]))
        self.used = {part for part in parts if isinstance(part, str)}
        branches = any(isinstance(x, Call) and x.operation == "select" for x in parts)
        self.lenient = any(
            map(is_partial, parts if lenient else parts_of(named * branches))
        )
        reads = [x for x in program.reads if x in self.used]
        own = [program.time, *reads, *(s.name for s in self.steps if s.of is None)]
        reserved = *calls_in(parts), *_RESERVED
        self.names = Names(own, reserved, program.entries, program.tables)
        for step in program.steps:  # the parts that a long formula was cut into
            if part := _PART.fullmatch(step.of or ""):
                self.names.spell(
                    part[0], f"{self.names[part[1]]}_part{int(part[2]) + 1}"
                )
        self.show = PlainPrinter(self.names, layout.constants, self.lenient)
        self.state, self.p = map(self.names.fresh, ("state", "p"))
        self.places: dict[str, tuple[str, int]] = {}
        self.lines = self._unpacking()
        self.roller = Roller(self.show, self.places) if self.looping else None

    def _is_part_of_a_loop(self, step: Step, uses: int) -> bool:
        shared = uses > MOST_UNROLLED or size(step.expr) > LONGEST_IN_A_LOOP
        indexed = any(
            name in self.program.entries or "[" in name
            for name in names_in([step.expr])
        )
        return (indexed and not shared) or is_unworthy_of_a_name(step, uses)

    def _unpacking(self) -> list[str]:
        program, time = self.program, self.names[self.program.time]
        held = [
            x
            for x in program.inputs[len(self.layout.constants) :]
            if not x.endswith("(0)")
        ]
        rows = ["" if row == program.time else row for row in program.rows]
        lines = [f"{time} = np.float64({time})"] * (
            self.lenient and program.time in self.used
        )
        lines += self._unpacked(self.state, rows, whole=True)
        whole = bool(held) or not self.layout.held
        return lines + self._unpacked(self.p, [*self.layout.constants, *held], whole)

    def _unpacked(self, source: str, symbols: Sequence[str], whole: bool) -> list[str]:
        """`whole` says that the source has no more than these."""
        lines, scalars = [], [symbol in self.used for symbol in symbols]
        entries = [self.looping and "[" in symbol for symbol in symbols]
        for array, positions in views(symbols, entries).items():
            if any(scalars[k] for k in positions):
                name, text = self.names.fresh(python_name(array)), view_text(
                    source, positions
                )
                lines.append(
                    f"{name} = {f'np.array({text})' if self.lenient else text}"
                )
                for index, k in enumerate(positions):
                    self.names.spell(symbols[k], f"{name}[{index}]")
                    self.places[symbols[k]], scalars[k] = (name, index), False
        texts = [
            self.names[x] if wanted else "_"
            for x, wanted in zip(symbols, scalars, strict=True)
        ]
        room = WIDTH - 24 - 17 * self.lenient
        if (
            whole
            and sum(scalars) > 1
            and len(", ".join(texts)) < room
            and len(texts) <= 3 * sum(scalars)
        ):
            runs = [range(len(texts))]
        else:
            runs = list(_runs(texts, room))
        for run in runs:
            if len(run) == 1:
                taken = (
                    f"np.float64({source}[{run[0]}])"
                    if self.lenient
                    else f"{source}[{run[0]}]"
                )
            else:
                taken = (
                    source
                    if whole and len(run) == len(texts)
                    else f"{source}[{run.start or ''}:{run.stop}]"
                )
                taken = f"map(np.float64, {taken})" if self.lenient else taken
            lines.append(f"{', '.join(texts[k] for k in run)} = {taken}")
        return lines

    def entries(self, stage: int, columns: Sequence[str] = ()) -> list[Entry]:
        """Writes the steps that a stage is the first to need, and gives its results."""
        results = self.stages[stage]
        due = needed(self.steps, results.values())
        written = {step.name for step in due}
        self.steps = [step for step in self.steps if step.name not in written]
        for step in due:
            expr = self.roller.summed(step.expr) if self.roller else step.expr
            self.lines.append(f"{self.names.define(step)} = {self.show.bare(expr)}")
        if self.roller:
            return self.roller.entries(results)
        return [
            Entry(tuple(map(str, key)), self.show.bare(expr), self._label(key, columns))
            for key, expr in results.items()
        ]

    def _label(self, key: Key, columns: Sequence[str]) -> str:
        of, by = self.labels[key[0]], [columns[k] for k in key[1:]]
        of = f"({of})" if by and " " in of else of
        return "/d".join([f"d{'2' * (len(by) - 1)}{of}", *by]) if by else of

    def vector(self, stage: int, name: str) -> str:
        """The source of a list."""
        entries = self.entries(stage)
        if self.roller:
            return self._filled(name, f"[0.0] * {len(self.labels)}", entries)
        short = f"[{', '.join(entry.formula for entry in entries)}]"
        if len(short) < WIDTH - 22 or len(entries) == 1:
            return short
        return (
            "[\n"
            + "".join(f"{x},{_remark(x, label, 9)}\n" for _, x, label, _ in entries)
            + "]"
        )

    def matrix(self, stage: int, name: str, columns: Sequence[str]) -> str:
        entries, shape = self.entries(stage, columns), (len(self.labels), len(columns))
        if self.layout.sparse:
            return (
                f"matrix({self._filled(name, '{}', entries)}, {shape[0]}, {shape[1]})"
            )
        if (
            entries
            and not self.roller
            and (4 * len(entries) >= shape[0] * shape[1] or shape[0] * shape[1] <= 9)
        ):
            cells = [["0.0"] * shape[1] for _ in range(shape[0])]
            for (row, column), formula, *_ in entries:
                cells[int(row)][int(column)] = formula
            rows = [f"[{', '.join(row)}]" for row in cells]
            if max(map(len, rows)) < WIDTH - 14:
                return f"np.array([{', '.join(rows)}])"
        return self._filled(name, f"np.zeros({shape})", entries)

    def hessians(self, stage: int, name: str, columns: Sequence[str]) -> str:
        shape = len(self.labels), len(columns), len(columns)
        empty = "{}" if self.layout.sparse else f"np.zeros({shape})"
        return self._filled(name, empty, self.entries(stage, columns))

    def _filled(self, wish: str, empty: str, entries: list[Entry]) -> str:
        if not entries:
            return empty
        name = self.names.fresh(wish)
        self.lines.append(f"{name}{': Entries' * (empty == '{}')} = {empty}")
        loops: dict[str, list[str]] = {}
        for index, formula, label, loop in entries:
            twins = dict.fromkeys([index, (index[0], *index[:0:-1])])
            line = " = ".join([*(f"{name}[{', '.join(x)}]" for x in twins), formula])
            loops.setdefault(loop, []).append(line + _remark(line, label, 4))
        for loop, lines in loops.items():
            self.lines += (
                [f"for {loop}:", *(f"    {x}" for x in lines)] if loop else lines
            )
        return name

    def function(self, *last: str, more: str = "") -> Function:
        arguments = f"{self.names[self.program.time]}: float, {self.state}: Vector, {self.p}: Vector"
        return Function(
            arguments + more, "\n".join(f"    {x}" for x in (*self.lines, *last))
        )


def _runs(texts: Sequence[str], room: int) -> Iterator[range]:
    """The names that are used, in groups that each fit a line."""
    used = [k for k, text in enumerate(texts) if text != "_"]
    while used:
        first = last = used.pop(0)
        while (
            used
            and used[0] - last <= MOST_GAP + 1
            and len(", ".join(texts[first : used[0] + 1])) < room
        ):
            last = used.pop(0)
        yield range(first, last + 1)


def _remark(line: str, label: str, indent: int) -> str:
    fits = indent + len(line) + len(label) + 4 <= WIDTH
    return f"  # {label}" * bool(label and fits and label.isprintable())


def values_function(
    program: Program,
    layout: Layout,
    results: Results,
    labels: Sequence[str],
    lenient: bool = False,
) -> Function:
    writer = Writer(program, layout, [results], labels, lenient)
    return writer.function(f"return {writer.vector(0, 'f')}")


def slopes_function(
    program: Program, layout: Layout, columns: range, name: str, lenient: bool = False
) -> Function:
    """The derivatives of all the functions by some of the variables."""
    results: Results = {
        (row, column - columns.start): expr
        for (row, column), expr in program.stages[1].results.items()
        if column in columns
    }
    writer = Writer(program, layout, [results], program.functions, lenient)
    names = [program.variables[k] for k in columns]
    return writer.function(f"return {writer.matrix(0, name, names)}")


def t_terms_function(
    program: Program, layout: Layout, lenient: bool = False
) -> Function:
    writer = Writer(
        program, layout, [program.stages[2].results], program.functions, lenient
    )
    dz, count = writer.names.fresh("dz"), len(program.functions)
    if not writer.stages[0]:
        found = f"np.zeros(({count}, {dz}.shape[1], {dz}.shape[1]))  # f is linear"
        return writer.function(f"return {found}", more=f", {dz}: Array")
    f_zz = writer.hessians(0, "f_zz", program.variables)
    if layout.sparse:
        last = [f"return quadratic({f_zz}, {count}, {dz})"]
    else:
        still = f"{f_zz}[:, ~np.outer({dz}.any(axis=1), {dz}.any(axis=1))] = 0  # no input moves these"
        last = [*[still] * lenient, f"return {dz}.T @ {f_zz} @ {dz}"]
    return writer.function(*last, more=f", {dz}: Array")


def expansion_function(
    program: Program,
    layout: Layout,
    stages: Sequence[Results],
    labels: Sequence[str],
    lenient: bool = False,
) -> Function:
    """A generator of some functions' values, their gradients, and any Hessians."""
    writer = Writer(program, layout, stages, labels, lenient)
    values = writer.vector(0, "g")
    writer.lines.append(f"yield np.array({values})")
    if stages[1:]:
        gradient = writer.matrix(1, "g_z", program.variables)
        writer.lines.append(f"yield {gradient}")
    if stages[2:] and stages[2]:
        hessians = writer.hessians(2, "g_zz", program.variables)
        writer.lines.append(f"yield {hessians}")
    return writer.function()


def stages_of(
    program: Program, rows: Sequence[int], order: int
) -> list[Mapping[Key, Expr]]:
    return [rows_of(stage.results, rows) for stage in program.stages[: order + 1]]
