"""Arithmetic on several neighbouring numbers at once.

The functions here say what each operation means. Under Numba each is replaced by one
vector instruction, which lets short rows of sensitivities run without loop overhead.
"""

from functools import cache
from typing import Any

import numpy as np

from .problem import Floats

LANES = 8


def load(array: Floats, index: int) -> Floats:
    """LANES numbers, from `index` in the flattened array."""
    return array.ravel()[index : index + LANES].copy()


def store(array: Floats, index: int, lanes: Floats) -> None:
    """Write LANES numbers at `index` in the flattened array."""
    array.ravel()[index : index + LANES] = lanes


def item(array: Any, index: int) -> Any:
    """One number of the flattened array, with no test for a negative index."""
    return array.ravel()[index]


def spread(value: float) -> Floats:
    """One number in every lane."""
    return np.full(LANES, value)


def multiply_add(a: Floats, b: Floats, c: Floats) -> Floats:
    return a * b + c


def quotient(a: Floats, b: Floats) -> Floats:
    return a / b


def lane_sum(a: Floats) -> float:
    return float(a.sum())


def larger(a: Floats, b: Floats) -> Floats:
    """The larger of a and |b| in each lane, or NaN if either is."""
    return np.maximum(a, np.abs(b))


@cache
def vector_instructions() -> dict[str, Any]:
    """The functions above, written in LLVM's vector instructions."""
    from llvmlite import ir
    from numba import extending, types

    class Lanes(types.Type):
        pass

    lanes, vector = Lanes("lanes"), ir.VectorType(ir.DoubleType(), LANES)
    extending.register_model(Lanes)(
        lambda manager, kind: extending.models.PrimitiveModel(manager, kind, vector)
    )

    def address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.bitcast(builder.gep(data, [values[1]]), vector.as_pointer())

    def emit_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(address(context, builder, signature, values), align=8)

    def emit_store(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], address(context, builder, signature, values), align=8)

    def emit_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.load(builder.gep(data, [values[1]]))

    def emit_spread(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(vector(None), values[0], ir.IntType(32)(0))
        zeros = ir.VectorType(ir.IntType(32), LANES)(None)
        return builder.shuffle_vector(first, first, zeros)

    def emit_multiply_add(
        context: Any, builder: Any, signature: Any, values: Any
    ) -> Any:
        product = builder.fmul(values[0], values[1], flags=["contract"])
        return builder.fadd(product, values[2], flags=["contract"])

    def emit_quotient(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fdiv(*values)

    def emit_lane_sum(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [
            builder.extract_element(values[0], ir.IntType(32)(k)) for k in range(LANES)
        ]
        while len(parts) > 1:
            parts = [*parts[2:], builder.fadd(parts[0], parts[1])]
        return parts[0]

    def emit_larger(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = values
        b = builder.select(
            builder.fcmp_ordered("<", b, vector(None)), builder.fneg(b), b
        )
        keep = builder.or_(
            builder.fcmp_ordered(">", a, b), builder.fcmp_unordered("uno", a, a)
        )
        return builder.select(keep, a, b)

    forms = {
        "load": lambda _, a, i: (lanes(a, types.intp), emit_load),
        "store": lambda _, a, i, x: (types.void(a, types.intp, lanes), emit_store),
        "item": lambda _, a, i: (a.dtype(a, types.intp), emit_item),
        "spread": lambda _, x: (lanes(types.float64), emit_spread),
        "multiply_add": lambda _, a, b, c: (lanes(a, b, c), emit_multiply_add),
        "quotient": lambda _, a, b: (lanes(a, b), emit_quotient),
        "lane_sum": lambda _, a: (types.float64(a), emit_lane_sum),
        "larger": lambda _, a, b: (lanes(a, b), emit_larger),
    }
    return {name: extending.intrinsic(form) for name, form in forms.items()}
