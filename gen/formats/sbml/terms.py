"""Formulas as small trees, which keep the order that their author gave them."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np


class Call(NamedTuple):
    """An operator or a function of a model file, or "neg" for a minus sign."""

    head: str
    parts: tuple["Term", ...] = ()


Term: TypeAlias = float | str | Call  # a string is a name

TRUE, FALSE = Call("true"), Call("false")
RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_OPPOSITES = {"<": ">=", ">": "<=", "==": "!=", ">=": "<", "<=": ">", "!=": "=="}
_LOGICAL = {*RELATIONS, "true", "false", "and", "or", "not", "xor"}
_ON_FLOATS: dict[str, Callable[..., float]] = {
    "+": np.add,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "min": np.minimum,
    "max": np.maximum,
}


def is_call(term: Term, *heads: str) -> bool:
    return isinstance(term, Call) and term.head in heads


def is_condition(term: Term) -> bool:
    return isinstance(term, Call) and term.head in _LOGICAL


def is_unbounded(term: Term) -> bool:
    """Whether it is an infinity or NaN."""
    return isinstance(term, float) and not math.isfinite(term)


def _is_nan(term: Term) -> bool:
    return isinstance(term, float) and math.isnan(term)


def may_be_infinite(term: Term) -> bool:
    """Whether it is a piecewise with an infinite piece."""
    match term:
        case Call("if", (_, *pieces)) | Call("provided", (*pieces, _)):
            return any(is_unbounded(x) or may_be_infinite(x) for x in pieces)
    return False


def is_logical(term: Term) -> bool:
    """Whether it is a condition, or a piecewise of those."""
    match term:
        case Call("if", (_, *pieces)) | Call("provided", (*pieces, _)):
            return any(map(is_logical, pieces))
    return is_condition(term)


def walk(term: Term) -> Iterator[Term]:
    waiting = [term]
    while waiting:
        yield (part := waiting.pop())
        waiting += reversed(part.parts) if isinstance(part, Call) else ()


def names_in(term: Term) -> list[str]:
    return list(dict.fromkeys(part for part in walk(term) if isinstance(part, str)))


def rewritten(term: Term, change: Callable[[Term], Term]) -> Term:
    """A term with each part changed, from the leaves up."""
    if isinstance(term, Call):
        term = call(term.head, *(rewritten(part, change) for part in term.parts))
    return change(term)


def substituted(term: Term, new: Mapping[str, Term]) -> Term:
    return rewritten(term, lambda x: new.get(x, x) if isinstance(x, str) else x)


def condition(term: Term) -> Term:
    """A term as true or false. Any number but 0 is true."""
    match term:
        case Call("if", (test, a, b)):
            return call("or", call("and", test, a), call("and", call("not", test), b))
        case Call("provided", (value, test)) if is_logical(value):
            return call("and", test, value)
    return term if is_condition(term) else call("!=", term, 0.0)


def call(head: str, *parts: Term) -> Term:
    """Apply something, with no needless part, and with infinities worked out where they can be."""
    if head in ("and", "or", "not", "xor"):
        return _logical(head, [condition(part) for part in parts])
    if head == "if":
        return _choice(condition(parts[0]), *parts[1:])
    if head == "provided":
        return _provided(parts[0], condition(parts[1]))
    parts = tuple(float(x == TRUE) if x in (TRUE, FALSE) else x for x in parts)
    for k, part in enumerate(parts):
        if isinstance(part, Call) and may_be_infinite(part):
            return _in_each_piece(head, parts[:k], part, parts[k + 1 :])
    if head in RELATIONS:
        return _relation(head, *parts)
    if any(map(_is_nan, parts)):
        return math.nan
    numbers = [part for part in parts if isinstance(part, float)]
    extreme = any(map(is_unbounded, parts)) or (head == "/" and parts[1] == 0)
    if extreme and len(numbers) == len(parts):
        with np.errstate(all="ignore"):
            if head in _ON_FLOATS:
                return float(reduce(_ON_FLOATS[head], numbers))
            if head in ("abs", "exp", "log", "sqrt", "floor", "ceil", "tanh", "atan"):
                return float(getattr(np, head)(numbers[0]))
    return _tidied(head, parts)


def _in_each_piece(
    head: str, before: tuple[Term, ...], choice: Call, after: tuple[Term, ...]
) -> Term:
    """Apply something to each piece of a piecewise, where an infinity may then be worked out."""
    test, *pieces = (
        choice.parts if choice.head == "if" else (*choice.parts[::-1], math.nan)
    )
    found = call("if", test, *(call(head, *before, x, *after) for x in pieces))
    return condition(found) if head in RELATIONS else found


def _tidied(head: str, parts: tuple[Term, ...]) -> Term:
    neutral = {"+": 0.0, "*": 1.0, "min": math.inf, "max": -math.inf}
    if head in neutral:
        flat = [
            inner
            for x in parts
            for inner in (x.parts if isinstance(x, Call) and x.head == head else [x])
            if inner != neutral[head]
        ]
        for k, x in enumerate(flat if head == "*" and flat[1:] else ()):
            if x == -1 or is_call(x, "neg"):
                rest = *flat[:k], call("neg", x), *flat[k + 1 :]
                return call("neg", call("*", *rest))
        return Call(head, tuple(flat)) if flat[1:] else (*flat, neutral[head])[0]
    match head, parts:
        case "neg", (float(number),):
            return 0.0 - number
        case "neg", (Call("neg", (inner,)),):
            return inner
        case "/" | "^", (first, 1.0):
            return first
        case "/", (_, second) if is_unbounded(second):
            return 0.0
        case "^", (Call("exp", (1.0,)), exponent):
            return Call("exp", (exponent,))
    return Call(head, parts)


def _relation(head: str, a: Term, b: Term) -> Term:
    if head == "!=" and b == 0 and is_condition(a):
        return a
    known = [x if isinstance(x, float) else 0.0 for x in (a, b)]
    if known == [a, b] or is_unbounded(a) or is_unbounded(b):
        return TRUE if RELATIONS[head](*known) else FALSE
    return Call(head, (a, b))


def _logical(head: str, tests: list[Term]) -> Term:
    if head == "not":
        match tests[0]:
            case Call("true" | "false"):
                return FALSE if tests[0] == TRUE else TRUE
            case Call("not", (inner,)):
                return inner
        return Call(head, (tests[0],))
    if head == "xor":
        open_ = [test for test in tests if test not in (TRUE, FALSE)]
        odd = reduce(lambda a, b: Call(head, (a, b)), open_) if open_ else FALSE
        return call("not", odd) if tests.count(TRUE) % 2 else odd
    neutral, decisive = (TRUE, FALSE) if head == "and" else (FALSE, TRUE)
    flat = [
        inner
        for x in tests
        for inner in (x.parts if isinstance(x, Call) and x.head == head else [x])
        if inner != neutral
    ]
    if decisive in flat:
        return decisive
    return Call(head, tuple(flat)) if flat[1:] else (*flat, neutral)[0]


def _provided(value: Term, test: Term) -> Term:
    if test in (TRUE, FALSE):
        return value if test == TRUE else math.nan
    return value if _is_nan(value) else Call("provided", (value, test))


def _choice(test: Term, a: Term, b: Term) -> Term:
    if test in (TRUE, FALSE):
        return a if test == TRUE else b
    if _is_nan(b):
        return _provided(a, test)
    if _is_nan(a):
        return _provided(b, call("not", test))
    match test, b:
        case Call(head, sides), Call("provided", (value, last)) if head in _OPPOSITES:
            if last == Call(_OPPOSITES[head], sides):
                b = value
    return Call("if", (test, a, b))
