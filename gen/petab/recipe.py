"""Lays a problem's tables out as arrays, for the solver's `Conditions`."""

import math
from typing import Any

import numpy as np

from ..aliases import Keywords
from ..errors import ModelError, listing, suggestion
from .embedding import Embedded
from .setting import infinite_sign
from .tables import Cell, Tables, cells, is_empty, naming, number, text

UNITS = {"lin": 0.0, "log": 1.0, "log10": math.log(10)}
# Each prior's kind, and whether it is of the parameter, its logarithm, or its own scale.
PRIORS = {
    **{kind: (kind, "lin") for kind in ("uniform", "normal", "laplace")},
    **{f"log{kind.title()}": (kind, "log") for kind in ("normal", "laplace")},
    **{
        f"parameterScale{kind.title()}": (kind, "own")
        for kind in ("uniform", "normal", "laplace")
    },
}


def _choice(given: object, what: str, choices: Any, default: str) -> str:
    if (found := text(given, default)) not in choices:
        raise ModelError(f"{what} must be one of {listing(choices)}, not {found!r}")
    return found


def _scaled(value: float, unit: float) -> float:
    return (
        value
        if not unit
        else (
            math.log(value) / unit
            if value > 0
            else -math.inf if value == 0 else math.nan
        )
    )


def _prior(row: Keywords, use: str, place: int, unit: float) -> tuple[Any, ...] | None:
    """The fields of a `Prior`; or None for the default, which is even between the bounds."""
    name = _choice(
        row.get(f"{use}PriorType"), f"{use}PriorType", PRIORS, "parameterScaleUniform"
    )
    (kind, scale), numbers = PRIORS[name], cells(row.get(f"{use}PriorParameters"))
    if not numbers and kind == "uniform":
        ends = [number(row.get(key), key) for key in ("lowerBound", "upperBound")]
        return (place, kind, *ends, 0.0, False) if scale == "lin" else None
    pair = [number(cell, f"{use}PriorParameters") for cell in numbers]
    if len(pair) != 2 or not pair[1] > (pair[0] if kind == "uniform" else 0):
        raise ModelError(
            f"{use}PriorParameters do not suit a {name} prior: {text(row.get(f'{use}PriorParameters'))!r}"
        )
    return place, kind, *pair, UNITS.get(scale, unit), scale == "log"


def _parameters(tables: Tables) -> tuple[Keywords, dict[str, tuple[float, int]]]:
    """The fields of `Parameters`; and every parameter's value and link."""
    names: list[str] = []
    draws: list[Any] = []
    numbers, priors, links = [], [], {}
    for name, row in tables.parameters.items():
        with naming(f"the parameter {name}"):
            nominal = number(row.get("nominalValue"), "nominalValue")
            flag = number(row["estimate"], "estimate")
            if flag not in (0, 1) or (math.isnan(nominal) and not flag):
                raise ModelError("estimate must be 1, or else 0 with a nominalValue")
            links[name] = (1.0, len(names)) if flag else (nominal, -1)
            if not flag:
                continue
            unit = UNITS[
                _choice(row.get("parameterScale"), "parameterScale", UNITS, "lin")
            ]
            low, high = (
                _scaled(number(row.get(key), key), unit)
                for key in ("lowerBound", "upperBound")
            )
            if not (low < high or (low == high and math.isfinite(low))):
                raise ModelError(
                    "lowerBound must be below upperBound or equal to it, and not negative on a logarithmic scale"
                )
            bounds = low, high
            if prior := _prior(row, "objective", len(names), unit):
                if prior[1] == "uniform":
                    ends = [
                        x if prior[4] == unit else _scaled(max(x, 0.0), unit)
                        for x in prior[2:4]
                    ]
                    low, high = max(low, ends[0]), min(high, ends[1])
                    if low > high:
                        raise ModelError("its uniform prior lies outside its bounds")
                else:
                    priors.append(prior)
            draws += filter(None, [_prior(row, "initialization", len(names), unit)])
            names.append(name)
            numbers.append((unit, _scaled(nominal, unit), low, high, *bounds))
    units, nominals, lows, highs, *limits = np.reshape(numbers, (-1, 6)).T
    fields: Keywords = {
        "scales": tuple(
            text(tables.parameters[name].get("parameterScale"), "lin") for name in names
        ),
        "names": tuple(names),
        "units": units,
        "nominal": nominals,
        "low": lows,
        "high": highs,
    }
    return (
        fields | {"bounds": np.column_stack(limits), "priors": priors, "draws": draws},
        links,
    )


