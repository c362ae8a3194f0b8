"""The Numba backend.

A step loop knows no model, so it is compiled once on a machine. A model's functions are
compiled apart, and reach it as pointers.
"""

import gc
import logging
import pickle
import sys
import threading
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from typing import cast

from .caching import read_cached, write_cached
from .fingerprints import fingerprint
from .interpreter import Backend, CompilerError, Loop
from .intrinsics import Foreign, foreign
from .kernels import Function
from .lanes import LANES
from .replaying import replayed
from .tracing import traces_of
from .units import Unit, kernels_in, version_of

OLDEST_NUMBA = 0, 61


class Compiler(Backend):
    name, lanes = "numba", LANES

    def __init__(self) -> None:
        self.cause: str | None = None  # why it cannot be used, once that is known
        self.lock = threading.RLock()
        self.units: dict[Hashable, Foreign] = {}

    def obstacle(self) -> str:
        with self.lock:
            if self.cause is None:
                try:
                    self.cause = numba_obstacle()
                except Exception as error:
                    self.give_up(f"{type(error).__name__}: {error}")
            return self.cause or ""

    def give_up(self, cause: str) -> None:
        with self.lock:
            if not self.cause:
                self.cause = cause.strip().partition("\n")[0][:300]
                text = f"Numba cannot be used, so solving runs on NumPy, which is slower: {self.cause}"
                warnings.warn(text, RuntimeWarning, stacklevel=2)

    def link(self, entry: Function, kernels: Hashable, title: str) -> Loop:
        ready: Loop | None = None

        def loop(arguments: tuple[object, ...]) -> object:
            nonlocal ready
            if ready is None:
                with self.compiling():
                    key = entry, kernels, foreign("numba").typeof(arguments)
                    if key not in self.units:
                        self.units[key] = cached_loop(*key, title)
                    ready = cast(Loop, self.units[key].entry_point)
            return ready(arguments)

        return loop

    def address(self, function: Function, indexed: bool, order: int) -> int:
        return self.pointer(traced_unit, function, order, (), False) or self.pointer(
            function_unit, function, indexed
        )

    def address_in_lanes(self, function: Function, more: tuple[object, ...]) -> int:
        return self.pointer(traced_unit, function, 1, more, True)

    def pointer(self, build: Callable[..., Foreign], *given: object) -> int:
        with self.compiling():
            if given not in self.units:
                self.units[given] = cached_unit("model", build, given, given)
            if (unit := self.units[given]) is None:
                return 0
            name = unit.fndesc.llvm_cfunc_wrapper_name
            return int(unit.library.get_pointer_to_function(name))

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Numba makes so many objects that looking for garbage would take a tenth of its time."""
        with self.lock:
            collecting = gc.isenabled()
            gc.disable()
            try:
                with foreign("numba.core.compiler_lock").global_compiler_lock:
                    yield
            except Exception as error:
                raise CompilerError(f"{type(error).__name__}: {error}") from error
            finally:
                if collecting:
                    gc.enable()


NUMBA = Compiler()


def numba_obstacle() -> str:
    """Why Numba is not there to use, or nothing. One that is there but broken raises."""
    try:
        numba = foreign("numba")
    except ModuleNotFoundError as error:
        if error.name != "numba":
            raise
        return "it is not installed"
    if numba.config.DISABLE_JIT:
        return "NUMBA_DISABLE_JIT is set"
    if version_of("numba") < OLDEST_NUMBA:
        raise ImportError(f"version {numba.__version__} is too old")
    return ""


def cached_loop(entry: Function, kernels: object, kind: Foreign, title: str) -> Foreign:
    notice = (
        f"odesmith: compiling the step loop for {title}, which takes 10 to 40 s. It is kept"
        " for every model on this machine; backend='numpy' needs no compiling."
    )
    key = entry, kernels_by_name(kernels), str(kind), field_names(kind)
    return cached_unit("loop", loop_unit, (entry, kernels, kind), key, notice)


def kernels_by_name(record: object) -> dict[str, object]:
    return {
        name: value if callable(value) else kernels_by_name(value)
        for name, value in kernels_in(record).items()
    }


def field_names(kind: Foreign) -> object:
    """Those of the records within one of Numba's types, whose own name leaves them out."""
    if not isinstance(kind, foreign("numba.types").BaseTuple):
        return None
    return getattr(kind, "fields", None), [field_names(part) for part in kind]


def loop_unit(unit: Unit, entry: Function, kernels: object, kind: Foreign) -> Foreign:
    scope = {"entry": unit.kernel(entry), "kernels": unit.namespace(kernels)}
    return unit.finished(bound_entry(scope), (kind,), nrt=True, release_gil=True)


def bound_entry(scope: Mapping[str, Foreign]) -> Function:
    entry, kernels = scope["entry"], scope["kernels"]
    return lambda arguments: entry(kernels, *arguments)


def function_unit(unit: Unit, function: Function, allocates: bool) -> Foreign:
    """Compile a function for `call_at`."""
    types = foreign("numba.types")
    array = types.CPointer(types.float64)
    kinds = types.float64, array, array, types.intp, array, array, array, array
    return unit.finished(
        function,
        kinds[: function.__code__.co_argcount],
        nrt=allocates,
        no_compile=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=False,
    )


def traced_unit(
    unit: Unit, function: Function, order: int, more: tuple[object, ...], in_lanes: bool
) -> Foreign:
    """A function up to `order`, or None if it cannot be traced."""
    if traces := traces_of(function, order, more):
        return function_unit(unit, replayed(unit, traces, in_lanes), False)
    return None


def cached_unit(
    kind: str,
    build: Callable[..., Foreign],
    given: tuple[object, ...],
    key: object,
    notice: str = "",
) -> Foreign:
    """What `build` makes of a new unit and `given`: from the disk, or else built and stored there.

    `key` is all of `given`, as constants and functions.
    """
    target = foreign("numba.core.registry").cpu_target.target_context
    machine = target.codegen().magic_tuple()
    python = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
    versions = [foreign(name).__version__ for name in ("numba", "llvmlite", "numpy")]
    name = f"{kind}_{fingerprint(key, builder_fingerprint(build), machine, python, versions)}"
    if stored := read_cached(name):
        with suppress(Exception):  # then it is built again
            foreign("numba.core.runtime").rtsys.initialize(target)
            result = foreign("numba.core.compiler").CompileResult
            return result._rebuild(target, *pickle.loads(stored))
    if notice:
        logging.getLogger("odesmith").warning(notice)
    if built := build(Unit(name, target), *given):
        write_cached(name, foreign("numba.core.serialize").dumps(built._reduce()))
    return built


@cache
def builder_fingerprint(build: Function) -> str:
    """A hash of the code that compiles, which follows every call into tracing and replaying."""
    return fingerprint(build, Unit)
