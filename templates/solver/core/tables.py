"""Tables of numbers, packed into one array that a model's functions read.

The array begins with each table's place in it. There stand the count of its points, whether
it ends in an error, its x, and a cubic for each *cell*: before the first x, between each two,
and after the last.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..backend.arrays import Floats
from .functions import elementwise, on_arrays

# Of its range: a point so little outside a table is on its end, but for rounding.
TABLE_MARGIN = 1e-12


class Table(NamedTuple):
    x: ArrayLike
    y: ArrayLike
    kind: str = "linear"  # or "step", "cubic" or "monotone"
    outside: str = "hold"  # or "extend" or "error"


def cell_cubics(table: Table) -> Floats:
    """For each cell, the coefficients in powers of the distance from its nearest x on the left."""
    x, y = np.asarray(table.x, float), np.asarray(table.y, float)
    cubics = np.zeros((len(x) + 1, 4))
    cubics[:, 0] = y[0], *y
    if table.kind == "linear":
        cubics[1:-1, 1] = np.diff(y) / np.diff(x)
    elif table.kind != "step":
        from scipy.interpolate import CubicSpline, PchipInterpolator

        curve = (CubicSpline if table.kind == "cubic" else PchipInterpolator)(x, y)
        cubics[1:-1] = curve.c[::-1].T
    if table.outside != "hold":
        (_, b, c, d), h = cubics[-2], x[-1] - x[-2]
        cubics[0] = cubics[1]
        cubics[-1, 1:] = (
            b + h * (2 * c + 3 * h * d),
            c + 3 * h * d,
            d,
        )
    return cubics


def packed_tables(tables: Mapping[str, Table]) -> Floats:
    parts = [
        np.concatenate(
            [
                [np.size(table.x), table.outside == "error"],
                table.x,
                cell_cubics(table).ravel(),
            ]
        )
        for table in tables.values()
    ]
    places = np.cumsum([len(parts), *map(len, parts[:-1])])
    return np.concatenate([places, *parts], dtype=float)


def table_points(tables: Floats, number: int) -> Floats:
    """A table's x."""
    at = int(tables[number])
    return tables[at + 2 : at + 2 + int(tables[at])]


def table_cell(tables: Floats, at: int, x: float) -> int:
    """The cell that holds `x`, in the table whose place is `at`."""
    low, high = 0, int(tables[at])
    while low < high:
        middle = (low + high) // 2
        if tables[at + 2 + middle] <= x:
            low = middle + 1
        else:
            high = middle
    return low


def with_one_array(function: Callable[..., float]) -> Callable[..., Floats]:
    """The form for arrays, in which the tables are not taken entry by entry."""
    return on_arrays(
        lambda tables, *rest: elementwise(lambda *each: function(tables, *each))(*rest)
    )(function)


@with_one_array
def table_value(
    tables: Floats, number: int, order: int, x: float, held: float
) -> float:
    """A table or a derivative of it, by the cubic of the cell `held`; or if that is -1, of its own."""
    at = int(tables[int(number)])
    count = int(tables[at])
    cell = table_cell(tables, at, x) if held < 0 else min(int(held), count)
    first, last = tables[at + 2], tables[at + 1 + count]
    beyond = first - x if cell == 0 else x - last if cell == count else 0.0
    if tables[at + 1] and beyond > TABLE_MARGIN * (last - first):
        return math.nan
    s, k = x - tables[at + 1 + max(cell, 1)], at + 2 + count + 4 * cell
    a, b, c, d = tables[k], tables[k + 1], tables[k + 2], tables[k + 3]
    for _ in range(int(order)):
        a, b, c, d = b, 2 * c, 3 * d, 0.0
    return float(a + s * (b + s * (c + s * d)))


@with_one_array
def table_position(
    tables: Floats, number: int, order: int, x: float, held: float
) -> float:
    """A surface whose floor is the cell of `x`, or a derivative of it.

    It is smooth for some way beyond the cell `held`, so that a crossing is quickly found.
    Half of each outer cell is spread over all that lies there.
    """
    at = int(tables[int(number)])
    count, own = int(tables[at]), table_cell(tables, at, x)
    cell = int(held) if abs(held - own) == 1 and 0 <= held <= count else own
    length, found = tables[at + 1 + count] - tables[at + 2], (0.0, 0.0, 0.0)
    for _ in range(2):
        origin = tables[at + 1 + max(cell, 1)]
        if 0 < cell < count:
            width = tables[at + 2 + cell] - origin
            found = cell + (x - origin) / width, 1 / width, 0.0
        else:
            way = 1.0 if cell else -1.0
            near = 1 / max(1 + way * (x - origin) / length, 0.25)
            slope = near * near / (2 * length)
            found = (
                max(cell, 1) + way * (1 - near) / 2,
                slope,
                -2 * way * slope * near / length,
            )
        if cell == own or own <= found[0] <= own + 1:
            break
        cell = own
    return float(found[int(order)])
