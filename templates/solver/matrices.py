"""NumPy's form of the variational equations' coefficients."""

from typing import Any

import numpy as np

from .layout import Layout
from .linking import compiled
from .problem import Floats

DENSE_ROWS = 100  # beyond this NumPy's matrices are sparse


class Matrices:
    """NumPy's form of the coefficients, with views of the bank's blocks."""

    def __init__(self, layout: Layout, bank: Floats, slots: int) -> None:
        rows, count = len(layout.problem.rows), len(layout.wrt)
        self.program, self.pairs = layout.problem.equations, layout.pairs
        self.starts = layout.problem.starts
        self.rows, self.dense = rows, rows <= DENSE_ROWS
        # Plain lists are the quickest for the model's functions to fill.
        container = np.zeros if self.program.tabled else lambda size: [0.0] * size
        sizes = rows, len(self.program.first), len(self.program.second)
        self.results = tuple(map(container, sizes))
        number, row, variable = layout.first.T
        self.first = Refilled(
            row, variable, number, (rows, rows + count), slots, self.dense
        )
        if layout.order == 2:
            shape = len(layout.groups), rows + count
            number, variable = layout.second[:, 0], layout.second[:, 3]
            self.second = Refilled(
                layout.group_of, variable, number, shape, 1, self.dense
            )
            row, self.group_variable = layout.groups.T
            groups = np.arange(len(row))
            total = Refilled(row, groups, groups, (rows, len(row)), 1, self.dense)
            self.total = total.fill(0, np.ones(len(row)))
        self.tangent = np.eye(rows + count, count, -rows)
        self.curvature = np.zeros((rows + count, layout.widths[2]))
        self.t_terms: list[Any] = [None] * slots
        self.blocks = [
            bank[:, start : start + rows * width].reshape(len(bank), rows, width)
            for start, width in zip(layout.starts, layout.widths, strict=False)
        ]
        self.states = list(bank[:, :rows])


class Refilled:
    """Matrices of one pattern, dense or sparse, whose entries change."""

    def __init__(
        self, row: Any, column: Any, number: Any, shape: Any, slots: int, dense: bool
    ) -> None:
        order = np.lexsort((column, row))
        self.number, self.place = number[order], (row * shape[1] + column)[order]
        if dense:
            self.matrices = list(np.zeros((slots, *shape)))
            self.entries = [matrix.ravel() for matrix in self.matrices]
        else:
            from scipy.sparse import csr_array

            pattern = csr_array((np.ones(len(row)), (row, column)), shape=shape)
            self.matrices = [pattern.copy() for _ in range(slots)]
            self.entries = [matrix.data for matrix in self.matrices]
            self.place = slice(None)

    def fill(self, slot: int, values: Floats) -> Any:
        self.entries[slot][self.place] = values[self.number]
        return self.matrices[slot]


def sweep_tables(layout: Layout, bank: Floats, slots: int) -> Any:
    """What one solve's sweeps work from."""
    return Matrices(layout, bank, slots)


@compiled(replaces=sweep_tables, allocates=True)
def shared_sweep_tables(tables: Any, bank: Floats, slots: int) -> Any:
    return tables
