"""Explains why a run stopped."""

from collections.abc import Mapping

import numpy as np

from ..backend.arrays import Booleans, Floats
from .layout import Layout
from .method import Method
from .problem import Problem
from .progress import (
    AMBIGUOUS,
    AT_KINK,
    AT_POLE,
    CHATTER,
    FAILED_EVENT,
    GRAZING,
    NOT_FINITE,
    ONE_SIDED,
    PILE_UP,
    PROGRESS,
    REFUSED,
    RESUMED,
    SLIDING,
    STALLED,
    STOPPED,
    TIED,
    TOO_LONG,
    UNCONVERGED,
    UNMATCHED,
    UNSOLVABLE,
    Progress,
    column_of,
)
from .tables import table_points
from .work import CHORES_OF_A_STEP, SPARE_CHORES

STEPS_OF_A_CROSSING = (
    5  # with fewer to each, the crossings are what cuts the steps short
)

AT_A_SURFACE = {
    GRAZING: "grazing: the solution meets the surface of {} at {} so flatly that a crossing is in doubt",
    SLIDING: "sliding: both sides of {} drive the solution into its surface, at {}, and the equations give no unique motion along it",
    PILE_UP: "crossings of {} pile up at {}: the time between them shrinks to nothing",
    ONE_SIDED: "the solution lies on the surface of {} at {}, so its derivative by an input that moves it off is one-sided; leave that input out of wrt",
    TIED: "the surface of {} is crossed at the same instant as another, at {}, and their order matters, so the derivative by an input that moves them apart is one-sided or infinite; leave that input out of wrt",
}
AT_A_GUARD = {
    AT_POLE: "the equations have a pole in {}, which the step from {} would cross; if the solution turns back before it, use a shorter step or a smaller atol",
    AT_KINK: "the solution passes through a kink of {} at {}, which is not located, so a sensitivity would lack its jump; write it with abs or sign, or lower the order",
}
# A time that is so many times its distance from the start has lost five digits.
FAR_ORIGIN = 1e5
# A rate times the time: such a mode is over within a few hundred roundings of it.
TOO_QUICK = 1e12


def fail_runs(runs: Floats, chosen: Booleans, status: int, failing: int) -> None:
    column_of(runs, "status")[chosen], column_of(runs, "failing")[chosen] = (
        status,
        failing,
    )


def mark_failures(problem: Problem, runs: Floats, noted: slice) -> None:
    """Fail the runs that such an event has stopped. The conditions are just before `noted`."""
    for number in problem.failures:
        holds = runs[:, noted.start - len(problem.jumps) + number] != 0
        failed = holds & (column_of(runs, "status") == STOPPED)
        fail_runs(runs, failed, FAILED_EVENT, number)


def hold_to_requirements(
    problem: Problem, t: float, inputs: Floats, runs: Floats
) -> None:
    """Fail or mark the runs that are to go on from `t`, if their `inputs` do not suit the schedules."""
    required = problem.requirements
    if required is None or (unmet := required.unmet(t, inputs)) is None:
        return
    for number in np.flatnonzero(unmet.any(axis=1)):
        own = unmet[number] & (column_of(runs, "status") <= RESUMED)
        if required.causes[number][1]:
            fail_runs(runs, own, REFUSED, int(number))
            column_of(runs, "time")[own] = t
        else:
            column_of(runs, "unmet")[own] = 1 + number


