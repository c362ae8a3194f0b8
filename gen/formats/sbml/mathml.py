"""Turns libsbml's mathematics into terms, and gives each id a name."""

import math
import re
from collections.abc import Iterable, Mapping
from itertools import pairwise

import libsbml

from ...errors import ModelError, shorten
from .terms import (
    FALSE,
    TRUE,
    Call,
    Term,
    call,
    is_call,
    is_logical,
    is_unbounded,
    substituted,
    walk,
)

AVOGADRO = 6.02214179e23  # as SBML defines it
RESERVED = frozenset({"pi", "and", "or", "not", "if"})
# What MathML has and a model file lacks. NaN comes from the logarithm of -1.
HELPERS = {
    "quotient": ("a, b", "if(a/b < 0, ceil(a/b), floor(a/b))", "Rounds toward zero"),
    "rem": ("a, b", "a - b*quotient(a, b)", "Has the sign of a"),
    "provided": ("x, test", "x + log(2*test - 1)", "Is NaN unless the test holds"),
}
# Tools such as COPASI write what SBML lacks as a function with a dummy body, and such an annotation.
_RATE_OF = "http://sbml.org/annotations/symbols", "wikipedia.org/wiki/Derivative"
_RANDOM = "http://sbml.org/annotations/distribution"
_TRIGONOMETRIC = [
    name + h for name in ("sin", "cos", "tan", "sec", "csc", "cot") for h in ("", "h")
]


def _by_type(prefix: str, **heads: str) -> dict[int, str]:
    return {getattr(libsbml, f"AST_{prefix}{k}".upper()): x for k, x in heads.items()}


_UNARY = _by_type(
    "function_",
    **{name: name for name in (*_TRIGONOMETRIC, "abs", "exp", "floor", "factorial")},
    **{f"arc{name}": f"a{name}" for name in _TRIGONOMETRIC},
    ceiling="ceil",
    ln="log",
    rate_of="rateOf",
) | {libsbml.AST_LOGICAL_NOT: "not"}
_BINARY = _by_type("", divide="/", power="^") | _by_type(
    "function_", power="^", quotient="quotient", rem="rem"
)
_ANY_NUMBER = (
    _by_type("", plus="+", times="*")
    | _by_type("logical_", **{name: name for name in ("and", "or", "xor")})
    | _by_type("function_", min="min", max="max")
)
_RELATIONS = _by_type(
    "relational_", lt="<", leq="<=", gt=">", geq=">=", eq="==", neq="!="
)
_CONSTANTS: dict[int, Term] = {
    libsbml.AST_CONSTANT_E: Call("exp", (1.0,)),
    libsbml.AST_CONSTANT_PI: Call("pi"),
    libsbml.AST_CONSTANT_TRUE: TRUE,
    libsbml.AST_CONSTANT_FALSE: FALSE,
    libsbml.AST_NAME_AVOGADRO: AVOGADRO,
}
_HEADS = {
    *(*_UNARY.values(), *_ANY_NUMBER.values(), *HELPERS),
    *("sqrt", "log10", "at_trigger", "neg", "true", "false"),
}


class Names:
    """Each id is its own name, unless a model file needs that word. Then it gains a _."""

    def __init__(self, ids: Iterable[str]) -> None:
        self._taken = {*ids, *RESERVED}
        self._changed: dict[str, str] = {}

    def __getitem__(self, own: str) -> str:
        if not re.fullmatch(r"[A-Za-z_]\w*", own, re.ASCII):
            raise ModelError(f"{shorten(own)!r} is not an SBML id")
        return self.other_than(own) if own in RESERVED else own

    def other_than(self, own: str) -> str:
        """The id with more underscores than any like it has, which is how results know it."""
        if own not in self._changed:
            alike = (name for name in self._taken if name.rstrip("_") == own)
            self._changed[own] = self.fresh(max(alike, key=len) + "_")
        return self._changed[own]

    def fresh(self, *wishes: str) -> str:
        """Take the first of some names that is free, or one like the last."""
        name = next((k for k in wishes if k not in self._taken), wishes[-1])
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name


