"""Guesses where a divisor vanishes, and measures how fast expressions do so there."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import sympy as sp

from ...model.schema.terms import subexpressions, substituted, symbols_in
from ..calculus.partials import gradient
from ..calculus.precise import Evaluator, Number, mp

STAND_IN = sp.Symbol("<variable>")
GAPS = (mp.mpf(10) ** -15, mp.mpf(10) ** -20)
# The size of the symbols and a factor on GAPS, for each point that is tried in turn.
SCALES = (
    *[(1, 1), (1, 1e-20)] * 3,
    (1e-3, 1e-3),
    (1e3, 1),
    (1e-8, 1e-8),
    (1e-16, 1e-36),
)
_ODD = (
    *(sp.sin, sp.tan, sp.sinh, sp.tanh, sp.erf),
    *(sp.asin, sp.atan, sp.asinh, sp.atanh),
)


@dataclass(frozen=True)
class Zero:
    """The place where `part`, a symbol or a subexpression, equals `value`."""

    part: sp.Expr
    value: sp.Expr = sp.S.Zero

    @property
    def variable(self) -> sp.Symbol:
        return self.part if self.part.is_Symbol else STAND_IN

    def in_variable(self, expr: sp.Expr) -> sp.Expr:
        """`expr` with `variable` for the part; and for a root, its square for the base."""
        if self.part.is_Symbol:
            return expr
        new = {self.part: STAND_IN}
        if self.part.is_Pow:
            base = self.part.base
            powers = (p for p in subexpressions([expr]) if p.is_Pow and p.base == base)
            new |= {p: STAND_IN ** (2 * p.exp) for p in powers if p.exp.is_Rational}
            new[base] = STAND_IN**2
        return substituted(expr, new)


def is_definite(expr: sp.Expr) -> bool:
    """Whether a sum's terms plainly have one sign, as in a sum of squares."""
    terms = [term.as_coeff_mul() for term in sp.Add.make_args(expr)]
    return len({bool(number > 0) for number, _ in terms}) == 1 and all(
        isinstance(f, sp.exp | sp.cosh) or (f.is_Pow and f.exp.is_even)
        for _, factors in terms
        for f in factors
    )


def zeros(expr: sp.Expr, depth: int = 0) -> Iterator[Zero]:
    """Places where `expr` may vanish, the most general first. Some are repeated."""
    if expr.is_number or depth > 5:
        return
    if expr.is_Symbol:
        yield Zero(expr)
    elif expr.is_Mul:
        for factor in expr.args:
            yield from zeros(factor, depth)
    elif expr.is_Pow:
        if expr.exp.is_Rational and expr.exp.q == 2:
            yield Zero(sp.sqrt(expr.base))
        if expr.exp.is_Rational and expr.exp > 0:
            yield from zeros(expr.base, depth)
    elif expr.is_Add:
        yield from _zeros_of_sum(expr, depth + 1)
    else:
        yield Zero(expr)
        if isinstance(expr, _ODD):
            yield from zeros(expr.args[0], depth + 1)
        elif isinstance(expr, sp.log):
            yield from zeros(expr.args[0] - 1, depth + 1)
        elif isinstance(expr, sp.cos):
            yield from zeros(expr.args[0] - sp.pi / 2, depth + 1)


