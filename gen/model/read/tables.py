"""Reads [tables], from the model itself or from CSV files."""

import math
from pathlib import Path
from typing import Any

from ...errors import InputError, ModelError, listing, suggestion
from ...formats.csv.reading import read_data
from ..schema.lookups import OUTSIDE, SMOOTHNESS, Table
from . import fields
from .expressions import number

MAX_POINTS = 1_000_000
EXAMPLE = (
    '{ x = [0, 1], y = [0, 5] } or { file = "record.csv", x = "time", y = "accel" }'
)


def table(name: str, count: int, value: Any) -> Table:
    """Check one entry, which has `count` before it."""
    keys = "x", "y", "kind", "outside", "file", "decimal"
    given = fields.record(value, keys, ("x", "y"), EXAMPLE)
    kind = _choice(given.get("kind", "linear"), "kind", list(SMOOTHNESS))
    outside = _choice(given.get("outside", "hold"), "outside", list(OUTSIDE))
    if "file" in given:
        x, y, places = _from_file(given)
    else:
        x, y = (_numbers(given[key], key) for key in "xy")
        places = [f"entry {k + 1}" for k in range(len(x))]
    if len(x) != len(y):
        raise ModelError(f"x has {len(x)} numbers, but y has {len(y)}")
    if not 2 <= len(x) <= MAX_POINTS:
        raise ModelError(
            f"a table must have from 2 to {MAX_POINTS:,} points, not {len(x):,}"
        )
    for k in range(1, len(x)):
        if x[k] <= x[k - 1]:
            hint = '; for a jump use kind = "step"' * (x[k] == x[k - 1])
            raise ModelError(
                f"x must be sorted and increase, but {x[k]:.10g} follows {x[k - 1]:.10g} at {places[k]}{hint}"
            )
    file = Path(given["file"]).name if "file" in given else ""
    return Table(name, count, tuple(x), tuple(y), kind, outside, file)


def _choice(value: object, key: str, choices: list[str]) -> str:
    if value not in choices:
        hint = (
            suggestion(str(value), choices) or f"; the choices are {listing(choices)}"
        )
        raise ModelError(f"unknown {key} {value!r}{hint}")
    return str(value)


def _numbers(value: Any, key: str) -> list[float]:
    if isinstance(value, str) or not hasattr(value, "__len__"):
        raise ModelError(
            f"{key} must be a list of numbers, or with `file` a column's name"
        )
    return [
        float(x) if isinstance(x, float) and math.isfinite(x) else number(x)
        for x in value
    ]


def _from_file(given: Any) -> tuple[list[float], list[float], list[str]]:
    """The two columns, and where each point is."""
    if not (isinstance(given["x"], str) and isinstance(given["y"], str)):
        raise ModelError(f"with a file, x and y name its columns, as in {EXAMPLE}")
    if not isinstance(given["file"], str | Path):
        raise ModelError("file must be a path in quotes")
    mark = given.get("decimal") and _choice(given["decimal"], "decimal", [".", ","])
    try:
        data = read_data(Path(given["file"]), given["x"], [given["y"]], mark)
        y = data.columns[given["y"]].tolist()
        if empty := [k for k, value in enumerate(y) if math.isnan(value)]:
            raise data.mistake(f"{given['y']} is missing", empty[:1])
    except InputError as error:
        raise ModelError(str(error)) from None
    return data.t.tolist(), y, [f"row {row} of {data.path.name}" for row in data.rows]
