"""Writes formulas as a harness's functions."""

from collections.abc import Iterable

from ...ir.programs import Formulas, parts_of
from ..python.names import Names
from ..python.printer import Printer, calls_in


def point_function(
    name: str, summary: str, formulas: Formulas, labels: Iterable[str] = ()
) -> str:
    """A harness's function of a point. It gives a list, or with `labels` a dict."""
    reads, named, roots = formulas
    calls = calls_in(parts_of([*named.values(), *roots]))
    names = Names([*reads, *named], {"point", *calls})
    show = Printer(names)
    # Other checks hold the module's tables.
    tables = (
        "tables, table_value = SUBJECT.module.TABLE_DATA, SUBJECT.module.table_value"
    )
    entries = ", ".join(
        f"{k!r}: {show(x)}" for k, x in zip(labels, roots, strict=False)
    )
    lines = [
        f"def {name}(point: dict[str, float]) -> {'dict[str, float]' if entries else 'list[float]'}:",
        f'"""{summary}"""',
        *[tables] * ("tables" in calls),
        *(f"{names[k]} = point[{k!r}]" for k in reads),
        *(f"{names[k]} = {show(expr)}" for k, expr in named.items()),
        (
            f"return {{{entries}}}"
            if entries
            else f"return [{', '.join(map(show, roots))}]"
        ),
    ]
    return "\n    ".join(lines)
