"""What the commands that read a data file have in common."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Annotated

import typer

from ..errors import InputError, OutputError, listing, suggestion
from ..formats.csv.reading import Data, read_data
from ..model import Model
from ..typed import plain
from .console import FAILED, fail
from .running import read_number

MOST_NOTES = 8
MARKS = {None: None, "point": ".", ".": ".", "comma": ",", ",": ","}

DataFile = Annotated[
    Path, typer.Argument(metavar="DATA", help="A CSV file, with a header row.")
]
Decimal = Annotated[
    str | None,
    typer.Option(metavar="point|comma", help="The file's decimal mark, if in doubt."),
]


def load_data(
    path: Path,
    model: Model,
    names: Sequence[str],
    decimal: str | None,
    outputs: Iterable[Path | None],
    label: str | None = None,
) -> Data:
    """Read a data file, and say how its columns were taken."""
    if decimal not in MARKS:
        raise InputError(f"--decimal takes point or comma, not {decimal!r}")
    data = read_data(path, model.time, names, MARKS[decimal], label)
    if any(out and out.exists() and out.samefile(path) for out in outputs):
        raise OutputError(f"{path}: this is the data file; write somewhere else")
    hidden = len(data.notes) - MOST_NOTES
    tell("note", [*data.notes[:MOST_NOTES], *[f"and {hidden} more"] * (hidden > 0)])
    return data


def tell(kind: str, notes: Iterable[str]) -> None:
    for note in notes:
        print(f"{kind}: {note}", file=sys.stderr)


def for_each(
    texts: Sequence[str] | None, option: str, names: Sequence[str]
) -> dict[str, float]:
    """Read an option that is given as VALUE for all of `names`, or NAME=VALUE for one."""
    default, named = {}, {}
    for text in texts or ():
        name, equals, value = map(plain, text.rpartition("="))
        if not equals:
            default = dict.fromkeys(names, read_number(value, option))
        elif name in names:
            named[name] = read_number(value, f"{option} {name}")
        else:
            hint = suggestion(name, names)
            raise InputError(f"{option}: {name!r} is not one of {listing(names)}{hint}")
    return default | named


@contextmanager
def explained(
    solver: ModuleType, data: Data | None = None, options: Iterable[str] = ()
) -> Iterator[None]:
    """Turn a module's errors into the command's, with its `options` spelled as here."""
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            yield  # the result's notes say the same as its warnings
    except ValueError as error:
        cause = str(error).replace("true spacing", "true spacing with --spacing")
        for name in options:
            cause = cause.replace(name, "--" + name.replace("_", "-"))
        rows = getattr(error, "rows", ())
        raise (
            data.mistake(cause, rows) if rows and data else InputError(cause)
        ) from None
    except solver.SolverError as error:
        fail(error, FAILED)
