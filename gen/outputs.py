"""Writes files whole or not at all, and never over one that odesmith did not make."""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .errors import OutputError
from .temporaries import staging
from .version import MARK

_MARKED = re.compile(
    rb"(\xef\xbb\xbf)?(<!DOCTYPE html>\s*)?(#|%|<!--) " + MARK.encode()
)


def cache_folder() -> Path:
    """Where odesmith keeps what it can make again."""
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(
        os.environ.get("ODESMITH_CACHE")
        or Path(base or Path.home() / ".cache", "odesmith")
    )


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


def _receipt(path: Path) -> Path:
    """A table or a picture has no room for a mark, so its digest is kept here."""
    return cache_folder() / "written" / digest(os.fsencode(path.resolve()))


def is_ours(path: Path) -> bool:
    content = path.read_bytes()
    if not content or _MARKED.match(content):
        return True
    with suppress(OSError, RuntimeError):
        return _receipt(path).read_text() == digest(content)
    return False


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report the system's refusals as bad input."""
    try:
        yield
    except OSError as error:
        cause = (
            "a file is in the way of its folder"
            if isinstance(error, FileExistsError)
            else error.strerror
        )
        raise OutputError(f"{path}: cannot be written: {cause}") from None


def check_replaceable(paths: Iterable[Path], force: bool = False) -> None:
    """Refuse to go on if any of these is somebody else's file."""
    for path in paths:
        with writing(path):
            if path.exists() and not path.is_file():
                raise OutputError(
                    f"{path}: this is not a plain file; name a file to write"
                )
            if path.exists() and not force and not is_ours(path):
                raise OutputError(
                    f"{path}: odesmith did not generate this file, so it will not"
                    " overwrite it; move it, or write somewhere else"
                )


def write_files(files: Mapping[Path, bytes], force: bool = False) -> None:
    """Write each file beside its place, and only then move them all in."""
    check_replaceable(files, force)
    staged: dict[Path, Path] = {}
    names: dict[Path, Iterator[Path]] = {}
    with ExitStack() as stack:
        for path, content in files.items():
            with writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                if (folder := path.resolve().parent) not in names:
                    names[folder] = stack.enter_context(staging(folder))
                staged[path] = next(names[folder])
                staged[path].write_bytes(content)
        for path, temporary in staged.items():
            with writing(path):
                temporary.replace(path.resolve())
            if not _MARKED.match(files[path]):
                with suppress(OSError, RuntimeError):
                    _receipt(path).parent.mkdir(parents=True, exist_ok=True)
                    _receipt(path).write_text(digest(files[path]))
