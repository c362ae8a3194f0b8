"""What one topic adds to a module or a harness."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from .splice import in_lint_order, splice


@dataclass(frozen=True)
class Addition:
    """Template files to splice in, and formatted source for around them."""

    files: tuple[str, ...] = ()
    swaps: Mapping[str, str] = field(default_factory=dict)  # see `splice`
    imports: tuple[
        tuple[str, str], ...
    ] = ()  # a module and a name, for `head` and `tail`
    public: tuple[str, ...] = ()
    steppers: Mapping[str, str] = field(
        default_factory=dict
    )  # source for METHODS, by name
    head: str = ""  # the model's own part, before the templates
    tail: str = ""  # what must come after them


def joined(folder: str, additions: Sequence[Addition]) -> tuple[str, list[str], str]:
    """The import lines, the public names, and everything below a file's header."""
    whole = merged(additions)
    imports, body = splice(folder, whole.files, whole.swaps, whole.imports)
    return (
        imports,
        in_lint_order(whole.public),
        "\n\n".join(filter(None, (whole.head, body, whole.tail))),
    )


def merged(parts: Sequence[Addition]) -> Addition:
    """Several additions as one."""
    return Addition(
        files=tuple(name for part in parts for name in part.files),
        swaps={old: new for part in parts for old, new in part.swaps.items()},
        imports=tuple(entry for part in parts for entry in part.imports),
        public=tuple(name for part in parts for name in part.public),
        steppers={
            name: source for part in parts for name, source in part.steppers.items()
        },
        head="\n\n".join(part.head for part in parts if part.head),
        tail="\n\n".join(part.tail for part in parts if part.tail),
    )
