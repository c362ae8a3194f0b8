"""Writes a traced function in LLVM's instructions: for one run, or for one in each lane.

In lanes, each entry of an array is LANES numbers.
"""

import math
from types import FunctionType

from .intrinsics import Foreign, foreign, llvm_call
from .kernels import Function
from .lanes import LANES, larger, multiply_add
from .tracing import ORDER_AT, TABLES_AT, TIME_AT, Trace, Traced
from .units import Unit

BLOCK_LENGTH = 64  # operations
LLVM_FUNCTIONS: dict[object, str] = {
    math.sqrt: "sqrt",
    math.fabs: "fabs",
    multiply_add: "fmuladd",
    larger: "maxnum",
}


class Replay:
    """Each result is computed just before its first use, which keeps few of them waiting."""

    def __init__(
        self, unit: Unit, builder: Foreign, arguments: Foreign, in_lanes: bool
    ) -> None:
        self.ir, self.types = foreign("llvmlite.ir"), foreign("numba.types")
        self.unit, self.builder, self.arguments = unit, builder, arguments
        self.in_lanes, double = in_lanes, self.ir.DoubleType()
        self.kind = self.ir.VectorType(double, LANES) if in_lanes else double
        self.known: dict[Traced, Foreign] = {}

    def stores(self, trace: Trace) -> None:
        for place, index, value in trace.stores:
            waiting = [value] if isinstance(value, Traced) else []
            while waiting:
                needed = [x for x in waiting[-1].operands if self.is_missing(x)]
                if needed:
                    waiting.append(needed[0])  # type: ignore[arg-type]
                elif self.is_missing(result := waiting.pop()):
                    self.known[result] = self.computed(result)
                    if len(self.known) % BLOCK_LENGTH == 0:
                        self.end_block()
            self.builder.store(self.value(value), self.entry(place, index), align=8)

    def end_block(self) -> None:
        """A branch that is never taken. LLVM's time grows with the square of a block's length."""
        flag = self.ir.IntType(32)
        never = self.builder.asm(
            self.ir.FunctionType(flag, [flag]), "", "=r,0", [flag(0)], side_effect=True
        )
        with self.builder.if_then(
            self.builder.icmp_signed("!=", never, flag(0)), likely=False
        ):
            self.unit.target.call_conv.return_native_none(self.builder)

    def is_missing(self, x: object) -> bool:
        return (
            isinstance(x, Traced)
            and x.operation not in ("load", "tables")
            and x not in self.known
        )

    def entry(self, place: int, index: int) -> Foreign:
        array = self.builder.bitcast(self.arguments[place], self.kind.as_pointer())
        return self.builder.gep(array, [self.ir.IntType(64)(index)])

    def value(self, x: Foreign) -> Foreign:
        if not isinstance(x, Traced):
            return self.kind([float(x)] * LANES if self.in_lanes else float(x))
        if x.operation != "load":
            return self.known[x]
        place: Foreign = x.operands
        if place[0] != TIME_AT:
            return self.builder.load(self.entry(*place), align=8)
        return self.arguments[TIME_AT]

    def computed(self, result: Traced) -> Foreign:
        operation: Foreign = result.operation
        if isinstance(operation, str):
            return getattr(self.builder, operation)(*map(self.value, result.operands))
        if name := LLVM_FUNCTIONS.get(operation):
            return llvm_call(self.builder, name, [*map(self.value, result.operands)])
        if not self.in_lanes:
            return self.called(operation, result.operands, None)
        found = self.kind(None)
        for lane in map(self.ir.IntType(32), range(LANES)):
            number = self.called(operation, result.operands, lane)
            found = self.builder.insert_element(found, number, lane)
        return found

    def called(self, function: Function, operands: Foreign, lane: Foreign) -> Foreign:
        """A function of single numbers, as Numba compiles it."""
        types, context, builder = self.types, self.unit.target, self.builder
        own, kinds, values = isinstance(function, FunctionType), [], []
        for x in operands:
            if isinstance(x, Traced) and x.operation == "tables":
                kind, value = types.CPointer(types.float64), self.arguments[TABLES_AT]
            elif own and isinstance(x, int):
                kind, value = types.intp, context.get_constant(types.intp, x)
            else:
                kind, value = types.float64, self.value(x)
                value = value if lane is None else builder.extract_element(value, lane)
            kinds.append(kind)
            values.append(value)
        if own:
            made = self.unit.compiled_kernel(function, tuple(kinds))
            signature = made.signature
            found = context.call_internal(builder, made.fndesc, signature, values)
        else:
            callee = context.typing_context.resolve_value_type(function)
            signature = callee.get_call_type(context.typing_context, kinds, {})
            found = context.get_function(callee, signature)(builder, values)
        return context.cast(builder, found, signature.return_type, types.float64)


def replayed(unit: Unit, traces: list[Trace], in_lanes: bool) -> Function:
    """A function for `unit` to compile. At an order beyond its traces, it takes the last."""
    types, cgutils = foreign("numba.types"), foreign("numba.core.cgutils")

    def emit(
        context: Foreign, builder: Foreign, signature: Foreign, values: Foreign
    ) -> None:
        arguments = cgutils.unpack_tuple(builder, values[0])
        order = arguments[ORDER_AT]
        for k, trace in enumerate(traces):
            test = "==" if trace is not traces[-1] else ">="
            with builder.if_then(builder.icmp_signed(test, order, order.type(k))):
                Replay(unit, builder, arguments, in_lanes).stores(trace)

    body = foreign("numba.extending").intrinsic(
        lambda typing, given: (types.void(given), emit)
    )

    def function(
        t: float,
        x: Foreign,
        p: Foreign,
        order: int,
        f: Foreign,
        jac: Foreign,
        hess: Foreign,
        tables: Foreign,
    ) -> None:
        body((t, x, p, order, f, jac, hess, tables))

    return function
