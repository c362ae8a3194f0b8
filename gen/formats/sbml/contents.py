"""What an SBML model says, as terms in the names of the model file."""

import math
import warnings
from collections import ChainMap, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import libsbml

from ...errors import ModelError, listing
from .mathml import Mathematics
from .terms import FALSE, Term, call, condition, rewritten
from .writing import formula


@dataclass(frozen=True)
class Quantity:
    """Something that has a value."""

    id: str  # for a local parameter: reaction.parameter
    kind: str
    remark: str = ""
    value: float | None = None  # as its own element gives it
    constant: bool = True
    # Of a species: where it is, if that has a size; and what its id and its `value` mean.
    compartment: str | None = None
    is_amount: bool = True
    value_is_amount: bool = True
    factor: Term = 1.0

    def __str__(self) -> str:
        return f"the {self.kind} {self.id}"


class Event(NamedTuple):
    name: str
    remark: str
    trigger: Term
    at_start: bool
    persistent: bool
    early: bool  # whether it uses the values from when it was triggered
    delay: Term | None
    priority: Term | None
    assignments: dict[str, Term]


class Contents:
    """A model's quantities, and its formulas by the name that each is for.

    Attributes:
        rules: The assignment rules, the kinetic laws, and the formulas for stoichiometries.
        changes: For each species that reactions change, its stoichiometry in each of them.
    """

    def __init__(self, model: libsbml.Model) -> None:
        elements = list(_elements(model))
        self.mathematics = Mathematics(model, (e.getId() for _, e in elements))
        self.names, self.time = self.mathematics.names, self.mathematics.time
        self.known: dict[str, Term] = {
            e.getId(): self.names[e.getId()] for _, e in elements
        }
        self.quantities = {
            self.names[e.getId()]: self._quantity(model, kind, e)
            for kind, e in elements
        }
        self.rules: dict[str, Term] = {}
        self.rates: dict[str, Term] = {}
        self.starts: dict[str, Term] = {}
        self.algebraic: list[Term] = []
        self.changes: dict[str, dict[str, list[Term]]] = defaultdict(dict)
        self._read_rules(model)
        for reaction in model.getListOfReactions():
            self._read_reaction(model, reaction)
        events = (self._event(e, k) for k, e in enumerate(model.getListOfEvents(), 1))
        self.events = [e for e in events if e.assignments and e.trigger != FALSE]
        if lawless := [
            q.id
            for name, q in self.quantities.items()
            if q.kind == "reaction" and name not in self.rules
        ]:
            warn(f"with no kinetic law, the rate of {listing(lawless)} is taken as 0")
            self.rules |= {self.names[own]: 0.0 for own in lawless}

    def formulas(self) -> Iterator[Term]:
        for table in (self.rules, self.rates, self.starts):
            yield from table.values()
        yield from self.algebraic
        for name, changes in self.changes.items():
            yield self.quantities[name].factor
            yield from (term for terms in changes.values() for term in terms)
        for event in self.events:
            parts = event.trigger, event.delay, event.priority
            yield from (
                x for x in (*parts, *event.assignments.values()) if x is not None
            )

    def rewrite(self, change: Callable[[Term], Term]) -> None:
        """Change the parts of every formula."""

        def each(table: dict[str, Term]) -> dict[str, Term]:
            return {name: rewritten(term, change) for name, term in table.items()}

        self.rules, self.rates, self.starts = map(
            each, (self.rules, self.rates, self.starts)
        )
        self.algebraic = [rewritten(term, change) for term in self.algebraic]
        self.events = [
            event._replace(
                trigger=rewritten(event.trigger, change),
                delay=event.delay and rewritten(event.delay, change),
                priority=event.priority and rewritten(event.priority, change),
                assignments=each(event.assignments),
            )
            for event in self.events
        ]

    def _name(self, own: str, user: str) -> str:
        if own not in self.known:
            raise ModelError(f"{user} is for {own!r}, which is not in the model")
        return self.names[own]

    def _quantity(
        self, model: libsbml.Model, kind: str, element: libsbml.SBase
    ) -> Quantity:
        own, title = element.getId(), element.getName()
        found = Quantity(own, kind, title * (title != own))
        match kind:
            case "reaction":
                return found
            case "compartment":
                value = element.getSize() if element.isSetSize() else None
            case "parameter":
                value = element.getValue() if element.isSetValue() else None
            case "stoichiometry":
                return replace(
                    found,
                    value=_stoichiometry(element),
                    constant=element.getLevel() < 3 or element.getConstant(),
                )
            case _:
                return self._species(model, element, found)
        return replace(found, value=value, constant=element.getConstant())

    def _species(
        self, model: libsbml.Model, species: libsbml.Species, found: Quantity
    ) -> Quantity:
        name = self._name(species.getCompartment(), f"the species {found.id}")
        place = model.getCompartment(species.getCompartment())
        sized = (
            place.getSpatialDimensionsAsDouble() != 0
            or place.isSetSize()
            or model.getInitialAssignment(place.getId()) is not None
            or model.getRule(place.getId()) is not None
        )
        factor = species.getConversionFactor() or model.getConversionFactor()
        value = species.getInitialAmount() if species.isSetInitialAmount() else None
        if species.isSetInitialConcentration():
            value = species.getInitialConcentration()
        return replace(
            found,
            value=value,
            constant=species.getConstant(),
            compartment=name if sized else None,
            is_amount=species.getHasOnlySubstanceUnits() or not sized,
            value_is_amount=not (species.isSetInitialConcentration() and sized),
            factor=self._name(factor, "a conversion factor") if factor else 1.0,
        )

    def _read_rules(self, model: libsbml.Model) -> None:
        read = self.mathematics.of
        for given in model.getListOfInitialAssignments():
            what = f"the initial assignment to {given.getSymbol()}"
            if (term := read(given, what, self.known)) is not None:
                self.starts[self._name(given.getSymbol(), "an assignment")] = term
        for rule in model.getListOfRules():
            own = rule.getVariable()
            what = "an algebraic rule" if rule.isAlgebraic() else f"the rule for {own}"
            if (term := read(rule, what, self.known)) is None:
                continue
            if rule.isAlgebraic():
                self.algebraic.append(term)
            else:
                table = self.rates if rule.isRate() else self.rules
                table[self._name(own, "a rule")] = term

    def _read_reaction(self, model: libsbml.Model, reaction: libsbml.Reaction) -> None:
        own, law, local = reaction.getId(), reaction.getKineticLaw(), dict[str, Term]()
        name = self.names[own]
        if reaction.isSetFast() and reaction.getFast():
            raise ModelError(f"the fast reaction {own} is not supported")
        for given in (
            map(law.getParameter, range(law.getNumParameters())) if law else ()
        ):
            key = given.getId()
            local[key] = new = self.names.fresh(self.names[f"{own}_{key}"])
            value = given.getValue() if given.isSetValue() else None
            self.quantities[new] = Quantity(
                f"{own}.{key}", "local parameter", "", value
            )
        known = ChainMap(local, self.known)
        rate = self.mathematics.of(law, f"the kinetic law of {own}", known)
        self.rules |= {} if rate is None else {name: rate}
        sides = []
        for way, references in enumerate(_sides(reaction)):
            sides.append(list[str]())
            for reference in references:
                species = self._name(reference.getSpecies(), f"a part of {own}")
                count = self._count(reference, own)
                sides[-1].append(f"{formula(count)} " * (count != 1) + species)
                element = model.getSpecies(reference.getSpecies())
                if not (element.getBoundaryCondition() or element.getConstant()):
                    counts = self.changes[species].setdefault(name, [])
                    counts.append(count if way else call("neg", count))
        arrow = " <-> " if reaction.getReversible() else " -> "
        scheme, quantity = arrow.join(map(" + ".join, sides)), self.quantities[name]
        remark = ": ".join(filter(None, (quantity.remark, scheme.strip())))
        self.quantities[name] = replace(quantity, remark=remark)

    def _count(self, reference: libsbml.SpeciesReference, reaction: str) -> Term:
        what = f"the stoichiometry of {reference.getSpecies()} in {reaction}"
        term = self.mathematics.of(reference.getStoichiometryMath(), what, self.known)
        if reference.isSetId():
            name = self.names[reference.getId()]
        elif term is not None:
            name = self.names.fresh(f"{reaction}_{reference.getSpecies()}_count")
            self.quantities[name] = Quantity(name, "stoichiometry")
        elif (count := _stoichiometry(reference)) is None or not math.isfinite(count):
            raise ModelError(f"{what} has no value")
        else:
            return count
        self.rules |= {} if term is None else {name: term}
        return name

    def _event(self, event: libsbml.Event, number: int) -> Event:
        name, trigger = event.getId() or f"event {number}", event.getTrigger()

        def read(owner: libsbml.SBase) -> Term | None:
            return self.mathematics.of(owner, f"the event {name}", self.known)

        assignments = {
            self._name(given.getVariable(), f"the event {name}"): term
            for given in event.getListOfEventAssignments()
            if (term := read(given)) is not None
        }
        return Event(
            name,
            event.getName() * (event.getName() != name),
            condition(read(trigger) or FALSE),
            trigger is not None and not trigger.getInitialValue(),
            trigger is None or trigger.getPersistent(),
            event.getUseValuesFromTriggerTime(),
            read(event.getDelay()) or None,
            read(event.getPriority()),
            assignments,
        )


def warn(text: str) -> None:
    warnings.warn(text, UserWarning, stacklevel=2)


def _sides(reaction: libsbml.Reaction) -> tuple[libsbml.ListOf, libsbml.ListOf]:
    return reaction.getListOfReactants(), reaction.getListOfProducts()


def _stoichiometry(reference: libsbml.SpeciesReference) -> float | None:
    if reference.getLevel() < 3:
        return float(reference.getStoichiometry() / reference.getDenominator())
    return reference.getStoichiometry() if reference.isSetStoichiometry() else None


def _elements(model: libsbml.Model) -> Iterator[tuple[str, libsbml.SBase]]:
    """Those whose ids have values."""
    yield from (("compartment", e) for e in model.getListOfCompartments())
    yield from (("species", e) for e in model.getListOfSpecies())
    yield from (("parameter", e) for e in model.getListOfParameters())
    for reaction in model.getListOfReactions():
        yield "reaction", reaction
        for side in _sides(reaction):
            yield from (("stoichiometry", e) for e in side if e.isSetId())
