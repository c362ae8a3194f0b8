"""Screens an SBML file's text before libsbml sees it: for what is unsafe, and what has no mathematics."""

import os
import re
from pathlib import Path
from xml.parsers import expat

from ...errors import ModelError, shorten
from ...typed import decode

MAX_BYTES = 200_000_000
MAX_DEPTH = 1000  # of elements; libsbml recurses over them
# These leave the equations as they are, so they are cut out, with any flaws that they have.
_IGNORED = "layout", "render", "groups", "fbc"
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_LAYOUT_OF_LEVEL_2 = "http://projects.eml.org/bcb/sbml/"
_TAG = re.compile(rb"""<(?:[^>"']+|"[^"]*"|'[^']*')*+>""")
_ATTRIBUTE = re.compile(rb"""(?<=\s)([^\s=]+)\s*=\s*("[^"]*"|'[^']*')""")


def mistake(cause: str, line: int) -> ModelError:
    error = ModelError(cause)
    error.line = line
    return error


def screened(path: Path, users: tuple[Path, ...] = ()) -> str:
    """The text of a file, once it and those that it refers to are known to be safe to read."""
    try:
        scan = _Scan(_text(path))
        for source, line in scan.sources.items():
            other = path.parent / source
            # libsbml would read these as parts of a URL, and so might open another file.
            if set(source) & set(":?#%\\") or source.startswith("/"):
                raise mistake(
                    f"the external model {shorten(source)!r} is not read, as an import uses only"
                    " local files; save it beside this one, and give its relative name",
                    line,
                )
            if not os.path.isfile(other):
                raise mistake(
                    f"the external model {shorten(source)!r} is missing", line
                )
            if other.resolve() not in (*users, path.resolve()):
                screened(other, (*users, path.resolve()))
    except ModelError as error:
        error.file = error.file or str(path)
        raise
    return scan.kept()


def _text(path: Path) -> str:
    try:
        if path.exists() and not path.is_file():
            raise ModelError("this is not a plain file")
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise ModelError("no such file") from None
    except OSError as error:
        raise ModelError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ModelError(f"an SBML file may have at most {MAX_BYTES:,} bytes")
    # It has been decoded, whatever its first line says.
    text = re.sub(r"^(\s*)<\?xml\s[^>]*\?>", r"\1", decode(data))
    return f'<?xml version="1.0" encoding="UTF-8"?>{text}'


def _package(space: str) -> str:
    if found := _PACKAGE.match(space):
        return found[1]
    return "layout" if space.startswith(_LAYOUT_OF_LEVEL_2) else space


def _parts(name: str) -> list[str]:
    """The namespace, the word and the prefix, of a name as expat gives it."""
    return [*name.split(" "), ""][:3] if " " in name else ["", name, ""]


class _Scan:
    """Refuses what libsbml must not see.

    Attributes:
        sources: The line of each external model, by its source.
    """

    def __init__(self, text: str) -> None:
        self.sources: dict[str, int] = {}
        self._data, self._cuts = text.encode(), list[tuple[int, int]]()
        self._depth = 0
        self._ignored: tuple[int, int] | None = None  # an element's depth and start
        self._declared: set[str] = set()  # the next tag's namespaces that are ignored
        self._has_fluxes = False
        self._lawless: list[int] = []  # the lines of the reactions with no kinetic law
        parser = self._parser = expat.ParserCreate(namespace_separator=" ")
        parser.namespace_prefixes = True
        parser.StartNamespaceDeclHandler = self._declare
        parser.StartElementHandler, parser.EndElementHandler = self._enter, self._leave
        parser.StartDoctypeDeclHandler = lambda *_: self._refuse(
            "a DOCTYPE is not read, as its entities could name other files; delete it"
        )
        try:
            parser.Parse(self._data, True)
        except expat.ExpatError as error:
            cause = f"not valid XML: {expat.ErrorString(error.code)}"
            raise mistake(cause, error.lineno) from None
        if self._has_fluxes and self._lawless:
            raise mistake(
                "flux balance (the package fbc) is not supported, and this reaction has no kinetic law",
                self._lawless[0],
            )

    def kept(self) -> str:
        """The text without the ignored packages. Each line keeps its number."""
        parts, last = list[bytes](), 0
        for start, end in self._cuts:
            parts += self._data[last:start], b"\n" * self._data.count(b"\n", start, end)
            last = end
        return b"".join([*parts, self._data[last:]]).decode()

    def _refuse(self, cause: str) -> None:
        raise mistake(cause, self._parser.CurrentLineNumber)

    def _end_of_tag(self, start: int) -> int:
        found = _TAG.match(self._data, start)
        return found.end() if found else start

    def _declare(self, prefix: str | None, space: str | None) -> None:
        package = _package(space or "")
        self._has_fluxes |= package == "fbc"
        if prefix and package in _IGNORED:
            self._declared.add(f"xmlns:{prefix}")

    def _enter(self, tag: str, attributes: dict[str, str]) -> None:
        space, name, _ = _parts(tag)
        line, start = self._parser.CurrentLineNumber, self._parser.CurrentByteIndex
        unwanted, self._declared = self._declared, set()
        self._depth += 1
        if self._depth > MAX_DEPTH:
            self._refuse(f"elements nest more than {MAX_DEPTH} deep")
        if self._depth == 1 and name != "sbml":
            self._refuse(f"this is not SBML: it starts with <{shorten(name)}>")
        if _package(space) in _IGNORED:
            self._ignored = self._ignored or (self._depth, start)
        elif name == "reaction" and space.endswith("/core"):
            self._lawless.append(line)
        elif name == "kineticLaw":
            del self._lawless[-1:]
        for key, value in attributes.items():
            space, word, prefix = _parts(key)
            if name == "externalModelDefinition" and word == "source":
                self.sources[value] = line
            if (package := _package(space)) in _IGNORED:
                unwanted.add(f"{prefix}:{word}")
                continue
            required = word == "required" and value.strip() in ("true", "1")
            if required and self._depth == 1 and package != "comp":
                self._refuse(
                    f"the required package {shorten(package)} is not supported"
                )
        if unwanted and not self._ignored:
            found = _ATTRIBUTE.finditer(self._data, start, self._end_of_tag(start))
            self._cuts += [x.span() for x in found if x[1].decode() in unwanted]

    def _leave(self, tag: str) -> None:
        if self._ignored and self._ignored[0] == self._depth:
            start, self._ignored = self._ignored[1], None
            end = self._end_of_tag(start)
            if self._data[end - 2 : end] != b"/>":
                end = self._end_of_tag(self._parser.CurrentByteIndex)
            self._cuts.append((start, end))
        self._depth -= 1
