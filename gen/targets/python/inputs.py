"""Writes a model's inputs."""

import math

from ...ir import Problem
from .progressions import name_runs
from .text import table_text


def nominal_inputs(problem: Problem) -> dict[str, float]:
    """An initial value that has a formula is NaN; so are a large array's, unless they are all one."""
    starts = {k: math.nan if x is None else x for k, x in problem.starts.items()}
    found = {**problem.constants, **starts}
    for names, loop, _ in name_runs(list(starts), problem.arrays):
        if loop and len({found[name] for name in names}) > 1:
            found |= dict.fromkeys(names, math.nan)
    return found


def input_lines(problem: Problem, remarks: bool = True) -> list[str]:
    """The entries of a dict of the inputs."""
    values, lines = nominal_inputs(problem), []
    groups = list(problem.constants), list(problem.starts)
    runs = (run for group in groups for run in name_runs(group, problem.arrays))
    for names, text, loops in runs:
        numbers = [_number(values[name]) for name in names]
        if not text:
            lines += [
                f"{k!r}: {x},{_remark(problem, k, x)}"
                for k, x in zip(names, numbers, strict=True)
            ]
        elif len(set(numbers)) == 1:
            lines.append(
                f"**{{{text}: {numbers[0]} {loops}}},{_remark(problem, names[0], numbers[0])}"
            )
        else:
            listed = table_text([x] for x in numbers)
            lines.append(
                f"**dict(zip(({text} {loops}), map(float, {listed}.split()), strict=True)),"
            )
    return lines if remarks else [line.partition("  # ")[0] for line in lines]


def _number(value: float) -> str:
    return "math.nan" if math.isnan(value) else repr(value)


def _remark(problem: Problem, name: str, number: str) -> str:
    if name in problem.errors:
        return f"  # {problem.errors[name].kind} error"
    if number != "math.nan":
        return ""
    given = problem.starts[name] is not None
    return (
        "  # see initial_values"
        if given
        else "  # with a lag; that of the ideal solution"
    )