def _zeros_of_sum(expr: sp.Add, depth: int) -> Iterator[Zero]:
    if is_definite(expr):
        yield Zero(expr)
        return
    symbols = symbols_in(expr)
    slopes = gradient(expr, set(symbols) - set(symbols_in(*_nonlinear_parts(expr))))
    slopes = {x: slope for x, slope in slopes.items() if x not in symbols_in(slope)}
    plain = [x for x, slope in slopes.items() if slope.is_number]
    if not plain:
        yield Zero(expr)
    for x in plain[:1] or list(slopes)[:6]:
        value = tidied(-substituted(expr, {x: sp.S.Zero}) / slopes[x])
        if not value.has(sp.zoo, sp.nan):
            yield Zero(x, value)
    if plain:
        return
    if len(expr.args) == 2:
        yield from _zeros_of_squares(expr.args[0], expr.args[1], depth)
    # A sum of functions cancels where they are at their simplest, or are equal.
    inner: list[tuple[type, sp.Expr]] = []
    for part in subexpressions([expr]):
        if part.is_Pow and not part.exp.is_number:
            inner += [(sp.exp, part.exp), (sp.Pow, part.base - 1)]
        elif (part.is_Pow and part.exp != -1) or isinstance(part, sp.log):
            inner.append((type(part), part.args[0] - 1))
        elif part.is_Function:
            inner.append((type(part), part.args[0]))
    for _, argument in inner[:4]:
        yield from zeros(argument, depth + 1)
    for (kind, a), (other, b) in combinations(inner[:4], 2):
        if kind is other:
            yield from zeros(tidied(a - b), depth + 1)


def _nonlinear_parts(expr: sp.Expr) -> list[sp.Expr]:
    return [part for part in subexpressions([expr]) if part.is_Pow or part.is_Function]


def _zeros_of_squares(a: sp.Expr, b: sp.Expr, depth: int) -> Iterator[Zero]:
    """Those of a difference of two squares."""
    roots = []
    for term in (a, -b) if b.could_extract_minus_sign() else (-a, b):
        number, factors = term.as_coeff_mul()
        if number < 0 or not all(f.is_Pow and f.exp.is_even for f in factors):
            return
        roots.append(sp.Mul(sp.sqrt(number), *(f.base ** (f.exp / 2) for f in factors)))
    yield from zeros(roots[0] - roots[1], depth)
    yield from zeros(roots[0] + roots[1], depth)


def tidied(expr: sp.Expr) -> sp.Expr:
    """`expr` multiplied out, if that makes it shorter."""
    size = len(subexpressions([expr]))
    if expr.is_Atom or size > 40:
        return expr
    spread = _multiplied_out(expr)
    return spread if len(subexpressions([spread])) < size else expr


def _multiplied_out(expr: sp.Expr) -> sp.Expr:
    if not (expr.is_Add or expr.is_Mul):
        return expr
    parts = [_multiplied_out(argument) for argument in expr.args]
    if expr.is_Add:
        return sp.Add(*parts)
    return sp.Add(*(sp.Mul(*one) for one in product(*map(sp.Add.make_args, parts))))


class Point(dict[str, Number]):
    """A general point, which has a positive value for any name."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def __missing__(self, name: str) -> Number:
        chance = random.Random(f"{self.seed} {name}")
        self[name] = mp.mpf(SCALES[self.seed][0] * chance.uniform(0.1, 1))
        return self[name]

    def evaluate(self, exprs: Sequence[sp.Expr]) -> list[Number]:
        """None stands for what has no value here."""
        return Evaluator(exprs, {})(self, lenient=True, limits=False)


def orders(
    exprs: Sequence[sp.Expr], zero: Zero
) -> tuple[list[int | None], Point] | None:
    """The power of the distance from `zero` that each expression is like, if a whole one.

    Also returns a point beside the zero at which they all have values.
    """
    place, measure = Evaluator([zero.value], {}), Evaluator(exprs, {})
    found = None
    for seed, (_, shrink) in enumerate(SCALES):
        point = Point(seed)
        (centre,) = place(point, lenient=True, limits=False)
        if centre is None:
            continue
        tables = []
        for gap in GAPS[::-1]:
            point[zero.variable.name] = centre + gap * shrink
            tables.append(measure(point, lenient=True, limits=False))
        if all(value and mp.mag(value) > -1000 for row in tables for value in row):
            ratios = (abs(far / near) for near, far in zip(*tables, strict=True))
            powers = [float(mp.log(x, GAPS[0] / GAPS[1])) for x in ratios]
            whole = [round(p) if abs(p - round(p)) < 1e-3 else None for p in powers]
            # A power that is not whole may only mean that the gaps were too wide.
            if None not in whole:
                return whole, point
            if found:
                break
            found = whole, point
    return found
