"""Writes a model's own part of its harness: what is expected, and which checks to run."""

from ...ir import Expected, Problem
from .addition import BACKENDS, Addition, Check, merged
from .expected import declared_addition, sample_rows, solution_addition
from .layouts import Draft
from .module import TOPICS, origin
from .package import offered_names, read_file
from .points import point_function
from .text import formatted, render


def harness_draft(problem: Problem, expected: Expected) -> Draft:
    """The model's own part of the tests of its solver."""
    whole = merged(
        [
            declared_addition(problem, expected),
            _functions(problem),
            solution_addition(expected),
            _core(problem, expected),
            _constraints(expected),
            *(topic.harness_addition(problem, expected) for topic in TOPICS),
        ]
    )
    samples = {key: list(sample_rows(found)) for key, found in expected.samples.items()}
    head = render(
        "harness_head.py.jinja",
        expected=expected,
        invariants=expected.invariants
        and point_function("invariants", "From [invariants].", *expected.invariants),
        samples=samples,
        repeats=any(":" in rows for rows in samples.values()),
    )
    titles = {check.name: _title(f"check_{check.name}") for check in whole.checks}
    tail = render("harness_tail.py.jinja", problem=problem, whole=whole, titles=titles)
    return Draft(
        "harness",
        lambda layout: render(
            "harness_docstring.py.jinja",
            problem=problem,
            origin=origin(problem, layout),
        ),
        head="\n\n".join(filter(None, (head, whole.head))),
        tail=f"{whole.tail}\n{tail}",
    )


def _functions(problem: Problem) -> Addition:
    """The checks of the model's functions."""
    orders = range(1, max(problem.direct_order, 1) + 1)
    checks = Check("equations"), Check("derivatives", orders), Check("initial_values")
    return Addition(
        checks=checks + (Check("surfaces"),) * bool(problem.system.switches)
    )


def _core(problem: Problem, expected: Expected) -> Addition:
    """The checks of `solve` and its kin, and of what the model file claims."""
    orders = range(1, problem.direct_order + 1)
    varied = bool(orders and problem.inputs)
    shared = [*[Check("whole_span")] * varied, Check("rhs"), Check("solve")]
    if problem.needs_step:
        checks = [Check("trajectory_refined"), *shared, *[Check("responses")] * varied]
        return Addition(checks=tuple(checks))
    checks = [Check("trajectory", BACKENDS)]
    if not problem.discrete:
        checks += map(Check, ("scipy", "backends", "methods", "coefficients"))
        checks += [Check("no_crossing_is_missed")] * bool(problem.system.switches)
    checks += [*[Check("deltas", orders)] * varied, *shared]
    claims = {"exact": "EXACT", "reference": "REFERENCE", "invariants": "invariants"}
    claims = {key: source for key, source in claims.items() if getattr(expected, key)}
    checks += [Check(key, BACKENDS) for key in claims]
    return Addition(fields=claims, checks=tuple(checks))


def _constraints(expected: Expected) -> Addition:
    """For a model whose index was reduced."""
    if not expected.constraints:
        return Addition()
    summary = "Each equation's left side minus its right, as it was written."
    return Addition(
        head=formatted(
            point_function("original_residuals", summary, expected.constraints)
        ),
        fields={"original_residuals": "original_residuals"},
        checks=(Check("original_equations"),),
    )


def _title(function: str) -> str:
    file = read_file("harness", offered_names("harness")[function])
    return file.defining(function)[0].docstring.splitlines()[0]
