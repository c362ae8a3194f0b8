"""Follows a solution for ever longer, until it rests or it is plain that it never will."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...backend.arrays import Floats
from ...core.progress import PROGRESS, TOO_LONG, Progress
from ...core.results import Solution, SolverError
from ...core.system import ATOL, EVERY_STEP
from ..binding import holding_warnings, warn_caller
from ..continuing import Continuation
from ..jobs import Given, Job
from ..model import Model
from ..solving import vouched_for
from .outlook import Outlook
from .restless import (
    adds_for_ever,
    driven_for_ever,
    grows_for_ever,
    keeps_swinging,
    period_of,
)
from .settling import LATE_SHARES, LateStretch
from .snapshot import Snapshot, judged_rows

# How many times longer each run is than the last. A state that dies out as t^(-1/2) needs them all.
LONGER_BY = (10,) * 8 + (100,) * 8
# The shares of a run at which its states show how large they get.
EARLY_SHARES = np.geomspace(1e-12, 0.25, 36)
# Each time that the steps run out, the solution is examined. Then it is allowed so many times more.
MORE_STEPS = 4
LONGEST_LOOK = 4000  # in steps
# A state that has grown so many times over before a solve fails has overflowed.
OVERGROWN = 1e30


class Rest(NamedTuple):
    solution: Solution
    point: Snapshot
    unstable: bool
    settings: Floats
    outlook: Outlook | None


def no_rest(t: float, cause: str, found: Solution) -> SolverError:
    return SolverError(t, f"no steady state was reached: {cause}", found)


@dataclass(kw_only=True)
class Approach:
    """Every run is from the start, so each is as good as a single solve."""

    model: Model
    job: Job
    inputs: Floats
    given: Given = None
    start: float
    rtol: float
    atol: ArrayLike | None
    step: float | None = None
    max_step: float | None = None
    max_steps: float
    options: tuple[tuple[str, float], ...] = ()  # the method's own
    first_steps: float = 400  # before the solution is first examined
    # It makes each solve, which should reach some time.
    counted: Callable[[Callable[[], Solution], float], Solution] = (
        lambda solve, _: solve()
    )
    peaks: list[Floats] = field(default_factory=list, init=False)  # of each block
    looks: list[Floats] = field(default_factory=list, init=False)  # their states

    def __post_init__(self) -> None:
        problem = self.model.problem
        self.rows, self.way = judged_rows(self.model), np.sign(problem.span_length)
        # The time may then move the states between any few samples, so every step is kept.
        self.timed = bool(problem.forced or problem.jumps)
        changes = getattr(self.model.schedule, "changes", ())
        stops = [*problem.corner_times, *(change.t for change in changes)]
        self.busy = max([0.0, *(self.way * (t - self.start) for t in stops)])

    def settings(
        self, job: Job, t: Floats, steps: float, every_step: bool
    ) -> tuple[Floats, Floats]:
        limits = self.rtol, self.atol, self.step, self.max_step, steps, *self.options
        settings, times = job.settings(t, self.start, *limits)
        settings = settings.copy()
        settings[EVERY_STEP] = every_step
        return settings, times

    def times(self, length: float) -> Floats:
        shares = LATE_SHARES[-1:] if self.timed else LATE_SHARES
        if self.atol is None and not self.timed:
            shares = np.append(EARLY_SHARES, shares)
        t = self.start + self.way * length * shares
        discrete = self.model.problem.discrete
        return np.append(np.ceil(t), np.ceil(t[-1]) + 1) if discrete else t

    def stretch(self, found: Solution, settings: Floats) -> LateStretch:
        peaks = [np.abs(block).max(axis=0) for block in found.blocks]
        self.peaks = list(map(np.fmax, peaks, self.peaks or peaks))
        atol = None if self.atol is None else settings[ATOL:]
        return LateStretch(
            self.model,
            found,
            self.inputs[0],
            self.rows,
            self.start,
            self.rtol,
            atol,
            self.peaks,
        )

    def rest(self) -> Rest:
        """Raises `SolverError` if there is none. Only the run that finds it has its warnings issued."""
        with holding_warnings() as held:
            rest = self.search(held.clear)
        for warning in held:
            warn_caller(*warning)
        return rest

    def search(self, starting: Callable[[], None]) -> Rest:
        """`starting` is called before each run."""
        length = 3 * max(abs(self.model.problem.span_length), self.busy)
        steps, runs = min(self.first_steps, self.max_steps), 0
        while True:
            t = self.times(length)
            settings, times = self.settings(self.job, t, steps, self.timed)
            call = self.model, self.job, settings, times, self.inputs, False, self.given
            failure = None
            starting()
            try:
                found = self.counted(partial(vouched_for, *call), t[-1])
            except SolverError as error:
                found, failure = error.partial, error
            progress = Progress(found._run[1][0] if found._run else np.zeros(PROGRESS))
            # To be solved again at the right scales, it may need more steps.
            doubtful = (
                progress.misjudged and self.atol is None and steps < self.max_steps
            )
            spent = progress.status == TOO_LONG
            if not spent and (failure or found.t[-1] != t[-1]):
                if not doubtful:
                    raise self.ended(found, failure) from None
            elif not spent or (self.timed and len(found.t) > 2):
                last = self.stretch(found, settings)
                if last.length > 2 * self.busy and last.lasts():
                    if not doubtful:
                        unstable = not last.firing and last.now.is_unstable(last.length)
                        return Rest(found, last.now, unstable, settings, last.outlook)
                elif not spent:
                    if runs == len(LONGER_BY):
                        raise no_rest(t[-1], last.unsettled(), found)
                    length, runs = length * LONGER_BY[runs], runs + 1
                    continue
            if failure and spent:
                self.examine(failure, steps)
            steps = min(MORE_STEPS * steps, self.max_steps)

    def ended(self, found: Solution, failure: SolverError | None) -> SolverError:
        """Of a run that a failure or an event has ended."""
        if failure:
            return no_rest(failure.t, self.growth(found) + failure.cause, found)
        return no_rest(found.t[-1], "an event stops the solution", found)

    def growth(self, found: Solution) -> str:
        """The start of a message, if a state has overflowed."""
        if not (self.peaks and found._run) or found.machine:
            return ""
        sizes = np.abs(found._run[1][0, PROGRESS:][: len(self.peaks[0])])
        grown = ~(sizes <= OVERGROWN * self.peaks[0]) & (self.peaks[0] > 0)
        return (
            f"{self.model.states[grown.argmax()]} grows without bound, until "
            * bool(grown.any())
        )

    def onward(
        self, found: Solution, steps: float, t: Floats | None = None
    ) -> Solution:
        """The states alone, from where a run's steps ran out: at the times `t`, or at each further step."""
        model, (_, runs, log) = self.model, found._run
        now = float(Progress(runs[0]).time)
        if model.schedule:
            logged = log[: Progress(runs[0]).logged, 1]
            schedule = model.schedule.continued(
                model.schedule, logged, None, now, (), model.problem.inputs
            )
            model = replace(model, schedule=schedule)
        job = model.related_job(self.job, model.problem, 0)
        far = np.array([now + 100 * (now - self.start)])
        settings, times = self.settings(job, far if t is None else t, steps, t is None)
        start = Continuation(found._run[0], runs[0], now)
        try:
            return model.solve_once(job, settings, times, self.inputs, False, start)
        except SolverError as error:
            if t is not None:
                raise
            return error.partial

    def examine(self, failure: SolverError, steps: float) -> None:
        """The steps have run out. Raise the reason that there is no rest, if it is plain or no more are allowed."""
        found, cause = failure.partial, ""
        if failure.t != self.start:
            look = self.onward(found, min(max(steps / 2, 200), LONGEST_LOOK))
            with suppress(SolverError, np.linalg.LinAlgError):
                cause = self.restlessness(found, look, steps) if len(look.t) > 8 else ""
        if cause or steps >= self.max_steps:
            raise no_rest(failure.t, cause or failure.cause, found) from None

    def restlessness(self, found: Solution, look: Solution, steps: float) -> str:
        """Why there is no rest, if a `look` beyond a run shows that."""
        model, rows, discrete = self.model, self.rows, self.model.problem.discrete
        self.looks.append(look.x)
        now = Snapshot(model, look.t[0], look.x[0], found.switches, self.inputs[0])
        length = abs(now.t - self.start)
        if length <= self.busy:
            return ""
        swings = np.ptp(look.x, axis=0)
        allowed = 100 * self.rtol * np.abs(look.x).max(axis=0) + now.state_errors(
            length
        )
        moving = rows[swings[rows] > allowed[rows]]
        if not len(moving):
            return ""
        names, endless = [model.states[row] for row in moving], ""
        if self.timed:
            outlook, fired = Outlook(now, length), {event.name for event in look.events}
            if cause := adds_for_ever(outlook, fired, rows) or driven_for_ever(
                outlook, allowed, rows
            ):
                return cause
            disturbed = outlook.disturbed(allowed, rows, fired)
            goes_on = outlook.recurring.any() or disturbed[outlook.tail].any()
            if outlook.last_mark(look.x, rows) or (disturbed.any() and not goes_on):
                return ""
            if goes_on:
                events = [
                    jump.name for jump in model.problem.jumps if jump.name in fired
                ]
                endless = f"the event {events[0]!r}" if events else "a term in the time"
        if cause := grows_for_ever(now, np.abs(look.x[:, moving]), names):
            return cause
        further = partial(self.onward, found, 4 * LONGEST_LOOK)
        period = period_of(look, moving, further, discrete)
        if period and not endless:
            return f"the solution goes round a cycle, with a period of {period:.6g}"
        earlier = self.looks[-2] if len(self.looks) > 1 else look.x[: len(look.x) // 2]
        later = look.x if len(self.looks) > 1 else look.x[len(look.x) // 2 :]
        # Chaos may be a transient, so it is given a good part of the steps.
        late = (MORE_STEPS + 1) * steps >= self.max_steps
        if period or (late and keeps_swinging(earlier[:, moving], later[:, moving])):
            if endless:
                return f"{endless} has no end, and keeps {names[0]} moving"
            return f"{names[0]} keeps swinging, irregularly or with too little damping to die out"
        if steps >= self.max_steps:
            sizes = [np.abs(x[:, moving]).max(axis=0) for x in (earlier, later)]
            faster = np.ptp(later[:, moving], axis=0) > 0.99 * np.ptp(
                earlier[:, moving], axis=0
            )
            if (
                len(self.looks) > 1
                and (grown := (sizes[1] > 2 * sizes[0]) & faster).any()
            ):
                return f"{names[grown.argmax()]} keeps growing, with no sign of a bound"
        return ""
