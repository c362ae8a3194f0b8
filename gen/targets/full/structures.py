"""What a module and its harness need for the energy methods."""

from ...ir import Expected, Problem
from ..python.text import table_text
from .addition import Addition, Check, merged
from .functions import program_addition
from .system import moving_switches_text
from .text import formatted


def module_addition(problem: Problem) -> Addition:
    if not (structure := problem.structure):
        return Addition()
    switches = moving_switches_text(structure.moving)
    found = [
        program_addition("energy_accounts", structure.accounts),
        program_addition("energy_sizes", structure.sizes),
        Addition(
            tail=formatted(
                f"STRUCTURE = Structure(PROBLEM, ENERGY_ACCOUNTS, ENERGY_SIZES, {switches})"
            ),
            functions={"energy": "STRUCTURE", "power": "STRUCTURE"},
            public=("three_point_filter",) * bool(problem.fixed_step),
        ),
    ]
    for method, (steps, rows, kinks) in structure.methods.items():
        name = method.replace("-", "_")
        functions = [f"{name}_step", f"{name}_plain_step"][: len(steps)]
        found += map(program_addition, functions, steps)
        programs = f"[{', '.join(functions)}]".upper()
        # A's scale is nearly 0/0 wherever the force is nearly normal to the motion.
        erratic = ", erratic=1e-4" * (method == "energy-a")
        call = f"energy_method(STRUCTURE, {programs}, {rows!r}, {kinks!r}{erratic})"
        found.append(Addition(methods={method: call}))
    return merged(found)


def harness_addition(problem: Problem, expected: Expected) -> Addition:
    if not problem.structure:
        return Addition()
    methods = list(problem.structure.methods)
    names = "balance", "order", "sensitivities", "backends"
    return Addition(
        fields={"potentials": "POTENTIALS"},
        checks=(
            Check("energy"),
            *[Check("filter")] * bool(problem.fixed_step),
            *(Check(f"energy_{name}", methods) for name in names if methods),
        ),
        head=formatted(
            "# From `potential`: the coordinates, then its value there.\n"
            f"POTENTIALS = {table_text(expected.potentials)}"
        ),
    )
