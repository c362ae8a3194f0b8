"""One run of a model from its start, through its switches, events and beta errors."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from ...model.schema.terms import symbols_in
from .arithmetic import Vector, sign
from .crossings import Reached, crossed, first_crossing, reached, scanned
from .equations import Equations
from .formulas import UnfollowedError
from .measuring import MeasuredValues
from .stepping import Stepper

TRIAL_EVERY = 16  # steps between trials of the other method
STRETCHES = 30, 3.5  # of the step, in turn, for a trial of the stiff one
SWITCH = -1


class Happening(NamedTuple):
    t: float
    event: int  # its number, or SWITCH for a crossing in the equations


class Ending(NamedTuple):
    """Where a run ends, after any events there."""

    states: dict[str, float]  # the free ones
    measures: dict[str, float]


class _StoppedError(Exception):
    """An event has ended the run."""


class Run:
    """The states at some times, for as far as they can be found within a limit of work.

    An error in a step is measured against the larger of a state and its floor.
    """

    def __init__(
        self,
        equations: Equations,
        inputs: Mapping[str, float],
        times: Sequence[float],
        tolerance: float,
        floors: Vector,
        work: float,
    ) -> None:
        model = self.model = equations.model
        self.equations, self.inputs = equations, inputs
        self.tolerance, self.floors = tolerance, floors
        self.rows: list[Vector] = []
        self.peaks: list[Vector] = []  # of each state, up to each row
        self.happenings: list[Happening] = []
        self.obstacle, self.stopped = "", False
        self.t, self.y = model.span[0], equations.begin(inputs)
        self.peak = [0.0] * len(model.states)
        self._length = abs(times[-1] - self.t) or 1.0
        self._way = math.copysign(1.0, times[-1] - self.t)
        self._h, self._stiff, self._steps = self._length / 137, False, 0
        self._true = [0.0] * len(model.events)
        self._hurried, self._rough = 0, tolerance > 1e-10
        self._keeper = MeasuredValues(equations, self._length)
        self.measures: list[dict[str, float]] = []  # up to each row
        self.at_stop: Ending | None = None
        equations.limit = equations.work + work
        try:
            with suppress(_StoppedError):
                self._follow(times)
            self.at_stop = self._ending() if self.stopped else None
        except UnfollowedError as error:
            self.obstacle = str(error)
        equations.limit = math.inf

    def _follow(self, times: Sequence[float]) -> None:
        equations, model = self.equations, self.model
        guesses = equations.values.copy()
        if self._rough and not equations.own_switches and not model.events:
            # Both runs may be exact on a solution that any rounding error would upset.
            self.y = [x * (1 + 2**-51 * (1 + k % 3)) for k, x in enumerate(self.y)]
        self._hold({}, False)
        if equations.has_rival_root(guesses):
            raise UnfollowedError("the equations have several roots at the start")
        self._hold({}, False)
        self.y = equations.projected(self.t, self.y)
        self._true = [
            holds * (not event.at_start)
            for event, holds in zip(
                model.events, equations.conditions.call(equations.values), strict=True
            )
        ]
        self._settle({})
        kicks = [
            (error.at or 0.0, name)
            for name, error in model.errors_of("beta").items()
            if 0 <= self._way * ((error.at or 0.0) - self.t) <= self._length
        ]
        stops: list[tuple[float, str | None]] = [*kicks, *((t, "") for t in times)]
        corners = () if model.discrete else equations.formulas.corners
        stops += [
            (t, None) for t in corners if 0 < self._way * (t - self.t) < self._length
        ]
        if model.discrete and model.events and any(self.inputs[k] for _, k in kicks):
            raise UnfollowedError("a beta error and an event may fall on one step")
        for t, kick in sorted(stops, key=lambda stop: self._way * stop[0]):
            while self.t != t:
                self._iterate() if model.discrete else self._advance(t)
            if kick:
                self.y = equations.projected(self.t, self.y)
                self.y[equations.free.index(model.errors[kick].state)] += self.inputs[
                    kick
                ]
                self._settle({})
            elif kick is not None:
                self.y = equations.projected(self.t, self.y)
                equations.rates(self.t, self.y)
                self.rows.append(self._observed())
                self.peaks.append(self.peak)
                self.measures.append(self._keeper.measures())

    def finish(self, work: float) -> Ending | None:
        """Go on from the last row to the end of the span. No other run may have come between."""
        end, self.equations.limit = self.model.span[1], self.equations.work + work
        try:
            with suppress(_StoppedError):
                while self.t != end:
                    self._iterate() if self.model.discrete else self._advance(end)
            return self._ending()
        except UnfollowedError:
            return None
        finally:
            self.equations.limit = math.inf

    def _ending(self) -> Ending:
        self.equations.rates(self.t, self.y)
        self._observed()
        states = dict(zip(self.equations.free, self.y, strict=True))
        return Ending(states, self._keeper.measures())

    def _observed(self) -> Vector:
        """The states at the point that was last evaluated, which is on the solution."""
        states = self.equations.states()
        if not all(abs(x) < 1e250 for x in states):
            raise UnfollowedError("the solution is not finite")
        self.equations.note_sizes()
        self._keeper.observe(self.t)
        self.peak = [max(a, abs(x)) for a, x in zip(self.peak, states, strict=True)]
        return states

    def _iterate(self) -> None:
        """A step of a difference equation. A rough run is given small errors."""
        y = self.equations.rates(self.t, self.y)
        self._observed()
        if not all(map(math.isfinite, y)):
            raise UnfollowedError("the solution is not finite")
        self.t += 1
        spoilt = 1e-14 * self._rough
        self.y = [
            x * (1 + spoilt * ((self.t + 3 * k) % 5 - 1.7)) if x % 2**-10 else x
            for k, x in enumerate(y)
        ]
        self._settle({})

    def _advance(self, target: float) -> None:
        """One step towards a time."""
        equations = self.equations
        self.y = equations.projected(self.t, self.y)
        start = Stepper(equations, self.t, self.y, self.tolerance, self.floors)
        self._observed()
        for k in equations.contacts.stuck:
            equations.contacts.offsets[k] = equations.formulas.surfaces[k]
        self._steps += 1
        if self._steps % TRIAL_EVERY == 0:
            stretch = STRETCHES[self._steps // TRIAL_EVERY % len(STRETCHES)]
            h = self._h if self._stiff else min(stretch * self._h, abs(target - self.t))
            worthwhile = self._stiff or h > 3 * self._h
            if worthwhile and start.step(self._way * h, not self._stiff):
                self._stiff, self._h = not self._stiff, max(h, self._h)
        while True:
            last = 1.05 * self._h >= abs(target - self.t)
            t = target if last else self.t + self._way * self._h
            length = abs(t - self.t)
            if not last and length < 8 * math.ulp(t) + 1e-40 * self._length:
                raise UnfollowedError("its steps shrink to nothing")
            step = start.step(t - self.t, self._stiff)
            if step and self._accept(start, t, step.y):
                self._h = max(step.growth * length, self._h * last)
                return
            self._h = 0.4 * length

    def _accept(self, start: Stepper, t: float, y: Vector) -> bool:
        """Go to the end of a step, or to its first crossing."""
        equations, formulas = self.equations, self.equations.formulas
        if not formulas.held:
            self.t, self.y = t, y
            return True
        equations.values[:] = start.values
        low = Reached(self.t, self.y, equations.surfaces(self.t, self.y))
        points = 7 if self._rough else 10
        share = scanned(start, t - self.t, y, points, 1e-7 * self._length)
        if share is None:
            return False
        end: Reached | None = Reached(t, y, equations.surfaces(t, y))
        if share < 1:
            end = reached(start, self.t + share * (t - self.t), self._stiff)
        if end and crossed(formulas, end.surfaces):
            end = first_crossing(start, low, end, self._stiff)
        if end is None:
            return False
        brief = abs(end.t - self.t) < 1e-10 * self._length + 4 * math.ulp(end.t)
        self.t, self.y = end.t, end.y
        if self.model.measures:
            equations.rates(self.t, self.y)
            self._keeper.observe(self.t)
        if changed := crossed(formulas, end.surfaces):
            self._hurried = (self._hurried + 1) * brief
            if self._hurried > 10 + len(formulas.held):
                raise UnfollowedError("crossings pile up")
            if changed[0] < equations.own_switches:
                self.happenings.append(Happening(self.t, SWITCH))
            pairs = enumerate(zip(low.surfaces, end.surfaces, strict=True))
            stuck = equations.contacts.stuck
            self._settle(
                {
                    k: 2 * abs(b) * (k in changed) + 1e-11 * max(abs(a), abs(b))
                    for k, (a, b) in pairs
                    if k not in stuck
                }
            )
        return True

    def _hold(self, bands: Mapping[int, float], leaving: bool) -> None:
        """Give the switches values that agree with their surfaces.

        One within its band of zero is at zero or, if `leaving`, on the side that it moves to.
        """
        equations, formulas = self.equations, self.equations.formulas
        contacts = equations.contacts
        for _ in range(3 * len(formulas.held) + 4):
            surfaces = equations.surfaces(self.t, self.y)
            if self._slips(surfaces):
                continue
            found = [formulas.value_of(k, x) for k, x in enumerate(surfaces)]
            near = [
                k
                for k, x in enumerate(surfaces)
                if not formulas.floors[k] and abs(x) <= bands.get(k, 0.0)
            ]
            levels, count = formulas.surfaces.copy(), len(contacts.stuck)
            staying = [
                k
                for k, drive in contacts.drives.items()
                if k in contacts.stuck
                or (
                    len(contacts.stuck) == count
                    and (drive.direct or (leaving and k in near))
                    and contacts.holds(k, levels[k], self._way)
                )
            ]
            if len(contacts.stuck) > count:
                continue
            ahead = self._surfaces_ahead() if near and leaving else surfaces
            for k in near:
                found[k] = (sign(ahead[k] - surfaces[k]) or found[k]) * leaving
            for k in staying:
                found[k] = 0.0
            if found == formulas.held:
                equations.surfaces(self.t, self.y)
                return
            formulas.held[:] = found
        if leaving or not bands:
            raise UnfollowedError("the solution slides along a surface")

    def _slips(self, surfaces: Vector) -> bool:
        """Free the first stuck surface that a jump has moved, or whose share is out of range."""
        contacts, levels = self.equations.contacts, self.equations.formulas.surfaces
        for k in contacts.stuck:
            before = contacts.offsets[k]
            moved = (levels[k] - before) * (not contacts.drives[k].direct)
            if abs(moved) > 1e-7 * max(self.peak) + 1e-300:
                contacts.free(k, before, sign(moved))
                return True
            if surfaces[k]:
                contacts.free(k, levels[k], sign(surfaces[k]))
                return True
        return False

    def _surfaces_ahead(self) -> Vector:
        h = self._way * (1e-7 * self._h + 4 * math.ulp(self.t))
        y = self.y
        for share in (0.5, 1.0):
            rates = self.equations.rates(self.t + (share - 0.5) * h, y)
            y = [x + share * h * f for x, f in zip(self.y, rates, strict=True)]
        return self.equations.surfaces(self.t + h, y)

    def _settle(self, bands: Mapping[int, float]) -> None:
        """Take the switches onto their surfaces and then off, and fire the events that turn true."""
        if not self.equations.formulas.held:
            return
        for leaving in (False, True)[: 2 - self.model.discrete]:
            for _ in range(20 + 3 * len(self.model.events)):
                self._hold(bands, leaving)
                if not self._fire(bands):
                    break
            else:
                raise UnfollowedError("events set each other off without end")

    def _fire(self, bands: Mapping[int, float]) -> bool:
        equations, before = self.equations, self._true
        self._keeper.observe(self.t, settled=False)
        self._true = equations.conditions.call(equations.values)
        due = [k for k, holds in enumerate(self._true) if holds and not before[k]]
        resets = [equations.resets[k].call(equations.values) for k in due]
        if due:
            self.y = equations.projected(self.t, self.y)
        stopping = any(self.model.events[k].stop for k in due)
        if stopping and self.model.measures and not self.model.discrete:
            # A stop at h <= 0 takes a measure at h < 0 too.
            self._hold(bands, True)
            self._keeper.observe(self.t, settled=False)
        for k, values in zip(due, resets, strict=True):
            for earlier in reversed(self.happenings):
                if abs(earlier.t - self.t) > 1e-9 * self._length:
                    break
                pair = self.model.events[k], self.model.events[earlier.event]
                if earlier.event != SWITCH and all(event.queued for event in pair):
                    continue  # their conditions settle their order
                if earlier.event == k:
                    raise UnfollowedError("crossings pile up")
                if earlier.event != SWITCH and self._interfere(k, earlier.event):
                    raise UnfollowedError("the order of two events at one time matters")
            self.happenings.append(Happening(self.t, k))
            for state, value in zip(self.model.events[k].resets, values, strict=True):
                self.y[equations.free.index(state)] = value
        self.stopped = stopping
        if self.stopped:
            raise _StoppedError
        return bool(due)

    def _interfere(self, *pair: int) -> bool:
        first, second = (self.model.events[k] for k in pair)
        for one, other in ((first, second), (second, first)):
            formulas = [f.expr for f in (other.when, *other.resets.values())]
            formulas += self.model.definitions_for(formulas).values()
            touched = {*other.resets, *(s.name for s in symbols_in(*formulas))}
            if one.stop or touched & {*one.resets, *self.model.unknowns}:
                return True
        return False
