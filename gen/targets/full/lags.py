"""What a module and its harness need for lambda errors."""

from ...ir import Expected, Problem
from ...ir.problem import Orders
from .addition import BACKENDS, Addition, Check, merged
from .functions import program_addition
from .points import point_function
from .system import system_addition
from .text import render

PUBLIC = ("LAGS", "LagModes", "LagError", "LagWarning")


def module_addition(problem: Problem) -> Addition:
    """Each problem that the lags make, and the code that solves and analyses them."""
    if not (lags := problem.lags):
        return Addition()
    systems = {
        f"lagged{k + 1}_" if k else "lagged_": x for k, x in enumerate(lags.systems)
    }
    parts = [
        system_addition(problem, x.system, prefix, ideal="False")
        for prefix, x in systems.items()
    ]
    parts += (
        [system_addition(problem, lags.starter, "starting_")] if lags.starter else []
    )
    parts.append(program_addition("lag_residuals", lags.residuals))
    fields = {
        "lags": "LAGS",
        "lag_starts": repr(tuple(f"{state}(0)" for state in lags.states)),
        "jets": repr(lags.residuals.rows),
        "orders": _orders_text(lags.orders),
        "residuals": "LAG_RESIDUALS",
        "starter": "STARTING_PROBLEM" if lags.starter else "None",
        "perturbed_systems": "PERTURBED_SYSTEMS",
        "branches": "warn_of_branches",
    }
    own = Addition(
        tail=render("lags.py.jinja", systems=systems, orders_text=_orders_text),
        fields=fields,
        functions={"lag_modes": "MODEL", "lag_error": "MODEL"},
        public=PUBLIC,
    )
    return merged([*parts, own])


def _orders_text(found: Orders) -> str:
    orders, lost = list(found.orders), found.constraints
    return f"Orders({orders}{f', constraints={lost}' * bool(lost)})"


def harness_addition(problem: Problem, expected: Expected) -> Addition:
    if not (problem.lags and expected.lagged_residuals):
        return Addition()
    summary = "Each equation's left side minus its right, with the lags in place."
    starts = (f"{state}(0)" for state in problem.lags.states)
    head = render(
        "lags_harness.py.jinja",
        sizes={name: problem.errors[name].size for name in problem.errors_of("lambda")},
        ideal=[name for name in starts if problem.starts[name] is None],
        exact=expected.lagged_exact,
        residuals=point_function(
            "written_residuals", summary, expected.lagged_residuals
        ),
    )
    names = [
        "lag_sizes",
        "ideal_starts",
        *["lagged_exact"] * bool(expected.lagged_exact),
    ]
    checks = (
        *map(Check, ("lag_roots", "machine_equations", "machine_start")),
        Check("machine_sensitivities", BACKENDS),
        *map(Check, ["lag_error", *["lagged_forms"] * bool(expected.lagged_exact)]),
    )
    fields = {name: name.upper() for name in names} | {
        "written_residuals": "written_residuals"
    }
    return Addition(head=head, fields=fields, checks=checks)
