"""Runs a model's function on placeholders, to list the operations that it performs.

Its loops are written out on the way. Such a list compiles far sooner than Numba reads the
function, and runs faster than the loops.
"""

import math
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from .kernels import Function, compiled_form, globals_used, rebound

# Beyond this, the loops compile sooner and run as fast.
LONGEST_TRACE = 25_000
# The places of a function's arguments.
TIME_AT, STATE_AT, INPUTS_AT, ORDER_AT, F_AT, JAC_AT, HESS_AT, TABLES_AT = range(8)


Symbolic = (
    Any  # what stands in for a number, an array or a function while one is traced
)


class Traced:
    """The result of an operation: "load", the name of an instruction, or a function.

    Its operands are numbers, or other results.
    """

    __array_ufunc__ = None

    def __init__(self, trace: "Trace", operation: object, *operands: object) -> None:
        self.trace, self.operation, self.operands = trace, operation, operands

    def __bool__(self) -> bool:
        raise TypeError("a branch cannot be traced")

    def __add__(self, other: object) -> "Traced":
        return self if other == 0 else self.trace.result("fadd", self, other)

    def __radd__(self, other: object) -> "Traced":
        return self + other

    def __sub__(self, other: object) -> "Traced":
        return self.trace.result("fsub", self, other)

    def __rsub__(self, other: object) -> "Traced":
        return self.trace.result("fsub", other, self)

    def __mul__(self, other: object) -> "Traced":
        return self.trace.result("fmul", self, other)

    def __rmul__(self, other: object) -> "Traced":
        return self * other

    def __truediv__(self, other: object) -> "Traced":
        return self.trace.result("fdiv", self, other)

    def __rtruediv__(self, other: object) -> "Traced":
        return self.trace.result("fdiv", other, self)

    def __neg__(self) -> "Traced":
        return self.trace.result("fneg", self)

    def __abs__(self) -> "Traced":
        return self.trace.result(math.fabs, self)

    def __pow__(self, exponent: object) -> "Traced":
        if not isinstance(exponent, int) or exponent < 1:
            return self.trace.result(math.pow, self, exponent)
        if exponent == 1:
            return self
        even = (self * self) ** (exponent // 2)
        return self * even if exponent % 2 else even


class Argument:
    """One of the function's arrays."""

    def __init__(self, trace: "Trace", place: int) -> None:
        self.trace, self.place = trace, place

    def __getitem__(self, index: int) -> Traced:
        if self.place > INPUTS_AT:
            raise TypeError("a result cannot be read")
        return self.trace.result("load", self.place, int(index))

    def __setitem__(self, index: int, value: object) -> None:
        self.trace.stores.append((self.place, int(index), value))


class Trace:
    """What a function stores at one order: the argument's place, the index and the value."""

    def __init__(
        self, function: Function, order: int, more: tuple[object, ...]
    ) -> None:
        self.stores: list[tuple[int, int, object]] = []
        self.results: dict[tuple[object, ...], Traced] = {}
        given: list[object] = [Argument(self, place) for place in range(TABLES_AT)]
        given[TIME_AT], given[ORDER_AT] = self.result("load", TIME_AT, 0), order
        given.append(self.result("tables"))
        given += [self.entered(x) if callable(x) else x for x in more]
        self.entered(function)(*given)

    def entered(self, function: Function) -> Function:
        """Like compiled code, it ignores a last argument that it does not take."""
        opened, count = self.opened(function), function.__code__.co_argcount
        return lambda *given: opened(*given[:count])

    def result(self, operation: object, *operands: object) -> Traced:
        key = operation, *operands
        if key not in self.results:
            if len(self.results) > LONGEST_TRACE:
                raise OverflowError("the function is too long to write out")
            self.results[key] = Traced(self, operation, *operands)
        return self.results[key]

    def opened(self, function: Function) -> Function:
        """A copy whose calls are traced too."""
        form = compiled_form(function)[0]
        scope = {
            name: self.stand_in(value) if callable(value) else value
            for name, value in globals_used(form).items()
        }
        arrays = SimpleNamespace(
            arange=np.arange, zeros=lambda size: np.full(size, 0.0, dtype=object)
        )
        return rebound(form, scope | {"np": arrays})

    def stand_in(self, function: Callable[..., object]) -> Function:
        """A function of numbers is one operation. Any other is a part of the caller."""
        inner: list[Function] = []

        def call(*given: object) -> object:
            kinds = set(map(type, given))
            if Traced in kinds and not kinds & {Argument, np.ndarray}:
                return self.result(function, *given)
            if not isinstance(function, FunctionType):
                return function(*given)
            if not inner:
                inner.append(
                    self.opened(function)
                    if np.ndarray in kinds
                    else compiled_form(function)[0]
                )
            return inner[0](*given)

        return call


def traces_of(
    function: Function, highest: int, more: tuple[object, ...]
) -> list[Trace]:
    """One for each order up to `highest`; or none, if the function is too long or has branches.

    It may take `more` arguments, which are constants or other such functions.
    """
    try:
        return [Trace(function, order, more) for order in range(highest, -1, -1)][::-1]
    except (ArithmeticError, AttributeError, TypeError, ValueError):
        return []
