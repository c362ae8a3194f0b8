"""The `Model`: everything that a user has said about a problem, checked."""

import copy
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn, TypeVar

import sympy as sp

from ..errors import ModelError, Place, at, suggestion
from . import expressions, fields, lags, structure
from . import scope as kinds
from .functions import as_written, condition, symbols_in
from .parser import Parsed
from .parts import Equation, Error, Event, Formula, Quantity, Reference, Written
from .scope import Scope, quantity, split_primes
from .source import Source

K = TypeVar("K")
V = TypeVar("V")
Table = Mapping[Any, Any] | None

KEYS = (
    *("equations", "span", "initial", "name", "description", "time", "methods"),
    *("order", "parameters", "definitions", "errors", "exact", "reference"),
    "invariants",
    *("events", "potential", "fowler", "schemes"),
)


class Frozen(dict[K, V]):
    """A dict that cannot be changed and, unlike a mapping proxy, can be pickled."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("a Model cannot be changed; pass `values` to solve instead")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[K, V]]]:
        return Frozen, (dict(self),)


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
    equations: tuple[Equation, ...]
    parameters: Mapping[str, float]
    errors: Mapping[str, Error]
    definitions: Mapping[str, Formula]  # each after those that it uses
    initial: Mapping[str, Formula]
    events: tuple[Event, ...]
    exact: Mapping[Quantity, Formula]
    reference: tuple[Reference, ...]
    invariants: Mapping[str, Formula]
    orders: Mapping[str, int]  # each variable's highest derivative; 0 if algebraic
    algebraic: frozenset[str]
    blocks: tuple[tuple[tuple[str, int], ...], ...]  # see structure.blocks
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
        time: str | sp.Symbol = "t",
        methods: Sequence[str] = fields.METHODS,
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
        **others: Any,
    ) -> None:
        _check_keys(others, {"equations": equations, "span": span, "initial": initial})
        with at("time"):
            time = fields.identifier(expressions.name_of(time, "t"))
        self._set(
            name=fields.model_name(name),
            description=fields.text(description, "description"),
            time=time,
            schemes=fields.schemes(schemes),
            methods=fields.methods(methods, fields.schemes(schemes)),
            order=fields.order(order),
            source=None,
        )
        scope = Scope(time)
        with as_written():
            self._set(span=fields.span(span))
            self._read_inputs(scope, parameters, errors)
            self._read_system(scope, equations, definitions, initial)
            self._check_disturbances()
            self._set(events=self._read_events(scope, events))
            self._read_method_data(scope, potential, fowler)
            self._read_known_results(scope, exact, reference, invariants)

    def __repr__(self) -> str:
        return (
            f"<Model {self.name}: {len(self.states)} states, {len(self.inputs)} inputs>"
        )

    @property
    def states(self) -> tuple[str, ...]:
        """Each variable, followed by its derivatives below the highest."""
        return tuple(
            variable + "'" * primes
            for variable, order in self.orders.items()
            for primes in range(max(order, 1))
        )

    @property
    def unknowns(self) -> tuple[str, ...]:
        """What the equations determine: highest derivatives and algebraic variables."""
        return tuple(variable + "'" * order for variable, order in self.orders.items())

    @property
    def lags(self) -> tuple[str, ...]:
        """The lambda errors."""
        return tuple(self.errors_of("lambda"))

    def rate_of(self, state: str) -> str:
        """The name of a state's rate."""
        return state + "'"

    @property
    def constants(self) -> dict[str, float]:
        """The nominal value of each parameter and error. Noise has no single value."""
        errors = (name for name, error in self.errors.items() if error.kind != "noise")
        return {**self.parameters, **dict.fromkeys(errors, 0.0)}

    @property
    def discrete(self) -> bool:
        """Whether these are difference equations."""
        return False

    def errors_of(self, kind: str) -> dict[str, Error]:
        """The errors of one kind."""
        return {
            name: error for name, error in self.errors.items() if error.kind == kind
        }

    @property
    def inputs(self) -> tuple[str, ...]:
        """What a solution can be differentiated by."""
        unknowns = set(self.unknowns)
        starts = (f"{state}(0)" for state in self.states if state not in unknowns)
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
        error = ModelError(cause, place)
        return self.source.locate(error) if self.source else error

    def _set(self, **values: Any) -> None:
        for key, value in values.items():
            frozen = Frozen(value) if isinstance(value, dict) else value
            object.__setattr__(self, key, frozen)

    def _expressions(self, table: Table, key: str) -> dict[str, Parsed]:
        parsed = {}
        for name, value in fields.entries(table, key, self.time):
            with at(key, name):
                parsed[name] = expressions.expression(value, self.time)
        return parsed

    def _read_inputs(self, scope: Scope, parameters: Table, errors: Table) -> None:
        values, declared = {}, {}
        for name, value in fields.entries(parameters, "parameters", self.time):
            with at("parameters", name):
                scope.declare(name, kinds.PARAMETER)
                values[name] = expressions.number(value)
        for name, value in fields.entries(errors, "errors", self.time):
            with at("errors", name):
                error = fields.error(value, self.time)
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

    def _read_system(
        self, scope: Scope, equations: Any, definitions: Table, initial: Table
    ) -> None:
        starts = self._expressions(initial, "initial")
        variables = list(dict.fromkeys(split_primes(name)[0] for name in starts))
        for variable in variables:
            with at("initial", variable):
                if variable.endswith("(0)"):
                    raise ModelError(f"write {variable[:-3]} here, without the (0)")
                scope.declare(variable, kinds.VARIABLE)
        named = self._expressions(definitions, "definitions")
        for name in named:
            with at("definitions", name):
                scope.declare(name, kinds.DEFINITION)
        ordered = scope.order_definitions(named)
        self._set(definitions={name: _formula(named[name]) for name in ordered})

        read = []
        listed = fields.sequence(equations, "equations", """equations = ["x' = -x"]""")
        if not listed:
            raise ModelError("equations is empty", ("equations",))
        for index, given in enumerate(listed):
            with at("equations", index):
                parsed = expressions.equation(given, self.time)
                scope.check(parsed)
            read.append(Equation(parsed.sides[0], parsed.sides[1], parsed.text))
        for name, parsed in starts.items():
            with at("initial", name):
                rule = "an initial value may depend on parameters and errors only"
                scope.restrict(parsed, (kinds.PARAMETER, kinds.ERROR), rule)

        initial = Frozen({name: _formula(parsed) for name, parsed in starts.items()})
        self._set(written=Written(tuple(read), self.definitions, initial))
        self._shape(self.lags)
        full = self.orders
        self._shape(())
        structure.check_initial(self.orders, full, starts)
        if self.lags and full == self.orders:
            cause = "a lambda error must multiply a derivative that raises the order; this one is an alpha error"
            raise ModelError(cause, ("errors", self.lags[0]))

    def _shape(self, active: Collection[str]) -> None:
        """Find the orders and the unknowns, with the lags that are not `active` at zero."""
        written = self.written
        equations, definitions = lags.without(
            [name for name in self.lags if name not in active],
            written.equations,
            written.definitions,
        )
        self._set(equations=equations, definitions=definitions)
        leaves: dict[str, Collection[str]] = {}

        def names_in(expr: sp.Expr) -> Collection[str]:
            return dict.fromkeys(
                n for s in symbols_in(expr) for n in leaves.get(s.name, [s.name])
            )

        for name, formula in definitions.items():
            leaves[name] = names_in(formula.expr)
        uses = [names_in(equation.residual) for equation in equations]
        variables = list(
            dict.fromkeys(split_primes(name)[0] for name in written.initial)
        )
        self._set(orders=structure.variable_orders(variables, uses))
        self._set(
            algebraic=frozenset(name for name in variables if self.orders[name] == 0)
        )
        rows = {*self.states, *self.unknowns}
        initial = {
            name: formula for name, formula in written.initial.items() if name in rows
        }
        self._set(initial=initial, blocks=structure.blocks(self.unknowns, uses))

    def machine(self, active: Collection[str] | None = None) -> "Model":
        """The problem that is really solved, with all the lambda errors or just the `active` ones.

        It has more states, and `initial` lacks those that start at their ideal values.
        """
        other = copy.copy(self)
        with as_written():
            other._shape(self.lags if active is None else active)
        return other

    def _read_method_data(self, scope: Scope, potential: Any, fowler: Any) -> None:
        energy, design = None, {}
        if potential is not None:
            with at("potential"):
                parsed = expressions.expression(potential, self.time)
                scope.check(parsed)
                energy = _formula(parsed)
        with at("fowler", "design"):
            given = (
                {}
                if fowler is None
                else fields.record(fowler, ("design",), (), "design = { A = 5 }")
            )
            known = (*self.definitions, *self.states, self.time)
            for name, value in fields.entries(given.get("design"), "fowler", self.time):
                if name not in known:
                    raise ModelError(
                        f"{name!r} is not a definition, a state or the time{suggestion(name, known)}"
                    )
                design[name] = expressions.number(value)
        self._set(potential=energy, design=design)

    def _check_changeable(self, state: str) -> None:
        """Only a state with a rate can jump. The equations fix the others."""
        if state in self.unknowns:
            raise ModelError(
                f"the equations determine {state}, so it cannot be made to jump"
            )
        if state not in self.states:
            raise ModelError(f"unknown state {state!r}{suggestion(state, self.states)}")

    def _check_disturbances(self) -> None:
        for name, error in (self.errors_of("beta") | self.errors_of("noise")).items():
            with at("errors", name):
                self._check_changeable(error.state)

    def _read_events(self, scope: Scope, events: Any) -> tuple[Event, ...]:
        found = []
        for index, entry in enumerate(fields.sequence(events, "events", "[[events]]")):
            with at("events", index):
                found.append(self._event(scope, entry))
        return tuple(found)

    def _event(self, scope: Scope, entry: object) -> Event:
        given = fields.record(
            entry,
            ("when", "set", "stop", "name"),
            ("when",),
            '{ when = "y < 0", stop = true }',
        )
        when = expressions.expression(given["when"], self.time)
        if not isinstance(given.get("set", {}), Mapping):
            raise ModelError('set must be a table, as in set = { x = "-x" }')
        resets = {
            expressions.name_of(state, self.time): expressions.expression(
                value, self.time
            )
            for state, value in given.get("set", {}).items()
        }
        for state in resets:
            self._check_changeable(state)
        for parsed in (when, *resets.values()):
            scope.check(parsed)
            for name in scope.leaves(parsed.names):
                if scope.kind(name) == kinds.VARIABLE and name not in (
                    *self.states,
                    *self.unknowns,
                ):
                    raise ModelError(f"{name} is of a higher order than the equations")
        test = when.sides[0]
        while str(test) in self.definitions:
            test = self.definitions[str(test)].expr
        condition(test, "when", named=False)
        if not isinstance(given.get("stop", False), bool):
            raise ModelError("stop must be true or false, without quotes")
        changes = Frozen({state: _formula(parsed) for state, parsed in resets.items()})
        return Event(
            str(given.get("name", when.text)),
            _formula(when),
            changes,
            given.get("stop", False),
        )

    def _quantity(self, name: str) -> Quantity:
        found = quantity(name, self.states, self.inputs)
        if len(found.by) > self.order:
            raise ModelError(f"{name} needs order = {len(found.by)}, not {self.order}")
        return found

    def _read_known_results(
        self, scope: Scope, exact: Table, reference: Any, invariants: Table
    ) -> None:
        forms = {}
        for name, parsed in self._expressions(exact, "exact").items():
            with at("exact", name):
                rule = (
                    "a closed form may depend on the time, parameters and errors only"
                )
                scope.restrict(parsed, (kinds.TIME, kinds.PARAMETER, kinds.ERROR), rule)
                forms[self._quantity(name)] = _formula(parsed)
        conserved = self._expressions(invariants, "invariants")
        for name, parsed in conserved.items():
            with at("invariants", name):
                scope.check(parsed)
                used = [
                    n
                    for n in scope.leaves(parsed.names)
                    if scope.kind(n) == kinds.VARIABLE
                ]
                if not used:
                    raise ModelError("an invariant must depend on a state")
                if extra := sorted(set(used) - set(self.states)):
                    raise ModelError(
                        f"an invariant may use states only, not {extra[0]}"
                    )
        published = []
        for index, entry in enumerate(
            fields.sequence(reference, "reference", "[[reference]]")
        ):
            with at("reference", index):
                published.append(self._reference(entry))
        self._set(
            exact=forms,
            reference=tuple(published),
            invariants={name: _formula(parsed) for name, parsed in conserved.items()},
        )

    def _reference(self, entry: object) -> Reference:
        example = "{ t = 1, rtol = 1e-6, values = { x = 0.5 } }"
        given = fields.record(entry, ("t", "rtol", "values"), ("t", "values"), example)
        rtol = expressions.number(given.get("rtol", 1e-6))
        if not 0 < rtol < 1:
            raise ModelError("rtol must be between 0 and 1")
        if not isinstance(given["values"], Mapping) or not given["values"]:
            raise ModelError(f"values must be a table of quantities, as in {example}")
        values = {
            self._quantity(expressions.name_of(key, self.time)): expressions.number(
                value
            )
            for key, value in given["values"].items()
        }
        return Reference(expressions.number(given["t"]), rtol, Frozen(values))


def _formula(parsed: Parsed) -> Formula:
    return Formula(parsed.sides[0], parsed.text)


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
