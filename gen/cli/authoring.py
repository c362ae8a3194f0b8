"""The commands that write a model's files: init, import, generate and report."""

import os
import sys
import tomllib
import warnings
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from .. import pipeline
from ..errors import InputError, OutputError, suggestion
from ..model import load
from ..model.files import imported
from ..outputs import check_replaceable, write_files
from .console import FAILED, fail, progress, show_table, show_verification

ModelFile = Annotated[
    Path,
    typer.Argument(
        metavar="MODEL",
        help="A .toml model, an SBML .xml file, or a .py file that defines `model` and is run.",
    ),
]
NoVerify = Annotated[bool, typer.Option("--no-verify", help="Do not run the harness.")]


def init(
    example: Annotated[
        str, typer.Argument(help="An example's name; see --list.")
    ] = "oscillator",
    list_all: Annotated[
        bool, typer.Option("--list", help="List the examples.")
    ] = False,
) -> None:
    """Write a starter model, or a shipped example, into this folder."""
    shipped = {
        entry.name.removesuffix(".toml"): entry.read_bytes()
        for entry in sorted(files("odesmith.examples").iterdir(), key=str)
        if entry.name.endswith(".toml")
    }
    if list_all:
        rows = [
            [name, tomllib.loads(text.decode())["description"]]
            for name, text in shipped.items()
        ]
        show_table(["Example", "Description"], rows, left=2)
        return
    name = example.removesuffix(".toml")
    if name not in shipped:
        raise InputError(
            f"unknown example {name!r}"
            + (suggestion(name, shipped) or f"; choose from {', '.join(shipped)}")
        )
    path = Path(f"{name}.toml")
    if path.exists():
        raise OutputError(f"{path} exists already, and was left as it is")
    tables = tomllib.loads(shipped[name].decode()).get("tables", {}).values()
    records = [Path(table["file"]) for table in tables if "file" in table]
    for record in records:
        if record.exists():
            raise OutputError(f"{record} exists already, and was left as it is")
    own = {
        record: files("odesmith.examples").joinpath(record.name).read_bytes()
        for record in records
    }
    write_files({path: shipped[name]} | own)
    print(f"Wrote {path}. Next: odesmith generate {path} -o out")


def import_sbml(
    source: Annotated[Path, typer.Argument(metavar="FILE", help="An SBML file.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="The model file to write. The default is NAME.toml, in this folder.",
        ),
    ] = None,
    span: Annotated[
        str, typer.Option(metavar="START,END", help="The span, which SBML lacks.")
    ] = "0,100",
    force: Annotated[
        bool, typer.Option("--force", help="Overwrite a file that exists.")
    ] = False,
) -> None:
    """Write an SBML model as a model file that you can read and edit."""
    path = output or Path(f"{source.stem}.toml")
    if path.suffix.lower() != ".toml":
        raise OutputError(f"{path}: a model file's name must end in .toml")
    if span.count(",") != 1:
        raise InputError(f"--span takes START,END, as in --span 0,100, not {span!r}")
    if os.path.lexists(path) and not force:
        raise OutputError(f"{path} exists already; --force overwrites it")
    with warnings.catch_warnings(record=True, action="always") as caught:
        model, text = imported(source, span.split(","))
    for warning in caught or ():
        print(f"warning: {source}: {warning.message}", file=sys.stderr)
    write_files({path: text.encode()}, force)
    sizes = f"{len(model.shown_states)} states and {len(model.parameters)} parameters"
    print(f"Wrote {path}, with {sizes}. Next: odesmith generate {path} -o out")


def _with_length(path: Path) -> str:
    content = path.read_bytes()
    lines, size = content.count(b"\n"), round(len(content) / 1000)
    return f"{path} ({f'{lines:,} lines' if path.suffix == '.py' else f'{size:,} kB'})"


