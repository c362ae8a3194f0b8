"""Explains why a run stopped."""

import numpy as np

from .evaluation import evaluate
from .generated import INPUTS
from .layout import Layout
from .problem import Floats
from .system import (
    AMBIGUOUS,
    NOT_FINITE,
    PROGRESS,
    STATUS,
    STEPS,
    TIME,
    TOO_LONG,
    UNSOLVABLE,
)


def failure_cause(layout: Layout, run: Floats, inputs: Floats) -> str:
    """The reason, in words, for a run's failed status."""
    problem, status = layout.problem, run[STATUS]
    vector = run[PROGRESS:]
    state = vector[: len(problem.rows)]
    largest = np.argsort(-np.abs(state[: problem.states]))[:4]
    where = ", ".join(f"{problem.rows[k]} = {state[k]:.6g}" for k in sorted(largest))
    unknowns = ", ".join(problem.rows[k] for k in problem.unknowns[:6])
    if status == TOO_LONG:
        return f"{run[STEPS]:,.0f} steps were not enough; raise max_steps, or use method='radau' if it is stiff"
    if not np.isfinite(state).all():
        return f"the initial value of {problem.rows[np.argmin(np.isfinite(state))]} is not finite"
    if not np.isfinite(vector).all():
        return "an initial value has no finite derivative by the inputs"
    if status == AMBIGUOUS:
        return f"the equations have several solutions for {unknowns}; choose one with a first guess in [initial]"
    if culprit := not_finite(layout, run[TIME], state, inputs):
        return (
            f"{culprit} is not finite at {where}: a domain error, or a division by zero"
        )
    if status == UNSOLVABLE:
        return (
            f"the equations cannot be solved for {unknowns} at {where}: they are singular"
            " here, have no solution, or need a better first guess in [initial]"
        )
    if status == NOT_FINITE:
        return f"the equations or their derivatives are not finite just beyond {where}: a domain error, or an overflow"
    return f"the step size fell to nothing at {where}: the solution blows up, or the equations are singular here"


def not_finite(layout: Layout, t: float, state: Floats, inputs: Floats) -> str:
    """Name an equation, or a needed derivative of one, that is not finite at a point."""
    problem = layout.problem
    results = evaluate(problem.equations, t, state, inputs, layout.order)
    names = [*problem.rows, *(list(INPUTS)[k] for k in layout.wrt)]
    rows = np.arange(len(state))
    tables = np.column_stack([rows, rows]), layout.first, layout.second
    for values, table in zip(results, tables, strict=True):
        for _, row, *variables in table[~np.isfinite(values[table[:, 0]])]:
            kind = "equation for" if row in problem.unknowns else "rate of"
            by = " and ".join(names[k] for k in variables)
            return f"the derivative by {by} of " * bool(by) + f"the {kind} {names[row]}"
    return ""
