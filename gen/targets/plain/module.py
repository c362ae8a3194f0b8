"""Gathers what the templates of a plain module print."""

import re
import textwrap
from collections.abc import Iterator
from types import SimpleNamespace

from ...ir import Problem
from ...ir.problem import Lags
from ...ir.programs import Program, names_in
from ...ir.systems import System
from ..python.inputs import input_lines
from ..python.progressions import names_text
from .features import features
from .functions import (
    WIDTH,
    Layout,
    expansion_function,
    slopes_function,
    stages_of,
    values_function,
)
from .inlining import needed
from .schemes import scheme_sources
from .source import HELPERS, filled, finished
from .systems import SystemSource

Values = dict[str, object]


def _systems(problem: Problem) -> Iterator[tuple[System, str, str, tuple[str, ...]]]:
    """Each with its name, its heading and its lags."""
    lags = problem.lags
    heading = "The ideal problem, in which the lags are zero." if lags else ""
    yield problem.system, "IDEAL", heading, ()
    for k, perturbed in enumerate(lags.systems if lags else ()):
        name = "PERTURBED" + f"_{k + 1}" * bool(k)
        heading = f"The perturbed system, with {' and '.join(perturbed.lags)}."
        yield perturbed.system, name, heading, perturbed.lags
    if lags and lags.starter:
        heading = "The ideal problem, with the derivatives that the perturbed system starts from."
        yield lags.starter, "STARTER", heading, ()


def system_sources(
    problem: Problem,
) -> tuple[SimpleNamespace, Layout, list[SystemSource]]:
    listed = list(_systems(problem))
    has = features(problem, [system for system, *_ in listed])
    layout = Layout(tuple(problem.constants), has.switches, has.large)
    sources = [
        SystemSource(problem, system, layout, has.roots, name, heading, lags)
        for system, name, heading, lags in listed
    ]
    return has, layout, sources


def _programs(problem: Problem) -> Iterator[Program]:
    system = problem.system
    yield from filter(None, (system.equations, system.initial_values, system.switching))
    yield from [problem.outputs.program] if problem.outputs else []


def module_text(problem: Problem) -> str:
    has, layout, systems = system_sources(problem)
    values = (
        name_values(problem, has)
        | _results(problem, has, layout)
        | error_values(problem)
    )
    values |= (
        _lags(problem, problem.lags, has, layout, systems)
        if problem.lags
        else {"system_parts": ()}
    )
    values |= _methods(problem, has, layout)
    body = filled(
        "module.py.jinja", problem=problem, has=has, systems=systems, **values
    )
    title = problem.name + f": {problem.description.strip()}" * bool(
        problem.description.strip()
    )
    title = textwrap.fill(
        title if problem.description.strip() else f"The solver of {title}.", 84
    )
    steps = {
        step.name.partition("[")[0]
        for program in _programs(problem)
        for step in program.steps
    }
    steps |= {
        text.partition("(")[0]
        for text in problem.definitions
        if "(" in text.partition(" = ")[0]
    }
    definitions = [x for x in problem.definitions if re.split(r"[ (\[]", x)[0] in steps]
    return finished(
        filled(
            "docstring.py.jinja",
            problem=problem,
            has=has,
            title=title,
            definitions=definitions,
        ),
        body,
    )


def _inputs(problem: Problem) -> str:
    """On one line if they fit; or else with a remark on each error and formula."""
    short = "{" + " ".join(input_lines(problem, remarks=False)).rstrip(",") + "}"
    long = "{\n" + "\n".join(input_lines(problem)) + "\n}"
    return (short if len(short) < WIDTH - 7 else long).replace("math.nan", "np.nan")


def name_values(problem: Problem, has: SimpleNamespace) -> Values:
    """The model's names, and those that the parts call each other by."""
    orders = tuple(range(problem.direct_order + 1))
    smooth = (
        "iterated"
        if has.discrete
        else (
            "smooth_steps"
            if has.fixed and has.adaptive
            else "grid_steps" if has.fixed else "adaptive_steps"
        )
    )
    state, by = problem.states[0], (*problem.default_wrt, *problem.inputs)[0]
    example = f'"{state}"' + f' or "d{state}/d{by}"' * has.first
    return {
        "states": names_text(problem.states, problem.arrays),
        "shapes": dict(problem.arrays),
        "inputs": _inputs(problem),
        "initial_jet": (
            "initial_jet(run)"
            if has.formulas_at_start
            else f"run.inputs[{len(problem.constants)}:]".replace("[0:]", "")
        ),
        "f_x": lambda t, jet: (
            f"linearised({t}, {jet}, run)"
            if has.implicit
            else f"state_jacobian({t}, {jet}[:, 0].tolist(), run.p)"
        ),
        "default_wrt": names_text(problem.default_wrt, problem.arrays),
        "methods": ("auto", *problem.methods),
        "constants": len(problem.constants),
        "time": problem.time,
        "helpers": HELPERS,
        "orders": orders,
        "wanted_order": f"order must be {' or '.join([', '.join(map(str, orders[:-1])), str(orders[-1])][not orders[1:]:])}",
        "example": example,
        "any_input": next(iter(problem.starts)),
        "rows": "ROWS" if has.rows else "STATES",
        "start": "run.start" if has.one_step else "SPAN[0]",
        "dense": ".toarray()" * has.large,
        "rate": (
            "motion"
            if (has.implicit and not has.discrete) or has.in_place
            else "variational_equations"
        ),
        "complete": "completed" if has.switches else "consistent",
        "steps": smooth,
        "all_steps": "piecewise_steps" if has.crossings else smooth,
    }


