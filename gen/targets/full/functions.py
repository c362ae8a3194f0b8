"""Writes a program as a Python function, and as the record that tells the solver about it."""

from ...ir.programs import Call, Program
from ..python.printer import calls_in
from .addition import Addition
from .index_tables import index_text
from .indexed import indexed
from .text import render
from .unrolled import unrolled

# Beyond these, straight-line code takes too long to compile.
LARGEST_UNROLLED = 3000
LONGEST_SUM = 100
MOST_FUNCTIONS = 150


def program_addition(name: str, program: Program) -> Addition:
    """A function, and its record under the same name in capitals."""
    calls = [part for part in program.parts if isinstance(part, Call)]
    large = (
        program.operations > LARGEST_UNROLLED
        or any(len(call.arguments) > LONGEST_SUM for call in calls)
        or len(program.functions) > MOST_FUNCTIONS
        or program.loops
    )
    shared = {"name": name, "program": program, "tables": "tables" in calls_in(calls)}
    function = indexed(program, name) if large else unrolled(program)
    return Addition(
        head=render("function.py.jinja", function=function, **shared),
        tail=render(
            "program.py.jinja",
            indices=[index_text(list(stage.results)) for stage in program.stages[1:]],
            indexed=large,
            constant=not program.reads and program.time not in program.parts,
            **shared,
        ),
    )
