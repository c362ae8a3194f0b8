"""Reads [[events]]. A schedule becomes a condition on the time."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from ...errors import ModelError, at, shorten, suggestion
from ..schema import namespace as kinds
from ..schema import terms as fn
from ..schema.description import Dynamics
from ..schema.lookups import Table, lookup
from ..schema.records import Event, Formula, Frozen, Queueing, Requirement
from . import expressions, fields, keys
from .known import variables_in
from .scope import Scope

QUEUEING_KEYS = "delay", "priority", "persistent", "queue", "in_turn"
KEYS = (
    *("when", "every", "at", "from", "until", "set", "stop", "name", "at_start"),
    *QUEUEING_KEYS,
)
EXAMPLE = '{ when = "y < 0", stop = true } or { every = 12, set = { x = "x + 1" } }'
MOST_SURFACES = 8  # a longer list of plain times is made into a table
MOST_FIRINGS = 10_000_000
MOST_WAITING = 100

# A schedule's condition, and what it requires.
Timed = tuple[Formula, list[Requirement]]
Keys = Mapping[str, object]


class Record(NamedTuple):
    """An event's keys, and its `set` written out entry by entry."""

    given: Keys
    resets: Mapping[str, expressions.Parsed]


def check_changeable(model: Dynamics, state: str) -> None:
    """Only a state with a rate can jump. The equations fix the others."""
    if state in model.unknowns:
        raise ModelError(
            f"the equations determine {state}, so it cannot be made to jump"
        )
    if state not in model.states:
        raise ModelError(f"unknown state {state!r}{suggestion(state, model.states)}")


def records(listed: object, scope: Scope) -> list[Record]:
    found = []
    for index, entry in enumerate(fields.sequence(listed, "events", "[[events]]")):
        with at("events", index):
            given = dict(fields.record(entry, KEYS, (), EXAMPLE))
            if len({"when", "every", "at"} & set(given)) != 1:
                raise ModelError(
                    f"give one of 'when', 'every' and 'at', as in {EXAMPLE}"
                )
            if "every" not in given and {"from", "until"} & set(given):
                raise ModelError("'from' and 'until' go with 'every'")
            if not isinstance(given.get("set", {}), Mapping):
                raise ModelError('set must be a table, as in set = { x = "-x" }')
            for key in ("stop", "at_start", "persistent", "in_turn"):
                if not isinstance(given.get(key, False), bool):
                    raise ModelError(f"{key} must be true or false, without quotes")
            resets = keys.assigned(given.get("set"), "set", scope.words)
            with scope.words.setting():
                found.append(Record(given, {name: e.parsed for name, e in resets}))
    return found


def events(model: Dynamics, scope: Scope, given: list[Record]) -> tuple[Event, ...]:
    found = []
    for index, record in enumerate(given):
        with at("events", index):
            found.append(_event(model, scope, record))
    return tuple(found)


def on_solution(model: Dynamics, scope: Scope, parsed: expressions.Parsed) -> Formula:
    """A formula that the solver can evaluate as it goes."""
    formula, names = variables_in(model, scope, parsed)
    for name in names:
        if name not in model.states and (model.discrete or name not in model.unknowns):
            raise ModelError(f"{name} is beyond the order of the equations")
    return formula


def check_condition(test: sp.Expr, definitions: Mapping[str, Formula]) -> None:
    while test.is_Symbol and test.name in definitions:
        test = definitions[test.name].expr
    fn.condition(test, "when", named=False)


