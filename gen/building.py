"""Turns a model into a module in this process."""

import sys
from contextlib import suppress
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

from .assemble import assembled
from .derive import derive
from .errors import OutputError
from .model import Model
from .outputs import cache_folder, digest, write_files
from .targets import full


def build(model: Model) -> ModuleType:
    """Generate a model's whole module and import it. Its compiled code is kept between runs."""
    problem = assembled(derive(model.whole() if isinstance(model, Model) else model))
    return imported(full.module_draft(problem), model.name)


def imported(draft: full.Draft, stem: str) -> ModuleType:
    """A module that runs on the installed solver, so that its results unpickle wherever that is."""
    source = draft.text(full.Layout.INSTALLED).encode()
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
        vars(module)["STANDALONE"] = lambda: draft.text(full.Layout.SINGLE).encode()
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
        sys.modules[name] = module
    return sys.modules[name]
