"""Turns a value given as text, a number or SymPy into a checked expression."""

import math
import numbers
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement

from ...errors import ModelError, shorten
from ...typed import plain
from ..schema import terms as fn
from ..schema.functions import FUNCTIONS, call
from ..schema.text import as_text
from . import arrays
from .arrays import Value, shape_of
from .parser import Syntax, parse
from .vocabulary import Bound, Vocabulary

MAX_DEPTH = 150
MAX_SHOWN_SIZE = 100_000

_BUILDERS = {
    sp.Add: sp.Add,
    sp.Mul: sp.Mul,
    sp.Pow: fn.power,
    sp.And: fn.And,
    sp.Or: fn.Or,
    sp.Not: fn.Not,
    sp.Xor: lambda *tests: call("xor", list(tests)),
    sp.Tuple: sp.Tuple,
    sp.functions.elementary.piecewise.ExprCondPair: sp.Tuple,
}


class Parsed(NamedTuple):
    """An expression, or the two sides of an equation."""

    sides: tuple[sp.Expr, ...]
    names: tuple[str, ...]  # as written, even those that cancel
    text: str


def name_of(key: object, time: str) -> str:
    """The name meant by a string, a Symbol, x(t), or a derivative of x(t)."""
    if isinstance(key, str):
        return plain(key)
    if isinstance(key, sp.Symbol | sp.MatrixSymbol):
        return key.name
    if isinstance(key, sp.IndexedBase | sp.Idx | sp.Indexed):
        return str(key).replace(" ", "")
    if isinstance(key, AppliedUndef) and [str(a) for a in key.args] == [time]:
        return key.name
    if isinstance(key, sp.Derivative) and {str(v) for v in key.variables} == {time}:
        return name_of(key.expr, time) + "'" * int(key.derivative_count)
    raise ModelError(
        f"{shorten(str(key))} is not a name, a function of {time} or its derivative"
    )


class Given:
    """A value as it was given: a number, a formula or an array of those. Text is parsed once."""

    def __init__(self, value: object) -> None:
        if isinstance(value, sp.MatrixBase):
            value = list(value) if value.cols == 1 else value.tolist()
        self.value = value.tolist() if isinstance(value, np.ndarray) else value
        listed = self.value if isinstance(self.value, list | tuple) else None
        if listed is not None:
            arrays.check_size((len(listed),))
        with _shallow():
            self.parts = [Given(part) for part in listed or ()]
        self.tree = parse(value) if isinstance(value, str) else None
        self.text = plain(value) if isinstance(value, str) else ""

    def trees(self) -> list[Syntax]:
        own = [self.tree] if self.tree else []
        return own + [tree for part in self.parts for tree in part.trees()]

    def entries(self, words: Vocabulary, bound: Bound) -> dict[arrays.Shape, Parsed]:
        """Each entry by its index. One number has the index ()."""
        if self.parts:
            parts = [part.entries(words, bound) for part in self.parts]
            if len({tuple(part)[-1] for part in parts}) > 1:
                raise ModelError("the rows of an array must all have one length")
            arrays.check_size((len(parts), len(parts[0])))
            return {
                (k, *at): x for k, part in enumerate(parts) for at, x in part.items()
            }
        if self.tree:
            return dict(_entries(self.tree.children, words, bound, self.text))
        if isinstance(self.value, sp.Basic):
            return {(): _from_sympy([self.value], words)}
        return {(): _from_number(self.value)}


@contextmanager
def _shallow() -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise ModelError(
            "operations nest too deeply; name parts in [definitions]"
        ) from None


def _entries(
    sides: list[Syntax], words: Vocabulary, bound: Bound, text: str
) -> Iterator[tuple[arrays.Shape, Parsed]]:
    words.mentioned = {}
    with _shallow():
        values: list[Value] = [words.value(side, bound) for side in sides]
    mentioned, shapes = words.mentioned, list(map(shape_of, values))
    # A number goes with every entry, and so does a right side that is one formula.
    shape = shapes[0] or shapes[-1]
    if shapes[-1] not in ((), shape) or not (
        shapes[0]
        or math.prod(shape) == 1
        or len(sides) == 1
        or sp.S(values[0]).is_number
    ):
        left, right = map(arrays.described, shapes)
        raise ModelError(f"the left side is {left}, but the right is {right}")
    for at in np.ndindex(shape):
        own = tuple(value[at] if shape_of(value) else value for value in values)
        symbols = fn.symbols_in(*own)
        if arrays.ONES in symbols:
            raise ModelError(
                "give ones its length, as in ones(3), unless it follows an @"
            )
        names = {**mentioned, **dict.fromkeys(symbol.name for symbol in symbols)}
        yield at, _checked(Parsed(own, tuple(names), text))


def _from_number(value: object) -> Parsed:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ModelError(
            f"expected a number or an expression, not {shorten(repr(value))}"
        )
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ModelError(f"expected a finite number, not {number}")
    return Parsed((fn.exact(number),), (), str(value))


def expression(value: object, words: Vocabulary) -> Parsed:
    """Read one expression, which is not an array."""
    found = Given(value).entries(words, {})
    if () not in found:
        shape = tuple(k + 1 for k in list(found)[-1])
        raise ModelError(
            f"expected one number or formula, not {arrays.described(shape)}"
        )
    return found[()]


