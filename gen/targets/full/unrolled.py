"""Writes a program as one line for each step, in the user's own names."""

from typing import NamedTuple

from ...errors import shorten
from ...ir.programs import Program
from ..python.names import Names
from ..python.printer import Printer, calls_in
from ..python.text import wrapped

ARGUMENTS = ("state", "inputs", "order", "f", "jac", "hess")
HEADINGS = ("", "First derivatives", "Second derivatives")


class Function(NamedTuple):
    """The source of a program's function."""

    arguments: tuple[str, ...]
    body: list[str]
    before: list[str]  # anything that it needs beside it


def unrolled(program: Program) -> Function:
    names, notes = (
        Names.of(program, program.reads, calls_in(program.parts)),
        program.notes,
    )
    argument = {name: names.fresh(name) for name in ARGUMENTS}
    show = Printer(names)
    places = {name: f"{argument['state']}[{k}]" for k, name in enumerate(program.rows)}
    places |= {
        name: f"{argument['inputs']}[{k}]" for k, name in enumerate(program.inputs)
    }

    body = []
    for name in program.reads:
        note = f"  # {shorten(notes[name])}" if name in notes else ""
        body.append(f"{names[name]} = {places[name]}{note}")
    for order, stage in enumerate(program.stages):
        if not stage.results:
            continue
        if order:
            body += [
                f"if {argument['order']} < {order}:",
                "    return",
                "",
                f"# {HEADINGS[order]}",
            ]
        elif body:
            body.append("")
        for step in stage.steps:
            if step.name in notes:
                body += wrapped(notes[step.name], "# ", "#     ").splitlines()
            body.append(f"{names.define(step)} = {show(step.expr)}")
        for number, (key, expr) in enumerate(stage.results.items()):
            line = f"{argument[ARGUMENTS[3 + order]]}[{number}] = {show(expr)}"
            note = program.label(key)
            if not order and expr != program.functions[key[0]]:
                note = notes.get(program.functions[key[0]], note)
            if len(line) + len(note) <= 80:
                body.append(f"{line}  # {note}")
            else:
                body += [*wrapped(note, "# ", "#     ").splitlines(), line]
    return Function((names[program.time], *argument.values()), body, [])
