"""The command that estimates an unknown force: estimate."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
import typer

from ..aliases import Floats, Keywords
from ..building import build
from ..derive import derive
from ..derive.data.forces import FORMS, refusal
from ..errors import InputError, listing
from ..formats.csv.reading import Data
from ..model import load
from ..report.data.pictures import force_plot
from .authoring import ModelFile
from .console import progress, show_table
from .datafiles import DataFile, Decimal, explained, for_each, load_data, tell
from .running import (
    TABLE_ROWS,
    Force,
    Output,
    Plot,
    Settings,
    assignments,
    check_targets,
    csv_bytes,
    read_number,
    save,
    show_columns,
)

if TYPE_CHECKING:
    from odesmith.templates.solver.data.forces.estimation import Perturbation

MOST_ROWS = 60


def _size_option(meaning: str) -> object:
    return typer.Option(metavar="[NAME=]SIZE", help=f"{meaning} May be repeated.")


def estimate(
    model: ModelFile,
    data: DataFile,
    scheme: Annotated[
        str | None,
        typer.Option(
            metavar="pert1|pert2|auto",
            help="pert1 withstands position noise, and pert2 needs no velocities."
            " The default is pert1, if the file has them.",
        ),
    ] = None,
    width: Annotated[int, typer.Option(min=1, help="Nodes on each side.")] = 1,
    stride: Annotated[
        str, typer.Option(metavar="N|auto", help="Rows from one node to the next.")
    ] = "1",
    form: Annotated[
        str, typer.Option(metavar="|".join(FORMS), help="What the width is spent on.")
    ] = FORMS[0],
    position_noise: Annotated[
        list[str] | None,
        _size_option("The largest error in a position. Adds error bounds."),
    ] = None,
    velocity_noise: Annotated[
        list[str] | None, _size_option("The largest error in a velocity.")
    ] = None,
    derivative_bound: Annotated[
        list[str] | None,
        _size_option("A bound on the force's derivative of the scheme's order."),
    ] = None,
    spacing: Annotated[
        str | None,
        typer.Option(metavar="H", help="The true spacing, if the times are rounded."),
    ] = None,
    settings: Settings = None,
    decimal: Decimal = None,
    output: Output = None,
    plot: Plot = None,
    force: Force = False,
) -> None:
    """Estimate the unknown p in y'' = f(t, y) + p(t) from measurements."""
    loaded = load(model)
    if refused := refusal(derive(loaded)):
        raise InputError(f"{model}: {refused}")
    if stride != "auto" and not stride.isdecimal():
        raise InputError(f"--stride takes a whole number or auto, not {stride!r}")
    check_targets(output, plot, force)
    positions, velocities = loaded.states[::2], loaded.states[1::2]
    sizes = {
        "position_noise": _sizes(position_noise, "--position-noise", positions),
        "velocity_noise": _sizes(velocity_noise, "--velocity-noise", velocities),
        "derivative_bound": _sizes(derivative_bound, "--derivative-bound", positions),
    }
    table = load_data(data, loaded, loaded.states, decimal, (output, plot))
    y, ydot = _columns(table, positions, "every position is needed"), None
    if scheme == "pert1" or table.columns.keys() >= set(velocities):
        ydot = _columns(table, velocities, "--scheme pert2 needs no velocities")
    elif scheme != "pert2":
        tell("note", ["the file lacks velocities, so the scheme is pert2"])
    with progress(loaded.name) as stage:
        solver = build(loaded)
        stage("estimating")
        with explained(solver, table, sizes):
            found = solver.estimate_perturbation(
                table.t,
                y,
                ydot,
                scheme or ("pert2" if ydot is None else "pert1"),
                width,
                stride if stride == "auto" else int(stride),
                form=form,
                values=assignments(settings),
                spacing=read_number(spacing, "--spacing") if spacing else None,
                **sizes,
            )
    steps = np.diff(np.sort(table.t))
    if repeats := np.count_nonzero(steps == 0):
        tell("note", [f"rows that repeat another are left out: {repeats}"])
    if (np.diff(table.t) < 0).any():
        tell("note", ["the rows have been put in order of time"])
    tell("warning", found.notes)
    _present(found, loaded.time, output, plot, force)


def _sizes(
    texts: Sequence[str] | None, option: str, names: Sequence[str]
) -> list[float] | None:
    given = for_each(texts, option, names)
    if given and (absent := [name for name in names if name not in given]):
        raise InputError(f"{option} is not given for {listing(absent)}")
    return [given[name] for name in names] if given else None


def _columns(table: Data, names: Sequence[str], mend: str) -> Floats:
    if absent := [name for name in names if name not in table.columns]:
        raise table.mistake(f"there is no column for {listing(absent)}; {mend}")
    return np.column_stack([table.columns[name] for name in names])


def _named(kind: str, found: Perturbation, table: Floats) -> Keywords:
    return {f"{kind}({x})": table[:, k] for k, x in enumerate(found.variables)}


def _present(
    found: Perturbation, time: str, output: Path | None, plot: Path | None, force: bool
) -> None:
    columns = {time: found.t, **_named("p", found, found.p)}
    if found.bounds:
        columns |= _named("bound", found, found.bound)
    files = {}
    parts: Keywords = {}
    for source, part in found.bounds.items():
        parts |= _named(f"{source}_bound", found, part)
    if output:
        files[output] = csv_bytes(columns | parts)
    if plot:
        files[plot] = force_plot(found, time, plot.suffix[1:].lower())
    print(
        f"{len(found.t):,} estimates by {found.scheme}, {found.form}, with width"
        f" {found.width} and stride {found.stride} (h = {found.h:.6g})"
    )
    if not output:
        shown = np.arange(len(found.t))
        if len(shown) > MOST_ROWS:
            shown = np.linspace(0, shown[-1], TABLE_ROWS).round().astype(int)
            print(f"{TABLE_ROWS} of them follow; -o FILE.csv has them all.")
        show_columns({name: column[shown] for name, column in columns.items()})
    if found.bounds:
        print("\nMedian bounds, by source:")
        medians = np.median([*found.bounds.values(), found.bound], axis=1).T
        rows = [
            [f"p({name})", *(f"{x:.2g}" for x in row)]
            for name, row in zip(found.variables, medians, strict=True)
        ]
        show_table(["", *found.bounds, "total"], rows[:MOST_ROWS], left=1)
    save(files, force)
