"""Writes SBML's events as [[events]]."""

from ...errors import ModelError
from . import writing
from .contents import Event
from .system import System
from .terms import Call, Term, call, names_in, rewritten


def event_lines(system: System, event: Event) -> list[str]:
    several = len(system.contents.events) > 1
    early = event.early and (several or event.delay is not None)
    keys = {"when": writing.folded(writing.formula(event.trigger))}
    keys["at_start"] = str(event.at_start).lower()
    if event.delay is not None:
        keys["delay"] = writing.value(event.delay)
    if several and event.priority is not None:
        keys["priority"] = writing.value(event.priority)
    if not event.persistent and (several or event.delay is not None):
        keys["persistent"] = "false"
    if several and len(keys) == 2:
        keys["in_turn"] = "true"
    resets = [
        f"{state} = {writing.value(term)}"
        for state, term in _resets(system, event, early).items()
    ]
    inline = f"set = {{ {', '.join(resets)} }}"
    return [
        "[[events]]",
        writing.remarked(f"name = {writing.quoted(event.name)}", event.remark),
        *(f"{key} = {text}" for key, text in keys.items()),
        *([inline] if len(inline) <= writing.WIDTH else (f"set.{x}" for x in resets)),
    ]


def _resets(system: System, event: Event, early: bool) -> dict[str, Term]:
    """The new value of each state. A change of a compartment's size keeps the amounts in it."""
    resets: dict[str, Term] = {}
    for name, term in event.assignments.items():
        if name not in system.holders:
            raise ModelError(
                f"the event {event.name} sets {system.quantities[name]}, which a rule determines"
            )
        if early and system.varying.intersection(names_in(term)):
            term = Call("at_trigger", (term,))
        resets[system.holders[name].state] = system.as_held(name, term)
    given = dict(resets)
    for name, (state, form) in system.holders.items():
        size = system.quantities[name].compartment
        if form == "concentration" and size and name not in system.solved:
            new = _afterwards(system, size, given, event)
            if new != size:
                resets[state] = call("/", call("*", given.get(state, state), size), new)
    return resets


def _afterwards(
    system: System, name: str, resets: dict[str, Term], event: Event
) -> Term:
    """A quantity's value just after some resets, in the values before them."""
    if name in system.solved:
        raise ModelError(
            f"the event {event.name} may change the size of a compartment through an algebraic"
            " rule, which is not supported if a rate rule gives a concentration in it"
        )
    if name in resets or name not in system.definitions or name not in system.varying:
        return resets.get(name, name)
    before = system.definitions[name]
    after = rewritten(
        before,
        lambda x: _afterwards(system, x, resets, event) if isinstance(x, str) else x,
    )
    return name if after == before else after
