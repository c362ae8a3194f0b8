"""Differentiates a graph of named expressions by the chain rule.

Each name gets its own derivatives once, and those that use it refer to them. The
program therefore grows with the graph, not with the tree that it would expand to.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import count

import sympy as sp

from ...errors import ModelError
from ...model.schema.terms import rebuilt, subexpressions, substituted
from .partials import Select, gradient, with_logistic
from .program import LONG_SUM, Program, Stage, Step, is_cheap, pruned
from .special import Part

# Deeper or longer terms than these are cut up, as their derivatives grow cubically.
MAX_DEPTH = 7
MAX_FACTORS = 6
MAX_DERIVATIVES = 300_000

Derivatives = dict[tuple[int, ...], sp.Expr]
"""By the indices of the variables, in ascending order."""


def differentiate(
    named: Mapping[sp.Symbol, sp.Expr],
    functions: Mapping[sp.Symbol, sp.Expr],
    variables: Sequence[sp.Symbol],
    order: int,
) -> Program:
    """A program for `functions` and their derivatives by `variables`, up to `order`.

    `named` holds the expressions that they refer to, each after those that it uses.
    """
    chain = _Chain(variables, order)
    for symbol, expr in named.items():
        chain.define(Step(symbol, chain.cut(expr, symbol)))
    results: list[Derivatives] = [{} for _ in range(order + 1)]
    for row, (symbol, expr) in enumerate(functions.items()):
        expr = chain.cut(expr, symbol)
        results[0][row,] = expr
        for level, found in enumerate(chain.derivatives(symbol, expr, keep=False), 1):
            results[level].update({(row, *key): found[key] for key in sorted(found)})
    stages = [Stage(tuple(s), r) for s, r in zip(chain.steps, results, strict=True)]
    return Program(tuple(functions), tuple(variables), tuple(pruned(stages)))


def directional(
    named: Mapping[sp.Symbol, sp.Expr],
    functions: Mapping[sp.Symbol, sp.Expr],
    changes: Mapping[sp.Symbol, sp.Symbol],
    mark: str,
) -> tuple[dict[sp.Symbol, sp.Expr], dict[sp.Symbol, sp.Expr]]:
    """Each function's derivative along the variables' `changes`, after the names that it needs.

    These are formulas like those given, and so can be differentiated in turn. The derivative of a
    name has the `mark` before it.
    """
    chain = _Chain([sp.Symbol(mark)], 1)
    chain.first = {variable: {(0,): change} for variable, change in changes.items()}
    for symbol, expr in named.items():
        chain.define(Step(symbol, chain.cut(expr, symbol)))
    found = {
        symbol: chain.derivatives(symbol, chain.cut(expr, symbol), keep=False)[0].get(
            (0,), sp.S.Zero
        )
        for symbol, expr in functions.items()
    }
    steps = [step for stage in chain.steps for step in stage]
    names = {
        step.symbol: sp.Symbol(
            (f"{mark}{step.of}" if step.by else step.symbol.name)
            .replace("{", " part ")
            .replace("}", "")
        )
        for step in steps
        if step.of is not None
    }
    return (
        {
            names.get(step.symbol, step.symbol): substituted(step.expr, names)
            for step in steps
        },
        {symbol: substituted(expr, names) for symbol, expr in found.items()},
    )


class _Chain:
    """The steps so far, and the derivatives of every name in them."""

    def __init__(self, variables: Sequence[sp.Symbol], order: int) -> None:
        self.variables = variables
        self.order = order
        self.steps: list[list[Step]] = [[] for _ in range(order + 1)]
        self.first: dict[sp.Symbol, Derivatives] = {
            variable: {(index,): sp.S.One} for index, variable in enumerate(variables)
        }
        self.second: dict[sp.Symbol, Derivatives] = defaultdict(dict)
        self._parts: dict[sp.Expr, sp.Symbol] = {}
        self._numbers = count()
        self._work = 0

    def define(self, step: Step) -> None:
        """Add a named value, and its derivatives."""
        self.steps[0].append(step)
        self.derivatives(step.symbol, step.expr, keep=True)

    def cut(self, root: sp.Expr, owner: sp.Symbol) -> sp.Expr:
        """Define the deep and long parts of `root` as names of their own."""
        done: dict[sp.Expr, sp.Expr] = {}
        depth: dict[sp.Expr, int] = {}
        for expr in subexpressions([root]):
            new = with_logistic(rebuilt(expr, [done[a] for a in expr.args]))
            while new.is_Mul and len(new.args) > MAX_FACTORS:
                head = self._part(sp.Mul(*new.args[-MAX_FACTORS:]), owner)
                new = sp.Mul(head, *new.args[:-MAX_FACTORS])
            depth[expr] = 1 + max((depth[a] for a in expr.args), default=-1)
            if isinstance(new, Select):
                # Its branches get derivatives of their own, to be selected from in turn.
                branches = (
                    a if a.is_Atom else self._part(a, owner) for a in new.args[1:]
                )
                new = self._part(Select(new.args[0], *branches), owner)
            if isinstance(new, Part):
                new = self._part(new.args[0], owner)
            long_sum = new.is_Add and len(new.args) > LONG_SUM
            if (
                expr is not root
                and not new.is_Atom
                and (long_sum or depth[expr] >= MAX_DEPTH)
            ):
                new, depth[expr] = self._part(new, owner), 0
            done[expr] = new
        return done[root]

    def _part(self, expr: sp.Expr, owner: sp.Symbol) -> sp.Symbol:
        if expr not in self._parts:
            self._parts[expr] = sp.Symbol(f"{owner}{{{next(self._numbers)}}}")
            self.define(Step(self._parts[expr], expr, of=owner))
        return self._parts[expr]

    def derivatives(
        self, symbol: sp.Symbol, expr: sp.Expr, keep: bool
    ) -> list[Derivatives]:
        """The derivatives of each order. With `keep`, later steps can refer to them."""
        if self.order == 0:
            return []
        if isinstance(expr, Select):
            return self._selected(symbol, *expr.args)
        partials = gradient(expr, self.first, {expr: symbol} if keep else None)
        slopes = self._named_partials(1, symbol, (), partials)
        first = self._sum(
            (k, slopes[u] * d) for u in slopes for k, d in self.first[u].items()
        )
        if keep and first:
            self.first[symbol] = self._named_totals(1, symbol, first)
        if self.order == 1:
            return [first]
        terms = [(k, slopes[u] * d) for u in slopes for k, d in self.second[u].items()]
        for used, partial in partials.items():
            change = self._change(symbol, used, partial)
            for (i,), slope in self.first[used].items():
                terms += [((i, j), slope * d) for (j,), d in change.items() if i <= j]
        second = self._sum(terms)
        if keep:
            self.second[symbol] = self._named_totals(2, symbol, second)
        return [first, second]

    def _selected(
        self, symbol: sp.Symbol, test: sp.Expr, a: sp.Expr, b: sp.Expr
    ) -> list[Derivatives]:
        """The chain rule would multiply the unused branch by 0, and it may be NaN."""
        found = []
        for level, known in enumerate((self.first, self.second)[: self.order], 1):
            one, other = known.get(a, {}), known.get(b, {})
            found.append(
                {
                    key: Select(test, one.get(key, 0), other.get(key, 0))
                    for key in sorted({*one, *other})
                }
            )
            if found[-1]:
                known[symbol] = self._named_totals(level, symbol, found[-1])
        return found

    def _change(
        self, symbol: sp.Symbol, used: sp.Symbol, partial: sp.Expr
    ) -> Derivatives:
        """The total derivatives of `symbol`'s partial derivative by `used`."""
        curvatures = self._named_partials(
            2, symbol, (used,), gradient(partial, self.first)
        )
        return self._sum(
            (key, curvature * slope)
            for other, curvature in curvatures.items()
            for key, slope in self.first[other].items()
        )

    def _sum(self, terms: Iterable[tuple[tuple[int, ...], sp.Expr]]) -> Derivatives:
        grouped = defaultdict(list)
        for key, term in terms:
            grouped[key].append(term)
        self._work += len(grouped)
        if self._work > MAX_DERIVATIVES:
            raise ModelError(
                f"the model has more than {MAX_DERIVATIVES:,} non-zero derivatives."
                " Lower `order`; or, if a definition couples many states, make it an"
                " algebraic variable, which keeps the Jacobian sparse",
                ("equations",),
            )
        sums = {key: sp.Add(*grouped[key]) for key in sorted(grouped)}
        return {key: total for key, total in sums.items() if total != 0}

    def _named_partials(
        self,
        level: int,
        symbol: sp.Symbol,
        before: tuple[sp.Symbol, ...],
        partials: Mapping[sp.Symbol, sp.Expr],
    ) -> dict[sp.Symbol, sp.Expr]:
        """Name the partial derivatives that the chain rule will use more than once."""
        named = dict(partials)
        for used, expr in partials.items():
            if len(self.first[used]) + len(self.second[used]) > 1 and not is_cheap(
                expr
            ):
                by = (*before, used)
                name = sp.Symbol("/∂".join(map(str, (f"∂{symbol}", *by))))
                self.steps[level].append(Step(name, expr, symbol, by, partial=True))
                named[used] = name
        return named

    def _named_totals(
        self, level: int, symbol: sp.Symbol, found: Derivatives
    ) -> Derivatives:
        named = dict(found)
        for key, expr in found.items():
            if not expr.as_coeff_Mul()[1].is_Atom:
                by = tuple(self.variables[index] for index in key)
                named[key] = sp.Symbol("/d".join(map(str, (f"d{symbol}", *by))))
                self.steps[level].append(Step(named[key], expr, symbol, by))
        return named
