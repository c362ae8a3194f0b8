"""Loads a model from a TOML file, an SBML file or a Python script."""

import os
import re
import runpy
import tomllib
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..aliases import Keywords
from ..errors import ModelError, shorten, suggestion
from ..typed import decode
from .model import Model
from .read import fields
from .read.fields import module_name
from .read.reading import KEYS
from .read.vocabulary import Vocabulary
from .schema.source import Source

MAX_BYTES = 20_000_000
ARRAY_TABLES = "parameters", "initial", "definitions", "outputs"
SBML_SUFFIXES = ".xml", ".sbml"


def load(path: str | os.PathLike[str], span: Sequence[object] | None = None) -> Model:
    """Read a model file.

    A TOML or SBML file is only read. A `.py` file is run, and must define `model`.
    `span` replaces that of a TOML file. For SBML, which has none, the default is (0, 100).
    """
    if Path(path).suffix.lower() in SBML_SUFFIXES:
        return imported(Path(path), span)[0]
    source = Source(Path(path))
    try:
        data = _read(source.path)
        if source.path.suffix == ".py":
            if span is not None:
                raise ModelError("a script's model keeps its own span")
            model = _run(source.path)
        else:
            text = decode(data)
            keys = _toml(text)
            if span is not None:
                keys["span"] = span
            source = Source(source.path, text)
            _check_placement(keys)
            _place_files(keys.get("tables"), source.path.parent)
            model = Model(**{"name": module_name(source.path.stem), **keys})
    except ModelError as error:
        raise source.locate(error) from None
    return model.changed(source=source)


def imported(path: Path, span: Sequence[object] | None = None) -> tuple[Model, str]:
    """The model in an SBML file, and the text of a model file that gives the same."""
    source = Source(path)
    try:
        from ..formats import sbml

        ends = sbml.DEFAULT_SPAN if span is None else fields.span(span, Vocabulary())
        translation = sbml.translate(sbml.read_document(path), ends)
        model = Model(name=module_name(path.stem), **translation.keys)
    except ModelError as error:
        raise (error if error.file else source.locate(error)) from None
    return model.changed(source=source), translation.text


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        nearby = (other.name for other in path.parent.glob("*.toml"))
        raise ModelError(f"no such file{suggestion(path.name, nearby)}") from None
    except OSError as error:
        raise ModelError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ModelError(f"a model file may have at most {MAX_BYTES:,} bytes")
    return data


def _toml(text: str) -> Keywords:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ModelError("not valid TOML: brackets nest too deeply") from None
    except ValueError as problem:
        found = re.search(r" \(at line (\d+), column \d+\)$", str(problem))
        lines = text.rstrip().split("\n")
        number = min(int(found[1]), len(lines)) if found else len(lines)
        cause = str(problem)[: found.start() if found else None]
        line = lines[number - 1]
        error = ModelError(
            f"not valid TOML: {cause} in {shorten(line)!r}{_hint(line, cause)}"
        )
        error.line = number
        raise error from None


def _hint(line: str, cause: str) -> str:
    """The likely mend for a line that is not TOML."""
    if space := re.search(r"[^\S \t]|[\u200b\ufeff]", line):
        return f"; retype the special space U+{ord(space[0]):04X} in column {space.start() + 1}"
    if line.startswith("```"):
        return "; delete the Markdown fences around the model"
    if re.search("[“”„]", line):
        return '; use straight quotes (")'
    if key := re.match(
        r"\s*(\w+['′’]+|[^\s\"'=#]*[^\x00-\x7f][^\s\"=]*|\w+/\S+)\s*=", line
    ):
        return f'; put this key in quotes: "{key[1]}"'
    if "overwrite" in cause or "twice" in cause:
        return "; it is given twice"
    if "Unclosed array" in cause:
        return "; is a comma or a ] missing?"
    if re.search(r"=\s*[-+]?\d+,\d+\s*$", line):
        return "; a decimal number takes a point, as in 1.5"
    if re.search(r"=\s*[^\s\"'\[{]", line):
        return "; put text and formulas in quotes, and write 0.5 for .5"
    return ""


def _check_placement(keys: Keywords) -> None:
    """TOML gives a key to the table above it, which surprises many."""
    if "self" in keys:
        raise ModelError("unknown key 'self'", ("self",))
    for table, content in keys.items():
        for key in KEYS if isinstance(content, dict) else ():
            listed = content.get(key)
            # A list of numbers may be an array that has a key's name.
            if isinstance(listed, list) and (
                key == "span" or table not in ARRAY_TABLES or _holds_text(key, listed)
            ):
                cause = f"move {key} above the first [table] of the file"
                raise ModelError(cause, (table, key))


def _holds_text(key: str, listed: list[Any]) -> bool:
    return key in ("equations", "methods", "omit") and any(
        isinstance(item, str) for item in listed
    )


def _place_files(tables: object, folder: Path) -> None:
    """A table's file is named from the model's own folder."""
    for table in tables.values() if isinstance(tables, dict) else ():
        if isinstance(table, dict) and isinstance(table.get("file"), str):
            table["file"] = folder / table["file"].replace("\\", "/")


def _run(path: Path) -> Model:
    try:
        model = runpy.run_path(str(path)).get("model")
    except Exception as problem:
        cause = f"{type(problem).__name__}: {problem}"
        error = ModelError(str(problem) if isinstance(problem, ModelError) else cause)
        for frame, line in traceback.walk_tb(problem.__traceback__):
            if frame.f_code.co_filename == str(path):
                error.line = line
        raise error from None
    if not isinstance(model, Model):
        raise ModelError("the script must define model = odesmith.Model(...)")
    unnamed = model.name == "model"
    return model.changed(name=module_name(path.stem)) if unnamed else model
