"""Turns the indices of difference equations into states.

A state is a variable at some offset from the present step: x, x[-1] or x[1]. The
parser gives x[n+1] as a symbol of that name. Each equation is shifted until its newest
value is the one that follows the states.
"""

import re
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import sympy as sp

from ...errors import ModelError
from ...names import indexed, split_index
from ...typed import plain
from ..schema.records import Equation, Formula
from ..schema.terms import subexpressions, symbols_in


def index_name(equations: Iterable[object], sizes: Container[str]) -> str | None:
    """The name of the step in difference equations, or None. No size or loop variable is one."""
    for equation in equations:
        parts = (
            subexpressions([equation]) if isinstance(equation, sp.Basic) else [equation]
        )
        for text in (plain(str(p)) for p in parts if isinstance(p, str | sp.Indexed)):
            for name in re.findall(
                r"[\w\]] ?\[ ?([^\W\d]\w*) ?(?:[-+] ?[0-9]+ ?)?\]", text
            ):
                # With a prime in it, an index that is no loop's is more likely a slip.
                slip = "'" in text and re.search(r"\bfor \w+ in\b|\]'", text)
                if not (name in sizes or f"for {name} in" in text or slip):
                    return str(name)
    return None


class Shifter:
    """Rewrites expressions at other steps, adding the definitions that this needs."""

    def __init__(
        self,
        time: str,
        variables: Iterable[str],
        definitions: Mapping[str, Formula],
        entries: Container[str],
    ) -> None:
        self.split = partial(split_index, entries=entries)
        self.time = sp.Symbol(time)
        self.variables = set(variables)
        self.written = definitions
        self.definitions: dict[str, Formula] = {}
        self._offsets: dict[str, dict[str, set[int]]] = {}
        self._moving = {time, *self.variables}
        for name, formula in definitions.items():
            self._offsets[name] = self.offsets(formula.expr)
            if any(
                self.split(s.name)[0] in self._moving for s in symbols_in(formula.expr)
            ):
                self._moving.add(name)
            self.definitions[name] = replace(
                formula, expr=self.shifted(formula.expr, 0)
            )

    def offsets(self, expr: sp.Expr) -> dict[str, set[int]]:
        """The offsets at which an expression uses each variable."""
        found: dict[str, set[int]] = defaultdict(set)
        for symbol in symbols_in(expr):
            base, _, shift = self.split(symbol.name)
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
            base, _, offset = self.split(symbol.name)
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
        supplied[shifter.split(name)[0]].add(shifter.split(name)[2])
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
