"""Compiles the step loop with Numba, and keeps the result on disk."""

import gc
import sys
import threading
from contextlib import contextmanager, suppress
from functools import cache
from types import FunctionType, ModuleType
from typing import Any

from .lanes import vector_instructions
from .linking import (
    COMPILED_FORMS,
    COMPILER_OPTIONS,
    IDENTITY,
    SOURCE,
    bind,
    copied_functions,
    rebound,
)
from .problem import Problem, Stepper
from .references import stack_reference

COMPILING = threading.Lock()
ALREADY_COMPILED: dict[Any, Any] = {}


@contextmanager
def collector_paused() -> Any:
    """Numba makes so many objects that looking for garbage takes a tenth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


class Compiled:
    """A function that is compiled, or read from the disk cache, on its first call."""

    def __init__(self, entry: Any, problem: Problem, method: Stepper) -> None:
        self.entry, self.problem, self.method = entry, problem, method
        self.ready: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if self.ready is None:
            with COMPILING, collector_paused():
                # With no folder to write to, or a damaged cache, do without the cache.
                with suppress(Exception):
                    self.ready = self.ready or self.compile(arguments, bool(SOURCE))
                self.ready = self.ready or self.compile(arguments, False)
        return self.ready(*arguments)

    def compile(self, arguments: tuple[Any, ...], cached: bool) -> Any:
        """Compile all the kernels as one unit.

        Left to itself, Numba optimises a kernel again inside each of its callers, and
        their callers, which takes three times as long.
        """
        import numba
        from numba.core.compiler import Compiler

        # Numba's cache looks a module up by name, however this file was imported.
        sys.modules.setdefault(IDENTITY, ModuleType(IDENTITY))
        namespace = {**globals(), "__name__": IDENTITY}
        found: dict[Any, Any] = {}
        problem, method = self.problem, self.method

        class OneUnit(Compiler):
            def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
                library = target.codegen().create_library(IDENTITY)
                library.enable_object_caching()
                originals = dict(namespace)
                for name, function in copied_functions(namespace).items():
                    # A kernel that knows nothing of the method serves the next one too.
                    key = (
                        name,
                        problem,
                        method if mentions(originals, name, "stepper") else None,
                    )
                    namespace[name] = callable_kernel(function, key, library, found)
                namespace.update(
                    {name: namespace[form] for name, form in COMPILED_FORMS.items()}
                )
                namespace.update(vector_instructions(), by_reference=stack_reference())
                bind(namespace, problem, method)
                super().__init__(typing, target, library, *rest)

        entry = rebound(self.entry, namespace)
        parts = (
            entry.__name__,
            IDENTITY,
            problem.equations.function.__name__,
            method.attempt.__name__,
        )
        entry.__qualname__ = "-".join(parts)
        options: Any = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
        dispatcher = numba.njit(entry, cache=cached, pipeline_class=OneUnit, **options)
        ready = dispatcher.compile(tuple(map(numba.typeof, arguments)))
        ALREADY_COMPILED.update(found)
        return ready


native = cache(Compiled)


def mentions(namespace: dict[str, Any], start: str, wanted: str) -> bool:
    """Whether a function, or any that it calls, uses the global name `wanted`."""
    names = [start]
    for name in names:
        function = namespace.get(COMPILED_FORMS.get(name, name))
        if isinstance(function, FunctionType):
            names += set(function.__code__.co_names) - set(names)
    return wanted in names


def callable_kernel(
    function: Any, key: Any, library: Any, found: dict[Any, Any]
) -> Any:
    """A function as compiled code calls it. It is compiled into `library` on demand."""
    from numba import extending, types
    from numba.core import cgutils, compiler, registry

    def typed(typing: Any, *kinds: Any) -> Any:
        kinds = tuple(map(types.unliteral, kinds))
        result = ALREADY_COMPILED.get((key, kinds)) or found.get((key, kinds))
        if result is None:
            flags: Any = compiler.Flags()
            flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
            flags.error_model = "numpy"
            for option, value in COMPILER_OPTIONS.get(function.__name__, {}).items():
                setattr(flags, option, value)
            target = registry.cpu_target.target_context
            result = compiler.compile_extra(
                typing, target, function, kinds, None, flags, {}, library
            )
            found[key, kinds] = result
            # The loops are short, so unrolling them costs time to compile and to run.
            library.get_function(result.fndesc.mangled_name).add_function_attribute(
                "optsize"
            )

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if result.library is not library:
                context.add_linking_libs([result.library])
            unpacked = cgutils.unpack_tuple(builder, values[0])
            return context.call_internal(
                builder, result.fndesc, result.signature, unpacked
            )

        return result.signature.return_type(types.StarArgTuple.from_types(kinds)), emit

    return extending.intrinsic(typed)
