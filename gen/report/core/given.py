"""The section on the model, as it was given."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import sympy as sp

from ...errors import ModelError, shorten
from ...model import Model
from ...model.schema.records import Measure
from .. import plots
from ..document import (
    Block,
    Figure,
    Formula,
    Paragraph,
    Section,
    Table,
    abridged,
    number,
)
from ..writer import Writer
from .equations import FEW, MOST, more, shown
from .syntax import written_formula

LONGEST_WRITTEN = 2000  # characters of a formula that is shown from its text


def _formula(
    model: Model, text: str, sides: list[tuple[sp.Expr, sp.Expr]], key: str = ""
) -> list[Formula]:
    """One line of the model. With arrays or functions, SymPy has only what it stands for."""
    if (model.arrays or model.functions or model.loops or model.sizes) and len(
        text
    ) < LONGEST_WRITTEN:
        with suppress(ModelError, RecursionError):  # it was given in SymPy
            return [written_formula(text, key)]
    return [Writer().equation(*pair) for pair in sides[:MOST]]


def equation_blocks(model: Model) -> list[Block]:
    given: dict[object, list[int]] = {}
    for k in range(len(model.written.equations)):
        place = model.places.get(("equations", k), ("equations", k))
        if "added" not in place:
            given.setdefault(place, []).append(k)
    blocks: list[Block] = []
    for numbers in list(given.values())[: shown(len(given))]:
        equations = [model.written.equations[k] for k in numbers]
        sides = [(e.lhs, e.rhs) for e in equations]
        blocks += _formula(model, equations[0].text, sides)
    return blocks + more(len(given), shown(len(given)), "equation")


def _definitions(model: Model) -> list[Block]:
    given: dict[str, list[str]] = {}
    for name in model.written.definitions:
        if "(" not in name:  # that is the rate of another
            given.setdefault(
                str(model.places.get(("definitions", name), (name,))[-1]), []
            ).append(name)
    limit = len(given) if len(given) <= 2 * MOST else FEW
    blocks: list[Block] = [Paragraph("where")] * bool(given or model.functions)
    for key, names in list(given.items())[:limit]:
        formulas = [model.written.definitions[name] for name in names]
        sides = [
            (sp.Symbol(name), f.expr) for name, f in zip(names, formulas, strict=True)
        ]
        texts = [f.text for f in formulas]
        blocks += _formula(
            model,
            texts[0] if len(set(texts)) == 1 else _nested(model, key, texts),
            sides,
            key,
        )
    for name, function in list(model.functions.items())[: 2 * MOST]:
        blocks += _formula(
            model, function.text, [], f"{name}({', '.join(function.arguments)})"
        )
    return blocks + more(len(given), limit, "definition")


def _nested(model: Model, name: str, texts: list[str]) -> str:
    """An array that was given entry by entry, as one formula."""
    shape = model.arrays.get(name, ())
    rows = np.array(texts, dtype=object).reshape(
        shape if np.prod(shape) == len(texts) else -1
    )
    return (
        "["
        + ", ".join(
            f"[{', '.join(row.flat)}]" if rows.ndim > 1 else row for row in rows
        )
        + "]"
    )


def _by_key(
    model: Model, title: str, values: dict[str, str]
) -> Iterator[tuple[str, str]]:
    """The entries of each array in one row."""
    given: dict[str, list[str]] = {}
    for name, text in values.items():
        if name not in model.hidden:
            given.setdefault(
                str(model.places.get((title, name), (name,))[-1]), []
            ).append(text)
    for key, texts in given.items():
        yield key, (
            texts[0]
            if len(set(texts)) == 1
            else shorten(_nested(model, key, texts), 100)
        )


def _inputs(model: Model) -> Table:
    rows = [[name, "size", str(size)] for name, size in model.sizes.items()]
    numbers = {name: repr(value) for name, value in model.parameters.items()}
    rows += [
        [key, "parameter", text] for key, text in _by_key(model, "parameters", numbers)
    ]
    rows += [
        [name, f"{error.kind} error", error.summary()]
        for name, error in model.errors.items()
    ]
    formulas = {name: formula.text for name, formula in model.written.initial.items()}
    starts = [
        [
            key.replace(" for ", "(0) for ", 1) if " for " in key else f"{key}(0)",
            "first guess" if key in model.unknowns else "initial value",
            text,
        ]
        for key, text in _by_key(model, "initial", formulas)
    ]
    return Table(["Input", "Kind", "Value"], abridged(rows, 25) + abridged(starts, 25))


def _tables(model: Model) -> list[Block]:
    tables = [table for table in model.tables.values() if table.own]
    if not tables:
        return []
    rows = [
        [
            t.name,
            f"{len(t.x):,}",
            f"{number(t.x[0])} to {number(t.x[-1])}",
            t.kind,
            t.outside,
            t.file,
        ]
        for t in tables
    ]
    figure, panels = plots.canvas(len(tables[: plots.MOST_CURVES]))
    for axes, table in zip(panels, tables, strict=False):
        near = [
            *np.linspace(table.x[0], table.x[-1], 400),
            *np.nextafter(table.x[1:], -np.inf),
        ]
        x = np.union1d(table.x, near) if len(table.x) < 400 else np.array(table.x)
        axes.plot(x, [table.value(at) for at in x.tolist()], linewidth=1.0)
        axes.set_title(table.name, fontsize=10, loc="left")
    headings = ["Table", "Points", "Covers", "Kind", "Outside", "File"]
    return [
        Table(headings, abridged(rows)),
        Figure("tables", "The tables.", figure),
    ]


def _events(model: Model) -> list[Block]:
    rows = [
        [
            event.name,
            shorten(event.when.text, 200)
            + ", and at the start" * (event.at_start and not event.scheduled),
            "; ".join(
                [
                    f"{name} becomes {shorten(new.text, 200)}"
                    for name, new in list(event.resets.items())[:6]
                ]
                + ["and more"] * (len(event.resets) > 6)
                + ["the run stops"] * event.stop
            )
            or "it is noted",
        ]
        for event in model.events
    ]
    return [Table(["Event", "When", "Then"], abridged(rows))] * bool(rows)


def _measures(model: Model) -> list[Block]:
    rows = [[name, described_measure(own)] for name, own in model.measures.items()]
    return [Table(["Measure", "Is"], abridged(rows))] * bool(rows)


def described_measure(measure: Measure) -> str:
    when = f", when {measure.when.text}" if measure.when else ""
    return f"{measure.kind.replace('_', ' ')} of {measure.of.text}{when}"


def model_section(model: Model) -> Section:
    first, last = map(number, model.span)
    blocks = [
        *equation_blocks(model),
        *_definitions(model),
        Paragraph(f"{model.time} runs from {first} to {last}."),
    ]
    return Section(
        "The model",
        [*blocks, *_events(model), *_measures(model), _inputs(model), *_tables(model)],
    )
