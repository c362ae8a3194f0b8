"""Makes events that wait, or that take turns, out of plain events and hidden states.

As its condition turns true, such an event takes a *place*: a flag, the time that it is due, and
the values that it keeps from that moment. Those that can affect each other then share a *turn*.
One of them fires in each turn, and between two turns every condition is looked at again.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, count
from typing import NamedTuple

import sympy as sp

from ..schema import terms as fn
from ..schema.description import Dynamics
from ..schema.namespace import Namespace
from ..schema.records import Event, Formula, Frozen, Queueing

ROOM = 4  # places, for an event that may be triggered again while it waits
HALF = sp.S.Half


class Place(NamedTuple):
    waiting: sp.Symbol  # 1 while it is taken
    due: sp.Symbol | None
    kept: dict[sp.Expr, sp.Expr]  # the state that holds each at_trigger(...)


@dataclass(frozen=True, eq=False)
class Party:
    """An event that has a `queueing`, and the names that it sets and uses."""

    event: Event
    queueing: Queueing
    sets: set[str]
    uses: set[str]
    uses_later: set[str]  # after it has been triggered
    threshold: sp.Expr | None  # T, if its condition is t > T for a constant T
    steady: bool  # whether it has a delay, which neither the time nor a state changes


def lowered(
    model: Dynamics, scope: Namespace, events: Sequence[Event]
) -> tuple[tuple[Event, ...], dict[str, sp.Expr]]:
    """Plain events that do the same, and the initial value of each state that they add."""
    parties = {
        k: _party(model, e, e.queueing) for k, e in enumerate(events) if e.queueing
    }
    contested = {
        party
        for pair in combinations(parties.values(), 2)
        if _may_meet(model, *pair) and _affect(*pair, later=False)
        for party in pair
    }
    queue, plain = _Queue(model, scope), []
    for k, event in enumerate(events):
        party = parties.get(k)
        if party and (party.queueing.delay or party in contested):
            queue.add(party, f"event{k + 1}", party in contested)
        else:
            resets = {
                state: replace(formula, expr=_at_once(formula.expr))
                for state, formula in event.resets.items()
            }
            plain.append(replace(event, queueing=None, resets=Frozen(resets)))
    steps = queue.steps()
    return (*queue.arrivals, *plain, *steps), queue.starts


def _captures(exprs: Iterable[sp.Expr]) -> list[sp.Expr]:
    return [x for x in fn.subexpressions(exprs) if isinstance(x, fn.AtTrigger)]


def _at_once(expr: sp.Expr) -> sp.Expr:
    """An expression for an event that fires as it is triggered."""
    while found := _captures([expr]):
        expr = fn.substituted(expr, {found[0]: found[0].args[0]})
    return expr


def _party(model: Dynamics, event: Event, queueing: Queueing) -> Party:
    def names(*exprs: sp.Expr) -> set[str]:
        parts = (*exprs, *model.definitions_for(exprs).values())
        found = {symbol.name for symbol in fn.symbols_in(*parts)}
        # Any state may change what the equations determine.
        return found if found.isdisjoint(model.unknowns) else found | {*model.states}

    resets, test = [f.expr for f in event.resets.values()], event.when.expr
    blanks = {x: sp.Dummy() for x in _captures(resets)}
    always = [test, *([queueing.priority.expr] if queueing.priority else [])]
    once = (
        isinstance(test, fn.Less | fn.LessEqual)
        and test.args[1] == sp.Symbol(model.time)
        and names(test.args[0]).isdisjoint([model.time, *model.states])
    )
    return Party(
        event,
        queueing,
        set(model.states if event.stop else event.resets),
        names(*always, *resets, *([queueing.delay.expr] if queueing.delay else [])),
        names(*always, *(fn.substituted(x, blanks) for x in resets)),
        test.args[0] if once else None,
        queueing.delay is not None
        and queueing.delay.expr != 0
        and names(queueing.delay.expr).isdisjoint([model.time, *model.states]),
    )


def _may_meet(model: Dynamics, *pair: Party) -> bool:
    """Whether two events could be due at one instant."""
    times = [party.threshold for party in pair if not party.queueing.delay]
    known = [float(t) for t in times if t is not None and t.is_number]
    # One that is past fires at the start.
    known = [max(t, model.span[0]) for t in known]
    return len(known) < 2 or abs(known[0] - known[1]) <= 1e-12 * abs(known[0])


def _affect(a: Party, b: Party, later: bool) -> bool:
    """Whether one of two events sets what the other sets or uses."""
    return any(
        one.sets & (other.sets | (other.uses_later if later else other.uses))
        for one, other in ((a, b), (b, a))
    )


def _all(*tests: sp.Expr) -> sp.Expr:
    return fn.And(*tests) if tests[1:] else tests[0]


def _any(*tests: sp.Expr) -> sp.Expr:
    return fn.Or(*tests) if tests[1:] else tests[0]


def _is_set(flag: sp.Expr) -> sp.Expr:
    return fn.Less(HALF, flag)


def _step(name: str, when: sp.Expr, resets: Mapping[sp.Symbol, sp.Expr | int]) -> Event:
    formulas = {k.name: Formula(sp.S(x), "") for k, x in resets.items()}
    return Event(
        name, Formula(when, name), Frozen(formulas), False, False, True, queued=True
    )


def _failure(when: sp.Expr, cause: str) -> Event:
    return replace(_step(cause, when, {}), stop=True, failure=True)


def _outranks(a: Party, b: Party, earlier: bool) -> sp.Expr | bool:
    """Whether a goes before b. If no priority decides, the one that is `earlier` does."""
    if not (a.queueing.priority and b.queueing.priority):
        return (
            earlier
            if a.queueing.priority is b.queueing.priority
            else not b.queueing.priority
        )
    ours, theirs = a.queueing.priority.expr, b.queueing.priority.expr
    if (gap := ours - theirs).is_number:
        return earlier if gap == 0 else bool(gap > 0)
    return (fn.LessEqual if earlier else fn.Less)(theirs, ours)


class _Queue:
    """The places of a model's events.

    Attributes:
        arrivals: The events that take places. They fire before any that changes a value.
    """

    def __init__(self, model: Dynamics, scope: Namespace) -> None:
        self.model, self.scope, self.t = model, scope, sp.Symbol(model.time)
        self.starts: dict[str, sp.Expr] = {}
        self.arrivals: list[Event] = []
        self._others: list[Event] = []
        self._contested: list[tuple[Party, Place]] = []
        self._turn: sp.Symbol | None = None

    def _state(self, stem: str, start: sp.Expr = sp.S.Zero) -> sp.Symbol:
        stems = (stem + "_" * k for k in count())
        name = f"{next(k for k in stems if k not in self.scope.kinds)}({self.t})"
        self.starts[name] = start
        return sp.Symbol(name)

    def _places(self, party: Party, stem: str) -> list[Place]:
        queueing, resets = party.queueing, party.event.resets.values()
        again = queueing.persistent and party.threshold is None
        room = queueing.room or (
            ROOM if again and (queueing.delay or queueing.priority) else 1
        )
        first, last = map(fn.exact, self.model.span)
        captures = _captures(formula.expr for formula in resets)
        return [
            Place(
                self._state(f"{own}_waiting"),
                self._state(f"{own}_due", 2 * first - last) if queueing.delay else None,
                {x: self._state(f"{own}_kept{k}") for k, x in enumerate(captures, 1)},
            )
            for own in (f"{stem}_{k + 1}" if room > 1 else stem for k in range(room))
        ]

    def add(self, party: Party, stem: str, contested: bool) -> None:
        event, queueing, places = party.event, party.queueing, self._places(party, stem)
        resets = self._taking(party, places, stem)
        if contested:
            self._turn = self._turn or self._state("event_turn")
            self._contested += [(party, place) for place in places]
            resets |= {} if queueing.delay else {self._turn: sp.S.One}
        self.arrivals.append(
            replace(
                _step(f"{event.name} is triggered", event.when.expr, resets),
                at_start=event.at_start,
                start_chosen=event.start_chosen,
                scheduled=event.scheduled,
                requirements=event.requirements,
            )
        )
        first, last = places[0].waiting, places[-1].waiting
        if not queueing.persistent:
            taken = _any(*(_is_set(place.waiting) for place in places))
            self._others.append(
                _step(
                    f"{event.name} is cancelled",
                    _all(taken, fn.Not(event.when.expr)),
                    {place.waiting: 0 for place in places},
                )
            )
        elif party.threshold is None:
            cause = (
                f"the event {event.name!r} was triggered again with {len(places)} of its"
                " firings still waiting; give it a larger `queue`"
            )
            self._others.append(_failure(_is_set(last - 1), cause))
        if queueing.delay and not queueing.delay.expr.is_number:
            cause = f"the delay of the event {event.name!r} is negative"
            self._others.append(_failure(_is_set(-first), cause))
        if not contested:
            self._others += [self._firing(party, p, self._ready(p)) for p in places]

    def _taking(
        self, party: Party, places: list[Place], stem: str
    ) -> dict[sp.Symbol, sp.Expr]:
        """The resets that fill a free place. With none free, the last flag passes 1.

        Those of a steady delay are taken in rotation, so that it is all one whether a place is
        freed just before or just after. Otherwise the first that is free is taken.
        """
        resets, delay = {}, party.queueing.delay
        taken, next_up = [_is_set(place.waiting) for place in places], []
        if party.steady and places[1:]:
            count, last = self._state(f"{stem}_next"), len(places) - 1
            past = [fn.Less(k + HALF, count) for k in range(last)]
            resets[count] = fn.If(past[-1], 0, count + 1)
            next_up = [
                _all(*past[:k][-1:], *map(fn.Not, past[k : k + 1]))
                for k in range(last + 1)
            ]
            blocked = _any(*map(_all, next_up, taken))
        for k, place in enumerate(places):
            tests = taken[:k] + [fn.Not(taken[k])] * (place is not places[-1])
            if next_up:
                in_turn = _all(next_up[k], fn.Not(taken[k]))
                tests = [_any(in_turn, _all(blocked, *tests))]
            new = {place.waiting: place.waiting + 1}
            new |= {place.due: self.t + delay.expr} if delay else {}
            new |= {state: _at_once(x) for x, state in place.kept.items()}
            for state, value in new.items():
                resets[state] = fn.If(_all(*tests), value, state) if tests else value
        if delay and not delay.expr.is_number:
            first = places[0].waiting
            resets[first] = fn.If(fn.Less(delay.expr, 0), -1, resets[first])
        return resets

    def _ready(self, place: Place) -> sp.Expr:
        timely = [] if place.due is None else [fn.LessEqual(place.due, self.t)]
        return _all(_is_set(place.waiting), *timely)

    def _firing(
        self, party: Party, place: Place, when: sp.Expr, *cleared: sp.Symbol
    ) -> Event:
        resets = {
            sp.Symbol(state): fn.substituted(formula.expr, place.kept)
            for state, formula in party.event.resets.items()
        }
        resets |= dict.fromkeys((place.waiting, *cleared), 0)
        return replace(_step(party.event.name, when, resets), stop=party.event.stop)

    def steps(self) -> list[Event]:
        """All the events but the `arrivals`."""
        if self._turn is None:
            return self._others
        turn, rivals = _is_set(self._turn), self._contested
        ready = [self._ready(place) for _, place in rivals]
        found = [
            _step("a turn begins", _all(fn.Not(turn), _any(*ready)), {self._turn: 1}),
            _step("no event is due", _all(turn, fn.Not(_any(*ready))), {self._turn: 0}),
        ]
        for k, (party, place) in enumerate(rivals):
            tests = [turn, ready[k]]
            for j, (other, _) in enumerate(rivals):
                ahead = j != k and _outranks(other, party, j < k)
                if ahead is not False:
                    both = ready[j] if ahead is True else _all(ready[j], ahead)
                    tests.append(fn.Not(both))
            found += self._tie(k, _all(*tests), ready)
            found.append(self._firing(party, place, _all(*tests), self._turn))
        return self._others + found

    def _tie(self, k: int, chosen: sp.Expr, ready: list[sp.Expr]) -> list[Event]:
        """A failure for when a later place has the same priority, and the order may matter."""
        party, tests = self._contested[k][0], []
        for j, (other, _) in enumerate(self._contested[k + 1 :], k + 1):
            ours, theirs = party.queueing.priority, other.queueing.priority
            if ours and theirs and other is not party and _affect(party, other, True):
                if not (gap := ours.expr - theirs.expr).is_number:
                    tests.append(_all(ready[j], fn.LessEqual(ours.expr, theirs.expr)))
                elif gap == 0:
                    tests.append(ready[j])
        cause = (
            f"the event {party.event.name!r} is due with another of the same priority, and"
            " their order may matter; it is not chosen at random, so give them different priorities"
        )
        return [_failure(_all(chosen, _any(*tests)), cause)] if tests else []
