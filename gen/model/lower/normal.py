"""The normal form of a model's formulas, which every analysis starts from.

Constants are folded through the definitions, and a constant's value takes its place wherever it
decides a formula's form: as a zero, in a switching function, or as a low exponent. Anywhere else
it keeps its name, so that it is to every analysis what a parameter is. A name for another name
gives way to that one, and the parts of a kink are brought together.
"""

import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from ...errors import ModelError
from ..schema import terms as fn
from ..schema.description import Description
from ..schema.records import Equation, Formula, Frozen
from .sizes import Sizes

# A higher power may overflow, which the stable forms prevent if its exponent is a name.
LOW_EXPONENTS = {sp.Rational(k, 2) for k in range(-8, 9)}
# A chain of definitions could make exact arithmetic take for ever.
MOST_BITS, MOST_PARTS = 4000, 20

_ON_NUMBERS: dict[type, Callable[..., object]] = {
    fn.Abs: abs,
    fn.Sign: sp.sign,
    fn.Min: min,
    fn.Max: max,
    fn.Floor: sp.floor,
    fn.Mod: operator.mod,
    fn.Heaviside: lambda x: (sp.sign(x) + 1) / 2,
    **dict.fromkeys((fn.Less, fn.Greater), lambda a, b: int(bool(a < b))),
    **dict.fromkeys((fn.LessEqual, fn.GreaterEqual), lambda a, b: int(bool(a <= b))),
    fn.And: min,
    fn.Or: max,
    fn.Not: lambda a: 1 - a,
}


def _is_real(expr: sp.Expr) -> bool:
    """Whether an operation on sound arguments has left no infinity, and no complex number."""
    try:
        for part in (expr, *expr.args):
            if part.is_number and not part.is_Rational:
                fn.real_value(part)
    except ModelError:
        return False
    return not (isinstance(expr, fn.Mod) and expr.args[1] == 0)


class _Folder:
    """Gives a formula's normal form; or None if that has no value, as where a divisor is 0.

    The constants that are `kept` count as parameters.
    """

    def __init__(
        self, definitions: Mapping[str, Formula], kept: Collection[sp.Expr]
    ) -> None:
        self.named: dict[sp.Symbol, sp.Expr] = {}
        self.failures: list[sp.Expr] = []
        self._values: dict[sp.Expr, sp.Expr] = {}
        self._done: dict[sp.Expr, sp.Expr | None] = {}
        self._sizes = Sizes(self.named)
        for name, formula in definitions.items():
            symbol, found = sp.Symbol(name), self(formula.expr)
            self.named[symbol] = formula.expr if found is None else found
            value = None if found is None or symbol in kept else self._value(found)
            if value is not None:
                self._values[symbol] = value
            if found is None or found.is_Symbol or value == 0:
                self._done[symbol] = found

    def __call__(self, root: sp.Expr) -> sp.Expr | None:
        done = self._done
        for expr in fn.through_names([root], {}, done):
            done[expr] = self._folded(expr) if expr.args else expr
        return done[root]

    def _value(self, expr: sp.Expr) -> sp.Expr | None:
        return expr if expr.is_Atom and expr.is_number else self._values.get(expr)

    def _folded(self, expr: sp.Expr) -> sp.Expr | None:
        parts = [self._done[a] for a in expr.args]
        if isinstance(expr, fn.If) and parts[0] in (0, 1):
            return parts[1 if parts[0] else 2]
        known = [part for part in parts if part is not None]
        if len(known) < len(parts):
            return None
        values = list(map(self._value, known))
        if expr.is_Pow and values[1] in LOW_EXPONENTS:
            known[1] = values[1]
        deciding = {fn.And: 0, fn.Or: 1}.get(type(expr))
        if deciding is not None and deciding in values:
            return sp.Integer(deciding)
        new = fn.rebuilt(expr, known)
        if new is not expr and not _is_real(new):
            self.failures.append(expr)
            return None
        value = None if None in values else _worked_out(expr, values)
        if value is None:
            return self._sizes(self._without_cancelled(new) if new.is_Add else new)
        self._values[new] = value
        return value if value == 0 or isinstance(expr, fn.Switching) else new

    def _without_cancelled(self, total: sp.Expr) -> sp.Expr:
        """A sum without such terms as a*u - b*u, where a and b have one value."""
        like: dict[tuple[sp.Expr, ...], list[sp.Expr]] = {}
        for term in total.args if self._values else ():
            moving = (f for f in sp.Mul.make_args(term) if self._value(f) is None)
            like.setdefault(tuple(moving), []).append(term)
        for rest, terms in like.items():
            sizes = (
                sp.Mul(*(self._value(f) for f in sp.Mul.make_args(x) if f not in rest))
                for x in terms
            )
            if terms[1:] and sp.Add(*sizes) == 0:
                total = sp.Add(*(x for x in sp.Add.make_args(total) if x not in terms))
        return total


