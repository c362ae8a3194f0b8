"""Counts the operations that a model is written out to, and foresees those of its loops."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import sympy as sp

from ...errors import ModelError
from ..schema.records import OwnFunction
from .arrays import Value
from .parser import Syntax, words_in

MAX_WORK = 5_000_000  # operations, with every loop and function written out
Bound = Mapping[str, Value]  # loop variables, and a function's arguments


class Words(Protocol):
    """What foreseeing the work needs of a `Vocabulary`."""

    functions: dict[str, OwnFunction]

    def loop_range(self, loop: Syntax, bound: Bound) -> range: ...


def bound_to(bound: Bound, name: str, value: int) -> Bound:
    return {**bound, name: sp.Integer(value)}


def check_work(work: int) -> int:
    if work > MAX_WORK:
        raise ModelError(
            f"with its loops and functions written out, a model may have at most {MAX_WORK:,} operations"
        )
    return work


def loop_variable(loop: Syntax) -> str:
    return str(loop.children[0]).split()[1]


def least_work(
    words: Words,
    bodies: Sequence[Syntax],
    loops: Sequence[Syntax],
    bound: Bound,
    looping: frozenset[str] = frozenset(),
) -> int:
    """No more than the operations of some bodies in their loops. None is written out for it.

    `looping` has the variables of the loops around them.
    """
    if not loops:
        return sum(_of_node(words, body, bound, looping) for body in bodies)
    name, inner = loop_variable(loops[0]), loops[1:]
    values = words.loop_range(loops[0], bound)
    alike = not any(_bears_on_range(words, name, x) for x in (*bodies, *inner))
    total = 0
    for value in values[:1] if alike else values:
        own = bound_to(bound, name, value)
        each = 1 + least_work(words, bodies, inner, own, looping | {name})
        total = check_work(total + each * (len(values) if alike else 1))
    return total


def _bears_on_range(words: Words, name: str, tree: Syntax) -> bool:
    """Whether a loop variable is in the range of an inner loop, or may be passed to one."""
    return any(
        (node.data == "loop" or _has_loops(words, node)) and name in words_in(node)
        for node in tree.iter_subtrees_topdown()
    )


def _has_loops(words: Words, node: Syntax) -> bool:
    """Whether it calls a function of the model's own that has any."""
    own = words.functions.get(str(node.children[0])) if node.data == "call" else None
    return bool(own and any(own.body.find_data("loop")))


def _of_node(words: Words, node: Syntax, bound: Bound, looping: frozenset[str]) -> int:
    parts = [part for part in node.children if hasattr(part, "children")]
    if node.data == "each":
        return least_work(words, parts[:1], parts[1:], bound, looping)
    if node.data == "call" and node.children[0] == "if":
        parts = parts[:1]  # an index may rule out either branch
    total = 1 + least_work(words, parts, (), bound, looping)
    if _has_loops(words, node):
        function = words.functions[str(node.children[0])]
        names = [str(x.children[0]) if x.data == "name" else "" for x in parts]
        # A function is written out once for each set of arguments.
        if looping <= set(names) <= set(bound) and len(names) == len(
            function.arguments
        ):
            given = dict(zip(function.arguments, map(bound.get, names), strict=True))
            total += _of_node(words, function.body.children[0], given, frozenset(given))
    return total
