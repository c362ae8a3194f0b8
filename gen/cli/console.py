"""Printing, progress and exit statuses."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

import typer
from rich.console import Console
from rich.text import Text

from ..verify.run import HEADINGS, Verification

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_COLOURS = {
    "passed": "green",
    "failed": "bold red",
    "skipped": "yellow",
    "in part": "yellow",
    "left out": "yellow",
}


def fail(message: object, status: int) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    raise typer.Exit(status)


@contextmanager
def progress(subject: str) -> Iterator[Callable[[str], None]]:
    """A spinner on a terminal. In a log, a line for each stage once the work is long."""
    console = Console(stderr=True)
    if console.is_terminal:
        with console.status(Text(subject)) as status:
            yield lambda stage: status.update(Text(f"{subject}: {stage}"))
        return
    began = time.monotonic()

    def log(stage: str) -> None:
        if "compiling" in stage or time.monotonic() > began + 2:
            print(f"{subject}: {stage}", file=sys.stderr, flush=True)

    yield log


def show_table(
    headings: Sequence[str], rows: Sequence[Sequence[str]], left: int = 0
) -> None:
    """Print aligned columns, the first `left` of them flush left. Nothing is cut short."""
    console = Console(soft_wrap=True)
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    for number, row in enumerate([headings, *rows]):
        cells = (
            Text(
                cell.ljust(width) if k < left else cell.rjust(width),
                _COLOURS.get(cell, "") if number else "bold",
            )
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        line = Text("  ").join(cells)
        line.rstrip()
        console.print(line)


def show_verification(verification: Verification) -> None:
    show_table(HEADINGS, [check.cells() for check in verification.checks], left=2)
    for note in verification.notes():
        print(note)
