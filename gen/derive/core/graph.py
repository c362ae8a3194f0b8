"""Algebra on expressions that refer to named ones, without writing those out."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

import sympy as sp

from ...model.schema import terms as fn
from ...model.schema.terms import rebuilt, subexpressions, symbols_in
from ..calculus.chain import differentiate
from ..calculus.partials import Positive, Select, gradient
from ..piecewise.lowering import Lowering
from ..stable import Stabiliser

Point = Mapping[sp.Symbol, sp.Expr]


class Abs(sp.Function):
    """A size for judging rounding errors by. Derivatives treat it as a constant."""

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return abs(x) if x.is_Number else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero


class Graph:
    """Named expressions, each after those that it uses. It grows as it is worked with."""

    def __init__(self, named: Point) -> None:
        self.named: dict[sp.Symbol, sp.Expr] = {}
        self._leaves: dict[sp.Symbol, frozenset[sp.Symbol]] = {}
        self._rank: dict[sp.Symbol, int] = {}
        self._symbols: dict[sp.Expr, sp.Symbol] = {}
        for symbol, expr in named.items():
            self._add(symbol, expr)

    def _add(self, symbol: sp.Symbol, expr: sp.Expr) -> None:
        self._leaves[symbol], self._rank[symbol] = self.leaves(expr), len(self.named)
        self.named[symbol], self._symbols[expr] = expr, symbol

    def define(self, name: str, expr: sp.Expr) -> sp.Expr:
        """A symbol for `expr`. The name holds a space, so it cannot be a user's."""
        if expr.is_Atom:
            return expr
        if expr not in self._symbols:
            taken = sp.Symbol(name) in self.named
            self._add(sp.Symbol(f"{len(self.named)} {name}" if taken else name), expr)
        return self._symbols[expr]

    def leaves(self, expr: sp.Expr) -> frozenset[sp.Symbol]:
        """The symbols that `expr` rests on, and that stand for nothing else."""
        found = (self._leaves.get(symbol, (symbol,)) for symbol in symbols_in(expr))
        return frozenset().union(*found)

    def varies(self, expr: sp.Expr, symbols: Collection[sp.Symbol]) -> bool:
        return any(leaf in symbols for leaf in self.leaves(expr))

    def needed(self, exprs: Iterable[sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
        """The named expressions that `exprs` rest on, in order."""
        waiting, found = symbols_in(*exprs), set()
        while waiting:
            symbol = waiting.pop()
            if symbol in self.named and symbol not in found:
                found.add(symbol)
                waiting += symbols_in(self.named[symbol])
        return {s: self.named[s] for s in sorted(found, key=self._rank.__getitem__)}

    def parts(self, exprs: Sequence[sp.Expr]) -> list[sp.Expr]:
        """Every subexpression of `exprs`, and of the names that they rest on."""
        return subexpressions([*exprs, *self.needed(exprs).values()])

    def at(self, expr: sp.Expr, point: Point, tag: str) -> sp.Expr:
        """`expr` with other values for some leaves. Copied names start with `tag`."""
        copies: dict[sp.Expr, sp.Expr] = {}

        def moved(root: sp.Expr) -> sp.Expr:
            for part in subexpressions([root]):
                if part not in copies:
                    new = rebuilt(part, [copies[a] for a in part.args])
                    settled = isinstance(new, fn.Switching) and new.is_number
                    new = Lowering(held=False)(new) if settled else new
                    copies[part] = point.get(part, new)
            return copies[root]

        for symbol, formula in self.needed([expr]).items():
            if self.varies(symbol, point):
                copies[symbol] = self.define(f"{tag} {symbol}", moved(formula))
        return moved(expr)

    def terms(self, expr: sp.Expr, varying: Collection[sp.Symbol]) -> list[sp.Expr]:
        """The terms of a sum, found through names and factors that do not vary."""
        opened: dict[sp.Expr, sp.Expr] = {}

        def spread(part: sp.Expr) -> sp.Expr:
            if part.is_Add:
                return sp.Add(*map(spread, part.args))
            inner = [a for a in part.args if part.is_Mul and self.varies(a, varying)]
            if len(inner) != 1:
                return opened.get(part, part)
            factor = sp.Mul(*(a for a in part.args if a != inner[0]))
            return sp.Add(*(factor * t for t in sp.Add.make_args(spread(inner[0]))))

        for symbol, formula in self.needed([expr]).items():
            if self.varies(symbol, varying) and (whole := spread(formula)).is_Add:
                opened[symbol] = whole
        return [term for term in sp.Add.make_args(spread(expr)) if term != 0]

    def constants(self, expr: sp.Expr, varying: Collection[sp.Symbol]) -> list[sp.Expr]:
        """The `terms` that do not vary, but with like ones kept apart, if they are few."""
        opened: dict[sp.Expr, list[sp.Expr]] = {}

        def spread(part: sp.Expr) -> list[sp.Expr]:
            if part.is_Add:
                found = [term for argument in part.args for term in spread(argument)]
                return found if len(found) <= 12 else [sp.Add(*found)]
            factors = part.args if part.is_Mul else ()
            moving = [a for a in factors if self.varies(a, varying)]
            inner = moving or [a for a in factors if len(spread(a)) > 1]
            if len(inner) == 1:
                factor = sp.Mul(*(a for a in factors if a != inner[0]))
                return [factor * term for term in spread(inner[0])]
            return opened.get(part, [] if self.varies(part, varying) else [part])

        for symbol, formula in self.needed([expr]).items():
            if len(found := spread(formula)) > 1 or self.varies(symbol, varying):
                opened[symbol] = found
        return [term for term in spread(expr) if term != 0]

    def degree(self, expr: sp.Expr, symbols: Collection[sp.Symbol]) -> float:
        """The degree as a polynomial in `symbols`, or infinity."""
        found: dict[sp.Expr, float] = {}
        for name, root in [*self.needed([expr]).items(), (expr, expr)]:
            for part in subexpressions([root]):
                inner = [found[a] for a in part.args]
                if not any(inner):
                    found.setdefault(part, part in symbols)
                elif part.is_Add or part.is_Mul:
                    found[part] = max(inner) if part.is_Add else sum(inner)
                elif part.is_Pow and part.exp.is_Integer and part.exp > 0:
                    found[part] = inner[0] * int(part.exp)
                else:
                    found[part] = math.inf
            found[name] = found[root]
        return found[expr]

    def lowered(self) -> tuple["Graph", Callable[[sp.Expr], sp.Expr]]:
        """A stable copy that can be differentiated, and what converts an expression for it."""
        lower = Lowering(held=False)
        stable = Stabiliser({name: lower(e) for name, e in self.named.items()})
        return Graph(stable.named), lambda expr: stable(lower(expr))

    def jacobian(
        self, exprs: Sequence[sp.Expr], variables: Sequence[sp.Symbol]
    ) -> dict[tuple[int, ...], sp.Expr]:
        """The non-zero derivatives of lowered expressions, by their two indices."""
        functions = {sp.Symbol(f"part {k}"): expr for k, expr in enumerate(exprs, 1)}
        program = differentiate(self.needed(exprs), functions, variables, 1)
        own: dict[sp.Expr, sp.Expr] = {}
        for step in program.steps:
            if step.of is not None:
                name = " by ".join(map(str, (step.of, *step.by)))
                name += "" if step.by else " piece"
                own[step.symbol] = self.define(name, step.expr.xreplace(own))
        return {k: e.xreplace(own) for k, e in program.stages[1].results.items()}

    def rounding(self, expr: sp.Expr, varying: Collection[sp.Symbol]) -> sp.Expr:
        """A bound on the rounding error of a lowered expression, in units of 1e-16.

        What does not vary is rounded the same way every time, and so counts as exact.
        """
        found: dict[sp.Expr, sp.Expr] = {}
        for name, root in [*self.needed([expr]).items(), (None, expr)]:
            for part in subexpressions([root]):
                if part not in found:
                    inner = [found[a] for a in part.args]
                    found[part] = (
                        Abs(part) if part in varying else _rounding(part, inner)
                    )
            if name is not None:
                found[name] = self.define(f"rounding of {name}", found[root])
        return found[expr]

    def written_out(self, expr: sp.Expr, most: int = 400) -> sp.Expr:
        """`expr` with its names replaced, as far as that keeps it short."""
        for symbol, formula in reversed(self.needed([expr]).items()):
            if sp.count_ops(expr) < most:
                expr = expr.xreplace({symbol: formula})
        return expr


def _rounding(expr: sp.Expr, inner: list[sp.Expr]) -> sp.Expr:
    """The rounding error of one operation, given those of its arguments."""
    if all(error == 0 for error in inner) or isinstance(expr, Positive | fn.Floor):
        return sp.S.Zero
    if isinstance(expr, Select):
        return Select(expr.args[0], *inner[1:])
    if expr.is_Add:
        return Abs(expr) + sp.Add(*inner)
    stand_ins = {
        sp.Symbol(f"argument {k}"): k for k, error in enumerate(inner) if error != 0
    }
    arguments = list(expr.args)
    for symbol, k in stand_ins.items():
        arguments[k] = symbol
    back = {symbol: expr.args[k] for symbol, k in stand_ins.items()}
    slopes = gradient(expr.func(*arguments), stand_ins)
    # An exact argument adds nothing, even where the slope is infinite.
    carried = (
        (inner[stand_ins[symbol]], Abs(slope.xreplace(back)))
        for symbol, slope in slopes.items()
    )
    smooth = expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer)
    return sp.Add(
        *[Abs(expr)] * (not smooth),
        *(a * b if smooth else Select(Positive(a), a * b, 0) for a, b in carried),
    )
