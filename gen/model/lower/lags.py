"""Sets lambda errors to zero, which leaves the ideal problem."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import sympy as sp

from ...errors import ModelError, listing
from ..schema.records import Equation, Formula
from ..schema.terms import subexpressions

NO_RISE = "a lambda error must multiply a derivative that raises the order; this one is an alpha error"


def without(
    lags: Collection[str],
    equations: Sequence[Equation],
    definitions: Mapping[str, Formula],
) -> tuple[tuple[Equation, ...], dict[str, Formula]]:
    """The equations and definitions with some lags at zero. Their text stays as written."""
    zeros = dict.fromkeys(map(sp.Symbol, lags), sp.S.Zero)

    def reduced(expr: sp.Expr, *place: str | int) -> sp.Expr:
        result = expr.xreplace(zeros) if zeros else expr
        if zeros and any(part in (sp.zoo, sp.nan) for part in subexpressions([result])):
            cause = f"this is infinite where {listing(lags)} is zero; multiply through, as in eps*z' = g"
            raise ModelError(cause, place)
        return result

    named = {}
    for name, formula in definitions.items():
        named[name] = replace(formula, expr=reduced(formula.expr, "definitions", name))
        if zeros and named[name].expr == 0:
            zeros[sp.Symbol(name)] = sp.S.Zero
    sides = [
        [reduced(side, "equations", k) for side in (e.lhs, e.rhs)]
        for k, e in enumerate(equations)
    ]
    return (
        tuple(
            replace(e, lhs=lhs, rhs=rhs)
            for (lhs, rhs), e in zip(sides, equations, strict=True)
        ),
        named,
    )
