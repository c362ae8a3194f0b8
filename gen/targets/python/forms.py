"""Splits an expression into its form and its leaves, so that like ones can share a loop."""

import math
import re
from collections.abc import Iterator
from fractions import Fraction

from ...ir.programs import TABLE_READS, Call, Expr

Form = tuple[str, tuple["Form", ...]]
Leaf = str | Fraction


def _is_fixed(parent: Call, index: int) -> bool:
    """Whether an argument belongs to the form, as a numeric exponent or an order of derivative does."""
    name, is_number = parent.operation, isinstance(parent.arguments[index], Fraction)
    if name in TABLE_READS:
        return is_number and index != 2
    return is_number and index >= {"pow": 1, "polygamma": 1, "power_derivative": 2}.get(
        name, math.inf
    )


def split(expr: Expr) -> tuple[Form, tuple[Leaf, ...]]:
    """An expression's form, and its names and numbers in the form's order."""
    if isinstance(expr, Leaf):
        return ("symbol" if isinstance(expr, str) else "number", ()), (expr,)
    if isinstance(expr, float):
        return (repr(expr), ()), ()
    parts = [
        ((str(a), ()), ()) if _is_fixed(expr, k) else split(a)
        for k, a in enumerate(expr.arguments)
    ]
    if expr.operation in ("add", "mul"):
        parts.sort(key=_rank)
    form = expr.operation, tuple(form for form, _ in parts)
    return form, tuple(leaf for _, leaves in parts for leaf in leaves)


def _rank(part: tuple[Form, tuple[Leaf, ...]]) -> tuple[Form, list[str]]:
    """Operands of one form come in the order of their indices, where u[9] is before u[10]."""
    names = (leaf for leaf in part[1] if isinstance(leaf, str))
    return part[0], [
        re.sub(r"\d+", lambda digits: digits[0].zfill(9), name) for name in names
    ]


def filled(expr: Expr, leaves: Iterator[Leaf]) -> Expr:
    """`expr` with other leaves, which come in the order that `split` gives."""
    if not isinstance(expr, Call):
        return next(leaves) if isinstance(expr, Leaf) else expr
    parts = list(expr.arguments)
    places = [k for k in range(len(parts)) if not _is_fixed(expr, k)]
    if expr.operation in ("add", "mul"):
        places.sort(key=lambda k: _rank(split(parts[k])))
    for k in places:
        parts[k] = filled(parts[k], leaves)
    return Call(expr.operation, tuple(parts))
