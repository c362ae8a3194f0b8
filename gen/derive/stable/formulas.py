"""What the rewriters need to know of an expression, found through the names in it."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import sympy as sp

from ...model.schema import terms as fn
from ...model.schema.lookups import OfTable
from ..calculus.partials import Positive, Select

Formulas = Mapping[sp.Symbol, sp.Expr]
NOT_SMOOTH = (Positive, Select, fn.Switching, OfTable)
MOST_DIVISORS = MOST_NUMBERS = 12  # that an expression passes on to those that use it
# The operations through which a name passes on a divisor, or a part that grows.
FARTHEST = 10
LARGEST_OPENED = 250  # operands in all, when names are written out


class Rewriter(ABC):
    """Rewrites each subexpression once, after its arguments."""

    def __init__(self) -> None:
        self._done: dict[sp.Expr, sp.Expr] = {}

    @abstractmethod
    def rewritten(self, expr: sp.Expr) -> sp.Expr: ...

    def __call__(self, root: sp.Expr) -> sp.Expr:
        if root.args and root not in self._done:
            for expr in fn.subexpressions([root]):
                if expr.args and expr not in self._done:
                    self._done[expr] = self.rewritten(expr)
        return self._done.get(root, root)

    def by_parts(self, expr: sp.Expr) -> sp.Expr:
        return fn.rebuilt(expr, [self(argument) for argument in expr.args])


class Outline(NamedTuple):
    """The sets of leaves are bit masks, as a large model has thousands of them."""

    leaves: int
    transcendental: int  # the leaves inside a function
    curved: int  # those, and the ones inside a root or a power of a sum
    nonlinear: int  # those, and the ones in a sum's powers or fractions
    divisors: Mapping[sp.Expr, int]  # each with the number of operations since
    numbers: frozenset[sp.Rational] = frozenset()  # the sizes of those in it, if few
    inside: frozenset[sp.Rational] = (
        frozenset()
    )  # those in a function, or in a power of a sum


class Outlines:
    """The outline of any expression in some names. A name for a number is a leaf, as a parameter is."""

    def __init__(self, named: Formulas) -> None:
        self.numbers = {name: expr for name, expr in named.items() if expr.is_number}
        self.named = named = {k: x for k, x in named.items() if k not in self.numbers}
        self._rank = {name: rank for rank, name in enumerate(named)}
        self._found: dict[sp.Expr, Outline] = {}
        self._leaves = 0
        self.fixed = sum(self[name].leaves for name in self.numbers)
        for name, expr in named.items():
            own = self[expr]
            near = {d: k for d, k in own.divisors.items() if k < FARTHEST}
            self._found[name] = own._replace(divisors=near)

    def __getitem__(self, root: sp.Expr) -> Outline:
        if root not in self._found:
            for expr in fn.subexpressions([root]):
                if expr not in self._found:
                    self._found[expr] = self._outline(expr)
        return self._found[root]

    def _outline(self, expr: sp.Expr) -> Outline:
        if expr.is_Symbol:
            self._leaves += 1
            return Outline(1 << self._leaves, 0, 0, 0, {})
        if expr.is_Rational:
            return Outline(0, 0, 0, 0, {}, frozenset({abs(expr)} - {0}))
        leaves = transcendental = curved = nonlinear = 0
        divisors: dict[sp.Expr, int] = {}
        for argument in expr.args:
            inner = self._found[argument]
            leaves |= inner.leaves
            transcendental |= inner.transcendental
            curved, nonlinear = curved | inner.curved, nonlinear | inner.nonlinear
            if inner.divisors and len(divisors) < MOST_DIVISORS:
                divisors = {**inner.divisors, **divisors}
        divisors = {divisor: k + 1 for divisor, k in divisors.items()}
        if isinstance(expr, NOT_SMOOTH) or not leaves:
            return Outline(leaves, 0, 0, 0, {})
        if expr.is_Add:
            for power in self._powers(expr):
                of_sum, own = self.top(power.base).is_Add, self._found[power].leaves
                curved |= own if of_sum and power.exp != -1 else 0
                nonlinear |= own if of_sum or power.exp.is_positive else 0
        elif expr.is_Pow and expr.exp.is_number:
            if expr.exp < 0:
                root = expr.exp.is_Rational and expr.exp.q == 2
                divisors = {sp.sqrt(expr.base) if root else expr.base: 0}
            curved = curved if expr.exp.is_Integer else leaves
        elif not expr.is_Mul:
            if isinstance(expr, sp.tan):
                divisors = {fn.applied(sp.cos, expr.args[0]): 0}
            else:
                divisors = (
                    {expr.args[0]: 0} if isinstance(expr, sp.cot | sp.coth) else {}
                )
            transcendental = curved = leaves
        parts = [self._found[argument] for argument in expr.args]
        numbers = frozenset().union(*(part.numbers for part in parts))
        inside = frozenset().union(*(part.inside for part in parts))
        if expr.is_Pow and expr.exp.is_Integer:
            inside = parts[0].numbers if self.top(expr.base).is_Add else inside
        elif not (expr.is_Add or expr.is_Mul):
            inside = numbers
        few = (x if len(x) <= MOST_NUMBERS else frozenset() for x in (numbers, inside))
        return Outline(
            leaves, transcendental, curved, nonlinear | curved, divisors, *few
        )

    def _powers(self, total: sp.Add) -> Iterator[sp.Pow]:
        for term in total.args:
            for factor in sp.Mul.make_args(self.top(term)):
                if (power := self.top(factor)).is_Pow:
                    yield power

    def top(self, expr: sp.Expr) -> sp.Expr:
        """The formula behind a name, or any other expression itself."""
        while expr in self.named:
            expr = self.named[expr]
        return expr

    def may_vanish(self, expr: sp.Expr, depth: int = 0) -> bool:
        """Whether a factor could be the numerator of 0/0: not exp(u), nor 1 + x*sin(y)."""
        expr = self.top(expr)
        if expr.is_Mul:
            return depth > FARTHEST or any(
                self.may_vanish(f, depth + 1) for f in expr.args
            )
        if expr.is_Pow:
            return bool(expr.exp.is_positive) and self.may_vanish(expr.base, depth + 1)
        if expr.is_Add and self[expr].curved and not expr.has(sp.cos):
            signs = {term.could_extract_minus_sign() for term in expr.args}
            factors = (f for term in expr.args for f in sp.Mul.make_args(term))
            plain = not any(f.is_Add or f in self.named for f in factors)
            return not (plain and len(signs) == 1 and expr.as_coeff_Add()[0])
        return not (expr.is_number or isinstance(expr, sp.exp | sp.cosh))

    def _is_fixed(self, expr: sp.Expr) -> bool:
        return not self[expr].leaves & ~self.fixed

    def opened(
        self, exprs: Iterable[sp.Expr], leaves: int, valued: bool = False
    ) -> tuple[list[sp.Expr], dict[sp.Expr, sp.Expr]]:
        """Write out the names that rest on `leaves`, the latest first, while that is short.

        What is not smooth becomes a symbol, and the names of numbers stay unless `valued`. Also returns the way back from both.
        """
        exprs = list(exprs)
        seen = set(fn.subexpressions(exprs))
        size = sum(len(expr.args) for expr in seen)
        uses = Counter(a for expr in seen for a in expr.args)
        names: list[sp.Symbol] = []
        while size < LARGEST_OPENED:
            closed = [
                name
                for name in seen.difference(names)
                if name in self.named
                and (self[name].leaves & leaves or (valued and self._is_fixed(name)))
            ]
            if not closed:
                break
            names.append(max(closed, key=self._rank.__getitem__))
            # A name is written out wherever it is used, which can double a formula at each level.
            parts, times = (
                fn.subexpressions([self.named[names[-1]]]),
                uses[names[-1]] or 1,
            )
            operands = [a for expr in parts for a in expr.args] or parts
            uses.update(operands * times)
            seen.update(parts)
            size += times * len(operands)
        done: dict[sp.Expr, sp.Expr] = dict(self.numbers) if valued else {}
        back: dict[sp.Expr, sp.Expr] = {}

        def written(root: sp.Expr) -> sp.Expr:
            for expr in fn.subexpressions([root]):
                if expr not in done and isinstance(expr, NOT_SMOOTH):
                    done[expr] = sp.Symbol(f"<branch {len(back)}>")
                    back[done[expr]] = expr
                elif expr not in done:
                    done[expr] = fn.rebuilt(expr, [done[a] for a in expr.args])
            return done[root]

        for name in reversed(names):
            done[name] = written(self.named[name])
            if not done[name].is_Atom:
                back.setdefault(done[name], name)
        return list(map(written, exprs)), back