def equations(value: object, words: Vocabulary) -> list[Parsed]:
    """Read an equation, which may stand for many. A bare SymPy expression equals zero."""
    if isinstance(value, str):
        tree = parse(value, "equation")
        *sides, loops = tree.children
        return [
            parsed
            for bound in words.bindings(loops.children, {}, *sides)
            for _, parsed in _entries(sides, words, bound, plain(value))
        ]
    if not isinstance(value, sp.Equality | sp.Expr | sp.MatrixBase):
        raise ModelError(
            f"""expected text such as "x' = -x", not {shorten(repr(value))}"""
        )
    pair = value.args if isinstance(value, sp.Equality) else (value, 0 * value)
    if not any(getattr(side, "is_Matrix", False) for side in pair):
        return [
            _from_sympy(
                [pair[0], pair[1] if pair[0] is not value else sp.S.Zero], words
            )
        ]
    left, right = (sp.Matrix(side.doit()) for side in pair)
    if left.shape != right.shape:
        raise ModelError(f"the sides have the shapes {left.shape} and {right.shape}")
    return [_from_sympy([a, b], words) for a, b in zip(left, right, strict=True)]


def constant(parsed: Parsed) -> float:
    """The value of an expression that must have no names in it."""
    if parsed.names or parsed.sides[0].has(fn.Switching):
        raise ModelError(
            f"expected a number, not {shorten(parsed.text)!r};"
            " a formula in other names belongs in [definitions]"
        )
    value = parsed.sides[0]
    return value.p / value.q if value.is_Rational else fn.real_value(value)


def number(value: object, words: Vocabulary | None = None) -> float:
    """Read a number, which may be written as a constant expression such as "2*pi"."""
    return constant(expression(value, words or Vocabulary()))


def _checked(parsed: Parsed) -> Parsed:
    depth: dict[sp.Expr, int] = {}
    for expr in fn.subexpressions(parsed.sides):
        depth[expr] = 1 + max((depth[argument] for argument in expr.args), default=0)
        constant = expr.is_Atom and not expr.is_Symbol
        if constant and expr != 0 and fn.real_value(expr) == 0:
            raise ModelError("a constant part is too small for a float")
    if max(depth.values()) > MAX_DEPTH:
        raise ModelError(
            f"operations nest more than {MAX_DEPTH} deep; name parts in [definitions]"
        )
    return parsed


def _from_sympy(sides: list[sp.Basic], words: Vocabulary) -> Parsed:
    """Rebuild SymPy terms in the model's own vocabulary, with plain symbols."""
    done: dict[sp.Basic, sp.Basic] = {}
    size: dict[sp.Basic, int] = {}
    for expr in fn.subexpressions(sides):
        done[expr] = _converted(expr, [done[a] for a in expr.args], words)
        size[expr] = 1 + sum(size[a] for a in expr.args)
    converted = tuple(done[side] for side in sides)
    names = tuple(symbol.name for symbol in fn.symbols_in(*converted))
    parsed = _checked(
        Parsed(converted, names, "(a SymPy expression too large to show)")
    )
    if sum(size[side] for side in sides) > MAX_SHOWN_SIZE:
        return parsed
    return parsed._replace(text=" = ".join(map(as_text, converted)))


def _converted(
    expr: sp.Basic, arguments: list[sp.Basic], words: Vocabulary
) -> sp.Basic:
    time = words.time
    if isinstance(expr, AppliedUndef) and expr.name in {
        **words.functions,
        **words.tables,
    }:
        return words.applied(expr.name, arguments)
    if isinstance(expr, sp.Symbol) and expr.name in words.sizes:
        return sp.Integer(words.sizes[expr.name])
    if isinstance(expr, sp.MatrixSymbol):
        return expr
    if isinstance(expr, MatrixElement):
        name = expr.parent.name
        index = (expr.i, expr.j)[: len(words.shapes.get(name, (0, 0)))]
        return sp.Symbol(arrays.entry_name(name, index))
    if isinstance(
        expr,
        sp.Symbol | AppliedUndef | sp.Derivative | sp.IndexedBase | sp.Idx | sp.Indexed,
    ):
        return sp.Symbol(name_of(expr, time))
    if isinstance(expr, sp.Float):
        return fn.exact(fn.real_value(expr))
    if expr.is_Atom:
        return expr
    if isinstance(expr, fn.Worded):
        return expr.func(*arguments)
    if type(expr) in _BUILDERS:
        return _BUILDERS[type(expr)](*arguments)
    if isinstance(expr, sp.core.relational.Relational):
        return fn.COMPARISONS[expr.rel_op](*arguments)
    if isinstance(expr, sp.Piecewise):
        *branches, (result, otherwise) = arguments
        if otherwise != sp.true:
            raise ModelError("a Piecewise needs a last branch with the condition True")
        for value, test in reversed(branches):
            result = call("if", [test, value, result])
        return result
    name = (
        type(expr)
        .__name__.lower()
        .replace("ceiling", "ceil")
        .replace("loggamma", "lgamma")
    )
    if name not in FUNCTIONS:
        raise ModelError(f"the SymPy function {type(expr).__name__} is not supported")
    return call(name, arguments[:1] if name == "heaviside" else arguments)
