"""The command that fits inputs to measurements: fit."""

import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Annotated

import typer

from ..aliases import Floats, Keywords
from ..building import build
from ..errors import InputError
from ..formats.csv.reading import Data
from ..model import Model, load
from ..petab import load_petab
from ..report.data.fits import fit_plot
from ..typed import plain
from .console import FAILED, INTERRUPTED, fail, progress
from .datafiles import Decimal, explained, for_each, load_data, tell
from .fit_results import labelled_csv, measurements_csv, show_json, show_text
from .running import (
    Force,
    Output,
    Plot,
    Settings,
    assignments,
    check_targets,
    name_list,
    read_number,
    save,
)

# Within these, NumPy finishes a fit before Numba would have compiled.
QUICK_STEPS, QUICK_ROWS = 1000, 3000
PETAB_SUFFIXES = ".yaml", ".yml"


def _names(text: str) -> object:
    return typer.Option(metavar="A,B", help=text)


def fit(
    model: Annotated[
        Path,
        typer.Argument(
            metavar="MODEL", help="A model file, or a PEtab problem's .yaml."
        ),
    ],
    data: Annotated[
        Path | None,
        typer.Argument(metavar="DATA", help="A CSV file, with a header row."),
    ] = None,
    free: Annotated[
        list[str] | None, _names("The inputs to fit, such as k,x(0).")
    ] = None,
    settings: Settings = None,
    sigma: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]SIZE",
            help="The standard deviation of a measurement. May be repeated.",
        ),
    ] = None,
    bound: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=LOW:HIGH",
            help="Limit an input; either end may be left out. May be repeated.",
        ),
    ] = None,
    by: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN",
            help="One experiment for each of its values. A column named like an input sets it.",
        ),
    ] = None,
    each: Annotated[
        list[str] | None, _names("Inputs with a value of their own in each experiment.")
    ] = None,
    log: Annotated[
        list[str] | None, _names("Inputs to search for on their logarithms.")
    ] = None,
    noise: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]KIND",
            help="Estimate additive, proportional, combined or lognormal noise. May be repeated.",
        ),
    ] = None,
    prior: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=MEAN:SD", help="A normal prior. May be repeated."),
    ] = None,
    starts: Annotated[
        int,
        typer.Option(min=1, help="How many searches to make, from within the bounds."),
    ] = 1,
    seed: Annotated[int, typer.Option(min=0, help="Of the random starts.")] = 0,
    workers: Annotated[
        int | None, typer.Option(min=1, help="How many cores to use; all by default.")
    ] = None,
    profile: Annotated[
        bool,
        typer.Option("--profile", help="Take the intervals from profile likelihoods."),
    ] = False,
    start: Annotated[
        float | None, typer.Option(help="The time at which the initial values hold.")
    ] = None,
    method: Annotated[str, typer.Option(help="One of the model's methods.")] = "auto",
    step: Annotated[
        float | None, typer.Option(help="The step of a fixed-step method.")
    ] = None,
    rtol: Annotated[
        float | None,
        typer.Option(help="The relative tolerance: 1e-10, or 1e-8 for PEtab."),
    ] = None,
    max_evaluations: Annotated[
        int, typer.Option(min=1, help="How many trials to make before giving up.")
    ] = 300,
    backend: Annotated[str, typer.Option(help="numba, numpy or auto.")] = "auto",
    decimal: Decimal = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    output: Output = None,
    plot: Plot = None,
    force: Force = False,
) -> None:
    """Fit parameters and initial values to measurements. --set gives first guesses."""
    check_targets(output, plot, force)
    search: Keywords = {
        "starts": starts,
        "seed": seed,
        "workers": workers,
        "profile": profile,
        "max_evaluations": max_evaluations,
    }
    options: Keywords = {"method": method} | ({} if rtol is None else {"rtol": rtol})
    if model.suffix.lower() in PETAB_SUFFIXES:
        own: dict[str, object] = {
            "DATA": data,
            "--free": free,
            "--set": settings,
            "--sigma": sigma,
            "--bound": bound,
            "--by": by,
            "--each": each,
            "--log": log,
            "--noise": noise,
            "--prior": prior,
            "--start": start,
            "--step": step,
        }
        for name in (name for name, given in own.items() if given is not None):
            raise InputError(
                f"{name} does not go with a PEtab problem, whose tables settle that"
            )
        with progress(model.stem) as stage:
            stage("reading and compiling")
            problem = load_petab(model, backend=backend, **options)
            with explained(problem.module):
                found = problem.fit(progress=_bar(stage), **search)
        time, written = "time", measurements_csv(found)
    else:
        if data is None or not (free or each):
            raise InputError(
                "a fit needs a DATA file and --free, as in: odesmith fit model.toml data.csv --free k"
            )
        loaded, values = load(model), assignments(settings)
        if not loaded.order:
            raise InputError(
                f"{model}: a fit needs sensitivities; set order = 1, not 0"
            )
        table, measured, columns = _read_table(
            data, loaded, by, decimal, (output, plot)
        )
        deviations = for_each(sigma, "--sigma", measured) | {
            x: table.columns[f"sigma({x})"]
            for x in measured
            if f"sigma({x})" in table.columns
        }
        options |= {"start": start, "step": step}
        with progress(loaded.name) as stage:
            solver = build(loaded)
            with explained(solver, table):
                light = len(table.t) <= QUICK_ROWS and not (
                    starts > 1 or profile or len(set(table.labels)) > 3
                )
                found = solver.fit(
                    table.t,
                    columns,
                    _listed(free),
                    values,
                    deviations or None,
                    _limits(bound),
                    by=table.labels or None,
                    each=_listed(each),
                    log=_listed(log),
                    noise=_noise(
                        noise, [x for x in measured if x not in deviations] or measured
                    ),
                    prior=_priors(prior),
                    progress=_bar(stage),
                    backend=_backend(
                        solver, backend, light, table.t, values, options, stage
                    ),
                    **search,
                    **options,
                )
        results = {f"fitted({x})": found.fitted[x] for x in measured}
        results |= {f"residual({x})": found.residuals[x] for x in measured}
        time = loaded.time
        written = labelled_csv(
            {by: table.labels} if by else {}, {loaded.time: table.t, **results}
        )
    (show_json if as_json else show_text)(found)
    files = {output: written} if output else {}
    if plot:
        files[plot] = fit_plot(found, time, plot.suffix[1:].lower())
    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        save(files, force)
    tell("warning", found.notes[not found.converged :])
    if not found.converged:
        fail(found.notes[0], INTERRUPTED if found.interrupted else FAILED)
    if found.interrupted:
        raise typer.Exit(INTERRUPTED)


