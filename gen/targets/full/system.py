"""Writes a first-order system: its functions, and the solver's `Problem` that holds them."""

from collections.abc import Iterable

from ...ir import Problem
from ...ir.systems import Constraints, MovingSwitch, System
from ..python.progressions import names_text
from .addition import Addition, merged
from .functions import program_addition
from .index_tables import index_text
from .text import render

PROGRAMS = (
    "equations",
    "initial_values",
    "switching",
    "rounding",
    "guard_program",
    "requiring",
)


def system_addition(
    problem: Problem, system: System, prefix: str = "", **fields: str
) -> Addition:
    """PROBLEM, or with a `prefix` another beside it. `fields` has the source of any more of its fields."""
    record = render(
        "problem.py.jinja",
        prefix=prefix.upper(),
        system=system,
        fields={"inputs": "INPUTS", **fields}
        | ({"on_grid": f"{prefix.upper()}GRID_PROBLEM"} if system.on_grid else {}),
        rows=names_text(
            system.rows[0 if prefix else len(problem.states) :], problem.arrays
        ),
        hidden=0 if prefix else len(problem.hidden),
        ends=any(table.outside == "error" for table in problem.tables.values()),
        start_inputs=index_text([(k,) for k in system.start_inputs]),
        constraints=system.constraints and _constraints_text(system.constraints),
        discrete=problem.discrete,
    )
    needs = {"implicit": "IMPLICIT"} if system.unknowns else {}
    if system.switches:
        needs["surfaces"] = "SWITCHED_STEPS" if problem.discrete else "PIECEWISE"
    if any(switch.contact for switch in system.switches):
        needs["sticking"] = "STICKING"
    programs = ((prefix + name, getattr(system, name)) for name in PROGRAMS)
    functions = (
        program_addition(name, program) for name, program in programs if program
    )
    return merged([*functions, Addition(fields=needs, tail=record)])


def grid_addition(
    problem: Problem, system: System, prefix: str = "", **fields: str
) -> Addition:
    """What a system has for methods that keep to a grid."""
    if not (grid := system.on_grid):
        return Addition()
    own = {"moving": moving_switches_text(grid.moving), "kicks": repr(grid.kicks)}
    return system_addition(problem, grid.system, f"{prefix}grid_", **fields, **own)


def _constraints_text(found: Constraints) -> str:
    named = "".join(f"{pair!r}," for pair in found.equations)
    return (
        f"Manifold(strict={found.strict}, moved=index_table({index_text(found.moved)}, 2),"
        f" equations=({named}), impulses={found.impulses}{f', errors={found.errors}' * bool(found.errors)})"
    )


def moving_switches_text(switches: Iterable[MovingSwitch]) -> str:
    records = (
        f"MovingSwitch({s.name!r}, order={s.order}, inputs={s.inputs!r}),"
        for s in switches
    )
    return f"({''.join(records)})"