def _event(model: Dynamics, scope: Scope, record: Record) -> Event:
    given = record.given
    resets = {
        str(scope.held.get(sp.Symbol(key)) or scope.state_name(key)): on_solution(
            model, scope, parsed
        )
        for key, parsed in record.resets.items()
    }
    for state in resets:
        check_changeable(model, state)
    scheduled = "when" not in given
    required: list[Requirement] = []
    if scheduled:
        when, required = (_periodic if "every" in given else _listed)(
            model, scope, given
        )
    else:
        when = on_solution(
            model, scope, expressions.expression(given["when"], scope.words)
        )
        check_condition(when.expr, model.definitions)
    name = str(given.get("name", when.text))
    return Event(
        name,
        when,
        Frozen(resets),
        bool(given.get("stop", False)),
        bool(given.get("at_start", scheduled)),
        scheduled or "at_start" in given,
        scheduled,
        _queueing(model, scope, given, resets),
        requirements=tuple(
            replace(r, cause=f"the event {name!r} {r.cause}") for r in required
        ),
    )


def _queueing(
    model: Dynamics, scope: Scope, given: Keys, resets: Mapping[str, Formula]
) -> Queueing | None:
    parts = fn.subexpressions(formula.expr for formula in resets.values())
    if not (
        set(QUEUEING_KEYS[:-1]) & set(given)
        or given.get("in_turn")
        or any(isinstance(part, fn.AtTrigger) for part in parts)
    ):
        return None
    if model.discrete or model.span[1] < model.span[0]:
        raise ModelError(
            "an event can wait or take turns only in continuous time that runs forward"
        )
    delay, priority = (
        (
            on_solution(model, scope, expressions.expression(given[key], scope.words))
            if key in given
            else None
        )
        for key in ("delay", "priority")
    )
    if delay and delay.expr.is_number and delay.expr < 0:
        raise ModelError(f"a delay cannot be negative, as {delay.text} is")
    room = given.get("queue")
    if room is not None and not (type(room) is int and 1 <= room <= MOST_WAITING):
        raise ModelError(f"queue must be a whole number from 1 to {MOST_WAITING}")
    return Queueing(delay, priority, bool(given.get("persistent", True)), room)


def _time(scope: Scope, parsed: expressions.Parsed) -> Formula:
    rule = "a schedule may depend on parameters and errors only"
    scope.restrict(parsed, (kinds.PARAMETER, kinds.ERROR), rule)
    return scope.formula(parsed, at_start=True)


def _nominal(model: Dynamics, expr: sp.Expr) -> sp.Expr:
    for name, formula in reversed(model.definitions_for([expr]).items()):
        expr = expr.xreplace({name: formula})
    return expr.xreplace(
        {sp.Symbol(k): fn.exact(x) for k, x in model.constants.items()}
    )


def _is_input(model: Dynamics, expr: sp.Expr) -> bool:
    """Whether a call can change a time."""
    parts = expr, *model.definitions_for([expr]).values()
    return any(symbol.name in model.constants for symbol in fn.symbols_in(*parts))


def _whole(time: Formula) -> Requirement:
    cause = f"needs a whole number of steps, and {time.text} is not one"
    return Requirement(fn.LessEqual(fn.Mod(time.expr, 1), sp.S.Zero), cause, True)


def _in_time(model: Dynamics, time: Formula) -> Requirement:
    """That a firing is not lost before the start. A run that starts later in the span means to lose it."""
    (first, last), t = map(fn.exact, model.span), sp.Symbol(model.time)
    way, near = sp.sign(last - first), abs(first) / 10**15
    tests = (fn.LessEqual(way * (start - time.expr), near) for start in (first, t))
    cause = f"does not fire at {time.text}, which is before the start"
    return Requirement(fn.Or(*tests), cause, False)


