"""Writes small SBML models for the tests, from formulas in libsbml's own syntax."""

import libsbml
import odesmith

from ..support import TIGHT


def _math(owner, text):
    node = libsbml.parseL3Formula(str(text))
    assert node is not None, text
    owner.setMath(node)


def document(
    *,
    level=(3, 2),
    compartments=None,
    species=None,
    parameters=None,
    functions=None,
    starts=None,
    rules=None,
    rates=None,
    algebraic=(),
    reactions=None,
    events=(),
    variable=(),
):
    """A species is (compartment, attributes), and a reaction (reactants, products, law, locals)."""
    found = libsbml.SBMLDocument(*level)
    model = found.createModel()
    changed = {*(rules or ()), *(rates or ()), *variable}
    changed.update(name for event in events for name in event["set"])
    for name, text in (functions or {}).items():
        function = model.createFunctionDefinition()
        function.setId(name)
        _math(function, text)
    for name, size in (compartments or {}).items():
        place = model.createCompartment()
        place.setId(name)
        place.setConstant(name not in changed)
        if size is not None:
            place.setSize(size)
    for name, (place, attributes) in (species or {}).items():
        own = model.createSpecies()
        flags = dict.fromkeys(
            ("HasOnlySubstanceUnits", "BoundaryCondition", "Constant"), False
        )
        for key, value in (
            flags | {"Id": name, "Compartment": place} | attributes
        ).items():
            getattr(own, f"set{key}")(value)
    for name, value in (parameters or {}).items():
        parameter = model.createParameter()
        parameter.setId(name)
        parameter.setConstant(name not in changed)
        if value is not None:
            parameter.setValue(value)
    for name, text in (starts or {}).items():
        start = model.createInitialAssignment()
        start.setSymbol(name)
        _math(start, text)
    for table, create in (rules, model.createAssignmentRule), (
        rates,
        model.createRateRule,
    ):
        for name, text in (table or {}).items():
            rule = create()
            rule.setVariable(name)
            _math(rule, text)
    for text in algebraic:
        _math(model.createAlgebraicRule(), text)
    for name, parts in (reactions or {}).items():
        _reaction(model.createReaction(), name, changed, *parts)
    for number, keys in enumerate(events):
        _event(model.createEvent(), f"E{number}", keys)
    return found


def _reaction(reaction, name, changed, reactants, products, law, local=None):
    reaction.setId(name)
    reaction.setReversible(False)
    reaction.setFast(False)
    for side, create in (reactants, reaction.createReactant), (
        products,
        reaction.createProduct,
    ):
        for species, count in side.items():
            reference = create()
            reference.setSpecies(species)
            reference.setConstant(count not in changed)
            if not isinstance(count, str):
                reference.setStoichiometry(count)
            elif reaction.getLevel() == 3:
                reference.setId(count)
            else:
                _math(reference.createStoichiometryMath(), count)
    kinetics = reaction.createKineticLaw()
    _math(kinetics, law)
    for key, value in (local or {}).items():
        newer = reaction.getLevel() == 3
        parameter = (
            kinetics.createLocalParameter() if newer else kinetics.createParameter()
        )
        parameter.setId(key)
        parameter.setValue(value)


def _event(event, name, keys):
    event.setId(name)
    event.setUseValuesFromTriggerTime(keys.get("early", True))
    trigger = event.createTrigger()
    trigger.setInitialValue(keys.get("initial", True))
    trigger.setPersistent(keys.get("persistent", True))
    _math(trigger, keys["when"])
    for key, create in ("delay", event.createDelay), ("priority", event.createPriority):
        if key in keys:
            _math(create(), keys[key])
    for variable, text in keys["set"].items():
        assignment = event.createEventAssignment()
        assignment.setVariable(variable)
        _math(assignment, text)


def written(folder, source=None, name="model.xml", **keys):
    path = folder / name
    path.write_text(libsbml.writeSBMLToString(source or document(**keys)), "utf-8")
    return path


def solved(folder, times, options=None, **keys):
    module = odesmith.build(odesmith.load(written(folder, **keys), span=(0, times[-1])))
    return module.solve(times, backend="numpy", **TIGHT | (options or {}))


def decay(**keys):
    """2 A -> B at the rate V*k*A, from an amount of 6 in a volume of 2."""
    return {
        "compartments": {"V": 2},
        "species": {
            "A": ("V", {"InitialAmount": 6}),
            "B": ("V", {"InitialConcentration": 0.5}),
        },
        "parameters": {"k": 0.25},
        "reactions": {"J": ({"A": 2}, {"B": 1}, "V*k*A")},
    } | keys