def generate(
    models: Annotated[
        list[Path],
        typer.Argument(
            metavar="MODEL...",
            help=".toml models, SBML .xml files, or .py files that define `model` and are run.",
        ),
    ],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="DIR", help="The folder to write to."),
    ] = Path(),
    target: Annotated[
        str,
        typer.Option(
            metavar="NAME,...",
            help="full: every feature, at full speed. plain: a short module to read. Of several, each goes in DIR/NAME/.",
        ),
    ] = "full",
    no_verify: NoVerify = False,
    check: Annotated[
        bool, typer.Option("--check", help="Write nothing; fail if DIR is out of date.")
    ] = False,
    shared: Annotated[
        bool,
        typer.Option(
            "--shared",
            help="Write short modules, and one folder _odesmith/ with the code that they share.",
        ),
    ] = False,
    no_report: Annotated[
        bool, typer.Option("--no-report", help="Leave out the HTML.")
    ] = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Fail if a model is only partly verified.")
    ] = False,
) -> None:
    """Write NAME.py, test_NAME.py and NAME.html, and run the harness."""
    if strict and no_verify:
        raise InputError("--strict judges the harness, which --no-verify does not run")
    folders = pipeline.target_folders(output, target)
    loaded = [load(path) for path in models]
    owners: dict[str, Path] = {}
    for path, model in zip(models, loaded, strict=True):
        for file in pipeline.output_paths(model, output):
            if (other := owners.setdefault(str(file).casefold(), path)) != path:
                raise InputError(
                    f'{other} and {path} would both write {file}; give one another name = "..."'
                )
    if check:
        stale = dict.fromkeys(
            path
            for model in loaded
            for path in pipeline.out_of_date(
                model, output, shared=shared, report=not no_report, target=target
            )
        )
        if stale:
            named = ", ".join(map(str, list(stale)[:12])) + ", ..." * (len(stale) > 12)
            fail(
                f"out of date: {named}; run this again without --check",
                FAILED,
            )
        print(f"Up to date: {', '.join(model.name for model in loaded)}")
        return
    # Every mistake is found before any file is touched.
    prepared = []
    for model in loaded:
        check_replaceable(pipeline.output_paths(model, output)[2 : 3 - no_report])
        for folder in folders.values():
            check_replaceable(pipeline.output_paths(model, folder)[:2])
        with progress(model.name) as stage:
            prepared.append(pipeline.Sources.of(model, stage, shared, target))
    failed = []
    for model, sources in zip(loaded, prepared, strict=True):
        with progress(model.name) as stage:
            done = sources.write(output, not no_verify, stage, not no_report)
        code = [
            path for own in done.targets.values() for path in (own.module, own.harness)
        ]
        *first, last = map(_with_length, filter(None, (*code, done.report)))
        gap = "\n" * (model is not loaded[0] and not no_verify)
        print(f"{gap}Wrote {', '.join(first)} and {last}")
        if done.verification:
            show_verification(done.verification)
            print(f"{model.name} is {done.verification.summary()}.")
            if not done.verification.passed or (strict and done.verification.left_out):
                failed.append(model.name)
    if shared and (stranded := pipeline.stranded_modules(folders["full"])):
        print(f"warning: {stranded}", file=sys.stderr)
    if failed and len(loaded) > 1:
        fail(f"verification failed for {', '.join(failed)}", FAILED)
    if failed:
        raise typer.Exit(FAILED)


def report(
    model: ModelFile,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A .html, .md or .tex file. The default is NAME.html.",
        ),
    ] = None,
    no_verify: NoVerify = False,
) -> None:
    """Write the derivation as HTML, Markdown or LaTeX."""
    loaded = load(model)
    path = output or Path(f"{loaded.name}.html")
    with progress(loaded.name) as stage:
        verification = pipeline.write_report(loaded, path, not no_verify, stage)
    print(f"Wrote {path}")
    if verification and not verification.passed:
        show_verification(verification)
        fail(f"verification failed for {loaded.name}", FAILED)
    if verification and verification.left_out:
        print(f"{loaded.name} is {verification.summary()}.")
