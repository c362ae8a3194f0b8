"""Places where a step must end, though the equations are smooth there."""

import sympy as sp

from ...model import Model
from ...model.schema import terms as fn


def landmarks(model: Model) -> list[sp.Expr]:
    """Switches at the middles of smooth pulses and at poles, which a step could pass unseen."""
    residuals = [equation.residual for equation in model.equations]
    named = model.definitions_for(residuals)
    time, variables = sp.Symbol(model.time), {*model.states, *model.unknowns}
    # What each expression depends on, and the squares and waves within it.
    traits: dict[sp.Expr, set[str]] = {}
    middles: dict[sp.Expr, dict[sp.Expr, None]] = {}
    found: dict[sp.Expr, None] = {}
    for expr in fn.subexpressions([*named.values(), *residuals]):
        parts = (named[expr],) if expr in named else expr.args
        own = {trait for part in parts for trait in traits[part]}
        own |= {"time"} if expr == time else set()
        own |= {"state"} if expr.is_Symbol and expr.name in variables else set()
        inner = {mark: None for part in parts for mark in middles[part]}
        if own & {"time", "state"}:
            even = expr.is_Pow and expr.exp.is_even
            divisor = expr.is_Pow and expr.exp.is_Integer and expr.exp < 0
            if even:
                inner[fn.Sign(expr.base)] = None
            if isinstance(expr, sp.sin | sp.cos):
                inner[fn.Floor(2 * parts[0] / sp.pi)] = None
            if isinstance(expr, sp.tanh | sp.cosh | sp.erf | sp.erfc):
                found[fn.Sign(parts[0])] = None
            if isinstance(expr, sp.exp) and "root" not in own:
                found |= inner
                inner |= {} if "state" in own else {fn.Sign(parts[0]): None}
            if expr.is_Pow and "state" not in own and not expr.exp.is_Integer:
                found |= inner
            if expr.is_Pow and expr.exp.is_Integer and expr.exp > 8:
                found |= inner
            if divisor and "state" not in own:
                found |= inner
            if divisor and own <= {"state", "time"} and expr.base.is_Add:
                found[fn.Sign(expr.base)] = None
            own |= {type(expr).__name__} if expr.is_Function else set()
            own |= {"root"} if expr.is_Pow and not expr.exp.is_Integer else set()
        traits[expr], middles[expr] = own, inner if len(inner) <= 8 else {}
    return list(found)
