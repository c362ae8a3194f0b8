"""The `Model`: everything that a user has said about a problem, checked."""

import copy
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from ..errors import ModelError, Place
from .display import notebook_latex
from .lower.systems import differential_system
from .read import fields
from .read.reading import KEYS, read_description
from .schema.description import Description
from .schema.methods import ADAPTIVE
from .schema.records import Equation, Formula, Frozen
from .schema.source import Source
from .schema.terms import as_written

Table = Mapping[Any, Any] | None


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Model(Description):
    """A system of equations with its inputs and its known results.

    The arguments are the keys of a model file. Expressions may be strings or SymPy.
    A mistake raises `ModelError`.
    """

    reduction: "Reduction | None" = None  # only in a derivation's model
    source: Source | None = None  # the file that it came from

    def __init__(
        self,
        *,
        equations: Iterable[object] | None = None,
        span: Sequence[object] | None = None,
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
        reference: Iterable[Mapping[str, object]] = (),
        invariants: Table = None,
        events: Iterable[Mapping[str, object]] = (),
        potential: object = None,
        fowler: Table = None,
        schemes: Table = None,
        omit: Sequence[str] = (),
        sizes: Table = None,
        functions: Table = None,
        tables: Table = None,
        outputs: Table = None,
        measures: Table = None,
        queries: Iterable[Mapping[str, object]] = (),
        **others: object,
    ) -> None:
        given = {key: value for key, value in locals().items() if key in KEYS}
        self._set(**vars(read_description(given | others)))

    def __repr__(self) -> str:
        return (
            f"<Model {self.name}: {len(self.states)} states, {len(self.inputs)} inputs>"
        )

    def _repr_latex_(self) -> str | None:
        return notebook_latex(self)

    def mistake(self, cause: str, place: Place) -> ModelError:
        """An error about this model, with its line if the model came from a file."""
        error = ModelError(cause, self.places.get(place, place))
        return self.source.locate(error) if self.source else error

    def equation_label(self, number: int) -> str:
        """An equation's place in the model file, counted from 1."""
        place = self.places.get(("equations", number), ("equations", number))
        own = number if "added" in place else int(place[-1])
        return f"{own + 1}" + f" (entry {number + 1} in all)" * (own != number)

    def changed(self, **fields: object) -> "Model":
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

    def _set(self, **values: object) -> None:
        for key, value in values.items():
            frozen = Frozen(value) if isinstance(value, dict) else value
            object.__setattr__(self, key, frozen)

    def with_methods(self, methods: Sequence[str]) -> "Model":
        """The same with other methods listed."""
        return self.changed(
            methods=fields.methods(methods, self.schemes, self.discrete)
        )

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
                **differential_system(written, self.lags)._asdict(), order=0
            )

    def with_adaptive_methods(self) -> "Model":
        methods = tuple(dict.fromkeys((*ADAPTIVE, *self.methods)))
        return self.changed(methods=methods, omit=())

    def whole(self) -> "Model":
        """The same model, with no part omitted."""
        return self.changed(omit=())

    def machine(self, active: Collection[str] | None = None) -> "Model":
        """The problem that is really solved, with all the lambda errors or just the `active` ones.

        It has more states, and `initial` lacks those that start at their ideal values.
        """
        zeroed = (
            [] if active is None else [name for name in self.lags if name not in active]
        )
        with as_written():
            return self.as_given.changed(
                **differential_system(self.written, zeroed)._asdict(),
                outputs={},
                queries={},
            )


@dataclass(frozen=True)
class Reduction:
    """How a system was brought to index 1; see `derive.constraints`."""

    given: Model  # as it was before
    index: int
    freedom: int  # how many initial values can be chosen
    levels: tuple[tuple[Equation, ...], ...]  # each equation, then its derivatives
    # For each equation that was replaced by a combination, those in that.
    combined: Mapping[int, tuple[int, ...]]
    # Each state that the constraints may move, and the unknown that it is moved to.
    projected: Mapping[str, str]
    constraints: tuple[int, ...]  # the new equations that the states must meet
