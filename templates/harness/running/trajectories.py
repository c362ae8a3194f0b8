"""The solution and its events against those that are stored in the harness."""

from collections.abc import Callable

import numpy as np

from ..core.records import Floats, Options, Solved, Trajectory
from ..core.subject import Subject, numbers
from ..core.survey import (
    COARSE,
    FINE,
    MOST_STEPS,
    attempt,
    fastest_rate,
    quickest_method,
    survey,
)
from ..core.verdict import Verdict

UNSETTLED = 1e-2  # a relative change, as the step is halved, that says nothing


def stored_naming(subject: Subject, stored: Trajectory) -> Callable[[int, int], str]:
    count = len(subject.states)
    t, kept = stored.path(count).t, stored.kept(count)
    changed = " with changed inputs" * bool(stored.values)
    return lambda row, k: f"{subject.states[kept[k]]} at t = {t[row]:.6g}{changed}"


def scaled_tables(subject: Subject, stored: Trajectory) -> Options:
    if stored.scale == 1:
        return {}
    own = {
        name: table
        for name, table in subject.module.TABLES.items()
        if name.isidentifier()
    }
    return {
        "tables": {
            k: (table.x, stored.scale * np.array(table.y)) for k, table in own.items()
        }
    }


def beside_stored(
    subject: Subject, stored: Trajectory, rtol: float, backend: str
) -> Solved:
    """The module's solution at the stored times, and on to a stop event."""
    count = len(subject.states)
    path, floors = stored.path(count), survey(subject).floors
    last = numbers(stored.events, 4)[-1:, 2]
    stops = (abs(last - subject.start) > abs(path.t[-1] - subject.start)).any()
    solution, failure = attempt(
        subject,
        t=[*path.t, *[subject.span[1]] * bool(stops)],
        values=stored.values,
        method=quickest_method(subject, backend),
        rtol=rtol,
        atol=rtol * floors,
        backend=backend,
        max_steps=10 * MOST_STEPS,
        **scaled_tables(subject, stored),
    )
    # A module may rightly refuse what the stored solution passes over, such as grazing.
    if failure and not (stored.values or survey(subject).failure):
        raise AssertionError(f"the equations have a solution, but the module {failure}")
    return solution


def check_stored_events(
    subject: Subject,
    verdict: Verdict,
    stored: Trajectory,
    solution: Solved,
    doubt: float,
) -> None:
    length = abs(solution.t[-1] - subject.start) or 1.0
    allowed = 1e-8 + 10 * doubt
    named = subject.declared.events[sum(jump.beta for jump in subject.problem.jumps) :]
    events = [event for event in solution.events if event.kind in ("event", "stop")]
    listed = numbers(stored.events, 4)
    for before, number, t, own in listed.tolist():
        what, (name, _, stop) = f"event {int(before) + 1}", named[int(number)]
        # Events at one time may be listed in any order.
        near = [
            e
            for e in events[max(0, int(before) - len(named) + 1) :][
                : 2 * len(named) - 1
            ]
            if e.name == name
        ]
        verdict.same(
            f"whether {what}, {name!r} at t = {t:.6g}, is listed", bool(near), True
        )
        found = min(near, key=lambda event: abs(event.t - t))
        verdict.compare(
            f"the time of {what}", found.t, t, length, allowed + 3 * own / length
        )
        verdict.same(f"the kind of {what}", found.kind, "stop" if stop else "event")
    if not stored.values:
        count = int(listed[-1, 0]) + 1 if len(listed) else 0
        verdict.same("the count of events", len(events), count)
    logged = np.array(
        [
            np.inf,
            *(e.t for e in solution.events if e.kind in ("switch", "stick", "slip")),
        ]
    )
    for t in numbers(stored.crossings, 1)[:, 0]:
        nearest = logged[np.argmin(np.abs(logged - t))]
        verdict.compare("the time of a switch", nearest, t, length, 1e-6 + allowed)


def check_stop(
    subject: Subject,
    verdict: Verdict,
    stored: Trajectory,
    solution: Solved,
    doubt: float,
) -> None:
    """The last row of a solution that an event stops."""
    columns, expected, own = numbers(stored.last_states, 3).T
    kept = columns.astype(int)
    sizes = np.maximum(survey(subject).sizes[kept], np.abs(expected))
    verdict.compare(
        lambda k: f"{subject.states[kept[k]]} at the stop",
        solution.x[-1, kept],
        expected,
        sizes,
        1e-8 + 10 * doubt + 3 * own / sizes,
    )


