"""Sends work to other processes, which need NumPy and SciPy but none of this code."""

import hashlib
import importlib.util
import io
import os
import pickle
import subprocess
import sys
import threading
import zipfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

from ..backend.arrays import Floats
from ..core.arguments import Value

Answer = tuple[Floats, tuple[object, ...]]
Task = Callable[[], object]
Value_co = TypeVar("Value_co", covariant=True)

# Each task carries the module's files, and this loads them.
WORKER = """
import importlib.util, io, os, sys, tempfile, zipfile
module = sys.modules.get(name)
if module is None:
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        spec = importlib.util.spec_from_file_location(name, os.path.join(folder, "model.py"))
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    module = sys.modules.setdefault(name, module)
result = getattr(module.MODEL, method)(*share)
"""
# It starts with the standard library alone, so that nothing can hide a part of that.
CHILD = """
import os, pickle, sys
sys.path += sys.argv[1:]
answers = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
while sys.stdin.buffer.peek(1):
    answers.write(pickle.dumps(pickle.load(sys.stdin.buffer)()))
    answers.flush()
"""


class Pending(Protocol[Value_co]):
    def result(self) -> Value_co: ...
    def cancel(self) -> object: ...


class Executor(Protocol):
    """One of `concurrent.futures`' executors, or a Dask client."""

    def submit(self, task: Task, /) -> Pending[Any]: ...


def own_files(module: Mapping[str, object]) -> Callable[[], Mapping[str, bytes]]:
    """The files that a module is made of, given its globals. They are read now, as they may go.

    One that runs on an installed odesmith has a function STANDALONE, for a text that does not.
    """
    if callable(standalone := module.get("STANDALONE")):
        return cache(lambda: {"model.py": standalone()})
    files: dict[str, bytes] = {}
    with suppress(OSError, KeyError):
        text = Path(str(module["__file__"])).read_bytes()
        files = {"model.py": text} | ({} if module is globals() else package_files())
    return files.copy


@cache
def package_files() -> dict[str, bytes]:
    root = Path(__file__).parents[1]
    paths = {
        path.relative_to(root).as_posix(): path for path in sorted(root.rglob("*.py"))
    }
    return {
        f"_odesmith/{name}": paths[name].read_bytes()
        for name in paths
        if not name.startswith("harness/")
    }


@lru_cache(maxsize=4)
def packed(files: Callable[[], Mapping[str, bytes]]) -> bytes:
    if not (found := files()):
        raise ValueError(
            "this module's source file is needed to send it to an executor"
        )
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, content in found.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return data.getvalue()


def remote_task(
    files: Callable[[], Mapping[str, bytes]], method: str, *share: object
) -> Task:
    """A call to a method of the `Model`, made of built-in functions so that it pickles whole."""
    archive = packed(files)
    name = f"odesmith_worker_{hashlib.sha256(archive).hexdigest()[:16]}"
    scope = {
        "worker": WORKER,
        "name": name,
        "archive": archive,
        "method": method,
        "share": share,
    }
    return partial(eval, "exec(worker, globals()) or result", scope)


class Child:
    """Another interpreter, which is started for its first task.

    Unlike multiprocessing it needs no main guard, and runs none of the caller's code.
    """

    def __init__(self) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self.stopped, self.lock = False, threading.Lock()

    @property
    def started(self) -> bool:
        return self.process is not None

    def run(self, task: Task) -> Any:
        """Raises OSError if the process cannot be started, or ends."""
        with self.lock:
            # In a frozen program, `sys.executable` is the caller's own.
            if self.stopped or getattr(sys, "frozen", False):
                raise OSError("no process can be started")
            process = self.process = self.process or new_interpreter()
        pipes: Any = process
        try:
            pipes.stdin.write(pickle.dumps(task))
            pipes.stdin.flush()
            return pickle.load(pipes.stdout)
        except (EOFError, ValueError, pickle.UnpicklingError) as error:
            raise OSError("the process has ended") from error

    def stop(self) -> None:
        with self.lock:
            self.stopped = True
        if self.process:
            self.process.kill()
            with (
                suppress(OSError),
                self.process,
            ):  # this closes its pipes, and waits for it
                pass


def new_interpreter() -> "subprocess.Popen[bytes]":
    modules = (sys.modules.get(name) for name in ("numba", "llvmlite"))
    specs = *map(importlib.util.find_spec, ("numpy", "scipy")), *(
        m.__spec__ for m in modules if m
    )
    folders = [
        str(Path(spec.origin).parents[1]) for spec in specs if spec and spec.origin
    ]
    environment = {
        key: value for key, value in os.environ.items() if key != "PYTHONPATH"
    }
    return subprocess.Popen(
        [sys.executable, "-P", "-S", "-c", CHILD, *dict.fromkeys(folders)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={"OPENBLAS_NUM_THREADS": "1"} | environment,
    )


def available_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def collected(futures: Sequence[Pending[Value]]) -> list[Value]:
    """The results of some futures. An interruption cancels those that have not started."""
    try:
        return [future.result() for future in futures]
    except BaseException:
        for future in futures:
            future.cancel()
        raise
