"""A model's functions, and how Python calls them."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from types import FunctionType

import numpy as np

from ..backend.arrays import Floats, Indices
from ..backend.kernels import Function, globals_used, rebound
from .functions import ARRAY_FORMS, elementwise

Buffer = Floats | memoryview


def index_table(text: str, columns: int) -> Indices:
    """Rows of whole numbers. Between semicolons, `rows | strides | count` is a block that repeats."""
    blocks = []
    for block in text.split(";"):
        rows, *repeat = (
            np.array(part.split(), dtype=np.int32) for part in block.split("|")
        )
        blocks.append(
            rows + np.outer(np.arange(repeat[1][0]), repeat[0]) if repeat else rows
        )
    return np.concatenate(blocks, axis=None).astype(np.int32).reshape(-1, columns)


@dataclass(frozen=True, eq=False)
class Program:
    """One of the model's functions, and where its non-zero derivatives belong.

    The function takes `t, state, inputs, order, f, jac, hess`, and fills the last three.
    Its variables are numbered as the problem's rows, then the inputs.
    """

    function: Function
    size: int  # how many values it gives
    # For each entry of `jac`: the value's number, and the variable's.
    first: Indices = field(default_factory=lambda: index_table("", 2))
    # For each entry of `hess`: the value's number, and two variables'.
    second: Indices = field(default_factory=lambda: index_table("", 3))
    indexed: bool = False  # whether it loops over index tables
    constant: bool = False  # whether it reads no variable
    # A last argument, if it has one; see `packed_tables`.
    tables: tuple[Floats, ...] = ()
    operations: int = 0  # in one call, roughly

    @property
    def cost(self) -> int:
        """That of a call, in the plainest operations. Any of its own may be as slow as a sine."""
        return 20 * self.operations

    @cached_property
    def on_arrays(self) -> Function:
        return with_numpy_arithmetic(self.function)

    @cached_property
    def longest(self) -> int:
        """The length of the longest of its results."""
        return max(self.size, len(self.first), len(self.second))

    def __call__(
        self, t: float, state: Floats, inputs: Floats, order: int
    ) -> tuple[Floats, Floats, Floats]:
        """The values, and the non-zero derivatives up to `order`."""
        f, jac = np.zeros(self.size), np.zeros(len(self.first))
        hess = np.zeros(len(self.second))
        self.fill(t, state.data, inputs.data, order, f, jac, hess)
        return f, jac, hess

    def fill(
        self,
        t: float,
        state: memoryview,
        inputs: memoryview,
        order: int,
        f: Buffer,
        jac: Buffer,
        hess: Buffer,
    ) -> None:
        """Run on Python's floats, which are quicker than NumPy's, unless they raise."""
        if not self.indexed:
            try:
                self.function(
                    float(t), state, inputs, order, f, jac, hess, *self.tables
                )
                return
            except (ArithmeticError, ValueError):
                pass
        arrays = [np.asarray(given) for given in (state, inputs, f, jac, hess)]
        with np.errstate(all="ignore"):
            self.on_arrays(np.float64(t), *arrays[:2], order, *arrays[2:], *self.tables)

    def columns(
        self, t: Floats, points: Floats, inputs: Floats, order: int
    ) -> tuple[Floats, Floats, Floats]:
        """The results with a column for each point. The inputs may have one for each too."""
        sizes = self.size, len(self.first) * (order > 0), len(self.second) * (order > 1)
        f, jac, hess = results = tuple(np.zeros((size, len(t))) for size in sizes)
        if self.indexed:
            rows = np.broadcast_to(inputs.T, (len(t), len(inputs))).copy()
            for k, point in enumerate(points.T.copy()):
                for table, found in zip(
                    results, self(t[k], point, rows[k], order), strict=True
                ):
                    table[:, k] = found[: len(table)]
        else:
            with np.errstate(all="ignore"):
                self.on_arrays(t, points, inputs, order, f, jac, hess, *self.tables)
        return f, jac, hess


def with_numpy_arithmetic(function: Function) -> Function:
    """A copy that takes arrays. Like compiled code, it gives infinity or NaN, and never raises."""
    scope = globals_used(function)
    for name, value in scope.items():
        if not callable(value):
            continue
        if getattr(math, name, None) is value:
            scope[name] = getattr(np, name, None) or elementwise(getattr(math, name))
        elif value in ARRAY_FORMS:
            scope[name] = ARRAY_FORMS[value]
        elif isinstance(value, FunctionType):
            scope[name] = with_numpy_arithmetic(value)
    copy, code = rebound(function, scope), function.__code__
    # Python's own floats would raise in arithmetic on constants alone, such as 1 / 0.0.
    numbers = (np.float64(x) if type(x) is float else x for x in code.co_consts)
    copy.__code__ = code.replace(co_consts=tuple(numbers))
    return copy
