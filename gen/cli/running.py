"""The command that solves a model: run."""

from __future__ import annotations

import csv
import io
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from ..aliases import Floats, Keywords
from ..building import build
from ..errors import InputError, ModelError, OutputError
from ..model import load
from ..model.read.expressions import Given, constant, number
from ..model.read.vocabulary import Vocabulary
from ..model.schema.terms import as_written
from ..outputs import check_replaceable, write_files
from ..report import plots
from ..report.document import abridged
from ..report.errors.budget import (
    HEADINGS,
    diagnostics_of,
    quiet_budget,
    ranked,
    stacked,
)
from ..typed import plain
from .authoring import ModelFile
from .console import FAILED, fail, progress, show_table

if TYPE_CHECKING:
    from odesmith.templates.solver.errors.budgets import Budget

TABLE_ROWS, FILE_ROWS = 11, 201
WIDEST, MOST_SHOWN = 7, 70
QUICK_STEPS = 3000  # NumPy finishes these before Numba would have compiled

Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="Change an input. May be repeated."
    ),
]
Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write a CSV file."),
]
Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write a .png, .svg or .pdf plot.")
]
Force = Annotated[
    bool,
    typer.Option(
        "--force", help="Overwrite a CSV file or plot that odesmith did not write."
    ),
]


def run(
    model: ModelFile,
    order: Annotated[int, typer.Option(help="The order of the sensitivities.")] = 0,
    wrt: Annotated[
        str | None, typer.Option(metavar="A,B", help="The inputs to differentiate by.")
    ] = None,
    settings: Settings = None,
    method: Annotated[str, typer.Option(help="One of the model's methods.")] = "auto",
    step: Annotated[
        float | None, typer.Option(help="The step of a fixed-step method.")
    ] = None,
    theta: Annotated[
        float | None, typer.Option(help="The theta method's weight on the new rate.")
    ] = None,
    rtol: Annotated[float, typer.Option(help="The relative tolerance.")] = 1e-8,
    atol: Annotated[
        float | None,
        typer.Option(help="The absolute tolerance. By default each state has its own."),
    ] = None,
    points: Annotated[
        int | None,
        typer.Option(min=2, max=10_000_000, help="How many evenly spaced times."),
    ] = None,
    times: Annotated[
        str | None, typer.Option(metavar="T1,T2", help="The output times.")
    ] = None,
    show: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="The quantities to give, queries included."),
    ] = None,
    backend: Annotated[str, typer.Option(help="numba, numpy or auto.")] = "auto",
    budget: Annotated[
        bool,
        typer.Option("--budget", help="Give the error budget instead of the solution."),
    ] = False,
    rounding: Annotated[
        str | None,
        typer.Option(
            metavar="Q",
            help="With --budget: the quantum of rounding after each step, or Q1,Q2 for each state.",
        ),
    ] = None,
    output: Output = None,
    plot: Plot = None,
    force: Force = False,
) -> None:
    """Solve a model, and print or save the result."""
    loaded, values = load(model), assignments(settings)
    check_targets(output, plot, force)
    t = np.linspace(
        *loaded.span, points or (FILE_ROWS if output or plot else TABLE_ROWS)
    )
    if loaded.discrete:
        every = (output or plot) and not points
        t = (
            np.arange(loaded.span[0], loaded.span[1] + 1)
            if every
            else np.unique(t.round())
        )
    if rounding is not None and not budget:
        raise InputError("--rounding is a source of the error budget; add --budget")
    if show and budget:
        raise InputError("--show chooses from a solution, and not from a budget")
    sources = loaded.errors or step is not None or rounding is not None
    if budget and not (sources and loaded.order and "budget" not in loaded.omit):
        raise InputError(
            "--budget needs [errors], a --step or --rounding; and a model with an order of"
            " at least 1 that does not omit the budget"
        )
    options = {
        "t": (
            [read_number(text, "--times") for text in times.split(",")] if times else t
        ),
        "values": values,
        "order": order,
        "wrt": name_list(wrt) if wrt else None,
        "method": method,
        "step": step,
        "rtol": rtol,
        "atol": atol,
        **({} if theta is None else {"theta": theta}),
    }
    if rounding is not None:
        quanta = [read_number(text, "--rounding") for text in rounding.split(",")]
        options["rounding"] = quanta if len(quanta) > 1 else quanta[0]
    with progress(loaded.name) as stage:
        solver = build(loaded)
        try:
            if budget:
                del options["order"], options["wrt"]
                options["t"] = options["t"] if times or points else None
            solution = _solve(
                solver,
                partial(quiet_budget, solver) if budget else solver.solve,
                options,
                backend,
                stage,
            )
        except ValueError as error:
            raise InputError(error) from None
        except solver.SolverError as error:
            if error.partial is not None and not budget:
                show_columns({loaded.time: error.partial.t, **error.partial})
            fail(error, FAILED)
    if budget:
        _give_budget(solution, loaded.time, output, plot, force)
        return
    try:
        shown = {name: solution[name] for name in name_list(show or "") or solution}
    except KeyError as error:
        raise InputError(f"--show: {error.args[0]}") from None
    for name in (name for name, column in shown.items() if column.ndim > 1):
        raise InputError(f"--show: {name} is an array; name its entries")
    columns = {loaded.time: solution.t, **shown}
    files = {output: csv_bytes(columns)} if output else {}
    if plot:
        orders = range(order + 1 if solution.wrt else 1)
        panels = {
            title: lines
            for k in orders
            for title, lines in plots.solution_panels(solution, k).items()
        }
        figure = plots.curves(solution.t, loaded.time, {"": shown} if show else panels)
        files[plot] = plots.saved(figure, plot.suffix[1:].lower())
    save(files, force)
    for event in solution.events[:MOST_SHOWN]:
        print(f"{event.kind} at {loaded.time} = {event.t:.8g}: {event.name}")
    if not output:
        show_columns(
            {
                name: column[
                    :: (
                        max(1, len(column) // 10)
                        if plot and not (points or times)
                        else 1
                    )
                ]
                for name, column in columns.items()
            }
        )
    if solution.measures:
        print()
        rows = [[name, f"{value:.8g}"] for name, value in solution.measures.items()]
        show_table(["Measure", "Value"], abridged(rows, 10 * MOST_SHOWN), left=1)


def _give_budget(
    budget: Budget, time: str, output: Path | None, plot: Path | None, force: bool
) -> None:
    columns = {time: budget.t}
    for state in (
        *budget.states,
        *getattr(budget.related.get("outputs"), "states", ()),
    ):
        own = budget[state]
        columns |= {f"bias({state})": own.bias, f"std({state})": own.std}
        columns |= {
            f"rms({state}; {name})": part for name, part in own.contributions.items()
        }
    files = {output: csv_bytes(columns)} if output else {}
    save(
        files
        | (
            {plot: plots.saved(stacked(budget, time), plot.suffix[1:].lower())}
            if plot
            else {}
        ),
        force,
    )
    print(f"Error budget at {time} = {budget.t[-1]:.6g}")
    show_table(HEADINGS, ranked(budget), left=2)
    for note in diagnostics_of(budget):
        print(f"warning: {note}", file=sys.stderr)


def _solve(
    solver: ModuleType,
    solve: Callable[..., Any],
    options: Keywords,
    backend: str,
    stage: Callable[[str], None],
) -> Any:
    if backend == "auto":
        try:
            return solve(**options, backend="numpy", max_steps=QUICK_STEPS)
        except solver.SolverError as error:
            if error.partial is None or error.partial.stats["steps"] < QUICK_STEPS:
                raise
    stage(
        "compiling and solving"
        if solver.MODEL.backend(backend) == "numba"
        else "solving"
    )
    return solve(**options, backend=backend, max_steps=100_000_000)


def name_list(text: str) -> list[str]:
    return [plain(name) for name in re.split(r",(?![^\[]*\])", text) if name.strip()]


def read_number(text: str, option: str) -> float:
    try:
        with as_written():
            return number(text)
    except ModelError:
        raise InputError(f"{option}: {text!r} is not a number") from None


def _read_array(text: str, option: str) -> Floats:
    try:
        with as_written():
            entries = Given(text).entries(Vocabulary(), {})
        return np.reshape(
            list(map(constant, entries.values())), [k + 1 for k in list(entries)[-1]]
        )
    except ModelError:
        raise InputError(f"{option}: {text!r} is not an array of numbers") from None


def assignments(settings: Sequence[str] | None) -> Keywords:
    """Read the NAME=VALUE of each --set. An array's value is a list, as in [1, 2]."""
    values: Keywords = {}
    for setting in settings or ():
        name, equals, value = setting.partition("=")
        if not equals:
            raise InputError(
                f"--set takes NAME=VALUE, as in --set k=2, not {setting!r}"
            )
        read = _read_array if value.lstrip().startswith("[") else read_number
        values[plain(name)] = read(value, f"--set {name}")
    return values


def check_targets(output: Path | None, plot: Path | None, force: bool) -> None:
    """Refuse a bad output before the work is done."""
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise OutputError(f"{plot}: a plot's name must end in .png, .svg or .pdf")
    if plot and plot == output:
        raise OutputError(f"{plot}: the table and the plot need a file each")
    check_replaceable(filter(None, (output, plot)), force)


def csv_bytes(columns: Mapping[str, Floats]) -> bytes:
    """A table with every digit. Its headings are checked names, so none can be a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(np.column_stack(list(columns.values())).tolist())
    return text.getvalue().encode()


def save(files: Mapping[Path, bytes], force: bool) -> None:
    write_files(files, force)
    for path in files:
        print(f"Wrote {path}")


def show_columns(columns: Mapping[str, Floats]) -> None:
    """Print columns a few at a time, each group beside the first column."""
    time, *names = columns
    for first in range(0, min(len(names), MOST_SHOWN), WIDEST):
        group = [time, *names[first : first + WIDEST]]
        print(end="\n" * bool(first))
        show_table(
            group,
            [
                [f"{x:.8g}" for x in row]
                for row in zip(*(columns[name] for name in group), strict=True)
            ],
        )
    if len(names) > MOST_SHOWN:
        print(
            f"\n{len(names) - MOST_SHOWN:,} more quantities are left out; -o FILE.csv has them all."
        )
