"""Reads a model's equations, definitions and initial values, and finds its states."""

from collections.abc import Mapping

from ...errors import ModelError, Place, at
from ..lower import indices, lags, structure
from ..lower.systems import differential_system, names_used
from ..schema import namespace as kinds
from ..schema.description import Setting
from ..schema.records import Equation, Frozen, System, Written
from . import expressions, keys
from .arrays import MAX_ENTRIES
from .scope import Scope


def read(
    scope: Scope, equations: list[object], tables: Mapping[str, object]
) -> tuple[Written, list[str]]:
    """The system as it was given, with its arrays written out; and the outputs' names."""
    titles = "initial", "definitions", "outputs"
    given = [
        k for title in titles for k in keys.read_keys(tables[title], title, scope.words)
    ]
    owners: dict[str, str | int] = {}
    for key in given:
        if (owner := owners.setdefault(key.stem, key.place[0])) != key.place[0]:
            meaning = kinds.VARIABLE if owner == "initial" else kinds.DEFINITION
            raise ModelError(f"{key.stem!r} is already {meaning}", key.place)
    entries = keys.declared(given, scope.words)
    starts = {name: e for name, e in entries.items() if e.place[0] == "initial"}
    named = {name: e for name, e in entries.items() if name not in starts}
    scope.declare_entries(
        {k: e.place for k, e in starts.items()}, kinds.VARIABLE, "initial"
    )
    scope.declare_entries(
        {k: e.place for k, e in named.items()}, kinds.DEFINITION, "definitions"
    )
    order = scope.order_definitions({name: e.parsed for name, e in named.items()})
    ordered = {name: scope.formula(named[name].parsed) for name in order}
    listed: list[Equation] = []
    places: dict[Place, Place] = {}
    for index, equation in enumerate(equations):
        with at("equations", index):
            for parsed in expressions.equations(equation, scope.words):
                scope.check(parsed, relative=True)
                places["equations", len(listed)] = "equations", index
                left, right = parsed.sides
                listed.append(Equation(left, right, parsed.text))
            if len(listed) > MAX_ENTRIES:
                raise ModelError(f"a model may have at most {MAX_ENTRIES:,} equations")
    values = {}
    for name, (parsed, place) in starts.items():
        with at(*place):
            rule = "an initial value may depend on parameters and errors only"
            scope.restrict(parsed, (kinds.PARAMETER, kinds.ERROR), rule)
            values[scope.state_name(name)] = scope.formula(parsed)
    scope.places |= places
    shown = [name for name, entry in named.items() if entry.place[0] == "outputs"]
    return Written(tuple(listed), Frozen(ordered), Frozen(values)), shown


def system(
    model: Setting, scope: Scope, written: Written
) -> tuple[System, tuple[str, ...]]:
    """The ideal problem's system, and the states that only the lags add to it."""
    if model.discrete:
        return _difference_system(model, scope, written), ()
    perturbed, ideal = (
        (differential_system(written, zeroed) for zeroed in ((), model.lags))
        if model.lags
        else [differential_system(written, ())] * 2
    )
    structure.check_initial(
        ideal.orders, perturbed.orders, written.initial, not ideal.blocks
    )
    # Only the derivation can tell the true order of coupled equations.
    plain = len(ideal.blocks) == len(ideal.unknowns)
    if model.lags and plain and perturbed.orders == ideal.orders:
        raise ModelError(lags.NO_RISE, ("errors", model.lags[0]))
    free = set(ideal.states) - set(ideal.unknowns)
    settled = free | set(perturbed.unknowns)
    gained = tuple(state for state in perturbed.states if state not in settled)
    return ideal, gained


def _difference_system(model: Setting, scope: Scope, written: Written) -> System:
    """Its definitions are the shifter's own, which grow as later formulas are read."""
    if model.lags:
        raise ModelError(
            "a difference equation cannot have lambda errors", ("errors", model.lags[0])
        )
    variables = list(dict.fromkeys(map(scope.base, written.initial)))
    scope.shifter = indices.Shifter(
        model.time, variables, written.definitions, scope.entries
    )
    equations, offsets = indices.arrange(
        scope.shifter, written.equations, written.initial
    )
    uses = names_used(equations, scope.shifter.definitions)
    structure.variable_orders(
        variables, [[scope.base(name) for name in names] for names in uses]
    )
    unknowns = tuple(indices.indexed(v, offsets[v].start + 1) for v in variables)
    return System(
        equations=tuple(equations),
        definitions=scope.shifter.definitions,
        initial=written.initial,
        orders={v: len(offsets[v]) for v in variables},
        states=tuple(
            indices.indexed(v, k)
            for v in variables
            for k in sorted(offsets[v] or [0], key=abs)
        ),
        unknowns=unknowns,
        blocks=structure.blocks(unknowns, uses),
    )
