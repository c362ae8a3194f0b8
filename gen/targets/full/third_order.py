"""What a module and its harness need for third derivatives."""

from dataclasses import replace

from ...ir import Expected, Problem
from .addition import Addition, Check, merged
from .results import output_program
from .system import grid_addition, moving_switches_text, system_addition
from .text import formatted


def module_addition(problem: Problem) -> Addition:
    if not (third := problem.third):
        return Addition()
    inputs = f"TANGENT_INPUTS = INPUTS | {{{third.mark!r} + name: 0 * x for name, x in INPUTS.items()}}"
    parts = [Addition(tail=formatted(inputs))]
    parts += (
        write(problem, third.system, "tangent_", inputs="TANGENT_INPUTS")
        for write in (grid_addition, system_addition)
    )
    arguments = ["TANGENT_PROBLEM"]
    if third.outputs:
        parts.append(output_program(problem, third.outputs, "tangent_"))
        arguments.append(f"outputs={parts[-1].fields['outputs']}")
    arguments += [f"moved={moving_switches_text(third.moved)}"] * bool(third.moved)
    return replace(
        merged(parts), fields={"third": f"ThirdOrder({', '.join(arguments)})"}
    )


def harness_addition(problem: Problem, expected: Expected) -> Addition:
    return Addition(
        checks=(Check("third_order"),) * bool(problem.order > 2 and problem.inputs)
    )
