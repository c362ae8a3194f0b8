"""What starts from a given state: x0, events at the call, the linear model and the steady state."""

import numpy as np
import pytest

from ..core.records import Floats, Point
from ..core.subject import Subject
from ..core.survey import MOST_DENSE, attempt, naming, switches_at
from ..core.trial import trial
from ..core.verdict import InapplicableError, Verdict, does_not_apply


def plain_parameters(subject: Subject) -> list[str]:
    """Those that are not 0, and that no event sets."""
    held = {name.partition("(")[0] for name in subject.declared.hidden}
    names = (
        name
        for name in subject.module.DEFAULT_WRT
        if name not in subject.declared.errors
    )
    return [name for name in names if subject.inputs[name] and name not in held]


def check_schedule(subject: Subject, verdict: Verdict) -> None:
    """x0, and events given at the call, against a solve that starts again."""
    base, options, sizes, doubt = trial(subject)
    module = subject.module
    problem = subject.problem
    count = len(subject.declared.states)
    free = [row for row in problem.free_rows if row < count]
    apart = np.flatnonzero(np.diff(base.t))
    if not free or not len(apart):
        does_not_apply("no state has a rate, or there is only one step")
    first = apart[np.argmax(apart > 0)]
    tau, t, row = base.t[first], base.t[first + 1 : first + 2], free[-1]
    x, kick = base.x[first].copy(), 1e-5 * sizes[row]
    if problem.switches and problem.unknowns:  # a switch may have hysteresis
        try:
            again = subject.model.restarted(tau, x, t, {}, 0, **options).x[-1]
        except module.SolverError:
            again = np.full(len(x), np.nan)
        if not (np.abs(again - base.x[first + 1]) <= (1e-8 + 10 * doubt) * sizes).all():
            pytest.skip("a solve cannot start again from the states alone")
    x[row] += kick
    values = {
        name: subject.inputs[name] * (1 + 1e-5)
        for name in plain_parameters(subject)[:1]
    }
    values = {} if problem.is_located or subject.needs_step else values
    event = {"at": tau, "add": {subject.states[row]: kick}, "set": values}
    got, failure = attempt(subject, t=[tau, *t], events=[event], **options)
    try:
        expected = subject.model.restarted(tau, x, t, values, 0, **options)
    except module.SolverError:
        pytest.skip("the changed state cannot be solved")
    if failure:
        raise AssertionError(f"with an event at the call, the module {failure}")
    allowed = (
        1e-8
        + 10 * doubt
        + 1e-4 * (subject.needs_step and module.METHODS[got.stats["method"]].steps > 1)
    )
    if not problem.constraints:  # they take up part of a kick
        verdict.compare(
            "the state at an event", got.x[0, row], x[row], sizes[row], allowed
        )
    verdict.compare(
        lambda k: naming(got)(1, k), got.x[-1], expected.x[-1], sizes, allowed
    )
    verdict.same("whether the event is listed", tau in [e.t for e in got.events], True)
    starts = {f"{subject.states[k]}(0)": x[k] for k in free}
    named, whole = (
        attempt(subject, t=subject.start, **own, **options)[0].x
        for own in ({"values": starts}, {"x0": x[:count]})
    )
    verdict.compare(
        "a state from x0", whole[:, free], named[:, free], sizes[free], 1e-12
    )


def check_linearize(subject: Subject, verdict: Verdict) -> None:
    """The linear model against differences."""
    base = trial(subject).solution
    skips = []
    for row in np.roll(np.arange(len(base.t)), -2):
        try:
            return compare_linear_model(subject, verdict, base.t[row], base.x[row])
        except pytest.skip.Exception as skip:
            skips.append(skip)
    raise min(skips, key=lambda skip: isinstance(skip, InapplicableError))