def _results(problem: Problem, has: SimpleNamespace, layout: Layout) -> Values:
    system, tables = problem.system, list(problem.tables)
    named = ["*STATES", *map(repr, problem.hidden), *["*OUTPUTS"] * has.outputs]
    stems = [
        row.rpartition("[")[0] if row.rpartition("[")[0] in system.rows else row
        for row in system.rows
    ]
    found: Values = {
        "named_rows": f"({', '.join(named)})" if named[1:] else "STATES",
        "measure_kinds": {measure.name: measure.kind for measure in problem.measures},
        "beta_switches": [k for k, s in enumerate(system.switches) if s.kind == "beta"],
        "newest": [stems.index(stems[row]) for row in system.unknowns],
        "corners": [
            (
                f"TABLES[{tables[k]!r}].x"
                if (a, b) == (1, 0)
                else f"(np.array(TABLES[{tables[k]!r}].x) - {b!r}) / {a!r}"
            )
            for k, a, b in system.corners
        ],
    }
    if problem.outputs:
        names, program, _ = problem.outputs
        stages = stages_of(program, range(len(names)), problem.direct_order)
        found["output_names"] = names_text(names, problem.arrays)
        found["outputs"] = expansion_function(
            program, layout, stages, names, lenient=True
        )
    if system.requiring:
        program = system.requiring
        found["requirements"] = values_function(
            program, layout, program.stages[0].results, program.functions
        )
    return found


def error_values(problem: Problem) -> Values:
    errors = problem.errors.items()
    return {
        "budgeted": sorted(
            problem.errors, key=lambda name: not problem.errors[name].sigma
        ),
        "sigmas": {name: e.sigma for name, e in errors if e.sigma},
        "offsets": {
            name: e.size for name, e in errors if e.size and e.kind != "lambda"
        },
        "lag_sizes": {name: e.size for name, e in errors if e.kind == "lambda"},
        "noises": {
            name: (e.state, e.intensity) for name, e in errors if e.kind == "noise"
        },
    }


def _lags(
    problem: Problem,
    lags: Lags,
    has: SimpleNamespace,
    layout: Layout,
    systems: list[SystemSource],
) -> Values:
    present = {
        "ROWS rates state_jacobian initial_values": True,
        "input_jacobian": has.first,
        "t_terms": has.t_terms,
        "AT_START": has.at_start,
        "ALGEBRAIC": has.implicit,
        "PROJECTED": has.projection,
        "surfaces SWITCHES": has.switches,
        "FLOORS": has.floors,
        "FELT_FROM": has.switched_equations,
        "conditions JUMPS": has.jumps,
        "measured watched": has.moments,
        "guards GUARDS": has.guards,
        "TRIGGERS": has.crossings and has.jumps and has.several,
        "PEAKS": has.peaks,
    }
    parts = [
        name for names, holds in present.items() if holds for name in names.split()
    ]
    program = lags.residuals
    slopes = [
        x for (_, by), x in program.stages[1].results.items() if by < len(program.rows)
    ]
    read = names_in([*slopes, *(step.expr for step in needed(program.steps, slopes))])
    return {
        "system_parts": parts,
        "members": {
            system.name: [
                (system.prefix.upper() if x.isupper() else system.prefix) + x
                for x in parts
            ]
            for system in systems
        },
        "derivative_names": names_text(program.rows, {}),
        "needed_derivatives": tuple(
            x for x in program.rows if x in read and x.rstrip("'") not in problem.hidden
        ),
        "indicial": slopes_function(
            program,
            layout._replace(sparse=False),
            range(len(program.rows)),
            "coefficients",
        ),
        "derivative_counts": [order + 1 for order in lags.systems[0].orders.orders],
        "polygons": {
            x.lags: (
                list(x.orders.orders),
                [
                    (float(s.power), s.slower - len(problem.hidden), s.roots)
                    for s in x.scales
                ],
            )
            for x in lags.systems
        },
    }


def _methods(problem: Problem, has: SimpleNamespace, layout: Layout) -> Values:
    system, design = problem.system, problem.design
    schemes = scheme_sources(problem, layout)
    found: Values = {
        "schemes": schemes,
        "kicks": [kick[0] for kick in system.on_grid.kicks] if system.on_grid else [],
        "one_step_methods": tuple(s.name for s in schemes if s.steps == 1),
        "moving_switches": (
            [tuple(x) for x in system.on_grid.moving] if system.on_grid else []
        ),
        "energy_switches": (
            [tuple(x) for x in problem.structure.moving]
            if problem.structure and has.energy
            else None
        ),
        "free_rows": [k for k in range(system.states) if k not in system.unknowns],
    }
    if design:
        held = design.system
        columns = range(system.states)
        found["design"] = held and slopes_function(
            held.equations, layout._replace(sparse=False), columns, "f_x"
        )
        found["design_states"] = [
            (problem.states.index(k), x) for k, x in design.states.items()
        ]
    return found