def _read_table(
    path: Path,
    model: Model,
    by: str | None,
    decimal: str | None,
    outputs: Sequence[Path | None],
) -> tuple[Data, list[str], Keywords]:
    """A data file, the quantities that it measures, and those columns with any that set inputs."""
    quantities = [
        *model.states,
        *model.outputs,
        *(x for x in model.queries if x not in model.inputs),
    ]
    inputs = [name for name in model.inputs if name not in quantities]
    names = [*quantities, *(f"sigma({x})" for x in quantities), *inputs * bool(by)]
    table = load_data(path, model, names, decimal, outputs, by)
    measured = [x for x in quantities if x in table.columns and x != by]
    if not measured:
        raise table.mistake(
            "no column is named after one of the model's states"
            + " or outputs" * bool(model.outputs)
        )
    if not by:
        tell(
            "note",
            [
                f"to let column {x!r} set that input, give --by"
                for x in inputs
                if x in table.headings
            ],
        )
    return (
        table,
        measured,
        {x: table.columns[x] for x in (*measured, *inputs) if x in table.columns},
    )


def _listed(texts: Sequence[str] | None) -> list[str]:
    return name_list(",".join(texts)) if texts else []


def _noise(
    texts: Sequence[str] | None, measured: Sequence[str]
) -> dict[str, str] | None:
    parts = [[plain(side) for side in text.rpartition("=")] for text in _listed(texts)]
    default = {
        name: kind for _, equals, kind in parts if not equals for name in measured
    }
    return default | {name: kind for name, equals, kind in parts if equals} or None


def _priors(texts: Sequence[str] | None) -> dict[str, list[float]]:
    priors = {}
    for text in texts or ():
        name, _, numbers = text.rpartition("=")
        if not name or numbers.count(":") != 1:
            raise InputError(
                f"--prior takes NAME=MEAN:SD, as in CL=3:0.5, not {text!r}"
            )
        priors[plain(name)] = [
            read_number(x, f"--prior {name}") for x in numbers.split(":")
        ]
    return priors


def _bar(stage: Callable[[str], None]) -> Callable[[str, int, int], None]:
    """On a terminal it moves with each search; in a log, ten times."""

    def show(what: str, done: int, count: int) -> None:
        if sys.stderr.isatty() or 10 * done // count != 10 * (done - 1) // count:
            filled = 20 * done // count
            stage(f"{what} [{'#' * filled}{'.' * (20 - filled)}] {done}/{count}")

    return show


def _limits(texts: Sequence[str] | None) -> dict[str, list[float | None]]:
    limits = {}
    for text in texts or ():
        name, _, ends = text.partition("=")
        if ends.count(":") != 1:
            raise InputError(f"--bound takes NAME=LOW:HIGH, as in k=0:10, not {text!r}")
        limits[plain(name)] = [
            (
                None
                if end.strip() in ("", endless)
                else read_number(end, f"--bound {name}")
            )
            for end, endless in zip(ends.split(":"), ("-inf", "inf"), strict=True)
        ]
    return limits


def _backend(
    solver: ModuleType,
    asked: str,
    light: bool,
    t: Floats,
    values: dict[str, float],
    options: Keywords,
    stage: Callable[[str], None],
) -> str:
    if asked == "auto" and light:
        # A guess for one experiment, such as V[a], is no input.
        shared = {
            k: x for k, x in values.items() if k in solver.INPUTS or not k.endswith("]")
        }
        try:
            for end in (t.min(), t.max()):
                solver.solve(
                    [end],
                    shared,
                    backend="numpy",
                    max_steps=QUICK_STEPS,
                    **{"rtol": 1e-10} | options,
                )
            asked = "numpy"
        except solver.SolverError as error:
            asked = "numpy" if error.partial.stats["steps"] < QUICK_STEPS else asked
    compiles = solver.MODEL.backend(asked) == "numba"
    stage("compiling and fitting" if compiles else "fitting")
    return asked
