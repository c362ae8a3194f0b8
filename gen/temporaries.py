"""Temporary files and folders, which a later run removes if the one that made them was killed.

A run holds a lock on each folder that it is using, and the system drops that however the
run ends. Where there are no such locks, as on Windows, age tells what was abandoned.
"""

import os
import secrets
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

if sys.platform != "win32":
    import fcntl

STAGED, SCRATCH = ".odesmith-", "odesmith-scratch-"
DIGITS = 12  # hexadecimal, in a staged file's name
LONGEST_RUN = 24 * 3600  # seconds


@contextmanager
def _locked(folder: Path, alone: bool) -> Iterator[bool]:
    """Lock a folder, without waiting. Gives whether that could be done."""
    with ExitStack() as stack:
        held = False
        if sys.platform != "win32":
            with suppress(OSError):
                handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
                stack.callback(os.close, handle)
                kind = fcntl.LOCK_EX if alone else fcntl.LOCK_SH
                fcntl.flock(handle, kind | fcntl.LOCK_NB)
                held = True
        yield held


def _is_abandoned(path: Path, folder: Path) -> bool:
    """Whether no run is using `path`, for which it would have locked `folder`."""
    with _locked(folder, alone=True) as unused:
        return unused or time.time() - path.lstat().st_mtime > LONGEST_RUN


def remove_abandoned(folder: Path) -> None:
    """Delete what a killed run had staged in a folder."""
    with suppress(OSError):
        for path in folder.glob(STAGED + "[0-9a-f]" * DIGITS):
            if _is_abandoned(path, folder):
                path.unlink(missing_ok=True)


@contextmanager
def staging(folder: Path) -> Iterator[Iterator[Path]]:
    """New names in a folder. Any file that still has one at the end is deleted."""
    given: list[Path] = []

    def names() -> Iterator[Path]:
        while True:
            given.append(folder / f"{STAGED}{secrets.token_hex(DIGITS // 2)}")
            yield given[-1]

    remove_abandoned(folder)
    with _locked(folder, alone=False):
        try:
            yield names()
        finally:
            for path in given:
                with suppress(OSError):
                    path.unlink()


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """An empty folder among the system's temporary ones."""
    for old in Path(tempfile.gettempdir()).glob(SCRATCH + "*"):
        with suppress(OSError):
            own = sys.platform == "win32" or old.lstat().st_uid == os.geteuid()
            # An empty one may be too new to have been locked.
            if own and any(old.iterdir()) and _is_abandoned(old, old):
                shutil.rmtree(old)
    with (
        tempfile.TemporaryDirectory(prefix=SCRATCH) as name,
        _locked(Path(name), alone=False),
    ):
        yield Path(name)
