"""The `Model`: everything that a user has said about a problem, checked."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn, TypeVar

import sympy as sp

from ..errors import ModelError, Place, at, suggestion
from . import expressions, fields, structure
from . import scope as kinds
from .functions import Switching, as_written, subexpressions, symbols_in
from .parser import Parsed
from .parts import Equation, Error, Formula, Quantity, Reference
from .scope import Scope, quantity, split_primes
from .source import Source

K = TypeVar("K")
V = TypeVar("V")
Table = Mapping[Any, Any] | None

KEYS = (
    *("equations", "span", "initial", "name", "description", "time", "methods"),
    *("order", "parameters", "definitions", "errors", "exact", "reference"),
    "invariants",
)
_UNSUPPORTED = {
    "events": "[[events]] are",
    "potential": "a potential is",
    "fowler": "the [fowler] table is",
    "schemes": "the [schemes] table is",
}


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
    exact: Mapping[Quantity, Formula]
    reference: tuple[Reference, ...]
    invariants: Mapping[str, Formula]
    orders: Mapping[str, int]  # each variable's highest derivative; 0 if algebraic
    blocks: tuple[tuple[tuple[str, int], ...], ...]  # see structure.blocks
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
        **others: Any,
    ) -> None:
        _check_keys(others, {"equations": equations, "span": span, "initial": initial})
        with at("time"):
            time = fields.identifier(expressions.name_of(time, "t"))
        self._set(
            name=fields.model_name(name),
            description=fields.text(description, "description"),
            time=time,
            methods=fields.methods(methods),
            order=fields.order(order),
            source=None,
        )
        scope = Scope(time)
        with as_written():
            self._set(span=fields.span(span))
            self._read_inputs(scope, parameters, errors)
            self._read_system(scope, equations, definitions, initial)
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
    def constants(self) -> dict[str, float]:
        """The nominal value of each parameter and error."""
        return {**self.parameters, **dict.fromkeys(self.errors, 0.0)}

    @property
    def inputs(self) -> tuple[str, ...]:
        """What a solution can be differentiated by."""
        unknowns = set(self.unknowns)
        starts = (f"{state}(0)" for state in self.states if state not in unknowns)
        return (*self.constants, *starts)

    @property
    def default_wrt(self) -> tuple[str, ...]:
        """The inputs that a solve differentiates by, unless it is told otherwise."""
        return tuple(self.constants)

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
        for key, table, kind, read in (
            ("parameters", parameters, kinds.PARAMETER, expressions.number),
            ("errors", errors, kinds.ERROR, fields.error),
        ):
            found = {}
            for name, value in fields.entries(table, key, self.time):
                with at(key, name):
                    scope.declare(name, kind)
                    found[name] = read(value)
            self._set(**{key: found})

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
                self._refuse_switches(parsed.sides)
            read.append(Equation(parsed.sides[0], parsed.sides[1], parsed.text))
        for name, parsed in starts.items():
            with at("initial", name):
                rule = "an initial value may depend on parameters and errors only"
                scope.restrict(parsed, (kinds.PARAMETER, kinds.ERROR), rule)
                self._refuse_switches(parsed.sides)

        uses = [scope.leaves(s.name for s in symbols_in(e.residual)) for e in read]
        self._set(
            equations=tuple(read), orders=structure.variable_orders(variables, uses)
        )
        structure.check_initial(self.orders, starts)
        self._set(
            initial={name: _formula(parsed) for name, parsed in starts.items()},
            blocks=structure.blocks(self.unknowns, uses),
        )

    def _refuse_switches(self, exprs: Sequence[sp.Expr]) -> None:
        for expr in subexpressions([*exprs, *self.definitions_for(exprs).values()]):
            if isinstance(expr, Switching):
                raise ModelError(
                    f"the switching function {expr.word!r} is not supported"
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
        if key in _UNSUPPORTED:
            raise ModelError(f"{_UNSUPPORTED[key]} not supported", (key,))
        raise ModelError(f"unknown key {key!r}{suggestion(key, KEYS)}", (key,))
    examples = {
        "equations": """equations = ["x' = -x"], above the first [table]""",
        "span": "span = [0, 10], above the first [table]",
        "initial": "an [initial] table with a value for each state",
    }
    for key, value in required.items():
        if value is None:
            raise ModelError(f"{key!r} is missing; add {examples[key]}", (key,))
