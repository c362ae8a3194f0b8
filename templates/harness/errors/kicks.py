"""Noise is many small kicks. This sums their first and second effects, by quadrature."""

from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..core.records import Floats, Happened, Point, Solved
from ..core.subject import Subject
from ..core.survey import fastest_rate, on_steps, survey

KICKED_STEPS = 40  # the cost of the sum grows as their square


def solved_as_built(
    subject: Subject,
    t: ArrayLike,
    values: Point,
    rtol: float = 1e-11,
    **options: object,
) -> Solved:
    """An accurate solve at some values, which may set lags."""
    lagged = any(values.get(name) for name in subject.model.lags)
    method = "auto" if lagged else survey(subject).method
    atol = rtol * survey(subject).sizes
    return cast(
        Solved,
        subject.module.solve(t, values, method=method, rtol=rtol, atol=atol, **options),
    )


def kick_times(subject: Subject, t: Floats, known: Point) -> Floats:
    """The times `t`, or three earlier ones if those lie too many steps on."""
    steps = solved_as_built(subject, t[-1], known, 1e-8).stats["steps"]
    if steps <= KICKED_STEPS:
        return t
    shares = np.array([0.2713, 0.6173, 0.9871]) * KICKED_STEPS / steps
    return np.asarray(
        on_steps(subject, subject.start + (t[-1] - subject.start) * shares)
    )


def kick_nodes(subject: Subject, t: Floats, path: Solved) -> tuple[Floats, Floats]:
    """The times of the kicks, and their weights."""
    if subject.problem.discrete:
        times = np.arange(subject.start + 1, t[-1] + 1)
        return times, np.ones(len(times))

    def ordered(edges: set[float]) -> list[tuple[float, float]]:
        return list(pairwise(sorted(edges, key=lambda s: abs(s - subject.start))))

    # A stiff model remembers only the last moments before a time, or before an event.
    edges = {subject.start, *t, *(event.t for event in path.events)}
    stiff = "radau" in path.stats["method"]
    # A mode that is only fairly fast needs a few layers too.
    turns = abs(t[-1] - subject.start) * fastest_rate(subject, path.t[-1], path.x[-1])
    depth = 2 + int(np.clip(np.log(turns / 20 + 1e-9) / np.log(4), 0, 4))
    layers = 4.0 ** -np.arange(1, 16 if stiff else depth)
    if path.machine is not None and survey(subject).method != "radau":
        layers = layers[:5]
    edges |= {b - (b - a) * k for a, b in ordered(edges) for k in layers}
    nodes, unit = np.polynomial.legendre.leggauss(6 if stiff else 8)
    pieces = np.array(ordered(edges))
    times = pieces[:, :1] + np.diff(pieces) * (nodes + 1) / 2
    return times.ravel(), (np.abs(np.diff(pieces)) * unit / 2).ravel()


def restarted_from(
    subject: Subject,
    path: Solved,
    k: int,
    t: Floats,
    known: Point,
    kicked: list[str],
    order: int,
) -> Solved:
    """The perturbed system's solution from the k-th point of a path, with derivatives by some states."""
    whole, start = path.machine or path, path.t[k]
    values = known | {
        f"{name}(0)": x
        for name, x in zip(whole.states, whole.x[k], strict=True)
        if f"{name}(0)" in subject.inputs
    }
    for event in path.events:
        if event.kind == "beta" and abs(event.t - subject.start) <= abs(
            start - subject.start
        ):
            values[event.name] = 0.0
    wrt = [f"{name}(0)" for name in kicked]
    return solved_as_built(subject, t, values, 1e-7, start=start, order=order, wrt=wrt)


def recrossing_bias(
    subject: Subject, state: str, t: Floats, known: Point, events: Sequence[Happened]
) -> Floats:
    """What kicks on a switch itself add, where a kick's effect has a kink.

    That is half the change in the effect's slope, times the time spent at the surface
    for each unit of the kick: the crossing's own shift, at the speed beyond it.
    """
    bias = np.zeros((len(t), len(subject.states)))
    margin = 1e-9 * (t[-1] - subject.start)
    for time, together in groupby(events, lambda event: event.t):
        later = (t - time - margin) / margin > 0
        at_start = abs(time - subject.start) < 10 * abs(margin)
        if (
            at_start
            or not later.any()
            or any(event.kind != "switch" for event in together)
        ):
            continue
        path = solved_as_built(subject, [time - margin, time + margin], known)
        whole = path.machine or path
        if path.machine is None:
            inputs = subject.model.solved_point(
                path.t[0], path.x[0], known, path.switches
            )[1]
            if (
                inputs[len(subject.inputs) :][: len(path.switches)] == path.switches
            ).all():
                continue  # with hysteresis there is no way back
        fixed = [] if path.machine else subject.problem.unknowns
        rows = [
            k
            for k, x in enumerate(whole.states)
            if f"{x}(0)" in subject.inputs and k not in fixed
        ]
        across = restarted_from(
            subject, path, 0, path.t[1], known, [whole.states[k] for k in rows], 1
        )
        shift = across.events[0].dt[f"{state}(0)"] if across.events else 0.0
        if shift:
            close = solved_as_built(
                subject, time + margin * np.array([-9, -1, 1, 9]), known
            )
            rates = np.diff((close.machine or close).x[:, rows], axis=0).T / np.diff(
                close.t
            )
            speedup = 1 - list(across.events[0].dt.values()) @ (
                rates[:, 2] - rates[:, 0]
            )
            before, after = (
                restarted_from(subject, path, k, t[later], known, [state], 1).dx[..., 0]
                for k in (0, 1)
            )
            bias[later] += np.sign(margin) * (before - after) * shift / speedup / 2
    return bias


def gathered_kicks(
    subject: Subject, state: str, t: Floats, known: Point
) -> tuple[Floats, Floats]:
    """The covariance and the bias at the times `t`, from noise of unit intensity."""
    n, path = len(subject.states), solved_as_built(subject, t[-1], known)
    times, weights = kick_nodes(subject, t, path)
    cov, bias = np.zeros((len(t), n, n)), np.zeros((len(t), n))
    if subject.order > 1 and not subject.problem.discrete:
        bias += recrossing_bias(subject, state, t, known, path.events)
    path = solved_as_built(subject, times, known)
    for k, weight in enumerate(weights):
        later = np.abs(t - subject.start) >= abs(times[k] - subject.start)
        found = restarted_from(
            subject, path, k, t[later], known, [state], min(subject.order, 2)
        )
        cov[later] += weight * found.dx * found.dx.swapaxes(1, 2)
        if subject.order > 1:
            bias[later] += weight * found.d2x[..., 0, 0] / 2
    return cov, bias
