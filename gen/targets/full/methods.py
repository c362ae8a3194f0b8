"""What a module and its harness need for difference schemes."""

from ...ir import Expected, Problem
from ...ir.problem import Design, Multistep, Scheme, Weights
from .addition import Addition, Check, merged
from .system import system_addition
from .text import formatted


def module_addition(problem: Problem) -> Addition:
    schemes = problem.schemes
    parts = [_method(name, scheme) for name, scheme in schemes.items()]
    formulas = dict(
        pair for scheme in schemes.values() for pair in scheme.family.items()
    )
    lines = (
        f"{name.upper()} = {_formula(formulas[name])}" for name in sorted(formulas)
    )
    parts.append(Addition(tail=formatted("\n".join(lines))))
    if problem.design:
        parts += _design_point(problem, problem.design)
    if schemes and problem.located:
        parts.append(Addition(fields={"locating": "locating"}))
    if problem.one_step:
        parts.append(Addition(functions={"step": "MODEL"}))
    return merged(parts)


def weights_text(weights: Weights) -> str:
    """A tuple of exact fractions."""
    return f"({', '.join(map(str, weights))}{',' * (len(weights) == 1)})"


def _formula(formula: Multistep) -> str:
    return f"Formula({formula.order}, {weights_text(formula.values)}, {weights_text(formula.rates)})"


def _method(name: str, scheme: Scheme) -> Addition:
    family, tail = ", ".join(scheme.family).upper(), ""
    if scheme.summed:
        record = name.upper().replace("-", "_")
        tail = (
            f"{record} = SummedFormula({', '.join(map(weights_text, scheme.summed))})"
        )
        source = f"gauss_jackson_method({record}, {family})"
    elif scheme.stages:
        source = f"runge_kutta_method({scheme.order}, {', '.join(map(weights_text, scheme.stages))})"
    elif not scheme.multistep:
        source = "fowler_method(DESIGN)" if name == "fowler" else name.upper()
    elif name == "theta":
        source = f"theta_method({scheme.multistep.rates[0]})"
    elif family:
        source = f"family_method({family})"
    else:
        source = f"multistep_method({_formula(scheme.multistep)})"
    return Addition(tail=formatted(tail), methods={name: source})


def _design_point(problem: Problem, design: Design) -> list[Addition]:
    system, parts = problem.system, []
    name = f"{'GRID_' * bool(system.switches)}PROBLEM"
    if design.system:
        name, parts = "DESIGN_PROBLEM", [
            system_addition(problem, design.system, "design_")
        ]
    rates = (
        "IMPLICIT"
        if system.unknowns or (design.system or system).unknowns
        else "EXPLICIT"
    )
    record = f"DESIGN = Design({name}, {rates}, time={design.time!r}, states={design.states!r})"
    return [
        *parts,
        Addition(tail=formatted(record), functions={"fowler_gains": "DESIGN"}),
    ]


def harness_addition(problem: Problem, expected: Expected) -> Addition:
    orders = {name: scheme.order for name, scheme in problem.schemes.items()}
    if not orders:
        return Addition()
    fields = {"scheme_orders": "SCHEME_ORDERS"}
    own = {
        name: (list(map(float, formula.values)), list(map(float, formula.rates)))
        for name, scheme in problem.schemes.items()
        if scheme.own and (formula := scheme.multistep)
    }
    if own:
        fields["own_schemes"] = repr(own)
    if design := problem.design:
        fields["design"] = repr((design.time, design.states, bool(design.system)))
    return Addition(
        head=formatted(f"# From the order conditions.\nSCHEME_ORDERS = {orders!r}"),
        fields=fields,
        checks=(
            Check("formula", list(orders)),
            Check("order", list(orders)),
            Check("fixed_errors"),
            Check("fixed_steps_on_both_backends"),
        ),
    )
