"""Assembles the generated module: the model's functions, then the solver that it needs."""

import shlex

from ..derive import Derivation
from ..model import Model
from . import energy, lags, maps, measurements, propagation, schemes
from .addition import Addition, joined, merged
from .problem import problem_additions
from .prune import without_compiled_forms
from .text import formatted, render

# A method's file in templates/solver, and its Stepper there.
STEPPERS = {"dop853": ("dop853", "DOP853"), "radau": ("radau", "RADAU")}
PUBLIC = (
    *("NAME", "STATES", "INPUTS", "DEFAULT_WRT", "SPAN", "ORDER", "METHODS"),
    *("solve", "rhs", "jacobian", "Solution", "SolverError"),
)
TOPICS = (propagation, maps, lags, schemes, energy, measurements)


def origin(model: Model) -> str:
    """How to make a model's outputs again. It is the same from any folder."""
    if model.source is None:
        return "odesmith.generate(model, folder)"
    return f"odesmith generate {shlex.quote(model.source.path.name)} -o FOLDER"


def module_text(derivation: Derivation) -> str:
    """The source of a model's solver."""
    model = derivation.model
    adaptive = {name: STEPPERS[name] for name in model.methods if name in STEPPERS}
    batch = "batch" not in model.omit
    core = Addition(
        files=(
            *(file for file, _ in adaptive.values()),
            "solving",
            "pointwise",
            *["batch"] * batch,
        ),
        swaps={"compiling": "uncompiled"} if "numba" in model.omit else {},
        public=PUBLIC + ("solve_batch", "Batch") * batch,
        steppers={name: stepper for name, (_, stepper) in adaptive.items()},
    )
    whole = merged(
        [
            *problem_additions(derivation),
            core,
            *(topic.module_addition(derivation) for topic in TOPICS),
        ]
    )
    table = ", ".join(f"{name!r}: {whole.steppers[name]}" for name in model.methods)
    imports, public, body = joined(
        "solver", [whole, Addition(tail=formatted(f"METHODS = {{{table}}}"))]
    )
    head = render(
        "module_head.py.jinja",
        model=model,
        origin=origin(model),
        imports=imports,
        public=public,
        inputs=_nominal_inputs(model),
    )
    source = f"{head}\n\n{body}"
    return without_compiled_forms(source) if "numba" in model.omit else source


def _nominal_inputs(model: Model) -> dict[str, tuple[str, str]]:
    """Each input's nominal value as source, and a remark on it."""
    found = {name: (repr(value), "") for name, value in model.parameters.items()}
    found |= {
        name: ("0.0", f"{model.errors[name].kind} error")
        for name in model.constants
        if name in model.errors
    }
    for name in model.inputs[len(found) :]:
        state = name.removesuffix("(0)")
        if state not in model.written.initial:
            found[name] = "math.nan", "with a lag; that of the ideal solution"
            continue
        start = model.written.initial[state].expr
        fixed = start.is_Rational
        found[name] = (
            (repr(start.p / start.q), "")
            if fixed
            else ("math.nan", "see initial_values")
        )
    return found
