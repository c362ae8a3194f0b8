"""The `Model`: everything that a user has said about a problem, checked."""

import copy
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp

from ..errors import ModelError, Place, at, listing, suggestion
from . import equations as system
from . import events as jumps
from . import expressions, fields, keys, known, turns
from . import measures as measuring
from . import queries as querying
from . import scope as kinds
from .calls import UnknownFunction
from .display import notebook_latex
from .functions import as_written, symbols_in
from .held import with_constant_states, with_held
from .indices import index_name, indexed, split_index
from .lookups import Table as LookupTable
from .normal import normal_results, normal_system
from .own_functions import own_functions
from .parts import (
    Equation,
    Error,
    Event,
    Formula,
    Frozen,
    Measure,
    Quantity,
    Reduction,
    Reference,
    Written,
)
from .scope import Scope
from .source import Source
from .tables import table
from .vocabulary import OwnFunction

Table = Mapping[Any, Any] | None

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


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Model:
    """A system of equations with its inputs and its known results.

    The arguments are the keys of a model file. Expressions may be strings or SymPy.
    A mistake raises `ModelError`.
    """

    name: str
    description: str
    time: str
    span: tuple[float, float]
    methods: tuple[str, ...]
    order: int
    omit: tuple[str, ...]  # the OPTIONAL parts that `generate` leaves out
    equations: tuple[Equation, ...]
    parameters: Mapping[str, float]
    errors: Mapping[str, Error]
    definitions: Mapping[str, Formula]  # each after those that it uses
    initial: Mapping[str, Formula]
    events: tuple[Event, ...]
    exact: Mapping[Quantity, Formula]
    lagged_exact: Mapping[Quantity, Formula]  # the closed forms that mention a lag
    lag_states: tuple[str, ...]  # those that have an initial value only with a lag
    reference: tuple[Reference, ...]
    invariants: Mapping[str, Formula]
    orders: Mapping[str, int]  # each variable's highest derivative; 0 if algebraic
    # Each variable, followed by its derivatives or earlier values. The last few are `hidden`.
    states: tuple[str, ...]
    # Those that were added: integrals, what events set or wait for, and rates of unknowns.
    hidden: tuple[str, ...]
    outputs: Mapping[str, Formula]
    measures: Mapping[str, Measure]
    queries: Mapping[str, Formula | float]  # a float is one that is not finite
    tables: Mapping[str, LookupTable]
    functions: Mapping[str, OwnFunction]
    sizes: Mapping[str, int]
    arrays: Mapping[str, tuple[int, ...]]  # each one's shape
    entries: frozenset[str]  # the names of their entries, such as K[0,1]
    loops: bool  # whether any formula has one
    # Where each entry, or equation of an array, was given.
    places: Mapping[Place, Place]
    unknowns: tuple[str, ...]  # what the equations determine, one for each variable
    discrete: bool  # whether these are difference equations
    blocks: tuple[tuple[tuple[str, int], ...], ...]  # see structure.differential_blocks
    reduction: Reduction | None  # only in a derivation's model
    potential: Formula | None
    design: Mapping[str, float]  # from [fowler]
    schemes: Mapping[str, str]
    written: Written  # `equations`, `definitions` and `initial` are the ideal problem's
    source: Source | None  # the file that it came from

    def __init__(
        self,
        *,
        equations: Iterable[Any] | None = None,
        span: Sequence[Any] | None = None,
        initial: Table = None,
        name: str = "model",
        description: str = "",
        time: str | sp.Symbol | None = None,
        methods: Sequence[str] | None = None,
        order: int = 2,
        parameters: Table = None,
        definitions: Table = None,
        errors: Table = None,
        exact: Table = None,
        reference: Iterable[Mapping[str, Any]] = (),
        invariants: Table = None,
        events: Iterable[Mapping[str, Any]] = (),
        potential: Any = None,
        fowler: Table = None,
        schemes: Table = None,
        omit: Sequence[str] = (),
        sizes: Table = None,
        functions: Table = None,
        tables: Table = None,
        outputs: Table = None,
        measures: Table = None,
        queries: Iterable[Mapping[str, Any]] = (),
        **others: Any,
    ) -> None:
        _check_keys(others, {"equations": equations, "span": span, "initial": initial})
        listed = fields.sequence(equations, "equations", """equations = ["x' = -x"]""")
        if not listed:
            raise ModelError("equations is empty", ("equations",))
        step = index_name(listed, sizes if isinstance(sizes, Mapping) else ())
        with at("time"):
            time = fields.identifier(
                expressions.name_of(step or "t" if time is None else time, "t")
            )
        own = fields.schemes(schemes)
        self._set(
            name=fields.model_name(name),
            description=fields.text(description, "description"),
            time=time,
            discrete=step is not None,
            schemes=own,
            methods=fields.methods(methods, own, step is not None),
            order=fields.order(order),
            omit=_omitted(omit),
            source=None,
            reduction=None,
            places={},
            lag_states=(),
        )
        scope = Scope(time, self.discrete)
        with (
            as_written(),
            _explaining(scope, initial, parameters, definitions, errors, outputs),
        ):
            self._read_vocabulary(scope, sizes, functions, tables)
            self._set(span=fields.span(span, scope.words))
            self._read_inputs(scope, parameters, errors)
            written, shown = system.read(scope, listed, initial, definitions, outputs)
            records = jumps.records(events, scope)
            self._read_system(scope, written, shown, records, measures)
            self._read_events(scope, records)
            self._set(
                queries=querying.read(self, scope, queries),
                potential=known.potential(self, scope, potential),
                design=known.design(self, fowler),
                **known.exact(self, scope, exact),
                invariants=known.invariants(self, scope, invariants),
                reference=known.references(self, scope, reference),
            )
            # A difference equation has the order that it was written with.
            if self.discrete:
                steps, named = normal_system(self.equations, self.definitions)
                self._set(equations=steps, definitions=named)
            self._set(**normal_results(self))
        self._set(
            tables=scope.words.tables,
            arrays={name: shape for name, shape in scope.words.shapes.items() if shape},
            loops=scope.words.loops,
            places={key: place for key, place in scope.places.items() if key != place},
        )

    def __repr__(self) -> str:
        return (
            f"<Model {self.name}: {len(self.states)} states, {len(self.inputs)} inputs>"
        )

    def _repr_latex_(self) -> str | None:
        return notebook_latex(self)

    @property
    def shown_states(self) -> tuple[str, ...]:
        """The user's own."""
        return self.states[: len(self.states) - len(self.hidden)]

    @property
    def lags(self) -> tuple[str, ...]:
        """The lambda errors."""
        return tuple(self.errors_of("lambda"))

    @cached_property
    def algebraic(self) -> frozenset[str]:
        """The variables that have no derivative, or no other index."""
        return frozenset(self.states) & frozenset(self.unknowns)

    def rate_of(self, state: str) -> str:
        """The name of a state's rate; in a difference equation, of its next value."""
        variable, _, offset = split_index(state, self.entries)
        return indexed(variable, offset + 1) if self.discrete else state + "'"

    @property
    def direct_order(self) -> int:
        """The highest order that is integrated beside the states. The third comes from the tangent system."""
        return min(self.order, 2)

    @property
    def constants(self) -> dict[str, float]:
        """The nominal value of each parameter and error. Noise has no single value."""
        errors = (name for name, error in self.errors.items() if error.kind != "noise")
        return {**self.parameters, **dict.fromkeys(errors, 0.0)}

    def errors_of(self, kind: str) -> dict[str, Error]:
        """The errors of one kind."""
        return {
            name: error for name, error in self.errors.items() if error.kind == kind
        }

    @property
    def inputs(self) -> tuple[str, ...]:
        """What a solution can be differentiated by."""
        unknowns = set(self.unknowns)
        free = [state for state in self.states if state not in unknowns]
        starts = (f"{state}(0)" for state in dict.fromkeys([*free, *self.lag_states]))
        return (*self.constants, *starts)

    @property
    def default_wrt(self) -> tuple[str, ...]:
        """The inputs that a solve differentiates by, unless it is told otherwise."""
        return tuple(name for name in self.constants if name not in self.lags)

    def definitions_for(self, exprs: Iterable[sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
        """The definitions that `exprs` rest on, each after those that it uses."""
        wanted = {symbol.name for symbol in symbols_in(*exprs)}
        found = {}
        for name, formula in reversed(list(self.definitions.items())):
            if name in wanted:
                found[sp.Symbol(name)] = formula.expr
                wanted.update(symbol.name for symbol in symbols_in(formula.expr))
        return dict(reversed(found.items()))

    def mistake(self, cause: str, place: Place) -> ModelError:
        """An error about this model, with its line if the model came from a file."""
        error = ModelError(cause, self.places.get(place, place))
        return self.source.locate(error) if self.source else error

    def equation_label(self, number: int) -> str:
        """An equation's place in the model file, counted from 1."""
        place = self.places.get(("equations", number), ("equations", number))
        own = number if "added" in place else int(place[-1])
        return f"{own + 1}" + f" (entry {number + 1} in all)" * (own != number)

    def changed(self, **fields: Any) -> "Model":
        """A copy with other fields, which are not checked."""
        other = copy.copy(self)
        vars(other).pop("algebraic", None)
        other._set(**fields)
        return other

    @property
    def as_given(self) -> "Model":
        """The model before any reduction of its index."""
        return self.reduction.given if self.reduction else self

    @property
    def freedom(self) -> int:
        """How many initial values can be chosen, once any constraints are known."""
        return self.reduction.freedom if self.reduction else sum(self.orders.values())

    def _set(self, **values: Any) -> None:
        for key, value in values.items():
            frozen = Frozen(value) if isinstance(value, dict) else value
            object.__setattr__(self, key, frozen)

    def _read_vocabulary(
        self, scope: Scope, sizes: Table, functions: Table, tables: Table
    ) -> None:
        words = scope.words
        for name, value in fields.entries(sizes, "sizes", self.time):
            with at("sizes", name):
                scope.declare(name, kinds.SIZE)
                words.sizes[name] = keys.size(value, words)
        for name, value in fields.entries(tables, "tables", self.time):
            with at("tables", name):
                scope.declare(name, kinds.TABLE)
                words.tables[name] = table(name, len(words.tables), value)
        words.functions = own_functions(functions, words)
        for name in words.functions:
            with at("functions", name):
                scope.declare(name, kinds.FUNCTION)
        self._set(sizes=words.sizes, functions=words.functions)

    def _read_system(
        self,
        scope: Scope,
        written: Written,
        outputs: list[str],
        events: list[dict[str, Any]],
        measures: Table,
    ) -> None:
        own = {scope.base(name) for name in written.initial}
        written = with_held(
            scope, written, (k for event in events for k in event["set"])
        )
        measured = measuring.read(measures, scope, written)
        written, shown, measured = measuring.extended(
            self, scope, written, outputs, measured
        )
        self._set(outputs=shown, measures=measured, entries=frozenset(scope.entries))
        self._set(**system.system(self, scope, written))
        self._set(hidden=tuple(x for x in self.states if scope.base(x) not in own))
        if scope.shifter:
            self._set(**measuring.at_steps(self, scope, scope.shifter))
        for key, error in (self.errors_of("beta") | self.errors_of("noise")).items():
            with at("errors", key):
                jumps.check_changeable(self, error.state)
                if self.discrete and (error.at or 0) % 1:
                    raise ModelError("at must be a step of the difference equation")

    def _read_events(self, scope: Scope, records: list[dict[str, Any]]) -> None:
        events, added = turns.lowered(self, scope, jumps.events(self, scope, records))
        self._set(events=events)
        if added:
            written = with_constant_states(scope, self.written, added)
            self._set(**system.system(self, scope, written))
            self._set(hidden=(*self.hidden, *added))

    def _read_inputs(self, scope: Scope, parameters: Table, errors: Table) -> None:
        values, declared = {}, {}
        entries = keys.declared(
            keys.read_keys(parameters, "parameters", scope.words), scope.words
        )
        places = {name: entry.place for name, entry in entries.items()}
        scope.declare_entries(places, kinds.PARAMETER, "parameters")
        for name, (parsed, place) in entries.items():
            with at(*place):
                values[name] = expressions.constant(parsed)
        for name, value in fields.entries(errors, "errors", self.time):
            with at("errors", name):
                error = fields.error(value, self.time)
                scope.words.shapes[name] = ()
                scope.declare(
                    name,
                    (
                        kinds.DISTURBANCE
                        if error.kind in ("beta", "noise")
                        else kinds.ERROR
                    ),
                )
            undated = error.kind == "beta" and error.at is None
            declared[name] = replace(error, at=self.span[0]) if undated else error
        self._set(parameters=values, errors=declared)

    def with_methods(self, methods: Sequence[str]) -> "Model":
        """The same with other methods listed."""
        other = copy.copy(self)
        other._set(methods=fields.methods(methods, self.schemes, self.discrete))
        return other

    def holding(self, values: Mapping[str, float]) -> "Model":
        """The same with some definitions held at numbers, and no sensitivities."""
        held = {
            name: Formula(sp.Rational(repr(x)), repr(x)) for name, x in values.items()
        }
        given = self.as_given
        named = Frozen({**given.written.definitions, **held})
        written = replace(given.written, definitions=named)
        with as_written():
            return given.changed(
                **system.differential_system(written, self.lags), order=0
            )

    @property
    def needs_step(self) -> bool:
        """Whether every listed method takes a fixed step."""
        return not (self.discrete or set(self.methods) & set(fields.METHODS))

    def with_adaptive_methods(self) -> "Model":
        other = self.whole()
        other._set(methods=tuple(dict.fromkeys((*fields.METHODS, *self.methods))))
        return other

    def whole(self) -> "Model":
        """The same model, with no part omitted."""
        other = copy.copy(self)
        other._set(omit=())
        return other

    def machine(self, active: Collection[str] | None = None) -> "Model":
        """The problem that is really solved, with all the lambda errors or just the `active` ones.

        It has more states, and `initial` lacks those that start at their ideal values.
        """
        zeroed = (
            [] if active is None else [name for name in self.lags if name not in active]
        )
        with as_written():
            return self.as_given.changed(
                **system.differential_system(self.written, zeroed),
                outputs={},
                queries={},
            )


@contextmanager
def _explaining(scope: Scope, initial: Table, *tables: Table) -> Iterator[None]:
    """Place a mistake where it was written, and tell a delay from a product.

    That needs the keys of tables that may not have been read yet.
    """

    def names(*tables: Table) -> set[str]:
        keys = (key for table in tables if isinstance(table, Mapping) for key in table)
        return {scope.base(str(key)) for key in keys}

    try:
        yield
    except UnknownFunction as error:
        raise error.explained(
            scope.time, scope.discrete, names(initial), names(*tables)
        ) from None
    except ModelError as error:
        error.place = scope.places.get(error.place, error.place)
        raise


def _check_keys(others: Mapping[str, Any], required: Mapping[str, Any]) -> None:
    for key in others:
        raise ModelError(f"unknown key {key!r}{suggestion(key, KEYS)}", (key,))
    examples = {
        "equations": """equations = ["x' = -x"], above the first [table]""",
        "span": "span = [0, 10], above the first [table]",
        "initial": "an [initial] table with a value for each state",
    }
    for key, value in required.items():
        if value is None:
            raise ModelError(f"{key!r} is missing; add {examples[key]}", (key,))


def _omitted(value: object) -> tuple[str, ...]:
    names = tuple(map(str, fields.sequence(value, "omit", 'omit = ["batch"]')))
    for name in names:
        if name not in OPTIONAL:
            hint = suggestion(name, OPTIONAL) or f"; the parts are {listing(OPTIONAL)}"
            raise ModelError(f"unknown part {name!r}{hint}", ("omit",))
    return names
