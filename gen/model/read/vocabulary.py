"""Turns a syntax tree into SymPy terms, with arrays written out entry by entry."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import sympy as sp

from ...errors import ModelError, shorten
from ..schema import terms as fn
from ..schema.functions import FUNCTIONS, call, check_count
from ..schema.lookups import Table, lookup
from ..schema.records import OwnFunction
from . import arrays
from .arrays import ARRAY_FUNCTIONS, Array, Shape, Value, entrywise, shape_of
from .calls import UnknownFunction
from .parser import Children, Syntax
from .work import Bound, bound_to, check_work, least_work, loop_variable


class Vocabulary:
    """What a formula may use beyond plain names, whose meaning is checked later.

    Attributes:
        step: The name of a difference equation's step, or "".
        shapes: That of each name which has been declared, as far as is known.
        zeros: The entries of arrays that are defined as 0. They couple no equations.
        mentioned: The plain names that have been read, even those that cancel.
        loops: Whether any formula has had a loop.
    """

    def __init__(self, time: str = "t", discrete: bool = False) -> None:
        self.time, self.step = time, time * discrete
        self.sizes: dict[str, int] = {}
        self.shapes: dict[str, Shape] = {}
        self.zeros: set[str] = set()
        self.functions: dict[str, OwnFunction] = {}
        self.tables: dict[str, Table] = {}
        self.mentioned: dict[str, None] = {}
        self.loops = False
        self._symbols: dict[str, Array] = {}
        self._called: dict[tuple[object, ...], Value] = {}
        self._work = 0
        self._setting = False

    @contextmanager
    def setting(self) -> Iterator[None]:
        """Read an event's `set`, the one place where at_trigger has a meaning."""
        called, self._called, self._setting = self._called, {}, True
        try:
            yield
        finally:
            self._called, self._setting = called, False

    def value(self, node: Syntax, bound: Bound) -> Value:
        self._spend(1)
        found = getattr(self, f"_{node.data}")(node.children, bound)
        self._spend(math.prod(shape_of(found)) * (node.data != "name"))
        return found

    def bindings(
        self, loops: Sequence[Syntax], bound: Bound, *bodies: Any
    ) -> Iterator[Bound]:
        """The loop variables' values, with the last loop changing fastest.

        If writing the `bodies` out for them all would be too much, that is refused first.
        """
        if loops:
            self.loops, before = True, self._work
            check_work(before + least_work(self, bodies, loops, bound))
            self._work = before
        return self._bindings(loops, bound)

    def _bindings(self, loops: Sequence[Syntax], bound: Bound) -> Iterator[Bound]:
        if not loops:
            yield bound
            return
        name = loop_variable(loops[0])
        for k in self.loop_range(loops[0], bound):
            self._spend(1)
            yield from self._bindings(loops[1:], bound_to(bound, name, k))

    def loop_range(self, loop: Syntax, bound: Bound) -> range:
        name, ends = loop_variable(loop), loop.children[1:]
        first, last = (arrays.whole(self.value(e, bound), "a range") for e in ends)
        if last - first >= arrays.MAX_ENTRIES:
            raise ModelError(f"a range may hold at most {arrays.MAX_ENTRIES:,} numbers")
        if name in self.sizes or name in self.shapes or name == self.time:
            raise ModelError(f"the loop variable {name!r} already has a meaning")
        return range(first, last + 1)

    def _spend(self, work: int) -> None:
        self._work = check_work(self._work + work)

    def _values(self, nodes: Sequence[Syntax], bound: Bound) -> list[Value]:
        return [self.value(node, bound) for node in nodes]

    def _either(self, parts: Children, bound: Bound) -> Value:
        return entrywise(
            lambda *tests: fn.Or(*(fn.condition(test, "or") for test in tests)),
            *self._values(parts, bound),
        )

    def _both(self, parts: Children, bound: Bound) -> Value:
        return entrywise(
            lambda *tests: fn.And(*(fn.condition(test, "and") for test in tests)),
            *self._values(parts, bound),
        )

    def _negate(self, parts: Children, bound: Bound) -> Value:
        return entrywise(
            lambda test: fn.Not(fn.condition(test, "not")), self.value(parts[0], bound)
        )

    def _comparison(self, parts: Children, bound: Bound) -> Value:
        def chained(*sides: sp.Expr) -> sp.Expr:
            links = zip(parts[1::2], pairwise(sides), strict=True)
            tests = [fn.COMPARISONS[word](*pair) for word, pair in links]
            return tests[0] if len(tests) == 1 else fn.And(*tests)

        return entrywise(chained, *self._values(parts[::2], bound))

    def _sum(self, parts: Children, bound: Bound) -> Value:
        def total(*terms: sp.Expr) -> sp.Expr:
            signed = zip(["+", *parts[1::2]], terms, strict=True)
            return sp.Add(*(term if sign == "+" else -term for sign, term in signed))

        return entrywise(total, *self._values(parts[::2], bound))

    def _product(self, parts: Children, bound: Bound) -> Value:
        factors: list[Value] = []
        values = self._values(parts[::2], bound)
        for word, value in zip(["*", *parts[1::2]], values, strict=True):
            if word == "@":
                factors = [arrays.product(entrywise(sp.Mul, *factors), value)]
            else:
                factors.append(value if word == "*" else entrywise(_reciprocal, value))
        return entrywise(sp.Mul, *factors)

    def _signed(self, parts: Children, bound: Bound) -> Value:
        value = self.value(parts[1], bound)
        return value if parts[0] == "+" else -value

    def _power(self, parts: Children, bound: Bound) -> Value:
        return entrywise(fn.power, *self._values(parts, bound))

    def _number(self, parts: Children, bound: Bound) -> Value:
        text = str(parts[0])
        if text.isdigit() and len(text) < 16:
            return sp.Integer(int(text))
        value = float(text)
        digits = text.lower().partition("e")[0]
        if math.isinf(value) or (value == 0 and digits.strip("0.")):
            raise ModelError(f"the number {shorten(text)} does not fit in a float")
        return sp.Rational(text) if value and len(text) <= 50 else fn.exact(value)

    def _name(self, parts: Children, bound: Bound) -> Value:
        name = str(parts[0])
        stem = name.rstrip("'")
        if stem in bound:
            return _primed(bound[stem], name[len(stem) :])
        if name == "pi" or name in self.sizes:
            return sp.pi if name == "pi" else sp.Integer(self.sizes[name])
        if name == "ones" and name not in self.shapes:
            return arrays.ONES
        if not self.shapes.get(stem):
            self.mentioned[name] = None
            return sp.Symbol(name)
        if name not in self._symbols:
            self._symbols[name] = arrays.filled(
                self.shapes[stem], lambda at: self._entry(arrays.entry_name(name, at))
            )
        return self._symbols[name]

    def _array(self, parts: Children, bound: Bound) -> Value:
        return _primed(arrays.stacked(self._values(parts[:-1], bound)), parts[-1][1:])

    def _listed(self, parts: Children, bound: Bound) -> Value:
        return _primed(self.value(parts[0], bound), parts[1][1:])

    def _each(self, parts: Children, bound: Bound) -> Value:
        return arrays.stacked(self._terms(parts, bound))

    def _terms(self, parts: Children, bound: Bound) -> list[Value]:
        each = self.bindings(parts[1:], bound, parts[0])
        return [self.value(parts[0], own) for own in each]

    def _entry(self, name: str) -> sp.Expr:
        return sp.S.Zero if name in self.zeros else sp.Symbol(name)

    def _index(self, parts: Children, bound: Bound) -> Value:
        outer, self.mentioned = self.mentioned, {}
        base, *indices = self._values(parts[:-1], bound)
        self.mentioned, shape = outer, shape_of(base)
        only = indices[0] if len(indices) == 1 else None
        stepped = isinstance(only, sp.Expr) and only.has(sp.Symbol(self.step or ""))
        if not shape or stepped:
            found = entrywise(lambda x: _at_step(x, indices), base)
            self.mentioned |= {} if shape else {str(found): None}
        else:
            index = tuple(arrays.whole(k, "an index") for k in indices)
            label = parts[0].children[0] if parts[0].data == "name" else "the array"
            if len(index) > len(shape) or any(
                not 0 <= k < size for k, size in zip(index, shape, strict=False)
            ):
                raise ModelError(
                    f"the index [{','.join(map(str, index))}] is out of range: {label} is"
                    f" {arrays.described(shape)}, and indices start at 0"
                )
            found = base[index]
        return _primed(found, parts[-1][1:])

    def _call(self, parts: Children, bound: Bound) -> Value:
        name, own = str(parts[0]), {**self.functions, **self.tables}
        if (
            name == "sum"
            and name not in own
            and [p.data for p in parts[1:]] == ["each"]
        ):
            return entrywise(sp.Add, *self._terms(parts[1].children, bound))
        if name == "if" and len(parts) == 4:
            # The branch that an index rules out may hold an index that is out of range.
            test = self.value(parts[1], bound)
            if (
                self.loops
                and not shape_of(test)
                and (known := fn.truth(test)) is not None
            ):
                return self.value(parts[2 if known else 3], bound)
            return self.applied(name, [test, *self._values(parts[2:], bound)])
        return self.applied(name, self._values(parts[1:], bound))

    def applied(self, name: str, values: list[Value]) -> Value:
        """Call a function by its name. The model's own come first."""
        if name in self.functions:
            function = self.functions[name]
            check_count(name, len(values), len(function.arguments))
            key = name, *((v.shape, *v.flat) if shape_of(v) else v for v in values)
            if key not in self._called:
                own = dict(zip(function.arguments, values, strict=True))
                self._called[key] = self.value(function.body.children[0], own)
            return self._called[key]
        if name in self.tables:
            check_count(name, len(values), 1)
            return entrywise(lookup(self.tables[name]), *values)
        if name == fn.AtTrigger.word:
            if not self._setting:
                raise ModelError(f"{name} has a meaning only in an event's set")
            check_count(name, len(values), 1)
            return entrywise(fn.AtTrigger, *values)
        if name in ARRAY_FUNCTIONS:
            check_count(name, len(values), ARRAY_FUNCTIONS[name][1])
            return ARRAY_FUNCTIONS[name][0](*values)
        if name in ("min", "max") and len(values) == 1 and shape_of(values[0]):
            values = list(values[0].flat) * (1 + (values[0].size == 1))
        if name not in FUNCTIONS:
            plain = [v.flat[0] if shape_of(v) else v for v in values]
            raise UnknownFunction(name, plain, [*self.functions, *self.tables])
        return entrywise(lambda *entries: call(name, list(entries)), *values)


def _reciprocal(value: sp.Expr) -> sp.Expr:
    if value == 0:
        raise ModelError("division by zero")
    return 1 / value


def _primed(value: Value, primes: str) -> Value:
    def rate(entry: sp.Expr) -> sp.Expr:
        if not entry.is_Symbol:
            raise ModelError(
                "a prime goes straight after a variable's name or its index"
            )
        return sp.Symbol(entry.name + primes)

    return entrywise(rate, value) if primes else value


def _at_step(base: sp.Expr, indices: list[Value]) -> sp.Symbol:
    """The symbol x[n+1], or x[-1]."""
    first = indices[0]
    offset, step = first.as_coeff_Add() if isinstance(first, sp.Expr) else (sp.nan,) * 2
    if not (
        base.is_Symbol
        and len(indices) == 1
        and offset.is_Integer
        and (step == 0 or step.is_Symbol)
    ):
        raise ModelError(
            f"{shorten(str(base))} is one number, so it takes no index but a step, as in x[n+1]"
        )
    inside = f"{step}{f'{int(offset):+}' * bool(offset)}" if step != 0 else offset
    return sp.Symbol(f"{base.name}[{inside}]")