class Mathematics:
    """Reads the formulas of one model.

    Attributes:
        functions: The arguments and the body of each function that is called by its name.
    """

    def __init__(self, model: libsbml.Model, ids: Iterable[str]) -> None:
        self._given = {f.getId(): f for f in model.getListOfFunctionDefinitions()}
        arguments = (k for f in self._given.values() for k in _arguments(f))
        self.names = Names([*ids, *self._given, *arguments])
        self.time = self.names.fresh("t", "time")
        self.functions: dict[str, tuple[list[str], Term]] = {}
        self._bodies: dict[str, Term | None] = {}

    def of(
        self, owner: libsbml.SBase, what: str, known: Mapping[str, Term]
    ) -> Term | None:
        """The formula of an element, if there is one. `known` has the meaning of each id."""
        if owner is None or not owner.isSetMath():
            return None
        try:
            return self._term(owner.getMath(), known)
        except ModelError as error:
            error.cause, error.line = f"{what}: {error.cause}", owner.getLine()
            raise

    def _term(self, node: libsbml.ASTNode, known: Mapping[str, Term]) -> Term:
        kind = node.getType()
        if kind == libsbml.AST_NAME:
            if node.getName() not in known:
                raise ModelError(f"unknown id {shorten(node.getName())!r}")
            return known[node.getName()]
        if kind == libsbml.AST_NAME_TIME:
            return self.time
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if node.isNumber():
            return _number(node)
        if kind == libsbml.AST_FUNCTION_DELAY:
            raise ModelError("the function delay() is not supported")
        parts = [self._term(child, known) for child in _operands(node)]
        if kind == libsbml.AST_FUNCTION:
            return self._called(node.getName(), parts)
        if (found := _applied(kind, parts)) is None:
            name = node.getName() or node.getOperatorName()
            raise ModelError(f"<{name}> is not supported with {len(parts)} arguments")
        return found

    def _called(self, own: str, parts: list[Term]) -> Term:
        function = self._given.get(own)
        if function is None or function.getBody() is None:
            raise ModelError(f"the function {shorten(own)!r} has no definition")
        arguments = {k: self.names[k] for k in _arguments(function)}
        if len(arguments) != len(parts):
            raise ModelError(
                f"{own} takes {len(arguments)} arguments, not {len(parts)}"
            )
        annotation = function.getAnnotationString()
        if len(parts) == 1 and all(text in annotation for text in _RATE_OF):
            return call("rateOf", *parts)
        if _RANDOM in annotation:
            raise ModelError(
                f"the function {own} stands for a random number, which is not supported"
            )
        if own not in self._bodies:
            self._bodies[own] = None
            self._bodies[own] = self._term(function.getBody(), arguments)
        if (body := self._bodies[own]) is None:
            raise ModelError(f"the function {own} calls itself")
        if isinstance(body, float) and math.isnan(body) and parts:
            raise ModelError(
                f"the function {own} is only NaN, so it stands for something that the file does not define"
            )
        special = (
            x == self.time or is_call(x, "rateOf", "provided") or is_unbounded(x)
            for x in walk(body)
        )
        # These have a meaning that depends on where they stand, so they are written out.
        if not parts or any(special) or any(map(is_logical, (body, *parts))):
            return substituted(body, dict(zip(arguments.values(), parts, strict=True)))
        name = self.names.other_than(own) if own in _HEADS else self.names[own]
        self.functions[name] = list(arguments.values()), body
        return Call(name, tuple(parts))


def _arguments(function: libsbml.FunctionDefinition) -> list[str]:
    return [
        function.getArgument(k).getName() for k in range(function.getNumArguments())
    ]


def _operands(node: libsbml.ASTNode) -> list[libsbml.ASTNode]:
    """libsbml holds a long sum as a deep tree, which is taken apart here without recursion."""
    kind, later = node.getType(), list[libsbml.ASTNode]()
    while True:
        children = [node.getChild(k) for k in range(node.getNumChildren())]
        if not (kind in _ANY_NUMBER and children and children[0].getType() == kind):
            return children + later[::-1]
        node, later = children[0], later + children[:0:-1]


def _number(node: libsbml.ASTNode) -> Term:
    if node.getType() == libsbml.AST_RATIONAL:
        return call("/", float(node.getNumerator()), float(node.getDenominator()))
    if node.getType() == libsbml.AST_REAL_E and math.isfinite(node.getMantissa()):
        digits, _, power = repr(node.getMantissa()).partition("e")
        return float(f"{digits}e{int(power or 0) + node.getExponent()}")
    return float(node.getValue())


def _applied(kind: int, parts: list[Term]) -> Term | None:
    if kind in _ANY_NUMBER:
        return call(_ANY_NUMBER[kind], *parts)
    if kind in _RELATIONS:
        return call("and", *(call(_RELATIONS[kind], *pair) for pair in pairwise(parts)))
    if kind == libsbml.AST_FUNCTION_PIECEWISE:
        found = parts[-1] if len(parts) % 2 else math.nan
        for value, test in reversed(list(zip(parts[::2], parts[1::2], strict=False))):
            found = call("if", test, value, found)
        return found
    match kind, parts:
        case _, [x] if kind in _UNARY:
            return call(_UNARY[kind], x)
        case _, [a, b] if kind in _BINARY:
            return call(_BINARY[kind], a, b)
        case libsbml.AST_MINUS, [x]:
            return call("neg", x)
        case libsbml.AST_MINUS, [a, b]:
            return call("+", a, call("neg", b))
        case libsbml.AST_FUNCTION_ROOT, [x] | [2.0, x]:
            return call("sqrt", x)
        case libsbml.AST_FUNCTION_ROOT, [degree, x]:
            return call("^", x, call("/", 1.0, degree))
        case libsbml.AST_FUNCTION_LOG, [x] | [10.0, x]:
            return call("log10", x)
        case libsbml.AST_FUNCTION_LOG, [base, x]:
            return call("/", call("log", x), call("log", base))
        case libsbml.AST_LOGICAL_IMPLIES, [a, b]:
            return call("or", call("not", a), b)
    return None
