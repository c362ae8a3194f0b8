"""Expressions, and the straight-line programs that are made of them."""

from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, TypeAlias

# A name, an exact number, a number that is not rational, or an operation.
Expr: TypeAlias = "str | Fraction | float | Call"
TABLE_READS = "table_value", "table_position"


class Call(NamedTuple):
    """An operation, which is one of these.

    - "add", "mul" or "pow". A product's number, if it has one, is its first factor.
    - "pi", which has no arguments.
    - A smooth function of a model's, or a stable form, by its name.
    - "floor", "positive" or "select", which is all that a `Program` has of switches.
    - One of TABLE_READS, with the table's number, the order of derivative, the point, and
      the cell that is held or else -1.
    - In `Formulas` alone, a model's switching function or condition, by its word.
    """

    operation: str
    arguments: tuple[Expr, ...] = ()


def arguments_of(expr: Expr, operation: str) -> tuple[Expr, ...]:
    """Nothing, unless it is that operation."""
    return (
        expr.arguments if isinstance(expr, Call) and expr.operation == operation else ()
    )


def parts_of(roots: Iterable[Expr]) -> Iterator[Expr]:
    waiting = list(roots)
    while waiting:
        yield (expr := waiting.pop())
        waiting += expr.arguments if isinstance(expr, Call) else ()


def names_in(roots: Iterable[Expr]) -> set[str]:
    return {part for part in parts_of(roots) if isinstance(part, str)}


class Step(NamedTuple):
    """One intermediate value.

    With no `of`, it is one of the user's own names. With `of` and `by` it is a derivative,
    which may be `partial`. With `of` alone it is a part of that one's formula.
    """

    name: str
    expr: Expr
    of: str | None
    by: tuple[str, ...]
    partial: bool


class Stage(NamedTuple):
    """One order of derivative. A result's key is its function's index, then the variables'."""

    steps: tuple[Step, ...]
    results: Mapping[tuple[int, ...], Expr]  # those that are not identically zero


@dataclass(frozen=True, eq=False)
class Program:
    """Some functions of the time, the rows and the inputs. Stage k gives their k-th derivatives."""

    gives: str  # in words, as "the rates"
    time: str
    rows: tuple[str, ...]
    inputs: tuple[str, ...]
    functions: tuple[str, ...]
    variables: tuple[str, ...]
    stages: tuple[Stage, ...]
    operations: int  # in one call, roughly
    notes: Mapping[str, str]  # the user's text for some of its names
    tables: tuple[str, ...]  # the model's, by their numbers
    entries: Container[str]  # the names of the arrays' entries
    loops: bool  # whether the model has any, which must then stay loops

    @property
    def steps(self) -> list[Step]:
        return [step for stage in self.stages for step in stage.steps]

    @cached_property
    def parts(self) -> list[Expr]:
        """Those of every step and result."""
        results = (x for stage in self.stages for x in stage.results.values())
        return list(parts_of([*(step.expr for step in self.steps), *results]))

    @cached_property
    def reads(self) -> list[str]:
        """The rows and the inputs that it uses, but for the time."""
        used = {part for part in self.parts if isinstance(part, str)} - {self.time}
        return [name for name in (*self.rows, *self.inputs) if name in used]

    def label(self, key: tuple[int, ...]) -> str:
        """What a result is, as in d(x')/dk."""
        of, by = self.functions[key[0]], [self.variables[k] for k in key[1:]]
        return "/d".join([f"d{'2' * (len(by) - 1)}({of})", *by]) if by else of


class Formulas(NamedTuple):
    """Some of a model's formulas as it has them, with their switches in place."""

    reads: tuple[str, ...]
    definitions: Mapping[str, Expr]  # each after those that it uses
    results: tuple[Expr, ...]