def _worked_out(expr: sp.Expr, values: Sequence[sp.Expr]) -> sp.Expr | None:
    """The exact value of an operation on numbers, if it is real and short."""
    with suppress(ModelError):
        if isinstance(expr, fn.Switching):
            work = _ON_NUMBERS.get(type(expr))
            plain = all(x.is_Rational for x in values) and _is_real(expr)
            return sp.S(work(*values)) if work and plain else None
        found = fn.power(*values) if expr.is_Pow else fn.applied(expr.func, *values)
        parts = fn.subexpressions([found])
        bits = sum(x.p.bit_length() + x.q.bit_length() for x in parts if x.is_Rational)
        if found.is_number and bits <= MOST_BITS and len(parts) <= MOST_PARTS:
            return found if _is_real(found) else None
    return None


def normalised(
    definitions: Mapping[str, Formula], roots: Sequence[sp.Expr]
) -> tuple[dict[str, Formula], list[sp.Expr]]:
    """Some definitions, and formulas in them, in normal form. Their text stays as written.

    A constant that makes a divisor 0 keeps its name, since (exp(g*t) - 1)/g has a limit there.
    """
    given = {sp.Symbol(name): formula.expr for name, formula in definitions.items()}
    kept: set[sp.Expr] = set()
    with fn.as_written():
        while True:
            fold = _Folder(definitions, kept)
            found = list(map(fold, roots))
            if not fold.failures:
                break
            unused = given.keys() - set(fn.symbols_in(*roots, *given.values()))
            blamed = given.keys() & set(fn.through_names(fold.failures, given, ()))
            if None not in (*found, *map(fold, unused)) or blamed <= kept:
                break
            kept |= blamed
    return (
        {
            name: replace(formula, expr=fold.named[sp.Symbol(name)])
            for name, formula in definitions.items()
        },
        [old if new is None else new for old, new in zip(roots, found, strict=True)],
    )


def normal_system(
    equations: Sequence[Equation], definitions: Mapping[str, Formula]
) -> tuple[tuple[Equation, ...], dict[str, Formula]]:
    named, sides = normalised(
        definitions, [x for e in equations for x in (e.lhs, e.rhs)]
    )
    pairs = zip(equations, sides[::2], sides[1::2], strict=True)
    return tuple(replace(e, lhs=lhs, rhs=rhs) for e, lhs, rhs in pairs), named


def in_normal_form(model: Description) -> Description:
    """With its formulas on the solution in normal form too."""
    if model.discrete:  # which has the order that it was written with
        steps, named = normal_system(model.equations, model.definitions)
        model = replace(model, equations=steps, definitions=named)
    roots: dict[sp.Expr, sp.Expr] = {}
    _with_formulas(model, lambda expr: roots.setdefault(expr, expr))
    if not roots:
        return model
    _, found = normalised(model.definitions, list(roots))
    return _with_formulas(model, dict(zip(roots, found, strict=True)).__getitem__)


def _with_formulas(
    model: Description, new: Callable[[sp.Expr], sp.Expr]
) -> Description:
    """With `new` applied to the formulas of the events, the measures and the queries."""

    def formula(given: Formula) -> Formula:
        return replace(given, expr=new(given.expr))

    return replace(
        model,
        events=tuple(
            replace(
                event,
                when=formula(event.when),
                resets=Frozen({k: formula(x) for k, x in event.resets.items()}),
            )
            for event in model.events
        ),
        measures={
            name: replace(
                m,
                of=formula(m.of),
                when=m.when and formula(m.when),
                rate=None if m.rate is None else new(m.rate),
            )
            for name, m in model.measures.items()
        },
        queries={
            name: formula(x) if isinstance(x, Formula) else x
            for name, x in model.queries.items()
        },
    )
