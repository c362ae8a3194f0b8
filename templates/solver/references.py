"""Passing a record of many arrays as one pointer.

Numba copies every field of a tuple into each call, which slows the step loop and
triples the time to compile it.
"""

from functools import cache
from typing import Any, TypeVar

Record = TypeVar("Record")


def by_reference(record: Record) -> Record:
    """A NamedTuple, to be used only until the caller passes it to `keep_alive`."""
    return record


def keep_alive(record: Any) -> None:
    """Stop Numba from freeing arrays that only a reference has been using."""


@cache
def stack_reference() -> Any:
    """`by_reference` for Numba: a pointer to a copy on the caller's stack."""
    from numba import extending, types
    from numba.core import cgutils, imputils
    from numba.core.typing import templates

    template: Any = templates.AttributeTemplate

    class Reference(types.Type):
        def __init__(self, dtype: Any) -> None:
            self.dtype = dtype
            super().__init__(f"&{dtype.instance_class.__name__}")

        @property
        def key(self) -> Any:
            return self.dtype

    extending.register_model(Reference)(
        lambda manager, kind: extending.models.PrimitiveModel(
            manager, kind, manager.lookup(kind.dtype).get_value_type().as_pointer()
        )
    )

    @extending.infer_getattr
    class Fields(template):
        key = Reference

        def generic_resolve(self, kind: Any, name: str) -> Any:
            return kind.dtype[kind.dtype.fields.index(name)]

    @extending.lower_getattr_generic(Reference)
    def emit_field(context: Any, builder: Any, kind: Any, value: Any, name: str) -> Any:
        index = kind.dtype.fields.index(name)
        field = builder.load(cgutils.gep_inbounds(builder, value, 0, index))
        return imputils.impl_ret_borrowed(context, builder, kind.dtype[index], field)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, values[0])

    def typed(typing: Any, record: Any) -> Any:
        if isinstance(record, types.BaseNamedTuple):
            return Reference(record)(record), emit
        return record(record), lambda context, builder, signature, values: values[0]

    return extending.intrinsic(typed)
