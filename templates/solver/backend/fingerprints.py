"""Hashes all that goes into compiled code.

The hash is of the functions as they run, not of their files. So it is never stale, and
every module on a machine that has the same step loop shares one compiled copy.
"""

import hashlib
import sys
from types import BuiltinFunctionType, CodeType, FunctionType, GenericAlias, ModuleType

import numpy as np

from .kernels import (
    COMPILED_FORMS,
    COMPILER_OPTIONS,
    Function,
    compiled_form,
    globals_used,
)

# What these define is known by its name, since their versions are in the cache's key.
VERSIONED_PACKAGES = sys.stdlib_module_names | {"numpy"}
# A model may be named like a standard module, so fewer can be trusted for a class.
VERSIONED_CLASSES = "builtins", "collections.abc", "numpy", "types", "typing"
LITERALS = type(None), type(...), bool, int, float, complex, str, bytes, range


def fingerprint(*values: object) -> str:
    """A hash of some values, of the functions among them, and of all that those call or read."""
    reached: list[Function | type] = []
    digest = hashlib.sha256(repr(described(values, reached)).encode())
    for definition in reached:
        digest.update(repr(described(contents_of(definition), reached)).encode())
    return digest.hexdigest()[:32]


def contents_of(definition: Function | type) -> object:
    """What decides the behaviour of a function or a class."""
    if isinstance(definition, type):
        return definition.__bases__, {
            name: member
            for name, member in vars(definition).items()
            if isinstance(member, FunctionType) or not name.startswith("__")
        }
    form, options = compiled_form(definition)
    cells = [cell.cell_contents for cell in form.__closure__ or ()]
    defaults = form.__defaults__, form.__kwdefaults__
    return options, form.__code__, globals_used(form), cells, defaults


def described(value: object, reached: list[Function | type]) -> object:
    """A constant in a form that is the same in every process, and that no other constant has.

    A function or a class is given as its place in `reached`, to which it is added. Any
    kind of value that is not known here is an error: were it passed over, one model could
    be given another's code.
    """
    if type(value) in LITERALS:
        return repr(value)
    if value is COMPILED_FORMS or value is COMPILER_OPTIONS:
        return "the kernels' forms"  # each entry is hashed with its kernel
    if name := name_in_library(value):
        return "library", name
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        data = hashlib.sha256(value.tobytes()).digest()
        return type(value).__name__, str(value.dtype), value.shape, data
    if isinstance(value, type) and issubclass(value, tuple):
        fields = (getattr(value, name, None) for name in ("_fields", "_field_defaults"))
        return "record", value.__name__, described([*fields], reached)
    if isinstance(value, FunctionType | type):
        if value not in reached:
            reached.append(value)
        return "definition", reached.index(value)
    parts = [described(part, reached) for part in parts_of(value)]
    unordered = isinstance(value, set | frozenset)
    return type(value).__name__, sorted(parts, key=repr) if unordered else parts


def name_in_library(value: object) -> str:
    """The full name of something that Python or NumPy defines; or nothing."""
    if isinstance(value, ModuleType):
        return value.__name__ * (value.__name__.split(".")[0] in VERSIONED_PACKAGES)
    if isinstance(value, BuiltinFunctionType):
        package = (value.__module__ or "").split(".")[0]
        return f"{value.__module__}.{value.__name__}" * (package in VERSIONED_PACKAGES)
    if isinstance(value, np.ufunc):
        return repr(value) * (getattr(np, value.__name__, None) is value)
    if isinstance(value, GenericAlias) or type(value).__module__ == "typing":
        return repr(value)
    if isinstance(value, type) and value.__module__ in VERSIONED_CLASSES:
        return repr(value)
    return ""


def parts_of(value: object) -> list[object]:
    """What a compound constant is made of."""
    if isinstance(value, tuple | list | set | frozenset):
        return [getattr(value, "_fields", None), *value]
    if isinstance(value, dict):
        return [*value.items()]
    if isinstance(value, slice):
        return [value.start, value.stop, value.step]
    if isinstance(value, CodeType):
        return [
            (value.co_name, value.co_argcount, value.co_kwonlyargcount),
            (value.co_code, value.co_exceptiontable, value.co_consts),
            (value.co_names, value.co_varnames, value.co_freevars, value.co_cellvars),
        ]
    if callable(value) and hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    raise TypeError(
        f"compiled code reads a {type(value).__name__}, which cannot be told from another"
        f" in the cache: {value!r:.80}"
    )
