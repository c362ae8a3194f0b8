"""Events that are given at the call. A run is taken to each in turn, and changed there."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ..backend.arrays import Booleans, Floats
from ..core.arguments import finite_array, finite_number, unknown_name
from ..core.engine import Engine
from ..core.failures import hold_to_requirements
from ..core.names import name_places, spelled
from ..core.problem import Problem
from ..core.progress import DONE, PROGRESS, RESUMED, Progress, column_of
from ..core.resolution import RUN_ROUNDING, TERM_ROUNDING
from ..core.results import Event
from ..core.system import EVERY_STEP, START
from .jobs import Job
from .parts import Change, SchedulePart
from .rescaling import Ran

SCHEDULE_EXAMPLE = '[{"at": 2, "add": {"x": 50}}, {"at": 5, "set": {"k": 1}}]'


def read_changes(problem: Problem, event: Any) -> list[Change]:
    keys = "at", "add", "set", "name"
    if not (
        isinstance(event, Mapping) and "at" in event and {"add", "set"} & set(event)
    ):
        raise ValueError(
            f"each event needs 'at', and 'add' or 'set', as in {SCHEDULE_EXAMPLE}"
        )
    for key in set(event) - set(keys):
        raise ValueError(unknown_name("key of an event", key, keys))
    states = [problem.rows[row] for row in problem.free_rows]
    # A parameter k that the model's own events set is held in the state k(t).
    held = {
        x.partition("(")[0]: x
        for x in problem.rows[problem.states - problem.hidden :]
        if "(" in x
    }
    known = (*states, *(name for name in problem.inputs if not name.endswith("(0)")))
    found = []
    for key in ("set", "add"):
        if not isinstance(event.get(key, {}), Mapping):
            raise ValueError(
                f"{key!r} must map names to numbers, as in {SCHEDULE_EXAMPLE}"
            )
        # An entry is set after its whole array.
        for name, amount in sorted(
            event.get(key, {}).items(), key=lambda x: "[" in str(x[0])
        ):
            if (places := name_places(known).get(spelled(name))) is None:
                raise ValueError(
                    unknown_name("state or parameter to change", name, known)
                )
            amounts = (
                np.array(amount)
                if isinstance(amount, str)
                else finite_array(amount, name)
            )
            if amounts.shape not in ((), places.shape):
                raise ValueError(
                    f"{name} must have the shape {places.shape}, not {amounts.shape}"
                )
            for k, x in zip(
                places.flat,
                np.broadcast_to(amounts, places.shape).ravel().tolist(),
                strict=True,
            ):
                target = held.get(known[k], known[k])
                if isinstance(x, str) and (
                    target not in states or x not in known[len(states) :]
                ):
                    raise ValueError(
                        f"an amount must be a number, or for a state a parameter's name; not {x!r}"
                    )
                found.append((target, key == "set", x))
    if any(isinstance(t, str) for t in np.array(event["at"], dtype=object).flat):
        raise ValueError(
            "at the call, 'at' takes numbers. A time that is an input, and has derivatives,"
            ' belongs in the [[events]] of the model, as in at = ["T"]'
        )
    times = finite_array(event["at"], "at").ravel().tolist()
    return [
        Change(finite_number(t, "at"), str(event.get("name", f"at {t:g}")), *change)
        for t in times
        for change in found
    ]


@dataclass(frozen=True)
class Schedule:
    """Changes, in the order that they are made."""

    changes: tuple[Change, ...]
    way: float  # the sign of the span's length
    start: float

    @classmethod
    def read(
        cls,
        problem: Problem,
        events: Iterable[object],
        start: float,
        lags: tuple[str, ...],
    ) -> "Schedule":
        if isinstance(events, Mapping | str) or not isinstance(events, Iterable):
            raise ValueError(f"events must be a list such as {SCHEDULE_EXAMPLE}")
        way = float(np.sign(problem.span_length))
        changes = [
            change for event in events for change in read_changes(problem, event)
        ]
        fixed = {*lags, *(jump.name for jump in problem.jumps if jump.beta)}
        for change in changes:
            if way * (change.t - start) < 0 or (problem.discrete and change.t % 1):
                raise ValueError(
                    f"the event at {change.t:g} is before the start, or between two steps"
                )
            if change.target in fixed:
                raise ValueError(
                    f"an event cannot change the beta or lambda error {change.target!r}"
                )
        return cls(
            tuple(sorted(changes, key=lambda change: way * change.t)), way, start
        )

    @classmethod
    def continued(
        cls,
        old: SchedulePart | None,
        logged: Floats,
        new: SchedulePart | None,
        now: float,
        given: Collection[str],
        parameters: Collection[str],
    ) -> SchedulePart | None:
        """For a run that resumes at `now`: what is left of the `old` schedule, and the `new` one.

        Past changes of `parameters` stay, as they give their present values, unless those are `given` anew.
        """
        base = cast(Schedule, old or new)
        changes = list(old.changes) if old else []
        # All the changes at one time are made together.
        times = {changes[-1 - int(k)].t for k in logged if k < 0}
        made = [c._replace(made=True) for c in changes if c.made or c.t in times]
        waiting = [c for c in changes if not (c.made or c.t in times)]
        for change in new.changes if new else ():
            if not base.is_past(change._replace(t=now), change.t):
                raise ValueError(
                    f"the event at {change.t:g} is before {now:g}, where the run resumes;"
                    " it holds the earlier call's events, so give only new ones"
                )
            if any(change[:-1] == other[:-1] for other in changes):
                raise ValueError(
                    f"the run already holds the event {change.event!r} from the earlier call;"
                    " leave it out, or give it another name to have it twice"
                )
            waiting.append(
                change._replace(t=now) if base.is_past(change, now) else change
            )
        last_set = {c.target: k for k, c in enumerate(made) if c.replaces}
        made = [
            c
            for k, c in enumerate(made)
            if (
                c.target not in given and k >= last_set.get(c.target, 0)
                if c.target in parameters
                else base.is_past(c._replace(t=now), c.t)
            )
        ]
        changes = made + sorted(waiting, key=lambda change: base.way * change.t)
        return replace(base, changes=tuple(changes)) if changes else None

    def is_past(self, change: Change, t: Floats | float) -> Booleans:
        """Whether some times are at a change, within rounding, or after it."""
        near = RUN_ROUNDING * abs(change.t - self.start) + TERM_ROUNDING * abs(change.t)
        return np.asarray(self.way * (t - change.t) >= -near)

    def inputs_at(
        self, problem: Problem, t: Floats, inputs: Floats, twice: bool = False
    ) -> tuple[Floats, Booleans]:
        """The inputs (..., T, I) at some times; and whether each still acts, (T, I).

        With `twice`, the first of two equal times is before its event.
        """
        found = np.repeat(inputs[..., None, :], len(t), axis=-2)
        acting = np.ones(found.shape[-2:], dtype=bool)
        for change in self.changes:
            if change.target in problem.input_numbers:
                column = problem.input_numbers[change.target]
                past = self.is_past(change, t)
                if twice and not change.made:
                    past[np.flatnonzero(t == change.t)[:1]] = False
                found[..., past, column] *= not change.replaces
                found[..., past, column] += float(change.amount)
                acting[past, column] &= not change.replaces
        return found, acting

    def job(self, *arguments: Any) -> Job:
        job = ScheduledJob(*arguments)
        job.schedule, job.logs, job.engines = self, True, {}
        return job


class ScheduledJob(Job):
    schedule: Schedule
    # By the inputs that have been replaced.
    engines: dict[tuple[Engine, frozenset[int]], Engine]

    def advance(
        self,
        engine: Engine,
        settings: Floats,
        times: Floats,
        inputs: Floats,
        starts: Floats,
        runs: Floats,
        out: Floats,
        log: Floats,
    ) -> Ran | None:
        schedule, problem, start = self.schedule, self.problem, settings[START]
        if schedule.changes and schedule.way * (times[-1] - start) < 0:
            raise ValueError(
                "events cannot be given for a run against the direction of the span"
            )
        given, used, numbers = inputs, dict[str, None](), problem.input_numbers
        unset = frozenset(
            numbers[change.target]
            for change in schedule.changes
            if change.made and change.replaces and change.target in numbers
        )
        if start != schedule.start:  # it goes on from another run
            count = len(problem.inputs)
            now, acting = schedule.inputs_at(
                problem, np.array([start]), inputs[:, :count]
            )
            inputs = np.hstack([now[:, 0], inputs[:, count:]])
            unset = frozenset(np.flatnonzero(~acting).tolist())
        due = [
            (k, change)
            for k, change in enumerate(schedule.changes)
            if not change.made
            and schedule.is_past(change, times[-1])
            and (start == schedule.start or not schedule.is_past(change, start))
        ]
        reached, going, first = (
            None,
            None,
            Progress(runs[0] if len(runs) else np.zeros(PROGRESS)),
        )
        for k, change in [*due, (-1, None)]:
            if change is None or change.t != reached:
                stops = times
                if change:
                    reached = change.t
                    end = min(change.t, times[-1], key=lambda t: schedule.way * t)
                    stops = np.append(times[~schedule.is_past(change, times)], end)
                if unset and (engine, unset) not in self.engines:
                    self.engines[engine, unset] = engine.on(engine.backend, unset)
                own = self.engines[engine, unset] if unset else engine
                if not (
                    ran := super().advance(
                        own, settings, stops, inputs, starts, runs, out, log
                    )
                ):
                    return None
                _, out, log, names = ran
                used |= dict.fromkeys(names)
                going = np.flatnonzero(column_of(runs, "status") == DONE)
                if change is None or not len(going):
                    break
                column_of(runs, "written")[going] -= (
                    problem.discrete or not settings[EVERY_STEP]
                )
                column_of(runs, "status")[going], column_of(runs, "jumped")[going] = (
                    RESUMED,
                    1.0,
                )
                if settings[EVERY_STEP] and first.written + 4 > out.shape[1]:
                    out = np.concatenate([out, np.empty_like(out)], axis=1)
            unset |= self.apply(change, runs, going, given, engine)
            if change.target in problem.input_numbers:
                changed = runs[:, PROGRESS + engine.size :]
                hold_to_requirements(problem, change.t, changed, runs)
            if len(log) and (
                k == due[0][0] or schedule.changes[k - 1][:2] != change[:2]
            ):
                log = np.concatenate([log, log]) if first.logged >= len(log) else log
                log[first.logged] = end, -1 - k, *[0.0] * len(self.wrt)
                first.logged += 1
        return Ran(runs, out, log, list(used))

    def apply(
        self, change: Change, runs: Floats, going: Any, inputs: Floats, engine: Engine
    ) -> set[int]:
        """Make a change in some runs. Gives the input that it replaces, if it does."""
        problem, layout = self.problem, engine.layout
        if change.target in problem.input_numbers:
            number = problem.input_numbers[change.target]
            places = [engine.size + number]
        else:
            row = problem.rows.index(change.target)
            columns = (np.arange(width) for width in layout.widths)
            places = [
                k
                for level, own in enumerate(columns)
                for k in layout.position(level, row, own)
            ]
        if change.replaces:
            runs[np.ix_(going, PROGRESS + np.array(places))] = 0.0
        amount = change.amount
        if isinstance(amount, str) and amount in self.wrt:
            runs[going, PROGRESS + places[1 + self.wrt.index(amount)]] += 1.0
        runs[going, PROGRESS + places[0]] += (
            inputs[going, problem.input_numbers[amount]]
            if isinstance(amount, str)
            else amount
        )
        return (
            {number}
            if change.replaces and change.target in problem.input_numbers
            else set()
        )

    def event(self, t: float, number: float, *slopes: float) -> Event:
        if number >= 0:
            return super().event(t, number, *slopes)
        name = self.schedule.changes[-1 - int(number)].event
        return Event(t, name, "event", dict.fromkeys(self.wrt, 0.0))
