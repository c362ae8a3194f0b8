"""What one topic adds to a module or a harness."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from .splice import splice


@dataclass(frozen=True)
class Addition:
    """Template files to splice in, and formatted source for around them."""

    files: tuple[str, ...] = ()
    swaps: Mapping[str, str] = field(default_factory=dict)  # see `splice`
    imports: tuple[
        tuple[str, str], ...
    ] = ()  # a module and a name, for `head` and `tail`
    public: tuple[str, ...] = ()
    head: str = ""  # the model's own part, before the templates
    tail: str = ""  # what must come after them


def joined(folder: str, additions: Iterable[Addition]) -> tuple[str, list[str], str]:
    """The import lines, the public names, and everything below a file's header."""
    parts = list(additions)
    imports, body = splice(
        folder,
        [name for part in parts for name in part.files],
        {old: new for part in parts for old, new in part.swaps.items()},
        [entry for part in parts for entry in part.imports],
    )
    texts = [*(part.head for part in parts), body, *(part.tail for part in parts)]
    return (
        imports,
        [name for part in parts for name in part.public],
        "\n\n".join(filter(None, texts)),
    )
