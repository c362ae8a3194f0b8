"""Where a generated file finds the code that is the same for every model."""

import enum
import hashlib
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache

from ..python.printer import FROM_MATH, SOURCES
from ..python.text import name_lines
from .bundle import bundled
from .package import Import, folder_of, free_names, offered_names, source_texts
from .text import filled, formatted, preamble

SHARED_FOLDER = "_odesmith"
# What a model's own code may take from libraries.
LIBRARY_NAMES: dict[str, Import] = {
    "math": ("math", ""),
    "np": ("numpy as np", ""),
    "pytest": ("pytest", ""),
    "NDArray": ("numpy.typing", "NDArray"),
    "NoReturn": ("typing", "NoReturn"),
    "Path": ("pathlib", "Path"),
    "TYPE_CHECKING": ("typing", "TYPE_CHECKING"),
    "run_path": ("runpy", "run_path"),
    **{name: ("math", name) for name in FROM_MATH},
}


class Layout(enum.Enum):
    SINGLE = "in the file itself"
    SHARED = "in a folder beside it"
    INSTALLED = "in odesmith, for a module that only this process uses"


@dataclass(frozen=True)
class Draft:
    """A model's own part of a module or a harness. It uses the names that `package` offers."""

    package: str
    docstring: Callable[[Layout], str]
    head: str  # what needs none of those names until it is called
    tail: str
    public: tuple[str, ...] = ()

    def text(self, layout: Layout) -> str:
        """The whole file."""
        used = free_names(f"{self.head}\n{self.tail}") | set(self.public)
        # The functions that `math` lacks, of which a solver needs forms for arrays too.
        mark = "@on_arrays()\n" * (self.package == "solver")
        copied = "\n\n".join(mark + SOURCES[k] for k in sorted(used & set(SOURCES)))
        used |= free_names(copied)
        names = in_lint_order(used & set(offered_names(self.package)))
        imports: list[Import] = []
        link = body = ""
        if layout is Layout.SINGLE:
            imports, body = bundled(self.package, names)
        elif layout is Layout.SHARED:
            part = "harness" * (self.package == "harness")
            link = filled(
                "shared_imports.py.jinja", names=names, part=part, stamp=shared_stamp()
            )
            used |= free_names(link)
        else:
            imports = [(f"odesmith.templates.{self.package}", name) for name in names]
        imports += [LIBRARY_NAMES[name] for name in used & set(LIBRARY_NAMES)]
        quoted = (f'"{name}"' for name in in_lint_order(self.public))
        public = f"__all__ = [\n{name_lines(quoted, '    ')}\n]\n" * bool(self.public)
        top = (
            self.docstring(layout),
            formatted(_import_lines(imports)),
            link,
            public,
            self.head,
        )
        parts = preamble() + "\n".join(filter(None, top)), body, copied, self.tail
        return "\n\n".join(filter(None, parts))


@cache
def _shared_texts() -> dict[str, str]:
    texts = dict(source_texts(folder_of("solver")))
    texts |= source_texts(folder_of("harness"), "harness/")
    return texts | {"importing.py": folder_of("importing.py").read_text("utf-8")}


@cache
def shared_stamp() -> str:
    """Ties a module to the version of the shared folder that it was written for."""
    return hashlib.sha256(repr(_shared_texts()).encode()).hexdigest()[:12]


def shared_files() -> dict[str, str]:
    """Each file of the shared folder, by its path from the modules."""
    stamped = f'STAMP = "{shared_stamp()}"'
    return {
        f"{SHARED_FOLDER}/{path}": preamble() + text.replace('STAMP = ""', stamped)
        for path, text in _shared_texts().items()
    }


def stamp_of(text: str) -> str | None:
    """The stamp in a module or a harness of the shared layout."""
    found = re.search(
        r'^    globals\(\)\.update\(_offered\(globals\(\), "(\w+)"', text, re.MULTILINE
    )
    return found and found[1]


def _import_lines(imports: Iterable[Import]) -> str:
    """Merge imports, in the order that isort and ruff expect."""
    names = defaultdict(set)
    for module, name in imports:
        names[
            module.split(".")[0] not in sys.stdlib_module_names, bool(name), module
        ].add(name)
    groups = defaultdict(list)
    for (third_party, has_names, module), found in sorted(names.items()):
        ordered = in_lint_order(found)
        line = (
            f"from {module} import {', '.join(ordered)}"
            if has_names
            else f"import {module}"
        )
        groups[third_party].append(line)
    return "\n\n".join("\n".join(lines) for lines in groups.values())


def in_lint_order(names: Iterable[str]) -> list[str]:
    """Constants, then classes, then functions."""
    return sorted(
        names, key=lambda name: (not name.isupper(), name[:1].islower(), name.lower())
    )
