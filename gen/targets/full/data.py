"""What a module and its harness need to work from measurements."""

from ...ir import Expected, Problem
from .addition import Addition, Check, merged
from .text import render

# For the module of a PEtab problem.
CALIBRATING = Addition(fields={"study": "Conditions"})


def module_addition(problem: Problem) -> Addition:
    """`fit`, given sensitivities; and `estimate_perturbation`, or its refusal."""
    if "measurements" in problem.omit:
        return Addition()
    forces = Addition(
        functions={"estimate_perturbation": "MODEL"}, public=("Perturbation",)
    )
    if problem.no_forces:
        tail = render("no_estimate.py.jinja", refusal=problem.no_forces)
        forces = Addition(tail=tail, public=("estimate_perturbation",))
    fields = {
        "study": "Experiments",
        "tasks": "run_task_anew",
        "files": "own_files(globals())",
    }
    fitting = Addition(fields=fields, functions={"fit": "MODEL"}, public=("Fit",))
    return merged([forces, fitting]) if problem.order else forces


def harness_addition(problem: Problem, expected: Expected) -> Addition:
    if "measurements" in problem.omit:
        return Addition()
    checks = (Check("fit"),) * bool(problem.order and problem.inputs)
    return Addition(checks=checks + (Check("perturbation"),) * (not problem.no_forces))
