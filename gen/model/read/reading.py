"""Reads a model's keys in three stages: its setting, its equations, and all the rest."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

from ...errors import ModelError, at, listing, suggestion
from ..lower import queues
from ..lower.held import with_constant_states, with_held
from ..lower.indices import index_name
from ..lower.normal import in_normal_form
from ..schema import namespace as kinds
from ..schema.description import Description, Dynamics, Setting
from ..schema.records import Error, Written
from ..schema.terms import as_written
from . import equations, events, expressions, fields, keys, known, measures, queries
from .calls import UnknownFunction
from .own_functions import own_functions
from .scope import Scope
from .tables import table

KEYS = (
    *("equations", "span", "initial", "name", "description", "time", "methods"),
    *("order", "parameters", "definitions", "errors", "exact", "reference"),
    "invariants",
    *("events", "potential", "fowler", "schemes", "omit"),
    *("sizes", "functions", "tables", "outputs", "measures", "queries"),
)
OPTIONAL = (
    *("batch", "measurements", "numba", "outputs", "measures", "budget"),
    *("tables", "schedules", "steady_state", "linearize", "gradient", "resume"),
)


def read_description(given: Mapping[str, object]) -> Description:
    """`given` has a value for each of KEYS."""
    _check_keys(given)
    listed = fields.sequence(
        given["equations"], "equations", """equations = ["x' = -x"]"""
    )
    if not listed:
        raise ModelError("equations is empty", ("equations",))
    sizes, time = given["sizes"], given["time"]
    step = index_name(listed, sizes if isinstance(sizes, Mapping) else ())
    with at("time"):
        name = expressions.name_of(step or "t" if time is None else time, "t")
        scope = Scope(fields.identifier(name), step is not None)
    with as_written(), _explaining(scope, given):
        setting = _setting(scope, given)
        written, outputs = equations.read(scope, listed, given)
        records = events.records(given["events"], scope)
        own = {scope.base(name) for name in written.initial}
        written = with_held(
            scope, written, (k for event in records for k in event.resets)
        )
        model = _dynamics(setting, scope, written, outputs, given["measures"], own)
        plain, added = queues.lowered(
            model, scope, events.events(model, scope, records)
        )
        if added:
            written = with_constant_states(scope, model.written, added)
            system = equations.system(setting, scope, written)[0]
            model = replace(
                model,
                written=written,
                hidden=(*model.hidden, *added),
                **system._asdict(),
            )
        asked = queries.read(model, scope, given["queries"])
        exact, lagged_exact = known.exact(model, scope, given["exact"])
        whole = Description(
            **vars(model),
            events=plain,
            queries=asked,
            potential=known.potential(model, scope, given["potential"]),
            design=known.design(model, given["fowler"]),
            exact=exact,
            lagged_exact=lagged_exact,
            invariants=known.invariants(model, scope, given["invariants"]),
            reference=known.references(model, scope, given["reference"]),
            tables=scope.words.tables,
            arrays={name: shape for name, shape in scope.words.shapes.items() if shape},
            loops=scope.words.loops,
            places={key: place for key, place in scope.places.items() if key != place},
        )
        return in_normal_form(whole)


def _setting(scope: Scope, given: Mapping[str, object]) -> Setting:
    schemes = fields.schemes(given["schemes"])
    _declare_vocabulary(scope, given)
    span = fields.span(given["span"], scope.words)
    return Setting(
        name=fields.model_name(given["name"]),
        description=fields.text(given["description"], "description"),
        time=scope.time,
        discrete=scope.discrete,
        span=span,
        methods=fields.methods(given["methods"], schemes, scope.discrete),
        schemes=schemes,
        order=fields.order(given["order"]),
        omit=_omitted(given["omit"]),
        sizes=scope.words.sizes,
        functions=scope.words.functions,
        parameters=_parameters(scope, given["parameters"]),
        errors=_errors(scope, given["errors"], span[0]),
    )


def _declare_vocabulary(scope: Scope, given: Mapping[str, object]) -> None:
    words = scope.words
    for name, value in fields.entries(given["sizes"], "sizes", scope.time):
        with at("sizes", name):
            scope.declare(name, kinds.SIZE)
            words.sizes[name] = keys.size(value, words)
    for name, value in fields.entries(given["tables"], "tables", scope.time):
        with at("tables", name):
            scope.declare(name, kinds.TABLE)
            words.tables[name] = table(name, len(words.tables), value)
    words.functions = own_functions(given["functions"], words)
    for name in words.functions:
        with at("functions", name):
            scope.declare(name, kinds.FUNCTION)


def _parameters(scope: Scope, given: object) -> dict[str, float]:
    entries = keys.declared(
        keys.read_keys(given, "parameters", scope.words), scope.words
    )
    places = {name: entry.place for name, entry in entries.items()}
    scope.declare_entries(places, kinds.PARAMETER, "parameters")
    values = {}
    for name, (parsed, place) in entries.items():
        with at(*place):
            values[name] = expressions.constant(parsed)
    return values


def _errors(scope: Scope, given: object, start: float) -> dict[str, Error]:
    found = {}
    for name, value in fields.entries(given, "errors", scope.time):
        with at("errors", name):
            error = fields.error(value, scope.time)
            scope.words.shapes[name] = ()
            acts_on_state = error.kind in ("beta", "noise")
            scope.declare(name, kinds.DISTURBANCE if acts_on_state else kinds.ERROR)
        undated = error.kind == "beta" and error.at is None
        found[name] = replace(error, at=start) if undated else error
    return found


def _dynamics(
    setting: Setting,
    scope: Scope,
    written: Written,
    outputs: list[str],
    table: object,
    own: set[str],
) -> Dynamics:
    """`table` is [measures], and `own` has the user's variables."""
    measured = measures.read(table, scope, written)
    written, shown, measured = measures.extended(
        setting, scope, written, outputs, measured
    )
    system, lag_states = equations.system(setting, scope, written)
    model = Dynamics(
        **vars(setting),
        **system._asdict(),
        written=written,
        hidden=tuple(x for x in system.states if scope.base(x) not in own),
        lag_states=lag_states,
        entries=frozenset(scope.entries),
        outputs=shown,
        measures=measured,
    )
    for key, error in (model.errors_of("beta") | model.errors_of("noise")).items():
        with at("errors", key):
            events.check_changeable(model, error.state)
            if model.discrete and (error.at or 0) % 1:
                raise ModelError("at must be a step of the difference equation")
    return measures.at_steps(model, scope, scope.shifter) if scope.shifter else model


