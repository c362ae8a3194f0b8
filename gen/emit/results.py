"""What a module and its harness need for outputs, queries, measures, and the model at a point or at rest."""

from collections.abc import Sequence

import sympy as sp

from ..derive import Derivation
from ..derive.calculus.partials import Positive
from ..model.functions import Floor, subexpressions
from ..model.lookups import OfTable
from ..model.parts import Formula
from .addition import Addition, Check, merged
from .functions import program_addition, sources
from .progressions import names_text
from .text import formatted, table_text
from .unrolled import Signature


def has_outputs(derivation: Derivation) -> bool:
    return bool(derivation.model.outputs) and "outputs" not in derivation.model.omit


def has_measures(derivation: Derivation) -> bool:
    return bool(derivation.model.measures) and "measures" not in derivation.model.omit


def module_addition(derivation: Derivation) -> Addition:
    model = derivation.model
    parts = [_outputs(derivation)] if has_outputs(derivation) else []
    parts += [_measures(derivation)] if has_measures(derivation) else []
    parts += [_queries(derivation)] if model.queries else []
    fields = {"present": "presented"} if parts or model.hidden else {}
    fields |= {} if "schedules" in model.omit else {"schedules": "Schedule"}
    fields |= {} if "resume" in model.omit else {"resume": "resumed"}
    for name, kind in (("steady_state", "SteadyState"), ("linearize", "Linearization")):
        if name not in model.omit:
            parts.append(Addition(functions={name: "MODEL"}, public=(kind,)))
    return merged([*parts, Addition(fields=fields)])


def output_program(
    derivation: Derivation, inputs: Sequence[str], prefix: str = ""
) -> Addition:
    """The outputs' function, and their record as the field `outputs`."""
    model, system, program = derivation.model, derivation.system, derivation.outputs
    signature = Signature(
        f"{prefix}output_values",
        f"Fill `f` with the outputs{' varied' * bool(prefix)}",
        sp.Symbol(model.time),
        sources(system.rows, inputs),
        {
            label: f"{name} = {formula.text}"
            for label, (name, formula) in zip(
                program.functions, model.outputs.items(), strict=True
            )
        },
        model.entries,
        model.loops,
    )
    parts = subexpressions(program.formulas())
    switched = any(isinstance(part, Positive | Floor | OfTable) for part in parts)
    flags = ", clock=True" * bool(system.switches) + ", switched=True" * (
        switched and not model.discrete
    )
    record = f"Outputs(OUTPUTS, {prefix.upper()}OUTPUT_VALUES, {prefix.upper()}PROBLEM.rows{flags})"
    return merged(
        [program_addition(program, signature), Addition(fields={"outputs": record})]
    )


def _outputs(derivation: Derivation) -> Addition:
    model = derivation.model
    names = (
        f"OUTPUTS: tuple[str, ...] = {names_text(list(model.outputs), model.arrays)}"
    )
    own = Addition(tail=formatted(names), public=("OUTPUTS",))
    return merged([output_program(derivation, model.inputs), own])


def query_table(derivation: Derivation) -> str:
    """The source of a table of each query's label, and its row or else its value."""
    return table_text(
        (label, derivation.query_rows[f.expr] if isinstance(f, Formula) else f)
        for label, f in derivation.model.queries.items()
    )


def _queries(derivation: Derivation) -> Addition:
    model, system, program = derivation.model, derivation.system, derivation.queries
    signature = Signature(
        "query_values",
        "Fill `f` with the queries",
        sp.Symbol(model.time),
        sources(system.rows, model.inputs),
        {
            program.functions[derivation.query_rows[formula.expr]]: label
            for label, formula in reversed(list(model.queries.items()))
            if isinstance(formula, Formula)
        },
        model.entries,
        model.loops,
    )
    clock = ", clock=True" * bool(system.switches)
    own = Addition(
        tail="# Each query's label, and its row in `query_values`.\n"
        f"QUERIES = query_rows({query_table(derivation)})\n",
        fields={
            "queries": f"Queries(QUERIES, Outputs((), QUERY_VALUES, PROBLEM.rows{clock}))"
        },
        public=("QUERIES",),
    )
    return merged([program_addition(program, signature), own])


def _measures(derivation: Derivation) -> Addition:
    lines = {
        name: k
        for k, keeper in enumerate(derivation.system.keepers)
        for name in keeper.measures
    }
    records = (
        f"Measure({name!r}, {measure.kind!r}{f', line={lines[name]}' if name in lines else ''}),"
        for name, measure in derivation.model.measures.items()
    )
    return Addition(
        tail=formatted(f"MEASURES = ({''.join(records)})"),
        fields={"measures": "MEASURES"},
        public=("MEASURES",),
    )


def harness_addition(derivation: Derivation) -> Addition:
    model = derivation.model
    applies = {
        "outputs": has_outputs(derivation),
        "queries": bool(derivation.query_rows),
        "measures": has_measures(derivation),
        "tables": bool(model.tables),
        "schedule": "schedules" not in model.omit,
        "linearize": "linearize" not in model.omit,
        "steady_state": "steady_state" not in model.omit,
    }
    return Addition(
        fields={"queries": query_table(derivation)} if applies["queries"] else {},
        checks=tuple(Check(name) for name in applies if applies[name]),
    )
