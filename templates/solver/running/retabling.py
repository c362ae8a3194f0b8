"""Gives a model other numbers for its tables. Its functions stay, so nothing is compiled."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np

from ..backend.arrays import Floats
from ..core.arguments import finite_array, unknown_name
from ..core.method import Method
from ..core.program import Program
from ..core.tables import Table, packed_tables
from .model import Model

Reader = TypeVar("Reader")


def reading(record: Reader, data: Floats) -> Reader:
    """A copy in which every program that reads tables reads these."""
    if isinstance(record, Program):
        return cast(
            Reader, replace(record, tables=(data,)) if record.tables else record
        )
    if isinstance(record, Method) and (choose := record.choose):
        return cast(
            Reader, replace(record, choose=lambda *key: reading(choose(*key), data))
        )
    if (
        isinstance(record, tuple)
        and type(record) is tuple
        and record
        and is_dataclass(record[0])
    ):
        return cast(Reader, tuple(reading(part, data) for part in record))
    if is_dataclass(record) and not isinstance(record, type | Method):
        old = {f.name: getattr(record, f.name) for f in fields(record) if f.init}
        new = {name: reading(part, data) for name, part in old.items()}
        changed = {name: part for name, part in new.items() if part is not old[name]}
        return cast(Reader, replace(record, **changed)) if changed else record
    return record


def checked_table(name: str, old: Table, given: Any) -> Table:
    try:
        x, y = given
    except (TypeError, ValueError):
        raise ValueError(f"the table {name!r} must be a pair (x, y)") from None
    x, y = finite_array(x, f"x of {name!r}"), finite_array(y, f"y of {name!r}")
    if x.ndim != 1 or x.shape != y.shape or len(x) < 2:
        raise ValueError(
            f"x and y of {name!r} must be flat, with one length of at least 2; not {x.shape} and {y.shape}"
        )
    if len(falls := np.flatnonzero(np.diff(x) <= 0)):
        k = falls[0]
        raise ValueError(
            f"x of {name!r} must be sorted and increase, but {x[k + 1]:.10g} follows {x[k]:.10g}"
        )
    return old._replace(x=x, y=y)


def retabled(model: Model, given: Mapping[str, object]) -> Model:
    if not isinstance(given, Mapping):
        raise ValueError("tables must map names to pairs (x, y)")
    tables = dict(model.tables)
    for name, pair in given.items():
        if name not in tables:
            raise ValueError(
                unknown_name("table", name, filter(str.isidentifier, tables))
            )
        tables[name] = checked_table(name, tables[name], pair)
    data = packed_tables(tables)
    # Some methods hold a problem of their own.
    own = {
        k: reading(m, data) if k.startswith("energy") else m
        for k, m in model.methods.items()
    }
    return replace(
        reading(model, data), tables=tables, methods=own, replaced=tuple(given)
    )