def _periodic(model: Dynamics, scope: Scope, given: Keys) -> Timed:
    times = {
        key: _time(scope, expressions.expression(given[key], scope.words))
        for key in ("every", "from", "until")
        if key in given
    }
    period, size = times["every"].expr, _nominal(model, times["every"].expr)
    length = model.span[1] - model.span[0]
    if size.is_number and not (size.is_real and size > abs(length) / MOST_FIRINGS):
        raise ModelError(
            f"the period must be positive, and fit at most {MOST_FIRINGS:,} times in the span;"
            f" {times['every'].text} is {sp.N(size, 6)}"
        )
    if model.discrete and size.is_number and not size.is_Integer:
        raise ModelError("the period must be a whole number of steps")
    way, t = (1 if length > 0 else -1), sp.Symbol(model.time)
    first = times["from"].expr if "from" in times else fn.exact(model.span[0])
    since = way * (t - first)
    tests = [fn.LessEqual(fn.Mod(since, period), sp.S.Zero)]
    # Their own surfaces lie off the firings, which then have derivatives by both.
    if "from" in times:
        tests.append(fn.Less(-period / 2, since))
    if "until" in times:
        tests.append(fn.Less(way * (t - times["until"].expr), period / 10**6))
    text = " ".join(f"{key} {time.text}" for key, time in times.items())
    required = []
    if _is_input(model, period):
        cause = f"needs a positive period, and {times['every'].text} is not"
        required.append(Requirement(fn.Less(sp.S.Zero, period), cause, True))
        required += [_whole(times["every"])] * model.discrete
    lead = way * (_nominal(model, first) - fn.exact(model.span[0]))
    # If the model itself has it before the start, it only sets the phase.
    if _is_input(model, first) and not lead.is_negative:
        required.append(_in_time(model, times["from"]))
    if "until" in times and _is_input(
        model, gap := way * (first - times["until"].expr)
    ):
        cause = "never fires, as its 'until' is before its first time"
        required.append(Requirement(fn.Less(gap, period / 10**6), cause, False))
    return Formula(fn.And(*tests) if tests[1:] else tests[0], text), required


def _listed_requirements(model: Dynamics, times: list[Formula]) -> list[Requirement]:
    required, others = [], list(times)
    for time in (time for time in times if _is_input(model, time.expr)):
        required += [_in_time(model, time), *[_whole(time)] * model.discrete]
        others.remove(time)
        # Times within rounding of each other are one instant.
        near = 4 * (time.expr - fn.exact(model.span[0])) / 10**14
        required += [
            Requirement(
                fn.Less(near**2, (time.expr - other.expr) ** 2),
                f"would fire only once at {time.text} and {other.text}, which are equal; use two events",
                True,
            )
            for other in others
        ]
    return required


def _listed(model: Dynamics, scope: Scope, given: Keys) -> Timed:
    entries = expressions.Given(given["at"]).entries(scope.words, {})
    times = [_time(scope, parsed) for parsed in entries.values()]
    nominal = [_nominal(model, time.expr) for time in times]
    if twice := [x for x, count in Counter(nominal).items() if count > 1]:
        raise ModelError(
            f"the time {sp.N(twice[0], 6)} is listed twice; use two events"
        )
    if model.discrete and any(x.is_number and not x.is_Integer for x in nominal):
        raise ModelError("at must list steps of the difference equation")
    t, exprs = sp.Symbol(model.time), [time.expr for time in times]
    plain = sorted(float(x) for x in exprs if x.is_number)
    tests = []
    if len(plain) > MOST_SURFACES:
        # This table counts the times, so one surface serves for all.
        name, tables = f"times of event {len(scope.words.tables)}", scope.words.tables
        reach = plain[-1] - plain[0]
        counts = (-0.5, *map(float, range(len(plain))), len(plain) - 0.5)
        corners = (plain[0] - reach, *plain, plain[-1] + reach)
        tables[name] = Table(
            name, len(tables), corners, counts, "linear", "hold", own=False
        )
        tests.append(fn.LessEqual(fn.Mod(lookup(tables[name])(t), 1), sp.S.Zero))
        exprs = [x for x in exprs if not x.is_number]
    tests += [fn.COMPARISONS["=="](t, x) for x in exprs]
    text = shorten("at " + ", ".join(dict.fromkeys(time.text for time in times)))
    when = Formula(fn.Or(*tests) if tests[1:] else tests[0], text)
    return when, _listed_requirements(model, times)
