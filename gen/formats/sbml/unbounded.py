"""Works out what becomes of a piecewise that is NaN or infinite in some of its pieces.

A solver follows a comparison by the difference of its sides, which must be a finite number. So such
pieces are taken out of the comparisons, and become part of their conditions.
"""

from collections.abc import Mapping
from functools import cache, partial

from .contents import Contents
from .terms import (
    RELATIONS,
    TRUE,
    Call,
    Term,
    call,
    condition,
    is_call,
    is_condition,
    is_unbounded,
    may_be_infinite,
    rewritten,
    substituted,
    walk,
)


def settle_pieces(contents: Contents, constant: set[str]) -> None:
    """The initial assignments of the `constant` names hold at all times, as rules do."""

    parts = (part for term in contents.formulas() for part in walk(term))
    if not any(is_unbounded(part) or is_call(part, "provided") for part in parts):
        return

    def given() -> dict[str, Term]:
        starts = {k: x for k, x in contents.starts.items() if k in constant}
        return starts | contents.rules

    written_out: set[str] = set()
    while found := {
        name: term
        for name, term in given().items()
        if may_be_infinite(term) and name not in written_out
    }:
        name, term = found.popitem()
        written_out.add(name)
        contents.rewrite(partial(_replaced, name, term))
    contents.rewrite(_Comparisons(given(), contents.mathematics.functions).decided)
    for name in written_out:
        table = contents.rules if name in contents.rules else contents.starts
        table[name] = _with_formula_for_infinity(table[name], TRUE)


def _replaced(name: str, formula: Term, term: Term) -> Term:
    return formula if term == name else term


def _with_formula_for_infinity(term: Term, reached: Term) -> Term:
    """A model file has no INF, but the logarithm of a condition that fails gives it."""
    match term:
        case Call("if", (test, a, b)):
            pieces = zip((a, b), (test, call("not", test)), strict=True)
            return Call("if", (test, *(_with_formula_for_infinity(*x) for x in pieces)))
        case Call("provided", (value, test)):
            return Call("provided", (_with_formula_for_infinity(value, test), test))
        case float(value) if is_unbounded(value):
            lowest = call("log", call("not", reached))
            return lowest if value < 0 else call("neg", lowest)
    return term


class _Comparisons:
    """A comparison with NaN is false, except for `!=`."""

    def __init__(
        self,
        formulas: Mapping[str, Term],
        functions: Mapping[str, tuple[list[str], Term]],
    ) -> None:
        self._formulas, self._functions = formulas, functions
        self._named = cache(self._split_name)

    def decided(self, term: Term) -> Term:
        if not isinstance(term, Call):
            return term
        if term.head in self._functions and any(
            is_unbounded(x) or self._split(x)[1] != TRUE for x in term.parts
        ):
            arguments, body = self._functions[term.head]
            given = dict(zip(arguments, term.parts, strict=True))
            return rewritten(substituted(body, given), self.decided)
        if term.head not in RELATIONS:
            return term
        sides, tests = zip(*map(self._split, term.parts), strict=True)
        if (defined := call("and", *tests)) == TRUE:
            return term
        # What has been written out may have comparisons of its own.
        holds, defined = (
            rewritten(x, self.decided) for x in (call(term.head, *sides), defined)
        )
        if term.head == "!=":
            return call("or", call("not", defined), holds)
        return call("and", defined, holds)

    def _split_name(self, name: str) -> tuple[Term, Term]:
        value, defined = self._split(self._formulas[name])
        return (name if defined == TRUE else value), defined

    def _split(self, term: Term) -> tuple[Term, Term]:
        """A term's value where it has one, and the condition for that."""
        if isinstance(term, str) and term in self._formulas:
            return self._named(term)
        if not isinstance(term, Call) or not term.parts or is_condition(term):
            return term, TRUE
        values, tests = zip(*map(self._split, term.parts), strict=True)
        if term.head == "provided":
            return values[0], call("and", values[1], tests[0])
        if all(test == TRUE for test in tests):
            return term, TRUE
        if term.head == "if":
            return call("if", *values), condition(call("if", values[0], *tests[1:]))
        return call(term.head, *values), call("and", *tests)
