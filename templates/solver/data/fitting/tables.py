"""Checks a user's table of measurements, and finds its experiments."""

from collections.abc import Mapping
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ...backend.arrays import Floats, Integers
from ...core.arguments import unknown_name
from ...running.model import Model
from ..readings import RowError, measured_array, measured_times

Sigma = ArrayLike | Mapping[str, ArrayLike] | None


class Experiment(NamedTuple):
    label: str
    rows: Integers  # of the table
    values: dict[str, float]  # of the inputs that its columns set


def label_of(cell: object) -> str:
    """The text of a label, in which 1.0 is 1. A missing one is empty."""
    if isinstance(cell, float | np.floating):
        return "" if np.isnan(cell) else repr(float(cell)).removesuffix(".0")
    return "" if cell is None else str(cell).strip()


class DataTable:
    """`data` and `sigma` have a row for each quantity, and a column for each time. NaN is a gap."""

    def __init__(
        self,
        model: Model,
        t: ArrayLike,
        data: Mapping[str, ArrayLike],
        sigma: Sigma,
        by: object,
    ) -> None:
        self.t = measured_times(t)
        names = list(data.keys()) if hasattr(data, "keys") else []
        if isinstance(by, str) and by not in names:
            raise ValueError("in by: " + unknown_name("column", by, names))
        quantities = (*model.states, *(model.outputs.names if model.outputs else ()))
        queries = model.queries.rows if model.queries else ()
        quantities += tuple(
            name for name in queries if name not in model.problem.inputs
        )
        self.names = [
            name
            for name in names
            if name in quantities and not (isinstance(by, str) and name == by)
        ]
        settings = [
            name
            for name in names
            if name in model.problem.inputs and name not in quantities
        ]
        for name in names:
            if name not in (
                *self.names,
                *settings,
                by if isinstance(by, str) else None,
            ):
                raise ValueError(
                    unknown_name(
                        "state" + " or output" * bool(model.outputs), name, quantities
                    )
                )
        if not self.names:
            raise ValueError("data must map one or more state names to arrays")
        self.data = np.array(
            [self.column(data[name], f"data {name!r}") for name in self.names]
        )
        self.sigma = np.array(
            [
                self.deviations(name, row, sigma)
                for name, row in zip(self.names, self.data, strict=True)
            ]
        )
        columns = {name: self.column(data[name], f"data {name!r}") for name in settings}
        self.experiments = [
            Experiment(label, rows, self.settings(label, rows, columns))
            for label, rows in self.groups(
                data[by] if isinstance(by, str) else by
            ).items()
        ]

    def column(self, given: ArrayLike, name: str) -> Floats:
        column = measured_array(given, name)
        if column.shape != self.t.shape:
            shapes = f"the shape {self.t.shape}, not {column.shape}"
            raise ValueError(f"{name} must have a value for each time: {shapes}")
        return column

    def deviations(self, quantity: str, data: Floats, sigma: Sigma) -> Floats:
        """A quantity's standard deviations, or NaN if it has none."""
        name, given = f"sigma for {quantity}", sigma
        if isinstance(sigma, dict):
            given = sigma.get(quantity)
        if given is None:
            return np.full(len(data), np.nan)
        given = cast(ArrayLike, given)
        row = self.column(given if np.ndim(given) else np.full(len(data), given), name)
        if len(bad := np.flatnonzero(~np.isnan(data) & ~(row > 0))):
            raise RowError(
                f"{name} must be a positive number, not {row[bad[0]]}",
                bad[: np.ndim(given)],
            )
        return np.where(np.isnan(row), 1.0, row)

    def groups(self, by: object) -> dict[str, Integers]:
        if by is None:
            return {"": np.arange(len(self.t))}
        labels = np.array(
            [label_of(cell) for cell in np.asarray(by, dtype=object).ravel()]
        )
        if labels.shape != self.t.shape:
            raise ValueError(
                f"by must name a column of the data, or have a label for each of the {len(self.t)} times"
            )
        if (labels == "").any():
            raise RowError(
                "the experiment's label is missing", np.flatnonzero(labels == "")[:1]
            )
        return {
            label: np.flatnonzero(labels == label)
            for label in dict.fromkeys(labels.tolist())
        }

    def settings(
        self, label: str, rows: Integers, columns: dict[str, Floats]
    ) -> dict[str, float]:
        """The value that each column gives its input. It may stand in just one of the rows."""
        found = {}
        for name, column in columns.items():
            filled = rows[~np.isnan(column[rows])]
            if not len(filled):
                raise RowError(
                    f"{name} has no value"
                    + f" in the experiment {label}" * bool(label),
                    rows[:1],
                )
            if len(other := filled[column[filled] != column[filled[0]]]):
                where = (
                    f"the experiment {label}"
                    if label
                    else "one experiment; tell the experiments apart with by"
                )
                raise RowError(
                    f"{name} has several values in {where}", [filled[0], other[0]]
                )
            found[name] = float(column[filled[0]])
        return found
