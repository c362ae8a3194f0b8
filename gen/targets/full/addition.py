"""What one topic adds to a module or a harness."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

BACKENDS = "numpy", "numba"


@dataclass(frozen=True)
class Check:
    """A check in a harness: the function check_NAME, and what to repeat it for."""

    name: str
    variants: Sequence[str | int] = ()


@dataclass(frozen=True)
class Addition:
    """Formatted source, in the names that the solver's or the harness's package offers."""

    head: str = ""  # the model's functions and numbers
    tail: str = ""  # the records that describe them
    # Source for each field of the module's MODEL, or of the harness's SUBJECT.
    fields: Mapping[str, str] = field(default_factory=dict)
    # Source for METHODS, by name.
    methods: Mapping[str, str] = field(default_factory=dict)
    # Each public function, and the record that it is bound to.
    functions: Mapping[str, str] = field(default_factory=dict)
    public: tuple[str, ...] = ()  # the other public names
    checks: tuple[Check, ...] = ()


def merged(parts: Sequence[Addition]) -> Addition:
    """Several additions as one."""
    return Addition(
        head="\n\n".join(part.head for part in parts if part.head),
        tail="\n\n".join(part.tail for part in parts if part.tail),
        fields=dict(item for part in parts for item in part.fields.items()),
        methods=dict(item for part in parts for item in part.methods.items()),
        functions=dict(item for part in parts for item in part.functions.items()),
        public=tuple(name for part in parts for name in part.public),
        checks=tuple(check for part in parts for check in part.checks),
    )