@contextmanager
def _explaining(scope: Scope, given: Mapping[str, object]) -> Iterator[None]:
    """Place a mistake where it was written, and tell a delay from a product.

    That needs the keys of tables that may not have been read yet.
    """

    def names(*titles: str) -> set[str]:
        tables = (given[title] for title in titles)
        keys = (key for table in tables if isinstance(table, Mapping) for key in table)
        return {scope.base(str(key)) for key in keys}

    try:
        yield
    except UnknownFunction as error:
        others = names("parameters", "definitions", "errors", "outputs")
        raise error.explained(
            scope.time, scope.discrete, names("initial"), others
        ) from None
    except ModelError as error:
        error.place = scope.places.get(error.place, error.place)
        raise


def _check_keys(given: Mapping[str, object]) -> None:
    for key in (key for key in given if key not in KEYS):
        raise ModelError(f"unknown key {key!r}{suggestion(key, KEYS)}", (key,))
    examples = {
        "equations": """equations = ["x' = -x"], above the first [table]""",
        "span": "span = [0, 10], above the first [table]",
        "initial": "an [initial] table with a value for each state",
    }
    for key, example in examples.items():
        if given[key] is None:
            raise ModelError(f"{key!r} is missing; add {example}", (key,))


def _omitted(value: object) -> tuple[str, ...]:
    names = tuple(map(str, fields.sequence(value, "omit", 'omit = ["batch"]')))
    for name in names:
        if name not in OPTIONAL:
            hint = suggestion(name, OPTIONAL) or f"; the parts are {listing(OPTIONAL)}"
            raise ModelError(f"unknown part {name!r}{hint}", ("omit",))
    return names
