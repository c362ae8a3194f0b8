"""Sensitivities over the whole span, along one direction that changes many inputs at once."""

from collections.abc import Callable

import numpy as np

from ..core.records import Floats, Point, Solved
from ..core.subject import Subject
from ..core.survey import (
    COARSE,
    FINE,
    MOST_STEPS,
    attempt,
    baseline,
    clear_of_events,
    on_steps,
    survey,
)
from ..core.trial import trial
from ..core.verdict import Verdict, does_not_apply

TRUSTED = 1e-4  # the largest relative doubt of a sensitivity that is compared
SPAN_SHARES = np.array(
    [0.0531, 0.1619, 0.2713, 0.3931, 0.5237, 0.6491, 0.7723, 0.8867, 0.9991]
)
Solver = Callable[[Point, int], Solved]  # from the values and the order


def running_peak(block: Floats) -> Floats:
    """The largest entry up to each time, so that a late peak hides no early error."""
    peaks = np.abs(block).reshape(len(block), -1).max(axis=1)
    return np.asarray(np.maximum.accumulate(peaks))


def direction_of(subject: Subject, base: Solved, sizes: Floats) -> Floats:
    """A change of each input that has a like effect, but is not larger than the input."""
    given = np.array([subject.inputs[name] for name in base.wrt])
    reach = np.abs(base.dx / sizes[:, None]).max(axis=(0, 1))
    units = 1 / (reach + 1 / np.where(np.abs(given) > 0, np.abs(given), 1.0))
    # Setting an initial value would cut its tie to the parameters.
    weights = 1 + 0.4 * np.cos(2.4 * np.arange(len(given)))
    return np.where(np.isnan(given), 0.0, units * weights)


def along(solution: Solved, direction: Floats, sizes: Floats, level: int) -> Floats:
    """The states, or their derivative along the direction, over their sizes."""
    block = (solution.x, solution.dx, solution.d2x)[level]
    for _ in range(level):
        block = block @ direction
    return block / sizes


def event_counts(solution: Solved) -> list[int]:
    """How many events come before each time, but for any at the very start."""
    times = np.array([event.t for event in solution.events])
    first, way = solution.t[0], np.sign(solution.t[-1] - solution.t[0])
    return [
        int(((way * (times - first) > 0) & (way * (t - times) >= 0)).sum())
        for t in solution.t
    ]


def compare_along(
    subject: Subject,
    verdict: Verdict,
    base: Solved,
    rough: Solved,
    solve: Solver,
    sizes: Floats,
) -> int:
    """Compare with differences. Gives at how many of the times that could be done."""
    direction = direction_of(subject, base, sizes)
    count = min(len(base.t), len(rough.t))
    ours = [along(base, direction, sizes, k)[:count] for k in range(base.order + 1)]
    scales = [running_peak(block)[:, None] + 1e-2 for block in ours]
    doubts = [
        running_peak((along(rough, direction, sizes, k)[:count] - block) / scales[k])[
            :, None
        ]
        for k, block in enumerate(ours)
    ]
    blur = (
        3 * np.spacing(abs(subject.start)) / (np.ptp(base.t) or 1.0)
        if base.events
        else 0.0
    )
    loose = 4 if subject.needs_step else 0.1

    def moved(delta: float) -> Floats:
        """Each level below the highest, or NaN where the events no longer match."""
        changes = zip(base.wrt, direction.tolist(), strict=True)
        values = {name: subject.inputs[name] + delta * d for name, d in changes if d}
        other = solve(values, base.order - 1)
        found = np.full((base.order, *ours[0].shape), np.nan)
        if len(other.t):
            pairs = zip(
                other.t,
                base.t[:count],
                event_counts(other),
                event_counts(base),
                strict=False,
            )
            for row, (a, b, m, n) in enumerate(pairs):
                if a == b and m == n:
                    found[:, row] = [
                        along(other, direction, sizes, k)[row]
                        for k in range(base.order)
                    ]
        return found

    got, scale, doubt = np.array(ours[1:]), np.array(scales[1:]), np.array(doubts[1:])
    middle = np.array(ours[:-1])
    best, limits = np.full(got.shape, np.nan), np.ones(got.shape)
    for delta in (1e-3, 1e-4, 1e-5, 1e-6, 1e-7):
        up, down = moved(delta), moved(-delta)
        # A change far greater than the input's is a jump, as of a measure whose condition
        # is then met at the start.
        leap = delta**0.5 * np.maximum(np.maximum(scales[:-1], scale), 1.0)
        jumps = [(np.abs(side - middle) > leap).any() for side in (up, down)]
        estimate = (up - down) / (2 * delta) + (np.nan if any(jumps) else 0.0)
        if np.isnan(estimate).all() and not all(jumps):
            # An input may be at the edge of its domain, too.
            step, near = (-delta, down) if jumps[0] else (delta, up)
            estimate = (4 * near - moved(2 * step) - 3 * middle) / (2 * step)
        # A time far from 0 is coarse, and so is the place of each crossing.
        noise = blur + 1e-11 + np.array(doubts[:-1]) / 30 * (not subject.needs_step)
        allowed = 1e-5 + loose * doubt + noise * np.array(scales[:-1]) / (delta * scale)
        # A shorter difference is noisier. One that would let anything pass is not used.
        estimate = np.where(allowed < 1e-2 + loose * doubt, estimate, np.nan)
        miss, least = np.abs(estimate - got) / allowed, np.abs(best - got) / limits
        better = np.isfinite(miss) & ~(least <= np.maximum(miss, scale))
        best = np.where(better, estimate, best)
        limits = np.where(better, allowed, limits)
        trusted = (doubt < (0.03 if subject.needs_step else TRUSTED)).all(axis=(0, 2))
        if (np.abs(best - got) <= limits * scale)[:, trusted].all():
            break
    rows = np.flatnonzero(trusted & np.isfinite(best).all(axis=(0, 2)))
    verdict.compare(
        lambda level, row, state: f"the sensitivity of order {level + 1} of"
        f" {base.states[state]} at t = {base.t[rows[row]]:.6g}, to all the inputs at once,",
        *(part[:, rows] for part in (got, best, scale, limits)),
    )
    return int(rows[-1]) + 1 if len(rows) else 0


