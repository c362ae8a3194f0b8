"""Turns a model into a module in this process."""

import sys
from collections.abc import Mapping
from contextlib import suppress
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

from .assemble import assembled
from .errors import InputError, OutputError
from .model import Model
from .outputs import cache_folder, digest, write_files
from .targeting import derived_for, target_names
from .targets import full, plain


def build(model: Model, *, target: str = "full") -> ModuleType:
    """Generate a model's whole module and import it. Its compiled code is kept between runs."""
    name, *others = target_names(target)
    if others:
        raise InputError("build gives one module, so it takes one target")
    problem = assembled(
        derived_for(model.whole() if isinstance(model, Model) else model, name)
    )
    if name == "plain":
        return _executed(plain.module_text(problem).encode(), model.name, {})
    return imported(full.module_draft(problem), model.name)


def imported(draft: full.Draft, stem: str) -> ModuleType:
    """A module that runs on the installed solver, so that its results unpickle wherever that is."""
    given = {"STANDALONE": lambda: draft.text(full.Layout.SINGLE).encode()}
    return _executed(draft.text(full.Layout.INSTALLED).encode(), stem, given)


def _executed(source: bytes, stem: str, given: Mapping[str, object]) -> ModuleType:
    name = f"{stem}_{digest(source)}"
    if name not in sys.modules:
        path = Path(f"{name}.py")
        # The file is only for tracebacks and reading.
        with suppress(OutputError, RuntimeError):
            path = cache_folder() / "modules" / path
            if not path.exists():
                write_files({path: source})
        module = ModuleType(name)
        module.__spec__ = ModuleSpec(name, None, origin=str(path))
        module.__file__ = str(path)
        vars(module).update(given)
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
        sys.modules[name] = module
    return sys.modules[name]
