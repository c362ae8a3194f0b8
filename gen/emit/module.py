"""Writes a model's own part of its module: its functions, and the records that describe them."""

import hashlib
import shlex

from ..derive import Derivation
from ..model import Model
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
from .inputs import input_lines, tables_addition
from .layouts import Draft, Layout
from .problem import problem_additions
from .progressions import names_text
from .text import render

ADAPTIVE = {"dop853": "DOP853", "radau": "RADAU"}
PUBLIC = (
    *("NAME", "STATES", "INPUTS", "DEFAULT_WRT", "SPAN", "ORDER", "METHODS"),
    *("AccuracyWarning", "Event", "Solution", "SolverError"),
)
TOPICS = (results, adjoint, third_order, errors, maps, lags, methods, structures, data)


def origin(model: Model, layout: Layout) -> str:
    """How to make a model's outputs again. It is the same from any folder."""
    shared = layout is Layout.SHARED
    if model.source is None:
        return f"odesmith.generate(model, folder{', shared=True' * shared})"
    return (
        f"odesmith generate {shlex.quote(model.source.path.name)} -o FOLDER"
        + " --shared" * shared
    )


def runs_in_lanes(derivation: Derivation) -> bool:
    """Whether its batches can: the equations are smooth and explicit, and DOP853 is compiled."""
    model, system = derivation.model, derivation.system
    plain = not (system.switches or system.implicit)
    return plain and "dop853" in model.methods and "numba" not in model.omit


def module_draft(derivation: Derivation, *more: Addition) -> Draft:
    """The model's own part of its solver. Fields in `more` replace the topics'."""
    model = derivation.model
    core = Addition(
        fields={} if "numba" in model.omit else {"compiler": "NUMBA"},
        methods=ADAPTIVE,
        functions=dict.fromkeys(("solve", "rhs", "jacobian"), "MODEL"),
        public=PUBLIC,
    )
    batch = Addition(
        fields={"files": "own_files(globals())"}
        | ({"lockstep": "Lockstep"} if runs_in_lanes(derivation) else {}),
        functions={"solve_batch": "MODEL"},
        public=("Batch",),
    )
    grid = methods.grid_additions(derivation)
    whole = merged(
        [
            *problem_additions(
                derivation, fields={"on_grid": "GRID_PROBLEM"} if grid else {}
            ),
            core,
            *[batch] * ("batch" not in model.omit),
            *(topic.module_addition(derivation) for topic in TOPICS),
            *more,
        ]
    )
    on_grid, tables = merged(grid), tables_addition(model)
    numbers = render(
        "module_head.py.jinja",
        model=model,
        inputs=input_lines(model),
        states=names_text(model.shown_states, model.arrays),
        default_wrt=names_text(model.default_wrt, model.arrays),
        errors=errors.errors_text(model),
    )
    described = numbers, whole.head, tables.tail, whole.tail
    last = render(
        "module_tail.py.jinja",
        model=model,
        whole=merged([tables, on_grid, whole]),
        fingerprint=hashlib.sha256("".join(described).encode()).hexdigest()[:16],
    )
    return Draft(
        "solver",
        lambda layout: render(
            "module_docstring.py.jinja",
            model=model,
            description=_description(model.as_given),
            origin=origin(model, layout),
            shared=layout is Layout.SHARED,
        ),
        head="\n\n".join(filter(None, (numbers, whole.head, on_grid.head))),
        tail="\n\n".join(filter(None, (tables.tail, on_grid.tail, whole.tail, last))),
        public=(*tables.public, *whole.public, *whole.functions),
    )


def _description(model: Model) -> dict[str, list[str]]:
    """The equations and the definitions as they were given, under headings."""
    numbered = enumerate(model.equations)
    equations = {
        model.places.get(("equations", k), ("equations", k)): e.text
        for k, e in numbered
    }
    definitions: dict[tuple[object, str], None] = {}
    for name, formula in model.definitions.items():
        definitions[
            model.places.get(("definitions", name), (name,))[-1], formula.text
        ] = None
    own = (
        f"{k}({', '.join(f.arguments)}) = {f.text}" for k, f in model.functions.items()
    )
    return {
        "": list(equations.values()),
        "where": [*(f"{k} = {text}" for k, text in definitions), *own],
    }
