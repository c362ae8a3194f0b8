"""Assembles the generated module: the model's functions, then the solver that it needs."""

import shlex
from typing import Any

import sympy as sp

from ..derive import Derivation
from ..derive.program import Program
from ..model import Model
from ..model.functions import subexpressions, symbols_in
from .printer import FROM_MATH, calls_in
from .splice import splice
from .tabled import tabled
from .text import render
from .unrolled import Function, Signature, unrolled

# Beyond these, straight-line code takes too long to compile.
LARGEST_UNROLLED = 3000
LONGEST_SUM = 100

# A method's file in templates/solver, and its Stepper there.
STEPPERS = {"dop853": ("dop853", "DOP853"), "radau": ("radau", "RADAU")}
HELPER_FILES = {"power_derivative": "powers", "logistic": "logistic"}
PUBLIC = (
    *("NAME", "STATES", "INPUTS", "DEFAULT_WRT", "SPAN", "ORDER", "METHODS"),
    *("solve", "solve_batch", "rhs", "jacobian", "Solution", "Batch", "SolverError"),
)


def origin(model: Model) -> str:
    """How to make a model's outputs again. It is the same from any folder."""
    if model.source is None:
        return "odesmith.generate(model, folder)"
    return f"odesmith generate {shlex.quote(model.source.path.name)} -o FOLDER"


def module_text(derivation: Derivation) -> str:
    """The source of a model's solver."""
    model, system = derivation.model, derivation.system
    programs = {"equations": derivation.equations, "starts": derivation.starts}
    functions = {key: _function(derivation, key, programs[key]) for key in programs}
    calls = calls_in(
        expr for program in programs.values() for expr in program.formulas()
    )
    wanted = [HELPER_FILES[name] for name in sorted(calls & set(HELPER_FILES))]
    wanted += ["tabled"] * any(function.tabled for function in functions.values())
    wanted += [STEPPERS[name][0] for name in model.methods]
    imports, solver = splice(
        "solver",
        [*wanted, "solving", "pointwise", "batch"],
        {"explicit": "implicit"} if system.implicit else {},
        [("math", name) for name in calls & FROM_MATH],
    )
    number = {name: index for index, name in enumerate(model.inputs)}
    head = render(
        "module_head.py.jinja",
        model=model,
        origin=origin(model),
        imports=imports,
        public=PUBLIC,
        inputs=_nominal_inputs(model),
        functions=functions.values(),
    )
    tail = render(
        "module_tail.py.jinja",
        rows=system.rows,
        states=len(model.states),
        programs={key: _tables(programs[key], functions[key]) for key in programs},
        start_inputs=[number.get(f"{row}(0)", -1) for row in system.rows],
        unknowns=[k for k, row in enumerate(system.rows) if row in system.implicit],
        linear=system.linear,
        forced=sp.Symbol(model.time) in symbols_in(*derivation.equations.formulas()),
        methods={name: STEPPERS[name][1] for name in model.methods},
    )
    return "\n\n".join([head, solver, tail])


def _nominal_inputs(model: Model) -> dict[str, tuple[str, str]]:
    """Each input's nominal value as source, and a remark on it."""
    found = {name: (repr(value), "") for name, value in model.parameters.items()}
    found |= {
        name: ("0.0", f"{error.kind} error") for name, error in model.errors.items()
    }
    for name in model.inputs[len(found) :]:
        start = model.initial[name.removesuffix("(0)")].expr
        fixed = start.is_Rational
        found[name] = (
            (repr(start.p / start.q), "")
            if fixed
            else ("math.nan", "see initial_values")
        )
    return found


def _function(derivation: Derivation, key: str, program: Program) -> Function:
    model, system = derivation.model, derivation.system
    sources = {sp.Symbol(row): ("state", k) for k, row in enumerate(system.rows)}
    sources |= {
        sp.Symbol(name): ("inputs", k) for k, name in enumerate(model.constants)
    }
    notes = {
        sp.Symbol(name): model.equations[k].text for name, k in system.explicit.items()
    }
    notes |= {
        sp.Symbol(f"equation {k + 1}"): f"equation {k + 1}: {model.equations[k].text}"
        for k in system.implicit.values()
    }
    name, summary = {
        "equations": (
            "equations",
            "Fill `f` with the rates" + " and residuals" * bool(system.implicit),
        ),
        "starts": ("initial_values", "Fill `f` with the initial values"),
    }[key]
    signature = Signature(name, summary, sp.Symbol(model.time), sources, notes)
    longest = max(len(expr.args) for expr in subexpressions(program.formulas()))
    large = (
        program.size > LARGEST_UNROLLED
        or longest > LONGEST_SUM
        or len(program.functions) > 150
    )
    return (tabled if large else unrolled)(program, signature)


def _tables(program: Program, function: Function) -> dict[str, Any]:
    keys = [list(stage.results) for stage in program.stages] + [[], []]
    return {
        "function": function,
        "size": len(program.functions),
        "first": keys[1],
        "second": keys[2],
    }
