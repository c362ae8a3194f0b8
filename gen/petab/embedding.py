"""Makes one model of a problem's SBML and its observables, with an input for all that the tables set."""

import math
import re
from dataclasses import dataclass

import libsbml
import sympy as sp
from petab.v1.math import sympify_petab

from ..aliases import Keywords
from ..errors import ModelError, shorten, suggestion
from ..formats import sbml
from ..formats.sbml.translation import Translation
from ..model import Model
from .setting import Setters, fresh, keep_species, own_values, set_ids
from .tables import Tables, naming, number, text

_PLACEHOLDER = re.compile(r"(observable|noise)Parameter([1-9]\d*)_(\w+)")


@dataclass(frozen=True)
class Embedded:
    """A model, and its names for what the tables speak of.

    Attributes:
        setters: The inputs that set each id.
        values: The SBML's own number for each id that is a constant.
        states: The state that holds each id that has one.
        sizes: For a concentration that a rest leaves as an amount: the output that is its compartment's size.
        outputs: For each observable, those of its value and of the scale of its noise.
        placeholders: The input for each, by its kind and its number. All observables share them.
        counts: How many of each kind an observable has.
    """

    model: Model
    setters: dict[str, Setters]
    values: dict[str, float]
    states: dict[str, str]
    sizes: dict[str, str]
    outputs: dict[str, tuple[str, str]]
    placeholders: dict[tuple[str, int], str]
    counts: dict[tuple[str, str], int]


def _parsed(formula: object) -> sp.Expr:
    try:
        parsed = sympify_petab(text(formula))
    except (ValueError, TypeError, AssertionError) as error:
        raise ModelError(
            f"{shorten(text(formula))!r} is not a formula: {shorten(str(error), 200)}"
        ) from None
    return parsed.xreplace(
        {
            x: sp.Integer(int(x))
            for x in parsed.atoms(sp.Float)
            if abs(x) < 1e15 and float(x) % 1 == 0
        }
    )


class _Observables:
    """Writes them in the model's names, as outputs."""

    def __init__(self, translation: Translation, keys: Keywords) -> None:
        self.names = {
            "time": translation.time,
            "t": translation.time,
            **translation.names,
        }
        self.keys, self.outputs = keys, dict[sp.Expr, str]()
        self.placeholders: dict[tuple[str, int], str] = {}
        self.counts: dict[tuple[str, str], int] = {}

    def fresh(self, stem: str) -> str:
        tables = (
            self.keys.get(key, {}) for key in ("parameters", "definitions", "initial")
        )
        return fresh(stem, {name for table in tables for name in table}.__contains__)

    def name_of(self, symbol: str, observable: str) -> str:
        if symbol in self.names:
            return str(self.names[symbol])
        if not ((parts := _PLACEHOLDER.fullmatch(symbol)) and parts[3] == observable):
            hint = suggestion(symbol, self.names)
            raise ModelError(
                f"{symbol} has no value in the model or the table of parameters{hint}"
            )
        kind, place = key = parts[1], int(parts[2])
        self.counts[observable, kind] = max(
            self.counts.get((observable, kind), 0), place
        )
        if key not in self.placeholders:
            self.placeholders[key] = self.fresh(f"{kind}_parameter{place}")
            self.keys.setdefault("parameters", {})[self.placeholders[key]] = 1.0
        return self.placeholders[key]

    def add(self, observable: str, row: Keywords) -> tuple[str, str]:
        value, noise = _parsed(row["observableFormula"]), _parsed(row["noiseFormula"])
        if observable not in self.names:
            noise = noise.xreplace(
                {x: value for x in noise.free_symbols if str(x) == observable}
            )
        names = []
        for kind, formula in (("observable", value), ("noise", noise)):
            symbols = sorted(formula.free_symbols, key=str)
            own = formula.xreplace(
                {x: sp.Symbol(self.name_of(str(x), observable)) for x in symbols}
            )
            names.append(self.output(own, kind))
        return names[0], names[1]

    def output(self, formula: sp.Expr, kind: str) -> str:
        if formula not in self.outputs:
            self.outputs[formula] = self.fresh(f"{kind}_{len(self.outputs)}")
        return self.outputs[formula]


def embed(tables: Tables) -> Embedded:
    times = (number(row["time"], "a time") for row in tables.measurements)
    span = 0.0, max((t for t in times if 0 < t < math.inf), default=1.0)
    document = sbml.read_document(tables.sbml)
    source: libsbml.Model = document.getModel()
    values = own_values(source)
    settable = set_ids(source, tables, values)
    translation = sbml.translate(document, span, order=1, queries=False)
    if tables.equilibrates and keep_species(source, translation.states):
        translation = sbml.translate(document, span, order=1, queries=False)
    keys, names = translation.keys, translation.names
    observables, outputs = _Observables(translation, keys), {}
    for name in dict.fromkeys(row["observableId"] for row in tables.measurements):
        if name not in tables.observables:
            raise ModelError(
                f"the measured observable {name!r} is not in their table{suggestion(name, tables.observables)}"
            )
        with naming(f"the observable {name}"):
            outputs[name] = observables.add(name, tables.observables[name])
    sizes = {
        own: observables.output(
            sp.Symbol(names[source.getSpecies(own).getCompartment()]), "size"
        )
        for own, holder in translation.states.items()
        if tables.equilibrates and holder.state != names[own]
    }
    keys["outputs"] = {name: formula for formula, name in observables.outputs.items()}
    model = Model(**keys, name="calibrated")
    return Embedded(
        model,
        {k: Setters(name) for k, name in names.items() if name in model.parameters}
        | {
            k: Setters._make(x and names[x] for x in own) for k, own in settable.items()
        },
        {k: value for k, value in values.items() if k not in translation.states},
        {k: holder.state for k, holder in translation.states.items()},
        sizes,
        outputs,
        observables.placeholders,
        observables.counts,
    )
