"""Writes a program as a Python function, and as the record that tells the solver about it."""

from collections.abc import Mapping, Sequence

import sympy as sp

from ..derive.calculus.program import Program
from ..model.functions import subexpressions, symbols_in
from .addition import Addition
from .printer import calls_in
from .progressions import index_text
from .tabled import tabled
from .text import render
from .unrolled import Signature, unrolled

# Beyond these, straight-line code takes too long to compile.
LARGEST_UNROLLED = 3000
LONGEST_SUM = 100
MOST_FUNCTIONS = 150


def sources(
    rows: Sequence[str], inputs: Sequence[str]
) -> Mapping[sp.Symbol, tuple[str, int]]:
    """Where a function finds each symbol."""
    found = {sp.Symbol(name): ("state", k) for k, name in enumerate(rows)}
    return found | {sp.Symbol(name): ("inputs", k) for k, name in enumerate(inputs)}


def program_addition(program: Program, signature: Signature) -> Addition:
    """A function, and its `Program` under the same name in capitals."""
    longest = max(
        (len(expr.args) for expr in subexpressions(program.formulas())), default=0
    )
    operations = program.size
    large = (
        operations > LARGEST_UNROLLED
        or longest > LONGEST_SUM
        or len(program.functions) > MOST_FUNCTIONS
        or signature.loops
    )
    function = (tabled if large else unrolled)(program, signature)
    tables = "tables" in calls_in(program.formulas())
    first, second = (
        [index_text(list(stage.results)) for stage in program.stages[1:]] + ['""'] * 2
    )[:2]
    return Addition(
        head=render("function.py.jinja", function=function, tables=tables),
        tail=render(
            "program.py.jinja",
            name=function.name,
            size=len(program.functions),
            operations=operations,
            first=first,
            second=second,
            tabled=large,
            tables=tables,
            constant=set(symbols_in(*program.formulas())).isdisjoint(
                [signature.time, *signature.sources]
            ),
        ),
    )