def check_trajectory(subject: Subject, verdict: Verdict, backend: str) -> None:
    """States and events against the stored solution."""
    subject.require(backend)
    count = len(subject.states)
    for stored in subject.trajectories:
        (t, doubt, x, sizes), kept = stored.path(count), stored.kept(count)
        if not len(t):
            continue
        fine = beside_stored(subject, stored, FINE, backend)
        rows = int(np.isin(t, fine.t).sum())
        if not (stored.values or survey(subject).failure):
            verdict.same(f"the count of outputs up to t = {t[-1]:.6g}", rows, len(t))
        got, x, sizes = fine.x[:rows, kept], x[:rows], sizes[:rows]
        allowed = 1e-8 + doubt[:rows, None]
        if not (np.abs(got - x) <= allowed * sizes).all():
            # The module's own error may grow too, as its distance from a rougher solve shows.
            rough = beside_stored(subject, stored, COARSE, backend).x[:rows, kept]
            own = (np.abs(rough - got[: len(rough)]) / sizes[: len(rough)]).max(axis=1)
            allowed[: len(own), 0] += np.minimum(np.maximum.accumulate(own), 1e-4)
        verdict.compare(stored_naming(subject, stored), got, x, sizes, allowed)
        if rows == len(t):
            check_stored_events(subject, verdict, stored, fine, float(allowed.max()))
            if stored.last_states:
                check_stop(subject, verdict, stored, fine, float(allowed.max()))
    if obstacle := subject.trajectories[0].obstacle:
        t = subject.trajectories[0].path(count).t
        verdict.note(f"it ends at t = {[subject.start, *t][-1]:.4g}, as {obstacle}")


def refined(subject: Subject, stored: Trajectory) -> tuple[Floats, Floats, float]:
    """The states as the step is halved, their last changes at each time, and the last step."""
    t, _, x, sizes = stored.path(len(subject.states))
    kept, found = stored.kept(len(subject.states)), [np.full(x.shape, np.nan)] * 2
    for count in 2 ** np.arange(5, 16):
        step = (t[-1] - subject.start) / count
        reached = attempt(
            subject,
            t=t,
            values=stored.values,
            step=step,
            **scaled_tables(subject, stored),
        )[0].x[:, kept]
        found.append(np.vstack([reached, found[0][len(reached) :]]))
        with np.errstate(all="ignore"):
            changes = (np.abs(np.diff(found[-3:], axis=0)) / sizes).max(axis=(0, 2))
            changes = np.maximum.accumulate(np.nan_to_num(changes, nan=np.inf))
            errors = (np.abs(found[-1] - x) / sizes).max(axis=1)
        # A long step can damp a motion to nothing, which would also look settled.
        enough = 1e-6 if count < 1000 else 1e-3 if count < 4000 else UNSETTLED
        if changes[-1] < enough and (errors < 1e-8 + 3 * changes).all():
            break
        if stored.values and count > 1000:
            break
    return found[-1], changes, step


def check_trajectory_refined(subject: Subject, verdict: Verdict) -> None:
    """States against the stored solution, as the step shrinks."""
    count, reached = len(subject.states), subject.start
    for stored in subject.trajectories:
        t, doubt, x, sizes = stored.path(count)
        if not len(t):
            continue
        got, changes, step = refined(subject, stored)
        allowed = (1e-8 + doubt + 3 * changes)[:, None]
        kept = changes < UNSETTLED
        wrong = kept & (np.abs(got - x) > allowed * sizes).any(axis=1)
        if wrong.any() and not stored.columns:
            rate = max(map(fastest_rate, [subject] * len(t), t, x))
            kept &= ~wrong | (rate**2 * np.abs(step * (t - subject.start)) < 1)
        rows = int(np.argmin([*kept, False]))
        parts = (part[:rows] for part in (got, x, sizes, allowed))
        verdict.compare(stored_naming(subject, stored), *parts)
        if not stored.values:
            reached = [subject.start, *t][rows]
            why = (
                "the steps tried leave them unsettled"
                if rows < len(t)
                else stored.obstacle
            )
            if why:
                verdict.leave_out(f"the states beyond t = {reached:.4g} ({why})")
    if not len(subject.trajectories[0].path(count).t):
        verdict.leave_out(f"the states ({subject.trajectories[0].obstacle})")
