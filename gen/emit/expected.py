"""Writes what a harness expects of a module's numbers and of its solution."""

from dataclasses import replace
from hashlib import sha256
from typing import TypeVar

import numpy as np

from ..derive.core.claims import Finding, tried_claims
from ..derive.core.trajectory.course import (
    SENSITIVE,
    WORK,
    Course,
    Doubted,
    changed_inputs,
    rates_at,
    whole_course,
)
from ..derive.core.trajectory.equations import Equations
from ..derive.core.trajectory.following import SWITCH
from ..model import Model
from .addition import Addition, Check
from .inputs import input_lines
from .progressions import names_text
from .text import formatted, table_text

MOST_STORED = 24  # states, and events
MOST_RATES = 300
SCALE = 1.01  # of the tables' y, where the inputs are changed
QUICK = WORK // 10  # a course that takes no more is followed to its end a second time
T = TypeVar("T")


def declared_addition(model: Model) -> Addition:
    """The numbers and the names in the model file."""
    errors = {
        name: (error.kind, error.size, error.sigma, error.state, error.intensity)
        for name, error in model.errors.items()
    }
    jumps = [(name, [e.state], False) for name, e in model.errors_of("beta").items()]
    jumps += [(event.name, list(event.resets), event.stop) for event in model.events]
    digests = {
        name: (
            table.kind,
            table.outside,
            sha256(np.array([table.x, table.y], "<f8").tobytes()).hexdigest()[:16],
        )
        for name, table in model.tables.items()
    }
    fields = {
        "name": repr(model.name),
        "span": repr(tuple(model.span)),
        "order": model.order,
        "methods": repr(list(model.methods)),
        "states": names_text(model.shown_states, model.arrays),
        "inputs": f"{{{' '.join(input_lines(model, remarks=False)).removesuffix(',')}}}",
        **({"hidden": repr(model.hidden)} if model.hidden else {}),
        **({"tables": repr(digests)} if digests else {}),
        **({"errors": repr(errors)} if errors else {}),
        **({"events": repr(jumps)} if jumps else {}),
    }
    listed = ", ".join(f"{key}={text}" for key, text in fields.items())
    return Addition(
        tail=formatted(f"# From the model file.\nDECLARED = Declared({listed})"),
        fields={"declared": "DECLARED"},
        checks=(Check("numbers"),),
    )


def solution_addition(model: Model) -> Addition:
    """Solutions of the equations as written, and what they show of the model file's claims."""
    equations = Equations(model)
    nominal = whole_course(equations, model.constants)
    reach = 1.0 if equations.work < QUICK else 0.03
    findings, left_out = tried_claims(equations, nominal)
    changes = changed_inputs(equations)
    shares = [reach * share for share in (0.0171, 0.3931, 0.9973)]
    tables = equations.formulas.tables
    scaled = "tables" not in model.omit and any(t.own for t in model.tables.values())
    tables[:] = [
        replace(t, y=tuple(SCALE * y for y in t.y)) if t.own and scaled else t
        for t in tables
    ]
    changed = whole_course(equations, model.constants | changes, shares, 2 * QUICK)
    tables[:] = model.tables.values()
    changed = Course(changed.inputs, changed.rows)
    records = [_trajectory(model, nominal, {})]
    if changes and changed.rows:
        records.append(_trajectory(model, changed, changes, scaled))
    lines = [
        "# The equations as written, solved by other code than the module's; see Trajectory.",
        f"TRAJECTORIES = [{', '.join(records)}]",
    ]
    fields = {"trajectories": "TRAJECTORIES"}
    point = rates_at(equations, changed if len(records) > 1 else nominal)
    if point and len(model.states) <= MOST_RATES:
        numbers = [point[0], *point[1], *(f"{rate:.13g}" for rate in point[2])]
        fields["rates"] = table_text([number] for number in numbers)
    claimed = model.exact or model.invariants or (model.reference and model.needs_step)
    if claimed:
        lines.append(
            "# Where each claim came closest to failing: what, its value, the value"
        )
        lines.append(
            "# claimed, the size that the error is measured against, and the error allowed."
        )
        lines.append(f"FINDINGS: list[Finding] = {list(map(_rounded, findings))!r}")
        fields |= {"findings": "FINDINGS"} | (
            {"untried": repr(left_out)} if left_out else {}
        )
    return Addition(
        tail=formatted("\n".join(lines)),
        fields=fields,
        checks=(Check("claims"),) * bool(claimed),
    )


def _rounded(finding: Finding) -> tuple[str, float, float, float, float]:
    what, got, expected, size, allowed = finding
    digits = 13 if allowed > 1e-10 else 17
    got, expected = (float(f"{x:.{digits}g}") + 0.0 for x in (got, expected))
    return what, got, expected, float(f"{size:.3g}"), float(f"{allowed:.3g}")


def _some(items: list[T], count: int) -> list[T]:
    """At most `count`, evenly from the first to the last."""
    last = len(items) - 1
    chosen = dict.fromkeys(k * last // (count - 1) for k in range(count))
    return [items[k] for k in chosen] if items else []


def _doubted_text(found: Doubted) -> str:
    rows = [(name, f"{x:.11g}", f"{doubt:.0e}") for name, (x, doubt) in found.items()]
    return table_text(_some(rows, MOST_STORED))


def _trajectory(
    model: Model, course: Course, changes: dict[str, float], scaled: bool = False
) -> str:
    columns = _some(list(range(len(model.states))), MOST_STORED)
    cells: list[tuple[object, ...]] = []
    for row in _some(course.rows, 7):
        cells.append((repr(row.t), f"{row.doubt + 1e-13:.0e}"))
        cells += [(f"{row.states[k]:.11g}", f"{row.sizes[k]:.2g}") for k in columns]
    fields = [table_text(cells)]
    if len(columns) < len(model.states):
        fields.append(f"columns={columns!r}")
    if changes:
        fields.append(f"values={changes!r}")
    fields += [f"scale={SCALE}"] * scaled
    measured = {"measures": course.measures, "last_measures": course.last_measures}
    stopped = {
        str(model.states.index(name)): pair for name, pair in course.last_states.items()
    }
    named = ({} if "measures" in model.omit else measured) | {"last_states": stopped}
    fields += [f"{key}={_doubted_text(found)}" for key, found in named.items() if found]
    # The events are counted from the start, so that one lost anywhere shows in a later one.
    events = [pair for pair in course.happenings if pair[0].event != SWITCH]
    listed = [
        (count, at.event, repr(at.t), f"{doubt:.0e}")
        for count, (at, doubt) in _some(list(enumerate(events)), MOST_STORED)
    ]
    crossings = [at.t for at, _ in course.happenings if at.event == SWITCH]
    if listed:
        fields.append(f"events={table_text(listed)}")
    if crossings:
        fields.append(f"crossings={table_text([repr(t)] for t in _some(crossings, 8))}")
    if course.obstacle:
        fields.append(f"obstacle={course.obstacle!r}")
    if course.obstacle == SENSITIVE:
        fields.append("sensitive=True")
    return f"Trajectory({', '.join(fields)})"
