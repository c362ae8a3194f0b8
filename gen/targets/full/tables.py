"""Writes a model's tables."""

from ...ir import Problem
from ..python.progressions import MOST_LISTED
from ..python.text import table_text
from .addition import Addition
from .text import formatted


def tables_addition(problem: Problem) -> Addition:
    if not problem.tables:
        return Addition()

    def numbers(values: tuple[float, ...]) -> str:
        if len(values) <= MOST_LISTED:
            return repr(list(values))
        return f"np.array({table_text([x] for x in values)}.split(), dtype=float)"

    lines = [
        f"# Number {number}{f', from {ascii(table.file)}' * bool(table.file)}\n"
        f"{name!r}: Table({numbers(table.x)}, {numbers(table.y)}, kind={table.kind!r}, outside={table.outside!r}),"
        for number, (name, table) in enumerate(problem.tables.items())
    ]
    text = "\n".join(["TABLES = {", *lines, "}", "TABLE_DATA = packed_tables(TABLES)"])
    own = (
        any(table.own for table in problem.tables.values())
        and "tables" not in problem.omit
    )
    fields = {"tables": "TABLES"} | ({"retabled": "retabled"} if own else {})
    return Addition(tail=formatted(text), fields=fields, public=("TABLES",))
