"""Lists the public names, arguments and flags. `python -m tests.public` adds the new ones to the record."""

import inspect

import odesmith
import typer.main
from odesmith.cli.app import app

from .support import ROOT, example

RECORD = ROOT / "tests" / "stored" / "public.txt"
MODULES = (
    "oscillator",
    "saturating_map",
    "lag",
    "fowler",
    "saturating_spring",
    "planets",
)


def entries(name, value):
    """A name, a class's members, and a function's arguments with their places."""
    yield name
    if inspect.isclass(value):
        bases = [k for k in value.__mro__[::-1] if k.__module__ != "builtins"]
        members = {
            key: vars(base).get(key)
            for base in bases
            for key in (*vars(base), *inspect.get_annotations(base))
        }
        for member in sorted(key for key in members if not key.startswith("_")):
            yield from entries(f"{name}.{member}", members[member])
    elif inspect.isfunction(value):
        for place, given in enumerate(inspect.signature(value).parameters.values()):
            where = f"{place}: " * (given.kind == given.POSITIONAL_OR_KEYWORD)
            yield f"{name}({where}{given.name})"
            if given.default is not given.empty:  # so it can never be made necessary
                yield f"{name}({where}{given.name}=)"


def public(module=example):
    found = {f"key {key}" for key in odesmith.model.model.KEYS}
    for label, owner in (
        ("odesmith", odesmith),
        *(("module", module(k)) for k in MODULES),
    ):
        for name in owner.__all__:
            found.update(entries(f"{label}.{name}", getattr(owner, name)))
    for name, command in typer.main.get_command(app).commands.items():
        found.update(
            f"command {name} {flag}" for p in command.params for flag in p.opts
        )
    return found


if __name__ == "__main__":
    earlier = RECORD.read_text().splitlines() if RECORD.exists() else []
    RECORD.write_text("".join(f"{line}\n" for line in sorted({*earlier, *public()})))
