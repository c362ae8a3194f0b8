"""Writes what a harness expects of a module's numbers, its functions and its solution."""

from collections.abc import Iterable, Iterator
from hashlib import sha256

import numpy as np

from ...ir import Expected, Problem
from ...ir.expected import PERIOD, Doubted, Finding, Samples, Trajectory
from ..python.inputs import input_lines
from ..python.progressions import names_text
from ..python.text import table_text
from .addition import Addition, Check
from .text import formatted


def declared_addition(problem: Problem, expected: Expected) -> Addition:
    """The numbers and the names in the model file."""
    inputs = " ".join(input_lines(problem, remarks=False)).removesuffix(",")
    fields = {
        "name": repr(problem.name),
        "span": repr(tuple(problem.span)),
        "order": problem.order,
        "methods": repr(list(problem.methods)),
        "states": names_text(problem.states, problem.arrays),
        "inputs": f"{{{inputs}}}",
    }
    optional = {
        "hidden": problem.hidden,
        "tables": {
            name: (t.kind, t.outside, _digest(t.x, t.y))
            for name, t in problem.tables.items()
        },
        "errors": {name: tuple(error) for name, error in problem.errors.items()},
        "events": expected.jumps,
    }
    fields |= {key: repr(value) for key, value in optional.items() if value}
    listed = ", ".join(f"{key}={text}" for key, text in fields.items())
    return Addition(
        tail=formatted(f"# From the model file.\nDECLARED = Declared({listed})"),
        fields={"declared": "DECLARED"},
        checks=(Check("numbers"),),
    )


def _digest(*columns: tuple[float, ...]) -> str:
    return sha256(np.array(columns, "<f8").tobytes()).hexdigest()[:16]


def sample_rows(found: Samples) -> Iterator[Iterable[object]]:
    """The rows of a table, in the form that the harness's comment gives."""
    for sample in found.samples:
        yield sample.t, *sample.held, "|"
        variables = list(zip(sample.point, sample.groups, sample.weights, strict=True))
        for length in found.runs:
            run, variables = variables[:length], variables[length:]
            yield from (
                [":", *run[:PERIOD], ":", (length,), ":"] if length > PERIOD else run
            )
        yield from (*variables, "|")
        for (row, *by), (value, allowed) in sample.expected.items():
            yield found.rows[row], *(*by, -1, -1)[:2], repr(value), f"{allowed:.1e}"
        yield ";"


def solution_addition(expected: Expected) -> Addition:
    """Solutions of the equations as written, and what they show of the model file's claims."""
    lines = [
        "# The equations as written, solved by other code than the module's; see Trajectory.",
        f"TRAJECTORIES = [{', '.join(map(_trajectory, expected.trajectories))}]",
    ]
    fields = {"trajectories": "TRAJECTORIES"}
    if expected.rates:
        t, states, rates = expected.rates
        numbers = [t, *states, *(f"{rate:.13g}" for rate in rates)]
        fields["rates"] = table_text([number] for number in numbers)
    if expected.findings is not None:
        lines += [
            "# Where each claim came closest to failing: what, its value, the value",
            "# claimed, the size that the error is measured against, and the error allowed.",
            f"FINDINGS: list[Finding] = {list(map(_rounded, expected.findings))!r}",
        ]
        fields["findings"] = "FINDINGS"
        fields |= {"untried": repr(expected.untried)} if expected.untried else {}
    checks = (Check("claims"),) * ("findings" in fields)
    return Addition(tail=formatted("\n".join(lines)), fields=fields, checks=checks)


def _rounded(finding: Finding) -> tuple[str, float, float, float, float]:
    what, got, expected, size, allowed = finding
    digits = 13 if allowed > 1e-10 else 17
    got, expected = (float(f"{x:.{digits}g}") + 0.0 for x in (got, expected))
    return what, got, expected, float(f"{size:.3g}"), float(f"{allowed:.3g}")


def _doubted_text(found: Doubted) -> str:
    return table_text(
        (k, f"{x:.11g}", f"{doubt:.0e}") for k, (x, doubt) in found.items()
    )


def _trajectory(run: Trajectory) -> str:
    cells: list[tuple[object, ...]] = []
    for row in run.rows:
        cells.append((repr(row.t), f"{row.doubt + 1e-13:.0e}"))
        cells += [(f"{x:.11g}", f"{size:.2g}") for x, size in row.states]
    events = [(k, event, repr(t), f"{doubt:.0e}") for k, event, t, doubt in run.events]
    fields = {
        "columns": run.columns,
        "values": run.values,
        "scale": run.scale != 1 and run.scale,
        **{
            key: getattr(run, key) and _doubted_text(getattr(run, key))
            for key in ("measures", "last_measures", "last_states")
        },
        "events": events and table_text(events),
        "crossings": run.crossings and table_text([repr(t)] for t in run.crossings),
        "obstacle": run.obstacle and repr(run.obstacle),
        "sensitive": run.sensitive,
    }
    given = (f", {key}={text}" for key, text in fields.items() if text)
    return f"Trajectory({table_text(cells)}{''.join(given)})"
