"""Edits a problem's SBML, so that all that the tables set is a parameter."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import libsbml

from ..errors import ModelError
from .tables import Tables, as_cell, is_empty


class Setters(NamedTuple):
    """The parameters that set an id, or its initial value."""

    value: str
    # If an empty cell leaves the id to a formula: this is 0 then, and otherwise 1.
    flag: str | None = None
    # If the id may be infinite: this is 1 or -1 then, and otherwise 0.
    sign: str | None = None


def fresh(stem: str, taken: Callable[[str], bool]) -> str:
    while taken(stem):
        stem += "_"
    return stem


def _add_parameter(model: libsbml.Model, stem: str, value: float) -> str:
    parameter = model.createParameter()
    parameter.setId(fresh(stem, model.getElementBySId))
    parameter.setValue(value)
    parameter.setConstant(True)
    return str(parameter.getId())


def _symbol(name: str) -> libsbml.ASTNode:
    node = libsbml.ASTNode(libsbml.AST_NAME)
    node.setName(name)
    return node


def _formula(text: str, **parts: libsbml.ASTNode) -> libsbml.ASTNode:
    formula = libsbml.parseL3Formula(text)
    for key, part in parts.items():
        formula.replaceArgument(key, part)
    return formula


def _element(model: libsbml.Model, name: str) -> libsbml.SBase:
    return (
        model.getParameter(name) or model.getSpecies(name) or model.getCompartment(name)
    )


def _own_start(model: libsbml.Model, element: libsbml.SBase) -> libsbml.ASTNode | float:
    """What the SBML gives an element at the start, as its mathematics reads it. It may be NaN."""
    if (
        assignment := model.getInitialAssignment(element.getId())
    ) and assignment.isSetMath():
        return assignment.getMath().deepCopy()
    if isinstance(element, libsbml.Parameter):
        return float(element.getValue()) if element.isSetValue() else math.nan
    if isinstance(element, libsbml.Compartment):
        return float(element.getSize()) if element.isSetSize() else math.nan
    amount, wanted = element.isSetInitialAmount(), element.getHasOnlySubstanceUnits()
    if not (amount or element.isSetInitialConcentration()):
        return math.nan
    value = float(
        element.getInitialAmount() if amount else element.getInitialConcentration()
    )
    if (
        amount == wanted
        or not value
        or not model.getCompartment(
            element.getCompartment()
        ).getSpatialDimensionsAsDouble()
    ):
        return value
    size = _symbol(element.getCompartment())
    return _formula(f"{value!r} {'/' if amount else '*'} size", size=size)


def _make_settable(
    model: libsbml.Model, name: str, always: bool, infinities: set[float]
) -> Setters:
    """Let parameters set an id at the start. It needs no flag if it is `always` set.

    The tables may give it the values `infinities`, as well as finite ones.
    """
    element = _element(model, name)
    if model.getAssignmentRuleByVariable(name):
        raise ModelError(f"{name} cannot be set, as a rule of the model assigns it")
    start = _own_start(model, element)
    blends = not (always or isinstance(start, float))
    value = start if isinstance(start, float) else math.nan
    if math.isnan(value) and not (always or blends):
        raise ModelError(
            f"{name} has no value in the model, so every condition must give it one"
        )
    model.removeInitialAssignment(name)
    constant = isinstance(element, libsbml.Parameter) and not (
        model.getRule(name)
        or any(event.getEventAssignment(name) for event in model.getListOfEvents())
    )
    sign = flag = None
    if math.isinf(value) and not always:
        infinities = {*infinities, value}
    if infinities:
        if not constant:
            raise ModelError(
                f"{name} cannot be infinite; only a constant parameter can"
            )
        element, sign = _allow_infinities(model, element, infinities, value)
    value = value if math.isfinite(value) else 1.0
    if constant and not blends:
        element.setValue(value)
        return Setters(element.getId(), flag, sign)
    own = _add_parameter(model, f"initial_{name}", value)
    formula = _symbol(own)
    if blends:
        flag = _add_parameter(model, f"sets_{name}", 0.0)
        formula = _formula(
            "_f*_a + (1 - _f)*_b", _f=_symbol(flag), _a=formula, _b=start
        )
    assignment = model.createInitialAssignment()
    assignment.setSymbol(element.getId())
    assignment.setMath(formula)
    return Setters(own, flag, sign)


def _allow_infinities(
    model: libsbml.Model,
    parameter: libsbml.Parameter,
    infinities: set[float],
    own: float,
) -> tuple[libsbml.Parameter, str]:
    """An input is finite, so make a parameter a piecewise. Gives its finite piece, and what chooses."""
    name = parameter.getId()
    finite = _add_parameter(model, f"finite_{name}", 1.0)
    sign = _add_parameter(model, f"infinite_{name}", infinite_sign(own))
    pieces = {math.inf: "INF, _s > 0.5, ", -math.inf: "-INF, _s < -0.5, "}
    listed = "".join(pieces[value] for value in sorted(infinities))
    parameter.setConstant(False)
    rule = model.createAssignmentRule()
    rule.setVariable(name)
    rule.setMath(
        _formula(f"piecewise({listed}_x)", _s=_symbol(sign), _x=_symbol(finite))
    )
    return model.getParameter(finite), sign


def infinite_sign(value: float) -> float:
    return math.copysign(1.0, value) if math.isinf(value) else 0.0


def own_values(model: libsbml.Model) -> dict[str, float]:
    """The numbers that the SBML gives its constants."""
    elements = (
        *model.getListOfCompartments(),
        *model.getListOfSpecies(),
        *model.getListOfParameters(),
    )
    starts = {element.getId(): _own_start(model, element) for element in elements}
    return {
        name: start
        for name, start in starts.items()
        if isinstance(start, float) and not (math.isnan(start) or model.getRule(name))
    }


def _add_missing(model: libsbml.Model, tables: Tables) -> None:
    """Add the parameters that only the other tables use."""
    for name in tables.parameters:
        if (
            model.getSpecies(name)
            or model.getCompartment(name)
            or model.getReaction(name)
        ):
            raise ModelError(
                f"{name} is in the table of parameters, but is not a parameter of the model"
            )
        if (
            (name in tables.in_formulas or name in tables.in_cells)
            and not model.getParameter(name)
            and libsbml.SyntaxChecker.isValidSBMLSId(name)
        ):
            _add_parameter(model, name, 1.0)
    for name in tables.columns:
        if not _element(model, name):
            if name not in tables.in_formulas:
                raise ModelError(
                    f"the conditions set {name}, which is not in the model or the observables"
                )
            _add_parameter(model, name, math.nan)


def set_ids(
    model: libsbml.Model, tables: Tables, values: Mapping[str, float]
) -> dict[str, Setters]:
    """Edit the model, so that each id in the tables is set by a parameter. `values` are its own."""
    _add_missing(model, tables)
    numbers = {**values} | {
        name: as_cell(row.get("nominalValue")) if as_cell(row["estimate"]) == 0 else 1.0
        for name, row in tables.parameters.items()
    }
    found = {}
    for name in dict.fromkeys([*tables.parameters, *tables.columns]):
        if not _element(model, name):
            continue
        given = [tables.setting(name, label) for label in tables.conditions]
        taken = (numbers.get(x) if isinstance(x, str) else x for x in given)
        infinities = {x for x in taken if isinstance(x, float) and math.isinf(x)}
        always = not any(map(is_empty, given))
        found[name] = _make_settable(model, name, always, infinities)
    return found


def keep_species(model: libsbml.Model, states: Collection[str]) -> bool:
    """Make states of the species that never change, but that conditions start differently. A rest carries them over."""
    kept = [
        x
        for x in model.getListOfSpecies()
        if x.getId() not in states and model.getInitialAssignment(x.getId())
    ]
    kept = [x for x in kept if not model.getRule(x.getId())]
    for species in kept:
        species.setConstant(False)
        species.setBoundaryCondition(True)
        rule = model.createRateRule()
        rule.setVariable(species.getId())
        rule.setMath(libsbml.parseL3Formula("0"))
    return bool(kept)
