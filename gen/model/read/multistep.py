"""Reads a linear multistep formula, such as y[n+1] = y[n-1] + 2*h*f[n]."""

import re

import sympy as sp

from ...errors import ModelError, shorten
from ..schema.terms import as_written, subexpressions
from .expressions import equations
from .vocabulary import Vocabulary

Weights = tuple[sp.Expr, ...]
MOST_STEPS = 12
EXAMPLE = "y[n+1] = y[n-1] + 2*h*f[n]"
_TERM = re.compile(r"([yf])\[n([+-][0-9]+)?\]")


def read_formula(text: str) -> tuple[Weights, Weights]:
    """The weights on y[n], y[n-1], ... and on h f[n+1], h f[n], ... that give y[n+1].

    The formula may be scaled, arranged and indexed in any way.
    """
    with as_written():
        parsed, *more = equations(text, Vocabulary("n", True))
    if more:
        raise ModelError(f"expected one formula, as in {EXAMPLE}")
    terms = {}
    for name in parsed.names:
        if match := _TERM.fullmatch(name):
            terms[sp.Symbol(name)] = match[1], int(match[2] or 0)
        elif name != "h":
            raise ModelError(
                f"unknown name {shorten(name)!r}: a formula is made of y[n+j], f[n+j], h"
                f" and numbers, as in {EXAMPLE}"
            )
    weights = _weights(parsed.sides[0] - parsed.sides[1], terms)
    newest = max((j for kind, j in weights if kind == "y"), default=None)
    if newest is None or all(kind == "y" for kind, _ in weights):
        raise ModelError(f"a formula needs both y and f, as in {EXAMPLE}")
    if any(j > newest for _, j in weights):
        raise ModelError("the formula uses f at a later step than the newest y")
    steps = newest - min(j for _, j in weights)
    if not 0 < steps <= MOST_STEPS:
        raise ModelError(f"a formula must reach back from 1 to {MOST_STEPS} steps")

    def scaled(kind: str, first: int) -> Weights:
        found = [weights.get((kind, newest - j), 0) for j in range(first, steps + 1)]
        while len(found) > 1 and found[-1] == 0:
            found.pop()
        return tuple(-weight / weights["y", newest] for weight in found)

    return scaled("y", 1), scaled("f", 0)


def _weights(
    residual: sp.Expr, terms: dict[sp.Symbol, tuple[str, int]]
) -> dict[tuple[str, int], sp.Expr]:
    """The non-zero weight of each y and each h*f."""
    h = sp.Symbol("h")
    found: dict[tuple[str, int], sp.Expr] = {}
    for part in subexpressions([residual]):
        reciprocal = part.is_Pow and part.args == (h, -1)
        if not (part.is_Atom or part.is_Add or part.is_Mul or reciprocal):
            raise ModelError(
                "a formula must be linear in y and f, with rational weights"
            )
    slopes = {symbol: residual.diff(symbol) for symbol in terms}
    if any(slope.has(*terms) for slope in slopes.values()) or sp.cancel(
        residual.xreplace(dict.fromkeys(terms, sp.S.Zero))
    ):
        raise ModelError("a formula must be linear in y and f, with no constant term")
    for symbol, key in terms.items():
        found[key] = found.get(key, 0) + slopes[symbol] / (h if key[0] == "f" else 1)
    found = {key: sp.cancel(found[key]) for key in found if sp.cancel(found[key]) != 0}
    unit = next(iter(found.values()), 1)
    found = {key: sp.cancel(weight / unit) for key, weight in found.items()}
    if not all(weight.is_Rational for weight in found.values()):
        raise ModelError(
            f"each f needs one factor h more than y has, and a rational weight, as in {EXAMPLE}"
        )
    return found
