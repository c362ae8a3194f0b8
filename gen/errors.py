"""The errors that odesmith raises for bad input."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

Place = tuple[str | int, ...]
"""The keys that lead to a value in a model, such as ("equations", 2)."""


class InputError(ValueError):
    """Something that the user supplied cannot be used."""


class OutputError(InputError):
    """An output cannot be written where it was asked for."""


class ModelError(InputError):
    """A mistake in a model, with its file and line when they are known."""

    def __init__(self, cause: str, place: Place = ()) -> None:
        super().__init__(cause)
        self.cause = cause
        self.place = place
        self.file: str | None = None
        self.line: int | None = None

    def __str__(self) -> str:
        position = ":".join(str(part) for part in (self.file, self.line) if part)
        parts = (position, _describe(self.place), self.cause)
        return ": ".join(part for part in parts if part)


def _describe(place: Place) -> str:
    match place:
        case ("equations", int(index), *_):
            return f"equation {index + 1}"
        case (table, int(index), *_):
            return f"[[{table}]] {index + 1}"
        case (table, key, *_):
            return f"[{table}] {shorten(str(key))}"
    return ""


@contextmanager
def at(*place: str | int) -> Iterator[None]:
    """Blame `place` for any mistake found inside the block."""
    try:
        yield
    except ModelError as error:
        error.place = error.place or place
        raise


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return "; did you mean ...?", or nothing if no known name is close."""
    by_case = {option.casefold(): option for option in known if option != name}
    close = get_close_matches(name.casefold(), by_case, n=1)
    return f"; did you mean {by_case[close[0]]!r}?" if close else ""


def shorten(text: str, limit: int = 60) -> str:
    """Fit a user's text on one line of a message."""
    text = " ".join(text.split())
    return text if len(text) <= limit else text[: limit - 3] + "..."


def listing(names: Iterable[object], limit: int = 6) -> str:
    """Join names for a message, leaving out the middle of a long list."""
    words = [str(name) for name in names]
    if len(words) > limit:
        words = [*words[: limit - 1], f"{len(words) - limit + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
