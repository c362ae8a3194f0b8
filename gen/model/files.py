"""Loads a model from a TOML file or a Python script."""

import codecs
import copy
import os
import re
import runpy
import tomllib
import traceback
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from ..errors import ModelError, shorten, suggestion
from .fields import module_name
from .model import KEYS, Model
from .source import Source

MAX_BYTES = 20_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model file.

    A TOML file is only read. A `.py` file is run, and must define `model`.
    """
    source = Source(Path(path))
    try:
        data = _read(source.path)
        if source.path.suffix == ".py":
            model = _run(source.path)
        else:
            text = decode(data)
            keys = _toml(text)
            source = Source(source.path, text)
            _check_placement(keys)
            model = Model(**{"name": module_name(source.path.stem), **keys})
    except ModelError as error:
        raise source.locate(error) from None
    model._set(source=source)
    return model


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


def decode(data: bytes) -> str:
    """The text of a file, in whichever encoding an editor saved it, with plain line ends."""
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    if not marked and b"\0" in data:
        guess = from_bytes(data, cp_isolation=["utf_16_le", "utf_16_be"]).best()
        marked = [guess.encoding if guess else "utf-16"]
    for encoding in marked[:1] or ["utf-8-sig", "cp1252"]:
        try:
            return re.sub(r"\r\n?", "\n", data.decode(encoding))
        except UnicodeDecodeError:
            continue
    raise ModelError("this is not text in a known encoding; save it as UTF-8")


def _toml(text: str) -> dict[str, Any]:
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


def _check_placement(keys: dict[str, Any]) -> None:
    """TOML gives a key to the table above it, which surprises many."""
    if "self" in keys:
        raise ModelError("unknown key 'self'", ("self",))
    for table, content in keys.items():
        for key in KEYS if isinstance(content, dict) else ():
            if isinstance(content.get(key), list):
                cause = f"move {key} above the first [table] of the file"
                raise ModelError(cause, (table, key))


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
    model = copy.copy(model)
    if model.name == "model":
        model._set(name=module_name(path.stem))
    return model
