"""Keeps the steps of a program that some results need, and writes the small ones where they are used."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from math import prod

from ...ir.programs import Call, Expr, Step, arguments_of, names_in, parts_of
from .printer import GROUP

Key = tuple[int, ...]
Results = Mapping[Key, Expr]
# Whether to write a step out, from itself with its own parts in place, and how often it is used.
Rule = Callable[[Step, int], bool]

LONGEST_ONCE = 14  # parts of a formula that is used once
LONGEST_CHEAP = 4  # of one that is repeated, if it calls no function
_CHEAP = "add", "mul", "pow", "positive", GROUP


def size(expr: Expr) -> int:
    return sum(1 for _ in parts_of([expr]))


def is_unworthy_of_a_name(step: Step, uses: int) -> bool:
    """The user's own names stay."""
    calls = [part for part in parts_of([step.expr]) if isinstance(part, Call)]
    cheap = all(call.operation in _CHEAP for call in calls) and not any(
        call.operation == "pow" and call.arguments[1] not in (2, -1, -2)
        for call in calls
    )
    longest = (
        LONGEST_ONCE if uses == 1 else LONGEST_CHEAP if cheap else 2 if uses < 4 else 1
    )
    return step.of is not None and size(step.expr) <= longest


def needed(steps: Sequence[Step], roots: Iterable[Expr]) -> list[Step]:
    wanted, found = names_in(roots), []
    for step in reversed(steps):
        if step.name in wanted:
            wanted |= names_in([step.expr])
            found.append(step)
    return found[::-1]


def inlined(
    steps: Sequence[Step], stages: Sequence[Results], rule: Rule
) -> tuple[list[Step], list[dict[Key, Expr]]]:
    """The steps that keep their names, and the results in those."""
    roots = [expr for results in stages for expr in results.values()]
    steps = needed(steps, roots)
    formulas = parts_of([*roots, *(step.expr for step in steps)])
    uses = Counter(part for part in formulas if isinstance(part, str))
    written: dict[str, Expr] = {}
    kept = []
    for given in steps:
        step = given._replace(expr=substituted(given.expr, written))
        if rule(step, uses[step.name]):
            written[step.name] = step.expr
        else:
            kept.append(step)
    return kept, [
        {key: substituted(expr, written) for key, expr in results.items()}
        for results in stages
    ]


def substituted(expr: Expr, written: Mapping[str, Expr]) -> Expr:
    """A sum within a sum stays together, since a stable form may depend on that."""
    if not isinstance(expr, Call):
        return written.get(expr, expr) if isinstance(expr, str) else expr
    parts = [substituted(argument, written) for argument in expr.arguments]
    if expr.operation == "mul":
        return _product(parts)
    if expr.operation == "add":
        parts = [Call(GROUP, (x,)) if arguments_of(x, "add") else x for x in parts]
    return Call(expr.operation, tuple(parts))


def _product(parts: list[Expr]) -> Expr:
    """One product of all the factors, unless that joins divisors, which might overflow."""
    flat = [x for part in parts for x in arguments_of(part, "mul") or [part]]
    if sum(map(_divides, parts)) > 1 and len(flat) > len(parts):
        flat = [Call(GROUP, (x,)) if arguments_of(x, "mul") else x for x in parts]
    number = prod((x for x in flat if isinstance(x, Fraction)), start=Fraction(1))
    factors: list[Expr] = [x for x in flat if not isinstance(x, Fraction)]
    if not (factors and number):
        return number
    factors[:0] = [number] * (number != 1)
    return Call("mul", tuple(factors)) if len(factors) > 1 else factors[0]


def _divides(expr: Expr) -> bool:
    powers = (arguments_of(x, "pow") for x in arguments_of(expr, "mul") or [expr])
    return any(p and isinstance(p[1], Fraction) and p[1] < 0 for p in powers)