class _Inputs:
    """The model's inputs under each condition."""

    def __init__(
        self, tables: Tables, embedded: Embedded, links: dict[str, tuple[float, int]]
    ) -> None:
        self.tables, self.embedded, self.links = tables, embedded, links
        self.numbers = {name: k for k, name in enumerate(embedded.model.inputs)}
        self.conditions: dict[str, tuple[Any, ...]] = {}

    def resolved(self, cell: Cell) -> tuple[float, int]:
        """A value, and the number of the estimated parameter that replaces it, or -1."""
        if not isinstance(cell, str):
            return cell, -1
        if cell in self.links:
            return self.links[cell]
        if cell not in self.embedded.values:
            raise ModelError(
                f"{cell} is not in the table of parameters{suggestion(cell, self.links)}"
            )
        return self.embedded.values[cell], -1

    def condition(self, label: str) -> int:
        """Its place among those that are used. An input that nothing sets is NaN."""
        if label not in self.tables.conditions:
            raise ModelError(
                f"the condition {label!r} is not in their table{suggestion(label, self.tables.conditions)}"
            )
        if label not in self.conditions:
            inputs = np.full(len(self.numbers), np.nan)
            links = np.full(len(self.numbers), -1)
            for name, setters in self.embedded.setters.items():
                if is_empty(cell := self.tables.setting(name, label)):
                    continue
                with naming(f"the condition {label}"):
                    value, link = self.resolved(cell)
                place = self.numbers[setters.value]
                inputs[place], links[place] = 1.0 if math.isinf(value) else value, link
                if setters.flag:
                    inputs[self.numbers[setters.flag]] = 1.0
                if setters.sign:
                    inputs[self.numbers[setters.sign]] = infinite_sign(value)
            self.conditions[label] = label, inputs, links
        return list(self.conditions).index(label)

    def carried(self, label: str) -> Any:
        """The states that a condition does not set."""
        states, row = self.embedded.states, self.tables.conditions[label]
        reset = {
            states[name]
            for name, cell in row.items()
            if name in states and not is_empty(cell)
        }
        return np.array(
            [
                state.partition("(")[0] not in reset
                for state in self.embedded.model.states
            ]
        )

    def check_sizes(self, label: str) -> None:
        """After a rest, a concentration becomes an amount before any algebraic rule is solved."""
        model = self.embedded.model
        for name, output in self.embedded.sizes.items():
            if is_empty(self.tables.conditions[label].get(name)):
                continue
            size = model.outputs[output].expr
            parts = size, *model.definitions_for([size]).values()
            if any(
                x.name in model.unknowns for part in parts for x in part.free_symbols
            ):
                raise ModelError(
                    f"{name} cannot be set after a pre-equilibration, as an algebraic rule"
                    " gives the size of its compartment"
                )

    def overrides(self, row: Keywords) -> list[tuple[float, int]]:
        """A measurement's value and link for each placeholder."""
        found: dict[Any, tuple[float, int]] = {}
        for kind in ("observable", "noise"):
            given = cells(row.get(f"{kind}Parameters"))
            wanted = self.embedded.counts.get((row["observableId"], kind), 0)
            given = [] if all(map(is_empty, given)) else given
            if len(given) != wanted or any(map(is_empty, given)):
                raise ModelError(
                    f"{kind}Parameters has {len(given)} entries, and the formulas need {wanted}"
                )
            found |= {
                (kind, place): self.resolved(
                    self.tables.followed(cell, row["simulationConditionId"])
                )
                for place, cell in enumerate(given, 1)
            }
        return [found.get(key, (1.0, -1)) for key in self.embedded.placeholders]


