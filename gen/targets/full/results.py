"""What a module and its harness need for outputs, queries, measures, and the model at a point or at rest."""

from ...ir import Expected, Problem
from ...ir.problem import Outputs, Queries
from ..python.progressions import names_text
from ..python.text import table_text
from .addition import Addition, Check, merged
from .functions import program_addition
from .text import formatted


def module_addition(problem: Problem) -> Addition:
    parts = [_outputs(problem, problem.outputs)] if problem.outputs else []
    parts += [_measures(problem)] if problem.measures else []
    parts += [_queries(problem, problem.queries)] if problem.queries else []
    fields = {"present": "presented"} if parts or problem.hidden else {}
    fields |= {} if "schedules" in problem.omit else {"schedules": "Schedule"}
    fields |= {} if "resume" in problem.omit else {"resume": "resumed"}
    for name, kind in (("steady_state", "SteadyState"), ("linearize", "Linearization")):
        if name not in problem.omit:
            parts.append(Addition(functions={name: "MODEL"}, public=(kind,)))
    return merged([*parts, Addition(fields=fields)])


def output_program(problem: Problem, outputs: Outputs, prefix: str = "") -> Addition:
    """The outputs' function, and their record as the field `outputs`."""
    flags = ", clock=True" * bool(problem.system.switches)
    flags += ", switched=True" * (outputs.switched and not problem.discrete)
    record = f"Outputs(OUTPUTS, {prefix.upper()}OUTPUT_VALUES, {prefix.upper()}PROBLEM.rows{flags})"
    function = program_addition(f"{prefix}output_values", outputs.program)
    return merged([function, Addition(fields={"outputs": record})])


def _outputs(problem: Problem, outputs: Outputs) -> Addition:
    names = f"OUTPUTS: tuple[str, ...] = {names_text(outputs.names, problem.arrays)}"
    own = Addition(tail=formatted(names), public=("OUTPUTS",))
    return merged([output_program(problem, outputs), own])


def _queries(problem: Problem, queries: Queries) -> Addition:
    clock = ", clock=True" * bool(problem.system.switches)
    record = f"Queries(QUERIES, Outputs((), QUERY_VALUES, PROBLEM.rows{clock}))"
    own = Addition(
        tail="# Each query's label, and its row in `query_values`.\n"
        f"QUERIES = query_rows({table_text(queries.rows.items())})\n",
        fields={"queries": record},
        public=("QUERIES",),
    )
    return merged([program_addition("query_values", queries.program), own])


def _measures(problem: Problem) -> Addition:
    records = (
        f"Measure({name!r}, {kind!r}{f', line={line}' * (line is not None)}),"
        for name, kind, line in problem.measures
    )
    return Addition(
        tail=formatted(f"MEASURES = ({''.join(records)})"),
        fields={"measures": "MEASURES"},
        public=("MEASURES",),
    )


def harness_addition(problem: Problem, expected: Expected) -> Addition:
    queries = problem.queries if "queries" in expected.samples else None
    applies = {
        "outputs": bool(problem.outputs),
        "queries": bool(queries),
        "measures": bool(problem.measures),
        "tables": bool(problem.tables),
        "schedule": "schedules" not in problem.omit,
        "linearize": "linearize" not in problem.omit,
        "steady_state": "steady_state" not in problem.omit,
    }
    return Addition(
        fields={"queries": table_text(queries.rows.items())} if queries else {},
        checks=tuple(Check(name) for name in applies if applies[name]),
    )
