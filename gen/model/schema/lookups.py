"""A table of numbers, and the functions that read it."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import sympy as sp

from .splines import Cubic, cubics
from .terms import Switching

if TYPE_CHECKING:
    from sympy.printing.latex import LatexPrinter

# How many of its derivatives, from the value on, are continuous at a corner.
SMOOTHNESS = {"step": 0, "linear": 1, "monotone": 2, "cubic": 3}
OUTSIDE = "hold", "extend", "error"
Real = TypeVar("Real", float, Any)  # a float, or one of mpmath's numbers


@dataclass(frozen=True, eq=False)
class Table:
    """An entry of [tables]. Its *cells* lie before the first x, between each two, and after the last."""

    name: str
    number: int
    x: tuple[float, ...]
    y: tuple[float, ...]
    kind: str
    outside: str
    file: str = ""  # the name of the one that it was read from
    # Whether it is in [tables]; if not, it holds the times of an event.
    own: bool = True

    def __getstate__(self) -> dict[str, object]:
        return {key: part for key, part in vars(self).items() if key != "functions"}

    @cached_property
    def functions(self) -> dict[tuple[type, int], type]:
        return {}

    @cached_property
    def pieces(self) -> list[Cubic]:
        return cubics(self.x, self.y, self.kind)

    def cell(self, at: Real) -> int:
        return bisect_right(self.x, at)

    def value(self, at: Real, order: int = 0, cell: int | None = None) -> Real:
        """The table or a derivative of it, by the formula of some cell. It may be NaN."""
        cell = self.cell(at) if cell is None else cell
        piece = min(max(cell - 1, 0), len(self.pieces) - 1)
        beyond = max(self.x[0] - at, at - self.x[-1])
        if not 0 < cell < len(self.x):
            if self.outside == "error" and beyond > 1e-12 * (self.x[-1] - self.x[0]):
                return float("nan")
            if self.outside == "hold" or self.kind == "step":
                return 0 * at + self.y[-bool(cell)] * (order == 0)
        a, b, c, d = self.pieces[piece]
        s = at - self.x[piece]
        value, slope = a + s * (b + s * (c + s * d)), b + s * (2 * c + 3 * s * d)
        return (value, slope, 2 * c + 6 * s * d, 6 * d + 0 * s, 0 * s)[min(order, 4)]

    def size(self, at: Real, order: int) -> float:
        """That of the terms which cancel in a derivative of the table."""
        k = min(max(self.cell(at) - 1, 0), len(self.x) - 2)
        width = self.x[k + 1] - self.x[k]
        reach = max(1.0, abs(float(at) - self.x[k]) / width)
        return max(map(abs, self.y[max(k - 3, 0) : k + 5])) * reach**3 / width**order

    def position(self, at: Real, order: int = 0, cell: int | None = None) -> Real:
        """A cell's number, plus the share of it that lies before `at`; or a derivative of that."""
        cell = self.cell(at) if cell is None else cell
        if 0 < cell < len(self.x):
            width = self.x[cell] - self.x[cell - 1]
            return (
                cell + (at - self.x[cell - 1]) / width,
                1 / (width + 0 * at),
                0 * at,
            )[min(order, 2)]
        # The outer cells have no end, so half of each is spread over all that lies there.
        way, length = (1 if cell else -1), self.x[-1] - self.x[0]
        near = 1 / (1 + way * (at - self.x[-bool(cell)]) / length)
        slope = near * near / (2 * length)
        return (
            max(cell, 1) + way * (1 - near) / 2,
            slope,
            -2 * way * slope * near / length,
        )[order]


class OfTable(sp.Function):
    """A function whose class belongs to one table, and to one `order` of derivative."""

    table: ClassVar[Table]
    order: ClassVar[int]
    is_number = False

    @classmethod
    def of(cls, table: Table, order: int = 0) -> type[OfTable]:
        if (cls, order) not in table.functions:
            name = table.name + "'" * order
            own = {"table": table, "order": order, "word": name}
            table.functions[cls, order] = type(f"{cls.__name__} {name}", (cls,), own)
        return table.functions[cls, order]

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        higher = type(self).__base__.of(self.table, self.order + 1)  # type: ignore[union-attr]
        return higher(*self.args) if argindex == 1 else sp.S.Zero

    def __reduce_ex__(self, protocol: object) -> tuple[object, ...]:
        return _rebuilt, (type(self).__base__, self.table, self.order, self.args)


def _rebuilt(
    kind: type[OfTable], table: Table, order: int, arguments: tuple[sp.Expr, ...]
) -> sp.Expr:
    return kind.of(table, order)(*arguments)


class Lookup(OfTable, Switching):
    """A table's value, as a formula has it."""

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        own = getattr(printer, "_print_Lookup", None)
        return str(own(self, exp) if own else super()._latex(printer, exp))

    @property
    def is_continuous(self) -> bool:
        table = self.table
        return (
            self.order < (1 if table.outside == "hold" else 3)
            and self.order < SMOOTHNESS[table.kind]
        )


def lookup(table: Table) -> type[OfTable]:
    return Lookup.of(table)