def _measurement(
    row: Keywords, observable: Keywords
) -> tuple[float, float, float, bool]:
    t, value = number(row["time"], "time"), number(row["measurement"], "measurement")
    unit = UNITS[
        _choice(
            observable.get("observableTransformation"),
            "observableTransformation",
            UNITS,
            "lin",
        )
    ]
    kind = _choice(
        observable.get("noiseDistribution"),
        "noiseDistribution",
        ("normal", "laplace"),
        "normal",
    )
    if not t >= 0:
        raise ModelError("time must be 0 or later, or inf")
    if not math.isfinite(_scaled(value, unit)):
        raise ModelError(
            "measurement must be a number"
            + ", and positive as its observable is logarithmic" * bool(unit)
        )
    return t, value, unit, kind == "laplace"


def _check_used(tables: Tables, embedded: Embedded) -> None:
    """A misspelt parameter would leave the model's own value in force."""
    used = {*embedded.setters, *tables.in_formulas, *tables.in_cells}
    for name in (name for name in tables.parameters if name not in used):
        hint = suggestion(name, set(embedded.setters) - set(tables.parameters))
        raise ModelError(
            f"{name} is in the table of parameters, but neither the model nor another table has it{hint}"
        )


def recipe_for(tables: Tables, embedded: Embedded) -> Keywords:
    """The arguments of `Conditions` but for its options, with nominal values and bounds among the parameters'."""
    parameters, links = _parameters(tables)
    inputs = _Inputs(tables, embedded, links)
    outputs = list(embedded.model.outputs)
    observables = list(embedded.outputs)
    groups: dict[tuple[str, str, bool], list[int]] = {}
    measured = []
    overrides = []
    readings = np.zeros((len(tables.measurements), 4), dtype=int)
    for k, row in enumerate(tables.measurements):
        with naming(f"measurement {k + 1}"):
            measured.append(_measurement(row, tables.observables[row["observableId"]]))
            before = text(row.get("preequilibrationConditionId"))
            label = row["simulationConditionId"]
            for used in (label, *[before] * bool(before)):
                inputs.condition(used)
            if before:
                inputs.check_sizes(label)
            overrides.append(inputs.overrides(row))
        groups.setdefault((before, label, measured[-1][0] == math.inf), []).append(k)
        readings[k, 2:] = [
            outputs.index(name) for name in embedded.outputs[row["observableId"]]
        ]
    _check_used(tables, embedded)
    t, values, units, laplace = np.array(measured).T
    simulations = []
    labels = [
        f"{label} after {before}" if before else label for before, label, _ in groups
    ]
    for place, ((before, label, _), rows) in enumerate(groups.items()):
        times, readings[rows, 1] = np.unique(t[rows], return_inverse=True)
        readings[rows, 0] = place
        simulations.append(
            (
                inputs.condition(label),
                inputs.condition(before) if before else -1,
                inputs.carried(label),
                times,
            )
        )
    own = np.reshape(overrides, (len(t), len(embedded.placeholders), 2))
    return {
        "parameters": parameters,
        "measurements": {
            "t": t,
            "values": values,
            "quantities": np.array(
                [observables.index(row["observableId"]) for row in tables.measurements]
            ),
            "experiments": readings[:, 0],
            "units": units,
            "laplace": laplace != 0,
            "names": tuple(observables),
            "labels": tuple(labels),
        },
        "conditions": list(inputs.conditions.values()),
        "simulations": simulations,
        "readings": readings,
        "sizes": [
            (embedded.model.states.index(embedded.states[name]), outputs.index(size))
            for name, size in embedded.sizes.items()
        ],
        "placeholders": (
            np.array(
                [inputs.numbers[name] for name in embedded.placeholders.values()],
                dtype=int,
            ),
            own[..., 0],
            own[..., 1].astype(int),
        ),
    }
