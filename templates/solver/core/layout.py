"""Where each number lives.

A *vector* holds three blocks: the state; a row of first derivatives for each state;
and a row of second derivatives, for the pairs of inputs b <= a. Rows are padded to
whole groups of lanes. All sensitivities share one Jacobian, so each equation is swept
along its row, guided by the index tables that are built here once for each `wrt`.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..backend.arrays import Indices, Integers
from ..backend.lanes import LANES
from .problem import Problem


class Shape(NamedTuple):
    """The sizes that the step loop needs."""

    order: int
    rows: int
    states: int
    unknowns: int  # how many of the rows are solved for
    inputs: int  # how many the derivatives are taken by
    starts: tuple[int, int, int, int]  # of each block, and the end of the last
    widths: tuple[int, int, int]  # of a row in each block
    window: int  # where the single 1 is; see Layout
    stride: int  # from one vector to the next
    groups: int  # pairs of a row and a variable that have second derivatives
    entries: tuple[int, int]  # of `jac` and of `hess`
    all_inputs: int
    switches: int
    cost: int  # of one evaluation with its sensitivities, roughly in operations
    vectors: int
    slots: int


class Layout:
    """The shape and the index tables for derivatives by the inputs `wrt`.

    Those that are `unset` no longer act on the equations, as an event has replaced their values.
    At order 0, `wrt` matters only to a run that is `taped`.
    """

    def __init__(
        self,
        problem: Problem,
        order: int,
        wrt: Sequence[int],
        lanes: int,
        unset: Collection[int] = (),
        taped: bool = False,
    ) -> None:
        self.problem, self.order = problem, order
        self.taped = tuple(wrt) if taped else ()
        self.wrt = np.array(wrt if order else (), dtype=np.int32)
        rows, count = len(problem.rows), len(self.wrt)
        self.pairs = np.tril_indices(count if order == 2 else 0)

        def padded(length: int) -> int:
            return -(-length // lanes) * lanes

        self.widths = (1, padded(count), padded(len(self.pairs[0])))
        blocks = [0, padded(rows), rows * self.widths[1], rows * self.widths[2]]
        self.starts = tuple(np.cumsum(blocks).tolist())
        # A vector ends in zeros with a single 1 among them. A window on those is the
        # derivative of any one input by them all. Before them is padding to overrun.
        self.window = self.stride = self.starts[3]
        if lanes == LANES:
            self.window += -self.window % (4 * LANES) + self.widths[1]
            self.stride = self.window + max(self.widths[1], LANES)

        # The variables that matter are renumbered: the rows, then `wrt`.
        program = problem.equations
        self.place = np.full(rows + len(problem.inputs), -1)
        self.place[:rows] = np.arange(rows)
        self.place[rows + self.wrt] = rows + np.arange(count)
        self.place[[rows + number for number in unset]] = -1
        first = self.active(program.first)
        self.first = first[np.argsort(first[:, 2] >= rows, kind="stable")]
        self.second = self.both_ways(program.second)
        self.groups, group_of = np.unique(
            self.second[:, 1:3], axis=0, return_inverse=True
        )
        self.group_of = group_of.ravel()
        self.place[[rows + k for k in self.taped]] = rows + np.arange(len(self.taped))

    def active(self, table: Indices) -> Integers:
        """The entries that `wrt` needs: each one's number, its row and its variables."""
        variables = self.place[table[:, 1:]]
        numbered = np.column_stack([np.arange(len(table)), table[:, 0], variables])
        return numbered[(variables >= 0).all(axis=1)]

    def both_ways(self, table: Indices) -> Integers:
        """The second derivatives that `wrt` needs, with the mixed ones in both orders."""
        upper = self.active(table if self.order == 2 else table[:0])
        return np.concatenate(
            [upper, upper[upper[:, 2] != upper[:, 3]][:, [0, 1, 3, 2]]]
        )

    def shape(self, vectors: int, slots: int) -> tuple[object, ...]:
        """A `Shape`, as the plain tuple that Numba takes most quickly."""
        problem, program = self.problem, self.problem.equations
        entries = len(program.first), len(program.second)
        lanes = 1 + (self.widths[1] + self.widths[2]) // LANES
        cost = 50 + self.starts[3] + lanes * (len(self.first) + len(self.second))
        cost += program.cost + (
            problem.guard_program.cost if problem.guard_program else 0
        )
        sizes = (
            self.order,
            len(problem.rows),
            problem.states,
            len(problem.unknowns),
            len(self.wrt),
        )
        blocks = self.starts, self.widths, self.window, self.stride
        counts = len(self.groups), entries, len(problem.inputs), len(problem.switches)
        return *sizes, *blocks, *counts, cost, vectors, slots

    @property
    def measure_width(self) -> int:
        """That of a measure's memory: see `measuring`."""
        count = len(self.wrt)
        return 4 + 2 * (1 + count + count * (count + 1) // 2)

    def position(
        self, level: int, row: Integers | int, column: Integers | int = 0
    ) -> Integers:
        """The place in a vector of a number in the block `level`."""
        return np.asarray(self.starts[level] + row * self.widths[level] + column)

    def sweeps(self) -> tuple[Indices, Indices]:
        """Five sparse matrices, one below another: where each line begins, and the terms.

        A term is the number of a coefficient and the position that it multiplies. The
        matrices give J S + J_p, J W and the T-terms for each row, then the Hessian
        times S for each group. Where rows are long, J_p is added apart: its terms are on
        one last line, each with the position that it is added to.
        """
        rows = len(self.problem.rows)

        def derivatives_of(variable: Integers) -> Integers:
            window = self.window - (variable - rows)
            return np.where(variable < rows, self.position(1, variable), window)

        number, row, variable = self.first.T
        own = variable < rows
        groups = np.arange(len(self.groups))
        swept = own | (self.widths[1] <= 2 * LANES)
        last = np.full_like(row, 3 * rows + len(groups))
        added = self.position(1, row, variable - rows)
        matrices = [
            (row[swept], number[swept], derivatives_of(variable[swept])),
            (last[~swept], number[~swept], added[~swept]),
            (rows + row[own], number[own], self.position(2, variable[own])),
            (2 * rows + self.groups[:, 0], groups, derivatives_of(self.groups[:, 1])),
            (
                3 * rows + self.group_of,
                self.second[:, 0],
                derivatives_of(self.second[:, 3]),
            ),
        ]
        table = np.concatenate([np.column_stack(matrix) for matrix in matrices])
        table = table[np.argsort(table[:, 0], kind="stable")]
        lines = np.searchsorted(table[:, 0], np.arange(3 * rows + len(groups) + 2))
        return lines.astype(np.int32), np.ascontiguousarray(
            table[:, 1:], dtype=np.int32
        )

    def seeds(self) -> Indices:
        """What the starting vector is made of.

        A line holds a block, a position in the vector, the number of a result of
        `initial_values`, and the input that overrides it. Block 3 is a plain 1.
        """
        problem, rows = self.problem, len(self.problem.rows)
        inputs = problem.start_inputs
        lines: list[tuple[Integers | int, ...]] = [
            (0, row, row, inputs[row]) for row in range(rows)
        ]
        for number, row, variable in (
            self.active(problem.starts.first) if self.order else ()
        ):
            lines.append(
                (1, self.position(1, row, variable - rows), number, inputs[row])
            )
        for number, row, *pair in (
            self.active(problem.starts.second) if self.order == 2 else ()
        ):
            b, a = sorted(variable - rows for variable in pair)
            lines.append(
                (2, self.position(2, row, a * (a + 1) // 2 + b), number, inputs[row])
            )
        for row, number in enumerate(inputs):
            if self.order and number >= 0 and self.place[rows + number] >= 0:
                lines.append(
                    (3, self.position(1, row, self.place[rows + number] - rows), 0, -1)
                )
        return np.array(lines, dtype=np.int32)

    def outputs(self) -> Indices:
        """The positions of x, dx and d2x, in the order that a `Solution` holds them."""
        row = np.arange(self.problem.states)[:, None]
        column = np.arange(len(self.wrt))
        positions = [row, self.position(1, row, column)]
        if self.order == 2:
            a, b = np.maximum.outer(column, column), np.minimum.outer(column, column)
            positions.append(self.position(2, row, (a * (a + 1) // 2 + b).ravel()))
        return np.concatenate([block.ravel() for block in positions]).astype(np.int32)
