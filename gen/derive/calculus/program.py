"""A straight-line program that evaluates some functions and their derivatives."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from ...model.schema.terms import rebuilt, subexpressions, symbols_in

LONG_SUM = 8


@dataclass(frozen=True)
class Step:
    """One intermediate value.

    With no `of`, it is one of the user's own names. With `of` and `by` it is a
    derivative: a total one, or a partial one that holds the other names in `of`'s
    formula fixed. With `of` alone it is a part of that formula.
    """

    symbol: sp.Symbol
    expr: sp.Expr
    of: sp.Symbol | None = None
    by: tuple[sp.Symbol, ...] = ()
    partial: bool = False


@dataclass(frozen=True)
class Stage:
    """The steps and results of one order of derivative.

    A result's key is its function's index, then the variables' in ascending order.
    Derivatives that are identically zero are left out.
    """

    steps: tuple[Step, ...]
    results: Mapping[tuple[int, ...], sp.Expr]


@dataclass(frozen=True)
class Program:
    """Stage k gives the k-th derivatives, and may use the steps of earlier stages."""

    functions: tuple[sp.Symbol, ...]
    variables: tuple[sp.Symbol, ...]
    stages: tuple[Stage, ...]

    @property
    def steps(self) -> list[Step]:
        """The steps of all stages, in order."""
        return [step for stage in self.stages for step in stage.steps]

    def formulas(self) -> Iterator[sp.Expr]:
        """The right side of every step and result."""
        for stage in self.stages:
            yield from (step.expr for step in stage.steps)
            yield from stage.results.values()

    @property
    def size(self) -> int:
        """The number of arithmetic operations and calls, roughly."""
        sizes: dict[sp.Expr, int] = {}
        formulas = list(self.formulas())
        for expr in subexpressions(formulas):
            own = max(len(expr.args) - 1, 1) if expr.args else 0
            sizes[expr] = own + sum(sizes[argument] for argument in expr.args)
        return sum(sizes[formula] for formula in formulas) + len(formulas)


def pruned(stages: Sequence[Stage]) -> list[Stage]:
    """Drop the steps that no result needs."""
    needed: set[sp.Symbol] = set()
    kept = []
    for stage in reversed(stages):
        needed.update(symbols_in(*stage.results.values()))
        steps = []
        for step in reversed(stage.steps):
            if step.symbol in needed:
                needed.update(symbols_in(step.expr))
                steps.append(step)
        kept.append(Stage(tuple(reversed(steps)), stage.results))
    return kept[::-1]


def is_cheap(expr: sp.Expr) -> bool:
    """Whether repeating `expr` costs less, to run and to read, than naming it."""
    rest = expr.as_coeff_Mul()[1]
    if rest.is_Atom or expr.is_number:
        return True
    if rest.is_Pow:
        return bool(rest.base.is_Atom and rest.exp in (2, -1))
    return len(expr.args) == 2 and expr.is_Mul and all(a.is_Atom for a in expr.args)


def shared(program: Program) -> Program:
    """Give a step of its own to each costly subexpression that occurs twice."""
    formulas = list(program.formulas())
    uses = Counter(formulas)
    for expr in subexpressions(formulas):
        uses.update(expr.args)
    done: dict[sp.Expr, sp.Expr] = {}
    steps: list[Step] = []

    def rewrite(root: sp.Expr, owner: sp.Symbol, name_root: bool) -> sp.Expr:
        for expr in subexpressions([root]):
            if expr in done:
                continue
            new = rebuilt(expr, [done[argument] for argument in expr.args])
            inner = expr is not root
            long_sum = inner and expr.is_Add and len(expr.args) > LONG_SUM
            repeated = uses[expr] > 1 and not is_cheap(new)
            if long_sum or (repeated and (inner or name_root)):
                steps.append(Step(sp.Symbol(f"{owner}[{len(done)}]"), new, of=owner))
                new = steps[-1].symbol
            done[expr] = new
        return done[root]

    stages = []
    for stage in program.stages:
        for step in stage.steps:
            expr = rewrite(step.expr, step.of or step.symbol, name_root=False)
            steps.append(replace(step, expr=expr))
            if not is_cheap(expr):
                done[step.expr] = step.symbol
        results = {
            key: rewrite(expr, program.functions[key[0]], name_root=True)
            for key, expr in stage.results.items()
        }
        stages.append(Stage(tuple(steps), results))
        steps.clear()
    return replace(program, stages=tuple(pruned(stages)))
