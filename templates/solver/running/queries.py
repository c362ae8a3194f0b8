"""A model's queries, which are worked out from a result only when it is asked for them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..backend.arrays import Floats, Integers
from ..core.names import name_places
from ..core.results import Solution
from .model import Model
from .outputs import Outputs, acting_inputs, lost_outputs


def query_rows(text: str) -> dict[str, int | float]:
    """Each label's row. In place of that, one that is never finite has its value."""
    words = text.split()
    return {
        label: int(row) if row.isdigit() else float(row)
        for label, row in zip(words[::2], words[1::2], strict=True)
    }


@dataclass(frozen=True, eq=False)
class Queries:
    rows: Mapping[str, int | float]
    outputs: Outputs  # with no names

    def of(
        self, model: Model, solution: Solution, inputs: Floats, every_step: bool
    ) -> "Answers":
        # A twin, so that the result is not in a cycle and is freed at once.
        twin = object.__new__(type(solution))
        vars(twin).update(vars(solution))
        return Answers(self, twin, (model, inputs, every_step))


class Answers:
    """The queries on one result."""

    def __init__(
        self, queries: Queries, solution: Solution, call: tuple[Model, Floats, bool]
    ) -> None:
        self.queries, self.solution, self._call = queries, solution, call

    @cached_property
    def _evaluated(self) -> tuple[Any, ...]:
        """The last three arguments of `Outputs.chained`."""
        model, inputs, every_step = self._call
        each, *rest = acting_inputs(
            model.problem, model.schedule, self.solution, inputs, every_step
        )
        return self.queries.outputs.results_along(self.solution, 0.0, each), *rest

    def __getstate__(self) -> dict[str, object]:
        """Only numbers are kept, so a result unpickles without its module."""
        outputs = self.queries.outputs
        idle = replace(outputs, program=replace(outputs.program, function=print))
        queries = replace(self.queries, outputs=idle)
        return {
            "queries": queries,
            "solution": self.solution,
            "_evaluated": self._evaluated,
        }

    @property
    def labels(self) -> Iterable[str]:
        return self.queries.rows

    def holder(self, name: str) -> tuple[Solution, Integers] | None:
        """A solution that has a query, or those of an array, and their places there."""
        labels = tuple(self.queries.rows)
        if (places := name_places(labels).get(name)) is None:
            return None
        found = self.answered([labels[k] for k in places.flat])
        return found, np.arange(places.size).reshape(places.shape)

    def answered(self, labels: Sequence[str]) -> Solution:
        """A solution with some queries in place of the states."""
        (f, *slopes), acting, numbers = self._evaluated
        outputs, rows = self.queries.outputs, [self.queries.rows[k] for k in labels]
        program, tables = outputs.program, []
        values = [
            f[row] if isinstance(row, int) else np.full(f.shape[1], row) for row in rows
        ]
        for level, table in enumerate((program.first, program.second)):
            places, entries = np.nonzero(np.equal.outer(rows, table[:, 0]))
            tables.append(np.column_stack([places, table[entries, 1:]]))
            if len(slopes[level]):
                slopes[level] = slopes[level][entries]
        part = replace(program, first=tables[0], second=tables[1])
        found = replace(outputs, names=tuple(labels), program=part).chained(
            self.solution, (np.array(values), *slopes), acting, numbers
        )
        solved = np.isfinite(self.solution.x[..., :1])
        found.doubts = lost_outputs(
            found, solved & np.array([isinstance(row, int) for row in rows])
        )
        return found
