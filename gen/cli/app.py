"""The `odesmith` command."""

import functools
import gc
import io
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

from ..errors import InputError
from ..version import VERSION
from . import authoring, measuring, running, schemes
from .console import BAD_INPUT, fail

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _version(asked: bool) -> None:
    if asked:
        print(f"odesmith {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_version, is_eager=True, help="Show the version."
        ),
    ] = False,
) -> None:
    """From equations to a readable, verified, compiled solver with sensitivities."""


def _guarded(command: Any) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**options: object) -> None:
        try:
            command(**options)
        except InputError as error:
            fail(error, BAD_INPUT)

    return run


for _command in (
    authoring.init,
    authoring.generate,
    running.run,
    authoring.report,
    *schemes.COMMANDS,
    *measuring.COMMANDS,
):
    app.command()(_guarded(_command))
app.command("import")(_guarded(authoring.import_sbml))


def main() -> None:
    # A command is short, and looking through its libraries for garbage takes a tenth of it.
    gc.freeze()
    gc.set_threshold(50_000, 20, 50)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="odesmith")
