"""Vectors and matrices of expressions, and the functions that take them whole."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ...errors import ModelError
from ..schema import terms as fn

MAX_ENTRIES = 100_000

Array = NDArray[np.object_]
Value: TypeAlias = sp.Expr | Array
Shape = tuple[int, ...]
ONES = sp.Dummy("ones")  # a vector of ones, whose length a matrix will give


def shape_of(value: Value) -> Shape:
    return value.shape if isinstance(value, np.ndarray) else ()


def described(shape: Shape) -> str:
    if len(shape) == 1:
        return f"a vector of {shape[0]}"
    return f"an array of {' by '.join(map(str, shape))}" if shape else "one number"


def entry_name(name: str, index: Sequence[int]) -> str:
    """K[0,1] or r[2]'. Any primes, or the step of an earlier value, follow the index."""
    stem = name.rstrip("'").partition("[")[0]
    return f"{stem}[{','.join(map(str, index))}]{name[len(stem):]}" if index else name


def check_size(shape: Shape) -> None:
    if not 0 < math.prod(shape) <= MAX_ENTRIES or min(shape, default=1) < 1:
        raise ModelError(
            f"an array must have from 1 to {MAX_ENTRIES:,} entries, unlike {described(shape)}"
        )


def filled(shape: Shape, entry: Callable[[Shape], sp.Expr]) -> Array:
    check_size(shape)
    found = np.empty(shape, dtype=object)
    for index in np.ndindex(shape):
        found[index] = entry(index)
    return found


def stacked(parts: Sequence[Value]) -> Array:
    shapes = list(dict.fromkeys(map(shape_of, parts)))
    if len(shapes) != 1:
        kinds = " and ".join(map(described, shapes[:2])) or "nothing"
        raise ModelError(f"the parts of an array must be alike, but it holds {kinds}")
    return filled(
        (len(parts), *shapes[0]),
        lambda index: parts[index[0]][index[1:]] if shapes[0] else parts[index[0]],
    )


def entrywise(function: Callable[..., sp.Expr], *values: Value) -> Value:
    """A number goes with every entry. Arrays must have one shape."""
    shapes = list(dict.fromkeys(filter(None, map(shape_of, values))))
    if not shapes:
        return function(*values)
    if len(shapes) > 1:
        hint = "; for a matrix product write @" * (len(shapes[0]) != len(shapes[1]))
        raise ModelError(
            f"{described(shapes[0])} does not go with {described(shapes[1])}{hint}"
        )
    return filled(
        shapes[0], lambda at: function(*(v[at] if shape_of(v) else v for v in values))
    )


def product(left: Value, right: Value) -> Value:
    """left @ right."""
    a, b = shape_of(left), shape_of(right)
    if right is ONES and a:
        return product(left, filled(a[-1:], lambda index: sp.S.One))
    if not (0 < len(a) < 3 and 0 < len(b) < 3 and a[-1] == b[0]):
        hint = "; write * to multiply by a number" * (not (a and b))
        raise ModelError(f"@ cannot multiply {described(a)} by {described(b)}{hint}")
    if math.prod(a) * math.prod(b[1:]) > 10 * MAX_ENTRIES:
        raise ModelError(f"a product may have at most {10 * MAX_ENTRIES:,} terms")

    def entry(index: Shape) -> sp.Expr:
        row, column = left[index[: len(a) - 1]], right.T[index[len(a) - 1 :]]
        return sp.Add(*(x * y for x, y in zip(row, column, strict=True)))

    shape = a[:-1] + b[1:]
    return filled(shape, entry) if shape else entry(())


def _vectors(name: str, *values: Value, length: int = 0) -> None:
    shapes = list(map(shape_of, values))
    if (
        len(set(shapes)) > 1
        or len(shapes[0]) != 1
        or shapes[0][0] != (length or shapes[0][0])
    ):
        wanted = f"of {length}" if length else "of one length"
        given = " and ".join(map(described, shapes))
        raise ModelError(f"{name} takes vectors {wanted}, not {given}")


def _dot(a: Value, b: Value) -> Value:
    _vectors("dot", a, b)
    return product(a, b)


def _cross(a: Value, b: Value) -> Value:
    _vectors("cross", a, b, length=3)
    return stacked([a[k - 2] * b[k - 1] - a[k - 1] * b[k - 2] for k in range(3)])


def _entries(value: Value) -> list[sp.Expr]:
    return list(value.flat) if shape_of(value) else [value]


def _diagonal(value: Value) -> Value:
    _vectors("diag", value)
    return filled(value.shape * 2, lambda at: value[at[0]] * int(at[0] == at[1]))


def whole(value: Value, what: str) -> int:
    if isinstance(value, np.ndarray) or not value.is_Integer:
        shown = described(value.shape) if shape_of(value) else value
        raise ModelError(
            f"{what} must be a whole number, made of [sizes] and loop variables, not {shown}"
        )
    return int(value)


def _constant(number: int) -> Callable[[Value], Value]:
    return lambda n: filled((whole(n, "a length"),), lambda at: sp.Integer(number))


# Name: (builder, how many arguments)
ARRAY_FUNCTIONS: dict[str, tuple[Callable[..., Value], int]] = {
    "dot": (_dot, 2),
    "cross": (_cross, 2),
    "norm": (lambda v: fn.power(sp.Add(*(x**2 for x in _entries(v))), sp.S.Half), 1),
    "sum": (lambda v: sp.Add(*_entries(v)), 1),
    "transpose": (lambda v: v.T if shape_of(v) else v, 1),
    "diag": (_diagonal, 1),
    "zeros": (_constant(0), 1),
    "ones": (_constant(1), 1),
}
