"""Sorts a model's quantities into parameters, definitions and states, and gives their formulas."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from ...errors import ModelError, listing
from .algebraic import determined, isolated
from .contents import Contents, warn
from .terms import Call, Term, call, is_unbounded, names_in, substituted
from .unbounded import settle_pieces


class Holder(NamedTuple):
    """The state that holds an id."""

    state: str
    form: str  # "amount" or "concentration" for a species, and otherwise "value"


class System:
    """The tables of a model file.

    Attributes:
        unbounded: The value of each name that is infinite, NaN or not given. It is in no formula.
        solved: The algebraic rule of each name that has one.
        varying: The names whose values may change with the time.
    """

    def __init__(self, contents: Contents, start: float) -> None:
        self.contents, self.quantities, self._t0 = contents, contents.quantities, start
        self.parameters: dict[str, float] = {}
        self.definitions: dict[str, Term] = {}
        self.rates: dict[str, Term] = {}
        self.initial: dict[str, Term] = {}
        self.holders: dict[str, Holder] = {}
        self.unbounded: dict[str, float] = {}
        self.remarks = {name: q.remark for name, q in self.quantities.items()}
        self._rate_names: dict[str, str] = {}
        self._start_names: dict[str, str] = {}
        self.solved = determined(contents)
        self._driven = {*contents.rates, *contents.changes, *self.solved}
        self._driven.update(k for event in contents.events for k in event.assignments)
        for name in (*contents.rules, *contents.rates):
            if name in contents.changes:
                raise ModelError(
                    f"both a rule and a reaction change {self.quantities[name]}"
                )
        self._settle_missing()
        self._settle_unbounded()
        contents.rewrite(self._naming_rates)
        self.varying = self._varying()
        settle_pieces(contents, self._steady_starts())
        self.solved = dict(zip(self.solved, contents.algebraic, strict=True))
        for name, rate in self._rate_names.items():
            contents.rules[rate] = self._rate_of(name)
        for name in self.quantities:
            if name not in self.unbounded:
                self._place(name)
        for name, (state, _) in self.holders.items():
            if name in self._start_names and name not in self.solved:
                self.initial[state] = self.as_held(
                    name, self._start_names[name], at_start=True
                )
        self.definitions |= {k: contents.rules[k] for k in self._rate_names.values()}

    def _is_given(self, name: str) -> bool:
        """Whether some formula gives a quantity's value at the start."""
        contents = self.contents
        return name in contents.rules or name in contents.starts or name in self.solved

    def _settle_missing(self) -> None:
        used = {k for term in self.contents.formulas() for k in names_in(term)}
        places = {q.compartment for q in self.quantities.values()}
        used.update(
            q.compartment or ""
            for q in self.quantities.values()
            if not (q.is_amount and q.value_is_amount)
        )
        guessed = []
        for name, quantity in self.quantities.items():
            if quantity.value is not None or self._is_given(name):
                continue
            if name in places:
                self.quantities[name] = replace(quantity, value=1.0)
                self.remarks[name] = "The SBML file gives no size"
                guessed += [quantity.id] * (name in used)
            elif name in used or name in self._driven:
                raise ModelError(f"{quantity} has no value, and nothing assigns one")
            else:
                self.unbounded[name] = math.nan
        if guessed:
            warn(f"the size of {listing(guessed)} is not given, and is taken as 1")

    def _settle_unbounded(self) -> None:
        """Put each constant that is not finite into the formulas, which may then not need it."""
        contents = self.contents
        while True:
            values = {k: q.value for k, q in self.quantities.items()}
            found = {
                name: value
                for name, value in (values | contents.starts | contents.rules).items()
                if isinstance(value, float)
                and is_unbounded(value)
                and name not in self.unbounded
                and name not in self._driven
            }
            if not found:
                break
            self.unbounded |= found
            contents.rewrite(
                lambda x: self.unbounded.get(x, x) if isinstance(x, str) else x
            )

        for name, changes in contents.changes.items():
            counts = (x for terms in changes.values() for x in terms)
            own = self.quantities[name]
            parts = Call("*", (*changes, *counts, own.factor))
            for used in set(names_in(parts)) & set(self.unbounded):
                raise ModelError(
                    f"the rate of {own} needs {self.quantities[used]}, which is INF or NaN"
                )

    def _naming_rates(self, term: Term) -> Term:
        match term:
            case Call("rateOf", (str(name),)) if name in self.quantities:
                if name not in self._rate_names:
                    self._rate_names[name] = self.contents.names.fresh(f"{name}_rate")
                return self._rate_names[name]
            case Call("rateOf", (float(),)):
                return 0.0
            case Call("rateOf"):
                raise ModelError("rateOf takes an id, and not a formula")
        return term

    def _varying(self) -> set[str]:
        users = defaultdict(list)
        for name, term in self.contents.rules.items():
            for used in names_in(term):
                users[used].append(name)
        for name, quantity in self.quantities.items():
            if not (quantity.is_amount or name in self.contents.rules):
                users[quantity.compartment or ""].append(name)
        for name, rate in self._rate_names.items():
            users[name].append(rate)
        found, waiting = set(), [self.contents.time, *self._driven]
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                waiting += users[name]
        return found

    def _steady_starts(self) -> set[str]:
        """The constants whose initial assignments use only constants."""
        return {
            name
            for name, term in self.contents.starts.items()
            if self.varying.isdisjoint([name, *names_in(term)])
        }

    def _is_diluted(self, name: str) -> bool:
        """Whether it is a concentration that follows from an amount and a size that varies."""
        quantity, contents = self.quantities[name], self.contents
        ruled = name in contents.rules or name in contents.rates or name in self.solved
        return (
            not (quantity.is_amount or ruled) and quantity.compartment in self.varying
        )

    def _net_change(self, name: str) -> Term:
        """The rate of a species' amount."""
        terms = []
        for reaction, counts in self.contents.changes.get(name, {}).items():
            plain = [x for x in counts if isinstance(x, float)]
            total = [sum(plain)] if sum(plain) else []
            for count in (*total, *(x for x in counts if not isinstance(x, float))):
                terms.append(call("*", count, reaction))
        factor = self.quantities[name].factor
        return call("*", factor, call("+", *terms)) if terms else 0.0

    def _rate_of(self, name: str) -> Term:
        quantity = self.quantities[name]
        if name not in self.varying:
            return 0.0
        if name in self.contents.rules or name in self.solved:
            raise ModelError(
                f"rateOf needs the rate of {quantity}, which a rule determines; SBML forbids that"
            )
        if name in self.contents.rates:
            return self.contents.rates[name]
        change, size = self._net_change(name), quantity.compartment
        if quantity.is_amount or size is None:
            return change
        if (growth := self._rate_of(size)) != 0:
            change = call("+", change, call("neg", call("*", name, growth)))
        return call("/", change, size) if change != 0 else change

    def _place(self, name: str) -> None:
        quantity = self.quantities[name]
        if name in self.contents.rules:
            self.definitions[name] = self.contents.rules[name]
        elif name not in self.varying:
            self._constant(name, self._first_value(name))
        elif self._is_diluted(name):
            state = self.contents.names.fresh(f"{name}_amount")
            self.holders[name] = Holder(state, "amount")
            self.definitions[name] = call("/", state, quantity.compartment or 1.0)
            self.rates[state] = self._net_change(name)
            if name in self.contents.starts or not quantity.value_is_amount:
                first = self.as_held(name, self._first_value(name), at_start=True)
            else:
                first = quantity.value or 0.0
            self.initial[state] = first
        else:
            form = "amount" if quantity.is_amount else "concentration"
            species = quantity.kind == "species"
            self.holders[name] = Holder(name, form if species else "value")
            if name in self.solved:
                guess = self.contents.starts.get(name, quantity.value)
                usable = isinstance(guess, float) and math.isfinite(guess)
                self.initial[name] = guess if usable and guess is not None else 1.0
            else:
                self.rates[name] = self._rate_of(name)
                self.initial[name] = self._first_value(name)

    def as_held(self, name: str, value: Term, at_start: bool = False) -> Term:
        """What its state holds when a quantity has some value."""
        if self.holders[name].state == name:
            return value
        size = self.quantities[name].compartment or 1.0
        return call("*", value, self._at_start(size) if at_start else size)

    def _constant(self, name: str, term: Term) -> None:
        if isinstance(term, float):
            self.parameters[name] = term
        else:
            self.definitions[name] = term

    def _first_value(self, name: str) -> Term:
        """A quantity's value at the start, in terms of constants."""
        contents = self.contents
        if name in self.solved:
            if (root := isolated(name, self.solved[name])) is None:
                raise ModelError(
                    f"an initial value depends on {self.quantities[name]}, and the algebraic"
                    " rule for that cannot be solved by rearranging it"
                )
            return self._at_start(root)
        for table in (contents.rules, contents.starts):
            if name in table:
                return self._at_start(table[name])
        quantity = self.quantities[name]
        if not quantity.value or quantity.is_amount == quantity.value_is_amount:
            return quantity.value or 0.0
        size = self._at_start(quantity.compartment or 1.0)
        return call("*" if quantity.is_amount else "/", quantity.value, size)

    def _at_start(self, term: Term) -> Term:
        """A formula at the start. The first value of what varies in it gets a name, such as x_0."""
        new: dict[str, Term] = {self.contents.time: self._t0}
        for name in names_in(term):
            if name in self.varying and name not in new:
                if name not in self._start_names:
                    own = self._start_names[name] = self.contents.names.fresh(
                        f"{name}_0"
                    )
                    self.remarks[own] = f"{name} at the start"
                    first = self._first_value(name)
                    if name in self._driven and name not in self.solved:
                        self._constant(own, first)
                    else:
                        self.definitions[own] = first
                new[name] = self._start_names[name]
        return substituted(term, new)