def compare_linear_model(
    subject: Subject, verdict: Verdict, t: float, x: Floats
) -> None:
    sizes, count = trial(subject).sizes, len(subject.declared.states)
    free = [k for k in subject.problem.free_rows if k < count]
    inputs = plain_parameters(subject)[:3]
    if np.any(switches_at(subject, t)):
        does_not_apply("the points tried are stuck on a surface")
    try:
        found = subject.module.linearize(t, x, inputs=inputs)
    except subject.module.SolverError as error:
        does_not_apply(f"there is none at the points tried: {error.cause}")
    verdict.same("its states", found.states, tuple(subject.states[k] for k in free))
    direction = np.zeros(len(x))
    direction[free] = (np.abs(x) + 1e-3 * sizes)[free] * (
        1 + 0.4 * np.cos(2.4 * np.arange(len(free)))
    )
    pushes = np.array([subject.inputs[name] for name in inputs]) * (
        0.7 + 0.2 * np.arange(len(inputs))
    )

    def moved(delta: float) -> Floats:
        values: Point = {
            k: subject.inputs[k] + delta * u
            for k, u in zip(inputs, pushes, strict=True)
        }
        point = subject.model.solved_point(t, x + delta * direction, values)
        outputs = (
            subject.model.outputs.program(t, *point, 0)[0]
            if subject.model.outputs
            else point[0][:count]
        )
        return np.concatenate([subject.problem.rates(t, *point)[free], outputs])

    matrix = np.block([[found.A, found.B], [found.C, found.D]])
    change = np.append(direction[free], pushes)
    try:
        tries = np.array([(moved(h) - moved(-h)) / (2 * h) for h in (1e-4, 1e-6, 1e-8)])
    except subject.module.SolverError:
        pytest.skip("the point tried is at the edge of the equations' domain")
    got = matrix @ change
    nearest = np.choose(
        np.nan_to_num(np.abs(tries - got), nan=np.inf).argmin(axis=0), tries
    )
    size = np.abs(matrix) @ np.abs(change) + np.abs(moved(0.0))
    size += 1e-9 * size.max(initial=0) + 1e-6 * np.abs(direction).max(initial=0) / abs(
        subject.span[1] - subject.start
    )
    labels = [*(f"the rate of {name}" for name in found.states), *found.outputs]
    verdict.compare(
        lambda k: f"the change of {labels[k]}", got, nearest, size + 1e-290, 1e-5
    )


def check_steady_state(subject: Subject, verdict: Verdict) -> None:
    """The steady state against the rates there, and against a changed input."""
    module = subject.module
    problem = subject.problem
    count = len(subject.declared.states)
    if problem.forced or problem.is_located or subject.needs_step:
        does_not_apply(
            "it is for a model with no input in time and no event, solved adaptively"
        )
    if count > MOST_DENSE:
        pytest.skip("the model has too many states")
    wrt, sizes = plain_parameters(subject)[:1], trial(subject).sizes[:count]
    options = {"backend": "numpy", "max_steps": 400, "rtol": 1e-8, "atol": 1e-9 * sizes}
    try:
        rest = module.steady_state(None, min(subject.order, len(wrt)), wrt, **options)
        ends = [
            module.steady_state(
                {k: subject.inputs[k] * (1 + h) for k in wrt}, **options
            )
            for h in (1e-3, -1e-3)
        ]
    except module.SolverError:
        does_not_apply("the solution does not soon come to rest")
    later = attempt(
        subject,
        t=2 * rest.t - subject.start,
        method=rest.solution.stats["method"],
        **options | {"max_steps": 4000},
    )[0]
    if len(later.t):
        verdict.compare(
            lambda k: f"{subject.states[k]} at rest",
            rest.x,
            later.x[-1, :count],
            sizes,
            1e-5,
        )
    free = [row for row in problem.free_rows if row < count]
    slopes = np.nan_to_num(
        problem.state_jacobian(
            rest.t, *subject.model.solved_point(rest.t, rest.x, None)
        )
    )
    if not (problem.switches or problem.constraints):
        own = slopes[np.ix_(free, free)]
        verdict.compare(
            "the sum of the eigenvalues",
            rest.eigenvalues.sum().real,
            own.trace(),
            np.abs(own).sum() or 1.0,
            1e-9,
        )
    bend = np.abs(ends[0].x + ends[1].x - 2 * rest.x)
    if rest.wrt and (bend < 1e-4 * sizes).all():
        got = rest.dx[:, 0] * subject.inputs[wrt[0]]
        change = (ends[0].x - ends[1].x) / 2e-3
        size = sizes + np.abs(got)
        verdict.compare(
            lambda k: f"d{subject.states[k]}/d{wrt[0]} at rest",
            got,
            change,
            size,
            1e-3 + 1e3 * bend / size,
        )
    if not verdict.count:
        does_not_apply("the solution does not soon come to rest")
