"""The solution against SciPy's, the other backend's and the other method's."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse import csc_array

from ..core.records import Floats
from ..core.subject import Subject
from ..core.survey import COARSE, accurate, baseline, blocks, naming, survey
from ..core.verdict import Verdict, does_not_apply

MOST_CALLS = 200_000  # of the rates, over a few of our own steps


def scipy_solution(
    subject: Subject, grid: Floats, path: Floats, held: Floats, rtol: float
) -> Floats:
    """SciPy's states at every fifth time. `path` only gives the start and guesses."""
    sizes, times = survey(subject).sizes, grid[::5]
    algebraic = [row for row in subject.problem.unknowns if row < len(sizes)]

    def guessed(t: float, x: Floats) -> Floats:
        """SciPy holds algebraic variables still, so give Newton's method a nearer start."""
        x = x.copy()
        if algebraic:
            x[algebraic] = path[np.argmin(np.abs(grid - t)), algebraic]
        return x

    def jacobian(t: float, x: Floats) -> object:
        point = subject.model.solved_point(t, guessed(t, x), None, held)
        slopes = subject.problem.state_jacobian(t, *point)
        matrix = np.nan_to_num(slopes, posinf=0.0, neginf=0.0)
        return csc_array(matrix) if len(x) > 50 else matrix

    def rates(t: float, x: Floats) -> Floats:
        if next(calls, None) is None:
            raise subject.module.SolverError(t, "SciPy has stalled")
        point = subject.model.solved_point(t, guessed(t, x), None, held)
        return np.asarray(subject.problem.rates(t, *point))

    calls = iter(range(MOST_CALLS))
    options = (
        {"method": "Radau", "jac": jacobian}
        if survey(subject).method == "radau"
        else {"method": "DOP853"}
    )
    found = solve_ivp(
        rates,
        (times[0], times[-1]),
        path[0],
        t_eval=times,
        rtol=rtol,
        atol=rtol * survey(subject).floors,
        max_step=abs(times[-1] - times[0]) / (4 if rtol < COARSE else 2),
        **options,
    )
    if not found.success:
        raise subject.module.SolverError(times[0], found.message)
    points = (
        subject.model.solved_point(t, guessed(t, x), None, held)[0]
        for t, x in zip(times, found.y.T, strict=True)
    )
    return np.array(list(points))[:, : len(sizes)]


def stretches(subject: Subject, count: int) -> list[tuple[float, float]]:
    """Some runs of a few steps that have no event, evenly among the steps taken."""
    found = survey(subject)
    t = found.pilot.t[
        np.abs(found.pilot.t - subject.start) <= abs(found.end - subject.start)
    ]
    events = [event.t for event in accurate(subject, found.end).events]
    edges = sorted(
        {*t[:: 4 if len(t) > 4 * count else 1], *events, found.end},
        key=lambda s: abs(s - subject.start),
    )
    pairs = [
        (a, b)
        for a, b in pairwise(edges)
        if abs(b - a) > 1e-9 * abs(b - subject.start) + 1e3 * np.spacing(abs(b))
    ]
    return (
        [pairs[k] for k in np.unique(np.linspace(0, len(pairs) - 1, count).astype(int))]
        if pairs
        else []
    )


def check_scipy(subject: Subject, verdict: Verdict) -> None:
    """States against SciPy."""
    found, stored = survey(subject), subject.trajectories[0]
    if found.shortfall:
        verdict.leave_out(
            f"the solution beyond t = {found.end:.4g} ({found.shortfall})"
        )
    # This stands in for the stored solution where that ends early.
    many = 10 if subject.problem.unknowns or len(subject.states) > 200 else 40
    chosen = stretches(subject, many if stored.obstacle and not stored.sensitive else 3)
    shares = np.linspace(1e-3, 1 - 1e-3, 21)
    times = np.array([start + (stop - start) * shares for start, stop in chosen])
    ours = accurate(subject, times.ravel() if chosen else found.end)
    for t, x in zip(
        times,
        ours.x.reshape(len(times), -1, len(found.sizes)) if chosen else (),
        strict=True,
    ):
        # Where a switch has hysteresis, the states alone do not give its value.
        hidden = subject.problem.switches and (
            subject.problem.unknowns or subject.problem.latches
        )
        held = (
            accurate(subject, t[0]).switches
            if hidden
            else np.zeros(len(subject.problem.switches))
        )
        try:
            fine, coarse = (
                scipy_solution(subject, t, x, held, rtol) for rtol in (1e-11, 1e-9)
            )
        except subject.module.SolverError:
            continue  # SciPy has failed, or has strayed where the equations have no solution
        doubt = np.maximum.accumulate((np.abs(fine - coarse) / found.sizes).max(axis=1))
        kept = doubt < 1e-5
        verdict.compare(
            lambda k, state, at=t[::5]: f"{subject.states[state]} at t = {at[k]:.6g}",
            x[::5][kept],
            fine[kept],
            found.sizes,
            1e-7 + doubt[kept, None],
        )
    if stored.obstacle and not stored.sensitive:
        rough = accurate(subject, ours.t, COARSE)
        apart = (np.abs(rough.x - ours.x) / found.sizes).max(axis=1) > 1e-4
        if apart.any() or not verdict.count:
            reached = ours.t[np.argmax(apart)]
            verdict.leave_out(
                f"the solution beyond t = {reached:.4g} (accurate solves do not agree)"
            )


def check_agreement(
    subject: Subject, verdict: Verdict, rtol: float, **options: object
) -> None:
    ours, doubt, note = baseline(subject)
    verdict.note(note)
    other = accurate(subject, ours.t, rtol, order=ours.order, wrt=ours.wrt, **options)
    for (got, _), (expected, size) in zip(
        blocks(subject, other), blocks(subject, ours), strict=True
    ):
        verdict.compare(naming(ours), got, expected, size, 1e-7 + 30 * doubt)


def check_backends(subject: Subject, verdict: Verdict) -> None:
    """NumPy against Numba."""
    subject.require("numba")
    check_agreement(
        subject, verdict, COARSE, backend="numpy", method=survey(subject).method
    )


def check_methods(subject: Subject, verdict: Verdict) -> None:
    """Radau against DOP853."""
    if "radau" not in subject.module.METHODS or "dop853" not in subject.module.METHODS:
        does_not_apply("the module has only one of them")
    if survey(subject).method == "radau":
        does_not_apply("the model is too stiff for DOP853")
    # Compiling a second method would take longer than this whole check.
    check_agreement(subject, verdict, COARSE, method="radau", backend="numpy")
