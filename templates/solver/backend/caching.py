"""Keeps compiled code on disk.

Loading it runs it, so it is read only from where nobody else can have put it.
"""

import hashlib
import logging
import os
import stat
from contextlib import suppress
from pathlib import Path


def cache_folders() -> list[Path]:
    """Where compiled code may be kept, the first choice first.

    Each `compiled` has a stand-in with the user's number, for when it is not private.
    """
    if chosen := os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("ODESMITH_CACHE"):
        homes = [Path(chosen)]
    else:
        base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        user = Path(base or os.path.expanduser("~/.cache"), "odesmith")
        beside = Path(cache_folders.__code__.co_filename).with_name("__pycache__")
        homes = [home for home in (user, beside) if home.is_absolute()]
    own = [f"compiled-{os.geteuid()}"] if os.name == "posix" else []
    return [home / name for home in homes for name in ("compiled", *own)]


def is_private(status: os.stat_result) -> bool:
    """Whether only this user and root can change a file or a folder. Windows has no such modes."""
    return os.name != "posix" or (
        status.st_uid in (os.geteuid(), 0)
        and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    )


def read_cached(name: str) -> bytes | None:
    """What was stored under a name, unless it is missing, damaged or open to others."""
    for folder in cache_folders():
        with suppress(OSError):
            if not is_private(folder.stat()):
                continue
            with (folder / name).open("rb") as file:
                stored = file.read() if is_private(os.fstat(file.fileno())) else b""
            if stored[:32] == hashlib.sha256(name.encode() + stored[32:]).digest():
                return stored[32:]
    return None


def write_cached(name: str, content: bytes) -> None:
    """Store whole or not at all. With nowhere to write, each process compiles again."""
    refused = []
    for folder in cache_folders():
        staged = folder / f"{name}.{os.urandom(6).hex()}"
        try:
            folder.mkdir(0o755, parents=True, exist_ok=True)
            if not is_private(folder.stat()):
                refused.append(str(folder))
                continue
            staged.touch(0o644, exist_ok=False)
            staged.write_bytes(
                hashlib.sha256(name.encode() + content).digest() + content
            )
            staged.replace(folder / name)
            return
        except OSError:
            with suppress(OSError):
                staged.unlink()
    if refused:
        logging.getLogger("odesmith").warning(
            "odesmith: compiled code is not kept, since others own or may write to %s."
            " Set ODESMITH_CACHE to a folder of your own.",
            " and ".join(refused),
        )
