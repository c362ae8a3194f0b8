"""What a module and its harness need for gradients by the adjoint."""

from ...ir import Expected, Problem
from .addition import Addition, Check

ADJOINTS = {"dop853": "DOP853_ADJOINT", "radau": "RADAU_ADJOINT"}


def has_gradient(problem: Problem) -> bool:
    return bool(problem.order) and "gradient" not in problem.omit


def module_addition(problem: Problem) -> Addition:
    if not has_gradient(problem):
        return Addition()
    own = [
        f"{name!r}: {ADJOINTS[name]}" for name in problem.methods if name in ADJOINTS
    ]
    fields = {"adjoints": f"{{{', '.join(own)}}}"} if own else {}
    return Addition(fields=fields, functions={"gradient": "MODEL"})


def harness_addition(problem: Problem, expected: Expected) -> Addition:
    applies = has_gradient(problem) and bool(problem.inputs)
    return Addition(checks=(Check("gradient"),) * applies)
