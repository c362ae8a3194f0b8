"""Reads a problem's files, with the petab library. Only local files are opened."""

import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import pandas as pd
import petab.v1 as petab

from ..aliases import Keywords
from ..errors import ModelError, shorten

Cell = float | str  # a number, NaN for an empty cell, or a parameter's id
REQUIRED = {
    "parameter": ("parameterId", "estimate"),
    "condition": ("conditionId",),
    "observable": ("observableId", "observableFormula", "noiseFormula"),
    "measurement": ("observableId", "simulationConditionId", "measurement", "time"),
}

OPTIONAL = {
    "parameter": (
        *("parameterScale", "lowerBound", "upperBound", "nominalValue"),
        *("objectivePriorType", "objectivePriorParameters"),
        *("initializationPriorType", "initializationPriorParameters"),
    ),
    "condition": (),
    "observable": ("observableTransformation", "noiseDistribution"),
    "measurement": (
        "preequilibrationConditionId",
        "observableParameters",
        "noiseParameters",
    ),
}

Read = TypeVar("Read")


@dataclass(frozen=True)
class Tables:
    """Each row is a dict by heading. The first three are by id."""

    name: str
    sbml: Path
    parameters: dict[str, Keywords]
    conditions: dict[str, dict[str, Cell]]  # only their columns that set something
    observables: dict[str, Keywords]
    measurements: list[Keywords]

    @property
    def equilibrates(self) -> bool:
        return any(
            text(row.get("preequilibrationConditionId")) for row in self.measurements
        )

    @cached_property
    def columns(self) -> list[str]:
        """The ids that the conditions set."""
        return list(dict.fromkeys(k for row in self.conditions.values() for k in row))

    @cached_property
    def in_formulas(self) -> set[str]:
        """The words in the observables' formulas."""
        return {
            word
            for row in self.observables.values()
            for key in ("observableFormula", "noiseFormula")
            for word in re.findall(r"\w+", text(row[key]))
        }

    @cached_property
    def in_cells(self) -> set[str]:
        """The ids that the conditions and the measurements give as values."""
        given = [cell for row in self.conditions.values() for cell in row.values()]
        for key in ("observableParameters", "noiseParameters"):
            given += (x for row in self.measurements for x in cells(row.get(key)))
        return {cell for cell in given if isinstance(cell, str)}

    def followed(self, cell: Cell, label: str) -> Cell:
        """A cell under a condition. If it names what that condition sets, it has that value."""
        row, passed = self.conditions[label], set()
        while isinstance(cell, str) and cell not in self.parameters:
            if is_empty(row.get(cell)) or row[cell] == cell:
                break
            if cell in passed:
                raise ModelError(f"the condition {label} sets {cell} in a circle")
            passed.add(cell)
            cell = row[cell]
        return cell

    def setting(self, name: str, label: str) -> Cell:
        """What the tables set an id to under a condition. It is empty if they do not."""
        cell = self.conditions[label].get(name, math.nan)
        if is_empty(cell) and name in self.parameters:
            return name
        return self.followed(cell, label)


@contextmanager
def naming(subject: object) -> Iterator[None]:
    """Say where a mistake is."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{subject}: {error}") from None


def is_empty(cell: object) -> bool:
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def text(cell: object, default: str = "") -> str:
    return default if is_empty(cell) else str(cell).strip() or default


def as_cell(given: object) -> Cell:
    try:
        return float(text(given, "nan"))
    except ValueError:
        return text(given)


def number(given: object, what: str) -> float:
    """NaN for an empty cell."""
    if isinstance(cell := as_cell(given), str):
        raise ModelError(f"{what} must be a number, not {shorten(cell)!r}")
    return cell


def cells(given: object) -> list[Cell]:
    """Those between semicolons."""
    return [as_cell(part) for part in text(given).split(";")] if text(given) else []


def _local(folder: Path, name: object) -> Path:
    if re.match(r"\w\w+:", str(name)):
        raise ModelError(
            f"{shorten(str(name))} is an address; only files on this computer are read"
        )
    if not (path := folder / str(name)).is_file():
        raise ModelError(f"there is no file {path}")
    return path


def _read(path: Path, reader: Callable[[Path], Read]) -> Read:
    try:
        with warnings.catch_warnings(action="ignore"):
            return reader(path.absolute())
    except Exception as error:  # the library raises all kinds
        raise ModelError(
            f"{path.name} cannot be read: {shorten(' '.join(str(error).split()), 200)}"
        ) from None


def _rows(kind: str, paths: list[Path]) -> list[Keywords]:
    rows = []
    for path in paths:
        frame = _read(path, _frame)
        for heading in (heading for heading in REQUIRED[kind] if heading not in frame):
            raise ModelError(f"{path.name} has no column {heading}")
        for heading in OPTIONAL[kind]:
            if heading in frame:  # pandas writes an empty cell so
                frame[heading] = frame[heading].replace(["NaN", "nan", "NAN"], "")
                continue
            # Any other column is allowed, so this one would be passed over.
            for given in (x for x in frame if x.lower() == heading.lower()):
                raise ModelError(f"in {path.name}, {given} must be spelt {heading}")
        rows += frame.to_dict("records")
    return rows


def _frame(path: Path) -> pd.DataFrame:
    """All as text, so that an id such as NA or 007 stays what it is. A spreadsheet may have saved it."""
    data = path.read_bytes()
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    frame = pd.read_csv(
        path,
        sep="\t",
        dtype=str,
        keep_default_na=False,
        encoding=encoding,
        encoding_errors="replace",
    )
    frame = frame.fillna("").rename(columns=str.strip).map(str.strip)
    return frame[(frame != "").any(axis=1)].copy()


def _by_id(kind: str, paths: list[Path]) -> dict[str, Keywords]:
    found: dict[str, Keywords] = {}
    for row in _rows(kind, paths):
        key = row.pop(f"{kind}Id")
        if found.setdefault(key, row) != row:
            raise ModelError(f"the {kind} {key} is listed twice")
    return found


def read_tables(path: Path) -> Tables:
    if not path.is_file():
        raise ModelError("there is no such file")
    config = _read(path, petab.load_yaml)
    if not isinstance(config, dict) or not re.fullmatch(
        r"1(\.\d+)*", str(config.get("format_version"))
    ):
        version = config.get("format_version") if isinstance(config, dict) else None
        raise ModelError(
            f"only PEtab's version 1 is read, and this has format_version: {version}"
        )
    if config.get("extensions"):
        raise ModelError("PEtab's extensions are not supported")
    problems = config.get("problems")
    if not (
        isinstance(problems, list)
        and len(problems) == 1
        and isinstance(problems[0], dict)
    ):
        raise ModelError("exactly one entry is needed under problems")

    def files(key: str) -> list[Path]:
        if not (names := (config | problems[0]).get(key)):
            raise ModelError(f"{key} is missing")
        return [
            _local(path.parent, name)
            for name in (names if isinstance(names, list) else [names])
        ]

    if len(models := files("sbml_files")) > 1:
        raise ModelError("several models in one problem are not supported")
    conditions = {
        key: {
            column: as_cell(cell)
            for column, cell in row.items()
            if column != "conditionName"
        }
        for key, row in _by_id("condition", files("condition_files")).items()
    }
    if not (measurements := _rows("measurement", files("measurement_files"))):
        raise ModelError("there are no measurements")
    parameters = _by_id("parameter", files("parameter_file"))
    observables = _by_id("observable", files("observable_files"))
    return Tables(
        path.stem, models[0], parameters, conditions, observables, measurements
    )
