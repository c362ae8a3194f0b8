"""The functions of `lanes` and `native`, written in LLVM's instructions."""

import importlib
import operator
from functools import cache
from typing import Any

from .kernels import Function
from .lanes import (
    LANES,
    broadcast,
    if_less,
    item,
    lane_sum,
    larger,
    load,
    multiply_add,
    square_root,
    store,
    swapped,
)
from .native import by_reference, call_at, handle_signals
from .records import record_at

Foreign = Any  # an object of Numba's or of llvmlite's, which have no types to check


def foreign(module: str) -> Foreign:
    return importlib.import_module(module)


def llvm_call(builder: Foreign, name: str, values: Foreign) -> Foreign:
    """One of LLVM's own functions of floats, or of lanes."""
    ir, kind = foreign("llvmlite.ir"), values[0].type
    suffix = f"v{LANES}f64" if isinstance(kind, ir.VectorType) else "f64"
    function = foreign("numba.core.cgutils").get_or_insert_function(
        builder.module,
        ir.FunctionType(kind, [kind] * len(values)),
        f"llvm.{name}.{suffix}",
    )
    return builder.call(function, values)


def vector_instructions() -> dict[Function, Foreign]:
    ir, types = foreign("llvmlite.ir"), foreign("numba.types")
    extending = foreign("numba.extending")
    templates = foreign("numba.core.typing.templates")
    kind = type("Lanes", (types.Type,), {})
    lanes, vector = kind("lanes"), ir.VectorType(ir.DoubleType(), LANES)
    extending.register_model(kind)(
        lambda manager, kind: extending.models.PrimitiveModel(manager, kind, vector)
    )

    def address(
        context: Foreign, builder: Foreign, signature: Foreign, values: Foreign
    ) -> Foreign:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.bitcast(builder.gep(data, [values[1]]), vector.as_pointer())

    def emit_load(
        context: Foreign, builder: Foreign, signature: Foreign, values: Foreign
    ) -> Foreign:
        return builder.load(address(context, builder, signature, values), align=8)

    def emit_store(
        context: Foreign, builder: Foreign, signature: Foreign, values: Foreign
    ) -> None:
        builder.store(values[2], address(context, builder, signature, values), align=8)

    def emit_item(
        context: Foreign, builder: Foreign, signature: Foreign, values: Foreign
    ) -> Foreign:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.load(builder.gep(data, [values[1]]))

    def emit_broadcast(
        context: Foreign, builder: Foreign, signature: Foreign, values: Foreign
    ) -> Foreign:
        first = builder.insert_element(vector(None), values[0], ir.IntType(32)(0))
        zeros = ir.VectorType(ir.IntType(32), LANES)(None)
        return builder.shuffle_vector(first, first, zeros)

    def emit_if_less(
        context: Foreign, builder: Foreign, signature: Foreign, values: Foreign
    ) -> Foreign:
        return builder.select(builder.fcmp_ordered("<", *values[:2]), *values[2:])

    def calling(name: str) -> Foreign:
        return lambda context, builder, signature, values: llvm_call(
            builder, name, values
        )

    def emit_lane_sum(
        context: Foreign, builder: Foreign, signature: Foreign, values: Foreign
    ) -> Foreign:
        parts = [
            builder.extract_element(values[0], ir.IntType(32)(k)) for k in range(LANES)
        ]
        while len(parts) > 1:
            parts = [*parts[2:], builder.fadd(parts[0], parts[1])]
        return parts[0]

    def emit_larger(
        context: Foreign, builder: Foreign, signature: Foreign, values: Foreign
    ) -> Foreign:
        a, b = values
        b = builder.select(
            builder.fcmp_ordered("<", b, vector(None)), builder.fneg(b), b
        )
        keep = builder.or_(
            builder.fcmp_ordered(">", a, b), builder.fcmp_unordered("uno", a, a)
        )
        return builder.select(keep, a, b)

    def emit_swapped(
        context: Foreign, builder: Foreign, signature: Foreign, values: Foreign
    ) -> Foreign:
        places = [(k + LANES // 2) % LANES for k in range(LANES)]
        mask = ir.VectorType(ir.IntType(32), LANES)(places)
        return builder.shuffle_vector(values[0], values[0], mask)

    def arithmetic(name: str, instruction: str) -> None:
        """Python's operator, between lanes or with a number."""

        def emit(
            context: Foreign, builder: Foreign, signature: Foreign, values: Foreign
        ) -> Foreign:
            a, b = (
                (
                    value
                    if value.type == vector
                    else emit_broadcast(context, builder, None, [value])
                )
                for value in values
            )
            return getattr(builder, instruction)(a, b)

        pairs = (lanes, lanes), (lanes, types.float64), (types.float64, lanes)
        for operation in (getattr(operator, name), getattr(operator, f"i{name}")):
            members = {"key": operation, "cases": [lanes(*pair) for pair in pairs]}
            templates.infer_global(operation)(
                type("Arithmetic", (templates.ConcreteTemplate,), members)
            )
            for pair in pairs:
                extending.lower_builtin(operation, *pair)(emit)

    for pair in (
        ("add", "fadd"),
        ("sub", "fsub"),
        ("mul", "fmul"),
        ("truediv", "fdiv"),
    ):
        arithmetic(*pair)

    return {
        swapped: lambda _, a: (lanes(a), emit_swapped),
        load: lambda _, a, i: (lanes(a, types.intp), emit_load),
        store: lambda _, a, i, x: (types.void(a, types.intp, lanes), emit_store),
        item: lambda _, a, i: (a.dtype(a, types.intp), emit_item),
        broadcast: lambda _, x: (lanes(types.float64), emit_broadcast),
        multiply_add: lambda _, a, b, c: (lanes(a, b, c), calling("fmuladd")),
        square_root: lambda _, a: (lanes(a), calling("sqrt")),
        if_less: lambda _, a, b, c, d: (lanes(a, b, c, d), emit_if_less),
        lane_sum: lambda _, a: (types.float64(a), emit_lane_sum),
        larger: lambda _, a, b: (lanes(a, b), emit_larger),
    }


def stack_references() -> dict[Function, Foreign]:
    """`by_reference` gives a pointer to a copy on the caller's stack, and `record_at` one into an array."""
    types, extending = foreign("numba.types"), foreign("numba.extending")
    cgutils, imputils = foreign("numba.core.cgutils"), foreign("numba.core.imputils")
    template = foreign("numba.core.typing.templates").AttributeTemplate

    def describe(kind: Foreign, record: Foreign) -> None:
        types.Type.__init__(kind, f"&{record.instance_class.__name__}")
        kind.dtype = record

    key = property(lambda kind: kind.dtype)
    reference = type("Reference", (types.Type,), {"__init__": describe, "key": key})
    extending.register_model(reference)(
        lambda manager, kind: extending.models.PrimitiveModel(
            manager, kind, manager.lookup(kind.dtype).get_value_type().as_pointer()
        )
    )

    def field_type(_: Foreign, kind: Foreign, name: str) -> Foreign:
        return kind.dtype[kind.dtype.fields.index(name)]

    def emit_field(
        context: Foreign, builder: Foreign, kind: Foreign, value: Foreign, name: str
    ) -> Foreign:
        index = kind.dtype.fields.index(name)
        field = builder.load(cgutils.gep_inbounds(builder, value, 0, index))
        return imputils.impl_ret_borrowed(context, builder, kind.dtype[index], field)

    def emit_change(
        context: Foreign,
        builder: Foreign,
        signature: Foreign,
        values: Foreign,
        name: str,
    ) -> None:
        index = signature.args[0].dtype.fields.index(name)
        builder.store(values[1], cgutils.gep_inbounds(builder, values[0], 0, index))

    members = {"key": reference, "generic_resolve": field_type}
    extending.infer_getattr(type("Fields", (template,), members))
    extending.lower_getattr_generic(reference)(emit_field)
    extending.lower_setattr_generic(reference)(emit_change)

    def emit(
        context: Foreign, builder: Foreign, signature: Foreign, values: Foreign
    ) -> Foreign:
        return cgutils.alloca_once_value(builder, values[0])

    def typed(typing: Foreign, record: Foreign) -> Foreign:
        if not isinstance(record, types.BaseNamedTuple):
            return record(record), lambda context, builder, signature, values: values[0]
        return reference(record)(record), emit

    def emit_view(
        context: Foreign, builder: Foreign, signature: Foreign, values: Foreign
    ) -> Foreign:
        line = context.make_array(signature.args[0])(context, builder, values[0])
        return builder.bitcast(line.data, context.get_value_type(signature.return_type))

    return {
        by_reference: typed,
        record_at: lambda _, line, blank: (reference(blank)(line, blank), emit_view),
    }


def outside_calls() -> dict[Function, Foreign]:
    """Calls to a model's function, and to the interpreter."""
    ir, types = foreign("llvmlite.ir"), foreign("numba.types")
    cgutils = foreign("numba.core.cgutils")

    def emit_call(
        context: Foreign, builder: Foreign, signature: Foreign, values: Foreign
    ) -> None:
        passed = [
            (
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
            )
            for kind, value in zip(signature.args[1:], values[1:], strict=True)
        ]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), passed)

    def emit_signals(
        context: Foreign, builder: Foreign, signature: Foreign, values: Foreign
    ) -> None:
        python = context.get_python_api(builder)
        kind = ir.FunctionType(ir.IntType(32), [])
        check = cgutils.get_or_insert_function(
            builder.module, kind, "PyErr_CheckSignals"
        )
        lock = python.gil_ensure()
        raised = cgutils.is_not_null(builder, builder.call(check, []))
        python.gil_release(lock)
        with builder.if_then(raised, likely=False):
            context.call_conv.return_exc(builder)

    return {
        call_at: lambda _, at, t, x, p, order, f, jac, hess, tables: (
            types.void(
                types.intp, types.float64, x, p, types.intp, f, jac, hess, tables
            ),
            emit_call,
        ),
        handle_signals: lambda _: (types.void(), emit_signals),
    }


INTRINSIC_MAKERS = vector_instructions, stack_references, outside_calls


@cache
def intrinsics() -> dict[Function, Foreign]:
    """What compiled code calls in place of each of those functions."""
    intrinsic = foreign("numba.extending").intrinsic
    return {
        function: intrinsic(typed)
        for make in INTRINSIC_MAKERS
        for function, typed in make().items()
    }
