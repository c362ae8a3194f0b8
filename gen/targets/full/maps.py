"""What a module and its harness need for difference equations."""

from ...ir import Expected, Problem
from ...ir.problem import MapFormulas
from ..python.text import table_text
from .addition import Addition, Check
from .text import formatted


def module_addition(problem: Problem) -> Addition:
    if not problem.discrete:
        return Addition()
    if not problem.order:
        return Addition(methods={"iterate": "ITERATE"})
    forced = problem.map_formulas
    return Addition(
        tail=_formulas_text(forced) if forced else "",
        fields={"piecewise_linear": str(problem.piecewise_linear)},
        methods={"iterate": "ITERATE"},
        functions={
            "periodic_orbit": "ForcedMap(MODEL, MAP_FORMULAS)" if forced else "MODEL"
        },
        public=("Cycle",),
    )


def _formulas_text(found: MapFormulas) -> str:
    fields = [table_text(found.operations), f"values={found.values}"]
    fields += [f"slopes={found.slopes}"] * (found.slopes is not None)
    fields += [f"solved={found.solved}"] * bool(found.solved)
    return formatted(
        "# The map again, for periodic_orbit to bound at all steps.\n"
        f"MAP_FORMULAS = MapFormulas({', '.join(fields)},)\n"
    )


def harness_addition(problem: Problem, expected: Expected) -> Addition:
    if not problem.discrete:
        return Addition()
    names = ["steps", "step_backends", *["cycles"] * bool(problem.order)]
    return Addition(checks=tuple(map(Check, names)))
