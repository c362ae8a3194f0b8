"""Writes a model's own part of its module: its functions, and the records that describe them."""

import hashlib
import shlex

from ...ir import Problem
from ..python.inputs import input_lines
from ..python.progressions import names_text
from . import (
    adjoint,
    data,
    errors,
    lags,
    maps,
    methods,
    results,
    structures,
    third_order,
)
from .addition import Addition, merged
from .layouts import Draft, Layout
from .system import grid_addition, system_addition
from .tables import tables_addition
from .text import render

ADAPTIVE = {"dop853": "DOP853", "radau": "RADAU"}
PUBLIC = (
    *("NAME", "STATES", "INPUTS", "DEFAULT_WRT", "SPAN", "ORDER", "METHODS"),
    *("AccuracyWarning", "Event", "Solution", "SolverError"),
)
TOPICS = (results, adjoint, third_order, errors, maps, lags, methods, structures, data)


def origin(problem: Problem, layout: Layout) -> str:
    """How to make a model's outputs again. It is the same from any folder."""
    shared = layout is Layout.SHARED
    if not problem.file:
        return f"odesmith.generate(model, folder{', shared=True' * shared})"
    return (
        f"odesmith generate {shlex.quote(problem.file)} -o FOLDER"
        + " --shared" * shared
    )


def module_draft(problem: Problem, *more: Addition) -> Draft:
    """The model's own part of its solver. Fields in `more` replace the topics'."""
    system = problem.system
    # Lanes need smooth, explicit equations, and a compiled DOP853.
    lanes = not (system.switches or system.unknowns or "numba" in problem.omit)
    core = Addition(
        fields={} if "numba" in problem.omit else {"compiler": "NUMBA"},
        methods=ADAPTIVE,
        functions=dict.fromkeys(("solve", "rhs", "jacobian"), "MODEL"),
        public=PUBLIC,
    )
    batch = Addition(
        fields={"files": "own_files(globals())"}
        | ({"lockstep": "Lockstep"} if lanes and "dop853" in problem.methods else {}),
        functions={"solve_batch": "MODEL"},
        public=("Batch",),
    )
    whole = merged(
        [
            system_addition(problem, system),
            core,
            *[batch] * ("batch" not in problem.omit),
            *(topic.module_addition(problem) for topic in TOPICS),
            *more,
        ]
    )
    on_grid, tables = grid_addition(problem, system), tables_addition(problem)
    numbers = render(
        "module_head.py.jinja",
        problem=problem,
        inputs=input_lines(problem),
        states=names_text(problem.states, problem.arrays),
        default_wrt=names_text(problem.default_wrt, problem.arrays),
        errors="".join(f"{k!r}: {tuple(e)!r}," for k, e in problem.errors.items()),
    )
    described = numbers, whole.head, tables.tail, whole.tail
    last = render(
        "module_tail.py.jinja",
        problem=problem,
        whole=merged([tables, on_grid, whole]),
        fingerprint=hashlib.sha256("".join(described).encode()).hexdigest()[:16],
    )
    return Draft(
        "solver",
        lambda layout: render(
            "module_docstring.py.jinja",
            problem=problem,
            origin=origin(problem, layout),
            shared=layout is Layout.SHARED,
        ),
        head="\n\n".join(filter(None, (numbers, whole.head, on_grid.head))),
        tail="\n\n".join(filter(None, (tables.tail, on_grid.tail, whole.tail, last))),
        public=(*tables.public, *whole.public, *whole.functions),
    )
