"""Turns the indices of difference equations into states.

A state is a variable at some offset from the present step: x, x[-1] or x[1]. The
parser gives x[n+1] as a symbol of that name. Each equation is shifted until its newest
value is the one that follows the states.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import sympy as sp

from ..errors import ModelError
from .functions import subexpressions, symbols_in
from .parts import Equation, Formula

_INDEXED = re.compile(r"([^\W\d]\w*)\[([^\W\d]\w*)?([+-]?[0-9]{1,9})?\]")


def split_index(name: str) -> tuple[str, str | None, int]:
    """Split "x[n+1]" into ("x", "n", 1), "x[-1]" into ("x", None, -1) and "x" into ("x", None, 0)."""
    found = _INDEXED.fullmatch(name)
    return (found[1], found[2], int(found[3] or 0)) if found else (name, None, 0)


def indexed(variable: str, offset: int) -> str:
    return f"{variable}[{offset}]" if offset else variable


def index_name(equations: Iterable[object]) -> str | None:
    """The name of the step in equations that have indices, or None."""
    for equation in equations:
        parts = (
            subexpressions([equation]) if isinstance(equation, sp.Basic) else [equation]
        )
        for part in (part for part in parts if isinstance(part, str | sp.Indexed)):
            if found := re.search(
                r"\w ?\[ *([^\W\d]\w*) *([-+−] *[0-9]+ *)?\]", str(part)
            ):
                return found[1]
    return None


class Shifter:
    """Rewrites expressions at other steps, adding the definitions that this needs."""

    def __init__(
        self, time: str, variables: Iterable[str], definitions: Mapping[str, Formula]
    ) -> None:
        self.time, self.variables, self.written = (
            sp.Symbol(time),
            set(variables),
            definitions,
        )
        self.definitions: dict[str, Formula] = {}
        self._offsets: dict[str, dict[str, set[int]]] = {}
        self._moving = {time, *self.variables}
        for name, formula in definitions.items():
            self._offsets[name] = self.offsets(formula.expr)
            if any(
                split_index(s.name)[0] in self._moving for s in symbols_in(formula.expr)
            ):
                self._moving.add(name)
            self.definitions[name] = replace(
                formula, expr=self.shifted(formula.expr, 0)
            )

    def offsets(self, expr: sp.Expr) -> dict[str, set[int]]:
        """The offsets at which an expression uses each variable."""
        found: dict[str, set[int]] = defaultdict(set)
        for symbol in symbols_in(expr):
            base, _, shift = split_index(symbol.name)
            inner = (
                {base: {0}} if base in self.variables else self._offsets.get(base, {})
            )
            for variable, offsets in inner.items():
                found[variable].update(offset + shift for offset in offsets)
        return found

    def shifted(self, expr: sp.Expr, shift: int) -> sp.Expr:
        """An expression `shift` steps later, in the states' names."""
        renamed = {self.time: self.time + shift}
        for symbol in symbols_in(expr):
            base, _, offset = split_index(symbol.name)
            if symbol == self.time:
                continue
            name = indexed(base, offset + shift) if base in self._moving else base
            if base in self.written and name not in self.definitions and name != base:
                formula = self.written[base]
                moved = self.shifted(formula.expr, offset + shift)
                self.definitions[name] = Formula(
                    moved, f"{formula.text}, at {self.time}{offset + shift:+}"
                )
            renamed[symbol] = sp.Symbol(name)
        return expr.xreplace(renamed)


def arrange(
    shifter: Shifter, equations: Sequence[Equation], given: Iterable[str]
) -> tuple[list[Equation], dict[str, range]]:
    """The equations at the step that follows the states, and each variable's offsets.

    The offsets fall from the newest. An algebraic variable has none.
    """
    supplied = defaultdict(set)
    for name in given:
        supplied[split_index(name)[0]].add(split_index(name)[2])
    uses = [shifter.offsets(equation.residual) for equation in equations]
    algebraic = {
        v for v in supplied if {o for used in uses for o in used.get(v, ())} <= {0}
    }
    unknown = {
        v: 0 if v in algebraic else max(0, *offsets) + 1
        for v, offsets in supplied.items()
    }
    oldest = {v: unknown[v] - (v not in algebraic) for v in supplied}
    arranged: list[Equation] = []
    for equation, used in zip(equations, uses, strict=True):
        shift = min(
            (unknown[v] - max(offsets) for v, offsets in used.items()), default=0
        )
        for variable, offsets in used.items():
            if variable in algebraic and shift:
                cause = f"{variable} has no other index, but is needed at another step here; define it in [definitions]"
                raise ModelError(cause, ("equations", len(arranged)))
            oldest[variable] = min(oldest[variable], min(offsets) + shift)
        arranged.append(
            Equation(
                shifter.shifted(equation.lhs, shift),
                shifter.shifted(equation.rhs, shift),
                equation.text,
            )
        )
    offsets_of = {v: range(unknown[v] - 1, min(oldest[v], 0) - 1, -1) for v in supplied}
    for variable, offsets in supplied.items():
        needed = set(offsets_of[variable]) or {0}
        for offset in sorted(needed ^ offsets, reverse=True):
            name = indexed(variable, offset)
            if offset in needed:
                raise ModelError(
                    f'{name} needs an initial value; add "{name}" = 0 or the like to [initial]',
                    ("initial",),
                )
            raise ModelError(
                f"the equations do not reach back to {name}, so it takes no initial value",
                ("initial", name),
            )
        if oldest[variable] > min(offsets):
            raise ModelError(
                f"{variable} has more initial values than its equation's order",
                ("initial", variable),
            )
    return arranged, offsets_of