def failure_cause(
    layout: Layout, run: Floats, methods: Mapping[str, Method] | None = None
) -> str:
    """The reason, in words, for the failed status of a run that had some `methods` to choose from."""
    problem, progress = layout.problem, Progress(run)
    status = progress.status
    vector, inputs = np.split(run[PROGRESS:], [layout.starts[3]])
    state = vector[: len(problem.rows)]
    largest = np.argsort(-np.abs(state[: problem.states]))[:4]
    where = ", ".join(f"{problem.rows[k]} = {state[k]:.6g}" for k in sorted(largest))
    unknowns = ", ".join(problem.rows[k] for k in problem.unknowns[:6])
    if status in AT_A_SURFACE:
        # A problem with no switches of its own keeps their surfaces in rows.
        names = [switch.name for switch in problem.switches] or list(problem.rows)
        name = names[progress.failing]
        return AT_A_SURFACE[status].format(repr(name), where)
    if status in AT_A_GUARD:
        name = problem.guards[progress.failing][1]
        return AT_A_GUARD[status].format(repr(name), where)
    if status == FAILED_EVENT:
        return problem.jumps[progress.failing].name
    if status == REFUSED and problem.requirements:
        return problem.requirements.causes[progress.failing][0]
    if status == TOO_LONG:
        return exhaustion_cause(problem, progress, methods or {})
    if status == CHATTER:
        return (
            f"chatter: the rate of {problem.rows[progress.failing]} jumps back and forth at {where}, where no switch"
            " locates the jump, as -v/norm(v) does at rest. Round it off, as in -v/sqrt(v@v + eps^2) with eps too"
            " small to matter; or stop there with an event such as norm(v) < eps"
        )
    if not np.isfinite(state).all():
        return f"the {'new' if progress.steps else 'initial'} value of {problem.rows[np.argmin(np.isfinite(state))]} is not finite"
    if not np.isfinite(vector).all():
        return "an initial value or a reset has no finite derivative by the inputs"
    if status == UNCONVERGED:
        return f"the implicit formula has no solution near {where}; try a smaller step"
    if status == UNMATCHED:
        return "no gains match the roots at the design point; try a smaller step, or see fowler_gains"
    if status == AMBIGUOUS:
        return f"the equations have several solutions for {unknowns}; choose one with a first guess in [initial]"
    if status in (NOT_FINITE, STALLED) and (ends := table_ends(problem)):
        return f"the equations are not finite at or just beyond {where}: a table with outside = 'error' may have been left; {ends}"
    if failing := not_finite(layout, progress.time, state, inputs):
        return (
            f"{failing} is not finite at {where}: a domain error, or a division by zero"
        )
    if status == UNSOLVABLE and problem.discrete:
        return f"step {progress.time:.0f} has no solution for {unknowns} near {where}"
    if status == UNSOLVABLE:
        return (
            f"the equations cannot be solved for {unknowns} at {where}: they are singular"
            " here, have no solution, or need a better first guess in [initial]"
        )
    if status == NOT_FINITE:
        return f"the equations or their derivatives are not finite just beyond {where}: a domain error, or an overflow"
    if is_too_quick(problem, progress.time, state, inputs):
        return (
            f"the steps needed at {where} are below the resolution of the time, which is {np.spacing(abs(progress.time)):.2g}"
            " here; count the time from a nearer origin, or take the fastest part to be instant"
        )
    return (
        f"the step size fell to nothing at {where}: the solution blows up, the equations are singular here, or it"
        f" runs away faster than the time can show, which is to {np.spacing(abs(progress.time)):.2g} here"
    )


def exhaustion_cause(
    problem: Problem, progress: Progress, methods: Mapping[str, Method]
) -> str:
    """What used up `max_steps`, and what would help."""
    steps, crossings = progress.steps, progress.crossings
    short = f"{steps:,.0f} steps were not enough"
    if crossings > 1 and steps < STEPS_OF_A_CROSSING * crossings:
        name = problem.switches[progress.failing].name
        return (
            f"{short} for {crossings:,.0f} crossings, the last of {name!r}; raise max_steps if so many are"
            " meant, or else widen the gap between the thresholds that the solution chatters between"
        )
    if problem.switches and progress.chores > CHORES_OF_A_STEP * steps + SPARE_CHORES:
        return (
            f"the search for crossings used up the work that max_steps allows, within {steps + 1:,.0f} steps:"
            " a condition, or a measure's rate, varies far faster than the states; raise max_steps"
        )
    if any(method.fixed for method in methods.values()):
        return f"{short}; raise max_steps, or take a longer step"
    explicit = list(methods) == ["dop853"]
    return (
        f"{short}; raise max_steps"
        + ", or loosen rtol" * (not problem.discrete)
        + ", or use method='radau' if it is stiff" * explicit
    )


def is_too_quick(problem: Problem, t: float, state: Floats, inputs: Floats) -> bool:
    """Whether a stall comes from a mode that does not grow, but is over within a few roundings of `t`."""
    if problem.discrete or not 0 < problem.states <= 500:
        return False
    try:
        with np.errstate(all="ignore"):
            roots = np.linalg.eigvals(problem.state_jacobian(t, state, inputs))
    except np.linalg.LinAlgError:
        return False
    fastest, growth = (
        np.abs(roots).max(),
        (roots.real * np.sign(problem.span_length)).max(),
    )
    coarse = abs(t) > FAR_ORIGIN * abs(t - problem.span[0])
    return bool(coarse or (fastest * abs(t) > TOO_QUICK and growth < 0.1 * fastest))


def table_ends(problem: Problem) -> str:
    """The range of each table that cannot be read outside it."""
    data = problem.table_data
    ranges = (
        (name, table_points(data, k))
        for k, name in enumerate(problem.table_names)
        if len(data) and data[int(data[k]) + 1]
    )
    return ", and ".join(
        f"{name} covers only {x[0]:.6g} to {x[-1]:.6g}" for name, x in ranges
    )


def not_finite(layout: Layout, t: float, state: Floats, inputs: Floats) -> str:
    """Name an equation, or a needed derivative of one, that is not finite at a point."""
    problem = layout.problem
    results = problem.equations(t, state, inputs, layout.order)
    names = [*problem.rows, *(list(problem.inputs)[k] for k in layout.wrt)]
    rows = np.arange(len(state))
    tables = np.column_stack([rows, rows]), layout.first, layout.second
    for values, table in zip(results, tables, strict=True):
        for _, row, *variables in table[~np.isfinite(values[table[:, 0]])]:
            kind = (
                "equation for"
                if row in problem.unknowns
                else "next value of" if problem.discrete else "rate of"
            )
            by = " and ".join(names[k] for k in variables)
            return f"the derivative by {by} of " * bool(by) + f"the {kind} {names[row]}"
    return ""