def adaptive_span(subject: Subject, verdict: Verdict) -> tuple[Floats, int]:
    early, found = baseline(subject).solution, survey(subject)
    if not early.order or np.isnan([subject.inputs[name] for name in early.wrt]).all():
        does_not_apply("no input can be changed by itself")
    times = subject.start + (found.end - subject.start) * SPAN_SHARES
    times = on_steps(subject, times)
    if not subject.problem.discrete:
        times = clear_of_events(subject, times, found.end)

    def solve(values: Point, order: int, rtol: float = FINE) -> Solved:
        options = {"method": found.method, "rtol": rtol, "atol": rtol * found.floors}
        options |= {
            "order": order,
            "wrt": early.wrt,
            "max_steps": min(5 * MOST_STEPS, 30 * found.steps + 5000),
        }
        return attempt(subject, t=times, values=values, **options)[0]

    base, rough = solve({}, early.order), solve({}, early.order, COARSE)
    if not min(len(base.t), len(rough.t)):
        return times, 0
    return times, compare_along(subject, verdict, base, rough, solve, found.sizes)


def fixed_span(subject: Subject, verdict: Verdict) -> tuple[Floats, int]:
    short, stored = trial(subject), subject.trajectories[0].path(len(subject.states)).t
    order, wrt = short.solution.order, short.solution.wrt
    if not order or np.isnan([subject.inputs[name] for name in wrt]).all():
        does_not_apply("the method gives no sensitivities for this model")
    end = stored[-1] if len(stored) else subject.span[1]
    times = subject.start + (end - subject.start) * SPAN_SHARES
    step = max(short.options["step"] / 2, (end - subject.start) / 10_000, key=abs)

    def solve(values: Point, order: int, share: int = 1) -> Solved:
        options = short.options | {"step": share * step, "order": order, "wrt": wrt}
        return attempt(subject, t=times, values=values, **options)[0]

    # Most methods' sensitivities are the exact derivatives of their own solutions.
    method = next(iter(subject.module.METHODS))
    exact = method not in ("fowler", "exponential") and not method.startswith("energy")
    exact &= not subject.problem.is_located
    base = solve({}, order)
    rough = base if exact else solve({}, order, 2)
    if not min(len(base.t), len(rough.t)) or np.abs(base.x).max() > 1e100:
        return times, 0
    sizes = np.maximum(short.sizes, np.abs(base.x).max(axis=0))
    return times, compare_along(subject, verdict, base, rough, solve, sizes)


def check_whole_span(subject: Subject, verdict: Verdict) -> None:
    """Sensitivities over the whole span."""
    times, count = (fixed_span if subject.needs_step else adaptive_span)(
        subject, verdict
    )
    if count < len(times):
        reached = [subject.start, *times][count]
        verdict.leave_out(
            f"the sensitivities beyond t = {reached:.4g} (accurate solves do not agree on them)"
        )
