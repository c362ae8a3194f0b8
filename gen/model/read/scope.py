"""Declares a model's names, and checks its formulas against them."""

import re
from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter

from ...errors import ModelError, Place, at, suggestion
from ...names import derivative_prefix, indexed, split_index, split_primes
from ..lower.indices import Shifter
from ..schema.functions import FUNCTIONS
from ..schema.namespace import (
    DEFINITION,
    DISTURBANCE,
    FUNCTION,
    MEASURE,
    TABLE,
    VARIABLE,
    Namespace,
)
from ..schema.records import Formula, Quantity
from ..schema.terms import substituted
from . import fields
from .expressions import Parsed
from .vocabulary import Vocabulary

MAX_DELAY = 5000


class Scope(Namespace):
    """The declared names, with what reading a formula needs beside them."""

    def __init__(self, time: str, discrete: bool) -> None:
        super().__init__(time, discrete)
        self.words = Vocabulary(time, discrete)
        self.shifter: Shifter | None = None

    def declare(self, name: str, kind: str) -> None:
        """Give `name` a meaning, which must be its only one."""
        if fields.identifier(name) in self.kinds:
            hint = '; rename the time with time = "..."' if name == self.time else ""
            raise ModelError(f"{name!r} is already {self.kinds[name]}{hint}")
        self.kinds[name] = kind

    def declare_entries(
        self, places: Mapping[str, Place], kind: str, title: str
    ) -> None:
        """Declare the names in a table. An array is declared whole, and by its entries."""
        owners: dict[str, str | int] = {}
        for name, place in places.items():
            stem = split_primes(name)[0].partition("[")[0]
            with at(*place):
                if stem.endswith("(0)"):
                    raise ModelError(f"write {stem[:-3]} here, without the (0)")
                if kind != VARIABLE and "'" in name:
                    fields.identifier(name)
                if owners.get(stem) != place[0]:
                    self.declare(stem, kind)
            owners[stem] = place[0]
            self.places[title, name] = place
            if self.words.shapes.get(stem):
                entry = name[: name.index("]") + 1]
                self.entries.add(entry)
                self.kinds[entry] = kind
                self.places.setdefault((title, entry), place)

    def formula(self, parsed: Parsed, at_start: bool = False) -> Formula:
        """A checked expression in the states' own names.

        A parameter that an event sets has its present value, or else that `at_start`.
        """
        expr, new = parsed.sides[0], self.starting if at_start else self.held
        expr = substituted(expr, new) if new else expr
        return Formula(
            self.shifter.shifted(expr, 0) if self.shifter else expr, parsed.text
        )

    def state_name(self, name: str) -> str:
        """The one spelling of a key such as x[0] or x[-1]."""
        stem, primes = split_primes(name)
        variable, _, offset = split_index(stem, self.entries)
        if self.discrete and primes:
            raise ModelError(
                "a model has either derivatives or steps such as x[n+1], not both"
            )
        if variable != stem and not self.discrete:
            raise ModelError(
                f"{variable} is one number, so it takes no index; for an array give it a list of values"
            )
        return indexed(variable, offset) + "'" * primes

    def _check_index(self, name: str, relative: bool) -> None:
        variable, step, offset = split_index(name, self.entries)
        self.state_name(name)
        if variable == name:
            return
        if self.kinds[variable] not in (VARIABLE, DEFINITION):
            raise ModelError(
                f"{variable!r} is {self.kinds[variable]}, and takes no index"
            )
        if step != self.time and (step or relative):
            raise ModelError(
                f"an index counts from {self.time}; write {variable}[{self.time}{offset:+}], not {name}"
            )
        if abs(offset) > MAX_DELAY:
            raise ModelError(
                f"an index may be at most {MAX_DELAY:,} steps from {self.time}"
            )

    def check(self, parsed: Parsed, relative: bool = False) -> None:
        """Refuse a name that has not been declared, or an index that is not `relative`."""
        for name in parsed.names:
            base, primes = self.base(name), split_primes(name)[1]
            if base not in self.kinds:
                raise ModelError(self._unknown(name, parsed.text))
            self._check_index(name, relative)
            if self.kinds[base] in (FUNCTION, TABLE):
                raise ModelError(f"{base!r} is {self.kinds[base]}; write {base}(...)")
            if self.kinds[base] == MEASURE:
                raise ModelError(
                    f"{base!r} is {MEASURE} of the whole run, so no formula can use it"
                )
            if self.words.shapes.get(base):
                raise ModelError(
                    f"{base} is an array, and {name} is none of its entries"
                )
            if self.kinds[base] == DISTURBANCE:
                raise ModelError(
                    f"{base!r} is {DISTURBANCE}: it acts on its state, and cannot be in a formula"
                )
            if primes and self.kinds[base] != VARIABLE:
                raise ModelError(
                    f"{base!r} is {self.kinds[base]}, so {name} has no meaning;"
                    " only a variable in [initial] has derivatives"
                )

    def _unknown(self, name: str, text: str) -> str:
        base, primes = self.base(name), name != self.base(name)
        leibniz = re.search(rf"\bd\^?(\d?)([^\W\d]\w*) ?/ ?d{self.time}(?!_)", text)
        if leibniz and name.startswith("d"):
            derivative = leibniz[2] + "'" * int(leibniz[1] or 1)
            return f"write a derivative with primes: {derivative}, not {leibniz[0]}"
        if name in FUNCTIONS:
            return f"{name!r} is a function; write {name}(...)"
        hint = suggestion(
            base, [known for known in self.kinds if known not in self.entries]
        )
        if primes:
            return f"{base!r} has no initial value in [initial]{hint}"
        if name in ("e", "E"):
            hint = "; write exp(x) for a power of Euler's number"
        return f"unknown name {name!r}" + (
            hint or "; add it to [parameters], [definitions] or [initial]"
        )

    def order_definitions(self, definitions: Mapping[str, Parsed]) -> list[str]:
        """Check the definitions, and list each after those that it uses."""
        uses = {}
        for name, parsed in definitions.items():
            with at("definitions", name):
                self.check(parsed, relative=True)
            uses[name] = [
                used for used in map(self.base, parsed.names) if used in definitions
            ]
        try:
            ordered = list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            raise ModelError(
                f"definitions go round in a circle: {' -> '.join(cycle)}",
                ("definitions", cycle[0]),
            ) from None
        rank = {name: index for index, name in enumerate(definitions)}
        if all(rank[used] < rank[name] for name in uses for used in uses[name]):
            ordered = list(definitions)
        for name in ordered:
            self._leaves[name] = dict.fromkeys(self.leaves(definitions[name].names))
        return ordered

    def restrict(self, parsed: Parsed, kinds: Collection[str], rule: str) -> None:
        """Check an expression that may depend only on some kinds of name."""
        self.check(parsed)
        for name in self.leaves(parsed.names):
            if self.kind(name) not in kinds:
                raise ModelError(f"{rule}, but {name!r} is {self.kind(name)}")


def quantity(name: str, states: Collection[str], inputs: Collection[str]) -> Quantity:
    """Read a quantity's name: x, dx/dk or d2x/dk/dm."""
    head, *by = name.replace(" ", "").split("/d")
    prefix = derivative_prefix(len(by))
    if len(by) > 3 or not head.startswith(prefix):
        raise ModelError(f"{name!r} is not a quantity such as x, dx/dk or d2x/dk/dm")
    state = head.removeprefix(prefix)
    if state not in states:
        raise ModelError(f"unknown state {state!r}{suggestion(state, states)}")
    for wrt in by:
        if wrt not in inputs:
            raise ModelError(f"unknown input {wrt!r}{suggestion(wrt, inputs)}")
    return Quantity(state, tuple(by))
