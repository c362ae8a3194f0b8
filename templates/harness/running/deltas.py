"""Delta tests: change one input, solve again, and compare with the sensitivities."""

from functools import cache

import numpy as np

from ..core.records import Floats, Happened, Options, Solved
from ..core.subject import Subject
from ..core.survey import accurate, baseline, blocks, naming, survey
from ..core.verdict import Verdict, does_not_apply


@cache
def moved(subject: Subject, name: str, delta: float) -> Solved | None:
    """The states and first derivatives with one input changed, or None."""
    base = baseline(subject).solution
    value = subject.inputs[name]
    options: Options = {"order": base.order - 1, "wrt": base.wrt}
    if np.isnan(value):
        # Overriding an initial value would cut its tie to the parameters.
        value = subject.module.solve(subject.start)[name.removesuffix("(0)")][0]
        options["order"] = 0
    try:
        found = accurate(subject, base.t, values={name: value + delta}, **options)
    except subject.module.SolverError:
        return None
    # A difference means nothing if the change has moved an event past an output time.
    jumps = (
        [
            event.t
            for event in solution.events
            if abs(event.t - subject.start) > abs(base.t[0] - subject.start) / 2
        ]
        for solution in (base, found)
    )
    passed = [np.searchsorted(sorted(times), base.t).tolist() for times in jumps]
    return found if np.array_equal(found.t, base.t) and passed[0] == passed[1] else None


def difference(subject: Subject, name: str, delta: float, order: int) -> Floats | None:
    """A difference of second order: central, or one-sided at the edge of the domain."""
    formulas = ({1: 0.5, -1: -0.5}, {0: -1.5, 1: 2, 2: -0.5}, {0: 1.5, -1: -2, -2: 0.5})
    for formula in formulas:
        solutions = [moved(subject, name, k * delta) for k in formula]
        values = [found.x if order == 1 else found.dx for found in solutions if found]
        if len(values) == len(formula):
            return np.tensordot(list(formula.values()), values, 1) / delta
    return None


def check_event_slopes(subject: Subject, verdict: Verdict) -> None:
    """Each event's `dt` against the change of its time."""
    base, doubt, _ = baseline(subject)
    length = abs(base.t[-1] - subject.start)
    # One at the very start can move only one way.
    inner = [e for e in base.events if abs(e.t - subject.start) > 1e-3 * length]
    for column, name in enumerate(base.wrt if inner else ()):
        got = np.array([event.dt[name] for event in inner])
        reach = blocks(subject, base)[1][1][0, column] / survey(subject).sizes[0]
        reach += np.abs(got).max() / length
        given, tries = np.fmax(abs(subject.inputs[name]), 0), []
        coarser = None
        for share in (1e-3, 1e-4, 1e-5, 1e-6):
            delta = share * min(
                1 / reach, 10 * given or 20 * max(1, survey(subject).sizes.max())
            )
            up, down = (moved(subject, name, way * delta) for way in (1, -1))
            if not (up and down):
                coarser = None
                continue
            slopes = (event_times(up, inner) - event_times(down, inner)) / (2 * delta)
            noise = (1e-10 + doubt) * length + 10 * np.spacing(abs(subject.start))
            allowed = 1e-4 + noise / (delta * reach * length)
            # With no second derivative, as by the speed of a block at rest, the error is of first order.
            limits: list[Floats] = (
                [] if coarser is None else [(10 * slopes - coarser) / 9]
            )
            tries += [
                (np.abs(x - got).max() / allowed, x, allowed) for x in (slopes, *limits)
            ]
            coarser = slopes
            if any(found[0] < reach * length for found in tries):
                break
        if tries:
            _, slopes, allowed = min(tries, key=lambda found: found[0])
            what = [f"dt[{name!r}] of {e.name!r} at t = {e.t:.6g}" for e in inner]
            verdict.compare(what.__getitem__, got, slopes, reach * length, allowed)


def event_times(solution: Solved, events: list[Happened]) -> Floats:
    """The time of the nearest event of the same name as each."""
    times: dict[str, list[float]] = {}
    for event in solution.events:
        times.setdefault(event.name, []).append(event.t)
    choices = (np.array(times.get(event.name, [np.nan])) for event in events)
    return np.array(
        [t[np.argmin(np.abs(t - e.t))] for t, e in zip(choices, events, strict=True)]
    )


def check_deltas(subject: Subject, verdict: Verdict, order: int) -> None:
    """Sensitivities against changed inputs."""
    base, doubt, note = baseline(subject)
    verdict.note(note)
    found = blocks(subject, base)
    for column, name in enumerate(base.wrt):
        given = subject.inputs[name]
        if order == 2 and np.isnan(given):
            continue
        reach = found[1][1][0, column] / found[0][1][0]
        delta = min(1e-3 / reach, 0.02 * (np.fmax(abs(given), 0) or np.inf))
        delta = (
            delta
            if given and not np.isnan(given)
            else min(delta, 0.02 * max(1, found[0][1].max()))
        )
        got, size = (part[..., column] for part in found[order])
        best = None
        # Shrink the change until the difference agrees, or would be too noisy to tell.
        for _ in range(6):
            estimate = difference(subject, name, delta, order)
            if estimate is not None:
                error = np.abs(got - estimate) / size
                noise = (1e-10 + doubt / 10) * found[order - 1][1]
                allowed = 1e-5 + noise / (delta * size)
                if best and error.max() > best[0] / 4 and np.median(allowed) > 1e-3:
                    break
                best = error.max(), estimate, allowed
                if (error <= allowed).all():
                    break
            delta /= 10
        if best is None:
            verdict.leave_out(
                f"the sensitivities to {name} (no change of it can be solved)"
            )
            continue
        verdict.compare(
            lambda *at, k=column: naming(base)(*at, k), got, best[1], size, best[2]
        )
    if order == 1:
        check_event_slopes(subject, verdict)
    if not verdict.count:
        does_not_apply(note or "no input can be changed by itself")
