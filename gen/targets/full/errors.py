"""What a module and its harness need for the transition matrix and the error budget."""

from ...ir import Expected, Problem
from .addition import Addition, Check
from .methods import weights_text
from .text import formatted

# Their steps depend on the latest states alone.
ONE_STEP = (
    *("euler", "rk4", "theta", "exponential", "fowler"),
    *("energy-a", "energy-b", "energy-c"),
)


def followed_schemes(problem: Problem) -> dict[str, str]:
    """The methods that rounding can be followed through, with the source of any weights."""
    found = {"iterate": "None"} if problem.discrete else {}
    for name in problem.fixed_step:
        scheme = problem.schemes.get(name)
        if scheme and (formula := scheme.multistep) and name != "theta":
            found[name] = (
                f"({weights_text(formula.values)}, {weights_text(formula.rates)})"
            )
        elif name in ONE_STEP:
            found[name] = "None"
    return found


def digital_text(problem: Problem) -> str:
    """The source of the record for truncation and rounding, if the model runs in steps."""
    if not (problem.discrete or problem.fixed_step):
        return ""
    schemes = ", ".join(f"{k!r}: {x}" for k, x in followed_schemes(problem).items())
    truncation = ", truncation_biases" * (not problem.discrete)
    return formatted(f"DIGITAL = Digital({{{schemes}}}{truncation})")


def module_addition(problem: Problem) -> Addition:
    if not problem.order:
        return Addition()
    if "budget" in problem.omit:
        return Addition(functions={"transition": "MODEL"})
    fields = {"noise": "noise_effects"} if problem.errors_of("noise") else {}
    if problem.lags or any(s.kind != "beta" for s in problem.system.switches):
        fields["gaps"] = "SurfaceGaps"
    digital = digital_text(problem)
    owner = "(MODEL, DIGITAL)" if digital else "MODEL"
    return Addition(
        tail=digital,
        fields=fields,
        functions={"transition": "MODEL", "error_budget": owner},
        public=("ERRORS", "Budget", "BudgetWarning", "QuantityBudget"),
    )


def harness_addition(problem: Problem, expected: Expected) -> Addition:
    budget = bool(problem.order) and "budget" not in problem.omit
    applies = {
        "transition": not problem.needs_step,
        "error_estimate": not problem.needs_step,
        "budget": budget and bool(problem.errors) and not problem.needs_step,
        "covariance": budget and bool(problem.inputs),
    }
    checks = [Check(name) for name in applies if applies[name]]
    stepped = {"truncation": problem.fixed_step, "rounding": followed_schemes(problem)}
    checks += [
        Check(k, list(names)) for k, names in stepped.items() if budget and names
    ]
    return Addition(checks=tuple(checks))
